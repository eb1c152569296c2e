"""From marked peaks, such as those of a user's own function, to a fire history."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxchar.errors import InputError
from jaxchar.history.crests import char_of
from jaxchar.history.fires import (
    Chronology,
    Fires,
    History,
    char_unit,
    charcoal_in,
    runs_above,
)
from jaxchar.history.return_intervals import FLAT_FRI_PRIOR
from jaxchar.history.summary import independent_draws
from jaxchar.options import CommonOptions
from jaxchar.records import Record


def _checked(returned: Any, samples: int, name: str) -> list[np.ndarray]:
    """The peaks and the background, each with a row for each draw."""
    try:
        is_peak, background = map(np.atleast_2d, returned)
        background = background.astype(float)
        both = np.broadcast_arrays(is_peak, background)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must return (is_peak, background): {error}.") from error
    if not (len(is_peak) and is_peak.shape[1:] == background.shape[1:] == (samples,)):
        raise InputError(
            f"{name} returned shapes {is_peak.shape} and {background.shape}. Each needs a value "
            f"for each of the {samples} samples, or a row of them for each draw."
        )
    if is_peak.dtype != bool:
        raise InputError(f"{name} must mark peaks as True or False, not as {is_peak.dtype}.")
    if not (np.isfinite(background) & (background >= 0)).all():
        raise InputError(f"{name} returned a background that is missing or negative.")
    return list(both)


def detected_history(record: Record, detect: Callable[..., Any], options: CommonOptions) -> History:
    """Its draws are repeated or thinned to as many as the ages and the FRI need."""
    [users_rng] = np.random.default_rng(options.seed).spawn(1)
    is_peak, background = _checked(detect(record, users_rng), len(record), options.model)
    draws = independent_draws(options.min_ess)
    rows = np.arange(draws) * len(is_peak) // draws
    fires = runs_above(is_peak, record.section, np.broadcast_to(char_of(record), is_peak.shape))
    return history_of_peaks(record, fires, background, rows, options.fri_prior or FLAT_FRI_PRIOR)


def history_of_peaks(
    record: Record,
    peaks: Fires,
    background: Float[np.ndarray, "row sample"],
    rows: Int[np.ndarray, " draw"],
    fri_prior: Sequence[float],
) -> History:
    """From a few readings of a record, each with its peaks and its background charcoal.

    `rows` says which reading each draw takes.
    """
    exposure, is_peak = record.exposure, peaks.covering(len(record))
    foreground = np.maximum(record.count - background, 0) * is_peak / exposure
    fires, which = peaks.chosen(rows)
    curves = (background / exposure, foreground, is_peak)
    background, drawn_foreground, p_fire = (c.astype(np.float32)[rows][None] for c in curves)
    return History(
        Chronology(record),
        exposure,
        char_unit(record),
        background,
        drawn_foreground,
        p_fire,
        fires,
        (fri_prior[0], fri_prior[1]),
        magnitude=charcoal_in(peaks, foreground, record)[which],
    )
