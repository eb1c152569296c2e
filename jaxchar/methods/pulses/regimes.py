"""Fire frequency through time: a level that drifts slowly, and now and then jumps.

The rule's expected fires in each bin of time, y, are not counts. Where the rule is unsure they
vary less than counts would, and show less of a true change. So their quasi-likelihood is

    log L = Σ (y β level − E exp(β level)) / φ

where E is what the record's mean rate would give, and the contrast β and dispersion φ follow from
the scatter of y, by laws fitted to simulations. Levels lie on a grid, so the draws are exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg, special

LEVELS = np.linspace(-2.4, 2.4, 41)  # The log frequency, less the record's mean.
JUMP_FACTORS = (1.7, 5.0)
_FIRST_LEVEL_SD, _JUMP_EDGE = 0.8, 0.08
_LEAST_BIN_YEARS, _LEAST_BIN_SAMPLES, _MOST_BINS = 50.0, 3, 400
_LEAST_SHARED_DRIFT = 0.5  # Regions have real trends too.
_USUAL_SCATTER, _USUAL_FIRES = 0.4, 2.0


class RegimeLaws(NamedTuple):
    """With s the scatter of y, β = contrast × s^contrast_power, and

    φ = dispersion + clustering × fires in 1,000 years.

    In 1,000 years the level makes `jumps` jumps, and wanders with the sd drift × s^−drift_power.
    That is more where fires are unclear, for there the rule's own error wanders too.
    """

    contrast: float
    contrast_power: float
    dispersion: float
    clustering: float
    drift: float
    drift_power: float
    jumps: float


class Binned(NamedTuple):
    """Youngest first. `expected` is what a steady regime would give for `fires`."""

    edges: Float[np.ndarray, " bin+1"]
    fires: Float[np.ndarray, " bin"]
    expected: Float[np.ndarray, " bin"]
    years: Float[np.ndarray, " bin"]

    @property
    def width(self) -> float:
        return float(self.edges[1] - self.edges[0])

    @property
    def scatter(self) -> float:
        """The variance of neighbouring bins over their mean: 1 for counts of independent fires."""
        variance = np.square(np.diff(self.fires - self.expected)).sum() / 2
        return float((variance + _USUAL_SCATTER * _USUAL_FIRES) / (self.fires.sum() + _USUAL_FIRES))


class Paths(NamedTuple):
    """`jumped` is for the inner edges."""

    level: Float[np.ndarray, "draw bin"]
    jumped: Bool[np.ndarray, "draw bin-1"]


def bin_edges(top: float, bottom: float, sample_years: float) -> Float[np.ndarray, " edge"]:
    least = max(_LEAST_BIN_SAMPLES * sample_years, (bottom - top) / _MOST_BINS, _LEAST_BIN_YEARS)
    width = _LEAST_BIN_YEARS * 2 ** np.ceil(np.log2(least / _LEAST_BIN_YEARS))
    return top + width * np.arange(np.ceil((bottom - top) / width) + 1)


def binned(edges: np.ndarray, fires: np.ndarray, years: np.ndarray) -> Binned:
    return Binned(edges, fires, years * fires.sum() / years.sum(), years)


def contrast(laws: RegimeLaws, scatter: float) -> float:
    return float(laws.contrast * scatter**laws.contrast_power)


def log_likelihood(bins: Binned, laws: RegimeLaws) -> Float[np.ndarray, "bin level"]:
    rate = 1000 * bins.fires.sum() / bins.years.sum()
    dispersion = laws.dispersion + laws.clustering * rate
    shown = contrast(laws, bins.scatter) * LEVELS
    return (np.outer(bins.fires, shown) - np.outer(bins.expected, np.exp(shown))) / dispersion


def transitions(
    laws: RegimeLaws, width: float, scatter: float
) -> Float[np.ndarray, "2 level level"]:
    """From one bin to the next, without a jump and with one. Together their rows sum to 1."""
    apart = np.abs(np.subtract.outer(LEVELS, LEVELS))
    step, sd = LEVELS[1] - LEVELS[0], laws.drift * scatter**-laws.drift_power
    beside = np.isclose(apart, step) * sd**2 * width / 1000 / (2 * step**2)
    drift = np.maximum(linalg.expm(beside - np.diag(beside.sum(axis=1))), 0)
    least, most = np.log(JUMP_FACTORS)
    jump = special.ndtr((apart - least) / _JUMP_EDGE) * special.ndtr((most - apart) / _JUMP_EDGE)
    chance = -np.expm1(-laws.jumps * width / 1000)
    return np.array([(1 - chance) * drift, chance * jump / jump.sum(axis=1, keepdims=True)])


def _forward(
    likelihood: Float[np.ndarray, "bin *case level"], moves: Float[np.ndarray, "2 level level"]
) -> Float[np.ndarray, "bin *case level"]:
    filtered, move = np.empty_like(likelihood), moves.sum(axis=0)
    prior = np.exp(-((LEVELS / _FIRST_LEVEL_SD) ** 2) / 2)
    for row, given in zip(filtered, likelihood, strict=True):
        row[:] = prior * given
        row /= row.sum(axis=-1, keepdims=True)
        prior = row @ move
    return filtered


def _scaled(log_likelihood: np.ndarray) -> np.ndarray:
    return np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=-1, keepdims=True), -200))


def marginals(
    log_likelihood: Float[np.ndarray, "bin *case level"], moves: Float[np.ndarray, "2 level level"]
) -> tuple[Float[np.ndarray, "bin *case level"], Float[np.ndarray, "bin-1 *case"]]:
    """The probability of each level in each bin, and of a jump at each inner edge."""
    level, move = _forward(_scaled(log_likelihood), moves), moves.sum(axis=0)
    jump = np.empty(level[1:].shape[:-1])
    for edge in reversed(range(len(jump))):
        gain = level[edge + 1] / (level[edge] @ move + 1e-300)
        jump[edge] = (level[edge] @ moves[1] * gain).sum(axis=-1)
        level[edge] *= gain @ move.T
    return level, jump


def draw_paths(
    rng: np.random.Generator,
    log_likelihood: Float[np.ndarray, "bin level"],
    moves: Float[np.ndarray, "2 level level"],
    draws: int,
) -> Paths:
    """Independent draws, by filtering forward and sampling back."""
    filtered, levels = _forward(_scaled(log_likelihood), moves), len(LEVELS)
    state, jumped = np.empty((2, len(filtered), draws), int)
    state[-1] = rng.choice(levels, draws, p=filtered[-1])
    arriving = moves.transpose(2, 0, 1)
    for edge in reversed(range(len(filtered) - 1)):
        totals = np.cumsum((arriving * filtered[edge]).reshape(levels, -1) + 1e-300, axis=1)
        stacked = totals / totals[:, -1:] + np.arange(levels)[:, None]
        chosen = np.searchsorted(stacked.ravel(), state[edge + 1] + rng.random(draws), "right")
        jumped[edge], state[edge] = np.divmod(chosen % (2 * levels), levels)
    return Paths(LEVELS[state.T], jumped[:-1].T == 1)


def paths_of(rng: np.random.Generator, bins: Binned, laws: RegimeLaws, draws: int) -> Paths:
    likelihood = log_likelihood(bins, laws)
    return draw_paths(rng, likelihood, transitions(laws, bins.width, bins.scatter), draws)


def pooled(lakes: Sequence[Binned], laws: RegimeLaws) -> tuple[Binned, RegimeLaws]:
    """Lakes on the same bins, as one record whose level they share, and its laws.

    Each lake keeps its own mean rate. One that records only a busy time must not make that time
    look ordinary, so the rates are estimated in turn with the level. Fires that reach several
    lakes raise the scatter of the sum, and so count for less. The rule's errors in time are each
    lake's own, so the level wanders less.
    """
    fires, years = (
        np.array([getattr(lake, name) for lake in lakes]) for name in ("fires", "years")
    )
    own_scatter = np.average([lake.scatter for lake in lakes], weights=fires.sum(axis=1) + 1e-9)
    beta, shown = contrast(laws, own_scatter), np.ones(fires.shape[1])
    recording = np.average((years > 0).sum(axis=0), weights=years.sum(axis=0))
    drift = laws.drift * own_scatter**-laws.drift_power * max(recording**-0.5, _LEAST_SHARED_DRIFT)
    shared = laws._replace(contrast=beta, contrast_power=0, drift=drift, drift_power=0)
    for _ in range(4):
        expected = (fires.sum(axis=1) / (years @ shown)) @ years
        bins = Binned(lakes[0].edges, fires.sum(axis=0), expected, years.max(axis=0))
        dispersion = laws.dispersion * max(bins.scatter / own_scatter, 1)
        joint = shared._replace(dispersion=dispersion)
        moves = transitions(joint, bins.width, bins.scatter)
        shown = marginals(log_likelihood(bins, joint), moves)[0] @ np.exp(beta * LEVELS)
        shown /= np.average(shown, weights=bins.years)
    return bins, joint
