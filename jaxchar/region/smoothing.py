"""The two ways to make one curve of many records, on even bins of age."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int
from scipy import special

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.history.fires import Chronology, deposited
from jaxchar.records import Record

_ORIGIN = -50.0


_OFFSET, _MOST_POWER = 0.01, 2.0
_MOST_REACH_IN_SDS = 2.0  # At the end of evenly spaced values, the line reaches 1.5.


_SUMMED_SDS = 6.0
# The original counts a record's samples that have any weight, and in doubles that ends here.
_COUNTED_SDS = 38.5
_MOST_STRETCH = 5.0
_CELLS_PER_BLOCK = 2**20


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


def rounded_up(years: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(years))
    return float(next(step * power for step in (1, 2, 5, 10) if step * power >= years * (1 - 1e-9)))


def box_cox(logs: np.ndarray, power: Any) -> np.ndarray:
    return logs * scipy.special.exprel(power * logs)


def likeliest_power(logs: Float[np.ndarray, " step"]) -> float:
    """From −2 to 2 by 0.02. The likelihood has one summit, so a coarse pass finds where to look."""
    best, centred = 0.0, logs - logs.mean()  # With a geometric mean of 1, the Jacobian drops out.
    for step in (0.2, 0.02):
        powers = np.clip(best + step * np.arange(-10, 11), -_MOST_POWER, _MOST_POWER)
        best = round(float(powers[box_cox(centred, powers[:, None]).var(axis=1).argmin()]), 2)
    return best


class ZScores:
    """One record's influx on even steps: rescaled, Box-Cox transformed and standardised."""

    usual_bin, usual_smooth, reach = 20.0, 500.0, 0.5

    def __init__(self, record: Record, base_period: Sequence[float] | None) -> None:
        self.record, top, bottom = record, record.age_top[0], record.age_bot[-1]
        step = max(float(np.median(np.diff(record.age_top))), (bottom - top) / limits.MAX_SAMPLES)
        self._edges = top + step * np.arange(np.ceil((bottom - top) / step - 1e-9) + 1)
        exact, steps = Chronology(record, is_exact=True), (1, self._edges[:-1], self._edges[1:])
        [years], [amount] = (exact.totals(values, *steps) for values in (None, deposited(record)))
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
        return box_cox(self._logs(influx), self._power)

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
        found = []
        for ages, years in zip(*chronology.samples(), strict=True):
            stretch = np.clip(years / self.record.duration, 1 / _MOST_STRETCH, _MOST_STRETCH)
            score = self._has_some * (self._score - np.log(stretch) / self._sd)
            values = np.array([np.ones(len(ages)), self._has_some, score, score**2])
            found.append(_weighted(np.maximum.accumulate(ages), values, bins, smooth / 2))
        return np.array(found)

    @staticmethod
    def curve(
        sums: Float[np.ndarray, "case sum bin"], bins: Bins, smooth: float
    ) -> Float[np.ndarray, "case bin"]:
        weight, some, score, square = sums.swapaxes(0, 1)
        has_some = some > 1e-9 * weight
        mean, square = (
            np.where(has_some, v, 0) / np.where(has_some, some, 1) for v in (score, square)
        )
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
        for total, own in zip(sums, values, strict=True):
            total += np.bincount(place.ravel(), (weight * own[block, None]).ravel(), size)
    mass = special.ndtr((ages[-1] - bins.age) / sd) - special.ndtr((ages[0] - bins.age) / sd)
    younger, older = (
        np.searchsorted(ages, bins.age + side * _COUNTED_SDS * sd) for side in (-1, 1)
    )
    return sums * mass / np.maximum(older - younger, 1)
