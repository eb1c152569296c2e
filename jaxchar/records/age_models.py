"""Age-depth models: the summaries of rbacon, clam, Bchron and OxCal, and ensembles of draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.records import age_columns, archives, cores
from jaxchar.records.charcoal_units import sediment_unit
from jaxchar.records.columns import refuse_unknown_roles, sample_roles
from jaxchar.records.numbers import number_or_nan
from jaxchar.records.remedies import FOR_AGE_MODELS
from jaxchar.records.table_files import read_table
from jaxchar.records.tables import PathLike, Table, list_rows
from jaxchar.records.units import age_unit_of, calendar_advice, to_centimetres, to_years_bp

_Z_95 = NormalDist().inv_cdf(0.975)
ROUNDING_YEARS = 1.0


@dataclass(frozen=True, eq=False)
class AgeModel:
    """Ages (cal yr BP) at increasing depths (cm), with 95% bounds or draws where known.

    A depth given twice is a hiatus. A table of slices `covers` a little more than their middles.
    `volumes` is any column of the samples' volumes that stood beside the ages, by depth.
    """

    depth: Float[np.ndarray, " depth"]
    age: Float[np.ndarray, " depth"]
    lower: Float[np.ndarray, " depth"] | None = None
    upper: Float[np.ndarray, " depth"] | None = None
    draws: Float[np.ndarray, "draw depth"] | None = None
    source: str = "the age model"
    checksum: str = ""
    notes: tuple[str, ...] = ()
    covers: tuple[float, float] | None = None
    volumes: "pd.Series | None" = None

    def interpolate(
        self,
        ages: Float[np.ndarray, " depth"],
        depths: Float[np.ndarray, "*shape"],
        is_top: bool = False,
    ) -> Float[np.ndarray, "*shape"]:
        """One of this model's age columns at `depths`: linear, also beyond either end.

        At a hiatus, a sample's top takes the older age.
        """
        starts = np.flatnonzero(np.diff(self.depth) > 0)
        place = np.searchsorted(self.depth[starts], depths, "right" if is_top else "left") - 1
        above = starts[np.maximum(place, 0)]
        share = (depths - self.depth[above]) / (self.depth[above + 1] - self.depth[above])
        return ages[above] + share * (ages[above + 1] - ages[above])


def read_age_model(
    path: PathLike,
    *,
    age_unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    depth_unit: str | None = None,
    depths: tuple[float, float] | None = None,
    site: str | None = None,
) -> AgeModel:
    """Read a summary table, or an ensemble with a column or a row for each draw.

    `columns` names those of `depth`, `age`, `lower`, `upper` or `sd`. With `depths`, in cm, only
    the rows needed between them are checked and kept. `site` picks one of several in the table.
    """
    table = read_age_table(path, sheet, encoding=encoding, decimal=decimal)
    _, table = cores.choose(cores.by_site(table, {}), site, table.source)
    return from_table(table, columns or {}, age_unit, depth_unit, depths)


def read_age_table(path: PathLike, sheet: str | None, **options: Any) -> Table:
    return read_table(
        path, age_columns.role, sheet=sheet, usual_sheet="", remedies=FOR_AGE_MODELS, **options
    )


def own_age_model(record: Table, age_unit: str | None, depth_unit: str | None) -> AgeModel | None:
    """The bounds of a record that was joined to its age model, if they can be used."""
    try:
        model = from_table(replace(record, notes=[]), {}, age_unit, depth_unit, None)
    except InputError as error:
        record.notes.append(f"Any bounds beside the ages were not used: {error}")
        return None
    record.notes.extend(note for note in model.notes if "bounds" in note)
    return model


def from_table(
    table: Table,
    named: Mapping[str, str],
    age_unit: str | None,
    depth_unit: str | None,
    needed: tuple[float, float] | None,
) -> AgeModel:
    refuse_unknown_roles(named, age_columns.ROLES)
    depth_unit = depth_unit or archives.depth_unit(table)
    table = age_columns.with_draws_in_columns(replace(table, notes=list(table.notes)))
    columns = age_columns.choose(table, named)
    table.read_brackets(columns.ages)
    table.drop_text_rows([*columns.depths, *columns.ages[:2]])
    places, values = np.split(
        table.numbers([*columns.depths, *columns.ages]), [len(columns.depths)]
    )
    unit = age_unit_of(table, columns.ages[: 1 if columns.form == "sd" else None], age_unit)
    places = to_centimetres(places, table, columns.depths[0], depth_unit)
    depth, covers = places.mean(axis=0), None
    if len(places) > 1:
        table.notes.append("Each slice's age was taken as that of its middle.")
        covers = np.fmin.reduce(places[0], initial=np.inf), np.fmax.reduce(places[1], initial=0)
    volumes = _volumes(table, depth)
    ages = to_years_bp(_best_and_bounds(values, columns, table), unit)
    rows, is_ensemble = np.array(table.row_numbers), columns.form == "ensemble"

    complete = np.isfinite(depth) & np.isfinite(ages).all(axis=0)
    if not complete.all():
        table.notes.append(f"Missing values in {list_rows(rows[~complete])}: skipped.")
    order = np.flatnonzero(complete)[np.lexsort((ages[0, complete], depth[complete]))]
    if len(np.unique(depth[order])) < 2:
        raise InputError(f"{table.source}: an age model needs ages at two depths or more.")
    if needed is not None:
        first = np.clip(np.searchsorted(depth[order], needed[0], "right") - 1, 0, len(order) - 2)
        order = order[first : max(np.searchsorted(depth[order], needed[1]), first + 1) + 1]
    depth, ages, rows = depth[order], ages[:, order], rows[order]
    _check_hiatuses(table, depth, ages[0], rows)
    checked = ages if is_ensemble else ages[:1]
    _refuse_reversals(table, checked, depth, rows.tolist(), columns.ages, unit)
    if (np.diff(checked) < 0).any():
        table.notes.append(f"Reversals of up to {ROUNDING_YEARS:g} year were levelled.")
        np.maximum.accumulate(checked, axis=1, out=checked)

    notes = (f"Age model: {note}" for note in table.notes)
    about = (table.source, table.checksum, tuple(notes), covers, volumes)
    if is_ensemble:
        lower, median, upper = np.quantile(ages, [0.025, 0.5, 0.975], axis=0)
        return AgeModel(depth, median, lower, upper, ages, *about)
    if len(ages) == 1:
        return AgeModel(depth, ages[0], None, None, None, *about)
    widening = _Z_95 / NormalDist().inv_cdf((1 + columns.probability) / 2)
    lower, upper = ages[0] + widening * (np.sort(ages[1:], axis=0) - ages[0])
    return AgeModel(depth, ages[0], lower, upper, None, *about)


def _volumes(table: Table, depth: np.ndarray) -> "pd.Series | None":
    """In cm³, and named for their column."""
    roles = sample_roles(table)
    if "volume" not in roles or not table.values(column := roles.index("volume")):
        return None
    values = (
        np.array([*map(number_or_nan, table.text(column))]) * sediment_unit(table.label(column))[1]
    )
    return pd.Series(values, depth.round(6), name=table.label(column)).groupby(level=0).first()


def _best_and_bounds(
    ages: Float[np.ndarray, "column row"], columns: age_columns.AgeColumns, table: Table
) -> Float[np.ndarray, "age row"]:
    """Draws as they are; otherwise the best age, then any bounds as ages."""
    if columns.form == "sd":
        return np.vstack([ages[0], ages[0] + np.outer([-1, 1], ages[1])])
    if columns.form == "range":
        return np.vstack([ages.mean(axis=0), ages])
    if columns.form == "bounds":
        is_outside = (ages[0] < ages[1:].min(axis=0) - 1) | (ages[0] > ages[1:].max(axis=0) + 1)
        if is_outside.sum() > len(is_outside) / 2:
            table.notes.append(
                "The bounds do not hold the age, and were taken as distances from it."
            )
            return np.vstack([ages[0], ages[0] - np.abs(ages[1]), ages[0] + np.abs(ages[2])])
    return ages


def _check_hiatuses(table: Table, depth: np.ndarray, age: np.ndarray, rows: np.ndarray) -> None:
    """A hiatus is rare, and longer than a mistyped depth would explain."""
    is_repeat, years = np.diff(depth) == 0, np.diff(age)
    per_cm = np.median(years[~is_repeat] / np.diff(depth)[~is_repeat]) if not all(is_repeat) else 0
    for at in np.flatnonzero(is_repeat & (years > 0) | all(is_repeat)):
        is_rare = np.sum(is_repeat & (years > 0)) <= max(2, len(depth) / 10)
        if not is_rare or years[at] <= 2 * per_cm or all(is_repeat):
            raise table.error(rows[at + 1], f"depth {depth[at]:g} appears twice.")
        table.notes.append(
            f"Depth {depth[at]:g} cm has two ages: taken as a hiatus of {years[at]:g} years."
        )


def _refuse_reversals(
    table: Table,
    ages: Float[np.ndarray, "draw depth"],
    depth: Float[np.ndarray, " depth"],
    rows: list[int],
    columns: list[int],
    unit: str | None,
) -> None:
    falls = (np.maximum.accumulate(ages, axis=1) - ages)[:, 1:] > ROUNDING_YEARS
    if not falls.any():
        return
    draw, step = np.argwhere(falls)[0]
    advice = "Ages must not fall with depth: correct the age model."
    if unit is None and falls.mean() > 0.5:
        advice = calendar_advice(table)
    elif len(ages) > 1:
        advice = f"{falls.any(axis=1).sum()} of {len(ages)} draws have reversals: remove them."
    raise table.error(
        rows[step + 1],
        f"age reversal in {table.name(columns[draw])!r}, from {ages[draw, step]:g} at "
        f"{depth[step]:g} cm to {ages[draw, step + 1]:g} at {depth[step + 1]:g} cm. {advice}",
    )
