"""Many records: those that some files hold, which of them to use, and a survey of them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.notes import warnings_among
from jaxchar.options import SiteChoice
from jaxchar.records.columns import squash
from jaxchar.records.cores import folded
from jaxchar.records.record import Record, SiteTables, why_too_coarse
from jaxchar.records.samples import Reading
from jaxchar.records.sites import Site, SiteList, described, site_role
from jaxchar.records.table_files import read_table
from jaxchar.records.tables import PathLike, fold, number_or_nan, quoted

RecordLike: TypeAlias = Record | Site | PathLike
_Named: TypeAlias = tuple[str, Record | InputError]

_NO_GROUP = "not given"
_SURVEYED = ["record", "samples", "youngest_age", "oldest_age", "resolution", "measure", "unit"]


def gather(
    given: RecordLike | Sequence[RecordLike], options: Mapping[str, Any]
) -> tuple[list[Record], dict[str, str]]:
    """As many records as can be read, and why each other cannot. Every name ends up distinct.

    A file may hold one record or many, or be a table of sites.
    """
    reading = Reading(**options)
    records: dict[str, Record] = {}
    reasons: dict[str, str] = {}
    first_with: dict[str, str] = {}
    for item in [given] if isinstance(given, Record | Site | str | os.PathLike) else given:
        for stem, outcome in _named(item, reading):
            name, number = stem, 1
            while name in records or name in reasons:
                name = f"{stem} ({(number := number + 1)})"
            if isinstance(outcome, InputError):
                reasons[name] = str(outcome)
            elif (twin := first_with.setdefault(outcome.fingerprint(), name)) != name:
                reasons[name] = f"it has the very samples of {twin}."
            else:
                records[name] = outcome if name == stem else replace(outcome, name=name, title="")
    return list(records.values()), reasons


def with_place(site: Site) -> Record:
    place = {"latitude": str(site.latitude), "longitude": str(site.longitude)}
    return replace(site.record, attributes={**site.record.attributes, **place})


def _named(item: RecordLike, reading: Reading) -> Iterator[_Named]:
    if isinstance(item, Record | Site):
        record = item if isinstance(item, Record) else with_place(item)
        yield record.name, record
        return
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"Give records, sites or files' names, not {type(item).__name__}.")
    try:
        outcomes: list[_Named] = list(SiteTables(item, reading))
    except InputError as error:
        outcomes = [("", error)]
    if not any(isinstance(outcome, Record) for _, outcome in outcomes):
        outcomes = list(_listed(item, replace(reading, site=None))) or outcomes
    for name, outcome in outcomes:
        yield outcome.name if isinstance(outcome, Record) else name or Path(item).stem, outcome


def _listed(path: PathLike, reading: Reading) -> Iterator[_Named]:
    """None, unless it is a table of sites."""
    try:
        listed = SiteList(path, ("name", "file"), reading)
    except InputError:
        return
    for row, name in enumerate(listed.text["name"]):
        try:
            yield name, listed.record(row)
        except InputError as error:
            yield name, error


def choose(records: Sequence[Record], choice: SiteChoice) -> tuple[list[Record], dict[str, str]]:
    """Those that are chosen, and why each other is not."""
    if choice.site_table:
        records = _joined(records, choice.site_table)
    reasons: dict[str, str] = {}

    def keep(is_kept: Sequence[bool] | np.ndarray, why_not: str) -> None:
        for record, kept in zip(records, is_kept, strict=True):
            if not kept:
                reasons.setdefault(record.name, why_not)

    if choice.names:
        keep(_are_named(records, choice.names), "not chosen: it is not among --names.")
    if choice.exclude:
        keep(~_are_named(records, choice.exclude), "not chosen: it is named in --exclude.")
    for column, values in _conditions(choice.where or ()).items():
        groups = group_of(records, column)
        keep([folded(group) in values for group in groups], f"not chosen: by its {column}.")
    if choice.box:
        south, north, west, east = choice.box
        latitude, longitude = np.array([_place(record) for record in records]).T
        if np.isnan(latitude + longitude).all():
            raise InputError(
                "--box needs columns of latitude and longitude, and no record has them. Give them "
                "in --site-table."
            )
        keep(np.isfinite(latitude + longitude), "it has no coordinates for --box.")
        # Eastwards from the western edge, so that a box may cross the date line.
        is_between = ((longitude - west) % 360 <= (east - west) % 360) | (east - west >= 360)
        keep((latitude >= south) & (latitude <= north) & is_between, "not chosen: outside --box.")
    if records and len(reasons) == len(records):
        raise InputError(f"None of the {len(records):,} records that can be read is chosen.")
    return [record for record in records if record.name not in reasons], reasons


def group_of(records: Sequence[Record], column: str) -> list[str]:
    """Each record's value in this column."""
    values = [
        next((value for name, value in record.attributes.items() if fold(name) == fold(column)), "")
        for record in records
    ]
    if not any(values):
        names = dict.fromkeys(name for record in records for name in record.attributes)
        raise InputError(
            f"No record has one value of {column!r}. They have: {', '.join(names) or 'no columns'}."
            " Add others with --site-table."
        )
    return [value or _NO_GROUP for value in values]


