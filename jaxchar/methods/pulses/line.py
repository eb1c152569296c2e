"""The size from which the rule usually lists a pulse: a guide for the eye, as other terms count."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxchar.history.fires import Chronology, Fires
from jaxchar.history.return_intervals import exact_fri, intervals_between
from jaxchar.methods.pulses.arrivals import Pulses
from jaxchar.methods.pulses.rule import SIZE_FLOOR_YEARS
from jaxchar.model.windows import gaussian_sums

CUT_SD = 0.1  # In the log odds. Each draw moves the cut by this much, since no cut is exact.
_MOVES = np.linspace(-1.5, 1.5, 31)
_SLOPES = (1.0, 8.0)  # Of the log odds on the log size.
_SMOOTHING_YEARS = 700.0


def sizes_at(
    pulses: Pulses, margin: Float[np.ndarray, " pulse"], moves: Float[np.ndarray, " n"]
) -> Float[np.ndarray, "n pulse"]:
    """At each pulse's age, for each move of the cut. `margin` is its log odds above the cut.

    It comes from a regression on the log size, among the pulses that are nearest to the cut.
    """
    size = np.log(pulses.size + SIZE_FLOOR_YEARS)
    weight = special.expit(margin) * special.expit(-margin) + 1e-9
    spread = np.cov([size, margin], aweights=weight, ddof=0)
    slope = np.clip(spread[1, 1] / max(spread[0, 1], 1e-9), *_SLOPES)
    own = size - margin / slope
    total, weights = gaussian_sums(pulses.age, np.array([weight * own, weight]), _SMOOTHING_YEARS)
    smooth = (total + 0.25 * np.average(own, weights=weight)) / (weights + 0.25)
    return np.maximum(np.exp(smooth + moves[:, None] / slope) - SIZE_FLOOR_YEARS, 0)


def line_table(
    pulses: Pulses,
    margin: Float[np.ndarray, " pulse"],
    log_cut: float,
    chronology: Chronology,
    prior: tuple[float, float],
) -> pd.DataFrame:
    """The episodes and their mean interval, if the cut were another."""
    move, pulse = np.nonzero(margin >= _MOVES[:, None])
    listed = Fires(len(_MOVES), move, *[pulses.sample[pulse]] * 3)
    number, years = intervals_between(listed, Chronology(chronology.record, True)).totals()
    table = pd.DataFrame(
        {
            "line": np.median(sizes_at(pulses, margin, _MOVES), axis=1),
            "probability": special.softmax(-((_MOVES / CUT_SD) ** 2) / 2),
            "mean_n_fires": listed.per_draw().astype(float),
        }
    )
    table[["mean_fri", "fri_lower", "fri_upper"]] = [
        exact_fri(*one, prior) for one in zip(number[:, None], years[:, None], strict=True)
    ]
    table["threshold"] = special.expit(log_cut + _MOVES)
    return table[table["line"] > 0].reset_index(drop=True)
