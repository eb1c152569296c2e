"""The lake network model: a foreground for each lake, and spatially correlated backgrounds.

Backgrounds are held as *modes*: their values at the common knots, rotated so that the penalty S*
is diagonal. Mode 0 is the intercept, mode 1 the linear trend, and the rest are curvature. Across
lakes, curvature mode m has mean μ_m and covariance L diag(σ²_b) L′ / s_m, where H = L L′ and s_m
is its eigenvalue. That is the paper's Kronecker prior, and it is never formed whole. The order-free
form has diag(σ_b) H diag(σ_b) / s_m instead.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int
from scipy import linalg, sparse

from jaxchar.model.arrays import (
    AnyArray,
    contract,
    inverse_cholesky,
    over_lanes,
    sum_rows,
    sum_samples,
)
from jaxchar.model.components import INTERCEPT_VARIANCE, Component, rare_fire_terms, to_intensity
from jaxchar.model.counts import Counts, make_counts
from jaxchar.model.likelihoods import Likelihood, Poisson
from jaxchar.model.splines import SplineBasis, join_bases, spline_basis

Covariance = Callable[[Float[Array, "lake lake"], Float[Array, ""]], Float[Array, "lake lake"]]
"""From distances in km and the decay φ to the correlation matrix H. Must be traceable."""

RANGE_TIMES_DECAY = float(-np.log(0.05))
NULL_MODES = 2
NUGGET = 1e-3  # Lets two cores come from one place.
TREND_SD = 5.0  # Of a lake's linear change over the whole period, beyond the region's.


class BandedSupport(eqx.Module):
    """The non-zero entries of the paper's A, over all lakes, as shares of their samples' years."""

    basis: SplineBasis
    sample: Int[AnyArray, " entry"]
    share: Float[AnyArray, " entry"]
    samples: int = eqx.field(static=True)

    def mean_intensity(
        self, coefficients: Float[Array, "lake knot *lanes"]
    ) -> Float[Array, "sample *lanes"]:
        """Each sample's background intensity, averaged over its time."""
        intensity = to_intensity(
            self.basis.evaluate(coefficients.reshape(-1, *coefficients.shape[2:]))
        )
        return sum_rows(over_lanes(self.share, intensity) * intensity, self.sample, self.samples)

    def mean_design(self) -> sparse.csr_array:
        """The spline's mean over each sample, from all lakes' coefficients; outside JAX."""
        entries = np.arange(len(self.sample))
        return sparse.csr_array((self.share, (self.sample, entries))) @ self.basis.design_matrix()


class DenseSupport(eqx.Module):
    """Each lake's block of A as a matrix, which suits accelerators."""

    design: Float[AnyArray, "cell knot"]
    share: Float[AnyArray, "lake row cell"]
    row: Int[AnyArray, " sample"]

    def mean_intensity(
        self, coefficients: Float[Array, "lake knot *lanes"]
    ) -> Float[Array, "sample *lanes"]:
        """Each sample's background intensity, averaged over its time."""
        cells = to_intensity(contract("ck,jk...->jc...", self.design, coefficients))
        rows = contract("jrc,jc...->jr...", self.share, cells)
        return rows.reshape(-1, *rows.shape[2:])[self.row]

    def mean_design(self) -> sparse.csr_array:
        """The spline's mean over each sample, from all lakes' coefficients; outside JAX."""
        blocks = [sparse.csr_array(share @ self.design) for share in np.asarray(self.share)]
        return sparse.block_diag(blocks, format="csr")[np.asarray(self.row)]


def exponential_covariance(
    distance: Float[Array, "lake lake"], decay: Float[Array, ""]
) -> Float[Array, "lake lake"]:
    """exp(−φ × distance).

    Args:
        decay: φ, per km.
    """
    return jnp.exp(-decay * distance)


