"""Random-walk Metropolis of the foreground, in every window at once, along learnt directions.

Where a peak pins the spline, the posterior is hundreds of times narrower across the peak than
along the troughs beside it. A direction is P⁻¹ e_j / √(P⁻¹)_jj, for the window's precision P
around some warm-up draw: coefficient j moves, and the rest follow as they would there.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, take_rows
from jaxchar.model.splines import BAND
from jaxchar.sampling import precision
from jaxchar.sampling.moves import windows
from jaxchar.sampling.moves.windows import Evaluate, Foreground
from jaxchar.sampling.state import as_index, scale_free_step, uniforms
from jaxchar.sampling.tempering import Point, Target

MOVES_PER_SWEEP = 8
_WIDTHS = (4, 4, 8, 16, 32)
_DIRECTIONS = 480
_LONGEST_STEP = 4.0  # In standard deviations of the approximation.


class Directions(NamedTuple):
    direction: Float[AnyArray, "move knot"]
    window: Int[AnyArray, "move knot"]


def tune(key: PRNGKeyArray, target: Target, draws: Any) -> Directions:
    component, information = target.model.foreground, target.information(draws)[1]
    width = np.resize(np.array(_WIDTHS, "int32"), _DIRECTIONS)
    choices = np.array([width, width - 3, np.full_like(width, len(target.power))], "int32")
    [uniform] = uniforms(key, information.dtype, choices.shape)
    offset, leading, draw = as_index(uniform, choices)
    window, free = jax.vmap(windows.partition, (None, 0, 0), 1)(component.in_use, width, offset)

    # With the fixed coefficients cut out, all of a move's windows form one banded system.
    both_free = jnp.stack([free & jnp.pad(free[d:], ((0, d), (0, 0))) for d in range(BAND)])
    bands = jnp.where(both_free, precision.posterior_bands(component, information[:, draw]), 0)
    leader = window * width[None] + (2 + leading - offset)[None]
    is_leader = free & (leader == jnp.arange(len(window), dtype="int32")[:, None])
    column = precision.solve(
        bands.at[0].set(jnp.where(free, bands[0], 1)), is_leader.astype(bands.dtype)
    )
    variance = jnp.take_along_axis(column, leader, axis=0, mode="clip")
    direction = _LONGEST_STEP * column * jax.lax.rsqrt(variance)
    return Directions(jnp.where(jnp.isfinite(direction), direction, 0).T, window.T)


def step(
    key: PRNGKeyArray, point: Point, target: Target, tuning: Directions, step_size: AnyArray
) -> tuple[Point, Float[Array, " lane"]]:
    knots, lanes = point.position.foreground.shape
    shape = (MOVES_PER_SWEEP, windows.most_windows(knots, min(_WIDTHS)), lanes)
    choice, length, chance, overall = uniforms(
        key, point.by_segment.dtype, (MOVES_PER_SWEEP // 2,), shape, shape, (lanes,)
    )
    half = as_index(choice, _DIRECTIONS)
    chosen = jnp.concatenate([half, half[::-1]])  # A palindrome is reversible.

    def sweep(current: Foreground, evaluate: Evaluate) -> tuple[Foreground, Array]:
        def move(current: Foreground, inputs: tuple[Array, ...]) -> tuple[Foreground, Array]:
            direction, window, length, threshold = inputs
            moved = current.coefficients + direction[:, None] * take_rows(length, window)
            return windows.accept_by_window(current, evaluate(moved), window, threshold)

        tables = (take_rows(table, chosen) for table in tuning)
        return jax.lax.scan(move, current, (*tables, scale_free_step(length), jnp.log(chance)))

    return windows.update(overall, point, target, sweep)
