"""Intervals between fires, the conjugate posterior of their mean, and the choice of threshold."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxchar.analysis.curves import flat, summarise
from jaxchar.analysis.fires import Chronology, Fires, runs_above

THRESHOLDS = tuple(round(0.5 + 0.05 * step, 2) for step in range(11))
THRESHOLD_COLUMNS = (
    "threshold",
    "mean_n_fires",
    "mean_fri",
    "fri_lower",
    "fri_upper",
    "cv",
    "fri_mle",
    "tied",
    "chosen",
)
_LEAST_SHARE_WITH_INTERVALS = 0.5
_TIE_IN_ERRORS = 4
_NEGLIGIBLE_CHANGE = 0.02


class Intervals(NamedTuple):
    """Every return interval of every draw."""

    draws: int
    draw: Int[np.ndarray, " interval"]
    years: Float[np.ndarray, " interval"]
    middle: Float[np.ndarray, " interval"]

    def totals(self) -> tuple[Int[np.ndarray, " draw"], Float[np.ndarray, " draw"]]:
        """Each draw's number of intervals, and their sum."""
        return (
            np.bincount(self.draw, minlength=self.draws),
            np.bincount(self.draw, self.years, minlength=self.draws),
        )

    def between(self, youngest: float, oldest: float) -> "Intervals":
        inside = (self.middle >= youngest) & (self.middle < oldest)
        return Intervals(self.draws, self.draw[inside], self.years[inside], self.middle[inside])


def intervals_between(fires: Fires, chronology: Chronology) -> Intervals:
    """None is measured across a long gap."""
    dates, section = chronology.dates(fires), chronology.record.section[fires.sample]
    pair = (np.diff(fires.draw) == 0) & (np.diff(section) == 0)
    middle = (dates[1:] + dates[:-1]) / 2
    return Intervals(fires.draws, fires.draw[1:][pair], np.diff(dates)[pair], middle[pair])


def draw_mean_fri(
    rng: np.random.Generator, number: np.ndarray, years: np.ndarray, prior: tuple[float, float]
) -> np.ndarray:
    """α ~ InvGamma(a + number of intervals, b + their sum); NaN where there is no interval."""
    drawn = (prior[1] + years) / rng.gamma(prior[0] + number)
    return np.where(number > 0, drawn, np.nan)


def summarise_fri(draws: Float[np.ndarray, " draw"]) -> tuple[float, float, float]:
    """Mean and 95% interval of the draws that have an interval, or NaN if most have none."""
    known = draws[np.isfinite(draws)]
    if len(known) < _LEAST_SHARE_WITH_INTERVALS * len(draws):
        return np.nan, np.nan, np.nan
    mean, lower, upper = summarise(known)
    return float(mean), float(lower), float(upper)


def coefficient_of_variation(
    number: np.ndarray, years: np.ndarray, prior: tuple[float, float]
) -> float:
    """The posterior CV of α, from the inverse gamma's exact moments in each draw."""
    has_interval = number > 0
    shape, scale = prior[0] + number[has_interval], prior[1] + years[has_interval]
    if has_interval.mean() < _LEAST_SHARE_WITH_INTERVALS:
        return np.nan
    if shape.min() <= 2:
        return np.inf
    mean = scale / (shape - 1)
    return float(np.sqrt(np.mean(mean**2 / (shape - 2)) + mean.var()) / mean.mean())


class ThresholdChoice(NamedTuple):
    table: pd.DataFrame
    threshold: float
    fires: Fires
    mean_fri: Float[np.ndarray, " draw"]


def choose_threshold(
    seed: int,
    p_fire: Float[np.ndarray, "chain draw sample"],
    chronology: Chronology,
    prior: tuple[float, float],
    fixed: float | None = None,
) -> ThresholdChoice:
    """The threshold with the least CV, unless one is `fixed`.

    A threshold that leaves most draws without an interval has no CV, and cannot win. If none has
    one, the lowest is taken.
    """
    record, rows, found, by_chain = chronology.record, [], [], []
    for threshold in sorted({*THRESHOLDS, fixed or THRESHOLDS[0]}):
        fires = runs_above(flat(p_fire) > threshold, record.section)
        number, years = intervals_between(fires, chronology).totals()
        draws = draw_mean_fri(np.random.default_rng(seed), number, years, prior)
        mean_fires = fires.per_draw().mean()
        cv = coefficient_of_variation(number, years, prior)
        mle = np.nan if np.isnan(cv) else record.duration.sum() / mean_fires
        rows.append((threshold, mean_fires, *summarise_fri(draws), cv, mle))
        found.append((fires, draws))
        chains = zip(np.split(number, len(p_fire)), np.split(years, len(p_fire)), strict=True)
        by_chain.append([coefficient_of_variation(*chain, prior) for chain in chains])
    table = pd.DataFrame(rows, columns=list(THRESHOLD_COLUMNS[:-2]))
    least = int(np.argmin(np.nan_to_num(table["cv"], nan=np.inf, posinf=1e300)))
    with np.errstate(invalid="ignore"):
        error = np.std(np.subtract(by_chain, by_chain[least]), axis=1) / np.sqrt(
            max(len(p_fire) - 1, 1)
        )
    table["tied"] = table["cv"] - table["cv"][least] <= _TIE_IN_ERRORS * error
    best = least if fixed is None else int(np.argmax(table["threshold"] == fixed))
    table["chosen"] = table.index == best
    return ThresholdChoice(table, float(table["threshold"][best]), *found[best])


def is_contested(table: pd.DataFrame) -> bool:
    """Whether Monte Carlo error alone could pick a threshold with a different FRI."""
    fri = table["mean_fri"][table["tied"]]
    return bool(fri.max() > (1 + _NEGLIGIBLE_CHANGE) * fri.min())
