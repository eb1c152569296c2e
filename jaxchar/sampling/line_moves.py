"""Coloured random-walk moves of the foreground, along directions learnt in warm-up.

Where a peak pins the spline, the posterior is hundreds of times narrower across the peak than
along the troughs beside it. Each direction moves one coefficient while the rest of its window
follows as it would around some warm-up draw. Directions are fixed and steps symmetric, so the
move is plain Metropolis.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy.linalg import solveh_banded

from jaxchar.model.arrays import AnyArray, take_rows
from jaxchar.model.components import Component
from jaxchar.model.splines import BAND
from jaxchar.sampling import windows
from jaxchar.sampling.curvature import BandedPrecision
from jaxchar.sampling.windows import Foreground, ForegroundTarget

_WIDTHS = (4, 4, 8, 16, 32)
_DIRECTIONS = 480
_LONGEST_STEP = 4.0  # In standard deviations of the approximation.
_LOG_STEP_RANGE = 3.0


class LineMoves(eqx.Module):
    direction: Float[AnyArray, "move knot"]
    window: Int[AnyArray, "move knot"]


def learn(
    rng: np.random.Generator, component: Component, weights: Float[np.ndarray, "sample draw"]
) -> LineMoves:
    """Directions around draws at which the counts carry these information `weights`."""
    width = np.resize(_WIDTHS, _DIRECTIONS)
    window, free = windows.partition(component.in_use, width, rng.integers(width))
    draw = rng.integers(weights.shape[1], size=_DIRECTIONS)
    bands = BandedPrecision(component)(weights[:, draw]).transpose(0, 2, 1).reshape(BAND, -1)

    # With the fixed coefficients cut out, all windows of all moves form one banded system.
    is_free = free.ravel()
    for d in range(BAND):
        bands[d] *= is_free & np.pad(is_free[d:], (0, d))
    bands[0, ~is_free] = 1
    block = (window + (window.max() + 1) * np.arange(_DIRECTIONS)[:, None]).ravel()
    candidates = np.flatnonzero(is_free)
    blocks, first, sizes = np.unique(block[candidates], return_index=True, return_counts=True)
    leader = candidates[first + rng.integers(sizes)]
    unit = np.zeros(len(block))
    unit[leader] = 1
    column = solveh_banded(bands, unit, lower=True)
    scale = np.zeros(block.max() + 1)
    scale[blocks] = _LONGEST_STEP / np.sqrt(column[leader])
    return LineMoves((column * scale[block] * is_free).reshape(free.shape), window)


def sweep(
    key: PRNGKeyArray, current: Foreground, target: ForegroundTarget, moves: LineMoves, count: int
) -> Foreground:
    """`count` moves, each picked at random and applied in every window at once."""
    choice_key, step_key = jax.random.split(key)
    basis, (knots, lanes) = target.component.basis, current.coefficients.shape
    half = jax.random.randint(choice_key, ((count + 1) // 2,), 0, len(moves.direction))
    chosen = jnp.concatenate([half, half[: count // 2][::-1]])  # A palindrome is reversible.
    direction, window = take_rows(moves.direction, chosen), take_rows(moves.window, chosen)
    shape = (2, count, windows.most_windows(knots, min(_WIDTHS)), lanes)
    uniform = jax.random.uniform(step_key, shape, direction.dtype)
    signed = 2 * uniform[0] - 1
    steps = jnp.sign(signed) * jnp.exp(-_LOG_STEP_RANGE * jnp.abs(signed))

    def move(current: Foreground, inputs: tuple[Array, ...]) -> tuple[Foreground, None]:
        at_knots, at_samples, knot_window, sample_window, step, threshold = inputs
        return windows.accept_by_window(
            target,
            current,
            at_knots[:, None] * take_rows(step, knot_window),
            at_samples[:, None] * take_rows(step, sample_window),
            knot_window,
            sample_window,
            threshold,
        )[0], None

    at_samples, sample_window = basis.evaluate(direction.T).T, take_rows(window.T, basis.segment).T
    inputs = (direction, at_samples, window, sample_window, steps, jnp.log(uniform[1]))
    return jax.lax.scan(move, current, inputs)[0]
