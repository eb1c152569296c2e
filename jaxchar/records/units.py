"""Depths to centimetres and ages to calibrated years before 1950, each with a note."""

import re
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.records.columns import (
    has_unstated_datum,
    is_radiocarbon,
    stated_age_unit,
    stated_depth_unit,
)
from jaxchar.records.tables import Table

ROUNDING_YEARS = 1.0
_CENTIMETRES = {"cm": 1.0, "mm": 0.1, "m": 100.0}
# Each one's name, and the scale and shift that give cal yr BP.
_AGE_UNITS = {
    "bp": ("cal yr BP", 1, 0),
    "ka": ("thousands of years BP", 1000, 0),
    "b2k": ("years before 2000 CE", 1, -50),
    "ce": ("years CE", -1, 1950),
    "bce": ("years BCE", 1, 1949),
}
_DECIMALS_KEPT = 9  # Hides the binary error of a conversion.


def _age_unit(unit: str) -> tuple[str, int, int]:
    if before := re.fullmatch(r"(k?)b(\d{4})", unit):
        name, shift = f"years before {before[2]} CE", 1950 - int(before[2])
        return (f"thousands of {name}", 1000, shift) if before[1] else (name, 1, shift)
    if unit not in _AGE_UNITS:
        raise InputError(
            f"The age unit must be one of {', '.join(_AGE_UNITS)}, or such as b2018 for years "
            f"before 2018, not {unit!r}."
        )
    return _AGE_UNITS[unit]


def unit_name(unit: str) -> str:
    return _age_unit(unit)[0]


def calendar_advice(table: Table) -> str:
    return f"If these are calendar years CE (AD), say so with {table.remedies.age_unit_flag} ce."


def refuse_radiocarbon(table: Table, column: int) -> InputError:
    return table.refusal(
        f"{table.label(column)!r} holds uncalibrated radiocarbon ages, which are "
        f"not years. {table.remedies.radiocarbon}"
    )


def age_unit_of(table: Table, columns: Iterable[int], option: str | None) -> str | None:
    """The unit that the option or the headers state."""
    labels, flag = {column: table.label(column) for column in columns}, table.remedies.age_unit_flag
    for column, label in labels.items():
        if option is None and is_radiocarbon(label):
            raise refuse_radiocarbon(table, column)
        if option is None and has_unstated_datum(label):
            raise table.refusal(
                f"{label!r} may not count back from 1950. Say from which year, as "
                f"in {flag} b2018; or use {flag} bp."
            )
    stated = set(map(stated_age_unit, labels.values())) - {None}
    if option is None and len(stated) > 1:
        raise table.refusal(f"the age columns state different units. Use {flag}.")
    unit = option.casefold() if option is not None else next(iter(stated), None)
    if unit is None:
        table.info(
            "age-unit-assumed", f"Ages state no unit, and were taken as cal yr BP (see {flag})."
        )
    elif unit != "bp":
        table.info("ages-converted", f"Ages were converted from {unit_name(unit)} to cal yr BP.")
    return unit


def to_years_bp(ages: Float[np.ndarray, "*shape"], unit: str | None) -> Float[np.ndarray, "*shape"]:
    _, scale, shift = _age_unit(unit or "bp")
    return np.round(ages * scale + shift, _DECIMALS_KEPT)


def depth_unit_of(table: Table, columns: Iterable[int]) -> str | None:
    """The first that these columns' headers state."""
    return next(filter(None, (stated_depth_unit(table.label(c)) for c in columns)), None)


def to_centimetres(
    depths: Float[np.ndarray, " row"], table: Table, column: int, unstated: str | None = None
) -> Float[np.ndarray, " row"]:
    """`unstated` is the unit of a column whose header gives none."""
    unit = stated_depth_unit(table.label(column)) or unstated or "cm"
    if unit != "cm":
        table.info("depths-converted", f"{table.label(column)!r} was converted from {unit} to cm.")
    return np.round(depths * _CENTIMETRES[unit], _DECIMALS_KEPT)
