"""Fires known from maps, documents or tree rings."""

import dataclasses
import datetime
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.notes import Note, info
from jaxchar.records.columns import role_among, squash, stated_age_unit
from jaxchar.records.record import Record
from jaxchar.records.table_files import read_table
from jaxchar.records.tables import PathLike, Table, list_rows, quoted, table_from_frame
from jaxchar.records.units import to_years_bp, unit_name

KnownFiresLike: TypeAlias = PathLike | pd.DataFrame | Sequence[float]

_NAMES = {
    "record": r"(record|site|lake|core)(name|id)?|name",
    "distance": r"\w*dist(ance)?\w*|km|m|metres|meters",
    "error": r"(age|date|dating|year)?(error|err|sd|sigma|uncertainty|plusminus)(yrs?|years)?",
    "date": r"(fire|burn|scar|cal|calendar|ages?|date|years?|yrs?|of|y?bp|ka|kyr|b2k|ce|ad)+",
}
_KM, _METRES = r"km\b|kilomet", r"(\b|_|dist|distance)m\b|met(re|er)"
_MOST_KM = 50.0
_END_TOLERANCE_YEARS = 5.0

_SCAR_YEAR = "scar year (CE)"
_FHX_MARK = re.compile(r"(?i)\s*(FHX2|FIRE2) FORMAT\s*$")
_LEAST_TREES, _LEAST_SHARE = 2, 0.25


@dataclass(frozen=True, eq=False)
class KnownFires:
    """A row for each of the file's: ages in cal yr BP, and their errors as one sd.

    `record` is None if the file names none. A row with a record and no age says that this record
    has no known fire. `metres` is NaN where no distance is given.
    """

    source: str
    row: np.ndarray
    record: np.ndarray | None
    age: Float[np.ndarray, " fire"]
    error: Float[np.ndarray, " fire"]
    metres: Float[np.ndarray, " fire"]
    notes: tuple[Note, ...]
    may_outlast_record: bool = False  # Trees may be older or younger than the core.

    def only(self, kept: np.ndarray) -> "KnownFires":
        columns = {name: getattr(self, name)[kept] for name in ("row", "age", "error", "metres")}
        record = None if self.record is None else self.record[kept]
        return dataclasses.replace(self, record=record, **columns)

    def by_record(self, records: Sequence[Record]) -> dict[str, "KnownFires"]:
        """The fires of each record that the file speaks of, checked against its ages."""
        names = [record.name for record in records]
        if self.record is None and len(records) > 1:
            raise InputError(
                f"{self.source}: there are {len(records)} records, so the known fires need a "
                "column named record."
            )
        # File names on a Mac spell accents in another way than tables do.
        spelt = {unicodedata.normalize("NFC", name): name for name in names}
        given = [names[0]] * len(self.row) if self.record is None else self.record.tolist()
        owner = np.array([spelt.get(unicodedata.normalize("NFC", n), n) for n in given], str)
        fires, others = self, ~np.isin(owner, names)
        if others.any():
            listed = quoted(sorted(set(owner[others].tolist())))
            if others.all():
                raise InputError(
                    f"{self.source}, row {self.row[0]}: the file names only {listed}, and the "
                    f"records are {quoted(names)}."
                )
            text = f"Known fires at {listed} belong to no record here, and are not used."
            fires = dataclasses.replace(self, notes=(*self.notes, info("fires-elsewhere", text)))
        by_name = {}
        for record in records:
            if (owner == record.name).any() or not len(owner):
                dated = fires.only((owner == record.name) & np.isfinite(self.age))
                by_name[record.name] = dated.within(record)
        return by_name

    def within(self, record: Record) -> "KnownFires":
        top, bottom = record.age_top[0], record.age_bot[-1]
        slack = np.maximum(2 * self.error, _END_TOLERANCE_YEARS)
        outside = (self.age < top - slack) | (self.age > bottom + slack)
        if outside.any() and self.may_outlast_record:
            text = f"Known fires: {outside.sum()} lie outside the record's ages, and are not used."
            notes = (*self.notes, info("fires-outside", text))
            return dataclasses.replace(self.only(~outside), notes=notes)
        if outside.any():
            age = self.age[outside][0]
            raise InputError(
                f"{self.source}, {list_rows(self.row[outside])}: a known fire at {age:g} cal yr BP "
                f"({1950 - age:g} CE) is outside the record {record.name!r}, which runs from "
                f"{top:g} to {bottom:g} cal yr BP. Remove it, or state the dates' unit in the "
                "header, as in year_ce or age_bp."
            )
        return self


def _role(name: str) -> str | None:
    return "error" if "±" in name else role_among(_NAMES, name)


