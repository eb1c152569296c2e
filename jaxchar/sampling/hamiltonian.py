"""The background's move: a few leapfrog steps in coordinates where it is nearly white."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import linalg

from jaxchar.model.arrays import AnyArray, contract, sum_samples
from jaxchar.model.components import Component
from jaxchar.sampling.state import accepts, select

_TARGET_ACCEPTANCE = 0.7

Whitened = tuple[Float[Array, "... lane"], ...]
Displace = Callable[[Whitened], tuple[Float[Array, " lane"], Any]]
"""From a whitened displacement to the log density there, and whatever the caller wants kept."""


class Metric(eqx.Module):
    """A basis in which the prior precision and the information are diagonal, and add up to I."""

    modes: Float[AnyArray, "*block knot mode"]
    prior_share: Float[AnyArray, "*block mode"]
    transposed: Float[AnyArray, "*block mode knot"]  # XLA would transpose at every step.

    def __init__(self, modes: np.ndarray, prior_share: np.ndarray) -> None:
        self.modes, self.prior_share = modes, prior_share
        self.transposed = modes.swapaxes(-1, -2).copy()

    def scale(self, power: AnyArray, stiffness: AnyArray | float = 1.0) -> Array:
        """Each mode's sd in each lane, with the prior precision multiplied by `stiffness`."""
        share = self.prior_share[..., None]
        return jax.lax.rsqrt(
            stiffness * share + (1 - share) * jnp.expand_dims(power, range(share.ndim - 1))
        )

    def displacement(self, whitened: Float[Array, "mode lane"]) -> Float[Array, "knot lane"]:
        return contract("km,ml->kl", self.modes, whitened)

    def force(self, on_knots: Float[Array, "knot lane"]) -> Float[Array, "mode lane"]:
        return contract("mk,kl->ml", self.transposed, on_knots)


def diagonalise(prior: np.ndarray, information: np.ndarray) -> Metric:
    total = prior + information
    share, modes = linalg.eigh(prior, total + 1e-12 * np.diag(np.diag(total)))
    return Metric(modes, np.clip(share, 0, 1))


def component_metric(component: Component, weights: Float[np.ndarray, " sample"]) -> Metric:
    """The metric of a component about which each count carries this much information."""
    design, intercepts = (
        component.basis.design_matrix(),
        np.asarray(component.intercept_weights, float),
    )
    prior = component.local_precision() + intercepts.T @ intercepts / component.intercept_variance
    used = np.flatnonzero(component.in_use)
    information = (design.T @ design.multiply(weights[:, None])).toarray()
    metric = diagonalise(prior[np.ix_(used, used)], information[np.ix_(used, used)])
    padding = (0, component.basis.size - len(used))
    return Metric(np.pad(metric.modes, padding), np.pad(metric.prior_share, padding))


def update(
    key: PRNGKeyArray,
    displace: Displace,
    force: Callable[[Whitened], Whitened],
    shapes: Sequence[tuple[int, ...]],
    step_size: AnyArray,
    leapfrogs: int,
) -> tuple[Any, Float[Array, " lane"]]:
    """One Hamiltonian transition in each lane, from displacement zero.

    `force` stands for the gradient of `displace`. Returns what `displace` keeps at the new point,
    and the probability of acceptance.
    """
    momentum_key, jitter_key, accept_key = jax.random.split(key, 3)
    lanes, sizes = len(step_size), [math.prod(shape[:-1]) for shape in shapes]
    normal = jax.random.normal(momentum_key, (sum(sizes), lanes), step_size.dtype)
    parts = jnp.split(normal, np.cumsum(sizes[:-1], dtype=int))
    momentum = tuple(map(jnp.reshape, parts, shapes))
    step = step_size * jax.random.uniform(jitter_key, (lanes,), step_size.dtype, 0.5, 1.5)

    def advanced(values: Whitened, rates: Whitened, time: Array) -> Whitened:
        return jax.tree.map(lambda v, r: v + jnp.broadcast_to(time, r.shape) * r, values, rates)

    # Both ends are passes of one loop, so that the force and the density are each compiled once.
    def leapfrog(i: Array, carry: tuple[Whitened, Whitened]) -> tuple[Whitened, Whitened]:
        where, velocity = carry
        kick = jnp.where((i == 0) | (i == leapfrogs), 0.5 * step, step)
        velocity = advanced(velocity, force(where), kick)
        return advanced(where, velocity, jnp.where(i == leapfrogs, 0, step)), velocity

    origin = jax.tree.map(jnp.zeros_like, momentum)
    where, velocity = jax.lax.fori_loop(0, leapfrogs + 1, leapfrog, (origin, momentum))
    density, kept = jax.lax.map(displace, jax.tree.map(lambda *a: jnp.stack(a), origin, where))
    kinetic = sum(
        0.5 * sum_samples((jnp.square(new) - jnp.square(old)).reshape(-1, lanes))
        for new, old in zip(velocity, momentum, strict=True)
    )
    log_ratio = density[1] - density[0] - kinetic
    probability = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
    start, end = (jax.tree.map(lambda a, i=i: a[i], kept) for i in range(2))
    return select(accepts(accept_key, log_ratio), end, start), probability


def adapt(step_size: AnyArray, acceptance: Array, rate: AnyArray) -> Array:
    """For warm-up. A rate of zero leaves the step size, and so the target, untouched."""
    return jnp.exp(rate * (acceptance - _TARGET_ACCEPTANCE)) * step_size
