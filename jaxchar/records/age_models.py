"""Age-depth models: the summary tables of rbacon, clam and Bchron, and ensembles of draws."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.records.columns import sample_role, squash
from jaxchar.records.tables import PathLike, Table, list_rows, read_table
from jaxchar.records.units import CE_ADVICE, age_unit_of, to_centimetres, to_years_bp

_NAMES = {
    "median": "median agemedian medianage 50 x50 q50",
    "best": "best bestage agebest",
    "mean": "mean wmean weightedmean agemean meanage",
    "lower": "min min95 minage agemin lower agelower lowerage q025",
    "upper": "max max95 maxage agemax upper ageupper upperage 975 x975 q975",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_BEST_ESTIMATES = ("median", "best", "mean", "age")
_MIN_DRAWS = 2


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


def _role(name: str) -> str | None:
    if name.strip("xXqQ%. ") in ("2.5", "2,5"):  # Squashed, it would equal the lower quartile.
        return "lower"
    bare = squash(name)
    for unit in ("calyrbp", "calbp", "yrbp", "bp"):
        bare = bare.removesuffix(unit)
    if bare in _ROLES:
        return _ROLES[bare]
    role = sample_role(name)
    return role if role in ("depth", "age") else None


def read_age_model(
    path: PathLike,
    *,
    age_unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> AgeModel:
    """Read a summary table, or an ensemble with a depth column and a column for each draw."""
    table = read_table(path, _role, sheet=sheet, encoding=encoding, decimal=decimal)
    roles = [_role(table.name(column)) for column in range(table.width)]
    if "depth" not in roles:
        raise InputError(
            f"{table.source}: an age model needs a column named depth. "
            f"The columns are {table.column_list()}."
        )
    depth_column = roles.index("depth")
    table.drop_text_rows([depth_column])
    age_columns, is_ensemble = _age_columns(table, roles, depth_column)
    values = table.numbers([depth_column, *age_columns])
    unit = age_unit_of(table, age_columns, age_unit)
    depth, ages = to_centimetres(values[0], table, depth_column), to_years_bp(values[1:], unit)

    rows = np.array(table.row_numbers)
    complete = np.isfinite(depth) & np.isfinite(ages).all(axis=0)
    if not complete.all():
        table.notes.append(f"Missing values in {list_rows(rows[~complete])}: skipped.")
    order = np.flatnonzero(complete)[np.argsort(depth[complete], kind="stable")]
    depth, ages, rows = depth[order], ages[:, order], rows[order]
    if len(depth) < 2:
        raise InputError(f"{table.source}: an age model needs ages at two depths or more.")
    if (repeats := np.flatnonzero(np.diff(depth) == 0)).size:
        raise table.error(rows[repeats[0] + 1], f"depth {depth[repeats[0]]:g} appears twice.")
    checked = ages if is_ensemble else ages[:1]
    _refuse_reversals(table, checked, depth, rows.tolist(), age_columns, unit)

    about = (table.source, table.checksum, tuple(f"Age model: {note}" for note in table.notes))
    if is_ensemble:
        lower, median, upper = np.quantile(ages, [0.025, 0.5, 0.975], axis=0)
        return AgeModel(depth, median, lower, upper, ages, *about)
    if len(ages) == 1:
        return AgeModel(depth, ages[0], None, None, None, *about)
    return AgeModel(depth, ages[0], ages[1:].min(axis=0), ages[1:].max(axis=0), None, *about)


def _age_columns(table: Table, roles: list[str | None], depth: int) -> tuple[list[int], bool]:
    """The best estimate and any bounds, or else every draw; and whether they are draws."""
    others = [c for c in range(depth + 1, table.width) if any(table.text(c))]
    stems = {squash(table.name(column)).rstrip("0123456789") for column in others}
    is_quantiles = {"lower", "median"} <= set(roles)
    if len(others) >= _MIN_DRAWS and len(stems) == 1 and not is_quantiles:
        table.notes.append(f"An ensemble of {len(others)} draws; samples take its median ages.")
        return others, True
    best = next((roles.index(role) for role in _BEST_ESTIMATES if role in roles), None)
    if best is None:
        raise InputError(
            f"{table.source}: no column of ages. Name one median, best, mean or age, or number "
            f"the draws of an ensemble (V1, V2 ...). The columns are {table.column_list()}."
        )
    table.notes.append(f"Ages come from the column {table.name(best)!r}.")
    if "lower" in roles and "upper" in roles:
        return [best, roles.index("lower"), roles.index("upper")], False
    return [best], False


def _refuse_reversals(
    table: Table,
    ages: Float[np.ndarray, "draw depth"],
    depth: Float[np.ndarray, " depth"],
    rows: list[int],
    columns: list[int],
    unit: str | None,
) -> None:
    falls = np.diff(ages, axis=1) < 0
    if not falls.any():
        return
    draw, step = np.argwhere(falls)[0]
    advice = "Ages must not fall with depth: correct the age model."
    if unit is None and falls.mean() > 0.5:
        advice = CE_ADVICE
    elif len(ages) > 1:
        advice = f"{falls.any(axis=1).sum()} of {len(ages)} draws have reversals: remove them."
    raise table.error(
        rows[step + 1],
        f"age reversal in {table.name(columns[draw])!r}, from {ages[draw, step]:g} at "
        f"{depth[step]:g} cm to {ages[draw, step + 1]:g} at {depth[step + 1]:g} cm. {advice}",
    )
