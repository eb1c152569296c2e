"""What known fires say about where the threshold lies, and about each pulse.

A local fire is on the list with probability c: nearly 1 since the list is complete, and before
that an unknown share, back to the oldest known fire. A listed fire either made one of the pulses,
dated with error, or left none of its own, which happens at the rate h. So

    L = Π_pulses (1 − c p) × Π_fires c h × exp(−h ∫c dt) × Σ_matchings Π_pairs p f / (1 − c p) h

where p is a pulse's probability of being local, and f the density of the two dates' difference.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse, special, stats

from jaxchar.model.windows import shares_within
from jaxchar.records import Record

_LISTED_WHEN_COMPLETE = 0.98
_LISTED_SHARES = np.geomspace(0.01, 0.9, 8)
_DATING_DEGREES, _REACH_IN_SDS = 4, 8  # Student's t: age models are wrong more often than normal.
_ROUNDS, _SETTLED = 500, 1e-5


class Dates(NamedTuple):
    """In order, youngest first."""

    age: Float[np.ndarray, " n"]
    sd: Float[np.ndarray, " n"]


class Evidence(NamedTuple):
    """For each position of the threshold.

    Attributes:
        log_likelihood: Of the known fires.
        p_local: Each pulse's probability, given them.
        p_matched: Each known fire's probability of having made a pulse.
        listed_years: ∫c dt, the years in which fires that left no pulse were counted too.
    """

    log_likelihood: Float[np.ndarray, " offset"]
    p_local: Float[np.ndarray, "offset pulse"]
    p_matched: Float[np.ndarray, "offset fire"]
    listed_years: Float[np.ndarray, " offset"]


def no_evidence(p_local: Float[np.ndarray, "offset pulse"]) -> Evidence:
    zero = np.zeros(len(p_local))
    return Evidence(zero, p_local, np.zeros((len(p_local), 0)), zero)


def match(
    weight: Float[np.ndarray, "pair offset"],
    fire: Int[np.ndarray, " pair"],
    pulse: Int[np.ndarray, " pair"],
) -> tuple[Float[np.ndarray, " offset"], Float[np.ndarray, "pair offset"]]:
    """The log of Σ Π weight over one-to-one matchings, and each pair's probability.

    By belief propagation (Williams and Lau 2014), which is exact unless two fires could exchange
    their pulses, and takes linear time.
    """
    of_fire, of_pulse = _members(fire), _members(pulse)
    free = np.ones_like(weight)
    for _ in range(_ROUNDS):
        wanted = weight * free
        claim = weight / (1 + np.maximum((of_fire @ wanted)[fire] - wanted, 0))
        free, before = 1 / (1 + np.maximum((of_pulse @ claim)[pulse] - claim, 0)), free
        if np.abs(np.log(free / before)).max(initial=0) < _SETTLED:
            break
    by_fire, by_pulse = of_fire @ (weight * free), of_pulse @ claim
    log_total = np.log1p(by_fire).sum(axis=0) + np.log1p(by_pulse).sum(axis=0)
    return log_total - np.log1p(claim * free).sum(axis=0), weight * free / (1 + by_fire[fire])


def _members(group: Int[np.ndarray, " pair"], groups: int | None = None) -> sparse.csr_array:
    shape = (group.max(initial=-1) + 1 if groups is None else groups, len(group))
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=shape)


def weigh_known_fires(
    record: Record,
    pulses: Dates,
    p_local: Float[np.ndarray, "offset pulse"],
    hidden_rate: Float[np.ndarray, " offset"],
    fires: Dates,
    complete_since: float | None,
) -> Evidence:
    since = -np.inf if complete_since is None else complete_since
    oldest = max(since, fires.age.max(initial=-np.inf))
    fire, pulse, density = _pairs(pulses, fires)
    p = p_local.T

    def given(share: float) -> Evidence:
        levels = np.array([_LISTED_WHEN_COMPLETE - share, share])
        ends = np.array([since, oldest])
        c = (special.ndtr((ends - pulses.age[:, None]) / pulses.sd[:, None]) @ levels)[:, None]
        years = np.clip(ends[:, None] - record.age_top, 0, record.duration).sum(axis=1) @ levels
        weight = (p / (1 - c * p))[pulse] * density[:, None] / hidden_rate
        log_total, paired = match(weight, fire, pulse)
        log_likelihood = (
            np.log1p(-c * p).sum(axis=0)
            + np.log((fires.age[:, None] <= ends) @ levels).sum()
            + len(fires.age) * np.log(hidden_rate)
            - hidden_rate * years
            + log_total
        )
        matched = np.minimum(_members(pulse, len(p)) @ paired, 1)
        unlisted = (1 - matched) * p * (1 - c) / (1 - c * p)
        return Evidence(
            log_likelihood,
            (matched + unlisted).T,
            (_members(fire, len(fires.age)) @ paired).T,
            np.full(len(hidden_rate), years),
        )

    cases = [given(share) for share in (_LISTED_SHARES if oldest > since else [0.0])]
    log_likelihood, *rest = map(np.array, zip(*cases, strict=True))
    weight = special.softmax(log_likelihood, axis=0)
    return Evidence(
        special.logsumexp(log_likelihood, axis=0),
        *(np.einsum("cl,cl...->l...", weight, values) for values in rest),
    )


def _pairs(pulses: Dates, fires: Dates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fires and pulses near enough to be matched, and the density of each pair's dates."""
    reach = _REACH_IN_SDS * np.hypot(fires.sd, np.interp(fires.age, pulses.age, pulses.sd))
    points = np.array([pulses.age, pulses.age + 1e-3])
    fire, pulse = shares_within(points, np.array([fires.age - reach, fires.age + reach])).nonzero()
    sd = np.hypot(fires.sd[fire], pulses.sd[pulse])
    return fire, pulse, stats.t.pdf(fires.age[fire] - pulses.age[pulse], _DATING_DEGREES, scale=sd)
