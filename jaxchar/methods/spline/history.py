"""From draws of the two splines to a fire history, by the default rule or the paper's."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxchar.history.draws import Curves, flat, summarise
from jaxchar.history.findings import THRESHOLD_COLUMNS
from jaxchar.history.fires import (
    FIRE_COLUMNS,
    Fires,
    History,
    at_samples,
    charcoal_in,
    where_marked,
)
from jaxchar.history.return_intervals import (
    Returns,
    between_ages,
    draw_mean_fri,
    exact_fri,
    intervals_between,
)
from jaxchar.methods.spline.design import Design
from jaxchar.methods.spline.fires import THRESHOLDS, LogCurves, foreground_share, papers_fires
from jaxchar.methods.spline.humps import Humps, is_listed

_DATES_STREAM = 2
_OTHER_THRESHOLDS = (0.025, 0.05, *(round(0.1 * tenths, 1) for tenths in range(1, 10)))


def _intensities(curves: LogCurves) -> list[Curves]:
    return [np.exp(np.minimum(curve, 60)) for curve in curves]


def _humps(design: Design, *curves: Curves) -> Humps:
    return Humps(design.charcoal, design.dip, *map(flat, curves))


def drawn_fires(
    design: Design, seed: int, curves: LogCurves
) -> tuple[Curves, Fires, Float[np.ndarray, "chain draw"]]:
    """P(fire), each draw's fires, and its own mean FRI: what the chains must agree on."""
    p_fire = foreground_share(*curves)
    if design.evidence_threshold is None:
        *_, fires, mean_fri = papers_fires(design, seed, curves, p_fire)
    else:
        rule = _humps(design, *_intensities(curves), p_fire)
        fires = where_marked(rule.episodes(design.evidence_threshold))
        totals = intervals_between(fires, design.chronology).totals()
        mean_fri = draw_mean_fri(np.random.default_rng(seed), *totals, design.fri_prior)
    return p_fire, fires, mean_fri.reshape(p_fire.shape[:2])


def spline_history(design: Design, seed: int, curves: LogCurves) -> tuple[History, pd.DataFrame]:
    """With the table of thresholds."""
    p_fire, (background, foreground) = foreground_share(*curves), _intensities(curves)

    def with_fires(fires: Fires) -> History:
        scale = design.chronology, design.exposure, design.intensity_unit
        return History(*scale, background, foreground, p_fire, fires, design.fri_prior)

    if (threshold := design.evidence_threshold) is None:
        table, fires, mean_fri = papers_fires(design, seed, curves, p_fire, THRESHOLDS)
        magnitude = charcoal_in(fires, flat(foreground), design.record)
        mean_fri = mean_fri.reshape(p_fire.shape[:2])
        return with_fires(fires)._replace(magnitude=magnitude, mean_fri=mean_fri), table
    rule = _humps(design, background, foreground, p_fire)
    in_draws, rng = rule.episodes(threshold), np.random.default_rng([seed, _DATES_STREAM])
    history = with_fires(where_marked(in_draws))._replace(listed=_listed(rng, design, in_draws))
    return history, _threshold_table(design, rule, threshold)


def _threshold_table(design: Design, rule: Humps, chosen: float) -> pd.DataFrame:
    record, rows = design.record, []
    for threshold in sorted({*_OTHER_THRESHOLDS, chosen}):
        in_draws = rule.episodes(threshold)
        fires, ages = where_marked(in_draws), record.midpoint[is_listed(in_draws)]
        returns = Returns(intervals_between(fires, design.chronology), between_ages(record, ages))
        fri = exact_fri(*returns.totals(), design.fri_prior)
        mle = np.nan if np.isnan(fri.cv) else record.duration.sum() / len(ages)
        rows.append((threshold, fires.per_draw().mean(), *fri, mle, False, threshold == chosen))
    return pd.DataFrame(rows, columns=THRESHOLD_COLUMNS)


def _listed(
    rng: np.random.Generator, design: Design, in_draws: Bool[np.ndarray, "draw sample"]
) -> pd.DataFrame:
    record, sample = design.record, np.flatnonzero(is_listed(in_draws))
    everywhere = at_samples(np.ones((len(in_draws), len(sample)), bool), sample)
    dates = design.chronology.possible_dates(rng, everywhere)
    age, (_, lower, upper) = record.midpoint[sample], summarise(dates.reshape(everywhere.draws, -1))
    table = {
        "age": age,
        "age_lower": np.minimum(lower, age),
        "age_upper": np.maximum(upper, age),
        "probability": in_draws[:, sample].mean(axis=0),
        "age_top": record.age_top[sample],
        "age_bot": record.age_bot[sample],
    }
    return pd.DataFrame(table).reindex(columns=FIRE_COLUMNS)
