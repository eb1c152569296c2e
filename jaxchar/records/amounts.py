"""The amount of charcoal in each sample, from values in any unit or from a row for each piece."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.records import charcoal_units, layouts
from jaxchar.records.charcoal_units import NOT_UNDERSTOOD, OF_AREA, Unit, parse_unit, plain
from jaxchar.records.columns import role_among, roles_of, sample_role
from jaxchar.records.tables import (
    Table,
    fold,
    holds_nothing,
    list_rows,
    looks_numeric,
    number_or_nan,
    quoted,
)

_USUALLY_PER = {"concentration": ("volume",), "influx": ("area", "time")}
_SPOKEN = {"volume": "cm³", "mass": "gram", "area": "cm²", "time": "year"}
_LEAST_WHOLE_SHARE = 1 / 3
_MOST_CHANCE = 1e-3

_MOST_EMPTY_IN_A_ROW = 30
_LEAST_REPEATED_SHARE = 0.2
_LEAST_THICK_SAMPLES_IN_A_ROW = 6
_PIECE_COLUMNS = {
    "class": r"(char(coal)?|piece|particle)?(morpho(type|logy)|type|class|fuel(type)?|category)",
    "length": r"(straight|max|particle)?(length|long(est)?axis"
    r"|major(axis)?(length)?|(max)?feret)(mm|um)?",
    "width": r"(straight|max|particle)?(width|breadth|short(est)?axis"
    r"|minor(axis)?(length)?|minferet)(mm|um)?",
}
# The frame's columns of what is carried beside the charcoal. Each is a sum over a sample's pieces.
CLASS, SHAPES = "carried_class_", ["carried_measured", "carried_ratio", "carried_square"]
_UNCLASSED = "not classed"


class Meaning(NamedTuple):
    """What a column's values are. `measure` is None where nothing says."""

    label: str
    measure: str | None
    unit: Unit
    is_chosen: bool  # By the user, who needs no warning.


def _fractional(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.round(values)) > 1e-6


def are_whole(values: np.ndarray) -> bool:
    return not _fractional(values).any()


def find_meaning(table: Table, column: int, role: str | None, chosen: str | None) -> Meaning:
    """The user's word comes first, then the unit, then a column of types, then the name."""
    label, stated = table.label(column), table.stated_unit
    unit, kind = parse_unit(label), table.stated_type
    if role in ("count", "area") and unit.fault == NOT_UNDERSTOOD:  # Named with --column.
        unit = Unit()
    if stated:
        label = f"{label} ({stated})"
        is_code = charcoal_units.is_unknown_code(stated)
        coded = charcoal_units.UNIT_CODES.get(plain(stated).upper())
        if coded or (not is_code and parse_unit(stated) != Unit()):
            unit = coded or parse_unit(stated)
        elif per := _USUALLY_PER.get(layouts.stated_type(stated) or ""):
            unit = Unit(None, per)  # Such as "charcoal concentration".
        elif kind in _USUALLY_PER and is_code:
            unit = Unit(f"units of {stated}")
            table.warning(
                "unknown-unit-code",
                f"the unit code {stated} is not known, so its values were read only as "
                f"a {kind}. Check in the archive that they are an amount of charcoal.",
            )
        else:
            unit = Unit(fault=NOT_UNDERSTOOD)
    if kind == "pollen" and not unit.per and not unit.fault:
        unit = Unit(fault="a share of the pollen")
    if unit.fault and not chosen:
        raise table.refusal(
            f"{label!r} is {unit.fault}, and the models need an amount of "
            "charcoal. Name another column with --column count=NAME or, if these are amounts, say "
            "what kind with --measure."
        )
    named = kind if kind != "pollen" and kind else role
    measure = unit.measure if unit.per or named in (None, "count") else named
    if chosen:
        measure = chosen
    elif kind and {kind, unit.measure} & {"count"} and {kind, unit.measure} & set(_USUALLY_PER):
        is_whole = are_whole(table.rough_numbers(column))
        is_count = unit.amount in (None, "pieces") and is_whole
        measure = "count" if is_count else unit.measure if unit.per else kind
        table.info(
            "type-or-unit",
            f"The type, {kind}, and the unit, {stated!r}, disagree. The values are "
            f"{'' if is_whole else 'not '}whole, and were taken as {measure}s.",
        )
    elif kind in _USUALLY_PER and measure != kind:
        table.warning(
            "unit-believed",
            f"the type says {kind}, and the unit, {stated!r}, says {measure}. The unit "
            f"was believed. If that is wrong, use --measure {kind}.",
        )
    measure = measure or named
    if unit.measure != measure:
        is_area = not chosen and re.search(r"\bareal?\b", plain(label))
        amount = unit.amount or (OF_AREA if is_area else None)
        unit = Unit(amount, _USUALLY_PER.get(measure or "", ()))
    return Meaning(label, measure, unit, bool(chosen))


