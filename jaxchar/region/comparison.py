"""Every method on one record, and the quick ones on altered copies of it: which episodes hold.

A method that fails stops nothing else.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxchar.backend import FAULTS_OF_A_RECORD
from jaxchar.errors import InputError, without_folders
from jaxchar.history import classes
from jaxchar.history.agreement import other_lake_notes, partners, same_fire_years
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings, Fitted, stacked
from jaxchar.history.fires import sample_at
from jaxchar.history.return_intervals import FRI_COLUMNS
from jaxchar.history.summary import describe_record, labelled
from jaxchar.history.verdict import NOISE, TOO_COARSE
from jaxchar.methods import Detector, Method, configured
from jaxchar.methods.base import Detection
from jaxchar.methods.peaks import PeaksMethod, analyses
from jaxchar.methods.pulses import PulsesMethod
from jaxchar.methods.spline import SplineMethod
from jaxchar.notes import Note, warning, warnings_among
from jaxchar.options.kinds import declared
from jaxchar.pool import Job
from jaxchar.records import Record
from jaxchar.records.charanalysis import TheirResults
from jaxchar.sampling.session import Session

HALF_COUNTED, TWICE_AS_THICK, CUT_SHORT = KINDS = ("half_counted", "twice_as_thick", "cut_short")
_SHARE_LEFT, _CLEAR_OF_CUT = 0.6, 0.05  # Of the span.
_TOUCHING = 0.1  # Of the years between samples.
_MOST_PIECES = 1e9

PULSES, PEAKS, SPLINE = MODELS = PulsesMethod.model, PeaksMethod.model, SplineMethod.model
THEIRS = "charanalysis"
_DESCRIBED = {
    PULSES: "its hidden Markov model of pulses of charcoal (pulses)",
    PEAKS: "an ensemble of 48 threshold analyses (peaks; Higuera et al. 2010)",
    SPLINE: "the point-process model of Itter et al. (2017) (spline)",
    THEIRS: "one analysis in CharAnalysis (Higuera et al. 2009)",
}
_COPIES_STREAM = 14

_RULE = {"probability": 0.75, "kept": 0.8, "sni": LEAST_SIGNAL_TO_NOISE}
TABLES = ("episodes", "summary", "methods", "zones", "changes", "copies", "intervals")
_OF_A_METHOD = ["n_fires", *FRI_COLUMNS, "converged"]
_ENDS = ["age_top", "age_bot", "depth_top", "depth_bot"]
_OF_A_SAMPLE = [*_ENDS, "count", "char", "char_background", "sni", "section"]
_COPY_COLUMNS = ["copy", "method", "n_samples", "n_fires", "n_fires_in_record", "n_kept"]

Ages = Float[np.ndarray, " episode"]


class Copy(NamedTuple):
    """It is asked only about episodes from `youngest` to `oldest`."""

    kind: str
    record: Record
    youngest: float = -np.inf
    oldest: float = np.inf


def copies(rng: np.random.Generator, record: Record, piece_size: float | None) -> list[Copy]:
    """Two of each kind, where the record allows. `piece_size` serves where none were counted."""
    every = [*_halves(rng, record, piece_size), *_thicker(record), *_shorter(record)]
    return [copy for copy in every if copy.record.count.any()]


def _halves(rng: np.random.Generator, record: Record, piece_size: float | None) -> Iterator[Copy]:
    """Each piece goes to one of the two."""
    pieces = record.count if record.measure == "count" else record.pieces
    if pieces is None and piece_size is None:
        return
    if pieces is None:
        pieces = np.ceil(np.minimum(record.count / piece_size, _MOST_PIECES))
    first = rng.binomial(pieces.astype(int), 0.5).astype(float)
    for part in (first, pieces - first):
        amount = part if record.measure == "count" else record.count * part / np.maximum(pieces, 1)
        counted = None if record.pieces is None else part
        half = dataclasses.replace(record, count=amount, volume=record.volume / 2, pieces=counted)
        yield Copy(HALF_COUNTED, half)


def _thicker(record: Record) -> Iterator[Copy]:
    """Paired from the first sample, and from the second. No pair spans a gap."""
    touches = record.age_top[1:] - record.age_bot[:-1] <= _TOUCHING * record.resolution
    for phase in (0, 1) if touches.mean() > 0.5 else ():
        first = np.flatnonzero(np.r_[True, ~touches | (np.arange(len(touches)) % 2 != phase)])
        last = np.r_[first[1:], len(record)] - 1
        merged = dataclasses.replace(
            record,
            depth_top=record.depth_top[first],
            depth_bot=record.depth_bot[last],
            age_top=record.age_top[first],
            age_bot=record.age_bot[last],
            volume=np.add.reduceat(record.volume, first),
            count=np.add.reduceat(record.count, first),
            pieces=None if record.pieces is None else np.add.reduceat(record.pieces, first),
        )
        yield Copy(TWICE_AS_THICK, merged)


def _shorter(record: Record) -> Iterator[Copy]:
    top, bottom = record.midpoint[[0, -1]]
    left, clear = _SHARE_LEFT * (bottom - top), _CLEAR_OF_CUT * (bottom - top)
    with contextlib.suppress(InputError):  # Too few samples would be left.
        yield Copy(CUT_SHORT, record.between(top, top + left), oldest=top + left - clear)
    with contextlib.suppress(InputError):
        yield Copy(CUT_SHORT, record.between(bottom - left, bottom), bottom - left + clear)


class Rerun(NamedTuple):
    copy: Copy
    method: str
    ages: np.ndarray


def methods(
    models: Sequence[str], detectors: Sequence[Detector], options: Mapping[str, Any]
) -> list[Method]:
    """The quick ones keep their defaults, so the options are the common ones and the spline's."""
    if unknown := options.keys() - (declared(SplineMethod).keys() - {"threshold"}):
        raise TypeError(f"compare has no option {min(unknown)!r}.")
    if set(models) - set(MODELS) or not {PULSES, PEAKS} <= set(models):
        raise InputError(
            f"models must be {PULSES} and {PEAKS}, with or without {SPLINE}, not {list(models)}."
        )
    if not all(isinstance(detector, Detector) for detector in detectors):
        raise InputError("detectors takes a list of jaxchar.Detector.")
    names = [*MODELS, THEIRS, *(detector.name for detector in detectors)]
    if len(set(names)) < len(names):
        raise InputError("Give each detector a name of its own, which no model has.")
    common = {name: options[name] for name in declared(Method, options)}
    chosen: list[str | Detector] = [*(model for model in MODELS if model in models), *detectors]
    return [configured(model, options if model == SPLINE else common) for model in chosen]


