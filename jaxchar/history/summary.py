"""One lake's history, summed up in tables, draws and notes."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxchar.history import changes, checks, classes, regime
from jaxchar.history.curves import flat, summarise
from jaxchar.history.field_tables import with_field_tables
from jaxchar.history.findings import (
    LAKE_TABLES,
    PENALTY_COLUMNS,
    THRESHOLD_COLUMNS,
    Findings,
    Fitted,
    describe_run,
    draws_tree,
)
from jaxchar.history.fires import History, fire_table, sample_exposure
from jaxchar.history.return_intervals import exact_fri, intervals_between, summarise_fri
from jaxchar.methods.peaks import signal_index
from jaxchar.records import Record
from jaxchar.sampling.session import Session

_LEAST_DRAWS = 1000
_LEAST_FOR_CHANGES = 3
_SUMMARY_STREAM, _CHANGES_STREAM = 1, 7

Saved = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""Draws by name, each with its axes after chain and draw."""


def independent_draws(min_ess: float) -> int:
    """How many a method with no chains makes."""
    return max(_LEAST_DRAWS, int(np.ceil(min_ess)))


class Summary:
    """All that follows from a lake's draws of fires. Its method may add to the parts.

    `scatter` is the method's check of the counts against its fit, as `checks.scatter_check`.
    `signal` is `checks.signal_to_noise`, if the method has it already.
    """

    def __init__(
        self,
        history: History,
        session: Session,
        scatter: Callable[[np.random.Generator], tuple[float, float]] | None = None,
        signal: float | None = None,
    ) -> None:
        self.history, self._session, settings = history, session, session.settings
        chronology, record, prior = history.chronology, history.chronology.record, history.fri_prior
        rng = np.random.default_rng([settings.seed, _SUMMARY_STREAM])
        curves = map(flat, (history.background, history.foreground, history.p_fire))
        intervals = interval_table(record, history.exposure, *curves)
        weight = intervals["p_fire"].to_numpy()
        listing = (history.fires, history.magnitude, weight, chronology, history.least_share)
        fires = history.listed
        if fires is None:
            fires = fire_table(rng.spawn(1)[0], *listing)
        returns, per_draw = intervals_between(history.fires, chronology), history.fires.per_draw()

        # With no interval to measure, all that is left is the prior.
        self.has_fri = len(fires) >= 2 and (not prior or (returns.totals()[0] > 0).mean() >= 0.5)
        mean_fri = flat(history.mean_fri) if self.has_fri else np.full(len(per_draw), np.nan)
        returns = returns if self.has_fri else returns.between(0, 0)
        fri = exact_fri(*returns.totals(), prior) if prior else summarise_fri(mean_fri)
        dispersion, p_value = scatter(rng) if scatter else (np.nan, np.nan)
        chains, draws = history.mean_fri.shape
        if signal is None:
            signal = checks.signal_to_noise(record.count, history.exposure)

        self.row: dict[str, Any] = {
            "threshold": np.nan,
            "n_fires": len(fires),
            **dict(zip(("mean_fri", "fri_lower", "fri_upper"), fri, strict=True)),
            "rhat_max": np.nan,
            "ess_min": float(len(per_draw)),
            "converged": True,
            "model": settings.model,
            "mean_n_fires": per_draw.mean(),
            "p_no_fires": (per_draw == 0).mean(),
            "fri_mle": record.duration.sum() / per_draw.mean() if self.has_fri else np.nan,
            "n_samples": len(record),
            "age_top": record.age_top[0],
            "age_bot": record.age_bot[-1],
            "dispersion": dispersion,
            "dispersion_p_value": p_value,
            "signal_to_noise": signal,
        }
        self.tables = {"intervals": intervals, "fires": fires}
        self.tables |= regime.tables(
            rng, history.fires, returns, mean_fri, fri, chronology, settings
        )
        self._find_changes(len(fires) >= _LEAST_FOR_CHANGES)
        self.about: dict[str, Any] = {
            "intensity_unit": history.intensity_unit,
            "fri_prior": prior and list(prior),
            **{"chains": chains, "replicas": 1, "draws": draws, "sweeps": 0},
        }
        self.notes = [*record.notes, chronology.note()]
        self.notes += checks.signal_notes(self.row["signal_to_noise"])
        self.notes += checks.long_fire_notes(record, history.fires)
        self.notes += checks.sunk_background_notes(record, intervals)
        self.notes += [] if self.has_fri else [_no_fri_note(len(fires))]
        self.posterior: Saved = {
            "p_fire": (("sample",), history.p_fire),
            "background": (("sample",), history.background),
            "mean_fri": ((), mean_fri.reshape(chains, draws)),
            "n_fires": ((), per_draw.reshape(chains, draws)),
        }

    def _find_changes(self, has_episodes: bool) -> None:
        chronology = self.history.chronology
        rng = np.random.default_rng([self._session.settings.seed, _CHANGES_STREAM])
        bins = changes.counted(chronology.record, self.history.fires)
        self.tables["charcoal_changes"] = changes.in_charcoal(rng, chronology)
        found = changes.in_episodes(rng, bins, chronology.moved(bins.edges))
        self.tables["changes"] = found if has_episodes else found[:0]
        self.row["smallest_change"] = changes.smallest_change(bins) if has_episodes else np.nan

    def findings(self, log_likelihood: np.ndarray | None = None) -> Fitted:
        tables = self.tables | {"summary": pd.DataFrame([self.row])}
        record, about = self.history.chronology.record, self.about | {"notes": self.notes}
        own = record_findings(self._session, record, tables, about, self.posterior, log_likelihood)
        return Fitted(own.tables, own.draws, own.run, None, {record.name: self.history.episodes})


