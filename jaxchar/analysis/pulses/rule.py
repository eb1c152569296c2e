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
from jaxchar.model.windows import gaussian_sums, shares_within

LOCAL_METRES = 500.0
# On the simulations, this lists about as many pulses as are local.
LISTED_PROBABILITY = 0.4
_SIZE_FLOOR_YEARS, _CENTRE_YEARS = 2.0, 30.0
_HEIGHT_FLOOR = 0.1
_BEFORE_YEARS, _BEFORE_PRIOR_YEARS = (12.0, 60.0), 5.0
_CONTEXT_YEARS = 2000.0
# Capped, so that one landslide does not move the line for a thousand years.
_ORDINARY_YEARS, _CAP_YEARS = 60.0, 250.0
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
    level: The charcoal nearby, over that of the millennia about it. More fires make more.
    """
    record, draws, nearby = filtered.record, filtered.draws, mean_charcoal_nearby(filtered)
    fitted = (draws.background + draws.foreground).mean(axis=1) / nearby
    earlier = shares_within(
        np.array([record.age_top, record.age_bot]), np.add.outer(_BEFORE_YEARS, pulses.age)
    )
    before = (earlier @ (fitted * record.duration) + _BEFORE_PRIOR_YEARS * pulses.background) / (
        earlier @ record.duration + _BEFORE_PRIOR_YEARS
    )
    own = log_size(pulses.size)
    return pd.DataFrame(
        {
            "constant": 1.0,
            "size": own,
            "sharpness": np.log(pulses.height + _HEIGHT_FLOOR) - own,
            "before": np.log(before),
            "level": np.log(nearby / mean_charcoal_nearby(filtered, _CONTEXT_YEARS))[pulses.sample],
            **_context(pulses),
        }
    )


def _context(pulses: Pulses) -> dict[str, Float[np.ndarray, " pulse"]]:
    """The other pulses of the millennia about each. Rare fires make a few giants, and no more.

    typical, large: Their size, weighted by their charcoal up to 60 and to 250 years' worth.
    evenness: The first of those totals over the second.
    """
    size = pulses.size + 1e-6
    ordinary, capped = np.minimum(size, _ORDINARY_YEARS), np.minimum(size, _CAP_YEARS)
    values = np.array([ordinary, capped, ordinary * log_size(size), capped**2])
    ordinary, capped, logs, squares = gaussian_sums(pulses.age, values, _CONTEXT_YEARS)
    return {
        "typical": logs / ordinary,
        "large": log_size(squares / capped),
        "evenness": np.log(ordinary / capped),
    }


def _weighted(weights: dict[str, float], terms: pd.DataFrame) -> Float[np.ndarray, " pulse"]:
    return terms[list(weights)].to_numpy() @ np.array(list(weights.values()))


@dataclass(frozen=True)
class Rule:
    """Where a lake has local fires, a pulse's log odds are Σ weight × term + the lake's offset.

    Attributes:
        line_sd: Of that offset, among lakes.
        burning_weights: For the log odds that it has any, from the record's mean terms.
        alone_share: The share of lone local fires that make a pulse.
        hidden_years, hidden_samples: A local pulse hides other fires for the sum of these.
        fri_factor: Removes the bias that is left in the log FRI on the simulations.
        shared_share: The share of the offset's variance that lakes on one landscape share.
        familiar: The range of each of `checks.traits` on the simulations.
    """

    weights: dict[str, float]
    line_sd: float
    burning_weights: dict[str, float]
    alone_share: float
    hidden_years: float
    hidden_samples: float
    fri_factor: float
    shared_share: float
    familiar: dict[str, list[float]]
    records: int

    def log_odds(self, terms: pd.DataFrame) -> Float[np.ndarray, " pulse"]:
        return _weighted(self.weights, terms)

    def log_odds_of_burning(self, terms: pd.DataFrame) -> float:
        return float(_weighted(self.burning_weights, terms).mean())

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
