"""Fitting the events model, and reading a fire history from its draws."""

import jax
import numpy as np

from jaxchar.fitting.session import Session
from jaxchar.history import checks
from jaxchar.history.convergence import Sampled, diagnose_fires, sampled_summary
from jaxchar.history.curves import flat
from jaxchar.history.findings import Findings
from jaxchar.history.fires import Chronology, Fires, History
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import Design, make_design
from jaxchar.methods.spline.lake import CHAINS, saved_coefficients
from jaxchar.model.arrays import cast, over_lanes, padded_size
from jaxchar.model.components import pad_component, to_intensity
from jaxchar.model.counts import make_counts
from jaxchar.records import Record
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.runtime import programs
from jaxchar.sampling.runtime.fixed import DRAWS_PER_CHUNK, Draws
from jaxchar.sampling.tempering.ladder import USUAL_REPLICAS
from jaxchar.superseded.events import model as events
from jaxchar.superseded.events.kernel import RECIPE
from jaxchar.superseded.events.method import EventsMethod
from jaxchar.superseded.events.model import EventsModel, EventsPosition, Parameters

_SAME_FIRE_YEARS = 15.0


def fit_events(record: Record, session: Session[EventsMethod]) -> Findings:
    settings = session.settings
    settings.require_counts(record)
    spline = SplineMethod(
        preset="v0.1",
        background_knots=settings.background_knots,
        age_range=settings.age_range,
        fri_prior=settings.fri_prior or events.FRI_PRIOR,
    )
    design = make_design(record, spline)
    model, chronology = events_model(design), Chronology(design.record)

    def history(draws: Draws) -> History:
        return events_history(design, chronology, model, draws.position, settings.seed)

    def diagnose(draws: Draws) -> Diagnostics:
        found = history(draws)
        return diagnose_fires(found.p_fire, found.mean_fri, draws.log_likelihood)

    schedule = session.schedule(CHAINS, USUAL_REPLICAS, warm_up=(100, 200))
    run = session.sample(f"{record.name}: sampling", RECIPE, model, schedule, diagnose)
    position = run.draws.position
    summary = sampled_summary(history(run.draws), session, Sampled(run, run.diagnostics))
    for name, values in zip(Parameters._fields, position.parameters, strict=True):
        summary.posterior[f"log_{name}"] = ((), values)
    summary.posterior["background_coefficients"] = saved_coefficients(
        "background_knot", position.background, design.background.knots.number
    )
    priors = np.column_stack(
        [np.exp(model.prior_mean), model.prior_sd, np.exp(model.prior_floor[1:])]
    )
    summary.about |= design.describe((background_penalty(design),))
    summary.about["priors"] = {
        name: dict(zip(("median", "log_sd", "floor"), values, strict=True))
        for name, values in zip(Parameters._fields[1:], priors.tolist(), strict=True)
    }
    # Doubt about the number of fires outweighs its Poisson variation.
    if (per_draw := summary.history.fires.per_draw()).var() > max(per_draw.mean(), 1):
        fewest, most = np.quantile(per_draw, [0.025, 0.975])
        summary.notes.append(
            "Warning: local fires do not stand apart from bursts in the background. There may be "
            f"{fewest:.0f} to {most:.0f} of them, so the list and the FRI lean on the priors. "
            "Try --model pulses."
        )
    if words := checks.scatter_words(summary.row, is_poisson=True):
        summary.notes.append(f"The {words}, which the events model allows for.")
    return summary.findings(run.draws.log_likelihood)


def background_penalty(design: Design) -> float:
    """The middle of the spline model's grid."""
    return float(np.median(design.background.grid))


def events_model(design: Design) -> EventsModel:
    counts = make_counts(design.record.count, design.exposure, pad=True)
    background = design.background_component(background_penalty(design))
    background = pad_component(background, len(counts.count), padded_size(background.basis.size))
    return events.make_events_model(counts, design.record.duration, background, design.fri_prior)


@programs.jit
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
        chronology,
        design.exposure,
        design.intensity_unit,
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
