"""Fitting the events model, and reading a fire history from its draws."""

import jax
import numpy as np

from jaxchar.analysis.curves import flat
from jaxchar.analysis.fires.history import History
from jaxchar.analysis.fires.peaks import Chronology, Fires
from jaxchar.analysis.selection.design import Design
from jaxchar.model import events
from jaxchar.model.arrays import cast, over_lanes, padded_size
from jaxchar.model.components import pad_component, to_intensity
from jaxchar.model.counts import make_counts
from jaxchar.model.events import EventsModel, EventsPosition, Parameters
from jaxchar.sampling.runtime.fixed import DRAWS_PER_CHUNK

_SAME_FIRE_YEARS = 15.0


def background_penalty(design: Design) -> float:
    """The middle of the spline model's grid."""
    return float(np.median(design.background.grid))


def events_model(design: Design) -> EventsModel:
    counts = make_counts(design.record.count, design.exposure, pad=True)
    background = design.background_component(background_penalty(design))
    background = pad_component(background, len(counts.count), padded_size(background.basis.size))
    return events.make_events_model(counts, design.record.duration, background, design.fri_prior)


@jax.jit
def _curves(model: EventsModel, position: EventsPosition) -> tuple[jax.Array, ...]:
    """λ_b, λ_f, P(fire) and magnitudes. Other fires count as scatter about the background."""
    background = to_intensity(model.background.basis.evaluate(position.background))
    p_fire = events.class_probability(model, position, events.LOCAL)
    local = events.spread_charcoal(position._replace(height=p_fire * position.height))
    foreground = background * local * over_lanes(events.per_year(model), local)
    area = events.kernel_area(Parameters(*position.parameters))
    return background, foreground, p_fire, background * position.height * area[None]


def events_history(
    design: Design, chronology: Chronology, model: EventsModel, position: EventsPosition, seed: int
) -> History:
    record, (chains, draws) = design.record, position.parameters.shape[1:]
    model, position = cast((model, position), np.float32)
    # A chunk at a time, so that one compiled shape serves any number of draws.
    chunks = [
        _curves(model, jax.tree.map(lambda a, i=i: a[..., i : i + DRAWS_PER_CHUNK], position))
        for i in range(0, draws, DRAWS_PER_CHUNK)
    ]
    background, foreground, p_fire, magnitude = (
        np.concatenate(
            [np.moveaxis(np.asarray(part)[: len(record)], 0, -1) for part in parts], axis=1
        )
        for parts in zip(*chunks, strict=True)
    )
    draw, sample = np.nonzero(flat(magnitude))
    is_local = np.random.default_rng(seed).random(len(draw)) < flat(p_fire)[draw, sample]
    draw, sample = draw[is_local], sample[is_local]
    reach = np.clip(np.round(_SAME_FIRE_YEARS / record.duration), 1, events.OLDER_LAGS).astype(int)[
        sample
    ]
    section = record.section
    first = np.searchsorted(section, section, "left")[sample]
    last = np.searchsorted(section, section, "right")[sample] - 1
    stretch = chronology.stretch(chains * draws).reshape(chains, draws)
    return History(
        design,
        chronology,
        background,
        foreground,
        p_fire,
        Fires(
            chains * draws,
            draw,
            sample,
            np.maximum(sample - reach, first),
            np.minimum(sample + reach, last),
        ),
        flat(magnitude)[draw, sample],
        np.exp(Parameters(*position.parameters).fri) * stretch,
    )
