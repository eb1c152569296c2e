"""One lake's history, summed up in tables, draws and notes."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxchar.history import changes, checks, classes, crests, findings, regime, verdict
from jaxchar.history.draws import bounded, flat, ratio, summarise
from jaxchar.history.findings import Fitted, Posterior
from jaxchar.history.fires import History, char_unit, fire_table, sample_at, time_span
from jaxchar.history.return_intervals import (
    LEAST_SHARE_WITH_INTERVALS,
    Returns,
    between_ages,
    draw_mean_fri,
    exact_fri,
    interval_table,
    intervals_between,
)
from jaxchar.history.trend import trend_table
from jaxchar.notes import Note
from jaxchar.records import Record
from jaxchar.records.record import lone_extremes, tamed
from jaxchar.sampling.session import Session

_LEAST_DRAWS, _BACKGROUND_DRAWS = 1000, 400
_SUMMARY_STREAM, _WEIBULL_STREAM, _CHANGES_STREAM = 1, 4, 7


def independent_draws(min_ess: float) -> int:
    """How many a method with no chains makes."""
    return max(_LEAST_DRAWS, int(np.ceil(min_ess)))


class Summary:
    """All that follows from a lake's draws of fires. Its method may add to the parts.

    An analysis that `is_as_published` keeps its own list, dates and FRI, whatever the verdict.

    Args:
        index: From `methods.peaks.signal_index`, unless the method has one of its own.
        scatter: The method's check of the counts against its fit: a ratio of variances, and its
            posterior predictive p-value.
    """

    def __init__(
        self,
        history: History,
        session: Session,
        index: checks.SignalIndex,
        scatter: Callable[[np.random.Generator], tuple[float, float]] | None = None,
    ) -> None:
        settings, chronology = session.settings, history.chronology
        record, rng = chronology.record, np.random.default_rng([settings.seed, _SUMMARY_STREAM])
        if not (is_published := settings.is_as_published):
            history = crests.with_lone_extreme(_without_noise(history))
        self._history, self._session, self._index = history, session, index
        samples = _sample_table(history)
        fires = _listed(rng.spawn(1)[0], history, samples, is_published)

        self._intervals = between_ages(record, fires["age"].to_numpy(float))
        bearing = verdict.judge(record, len(fires), self._intervals.mean())
        drawn, per_draw = intervals_between(history.fires, chronology), history.fires.per_draw()
        returns, self.has_fri = Returns(drawn, self._intervals), not bearing.why_no_fri
        if is_published:  # With no interval to measure, all that is left is the prior.
            returns = Returns(drawn)
            with_intervals = (drawn.totals()[0] > 0).mean()
            self.has_fri = len(fires) >= 2 and with_intervals >= LEAST_SHARE_WITH_INTERVALS
        returns = returns if self.has_fri else returns.emptied()
        fri = exact_fri(*returns.totals(), history.fri_prior)[:3]
        if history.mean_fri is not None and self.has_fri:
            mean_fri = flat(history.mean_fri)
        else:
            mean_fri = draw_mean_fri(rng.spawn(1)[0], *returns.totals(), history.fri_prior)
        dispersion, p_value = scatter(rng) if scatter else (np.nan, np.nan)
        chains, draws = history.p_fire.shape[:2]
        episodes = per_draw.mean() if is_published else len(fires)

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
            "fri_mle": record.duration.sum() / episodes if self.has_fri else np.nan,
            "n_samples": len(record),
            "age_top": record.age_top[0],
            "age_bot": record.age_bot[-1],
            "dispersion": dispersion,
            "dispersion_p_value": p_value,
            "signal_to_noise": verdict.signal_to_noise(*verdict.counted_pieces(record)),
            "verdict": bearing.verdict,
        }
        self.tables = {
            "intervals": samples,
            "fires": fires,
            "thresholds": pd.DataFrame(columns=findings.THRESHOLD_COLUMNS),
            "penalties": pd.DataFrame(columns=findings.PENALTY_COLUMNS),
            "trend": trend_table(record),
            **regime.tables(rng, history.fires, returns, mean_fri, fri, chronology, settings),
        }
        self._find_changes(len(fires) >= verdict.LEAST_FIRES and (self.has_fri or is_published))
        self.about: dict[str, Any] = describe_record(record) | {
            "sni_window_years": index.window_years,
            "sni_threshold": "mixture",
            "window_years": regime.window_years(*time_span([record]), settings.window),
            "intensity_unit": history.intensity_unit,
            "fri_prior": list(history.fri_prior),
            "as_published": is_published,
            "piece_size": verdict.piece_size(tamed(record)),
            "why_no_fri": bearing.why_no_fri,
            "chains": chains,
            "replicas": 1,
            "draws": draws,
            "sweeps": 0,
        }
        self.notes = _notes(history, bearing, is_published)
        self.posterior: Posterior = {
            "p_fire": (("sample",), history.p_fire),
            "background": (("sample",), history.background),
            "mean_fri": ((), mean_fri.reshape(chains, draws)),
            "n_fires": ((), per_draw.reshape(chains, draws)),
        }

    def check_shape(self) -> None:
        """For a method in which nothing keeps the background up, or an episode short."""
        record = self._history.chronology.record
        self.notes += checks.long_fire_notes(record, self._history.fires)
        self.notes += checks.sunk_background_notes(record, self.tables["intervals"])

    def _find_changes(self, has_enough: bool) -> None:
        chronology, settings = self._history.chronology, self._session.settings
        rng = np.random.default_rng(seed := [settings.seed, _CHANGES_STREAM])
        bins = changes.counted(chronology.record, self._history.fires)
        self.tables["charcoal_changes"] = changes.in_charcoal(rng, chronology)
        if settings.is_as_published:
            in_episodes = changes.in_episodes(rng, bins, chronology.moved(bins.edges))
        else:
            in_episodes = changes.beyond_slicing([*seed, 1], chronology, bins)
        self.tables["changes"] = in_episodes if has_enough else in_episodes[:0]
        self.row["smallest_change"] = changes.smallest_change(bins) if has_enough else np.nan

    def _field_tables(self) -> dict[str, pd.DataFrame]:
        """What the field reports: CHAR, depths, and each interval between the listed fires."""
        samples, fires, zones = (self.tables[name] for name in ("intervals", "fires", "zones"))
        record, dates = self._history.chronology.record, fires["age"].to_numpy(float)
        returns = interval_table(record, self._intervals, zones)
        ages = np.maximum.accumulate(np.column_stack([record.age_top, record.age_bot]).ravel())
        depths = np.column_stack([record.depth_top, record.depth_bot]).ravel()
        at_fires = self._index.values[sample_at(record, dates)]
        rng = np.random.default_rng([self._session.settings.seed, _WEIBULL_STREAM])
        is_fitted = self.has_fri or self._session.settings.is_as_published
        return {
            "intervals": samples.assign(
                char=record.count / record.exposure,
                depth_top=record.depth_top,
                depth_bot=record.depth_bot,
                char_background=_as_char(self._history, samples["background"].to_numpy()),
                sni=self._index.values,
            ),
            "fires": fires.assign(
                depth=np.interp(dates, ages, depths),
                sni=at_fires,
                low_signal=at_fires < checks.LEAST_SIGNAL_TO_NOISE,
            ),
            "return_intervals": returns,
            "zone_fits": regime.zone_fits(rng, returns if is_fitted else returns[:0], zones),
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


def _without_noise(history: History) -> History:
    record, fires = history.chronology.record, history.fires
    if history.listed is not None or not verdict.shows_only_noise(record):
        return history
    is_kept = np.isin(fires.sample, lone_extremes(record))
    magnitude = None if history.magnitude is None else history.magnitude[is_kept]
    return history._replace(fires=fires.only(is_kept), magnitude=magnitude)


def labelled(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table.assign(record=name)[["record", *table.columns]]


def _as_char(history: History, intensity: np.ndarray) -> np.ndarray:
    """Pulses, a preset, and a network of unlike measures each have an exposure of their own."""
    record = history.chronology.record
    if np.array_equal(history.exposure, record.exposure):
        return intensity
    return intensity * history.exposure / tamed(record).exposure


def _listed(
    rng: np.random.Generator, history: History, samples: pd.DataFrame, is_published: bool
) -> pd.DataFrame:
    record, fires = history.chronology.record, history.listed
    if fires is None:
        fires = fire_table(rng, history, samples["p_fire"].to_numpy())
    size, background = verdict.piece_size(tamed(record)), flat(history.background)
    background = _as_char(history, background[:: -(-len(background) // _BACKGROUND_DRAWS)])
    if history.magnitude is None:
        fires = crests.as_whole_peaks(rng, record, fires, background, size)
    elif not is_published:
        fires = crests.dated_within_marks(record, fires)
    held = crests.held_samples(record, fires)
    counted = record.count / size if record.pieces is None else record.pieces
    expected = _as_char(history, samples["background"].to_numpy()) * tamed(record).exposure
    pieces = crests.over_peaks(counted, *held)
    share = ratio(crests.over_peaks(expected, *held), crests.over_peaks(record.count, *held))
    return fires.assign(pieces=pieces, background_pieces=share * pieces)


def _notes(history: History, bearing: verdict.Bearing, is_published: bool) -> list[Note]:
    record = history.chronology.record
    notes = [*record.notes, history.chronology.note(), *changes.slicing_notes(record)]
    if bearing.verdict == verdict.TOO_COARSE:  # Which says so itself.
        notes = [note for note in notes if note.code != "widely-spaced"]
    return notes + bearing.notes(is_published)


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
        "char_unit": char_unit(record),
        "source": os.path.basename(record.source),
        "sha256": record.checksum,
        "measure": record.measure,
        "amount_unit": record.unit,
        "samples_sha256": record.fingerprint(),
        "age_model": dating,
    } | ({"classes_fitted": list(record.classes_fitted)} if record.classes_fitted else {})
