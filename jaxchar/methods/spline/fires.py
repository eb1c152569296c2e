"""From the two splines' draws to draws of fires, at the threshold that is chosen."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.history.curves import Curves, clear_dips, flat, foreground_share
from jaxchar.history.findings import THRESHOLD_COLUMNS
from jaxchar.history.fires import Chronology, Fires, History, charcoal_in, runs_above
from jaxchar.history.return_intervals import (
    LEAST_SHARE_WITH_INTERVALS,
    draw_mean_fri,
    exact_fri,
    intervals_between,
)
from jaxchar.methods.spline.design import Design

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


def spline_fires(
    design: Design,
    chronology: Chronology,
    seed: int,
    log_background: Curves,
    log_foreground: Curves,
    others: tuple[float, ...] = (),
) -> tuple[Curves, ThresholdChoice]:
    """P(fire), and the fires at the design's threshold."""
    p_fire = foreground_share(log_background, log_foreground)
    height = log_foreground if design.dates_at_peak else None
    prior, fixed = design.fri_prior, design.threshold
    dips = None
    if np.isfinite(design.dip):
        log_fit = np.maximum(log_background, log_foreground) - np.log(
            np.maximum(p_fire, 1 - p_fire)
        )
        dips = clear_dips(flat(log_fit), design.dip)
    return p_fire, choose_threshold(seed, p_fire, chronology, prior, fixed, height, others, dips)


def spline_history(
    design: Design,
    chronology: Chronology,
    seed: int,
    log_background: Curves,
    log_foreground: Curves,
) -> tuple[History, ThresholdChoice]:
    p_fire, choice = spline_fires(
        design, chronology, seed, log_background, log_foreground, THRESHOLDS
    )
    foreground = np.exp(np.minimum(log_foreground, 60))
    history = History(
        chronology,
        design.exposure,
        design.intensity_unit,
        np.exp(log_background),
        foreground,
        p_fire,
        choice.fires,
        charcoal_in(choice.fires, flat(foreground), design.record),
        choice.mean_fri.reshape(p_fire.shape[:2]),
        design.fri_prior,
    )
    return history, choice
