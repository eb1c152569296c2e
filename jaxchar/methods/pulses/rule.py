"""The rule that says which pulses are fire episodes: three terms, each local in time.

    logit p = constant + size × ln((size + 2) / max(sample years, 25))
                       + contrast × ln(min(contrast, 12) + ½) + support × support

`scripts/fit_rule.py` fits the weights in `rule.json` to simulated lakes.
"""

import functools
import json
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxchar.backend import namespace
from jaxchar.history.fires import Chronology, Fires, at_samples
from jaxchar.history.return_intervals import FRI_COLUMNS, exact_fri, intervals_between
from jaxchar.methods.pulses.arrivals import Pulses
from jaxchar.methods.pulses.filtering import SMOOTHING_YEARS, Filtered
from jaxchar.model.arrays import gaussian_sums
from jaxchar.records import Record

_SIZE_FLOOR_YEARS = 2.0
_LEAST_SAMPLE_YEARS = 25.0
_BACKGROUND_CV = 0.4  # So that rich counts do not make every ripple sure.
_MOST_CONTRAST, _CONTRAST_FLOOR = 12.0, 0.5
CUT_SD = 0.1  # In the log odds. Each draw moves the cut by this much, since no cut is exact.
_MOVES = np.linspace(-1.5, 1.5, 31)
_SLOPES = (1.0, 8.0)  # Of the log odds on the log size.
_LINE_YEARS = 700.0  # The size at the cut is smoothed over these.

ByPulse = Float[Any, " pulse"]


class Measures(NamedTuple):
    """What the rule knows of each pulse.

    Attributes:
        size: Its charcoal, in years of the mean charcoal nearby.
        sample_years: In a sample thereabouts. A thick one gathers several pulses into one.
        contrast: Its pieces, over the sd of the background's pieces in its samples.
        support: The share of the threshold ensemble whose peak it is.
    """

    size: ByPulse
    sample_years: ByPulse
    contrast: ByPulse
    support: ByPulse

    def terms(self) -> dict[str, ByPulse]:
        """Before their weights."""
        xp = namespace(*self)
        least_size = xp.maximum(self.sample_years, _LEAST_SAMPLE_YEARS)
        return {
            "constant": xp.ones(len(self.support)),
            "size": xp.log((self.size + _SIZE_FLOOR_YEARS) / least_size),
            "contrast": xp.log(xp.minimum(self.contrast, _MOST_CONTRAST) + _CONTRAST_FLOOR),
            "support": self.support,
        }

    def weighted(self) -> dict[str, ByPulse]:
        weights = stored_rule()["weights"]
        return {name: weights[name] * term for name, term in self.terms().items()}

    def log_odds(self) -> ByPulse:
        return sum(self.weighted().values())


@functools.cache
def stored_rule() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("rule.json").read_text("utf-8"))


def sample_years(record: Record) -> Float[np.ndarray, " sample"]:
    both = np.array([record.duration, np.ones(len(record))])
    years, samples = gaussian_sums(record.midpoint, both, SMOOTHING_YEARS)
    return years / samples


def contrast(pieces: ByPulse, background: ByPulse) -> ByPulse:
    return pieces / namespace(pieces).sqrt(background + (_BACKGROUND_CV * background) ** 2 + 1)


def measure(filtered: Filtered, pulses: Pulses, ensemble: Fires) -> Measures:
    record, exposure = filtered.record, filtered.sliced.of_samples("exposure")
    per_year = (exposure / record.duration)[pulses.sample] / filtered.piece_size
    return Measures(
        pulses.size,
        sample_years(record)[pulses.sample],
        contrast(pulses.magnitudes.mean(axis=1) * per_year, pulses.background_pieces),
        _support(pulses, ensemble),
    )


def _support(pulses: Pulses, ensemble: Fires) -> ByPulse:
    """Each analysis's peak goes to the largest pulse in its samples or next to them."""
    first = np.searchsorted(pulses.sample, ensemble.youngest - 1)
    end = np.searchsorted(pulses.sample, ensemble.oldest + 1, "right")
    best, end, member = (values[end > first] for values in (first, end, ensemble.draw))
    magnitude, other = pulses.magnitudes.mean(axis=1), best.copy()
    while (other < end - 1).any():
        other = np.minimum(other + 1, end - 1)
        best = np.where(magnitude[other] > magnitude[best], other, best)
    has_it = np.zeros((ensemble.draws, len(magnitude)), bool)
    has_it[member, best] = True
    return has_it.mean(axis=0)


def sizes_at(
    pulses: Pulses, margin: Float[np.ndarray, " pulse"], moves: Float[np.ndarray, " n"]
) -> Float[np.ndarray, "n pulse"]:
    """At each pulse's age, for each move of the cut. `margin` is its log odds above the cut.

    It comes from a regression on the log size, among the pulses that are nearest to the cut.
    """
    size = np.log(pulses.size + _SIZE_FLOOR_YEARS)
    weight = special.expit(margin) * special.expit(-margin) + 1e-9
    spread = np.cov([size, margin], aweights=weight, ddof=0)
    slope = np.clip(spread[1, 1] / max(spread[0, 1], 1e-9), *_SLOPES)
    at_cut = size - margin / slope
    total, weights = gaussian_sums(pulses.age, np.array([weight * at_cut, weight]), _LINE_YEARS)
    smooth = (total + 0.25 * np.average(at_cut, weights=weight)) / (weights + 0.25)
    return np.maximum(np.exp(smooth + moves[:, None] / slope) - _SIZE_FLOOR_YEARS, 0)


def line_table(
    pulses: Pulses,
    margin: Float[np.ndarray, " pulse"],
    log_cut: float,
    chronology: Chronology,
    prior: tuple[float, float],
) -> pd.DataFrame:
    """The episodes and their mean interval, if the cut were another."""
    listed = at_samples(margin >= _MOVES[:, None], pulses.sample)
    number, years = intervals_between(listed, Chronology(chronology.record, True)).totals()
    table = pd.DataFrame(
        {
            "line": np.median(sizes_at(pulses, margin, _MOVES), axis=1),
            "probability": special.softmax(-((_MOVES / CUT_SD) ** 2) / 2),
            "mean_n_fires": listed.per_draw().astype(float),
        }
    )
    table[FRI_COLUMNS] = [exact_fri(number[[k]], years[[k]], prior)[:3] for k in range(len(_MOVES))]
    table["threshold"] = special.expit(log_cut + _MOVES)
    return table[table["line"] > 0].reset_index(drop=True)
