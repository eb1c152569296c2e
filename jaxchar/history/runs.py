"""Runs of samples, and a curve's turns, along the last axis. They take NumPy's arrays or JAX's."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxchar.backend import maxima, namespace

Marks = Bool[Any, "*draw sample"]


def run_ends(
    above: Marks, section: Int[np.ndarray, " sample"], dips: Marks | None = None
) -> tuple[Marks, Marks]:
    """The youngest sample of each run, and the oldest. One also ends at a gap, or at a dip."""
    xp = namespace(above, dips)
    is_joined = np.broadcast_to(np.diff(section, append=-1) == 0, above.shape)
    joins_next = above & xp.roll(above, -1, -1) & is_joined
    if dips is not None:
        joins_next = joins_next & ~dips
    return above & ~xp.roll(joins_next, 1, -1), above & ~joins_next


def first_greatest(
    group: Int[Any, " n"], values: Float[Any, " n"], groups: int
) -> Int[Any, " group"]:
    """Where each group's greatest value first is; or anywhere, if it has none."""
    xp = namespace(group, values)
    is_greatest = values == maxima(group, values, groups, -np.inf)[group]
    last = len(values) - 1
    return last - maxima(group, xp.where(is_greatest, last - xp.arange(len(values)), 0), groups, 0)


def run_crests(above: Marks, youngest: Marks, height: Float[Any, "*draw sample"]) -> Marks:
    """The highest sample of each run."""
    xp = namespace(above, height)
    run = xp.cumsum(youngest.ravel().astype("int32"))
    crest = first_greatest(run, xp.where(above, height, -np.inf).ravel(), above.size + 1)
    return above & (crest[run] == xp.arange(above.size)).reshape(above.shape)


def clear_dips(log_curves: Float[Any, "*draw sample"], factor: float) -> Marks:
    """The lowest sample of each trough that lies this many times below the peaks on both sides."""
    needed = log_curves + math.log(factor)
    after = _highest_until(log_curves, lambda others, own: others >= own)
    before = _highest_until(log_curves[..., ::-1], lambda others, own: others > own)[..., ::-1]
    return (before >= needed) & (after >= needed)


def _highest_until(values: Any, goes_on: Callable[[Any, Any], Any]) -> Any:
    """Of the values that follow each one, up to the first at which it does not go on.

    It skips ahead by halving strides, so a GPU takes a few steps, and not one for each sample.
    """
    xp, size = namespace(values), values.shape[-1]

    def shifted(table: Any, by: int) -> Any:
        return xp.concatenate([table[..., by:], xp.full_like(table[..., :by], -np.inf)], axis=-1)

    ended = xp.concatenate([values, xp.full_like(values[..., :1], -np.inf)], axis=-1)
    strides, lows, highs = [2**k for k in range(size.bit_length())], [ended], [ended]
    for stride in strides[:-1]:
        lows.append(xp.minimum(lows[-1], shifted(lows[-1], stride)))
        highs.append(xp.maximum(highs[-1], shifted(highs[-1], stride)))
    place = xp.broadcast_to(xp.arange(1, size + 1, dtype="int32"), values.shape)
    highest = xp.full_like(values, -np.inf)
    for stride, low, high in reversed(list(zip(strides, lows, highs, strict=True))):
        is_passed = goes_on(xp.take_along_axis(low, place, -1), values)
        passed = xp.where(is_passed, xp.take_along_axis(high, place, -1), -np.inf)
        highest, place = xp.maximum(highest, passed), xp.where(is_passed, place + stride, place)
    return highest
