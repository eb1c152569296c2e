"""Fitting the events model, and reading a fire history from its draws."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxchar.analysis.curves import flat
from jaxchar.analysis.design import Design
from jaxchar.analysis.fires import Chronology, Fires
from jaxchar.analysis.history import History
from jaxchar.model import events
from jaxchar.model.arrays import cast
from jaxchar.model.components import make_counts
from jaxchar.model.events import EventsModel, EventsPosition, Parameters
from jaxchar.sampling.driver import DRAWS_PER_CHUNK

_SAME_FIRE_YEARS = 15.0


def background_penalty(design: Design) -> float:
    """The middle of the spline model's grid."""
    return float(np.median(design.background_grid))


def events_model(design: Design) -> EventsModel:
    counts = make_counts(design.record.count, design.exposure, pad=True)
    background = design.background(background_penalty(design))
    return events.make_events_model(counts, design.record.duration, background, design.fri_prior)


@jax.jit
def _curves(model: EventsModel, position: EventsPosition) -> tuple[jax.Array, ...]:
    size = jnp.asarray(
        position.height * events.spread_kernel(Parameters(*position.parameters)).sum(axis=0)[None]
    )
    p_fire = events.local_fire_probability(model, position)
    return (*events.events_intensities(model, position), p_fire, size)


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
    background, foreground, p_fire, size = (
        np.concatenate(
            [np.moveaxis(np.asarray(part)[: len(record)], 0, -1) for part in parts], axis=1
        )
        for parts in zip(*chunks, strict=True)
    )
    draw, sample = np.nonzero(flat(size))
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
        flat(size)[draw, sample] * flat(background)[draw, sample],
        np.exp(Parameters(*position.parameters).fri) * stretch,
    )
