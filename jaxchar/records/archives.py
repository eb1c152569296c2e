"""What the archives state in columns of their own, or only in their documentation."""

import re
from dataclasses import replace

import numpy as np

from jaxchar.errors import InputError
from jaxchar.records.charcoal_units import Unit, parse_unit, plain, sediment_unit
from jaxchar.records.columns import (
    CHARCOAL_ROLES,
    named_column,
    sample_role,
    sample_roles,
    squash,
    stated_age_unit,
)
from jaxchar.records.tables import Table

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
_TYPES = {
    r"(charcoal)?conc(entration)?s?|perunit(weight|volume)": "concentration",
    r"(charcoal)?infl(ux)?": "influx",
    r"(raw)?counts?": "count",
    r"c[0o]p[0o]|pollen\w+": "pollen",
}


def stated_type(text: str) -> str | None:
    return next((kind for form, kind in _TYPES.items() if re.fullmatch(form, squash(text))), None)


def series_columns(table: Table) -> dict[str, int]:
    """The columns that give the charcoal's `type`, `unit` and `method`.

    Outside the databases, such names may be the sediment's, so their cells must make sense.
    """
    is_database = named_column(table, "quantity", "charcoalmeasurement") is not None
    found = {}
    for kind, names, understands in (
        ("type", ("type", "qtype"), stated_type),
        (
            "unit",
            ("unit", "units", "charcoalunits", "charcoalunitsname"),
            lambda text: parse_unit(text) != Unit(),
        ),
        ("method", ("method", "measurementmethod"), lambda _: False),
    ):
        column = named_column(table, *names)
        if column is not None and (is_database or all(map(understands, table.values(column)))):
            found[kind] = column
    return found


def depth_unit(table: Table) -> str | None:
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
    table.notes.append(
        f"Warning: the depths were taken as cm, though this database should give metres: the core "
        f"would be {length:,.0f} m long. If it is, use --depth-unit m."
    )
    return "cm"


def label(table: Table) -> Table:
    """One site's table, with units from its cells moved to the columns that they describe."""

    def sole(column: int | None) -> str:
        values = [] if column is None else table.values(column)
        if len({" ".join(plain(value).split()) for value in values}) > 1:
            raise InputError(
                f"{table.source}: {table.name(column or 0)!r} gives more than one unit or type "
                f"({', '.join(map(repr, values[:5]))}). Convert the values to one."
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
    units = [*table.units, *[""] * (len(roles) - len(table.units))]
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
