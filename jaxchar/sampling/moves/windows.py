"""Windows of the foreground that can be updated at once, and accepted separately.

A window is a run of spline segments. Its *free* coefficients touch no segment outside it, so
given the rest they are independent of every other window's. Windows of four segments, with one
free coefficient each, are the four colours of the spline.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, sum_rows, take_rows
from jaxchar.model.components import to_intensity
from jaxchar.sampling.state import accepts, select
from jaxchar.sampling.tempering.target import Target


class Foreground(NamedTuple):
    """Coefficients, with the terms of their density so that a move need not recompute them."""

    coefficients: Float[AnyArray, "knot lane"]
    log_intensity: Float[Array, "sample lane"]
    sample_terms: Float[Array, "sample lane"]
    prior_terms: Float[Array, "knot lane"]


class Conditional(NamedTuple):
    """The foreground's target given the rest, without the intercept's prior."""

    target: Target
    background: Float[Array, "sample lane"]
    parameters: Float[AnyArray, "parameter lane"]

    def evaluate(self, coefficients: AnyArray, log_intensity: Array) -> Foreground:
        target = self.target
        terms = target.terms(self.background, to_intensity(log_intensity), self.parameters)
        return Foreground(coefficients, log_intensity, terms, target.prior_terms(coefficients))


def update(
    key: PRNGKeyArray,
    position: Any,
    target: Target,
    sweep: Callable[[PRNGKeyArray, Foreground, Conditional], tuple[Foreground, Array]],
) -> tuple[Any, Float[Array, " lane"]]:
    """A reversible `sweep` of the windows, which also says where each of its moves was accepted.

    The intercept's prior ties all windows together, so they leave it out. The sweep is then a
    proposal for one Metropolis step on that prior alone.
    """
    sweep_key, accept_key = jax.random.split(key)
    component, old = target.model.foreground, position.foreground
    given = Conditional(target, target.background(position), position.parameters)
    moved, accepted = sweep(sweep_key, given.evaluate(old, target.log_foreground(position)), given)
    new = moved.coefficients
    log_ratio = component.intercept_log_prior(new) - component.intercept_log_prior(old)
    kept = select(accepts(accept_key, log_ratio), new, old)
    return position._replace(foreground=kept), accepted.astype(new.dtype).mean(axis=(0, 1))


def accept_by_window(
    given: Conditional,
    current: Foreground,
    at_knots: Float[Array, "knot lane"],
    at_samples: Float[Array, "sample lane"],
    knot_window: Int[Array, " knot"],
    sample_window: Int[Array, " sample"],
    threshold: Float[Array, "window lane"],
) -> tuple[Foreground, Bool[Array, "window lane"]]:
    """Make a change in each window whose log density it raises by more than `threshold`."""
    windows = len(threshold)
    proposed = given.evaluate(current.coefficients + at_knots, current.log_intensity + at_samples)
    # Multiplying by 0 or 1 vectorises where selecting does not, but needs finite changes.
    fit = jnp.maximum(proposed.sample_terms - current.sample_terms, -1e30)
    prior = proposed.prior_terms - current.prior_terms
    gain = sum_rows(fit, sample_window, windows) + sum_rows(prior, knot_window, windows)
    accepted = gain > threshold
    by_knot, by_sample = (
        take_rows(accepted.astype(gain.dtype), window) for window in (knot_window, sample_window)
    )
    changes = (by_knot * at_knots, by_sample * at_samples, by_sample * fit, by_knot * prior)
    return Foreground(*map(jnp.add, current, changes)), accepted


def partition(
    in_use: Bool[AnyArray, " knot"], width: Int[AnyArray, ""] | int, offset: Int[Array, ""]
) -> tuple[Int[Array, " knot"], Bool[Array, " knot"]]:
    """Every segment's window, and which coefficients are free."""
    knot = jnp.arange(len(in_use), dtype="int32")
    first, last = jnp.maximum(knot - 2, 0), jnp.minimum(knot + 1, len(in_use) - 1)
    return (knot + offset) // width, (
        (first + offset) // width == (last + offset) // width
    ) & in_use


def most_windows(knots: int, width: int) -> int:
    return (knots + width - 2) // width + 1
