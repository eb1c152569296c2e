"""A network's lakes one by one, each as a single-lake model on the common spline.

Lakes of like size are padded to one shape and stacked, so that they share compiled code.
"""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Int

from jaxchar.model.arrays import AnyArray, pad_rows, padded_size, stack
from jaxchar.model.components import Component, DensePrior, pad_component
from jaxchar.model.counts import Counts
from jaxchar.model.lake import LakeModel
from jaxchar.model.likelihoods import Likelihood, Poisson
from jaxchar.model.network import BandedSupport, NetworkLake, NetworkModel, banded_support
from jaxchar.model.splines import spline_basis

_SAMPLES_WORTH_A_COMPILATION, _SAMPLES_WORTH_A_KNOT = 1400, 2.5
_NO_PENALTY = 1e30


class Batch(eqx.Module):
    """Every array starts with the lake axis.

    Attributes:
        lake: Each one's number in the network.
        model: Its background is evaluated at the samples' middles, and has no prior yet.
        support: The network's own background, averaged over each sample.
        knots: The rows of its foreground in the joined one. Padding points past the end.
    """

    lake: Int[AnyArray, "*lake"]
    model: LakeModel
    support: BandedSupport
    knots: Int[AnyArray, "*lake knot"]


class SplitNetwork(eqx.Module):
    """`likelihood` is for the joined samples."""

    network: NetworkModel
    likelihood: Likelihood
    batches: tuple[Batch, ...]


def split_network(
    network: NetworkModel,
    lakes: Sequence[NetworkLake],
    edges: Float[np.ndarray, " edge"],
    likelihood: type[Likelihood] = Poisson,
) -> SplitNetwork:
    batches = []
    for members in by_size([(len(lake.count), lake.foreground.basis.size) for lake in lakes]):
        supports = [banded_support([lakes[j]], edges, len(network.mode_roughness)) for j in members]
        shape = (
            padded_size(max(len(lakes[j].count) for j in members)),
            padded_size(max(lakes[j].foreground.basis.size for j in members)),
            padded_size(max(len(support.sample) for support in supports)),
        )
        batches.append(
            stack(
                [
                    _padded(network, j, lakes[j], edges, likelihood, support, *shape)
                    for j, support in zip(members, supports, strict=True)
                ]
            )
        )
    years = np.concatenate([lake.age_bot - lake.age_top for lake in lakes])
    return SplitNetwork(network, likelihood.for_samples(years), tuple(batches))


def by_size(sizes: Sequence[tuple[int, int]]) -> list[list[int]]:
    """From each lake's samples and knots, the batches with least cost in padding and compilation.

    By dynamic programming over the lakes in order of their own cost.
    """

    def cost(members: list[int]) -> float:
        samples, knots = map(max, zip(*(sizes[j] for j in members), strict=True))
        return len(members) * (samples + _SAMPLES_WORTH_A_KNOT * knots)

    order = sorted(range(len(sizes)), key=lambda j: cost([j]))
    best: list[tuple[float, list[list[int]]]] = [(0, [])]
    for end in range(1, len(order) + 1):
        best.append(
            min(
                (
                    before + cost(order[start:end]) + _SAMPLES_WORTH_A_COMPILATION,
                    [*batches, order[start:end]],
                )
                for start, (before, batches) in enumerate(best)
            )
        )
    return best[-1][1]


def _padded(
    network: NetworkModel,
    number: int,
    lake: NetworkLake,
    edges: np.ndarray,
    likelihood: type[Likelihood],
    support: BandedSupport,
    samples: int,
    knots: int,
    entries: int,
) -> Batch:
    common, joined = len(network.mode_roughness), network.counts
    middles = ((lake.age_top + lake.age_bot) / 2 - edges[0]) / (edges[-1] - edges[0])
    background = Component(
        spline_basis(middles, np.linspace(0, 1, common)).padded(samples, common),
        np.asarray(_NO_PENALTY),
        np.zeros(common),
        np.zeros(common),
        np.zeros((1, common)),
        np.asarray(1.0),
        np.ones(common, bool),
    )
    columns = (joined.count, joined.exposure, joined.observed)
    in_lake, costs = network.sample_lake == number, network.fire_cost
    model = LakeModel(
        Counts(*(pad_rows(np.asarray(c)[in_lake], samples) for c in columns)),
        background,
        pad_component(lake.foreground, samples, knots),
        likelihood.for_samples(pad_rows(lake.age_bot - lake.age_top, samples)),
        fire_cost=None if costs is None else pad_rows(np.asarray(costs)[in_lake], samples),
    )
    sample, share = (pad_rows(np.asarray(a), entries) for a in (support.sample, support.share))
    rows = np.flatnonzero(network.knot_lake == number)
    return Batch(
        np.asarray(number),
        model,
        BandedSupport(support.basis.padded(entries, common), sample, share, samples),
        np.pad(rows, (0, knots - len(rows)), constant_values=len(network.knot_lake)),
    )


def with_prior(model: LakeModel, prior: DensePrior) -> LakeModel:
    return eqx.tree_at(lambda m: m.background.dense, model, prior, is_leaf=lambda x: x is None)


def pick(tree: Any, row: int) -> Any:
    return jax.tree.map(lambda a: a[row, ...], tree)
