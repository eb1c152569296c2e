"""One lake's posterior fire history, in the form that every model gives it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.analysis.curves import Curves, flat, foreground_share
from jaxchar.analysis.design import Design
from jaxchar.analysis.fires import Chronology, Fires
from jaxchar.analysis.return_intervals import choose_threshold
from jaxchar.sampling.diagnostics import Diagnostics, diagnose
from jaxchar.settings import Settings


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

    def diagnose(self, log_likelihood: Float[np.ndarray, "chain draw"]) -> Diagnostics:
        # Draws with no interval rank as the longest FRI of all.
        longest = 1e30
        return diagnose(self.p_fire, [log_likelihood, np.nan_to_num(self.mean_fri, nan=longest)])


def spline_history(
    design: Design,
    chronology: Chronology,
    settings: Settings,
    log_background: Curves,
    log_foreground: Curves,
) -> History:
    p_fire = foreground_share(log_background, log_foreground)
    choice = choose_threshold(
        settings.seed, p_fire, chronology, design.fri_prior, settings.threshold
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
