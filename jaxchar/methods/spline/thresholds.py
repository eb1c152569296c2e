"""The fires and the mean FRI at each threshold on the probability of fire."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.history.curves import Curves, flat
from jaxchar.history.findings import THRESHOLD_COLUMNS
from jaxchar.history.fires import Chronology, Fires, runs_above
from jaxchar.history.return_intervals import (
    LEAST_SHARE_WITH_INTERVALS,
    draw_mean_fri,
    exact_fri,
    intervals_between,
)

THRESHOLDS = tuple(round(0.5 + 0.05 * step, 2) for step in range(11))
_TIE_IN_ERRORS = 4
_NEGLIGIBLE_CHANGE = 0.02


def coefficient_of_variation(
    number: np.ndarray, years: np.ndarray, prior: tuple[float, float]
) -> float:
    """The posterior CV of α, from the inverse gamma's exact moments in each draw."""
    has_interval = number > 0
    shape, scale = prior[0] + number[has_interval], prior[1] + years[has_interval]
    if has_interval.mean() < LEAST_SHARE_WITH_INTERVALS:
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
    p_fire: Curves,
    chronology: Chronology,
    prior: tuple[float, float],
    fixed: float | None = None,
    height: Curves | None = None,
    others: tuple[float, ...] = THRESHOLDS,
    dips: np.ndarray | None = None,
) -> ThresholdChoice:
    """The threshold with the least CV, unless one is `fixed`.

    A threshold that leaves most draws without an interval has no CV, and cannot win. If none has
    one, the lowest is taken. The table also lists `others`, and has bounds only if there are any.
    For `height` and `dips`, see `runs_above`.
    """
    record, rows, found, by_chain = chronology.record, [], [], []
    height = None if height is None else flat(height)
    for threshold in sorted({*others, fixed} if fixed else THRESHOLDS):
        fires = runs_above(flat(p_fire) > threshold, record.section, height, dips)
        number, years = intervals_between(fires, chronology).totals()
        draws = draw_mean_fri(np.random.default_rng(seed), number, years, prior)
        mean_fires = fires.per_draw().mean()
        cv = coefficient_of_variation(number, years, prior)
        mle = np.nan if np.isnan(cv) else record.duration.sum() / mean_fires
        fri = exact_fri(number, years, prior, bounds=bool(others))
        rows.append((threshold, mean_fires, *fri, cv, mle))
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


def contest_notes(table: pd.DataFrame) -> list[str]:
    if table.empty or not is_contested(table):
        return []
    tied = table[table["tied"]]
    return [
        "The CVs of thresholds "
        f"{', '.join(f'{value:.2f}' for value in tied['threshold'])} cannot be told "
        f"apart. Their mean FRIs run from {tied['mean_fri'].min():.0f} to "
        f"{tied['mean_fri'].max():.0f} years."
    ]
