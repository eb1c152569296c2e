"""The layouts of archives and databases, reshaped into one labelled row for each sample."""

import re
from dataclasses import replace

import numpy as np

from jaxchar.records.charcoal_units import Unit, parse_unit, plain, sediment_unit
from jaxchar.records.columns import (
    CHARCOAL_ROLES,
    named_column,
    sample_role,
    sample_roles,
    squash,
    stated_age_unit,
)
from jaxchar.records.tables import Table, count_numbers, is_missing, quoted

_NUMBER = r"-?\d+(?:[.,]\d+)?"
RANGE = re.compile(rf"({_NUMBER})\s*(?:-|–|—|to)\s*({_NUMBER})\s*(?:cm)?")

_LONG_TABLE_PLACES = ("depth", "thickness", "age", "agetype")

# Columns that together mark a database whose depths are in metres.
_IN_METRES = (
    {"charcoalmeasurement"},  # Reading's samples.
    {"avgdepth", "idsample"},  # Its age models.
    {"avgdepth", "uncert5"},
    {"depth", "estage", "quantity"},  # Global Paleofire, from R.
    {"depthvalue", "quantity"},  # From its website.
    {"depthtypename"},
)
_USUAL_CM, _LENGTH_LOG_SD, _USUAL_YEARS_PER_CM, _PACE_LOG_SD = 300.0, 1.2, 20.0, 1.4
_UNIT_COLUMNS = ("unit", "units", "charcoalunits", "charcoalunitsname")
_TYPES = {
    r"(charcoal)?conc(entration)?s?|perunit(weight|volume)": "concentration",
    r"(charcoal)?infl(ux)?": "influx",
    r"(raw)?counts?": "count",
    r"c[0o]p[0o]|pollen\w+": "pollen",
}


def reshape(table: Table) -> Table:
    for step in (_widen, _with_stated_units, _split_ranges):
        table = step(table)
    return table


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _split_ranges(table: Table) -> Table:
    """A top and a bottom in one cell, such as 0.5-1."""
    for column in range(len(table.header)):
        role = sample_role(table.label(column))
        if role not in ("depth", "age"):
            continue
        text = table.text(column)
        matches = [RANGE.fullmatch(cell) for cell in text]
        if sum(map(bool, matches)) <= len(text) / 2:
            continue
        rows, width = [], max(table.width, len(table.units))
        for (number, cells), cell, match in zip(table.rows, text, matches, strict=True):
            if not match and not is_missing(cell) and count_numbers(cells) > 1:
                cause = f"{cell[:40]!r} in {table.name(column)!r} is not a range like the others."
                raise table.error(number, f"{cause} Has a spreadsheet turned it into a date?")
            cells = _padded(cells, width)
            ends = match.groups() if match else (cell, "")
            rows.append((number, [*cells[:column], ends[0], *cells[column + 1 :], ends[1]]))
        header, units = _padded(table.header, width), _padded(table.units, width)
        name, header[column] = header[column], f"top {header[column]}"
        table = replace(
            table, header=[*header, f"bottom {name}"], units=[*units, units[column]], rows=rows
        )
    return table


def _named_text(table: Table, *names: str) -> list[str]:
    column = named_column(table, *names)
    return [""] * len(table.rows) if column is None else table.text(column)


def _variable_kinds(table: Table) -> list[str]:
    """Each row's variable: `size` of the sample, `charcoal`, or `other`."""
    columns = ("variablename", "variable"), ("ecologicalgroup",), ("datasettype",)
    rows = list(zip(*(_named_text(table, *names) for names in columns), strict=True))

    def kind(name: str, group: str, dataset: str) -> str:
        if squash(name) in ("samplequantity", "volume"):
            return "size"
        is_kind_of_charcoal = group == "CHAR" or ("charcoal" in dataset.lower() and group != "LABO")
        is_named = "charcoal" in name.lower() or sample_role(name) in CHARCOAL_ROLES
        return "charcoal" if is_named or is_kind_of_charcoal else "other"

    kinds = {row: kind(*row) for row in set(rows)}
    return [kinds[row] for row in rows]


def without_other_datasets(table: Table) -> Table:
    """A site's pollen and other proxies have samples of their own, which hold no charcoal."""
    if named_column(table, "variablename", "variable") is None:
        return table
    datasets = list(
        zip(_named_text(table, "datasetid"), _named_text(table, "datasettype"), strict=True)
    )
    wanted = {
        dataset
        for dataset, kind in zip(datasets, _variable_kinds(table), strict=True)
        if kind == "charcoal"
    }
    if not wanted or wanted == set(datasets):
        return table
    rows = [row for row, dataset in zip(table.rows, datasets, strict=True) if dataset in wanted]
    others, table = len(table.rows) - len(rows), replace(table, rows=rows)
    table.info("other-datasets", f"{others} rows belong to datasets without charcoal: skipped.")
    return table


