"""What known fires say about each pulse.

A local fire is on the list with probability c: nearly 1 since the list is complete, and before
that an unknown share, back to the oldest known fire. A listed fire either made one of the pulses,
dated with error, or left none of its own, which happens at the rate h. So

    L = Π_pulses (1 − c p) × Π_fires c h × exp(−h ∫c dt) × Σ_matchings Π_pairs p f / (1 − c p) h

where p is a pulse's probability of being local, and f the density of the two dates' difference.
"""

from os.path import basename
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float, Int
from scipy import sparse, special

from jaxchar.errors import InputError
from jaxchar.history.fires import sample_at
from jaxchar.methods.pulses.options import LOCAL_METRES, PulsesOptions
from jaxchar.model.arrays import shares_within
from jaxchar.notes import Note, info, warning
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires

_LEAST_DATING_YEARS = 5.0  # Mixing moves a peak this far even in varves.
# Without an age model's bounds, the error is taken to grow with the time below the core's top.
_DATING_SHARE, _MOST_DATING_YEARS = 0.05, 40.0
_FIRST_YEAR, _LAST_YEAR = 1000, 2100  # An age between these may be meant as a year CE.

_LISTED_WHEN_COMPLETE = 0.98
_LISTED_SHARES = np.geomspace(0.01, 0.9, 8)
_DATING_DEGREES, _REACH_IN_SDS = 4, 8  # Student's t: age models are wrong more often than normal.
_HIDDEN_SHARE = 0.3  # For each fire that makes a pulse of its own, this many make none.
_ROUNDS, _SETTLED = 500, 1e-5


class Dates(NamedTuple):
    """In order, youngest first."""

    age: Float[np.ndarray, " n"]
    sd: Float[np.ndarray, " n"]


class KnownFireDates(NamedTuple):
    """The local fires that the record could show."""

    fires: Dates
    complete_since: float | None
    notes: list[Note]


def local_dates(known: KnownFires, record: Record, settings: PulsesOptions) -> KnownFireDates:
    since, metres = settings.complete_since, settings.local_metres or LOCAL_METRES
    if since is not None and since <= record.age_top[0]:
        raise InputError(
            f"complete_since is {since:g} cal yr BP, which leaves nothing of a record whose top "
            f"is at {record.age_top[0]:g}."
        )
    is_far = known.metres > metres
    reach = np.maximum(2 * known.error, _LEAST_DATING_YEARS)
    youngest, oldest = known.age - reach, known.age + reach
    sample = sample_at(record, youngest)
    is_sampled = (record.age_top[sample] <= oldest) & (record.age_bot[sample] >= youngest)
    local = known.only(~is_far & is_sampled)
    texts = [f"Known local fires, from {basename(known.source)}: {len(local.age)}."]
    if is_far.any():
        texts.append(f"Known fires beyond {metres:g} m, which are not local: {is_far.sum()}.")
    if (unseen := ~is_far & ~is_sampled).any():
        texts.append(f"Known fires in gaps or outside --age-range, not used: {unseen.sum()}.")
    if since is not None:
        texts.append(f"They are all the local fires since {since:g} cal yr BP.")
    notes = [*known.notes, *(info("known-fires", text) for text in texts)]
    if since and _FIRST_YEAR <= since <= _LAST_YEAR and (known.age <= 1950 - since).all():
        text = (
            f"--complete-since is an age in cal yr BP, and no fire is known before {since:g} CE. "
            f"If you meant that year, use {1950 - since:g}."
        )
        notes.append(warning("year-for-age", text))
    order = np.argsort(local.age, kind="stable")
    return KnownFireDates(Dates(local.age[order], local.error[order]), since, notes)


def _dating_sd(
    record: Record, age: Float[np.ndarray, " pulse"], spread: Float[np.ndarray, " pulse"]
) -> Float[np.ndarray, " pulse"]:
    """`spread` is that of each pulse's possible dates, with the age model's if it has any."""
    model = record.age_model
    sd = np.hypot(spread, _LEAST_DATING_YEARS)
    if model is not None and (model.draws is not None or model.lower is not None):
        return sd
    coring = min(record.age_top[0], 0)
    return np.hypot(sd, np.minimum(_DATING_SHARE * (age - coring), _MOST_DATING_YEARS))