class NetworkModel(eqx.Module):
    """Lakes' samples, and their foreground coefficients, are joined end to end.

    Attributes:
        sample_lake, knot_lake: The lake of each sample, and of each foreground coefficient.
        support: The paper's A, which averages the common cells over each sample.
        mode_coefficients, mode_roughness: Each mode's B-spline coefficients, and its eigenvalue.
        penalty: Each lake's σ²_b on the common unit axis.
        regional_variance: The prior variance of each mode of μ_b.
        trend_variance: That of a lake's own linear trend.
        order_free, uniform_range: As for `make_network_model`.
        fire_cost: Of each sample, as in `LakeModel`.
    """

    counts: Counts
    foreground: Component
    sample_lake: Int[AnyArray, " sample"]
    knot_lake: Int[AnyArray, " knot"]
    support: BandedSupport | DenseSupport
    mode_coefficients: Float[AnyArray, "common_knot mode"]
    mode_roughness: Float[AnyArray, " mode"]
    penalty: Float[AnyArray, " lake"]
    distance: Float[AnyArray, "lake lake"]
    regional_variance: Float[AnyArray, " mode"]
    trend_variance: Float[AnyArray, ""]
    decay_bounds: Float[AnyArray, " 2"]
    tau_bounds: Float[AnyArray, " 2"]
    covariance: Covariance = eqx.field(static=True)
    likelihood: Likelihood = eqx.field(default_factory=Poisson)
    order_free: bool = eqx.field(static=True, default=False)
    uniform_range: bool = eqx.field(static=True, default=False)
    fire_cost: Float[AnyArray, " sample"] | None = None


class NetworkPosition(NamedTuple):
    """`regional` holds μ_0 and then the modes of μ_b; `decay` is φ, per km.

    Attributes:
        tau: τ_b, the sd of the lakes' intercepts.
    """

    background: Float[AnyArray, "lake mode lane"]
    foreground: Float[AnyArray, "knot lane"]
    regional: Float[AnyArray, "mode lane"]
    tau: Float[AnyArray, " lane"]
    decay: Float[AnyArray, " lane"]

    @property
    def parameters(self) -> Float[AnyArray, "0 lane"]:
        """The likelihood has none."""
        return self.foreground[:0]


@dataclass(frozen=True, eq=False)
class NetworkLake:
    """One lake's part of a network. `penalty` is σ²_b on the common unit axis.

    Attributes:
        age_top, age_bot: Of each sample, in cal yr BP.
        fire_cost: Of each sample, as in `LakeModel`.
    """

    age_top: np.ndarray
    age_bot: np.ndarray
    count: np.ndarray
    exposure: np.ndarray
    foreground: Component
    penalty: float
    fire_cost: np.ndarray | None = None


def common_basis(
    edges: Float[np.ndarray, " edge"], knots: int, cells: np.ndarray | slice = slice(None)
) -> SplineBasis:
    """The common spline at the middles of `cells`; its knots are evenly spaced."""
    middles = (edges[:-1] + edges[1:]) / 2
    unit = (middles - edges[0]) / (edges[-1] - edges[0])
    return spline_basis(unit[cells], np.linspace(0, 1, knots))


def background_modes(
    knots: int,
) -> tuple[Float[np.ndarray, "knot mode"], Float[np.ndarray, " mode"]]:
    """Each mode's B-spline coefficients and its ∫f″².

    At the knots, mode 0 is one, and the others are orthonormal and sum to zero.
    """
    places = np.linspace(0, 1, knots)
    basis = spline_basis(places, places)
    from_values = linalg.inv(basis.design_matrix().toarray())
    straight = np.column_stack([np.ones(knots), (places - 0.5) / np.linalg.norm(places - 0.5)])
    curved = from_values @ linalg.null_space(straight.T)
    roughness, rotation = linalg.eigh(curved.T @ basis.penalty_matrix() @ curved)
    return np.column_stack([from_values @ straight, curved @ rotation]), np.pad(roughness, (2, 0))


