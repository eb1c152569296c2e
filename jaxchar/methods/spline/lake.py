"""One lake under the spline model: its penalties, its run, and its summary."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxchar.history.draws import Curves, flat
from jaxchar.history.findings import Fitted
from jaxchar.history.fires import History
from jaxchar.history.return_intervals import FRI_COLUMNS
from jaxchar.history.summary import Summary
from jaxchar.methods.peaks import signal_index
from jaxchar.methods.spline import convergence, fires, penalties
from jaxchar.methods.spline.design import Design, make_design
from jaxchar.methods.spline.options import SplineOptions
from jaxchar.model.arrays import pad_rows
from jaxchar.model.lake import LakeModel
from jaxchar.model.likelihoods import Poisson
from jaxchar.notes import Note, warning
from jaxchar.records import Record
from jaxchar.sampling import lake_kernel, predictive
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.runtime.driver import Run
from jaxchar.sampling.runtime.fixed import WARM_UP, Draws
from jaxchar.sampling.session import Session
from jaxchar.sampling.tempering import USUAL_REPLICAS

_CHAINS = 8
# Whole stretches can belong to either component, and only hotter replicas cross over.
_MOST_REPLICAS = 8
# Unless the counts are Poisson: they pin the peaks, so that modes are narrow and slow to learn.
_SHORT_WARM_UP = (100, 150, 250)
_SCOUTS, _MOST_STAND_INS = 4, 2
_PREDICTIVE_DRAWS, _SIGNIFICANCE = 400, 0.025


class Sampled(NamedTuple):
    """A lake's own part of a run. In a network it has converged only if the whole run has.

    `parameters` are the draws of its likelihood's. `overlooked` are its samples where warm-up saw a
    mode that the draws lack.
    """

    run: Run
    diagnostics: Diagnostics
    trouble: str
    parameters: np.ndarray
    overlooked: Sequence[int]


def warm_up_for(model: LakeModel) -> tuple[int, ...]:
    return WARM_UP if isinstance(model.likelihood, Poisson) else _SHORT_WARM_UP


def find_penalties(
    design: Design, session: Session[SplineOptions]
) -> tuple[tuple[float, float], pd.DataFrame | None]:
    """The penalties that were set, or else the search's, with its table."""
    settings = session.settings
    if settings.penalties is not None:
        return (settings.penalties[0], settings.penalties[1]), None
    cells = penalties.search(design, session)
    return penalties.chosen_penalties(cells), cells


def _sample_spline(
    design: Design, chosen: tuple[float, float], session: Session[SplineOptions], stage: str
) -> Run:
    settings, samples = session.settings, slice(len(design.record))
    model = design.model(chosen)

    def p_fire(draws: Draws) -> list[Curves]:
        return [fires.foreground_share(*fires.lake_log_curves(model, draws.position, samples))]

    def diagnose(draws: Draws) -> Diagnostics:
        curves = fires.lake_log_curves(model, draws.position, samples)
        p_fire, choice = fires.spline_fires(design, settings.seed, curves)
        scalars = choice.mean_fri.reshape(p_fire.shape[:2]), draws.log_likelihood
        return convergence.diagnose_fires(p_fire, *scalars, *draws.position.parameters)

    schedule = session.schedule(
        _CHAINS,
        USUAL_REPLICAS,
        warm_up=warm_up_for(model),
        most_replicas=settings.replicas or _MOST_REPLICAS,
        least_chains=settings.chains or _CHAINS // 2,
        scouts=_SCOUTS,
    )
    stage = f"{design.record.name}: {stage}"
    return session.sample(stage, lake_kernel.RECIPE, model, schedule, diagnose, p_fire)


