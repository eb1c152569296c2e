"""A record's known fires made ready for matching: which count, and how well the core is dated."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.methods.pulses import LOCAL_METRES, PulsesMethod
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires

_LEAST_DATING_YEARS = 5.0  # Mixing moves a peak this far even in varves.
# Without an age model's bounds, the error is taken to grow with the time below the core's top.
_DATING_SHARE, _MOST_DATING_YEARS = 0.05, 40.0
_CALENDAR_YEARS = (1000, 2100)


class Dates(NamedTuple):
    """In order, youngest first."""

    age: Float[np.ndarray, " n"]
    sd: Float[np.ndarray, " n"]


class Outside(NamedTuple):
    fires: Dates
    complete_since: float | None
    notes: list[str]


def outside_knowledge(known: KnownFires, record: Record, settings: PulsesMethod) -> Outside:
    since, metres = settings.complete_since, settings.local_metres or LOCAL_METRES
    if since is not None and since <= record.age_top[0]:
        raise InputError(
            f"complete_since is {since:g} cal yr BP, which leaves nothing of a record whose top "
            f"is at {record.age_top[0]:g}."
        )
    is_far = known.metres > metres
    reach = np.maximum(2 * known.error, _LEAST_DATING_YEARS)
    above = np.minimum(np.searchsorted(record.age_bot, known.age - reach), len(record) - 1)
    is_sampled = (record.age_top[above] <= known.age + reach) & (
        record.age_bot[above] >= known.age - reach
    )
    local = known.only(~is_far & is_sampled)
    notes = [*known.notes, f"Known local fires, from {known.source}: {len(local.age)}."]
    if is_far.any():
        notes.append(f"Known fires beyond {metres:g} m, which are not local: {is_far.sum()}.")
    if (unseen := ~is_far & ~is_sampled).any():
        notes.append(f"Known fires in gaps or outside --age-range, not used: {unseen.sum()}.")
    if since is not None:
        notes.append(f"They are all the local fires since {since:g} cal yr BP.")
        if _CALENDAR_YEARS[0] <= since <= _CALENDAR_YEARS[1] and (known.age <= 1950 - since).all():
            notes.append(
                f"Warning: --complete-since is an age in cal yr BP, and no fire is known before "
                f"{since:g} CE. If you meant that year, use {1950 - since:g}."
            )
    order = np.argsort(local.age, kind="stable")
    return Outside(Dates(local.age[order], local.error[order]), since, notes)


def dating_sd(
    record: Record, age: Float[np.ndarray, " pulse"], spread: Float[np.ndarray, " pulse"]
) -> Float[np.ndarray, " pulse"]:
    """`spread` is that of each pulse's possible dates, with the age model's if it has any."""
    model = record.age_model
    sd = np.hypot(spread, _LEAST_DATING_YEARS)
    if model is not None and (model.draws is not None or model.lower is not None):
        return sd
    coring = min(record.age_top[0], 0)
    return np.hypot(sd, np.minimum(_DATING_SHARE * (age - coring), _MOST_DATING_YEARS))
