"""The analysis of one lake, with any model."""

from typing import Any

import numpy as np
import pandas as pd

from jaxchar.analysis.curves import Curves, foreground_share, lake_log_curves
from jaxchar.analysis.findings import Findings
from jaxchar.analysis.fires import events
from jaxchar.analysis.fires.history import History, diagnose_fires, spline_fires, spline_history
from jaxchar.analysis.fires.peaks import Chronology
from jaxchar.analysis.fires.return_intervals import summarise_fri
from jaxchar.analysis.selection import penalties
from jaxchar.analysis.selection.design import Design, make_design
from jaxchar.analysis.session import Progress, Session
from jaxchar.analysis.tables.summary import Sampled, lake_findings
from jaxchar.model.events import Parameters
from jaxchar.model.lake import LakeModel
from jaxchar.model.likelihoods import Poisson
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.kernels import lake
from jaxchar.sampling.kernels.events import kernel as events_kernel
from jaxchar.sampling.runtime.driver import Run
from jaxchar.sampling.runtime.fixed import WARM_UP, Draws
from jaxchar.sampling.tempering.ladder import USUAL_REPLICAS

_CHAINS = 8
# Whole stretches can belong to either component, and only hotter replicas cross over.
_MOST_REPLICAS = 8
# Unless the counts are Poisson: they pin the peaks, so that modes are narrow and slow to learn.
_SHORT_WARM_UP = (100, 150, 250)
_SCOUTS, _MOST_STAND_INS = 4, 2


def fit_lake(record: Record, session: Session, known: KnownFires | None = None) -> Findings:
    if session.settings.model == "pulses":
        # Here, since they import scipy.stats, which is slow.
        from jaxchar.analysis.pulses.lake import fit_pulses
        from jaxchar.analysis.pulses.tables import pulse_findings

        session.report(Progress(f"{record.name}: filtering", 0, 1))
        findings = pulse_findings(fit_pulses(record, session, known), session)
        session.report(Progress(f"{record.name}: filtering", 1, 1))
        return findings
    design = make_design(record, session.settings)
    fit = _fit_events if session.settings.model == "events" else _fit_spline
    return fit(design, Chronology(design.record), session)


def find_penalties(
    design: Design, session: Session
) -> tuple[tuple[float, float], pd.DataFrame | None]:
    """The penalties that were set, or else the search's, with its table."""
    settings = session.settings
    if settings.penalties is not None:
        return (settings.penalties[0], settings.penalties[1]), None
    chronology = Chronology(design.record)

    def mean_fri(background: np.ndarray, peaks: np.ndarray) -> float:
        return summarise_fri(spline_fires(design, chronology, 0, background, peaks)[1].mean_fri)[0]

    cells = penalties.search(design, session, mean_fri)
    return penalties.chosen_penalties(cells), cells


def saved_coefficients(
    axis: str, draws: np.ndarray, knots: int
) -> tuple[tuple[str, ...], np.ndarray]:
    """Without their padding, and with chain and draw first."""
    return (axis,), np.moveaxis(draws[:knots], 0, -1)


def _sample_spline(
    design: Design, chronology: Chronology, model: LakeModel, session: Session, stage: str
) -> Run:
    settings, samples = session.settings, slice(len(design.record))

    def p_fire(draws: Draws) -> list[Curves]:
        return [foreground_share(*lake_log_curves(model, draws.position, samples))]

    def diagnose(draws: Draws) -> Diagnostics:
        curves = lake_log_curves(model, draws.position, samples)
        p_fire, choice = spline_fires(design, chronology, settings.seed, *curves)
        mean_fri = choice.mean_fri.reshape(p_fire.shape[:2])
        return diagnose_fires(p_fire, mean_fri, draws.log_likelihood, *draws.position.parameters)

    schedule = session.schedule(
        _CHAINS,
        USUAL_REPLICAS,
        warm_up=WARM_UP if isinstance(model.likelihood, Poisson) else _SHORT_WARM_UP,
        most_replicas=settings.replicas or _MOST_REPLICAS,
        least_chains=settings.chains or _CHAINS // 2,
        scouts=_SCOUTS,
    )
    stage = f"{design.record.name}: {stage}"
    return session.sample(stage, lake.RECIPE, model, schedule, diagnose, p_fire)


def _fit_spline(design: Design, chronology: Chronology, session: Session) -> Findings:
    settings, (chosen, cells) = session.settings, find_penalties(design, session)
    run = _sample_spline(design, chronology, design.model(chosen), session, "sampling")
    if run.gave_up and cells is not None:
        for other in penalties.stand_ins(cells)[:_MOST_STAND_INS]:
            pair = penalties.chosen_penalties(other)
            stage = "sampling at penalties {:g}, {:g}".format(*pair)
            tried = _sample_spline(design, chronology, design.model(pair), session, stage)
            if tried.out_of_time or tried.has_converged(settings.min_ess, settings.max_rhat):
                run, chosen, cells = tried, pair, other
                break
    model, position = design.model(chosen), run.draws.position
    curves = lake_log_curves(model, position, slice(len(design.record)))
    values = np.asarray(model.likelihood.values(position.parameters))
    parameters: dict[str, Any] = {
        "background_coefficients": saved_coefficients(
            "background_knot", position.background, design.background.knots.number
        ),
        "foreground_coefficients": saved_coefficients(
            "knot", position.foreground, design.foreground.knots.number
        ),
        **{name: ((), v) for name, v in zip(model.likelihood.names, values, strict=True)},
    }
    history = spline_history(design, chronology, settings.seed, *curves)
    fitted = (model, position.parameters)
    sampled = Sampled(run, run.diagnostics, "", run.draws.log_likelihood, fitted, run.overlooked)
    return lake_findings(session, history, sampled, design.describe(chosen), cells, parameters)


def _fit_events(design: Design, chronology: Chronology, session: Session) -> Findings:
    model = events.events_model(design)

    def history(draws: Draws) -> History:
        return events.events_history(
            design, chronology, model, draws.position, session.settings.seed
        )

    run = session.sample(
        f"{design.record.name}: sampling",
        events_kernel.RECIPE,
        model,
        session.schedule(_CHAINS, USUAL_REPLICAS, warm_up=(100, 200)),
        lambda draws: history(draws).diagnose(draws.log_likelihood),
    )
    draws = run.draws
    parameters: dict[str, Any] = {
        f"log_{name}": ((), values)
        for name, values in zip(Parameters._fields, draws.position.parameters, strict=True)
    }
    parameters["background_coefficients"] = saved_coefficients(
        "background_knot", draws.position.background, design.background.knots.number
    )
    priors = zip(
        Parameters._fields[1:], model.prior_mean, model.prior_sd, model.prior_floor[1:], strict=True
    )
    in_force = design.describe((events.background_penalty(design),)) | {
        "priors": {
            name: {
                "median": float(np.exp(mean)),
                "log_sd": float(sd),
                "floor": float(np.exp(floor)),
            }
            for name, mean, sd, floor in priors
        },
    }
    sampled = Sampled(run, run.diagnostics, "", draws.log_likelihood)
    return lake_findings(session, history(draws), sampled, in_force, None, parameters)
