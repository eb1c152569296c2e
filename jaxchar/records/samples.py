"""From a table to the samples that can be fitted."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.notes import Note
from jaxchar.options import ReadingOptions, idle_option
from jaxchar.records import amounts, cores, drives, intervals, layouts, plausibility, units
from jaxchar.records.age_models import AgeModel, age_model_from_table, own_age_model, read_age_table
from jaxchar.records.charcoal_units import Unit, sediment_unit
from jaxchar.records.columns import (
    CHARANALYSIS_ORDER,
    ROLES,
    columns_for,
    refuse_unknown_roles,
    roles_of,
    squash,
)
from jaxchar.records.sample_columns import CharcoalColumns, choose_columns
from jaxchar.records.table_files import read_table
from jaxchar.records.tables import (
    FOR_RECORDS,
    PathLike,
    Recogniser,
    Table,
    as_notes,
    is_missing,
    list_rows,
    looks_numeric,
    number_or_nan,
)

AGE_MODEL_OPTIONS = ("extrapolate", "age_model_sheet", "age_model_unit", "age_model_columns")
_MUCH_SET_ASIDE = 0.1
_ROUNDED_PIECE = 0.05


@dataclass(frozen=True, kw_only=True)
class Reading(ReadingOptions):
    """How a record is to be read: the user's options, and the age model that they name."""

    least_samples: int = limits.MIN_SAMPLES

    def __post_init__(self) -> None:
        if self.tie_depths is not None:  # One may be given alone, and none as an empty list.
            object.__setattr__(self, "tie_depths", np.ravel(self.tie_depths).tolist() or None)
        super().__post_init__()
        refuse_unknown_roles(self.columns or {}, ROLES)

    def table(self, path: PathLike, recognise: Recogniser, **layout: Any) -> Table:
        form: dict[str, Any] = {n: getattr(self, n) for n in ("sheet", "encoding", "decimal")}
        return read_table(path, recognise, remedies=FOR_RECORDS, **form, **layout)

    def idle_notes(self) -> list[Note]:
        idle = [name for name in AGE_MODEL_OPTIONS if getattr(self, name) and not self.age_model]
        flags = (f"--{name.replace('_', '-').removesuffix('s')}" for name in idle)
        return [idle_option(flag, "there is no --age-model") for flag in flags]

    @functools.cached_property
    def dated_sites(self) -> cores.Cores:
        """The age model's table for each site that it names."""
        if self.age_model is None or isinstance(self.age_model, AgeModel):
            return {}
        return cores.by_site(read_age_table(self.age_model, self.age_model_sheet), {})

    def ages_for(self, record: Table, shallowest: float, deepest: float) -> AgeModel:
        """This record's age model, read only as far as samples at these depths need it."""
        if isinstance(self.age_model, AgeModel):
            return self.age_model
        names = [record.site, *cores.names_of(record)] if len(self.dated_sites) > 1 else []
        dated = (name for name in names if len(cores.matching(self.dated_sites, name)) == 1)
        site = next(dated, record.site or None) if names else None
        return age_model_from_table(
            cores.choose(self.dated_sites, site, str(self.age_model))[1],
            self.age_model_columns or {},
            self.age_model_unit or self.age_unit,
            self.depth_unit,
            (shallowest, deepest),
        )


class Samples(NamedTuple):
    """`frame` has CharAnalysis's six columns and `pieces`, youngest first, indexed by row."""

    frame: pd.DataFrame
    measure: str
    unit: str
    age_model: AgeModel | None
    set_aside: pd.DataFrame
    classes: dict[str, np.ndarray]
    overlaps: drives.Overlaps | None


