"""Births and deaths of peaks: redraw each window from a mixture of its shapes in warm-up.

A small peak is a narrow mode that a random walk rarely finds. Each window keeps a mixture of
Student-t distributions, one around each of several unlike warm-up draws, and each conditional on
the coefficients that border the window. The move is an independence Metropolis-Hastings step with
the whole mixture's density in the ratio.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy import sparse

from jaxchar.model.arrays import AnyArray, contract, pad_rows, take_rows
from jaxchar.model.components import Component
from jaxchar.model.splines import BAND
from jaxchar.sampling import windows
from jaxchar.sampling.curvature import BandedPrecision
from jaxchar.sampling.windows import Foreground, ForegroundTarget

_WIDTH = 13
_BORDER = BAND - 1
_MOST_FREE = _WIDTH - _BORDER
_SHAPES = 12
_DRAWS_PER_SHAPE = 8
_BINS_PER_SEGMENT = 3
_FREEDOM = 8  # Even, so that a chi-square is a product of uniforms.


class JumpMoves(eqx.Module):
    """Under a shape, `whiten @ [coefficients[span], 1]` is a standard Student-t."""

    window: Int[AnyArray, "*move knot"]
    span: Int[AnyArray, "*move window span"]
    slot: Int[AnyArray, "*move knot"]
    dimension: Float[AnyArray, "*move window"]
    whiten: Float[AnyArray, "*move window shape free span_and_one"]
    colour: Float[AnyArray, "*move window free shape_and_free"]
    log_scale: Float[AnyArray, "*move window shape"]


def learn(
    rng: np.random.Generator,
    component: Component,
    coefficients: Float[np.ndarray, "knot draw"],
    weights: Float[np.ndarray, "sample draw"],
    share: Float[np.ndarray, "sample draw"],
) -> JumpMoves:
    """Mixtures around draws with these information `weights` and foreground `share`."""
    segment = np.asarray(component.basis.segment)
    features = _peak_patterns(segment, component.basis.size, share)
    precision = BandedPrecision(component)
    partitions = windows.partition(component.in_use, np.full(_WIDTH, _WIDTH), np.arange(_WIDTH))
    moves, total = [], windows.most_windows(component.basis.size, _WIDTH)
    for offset, (window, free) in enumerate(zip(*partitions, strict=True)):
        padding = ((offset, total * _WIDTH - offset - len(window)), (0, 0), (0, 0))
        by_window = np.pad(features, padding).reshape(total, -1, features.shape[-1])
        members = _unlike_groups(rng, by_window[: window[-1] + 1])
        samples = np.arange(len(segment))[:, None, None]
        typical = np.sort(weights[samples, members[window[segment]]])[..., members.shape[-1] // 2]
        moves.append(_mixtures(window, free, total, members, coefficients, precision(typical)))
    return jax.tree.map(lambda *arrays: np.stack(arrays), *moves)


def _peak_patterns(segment: np.ndarray, knots: int, share: np.ndarray) -> np.ndarray:
    """Each draw's mean root share in a few bins of each segment: [segment, bin, draw]."""
    rank = np.arange(len(segment)) - np.searchsorted(segment, segment)
    bins = _BINS_PER_SEGMENT * segment + _BINS_PER_SEGMENT * rank // np.bincount(segment)[segment]
    shape = (_BINS_PER_SEGMENT * knots, len(segment))
    mean = sparse.csr_array((1 / np.bincount(bins)[bins], (bins, np.arange(len(bins)))), shape)
    return (mean @ np.sqrt(share)).reshape(knots, _BINS_PER_SEGMENT, -1).astype(np.float32)


def _unlike_groups(rng: np.random.Generator, features: np.ndarray) -> np.ndarray:
    """Draws near each k-means++ seed, which favours rare patterns: [window, shape, member].

    A rare pattern's few draws are repeated, since making up the number with others would blur it.
    """
    count, _, draws = features.shape
    squares = np.square(features).sum(axis=1)
    nearest = np.full((count, draws), 1e6)
    size, rows, groups, distances = min(_DRAWS_PER_SHAPE, draws), np.arange(count), [], []
    for _ in range(_SHAPES):
        cumulative = np.cumsum(nearest + 1e-9, axis=1)
        seed = (cumulative < rng.random((count, 1)) * cumulative[:, -1:]).sum(axis=1)
        products = (features[rows, :, seed][:, None] @ features)[:, 0]
        distance = np.maximum(squares + squares[rows, seed][:, None] - 2 * products, 0)
        nearest = np.minimum(nearest, distance)
        groups.append(np.argpartition(distance, size - 1, axis=1)[:, :size])
        distances.append(np.take_along_axis(distance, groups[-1], axis=1))
    members = np.stack(groups, axis=1)
    strays = np.stack(distances, axis=1) > nearest[rows[:, None, None], members]
    kept = np.arange(size) % np.maximum((~strays).sum(axis=-1, keepdims=True), 1)
    members = np.take_along_axis(members, np.argsort(strays, axis=-1), axis=-1)
    return np.take_along_axis(members, kept, axis=-1)