def _are_named(records: Sequence[Record], names: Sequence[str]) -> np.ndarray:
    spellings = [{folded(record.name), folded(record.title)} for record in records]
    wanted = {folded(name): name for name in names}
    if unknown := wanted.keys() - set().union(*spellings):
        known = quoted(record.name for record in records)
        raise InputError(
            f"No record that can be read is named {wanted[min(unknown)]!r}. They include {known}."
        )
    return np.array([bool(spelt & wanted.keys()) for spelt in spellings])


def _conditions(given: Sequence[str]) -> Mapping[str, set[str]]:
    allowed: dict[str, set[str]] = {}
    for column, _, value in (condition.partition("=") for condition in given):
        allowed.setdefault(column.strip().casefold(), set()).add(folded(value))
    return allowed


def _place(record: Record) -> list[float]:
    by_role = {site_role(name): value for name, value in record.attributes.items()}
    return [number_or_nan(by_role.get(role, "")) for role in ("latitude", "longitude")]


def _joined(records: Sequence[Record], path: str) -> list[Record]:
    """By the column that names most of them; a tie goes to one that the records have too."""
    table = read_table(path, site_role, has_units_row=False)
    attributes = [{squash(k): v for k, v in record.attributes.items()} for record in records]
    best_rank, key, key_rows = (0, True), 0, list[int | None]()
    for column, name in enumerate(table.header):
        row_of = {folded(cell): row for row, cell in enumerate(table.text(column))}
        values = [by_name.get(squash(name)) for by_name in attributes]
        rows = [row_of.get(folded(v or r.name)) for v, r in zip(values, records, strict=True)]
        rank = (len(rows) - rows.count(None), any(values))
        if rank > best_rank and (site_role(name) == "name" or len(row_of) == len(table.rows)):
            best_rank, key, key_rows = rank, column, rows
    if not key_rows:
        raise table.refusal(f"no column names any of the records, such as {records[0].name!r}.")
    cells = [folded(cell) for cell in table.text(key)]
    for row in key_rows:
        if row is not None and cells.count(cells[row]) > 1:
            raise table.error(table.row_numbers[row], f"{table.text(key)[row]!r} has two rows.")
    return [
        record if row is None else replace(record, attributes=described(record, table, row))
        for record, row in zip(records, key_rows, strict=True)
    ]


def survey(sites: Mapping[str, Record | InputError]) -> pd.DataFrame:
    """A row for each site of a file: what it holds, and whether its peaks can be analysed."""
    rows = []
    for name, site in sites.items():
        if isinstance(site, InputError):
            why = str(site).split(f"site {name!r}", 1)[-1].lstrip(":, ")
            rows.append({"record": name, "suits_peak_analysis": False, "why_not": why})
            continue
        about = (name, len(site), site.age_top[0], site.age_bot[-1], site.resolution)
        why = why_too_coarse(site)
        warnings = [note for note in warnings_among(site.notes) if note.code != "widely-spaced"]
        rows.append(
            dict(zip(_SURVEYED, (*about, site.measure, site.unit), strict=True))
            | {"suits_peak_analysis": not why, "why_not": why, "warnings": " ".join(warnings)}
        )
    table = pd.DataFrame(rows, columns=[*_SURVEYED, "suits_peak_analysis", "why_not", "warnings"])
    return table.astype({"samples": "Int64"}).round(2)
