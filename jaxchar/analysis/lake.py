"""The analysis of one lake, with any model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxchar.analysis import events, penalties
from jaxchar.analysis.curves import foreground_share, lake_log_curves
from jaxchar.analysis.design import Design, make_design
from jaxchar.analysis.findings import Findings
from jaxchar.analysis.fires import Chronology
from jaxchar.analysis.history import History, spline_history
from jaxchar.analysis.pulses.lake import fit_pulses
from jaxchar.analysis.pulses.tables import pulse_findings
from jaxchar.analysis.return_intervals import choose_threshold, is_contested, summarise_fri
from jaxchar.analysis.session import Progress, Session
from jaxchar.analysis.summary import lake_findings
from jaxchar.model.events import Parameters
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires
from jaxchar.sampling import events_kernel, lake_kernel
from jaxchar.sampling.driver import Draws, Run, Schedule
from jaxchar.sampling.tempering import USUAL_REPLICAS
from jaxchar.settings import Settings

_CHAINS = 8
_SWEEPS_BEFORE_HEATING, _HOTTER_CHAINS, _HOTTER_REPLICAS = 4000, 4, 8
_TIE_BREAKING_SEED = 0


def fit_lake(record: Record, session: Session, known: KnownFires | None = None) -> Findings:
    if session.settings.model == "pulses":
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

    def mean_fri(log_background: np.ndarray, log_foreground: np.ndarray) -> float:
        p_fire = foreground_share(log_background, log_foreground)
        choice = choose_threshold(0, p_fire, chronology, design.fri_prior, settings.threshold)
        return summarise_fri(choice.mean_fri)[0]

    cells = penalties.search(design, session, mean_fri)
    return penalties.chosen_penalties(cells), cells


def saved_coefficients(
    axis: str, draws: np.ndarray, knots: int
) -> tuple[tuple[str, ...], np.ndarray]:
    """Without their padding, and with chain and draw first."""
    return (axis,), np.moveaxis(draws[:knots], 0, -1)


def _fit_spline(design: Design, chronology: Chronology, session: Session) -> Findings:
    settings, name = session.settings, design.record.name
    chosen, cells = find_penalties(design, session)
    model = design.model(chosen)

    def history(draws: Draws, settings: Settings) -> History:
        curves = lake_log_curves(model, draws.position, slice(len(design.record)))
        return spline_history(design, chronology, settings, *curves)

    def sample(stage: str, settings: Settings) -> Run:
        def attempt(stage: str, replicas: int, schedule: Schedule) -> Run:
            return session.sample(
                f"{name}: {stage}",
                lake_kernel.sampler(replicas),
                model,
                schedule,
                lambda draws: history(draws, settings).diagnose(draws.log_likelihood),
                settings.seed,
            )

        schedule = session.schedule(_CHAINS)
        if settings.replicas or schedule.max_sweeps < 2 * _SWEEPS_BEFORE_HEATING:
            return attempt(stage, settings.replicas or USUAL_REPLICAS, schedule)
        run = attempt(stage, USUAL_REPLICAS, replace(schedule, give_up=_SWEEPS_BEFORE_HEATING))
        left = schedule.max_sweeps - run.sweeps
        if run.diagnostics.meets() or left <= 0:
            return run
        # Whole stretches can belong to either component, and only hotter replicas cross over.
        hotter = replace(session.schedule(_HOTTER_CHAINS), max_sweeps=left)
        return attempt(f"{stage}, hotter", _HOTTER_REPLICAS, hotter)

    run = sample("sampling", settings)
    found, free = history(run.draws, settings), not (settings.preset or settings.threshold)
    if free and settings.seed != _TIE_BREAKING_SEED and is_contested(found.thresholds):
        # So that the FRI does not jump with the seed, one seed settles every tie.
        referee = replace(settings, seed=_TIE_BREAKING_SEED)
        settings = replace(
            settings,
            threshold=history(sample("settling the threshold", referee).draws, referee).threshold,
        )
        found = history(run.draws, settings)
        run.diagnostics = found.diagnose(run.draws.log_likelihood)
    draws = run.draws
    parameters = {
        "background_coefficients": saved_coefficients(
            "background_knot", draws.position.background, design.background_knots
        ),
        "foreground_coefficients": saved_coefficients(
            "knot", draws.position.foreground, design.knots
        ),
    }
    return lake_findings(session, found, run, design.describe(chosen), cells, parameters)


def _fit_events(design: Design, chronology: Chronology, session: Session) -> Findings:
    model = events.events_model(design)

    def history(draws: Draws) -> History:
        return events.events_history(
            design, chronology, model, draws.position, session.settings.seed
        )

    run = session.sample(
        f"{design.record.name}: sampling",
        events_kernel.sampler(session.settings.replicas or USUAL_REPLICAS),
        model,
        session.schedule(_CHAINS, warm_up=(100, 200), least_sweeps=600, memory=0),
        lambda draws: history(draws).diagnose(draws.log_likelihood),
        session.settings.seed,
    )
    draws = run.draws
    parameters: dict[str, Any] = {
        f"log_{name}": ((), values)
        for name, values in zip(Parameters._fields, draws.position.parameters, strict=True)
    }
    parameters["background_coefficients"] = saved_coefficients(
        "background_knot", draws.position.background, design.background_knots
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
    return lake_findings(session, history(draws), run, in_force, None, parameters)
