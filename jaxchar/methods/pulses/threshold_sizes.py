"""The size at which a pulse is listed, for readers: the rule weighs shape and setting too."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxchar.methods.pulses import offset
from jaxchar.methods.pulses.lake import PulseLake
from jaxchar.methods.pulses.peaks import log_size, size_from_log
from jaxchar.methods.pulses.rule import LISTED_PROBABILITY, stored_rule
from jaxchar.model.windows import gaussian_sums

_SLOPES = (2.0, 8.0)  # Of the log odds on the log size.
_SMOOTHING_YEARS, _LEAST_THRESHOLD_YEARS = 700.0, 1.0


def _sizes_at(lake: PulseLake, offsets: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n pulse"]:
    """From a regression of the log odds on the size, among the pulses that are most in doubt."""
    size, log_odds = log_size(lake.pulses.size), lake.log_odds
    weight = special.expit(log_odds) * special.expit(-log_odds) + 1e-9
    spread = np.cov([size, log_odds], aweights=weight, ddof=0)
    slope = np.clip(spread[1, 1] / max(spread[0, 1], 1e-9), *_SLOPES)
    own = size + (special.logit(LISTED_PROBABILITY) - log_odds) / slope
    total, weights = gaussian_sums(
        lake.pulses.age, np.array([weight * own, weight]), _SMOOTHING_YEARS
    )
    smooth = (total + 0.25 * np.average(own, weights=weight)) / (weights + 0.25)
    return size_from_log(smooth - offsets[:, None] / slope)


def threshold_sizes(lake: PulseLake) -> Float[np.ndarray, "3 pulse"]:
    """At each pulse's age: the threshold, and its 95% bounds."""
    offsets = stored_rule().offsets(lake.reading)
    return _sizes_at(
        lake, offset.quantiles(offsets, lake.posterior.weight, np.array([0.5, 0.975, 0.025]))
    )


def threshold_table(lake: PulseLake) -> pd.DataFrame:
    """The FRI if the threshold were known to lie at each size."""
    posterior = lake.posterior
    table = pd.DataFrame(
        {
            "line": np.median(_sizes_at(lake, stored_rule().offsets(lake.reading)), axis=1),
            "probability": posterior.weight,
            "mean_n_fires": posterior.evidence.p_local.sum(axis=1),
        }
    )
    table[["mean_fri", "fri_lower", "fri_upper"]] = [
        offset.fri_summary(density + 1e-300) for density in posterior.joint
    ]
    return table[(table["line"] >= _LEAST_THRESHOLD_YEARS) & (posterior.weight > 1e-200)][
        ::-1
    ].reset_index(drop=True)
