"""The analysis of one lake."""

import numpy as np
import pandas as pd

from jaxchar.history import checks
from jaxchar.history.convergence import Sampled, diagnose_fires, sampled_summary
from jaxchar.history.curves import Curves, foreground_share, lake_log_curves
from jaxchar.history.findings import THRESHOLD_COLUMNS, Findings
from jaxchar.history.fires import Chronology, History
from jaxchar.history.return_intervals import summarise_fri
from jaxchar.history.summary import Summary
from jaxchar.methods.spline import penalties
from jaxchar.methods.spline.design import Design, make_design
from jaxchar.methods.spline.fires import (
    ThresholdChoice,
    contest_notes,
    spline_fires,
    spline_history,
)
from jaxchar.methods.spline.options import SplineOptions
from jaxchar.model.lake import LakeModel
from jaxchar.model.likelihoods import Poisson
from jaxchar.records import Record
from jaxchar.sampling import lake_kernel
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.runtime.driver import Run
from jaxchar.sampling.runtime.fixed import WARM_UP, Draws
from jaxchar.sampling.session import Session
from jaxchar.sampling.tempering import USUAL_REPLICAS

CHAINS = 8
# Whole stretches can belong to either component, and only hotter replicas cross over.
_MOST_REPLICAS = 8
# Unless the counts are Poisson: they pin the peaks, so that modes are narrow and slow to learn.
_SHORT_WARM_UP = (100, 150, 250)
_SCOUTS, _MOST_STAND_INS = 4, 2


def warm_up_for(model: LakeModel) -> tuple[int, ...]:
    return WARM_UP if isinstance(model.likelihood, Poisson) else _SHORT_WARM_UP


def find_penalties(
    design: Design, session: Session[SplineOptions]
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
    design: Design,
    chronology: Chronology,
    model: LakeModel,
    session: Session[SplineOptions],
    stage: str,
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
        CHAINS,
        USUAL_REPLICAS,
        warm_up=warm_up_for(model),
        most_replicas=settings.replicas or _MOST_REPLICAS,
        least_chains=settings.chains or CHAINS // 2,
        scouts=_SCOUTS,
    )
    stage = f"{design.record.name}: {stage}"
    return session.sample(stage, lake_kernel.RECIPE, model, schedule, diagnose, p_fire)


def fit_spline(record: Record, session: Session[SplineOptions]) -> Findings:
    design = make_design(record, session.settings)
    chronology = Chronology(design.record)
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
    coefficients = {
        "background_coefficients": saved_coefficients(
            "background_knot", position.background, design.background.knots.number
        ),
        "foreground_coefficients": saved_coefficients(
            "knot", position.foreground, design.foreground.knots.number
        ),
    }
    sampled = Sampled(run, run.diagnostics, "", (model, position.parameters), run.overlooked)
    found = spline_history(design, chronology, settings.seed, *curves)
    summary = spline_summary(design, session, *found, sampled, chosen, cells)
    summary.posterior |= coefficients
    return summary.findings(run.draws.log_likelihood)


def spline_summary(
    design: Design,
    session: Session[SplineOptions],
    history: History,
    choice: ThresholdChoice,
    sampled: Sampled,
    chosen: tuple[float, float],
    cells: pd.DataFrame | None,
) -> Summary:
    """The common tables, with the spline's own choices and checks."""
    summary = sampled_summary(history, session, sampled)
    summary.row["threshold"] = choice.threshold
    summary.about |= design.describe(chosen)
    summary.about["dip"] = design.dip if np.isfinite(design.dip) else None
    summary.notes += design.notes
    table = summary.tables["thresholds"] = choice.table.reindex(columns=list(THRESHOLD_COLUMNS))
    if not summary.has_fri:
        table[["mean_fri", "fri_lower", "fri_upper", "cv", "fri_mle"]] = np.nan
    elif design.threshold is None:
        summary.notes += contest_notes(choice.table)
    if cells is not None:
        summary.tables["penalties"] = cells
        summary.notes += penalties.search_notes(cells)
    if words := checks.scatter_words(summary.row, is_poisson := design.likelihood == "poisson"):
        summary.notes.append(
            f"Warning: {words}. Some peaks may be noise and the intervals too narrow. "
            f"Try {'--likelihood negbin or ' * is_poisson}--model pulses."
        )
    if sampled.fitted:
        likelihood, parameters = sampled.fitted[0].likelihood, sampled.fitted[1]
        values = zip(likelihood.names, np.asarray(likelihood.values(parameters)), strict=True)
        summary.posterior |= {name: ((), draws) for name, draws in values}
    return summary
