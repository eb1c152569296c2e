"""From a table to the samples that can be fitted."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.records import intervals, pieces, units
from jaxchar.records.age_models import AgeModel
from jaxchar.records.charcoal import Charcoal, find_charcoal, refuse_impossible, to_amounts
from jaxchar.records.columns import (
    CHARANALYSIS_ORDER,
    PLACE_ROLES,
    assign_columns,
    sample_role,
    stated_depth_unit,
)
from jaxchar.records.numbers import holds_nothing, looks_numeric
from jaxchar.records.options import Reading
from jaxchar.records.tables import Table, list_rows

_MUCH_SET_ASIDE = 0.1


class Samples(NamedTuple):
    """`frame` has CharAnalysis's six columns and `pieces`, youngest first, indexed by row."""

    frame: pd.DataFrame
    measure: str
    unit: str
    age_model: AgeModel | None


def read_samples(table: Table, reading: Reading) -> Samples:
    """Notes go to `table`."""
    columns, charcoal = _choose_columns(table, reading)
    samples, age_unit = _read_columns(table, columns, charcoal, reading)
    by_piece = charcoal.measure == "area" and not charcoal.pieces and pieces.lists_pieces(samples)
    if by_piece:
        samples = pieces.sum_pieces(samples, table)
        if reading.measure is None:
            samples["count"], charcoal = samples["pieces"], charcoal._replace(measure="count")
    _check_number(len(samples), table)
    given = len(samples), samples["count"].sum()
    measured = [role for role in ("volume", "count", "pieces") if role in samples]

    samples, age_model = _place_samples(samples, table, reading, age_unit)
    samples = samples.reindex(columns=[*CHARANALYSIS_ORDER, "pieces"])
    intervals.refuse_reversed(samples, table)
    if by_piece:
        samples = pieces.add_empty_samples(samples)
    samples = _set_aside(samples, samples[measured].isna().any(axis=1), "no count or volume", table)
    refuse_impossible(samples, table, charcoal.measure)
    for name in ("volume", "pieces"):
        if (negative := samples[name] < 0).any():
            what = "count" if name == "pieces" else name
            raise table.error(samples.index[negative][0], f"the {what} is negative.")
    samples = _set_aside(samples, samples["volume"] == 0, "zero volume", table)
    instant = samples["age_top"] == samples["age_bot"]
    samples = _set_aside(samples, instant, "zero duration (a slump?)", table)
    intervals.refuse_overlaps(samples, table)
    _check_number(len(samples), table, least=limits.MIN_SAMPLES)
    samples = _set_aside(samples, intervals.find_hiatuses(samples), "a hiatus inside", table)
    if not samples["count"].any():
        raise InputError(f"{table.source}: every count is zero, so there is nothing to fit.")
    lost = 1 - len(samples) / given[0], 1 - samples["count"].sum() / max(given[1], 1e-300)
    if max(lost) > _MUCH_SET_ASIDE:
        table.notes.append(
            f"Warning: {max(lost[0], 0):.0%} of the samples, with {max(lost[1], 0):.0%} of the "
            "charcoal, were set aside. The other notes say why."
        )
    intervals.warn_of_thin_samples(samples, table)
    measure, unit = to_amounts(samples, table, charcoal, reading.round_counts)
    return Samples(samples, measure, unit, age_model)


