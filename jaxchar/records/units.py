"""Depths to centimetres and ages to calibrated years before 1950, each with a note."""

import re
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.records.columns import (
    AGE_UNITS,
    CENTIMETRES,
    has_unstated_datum,
    is_radiocarbon,
    stated_age_unit,
    stated_depth_unit,
)
from jaxchar.records.tables import Table

_SCALE_AND_SHIFT = {
    "bp": (1, 0),
    "ka": (1000, 0),
    "b2k": (1, -50),
    "ce": (-1, 1950),
    "bce": (1, 1949),
}
_UNIT_NAMES = {
    "bp": "cal yr BP",
    "ka": "thousands of years BP",
    "b2k": "years before 2000 CE",
    "ce": "years CE",
    "bce": "years BCE",
}
_BEFORE = re.compile(r"(k?)b(\d{4})")
ROUNDING_YEARS = 1.0
_DECIMALS_KEPT = 9  # Hides the binary error of a conversion.


def unit_name(unit: str) -> str:
    before = _BEFORE.fullmatch(unit)
    return (
        f"{'thousands of ' * bool(before[1])}years before {before[2]} CE"
        if before
        else _UNIT_NAMES[unit]
    )


def calendar_advice(table: Table) -> str:
    return f"If these are calendar years CE (AD), say so with {table.remedies.age_unit_flag} ce."


def refuse_radiocarbon(table: Table, column: int) -> InputError:
    return InputError(
        f"{table.source}: {table.label(column)!r} holds uncalibrated radiocarbon ages, which are "
        f"not years. {table.remedies.radiocarbon}"
    )


def age_unit_of(table: Table, columns: Iterable[int], option: str | None) -> str | None:
    """The unit that the option or the headers state."""
    if (
        option is not None
        and option.casefold() not in AGE_UNITS
        and not _BEFORE.fullmatch(option.casefold())
    ):
        raise InputError(
            f"The age unit must be one of {', '.join(AGE_UNITS)}, or such as b2018 for years "
            f"before 2018, not {option!r}."
        )
    labels, flag = {column: table.label(column) for column in columns}, table.remedies.age_unit_flag
    for column, label in labels.items():
        if option is None and is_radiocarbon(label):
            raise refuse_radiocarbon(table, column)
        if option is None and has_unstated_datum(label):
            raise InputError(
                f"{table.source}: {label!r} may not count back from 1950. Say from which year, as "
                f"in {flag} b2018; or use {flag} bp."
            )
    stated = set(map(stated_age_unit, labels.values())) - {None}
    if option is None and len(stated) > 1:
        raise InputError(f"{table.source}: the age columns state different units. Use {flag}.")
    unit = option.casefold() if option else next(iter(stated), None)
    if unit is None:
        table.info(
            "age-unit-assumed", f"Ages state no unit, and were taken as cal yr BP (see {flag})."
        )
    elif unit != "bp":
        table.info("ages-converted", f"Ages were converted from {unit_name(unit)} to cal yr BP.")
    return unit


def to_years_bp(ages: Float[np.ndarray, "*shape"], unit: str | None) -> Float[np.ndarray, "*shape"]:
    if before := _BEFORE.fullmatch(unit or ""):
        scale, shift = 1000 if before[1] else 1, 1950 - int(before[2])
    else:
        scale, shift = _SCALE_AND_SHIFT[unit or "bp"]
    return np.round(ages * scale + shift, _DECIMALS_KEPT)


def to_centimetres(
    depths: Float[np.ndarray, " row"], table: Table, column: int, unstated: str | None = None
) -> Float[np.ndarray, " row"]:
    """`unstated` is the unit of a column whose header gives none."""
    if unstated is not None and unstated not in CENTIMETRES:
        raise InputError(f"The depth unit must be cm, mm or m, not {unstated!r}.")
    unit = stated_depth_unit(table.label(column)) or unstated or "cm"
    if unit != "cm":
        table.info("depths-converted", f"{table.label(column)!r} was converted from {unit} to cm.")
    return np.round(depths * CENTIMETRES[unit], _DECIMALS_KEPT)
