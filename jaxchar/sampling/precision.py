"""Gaussian approximations to a spline's posterior: their banded precision, and white coordinates.

Bands hold entry (j + d, j) at [d, j]. Cases lie on the last axis.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxchar.model.arrays import AnyArray, contract, sum_rows
from jaxchar.model.components import Component
from jaxchar.model.splines import BAND, SplineBasis, overlap_add

_JITTER_IN_EPSILONS = 8


def _gram_bands(
    segment: Int[AnyArray, " row"],
    rows: Float[AnyArray, "4 row"],
    weights: Float[Array, "row case"],
    knots: int,
) -> Float[Array, "4 knot case"]:
    """X′ diag(w) X, one band at a time to bound the memory."""
    shifted = jnp.stack([jnp.pad(rows[d:], ((0, d), (0, 0))) for d in range(BAND)])

    def band(other: Array) -> Array:
        return overlap_add(sum_rows((rows * other).T[..., None] * weights[:, None], segment, knots))

    return jax.lax.map(band, shifted)


def roughness_bands(basis: SplineBasis) -> Float[Array, "4 knot"]:
    """Of the penalty matrix S."""
    root = jnp.asarray(basis.penalty_root)
    shifted = jnp.stack([jnp.pad(root[:, d:], ((0, 0), (0, d), (0, 0))) for d in range(BAND)], -1)
    return overlap_add((root[..., None] * shifted).sum(axis=0).swapaxes(0, 1)).T


def prior_bands(component: Component) -> Float[Array, "4 knot"]:
    """Of `local_log_prior`, with ones for padding."""
    diagonal = jnp.where(component.in_use, component.level_precision, 1)
    return (roughness_bands(component.basis) / component.penalty).at[0].add(diagonal)


def to_rows(bands: Float[Array, "4 knot"]) -> Float[Array, "7 knot"]:
    """Each row's entries, from three columns left of the diagonal to three right of it."""
    left = [jnp.pad(bands[d], (d, 0))[: bands.shape[1]] for d in range(BAND - 1, 0, -1)]
    return jnp.concatenate([jnp.stack(left), bands])


def times(
    rows: Float[AnyArray, "7 knot"], vectors: Float[AnyArray, "knot lane"]
) -> Float[Array, "knot lane"]:
    padded = jnp.pad(vectors, ((BAND - 1, BAND - 1), (0, 0)))
    terms = [rows[k][:, None] * padded[k : k + len(vectors)] for k in range(len(rows))]
    return sum(terms[1:], terms[0])


def _data_bands(basis: SplineBasis, information: Array) -> Float[Array, "4 knot case"]:
    return _gram_bands(basis.segment, basis.weights, information, basis.size)


def posterior_bands(
    component: Component, information: Float[Array, "sample case"]
) -> Float[Array, "4 knot case"]:
    bands = prior_bands(component)[..., None] + _data_bands(component.basis, information)
    return bands.at[0].multiply(1 + _jitter(bands))


def _jitter(like: Array) -> float:
    """A relative rise in the diagonal, which keeps a factorisation safe from rounding."""
    return _JITTER_IN_EPSILONS * float(jnp.finfo(like.dtype).eps)


def to_dense(bands: Float[Array, "4 knot"]) -> Float[Array, "knot knot"]:
    lower = sum(jnp.diag(bands[d, :-d], -d) for d in range(1, BAND))
    return jnp.diag(bands[0]) + lower + jnp.transpose(lower)


