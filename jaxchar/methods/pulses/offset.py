"""The joint posterior of how many of a lake's pulses are local and of its mean FRI.

The rule gives the number of local fires with an error: one unknown offset for the lake, which
moves the threshold between local and distant pulses. At each, the fires are a Poisson process.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage, special

from jaxchar.methods.pulses.known import Evidence

# In standard deviations. The middle one is the rule's own threshold.
OFFSETS = np.linspace(-4.5, 4.5, 121)
LOG_FRI = np.linspace(0, np.log(1e6), 1000)
_STEP = LOG_FRI[1] - LOG_FRI[0]


class OffsetPosterior(NamedTuple):
    """`joint`, over `OFFSETS` and `LOG_FRI`, is given that the lake has local fires at all.

    `fires` counts them all at each offset, with those that made no pulse of their own.
    """

    joint: Float[np.ndarray, "offset fri"]
    evidence: Evidence
    fires: Float[np.ndarray, " offset"]
    p_burning: float

    @property
    def weight(self) -> Float[np.ndarray, " offset"]:
        return self.joint.sum(axis=1)

    @property
    def p_local(self) -> Float[np.ndarray, " pulse"]:
        return self.p_burning * np.clip(self.weight @ self.evidence.p_local, 0, 1)

    def fri(self) -> tuple[float, float, float]:
        return fri_summary(self.joint.sum(axis=0))

    def draw(self, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Indices into `OFFSETS`, and the FRIs that go with them."""
        totals = np.cumsum(self.joint.T)
        fri, offset = np.divmod(
            np.searchsorted(totals, totals[-1] * stratified(rng, draws)), len(OFFSETS)
        )
        within = rng.uniform(-0.5, 0.5, draws) * _STEP
        return offset, np.exp(LOG_FRI[fri] + within)


def quantiles(grid: np.ndarray, weight: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.interp(levels, (np.cumsum(weight) - weight / 2) / weight.sum(), grid)


def fri_summary(weight: Float[np.ndarray, " fri"]) -> tuple[float, float, float]:
    """The geometric mean and the 95% interval. A plain mean would be ruled by the upper tail."""
    lower, upper = np.exp(quantiles(LOG_FRI, weight, np.array([0.025, 0.975])))
    return float(np.exp(np.average(LOG_FRI, weights=weight))), float(lower), float(upper)


def draw_fri(rng: np.random.Generator, weight: Float[np.ndarray, " fri"], draws: int) -> np.ndarray:
    return np.exp(quantiles(LOG_FRI, weight, stratified(rng, draws)))


def stratified(rng: np.random.Generator, draws: int) -> Float[np.ndarray, " draw"]:
    """Uniform draws, one from each equal stratum, so that their summaries match the exact ones."""
    return (rng.permutation(draws) + rng.random(draws)) / draws


def log_fri_likelihood(
    fires: Float[np.ndarray, " n"], years: float, age_sd: float = 0.0
) -> Float[np.ndarray, "n fri"]:
    """Of so many fires in so many years, up to a factor for each. `age_sd` is the years' log sd."""
    log_mean = np.log(years) - LOG_FRI
    # No narrower than the grid can hold.
    weight = np.minimum(1, _STEP**-2 / np.maximum(fires, 1))[:, None]
    log = weight * (np.outer(fires, log_mean) - np.exp(log_mean))
    log -= log.max(axis=1, keepdims=True)
    if age_sd < _STEP / 4:
        return log
    return np.log(ndimage.gaussian_filter1d(np.exp(log), age_sd / _STEP, mode="nearest") + 1e-300)


def log_inverse_gamma(log_fri: np.ndarray, prior: Sequence[float]) -> np.ndarray:
    """The log density of the log FRI, up to a constant."""
    shape, scale = prior
    return -shape * log_fri - scale * np.exp(-log_fri)


def offset_posterior(
    evidence: Evidence,
    fires: Float[np.ndarray, " offset"],
    given_offset: Float[np.ndarray, "offset fri"],
    log_odds_of_burning: float,
) -> OffsetPosterior:
    """`given_offset` is the log density of the log FRI at each offset."""
    by_offset = evidence.log_likelihood + special.log_softmax(-(OFFSETS**2) / 2)
    p_burning = float(special.expit(log_odds_of_burning + special.logsumexp(by_offset)))
    joint = special.softmax(by_offset[:, None] + given_offset)
    return OffsetPosterior(joint, evidence, fires, 1.0 if evidence.p_matched.size else p_burning)
