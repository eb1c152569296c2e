"""The joint posterior of where a lake's line lies and of its mean fire return interval.

The rule gives each pulse its log odds of being local. The lake adds one unknown offset to them
all. At each offset the local pulses are a thinned Poisson process, so the FRI is inverse gamma.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special, stats

from jaxchar.analysis.pulses.known import Evidence

# In standard deviations. The middle one is the rule's own line.
OFFSETS = np.linspace(-4.5, 4.5, 61)
LOG_FRI = np.linspace(0, np.log(1e8), 2000)
_JEFFREYS = 0.5
# The simulated FRIs, with heavy tails for lakes beyond them.
USUAL_FRI, _USUAL_LOG_SD, _USUAL_DEGREES = 175.0, 0.7, 6
_SHAPES = np.geomspace(1e6, 0.05, 400)


class LinePosterior(NamedTuple):
    """`joint`, over `OFFSETS` and `LOG_FRI`, is given that the lake has local fires at all."""

    joint: Float[np.ndarray, "line fri"]
    evidence: Evidence
    p_burning: float

    @property
    def weight(self) -> Float[np.ndarray, " line"]:
        return self.joint.sum(axis=1)

    @property
    def p_local(self) -> Float[np.ndarray, " pulse"]:
        return self.p_burning * np.clip(self.weight @ self.evidence.p_local, 0, 1)

    def fri(self) -> tuple[float, float, float]:
        return fri_summary(self.joint.sum(axis=0))

    def draw(self, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Indices into `OFFSETS`, and the FRIs that go with them."""
        cells = rng.choice(self.joint.size, draws, p=self.joint.ravel())
        line, fri = np.divmod(cells, len(LOG_FRI))
        within = rng.uniform(-0.5, 0.5, draws) * (LOG_FRI[1] - LOG_FRI[0])
        return line, np.exp(LOG_FRI[fri] + within)


def quantiles(grid: np.ndarray, weight: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.interp(levels, (np.cumsum(weight) - weight / 2) / weight.sum(), grid)


def fri_summary(weight: Float[np.ndarray, " fri"]) -> tuple[float, float, float]:
    """The geometric mean and the 95% interval. A plain mean would be ruled by the upper tail."""
    lower, upper = np.exp(quantiles(LOG_FRI, weight, np.array([0.025, 0.975])))
    return float(np.exp(np.average(LOG_FRI, weights=weight))), float(lower), float(upper)


def log_fri_density(
    fires: Float[np.ndarray, " n"],
    years: Float[np.ndarray, " n"],
    variance: Float[np.ndarray, " n"],
) -> Float[np.ndarray, "n fri"]:
    """The log density of the log FRI, given so many fires in so many years.

    It is InvGamma(fires + ½, years), widened about its mean log by `variance`.
    """
    shape = fires + _JEFFREYS
    spread = np.log(special.polygamma(1, shape) + variance)
    wider = np.exp(np.interp(spread, np.log(special.polygamma(1, _SHAPES)), np.log(_SHAPES)))
    log_scale = np.log(years) - special.digamma(shape) + special.digamma(wider)
    log_rate = log_scale[:, None] - LOG_FRI
    return wider[:, None] * log_rate - np.exp(log_rate) - special.gammaln(wider)[:, None]


def log_usual_prior(log_fri: Float[np.ndarray, " fri"]) -> Float[np.ndarray, " fri"]:
    return stats.t.logpdf(log_fri, _USUAL_DEGREES, np.log(USUAL_FRI), _USUAL_LOG_SD)


def log_fri_given_line(
    evidence: Evidence,
    years: float,
    found_share: Float[np.ndarray, " line"],
    age_variance: float = 0.0,
) -> Float[np.ndarray, "line fri"]:
    """Only `found_share` of local fires make a pulse of their own."""
    fires = evidence.p_local.sum(axis=1) + (1 - evidence.p_matched).sum(axis=1)
    counted_years = found_share * years + (1 - found_share) * evidence.listed_years
    variance = evidence.doubt / (fires + _JEFFREYS) ** 2 + age_variance
    # Normalised at each offset, whose own prior already reflects the simulated FRIs.
    usual = log_usual_prior(LOG_FRI)
    return special.log_softmax(log_fri_density(fires, counted_years, variance) + usual, axis=1)


def line_posterior(
    evidence: Evidence,
    given_line: Float[np.ndarray, "line fri"],
    log_odds_of_burning: float,
    fri_prior: Sequence[float] | None = None,
) -> LinePosterior:
    """An inverse-gamma `fri_prior` weighs the FRI, and through it the line."""
    by_line = evidence.log_likelihood + special.log_softmax(-(OFFSETS**2) / 2)
    log_joint = by_line[:, None] + given_line
    p_burning = float(special.expit(log_odds_of_burning + special.logsumexp(by_line)))
    if fri_prior is not None:
        shape, scale = fri_prior
        log_joint -= shape * LOG_FRI + scale * np.exp(-LOG_FRI)
    if fri_prior is not None or evidence.p_matched.size:
        p_burning = 1.0
    return LinePosterior(special.softmax(log_joint), evidence, p_burning)
