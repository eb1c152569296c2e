"""From a table to the samples that can be fitted."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.records import amounts, archives, intervals, pieces, units
from jaxchar.records.age_models import AgeModel, own_age_model
from jaxchar.records.charcoal import Charcoal
from jaxchar.records.charcoal_units import sediment_unit
from jaxchar.records.columns import CHARANALYSIS_ORDER, sample_roles, squash, stated_depth_unit
from jaxchar.records.layouts import RANGE
from jaxchar.records.numbers import is_missing, looks_numeric, number_or_nan
from jaxchar.records.options import Reading
from jaxchar.records.sample_columns import choose_columns
from jaxchar.records.tables import Table, list_rows

_MUCH_SET_ASIDE = 0.1
_ABSURD_FACTOR = 20


class Samples(NamedTuple):
    """`frame` has CharAnalysis's six columns and `pieces`, youngest first, indexed by row."""

    frame: pd.DataFrame
    measure: str
    unit: str
    age_model: AgeModel | None
    set_aside: pd.DataFrame


def read_samples(table: Table, reading: Reading) -> Samples:
    """Notes go to `table`."""
    _check_number(min(len(table.rows), 1), table)
    _refuse_too_many(table)
    columns, charcoal = choose_columns(table, reading)
    values = np.array([number_or_nan(cell) for cell in table.values(charcoal.columns[0])])
    meaning = amounts.find_meaning(
        table, charcoal.columns[0], charcoal.measure, values, reading.measure
    )
    _settle_vague_sizes(table, columns, needs_volume=not meaning.unit.per)
    samples, age_unit = _read_columns(table, columns, charcoal, reading)
    by_piece = meaning.measure == "area" and not charcoal.pieces and pieces.lists_pieces(samples)
    omits_empty = by_piece and pieces.omits_empty_samples(samples)
    if by_piece:
        samples = pieces.sum_pieces(samples, table, omits_empty)
        if reading.measure is None:
            samples["count"], meaning = samples["pieces"], pieces.counted(meaning)
    _check_number(len(samples), table)
    given = len(samples), samples["count"].sum()
    measured = [role for role in ("count", "pieces") if role in samples]
    sediment = "volume"
    if "volume" in columns:
        sediment, size = sediment_unit(table.label(columns["volume"]))
        is_placeholder = (samples["volume"] == 0) & (samples["count"] > 0) & bool(meaning.unit.per)
        samples["volume"] = samples["volume"].mask(is_placeholder) * size

    samples, age_model = _place_samples(samples, table, reading, age_unit)
    if "age" in columns and squash(table.name(columns["age"])) in ("median", "best"):
        age_model = own_age_model(table, reading.age_unit, reading.depth_unit)
    samples = samples.reindex(columns=[*CHARANALYSIS_ORDER, "pieces"])
    intervals.refuse_reversed(samples, table)
    if omits_empty:
        samples = pieces.add_empty_samples(samples)
    placed = samples[list(CHARANALYSIS_ORDER[:4])]
    unmeasured = samples[measured].isna().any(axis=1) | amounts.lacks_volume(samples, meaning)
    samples = _set_aside(samples, unmeasured, "no count or volume", table)
    amounts.refuse_impossible(samples, table, meaning.measure)
    samples = _set_aside(samples, samples["volume"] == 0, "zero volume", table)
    instant = samples["age_top"] == samples["age_bot"]
    samples = _set_aside(samples, instant, "zero duration (a slump?)", table)
    intervals.refuse_overlaps(samples, table)
    _check_number(len(samples), table, least=reading.least_samples)
    samples = _set_aside(samples, intervals.find_hiatuses(samples), "a hiatus inside", table)
    if not samples["count"].any():
        raise InputError(f"{table.source}: every count is zero, so there is nothing to fit.")
    lost = 1 - len(samples) / given[0], 1 - samples["count"].sum() / max(given[1], 1e-300)
    if max(lost) > _MUCH_SET_ASIDE:
        table.notes.append(
            f"Warning: {max(lost[0], 0):.0%} of the samples, with {max(lost[1], 0):.0%} of the "
            "charcoal, were set aside. The other notes say why: check that those rows are right."
        )
    intervals.warn_of_odd_thickness(samples, table)
    measure, unit = amounts.to_amounts(
        samples, table, meaning, sediment == "mass", reading.round_counts
    )
    _warn_of_absurd_sample(samples, table)
    return Samples(samples, measure, unit, age_model, placed[~placed.index.isin(samples.index)])