def fit_spline(record: Record, session: Session[SplineOptions]) -> Fitted:
    design = make_design(record, session.settings)
    settings, (chosen, cells) = session.settings, find_penalties(design, session)
    run = _sample_spline(design, chosen, session, "sampling")
    if run.gave_up and cells is not None:
        for other in penalties.stand_ins(cells)[:_MOST_STAND_INS]:
            pair = penalties.chosen_penalties(other)
            stage = "sampling at penalties {:g}, {:g}".format(*pair)
            tried = _sample_spline(design, pair, session, stage)
            if tried.out_of_time or tried.has_converged(settings.min_ess, settings.max_rhat):
                run, chosen, cells = tried, pair, other
                break
    position = run.draws.position
    curves = fires.lake_log_curves(design.model(chosen), position, slice(len(design.record)))
    sampled = Sampled(run, run.diagnostics, "", position.parameters, run.overlooked)
    summary = spline_summary(design, session, curves, sampled, chosen, cells)
    for name, axis in (("background", "background_knot"), ("foreground", "knot")):
        unpadded = getattr(position, name)[: getattr(design, name).knots.number]
        summary.posterior[f"{name}_coefficients"] = (axis,), np.moveaxis(unpadded, 0, -1)
    return summary.findings(run.draws.log_likelihood)


def scatter_check(
    rng: np.random.Generator, history: History, model: LakeModel, parameters: np.ndarray
) -> tuple[float, float]:
    """Pearson's χ² over that of counts drawn from the fitted likelihood, and its p-value."""
    mean = flat(history.background + history.foreground) * history.exposure.astype(np.float32)
    picked = np.linspace(0, len(mean) - 1, _PREDICTIVE_DRAWS).astype(int)
    parameters = parameters.reshape(len(parameters), len(mean))[:, picked]
    mean = np.clip(mean[picked].T.astype(float), 1e-3, 1e15)
    padded = pad_rows(mean, len(model.counts.count))
    drawn = predictive.replicate(rng, model.likelihood, padded, parameters)
    observed, replicated = (
        (np.square(counts - mean) / mean).sum(axis=0)
        for counts in (history.chronology.record.count[:, None], drawn[: len(mean)])
    )
    return float(observed.mean() / replicated.mean()), float((replicated >= observed).mean())


def spline_summary(
    design: Design,
    session: Session[SplineOptions],
    curves: fires.LogCurves,
    sampled: Sampled,
    chosen: tuple[float, float],
    cells: pd.DataFrame | None,
) -> Summary:
    """The common tables, with the spline's own choices and checks."""
    record, run, settings = design.record, sampled.run, session.settings
    model = design.model(chosen)
    history, choice = fires.spline_history(design, settings.seed, curves)
    scatter = functools.partial(
        scatter_check, history=history, model=model, parameters=sampled.parameters
    )
    summary = Summary(history, session, signal_index.of_record(record), scatter)
    row, converged = summary.row, run.has_converged(settings.min_ess, settings.max_rhat)
    row |= sampled.diagnostics._asdict() | {"converged": converged, "threshold": choice.threshold}
    summary.about |= design.describe(chosen) | {"replicas": run.replicas, "sweeps": run.sweeps}
    summary.about["dip"] = design.dip if np.isfinite(design.dip) else None
    if run.out_of_time:
        summary.about["out_of_time"] = True
    if not converged:
        resolved = convergence.is_resolved(history.p_fire, sampled.overlooked)
        summary.tables["intervals"]["resolved"] = resolved
        _, mean_fri = summary.posterior["mean_fri"]
        summary.notes.append(convergence.unconverged_note(run, sampled.trouble))
        summary.notes += convergence.unresolved_notes(record, resolved, mean_fri)
    summary.notes += design.notes
    summary.tables["thresholds"] = choice.table
    if not summary.has_fri:
        choice.table[[*FRI_COLUMNS, "cv", "fri_mle"]] = np.nan
    elif design.threshold is None:
        summary.notes += fires.contest_notes(choice.table)
    if cells is not None:
        summary.tables["penalties"] = cells
        summary.notes += penalties.search_notes(cells)
    if not row["dispersion_p_value"] >= _SIGNIFICANCE:
        summary.notes.append(_scatter_note(row["dispersion"], design.likelihood))
    values = np.asarray(model.likelihood.values(sampled.parameters))
    for name, draws in zip(model.likelihood.names, values, strict=True):
        summary.posterior[name] = (), draws
    return summary


def _scatter_note(ratio: float, likelihood: str) -> Note:
    than, advice = "the likelihood allows", "--model pulses"
    if likelihood == "poisson":
        than, advice = "Poisson", f"--likelihood negbin or {advice}"
    text = (
        f"counts are more scattered than {than} ({ratio:.1f} times the variance). Some peaks may "
        f"be noise and the intervals too narrow. Try {advice}."
    )
    return warning("scatter", text)