def fitted(record: Record, session: Session[Method]) -> Fitted | str:
    """Without its draws; or why there is no fit."""
    faults = Exception if isinstance(session.settings, Detection) else FAULTS_OF_A_RECORD
    try:
        fit = session.settings.fit(record, session, None)
    except faults as error:
        return without_folders(error if isinstance(error, InputError) else repr(error))
    return dataclasses.replace(fit, draws={})


def reruns(record: Record, fits: Mapping[str, Fitted], session: Session) -> list[Rerun]:
    """The lists alone, which take far less time than whole fits. Both come from one ensemble."""
    from jaxchar.methods.pulses.lake import listed_ages

    about = fits[PULSES].run["records"][record.name] if PULSES in fits else None
    rng = np.random.default_rng([session.settings.seed, _COPIES_STREAM])
    every = copies(rng, record, about and about["parameters"]["piece_size"])
    lists = []
    for copy, job in [(copy, Job(analyses.ensemble_peaks, copy.record)) for copy in every]:
        try:
            peaks = job.result()
            if PULSES in fits:
                lists.append(Rerun(copy, PULSES, listed_ages(copy.record, session, peaks)))
            if PEAKS in fits:
                lists.append(Rerun(copy, PEAKS, analyses.listed_ages(copy.record, peaks)))
        except FAULTS_OF_A_RECORD:  # copies.csv shows which were made.
            continue
    return lists


def _joined(lists: Mapping[str, Ages], tolerance: float) -> tuple[Ages, dict[str, np.ndarray]]:
    """Every episode, dated by the first method that lists it; and its row in each list, or −1."""
    ages, rows = np.empty(0), {}
    for method, listed in lists.items():
        row = partners(np.abs(ages[:, None] - listed), tolerance)
        new = np.setdiff1d(np.arange(len(listed)), row)
        ages, rows[method] = np.r_[ages, listed[new]], np.r_[row, new]
    order = np.argsort(ages, kind="stable")
    padded = {m: np.pad(r, (0, len(ages) - len(r)), constant_values=-1) for m, r in rows.items()}
    return ages[order], {method: row[order] for method, row in padded.items()}