def _warn_of_absurd_sample(samples: pd.DataFrame, table: Table) -> None:
    """A slip of the keyboard is far more likely than a fire that leaves no trace next door."""
    (row, most), (_, next_most) = samples["count"].nlargest(2).items()
    if next_most > 0 and most > _ABSURD_FACTOR * next_most:
        table.notes.append(
            f"Warning: row {row} holds {most / next_most:,.0f} times as much charcoal as any other "
            f"sample ({most:,.6g}). Check it: it was kept, and will be taken for a fire."
        )


def _refuse_too_many(table: Table) -> None:
    """At once, before any cell is parsed. A list of pieces has more rows than places."""
    if len(table.rows) > limits.MAX_SAMPLES:
        roles = sample_roles(table)
        placing = [c for c, role in enumerate(roles) if role.startswith(("depth", "age"))]
        places = max((len(set(table.text(column))) for column in placing), default=len(table.rows))
        if places > 1.01 * limits.MAX_SAMPLES and (placing or not table.header):
            _check_number(places, table)


def _settle_vague_sizes(table: Table, columns: Mapping[str, int], needs_volume: bool) -> None:
    """A volume or a thickness may be a range, such as 4-6; or, where none is needed, a remark."""
    mark = table.decimal_mark(columns.values()) or "."
    for role in [role for role in ("volume", "thickness") if role in columns]:
        column, ranges = columns[role], []
        for row, cells in table.rows:
            cell = cells[column] if column < len(cells) else ""
            if is_missing(cell) or looks_numeric(cell):
                continue
            found = RANGE.fullmatch(cell)
            if (role == "volume" and not needs_volume) or (role == "thickness" and not found):
                cells[column] = "NA"
            elif found:
                middle = sum(map(number_or_nan, found.groups())) / 2
                cells[column] = f"{middle:g}".replace(".", mark)
                ranges.append(row)
        if ranges:
            table.notes.append(f"The {role} is a range in {list_rows(ranges)}: its middle is used.")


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
    last, sums = samples.iloc[-1], samples["count"].iloc[:-1].sum()
    if last.filter(regex="^(depth|age)").isna().all() and np.isclose(last["count"], sums):
        table.notes.append(f"Row {last.name} holds the totals: skipped.")
        samples = samples.iloc[:-1].copy()
    ages = [role for role in columns if role.startswith("age")]
    unit = (
        units.age_unit_of(table, map(columns.__getitem__, ages), reading.age_unit) if ages else None
    )
    depths = [role for role in columns if role.startswith(("depth", "thickness"))]
    stated = (stated_depth_unit(table.label(columns[role])) for role in depths)
    unstated = reading.depth_unit or next(filter(None, stated), archives.depth_unit(table))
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
    intervals.part_tied_depths(samples, table)
    dated_at = intervals.derive_depths(samples, table)
    model = None
    if reading.age_model is None:
        samples = complete(samples, "age")
        intervals.refuse_falling_ages(samples, table, age_unit)
    else:
        model = reading.ages_for(table, samples["depth_top"].min(), samples["depth_bot"].max())
        intervals.date_samples(samples, table, model, reading.extrapolate)
    intervals.level_reversals(samples, table)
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
    why = "".join(f" {note}" for note in table.notes if "set aside" in note)
    if number == 0:
        raise InputError(f"{table.source}: no samples were found.{why}")
    if number < least:
        raise InputError(
            f"{table.source}: too few samples: {number} usable in {list_rows(table.row_numbers)}, "
            f"and the model needs {limits.MIN_SAMPLES}, or a composite "
            f"{limits.MIN_COMPOSITE_SAMPLES}.{why}"
        )
    if number > limits.MAX_SAMPLES:
        raise InputError(
            f"{table.source}: {number:,} samples are more than the limit of {limits.MAX_SAMPLES:,}."
        )
