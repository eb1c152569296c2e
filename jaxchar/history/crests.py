"""A listed episode as a whole peak of CHAR: its crest, its samples, and their charcoal."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxchar.backend import namespace
from jaxchar.history.draws import bounded, bounds
from jaxchar.history.fires import Fires, History, fire_table, sample_at
from jaxchar.records import Record
from jaxchar.records.record import lone_extremes, tamed

_CLIMBS = 6  # Each doubles the reach.
_RISE_OF_ANOTHER_PEAK = 2.0

Places = Int[np.ndarray, " episode"]


def summits(char: Float[Any, " sample"], section: Int[np.ndarray, " sample"]) -> Any:
    """The crest that is reached by going uphill from each sample, in NumPy or JAX."""
    xp, is_joined = namespace(char), np.diff(section) == 0
    younger = xp.where(np.r_[False, is_joined], xp.roll(char, 1), -1)
    older = xp.where(np.r_[is_joined, False], xp.roll(char, -1), -1)
    uphill = xp.where(xp.maximum(younger, older) > char, xp.where(younger >= older, -1, 1), 0)
    summit = xp.arange(len(char)) + uphill
    for _ in range(_CLIMBS):
        summit = summit[summit]
    return summit


def char_of(record: Record) -> Float[np.ndarray, " sample"]:
    """As counted, but with a stand-in for an absurd volume."""
    return record.count / tamed(record).exposure


def greatest(record: Record, youngest: Places, oldest: Places) -> Places:
    """The sample of greatest CHAR in each stretch."""
    char = char_of(record)
    ends = zip(youngest, oldest + 1, strict=True)
    return np.array([first + char[first:end].argmax() for first, end in ends], int)


def crests(record: Record, youngest: Places, oldest: Places) -> Places:
    """Of the peak that each stretch lies on."""
    return summits(char_of(record), record.section)[greatest(record, youngest, oldest)]


def with_lone_extreme(history: History) -> History:
    """Our methods fit a stand-in for it. It is a fire all the same, unless it is a slip."""
    record, fires, listed = history.chronology.record, history.fires, history.listed
    if history.magnitude is not None or not len(lone := lone_extremes(record)):
        return history
    summit = summits(char_of(record), record.section)
    others = np.array(fires.only(summit[fires.sample] != lone)[1:])
    every = np.hstack([others, [np.arange(fires.draws), *np.tile(lone, (3, fires.draws))]])
    history = history._replace(fires=Fires(fires.draws, *every[:, np.lexsort(every[1::-1])]))
    if listed is None or lone in crests(record, *held_samples(record, listed)):
        return history
    # A seed of its own leaves every other episode's bounds as they were.
    row = fire_table(np.random.default_rng(0), history, np.ones(len(record)))
    row = row[row["age"] == record.midpoint[lone].item()]
    return history._replace(listed=pd.concat([listed, row], ignore_index=True))


def and_lone_extreme(
    record: Record, ages: Float[np.ndarray, " fire"]
) -> Float[np.ndarray, " fire"]:
    """The same, for a bare list of crests."""
    return np.union1d(ages, record.midpoint[lone_extremes(record)])


def held_samples(record: Record, fires: pd.DataFrame) -> tuple[Places, Places]:
    """The youngest and the oldest sample of each listed episode."""
    youngest = np.searchsorted(record.midpoint, fires["age_top"].to_numpy(float))
    return youngest, np.searchsorted(record.midpoint, fires["age_bot"].to_numpy(float)) - 1


def _flank(char: np.ndarray, is_open: np.ndarray) -> int:
    """How many of the samples that follow a crest are its own, up to the trough before another."""
    lowest = 0
    for place in range(1, len(char)):
        if not is_open[place]:
            return place - 1
        if char[place] > min(char[0], _RISE_OF_ANOTHER_PEAK * char[lowest]):
            return lowest
        if char[place] < char[lowest]:
            lowest = place
    return len(char) - 1


def _extents(
    record: Record, crest: Places, background: Float[np.ndarray, " sample"]
) -> tuple[Places, Places]:
    """The samples about each crest that stand above the background. No two peaks share one."""
    char, section = char_of(record), record.section
    troughs = [a + 1 + char[a + 1 : b + 1].argmin() for a, b in itertools.pairwise(crest)]
    ends = np.array([0, *troughs, len(char)], int)
    youngest, oldest = crest.copy(), crest.copy()
    for n, at in enumerate(crest):
        for end, way, last in ((youngest, -1, ends[n] - 1), (oldest, 1, ends[n + 1])):
            side = np.arange(at, last, way)
            is_open = (char[side] > background[side]) & (section[side] == section[at])
            end[n] += way * _flank(char[side], is_open)
    return youngest, oldest


def _dated(record: Record, fires: pd.DataFrame, sample: Places) -> pd.DataFrame:
    age, shift = record.midpoint[sample], record.midpoint[sample] - fires["age"].to_numpy(float)
    return fires.assign(
        age=age,
        age_lower=fires["age_lower"] + np.minimum(shift, 0),
        age_upper=fires["age_upper"] + np.maximum(shift, 0),
    )


def dated_within_marks(record: Record, fires: pd.DataFrame) -> pd.DataFrame:
    """For a method that marks all of each peak's samples itself."""
    return _dated(record, fires, greatest(record, *held_samples(record, fires)))


def as_whole_peaks(
    rng: np.random.Generator,
    record: Record,
    fires: pd.DataFrame,
    background: Float[np.ndarray, "draw sample"],
    piece_size: float,
) -> pd.DataFrame:
    """Each is dated at its crest, and measured over its peak. Of two on one peak, one is kept.

    `background` is in the unit of CHAR. The magnitude's bounds allow for it, and for the counting.
    """
    fires = _dated(record, fires, crests(record, *held_samples(record, fires)))
    fires = fires.sort_values(["age", "probability"]).drop_duplicates("age", keep="last")
    crest = sample_at(record, fires["age"].to_numpy(float))
    extents = _extents(record, crest, background.mean(axis=0))
    char = char_of(record)
    excess = over_peaks(np.maximum(char - background, 0) * record.duration, *extents)
    variance = over_peaks(char * record.duration**2 * piece_size / tamed(record).exposure, *extents)
    drawn = np.maximum(excess + np.sqrt(variance) * rng.normal(size=excess.shape), 0)
    return fires.reset_index(drop=True).assign(
        age_top=record.age_top[extents[0]],
        age_bot=record.age_bot[extents[1]],
        **bounded("magnitude", (excess.mean(axis=0), *bounds(drawn))),
    )


def over_peaks(
    values: Float[np.ndarray, "*draw sample"], youngest: Places, oldest: Places
) -> Float[np.ndarray, "*draw episode"]:
    """The sum over each one's samples."""
    total = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1, dtype=float)
    return total[..., oldest + 1] - total[..., youngest]
