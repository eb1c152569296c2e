"""Many records: those that some files hold, which of them to use, and a survey of them."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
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
from jaxchar.records.tables import PathLike, fold, number_or_nan

RecordLike: TypeAlias = Record | Site | PathLike
Named: TypeAlias = tuple[str, Record | InputError]

NO_GROUP = "not given"

_COLUMNS = ["record", "samples", "youngest_age", "oldest_age", "resolution", "measure", "unit"]


def gather(
    given: RecordLike | Sequence[RecordLike], options: Mapping[str, Any]
) -> tuple[list[Record], dict[str, str]]:
    """A file may hold one record or many, or be a table of sites. Every name ends up distinct."""
    records: dict[str, Record] = {}
    reasons: dict[str, str] = {}
    first_with: dict[str, str] = {}
    for item in [given] if isinstance(given, Record | Site | str | os.PathLike) else given:
        for own, found in _named(item, dict(options)):
            name, number = own, 1
            while name in records or name in reasons:
                name = f"{own} ({(number := number + 1)})"
            if isinstance(found, InputError):
                reasons[name] = str(found)
            elif (twin := first_with.setdefault(found.fingerprint(), name)) != name:
                reasons[name] = f"it has the very samples of {twin}."
            else:
                records[name] = (
                    found if name == own else dataclasses.replace(found, name=name, title="")
                )
    return list(records.values()), reasons


def with_place(site: Site) -> Record:
    place = {"latitude": str(site.latitude), "longitude": str(site.longitude)}
    return dataclasses.replace(site.record, attributes={**site.record.attributes, **place})


def _named(item: RecordLike, options: dict[str, Any]) -> Iterator[Named]:
    reading = Reading(**options)  # First, so that a mistyped option never passes.
    form = {name: options.pop(name, None) for name in ("sheet", "encoding", "decimal")}
    site = options.pop("site", None)
    if isinstance(item, Record | Site):
        record = item if isinstance(item, Record) else with_place(item)
        yield record.name, record
        return
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"Give records, sites or files' names, not {type(item).__name__}.")
    try:
        sites = SiteTables(item, reading)
        found: list[Named] = list(sites) if site is None else [(site, sites.record(site))]
    except InputError as error:
        found = [("", error)]
    if not any(isinstance(one, Record) for _, one in found):
        found = _listed(item, form, options) or found
    for name, one in found:
        yield one.name if isinstance(one, Record) else name or Path(item).stem, one


def _listed(path: PathLike, form: Mapping[str, Any], options: Mapping[str, Any]) -> list[Named]:
    """None, unless it is a table of sites."""
    try:
        listed = SiteList(path, ("name", "file"), **form)
    except InputError:
        return []
    found: list[Named] = []
    for row, name in enumerate(listed.text["name"]):
        try:
            found.append((name, listed.record(row, options)))
        except InputError as error:
            found.append((name, error))
    return found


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
        own = group_of(records, column)
        keep([folded(one) in values for one in own], f"not chosen: by its {column}.")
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
    found = [
        next((value for name, value in one.attributes.items() if fold(name) == fold(column)), "")
        for one in records
    ]
    if not any(found):
        names = dict.fromkeys(name for record in records for name in record.attributes)
        raise InputError(
            f"No record has one value of {column!r}. They have: {', '.join(names) or 'no columns'}."
            " Add others with --site-table."
        )
    return [value or NO_GROUP for value in found]


def _are_named(records: Sequence[Record], names: Sequence[str]) -> np.ndarray:
    own = [{folded(record.name), folded(record.title)} for record in records]
    wanted = {folded(name): name for name in names}
    if unknown := wanted.keys() - set().union(*own):
        known = ", ".join(repr(record.name) for record in records[:20])
        raise InputError(
            f"No record that can be read is named {wanted[min(unknown)]!r}. They include {known}."
        )
    return np.array([bool(one & wanted.keys()) for one in own])


def _conditions(given: Sequence[str]) -> Mapping[str, set[str]]:
    found: dict[str, set[str]] = {}
    for column, _, value in (one.partition("=") for one in given):
        found.setdefault(column.strip().casefold(), set()).add(folded(value))
    return found


def _place(record: Record) -> list[float]:
    own = {site_role(name): value for name, value in record.attributes.items()}
    return [number_or_nan(own.get(role, "")) for role in ("latitude", "longitude")]


def _joined(records: Sequence[Record], path: str) -> list[Record]:
    """By the column that names most of them; a tie goes to one that the records have too."""
    table = read_table(path, site_role, has_units_row=False)
    keys = []
    for column, name in enumerate(table.header):
        rows = {folded(cell): row for row, cell in enumerate(table.text(column))}
        own = [
            {squash(k): v for k, v in one.attributes.items()}.get(squash(name)) for one in records
        ]
        names = (folded(value or one.name) for value, one in zip(own, records, strict=True))
        is_key = site_role(name) == "name" or len(rows) == len(table.rows)
        keys.append(([rows.get(one) if is_key else None for one in names], any(own), column))
    rows_found, _, key = max(
        keys, key=lambda k: (sum(row is not None for row in k[0]), k[1]), default=([], False, 0)
    )
    if all(row is None for row in rows_found):
        raise InputError(
            f"{table.source}: no column names any of the records, such as {records[0].name!r}."
        )
    cells = [folded(cell) for cell in table.text(key)]
    for row in (row for row in rows_found if row is not None and cells.count(cells[row]) > 1):
        raise table.error(table.row_numbers[row], f"{table.text(key)[row]!r} has two rows.")

    return [
        one if row is None else dataclasses.replace(one, attributes=described(one, table, row))
        for one, row in zip(records, rows_found, strict=True)
    ]


def survey(sites: Mapping[str, Record | InputError]) -> pd.DataFrame:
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
            dict(zip(_COLUMNS, (*about, site.measure, site.unit), strict=True))
            | {"suits_peak_analysis": not why, "why_not": why, "warnings": " ".join(warnings)}
        )
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "suits_peak_analysis", "why_not", "warnings"])
    return table.astype({"samples": "Int64"}).round(2)
