"""One lake's history, summed up in tables, draws and notes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxchar.analysis.curves import flat, summarise
from jaxchar.analysis.findings import Findings, describe_run, draws_tree
from jaxchar.analysis.fires import regime
from jaxchar.analysis.fires.history import History
from jaxchar.analysis.fires.peaks import fire_table
from jaxchar.analysis.fires.return_intervals import exact_fri, intervals_between, summarise_fri
from jaxchar.analysis.fires.thresholds import THRESHOLD_COLUMNS, is_contested
from jaxchar.analysis.selection import penalties
from jaxchar.analysis.session import Session
from jaxchar.analysis.tables import checks, doubts
from jaxchar.model.lake import LakeModel
from jaxchar.records import Record
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.runtime.driver import Run

_SUMMARY_STREAM = 1


class Sampled(NamedTuple):
    """A lake's own part of a run. In a network it has converged only if the whole run has.

    `fitted` is the model and the draws of its likelihood's parameters, unless counts are Poisson.
    `overlooked` are its samples where warm-up saw a mode that the draws lack.
    """

    run: Run
    diagnostics: Diagnostics
    trouble: str
    log_likelihood: np.ndarray
    fitted: tuple[LakeModel, np.ndarray] | None = None
    overlooked: Sequence[int] | np.ndarray = ()


def lake_findings(
    session: Session,
    history: History,
    sampled: Sampled,
    in_force: Mapping[str, Any],
    cells: pd.DataFrame | None,
    parameters: Mapping[str, tuple[tuple[str, ...], np.ndarray]],
) -> Findings:
    """`in_force` describes the model; `parameters` are its draws to save."""
    settings, design, record = session.settings, history.design, history.design.record
    run, diagnostics = sampled.run, sampled.diagnostics
    rng = np.random.default_rng([settings.seed, _SUMMARY_STREAM])
    intervals = interval_table(
        record,
        design.exposure,
        *map(flat, (history.background, history.foreground, history.p_fire)),
    )
    fires = fire_table(
        rng.spawn(1)[0],
        history.fires,
        history.magnitude,
        intervals["p_fire"].to_numpy(),
        history.chronology,
    )
    returns = intervals_between(history.fires, history.chronology)
    per_draw = history.fires.per_draw()

    # With no interval to measure, all that is left is the prior.
    has_fri = len(fires) >= 2 and (
        settings.model == "events" or (returns.totals()[0] > 0).mean() >= 0.5
    )
    mean_fri = flat(history.mean_fri) if has_fri else np.full(history.fires.draws, np.nan)
    thresholds = history.thresholds.reindex(columns=list(THRESHOLD_COLUMNS))
    if not has_fri:
        returns = returns.between(0, 0)
        thresholds[["mean_fri", "fri_lower", "fri_upper", "cv", "fri_mle"]] = np.nan
    is_conjugate = settings.model == "spline"
    fri = (
        exact_fri(*returns.totals(), design.fri_prior) if is_conjugate else summarise_fri(mean_fri)
    )
    expected = flat(history.background + history.foreground) * design.exposure.astype(np.float32)
    dispersion, p_value = checks.scatter_check(rng, record.count, expected, sampled.fitted)
    signal = checks.signal_to_noise(record.count, design.exposure)
    converged = run.has_converged(settings.min_ess, settings.max_rhat)
    if not converged:
        intervals["resolved"] = doubts.is_resolved(history.p_fire, sampled.overlooked)

    summary = {
        "threshold": history.threshold,
        "n_fires": len(fires),
        **dict(zip(("mean_fri", "fri_lower", "fri_upper"), fri, strict=True)),
        **diagnostics._asdict(),
        "converged": converged,
        "model": settings.model,
        "mean_n_fires": per_draw.mean(),
        "p_no_fires": (per_draw == 0).mean(),
        "fri_mle": record.duration.sum() / per_draw.mean() if has_fri else np.nan,
        "n_samples": len(record),
        "age_top": record.age_top[0],
        "age_bot": record.age_bot[-1],
        "dispersion": dispersion,
        "dispersion_p_value": p_value,
        "signal_to_noise": signal,
    }
    tables = {
        "summary": pd.DataFrame([summary]),
        "intervals": intervals,
        "fires": fires,
        "thresholds": thresholds,
        "penalties": pd.DataFrame(columns=list(penalties.COLUMNS)) if cells is None else cells,
        **regime.tables(rng, history.fires, returns, mean_fri, fri, history.chronology, settings),
    }
    notes = [
        *record.notes,
        *design.notes,
        history.chronology.note(),
        *([] if cells is None else penalties.search_notes(cells)),
        *_threshold_notes(history, design.threshold is None and has_fri),
        *checks.check_notes(
            settings.model, design.likelihood, dispersion, p_value, signal, per_draw
        ),
        *([] if has_fri else [_no_fri_note(len(fires))]),
    ]
    chains, draws = history.mean_fri.shape
    if not converged:
        notes.append(doubts.unconverged_note(run, sampled.trouble))
        notes += doubts.unresolved_notes(
            record, intervals["resolved"], mean_fri.reshape(chains, -1)
        )
    about = dict(in_force) | {
        "chains": chains,
        "replicas": run.replicas,
        "draws": draws,
        "sweeps": run.sweeps,
        "notes": notes,
    }
    if run.out_of_time:
        about["out_of_time"] = True
    posterior: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "p_fire": (("sample",), history.p_fire),
        "background": (("sample",), history.background),
        "mean_fri": ((), mean_fri.reshape(chains, draws)),
        "n_fires": ((), per_draw.reshape(chains, draws)),
    }
    posterior |= parameters
    return record_findings(session, record, tables, about, posterior, sampled.log_likelihood)


def record_findings(
    session: Session,
    record: Record,
    tables: Mapping[str, pd.DataFrame],
    about: Mapping[str, Any],
    posterior: Mapping[str, tuple[tuple[str, ...], np.ndarray]],
    log_likelihood: np.ndarray | None = None,
) -> Findings:
    observed = xr.Dataset({name: ("sample", values) for name, values in record.to_frame().items()})
    coords = {"sample": np.arange(len(record)), "age": ("sample", record.midpoint)}
    tree = draws_tree(posterior, log_likelihood, coords, observed_data=observed)
    window = float(regime.window_years(record, session.settings.window))
    about = _inputs(record) | {"window_years": window} | dict(about)
    named = {name: labelled(table, record.name) for name, table in tables.items()}
    return Findings(named, {record.name: tree}, describe_run(session, {record.name: about}))


def labelled(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table.assign(record=name)[["record", *table.columns]]


def interval_table(
    record: Record,
    exposure: Float[np.ndarray, " sample"],
    background: Float[np.ndarray, "draw sample"],
    foreground: Float[np.ndarray, "draw sample"],
    p_fire: Float[np.ndarray, "draw sample"],
) -> pd.DataFrame:
    background, foreground = (c.mean(axis=0, dtype=float) for c in (background, foreground))
    mean, lower, upper = summarise(p_fire)
    return pd.DataFrame(
        {
            "age_top": record.age_top,
            "age_bot": record.age_bot,
            "count": record.to_frame()["count"],
            "fitted": (background + foreground) * exposure,
            "background": background,
            "foreground": foreground,
            "p_fire": mean,
            "p_fire_lower": lower,
            "p_fire_upper": upper,
            "exposure": exposure,
            "section": record.section,
            "resolved": True,
        }
    )


def _inputs(record: Record) -> dict[str, Any]:
    model = record.age_model
    return {
        "source": record.source,
        "sha256": record.checksum,
        "measure": record.measure,
        "amount_unit": record.unit,
        "samples_sha256": record.fingerprint(),
        "age_model": None if model is None else {"source": model.source, "sha256": model.checksum},
    }


def _threshold_notes(history: History, was_chosen: bool) -> list[str]:
    table = history.thresholds
    if not was_chosen or table.empty or not is_contested(table):
        return []
    tied = table[table["tied"]]
    return [
        "The CVs of thresholds "
        f"{', '.join(f'{value:.2f}' for value in tied['threshold'])} cannot be told "
        f"apart. Their mean FRIs run from {tied['mean_fri'].min():.0f} to "
        f"{tied['mean_fri'].max():.0f} years."
    ]


def _no_fri_note(fires: int) -> str:
    found = {0: "no fire was found", 1: "only one fire was found"}
    cause = found.get(fires, "no two fires lie in one unbroken stretch")
    return f"Warning: {cause}, so no fire return interval can be estimated."