def refuse_impossible(samples: pd.DataFrame, table: Table, measure: str | None) -> None:
    count, most = samples["count"], limits.MAX_COUNT if measure in (None, "count") else 1e15
    for bad, cause in (
        (count < 0, f"the {measure or 'count'} {{:g}} is negative."),
        (count > most, f"the {measure or 'count'} {{:g}} is above the limit of {most:,.0f}."),
        (samples["volume"] < 0, "the volume is negative."),
        (samples["pieces"] < 0, "the count is negative."),
    ):
        if bad.any():
            raise table.error(samples.index[bad][0], cause.format(count[bad].iloc[0]))


def lacks_volume(samples: pd.DataFrame, meaning: Meaning) -> "pd.Series":
    """Samples that mean nothing without their volume. A zero, or a value per unit, needs none."""
    is_given = samples["volume"].notna()
    return ~is_given & (samples["count"] != 0) & (is_given.any() and not meaning.unit.per)


def to_amounts(
    samples: pd.DataFrame, table: Table, meaning: Meaning, is_weighed: bool, round_counts: bool
) -> tuple[str, str]:
    """Make `count` the amount in each sample, in place. Returns its measure and its unit."""
    label, measure, unit, is_chosen = meaning
    as_given = samples["count"].to_numpy()
    if unit.per and ("mass" in unit.per) != is_weighed and "area" not in unit.per:
        samples["volume"] = np.nan  # Of another kind than the values are per.
    has_volume = samples["volume"].notna().to_numpy()
    if has_volume.any() and not has_volume.all():
        samples["volume"] = samples["volume"].fillna(usual := samples["volume"].median())
        table.info(
            "usual-volume",
            f"Samples in {list_rows(samples.index[~has_volume])} have no volume, and their values "
            f"need none. They were given the usual {usual:g}.",
        )
    if "mass" in unit.per or (is_weighed and has_volume.any()):
        table.info(
            "by-weight",
            "The sediment is measured by weight, and a gram was taken as 1 cm³: accumulation "
            "rates leave out its density, and any change in it.",
        )
    values, volume = as_given * unit.scale, samples["volume"].to_numpy()
    samples["count"] = values
    if measure == "area":
        return measure, OF_AREA if unit.amount in (None, "pieces") else str(unit.amount)

    is_pieces = unit.amount in (None, "pieces")
    may_be_counts = bool(unit.per) and is_pieces and not is_chosen and are_whole(as_given)
    # Counts over a volume are whole in every row only if it is 1 cm³, or a half or a fifth of it.
    is_odd = measure == "influx" or not are_whole(1 / (volume * unit.scale))
    is_fractional = _fractional(values).sum() >= 3
    may_be_per_volume = not unit.per and is_fractional and not round_counts
    per_volume = unit.per in (("volume",), ("mass",)) or may_be_per_volume
    if per_volume and is_pieces and has_volume.mean() > 0.5 and not (may_be_counts and is_odd):
        rounding = _rounding(as_given) * unit.scale * volume
        if _is_whole_within((values * volume)[has_volume], rounding[has_volume]):
            table.info("whole-counts", f"{label!r} × volume is whole, and was taken as the count.")
            samples["count"] = np.round(values * volume)
            return "count", "pieces"
    if measure is None or measure == "count":
        _round_counts(samples, table, measure == "count", round_counts)
        return "count", "pieces"
    if may_be_counts:
        text = (
            f"{label!r} is labelled as {measure}, but is whole in every row. If these are the "
            "pieces counted, use --measure count."
        )
        if is_odd:
            table.warning("may-be-counts", text)
        else:
            table.info("whole-values", text)
    _multiply_out(samples, unit)
    per = " and ".join(_SPOKEN[dimension] for dimension in unit.per)
    scaled = "" if np.isclose(unit.scale, 1, atol=0) else f", after multiplying by {unit.scale:g}"
    table.info(
        "multiplied-out",
        f"{label!r} was taken as {unit.amount or 'pieces'} for each {per}{scaled}, and turned "
        "into the amount in each sample, of 1 cm³ if no volume is given.",
    )
    return measure, unit.amount or "pieces"


