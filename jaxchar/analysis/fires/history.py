"""One lake's posterior fire history, in the form that every model gives it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.analysis.curves import Curves, flat, foreground_share
from jaxchar.analysis.fires.peaks import Chronology, Fires
from jaxchar.analysis.fires.thresholds import THRESHOLDS, ThresholdChoice, choose_threshold
from jaxchar.analysis.selection.design import Design
from jaxchar.sampling.diagnostics import Diagnostics, diagnose


@dataclass(frozen=True, eq=False)
class History:
    """`mean_fri` is NaN in draws with no return interval. `threshold` is NaN for events."""

    design: Design
    chronology: Chronology
    background: Curves
    foreground: Curves
    p_fire: Curves
    fires: Fires
    magnitude: Float[np.ndarray, " fire"]
    mean_fri: Float[np.ndarray, "chain draw"]
    threshold: float = np.nan
    thresholds: pd.DataFrame = field(default_factory=pd.DataFrame)

    def diagnose(self, *scalars: Float[np.ndarray, "chain draw"]) -> Diagnostics:
        return diagnose_fires(self.p_fire, self.mean_fri, *scalars)


def diagnose_fires(
    p_fire: Curves, mean_fri: Float[np.ndarray, "chain draw"], *scalars: np.ndarray
) -> Diagnostics:
    # Draws with no interval rank as the longest FRI of all.
    return diagnose(p_fire, [np.nan_to_num(mean_fri, nan=1e30), *scalars])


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
    return p_fire, choose_threshold(seed, p_fire, chronology, prior, fixed, height, others)


def spline_history(
    design: Design,
    chronology: Chronology,
    seed: int,
    log_background: Curves,
    log_foreground: Curves,
) -> History:
    p_fire, choice = spline_fires(
        design, chronology, seed, log_background, log_foreground, THRESHOLDS
    )
    fires, foreground = choice.fires, np.exp(np.minimum(log_foreground, 60))
    charcoal = np.pad(
        flat(foreground) * design.record.duration.astype(foreground.dtype), ((0, 0), (0, 1))
    )
    ends = fires.draw[:, None] * charcoal.shape[1] + np.column_stack(
        [fires.youngest, fires.oldest + 1]
    )
    return History(
        design,
        chronology,
        np.exp(log_background),
        foreground,
        p_fire,
        fires,
        np.add.reduceat(charcoal.ravel(), ends.ravel())[::2],
        choice.mean_fri.reshape(p_fire.shape[:2]),
        choice.threshold,
        choice.table,
    )
