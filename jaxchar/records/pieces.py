"""Tables with a row for each piece of charcoal, and its area."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.records.amounts import Meaning
from jaxchar.records.charcoal_units import Unit
from jaxchar.records.columns import sample_role, squash
from jaxchar.records.numbers import holds_nothing, looks_numeric, number_or_nan
from jaxchar.records.tables import Table, fold

_MOST_EMPTY_IN_A_ROW = 30
_LEAST_REPEATED_SHARE = 0.2
_LEAST_THICK_SAMPLES_IN_A_ROW = 6
_NAMES = {
    "class": r"(char(coal)?|piece|particle)?(morpho(type|logy)|type|class|fuel(type)?|category)",
    "length": r"(straight|max|particle)?(length|long(est)?axis"
    r"|major(axis)?(length)?|(max)?feret)(mm|um)?",
    "width": r"(straight|max|particle)?(width|breadth|short(est)?axis"
    r"|minor(axis)?(length)?|minferet)(mm|um)?",
}
# The frame's columns of what is carried beside the charcoal. Each is a sum over a sample's pieces.
CLASS, SHAPES = "carried_class_", ["carried_measured", "carried_ratio", "carried_square"]
_UNCLASSED = "not classed"


def _column(table: Table, named: Mapping[str, str], role: str) -> int | None:
    if role in named:
        return table.find(str(named[role]))
    return next(
        (c for c, name in enumerate(table.header) if re.fullmatch(_NAMES[role], squash(name))), None
    )


def class_column(table: Table, named: Mapping[str, str]) -> int | None:
    """One that gives each piece's class in words, beside its area."""
    column = _column(table, named, "class")
    if column is None or "class" in named:
        return column
    has_areas = "area" in named or any(sample_role(name) == "area" for name in table.header)
    return column if has_areas and not all(map(looks_numeric, table.values(column))) else None


def with_classes_and_shapes(
    rows: pd.DataFrame, table: Table, named: Mapping[str, str], wanted: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    """And the classes' names. Pieces not `wanted` lose their area, and so are not counted."""

    def cells(column: int) -> "pd.Series[str]":
        return pd.Series(table.text(column), table.row_numbers)[rows.index]

    is_piece, names = rows["count"] > 0, []
    if None not in (axes := [_column(table, named, role) for role in ("length", "width")]):
        sizes = pd.concat([cells(c or 0).map(number_or_nan) for c in axes], axis=1)
        is_measured = is_piece & (sizes > 0).all(axis=1)
        ratio = (sizes.max(axis=1) / sizes.min(axis=1)).where(is_measured, 0)
        rows = rows.assign(**dict(zip(SHAPES, (1.0 * is_measured, ratio, ratio**2), strict=True)))
    if (column := class_column(table, named)) is not None:
        own = cells(column).map(lambda cell: _UNCLASSED if holds_nothing(cell) else fold(cell))
        names = list(own[is_piece].unique())
        rows = rows.assign(
            **{f"{CLASS}{n}": 1.0 * (is_piece & (own == name)) for n, name in enumerate(names)}
        )
        if unknown := [name for name in wanted if fold(name) not in names]:
            raise InputError(
                f"{table.source}: no piece is of the class {unknown[0]!r}. {table.name(column)!r} "
                f"has {', '.join(map(repr, names[:20]))}."
            )
        if wanted:
            rows["count"] = rows["count"].where(own.isin(list(map(fold, wanted))), 0)
            table.notes.append(f"Only {', '.join(map(repr, wanted))} was taken as the charcoal.")
    return rows, names


def lists_pieces(samples: pd.DataFrame) -> bool:
    places = samples.filter(regex="^(depth|age|drive)").dropna()
    return bool(places.shape[1]) and places.duplicated().mean() > _LEAST_REPEATED_SHARE


def counted(meaning: Meaning) -> Meaning:
    return meaning._replace(measure="count", unit=Unit("pieces"))


def omits_empty_samples(rows: pd.DataFrame) -> bool:
    """Only if no row is of an empty sample, and the depths show where others would lie."""
    depths = rows.filter(regex="^depth")
    if not depths.shape[1] or not (rows["count"] > 0).all():
        return False
    steps = np.diff(np.unique(depths.iloc[:, 0].dropna()))
    slices = steps / steps.min(initial=np.inf)
    is_on_grid = len(steps) > 0 and np.mean(np.abs(slices - np.round(slices)) < 0.05) > 0.9
    return depths.shape[1] > 1 or "thickness" in rows or bool(is_on_grid)


def _thickness(depths: "pd.Series") -> "pd.Series":
    """The least step, except in a run of longer ones, where the core was sliced more thickly."""
    steps = depths.sort_values().diff().shift(-1).ffill().round(6)
    run = steps.groupby(steps.ne(steps.shift()).cumsum()).transform("size")
    return steps.where(run >= _LEAST_THICK_SAMPLES_IN_A_ROW, steps.min())


def _summed(rows: pd.DataFrame) -> list[str]:
    return ["count", "pieces", *rows.filter(like="carried")]


def sum_pieces(rows: pd.DataFrame, table: Table, omits_empty: bool) -> pd.DataFrame:
    """`count` becomes each sample's area, and `pieces` their number."""
    place = [name for name in rows if name.startswith(("depth", "age", "drive"))]
    rows = rows.assign(count=rows["count"].fillna(0), row=rows.index)
    groups = rows.assign(pieces=rows["count"] > 0).groupby(place, sort=False, dropna=False)
    samples = groups.first().assign(**groups[_summed(rows)].sum()).reset_index()
    depths = [name for name in place if name.startswith("depth")]
    if omits_empty and len(depths) == 1 and "thickness" not in samples:
        samples["thickness"] = _thickness(samples[depths[0]])
    empty = (
        f"Depths with no row were taken as sampled and empty, up to {_MOST_EMPTY_IN_A_ROW} samples "
        "together; longer stretches are gaps."
        if omits_empty
        else "Every sample is taken to be listed, an empty one with an area of 0."
    )
    table.notes.append(
        f"There is a row for each piece: {len(rows)} rows make {len(samples)} samples. {empty}"
    )
    return samples.set_index("row")


def add_empty_samples(samples: pd.DataFrame) -> pd.DataFrame:
    """In each gap that a few samples would fill. They take the row of the sample above."""
    thickness = samples["depth_bot"] - samples["depth_top"]
    missing = ((samples["depth_top"].shift(-1) - samples["depth_bot"]) / thickness).round()
    parts = [samples]
    for above in np.flatnonzero(missing.between(1, _MOST_EMPTY_IN_A_ROW)):
        number = int(missing.iloc[above])
        empty = samples.iloc[[above] * number].assign(**dict.fromkeys(_summed(samples), 0.0))
        for quantity in ("depth", "age"):
            top, bot = f"{quantity}_top", f"{quantity}_bot"
            edges = np.linspace(samples[bot].iloc[above], samples[top].iloc[above + 1], number + 1)
            empty[top], empty[bot] = edges[:-1], edges[1:]
        parts.append(empty)
    return pd.concat(parts).sort_values("depth_top", kind="stable")
