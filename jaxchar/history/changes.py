"""Two findings, tested apart: changes in how often episodes came, and in how much charcoal arrived.

A record is cut into bins, and each edge between bins is a step with a small prior probability.
Each stretch between steps has its own level, which its evidence has summed out.

In both tables, a `ratio` over 1 means more since.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from jaxchar.history.draws import summarise
from jaxchar.history.fires import Chronology, Fires, by_bin, capped
from jaxchar.notes import Note, info
from jaxchar.records import Record
from jaxchar.records.record import tamed

LIKELY = 0.5  # From this probability, a change is stated and drawn.
SLICING = "sampling-changes"
_LEAST_TABULATED = 0.2
_LEAST_BIN_YEARS, _MOST_BINS = 50.0, 120
# Holocene records are usually divided into about three regimes, and far longer ones no more.
_YEARS_BETWEEN_STEPS, _MOST_EXPECTED_STEPS = 5000.0, 2.0
_REACH_YEARS, _LEAST_REACH_BINS = 1000.0, 3

_DRAWS = 2000
# The variance of the number of episodes, over its mean. Close fires share a peak, which lowers it,
# and fires cluster, which raises it. It and `_WANDER` make the probabilities hold on simulations.
EPISODE_DISPERSION = 0.9
_RATE_SHAPE = 4.0  # Of the gamma prior on a stretch's rate, about the record's own.
_TRIAL_FACTORS = np.array([1.5, 2, 2.5, 3, 4, 5])
_LEVEL_SD = 0.7  # Of a stretch's log CHAR, about the record's own.
_LEAST_CHARCOAL_BINS, _BLOCK_YEARS, _LEAST_BLOCKS = 8, 600.0, 6
_WANDER = 2.0  # The background wanders for longer than a block, and that is no step.

# Samples twice as thick hide about a seventh of the episodes, and ever more as they thicken. This
# allows for two fifths, so that what is left is no effect of the slicing.
_THIN_ENOUGH_YEARS, _MOST_HIDDEN_POWER = 8.0, 0.75
_NOTED_THICKENING, _LEAST_SHARE_OF_YEARS = 2.5, 0.1

Evidence = Float[np.ndarray, "edge edge"]
"""The log evidence of the stretch from each edge to each older one."""


class DrawnStretches(NamedTuple):
    """Every stretch of every draw, by draw and then youngest first, between two edges."""

    draws: int
    draw: Int[np.ndarray, " stretch"]
    top: Int[np.ndarray, " stretch"]
    bottom: Int[np.ndarray, " stretch"]


def bin_edges(top: float, bottom: float, least_years: float = 0) -> Float[np.ndarray, " edge"]:
    bins = np.clip((bottom - top) // max(_LEAST_BIN_YEARS, least_years), 2, _MOST_BINS)
    return np.linspace(top, bottom, int(bins) + 1)


def _between_edges(
    values: Float[np.ndarray, "*other bin"],
) -> Float[np.ndarray, "*other edge edge"]:
    """The sum over each stretch; zero where the edges are not in order."""
    total = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1)
    return np.triu(total[..., None, :] - total[..., None])


def _log_odds_of_step(edges: np.ndarray) -> float:
    expected = min((edges[-1] - edges[0]) / _YEARS_BETWEEN_STEPS, _MOST_EXPECTED_STEPS)
    return float(special.logit(expected / len(edges)))


def _reach(edges: np.ndarray) -> int:
    """In bins: steps this near to a change are taken for it."""
    return max(round(_REACH_YEARS / np.diff(edges).mean()), _LEAST_REACH_BINS)


def draw_stretches(
    rng: np.random.Generator, evidence: Evidence, log_odds: float, draws: int
) -> DrawnStretches:
    """By summing over all the divisions above each edge, and then drawing from the bottom up."""
    edges = len(evidence)
    above, chances = np.zeros(edges), np.ones((edges, edges))
    for bottom in range(1, edges):
        terms = above[:bottom] + evidence[:bottom, bottom] + log_odds
        total = np.cumsum(np.exp(terms - terms.max()))
        above[bottom], chances[bottom, :bottom] = terms.max() + np.log(total[-1]), total / total[-1]
    draw, bottoms, stretches = np.arange(draws), np.full(draws, edges - 1), []
    while len(draw):
        top = (chances[bottoms] < rng.random((len(draw), 1))).sum(axis=1)
        stretches.append([draw, top, bottoms])
        draw, bottoms = draw[top > 0], top[top > 0]
    every = np.hstack(stretches)
    return DrawnStretches(draws, *every[:, np.lexsort(every[1::-1])])


def gathered(
    rng: np.random.Generator,
    stretches: DrawnStretches,
    level: Float[np.ndarray, " stretch"],
    ages: Float[np.ndarray, "age_draw edge"],
) -> pd.DataFrame:
    """Each change gathers at most one step from each draw: those of one direction near an age.

    Its probability is the share of draws that have one, and the likeliest is taken first. `level`
    is a log, and `ages` are the edges under each draw of the age model.
    """
    step = np.flatnonzero(stretches.top > 0)
    draw, edge = stretches.draw[step], stretches.top[step]
    younger, older, mean_edges = level[step - 1], level[step], ages.mean(axis=0)
    within_bin = rng.uniform(-0.5, 0.5, len(step)) * np.diff(mean_edges).mean()
    age = ages[draw % len(ages), edge] + within_bin
    bins, needed, rows = _reach(mean_edges), _LEAST_TABULATED * stretches.draws, []
    taper = 1 - np.abs(np.arange(-bins, bins + 1)) / (bins + 1)
    for left in (np.flatnonzero(younger > older), np.flatnonzero(younger <= older)):
        while len(left) >= needed:
            centre = np.argmax(np.convolve(np.bincount(edge[left]), taper)) - bins
            near = left[np.abs(edge[left] - centre) <= bins]
            near = near[np.argsort(np.abs(edge[near] - centre), kind="stable")]
            taken = near[np.unique(draw[near], return_index=True)[1]]
            left = np.setdiff1d(left, taken)
            if len(taken) >= needed:
                before, since = older[taken], younger[taken]
                logs = before.mean(), since.mean(), *summarise(since - before)
                dates = np.quantile(age[taken], [0.5, 0.025, 0.975])
                rows.append((*dates, len(taken) / stretches.draws, *np.exp(logs)))
    columns = "age age_lower age_upper probability older younger ratio ratio_lower ratio_upper"
    table = pd.DataFrame(rows, columns=columns.split(), dtype=float)
    return table.sort_values("age", ignore_index=True)


class Counted(NamedTuple):
    """The episodes in each bin, as a mean over draws, and the years in which they could show."""

    edges: Float[np.ndarray, " edge"]
    episodes: Float[np.ndarray, " bin"]
    years: Float[np.ndarray, " bin"]
    dispersion: float = EPISODE_DISPERSION


def counted(record: Record, fires: Fires, edges: np.ndarray | None = None) -> Counted:
    if edges is None:
        edges = bin_edges(record.age_top[0], record.age_bot[-1], record.resolution)
    in_sample = np.bincount(fires.sample, minlength=len(record)) / fires.draws
    return Counted(edges, by_bin(record, in_sample, edges), by_bin(record, None, edges))


def _rate_posterior(bins: Counted, episodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The gamma's shape and rate for each stretch, and the prior's rate."""
    prior = _RATE_SHAPE * bins.years.sum() / max(bins.episodes.sum(), 1)
    shape = _RATE_SHAPE + _between_edges(episodes) / bins.dispersion
    return shape, prior + _between_edges(bins.years) / bins.dispersion, prior


