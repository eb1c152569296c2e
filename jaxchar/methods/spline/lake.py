"""One lake under the spline model: its run, whether the chains agree, and its summary."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxchar.history.draws import Curves, flat
from jaxchar.history.findings import Fitted
from jaxchar.history.fires import History
from jaxchar.history.return_intervals import FRI_COLUMNS
from jaxchar.history.summary import Summary
from jaxchar.methods.peaks import signal_index
from jaxchar.methods.peaks.analyses import ensemble_peaks
from jaxchar.methods.peaks.check import add_ensemble_check
from jaxchar.methods.spline import fires, humps, penalties
from jaxchar.methods.spline.design import Design, make_design
from jaxchar.methods.spline.history import drawn_fires, spline_history
from jaxchar.methods.spline.options import SplineOptions
from jaxchar.model.arrays import pad_rows
from jaxchar.model.lake import LakeModel
from jaxchar.notes import Note, warning
from jaxchar.records import Record
from jaxchar.sampling import diagnostics, engine, lake_kernel
from jaxchar.sampling.chunks import Draws
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.runtime.driver import Run, Task
from jaxchar.sampling.session import Session
from jaxchar.sampling.state import in_float64

_JOINED_SAMPLES = 20
_MOST_IN_NOTE, _MOST_IN_TROUBLE = 5, 3  # How many stretches, or lakes, are named.
_FRI_RANGE_IN_SDS = 0.5

ByChain = Float[np.ndarray, "chain draw"]

_CHAINS = 8
# Whole stretches can belong to either component, and only hotter replicas cross over.
_MOST_REPLICAS = 8
_SCOUTS, _MOST_STAND_INS = 4, 2
_PREDICTIVE_DRAWS, _SIGNIFICANCE = 400, 0.025
# The negative binomial is kept from explaining sharp peaks, so sound cores exceed it somewhat.
_MOST_USUAL_SCATTER = 2.0


def diagnose_fires(p_fire: Curves, mean_fri: ByChain, *scalars: np.ndarray) -> Diagnostics:
    # Draws with no interval rank as the longest FRI of all.
    return diagnostics.diagnose(p_fire, [np.nan_to_num(mean_fri, nan=1e30), *scalars])


def is_resolved(p_fire: Curves, overlooked: Sequence[int]) -> Bool[np.ndarray, " sample"]:
    """`overlooked` are the samples where warm-up saw a mode that the draws lack."""
    agrees = diagnostics.by_quantity(p_fire)[0] <= diagnostics.RHAT_LIMIT
    return agrees & ~np.isin(np.arange(len(agrees)), overlooked)


def _stretches(is_poor: Bool[np.ndarray, " sample"]) -> list[np.ndarray]:
    """The samples, in groups that lie near each other."""
    poor = np.flatnonzero(is_poor)
    return np.split(poor, np.flatnonzero(np.diff(poor) > _JOINED_SAMPLES) + 1) if len(poor) else []


def _ages(record: Record, stretches: Sequence[np.ndarray]) -> str:
    spans = (f"{record.age_top[s[0]]:,.0f} to {record.age_bot[s[-1]]:,.0f}" for s in stretches)
    return f"{' and '.join(spans)} cal yr BP"


def unconverged_note(run: Run, trouble: str) -> Note:
    (rhat, ess), advice = run.diagnostics, "raise --max-sweeps."
    if run.overlooked and not trouble:
        trouble = "warm-up saw another reading of some peaks, which the draws lack"
    if run.out_of_time:
        advice = "time ran out. Run the same command with --resume to carry on."
    elif run.gave_up or (run.restarts > 1 and run.disagrees):
        advice = (
            f"tuning anew {run.restarts} times did not join the chains, and more sweeps may never "
            "do so. Try other penalties (see --search-seed)."
        )
    figures = f"{run.sweeps:,} sweeps (worst R-hat {rhat:.3f}, least ESS {ess:.0f})"
    cause = f": {trouble}" if trouble else ""
    text = f"not converged after {figures}{cause}. Do not rely on these results; {advice}"
    return warning("not-converged", text)


def unresolved_notes(record: Record, resolved: np.ndarray, mean_fri: ByChain) -> list[Note]:
    """Where the chains disagree, and whether that reaches the FRI."""
    if not (stretches := _stretches(~resolved)):
        return []
    ages = _ages(record, stretches[:_MOST_IN_NOTE])
    others = " and elsewhere" if len(stretches) > _MOST_IN_NOTE else ""
    text = f"the probability of fire is in doubt at {ages}{others}, shaded in the figure."
    if np.isfinite(mean_fri).any(axis=1).all():
        means, spread = np.nanmean(mean_fri, axis=1), np.nanstd(mean_fri, axis=1).mean()
        depends = np.ptp(means) > _FRI_RANGE_IN_SDS * spread
        text += (
            f" The chains' mean FRIs run from {means.min():,.0f} to {means.max():,.0f} years, so "
            f"the FRI {'depends' if depends else 'hardly depends'} on which of them is right."
        )
    return [warning("unresolved", f"{text} Do not report fires at those ages.")]


class PartVerdict(NamedTuple):
    """Of a network's lake, or its region. `where` is empty if that part has converged."""

    name: str
    diagnostics: Diagnostics
    where: str


