"""A core's drives: which columns name them, and a splice that counts no depth twice."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxchar.records import intervals
from jaxchar.records.columns import columns_for, squash
from jaxchar.records.tables import Table, holds_nothing

_SUFFIX = r"(name|id|label|no|nr|num|number)?"
_DRIVE = re.compile(rf"(id)?(core)?(drive|section|segment|thrust|push){_SUFFIX}")
CORE = re.compile(rf"(id)?core{_SUFFIX}")
_GAP_STEPS = 4
_MOST_SHARED, _MOST_YEARS_APART = 0.5, 0.1  # Of the shorter drive, in depth; of its years.

_ROUNDING_CM = 1e-6
_LEAST_ROOM = 0.9  # From a sample to the next, in thicknesses.
_MOST_RATIO, _LEAST_PAIRS = 2.0, 4


class Overlaps(NamedTuple):
    """A row for each overlap, and for each sample within one."""

    each: pd.DataFrame
    samples: pd.DataFrame


def _places(table: Table, quantity: str) -> np.ndarray:
    columns = columns_for(table, quantity)
    return table.rough_numbers(columns[0]) if columns else np.full(len(table.rows), np.nan)


def _unbroken(rows: pd.DataFrame, depth: str) -> list[pd.DataFrame]:
    """In order, and parted at long gaps: a hole may give several stretches of one core."""
    rows = rows.dropna(subset=depth).sort_values(depth, kind="stable")
    steps = rows[depth].diff()
    follows_gap = steps > _GAP_STEPS * steps[steps > 0].median()
    return [stretch for _, stretch in rows.groupby(follows_gap.cumsum())]


def follow_each_other(parts: Sequence[Table]) -> bool:
    """As the drives of one core do: each goes mostly below the last, and they agree on any ages."""
    places = [pd.DataFrame({q: _places(part, q) for q in ("depth", "age")}) for part in parts]
    if min(drive["depth"].count() for drive in places) < 2:
        return False
    stretches = (stretch for drive in places for stretch in _unbroken(drive, "depth"))
    ordered = sorted(stretches, key=lambda drive: drive["depth"].iloc[0])
    for upper, lower in itertools.pairwise(ordered):
        (top, end), (start, bottom) = (drive["depth"].iloc[[0, -1]] for drive in (upper, lower))
        if end - start > _MOST_SHARED * min(end - top, bottom - start):
            return False
        younger_by = np.interp(start, upper["depth"], upper["age"]) - lower["age"].iloc[0]
        apart = abs(younger_by) if start <= end else younger_by
        if apart > _MOST_YEARS_APART * min(np.ptp(drive["age"]) for drive in (upper, lower)):
            return False
    return True


def columns_of(table: Table, named: str | None) -> list[int]:
    header = [squash(name) for name in table.header]
    cores = [c for c, name in enumerate(header) if CORE.fullmatch(name)]
    columns = sorted(cores + [c for c, name in enumerate(header) if _DRIVE.fullmatch(name)])
    if named is not None:
        columns = list(dict.fromkeys([*cores, table.find(named)]))
    return [c for c in columns if 1 < len(table.values(c)) <= len(table.rows) / 2]


def names_of_drives(table: Table, named: str | None) -> "pd.Series[str] | None":
    """Each row's. A name may stand in its drive's first row alone; a core's name goes before it."""
    if not (columns := columns_of(table, named)):
        return None
    cells = pd.DataFrame({c: table.text(c) for c in columns}, table.row_numbers)
    return cells.mask(cells.map(holds_nothing)).ffill().fillna("").agg(" ".join, axis=1)