def _read_columns(
    table: Table, columns: Mapping[str, int], charcoal: Charcoal, reading: Reading
) -> tuple[pd.DataFrame, str | None]:
    """Numbers in cm and cal yr BP, with the unit that the ages were in."""
    used = [*columns.values(), *charcoal.columns, *charcoal.pieces]
    table.drop_text_rows(used)
    _check_number(min(len(table.rows), 1), table)
    values = pd.DataFrame(table.numbers(used).T, table.row_numbers, used)
    samples = pd.DataFrame({role: values[column] for role, column in columns.items()})
    for name, parts in (("count", charcoal.columns), ("pieces", charcoal.pieces)):
        if parts:  # A blank class beside counted ones holds none.
            total = values[parts].sum(axis=1, min_count=1)
            samples[name] = total.mask((values[parts] < 0).any(axis=1), values[parts].min(axis=1))
    ages = [role for role in columns if role.startswith("age")]
    unit = (
        units.age_unit_of(table, map(columns.__getitem__, ages), reading.age_unit) if ages else None
    )
    depths = [role for role in columns if role.startswith(("depth", "thickness"))]
    stated = (stated_depth_unit(table.label(columns[role])) for role in depths)
    unstated = reading.depth_unit or next(filter(None, stated), None)
    for role in ages:
        samples[role] = units.to_years_bp(samples[role].to_numpy(), unit)
    for role in depths:
        samples[role] = units.to_centimetres(
            samples[role].to_numpy(), table, columns[role], unstated
        )
    return samples, unit


def _place_samples(
    samples: pd.DataFrame, table: Table, reading: Reading, age_unit: str | None
) -> tuple[pd.DataFrame, AgeModel | None]:
    """In order, with tops and bottoms. Depths come first, so an undated sample leaves a gap."""

    def complete(samples: pd.DataFrame, quantity: str) -> pd.DataFrame:
        known = samples.filter(regex=f"^{quantity}")
        edges = known.filter(regex="_(top|bot)$")
        unknown = (edges if edges.shape[1] == 2 else known).isna().any(axis=1)
        samples = _set_aside(samples, unknown, f"no {quantity}", table)
        _check_number(len(samples), table, least=3)
        return samples

    samples = intervals.put_in_order(complete(samples, "depth"), table)
    dated_at = intervals.derive_depths(samples, table)
    model = None
    if reading.age_model is None:
        samples = complete(samples, "age")
        intervals.refuse_falling_ages(samples, table, age_unit)
    else:
        model = reading.ages_between(samples["depth_top"].min(), samples["depth_bot"].max())
        intervals.date_samples(samples, table, model, reading.extrapolate)
    intervals.spread_ties(samples, table)
    intervals.derive_ages(samples, table, dated_at)
    return samples, model


def _set_aside(
    samples: pd.DataFrame, unusable: "pd.Series | np.ndarray", cause: str, table: Table
) -> pd.DataFrame:
    if unusable.any():
        table.notes.append(
            f"Samples with {cause} were set aside as gaps, not zeros: "
            f"{unusable.sum()} in {list_rows(samples.index[unusable])}."
        )
    return samples[~np.asarray(unusable)].copy()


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


def _choose_columns(table: Table, reading: Reading) -> tuple[dict[str, int], Charcoal]:
    """The columns that place each sample, by role, and those of its charcoal."""
    _check_number(min(len(table.rows), 1), table)
    named, has_age_model = dict(reading.columns or {}), reading.age_model is not None
    if not table.header and not named:
        found = _by_position(table)
        charcoal = Charcoal([found["count"]], reading.measure or "count", [])
    else:
        unique = tuple(r for r in PLACE_ROLES if not (has_age_model and r.startswith("age")))
        found = assign_columns(table, sample_role, named, unique)
        taken = {found[role] for role in PLACE_ROLES if role in found}
        charcoal = find_charcoal(table, named, taken, reading.measure)
    columns = {role: found[role] for role in PLACE_ROLES if role in found}
    for role, column in list(columns.items()):
        if all(map(holds_nothing, table.text(column))):
            table.notes.append(f"The column {table.name(column)!r} is empty.")
            del columns[role]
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
        advice = ", or give an age model with --age-model" if needed == "age" else ""
        raise InputError(
            f"{table.source}: missing column: no {needed} in the header row, among "
            f"{table.column_list()}. Name it with --column {needed}=NAME{advice}."
        )
    used = [*columns.values(), *charcoal.columns, *charcoal.pieces]
    if len(set(used)) < len(used):
        raise InputError(f"{table.source}: --column gives one column two roles.")
    _describe(table, columns | {charcoal.measure or "count": charcoal.columns[0]}, used)
    return columns, charcoal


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
        table.notes.append("No volume is given: every sample is taken to have the same area.")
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
