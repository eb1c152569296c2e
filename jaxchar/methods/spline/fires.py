"""From the two splines' draws to draws of fires."""

import numpy as np

from jaxchar.history.curves import Curves, flat, foreground_share
from jaxchar.history.dips import clear_dips
from jaxchar.history.fires import Chronology, History, charcoal_in
from jaxchar.methods.spline.design import Design
from jaxchar.methods.spline.thresholds import THRESHOLDS, ThresholdChoice, choose_threshold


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