def splice(
    samples: pd.DataFrame, table: Table, ties: Sequence[float]
) -> tuple[pd.DataFrame, Overlaps | None]:
    """Above each tie the upper drive is used, and below it the lower."""
    drives = []
    if "drive" in samples and (depths := samples.filter(regex="^depth")).shape[1]:
        placed = depths.notna().all(axis=1)
        named = samples[placed].groupby("drive")
        drives = [drive for _, rows in named for drive in _unbroken(rows, depths.columns[0])]
    if not _any_overlap(drives):
        _refuse_spare_ties(table, ties, [])
        return samples, None
    drives = [_with_edges(drive, table) for drive in drives]
    drives.sort(key=lambda drive: (drive["depth_top"].min(), -drive["depth_bot"].max()))
    _refuse_own_scales(table, drives)
    kept, overlaps, shown, spare = [drives[0]], [], [], list(ties)
    upper = drives[0]
    for lower in drives[1:]:
        (start, bottom), end = _span(lower), _span(upper)[1]
        if bottom <= end + _ROUNDING_CM:
            table.warning(
                "unused-drive",
                f"a drive was not used, {_name(lower)!r}: it lies wholly beside {_name(upper)!r}.",
            )
            continue
        if start < end - _ROUNDING_CM:
            start = max(start, _span(kept[-1])[0])
            given = next((tie for tie in spare if start <= tie <= end), None)
            spare = [tie for tie in spare if tie != given]
            tie = _tie(kept[-1], lower, start, end, given)
            kept[-1] = kept[-1][kept[-1]["depth_bot"] <= tie + _ROUNDING_CM]
            overlaps.append(_described(upper, lower, start, end, tie, given is not None))
            shown += [_within(drive, start, end, len(overlaps)) for drive in (upper, lower)]
            end = tie
        kept.append(lower[lower["depth_top"] >= end - _ROUNDING_CM])
        upper = lower
    _refuse_spare_ties(table, spare, overlaps)
    spliced = pd.concat([*kept, samples[~placed]])
    for overlap in overlaps:
        _note_overlap(table, overlap)
    if not overlaps:
        return spliced, None
    within = pd.concat(shown)
    within["used"] = within.index.isin(spliced.index)
    return spliced, Overlaps(pd.DataFrame(overlaps), within)


def _any_overlap(drives: Sequence[pd.DataFrame]) -> bool:
    """Of samples, and not merely of spans: the core may have been spliced already."""
    if not drives:
        return False
    first = drives[0].filter(regex="^depth").columns[0]
    rows = pd.concat(drives).sort_values(first, kind="stable")
    if {"depth_top", "depth_bot"} <= set(rows):
        thickness = rows["depth_bot"] - rows["depth_top"]
    else:
        thickness = rows.groupby("drive")[first].transform(lambda depths: depths.diff().median())
    is_close = rows[first].diff() < _LEAST_ROOM * np.fmin(thickness, thickness.shift())
    return bool((is_close & (rows["drive"] != rows["drive"].shift())).any())


def _span(drive: pd.DataFrame) -> tuple[float, float]:
    return drive["depth_top"].min(), drive["depth_bot"].max()


def _name(drive: pd.DataFrame) -> str:
    return str(drive["drive"].iloc[0])


def _with_edges(drive: pd.DataFrame, table: Table) -> pd.DataFrame:
    """From its own samples, since another drive's lie between them."""
    apart = replace(table, notes=[])
    drive = intervals.put_in_order(drive, apart).copy()
    if len(drive) < 2 and not {"depth_top", "depth_bot"} <= set(drive):
        cause = f"this sample lies far from the rest of drive {_name(drive)!r}"
        raise table.error(drive.index[0], f"{cause}, and has no thickness.")
    intervals.derive_depths(drive, apart)
    table.notes += [note for note in apart.notes if note not in table.notes]
    return drive


def _refuse_own_scales(table: Table, drives: Sequence[pd.DataFrame]) -> None:
    tops, bottoms = np.transpose([_span(drive) for drive in drives])
    is_alike = np.ptp(tops) <= 0.1 * (bottoms - tops).min()
    if is_alike and (len(drives) > 2 or (bottoms - tops).max() < 2 * (bottoms - tops).min()):
        raise table.refusal(
            f"every drive begins near {tops.min():g} cm, so they are not on one "
            "depth scale. Give each sample its depth in the whole core or, if these are separate "
            "cores, name their column with --column site=NAME."
        )