def record_findings(
    session: Session,
    record: Record,
    tables: Mapping[str, pd.DataFrame],
    about: Mapping[str, Any],
    posterior: Saved,
    log_likelihood: np.ndarray | None = None,
) -> Findings:
    observed = xr.Dataset({name: ("sample", values) for name, values in record.to_frame().items()})
    coords = {"sample": np.arange(len(record)), "age": ("sample", record.midpoint)}
    tree = draws_tree(posterior, log_likelihood, coords, observed_data=observed)
    window = float(regime.window_years(record, session.settings.window))
    about = describe_record(record) | {"window_years": window} | dict(about)
    empty = {"thresholds": THRESHOLD_COLUMNS, "penalties": PENALTY_COLUMNS}
    tables = {name: pd.DataFrame(columns=list(own)) for name, own in empty.items()} | dict(tables)
    tables = with_field_tables(tables, record, session.settings.seed)
    names = (*LAKE_TABLES, *session.settings.lake_tables)
    tables = {name: tables[name] for name in names} | classes.tables(record, tables)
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


def describe_record(record: Record) -> dict[str, Any]:
    model = record.age_model
    dating: dict[str, Any] | None = None
    if model is not None:
        dating = {"source": os.path.basename(model.source), "sha256": model.checksum}
        dating |= {"draws": 0 if model.draws is None else len(model.draws)}
        dating |= {"has_bounds": model.lower is not None}
    return {
        "title": record.title or record.name,
        "char_unit": sample_exposure(record)[1],
        "sni_window_years": signal_index.window_years(record),
        "sni_threshold": "mixture",
        "source": os.path.basename(record.source),
        "sha256": record.checksum,
        "measure": record.measure,
        "amount_unit": record.unit,
        "samples_sha256": record.fingerprint(),
        "age_model": dating,
    } | ({"classes_fitted": list(record.classes_fitted)} if record.classes_fitted else {})


def _no_fri_note(fires: int) -> str:
    found = {0: "no fire was found", 1: "only one fire was found"}
    cause = found.get(fires, "no two fires lie in one unbroken stretch")
    return (
        f"Warning: {cause}, so no fire return interval can be estimated. Report the CHAR and any "
        "fires alone."
    )
