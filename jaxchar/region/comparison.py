"""One record's comparison, as tables and notes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxchar.history import classes
from jaxchar.history.agreement import other_lake_notes, partners, same_fire_years
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings, Fitted
from jaxchar.history.summary import labelled
from jaxchar.methods.pulses.options import NOISE, TOO_COARSE
from jaxchar.notes import Note, warning, warnings_among
from jaxchar.records import Record
from jaxchar.records.charanalysis import TheirResults
from jaxchar.records.record import why_too_coarse
from jaxchar.region.reruns import DESCRIBED, KINDS, PEAKS, PULSES, THEIRS, Rerun

RULE = {"probability": 0.75, "kept": 0.8, "sni": LEAST_SIGNAL_TO_NOISE}

Ages = Float[np.ndarray, " episode"]

TABLES = ("episodes", "summary", "methods", "zones", "changes", "copies", "intervals")
_OF_A_METHOD = ["n_fires", "mean_fri", "fri_lower", "fri_upper", "converged"]
_OF_A_SAMPLE = [
    *("age_top", "age_bot", "depth_top", "depth_bot", "count", "char", "char_background"),
    *("sni", "section"),
]
_COPY_COLUMNS = ["copy", "method", "n_samples", "n_fires", "n_fires_in_record", "n_kept"]


def _joined(lists: Mapping[str, Ages], tolerance: float) -> tuple[Ages, dict[str, np.ndarray]]:
    """Every episode, dated by the first method that lists it; and its row in each list, or −1."""
    ages, rows = np.empty(0), {}
    for method, own in lists.items():
        row = partners(np.abs(ages[:, None] - own), tolerance)
        new = np.setdiff1d(np.arange(len(own)), row)
        ages, rows[method] = np.r_[ages, own[new]], np.r_[row, new]
    order = np.argsort(ages, kind="stable")
    padded = {m: np.pad(r, (0, len(ages) - len(r)), constant_values=-1) for m, r in rows.items()}
    return ages[order], {method: row[order] for method, row in padded.items()}


def _nearest(ages: Ages, others: np.ndarray, tolerance: float) -> np.ndarray:
    """The episode that each of the others belongs to, or the number of episodes for none."""
    place = np.searchsorted((ages[1:] + ages[:-1]) / 2, others)
    return np.where(np.abs(np.r_[ages, np.inf][place] - others) <= tolerance, place, len(ages))


def _probability(found: Fitted, ages: Ages, row: np.ndarray, tolerance: float) -> Ages:
    """That of the method's list or, where it lists none, what it gives to a fire thereabouts."""
    unlisted = np.zeros(len(ages) + 1)
    if "pulses" in found.tables:
        pulses = found.tables["pulses"]
        pulses = pulses[~pulses["age"].isin(found.tables["fires"]["age"])]
        np.maximum.at(
            unlisted, _nearest(ages, pulses["age"].to_numpy(), tolerance), pulses["p_local"]
        )
    else:
        [(chronology, fires, _)] = found.episodes.values()
        place = _nearest(ages, chronology.record.midpoint[fires.sample], tolerance)
        has_it = np.zeros((fires.draws, len(unlisted)), bool)
        has_it[fires.draw, place] = True
        unlisted = has_it.mean(axis=0)
    listed = np.r_[found.tables["fires"]["probability"].to_numpy(float), np.nan]
    return np.where(row >= 0, listed[row], unlisted[:-1])


def is_asked(rerun: Rerun, ages: np.ndarray) -> Bool[np.ndarray, " age"]:
    return (ages >= rerun.copy.youngest) & (ages <= rerun.copy.oldest)


def is_kept(rerun: Rerun, ages: Ages, tolerance: float) -> Ages:
    """1 or 0; NaN where the copy does not reach."""
    found = partners(np.abs(ages[:, None] - rerun.ages), tolerance) >= 0
    return np.where(is_asked(rerun, ages), found, np.nan)


def episode_table(
    record: Record,
    fits: Mapping[str, Fitted],
    theirs: Ages | None,
    reruns: Sequence[Rerun],
    samples: pd.DataFrame,
    tolerance: float,
    has_signal: bool,
) -> pd.DataFrame:
    lists = {method: found.tables["fires"]["age"].to_numpy(float) for method, found in fits.items()}
    ages, rows = _joined(lists | ({} if theirs is None else {THEIRS: theirs}), tolerance)
    sample = np.minimum(np.searchsorted(record.age_bot, ages), len(record) - 1)
    kept = pd.DataFrame(
        [is_kept(one, ages, tolerance) for one in reruns], columns=range(len(ages)), dtype=float
    )
    kinds = np.array([one.copy.kind for one in reruns], object)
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
        is_sure = (table[f"p_{PULSES}"] >= RULE["probability"]) & (table["kept"] >= RULE["kept"])
        table["robust"] = is_in_both & is_sure & ~(table["sni"] < RULE["sni"])
    return table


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
    table = episode_table(record, fits, peaks, reruns, samples, tolerance, has_signal)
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
    run = first.run | {"kind": "comparison", "rule": RULE, "records": {record.name: about}}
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
        kept = is_kept(one, fits[one.method].tables["fires"]["age"].to_numpy(float), tolerance)
        numbers = is_asked(one, one.ages).sum(), np.isfinite(kept).sum(), np.nansum(kept)
        rows.append((one.copy.kind, one.method, len(one.copy.record), *map(int, numbers)))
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