def _widen(table: Table) -> Table:
    """Neotoma's long table, with a row for each variable of each sample, made wide."""
    if named_column(table, "variablename", "variable") is None or not any(
        _named_text(table, "value")
    ):
        return table
    kept = [c for name in _LONG_TABLE_PLACES if (c := named_column(table, name)) is not None]
    kinds = _variable_kinds(table)
    if "charcoal" not in kinds:  # The variables may be morphotypes, or named with --column.
        kinds = [kind.replace("other", "unknown") for kind in kinds]
    samples: dict[tuple[str, ...], tuple[int, dict[str, str]]] = {}
    absent, of_other_proxies, counted = {}, set(), set()
    places = zip(*(table.text(column) for column in kept), strict=True)
    names = ("variablename", "variable"), ("element",), ("units", "unit"), ("value",)
    cells = zip(*(_named_text(table, *name) for name in names), strict=True)
    for row, place, kind, (name, part, unit, cell) in zip(
        table.row_numbers, places, kinds, cells, strict=False
    ):
        if kind == "other":
            of_other_proxies.add(place)
            continue
        label = f"{name} ({'' if is_missing(part) else part}) ({unit})"
        if kind == "size":
            label = f"volume ({unit})"
        else:
            counted.add(place)
        absent[label] = "0" if kind == "charcoal" else ""  # Neotoma stores no count of zero.
        if samples.setdefault(place, (row, {}))[1].setdefault(label, cell) != cell:
            raise table.error(row, f"this sample has two values of {label!r}.")
    uncounted = of_other_proxies - counted
    rows = [
        (row, [*place, *(absent | values).values()])
        for place, (row, values) in samples.items()
        if place not in uncounted
    ]
    wide = replace(table, header=[*map(table.name, kept), *absent], units=[], rows=rows)
    wide.info("long-table", "A long table: a sample with no row for its charcoal was given none.")
    if uncounted:
        wide.info("other-proxies", f"{len(uncounted)} samples hold only other proxies: skipped.")
    depth, thickness = named_column(wide, "depth"), named_column(wide, "thickness")
    if depth is not None and thickness is not None:
        middle, height = wide.numbers([depth, thickness])
        if not (middle < height / 2).any():  # Neotoma asks for middles, unless these cannot be.
            wide.header[depth] = "depth mid"
    return wide


def stated_type(text: str) -> str | None:
    return next((kind for form, kind in _TYPES.items() if re.fullmatch(form, squash(text))), None)


def series_columns(table: Table) -> dict[str, int]:
    """The columns that give the charcoal's `type`, `unit` and `method`.

    Outside the databases, such names may be the sediment's, so their cells must make sense.
    """
    is_database = named_column(table, "quantity", "charcoalmeasurement") is not None
    columns = {}
    for kind, names, understands in (
        ("type", ("type", "qtype"), stated_type),
        ("unit", _UNIT_COLUMNS, lambda text: parse_unit(text) != Unit()),
        ("method", ("method", "measurementmethod"), lambda _: False),
    ):
        column = named_column(table, *names)
        if column is not None and (is_database or all(map(understands, table.values(column)))):
            columns[kind] = column
    return columns


def database_depth_unit(table: Table) -> str | None:
    names = set(map(squash, table.header))
    return "m" if any(marks <= names for marks in _IN_METRES) else None


def likeliest_depth_unit(table: Table, depths: np.ndarray, ages: np.ndarray) -> str:
    """Of a database's site, by its length and sedimentation: many are in fact in cm."""
    length, years = (
        np.fmax.reduce(v.ravel(), initial=0) - np.fmin.reduce(v.ravel(), initial=np.inf)
        for v in (depths, ages)
    )
    if not length > 0:
        return "m"

    def oddness(cm: float) -> float:
        pace = np.log(years / cm / _USUAL_YEARS_PER_CM) / _PACE_LOG_SD if years > 0 else 0
        return float((np.log(cm / _USUAL_CM) / _LENGTH_LOG_SD) ** 2 + pace**2)

    if oddness(100 * length) <= oddness(length):
        return "m"
    table.warning(
        "depths-in-cm",
        f"the depths were taken as cm, though this database should give metres: the core "
        f"would be {length:,.0f} m long. If it is, use --depth-unit m.",
    )
    return "cm"


def _with_stated_units(table: Table) -> Table:
    """One site's table, with units from its cells moved to the columns that they describe."""

    def sole(column: int | None) -> str:
        values = [] if column is None else table.values(column)
        if len({" ".join(plain(value).split()) for value in values}) > 1:
            raise table.refusal(
                f"{table.name(column or 0)!r} gives more than one unit or type "
                f"({quoted(values, 5)}). Convert the values to one."
            )
        return next(iter(values), "")

    series, age_type = series_columns(table), named_column(table, "agetype")
    types = [] if age_type is None else table.values(age_type)
    if len({stated_age_unit(kind) for kind in types} - {None}) > 1:
        sole(age_type)
    size = named_column(table, "analyticalsamplesizeunit")
    sizes = [] if size is None else table.values(size)
    stated = {
        # One uncalibrated age is enough to spoil the rest.
        "age": min(types, key=lambda kind: sample_role(f"age ({kind})") == "age", default=""),
        "volume": next(iter(sizes), "") if len(set(map(sediment_unit, sizes))) == 1 else sole(size),
    }
    roles = sample_roles(table)
    units = _padded(table.units, len(roles))
    units = [unit or stated.get(role, "") for unit, role in zip(units, roles, strict=False)]
    is_one_series = sum(role in CHARCOAL_ROLES for role in roles) <= 1
    place = plain(sole(named_column(table, "depthtypename")))
    header = [f"{place} depth" if squash(n) == "depthvalue" else n for n in table.header]
    return replace(
        table,
        header=header if place in ("top", "middle", "bottom") else table.header,
        units=units if any(units) else [],
        stated_type=stated_type(sole(series.get("type"))) if is_one_series else None,
        stated_unit=sole(series.get("unit")) if is_one_series else "",
    )