def make_network_model(
    lakes: Sequence[NetworkLake],
    distance: Float[np.ndarray, "lake lake"],
    edges: Float[np.ndarray, " edge"],
    knots: int,
    *,
    decay_bounds: tuple[float, float],
    tau_bounds: tuple[float, float],
    regional_sd: float,
    regional_penalty: float = np.inf,
    intercept_variance: float = INTERCEPT_VARIANCE,
    trend_sd: float = TREND_SD,
    covariance: Covariance = exponential_covariance,
    dense: bool = False,
    order_free: bool = False,
    uniform_range: bool = False,
) -> NetworkModel:
    """By default as in the paper, whose prior depends on the order of `lakes`.

    `order_free` takes the covariance that does not. With `uniform_range`, the prior is uniform in
    the effective range and not in φ, which favours the shortest.
    `regional_penalty` is a σ² that smooths μ_b as σ²_b does a lake. The paper has none.

    Args:
        edges: Of the common cells, in cal yr BP.
        regional_sd: ψ, the prior sd of μ_b at each knot.
        trend_sd: That of a lake's own linear trend in the log, over the whole period.
        dense: Hold A as a full matrix, which is slower.
    """
    coefficients, roughness = background_modes(knots)
    regional_variance = 1 / (regional_sd**-2 + roughness[1:] / regional_penalty)
    number = np.arange(len(lakes))
    count = np.concatenate([lake.count for lake in lakes])
    exposure = np.concatenate([lake.exposure for lake in lakes])
    return NetworkModel(
        make_counts(count, exposure),
        _join_foregrounds([lake.foreground for lake in lakes]),
        np.repeat(number, [len(lake.count) for lake in lakes]),
        np.repeat(number, [lake.foreground.basis.size for lake in lakes]),
        (_dense_support if dense else banded_support)(lakes, edges, knots),
        coefficients,
        roughness,
        np.array([lake.penalty for lake in lakes], float),
        distance,
        np.r_[intercept_variance, regional_variance],
        np.asarray(trend_sd**2 * np.square(np.linspace(-0.5, 0.5, knots)).sum()),
        np.array(decay_bounds, float),
        np.array(tau_bounds, float),
        covariance,
        Poisson(),
        order_free,
        uniform_range,
        _join_fire_costs(lakes),
    )


def _join_fire_costs(lakes: Sequence[NetworkLake]) -> Float[np.ndarray, " sample"] | None:
    if all(lake.fire_cost is None for lake in lakes):
        return None
    return np.concatenate(
        [np.zeros(len(lake.count)) if lake.fire_cost is None else lake.fire_cost for lake in lakes]
    )


def _join_foregrounds(parts: Sequence[Component]) -> Component:
    """Each lake's penalty is folded into its part of the basis."""
    bases = [
        SplineBasis(p.basis.segment, p.basis.weights, p.basis.penalty_root / np.sqrt(p.penalty))
        for p in parts
    ]
    return Component(
        join_bases(bases),
        np.asarray(1.0),
        np.concatenate([p.level for p in parts]),
        np.concatenate([p.level_precision for p in parts]),
        linalg.block_diag(*(p.intercept_weights for p in parts)),
        parts[0].intercept_variance,
        np.concatenate([p.in_use for p in parts]),
    )


def overlaps(
    top: Float[np.ndarray, " sample"],
    bottom: Float[np.ndarray, " sample"],
    edges: Float[np.ndarray, " edge"],
) -> tuple[Int[np.ndarray, " entry"], Int[np.ndarray, " entry"], Float[np.ndarray, " entry"]]:
    """The non-zero entries of the paper's A: the sample, the cell and the years they share."""
    first = np.clip(np.searchsorted(edges, top, "right") - 1, 0, len(edges) - 2)
    last = np.clip(np.searchsorted(edges, bottom, "left") - 1, first, len(edges) - 2)
    runs = last - first + 1
    sample = np.repeat(np.arange(len(top)), runs)
    cell = np.arange(runs.sum()) - (np.cumsum(runs) - runs - first)[sample]
    return (
        sample,
        cell,
        np.minimum(bottom[sample], edges[cell + 1]) - np.maximum(top[sample], edges[cell]),
    )


def banded_support(lakes: Sequence[NetworkLake], edges: np.ndarray, knots: int) -> BandedSupport:
    bases, samples, shares, start = [], [], [], 0
    for lake in lakes:
        sample, cell, years = overlaps(lake.age_top, lake.age_bot, edges)
        bases.append(common_basis(edges, knots, cell))
        samples.append(start + sample)
        shares.append(years / (lake.age_bot - lake.age_top)[sample])
        start += len(lake.count)
    # The modes carry the penalty, so this basis keeps none that could be edited in vain.
    joined = join_bases(bases)
    basis = SplineBasis(joined.segment, joined.weights, joined.penalty_root[:0])
    return BandedSupport(basis, np.concatenate(samples), np.concatenate(shares), start)


def _dense_support(lakes: Sequence[NetworkLake], edges: np.ndarray, knots: int) -> DenseSupport:
    rows = max(len(lake.count) for lake in lakes)
    share = np.zeros((len(lakes), rows, len(edges) - 1))
    for block, lake in zip(share, lakes, strict=True):
        sample, cell, years = overlaps(lake.age_top, lake.age_bot, edges)
        block[sample, cell] = years / (lake.age_bot - lake.age_top)[sample]
    row = np.concatenate([j * rows + np.arange(len(lake.count)) for j, lake in enumerate(lakes)])
    return DenseSupport(common_basis(edges, knots).design_matrix().toarray(), share, row)


