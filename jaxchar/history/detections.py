"""From peaks that a user's function has marked to a fire history, for a lake or a region."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxchar.errors import InputError
from jaxchar.fitting.session import Session
from jaxchar.history.findings import Findings, combine
from jaxchar.history.fires import Chronology, History, charcoal_in, runs_above, sample_exposure
from jaxchar.history.region import Region
from jaxchar.history.return_intervals import draw_mean_fri, intervals_between
from jaxchar.history.summary import Summary, independent_draws
from jaxchar.model.components import WEAK_FRI_PRIOR
from jaxchar.options import CommonOptions
from jaxchar.records import Record, Site

Detect = Callable[[Record, np.random.Generator], tuple[Any, Any]]


def _checked(found: Any, samples: int, name: str) -> list[np.ndarray]:
    """The peaks and the background, each with a row for each draw."""
    try:
        is_peak, background = map(np.atleast_2d, found)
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


def detected_history(record: Record, detect: Detect, options: CommonOptions) -> History:
    """Its draws are repeated or thinned to as many as the ages and the FRI need."""
    if options.age_range is not None:
        record = record.between(*options.age_range)
    own, rng = np.random.default_rng(options.seed).spawn(2)
    found = _checked(detect(record, own), len(record), options.model)
    draws = independent_draws(options.min_ess)
    rows = np.arange(draws) * len(found[0]) // draws
    is_peak, background = (values[rows] for values in found)
    (exposure, unit), chronology = sample_exposure(record), Chronology(record)
    foreground = np.maximum(record.count - background, 0) * is_peak / exposure
    fires = runs_above(is_peak, record.section, foreground)
    shape, scale = options.fri_prior or WEAK_FRI_PRIOR
    mean_fri = draw_mean_fri(rng, *intervals_between(fires, chronology).totals(), (shape, scale))
    return History(
        chronology,
        exposure,
        unit,
        np.asarray(background / exposure, np.float32)[None],
        np.asarray(foreground, np.float32)[None],
        np.asarray(is_peak, np.float32)[None],
        fires,
        charcoal_in(fires, foreground, record),
        mean_fri[None],
        (shape, scale),
    )


def detected_region(sites: Sequence[Site], detect: Detect, session: Session) -> Findings:
    """Each lake is fitted alone, and their FRIs are then pooled."""
    region, parts = Region(session.settings.seed), []
    for site in sites:
        try:
            history = detected_history(site.record, detect, session.settings)
        except InputError as error:
            raise InputError(f"{site.record.name}: {error}") from error
        region.add(site, history)
        parts.append(Summary(history, session).findings())
    return region.findings(combine(parts), {})
