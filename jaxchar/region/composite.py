"""A composite of records' influx, with no fit: its band, and how far it hangs on any one record.

Each kind of composite is a function of sums over the records. So a resample is a weighted sum,
and leaving a record out is a subtraction.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float, Int
from scipy import special

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.history.fires import Chronology, by_bin, deposited, time_span
from jaxchar.options import LEAST_RECORDS_FOR_BAND, USUAL_RESAMPLES, SynthesisOptions
from jaxchar.records import Record
from jaxchar.region.lakes import band, resampled

_AGE_DRAWS = 50
_ORIGIN = -50.0  # One bin is centred on this age.
_MOST_USUAL_BINS, _SAMPLES_IN_SMOOTHER, _BINS_IN_SMOOTHER = 4000, 4, 3
_OFFSET, _MOST_POWER = 0.01, 2.0
_MOST_REACH_IN_SDS = 2.0  # At the end of evenly spaced values, the line reaches 1.5.
_SUMMED_SDS = 6.0
# The original counts a record's samples that have any weight, and in doubles that ends here.
_COUNTED_SDS = 38.5
_MOST_STRETCH = 5.0
_CELLS_PER_BLOCK, _ROWS_PER_BLOCK = 2**20, 128


class Bins(NamedTuple):
    width: float
    age: Float[np.ndarray, " bin"]

    @property
    def edges(self) -> Float[np.ndarray, " edge"]:
        return np.r_[self.age, self.age[-1] + self.width] - self.width / 2

    def holding(self, ages: np.ndarray) -> Int[np.ndarray, "*shape"]:
        """Each age's bin, which may lie beyond either end."""
        return np.floor((ages - self.age[0]) / self.width + 0.5).astype(int)


def bins_over(youngest: float, oldest: float, width: float) -> Bins:
    first, last = (np.floor((age - _ORIGIN) / width + 0.5) for age in (youngest, oldest))
    if last - first >= limits.MAX_BINS:
        raise InputError(
            f"Bins of {width:g} years from {youngest:,.0f} to {oldest:,.0f} cal yr BP are more "
            f"than the limit of {limits.MAX_BINS:,}. Widen --bin, or give --age-range."
        )
    return Bins(width, np.round(_ORIGIN + width * np.arange(first, last + 1), 9))


def _rounded_up(years: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(years))
    return float(next(step * power for step in (1, 2, 5, 10) if step * power >= years * (1 - 1e-9)))


def _box_cox(logs: np.ndarray, power: Any) -> np.ndarray:
    return logs * special.exprel(power * logs)


def likeliest_power(logs: Float[np.ndarray, " step"]) -> float:
    """From −2 to 2 by 0.02. The likelihood has one summit, so a coarse pass finds where to look."""
    best, centred = 0.0, logs - logs.mean()  # With a geometric mean of 1, the Jacobian drops out.
    for step in (0.2, 0.02):
        powers = np.clip(best + step * np.arange(-10, 11), -_MOST_POWER, _MOST_POWER)
        best = round(float(powers[_box_cox(centred, powers[:, None]).var(axis=1).argmin()]), 2)
    return best