def background_intensity(
    model: NetworkModel, background: Float[AnyArray, "lake mode lane"]
) -> Float[Array, "sample lane"]:
    """λ_b averaged over each sample: A exp(β_0 + Xβ) over the sample's length."""
    return model.support.mean_intensity(
        contract("km,jml->jkl", model.mode_coefficients, background)
    )


def network_intensities(
    model: NetworkModel, position: NetworkPosition
) -> tuple[Float[Array, "sample lane"], Float[Array, "sample lane"]]:
    peaks = to_intensity(model.foreground.basis.evaluate(position.foreground))
    return background_intensity(model, position.background), peaks


def network_log_likelihood(model: NetworkModel, position: NetworkPosition) -> Float[Array, " lane"]:
    intensity = jnp.add(*network_intensities(model, position))
    return model.likelihood.log_likelihood(model.counts, intensity, position.parameters)


class SpatialFactor(NamedTuple):
    """Lower triangular W, such that a curvature mode's precision across lakes is s_m W′W."""

    whiten: Float[Array, "lake lake lane"]

    @property
    def diagonal(self) -> Float[Array, "lake lane"]:
        return jnp.diagonal(self.whiten).T


def spatial_factor(model: NetworkModel, decay: Float[AnyArray, " lane"]) -> SpatialFactor:
    distance = jnp.asarray(model.distance)
    identity = jnp.eye(len(distance), dtype=distance.dtype)
    by_lane = jax.vmap(model.covariance, (None, 0), -1)
    correlation = (1 - NUGGET) * by_lane(distance, jnp.asarray(decay))

    def by_lapack(matrices: Array) -> Array:
        def invert(matrix: Array) -> Array:
            return solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True)

        return jax.vmap(invert, -1, -1)(matrices)

    inverse = jax.lax.platform_dependent(
        correlation + NUGGET * identity[..., None], cpu=inverse_cholesky, default=by_lapack
    )
    sd = jnp.sqrt(model.penalty)
    return SpatialFactor(inverse / (sd[None, :, None] if model.order_free else sd[:, None, None]))


def background_log_prior(
    model: NetworkModel, position: NetworkPosition, factor: SpatialFactor
) -> Float[Array, " lane"]:
    """The lakes' backgrounds, the regional mean, τ_b and φ. `factor` is for `position.decay`."""
    departure = position.background - position.regional[None]
    whitened = contract("ijl,jml->iml", factor.whiten, departure[:, NULL_MODES:])
    roughness = model.mode_roughness[NULL_MODES:]
    squares = (
        (roughness[None, :, None] * jnp.square(whitened)).sum(axis=(0, 1))
        + jnp.square(departure[:, 0]).sum(axis=0) / jnp.square(position.tau)
        + jnp.square(departure[:, 1]).sum(axis=0) / model.trend_variance
        + (jnp.square(position.regional) / model.regional_variance[:, None]).sum(axis=0)
    )
    log_determinant = len(roughness) * jnp.log(factor.diagonal).sum(axis=0)
    log_determinant -= len(departure) * jnp.log(position.tau)
    if model.uniform_range:
        log_determinant -= 2 * jnp.log(position.decay)
    inside = within(position.tau, model.tau_bounds) & within(position.decay, model.decay_bounds)
    return jnp.where(inside, log_determinant - 0.5 * squares, -jnp.inf)


def within(value: AnyArray, bounds: Float[AnyArray, " 2"]) -> Array:
    return jnp.asarray((value >= bounds[0]) & (value <= bounds[1]))


def network_log_posterior(model: NetworkModel, position: NetworkPosition) -> Float[Array, "*lanes"]:
    """The paper's equation 6, up to a constant."""
    lanes = jnp.shape(position.decay)
    position = jax.tree.map(
        lambda a: jnp.reshape(a, (*jnp.shape(a)[: jnp.ndim(a) - len(lanes)], -1)), position
    )
    total = (
        network_log_likelihood(model, position)
        + background_log_prior(model, position, spatial_factor(model, position.decay))
        + model.foreground.log_prior(position.foreground)
    )
    if model.fire_cost is not None:
        total += sum_samples(
            rare_fire_terms(model.fire_cost, *network_intensities(model, position))
        )
    return total.reshape(lanes)
