"""Which of a record's columns place its samples, and which hold their charcoal."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxchar.errors import InputError
from jaxchar.options import MEASURES, ReadingOptions
from jaxchar.records import drives, units
from jaxchar.records.amounts import are_whole, class_column
from jaxchar.records.charcoal_units import SIZE_CLASS, plain, size_class
from jaxchar.records.columns import (
    CHARANALYSIS_ORDER,
    CHARCOAL_ROLES,
    PLACE_ROLES,
    assign_columns,
    named_column,
    role_within,
    sample_role,
    squash,
)
from jaxchar.records.tables import Table, holds_nothing, is_missing, looks_numeric, number_or_nan

_PREFERRED = ("count", "charcoal", "concentration", "area", "influx", "no amount")
_MORPHOTYPE = re.compile(
    r"(char(coal)?|counts?|n)?((non)?(wood|woody|arboreal|grass|grasses)|graminoids?|poaceae|sedges?"
    r"|leaf|leaves|herbs?|herbaceous|needles?|bark|roots?|seeds?|cuticles?|cellular|fibrous|dark"
    r"|lattice|branched|porous|spongy|resin|borderedpits?|elongated?|others?|unknown|unidentified"
    r"|(morpho)?type[a-z]?\d*)(char(coal)?|counts?)?"
)
_TOTAL = re.compile(r"(?i)total|sum\b|\ball\b")
_NEARLY_ALL, _LEAST_TELLING_ROWS = 0.9, 2
_RESULT_COLUMN = re.compile(r"(char)?(bkg|background|peak)|thresh\w*|peaks?(final|mag)\w*|sni")


class CharcoalColumns(NamedTuple):
    """`columns` are summed. `measure` is None where nothing says what they hold."""

    columns: list[int]
    measure: str | None
    pieces: list[int]  # The counts that go with areas.
    classes: list[int]  # Morphotypes or sizes that hold each piece once, summed or not.


def choose_columns(table: Table, reading: ReadingOptions) -> tuple[dict[str, int], CharcoalColumns]:
    """The columns that place each sample, by role, and those of its charcoal."""
    named, has_age_model = dict(reading.columns or {}), reading.age_model is not None
    if not table.header and not named:
        found = _by_position(table)
        charcoal = CharcoalColumns([found["count"]], reading.measure or "count", [], [])
    else:
        if "count" not in named:
            refuse_results(table)
        unique = tuple(r for r in PLACE_ROLES if not (has_age_model and r.startswith("age")))
        found = assign_columns(table, sample_role, named, unique)
        taken = {found[role] for role in PLACE_ROLES if role in found}
        charcoal = find_charcoal(table, named, taken, reading.measure, reading.classes or ())
    columns = {role: found[role] for role in PLACE_ROLES if role in found}
    _drop_placeholders(table, columns, has_age_model)
    is_dated = has_age_model or any(role.startswith("age") for role in columns)
    # An age model's own columns may have been joined to the samples.
    best = named_column(table, "median", "best")
    if not is_dated and best is not None and table.values(best):
        columns["age"] = best
    if {"age_top", "age_bot"} <= set(columns):
        columns = {role: c for role, c in columns.items() if role not in ("age", "age_mid")}
    if {"depth_top", "depth_bot"} <= set(columns):
        # A third depth matters only as the place of a single age.
        spare = ["thickness", *["depth", "depth_mid"] * ("age" not in columns)]
        columns = {role: c for role, c in columns.items() if role not in spare}
    if has_age_model and any(role.startswith("age") for role in columns):
        table.info("age-model-replaces", "The age model's ages replace those in the record.")
        columns = {role: c for role, c in columns.items() if not role.startswith("age")}
    needed = "depth" if has_age_model else "age"
    if not any(role.startswith(needed) for role in columns):
        if needed == "age" and "radiocarbon" in found:
            raise units.refuse_radiocarbon(table, found["radiocarbon"])
        if needed in {role.split("_")[0] for role in found}:
            raise InputError(
                f"{table.source}: the record has no {needed}s: every one is missing or a "
                f"placeholder.{' Give an age model with --age-model.' * (needed == 'age')}"
            )
        advice = ", or give an age model with --age-model" if needed == "age" else ""
        raise InputError(
            f"{table.source}: missing column: no {needed} in the header row, among "
            f"{table.column_list()}. Name it with --column {needed}=NAME{advice}."
        )
    used = [*columns.values(), *charcoal.columns, *charcoal.pieces]
    if len(set(used)) < len(used):
        raise InputError(f"{table.source}: --column gives one column two roles.")
    measure = reading.measure or table.stated_type or charcoal.measure or "count"
    _describe(
        table,
        columns | {measure: charcoal.columns[0]},
        [*used, *charcoal.classes, *drives.columns_of(table, named.get("drive"))],
    )
    return columns, charcoal


def _drop_placeholders(table: Table, columns: dict[str, int], needs_depths: bool) -> None:
    """An archive fills a column that it lacks with a code, with zeros, or in only a few rows."""
    is_dated = not needs_depths and any(role.startswith("age") for role in columns)
    for role, column in list(columns.items()):
        values = {number_or_nan(cell) for cell in table.values(column)}
        is_depth = role.startswith("depth") and is_dated
        is_flat = len(values) == 1 and len(table.rows) > 2 and (is_depth or values == {0})
        is_sparse = (is_depth or role == "volume") and (
            np.mean([*map(holds_nothing, table.text(column))]) > 0.5
        )
        if not values or is_flat or is_sparse:
            what = "is empty" if not values else "holds few real values, and was not used"
            table.info("placeholder-column", f"The column {table.name(column)!r} {what}.")
            del columns[role]
    if not any(role.startswith("depth") for role in columns):
        columns.pop("thickness", None)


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
    table.info("no-header", "There is no header: columns were taken in CharAnalysis's order.")
    return dict(zip(CHARANALYSIS_ORDER, numeric, strict=True))


def _describe(table: Table, columns: Mapping[str, int], used: list[int]) -> None:
    if table.header:
        pairs = ", ".join(f"{role} = {table.name(column)!r}" for role, column in columns.items())
        unused = [repr(name) for c, name in enumerate(table.header) if name and c not in used]
        table.info(
            "columns",
            f"Columns: {pairs}." + (f" Not used: {', '.join(unused[:20])}." if unused else ""),
        )
    if "volume" not in columns and not {"concentration", "influx"} & set(columns):
        table.info("no-volume", "No volume is given: every sample is taken to have the same area.")
    elif "volume" in columns and not any(role.startswith("depth") for role in columns):
        table.info("no-depth", "No depth is given: every sample is taken to be equally thick.")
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


def find_charcoal(
    table: Table,
    named: Mapping[str, str],
    taken: set[int],
    measure: str | None,
    classes: Sequence[str],
) -> CharcoalColumns:
    by_role: dict[str, list[int]] = {role: [] for role in CHARCOAL_ROLES}
    chosen = {role: table.find(str(named[role])) for role in ("count", "area") if role in named}
    unknown = []
    for column in sorted(set(range(len(table.header))) - taken - set(chosen.values())):
        if (role := sample_role(table.label(column))) in by_role:
            by_role[role].append(column)
        elif (
            role is None and table.header[column] and any(map(looks_numeric, table.values(column)))
        ):
            unknown.append(column)
    if any(table.values(column) for columns in by_role.values() for column in columns):
        by_role = {role: [c for c in found if table.values(c)] for role, found in by_role.items()}
    _keep_counts(table, by_role, unknown)
    if not chosen and not any(by_role.values()):
        _take_sole_column(table, by_role, unknown)
    parts = sorted(c for role in ("count", "charcoal") for c in by_role[role] if _is_part(table, c))
    parts = parts or [
        c for role in ("concentration", "influx") for c in by_role[role] if _is_part(table, c)
    ]
    if classes and class_column(table, named) is None:
        return _of_classes(table, classes, [*parts, *(c for c in unknown if _is_part(table, c))])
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
    counts = _parts(table, sorted(by_role["count"])) if role == "area" else []
    beside = [c for c in unknown if _is_part(table, c) and c not in parts]
    carried = _classes(table, [*parts, *beside], columns) or _classes(table, parts, columns)
    return CharcoalColumns(
        columns, None if role in ("charcoal", "no amount") else role, counts, carried
    )


def _take_sole_column(table: Table, by_role: dict[str, list[int]], unknown: list[int]) -> None:
    """In place. Among other proxies, only a name that says "char" is enough."""
    roles = {column: role_within(table.label(column)) for column in unknown}
    found = [
        c
        for c in unknown
        if roles[c] in by_role and (len(unknown) == 1 or "char" in squash(table.name(c)))
    ]
    if len(found) == 1:
        by_role[str(roles[found[0]])] = found


def _values(table: Table, columns: Sequence[int]) -> np.ndarray:
    return np.array([[*map(number_or_nan, table.text(column))] for column in columns])


def _is_sum(table: Table, total: int, parts: Sequence[int]) -> bool:
    """In nearly every row, and not only because one part is all there is."""
    [whole], each = _values(table, [total]), np.nan_to_num(_values(table, parts))
    is_shown = np.isfinite(whole) & ((each > 0).sum(axis=0) > 1)
    is_equal = np.isclose(whole, each.sum(axis=0), 1e-3)[is_shown]
    return bool(is_shown.any() and is_equal.mean() >= _NEARLY_ALL)


def _classes(table: Table, parts: Sequence[int], fitted: Sequence[int]) -> list[int]:
    """The morphotypes or else the sizes, if what is fitted is some of them, or their sum."""
    kinds = [column for column in parts if _is_morphotype(table, column)]
    for family in (kinds, [column for column in parts if column not in kinds]):
        if (
            len(family) > 1
            and set(fitted) <= set(family)
            and (family is kinds or _are_apart(table, family))
        ):
            return sorted(family)
        if (
            len(family) > 1
            and len(fitted) == 1
            and fitted[0] not in family
            and _is_sum(table, fitted[0], family)
        ):
            return sorted(family)
    return []


def _of_classes(table: Table, names: Sequence[str], parts: Sequence[int]) -> CharcoalColumns:
    columns = list(dict.fromkeys(table.find(str(name)) for name in names))
    sizes = [
        column
        for column in columns
        if not _is_morphotype(table, column) and _is_part(table, column)
    ]
    if not _are_apart(table, sizes):
        raise InputError(
            f"{table.source}: the classes {', '.join(map(repr, names))} overlap, so their sum "
            "would count pieces twice."
        )
    role = sample_role(table.label(columns[0]))
    measure = role if role in MEASURES else None
    family = {*columns, *(c for c in parts if _is_morphotype(table, c) != bool(sizes))}
    is_whole = len(family) > 1 and (not sizes or _are_apart(table, list(family)))
    table.info(
        "chosen-classes",
        f"Only {', '.join(repr(table.name(c)) for c in columns)} was taken as the charcoal.",
    )
    return CharcoalColumns(columns, measure, [], sorted(family) if is_whole else [])


def _are_apart(table: Table, columns: Sequence[int]) -> bool:
    """Sizes that share no piece: by their limits, or as stacked sieves if the values show it."""
    sized = sorted((size, c) for c in columns if (size := size_class(table.label(c))))
    if all(a[1] <= b[0] for (a, _), (b, _) in itertools.pairwise(sized)):
        return True
    if len({size for size, _ in sized}) < len(sized) or any(
        size[1] < math.inf for size, _ in sized
    ):
        return False
    is_coarser_more = (np.diff(_values(table, [c for _, c in sized]), axis=0) > 0).any(axis=0)
    others = (c for c in range(len(table.header)) if c not in columns)
    return is_coarser_more.sum() >= _LEAST_TELLING_ROWS or any(
        _is_sum(table, c, columns) for c in others
    )


def _keep_counts(table: Table, by_role: dict[str, list[int]], unknown: list[int]) -> None:
    """Settle, in place, which columns that may be counts are of charcoal, and are not rates."""
    named = by_role["count"] + by_role["charcoal"]
    kinds = [column for column in unknown if _is_morphotype(table, column)]
    totals = [column for column in unknown if _is_total(table, column)]
    others = set(unknown) - {*kinds, *totals}
    # Among pollen types, Poaceae and Total are pollen.
    if all(_is_morphotype(table, c) for c in named) and (named or len(kinds) > 1 or not others):
        by_role["count" if by_role["count"] else "charcoal"] += kinds + totals
    elif len(parts := [c for c in named if _is_part(table, c)]) > 1:
        by_role["count" if by_role["count"] else "charcoal"] += [
            c for c in totals if not others or _is_sum(table, c, parts)
        ]
    elif others and any("char" in squash(table.name(c)) and not _is_part(table, c) for c in named):
        by_role["count"] = [
            c
            for c in by_role["count"]
            if "char" in squash(table.name(c)) or not _TOTAL.search(table.name(c))
        ]
    candidates = by_role["count"] + by_role["charcoal"]
    whole = [c for c in candidates if are_whole(np.array([*map(number_or_nan, table.values(c))]))]
    if any(not _is_part(table, column) for column in whole):
        for role in ("count", "charcoal"):
            by_role[role] = [column for column in by_role[role] if column in whole]


def refuse_results(table: Table) -> None:
    """CharAnalysis and tapas interpolate to even steps, which smears each count over its own."""
    found = [name for name in table.header if _RESULT_COLUMN.fullmatch(squash(name))]
    if len(found) + any(re.search(r"(?i)(top|count)_i\b", name) for name in table.header) < 2:
        return
    ages = (c for c, name in enumerate(table.header) if squash(name).startswith("age"))
    steps = np.diff([number_or_nan(cell) for cell in table.values(next(ages, 0))])
    if not len(steps) or not np.nanmax(steps) > 1.01 * np.nanmin(steps):
        raise InputError(
            f"{table.source}: these are the results of a peak analysis, interpolated to even "
            f"steps, as {found[0]!r} shows. Give the raw counts, CharAnalysis's charData. Results "
            "can be set beside the fit with --charanalysis."
        )


def _is_morphotype(table: Table, column: int) -> bool:
    return bool(_MORPHOTYPE.fullmatch(squash(SIZE_CLASS.sub("", plain(table.name(column))))))


def _is_part(table: Table, column: int) -> bool:
    is_class = size_class(table.label(column)) or _is_morphotype(table, column)
    return bool(is_class) and not _TOTAL.search(table.name(column))


def _is_total(table: Table, column: int) -> bool:
    return squash(table.name(column)) in ("total", "sum", "all")


def _parts(table: Table, columns: list[int]) -> list[int]:
    """Of several columns, those whose sum counts each piece once."""
    if len(columns) < 2:
        return columns
    names = ", ".join(repr(table.name(column)) for column in columns)
    sizes = {column: size_class(table.label(column)) for column in columns}
    wholes = [column for column in columns if not _is_part(table, column)]
    totals = [column for column in wholes if _TOTAL.search(table.name(column))] or wholes
    if len(totals) == 1:
        table.info("total-column", f"Of {names}, {table.name(totals[0])!r} was taken as the total.")
        return totals
    classes = sorted(size for size in sizes.values() if size)
    if not wholes and len(classes) in (0, len(columns)):
        if all(_is_morphotype(table, c) for c in columns) or _are_apart(table, columns):
            table.info("classes-summed", f"The classes {names} were summed.")
            return columns
        span = (classes[0][0], max(high for _, high in classes))
        if classes.count(span) == 1:
            widest = next(column for column in columns if sizes[column] == span)
            table.info(
                "widest-class",
                f"Of {names}, {table.name(widest)!r} holds the others. If they are separate "
                "catches, the file needs a column of their total.",
            )
            return [widest]
    raise InputError(
        f"{table.source}: {names} could each be the charcoal. Choose with --column count=NAME."
    )