def _multiply_out(samples: pd.DataFrame, unit: Unit) -> None:
    thickness = samples["depth_bot"] - samples["depth_top"]
    if {"volume", "mass"} & set(unit.per) or ("area" in unit.per and thickness.notna().all()):
        samples["volume"] = samples["volume"].fillna(1.0)
    sizes = dict.fromkeys(("volume", "mass"), samples["volume"]) | {
        "area": (samples["volume"] / thickness.fillna(1)).fillna(1),
        "time": samples["age_bot"] - samples["age_top"],
    }
    for dimension in unit.per:
        samples["count"] *= sizes[dimension]


def _rounding(values: np.ndarray) -> np.ndarray:
    """The most by which each value may be rounded, to fixed decimals or to significant digits."""
    power = np.floor(np.log10(np.maximum(values, 1e-9)))

    def coarsest(steps: list[np.ndarray]) -> np.ndarray:
        fits = (s for s in steps if (np.abs(values / s - np.round(values / s)) < 1e-4).all())
        return next(fits, steps[-1])

    fixed = coarsest([np.full(len(values), 10.0**-decimals) for decimals in range(7)])
    return np.maximum(fixed, coarsest([10 ** (power - digits) for digits in range(1, 8)])) / 2


def _is_whole_within(values: np.ndarray, rounding: np.ndarray) -> bool:
    """Exactly, or within a rounding so fine that chance could hardly explain it."""
    apart = np.abs(values - np.round(values))
    chance = np.prod(np.minimum(2 * rounding[np.unique(values, return_index=True)[1]], 1))
    is_rounded = (apart <= rounding + 1e-9).all() and chance < _MOST_CHANCE
    return bool((apart < 1e-6).all() or is_rounded)


def _round_counts(samples: pd.DataFrame, table: Table, named_as_counts: bool, force: bool) -> None:
    """Fractions pass only in a column named as counts and in good part whole, as when subsamples
    were scaled up."""
    count, rows = samples["count"].to_numpy(), samples.index
    fractional = _fractional(count)
    if fractional.any():
        whole_share = 1 - fractional.sum() / np.count_nonzero(count)
        if not force and (not named_as_counts or whole_share < _LEAST_WHOLE_SHARE):
            raise table.error(
                rows[fractional][0],
                f"{count[fractional][0]:g} is not a whole number, like {fractional.sum() - 1} "
                "others: these look like areas or concentrations. Say which with --measure area, "
                "concentration or influx. If they are counts, use --round-counts.",
            )
        table.warning(
            "rounded-counts",
            f"{fractional.sum()} counts are not whole numbers and were rounded "
            f"({list_rows(rows[fractional][:5])}{' ...' if fractional.sum() > 5 else ''}). "
            "If they are areas, concentrations or rates, say so with --measure.",
        )
    samples["count"] = np.round(count)


def _piece_column(table: Table, named: Mapping[str, str], role: str) -> int | None:
    if role in named:
        return table.find(named[role])
    roles = [role_among(_PIECE_COLUMNS, name) for name in table.header]
    return roles.index(role) if role in roles else None


def class_column(table: Table, named: Mapping[str, str]) -> int | None:
    """One that gives each piece's class in words, beside its area."""
    column = _piece_column(table, named, "class")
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
    if None not in (axes := [_piece_column(table, named, role) for role in ("length", "width")]):
        sizes = pd.concat([cells(c or 0).map(number_or_nan) for c in axes], axis=1)
        is_measured = is_piece & (sizes > 0).all(axis=1)
        ratio = (sizes.max(axis=1) / sizes.min(axis=1)).where(is_measured, 0)
        rows = rows.assign(**dict(zip(SHAPES, (1.0 * is_measured, ratio, ratio**2), strict=True)))
    if (column := class_column(table, named)) is not None:
        kinds = cells(column).map(lambda cell: _UNCLASSED if holds_nothing(cell) else fold(cell))
        names = list(kinds[is_piece].unique())
        each = {f"{CLASS}{n}": 1.0 * (is_piece & (kinds == name)) for n, name in enumerate(names)}
        rows = rows.assign(**each)
        if unknown := [name for name in wanted if fold(name) not in names]:
            raise table.refusal(
                f"no piece is of the class {unknown[0]!r}. {table.name(column)!r} "
                f"has {quoted(names)}."
            )
        if wanted:
            rows["count"] = rows["count"].where(kinds.isin(list(map(fold, wanted))), 0)
            table.info("chosen-classes", f"Only {quoted(wanted, None)} was taken as the charcoal.")
    return rows, names