def read_known_fires(given: KnownFiresLike) -> KnownFires:
    """From a file or a DataFrame with a header, or from a list of ages in cal yr BP."""
    if isinstance(given, str | os.PathLike):
        table = read_table(given, _role, has_units_row=False, other_form=_read_fire_scars)
    else:
        frame = given if isinstance(given, pd.DataFrame) else pd.DataFrame({"age_bp": given})
        table = table_from_frame(frame, "known_fires")
    columns: dict[str | None, list[int]] = {}
    for column, name in enumerate(table.header):
        columns.setdefault(_role(name), []).append(column)
    if "date" not in columns:
        raise table.refusal(
            f"missing column: the known fires need a header that names their "
            f"dates, such as year_ce or age_bp. The columns are {table.column_list()}."
        )
    for role in ("record", "distance", "error"):
        if len(rivals := columns.get(role, [])) > 1:
            names = " and ".join(repr(table.name(column)) for column in rivals)
            raise table.refusal(f"{names} could each be the {role}. Remove one.")
    if unused := quoted(table.header[c] for c in columns.get(None, []) if table.header[c]):
        table.info("unused-columns", f"Columns not used: {unused}.")

    rows, nothing = np.array(table.row_numbers, int), np.full(len(table.rows), np.nan)
    age = _agreed_ages(table, columns["date"])
    record = np.array(table.text(columns["record"][0]), str) if "record" in columns else None
    error = _lengths(table, columns["error"][0]) if "error" in columns else nothing
    metres = _metres(table, columns["distance"][0]) if "distance" in columns else nothing
    if record is not None and (record == "").any():
        raise table.error(rows[record == ""][0], "the fire has no record.")
    says_none = (record is not None) & np.isnan(error) & np.isnan(metres)
    if (undated := np.isnan(age) & ~says_none).any():
        raise table.error(rows[undated][0], "the fire has no date.")
    notes = tuple(note.about("Known fires") for note in table.notes)
    error, is_scars = np.nan_to_num(error), table.header == [_SCAR_YEAR]
    return KnownFires(table.source, rows, record, age, error, metres, notes, is_scars)


def _agreed_ages(table: Table, columns: Sequence[int]) -> Float[np.ndarray, " fire"]:
    """Several columns of dates, such as a year and an age, must say the same."""
    age = _ages(table, columns[0])
    for column in columns[1:]:
        other = _ages(table, column)
        if (differs := np.abs(other - age) > 1).any():
            raise table.error(
                table.row_numbers[int(np.argmax(differs))],
                f"{table.name(columns[0])!r} and {table.name(column)!r} give different dates. "
                "Keep one column.",
            )
        age = np.where(np.isnan(age), other, age)
    return age


def _ages(table: Table, column: int) -> Float[np.ndarray, " fire"]:
    name, unit = table.name(column), stated_age_unit(table.name(column))
    for _, cells in table.rows:
        if column < len(cells) and (year := _calendar_year(cells[column])):
            cells[column] = year
    if unit is None:
        unit = "bp" if "age" in squash(name) else "ce"
        table.info(
            "age-unit-assumed", f"{name!r} states no unit, and was taken as {unit_name(unit)}."
        )
    dates = table.numbers([column])[0]
    if unit == "ce" and (odd := (dates < 3) & (dates % 1 > 0)).any():
        row = table.row_numbers[int(np.argmax(odd))]
        raise table.error(row, f"the year {dates[odd][0]:g} seems to have a thousands separator.")
    return to_years_bp(dates, unit)


def _calendar_year(cell: str) -> str | None:
    """Of a date such as 1988-07-04."""
    if not re.match(r"\d{4}-\d\d-\d\d", cell):
        return None
    try:
        return str(datetime.datetime.fromisoformat(cell).year)
    except ValueError:
        return None


def _lengths(table: Table, column: int) -> Float[np.ndarray, " fire"]:
    values = table.numbers([column])[0]
    if (values < 0).any():
        row = table.row_numbers[int(np.argmax(values < 0))]
        raise table.error(row, f"{table.name(column)!r} is negative.")
    return values


def _metres(table: Table, column: int) -> Float[np.ndarray, " fire"]:
    values, name = _lengths(table, column), table.name(column)
    is_km = bool(re.search(_KM, name.casefold()))
    if not is_km and not re.search(_METRES, name.casefold()):
        is_km = not (values > _MOST_KM).any()
        table.info(
            "distance-unit-assumed",
            f"{name!r} states no unit, and was taken as {'km' if is_km else 'm'}.",
        )
    return values * (1000 if is_km else 1)


def _read_fire_scars(text: str, source: str) -> Table | None:
    """From FHX2, a row for each year that scarred two trees, or a quarter of those recording.

    After the mark come the first year, the number of trees and the length of their names; the
    names, downwards; then a line for each year, with a letter for each tree. A capital is a scar.
    None if the text is not FHX.
    """
    lines = text.split("\n")
    mark = next((number for number, line in enumerate(lines, 1) if _FHX_MARK.match(line)), None)
    if mark is None:
        return None
    try:
        year, trees, name_length = map(int, lines[mark].split())
    except (ValueError, IndexError):
        raise InputError(
            f"{source}, row {mark + 1}: FHX needs three numbers here: the first year, the number "
            "of trees and the length of their names."
        ) from None
    fires, passed_over, first = {}, [], mark + 1 + name_length
    for row, line in enumerate(lines[first:], first + 1):
        if not line.strip():
            continue
        rings, label = line[:trees], line[trees:].strip()
        if len(rings) < trees or not re.fullmatch(r"(-?\d+)?", label) or re.search(r"\d", rings):
            raise InputError(f"{source}, row {row}: FHX needs a mark for each of {trees} trees.")
        year = int(label or year)
        scarred = sum(map(str.isupper, rings))
        if scarred >= min(_LEAST_TREES, _LEAST_SHARE * (scarred + rings.count("|"))) and scarred:
            fires[row] = year
        elif scarred:
            passed_over.append(str(year))
        year += 1
    table = Table(source, [_SCAR_YEAR], [], [(row, [str(year)]) for row, year in fires.items()])
    lone = f" Lone scars were passed over: {', '.join(passed_over[:40])}." if passed_over else ""
    table.info(
        "fire-scars",
        f"Fire scars on {trees} trees give {len(fires)} fires, all taken as local: years that "
        f"scarred two trees, or a quarter of those recording.{lone}",
    )
    return table
