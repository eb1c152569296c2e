"""Other layouts, reshaped one step at a time into one row for each sample of one site."""

import re
from collections.abc import Mapping
from dataclasses import replace

from jaxchar.errors import InputError
from jaxchar.records.columns import sample_role, squash
from jaxchar.records.numbers import is_missing, looks_numeric
from jaxchar.records.tables import Table

_NUMBER = r"-?\d+(?:[.,]\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*(?:-|–|—|to)\s*({_NUMBER})\s*(?:cm)?")
# The Global Paleofire and Reading databases give the measure in a column.
_MEASURE_TYPES = {"conc": "concentration", "infl": "influx", "rawc": "count", "coun": "count"}


def _named(table: Table, *names: str) -> int | None:
    found = [squash(name) for name in table.header]
    return next((found.index(name) for name in names if name in found), None)


def _single_value(table: Table, column: int | None) -> str:
    values = set() if column is None else {c for c in table.text(column) if not is_missing(c)}
    return values.pop() if len(values) == 1 else ""


def by_site(table: Table, named: Mapping[str, str]) -> dict[str, Table]:
    """A table for each site, or one with the name '' if the file names none."""
    candidates = [c for c in range(len(table.header)) if sample_role(table.name(c)) == "site"]
    if "site" in named:
        candidates = [table.find(str(named["site"]))]
    if not candidates:
        return {"": table}
    # The column that tells most cores apart; of two such, the one with names.
    cells = max(
        (table.text(column) for column in candidates),
        key=lambda text: (len(set(text)), not any(map(looks_numeric, text))),
    )
    if "site" not in named and len(set(cells)) > len(cells) / 2:  # It numbers the rows.
        return {"": table}
    rows: dict[str, list] = {}
    name = next((cell for cell in cells if cell), "")
    for cell, row in zip(cells, table.rows, strict=True):
        if any(map(looks_numeric, row[1])):  # A name may stand in its site's first row alone.
            name = cell or name
        rows.setdefault(name, []).append(row)
    return {
        name: replace(
            table,
            rows=own,
            notes=list(table.notes),
            source=f"{table.source}, site {name!r}" if len(rows) > 1 else table.source,
        )
        for name, own in rows.items()
    } or {"": table}


def reshape(table: Table) -> Table:
    for step in (_widen, _label_from_cells, _split_ranges):
        table = step(table)
    return table


def _widen(table: Table) -> Table:
    """Neotoma's long table, with a row for each variable of each sample."""
    variable, value = _named(table, "variablename", "variable"), _named(table, "value")
    if variable is None or value is None:
        return table
    kept = [
        c for n in ("depth", "thickness", "age", "agetype") if (c := _named(table, n)) is not None
    ]
    element, units = (
        [""] * len(table.rows) if (c := _named(table, *names)) is None else table.text(c)
        for names in (("element",), ("units", "unit"))
    )
    samples: dict[tuple[str, ...], tuple[int, dict[str, str]]] = {}
    places = zip(*(table.text(column) for column in kept), strict=True)
    cells = zip(table.text(variable), element, units, table.text(value), strict=True)
    for row, place, (name, part, unit, cell) in zip(table.row_numbers, places, cells, strict=False):
        if squash(name) in ("samplequantity", "volume"):
            label = f"volume ({unit})" if sample_role(unit) == "volume" else f"weight ({unit})"
        else:
            label = f"{name} ({'' if is_missing(part) else part}) ({unit})"
        if samples.setdefault(place, (row, {}))[1].setdefault(label, cell) != cell:
            raise table.error(row, f"this sample has two values of {label!r}.")
    labels = list(dict.fromkeys(label for _, values in samples.values() for label in values))
    # Neotoma stores no row for a count of zero.
    absent = {label: "0" if "harcoal" in label else "" for label in labels}
    rows = [
        (row, [*place, *(absent | values).values()]) for place, (row, values) in samples.items()
    ]
    notes = [*table.notes, "A long table: a sample with no row for its charcoal was given none."]
    wide = replace(
        table, header=[*map(table.name, kept), *labels], units=[], rows=rows, notes=notes
    )
    depth, thickness = _named(wide, "depth"), _named(wide, "thickness")
    if depth is not None and thickness is not None:
        middle, height = wide.numbers([depth, thickness])
        if not (middle < height / 2).any():  # Neotoma asks for middles, unless these cannot be.
            wide.header[depth] = "depth mid"
    return wide


def _label_from_cells(table: Table) -> Table:
    """Units that an archive states in a column of their own, or only in its documentation."""
    units = [*table.units, *[""] * (len(table.header) - len(table.units))]
    measure = _MEASURE_TYPES.get(squash(_single_value(table, _named(table, "type")))[:4], "")
    stated = {
        "age": _single_value(table, _named(table, "agetype")),
        "charcoal": f"{measure} {_single_value(table, _named(table, 'unit', 'units'))}".strip(),
        "volume": _single_value(table, _named(table, "analyticalsamplesizeunit")),
    }
    if _named(table, "charcoalmeasurement") is not None:  # The Reading database is in metres.
        stated |= dict.fromkeys(("depth_mid", "depth_top", "depth_bot", "thickness"), "m")
    header = list(table.header)
    for column in range(len(header)):
        role = sample_role(table.label(column)) or ""
        units[column] = units[column] or stated.get(role, "")
        if role == "volume" and re.fullmatch(r"m?g|grams?", units[column]):
            header[column] = "weight"
    return replace(table, header=header, units=units if any(units) else [])


def _split_ranges(table: Table) -> Table:
    """A top and a bottom in one cell, such as 0.5-1."""
    for column in range(len(table.header)):
        role = sample_role(table.label(column))
        if role not in ("depth", "age"):
            continue
        text = table.text(column)
        found = [_RANGE.fullmatch(cell) for cell in text]
        if sum(map(bool, found)) <= len(text) / 2:
            continue
        rows, width = [], max(table.width, len(table.units))
        for (number, cells), cell, match in zip(table.rows, text, found, strict=True):
            if not match and not is_missing(cell) and sum(map(looks_numeric, cells)) > 1:
                raise InputError(
                    f"{table.source}, row {number}: {cell[:40]!r} in {table.name(column)!r} is not "
                    "a range like the others. Has a spreadsheet turned it into a date?"
                )
            cells = [*cells, *[""] * (width - len(cells))]
            ends = match.groups() if match else (cell, "")
            rows.append((number, [*cells[:column], ends[0], *cells[column + 1 :], ends[1]]))
        header = [*table.header, *[""] * (width - len(table.header))]
        units = [*table.units, *[""] * (width - len(table.units))]
        name, header[column] = header[column], f"top {header[column]}"
        table = replace(
            table, header=[*header, f"bottom {name}"], units=[*units, units[column]], rows=rows
        )
    return table