def _refuse_spare_ties(table: Table, spare: Sequence[float], overlaps: Sequence[dict]) -> None:
    if spare:
        advice = "No drives overlap; name their column with --column drive=NAME."
        if spans := [f"{row['depth_top']:g} to {row['depth_bot']:g} cm" for row in overlaps]:
            advice = f"The drives overlap at {', '.join(spans)}."
        raise table.refusal(f"the tie depth {spare[0]:g} cm has no overlap to itself. {advice}")


def _tie(
    upper: pd.DataFrame, lower: pd.DataFrame, start: float, end: float, given: float | None
) -> float:
    """The edge between samples nearest to the depth given, or else to the overlap's middle.

    A drive's ends are its most disturbed parts. By the rule, an edge that both have comes first.
    """
    edges = np.unique(np.r_[upper["depth_top"].min(), upper["depth_bot"]])
    shared = edges[np.isin(edges.round(6), lower["depth_top"].round(6))]
    edges = shared if len(shared) and given is None else edges
    return float(edges[np.argmin(np.abs(edges - ((start + end) / 2 if given is None else given)))])


def _within(drive: pd.DataFrame, start: float, end: float, overlap: int) -> pd.DataFrame:
    is_in = (drive["depth_bot"] > start + _ROUNDING_CM) & (drive["depth_top"] < end - _ROUNDING_CM)
    charcoal = drive["count"] / drive["sediment"].where(drive["sediment"] > 0)
    samples = drive.assign(overlap=overlap, charcoal=charcoal)[is_in]
    return samples[["overlap", "drive", "depth_top", "depth_bot", "charcoal"]]


def _described(
    upper: pd.DataFrame, lower: pd.DataFrame, start: float, end: float, tie: float, is_given: bool
) -> dict:
    """Each of the upper drive's samples is paired with the lower's charcoal at its depth."""
    above, below = (_within(drive, start, end, 0).dropna() for drive in (upper, lower))
    ratio = correlation = np.nan
    if len(above) and len(below):
        at, known = ((drive["depth_top"] + drive["depth_bot"]) / 2 for drive in (above, below))
        pairs = above[["charcoal"]].assign(other=np.interp(at, known, below["charcoal"]))
        ratio = below["charcoal"].mean() / (above["charcoal"].mean() or np.nan)
        correlation = pairs.corr("spearman", _LEAST_PAIRS).to_numpy()[0, 1]
    return {
        "upper_drive": _name(upper),
        "lower_drive": _name(lower),
        "depth_top": start,
        "depth_bot": end,
        "tie_depth": tie,
        "n_samples": len(above),
        "ratio": ratio,
        "correlation": correlation,
        "tie_given": is_given,
    }


def _note_overlap(table: Table, overlap: dict) -> None:
    pair, ratio = f"{overlap['upper_drive']!r} and {overlap['lower_drive']!r}", overlap["ratio"]
    how = "the edge nearest to the middle (see --tie-depths)"
    text = (
        f"Drives {pair} overlap from {overlap['depth_top']:g} to {overlap['depth_bot']:g} cm, and "
        f"were spliced at {overlap['tie_depth']:g} cm, "
        f"{'by --tie-depths' if overlap['tie_given'] else how}"
    )
    if np.isfinite(ratio):
        text += f". There the lower has {ratio:.2f} times the upper's charcoal"
        if np.isfinite(overlap["correlation"]):
            text += f", with a rank correlation of {overlap['correlation']:z.2f}"
    table.info("spliced", f"{text}.")
    if overlap["n_samples"] >= _LEAST_PAIRS and abs(np.log(ratio + 1e-9)) > np.log(_MOST_RATIO):
        table.warning(
            "drives-disagree",
            f"two drives disagree where they overlap, {pair}. Check their depths and volumes.",
        )