def read_samples(table: Table, reading: Reading) -> Samples:
    """Notes go to `table`."""
    _check_number(min(len(table.rows), 1), table)
    _refuse_too_many(table)
    columns, charcoal = choose_columns(table, reading)
    meaning = amounts.find_meaning(table, charcoal.columns[0], charcoal.measure, reading.measure)
    _settle_vague_sizes(table, columns, needs_volume=not meaning.unit.per)
    samples, age_unit = _read_columns(table, columns, charcoal, reading)
    class_names, named = [table.name(column) for column in charcoal.classes], reading.columns or {}
    by_piece = meaning.measure == "area" and not charcoal.pieces and amounts.lists_pieces(samples)
    omits_empty = by_piece and amounts.omits_empty_samples(samples)
    if by_piece:
        samples, class_names = amounts.with_classes_and_shapes(
            samples, table, named, reading.classes or ()
        )
        samples = amounts.sum_pieces(samples, table, omits_empty)
        if reading.measure is None:
            samples["count"] = samples["pieces"]
            meaning = meaning._replace(measure="count", unit=Unit("pieces"))
    elif reading.classes and amounts.class_column(table, named) is not None:
        raise table.refusal("--classes needs a column for each class, or a row for each piece.")
    samples = _without_blank_twins(samples, table)
    _check_number(len(samples), table)
    if "drive" in samples:
        samples["sediment"] = 1.0 if meaning.unit.per else samples.get("volume", 1.0)
    stated_depths = roles_of(samples, "depth")
    samples, overlaps = drives.splice(samples, table, reading.tie_depths or ())
    given = len(samples), samples["count"].sum()
    measured = [role for role in ("count", "pieces") if role in samples]
    sediment = "volume"
    if "volume" in columns:
        sediment, size = sediment_unit(table.label(columns["volume"]))
        is_placeholder = (samples["volume"] == 0) & (samples["count"] > 0) & bool(meaning.unit.per)
        samples["volume"] = samples["volume"].mask(is_placeholder) * size

    samples, age_model = _place_samples(samples, stated_depths, table, reading, age_unit)
    names = {role.split("_")[0]: repr(table.name(c)) for role, c in reversed(columns.items())}
    names = {"age": "the age model", "charcoal": repr(meaning.label)} | names
    volumes = age_model.volumes if age_model and "volume" not in columns else None
    if volumes is not None and _take_volumes(samples, table, volumes):
        names["volume"] = f"the age model's {volumes.name!r}"
    if "age" in columns and squash(table.name(columns["age"])) in ("median", "best"):
        age_model = own_age_model(table, reading.age_unit, reading.depth_unit)
    samples = samples.reindex(
        columns=[*CHARANALYSIS_ORDER, "pieces", *samples.filter(like="carried")]
    )
    intervals.refuse_reversed(samples, table)
    if omits_empty:
        samples = amounts.add_empty_samples(samples)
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
        raise table.refusal("every count is zero, so there is nothing to fit.")
    lost = 1 - len(samples) / given[0], 1 - samples["count"].sum() / max(given[1], 1e-300)
    if max(lost) > _MUCH_SET_ASIDE:
        table.warning(
            "much-set-aside",
            f"{max(lost[0], 0):.0%} of the samples, with {max(lost[1], 0):.0%} of the "
            "charcoal, were set aside. The other notes say why: check that those rows are right.",
        )
    as_given = samples["count"].to_numpy(copy=True)
    measure, unit = amounts.to_amounts(
        samples, table, meaning, sediment == "mass", reading.round_counts
    )
    table.notes += plausibility.warnings(samples, as_given, measure, unit, names)
    table.notes += reading.idle_notes()
    classes = _carried_classes(samples, class_names, bool(meaning.unit.per) and not by_piece, table)
    set_aside = placed[~placed.index.isin(samples.index)]
    return Samples(samples, measure, unit, age_model, set_aside, classes, overlaps)


def _without_blank_twins(samples: pd.DataFrame, table: Table) -> pd.DataFrame:
    """A row with no value, at the place of one that has a value, is no gap."""
    if not (is_blank := samples["count"].isna()).any():
        return samples
    places = samples.filter(regex="^(depth|drive)" if "depth" in "".join(samples) else "^age")
    ordered = places.iloc[np.argsort(is_blank.to_numpy(), kind="stable")].dropna()
    twins = ordered.index[ordered.duplicated()].intersection(samples.index[is_blank])
    if len(twins):
        table.info(
            "blank-twins",
            f"Another row has the place of {list_rows(twins)}, with no value: skipped.",
        )
    return samples.drop(index=twins)


