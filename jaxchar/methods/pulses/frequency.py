"""The FRI through time, by zone and about each change, from one set of draws so that they agree."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.methods.pulses import LIKELY_CHANGE, regimes
from jaxchar.methods.pulses.regimes import Binned, Paths, RegimeLaws

CHANGE_COLUMNS = (
    *("age", "age_lower", "age_upper", "probability", "fri_older", "fri_younger"),
    *("ratio", "ratio_lower", "ratio_upper"),
)
USUAL_WINDOW = 300.0
DIFFERENT_FACTOR = 1.5
_POINTS = 150
_LEAST_PROBABILITY = 0.2
_REACH_YEARS, _REACH_FIRES = (1000.0, 2000.0), 8
_TRIAL_FACTORS = np.array([1.5, 2, 2.5, 3, 4, 5])


class History(NamedTuple):
    """Draws of the fire frequency. Each has its own mean FRI over all the years observed.

    `ages` are the bins' edges under each draw of the age model, taken in rotation.
    """

    bins: Binned
    paths: Paths
    mean_fri: Float[np.ndarray, " draw"]
    ages: Float[np.ndarray, "age_draw edge"]

    def totals(self) -> tuple[Float[np.ndarray, "draw edge"], Float[np.ndarray, "draw edge"]]:
        """The years observed, and the fires to be expected, from the top down to each edge."""
        stretch = np.resize(np.diff(self.ages) / self.bins.width, self.paths.level.shape)
        years, fires = (
            np.cumsum(np.pad(self.bins.years * values, ((0, 0), (1, 0))), axis=1)
            for values in (stretch, np.exp(self.paths.level))
        )
        return years, fires * years[:, -1:] / (fires[:, -1:] * self.mean_fri[:, None])

    def between(
        self, starts: np.ndarray, ends: np.ndarray
    ) -> tuple[Float[np.ndarray, "draw window"], Float[np.ndarray, "draw window"]]:
        """The years observed in each window, and its FRI."""
        edges = np.arange(self.ages.shape[1])
        place = np.array([np.interp(np.r_[starts, ends], row, edges) for row in self.ages])
        place = np.resize(place, (len(self.mean_fri), place.shape[1]))
        years, fires = (np.subtract(*np.hsplit(_at(t, place), 2)[::-1]) for t in self.totals())
        return years, np.divide(years, fires, out=years * np.nan, where=fires > 0)


def _at(totals: Float[np.ndarray, "draw edge"], place: Float[np.ndarray, "draw n"]) -> np.ndarray:
    below = np.minimum(place.astype(int), totals.shape[1] - 2)
    low, high = (np.take_along_axis(totals, below + step, axis=1) for step in (0, 1))
    return low + (place - below) * (high - low)


def _summary(draws: Float[np.ndarray, "draw n"]) -> Float[np.ndarray, "3 n"]:
    """The geometric mean and 95% interval, where most draws have a value."""
    logs, summary = np.log(draws), np.full((3, draws.shape[1]), np.nan)
    known = np.isfinite(logs).mean(axis=0) >= 0.5
    if known.any():
        logs = logs[:, known]
        quantile = np.nanquantile if np.isnan(logs).any() else np.quantile
        summary[:, known] = [np.nanmean(logs, axis=0), *quantile(logs, [0.025, 0.975], axis=0)]
    return np.exp(summary)


def _fri_columns(fri: Float[np.ndarray, "draw n"], is_bounded: bool) -> dict[str, np.ndarray]:
    mean, lower, upper = _summary(fri)
    return {
        "mean_fri": mean,
        "fri_lower": lower,
        "fri_upper": upper if is_bounded else upper * np.nan,
    }


def through_time(
    history: History, top: float, bottom: float, window: float, is_bounded: bool = True
) -> pd.DataFrame:
    ages = np.linspace(top, bottom, _POINTS)
    years, fri = history.between(ages - window / 2, ages + window / 2)
    fri[:, np.median(years, axis=0) < min(window, bottom - top) / 10] = np.nan
    columns = _fri_columns(fri, is_bounded)
    return pd.DataFrame(
        {
            "age": ages,
            "frequency": 1000 / columns["mean_fri"],
            "frequency_lower": 1000 / columns["fri_upper"]
            if is_bounded
            else 0 * columns["mean_fri"],
            "frequency_upper": 1000 / columns["fri_lower"],
            **columns,
        }
    )


def by_zone(
    history: History, edges: Sequence[float], is_bounded: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each zone's FRI, and for each pair the younger one's over the older one's."""
    limits = np.array([-np.inf, *edges[1:-1], np.inf])
    years, fri = history.between(limits[:-1], limits[1:])
    columns = _fri_columns(fri, is_bounded)
    zones = {
        "zone": np.arange(1, len(edges)),
        "age_top": edges[:-1],
        "age_bot": edges[1:],
        **columns,
        "expected_fires": years.mean(axis=0) / columns["mean_fri"],
    }
    a, b = np.array(list(itertools.combinations(range(len(edges) - 1), 2)), int).reshape(-1, 2).T
    ratio = fri[:, a] / fri[:, b]
    mean, lower, upper = _summary(ratio)
    known = np.maximum(np.isfinite(ratio).sum(axis=0), 1) + 0 * mean
    pairs = {
        "zone_a": a + 1,
        "zone_b": b + 1,
        "probability_differ": (np.abs(np.log(ratio)) > np.log(DIFFERENT_FACTOR)).sum(axis=0)
        / known,
        "probability_a_longer": (ratio > 1).sum(axis=0) / known,
        "ratio": mean,
        "ratio_lower": lower,
        "ratio_upper": upper,
    }
    return pd.DataFrame(zones), pd.DataFrame(pairs)


