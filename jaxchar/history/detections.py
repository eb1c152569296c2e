"""From marked peaks, such as those of a user's own function, to a fire history."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxchar.errors import InputError
from jaxchar.history.fires import (
    Chronology,
    Fires,
    History,
    charcoal_in,
    runs_above,
    sample_exposure,
)
from jaxchar.history.return_intervals import WEAK_FRI_PRIOR, draw_mean_fri, intervals_between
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
    users_rng, rng = np.random.default_rng(options.seed).spawn(2)
    is_peak, background = _checked(detect(record, users_rng), len(record), options.model)
    excess = np.maximum(record.count - background, 0) / sample_exposure(record)[0]
    draws = independent_draws(options.min_ess)
    rows = np.arange(draws) * len(is_peak) // draws
    fires = runs_above(is_peak, record.section, excess)
    return history_of_peaks(rng, record, fires, background, rows, options.fri_prior)


def history_of_peaks(
    rng: np.random.Generator,
    record: Record,
    peaks: Fires,
    background: Float[np.ndarray, "row sample"],
    rows: Int[np.ndarray, " draw"],
    fri_prior: Sequence[float] | None,
) -> History:
    """From a few readings of a record, each with its peaks and its background charcoal.

    `rows` says which reading each draw takes.
    """
    (exposure, unit), chronology = sample_exposure(record), Chronology(record)
    is_peak = peaks.covering(len(record))
    foreground = np.maximum(record.count - background, 0) * is_peak / exposure
    fires, which = peaks.chosen(rows)
    shape, scale = fri_prior or WEAK_FRI_PRIOR
    mean_fri = draw_mean_fri(rng, *intervals_between(fires, chronology).totals(), (shape, scale))
    curves = (background / exposure, foreground, is_peak)
    background, drawn_foreground, p_fire = (c.astype(np.float32)[rows][None] for c in curves)
    return History(
        chronology,
        exposure,
        unit,
        background,
        drawn_foreground,
        p_fire,
        fires,
        charcoal_in(peaks, foreground, record)[which],
        mean_fri[None],
        (shape, scale),
    )
