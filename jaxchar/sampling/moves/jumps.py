"""Births and deaths of peaks: an independence sampler in every window at once.

A small peak is a narrow mode that a random walk rarely finds. Each window's proposal q is a
mixture of Student-t distributions, one around each of several unlike warm-up draws, and each
conditional on the coefficients that border the window. The ratio is π(x′) q(x) / π(x) q(x′).
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, contract, inverse_cholesky, sum_rows, take_rows
from jaxchar.model.splines import BAND
from jaxchar.sampling import precision
from jaxchar.sampling.moves import windows
from jaxchar.sampling.moves.clusters import peak_patterns, unlike_groups
from jaxchar.sampling.moves.windows import Evaluate, Foreground
from jaxchar.sampling.state import as_index, as_normal, uniforms
from jaxchar.sampling.tempering import Point, Target

MOVES_AMONG_PINNED_PEAKS, _MOVES = 2, 3
_WIDTH = 13
_BORDER = BAND - 1
_MOST_FREE = _WIDTH - _BORDER
_COMPONENTS, _DRAWS_PER_COMPONENT = 12, 8
_FREEDOM = 8  # Even, so that a chi-square is a product of uniforms.


class Mixtures(NamedTuple):
    """Under a component, `whiten @ [coefficients[span], 1]` is a standard Student-t."""

    window: Int[AnyArray, "*partition knot"]
    span: Int[AnyArray, "*partition window span"]
    slot: Int[AnyArray, "*partition knot"]
    dimension: Float[AnyArray, "*partition window"]
    whiten: Float[AnyArray, "*partition window component free span_and_one"]
    colour: Float[AnyArray, "*partition window free component_and_free"]
    log_scale: Float[AnyArray, "*partition window component"]


def tune(key: PRNGKeyArray, target: Target, draws: Any) -> Mixtures:
    component, information = target.model.foreground, target.information(draws)[1]
    patterns, segment = peak_patterns(target, draws), component.basis.segment
    total = windows.most_windows(len(patterns), _WIDTH)
    patterns = jnp.pad(patterns, ((_WIDTH, total * _WIDTH), (0, 0), (0, 0)))

    def for_partition(inputs: tuple[Array, Array]) -> Mixtures:
        key, offset = inputs
        window, free = windows.partition(component.in_use, _WIDTH, offset)
        features = jax.lax.dynamic_slice_in_dim(patterns, _WIDTH - offset, total * _WIDTH)
        features = features.reshape(total, -1, features.shape[-1])
        members = unlike_groups(key, features, _COMPONENTS, _DRAWS_PER_COMPONENT)
        in_members = jnp.take_along_axis(information[:, None], members[window[segment]], axis=-1)
        bands = precision.posterior_bands(component, _middle(in_members))
        return _mixtures(window, free, members, jnp.asarray(draws.foreground), bands)

    offsets = jnp.arange(_WIDTH, dtype="int32")
    return jax.lax.map(for_partition, (jax.random.split(key, _WIDTH), offsets))


def _middle(values: Float[Array, "*shape member"]) -> Float[Array, "*shape"]:
    """The upper median, by counting, which is many times faster than XLA's sort."""
    members = jnp.moveaxis(values, -1, 0)
    below = sum((other[None] < members).astype("int32") for other in members)
    return jnp.where(below <= len(members) // 2, members, 0).max(axis=0)


def _mixtures(
    window: Int[Array, " knot"],
    free: Bool[Array, " knot"],
    members: Int[Array, "window component member"],
    coefficients: Float[Array, "knot draw"],
    bands: Float[Array, "4 knot component"],
) -> Mixtures:
    knots, total, dtype = len(window), len(members), bands.dtype
    knot = jnp.arange(knots, dtype="int32")
    start = jnp.full(total, knots, "int32").at[window].min(jnp.where(free, knot, knots))
    dimension = jnp.minimum(sum_rows(free.astype("int32"), window, total), _MOST_FREE)
    is_row = jnp.arange(_MOST_FREE, dtype="int32")[None] < dimension[:, None]
    span = start[:, None] + jnp.arange(-_BORDER, _MOST_FREE + _BORDER, dtype="int32")[None]
    rows, columns = span[:, _BORDER:-_BORDER, None], span[:, None, :]

    apart = jnp.abs(rows - columns)
    exists = is_row[..., None] & (apart < BAND) & (columns >= 0) & (columns < knots)
    entries = bands[
        jnp.minimum(apart, BAND - 1), jnp.clip(jnp.minimum(rows, columns), 0, knots - 1)
    ]
    block = jnp.where(exists[..., None], entries, 0)
    identity = jnp.eye(_MOST_FREE, dtype=dtype)[None, ..., None]
    is_inside = (is_row[:, :, None] & is_row[:, None, :])[..., None]
    square = jnp.where(is_inside, block[:, :, _BORDER:-_BORDER], identity)
    inverse = inverse_cholesky(square.transpose(1, 2, 0, 3))
    whiten = contract("fgwc,wgkc->wcfk", inverse, block)

    span = jnp.clip(span, 0, knots - 1)
    mean = coefficients[span[:, None, :, None], members[:, :, None, :]].mean(axis=-1)
    # A coefficient that is not redrawn reads the zero after its window's steps.
    place = knot - start[window]
    place = jnp.where((place >= 0) & (place < dimension[window]), place, _MOST_FREE)
    return Mixtures(
        window,
        span,
        window * (_MOST_FREE + 1) + place,
        dimension.astype(dtype),
        jnp.concatenate([whiten, -contract("wcfk,wck->wcf", whiten, mean)[..., None]], axis=-1),
        inverse.transpose(2, 1, 3, 0).reshape(total, _MOST_FREE, -1),
        -jnp.log(jnp.diagonal(inverse)).sum(axis=-1),
    )


def _log_proposal(move: Mixtures, coefficients: AnyArray) -> tuple[Array, Array]:
    """The whitened residual under each component, and each window's log q up to a constant."""
    span = jnp.pad(take_rows(coefficients, move.span), ((0, 0), (0, 1), (0, 0)), constant_values=1)
    residual = contract("wcfk,wkl->wcfl", move.whiten, span)
    # Written out, the sum fuses into one vector loop; XLA's own reduction is several times slower.
    squares = sum(jnp.square(residual[:, :, f]) for f in range(_MOST_FREE))
    tail = jnp.log(1 + squares / _FREEDOM)
    terms = move.log_scale[..., None] - 0.5 * (_FREEDOM + move.dimension[:, None, None]) * tail
    return residual, jax.nn.logsumexp(terms, axis=1)


def step(
    key: PRNGKeyArray, point: Point, target: Target, tuning: Mixtures, step_size: AnyArray
) -> tuple[Point, Float[Array, " lane"]]:
    """On one partition, picked at random."""
    lanes, dtype = len(target.power), point.by_segment.dtype
    moves = MOVES_AMONG_PINNED_PEAKS if target.model.likelihood.pins_peaks else _MOVES
    shape = (moves, tuning.dimension.shape[1])
    choice, uniform, steps, overall = uniforms(
        key, dtype, (), (2 + _FREEDOM // 2, *shape, lanes), (*shape, _MOST_FREE, lanes), (lanes,)
    )
    move = jax.tree.map(lambda table: take_rows(table, as_index(choice, _WIDTH)), tuning)
    uniform = 1 - uniform
    chi_square = -2 * jnp.log(math.prod(uniform[3:], start=uniform[2]))
    # Each lane picks its own component: the ratio is right only on average over that pick.
    numbers = np.arange(1, _COMPONENTS + 1, dtype=dtype)[None, None, :, None]
    picked = (jnp.ceil(uniform[1] * _COMPONENTS)[:, :, None] == numbers).astype(dtype)
    student = as_normal(steps) * jax.lax.rsqrt(chi_square / _FREEDOM)[:, :, None]

    def sweep(current: Foreground, evaluate: Evaluate) -> tuple[Foreground, Array]:
        def jump(carry: tuple, inputs: tuple[Array, ...]) -> tuple[tuple, Array]:
            (current, residual, backward), (component, noise, threshold) = carry, inputs
            white = component[:, :, None] * (noise[:, None] - residual)
            steps = contract("wfg,wgl->wfl", move.colour, white.reshape(shape[1], -1, lanes))
            steps = jnp.pad(steps, ((0, 0), (0, 1), (0, 0))).reshape(-1, lanes)
            proposed = evaluate(current.coefficients + take_rows(steps, move.slot))
            new_residual, forward = _log_proposal(move, proposed.coefficients)
            current, accepted = windows.accept_by_window(
                current, proposed, move.window, threshold + forward - backward
            )
            residual = jnp.where(accepted[:, None, None], new_residual, residual)
            return (current, residual, jnp.where(accepted, forward, backward)), accepted

        start = (current, *_log_proposal(move, current.coefficients))
        end, accepted = jax.lax.scan(jump, start, (picked, student, jnp.log(uniform[0])))
        return end[0], accepted

    return windows.update(overall, point, target, sweep)
