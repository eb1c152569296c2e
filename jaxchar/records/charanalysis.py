"""CharAnalysis's own files: its results, and its parameters."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.records.columns import role_among, squash
from jaxchar.records.table_files import read_table
from jaxchar.records.tables import PathLike, decimal_mark, parse_number

_RESULT_NAMES = {
    "age": "agetopi|agetop",
    "depth": "cmtopi|coredepthtop",
    "char": "characci|characc",
    "series": "charpeak",
    "threshold": "threshfinalpos|threshpos|treshpos",
    "peak": "peaksfinal",
}
_PARAMETER_NAMES = {"name": "variables?", "value": "parameters?|values?", "unit": "units?"}
# The template's variables in order, and the rows that each takes.
_TEMPLATE = {
    "zoneDiv": 8,
    "yrInterpolate": 1,
    "transform": 1,
    "method": 1,
    "yr": 1,
    "cPeak": 1,
    "threshType": 1,
    "threshMethod": 1,
    "threshValues": 4,
    "minCountP": 1,
    "peakFrequ": 1,
    "Cbackground sensitivity": 1,
}


class TheirResults(NamedTuple):
    """`age` and `depth` are of each step's middle. Any column that the file lacks is NaN.

    A peak is flagged at its oldest step, and `peak_reaches` is the age of its youngest.
    """

    source: str
    age: Float[np.ndarray, " step"]
    depth: Float[np.ndarray, " step"]
    char: Float[np.ndarray, " step"]
    peaks: Float[np.ndarray, " peak"]
    peak_reaches: Float[np.ndarray, " peak"]


def read_results(path: PathLike) -> TheirResults:
    recognise = functools.partial(role_among, _RESULT_NAMES)
    table = read_table(path, recognise, usual_sheet="charResults")
    roles = [recognise(name) for name in table.header]
    if "age" not in roles or "peak" not in roles:
        raise table.refusal(
            f"not CharAnalysis's results, which have the columns 'age Top_i' and "
            f"'peaks Final'. The columns are {table.column_list()}."
        )
    needed = [roles.index("age"), roles.index("peak")]
    table.drop_text_rows(needed)
    # The other columns only help, so a fault in one of them stops nothing.
    columns = {role: table.rough_numbers(roles.index(role)) for role in filter(None, roles)}
    columns["age"], columns["peak"] = table.numbers(needed)
    if np.isfinite(columns["age"] + columns["peak"]).sum() < 2:
        raise table.refusal("holds no results.")
    age, depth, char, series, threshold, is_peak = (
        columns.get(role, np.nan * columns["age"])[np.isfinite(columns["age"])]
        for role in ("age", "depth", "char", "series", "threshold", "peak")
    )
    age, flags = age + np.median(np.diff(age)) / 2, np.flatnonzero(is_peak > 0)
    is_joined = np.r_[False, (series > threshold)[:-1]]
    youngest = np.maximum.accumulate(np.where(is_joined, 0, np.arange(len(age))))[flags]
    depth = (depth + np.r_[depth[1:], np.nan]) / 2
    return TheirResults(table.source, age, depth, char, age[flags], age[youngest])


class _Row(NamedTuple):
    number: int
    name: str
    value: str
    unit: str


class Parameters:
    """A charParams file or sheet. A row with no name carries on the variable above it."""

    def __init__(self, path: PathLike) -> None:
        recognise = functools.partial(role_among, _PARAMETER_NAMES)
        table = read_table(path, recognise, usual_sheet="charParams", has_units_row=False)
        roles = [recognise(name) for name in table.header]
        names, values, units = (
            table.text(roles.index(role)) if role in roles else [""] * len(table.rows)
            for role in ("name", "value", "unit")
        )
        if "value" not in roles or "zonediv" not in map(squash, names):
            raise table.refusal(
                "not CharAnalysis's parameters, which have a row named zoneDiv "
                "under the columns Variable and Parameters."
            )
        self._table, self._decimal = table, decimal_mark(values)
        self._rows: dict[str, list[_Row]] = {}
        known, name = {squash(name): name for name in _TEMPLATE}, ""
        for row in map(_Row, table.row_numbers, names, values, units):
            name = known.get(squash(row.name), row.name) or name
            self._rows.setdefault(name, []).append(row)
        self._name_by_place()

    def _name_by_place(self) -> None:
        """CharAnalysis reads by position, so a name may have been typed over and never missed."""
        rows = {row.number: row for of_variable in self._rows.values() for row in of_variable}
        above = "zoneDiv"
        for name in list(_TEMPLATE)[1:]:
            if name not in self._rows and above in self._rows:
                of_variable = self._rows[above]
                by_place = rows.get(of_variable[0].number + _TEMPLATE[above])
                by_unit = (
                    row for row in of_variable[1:] if row.unit not in ("", of_variable[0].unit)
                )
                row = next(by_unit, by_place if by_place in of_variable else None)
                if row is not None and not row.name:
                    start = of_variable.index(row)
                    self._rows[above], self._rows[name] = of_variable[:start], of_variable[start:]
            above = name

    def error(self, name: str, cause: str, row: _Row | None = None) -> InputError:
        return self._table.error((row or self._rows[name][0]).number, f"{name}: {cause}")

    def _number(self, name: str, row: _Row) -> float:
        if self._decimal is None and "," in row.value:
            cause = f"the comma in {row.value!r} could mark decimals or thousands."
            raise self.error(name, cause, row)
        try:
            return parse_number(row.value, self._decimal or ".")
        except ValueError:
            raise self.error(name, f"{row.value[:40]!r} is not a number.", row) from None

    def values(self, name: str, wanted: str, is_allowed: Callable[[float], bool]) -> list[float]:
        """As many as the template has. `wanted` says in words what is allowed."""
        if name not in self._rows:
            earlier = list(_TEMPLATE)[: list(_TEMPLATE).index(name)]
            above = [variable for variable in earlier if variable in self._rows][-1]
            at = self._rows[above][-1].number + 1
            raise self._table.error(at, f"{name} is missing. It follows {above}: give {wanted}.")
        rows, needed, values = self._rows[name], _TEMPLATE[name], []
        rows = rows[:needed] + [row for row in rows[needed:] if row.value]
        if len(rows) != needed:
            numbers = {row.number for row in rows}
            absent = min(set(range(rows[0].number, rows[0].number + len(rows) + 1)) - numbers)
            at = rows[needed].number if len(rows) > needed else absent
            cause = f"takes {needed} {'values' if needed > 1 else 'value'}, and has {len(rows)}"
            raise self._table.error(at, f"{name} {cause}.")
        for row in rows:
            values.append(value := self._number(name, row))
            if math.isnan(value) or not is_allowed(value):
                given = "the value is missing" if math.isnan(value) else f"{row.value} is wrong"
                raise self.error(name, f"{given}. Give {wanted}.", row)
        return values

    def zone_divisions(self, needs_first_row: bool = False) -> list[float]:
        """zoneDiv: the first and last ages analysed, and any between."""
        ages: list[float] = []
        if needs_first_row and math.isnan(self._number("zoneDiv", self._rows["zoneDiv"][0])):
            raise self.error("zoneDiv", "the value is missing. Give the youngest age to analyse.")
        for row in self._rows["zoneDiv"]:
            if not math.isnan(age := self._number("zoneDiv", row)):
                if ages and age <= ages[-1]:
                    break
                ages.append(age)
        else:
            if len(ages) >= 2:
                return ages
            row = self._rows["zoneDiv"][0]
        raise self._table.error(row.number, "zoneDiv needs two or more ages, in rising order.")
