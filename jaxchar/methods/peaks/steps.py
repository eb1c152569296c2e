"""Samples of any length, put on even steps of time: as arrays, and then as a whole record."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxchar import limits
from jaxchar.backend import Series, floats, namespace, round_half_up, totals
from jaxchar.errors import InputError
from jaxchar.records import Record

Samples = Float[Any, " sample"]
Overlaps = tuple[Int[Any, " pair"], Int[Any, " pair"], Float[Any, " pair"]]
_LEAST_OVERLAP = 1e-6  # Of a step. Less than this is rounding.
_ROUNDING = 1e-6  # In years.
_MOST_EMPTY_FIRST_STEPS = 10
LEAST_STEPS = 5


class EvenSteps(NamedTuple):
    """A record on even steps, youngest first. A step that holds no sample is NaN throughout.

    Attributes:
        count, volume, concentration: The samples' own, each weighted by its share of the step.
        char: The concentration times the sedimentation rate, weighted likewise.
    """

    count: Series  # type: ignore[assignment]
    volume: Series
    concentration: Series
    char: Series


def interpolate_char(
    age_top: Samples,
    age_bot: Samples,
    count: Samples,
    volume: Samples,
    sedimentation: Samples,
    start: Any,
    step: Any,
    steps: int,
) -> EvenSteps:
    """Put samples on even steps. Where they cover only part of a step, its weights add to less.

    Args:
        age_top, age_bot: Each sample's two ends, youngest first. One of no years is padding.
        volume: Of each sample, in cm³.
        sedimentation: Each sample's rate, in cm a year.
        start: The top age of the first step.
        steps: How many. It is static under `jit`.
    """
    top, bot, count, volume, sedimentation, start, step = floats(
        age_top, age_bot, count, volume, sedimentation, start, step
    )
    pairs = overlaps(top, bot, start, step, steps)
    return weighted_by_overlap(pairs, count, volume, sedimentation, steps)


def weighted_by_overlap(
    pairs: Overlaps, count: Samples, volume: Samples, sedimentation: Samples, steps: int
) -> EvenSteps:
    xp, (sample, place, share) = namespace(count), pairs
    is_covered = totals(place, share, steps) > 0

    def weighted(values: Samples) -> Series:
        sums = totals(place, share * xp.where(share > 0, values[sample], 0), steps)
        return xp.where(is_covered, sums, xp.nan)

    concentration = weighted(count / xp.where(volume > 0, volume, 1))
    return EvenSteps(
        weighted(count), weighted(volume), concentration, concentration * weighted(sedimentation)
    )


def overlaps(top: Samples, bot: Samples, start: Any, step: Any, steps: int) -> Overlaps:
    """Each sample and step that meet, and the share of the step. Spare pairs have no share."""
    xp = namespace(top, bot)
    top, bot = ((age - start) / step for age in (top, bot))
    first, last = (xp.clip(xp.floor(edge), 0, steps - 1).astype(int) for edge in (top, bot))
    ends = xp.cumsum(last - first + 1)
    # Room for samples that overlap a little, as rounded ages do.
    pair = xp.arange(2 * (len(top) + steps))
    sample = xp.minimum(xp.searchsorted(ends, pair, side="right"), len(top) - 1)
    place = xp.minimum(last[sample] - (ends[sample] - 1 - pair), steps - 1)
    edge = place.astype(top.dtype)
    share = xp.minimum(bot[sample], edge + 1) - xp.maximum(top[sample], edge)
    return sample, place, xp.where((pair < ends[-1]) & (share > _LEAST_OVERLAP), share, 0)


def without_gaps(values: Series) -> Series:
    """Each NaN on the line through the nearest known values, which runs on past the ends."""
    xp = namespace(values)
    is_known, index = ~xp.isnan(values), xp.arange(len(values))
    known, before = xp.argsort(~is_known, stable=True), xp.cumsum(is_known.astype(int))
    left = xp.maximum(xp.minimum(before - 1, before[-1] - 2), 0)
    left, right = (known[k].astype(int) for k in (left, xp.minimum(left + 1, before[-1] - 1)))
    along = (index - left).astype(values.dtype) / xp.maximum(right - left, 1).astype(values.dtype)
    return xp.where(is_known, values, values[left] + along * (values[right] - values[left]))


class Stepped(NamedTuple):
    """`age` and `depth` are of each step's top. `pieces` are NaN where none were counted."""

    step: float
    age: Float[np.ndarray, " step"]
    depth: Float[np.ndarray, " step"]
    even: EvenSteps
    pieces: Float[np.ndarray, " step"]

    def at(self, ages: np.ndarray, values: Float[np.ndarray, " step"]) -> np.ndarray:
        """On straight lines between the middles of the steps that hold samples."""
        has_samples = ~np.isnan(self.even.char)
        return np.interp(ages, self.age[has_samples] + self.step / 2, values[has_samples])


