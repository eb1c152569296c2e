"""Age-depth models: the summaries of rbacon, clam, Bchron and OxCal, and ensembles of draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.records import age_columns
from jaxchar.records.columns import refuse_unknown_roles
from jaxchar.records.remedies import FOR_AGE_MODELS
from jaxchar.records.tables import PathLike, Table, list_rows, read_table
from jaxchar.records.units import age_unit_of, calendar_advice, to_centimetres, to_years_bp

_Z_95 = NormalDist().inv_cdf(0.975)
_ROUNDING_YEARS = 1.0


@dataclass(frozen=True, eq=False)
class AgeModel:
    """Ages (cal yr BP) at increasing depths (cm), with 95% bounds or draws where known."""

    depth: Float[np.ndarray, " depth"]
    age: Float[np.ndarray, " depth"]
    lower: Float[np.ndarray, " depth"] | None = None
    upper: Float[np.ndarray, " depth"] | None = None
    draws: Float[np.ndarray, "draw depth"] | None = None
    source: str = "the age model"
    checksum: str = ""
    notes: tuple[str, ...] = ()

    def interpolate(
        self, ages: Float[np.ndarray, " depth"], depths: Float[np.ndarray, "*shape"]
    ) -> Float[np.ndarray, "*shape"]:
        """One of this model's age columns at `depths`: linear, also beyond either end."""
        above = np.clip(np.searchsorted(self.depth, depths) - 1, 0, len(self.depth) - 2)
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
) -> AgeModel:
    """Read a summary table, or an ensemble with a column or a row for each draw.

    `columns` names those of `depth`, `age`, `lower`, `upper` or `sd`. With `depths`, in cm, only
    the rows needed between them are checked and kept.
    """
    refuse_unknown_roles(columns or {}, age_columns.ROLES)
    options: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    table = read_table(path, age_columns.role, usual_sheet="", remedies=FOR_AGE_MODELS, **options)
    table = age_columns.with_draws_in_columns(table)
    return _from_table(table, columns or {}, age_unit, depth_unit, depths)


def _from_table(
    table: Table,
    named: Mapping[str, str],
    age_unit: str | None,
    depth_unit: str | None,
    needed: tuple[float, float] | None,
) -> AgeModel:
    columns = age_columns.choose(table, named)
    table.drop_text_rows([columns.depth])
    values, has_sd = table.numbers([columns.depth, *columns.ages]), len(columns.ages) == 2
    has_sd &= not columns.is_ensemble
    unit = age_unit_of(table, columns.ages[: 1 if has_sd else None], age_unit)
    if has_sd:
        values = np.vstack([values[:2], values[1] + np.outer([-_Z_95, _Z_95], values[2])])
    depth = to_centimetres(values[0], table, columns.depth, depth_unit)
    ages, rows = to_years_bp(values[1:], unit), np.array(table.row_numbers)

    complete = np.isfinite(depth) & np.isfinite(ages).all(axis=0)
    if not complete.all():
        table.notes.append(f"Missing values in {list_rows(rows[~complete])}: skipped.")
    order = np.flatnonzero(complete)[np.argsort(depth[complete], kind="stable")]
    if len(order) < 2:
        raise InputError(f"{table.source}: an age model needs ages at two depths or more.")
    if needed is not None:
        first = np.clip(np.searchsorted(depth[order], needed[0], "right") - 1, 0, len(order) - 2)
        order = order[first : max(np.searchsorted(depth[order], needed[1]), first + 1) + 1]
    depth, ages, rows = depth[order], ages[:, order], rows[order]
    if (repeats := np.flatnonzero(np.diff(depth) == 0)).size:
        raise table.error(rows[repeats[0] + 1], f"depth {depth[repeats[0]]:g} appears twice.")
    checked = ages if columns.is_ensemble else ages[:1]
    _refuse_reversals(table, checked, depth, rows.tolist(), columns.ages, unit)
    if (np.diff(checked) < 0).any():
        table.notes.append(f"Reversals of up to {_ROUNDING_YEARS:g} year were levelled.")
        np.maximum.accumulate(checked, axis=1, out=checked)

    notes = (f"Age model: {note}" for note in table.notes)
    about = (table.source, table.checksum, tuple(notes))
    if columns.is_ensemble:
        lower, median, upper = np.quantile(ages, [0.025, 0.5, 0.975], axis=0)
        return AgeModel(depth, median, lower, upper, ages, *about)
    if len(ages) == 1:
        return AgeModel(depth, ages[0], None, None, None, *about)
    widening = _Z_95 / NormalDist().inv_cdf((1 + columns.probability) / 2)
    lower, upper = ages[0] + widening * (np.sort(ages[1:], axis=0) - ages[0])
    return AgeModel(depth, ages[0], lower, upper, None, *about)


def _refuse_reversals(
    table: Table,
    ages: Float[np.ndarray, "draw depth"],
    depth: Float[np.ndarray, " depth"],
    rows: list[int],
    columns: list[int],
    unit: str | None,
) -> None:
    falls = (np.maximum.accumulate(ages, axis=1) - ages)[:, 1:] > _ROUNDING_YEARS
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
