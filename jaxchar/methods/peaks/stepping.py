"""A record on even steps of time, and the way back from a step to its samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxchar import limits
from jaxchar.backend import round_half_up
from jaxchar.errors import InputError
from jaxchar.history.fires import sample_exposure
from jaxchar.methods.peaks.steps import EvenSteps, interpolate_char, overlaps
from jaxchar.records import Record

_ROUNDING = 1e-6  # In years.
_MOST_EMPTY_FIRST_STEPS = 10
LEAST_STEPS = 5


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


def _is_within(record: Record, divisions: Sequence[float] | None) -> np.ndarray:
    youngest, oldest = divisions or (-np.inf, np.inf)
    return (record.age_top >= youngest - _ROUNDING) & (record.age_bot <= oldest + _ROUNDING)


def median_step(record: Record, divisions: Sequence[float] | None = None) -> float:
    """From one top age to the next, in whole years unless that would be none."""
    years = float(np.median(np.diff(stepped_rows(record, divisions)["age_top"])))
    return float(round_half_up(years) or f"{years or np.median(record.duration):.2g}")


def stepped_rows(record: Record, divisions: Sequence[float] | None = None) -> dict[str, np.ndarray]:
    """The samples wholly between the divisions, and the rows among them that were set aside.

    Those get their amounts from their neighbours, by depth. Without volumes or depths, a sample
    is taken as 1 cm³ and 1 cm, which gives CHAR in the record's own unit.
    """
    kept, has_volumes = _is_within(record, divisions), not np.isnan(record.volume).any()
    edges = np.column_stack([record.depth_top, record.depth_bot, record.age_top, record.age_bot])
    edges = every = edges[kept]
    if record.set_aside is not None:
        above = np.searchsorted(edges[:, 2], record.set_aside[:, 2] - _ROUNDING) - 1
        aside, above = (
            a[(above >= 0) & (above < len(edges) - 1)] for a in (record.set_aside, above)
        )
        in_gap = aside[:, 2] >= edges[above, 3] - _ROUNDING
        in_gap &= aside[:, 3] <= edges[above + 1, 2] + _ROUNDING
        every = np.vstack([edges, np.unique(aside[in_gap], axis=0)])
        every = every[np.lexsort((every[:, 0], every[:, 3], every[:, 2]))]
    has_depths = not np.isnan(every[:, 0]).any()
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
    steps, char = len(stepped.age), record.count / sample_exposure(record)[0]
    sample, place, share = overlaps(
        record.age_top, record.age_bot, stepped.age[0], stepped.step, steps
    )
    sample, place, share = (values[share > 0] for values in (sample, place, share))
    mean = np.bincount(place, share * char[sample])[place] / np.bincount(place, share)[place]
    order = np.lexsort((share, share * (char[sample] - mean), place))
    last = order[np.diff(place[order], append=steps) > 0]
    fullest = nearest_samples(record, stepped)
    fullest[place[last]] = sample[last]
    return fullest
