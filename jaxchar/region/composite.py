"""A composite of records' influx, with no fit: its band, and how far it hangs on any one record.

Each kind of composite is a function of sums over the records. So a resample is a weighted sum,
and leaving a record out is a subtraction.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.history.fires import Chronology
from jaxchar.options import LEAST_RECORDS_FOR_BAND, USUAL_RESAMPLES, SynthesisOptions
from jaxchar.records import Record
from jaxchar.region import lakes
from jaxchar.region.smoothing import Bins, Lognormal, ZScores, bins_over, rounded_up

KINDS: dict[str, type[ZScores] | type[Lognormal]] = {"zscore": ZScores, "lognormal": Lognormal}
AGE_DRAWS = 50
_MOST_USUAL_BINS, _SAMPLES_IN_SMOOTHER, _BINS_IN_SMOOTHER = 4000, 4, 3
_ROWS_PER_BLOCK = 128

Standardised = ZScores | Lognormal


class Plan(NamedTuple):
    """The options, with every default settled. Only the bins that are `shown` are given."""

    kind: str
    bins: Bins
    shown: Bool[np.ndarray, " bin"]
    smooth: float
    base_period: Sequence[float] | None
    resamples: int
    min_records: int

    def describe(self) -> dict[str, Any]:
        return {
            "composite": self.kind,
            "bin": self.bins.width,
            "smooth": self.smooth,
            "base_period": self.base_period and list(self.base_period),
            "resamples": self.resamples,
            "min_records": self.min_records,
        }

    def curves(self, sums: Float[np.ndarray, "case sum bin"]) -> Float[np.ndarray, "case bin"]:
        """The first sum is the number of records there, and the rest are the kind's own."""
        blocks = np.array_split(sums, len(sums) // _ROWS_PER_BLOCK + 1)
        found = [KINDS[self.kind].curve(block[:, 1:], self.bins, self.smooth) for block in blocks]
        return np.where((sums[:, 0] > 0.5) & self.shown, np.concatenate(found), np.nan)


class Composite(NamedTuple):
    """`resamples` are at the ages of `table`. `shifts` has a row for each record."""

    table: pd.DataFrame
    resamples: Float[np.ndarray, "resample age"]
    influence: pd.DataFrame
    shifts: pd.DataFrame


def plan(
    records: Sequence[Record], options: SynthesisOptions, age_range: Sequence[float] | None
) -> Plan:
    name, resamples = options.composite or "zscore", options.resamples or USUAL_RESAMPLES
    kind, (youngest, oldest) = KINDS[name], age_range or (-np.inf, np.inf)
    top, bottom = min(r.age_top[0] for r in records), max(r.age_bot[-1] for r in records)
    span = min(bottom, oldest) - max(top, youngest)
    width = options.bin or max(kind.usual_bin, rounded_up(span / _MOST_USUAL_BINS))
    spacing = _SAMPLES_IN_SMOOTHER * float(np.median([record.resolution for record in records]))
    smooth = options.smooth or max(
        kind.usual_smooth, rounded_up(spacing), _BINS_IN_SMOOTHER * width
    )
    if options.bin is None and smooth < _BINS_IN_SMOOTHER * width:
        width = max(rounded_up(smooth / 10), rounded_up(span / _MOST_USUAL_BINS))
    bins = bins_over(max(top, youngest - smooth), min(bottom, oldest + smooth), width)
    if len(bins.age) * resamples > limits.MAX_RESAMPLED_BINS:
        raise InputError(
            f"{resamples:,} resamples of {len(bins.age):,} bins are more than the limit of "
            f"{limits.MAX_RESAMPLED_BINS:,} in all. Widen --bin, or lower --resamples."
        )
    shown = (bins.age >= youngest) & (bins.age <= oldest)
    base = options.base_period if kind is ZScores else None
    return Plan(
        name, bins, shown, smooth, base, resamples, options.min_records or LEAST_RECORDS_FOR_BAND
    )


def chronology_of(record: Record) -> Chronology:
    return Chronology(record, with_bounds=True, most_draws=AGE_DRAWS)


def _is_recording(record: Record, plan: Plan) -> Bool[np.ndarray, " bin"]:
    """Its span has a quarter of the bin, and it has a sample within the smoother's reach."""
    age, width = plan.bins.age, plan.bins.width
    is_spanned = (age >= record.age_top[0] - width / 4) & (age <= record.age_bot[-1] + width / 4)
    reach = max(KINDS[plan.kind].reach * plan.smooth, width / 2)
    younger, older = (np.searchsorted(record.midpoint, age + side * reach) for side in (-1, 1))
    return is_spanned & (older > younger)


def _sums(
    one: Standardised, chronology: Chronology, plan: Plan
) -> Float[np.ndarray, "age_draw sum bin"]:
    own = one.sums(chronology, plan.bins, plan.smooth)
    recording = np.broadcast_to(_is_recording(one.record, plan), (len(own), 1, own.shape[2]))
    return np.concatenate([recording, own], axis=1)


def composite(rng: np.random.Generator, records: Sequence[Standardised], plan: Plan) -> Composite:
    """The curve is at the best ages. Each resample takes a draw of each record's ages."""
    best: list[tuple[slice, np.ndarray]] = []  # Each cut to its span, so that memory stays small.

    def weighted() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        drawn = lakes.resampled(rng, len(records), plan.resamples)
        for one, times in zip(records, drawn, strict=True):
            [own] = sums = _sums(one, Chronology(one.record, is_exact=True), plan)
            used = np.flatnonzero(np.abs(own).max(axis=0) > 0)
            span = slice(used.min(initial=own.shape[1]), used.max(initial=-1) + 1)
            best.append((span, own[:, span].copy()))
            dated = chronology_of(one.record)
            if dated.age_draws > 1:
                sums = _sums(one, dated, plan)
            age_draw = rng.integers(len(sums), size=plan.resamples)
            yield from ((times * (age_draw == k), values) for k, values in enumerate(sums))

    resampled = _added(weighted())
    total = np.zeros(resampled.shape[1:])
    for span, own in best:
        total[:, span] += own
    [curve], resamples, number = plan.curves(total[None]), plan.curves(resampled), total[0]
    number, is_given = np.rint(number).astype(int), np.isfinite(curve)
    lower, upper = lakes.band(curve, resamples, number, plan.min_records)
    table = pd.DataFrame(
        {"age": plan.bins.age, "records": number, "charcoal": curve, "lower": lower, "upper": upper}
    )
    names = np.array([one.record.name for one in records], object)
    influence, shifts = _without_each(names, best, total, curve, plan)
    table, influence = (frame[is_given].reset_index(drop=True) for frame in (table, influence))
    return Composite(table, resamples[:, is_given], influence, shifts)


def _added(terms: Iterator[tuple[np.ndarray, np.ndarray]]) -> Float[np.ndarray, "resample sum bin"]:
    """The sum of each one's weights times its values, a block at a time."""
    total: Any = 0
    while block := list(itertools.islice(terms, _ROWS_PER_BLOCK)):
        weights, values = map(np.array, zip(*block, strict=True))
        total += np.tensordot(weights, values, (0, 0))
    return total


def _without_each(
    names: np.ndarray,
    best: Sequence[tuple[slice, np.ndarray]],
    total: Float[np.ndarray, "sum bin"],
    curve: Float[np.ndarray, " bin"],
    plan: Plan,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By age, the range of the curves that lack one record; and by record, its greatest shift."""
    least, most = curve.copy(), curve.copy()
    greatest, mover, shifts = np.zeros(len(curve)), np.full(len(curve), "", object), []
    has_band = total[0] > plan.min_records - 0.5
    for block in np.array_split(np.arange(len(names)), len(names) // _ROWS_PER_BLOCK + 1):
        rest = np.repeat(total[None], len(block), axis=0)
        for sums, number in zip(rest, block, strict=True):
            sums[:, best[number][0]] -= best[number][1]
        for name, without in zip(names[block], plan.curves(rest), strict=True):
            least, most = np.fmin(least, without), np.fmax(most, without)
            shift = np.nan_to_num(without - curve)
            mover[np.abs(shift) > greatest] = name
            greatest = np.maximum(greatest, np.abs(shift))
            at = np.argmax(np.abs(shift) * has_band)
            shifts.append((shift[at], plan.bins.age[at]) if has_band[at] else (np.nan, np.nan))
    blank = np.where(total[0] > 1.5, 0.0, np.nan)
    by_age = {"age": plan.bins.age, "least": least + blank, "most": most + blank, "record": mover}
    return pd.DataFrame(by_age), pd.DataFrame(shifts, columns=["shift_without", "shift_age"])
