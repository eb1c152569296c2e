"""Which columns hold the charcoal, what they measure, and the amount in each sample."""

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.records.columns import (
    CHARCOAL_ROLES,
    sample_role,
    size_class,
    squash,
    stated_amount_unit,
)
from jaxchar.records.numbers import is_missing, looks_numeric
from jaxchar.records.tables import Table, list_rows

_PREFERRED = ("count", "charcoal", "concentration", "area", "influx")
_MORPHOTYPE = re.compile(
    r"(char(coal)?|counts?|n)?((non)?(wood|woody|arboreal|grass|grasses)|graminoids?|poaceae|sedges?"
    r"|leaf|leaves|herbs?|herbaceous|needles?|bark|roots?|seeds?|cuticles?|cellular|fibrous|dark"
    r"|lattice|branched|porous|spongy|resin|borderedpits?|elongated?|others?|unknown|unidentified"
    r"|(morpho)?type[a-z]?\d*)(char(coal)?|counts?)?"
)
_TOTAL = re.compile(r"(?i)total|sum\b|\ball\b")
_LEAST_WHOLE_SHARE = 1 / 3
_MOST_CHANCE = 1e-3


class Charcoal(NamedTuple):
    """`columns` are summed. `measure` is None where nothing says what they hold."""

    columns: list[int]
    measure: str | None
    pieces: list[int]  # The counts that go with areas.


def find_charcoal(
    table: Table, named: Mapping[str, str], taken: set[int], measure: str | None
) -> Charcoal:
    by_role: dict[str, list[int]] = {role: [] for role in CHARCOAL_ROLES}
    chosen = {role: table.find(str(named[role])) for role in ("count", "area") if role in named}
    loose = []
    for column in set(range(len(table.header))) - taken - set(chosen.values()):
        if (role := sample_role(table.label(column))) in by_role:
            by_role[role].append(column)
        elif _MORPHOTYPE.fullmatch(squash(table.name(column))) or _is_total(table, column):
            loose.append(column)
    by_role["count" if by_role["count"] else "charcoal"] += [
        column for column in loose if any(map(looks_numeric, table.text(column)))
    ]
    by_role |= {role: [column] for role, column in chosen.items()}
    wanted = [measure] if measure and "count" not in chosen else []
    role = next((r for r in (*wanted, *chosen, *_PREFERRED) if by_role[r]), None)
    if "area" in chosen and measure == "area":
        role = "area"
    if role is None:
        raise InputError(
            f"{table.source}: missing column: no count in the header row, among "
            f"{table.column_list()}. Name it with --column count=NAME."
        )
    columns = _parts(table, sorted(by_role[role]))
    if all(is_missing(cell) for column in columns for cell in table.text(column)):
        raise InputError(
            f"{table.source}: no samples: the column {table.name(columns[0])!r} is empty."
        )
    pieces = _parts(table, sorted(by_role["count"])) if role == "area" else []
    return Charcoal(columns, measure or (None if role == "charcoal" else role), pieces)


def _is_total(table: Table, column: int) -> bool:
    return squash(table.name(column)) in ("total", "sum", "all")


def _parts(table: Table, columns: list[int]) -> list[int]:
    """Of several columns, those whose sum counts each piece once."""
    if len(columns) < 2:
        return columns
    names = ", ".join(repr(table.name(column)) for column in columns)
    sizes = {column: size_class(table.label(column)) for column in columns}
    is_part = {
        c: bool(sizes[c] or _MORPHOTYPE.fullmatch(squash(table.name(c))))
        and not _TOTAL.search(table.name(c))
        for c in columns
    }
    wholes = [column for column in columns if not is_part[column]]
    totals = [column for column in wholes if _TOTAL.search(table.name(column))] or wholes
    if len(totals) == 1:
        table.notes.append(f"Of {names}, {table.name(totals[0])!r} was taken as the total.")
        return totals
    classes = sorted(size for size in sizes.values() if size)
    if not wholes and len(classes) in (0, len(columns)):
        if all(a[1] <= b[0] for a, b in itertools.pairwise(classes)):
            table.notes.append(f"The classes {names} were summed.")
            return columns
        span = (classes[0][0], max(high for _, high in classes))
        if classes.count(span) == 1:
            widest = next(column for column in columns if sizes[column] == span)
            table.notes.append(f"Of {names}, {table.name(widest)!r} holds the others.")
            return [widest]
    raise InputError(
        f"{table.source}: {names} could each be the charcoal. Choose with --column count=NAME."
    )


def refuse_impossible(samples: pd.DataFrame, table: Table, measure: str | None) -> None:
    count, most = samples["count"], limits.MAX_COUNT if measure in (None, "count") else 1e15
    for bad, cause in (
        (count < 0, "is negative"),
        (count > most, f"is above the limit of {most:,.0f}"),
    ):
        if bad.any():
            what = f"the {measure or 'count'} {count[bad].iloc[0]:g}"
            raise table.error(samples.index[bad][0], f"{what} {cause}.")


def to_amounts(
    samples: pd.DataFrame, table: Table, charcoal: Charcoal, round_counts: bool
) -> tuple[str, str]:
    """Make `count` the amount in each sample, in place. Returns its measure and its unit."""
    measure, label = charcoal.measure, table.label(charcoal.columns[0])
    unit, values = stated_amount_unit(label), samples["count"].to_numpy()
    if measure == "area":
        return measure, "units of area" if unit in (None, "pieces") else unit
    is_fractional = (np.abs(values - np.round(values)) > 1e-6).sum() >= 3
    may_be_per_volume = measure == "concentration" or (is_fractional and not round_counts)
    if measure != "influx" and unit in (None, "pieces") and may_be_per_volume:
        pieces = values * samples["volume"].to_numpy()
        if _is_whole(pieces, _rounding(values) * samples["volume"].to_numpy()):
            table.notes.append(f"{label!r} × volume is whole, and was taken as the count.")
            samples["count"] = np.round(pieces)
            return "count", "pieces"
    if measure in (None, "count"):
        _round_counts(samples, table, measure == "count", round_counts)
        return "count", "pieces"
    thickness = samples["depth_bot"] - samples["depth_top"]
    if samples["volume"].isna().any() and (measure == "concentration" or thickness.notna().all()):
        samples["volume"] = 1.0
    if measure == "concentration":
        samples["count"] *= samples["volume"]
    else:
        years = samples["age_bot"] - samples["age_top"]
        samples["count"] *= years * (samples["volume"] / thickness).fillna(1)
    per = "cm³" if measure == "concentration" else "cm² and year"
    table.notes.append(
        f"{label!r} was taken as {unit or 'pieces'} for each {per}, and turned into the amount in "
        "each sample, of 1 cm³ if no volume is given."
    )
    return measure, unit or "pieces"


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
    fractional = np.abs(count - np.round(count)) > 1e-6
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
