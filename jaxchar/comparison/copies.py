"""A record as another lab might have made it: half counted, sliced twice as thick, or cut short."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxchar.errors import InputError
from jaxchar.records import Record

HALF_COUNTED, TWICE_AS_THICK, CUT_SHORT = KINDS = ("half_counted", "twice_as_thick", "cut_short")
SHARE_LEFT, _CLEAR_OF_CUT = 0.6, 0.05  # Of the span.
_TOUCHING = 0.1  # Of the years between samples.
_MOST_PIECES = 1e9


class Copy(NamedTuple):
    """It is asked only about episodes from `youngest` to `oldest`."""

    kind: str
    record: Record
    youngest: float = -np.inf
    oldest: float = np.inf


def copies(rng: np.random.Generator, record: Record, piece_size: float | None) -> list[Copy]:
    """Two of each kind, where the record allows. `piece_size` serves where none were counted."""
    every = [*_halves(rng, record, piece_size), *_thicker(record), *_shorter(record)]
    return [copy for copy in every if copy.record.count.any()]


def _halves(rng: np.random.Generator, record: Record, piece_size: float | None) -> Iterator[Copy]:
    """Each piece goes to one of the two."""
    pieces = record.count if record.measure == "count" else record.pieces
    if pieces is None and piece_size is None:
        return
    if pieces is None:
        pieces = np.ceil(np.minimum(record.count / piece_size, _MOST_PIECES))
    first = rng.binomial(pieces.astype(int), 0.5).astype(float)
    for own in (first, pieces - first):
        amount = own if record.measure == "count" else record.count * own / np.maximum(pieces, 1)
        counted = None if record.pieces is None else own
        half = dataclasses.replace(record, count=amount, volume=record.volume / 2, pieces=counted)
        yield Copy(HALF_COUNTED, half)


def _thicker(record: Record) -> Iterator[Copy]:
    """Paired from the first sample, and from the second. No pair spans a gap."""
    touches = record.age_top[1:] - record.age_bot[:-1] <= _TOUCHING * record.resolution
    for phase in (0, 1) if touches.mean() > 0.5 else ():
        first = np.flatnonzero(np.r_[True, ~touches | (np.arange(len(touches)) % 2 != phase)])
        last = np.r_[first[1:], len(record)] - 1
        merged = dataclasses.replace(
            record,
            depth_top=record.depth_top[first],
            depth_bot=record.depth_bot[last],
            age_top=record.age_top[first],
            age_bot=record.age_bot[last],
            volume=np.add.reduceat(record.volume, first),
            count=np.add.reduceat(record.count, first),
            pieces=None if record.pieces is None else np.add.reduceat(record.pieces, first),
        )
        yield Copy(TWICE_AS_THICK, merged)


def _shorter(record: Record) -> Iterator[Copy]:
    top, bottom = record.midpoint[[0, -1]]
    left, clear = SHARE_LEFT * (bottom - top), _CLEAR_OF_CUT * (bottom - top)
    with contextlib.suppress(InputError):  # Too few samples would be left.
        yield Copy(CUT_SHORT, record.between(top, top + left), oldest=top + left - clear)
    with contextlib.suppress(InputError):
        yield Copy(CUT_SHORT, record.between(bottom - left, bottom), bottom - left + clear)
