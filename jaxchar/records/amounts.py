"""From a charcoal column's values, in whatever unit, to the amount in each sample."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.records import archives, unit_codes
from jaxchar.records.charcoal_units import NOT_UNDERSTOOD, OF_AREA, Unit, parse_unit, plain
from jaxchar.records.tables import Table, list_rows

_USUALLY_PER = {"concentration": ("volume",), "influx": ("area", "time")}
_SPOKEN = {"volume": "cm³", "mass": "gram", "area": "cm²", "time": "year"}
_LEAST_WHOLE_SHARE = 1 / 3
_MOST_CHANCE = 1e-3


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


def find_meaning(
    table: Table, column: int, role: str | None, values: np.ndarray, chosen: str | None
) -> Meaning:
    """The user's word comes first, then the unit, then a column of types, then the name."""
    label, stated = table.label(column), table.stated_unit
    unit, kind = parse_unit(label), table.stated_type
    if role in ("count", "area") and unit.fault == NOT_UNDERSTOOD:  # Named with --column.
        unit = Unit()
    if stated:
        label = f"{label} ({stated})"
        is_code, own = (
            unit_codes.is_unknown_code(stated),
            unit_codes.UNITS.get(plain(stated).upper()),
        )
        if own or (not is_code and parse_unit(stated) != Unit()):
            unit = own or parse_unit(stated)
        elif archives.stated_type(stated) in _USUALLY_PER:  # Such as "charcoal concentration".
            unit = Unit(None, _USUALLY_PER[str(archives.stated_type(stated))])
        elif kind in _USUALLY_PER and is_code:
            unit = Unit(f"units of {stated}")
            table.notes.append(
                f"Warning: the unit code {stated} is not known, so its values were read only as "
                f"a {kind}. Check in the archive that they are an amount of charcoal."
            )
        else:
            unit = Unit(fault=NOT_UNDERSTOOD)
    if kind == "pollen" and not unit.per and not unit.fault:
        unit = Unit(fault="a share of the pollen")
    if unit.fault and not chosen:
        raise InputError(
            f"{table.source}: {label!r} is {unit.fault}, and the models need an amount of "
            "charcoal. Name another column with --column count=NAME or, if these are amounts, say "
            "what kind with --measure."
        )
    named = kind if kind != "pollen" and kind else role
    measure = unit.measure if unit.per or named in (None, "count") else named
    if chosen:
        measure = chosen
    elif kind and {kind, unit.measure} & {"count"} and {kind, unit.measure} & set(_USUALLY_PER):
        is_count = unit.amount in (None, "pieces") and are_whole(values)
        measure = "count" if is_count else unit.measure if unit.per else kind
        table.notes.append(
            f"The type, {kind}, and the unit, {stated!r}, disagree. The values are "
            f"{'' if are_whole(values) else 'not '}whole, and were taken as {measure}s."
        )
    elif kind in _USUALLY_PER and measure != kind:
        table.notes.append(
            f"Warning: the type says {kind}, and the unit, {stated!r}, says {measure}. The unit "
            f"was believed. If that is wrong, use --measure {kind}."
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
        table.notes.append(
            f"Samples in {list_rows(samples.index[~has_volume])} have no volume, and their values "
            f"need none. They were given the usual {usual:g}."
        )
    if "mass" in unit.per or (is_weighed and has_volume.any()):
        table.notes.append(
            "The sediment is measured by weight, and a gram was taken as 1 cm³: accumulation "
            "rates leave out its density, and any change in it."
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
    per_volume = unit.per in (("volume",), ("mass",)) or (
        not unit.per and is_fractional and not round_counts
    )
    if per_volume and is_pieces and has_volume.mean() > 0.5 and not (may_be_counts and is_odd):
        rounding = _rounding(as_given) * unit.scale * volume
        if _is_whole((values * volume)[has_volume], rounding[has_volume]):
            table.notes.append(f"{label!r} × volume is whole, and was taken as the count.")
            samples["count"] = np.round(values * volume)
            return "count", "pieces"
    if measure is None or measure == "count":
        _round_counts(samples, table, measure == "count", round_counts)
        return "count", "pieces"
    if may_be_counts:
        table.notes.append(
            f"{'Warning: ' * is_odd}{label!r} is labelled as {measure}, but is whole in every "
            "row. If these are the pieces counted, use --measure count."
        )
    _multiply_out(samples, unit)
    per = " and ".join(_SPOKEN[dimension] for dimension in unit.per)
    table.notes.append(
        f"{label!r} was taken as {unit.amount or 'pieces'} for each {per}"
        + f", after multiplying by {unit.scale:g}" * (not np.isclose(unit.scale, 1, atol=0))
        + ", and turned into the amount in each sample, of 1 cm³ if no volume is given."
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


def _is_whole(values: np.ndarray, rounding: np.ndarray) -> bool:
    """Exactly, or within a rounding so fine that chance could hardly explain it."""
    apart = np.abs(values - np.round(values))
    chance = np.prod(np.minimum(2 * rounding[np.unique(values, return_index=True)[1]], 1))
    return bool(
        (apart < 1e-6).all() or ((apart <= rounding + 1e-9).all() and chance < _MOST_CHANCE)
    )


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
                "concentration or influx, for --model pulses. If they are counts, use "
                "--round-counts.",
            )
        table.notes.append(
            f"Warning: {fractional.sum()} counts are not whole numbers and were rounded "
            f"({list_rows(rows[fractional][:5])}{' ...' if fractional.sum() > 5 else ''}). "
            "If they are areas, concentrations or rates, say so with --measure."
        )
    samples["count"] = np.round(count)