def median_step(record: Record, divisions: Sequence[float] | None = None) -> float:
    """From one top age to the next, in whole years unless that would be none."""
    years = float(np.median(np.diff(stepped_rows(record, divisions)["age_top"])))
    return float(round_half_up(years) or f"{years or np.median(record.duration):.2g}")


def stepped_rows(record: Record, divisions: Sequence[float] | None = None) -> dict[str, np.ndarray]:
    """The samples wholly between the divisions, and the rows among them that were set aside.

    Those get their amounts from their neighbours, by depth. Without volumes or depths, a sample
    is taken as 1 cm³ and 1 cm, which gives CHAR in the record's own unit.
    """
    youngest, oldest = divisions or (-np.inf, np.inf)
    kept = (record.age_top >= youngest - _ROUNDING) & (record.age_bot <= oldest + _ROUNDING)
    edges = np.column_stack([record.depth_top, record.depth_bot, record.age_top, record.age_bot])
    edges = every = edges[kept]
    if record.set_aside is not None:
        above = np.searchsorted(edges[:, 2], record.set_aside[:, 2] - _ROUNDING) - 1
        is_inner = (above >= 0) & (above < len(edges) - 1)
        aside, above = record.set_aside[is_inner], above[is_inner]
        in_gap = aside[:, 2] >= edges[above, 3] - _ROUNDING
        in_gap &= aside[:, 3] <= edges[above + 1, 2] + _ROUNDING
        every = np.vstack([edges, np.unique(aside[in_gap], axis=0)])
        every = every[np.lexsort((every[:, 0], every[:, 3], every[:, 2]))]
    has_depths, has_volumes = not np.isnan(every[:, 0]).any(), not np.isnan(record.volume).any()
    place = 0 if has_depths else 2

    def filled(values: np.ndarray) -> np.ndarray:
        return np.interp(every[:, place], edges[:, place], values[kept])

    years = every[:, 3] - every[:, 2]
    thickness = np.ones(len(every))
    if has_depths and has_volumes:  # From top to top, so the last sample has no rate.
        thickness, years = (np.diff(every[:, k], append=every[-1, k]) for k in (0, 2))
    pieces = record.count if record.measure == "count" else record.pieces
    return {
        "depth_top": every[:, 0],
        "age_top": every[:, 2],
        "age_bot": every[:, 3],
        "sample": filled(np.arange(len(record))),
        "count": filled(record.count),
        "pieces": filled(np.full(len(record), np.nan) if pieces is None else pieces),
        "volume": filled(record.volume if has_volumes else np.ones(len(record))),
        "rate": np.divide(thickness, years, out=np.zeros(len(every)), where=years > 0),
    }


def on_steps(record: Record, step: float, divisions: Sequence[float] | None = None) -> Stepped:
    """The record in even steps: between the two ages in `divisions`, if they are given."""
    rows = stepped_rows(record, divisions)
    top, bottom = rows["age_top"][0], rows["age_bot"][-1]
    start = divisions[0] if divisions else top
    if (empty := np.floor((top - start) / step)) > _MOST_EMPTY_FIRST_STEPS:
        start += empty * step  # A line drawn on through so many would bend the background.
    steps = np.floor((bottom - start) / step + 1e-9) + 1
    if not LEAST_STEPS <= steps <= limits.MAX_STEPS:
        raise InputError(
            f"a step of {step:g} years gives {steps:,.0f} steps, and there must be from "
            f"{LEAST_STEPS} to the limit of {limits.MAX_STEPS:,}. Change --step."
        )

    def even(amount: str) -> EvenSteps:
        columns = rows["age_top"], rows["age_bot"], rows[amount], rows["volume"], rows["rate"]
        return interpolate_char(*columns, start, step, int(steps))

    age, amounts = np.round(start + step * np.arange(steps), 9), even("count")
    depth = np.interp(age, rows["age_top"], rows["depth_top"], np.nan, np.nan)
    pieces = amounts.count if record.measure == "count" else even("pieces").count
    return Stepped(step, age, depth, amounts, pieces)


def nearest_samples(record: Record, stepped: Stepped) -> Int[np.ndarray, " step"]:
    between = (record.midpoint[1:] + record.midpoint[:-1]) / 2
    return np.searchsorted(between, stepped.age + stepped.step / 2)


def fullest_samples(record: Record, stepped: Stepped) -> Int[np.ndarray, " step"]:
    """For each step, the sample that lifts it most; or the nearest, if it holds none."""
    steps, char = len(stepped.age), record.count / record.exposure
    pairs = overlaps(record.age_top, record.age_bot, stepped.age[0], stepped.step, steps)
    sample, place, share = (values[pairs[2] > 0] for values in pairs)
    mean = np.bincount(place, share * char[sample])[place] / np.bincount(place, share)[place]
    order = np.lexsort((share, share * (char[sample] - mean), place))
    last = order[np.diff(place[order], append=steps) > 0]
    fullest = nearest_samples(record, stepped)
    fullest[place[last]] = sample[last]
    return fullest