def lake_verdict(record: Record, p_fire: Curves, *scalars: ByChain) -> PartVerdict:
    """The first of the `scalars` is the mean FRI."""
    whole = diagnose_fires(p_fire, *scalars)
    if whole.meets():
        return PartVerdict(record.name, whole, "")
    rhat, size = diagnostics.by_quantity(p_fire)
    is_poor = ~((rhat <= diagnostics.RHAT_LIMIT) & (size >= diagnostics.LEAST_ESS))
    worst = sorted(_stretches(is_poor), key=lambda samples: -rhat[samples].max())
    where = f"at {_ages(record, worst[:_MOST_IN_TROUBLE])}" if worst else "in its fit as a whole"
    return PartVerdict(record.name, whole, where)


def region_verdict(scalars: dict[str, np.ndarray]) -> PartVerdict:
    """The regional quantities need an ESS too, of their ranks."""
    each = {
        name: diagnostics.diagnose(diagnostics.ranks(draws)[..., None], [draws])
        for name, draws in scalars.items()
    }
    poor = [name for name, quantity in each.items() if not quantity.meets()]
    where = f"in {' and '.join(poor)}" if poor else ""
    return PartVerdict("the region", diagnostics.worst(each.values()), where)


def trouble(verdicts: Sequence[PartVerdict], most: int = _MOST_IN_TROUBLE) -> str:
    """The worst parts first; empty if all have converged."""
    poor = sorted((v for v in verdicts if v.where), key=lambda v: -v.diagnostics.rhat_max)
    others = f"; and {len(poor) - most} more" if len(poor) > most else ""
    return "; ".join(f"{v.name} {v.where}" for v in poor[:most]) + others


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


def usual_schedule(model: LakeModel, is_searched: bool) -> tuple[int, tuple[int, ...]]:
    """The replicas and the warm-up. Narrow modes are slow to learn, and need more heat.

    With a search or without, two settled rounds are at the final target, to show any other mode.
    """
    if not model.likelihood.pins_peaks:
        return 2, (100, 150, 150, 250) if is_searched else (100, 150, 250)
    return 4, (150, 250, 300, 450) if is_searched else engine.WARM_UP


def lake_task(
    design: Design, session: Session[SplineOptions], chosen: Sequence[float] | None
) -> Task:
    """At the `chosen` penalties, or else with a search for them."""
    settings, samples = session.settings, slice(len(design.record))
    model = design.model(chosen or penalties.grid_cells(design)[0])

    def p_fire(draws: Draws) -> list[Curves]:
        return [fires.foreground_share(*fires.lake_log_curves(model, draws.position, samples))]

    def diagnose(draws: Draws) -> Diagnostics:
        curves = fires.lake_log_curves(model, draws.position, samples)
        p_fire, _, mean_fri = drawn_fires(design, settings.seed, curves)
        return diagnose_fires(p_fire, mean_fri, draws.log_likelihood, *draws.position.parameters)

    replicas, warm_up = usual_schedule(model, chosen is None)
    schedule = session.schedule(
        _CHAINS,
        replicas,
        warm_up=warm_up,
        most_replicas=settings.replicas or _MOST_REPLICAS,
        least_chains=settings.chains or _CHAINS // 2,
        first_heated=1 if replicas == 2 else 2,
        scouts=_SCOUTS,
    )
    name, searching = f"{design.record.name}: sampling", None
    if chosen is None:
        searching = penalties.searching(design, model, settings.search_seed)
    elif settings.penalties is None:
        name += " at penalties {:g}, {:g}".format(*chosen)
    given = (lake_kernel.RECIPE, model, schedule, settings.seed)
    return Task(name, *given, diagnose, p_fire, searching)


