"""Each lake's interim prior, and the swap between its own ladder and the network's state.

Both come from one Gaussian approximation, of precision Π = Q + Λ: the network's prior at the
median φ, and what each lake's counts say of its background. The interim prior is the cavity of
expectation propagation: that Gaussian without the lake's own Λ, and with all else integrated out.
Any prior and any map are exact. Good ones make swaps likely.

Foregrounds and likelihood parameters are exchanged whole, so their own priors cancel. Backgrounds
exchange their white coordinates along the directions that the counts inform. That is its own
inverse, and keeps volume, so the ratio is that of the two densities' product.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from scipy import linalg

from jaxchar.model import lake, network
from jaxchar.model.arrays import AnyArray, contract, sum_samples, take_rows
from jaxchar.model.components import DensePrior, rare_fire_terms, to_intensity
from jaxchar.model.lake import LakePosition
from jaxchar.model.network import NULL_MODES, NetworkModel, NetworkPosition, SpatialFactor
from jaxchar.sampling.network.lakes import Batch
from jaxchar.sampling.network.target import lake_designs, unseen_modes, usual_whitening
from jaxchar.sampling.state import accepts, select

_MOST_NEIGHBOURS, _LEAST_NEIGHBOURS, _MOST_UNKNOWNS = 16, 3, 1500
_LEAST_DATA_SHARE = 0.05  # Directions that the counts inform less are not swapped.


class Whitening(NamedTuple):
    """White coordinates z = `read` (x − `centre`). Adding `move` Δ to x adds Δ to z."""

    centre: Float[AnyArray, "*lake value"]
    read: Float[AnyArray, "*lake direction value"]
    move: Float[AnyArray, "*lake value direction"]


class Transport(NamedTuple):
    """The same directions of a lake's background, in the network and in its own ladder.

    `network` whitens the modes of `rows`: the lake, its neighbours, and the regional mean as
    the last row. They follow the lake, but only where they have no samples, so their likelihoods
    do not change.
    """

    rows: Int[AnyArray, "*lake row"]
    network: Whitening
    ladder: Whitening


def learn_interims(
    model: NetworkModel,
    draws: NetworkPosition,
    information: Float[np.ndarray, " sample"],
    score: Float[np.ndarray, " sample"],
) -> Iterator[tuple[DensePrior, Transport]]:
    """For each lake. `information` and `score` are the counts' means, for the log background."""
    lakes, modes = len(model.penalty), len(model.mode_roughness)
    prior = _prior_precision(model, draws)
    mean = np.concatenate([draws.background, np.asarray(draws.regional)[None]]).mean(-1, float)
    sites, slope = np.zeros((lakes + 1, modes, modes)), np.zeros((lakes + 1, modes))
    for j, design in enumerate(lake_designs(model)):
        in_lake = model.sample_lake == j
        sites[j] = design.T @ (information[in_lake, None] * design)
        slope[j] = design.T @ score[in_lake]
    residual = slope - np.einsum("mij,jm->im", prior, mean)

    to_modes = linalg.inv(np.asarray(model.mode_coefficients, float))
    unseen = [*unseen_modes(model), np.eye(modes)]
    neighbours = np.clip(_MOST_UNKNOWNS // modes, _LEAST_NEIGHBOURS, _MOST_NEIGHBOURS)
    for j, distance in enumerate(np.asarray(model.distance) - np.eye(lakes)):
        rows = np.r_[np.argsort(distance, kind="stable")[:neighbours], lakes]
        precision = np.einsum("mij,mn->imjn", prior[:, rows][:, :, rows], np.eye(modes))
        precision = precision.reshape(len(rows) * modes, -1) + linalg.block_diag(*sites[rows])
        factor = linalg.cho_factor(precision)
        # A Newton step takes most of the Monte Carlo error out of the mean and its slope.
        step = linalg.cho_solve(factor, residual[rows].ravel())
        centre, pull = mean[rows].ravel() + step, slope[j] - sites[j] @ step[:modes]
        marginal = linalg.inv(linalg.cho_solve(factor, np.eye(len(centre), modes))[:modes])
        marginal = (marginal + marginal.T) / 2
        followers = linalg.block_diag(*(unseen[i] for i in rows[1:]))
        joint, alone = _charts(precision, marginal, sites[j], followers)
        to_knots = model.mode_coefficients
        in_network = Whitening(centre, joint.T @ precision, joint)
        in_ladder = Whitening(
            to_knots @ centre[:modes], alone.T @ marginal @ to_modes, to_knots @ alone
        )
        cavity = _cavity(marginal, sites[j], centre[:modes], pull, model, to_modes)
        yield cavity, Transport(rows, in_network, in_ladder)


def _prior_precision(
    model: NetworkModel, draws: NetworkPosition
) -> Float[np.ndarray, "mode row row"]:
    """Q for each mode, over the lakes and then the regional mean."""
    whiten = usual_whitening(model, draws)
    identity = np.eye(len(whiten))
    among = np.multiply.outer(np.asarray(model.mode_roughness, float), whiten.T @ whiten)
    variances = (np.median(draws.tau) ** 2, model.trend_variance)
    among[:NULL_MODES] = [identity / float(variance) for variance in variances]
    departure = np.c_[identity, -np.ones(len(identity))]
    precision = departure.T @ among @ departure
    precision[:, -1, -1] += 1 / np.asarray(model.regional_variance, float)
    return precision


def _cavity(
    marginal: np.ndarray,
    site: np.ndarray,
    centre: np.ndarray,
    pull: np.ndarray,
    model: NetworkModel,
    to_modes: np.ndarray,
) -> DensePrior:
    """Of the spline's coefficients. At `centre`, it balances the counts' `pull`."""
    share, directions = linalg.eigh(site, marginal)
    left = np.maximum(1 - share, 1e-9)
    mean = centre - directions @ (directions.T @ pull / left)
    root = np.sqrt(left)[:, None] * directions.T @ marginal @ to_modes
    return DensePrior(model.mode_coefficients @ mean, root, root.T.copy())


def _charts(
    precision: np.ndarray, marginal: np.ndarray, site: np.ndarray, followers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Unit steps along the informed directions, in the network and alone; padded with zeros."""
    share, directions = linalg.eigh(site, marginal)
    informed = share > _LEAST_DATA_SHARE
    lead = np.pad(directions[:, informed], ((0, len(followers)), (0, 0)))
    free = linalg.block_diag(directions[:, ~informed], followers)
    pulled = precision @ free
    steps = lead - free @ linalg.solve(free.T @ pulled, pulled.T @ lead, assume_a="pos")
    # The other lakes, held still, make the network stiffer than the ladder.
    stiffness, rotation = linalg.eigh(steps.T @ precision @ steps)
    padding = ((0, 0), (0, (~informed).sum()))
    return (
        np.pad(steps @ rotation / np.sqrt(stiffness), padding),
        np.pad(directions[:, informed] @ rotation, padding),
    )


class Member(NamedTuple):
    """What belongs to one lake alone in the network's state."""

    foreground: Float[AnyArray, "*lake knot chain"]
    parameters: Float[AnyArray, "*lake parameter chain"]


def swap(
    key: PRNGKeyArray,
    model: NetworkModel,
    factor: SpatialFactor,
    batch: Batch,
    transport: Transport,
    region: NetworkPosition,
    member: Member,
    cold: LakePosition,
    is_settling: Bool[Array, ""],
) -> tuple[
    tuple[NetworkPosition, Member, Float[Array, " chain"], LakePosition], Bool[Array, " chain"]
]:
    """The network's state, the lake's log likelihood there, the cold replica, and who swapped.

    `batch.model` has its interim prior. The foreground of `region` is not used. While
    `is_settling`, which is not exact, the network takes the lake's state even if that is refused.
    """
    modes = jnp.concatenate([region.background, region.regional[None]])
    near = take_rows(modes, transport.rows)
    gap = _white(transport.ladder, cold.background)
    gap -= _white(transport.network, near.reshape(-1, near.shape[-1]))
    change = contract("vd,dc->vc", transport.network.move, gap).reshape(near.shape)
    modes = modes.at[transport.rows].add(change)
    new = (
        region._replace(background=modes[:-1], regional=modes[-1]),
        Member(cold.foreground, cold.parameters),
        LakePosition(cold.background - contract("vd,dc->vc", transport.ladder.move, gap), *member),
    )

    def densities(region: NetworkPosition, member: Member, cold: LakePosition) -> tuple[Array, ...]:
        alone = batch.model
        knots = contract(
            "km,mc->kc", model.mode_coefficients, take_rows(region.background, batch.lake)
        )
        background = batch.support.mean_intensity(knots[None])
        peaks = to_intensity(alone.foreground.basis.evaluate(member.foreground))
        parts = (
            alone.likelihood.log_likelihood(alone.counts, background + peaks, member.parameters),
            network.background_log_prior(model, region, factor),
            lake.log_likelihood(alone, cold),
            alone.background.log_prior(cold.background),
        )
        if alone.fire_cost is None:
            return parts
        rarity = rare_fire_terms(alone.fire_cost, background, peaks)
        rarity += rare_fire_terms(alone.fire_cost, *lake.intensities(alone, cold))
        return *parts, sum_samples(rarity)

    before, after = densities(region, member, cold), densities(*new)
    swapped = accepts(key, (jnp.stack(after) - jnp.stack(before)).sum(axis=0))
    taken = select(swapped | is_settling, (*new[:2], after[0]), (region, member, before[0]))
    return (*taken, select(swapped, new[2], cold)), swapped


def _white(
    whitening: Whitening, values: Float[AnyArray, "value chain"]
) -> Float[Array, "direction chain"]:
    return contract("dv,vc->dc", whitening.read, values - whitening.centre[:, None])
