"""The background's move: a few leapfrog steps in coordinates where it is nearly white."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import linalg

from jaxchar.model.arrays import AnyArray, contract
from jaxchar.model.components import Component
from jaxchar.sampling.state import accepts, select

_TARGET_ACCEPTANCE = 0.7

Displace = Callable[[Array], tuple[Float[Array, " lane"], Any]]
"""From a whitened displacement to the log density there, and whatever the caller wants kept."""


class Metric(eqx.Module):
    """A basis in which the prior precision and the information are diagonal, and add up to I."""

    modes: Float[AnyArray, "*block knot mode"]
    prior_share: Float[AnyArray, "*block mode"]

    def scale(self, power: AnyArray, stiffness: AnyArray | float = 1.0) -> Array:
        """Each mode's sd in each lane, with the prior precision multiplied by `stiffness`."""
        share = self.prior_share[..., None]
        return jax.lax.rsqrt(
            stiffness * share + (1 - share) * jnp.expand_dims(power, range(share.ndim - 1))
        )

    def displacement(self, whitened: Float[Array, "mode lane"]) -> Float[Array, "knot lane"]:
        return contract("km,ml->kl", self.modes, whitened)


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
    key: PRNGKeyArray, displace: Displace, dimension: int, step_size: AnyArray, leapfrogs: int
) -> tuple[Any, Float[Array, " lane"]]:
    """One Hamiltonian transition in each lane, from displacement zero.

    Returns what `displace` keeps at the new point, and the probability of acceptance.
    """
    momentum_key, jitter_key, accept_key = jax.random.split(key, 3)
    momentum = jax.random.normal(momentum_key, (dimension, len(step_size)), step_size.dtype)
    jitter = jax.random.uniform(jitter_key, step_size.shape, step_size.dtype, 0.5, 1.5)
    step = (step_size * jitter)[None]

    def total(where: Array) -> tuple[Array, Any]:
        log_density, kept = displace(where)
        return log_density.sum(), (log_density, kept)

    # The starting point is the loop's first pass, so the gradient is compiled only once.
    def leapfrog(i: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        where, velocity, start, _ = carry
        gradient, here = jax.grad(total, has_aux=True)(where)
        kick = jnp.where((i == 0) | (i == leapfrogs), 0.5 * step, step)
        velocity = velocity + kick * gradient
        start = jax.tree.map(lambda new, old: jnp.where(i == 0, new, old), here, start)
        return where + step * velocity, velocity, start, here

    origin = jnp.zeros_like(momentum)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(displace, origin))
    carry = (origin, momentum, blank, blank)
    _, velocity, start, end = jax.lax.fori_loop(0, leapfrogs + 1, leapfrog, carry)
    kinetic = 0.5 * (jnp.square(velocity) - jnp.square(momentum)).sum(axis=0)
    log_ratio = end[0] - start[0] - kinetic
    probability = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
    return select(accepts(accept_key, log_ratio), end[1], start[1]), probability


def adapt(step_size: AnyArray, acceptance: Array, rate: AnyArray) -> Array:
    """For warm-up. A rate of zero leaves the step size, and so the target, untouched."""
    return jnp.exp(rate * (acceptance - _TARGET_ACCEPTANCE)) * step_size