def first_task(record: Record, session: Session[SplineOptions]) -> Task:
    return lake_task(make_design(record, session.settings), session, session.settings.penalties)


def fit_spline(record: Record, session: Session[SplineOptions]) -> Fitted:
    settings, design = session.settings, make_design(record, session.settings)
    run = session.sample(lake_task(design, session, settings.penalties))
    cells = penalties.as_table(run.cells) if run.cells else None
    chosen = penalties.in_force(settings.penalties, cells)
    if run.gave_up and cells is not None:
        for other in penalties.stand_ins(cells)[:_MOST_STAND_INS]:
            pair = penalties.chosen_penalties(other)
            tried = session.sample(lake_task(design, session, pair))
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
    if (drawn := model.likelihood.draw_in_numpy(rng, padded, parameters)) is None:
        drawn = in_float64(type(model.likelihood).draw, model.likelihood, rng, padded, parameters)
    observed, replicated = (
        (np.square(counts - mean) / mean).sum(axis=0)
        for counts in (np.asarray(model.counts.count)[: len(mean), None], drawn[: len(mean)])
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
    history, thresholds = spline_history(design, settings.seed, curves)
    is_counted = record.measure == "count"
    scatter = functools.partial(
        scatter_check, history=history, model=model, parameters=sampled.parameters
    )
    summary = Summary(
        history, session, signal_index.of_record(record), scatter if is_counted else None
    )
    row, converged = summary.row, run.has_converged(settings.min_ess, settings.max_rhat)
    threshold = thresholds["threshold"][thresholds["chosen"]].item()
    row |= sampled.diagnostics._asdict() | {"converged": converged, "threshold": threshold}
    summary.about |= design.describe(chosen) | {"replicas": run.replicas, "sweeps": run.sweeps}
    summary.about["dip"] = design.dip if np.isfinite(design.dip) else None
    if run.out_of_time:
        summary.about["out_of_time"] = True
    if not converged:
        resolved = is_resolved(history.p_fire, sampled.overlooked)
        summary.tables["intervals"]["resolved"] = resolved
        _, mean_fri = summary.posterior["mean_fri"]
        summary.notes.append(unconverged_note(run, sampled.trouble))
        summary.notes += unresolved_notes(record, resolved, mean_fri)
    summary.notes += design.notes
    if design.needs_evidence:
        summary.about["evidence"] = humps.describe()
        add_ensemble_check(summary, record, ensemble_peaks(record))
    else:
        summary.check_shape()
    summary.tables["thresholds"] = thresholds
    if not summary.has_fri:
        thresholds[[*FRI_COLUMNS, "cv", "fri_mle"]] = np.nan
    elif design.threshold is None:
        summary.notes += fires.contest_notes(thresholds)
    if cells is not None:
        summary.tables["penalties"] = cells
        summary.notes += penalties.search_notes(cells)
    is_much = design.likelihood == "poisson" or row["dispersion"] > _MOST_USUAL_SCATTER
    if is_much and row["dispersion_p_value"] < _SIGNIFICANCE:
        summary.notes.append(_scatter_note(row["dispersion"], design.likelihood))
    values = np.asarray(model.likelihood.values(sampled.parameters))
    for name, draws in zip(model.likelihood.names, values, strict=True):
        summary.posterior[name] = (), draws
    return summary


def _scatter_note(ratio: float, likelihood: str) -> Note:
    than, advice = "the likelihood allows", "Check the counts and volumes for errors."
    if likelihood == "poisson":
        than, advice = "Poisson", "Try --likelihood negbin."
    text = (
        f"counts are more scattered than {than} ({ratio:.1f} times the variance). Some peaks may "
        f"be noise and the intervals too narrow. {advice}"
    )
    return warning("scatter", text)