def _nearest(ages: Ages, others: np.ndarray, tolerance: float) -> np.ndarray:
    """The episode that each of the others belongs to, or the number of episodes for none."""
    place = np.searchsorted((ages[1:] + ages[:-1]) / 2, others)
    return np.where(np.abs(np.r_[ages, np.inf][place] - others) <= tolerance, place, len(ages))


def _probability(fit: Fitted, ages: Ages, row: np.ndarray, tolerance: float) -> Ages:
    """That of the method's list or, where it lists none, what it gives to a fire thereabouts."""
    unlisted = np.zeros(len(ages) + 1)
    if "pulses" in fit.tables:
        pulses = fit.tables["pulses"]
        pulses = pulses[~pulses["age"].isin(fit.tables["fires"]["age"])]
        place = _nearest(ages, pulses["age"].to_numpy(), tolerance)
        np.maximum.at(unlisted, place, pulses["p_local"])
    else:
        [(chronology, fires, _)] = fit.episodes.values()
        place = _nearest(ages, chronology.record.midpoint[fires.sample], tolerance)
        has_it = np.zeros((fires.draws, len(unlisted)), bool)
        has_it[fires.draw, place] = True
        unlisted = has_it.mean(axis=0)
    listed = np.r_[fit.tables["fires"]["probability"].to_numpy(float), np.nan]
    return np.where(row >= 0, listed[row], unlisted[:-1])


def _is_asked(rerun: Rerun, ages: np.ndarray) -> Bool[np.ndarray, " age"]:
    return (ages >= rerun.copy.youngest) & (ages <= rerun.copy.oldest)


def _is_kept(rerun: Rerun, ages: Ages, tolerance: float) -> Ages:
    """1 or 0; NaN where the copy does not reach."""
    is_found = partners(np.abs(ages[:, None] - rerun.ages), tolerance) >= 0
    return np.where(_is_asked(rerun, ages), is_found, np.nan)


def _episode_table(
    record: Record,
    fits: Mapping[str, Fitted],
    theirs: Ages | None,
    reruns: Sequence[Rerun],
    samples: pd.DataFrame,
    tolerance: float,
    has_signal: bool,
) -> pd.DataFrame:
    lists = {method: fit.tables["fires"]["age"].to_numpy(float) for method, fit in fits.items()}
    ages, rows = _joined(lists | ({} if theirs is None else {THEIRS: theirs}), tolerance)
    sample = sample_at(record, ages)
    by_copy = [_is_kept(rerun, ages, tolerance) for rerun in reruns]
    kept = pd.DataFrame(by_copy, columns=range(len(ages)), dtype=float)
    kinds = np.array([rerun.copy.kind for rerun in reruns], object)
    table = pd.DataFrame(
        {
            "age": ages,
            "depth": ((record.depth_top + record.depth_bot) / 2)[sample],
            "robust": False,
            "listed_by": ["; ".join(m for m in rows if rows[m][n] >= 0) for n in range(len(ages))],
            **{f"p_{m}": _probability(fits[m], ages, rows[m], tolerance) for m in fits},
            **({} if theirs is None else {f"p_{THEIRS}": 1.0 * (rows[THEIRS] >= 0)}),
            "kept": kept.mean().to_numpy(),
            **{f"kept_{kind}": kept[kinds == kind].mean().to_numpy() for kind in KINDS},
            "sni": samples["sni"].to_numpy()[sample],
        }
    )
    if has_signal and {PULSES, PEAKS} <= fits.keys():
        is_in_both = (rows[PULSES] >= 0) & (rows[PEAKS] >= 0)
        is_sure = (table[f"p_{PULSES}"] >= _RULE["probability"]) & (table["kept"] >= _RULE["kept"])
        table["robust"] = is_in_both & is_sure & ~(table["sni"] < _RULE["sni"])
    return table