class ZScores:
    """One record's influx on even steps: rescaled, Box-Cox transformed and standardised."""

    usual_bin, usual_smooth, reach = 20.0, 500.0, 0.5

    def __init__(self, record: Record, base_period: Sequence[float] | None) -> None:
        self.record, top, bottom = record, record.age_top[0], record.age_bot[-1]
        step = max(float(np.median(np.diff(record.age_top))), (bottom - top) / limits.MAX_SAMPLES)
        self._edges = top + step * np.arange(np.ceil((bottom - top) / step - 1e-9) + 1)
        years, amount = (
            by_bin(record, values, self._edges) for values in (None, deposited(record))
        )
        self._has_samples = years > 1e-6 * step
        self._influx = amount[self._has_samples] / years[self._has_samples]
        if np.ptp(self._influx) <= 1e-6 * self._influx.max():
            raise InputError("its influx does not vary.")
        self._power = likeliest_power(self._logs(self._influx))
        whole, ages = self._transformed(self._influx), self._edges[:-1][self._has_samples]
        youngest, oldest = base_period or (-np.inf, np.inf)
        base = whole[(ages >= youngest) & (ages <= oldest)]
        # A few values that happen to be alike would give the rest absurd scores.
        has_base = len(base) >= 2 and base.std(ddof=1) * np.sqrt(len(base)) > whole.std()
        base = base if has_base else whole
        self._mean, self._sd = base.mean(), base.std(ddof=1)
        self.about = {"power": self._power, "in_base_period": bool(has_base and base_period)}

    def _logs(self, influx: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(influx - self._influx.min(), 0) / np.ptp(self._influx) + _OFFSET)

    def _transformed(self, influx: np.ndarray) -> np.ndarray:
        return _box_cox(self._logs(influx), self._power)

    def sums(
        self, chronology: Chronology, bins: Bins, smooth: float
    ) -> Float[np.ndarray, "age_draw sum bin"]:
        """Whether each bin has a value, and its mean score."""
        edges = chronology.moved(self._edges)
        stretch = (np.diff(edges) / np.diff(self._edges))[:, self._has_samples]
        influx = self._influx / np.clip(stretch, 1 / _MOST_STRETCH, _MOST_STRETCH)
        score = (self._transformed(influx) - self._mean) / self._sd
        place, size = bins.holding(edges[:, :-1][:, self._has_samples]), len(bins.age)
        is_inside = (place >= 0) & (place < size)
        cell = (place + size * np.arange(len(edges))[:, None])[is_inside]
        number, total = (
            np.bincount(cell, values, size * len(edges)).reshape(-1, size)
            for values in (None, score[is_inside])
        )
        return np.stack([number > 0, total / np.maximum(number, 1)], axis=1)

    @staticmethod
    def curve(
        sums: Float[np.ndarray, "case sum bin"], bins: Bins, smooth: float
    ) -> Float[np.ndarray, "case bin"]:
        """A local line with tricube weights, through every record's bins."""
        half = min(int(smooth / 2 / bins.width), len(bins.age))
        apart = np.arange(-half, half + 1) * bins.width / (smooth / 2)
        weight = np.maximum(1 - np.abs(apart) ** 3, 0) ** 3

        def near(values: np.ndarray, power: int) -> np.ndarray:
            return scipy.ndimage.correlate1d(values, weight * apart**power, mode="constant")

        number, score = sums[:, 0], sums[:, 1]
        total = near(number, 0)
        total[total < 1e-9] = np.nan
        middle, mean = near(number, 1) / total, near(score, 0) / total
        variance = np.maximum(near(number, 2) / total - middle**2, 1e-9)
        slope = (near(score, 1) / total - middle * mean) / variance
        # Through a few close values at one side, the line would run on to an absurd one.
        reach = _MOST_REACH_IN_SDS * np.sqrt(variance)
        return mean - slope * np.clip(middle, -reach, reach)


class Lognormal:
    """One record's log influx, standardised, with its zeros apart."""

    usual_bin, usual_smooth, reach = 10.0, 100.0, 1.0

    def __init__(self, record: Record, base_period: Sequence[float] | None) -> None:
        self.record, self._has_some = record, record.count > 0
        logs = np.log(np.where(self._has_some, deposited(record) / record.duration, 1))
        if np.ptp(logs[self._has_some]) <= 1e-6:
            raise InputError("its influx does not vary, but for any zeros.")
        self._sd = logs[self._has_some].std(ddof=1)
        self._score = (logs - logs[self._has_some].mean()) / self._sd
        self.about: dict[str, Any] = {"share_of_zeros": 1 - self._has_some.mean()}

    def sums(
        self, chronology: Chronology, bins: Bins, smooth: float
    ) -> Float[np.ndarray, "age_draw sum bin"]:
        """Weighted: of all samples, of those with charcoal, of their scores and of the squares."""
        sums = []
        for ages, years in zip(*chronology.samples(), strict=True):
            stretch = np.clip(years / self.record.duration, 1 / _MOST_STRETCH, _MOST_STRETCH)
            score = self._has_some * (self._score - np.log(stretch) / self._sd)
            values = np.array([np.ones(len(ages)), self._has_some, score, score**2])
            sums.append(_weighted(np.maximum.accumulate(ages), values, bins, smooth / 2))
        return np.array(sums)

    @staticmethod
    def curve(
        sums: Float[np.ndarray, "case sum bin"], bins: Bins, smooth: float
    ) -> Float[np.ndarray, "case bin"]:
        weight, some, score, square = sums.swapaxes(0, 1)
        has_some = some > 1e-9 * weight
        mean, square = np.where(has_some, [score, square], 0) / np.where(has_some, some, 1)
        share = np.maximum(some, 0) / np.where(weight > 1e-12, weight, np.nan)
        return share * np.exp(mean + np.maximum(square - mean**2, 0) / 2)


