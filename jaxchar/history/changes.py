"""Two findings, tested apart: changes in how often episodes came, and in how much charcoal arrived.

In both tables, a `ratio` over 1 means more since.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxchar.history import changepoints
from jaxchar.history.changepoints import between_edges
from jaxchar.history.fires import Chronology, Fires, capped, sample_exposure
from jaxchar.records import Record

_DRAWS = 2000
# The variance of the number of episodes, over its mean. Close fires share a peak, which lowers it,
# and fires cluster, which raises it. It and `_WANDER` make the probabilities hold on simulations.
EPISODE_DISPERSION = 0.9
_RATE_SHAPE = 4.0  # Of the gamma prior on a stretch's rate, about the record's own.
_TRIAL_FACTORS = np.array([1.5, 2, 2.5, 3, 4, 5])
_LEVEL_SD = 0.7  # Of a stretch's log CHAR, about the record's own.
_LEAST_CHARCOAL_BINS, _BLOCK_YEARS, _LEAST_BLOCKS = 8, 600.0, 6
_WANDER = 2.0  # The background wanders for longer than a block, and that is no step.


class Counted(NamedTuple):
    """The episodes in each bin, as a mean over draws, and the years in which they could show."""

    edges: Float[np.ndarray, " edge"]
    episodes: Float[np.ndarray, " bin"]
    years: Float[np.ndarray, " bin"]
    dispersion: float = EPISODE_DISPERSION


def _by_bin(record: Record, values: np.ndarray | None, edges: np.ndarray) -> np.ndarray:
    return Chronology(record, is_exact=True).totals(values, 1, edges[:-1], edges[1:])[0]


def counted(record: Record, fires: Fires, edges: np.ndarray | None = None) -> Counted:
    if edges is None:
        edges = changepoints.bin_edges(record.age_top[0], record.age_bot[-1], record.resolution)
    in_sample = np.bincount(fires.sample, minlength=len(record)) / fires.draws
    return Counted(edges, _by_bin(record, in_sample, edges), _by_bin(record, None, edges))


def _rate_posterior(bins: Counted, episodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The gamma's shape and rate for each stretch, and the prior's rate."""
    prior = _RATE_SHAPE * bins.years.sum() / max(bins.episodes.sum(), 1)
    shape = _RATE_SHAPE + between_edges(episodes) / bins.dispersion
    return shape, prior + between_edges(bins.years) / bins.dispersion, prior


def _log_evidence(shape: np.ndarray, rate: np.ndarray, prior: float) -> np.ndarray:
    before = _RATE_SHAPE * np.log(prior) - special.gammaln(_RATE_SHAPE)
    return before + special.gammaln(shape) - shape * np.log(rate)


def in_episodes(
    rng: np.random.Generator, bins: Counted, ages: Float[np.ndarray, "age_draw edge"]
) -> pd.DataFrame:
    """`ages` are the edges under each draw of the age model."""
    shape, rate, prior = _rate_posterior(bins, bins.episodes)
    log_odds = changepoints.log_odds_of_step(bins.edges)
    drawn = changepoints.draw_stretches(rng, _log_evidence(shape, rate, prior), log_odds, _DRAWS)
    level = np.log(rng.gamma(shape[drawn.top, drawn.bottom]) / rate[drawn.top, drawn.bottom])
    table = changepoints.gathered(rng, drawn, level, ages)
    table[["older", "younger"]] = 1 / table[["older", "younger"]]
    return table.rename(columns={"older": "fri_older", "younger": "fri_younger"})


def smallest_change(bins: Counted) -> float:
    """The least factor that would more likely than not be found, midway through such a record.

    NaN if a fivefold change would be missed.
    """
    middle = int(np.searchsorted(np.cumsum(bins.years), bins.years.sum() / 2))
    trials = bins.years * _TRIAL_FACTORS[:, None] ** (np.arange(len(bins.years)) <= middle)
    trials *= bins.episodes.sum() / trials.sum(axis=1, keepdims=True)
    evidence = _log_evidence(*_rate_posterior(bins, trials))
    one_step = evidence[:, 0, 1:-1] + evidence[:, 1:-1, -1] - evidence[:, :1, -1]
    odds = np.exp(np.minimum(one_step + changepoints.log_odds_of_step(bins.edges), 50))
    is_near = np.abs(np.arange(odds.shape[1]) - middle) <= changepoints.reach(bins.edges)
    is_found = odds @ is_near / (1 + odds.sum(axis=1)) >= changepoints.LIKELY
    return float(_TRIAL_FACTORS[is_found][0]) if is_found.any() else np.nan


def in_charcoal(rng: np.random.Generator, chronology: Chronology) -> pd.DataFrame:
    """Each bin's log CHAR is normal about its stretch's level. It uses no fit."""
    record = chronology.record
    edges = changepoints.bin_edges(record.age_top[0], record.age_bot[-1], 3 * record.resolution)
    amount, exposure, years = (
        _by_bin(record, values, edges)
        for values in (capped(record.count), sample_exposure(record)[0], None)
    )
    is_seen = years > (edges[1] - edges[0]) / 2
    if is_seen.sum() < _LEAST_CHARCOAL_BINS or not amount[is_seen].any():
        is_seen[:] = False
    log_char, variance = np.zeros(len(years)), 1.0
    if is_seen.any():
        char = amount[is_seen] / exposure[is_seen]
        logs = np.log(char + char.mean() / 20)  # So that an empty bin has a log.
        log_char[is_seen], variance = logs - logs.mean(), _lasting_variance(logs, edges)
    precision = between_edges(1.0 * is_seen) / variance + _LEVEL_SD**-2
    mean = between_edges(log_char) / variance / precision
    evidence = (precision * mean**2 - np.log(precision * _LEVEL_SD**2)) / 2
    drawn = changepoints.draw_stretches(rng, evidence, changepoints.log_odds_of_step(edges), _DRAWS)
    own = drawn.top, drawn.bottom
    level = rng.normal(mean[own], precision[own] ** -0.5)
    table = changepoints.gathered(rng, drawn, level, chronology.moved(edges))
    return table.drop(columns=["older", "younger"])[: None if is_seen.any() else 0]


def _lasting_variance(logs: np.ndarray, edges: np.ndarray) -> float:
    """The variance that independent bins would need, to differ as neighbouring blocks do.

    It is taken from the median difference, which a step or two leave alone.
    """
    bins = int(np.clip(_BLOCK_YEARS / (edges[1] - edges[0]), 1, len(logs) // _LEAST_BLOCKS))
    means = np.convolve(logs, np.full(bins, 1 / bins), "valid")
    apart = np.median(np.abs(means[bins:] - means[:-bins])) / special.ndtri(0.75)
    return max(_WANDER * bins * float(apart) ** 2 / 2, np.mean(np.diff(logs) ** 2) / 4, 1e-4)
