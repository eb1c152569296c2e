"""One lake's history, summed up in tables, draws and notes."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxchar.history import changes, checks, classes, findings, regime
from jaxchar.history.draws import bounded, flat, summarise
from jaxchar.history.findings import Fitted, Posterior
from jaxchar.history.fires import History, fire_table, sample_at, sample_exposure, time_span
from jaxchar.history.return_intervals import between_listed_fires, exact_fri, intervals_between
from jaxchar.notes import Note, warning
from jaxchar.records import Record
from jaxchar.sampling.session import Session

_LEAST_DRAWS = 1000
_LEAST_FOR_CHANGES = 3
_SUMMARY_STREAM, _WEIBULL_STREAM, _CHANGES_STREAM = 1, 4, 7


def independent_draws(min_ess: float) -> int:
    """How many a method with no chains makes."""
    return max(_LEAST_DRAWS, int(np.ceil(min_ess)))


class Summary:
    """All that follows from a lake's draws of fires. Its method may add to the parts.

    Args:
        index: From `methods.peaks.signal_index`, unless the method has one of its own.
        scatter: The method's check of the counts against its fit: a ratio of variances, and its
            posterior predictive p-value.
        signal: `checks.signal_to_noise`, if the method has it already.
    """

    def __init__(
        self,
        history: History,
        session: Session,
        index: checks.SignalIndex,
        scatter: Callable[[np.random.Generator], tuple[float, float]] | None = None,
        signal: float | None = None,
    ) -> None:
        self._history, self._session, self._index = history, session, index
        settings, chronology = session.settings, history.chronology
        record, rng = chronology.record, np.random.default_rng([settings.seed, _SUMMARY_STREAM])
        samples, fires = _sample_table(history), history.listed
        if fires is None:
            weight = samples["p_fire"].to_numpy()
            listing = (history.fires, history.magnitude, weight, chronology, history.least_share)
            fires = fire_table(rng.spawn(1)[0], *listing)
        returns, per_draw = intervals_between(history.fires, chronology), history.fires.per_draw()

        # With no interval to measure, all that is left is the prior.
        self.has_fri = len(fires) >= 2 and (returns.totals()[0] > 0).mean() >= 0.5
        mean_fri = flat(history.mean_fri) if self.has_fri else np.full(len(per_draw), np.nan)
        returns = returns if self.has_fri else returns.between(0, 0)
        fri = exact_fri(*returns.totals(), history.fri_prior)
        dispersion, p_value = scatter(rng) if scatter else (np.nan, np.nan)
        chains, draws = history.mean_fri.shape
        if signal is None:
            signal = checks.signal_to_noise(record.count, history.exposure)

        self.row: dict[str, Any] = {
            "threshold": np.nan,
            "n_fires": len(fires),
            **bounded("mean_fri", fri, "fri"),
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
        self.tables = {
            "intervals": samples,
            "fires": fires,
            "thresholds": pd.DataFrame(columns=findings.THRESHOLD_COLUMNS),
            "penalties": pd.DataFrame(columns=findings.PENALTY_COLUMNS),
            **regime.tables(rng, history.fires, returns, mean_fri, fri, chronology, settings),
        }
        self._find_changes(len(fires) >= _LEAST_FOR_CHANGES)
        self.about: dict[str, Any] = describe_record(record) | {
            "sni_window_years": index.window_years,
            "sni_threshold": "mixture",
            "window_years": regime.window_years(*time_span([record]), settings.window),
            "intensity_unit": history.intensity_unit,
            "fri_prior": list(history.fri_prior),
            "chains": chains,
            "replicas": 1,
            "draws": draws,
            "sweeps": 0,
        }
        self.notes = [*record.notes, chronology.note(), *checks.signal_notes(signal)]
        self.notes += checks.long_fire_notes(record, history.fires)
        self.notes += checks.sunk_background_notes(record, samples)
        if not self.has_fri:
            self.notes.append(_no_fri_note(len(fires)))
        self.posterior: Posterior = {
            "p_fire": (("sample",), history.p_fire),
            "background": (("sample",), history.background),
            "mean_fri": ((), mean_fri.reshape(chains, draws)),
            "n_fires": ((), per_draw.reshape(chains, draws)),
        }

    def _find_changes(self, has_enough: bool) -> None:
        chronology = self._history.chronology
        rng = np.random.default_rng([self._session.settings.seed, _CHANGES_STREAM])
        bins = changes.counted(chronology.record, self._history.fires)
        self.tables["charcoal_changes"] = changes.in_charcoal(rng, chronology)
        in_episodes = changes.in_episodes(rng, bins, chronology.moved(bins.edges))
        self.tables["changes"] = in_episodes if has_enough else in_episodes[:0]
        self.row["smallest_change"] = changes.smallest_change(bins) if has_enough else np.nan

    def _field_tables(self) -> dict[str, pd.DataFrame]:
        """What the field reports: CHAR, depths, and each interval between the listed fires."""
        samples, fires, zones = (self.tables[name] for name in ("intervals", "fires", "zones"))
        record, dates = self._history.chronology.record, fires["age"].to_numpy(float)
        exposure, returns = sample_exposure(record)[0], between_listed_fires(fires, samples, zones)
        ages = np.maximum.accumulate(np.column_stack([record.age_top, record.age_bot]).ravel())
        depths = np.column_stack([record.depth_top, record.depth_bot]).ravel()
        at_fires = self._index.values[sample_at(record, dates)]
        rng = np.random.default_rng([self._session.settings.seed, _WEIBULL_STREAM])
        return {
            "intervals": samples.assign(
                char=record.count / exposure,
                depth_top=record.depth_top,
                depth_bot=record.depth_bot,
                # A preset may measure its intensities in another unit.
                char_background=samples["background"] * samples["exposure"] / exposure,
                sni=self._index.values,
            ),
            "fires": fires.assign(
                depth=np.interp(dates, ages, depths),
                sni=at_fires,
                low_signal=at_fires < checks.LEAST_SIGNAL_TO_NOISE,
            ),
            "return_intervals": returns,
            "zone_fits": regime.zone_fits(rng, returns, zones),
        }

    def findings(self, log_likelihood: np.ndarray | None = None) -> Fitted:
        record = self._history.chronology.record
        tables = self.tables | self._field_tables() | {"summary": pd.DataFrame([self.row])}
        names = (*findings.LAKE_TABLES, *self._session.settings.lake_tables)
        tables = {name: tables[name] for name in names} | classes.tables(record, tables)
        observed = xr.Dataset({name: ("sample", data) for name, data in record.to_frame().items()})
        coords = {"sample": np.arange(len(record)), "age": ("sample", record.midpoint)}
        tree = findings.draws_tree(self.posterior, log_likelihood, coords, observed_data=observed)
        return Fitted(
            {name: labelled(table, record.name) for name, table in tables.items()},
            {record.name: tree},
            findings.describe_run(self._session, {record.name: self.about | {"notes": self.notes}}),
            episodes={record.name: self._history.episodes},
        )


def labelled(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table.assign(record=name)[["record", *table.columns]]


def _sample_table(history: History) -> pd.DataFrame:
    record = history.chronology.record
    background = flat(history.background).mean(axis=0, dtype=float)
    foreground = flat(history.foreground).mean(axis=0, dtype=float)
    return pd.DataFrame(
        {
            "age_top": record.age_top,
            "age_bot": record.age_bot,
            "count": record.to_frame()["count"],
            "fitted": (background + foreground) * history.exposure,
            "background": background,
            "foreground": foreground,
            **bounded("p_fire", summarise(flat(history.p_fire))),
            "exposure": history.exposure,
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
        "source": os.path.basename(record.source),
        "sha256": record.checksum,
        "measure": record.measure,
        "amount_unit": record.unit,
        "samples_sha256": record.fingerprint(),
        "age_model": dating,
    } | ({"classes_fitted": list(record.classes_fitted)} if record.classes_fitted else {})


def _no_fri_note(fires: int) -> Note:
    causes = {0: "no fire was found", 1: "only one fire was found"}
    cause = causes.get(fires, "no two fires lie in one unbroken stretch")
    advice = "Report the CHAR and any fires alone."
    return warning("no-fri", f"{cause}, so no fire return interval can be estimated. {advice}")