def _log_evidence(shape: np.ndarray, rate: np.ndarray, prior: float) -> np.ndarray:
    before = _RATE_SHAPE * np.log(prior) - special.gammaln(_RATE_SHAPE)
    return before + special.gammaln(shape) - shape * np.log(rate)


def in_episodes(
    rng: np.random.Generator, bins: Counted, ages: Float[np.ndarray, "age_draw edge"]
) -> pd.DataFrame:
    """`ages` are the edges under each draw of the age model."""
    shape, rate, prior = _rate_posterior(bins, bins.episodes)
    log_odds = _log_odds_of_step(bins.edges)
    drawn = draw_stretches(rng, _log_evidence(shape, rate, prior), log_odds, _DRAWS)
    level = np.log(rng.gamma(shape[drawn.top, drawn.bottom]) / rate[drawn.top, drawn.bottom])
    table = gathered(rng, drawn, level, ages)
    table[["older", "younger"]] = 1 / table[["older", "younger"]]
    return table.rename(columns={"older": "fri_older", "younger": "fri_younger"})


def beyond_slicing(seed: Any, chronology: Chronology, bins: Counted) -> pd.DataFrame:
    """The changes that show as counted, and also if thick samples hide the most that they could."""
    record, ages = chronology.record, chronology.moved(bins.edges)
    shown = np.maximum(record.duration / _THIN_ENOUGH_YEARS, 1) ** -_MOST_HIDDEN_POWER
    discounted = bins._replace(years=by_bin(record, record.duration * shown, bins.edges))
    table, other = (in_episodes(np.random.default_rng(seed), b, ages) for b in (bins, discounted))
    apart = np.abs(np.subtract.outer(table["age"].to_numpy(), other["age"].to_numpy()))
    is_same = apart <= _reach(bins.edges) * np.diff(bins.edges).mean()
    is_same &= np.equal.outer(table["ratio"].to_numpy() > 1, other["ratio"].to_numpy() > 1)
    allowed = (is_same * other["probability"].to_numpy()).max(axis=1, initial=0)
    table["probability"] = np.minimum(table["probability"], allowed)
    return table[allowed > 0].reset_index(drop=True)


