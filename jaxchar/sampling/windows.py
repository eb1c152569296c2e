"""Windows of the foreground that can be updated at once, and accepted separately.

A window is a run of spline segments. Its *free* coefficients touch no segment outside it, so
given the rest they are independent of every other window's. Windows of four segments, with one
free coefficient each, are the four colours of the spline.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxchar.model.arrays import AnyArray, sum_rows, take_rows
from jaxchar.model.components import Component, Counts, to_intensity
from jaxchar.sampling.allowance import refund, tempered


class ForegroundTarget(eqx.Module):
    """The foreground's conditional density, with the likelihood tempered to `power`.

    With `heats_prior`, so is the prior, but for the intercept's.
    """

    counts: Counts
    component: Component
    background: Float[Array, "sample lane"]
    power: Float[AnyArray, " lane"]
    allowance: Float[AnyArray, " sample"]
    heats_prior: bool = eqx.field(static=True, default=False)


class Foreground(NamedTuple):
    """Coefficients, with the terms of their density so that a move need not recompute them."""

    coefficients: Float[AnyArray, "knot lane"]
    log_intensity: Float[Array, "sample lane"]
    log_likelihood: Float[Array, "sample lane"]
    log_prior: Float[Array, "knot lane"]


def evaluate(
    target: ForegroundTarget,
    coefficients: Float[AnyArray, "knot lane"],
    log_intensity: Float[Array, "sample lane"] | None = None,
) -> Foreground:
    if log_intensity is None:
        log_intensity = target.component.basis.evaluate(coefficients)
    peaks = to_intensity(log_intensity)
    terms = tempered(
        target.power,
        target.counts.log_likelihood_terms(target.background + peaks),
        refund(target.allowance, target.background, peaks),
    )
    prior = target.component.local_log_prior(coefficients)
    if target.heats_prior:
        prior *= target.power[None]
    return Foreground(coefficients, log_intensity, terms, prior)


def accept_by_window(
    target: ForegroundTarget,
    current: Foreground,
    at_knots: Float[Array, "knot lane"],
    at_samples: Float[Array, "sample lane"],
    knot_window: Int[Array, " knot"],
    sample_window: Int[Array, " sample"],
    threshold: Float[Array, "window lane"],
) -> tuple[Foreground, Bool[Array, "window lane"]]:
    """Make a change in each window whose log density it raises by more than `threshold`."""
    windows = len(threshold)
    proposed = evaluate(target, current.coefficients + at_knots, current.log_intensity + at_samples)
    # Multiplying by 0 or 1 vectorises where selecting does not, but needs finite changes.
    fit = jnp.maximum(proposed.log_likelihood - current.log_likelihood, -1e30)
    prior = proposed.log_prior - current.log_prior
    gain = sum_rows(fit, sample_window, windows) + sum_rows(prior, knot_window, windows)
    accepted = gain > threshold
    by_knot, by_sample = (
        take_rows(accepted.astype(gain.dtype), window) for window in (knot_window, sample_window)
    )
    changes = (by_knot * at_knots, by_sample * at_samples, by_sample * fit, by_knot * prior)
    return Foreground(*map(jnp.add, current, changes)), accepted


def partition(
    in_use: Bool[AnyArray, " knot"], width: np.ndarray, offset: np.ndarray
) -> tuple[Int[np.ndarray, "partition knot"], Bool[np.ndarray, "partition knot"]]:
    """For each width and offset: every segment's window, and which coefficients are free."""
    knot = np.arange(len(in_use))
    window = (knot + offset[:, None]) // width[:, None]
    inside = window[:, np.maximum(knot - 2, 0)] == window[:, np.minimum(knot + 1, knot[-1])]
    return window, inside & np.asarray(in_use)


def most_windows(knots: int, width: int) -> int:
    return (knots + width - 2) // width + 1