def _weighted(
    ages: Float[np.ndarray, " sample"],
    values: Float[np.ndarray, "sum sample"],
    bins: Bins,
    sd: float,
) -> Float[np.ndarray, "sum bin"]:
    size = len(bins.age)
    width = min(2 * int(_SUMMED_SDS * sd / bins.width + 1) + 1, size)
    first, sums = np.clip(bins.holding(ages) - width // 2, 0, size - width), np.zeros((4, size))
    for block in np.array_split(np.arange(len(ages)), len(ages) * width // _CELLS_PER_BLOCK + 1):
        place = first[block, None] + np.arange(width)
        weight = np.exp(-0.5 * np.square((bins.age[place] - ages[block, None]) / sd))
        for total, row in zip(sums, values, strict=True):
            total += np.bincount(place.ravel(), (weight * row[block, None]).ravel(), size)
    mass = special.ndtr((ages[-1] - bins.age) / sd) - special.ndtr((ages[0] - bins.age) / sd)
    younger, older = (
        np.searchsorted(ages, bins.age + side * _COUNTED_SDS * sd) for side in (-1, 1)
    )
    return sums * mass / np.maximum(older - younger, 1)


Standardised = ZScores | Lognormal
KINDS: dict[str, type[Standardised]] = {"zscore": ZScores, "lognormal": Lognormal}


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
        parts = [KINDS[self.kind].curve(block[:, 1:], self.bins, self.smooth) for block in blocks]
        return np.where((sums[:, 0] > 0.5) & self.shown, np.concatenate(parts), np.nan)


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
    top, bottom = time_span(records)
    span = min(bottom, oldest) - max(top, youngest)
    width = options.bin or max(kind.usual_bin, _rounded_up(span / _MOST_USUAL_BINS))
    spacing = _SAMPLES_IN_SMOOTHER * float(np.median([record.resolution for record in records]))
    usual = max(kind.usual_smooth, _rounded_up(spacing), _BINS_IN_SMOOTHER * width)
    smooth = options.smooth or usual
    if options.bin is None and smooth < _BINS_IN_SMOOTHER * width:
        width = max(_rounded_up(smooth / 10), _rounded_up(span / _MOST_USUAL_BINS))
    bins = bins_over(max(top, youngest - smooth), min(bottom, oldest + smooth), width)
    if len(bins.age) * resamples > limits.MAX_RESAMPLED_BINS:
        raise InputError(
            f"{resamples:,} resamples of {len(bins.age):,} bins are more than the limit of "
            f"{limits.MAX_RESAMPLED_BINS:,} in all. Widen --bin, or lower --resamples."
        )
    shown = (bins.age >= youngest) & (bins.age <= oldest)
    base = options.base_period if kind is ZScores else None
    least_records = options.min_records or LEAST_RECORDS_FOR_BAND
    return Plan(name, bins, shown, smooth, base, resamples, least_records)


def chronology_of(record: Record) -> Chronology:
    return Chronology(record, with_bounds=True, most_draws=_AGE_DRAWS)


def _is_recording(record: Record, plan: Plan) -> Bool[np.ndarray, " bin"]:
    """Its span has a quarter of the bin, and it has a sample within the smoother's reach."""
    age, width = plan.bins.age, plan.bins.width
    is_spanned = (age >= record.age_top[0] - width / 4) & (age <= record.age_bot[-1] + width / 4)
    reach = max(KINDS[plan.kind].reach * plan.smooth, width / 2)
    younger, older = (np.searchsorted(record.midpoint, age + side * reach) for side in (-1, 1))
    return is_spanned & (older > younger)


def _sums(
    lake: Standardised, chronology: Chronology, plan: Plan
) -> Float[np.ndarray, "age_draw sum bin"]:
    sums = lake.sums(chronology, plan.bins, plan.smooth)
    recording = np.broadcast_to(_is_recording(lake.record, plan), (len(sums), 1, sums.shape[2]))
    return np.concatenate([recording, sums], axis=1)


def composite(rng: np.random.Generator, records: Sequence[Standardised], plan: Plan) -> Composite:
    """The curve is at the best ages. Each resample takes a draw of each record's ages."""
    best: list[tuple[slice, np.ndarray]] = []  # Each cut to its span, so that memory stays small.

    def weighted() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        drawn = resampled(rng, len(records), plan.resamples)
        for lake, times in zip(records, drawn, strict=True):
            [at_best] = sums = _sums(lake, Chronology(lake.record, is_exact=True), plan)
            used = np.flatnonzero(np.abs(at_best).max(axis=0) > 0)
            span = slice(used.min(initial=at_best.shape[1]), used.max(initial=-1) + 1)
            best.append((span, at_best[:, span].copy()))
            dated = chronology_of(lake.record)
            if dated.age_draws > 1:
                sums = _sums(lake, dated, plan)
            age_draw = rng.integers(len(sums), size=plan.resamples)
            yield from ((times * (age_draw == k), values) for k, values in enumerate(sums))

    added = _added(weighted())
    total = np.zeros(added.shape[1:])
    for span, at_best in best:
        total[:, span] += at_best
    [curve], resamples, number = plan.curves(total[None]), plan.curves(added), total[0]
    number, is_given = np.rint(number).astype(int), np.isfinite(curve)
    lower, upper = band(curve, resamples, number, plan.min_records)
    table = pd.DataFrame(
        {"age": plan.bins.age, "records": number, "charcoal": curve, "lower": lower, "upper": upper}
    )
    names = np.array([lake.record.name for lake in records], object)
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
