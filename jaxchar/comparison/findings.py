"""One record's comparison, as tables and notes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxchar.comparison import episodes
from jaxchar.comparison.runs import DESCRIBED, PEAKS, PULSES, THEIRS, Rerun
from jaxchar.history import classes
from jaxchar.history.agreement import other_lake_notes, same_fire_years
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings, Fitted
from jaxchar.history.summary import labelled
from jaxchar.methods.pulses import NOISE, TOO_COARSE
from jaxchar.records import Record
from jaxchar.records.charanalysis import TheirResults
from jaxchar.records.record import why_too_coarse

TABLES = ("episodes", "summary", "methods", "zones", "changes", "copies", "intervals")
_OF_A_METHOD = ["n_fires", "mean_fri", "fri_lower", "fri_upper", "converged"]
_OF_A_SAMPLE = [
    *("age_top", "age_bot", "depth_top", "depth_bot", "count", "char", "char_background"),
    *("sni", "section"),
]
_COPY_COLUMNS = ["copy", "method", "n_samples", "n_fires", "n_fires_in_record", "n_kept"]


def compared(
    record: Record,
    outcomes: Mapping[str, Fitted | str],
    theirs: TheirResults | None,
    reruns: Sequence[Rerun],
) -> Findings:
    """`outcomes` has a fit for at least one method, and why each other has none."""
    fits = {method: found for method, found in outcomes.items() if not isinstance(found, str)}
    first = next(iter(fits.values()))
    row, about = first.tables["summary"].iloc[0], first.run["records"][record.name]
    samples, tolerance = first.tables["intervals"][_OF_A_SAMPLE], same_fire_years(record.duration)
    peaks = (
        theirs and theirs.peaks[(theirs.peaks >= row["age_top"]) & (theirs.peaks <= row["age_bot"])]
    )
    why_not = _why_unsuited(record, row, samples)
    has_signal = _has_signal(row)
    table = episodes.episode_table(record, fits, peaks, reruns, samples, tolerance, has_signal)
    methods = _method_table(outcomes, peaks)
    summary = {
        "n_episodes": len(table),
        "n_robust": int(table["robust"].sum()),
        "suits_peak_analysis": not why_not,
        "converged": bool(methods["converged"].all()),
        **row[["n_samples", "age_top", "age_bot", "signal_to_noise"]],
        "share_of_low_signal": (samples["sni"] < LEAST_SIGNAL_TO_NOISE).mean(),
    }
    tables = {"episodes": table, "summary": pd.DataFrame([summary]), "methods": methods}
    for name in ("zones", "changes"):
        parts = [
            own.tables[name].rename(columns={"record": "method"}).assign(method=m)
            for m, own in fits.items()
        ]
        tables[name] = pd.concat(
            [part for part in parts if len(part)] or parts[:1], ignore_index=True
        )
    tables |= {"copies": _copy_table(fits, reruns, tolerance), "intervals": samples}
    notes = _notes(record, outcomes) + (other_lake_notes(samples, theirs) if theirs else [])
    kept = (
        "title",
        "source",
        "sha256",
        "measure",
        "amount_unit",
        "char_unit",
        "intensity_unit",
        "age_model",
    )
    about = {name: about[name] for name in (*kept, "classes_fitted") if name in about} | {
        "notes": notes,
        "why_not": why_not,
    }
    about |= {
        "same_fire_years": tolerance,
        "methods": {m: own.run["records"][record.name] for m, own in fits.items()},
    }
    run = first.run | {"kind": "comparison", "rule": episodes.RULE, "records": {record.name: about}}
    run["roles"] = {"dependent": [PULSES, PEAKS], "theirs": THEIRS, "described": DESCRIBED}
    tables |= classes.overlap_tables(record)
    return Findings({name: labelled(own, record.name) for name, own in tables.items()}, {}, run)


def _has_signal(row: "pd.Series[Any]") -> bool:
    return bool(row["signal_to_noise"] >= LEAST_SIGNAL_TO_NOISE and row.get("verdict") != NOISE)


def _why_unsuited(record: Record, row: "pd.Series[Any]", samples: pd.DataFrame) -> str:
    if not _has_signal(row):
        return "peaks do not stand out from the noise"
    if (samples["sni"] < LEAST_SIGNAL_TO_NOISE).mean() > 0.5:
        return "in most of it, peaks do not stand out from the noise"
    is_coarse = row.get("verdict") == TOO_COARSE
    return why_too_coarse(record) or "samples are too thick to tell close fires apart" * is_coarse


def _method_table(outcomes: Mapping[str, Fitted | str], theirs: np.ndarray | None) -> pd.DataFrame:
    rows = [
        {"method": method, "converged": False, "reason": found}
        if isinstance(found, str)
        else {"method": method, "reason": "", **found.tables["summary"].iloc[0][_OF_A_METHOD]}
        for method, found in outcomes.items()
    ]
    if theirs is not None:
        interval = np.ptp(theirs) / (len(theirs) - 1) if len(theirs) > 1 else np.nan
        rows.append(
            {
                "method": THEIRS,
                "n_fires": len(theirs),
                "mean_fri": interval,
                "converged": True,
                "reason": "",
            }
        )
    return pd.DataFrame(rows, columns=["method", *_OF_A_METHOD, "reason"])


def _copy_table(
    fits: Mapping[str, Fitted], reruns: Sequence[Rerun], tolerance: float
) -> pd.DataFrame:
    rows = []
    for one in reruns:
        kept = episodes.is_kept(
            one, fits[one.method].tables["fires"]["age"].to_numpy(float), tolerance
        )
        numbers = episodes.is_asked(one, one.ages).sum(), np.isfinite(kept).sum(), np.nansum(kept)
        rows.append((one.copy.kind, one.method, len(one.copy.record), *map(int, numbers)))
    return pd.DataFrame(rows, columns=_COPY_COLUMNS)


def _notes(record: Record, outcomes: Mapping[str, Fitted | str]) -> list[str]:
    """A warning that only some methods give names them."""
    notes: dict[str, list[str]] = {}
    for method, found in outcomes.items():
        if isinstance(found, str):
            own = [f"Warning: this method failed, and the rest went on: {found}"]
        else:
            own = [n for n in found.run["records"][record.name]["notes"] if n.startswith("Warning")]
        for note in own:
            notes.setdefault(note, []).append(method)
    said = [
        note
        if len(whose) == len(outcomes)
        else f"Warning, from {' and '.join(whose)}{note.removeprefix('Warning')}"
        for note, whose in notes.items()
        if note not in record.notes
    ]
    return [*record.notes, *said]