def solve(
    bands: Float[Array, "4 knot #case"], right: Float[Array, "knot case"]
) -> Float[Array, "knot case"]:
    """By a Cholesky factor, made row by row in the forward substitution."""
    knots, zero = len(right), jnp.zeros_like(right[0])
    bands = jnp.broadcast_to(bands, (BAND, *right.shape))
    rows = [jnp.pad(bands[d], ((d, 0), (0, 0)))[:knots] for d in range(BAND)]

    def forward(above: tuple, inputs: tuple) -> tuple[tuple, tuple]:
        # A row of the factor is its diagonal, the three entries left of it, and the solution.
        (up1, up2, up3), (*row, value) = above, inputs
        third = row[3] / up3[0]
        second = (row[2] - third * up2[1]) / up2[0]
        first = (row[1] - third * up1[2] - second * up1[1]) / up1[0]
        left = row[0] - first**2 - second**2 - third**2
        diagonal = jnp.sqrt(jnp.maximum(left, _jitter(left) * row[0]))
        value = (value - first * up1[4] - second * up2[4] - third * up3[4]) / diagonal
        factored = (diagonal, first, second, third, value)
        return (factored, up1, up2), factored

    def backward(owed: tuple, row: tuple) -> tuple[tuple, Array]:
        value = (row[4] - owed[0]) / row[0]
        return (owed[1] + row[1] * value, owed[2] + row[2] * value, row[3] * value), value

    _, factor = jax.lax.scan(forward, ((zero + 1, *[zero] * BAND),) * 3, (*rows, right))
    return jax.lax.scan(backward, (zero,) * 3, factor, reverse=True)[1]


class Metric(eqx.Module):
    """A basis in which the prior precision and the information are diagonal, and add up to I."""

    modes: Float[AnyArray, "*block knot mode"]
    prior_share: Float[AnyArray, "*block mode"]
    transposed: Float[AnyArray, "*block mode knot"]  # XLA would transpose at every step.

    def scale(self, power: AnyArray, stiffness: AnyArray | float = 1.0) -> Array:
        """Each mode's sd in each lane, with the prior precision multiplied by `stiffness`."""
        share = self.prior_share[..., None]
        shape = (*self.prior_share.shape, len(power))
        of_prior, of_data = (jnp.broadcast_to(factor, shape) for factor in (stiffness, power))
        return jax.lax.rsqrt(of_prior * share + (1 - share) * of_data)

    def displacement(self, whitened: Float[Array, "mode lane"]) -> Float[Array, "knot lane"]:
        return contract("km,ml->kl", self.modes, whitened)

    def force(self, on_knots: Float[Array, "knot lane"]) -> Float[Array, "mode lane"]:
        return contract("mk,kl->ml", self.transposed, on_knots)


# One matrix at a time: on a CPU, a batch of LAPACK calls can deadlock XLA's threads.
@jax.custom_batching.sequential_vmap
def diagonalise(prior: Float[Array, "knot knot"], information: Float[Array, "knot knot"]) -> Metric:
    """The generalised eigenproblem prior × mode = share × (prior + information) × mode."""
    total = prior + information
    root = jnp.linalg.cholesky(total + _jitter(total) * jnp.diag(jnp.diag(total)))
    inverse = solve_triangular(root, jnp.eye(len(total), dtype=total.dtype), lower=True)
    share, rotation = jnp.linalg.eigh(contract("ij,jk,lk->il", inverse, prior, inverse))
    modes = contract("ji,jm->im", inverse, rotation)
    return Metric(modes, jnp.clip(share, 0, 1), modes.T)


def prior_and_data(
    component: Component, information: Float[Array, " sample"]
) -> tuple[Float[Array, "knot knot"], Float[Array, "knot knot"]]:
    """The two parts of its precision, if each count carries this much information about it."""
    intercept = contract("ij,ik->jk", component.intercept_weights, component.intercept_weights)
    prior = to_dense(prior_bands(component))
    if component.dense is not None:
        prior += contract("kd,dj->kj", component.dense.transposed, component.dense.root)
    data = to_dense(_data_bands(component.basis, information[:, None])[..., 0])
    return prior + intercept / component.intercept_variance, data


def component_metric(component: Component, information: Float[Array, " sample"]) -> Metric:
    metric = diagonalise(*prior_and_data(component, information))
    modes = jnp.where(component.in_use[:, None], metric.modes, 0)
    return Metric(modes, metric.prior_share, modes.T)