def _reach(bins: Binned) -> int:
    """In bins: jumps this near to a change are taken for it.

    Few fires date a change loosely, but over many millennia the prior alone would make one likely.
    """
    fri = bins.years.sum() / max(bins.fires.sum(), 1)
    return int(np.ceil(np.clip(_REACH_FIRES * fri, *_REACH_YEARS) / bins.width))


def changes(rng: np.random.Generator, history: History) -> pd.DataFrame:
    """Each change gathers at most one jump from each draw: those of one direction near an age.

    Its probability is the share of draws that have one. The likeliest is taken first.
    """
    (level, jumped), reach = history.paths, _reach(history.bins)
    (draws, inner), (years, fires) = jumped.shape, history.totals()
    draw, edge = np.nonzero(jumped)
    is_rise = level[draw, edge] > level[draw, edge + 1]
    # The regime on either side of a jump lasts until the draw's next one.
    same = np.diff(draw) == 0
    younger = np.r_[0, np.where(same, edge[:-1] + 1, 0)][: len(draw)]
    older = np.r_[np.where(same, edge[1:] + 1, inner + 1), inner + 1][: len(draw)]
    with np.errstate(invalid="ignore"):  # A regime may lie wholly in a gap.
        sides = np.column_stack(
            [
                (years[draw, end] - years[draw, edge + 1])
                / (fires[draw, end] - fires[draw, edge + 1])
                for end in (older, younger)
            ]
        )
    age = history.ages[draw % len(history.ages), edge + 1]
    age = age + rng.uniform(-0.5, 0.5, len(age)) * history.bins.width
    taper, rows = 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1), []
    for left in (np.flatnonzero(is_rise), np.flatnonzero(~is_rise)):
        while len(left) >= _LEAST_PROBABILITY * draws:
            centre = np.argmax(np.convolve(np.bincount(edge[left]), taper)) - reach
            near = left[np.abs(edge[left] - centre) <= reach]
            near = near[np.argsort(np.abs(edge[near] - centre), kind="stable")]
            taken = near[np.unique(draw[near], return_index=True)[1]]
            left = np.setdiff1d(left, taken)
            if len(taken) >= _LEAST_PROBABILITY * draws:
                dates = np.quantile(age[taken], [0.5, 0.025, 0.975])
                fri, ratio = (
                    _summary(sides[taken])[0],
                    _summary(sides[taken, :1] / sides[taken, 1:]),
                )
                rows.append((*dates, len(taken) / draws, *fri, *ratio[:, 0]))
    table = pd.DataFrame(rows, columns=list(CHANGE_COLUMNS), dtype=float)
    return table.sort_values("age", ignore_index=True)


def smallest_change(bins: Binned, laws: RegimeLaws) -> float:
    """The least factor that would more likely than not be found, midway through such a record.

    NaN if a fivefold change would be missed.
    """
    middle = int(np.searchsorted(np.cumsum(bins.years), bins.years.sum() / 2))
    is_older = np.arange(len(bins.years)) >= middle
    beta, trials = regimes.contrast(laws, bins.scatter), []
    own = laws._replace(contrast=beta, contrast_power=0)  # The trials have no scatter to go by.
    for factor in (1, *_TRIAL_FACTORS):
        fires = bins.expected * factor ** (beta * is_older)
        trial = bins._replace(fires=fires * bins.fires.sum() / fires.sum())
        trials.append(regimes.log_likelihood(trial, own))
    moves = regimes.transitions(laws, bins.width, bins.scatter)
    _, jump = regimes.marginals(np.stack(trials, axis=1), moves)
    reach = _reach(bins)
    steady, *changed = jump[max(middle - reach, 0) : middle + reach].sum(axis=0)
    # Half of the jumps that a steady record allows go the wrong way.
    is_found = np.array(changed) - steady / 2 >= LIKELY_CHANGE
    return float(_TRIAL_FACTORS[is_found][0]) if is_found.any() else np.nan
