"""Which of a record's columns place its samples, and which hold their charcoal."""

from collections.abc import Mapping

import numpy as np

from jaxchar.errors import InputError
from jaxchar.records import drives, units
from jaxchar.records.charcoal import Charcoal, find_charcoal, refuse_results
from jaxchar.records.columns import (
    CHARANALYSIS_ORDER,
    PLACE_ROLES,
    assign_columns,
    named_column,
    sample_role,
)
from jaxchar.records.numbers import holds_nothing, looks_numeric, number_or_nan
from jaxchar.records.options import Reading
from jaxchar.records.tables import Table

NO_VOLUME = "No volume is given: every sample is taken to have the same area."


def choose_columns(table: Table, reading: Reading) -> tuple[dict[str, int], Charcoal]:
    """The columns that place each sample, by role, and those of its charcoal."""
    named, has_age_model = dict(reading.columns or {}), reading.age_model is not None
    if not table.header and not named:
        found = _by_position(table)
        charcoal = Charcoal([found["count"]], reading.measure or "count", [], [])
    else:
        if "count" not in named:
            refuse_results(table)
        unique = tuple(r for r in PLACE_ROLES if not (has_age_model and r.startswith("age")))
        found = assign_columns(table, sample_role, named, unique)
        taken = {found[role] for role in PLACE_ROLES if role in found}
        charcoal = find_charcoal(table, named, taken, reading.measure, reading.classes or ())
    columns = {role: found[role] for role in PLACE_ROLES if role in found}
    _drop_placeholders(table, columns, has_age_model)
    is_dated = has_age_model or any(role.startswith("age") for role in columns)
    # An age model's own columns may have been joined to the samples.
    best = named_column(table, "median", "best")
    if not is_dated and best is not None and table.values(best):
        columns["age"] = best
    if {"age_top", "age_bot"} <= set(columns):
        columns = {role: c for role, c in columns.items() if role not in ("age", "age_mid")}
    if {"depth_top", "depth_bot"} <= set(columns):
        # A third depth matters only as the place of a single age.
        spare = ["thickness", *["depth", "depth_mid"] * ("age" not in columns)]
        columns = {role: c for role, c in columns.items() if role not in spare}
    if has_age_model and any(role.startswith("age") for role in columns):
        table.notes.append("The age model's ages replace those in the record.")
        columns = {role: c for role, c in columns.items() if not role.startswith("age")}
    needed = "depth" if has_age_model else "age"
    if not any(role.startswith(needed) for role in columns):
        if needed == "age" and "radiocarbon" in found:
            raise units.refuse_radiocarbon(table, found["radiocarbon"])
        if needed in {role.split("_")[0] for role in found}:
            raise InputError(
                f"{table.source}: the record has no {needed}s: every one is missing or a "
                f"placeholder.{' Give an age model with --age-model.' * (needed == 'age')}"
            )
        advice = ", or give an age model with --age-model" if needed == "age" else ""
        raise InputError(
            f"{table.source}: missing column: no {needed} in the header row, among "
            f"{table.column_list()}. Name it with --column {needed}=NAME{advice}."
        )
    used = [*columns.values(), *charcoal.columns, *charcoal.pieces]
    if len(set(used)) < len(used):
        raise InputError(f"{table.source}: --column gives one column two roles.")
    measure = reading.measure or table.stated_type or charcoal.measure or "count"
    _describe(
        table,
        columns | {measure: charcoal.columns[0]},
        [*used, *charcoal.classes, *drives.columns_of(table, named.get("drive"))],
    )
    return columns, charcoal


def _drop_placeholders(table: Table, columns: dict[str, int], needs_depths: bool) -> None:
    """An archive fills a column that it lacks with a code, with zeros, or in only a few rows."""
    is_dated = not needs_depths and any(role.startswith("age") for role in columns)
    for role, column in list(columns.items()):
        values = {number_or_nan(cell) for cell in table.values(column)}
        is_depth = role.startswith("depth") and is_dated
        is_flat = len(values) == 1 and len(table.rows) > 2 and (is_depth or values == {0})
        is_sparse = (is_depth or role == "volume") and (
            np.mean([*map(holds_nothing, table.text(column))]) > 0.5
        )
        if not values or is_flat or is_sparse:
            what = "is empty" if not values else "holds few real values, and was not used"
            table.notes.append(f"The column {table.name(column)!r} {what}.")
            del columns[role]
    if not any(role.startswith("depth") for role in columns):
        columns.pop("thickness", None)


def _by_position(table: Table) -> dict[str, int]:
    numeric = [
        column
        for column in range(table.width)
        if sum(map(looks_numeric, table.text(column))) > len(table.rows) / 2
    ]
    if len(numeric) == 7 and table.text(0) == [str(i + 1) for i in range(len(table.rows))]:
        numeric = numeric[1:]
    if len(numeric) != len(CHARANALYSIS_ORDER):
        raise InputError(
            f"{table.source}: there is no header, and {len(numeric)} columns of numbers where "
            "CharAnalysis has six. Add a header, or give each role, as in --column count=3."
        )
    table.notes.append("There is no header: columns were taken in CharAnalysis's order.")
    return dict(zip(CHARANALYSIS_ORDER, numeric, strict=True))


def _describe(table: Table, columns: Mapping[str, int], used: list[int]) -> None:
    if table.header:
        pairs = ", ".join(f"{role} = {table.name(column)!r}" for role, column in columns.items())
        unused = [repr(name) for c, name in enumerate(table.header) if name and c not in used]
        table.notes.append(
            f"Columns: {pairs}." + (f" Not used: {', '.join(unused[:20])}." if unused else "")
        )
    if "volume" not in columns and not {"concentration", "influx"} & set(columns):
        table.notes.append(NO_VOLUME)
    elif "volume" in columns and not any(role.startswith("depth") for role in columns):
        table.notes.append("No depth is given: every sample is taken to be equally thick.")
    if np.ptp([len(cells) for _, cells in table.rows] or [0]) and table.header:
        _refuse_shifted_rows(table, columns)


def _refuse_shifted_rows(table: Table, columns: Mapping[str, int]) -> None:
    """An extra number past the header's end means a stray separator moved the row's values."""
    width = len(table.header)
    longer = [
        row for row, cells in table.rows if len(cells) > width and looks_numeric(cells[width])
    ]
    if longer and len(longer) < len(table.rows) and max(columns.values()) == width - 1:
        raise table.error(
            longer[0],
            "there are more numbers than the header has names. Is a comma serving as both "
            "separator and decimal mark?",
        )
