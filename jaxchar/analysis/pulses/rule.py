"""Which pulses are local: a logistic rule that `scripts/calibrate_rule.py` fits to simulations.

The counts cannot say which pulses came from near the lake, so nothing here is learnt from them.
"""

import functools
import json
from dataclasses import dataclass
from importlib import resources

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxchar.analysis.pulses.filtering import Filtered
from jaxchar.analysis.pulses.line import OFFSETS
from jaxchar.analysis.pulses.peaks import Pulses, mean_charcoal_nearby
from jaxchar.analysis.pulses.windows import gaussian_sums, shares_within

LOCAL_METRES = 500.0
# On the simulations, this lists about as many pulses as are local.
LISTED_PROBABILITY = 0.4
_SIZE_FLOOR_YEARS, _CENTRE_YEARS = 2.0, 30.0
_HEIGHT_FLOOR = 0.1
_BEFORE_YEARS, _BEFORE_PRIOR_YEARS = (12.0, 60.0), 5.0
_CONTEXT_YEARS = 2000.0
# Capped, so that one landslide does not move the line for a thousand years.
_ORDINARY_YEARS, _GIANT_YEARS = 60.0, 250.0
_LEAST_TYPICAL = -1.0  # Below this the slope on size would fade to nothing.
_LEAST_FOUND_SHARE = 0.3


def log_size(size: np.ndarray) -> np.ndarray:
    return np.log((size + _SIZE_FLOOR_YEARS) / _CENTRE_YEARS)


def size_from_log(log: np.ndarray) -> np.ndarray:
    return np.maximum(_CENTRE_YEARS * np.exp(log) - _SIZE_FLOOR_YEARS, 0)


def rule_terms(filtered: Filtered, pulses: Pulses) -> pd.DataFrame:
    """A row for each pulse. All are logs, and none counts samples.

    size: The pulse's own.
    sharpness: Its height over its size. Charcoal that washes in comes slowly.
    before: The charcoal just before it. A pulse on the heels of another is often its echo.
    typical: The size of the pulses about it, weighted by their charcoal.
    evenness: The share of their charcoal that is not in giants, which mark a long FRI.
    """
    record, draws, size = filtered.record, filtered.draws, pulses.size
    fitted = (draws.background + draws.foreground).mean(axis=1) / mean_charcoal_nearby(filtered)
    earlier = shares_within(
        np.array([record.age_top, record.age_bot]), np.add.outer(_BEFORE_YEARS, pulses.age)
    )
    before = (earlier @ (fitted * record.duration) + _BEFORE_PRIOR_YEARS * pulses.background) / (
        earlier @ record.duration + _BEFORE_PRIOR_YEARS
    )
    own = log_size(size)
    ordinary, capped = (np.minimum(size, cap) + 1e-6 for cap in (_ORDINARY_YEARS, _GIANT_YEARS))
    sums = gaussian_sums(pulses.age, np.array([ordinary, capped, ordinary * own]), _CONTEXT_YEARS)
    typical = sums[2] / sums[0]
    return pd.DataFrame(
        {
            "constant": 1.0,
            "size": own,
            "sharpness": np.log(pulses.height + _HEIGHT_FLOOR) - own,
            "before": np.log(before),
            "typical": typical,
            "evenness": np.log(sums[0] / sums[1]),
            "size × typical": own * np.maximum(typical, _LEAST_TYPICAL),
        }
    )


@dataclass(frozen=True)
class Rule:
    """The log odds that a pulse is local are Σ weight × term, plus the lake's offset.

    Attributes:
        line_sd: Of that offset, among lakes.
        alone_share: The share of lone local fires that make a pulse.
        hidden_years, hidden_samples: A local pulse hides other fires for the sum of these.
        familiar: The range of each of `checks.traits` on the simulations.
    """

    weights: dict[str, float]
    line_sd: float
    alone_share: float
    hidden_years: float
    hidden_samples: float
    familiar: dict[str, list[float]]
    records: int

    def log_odds(self, terms: pd.DataFrame) -> Float[np.ndarray, " pulse"]:
        return terms[list(self.weights)].to_numpy() @ np.array(list(self.weights.values()))

    def slope(self, terms: pd.DataFrame) -> Float[np.ndarray, " pulse"]:
        """Of the log odds on the log size, for a pulse of the same shape."""
        typical = np.maximum(terms["typical"].to_numpy(), _LEAST_TYPICAL)
        return self.weights["size"] + self.weights["size × typical"] * typical

    def p_local(self, log_odds: Float[np.ndarray, " pulse"]) -> Float[np.ndarray, "line pulse"]:
        """At each of `OFFSETS`."""
        return special.expit(np.add.outer(self.line_sd * OFFSETS, log_odds))

    def found_share(self, pulses_per_year: np.ndarray, sample_years: float) -> np.ndarray:
        """The share of local fires that make a pulse of their own."""
        hidden = pulses_per_year * (self.hidden_years + self.hidden_samples * sample_years)
        return np.maximum(self.alone_share * np.exp(-hidden), _LEAST_FOUND_SHARE)


@functools.cache
def stored_rule() -> Rule:
    text = resources.files(__package__).joinpath("rule.json").read_text(encoding="utf-8")
    return Rule(**json.loads(text))