def slicing_notes(record: Record) -> list[Note]:
    """Of the one age that best parts thick samples from thin, if they differ much."""
    log_years, years = np.log(record.duration), np.cumsum(record.duration)
    total = np.cumsum(record.duration * log_years)
    share = years[:-1] / years[-1]
    younger, older = total[:-1] / years[:-1], (total[-1] - total[:-1]) / (years[-1] - years[:-1])
    fit = share * (1 - share) * np.square(younger - older)
    split = np.argmax(fit * (np.minimum(share, 1 - share) >= _LEAST_SHARE_OF_YEARS))
    since, before = np.exp(younger[split]), np.exp(older[split])
    if max(since, before) < max(_NOTED_THICKENING * min(since, before), _THIN_ENOUGH_YEARS):
        return []
    text = (
        f"The sampling changes at about {round(record.age_bot[split], -1):z,.0f} cal yr BP: a "
        f"sample spans {before:,.0f} years before, and {since:,.0f} since. Thicker samples show "
        "fewer episodes, so a difference in their frequency there need be no change of regime."
    )
    return [info(SLICING, text)]


def smallest_change(bins: Counted) -> float:
    """The least factor that would more likely than not be found, midway through such a record.

    NaN if a fivefold change would be missed.
    """
    middle = int(np.searchsorted(np.cumsum(bins.years), bins.years.sum() / 2))
    trials = bins.years * _TRIAL_FACTORS[:, None] ** (np.arange(len(bins.years)) <= middle)
    trials *= bins.episodes.sum() / trials.sum(axis=1, keepdims=True)
    evidence = _log_evidence(*_rate_posterior(bins, trials))
    one_step = evidence[:, 0, 1:-1] + evidence[:, 1:-1, -1] - evidence[:, :1, -1]
    odds = np.exp(np.minimum(one_step + _log_odds_of_step(bins.edges), 50))
    is_near = np.abs(np.arange(odds.shape[1]) - middle) <= _reach(bins.edges)
    is_found = odds @ is_near / (1 + odds.sum(axis=1)) >= LIKELY
    return float(_TRIAL_FACTORS[is_found][0]) if is_found.any() else np.nan


def in_charcoal(rng: np.random.Generator, chronology: Chronology) -> pd.DataFrame:
    """Each bin's log CHAR is normal about its stretch's level. It uses no fit."""
    record = tamed(chronology.record)
    edges = bin_edges(record.age_top[0], record.age_bot[-1], 3 * record.resolution)
    amount, exposure, years = (
        by_bin(record, values, edges) for values in (capped(record.count), record.exposure, None)
    )
    is_seen = years > (edges[1] - edges[0]) / 2
    if is_seen.sum() < _LEAST_CHARCOAL_BINS or not amount[is_seen].any():
        is_seen[:] = False
    log_char, variance = np.zeros(len(years)), 1.0
    if is_seen.any():
        char = amount[is_seen] / exposure[is_seen]
        logs = np.log(char + char.mean() / 20)  # So that an empty bin has a log.
        log_char[is_seen], variance = logs - logs.mean(), _lasting_variance(logs, edges)
    precision = _between_edges(1.0 * is_seen) / variance + _LEVEL_SD**-2
    mean = _between_edges(log_char) / variance / precision
    evidence = (precision * mean**2 - np.log(precision * _LEVEL_SD**2)) / 2
    drawn = draw_stretches(rng, evidence, _log_odds_of_step(edges), _DRAWS)
    ends = drawn.top, drawn.bottom
    level = rng.normal(mean[ends], precision[ends] ** -0.5)
    table = gathered(rng, drawn, level, chronology.moved(edges))
    return table.drop(columns=["older", "younger"])[: None if is_seen.any() else 0]


def _lasting_variance(logs: np.ndarray, edges: np.ndarray) -> float:
    """The variance that independent bins would need, to differ as neighbouring blocks do.

    It is taken from the median difference, which a step or two leave alone.
    """
    bins = int(np.clip(_BLOCK_YEARS / (edges[1] - edges[0]), 1, len(logs) // _LEAST_BLOCKS))
    means = np.convolve(logs, np.full(bins, 1 / bins), "valid")
    apart = np.median(np.abs(means[bins:] - means[:-bins])) / special.ndtri(0.75)
    return max(_WANDER * bins * float(apart) ** 2 / 2, np.mean(np.diff(logs) ** 2) / 4, 1e-4)