def compared(
    record: Record,
    outcomes: Mapping[str, Fitted | str],
    theirs: TheirResults | None,
    reruns: Sequence[Rerun],
) -> Findings:
    """`outcomes` has a fit for at least one method, and why each other has none."""
    fits = {method: fit for method, fit in outcomes.items() if not isinstance(fit, str)}
    first = next(iter(fits.values()))
    row, about = first.tables["summary"].iloc[0], first.run["records"][record.name]
    samples, tolerance = first.tables["intervals"][_OF_A_SAMPLE], same_fire_years(record.duration)
    top, bottom = row["age_top"], row["age_bot"]
    peaks = theirs and theirs.peaks[(theirs.peaks >= top) & (theirs.peaks <= bottom)]
    has_signal = row["verdict"] != NOISE
    low_share = (samples["sni"] < LEAST_SIGNAL_TO_NOISE).mean()
    why_not = _why_unsuited(row["verdict"], about["why_no_fri"], low_share)
    table = _episode_table(record, fits, peaks, reruns, samples, tolerance, has_signal)
    methods = _method_table(outcomes, peaks)
    summary = {
        "n_episodes": len(table),
        "n_robust": int(table["robust"].sum()),
        "suits_peak_analysis": not why_not,
        "converged": bool(methods["converged"].all()),
        **row[["n_samples", "age_top", "age_bot", "signal_to_noise"]],
        "share_of_low_signal": low_share,
    }
    tables = {"episodes": table, "summary": pd.DataFrame([summary]), "methods": methods}
    for name in ("zones", "changes"):
        parts = [fit.tables[name].assign(record=method) for method, fit in fits.items()]
        tables[name] = stacked(parts).rename(columns={"record": "method"})
    tables |= {"copies": _copy_table(fits, reruns, tolerance), "intervals": samples}
    notes = _notes(record, outcomes) + (other_lake_notes(samples, theirs) if theirs else [])
    about = {name: about[name] for name in [*describe_record(record), "intensity_unit"]} | {
        "notes": notes,
        "why_not": why_not,
        "same_fire_years": tolerance,
        "methods": {method: fit.run["records"][record.name] for method, fit in fits.items()},
    }
    run = first.run | {"kind": "comparison", "rule": _RULE, "records": {record.name: about}}
    run["roles"] = {"dependent": [PULSES, PEAKS], "theirs": THEIRS, "described": _DESCRIBED}
    tables |= classes.overlap_tables(record)
    return Findings({name: labelled(rows, record.name) for name, rows in tables.items()}, {}, run)


def _why_unsuited(verdict: str, why_no_fri: str, low_share: float) -> str:
    if verdict == NOISE:
        return "peaks do not stand out from the noise"
    if low_share > 0.5:
        return "in most of it, peaks do not stand out from the noise"
    return why_no_fri if verdict == TOO_COARSE else ""


def _method_table(outcomes: Mapping[str, Fitted | str], theirs: np.ndarray | None) -> pd.DataFrame:
    rows = [
        {"method": method, "converged": False, "reason": outcome}
        if isinstance(outcome, str)
        else {"method": method, "reason": "", **outcome.tables["summary"].iloc[0][_OF_A_METHOD]}
        for method, outcome in outcomes.items()
    ]
    if theirs is not None:
        interval = np.ptp(theirs) / (len(theirs) - 1) if len(theirs) > 1 else np.nan
        figures = {"n_fires": len(theirs), "mean_fri": interval}
        rows.append({"method": THEIRS, "converged": True, "reason": ""} | figures)
    return pd.DataFrame(rows, columns=["method", *_OF_A_METHOD, "reason"])


def _copy_table(
    fits: Mapping[str, Fitted], reruns: Sequence[Rerun], tolerance: float
) -> pd.DataFrame:
    rows = []
    for rerun in reruns:
        copy, method, ages = rerun
        kept = _is_kept(rerun, fits[method].tables["fires"]["age"].to_numpy(float), tolerance)
        numbers = _is_asked(rerun, ages).sum(), np.isfinite(kept).sum(), np.nansum(kept)
        rows.append((copy.kind, method, len(copy.record), *map(int, numbers)))
    return pd.DataFrame(rows, columns=_COPY_COLUMNS)


def _notes(record: Record, outcomes: Mapping[str, Fitted | str]) -> list[Note]:
    """The record's own, and the methods' warnings. One that only some methods give names them."""
    given_by: dict[Note, list[str]] = {}
    for method, outcome in outcomes.items():
        if isinstance(outcome, str):
            notes = [
                warning("method-failed", f"this method failed, and the rest went on: {outcome}")
            ]
        else:
            notes = warnings_among(outcome.run["records"][record.name]["notes"])
        for note in notes:
            given_by.setdefault(note, []).append(method)
    return [*record.notes] + [
        note if len(methods) == len(outcomes) else note.about(f"from {' and '.join(methods)}")
        for note, methods in given_by.items()
        if note not in record.notes
    ]