def _mixtures(
    window: np.ndarray,
    free: np.ndarray,
    total: int,
    members: np.ndarray,
    coefficients: np.ndarray,
    bands: np.ndarray,
) -> JumpMoves:
    knots, used = len(window), len(members)
    start = np.full(used, knots)
    np.minimum.at(start, window[free], np.flatnonzero(free))
    dimension = np.minimum(np.bincount(window[free], minlength=used), _MOST_FREE)
    is_row = np.arange(_MOST_FREE) < dimension[:, None]
    span = start[:, None] + np.arange(-_BORDER, _MOST_FREE + _BORDER)
    rows, columns = span[:, _BORDER:-_BORDER, None], span[:, None, :]

    apart = np.abs(rows - columns)
    exists = is_row[..., None] & (apart < BAND) & (columns >= 0) & (columns < knots)
    entries = bands[np.minimum(apart, BAND - 1), np.clip(np.minimum(rows, columns), 0, knots - 1)]
    block = np.moveaxis(entries * exists[..., None], -1, 1)
    square = block[..., _BORDER:-_BORDER] * is_row[:, None, None, :]
    lower = np.linalg.cholesky(square + np.eye(_MOST_FREE) * ~is_row[:, None, None, :])
    inverse = np.linalg.inv(lower)
    whiten = inverse @ block

    span = np.clip(span, 0, knots - 1)
    mean = coefficients[span[:, None, :, None], members[:, :, None, :]].mean(axis=-1)
    # A coefficient that is not redrawn reads the zero after its window's steps.
    place = np.arange(knots) - start[window]
    place = np.where((place >= 0) & (place < dimension[window]), place, _MOST_FREE)
    per_window = (
        dimension.astype(float),
        np.concatenate([whiten, -whiten @ mean[..., None]], axis=-1),
        inverse.transpose(0, 3, 1, 2).reshape(used, _MOST_FREE, -1),
        np.log(np.diagonal(lower, axis1=-2, axis2=-1)).sum(axis=-1),
    )
    return JumpMoves(
        window,
        pad_rows(span, total),
        window * (_MOST_FREE + 1) + place,
        *(pad_rows(array, total) for array in per_window),
    )


def _mixture_density(
    move: JumpMoves, coefficients: AnyArray, tightness: AnyArray | float
) -> tuple[Array, Array]:
    """The whitened residual under each shape, and each window's log density up to a constant."""
    span = jnp.pad(take_rows(coefficients, move.span), ((0, 0), (0, 1), (0, 0)), constant_values=1)
    residual = contract("wsfk,wkl->wsfl", move.whiten, span)
    # Written out, the sum fuses into one vector loop; XLA's own reduction is several times slower.
    squares = sum(jnp.square(residual[:, :, f]) for f in range(_MOST_FREE))
    tail = jnp.log(1 + squares * tightness / _FREEDOM)
    terms = move.log_scale[..., None] - 0.5 * (_FREEDOM + move.dimension[:, None, None]) * tail
    return residual, jax.nn.logsumexp(terms, axis=1)


def sweep(
    key: PRNGKeyArray, current: Foreground, target: ForegroundTarget, moves: JumpMoves, count: int
) -> Foreground:
    """`count` jumps, on one partition picked at random, in every window at once."""
    keys = jax.random.split(key, 3)
    partitions, total = moves.dimension.shape
    lanes, dtype = current.coefficients.shape[1], current.coefficients.dtype
    partition = jax.random.randint(keys[0], (), 0, partitions)
    move = jax.tree.map(lambda table: take_rows(table, partition), moves)
    uniform = 1 - jax.random.uniform(keys[1], (2 + _FREEDOM // 2, count, total, lanes), dtype)
    chi_square = -2 * jnp.log(uniform[2:].prod(axis=0))
    # Each lane picks its own shape: the ratio is right only on average over that pick.
    shapes = (
        jnp.ceil(uniform[1] * _SHAPES)[:, :, None] - 1 == np.arange(_SHAPES)[None, None, :, None]
    )
    normal = jax.random.normal(keys[2], (count, total, _MOST_FREE, lanes), dtype)
    # Heat on the prior too widens a mode alike in all directions, so each lane can match it.
    tightness = target.power[None, None] * _FREEDOM / (_FREEDOM - 2) if target.heats_prior else 1.0
    student = normal * jax.lax.rsqrt(chi_square * tightness / _FREEDOM)[:, :, None]

    sample_window = take_rows(move.window, target.component.basis.segment)

    def jump(carry: tuple[Any, ...], inputs: tuple[Array, ...]) -> tuple[tuple[Any, ...], None]:
        (current, residual, backward), (shape, noise, threshold) = carry, inputs
        white_step = shape[:, :, None] * (noise[:, None] - residual)
        step = contract("wfg,wgl->wfl", move.colour, white_step.reshape(total, -1, lanes))
        steps = jnp.pad(step, ((0, 0), (0, 1), (0, 0))).reshape(-1, lanes)
        change = take_rows(steps, move.slot)
        new_residual, forward = _mixture_density(move, current.coefficients + change, tightness)
        changes = change, target.component.basis.evaluate(change)
        current, accepted = windows.accept_by_window(
            target, current, *changes, move.window, sample_window, threshold + forward - backward
        )
        residual = jnp.where(accepted[:, None, None], new_residual, residual)
        return (current, residual, jnp.where(accepted, forward, backward)), None

    start = (current, *_mixture_density(move, current.coefficients, tightness))
    return jax.lax.scan(jump, start, (shapes.astype(dtype), student, jnp.log(uniform[0])))[0][0]
