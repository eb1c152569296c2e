"""The composite of Kelly et al. (2013), as Hoecker et al. (2020) compute it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxchar.errors import InputError
from jaxchar.history.fires import Chronology, deposited
from jaxchar.records import Record
from jaxchar.region.bins import Bins

_SUMMED_SDS = 6.0
# The original counts a record's samples that have any weight, and in doubles that ends here.
_COUNTED_SDS = 38.5
_MOST_STRETCH = 5.0
_CELLS_PER_BLOCK = 2**20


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
