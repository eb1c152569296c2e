"""From a table to the samples that can be fitted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.records import intervals, units
from jaxchar.records.age_models import AgeModel
from jaxchar.records.columns import CHARANALYSIS_ORDER, ROLES, assign_columns, sample_role
from jaxchar.records.counts import WHY_COUNTS, whole_counts
from jaxchar.records.numbers import is_missing, looks_numeric
from jaxchar.records.tables import Table, list_rows


def read_samples(
    table: Table,
    named: Mapping[str, str],
    age_unit: str | None,
    age_model: AgeModel | None,
    extrapolate: bool,
    round_counts: bool,
) -> pd.DataFrame:
    """CharAnalysis's six columns, youngest first, indexed by row number; notes go to `table`."""
    columns, named_as_counts = _choose_columns(table, named, age_model is not None)
    table.drop_text_rows(columns.values())
    _check_number(len(table.rows), table)
    values = table.numbers(columns.values())
    samples = pd.DataFrame(dict(zip(columns, values, strict=True)), index=table.row_numbers)
    ages = [role for role in columns if role.startswith("age")]
    depths = [role for role in columns if role.startswith("depth")]
    unit = units.age_unit_of(table, [columns[role] for role in ages], age_unit) if ages else None
    for role in ages:
        samples[role] = units.to_years_bp(samples[role].to_numpy(), unit)
    for role in depths:
        samples[role] = units.to_centimetres(samples[role].to_numpy(), table, columns[role])

    samples = _set_aside(
        samples, samples[ages + depths].isna().any(axis=1), "no depth or age", table
    )
    _check_number(len(samples), table, least=3)
    samples = intervals.put_in_order(samples, table)
    if ages:
        intervals.refuse_falling_ages(samples, table, unit)
    intervals.derive_edges(samples, table)
    if age_model is not None:
        intervals.date_samples(samples, table, age_model, extrapolate)
    samples = samples.reindex(columns=list(CHARANALYSIS_ORDER))
    intervals.refuse_reversed(samples, table)

    measured = samples[[role for role in ("volume", "count") if role in columns]]
    samples = _set_aside(samples, measured.isna().any(axis=1), "no count or volume", table)
    whole_counts(samples, table, named_as_counts, round_counts)
    if (negative := samples["volume"] < 0).any():
        raise table.error(samples.index[negative][0], "the volume is negative.")
    samples = _set_aside(samples, samples["volume"] == 0, "zero volume", table)
    instant = samples["age_top"] == samples["age_bot"]
    samples = _set_aside(samples, instant, "zero duration (a slump?)", table)
    intervals.refuse_overlaps(samples, table)
    _check_number(len(samples), table, least=limits.MIN_SAMPLES)
    samples = _set_aside(samples, intervals.find_hiatuses(samples), "a hiatus inside", table)
    if not samples["count"].any():
        raise InputError(f"{table.source}: every count is zero, so there is nothing to fit.")
    return samples


def _set_aside(
    samples: pd.DataFrame, unusable: "pd.Series | np.ndarray", cause: str, table: Table
) -> pd.DataFrame:
    if unusable.any():
        table.notes.append(
            f"Samples with {cause} were set aside as gaps, not zeros: "
            f"{unusable.sum()} in {list_rows(samples.index[unusable])}."
        )
    return samples[~unusable].copy()


def _check_number(number: int, table: Table, least: int = 1) -> None:
    if number == 0:
        raise InputError(f"{table.source}: no samples were found.")
    if number < least:
        raise InputError(
            f"{table.source}: too few samples: {number} usable in "
            f"{list_rows(table.row_numbers)}, and the model needs {limits.MIN_SAMPLES}."
        )
    if number > limits.MAX_SAMPLES:
        raise InputError(
            f"{table.source}: {number:,} samples are more than the limit of {limits.MAX_SAMPLES:,}."
        )


def _choose_columns(
    table: Table, named: Mapping[str, str], has_age_model: bool
) -> tuple[dict[str, int], bool]:
    """The column for each role in use, and whether the charcoal is stated to be counts."""
    _check_number(len(table.rows), table)
    if not table.header and not named:
        found = _by_position(table)
    else:
        found = assign_columns(table, sample_role, named, ROLES)
    named_as_counts = "count" in found
    if "count" not in found and "charcoal" in found:
        found["count"] = _only_charcoal_column(table)
    if "count" not in found and "derived" in found:
        raise InputError(
            f"{table.source}: {table.label(found['derived'])!r} looks like an area, concentration "
            f"or rate, and there is no column of counts. {WHY_COUNTS} "
            "If it does hold counts, say so with --column count=NAME."
        )
    columns = {role: found[role] for role in ROLES if role in found}
    for role, column in list(columns.items()):
        if all(map(is_missing, table.text(column))):
            if role == "count":
                raise InputError(
                    f"{table.source}: no samples: the column {table.name(column)!r} is empty."
                )
            table.notes.append(f"The column {table.name(column)!r} is empty.")
            del columns[role]
    for quantity in ("depth", "age"):
        if {f"{quantity}_top", f"{quantity}_bot"} <= set(columns):
            columns.pop(quantity, None)
            columns.pop(f"{quantity}_mid", None)
    if has_age_model and any(role.startswith("age") for role in columns):
        table.notes.append("The age model's ages replace those in the record.")
        columns = {role: c for role, c in columns.items() if not role.startswith("age")}
    _require(table, columns, has_age_model)
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{table.source}: --column gives one column two roles.")
    _describe(table, columns)
    return columns, named_as_counts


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


def _only_charcoal_column(table: Table) -> int:
    found = [c for c in range(len(table.header)) if sample_role(table.label(c)) == "charcoal"]
    if len(found) > 1:
        raise InputError(
            f"{table.source}: {', '.join(repr(table.name(c)) for c in found)} could each be the "
            "count. Choose with --column count=NAME."
        )
    return found[0]


def _require(table: Table, columns: Mapping[str, int], has_age_model: bool) -> None:
    for role in ("count", "depth" if has_age_model else "age"):
        if not any(name.startswith(role) for name in columns):
            advice = ", or give an age model with --age-model" if role == "age" else ""
            raise InputError(
                f"{table.source}: missing column: no {role} in the header row, among "
                f"{table.column_list()}. Name it with --column {role}=NAME{advice}."
            )


def _describe(table: Table, columns: Mapping[str, int]) -> None:
    if table.header:
        pairs = ", ".join(f"{role} = {table.name(column)!r}" for role, column in columns.items())
        unused = [
            repr(name) for c, name in enumerate(table.header) if name and c not in columns.values()
        ]
        table.notes.append(
            f"Columns: {pairs}." + (f" Not used: {', '.join(unused[:20])}." if unused else "")
        )
    if "volume" not in columns:
        table.notes.append("No volume is given: every sample is taken to have the same area.")
    elif not any(role.startswith("depth") for role in columns):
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