def _take_volumes(samples: pd.DataFrame, table: Table, volumes: "pd.Series") -> bool:
    """From beside the ages, in place, if each sample has a row there."""
    top, bottom = samples["depth_top"], samples["depth_bot"]
    for depths in (top, (top + bottom) / 2, bottom):
        if depths.round(6).isin(volumes.index).all():
            samples["volume"] = volumes[depths.round(6)].to_numpy()
            table.notes[:] = [note for note in table.notes if note.code != "no-volume"]
            table.info(
                "age-model-volumes",
                f"The volumes were taken from the age model's {volumes.name!r}.",
            )
            return True
    table.warning(
        "unused-volumes",
        f"the age model has volumes, in {volumes.name!r}, but not at the samples' depths, "
        "so they were not used. Put them beside the counts.",
    )
    return False


def _carried_classes(
    samples: pd.DataFrame, names: Sequence[str], are_rates: bool, table: Table
) -> dict[str, np.ndarray]:
    """Each one's pieces. Concentrations serve if the volumes make them whole."""
    if len(names) < 2:
        return {}
    values = samples[[f"{amounts.CLASS}{n}" for n in range(len(names))]].fillna(0).to_numpy().T
    multiplied = values * samples["volume"].to_numpy()
    for counts in [multiplied] if are_rates else [values, multiplied]:
        if (np.abs(counts - counts.round()) < _ROUNDED_PIECE).all() and (counts >= 0).all():
            return dict(zip(names, counts.round(), strict=True))
    table.info(
        "no-class-shares", "The classes are not numbers of pieces, so their shares are not given."
    )
    return {}


def _refuse_too_many(table: Table) -> None:
    """At once, before any cell is parsed. A list of pieces has more rows than places."""
    if len(table.rows) > limits.MAX_SAMPLES:
        placing = columns_for(table, "depth", "age")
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
            ends = layouts.RANGE.fullmatch(cell)
            if (role == "volume" and not needs_volume) or (role == "thickness" and not ends):
                cells[column] = "NA"
            elif ends:
                middle = sum(map(number_or_nan, ends.groups())) / 2
                cells[column] = f"{middle:g}".replace(".", mark)
                ranges.append(row)
        if ranges:
            table.info(
                "size-ranges", f"The {role} is a range in {list_rows(ranges)}: its middle is used."
            )


def _read_columns(
    table: Table, columns: Mapping[str, int], charcoal: CharcoalColumns, reading: Reading
) -> tuple[pd.DataFrame, str | None]:
    """Numbers in cm and cal yr BP, with the unit that the ages were in."""
    used = [*columns.values(), *charcoal.columns, *charcoal.pieces]
    ages, depths = roles_of(columns, "age"), roles_of(columns, "depth", "thickness")
    age_columns = [columns[role] for role in ages]
    table.read_brackets(age_columns)
    drive = drives.names_of_drives(table, (reading.columns or {}).get("drive"))
    table.drop_text_rows(used)
    _check_number(min(len(table.rows), 1), table)
    values = pd.DataFrame(table.numbers(used).T, table.row_numbers, used)
    samples = pd.DataFrame({role: values[column] for role, column in columns.items()})
    for name, parts in (("count", charcoal.columns), ("pieces", charcoal.pieces)):
        if parts:  # A blank class beside counted ones holds none.
            total = values[parts].sum(axis=1, min_count=1)
            samples[name] = total.mask((values[parts] < 0).any(axis=1), values[parts].min(axis=1))
    for number, column in enumerate(charcoal.classes):
        samples[f"{amounts.CLASS}{number}"] = table.rough_numbers(column)
    last, sums = samples.iloc[-1], samples["count"].iloc[:-1].sum()
    if last.filter(regex="^(depth|age)").isna().all() and np.isclose(last["count"], sums):
        table.info("totals-row", f"Row {last.name} holds the totals: skipped.")
        samples = samples.iloc[:-1].copy()
    unit = units.age_unit_of(table, age_columns, reading.age_unit) if ages else None
    unstated = reading.depth_unit or units.depth_unit_of(table, (columns[role] for role in depths))
    for role in ages:
        samples[role] = units.to_years_bp(samples[role].to_numpy(), unit)
    if unstated is None and layouts.database_depth_unit(table):
        places = samples[roles_of(columns, "depth")].to_numpy()
        unstated = layouts.likeliest_depth_unit(table, places, samples[ages].to_numpy())
    for role in depths:
        depth = samples[role].to_numpy()
        samples[role] = units.to_centimetres(depth, table, columns[role], unstated)
    return samples if drive is None else samples.assign(drive=drive), unit


