"""Windows of the foreground that can be updated at once, and accepted separately.

A window is a run of spline segments. Its *free* coefficients touch no segment outside it, so
given the rest they are independent of every other window's. Windows of four segments, with one
free coefficient each, are the four colours of the spline.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxchar.model.arrays import AnyArray, sum_rows, take_rows
from jaxchar.sampling.state import is_accepted, select
from jaxchar.sampling.tempering import Point, Target


class Foreground(NamedTuple):
    """Coefficients, with `Target.by_segment` there."""

    coefficients: Float[AnyArray, "knot lane"]
    by_segment: Float[Array, "knot lane"]


Evaluate = Callable[[AnyArray], Foreground]


def update(
    uniform: Float[Array, " lane"],
    point: Point,
    target: Target,
    sweep: Callable[[Foreground, Evaluate], tuple[Foreground, Array]],
) -> tuple[Point, Float[Array, " lane"]]:
    """A reversible `sweep` of the windows, which also says where each of its moves was accepted.

    The intercept's prior ties all windows together, so they leave it out. The sweep is then a
    proposal for one Metropolis step on that prior alone.
    """

    def evaluate(coefficients: AnyArray) -> Foreground:
        moved = point.position._replace(foreground=coefficients)
        terms = target.by_segment(moved, point.background, target.foreground(moved))
        return Foreground(coefficients, terms)

    old = Foreground(point.position.foreground, point.by_segment)
    new, accepted = sweep(old, evaluate)
    prior = target.model.foreground.intercept_log_prior
    gain = prior(new.coefficients) - prior(old.coefficients)
    kept = select(is_accepted(uniform, gain), new, old)
    position = point.position._replace(foreground=kept.coefficients)
    point = point._replace(
        position=position, foreground=target.foreground(position), by_segment=kept.by_segment
    )
    return point, accepted.astype(kept.by_segment.dtype).mean(axis=(0, 1))


def accept_by_window(
    current: Foreground,
    proposed: Foreground,
    window: Int[Array, " knot"],
    threshold: Float[Array, "window lane"],
) -> tuple[Foreground, Bool[Array, "window lane"]]:
    """Take `proposed` in each window whose log density it raises by more than `threshold`."""
    gain = sum_rows(proposed.by_segment - current.by_segment, window, len(threshold))
    accepted = gain > threshold
    is_taken = take_rows(accepted.astype(gain.dtype), window) > 0  # Booleans do not vectorise.
    return jax.tree.map(lambda *a: jnp.where(is_taken, *a), proposed, current), accepted


def partition(
    in_use: Bool[AnyArray, " knot"], width: Int[AnyArray, ""] | int, offset: Int[Array, ""]
) -> tuple[Int[Array, " knot"], Bool[Array, " knot"]]:
    """Every segment's window, and which coefficients are free."""
    knot = jnp.arange(len(in_use), dtype="int32")
    first, last = jnp.maximum(knot - 2, 0), jnp.minimum(knot + 1, len(in_use) - 1)
    is_inside = (first + offset) // width == (last + offset) // width
    return (knot + offset) // width, is_inside & in_use


def most_windows(knots: int, width: int) -> int:
    return (knots + width - 2) // width + 1
