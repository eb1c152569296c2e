"""From draws of the two splines to a fire history, by the default rule or the paper's."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.history.draws import Curves, flat
from jaxchar.history.fires import Fires, History, charcoal_in
from jaxchar.history.return_intervals import draw_mean_fri, intervals_between
from jaxchar.methods.spline import humps
from jaxchar.methods.spline.design import Design
from jaxchar.methods.spline.fires import THRESHOLDS, LogCurves, foreground_share, papers_fires

_DATES_STREAM = 2


def _intensities(curves: LogCurves) -> list[Curves]:
    return [np.exp(np.minimum(curve, 60)) for curve in curves]


def drawn_fires(
    design: Design, seed: int, curves: LogCurves
) -> tuple[Curves, Fires, Float[np.ndarray, "chain draw"]]:
    """P(fire), each draw's fires, and its own mean FRI: what the chains must agree on."""
    p_fire = foreground_share(*curves)
    if design.evidence_threshold is None:
        *_, fires, mean_fri = papers_fires(design, seed, curves, p_fire)
    else:
        background, foreground = _intensities(curves)
        rule = humps.Humps(design, background, foreground, p_fire)
        fires = rule.episodes(design.evidence_threshold).fires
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
    rule = humps.Humps(design, background, foreground, p_fire)
    episodes, rng = rule.episodes(threshold), np.random.default_rng([seed, _DATES_STREAM])
    listed = humps.listed_table(rng, design, episodes)
    return with_fires(episodes.fires)._replace(listed=listed), rule.threshold_table(threshold)