class Matched(NamedTuple):
    """Given the known fires: each pulse's probability, and each fire's of having made a pulse.

    `is_known` marks the likeliest pulse of each fire that probably made one.
    """

    p_local: Float[np.ndarray, " pulse"]
    p_pulse: Float[np.ndarray, " fire"]
    is_known: Bool[np.ndarray, " pulse"]


def match(
    weight: Float[np.ndarray, "pair share"],
    fire: Int[np.ndarray, " pair"],
    pulse: Int[np.ndarray, " pair"],
) -> tuple[Float[np.ndarray, " share"], Float[np.ndarray, "pair share"]]:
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


def weigh(
    record: Record,
    ages: Float[np.ndarray, " pulse"],
    spread: Float[np.ndarray, " pulse"],
    p_local: Float[np.ndarray, " pulse"],
    known: KnownFireDates | None,
) -> Matched:
    """`spread` is the sd of each pulse's possible dates. Each column takes one listed share."""
    is_known = np.zeros(len(ages), bool)
    if known is None:
        return Matched(p_local, np.empty(0), is_known)
    pulses, fires, p = Dates(ages, _dating_sd(record, ages, spread)), known.fires, p_local[:, None]
    since = -np.inf if known.complete_since is None else known.complete_since
    ends = np.array([since, max(since, fires.age.max(initial=-np.inf))])
    levels = np.array([_LISTED_WHEN_COMPLETE - _LISTED_SHARES, _LISTED_SHARES])
    c = special.ndtr((ends - ages[:, None]) / pulses.sd[:, None]) @ levels
    years = np.clip(ends[:, None] - record.age_top, 0, record.duration).sum(axis=1) @ levels
    hidden_rate = _HIDDEN_SHARE * (p_local.sum() + 1) / record.duration.sum()
    fire, pulse, density = _pairs(pulses, fires)
    odds = (p / (1 - c * p))[pulse] * density[:, None] / hidden_rate
    log_total, paired = match(odds, fire, pulse)
    log_total += np.log1p(-c * p).sum(axis=0) - hidden_rate * years
    weight = special.softmax(log_total + np.log((fires.age[:, None] <= ends) @ levels).sum(axis=0))
    matched = np.minimum(_members(pulse, len(ages)) @ paired, 1)
    posterior = (matched + (1 - matched) * p * (1 - c) / (1 - c * p)) @ weight
    chance = paired @ weight
    p_pulse = np.clip(_members(fire, len(fires.age)) @ chance, 0, 1)
    for likely in np.flatnonzero(p_pulse >= 0.5):
        is_known[pulse[np.where(fire == likely, chance, -1).argmax()]] = True
    return Matched(np.minimum(posterior, 1), p_pulse, is_known)


def known_table(known: KnownFireDates | None, matched: Matched) -> pd.DataFrame:
    age, error = (np.empty(0),) * 2 if known is None else known.fires
    return pd.DataFrame({"age": age, "age_error": error, "p_pulse": matched.p_pulse})


def known_notes(known: KnownFireDates | None, settings: PulsesOptions) -> list[Note]:
    if known is not None:
        return known.notes
    if settings.complete_since is None:
        return []
    text = (
        "The known fires do not name this record, so --complete-since is not applied to it. "
        "A row with its name and no date would say that it had none."
    )
    return [info("record-not-named", text)]


def _pairs(pulses: Dates, fires: Dates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fires and pulses near enough to be matched, and the density of each pair's dates."""
    reach = _REACH_IN_SDS * np.hypot(fires.sd, np.interp(fires.age, pulses.age, pulses.sd))
    points = np.array([pulses.age, pulses.age + 1e-3])
    fire, pulse = shares_within(points, np.array([fires.age - reach, fires.age + reach])).nonzero()
    sd = np.hypot(fires.sd[fire], pulses.sd[pulse])
    apart = fires.age[fire] - pulses.age[pulse]
    return fire, pulse, scipy.stats.t.pdf(apart, _DATING_DEGREES, scale=sd)