def lists_pieces(samples: pd.DataFrame) -> bool:
    places = samples.filter(regex="^(depth|age|drive)").dropna()
    return bool(places.shape[1]) and places.duplicated().mean() > _LEAST_REPEATED_SHARE


def omits_empty_samples(rows: pd.DataFrame) -> bool:
    """Only if no row is of an empty sample, and the depths show where others would lie."""
    depths = rows.filter(regex="^depth")
    if not depths.shape[1] or not (rows["count"] > 0).all():
        return False
    steps = np.diff(np.unique(depths.iloc[:, 0].dropna()))
    slices = steps / steps.min(initial=np.inf)
    is_on_grid = len(steps) > 0 and np.mean(np.abs(slices - np.round(slices)) < 0.05) > 0.9
    return depths.shape[1] > 1 or "thickness" in rows or bool(is_on_grid)


def _slice_thickness(depths: "pd.Series") -> "pd.Series":
    """The least step, except in a run of longer ones, where the core was sliced more thickly."""
    steps = depths.sort_values().diff().shift(-1).ffill().round(6)
    run = steps.groupby(steps.ne(steps.shift()).cumsum()).transform("size")
    return steps.where(run >= _LEAST_THICK_SAMPLES_IN_A_ROW, steps.min())


def _summed_columns(rows: pd.DataFrame) -> list[str]:
    return ["count", "pieces", *rows.filter(like="carried")]


def sum_pieces(rows: pd.DataFrame, table: Table, omits_empty: bool) -> pd.DataFrame:
    """`count` becomes each sample's area, and `pieces` their number."""
    place = roles_of(rows, "depth", "age", "drive")
    rows = rows.assign(count=rows["count"].fillna(0), row=rows.index)
    groups = rows.assign(pieces=rows["count"] > 0).groupby(place, sort=False, dropna=False)
    samples = groups.first().assign(**groups[_summed_columns(rows)].sum()).reset_index()
    depths = roles_of(rows, "depth")
    if omits_empty and len(depths) == 1 and "thickness" not in samples:
        samples["thickness"] = _slice_thickness(samples[depths[0]])
    empty = (
        f"Depths with no row were taken as sampled and empty, up to {_MOST_EMPTY_IN_A_ROW} samples "
        "together; longer stretches are gaps."
        if omits_empty
        else "Every sample is taken to be listed, an empty one with an area of 0."
    )
    table.info(
        "listed-pieces",
        f"There is a row for each piece: {len(rows)} rows make {len(samples)} samples. {empty}",
    )
    return samples.set_index("row")


def add_empty_samples(samples: pd.DataFrame) -> pd.DataFrame:
    """In each gap that a few samples would fill. They take the row of the sample above."""
    thickness = samples["depth_bot"] - samples["depth_top"]
    missing = ((samples["depth_top"].shift(-1) - samples["depth_bot"]) / thickness).round()
    parts = [samples]
    for above in np.flatnonzero(missing.between(1, _MOST_EMPTY_IN_A_ROW)):
        number = int(missing.iloc[above])
        empty = samples.iloc[[above] * number].assign(
            **dict.fromkeys(_summed_columns(samples), 0.0)
        )
        for quantity in ("depth", "age"):
            top, bot = f"{quantity}_top", f"{quantity}_bot"
            edges = np.linspace(samples[bot].iloc[above], samples[top].iloc[above + 1], number + 1)
            empty[top], empty[bot] = edges[:-1], edges[1:]
        parts.append(empty)
    return pd.concat(parts).sort_values("depth_top", kind="stable")