def _place_samples(
    samples: pd.DataFrame, stated: Sequence[str], table: Table, reading: Reading, unit: str | None
) -> tuple[pd.DataFrame, AgeModel | None]:
    """In order, with tops and bottoms. Depths come first, so an undated sample leaves a gap.

    `stated` are the depths that the file gave, and `unit` is that of its ages.
    """

    def complete(samples: pd.DataFrame, quantity: str) -> pd.DataFrame:
        known = roles_of(samples, quantity)
        edges = [name for name in known if name.endswith(("_top", "_bot"))]
        unknown = samples[edges if len(edges) == 2 else known].isna().to_numpy(bool)
        samples = _set_aside(samples, unknown.any(axis=1), f"no {quantity}", table)
        _check_number(len(samples), table, least=3)
        return samples

    samples = intervals.put_in_order(complete(samples, "depth"), table)
    intervals.part_tied_depths(samples, table)
    dated_at = intervals.derive_depths(samples, table)
    model = None
    if reading.age_model is None:
        samples = complete(samples, "age")
        intervals.refuse_falling_ages(samples, table, unit)
    else:
        model = reading.ages_for(table, samples["depth_top"].min(), samples["depth_bot"].max())
        _date_samples(samples, stated, table, model, reading.extrapolate)
    intervals.level_reversals(samples, table)
    intervals.spread_ties(samples, table)
    intervals.derive_ages(samples, table, dated_at)
    return samples, model


def _date_samples(
    samples: pd.DataFrame, stated: Sequence[str], table: Table, model: AgeModel, extrapolate: bool
) -> None:
    """Set the ages from the depths, in place. The model need cover only the `stated` depths."""
    first, last = model.covers or model.depth[[0, -1]]
    depths = samples[list(stated)]
    outside = (depths.min(axis=1) < first - 1e-6) | (depths.max(axis=1) > last + 1e-6)
    if outside.any():
        where = f"outside the {first:g} to {last:g} cm that {PurePath(model.source).name} covers"
        if not extrapolate:
            raise table.error(
                samples.index[outside][0],
                f"depths lie {where} ({list_rows(samples.index[outside])}). Extend the age "
                "model, remove the rows, or use --extrapolate.",
            )
        table.warning(
            "extrapolated",
            f"ages were extrapolated for {list_rows(samples.index[outside])}, {where}. "
            "Treat those ages as rough, or leave them out with --age-range.",
        )
    for edge in ("top", "bot"):
        ages = model.interpolate(model.age, samples[f"depth_{edge}"].to_numpy(), edge == "top")
        samples[f"age_{edge}"] = np.round(ages, 9)
    table.notes += as_notes(model.notes)


def _set_aside(
    samples: pd.DataFrame, unusable: "pd.Series | np.ndarray", cause: str, table: Table
) -> pd.DataFrame:
    if not unusable.any():
        return samples
    table.info(
        "set-aside",
        f"Samples with {cause} were set aside as gaps, not zeros: "
        f"{unusable.sum()} in {list_rows(samples.index[unusable])}.",
    )
    return samples[~np.asarray(unusable)].copy()


def _check_number(number: int, table: Table, least: int = 1) -> None:
    why = "".join(f" {note}" for note in table.notes if note.code == "set-aside")
    if number == 0:
        raise table.refusal(f"no samples were found.{why}")
    if number < least:
        raise table.refusal(
            f"too few samples: {number} usable in {list_rows(table.row_numbers)}, and the model "
            f"needs {limits.MIN_SAMPLES}, or a composite {limits.MIN_COMPOSITE_SAMPLES}.{why}"
        )
    if number > limits.MAX_SAMPLES:
        raise table.refusal(
            f"{number:,} samples are more than the limit of {limits.MAX_SAMPLES:,}."
        )
