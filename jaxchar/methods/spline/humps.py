"""The default rule for episodes: a hump of the foreground, with enough charcoal in it.

A hump is a run of samples whose mean P(fire) passes the threshold, parted where the mean foreground
dips. Its excess is the charcoal by which its samples lie over the mean background. It is an episode
if that is at least `LEAST_PIECES`, and `LEAST_YEARS` of the mean charcoal nearby.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxchar.backend import namespace
from jaxchar.history import crests
from jaxchar.history.draws import Curves, flat, summarise
from jaxchar.history.findings import THRESHOLD_COLUMNS
from jaxchar.history.fires import (
    FIRE_COLUMNS,
    LEAST_PROBABILITY,
    Fires,
    at_samples,
    capped,
    runs_above,
)
from jaxchar.history.return_intervals import Returns, between_ages, exact_fri, intervals_between
from jaxchar.history.verdict import shows_only_noise
from jaxchar.methods.spline.design import Design
from jaxchar.methods.spline.fires import clear_dips, variation
from jaxchar.model.arrays import gaussian_sums

LEAST_PIECES, LEAST_YEARS = 7.0, 20.0
NEARBY_YEARS = 750.0  # The sd of a Gaussian window.
_OTHER_THRESHOLDS = (0.025, 0.05, *(round(0.1 * tenths, 1) for tenths in range(1, 10)))


def describe() -> dict[str, float]:
    return {"pieces": LEAST_PIECES, "years": LEAST_YEARS, "nearby_years": NEARBY_YEARS}


def least_excess(pieces_in_a_year: Any) -> Any:
    """In NumPy or JAX, from the mean charcoal nearby."""
    return namespace(pieces_in_a_year).maximum(LEAST_PIECES, LEAST_YEARS * pieces_in_a_year)


def passes(excess: Any, least: Any, foreground: Float[Any, "draw hump"]) -> Bool[Any, "draw hump"]:
    """Each draw moves the excess by its own foreground less the median draw's.

    The foreground itself would not do: the likelihood takes part of a sharp peak for scatter.
    """
    usual = namespace(foreground).median(foreground, axis=0, keepdims=True)
    return foreground - usual >= (least - excess)[None]


class HumpEpisodes(NamedTuple):
    """Each crest of CHAR that has a hump on it, and the draws in which it is an episode."""

    sample: Int[np.ndarray, " crest"]
    in_draws: Bool[np.ndarray, "draw crest"]

    @property
    def fires(self) -> Fires:
        return at_samples(self.in_draws, self.sample)

    @property
    def is_listed(self) -> Bool[np.ndarray, " crest"]:
        return self.in_draws.mean(axis=0) >= LEAST_PROBABILITY


class Humps:
    """What the rule needs of the draws, whatever its threshold."""

    def __init__(
        self, design: Design, background: Curves, foreground: Curves, p_fire: Curves
    ) -> None:
        self._design, record, (pieces, exposure) = design, design.record, design.counted
        self._share = flat(p_fire).mean(axis=0, dtype=float)
        self._foreground = flat(foreground) * exposure.astype(foreground.dtype)
        mean = flat(foreground).mean(axis=0, dtype=float)
        self._dips = clear_dips(np.log(mean + 1e-30)[None], design.dip)
        self._excess = np.maximum(pieces - flat(background).mean(axis=0, dtype=float) * exposure, 0)
        total, seen = gaussian_sums(
            record.midpoint, np.array([capped(pieces), exposure]), NEARBY_YEARS
        )
        self._least = least_excess(total / seen * exposure / record.duration)
        self._is_noise = shows_only_noise(record)

    def episodes(self, threshold: float) -> HumpEpisodes:
        record, is_over = self._design.record, (self._share > threshold) & ~self._is_noise
        runs = runs_above(is_over[None], record.section, dips=self._dips)
        ends = runs.youngest, runs.oldest
        crest = crests.crests(record, *ends)
        excess, foreground = (crests.over_peaks(v, *ends) for v in (self._excess, self._foreground))
        if record.pieces is not None:  # So that one large piece is no fire.
            excess *= crests.over_peaks(record.pieces, *ends) >= LEAST_PIECES
        sample, which = np.unique(crest, return_inverse=True)
        in_draws = np.zeros((len(sample), len(foreground)), bool)
        np.logical_or.at(in_draws, which, passes(excess, self._least[crest], foreground).T)
        return HumpEpisodes(sample, in_draws.T)

    def threshold_table(self, chosen: float) -> pd.DataFrame:
        design, rows = self._design, []
        for threshold in sorted({*_OTHER_THRESHOLDS, chosen}):
            episodes, record = self.episodes(threshold), design.record
            ages = record.midpoint[episodes.sample[episodes.is_listed]]
            drawn = intervals_between(episodes.fires, design.chronology)
            totals = Returns(drawn, between_ages(record, ages)).totals()
            fri, cv = exact_fri(*totals, design.fri_prior), variation(*totals, design.fri_prior)
            mle = np.nan if np.isnan(cv) else record.duration.sum() / len(ages)
            mean_fires = episodes.in_draws.sum(axis=1).mean()
            rows.append((threshold, mean_fires, *fri, cv, mle, False, threshold == chosen))
        return pd.DataFrame(rows, columns=THRESHOLD_COLUMNS)


def listed_table(rng: np.random.Generator, design: Design, episodes: HumpEpisodes) -> pd.DataFrame:
    record, sample = design.record, episodes.sample[episodes.is_listed]
    everywhere = at_samples(np.ones((len(episodes.in_draws), len(sample)), bool), sample)
    dates = design.chronology.possible_dates(rng, everywhere)
    age, (_, lower, upper) = record.midpoint[sample], summarise(dates.reshape(everywhere.draws, -1))
    table = {
        "age": age,
        "age_lower": np.minimum(lower, age),
        "age_upper": np.maximum(upper, age),
        "probability": episodes.in_draws.mean(axis=0)[episodes.is_listed],
        "age_top": record.age_top[sample],
        "age_bot": record.age_bot[sample],
    }
    return pd.DataFrame(table).reindex(columns=FIRE_COLUMNS)
