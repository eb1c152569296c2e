"""Exact draws of the ages at which a level steps, and the changes that those draws agree on.

A record is cut into bins, and each edge between bins is a step with a small prior probability.
Each stretch between steps has its own level, which its evidence has summed out.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from jaxchar.history.curves import summarise

LIKELY = 0.5  # From this probability, a change is stated and drawn.
_LEAST_TABULATED = 0.2
_LEAST_BIN_YEARS, _MOST_BINS = 50.0, 120
# Holocene records are usually divided into about three regimes, and far longer ones no more.
_YEARS_BETWEEN_STEPS, _MOST_EXPECTED_STEPS = 5000.0, 2.0
_REACH_YEARS, _LEAST_REACH_BINS = 1000.0, 3

Evidence = Float[np.ndarray, "edge edge"]
"""The log evidence of the stretch from each edge to each older one."""


class Stretches(NamedTuple):
    """Every stretch of every draw, by draw and then youngest first, between two edges."""

    draws: int
    draw: Int[np.ndarray, " stretch"]
    top: Int[np.ndarray, " stretch"]
    bottom: Int[np.ndarray, " stretch"]


def bin_edges(top: float, bottom: float, least_years: float = 0) -> Float[np.ndarray, " edge"]:
    bins = np.clip((bottom - top) // max(_LEAST_BIN_YEARS, least_years), 2, _MOST_BINS)
    return np.linspace(top, bottom, int(bins) + 1)


def between_edges(values: Float[np.ndarray, "*other bin"]) -> Float[np.ndarray, "*other edge edge"]:
    """The sum over each stretch; zero where the edges are not in order."""
    total = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1)
    return np.triu(total[..., None, :] - total[..., None])


def log_odds_of_step(edges: np.ndarray) -> float:
    expected = min((edges[-1] - edges[0]) / _YEARS_BETWEEN_STEPS, _MOST_EXPECTED_STEPS)
    return float(special.logit(expected / len(edges)))


def reach(edges: np.ndarray) -> int:
    """In bins: steps this near to a change are taken for it."""
    return max(round(_REACH_YEARS / np.diff(edges).mean()), _LEAST_REACH_BINS)


def draw_stretches(
    rng: np.random.Generator, evidence: Evidence, log_odds: float, draws: int
) -> Stretches:
    """By summing over all the divisions above each edge, and then drawing from the bottom up."""
    edges = len(evidence)
    above, chances = np.zeros(edges), np.ones((edges, edges))
    for bottom in range(1, edges):
        terms = above[:bottom] + evidence[:bottom, bottom] + log_odds
        total = np.cumsum(np.exp(terms - terms.max()))
        above[bottom], chances[bottom, :bottom] = terms.max() + np.log(total[-1]), total / total[-1]
    draw, bottoms, found = np.arange(draws), np.full(draws, edges - 1), []
    while len(draw):
        top = (chances[bottoms] < rng.random((len(draw), 1))).sum(axis=1)
        found.append([draw, top, bottoms])
        draw, bottoms = draw[top > 0], top[top > 0]
    every = np.hstack(found)
    return Stretches(draws, *every[:, np.lexsort(every[1::-1])])


def gathered(
    rng: np.random.Generator,
    stretches: Stretches,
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
    age = (
        ages[draw % len(ages), edge]
        + rng.uniform(-0.5, 0.5, len(step)) * np.diff(mean_edges).mean()
    )
    bins, needed, rows = reach(mean_edges), _LEAST_TABULATED * stretches.draws, []
    taper = 1 - np.abs(np.arange(-bins, bins + 1)) / (bins + 1)
    for left in (np.flatnonzero(younger > older), np.flatnonzero(younger <= older)):
        while len(left) >= needed:
            centre = np.argmax(np.convolve(np.bincount(edge[left]), taper)) - bins
            near = left[np.abs(edge[left] - centre) <= bins]
            near = near[np.argsort(np.abs(edge[near] - centre), kind="stable")]
            taken = near[np.unique(draw[near], return_index=True)[1]]
            left = np.setdiff1d(left, taken)
            if len(taken) >= needed:
                logs = (
                    older[taken].mean(),
                    younger[taken].mean(),
                    *summarise((younger - older)[taken]),
                )
                dates = np.quantile(age[taken], [0.5, 0.025, 0.975])
                rows.append((*dates, len(taken) / stretches.draws, *np.exp(logs)))
    columns = "age age_lower age_upper probability older younger ratio ratio_lower ratio_upper"
    table = pd.DataFrame(rows, columns=columns.split(), dtype=float)
    return table.sort_values("age", ignore_index=True)
