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
    roles_of,
    sample_role,
    squash,
)
from jaxchar.records.tables import (
    Table,
    count_numbers,
    holds_nothing,
    is_missing,
    looks_numeric,
    number_or_nan,
    quoted,
)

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
        assigned = _by_position(table)
        charcoal = CharcoalColumns([assigned["count"]], reading.measure or "count", [], [])
    else:
        if "count" not in named:
            _refuse_results(table)
        unique = tuple(r for r in PLACE_ROLES if not (has_age_model and r.startswith("age")))
        assigned = assign_columns(table, sample_role, named, unique)
        taken = {assigned[role] for role in PLACE_ROLES if role in assigned}
        charcoal = _find_charcoal(table, reading, taken)
    columns = {role: assigned[role] for role in PLACE_ROLES if role in assigned}
    _drop_placeholders(table, columns, has_age_model)
    # An age model's own columns may have been joined to the samples.
    best = named_column(table, "median", "best")
    if not (has_age_model or roles_of(columns, "age")) and best is not None and table.values(best):
        columns["age"] = best
    spare = ["age", "age_mid"] if {"age_top", "age_bot"} <= set(columns) else []
    if {"depth_top", "depth_bot"} <= set(columns):
        # A third depth matters only as the place of a single age.
        has_single_age = "age" in columns and not spare
        spare += ["thickness"] if has_single_age else ["thickness", "depth", "depth_mid"]
    if has_age_model and (ages := roles_of(columns, "age")):
        table.info("age-model-replaces", "The age model's ages replace those in the record.")
        spare += ages
    columns = {role: column for role, column in columns.items() if role not in spare}
    if not roles_of(columns, needed := "depth" if has_age_model else "age"):
        raise _refusal_without(needed, table, assigned)
    used = [*columns.values(), *charcoal.columns, *charcoal.pieces]
    if len(set(used)) < len(used):
        raise table.refusal("--column gives one column two roles.")
    measure = reading.measure or table.stated_type or charcoal.measure or "count"
    used += charcoal.classes + drives.columns_of(table, named.get("drive"))
    _describe(table, columns | {measure: charcoal.columns[0]}, used)
    return columns, charcoal


def _refusal_without(needed: str, table: Table, assigned: Mapping[str, int]) -> InputError:
    if needed == "age" and "radiocarbon" in assigned:
        return units.refuse_radiocarbon(table, assigned["radiocarbon"])
    if roles_of(assigned, needed):
        advice = " Give an age model with --age-model." if needed == "age" else ""
        return table.refusal(
            f"the record has no {needed}s: every one is missing or a placeholder.{advice}"
        )
    advice = ", or give an age model with --age-model" if needed == "age" else ""
    return table.refusal(
        f"missing column: no {needed} in the header row, among {table.column_list()}. Name it "
        f"with --column {needed}=NAME{advice}."
    )


def _drop_placeholders(table: Table, columns: dict[str, int], needs_depths: bool) -> None:
    """An archive fills a column that it lacks with a code, with zeros, or in only a few rows."""
    is_dated = not needs_depths and roles_of(columns, "age")
    for role, column in list(columns.items()):
        values = {number_or_nan(cell) for cell in table.values(column)}
        is_depth = role.startswith("depth") and is_dated
        is_flat = len(values) == 1 and len(table.rows) > 2 and (is_depth or values == {0})
        empty_share = np.mean([holds_nothing(cell) for cell in table.text(column)])
        is_sparse = (is_depth or role == "volume") and empty_share > 0.5
        if not values or is_flat or is_sparse:
            what = "is empty" if not values else "holds few real values, and was not used"
            table.info("placeholder-column", f"The column {table.name(column)!r} {what}.")
            del columns[role]
    if not roles_of(columns, "depth"):
        columns.pop("thickness", None)


def _by_position(table: Table) -> dict[str, int]:
    numeric = [c for c in range(table.width) if count_numbers(table.text(c)) > len(table.rows) / 2]
    if len(numeric) == 7 and table.text(0) == [str(i + 1) for i in range(len(table.rows))]:
        numeric = numeric[1:]
    if len(numeric) != len(CHARANALYSIS_ORDER):
        raise table.refusal(
            f"there is no header, and {len(numeric)} columns of numbers where "
            "CharAnalysis has six. Add a header, or give each role, as in --column count=3."
        )
    table.info("no-header", "There is no header: columns were taken in CharAnalysis's order.")
    return dict(zip(CHARANALYSIS_ORDER, numeric, strict=True))


def _describe(table: Table, columns: Mapping[str, int], used: list[int]) -> None:
    if table.header:
        pairs = ", ".join(f"{role} = {table.name(column)!r}" for role, column in columns.items())
        unused = quoted(name for c, name in enumerate(table.header) if name and c not in used)
        table.info("columns", f"Columns: {pairs}." + (f" Not used: {unused}." if unused else ""))
    if "volume" not in columns and not {"concentration", "influx"} & set(columns):
        table.info("no-volume", "No volume is given: every sample is taken to have the same area.")
    elif "volume" in columns and not roles_of(columns, "depth"):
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


def _find_charcoal(table: Table, reading: ReadingOptions, taken: set[int]) -> CharcoalColumns:
    named, measure, classes = reading.columns or {}, reading.measure, reading.classes
    by_role: dict[str, list[int]] = {role: [] for role in CHARCOAL_ROLES}
    chosen = {role: table.find(named[role]) for role in ("count", "area") if role in named}
    unknown = []
    for column in sorted(set(range(len(table.header))) - taken - set(chosen.values())):
        if (role := sample_role(table.label(column))) in by_role:
            by_role[role].append(column)
        elif role is None and table.header[column] and count_numbers(table.values(column)):
            unknown.append(column)
    if any(table.values(column) for columns in by_role.values() for column in columns):
        by_role = {role: [*filter(table.values, columns)] for role, columns in by_role.items()}
    _keep_counts(table, by_role, unknown)
    if not chosen and not any(by_role.values()):
        _take_sole_column(table, by_role, unknown)
    parts = _classes_among(table, sorted(by_role["count"] + by_role["charcoal"]))
    parts = parts or _classes_among(table, by_role["concentration"] + by_role["influx"])
    if classes and class_column(table, named) is None:
        return _of_classes(table, classes, parts + _classes_among(table, unknown))
    by_role |= {role: [column] for role, column in chosen.items()}
    wanted = [measure] if measure and "count" not in chosen else []
    role = next((r for r in (*wanted, *chosen, *_PREFERRED) if by_role[r]), None)
    if "area" in chosen and measure == "area":
        role = "area"
    if role is None:
        raise table.refusal(
            f"missing column: no count in the header row, among "
            f"{table.column_list()}. Name it with --column count=NAME."
        )
    columns = _summands(table, sorted(by_role[role]))
    if all(is_missing(cell) for column in columns for cell in table.text(column)):
        raise table.refusal(f"no samples: the column {table.name(columns[0])!r} is empty.")
    counts = _summands(table, sorted(by_role["count"])) if role == "area" else []
    beside = [c for c in _classes_among(table, unknown) if c not in parts]
    carried = _carried_classes(table, [*parts, *beside], columns) or _carried_classes(
        table, parts, columns
    )
    return CharcoalColumns(
        columns, None if role in ("charcoal", "no amount") else role, counts, carried
    )


def _take_sole_column(table: Table, by_role: dict[str, list[int]], unknown: list[int]) -> None:
    """In place. Among other proxies, only a name that says "char" is enough."""
    roles = {column: role_within(table.label(column)) for column in unknown}
    likely = [c for c in unknown if len(unknown) == 1 or _says_char(table, c)]
    if len(charcoal := [c for c in likely if roles[c] in by_role]) == 1:
        by_role[str(roles[charcoal[0]])] = charcoal


def _values(table: Table, columns: Sequence[int]) -> np.ndarray:
    return np.array([table.rough_numbers(column) for column in columns])


def _is_sum(table: Table, total: int, parts: Sequence[int]) -> bool:
    """In nearly every row, and not only because one part is all there is."""
    [whole], each = _values(table, [total]), np.nan_to_num(_values(table, parts))
    is_shown = np.isfinite(whole) & ((each > 0).sum(axis=0) > 1)
    is_equal = np.isclose(whole, each.sum(axis=0), 1e-3)[is_shown]
    return bool(is_shown.any() and is_equal.mean() >= _NEARLY_ALL)


def _carried_classes(table: Table, parts: Sequence[int], fitted: Sequence[int]) -> list[int]:
    """The morphotypes or else the sizes, if what is fitted is some of them, or their sum."""
    kinds = [column for column in parts if _is_morphotype(table, column)]
    for family in (kinds, [column for column in parts if column not in kinds]):
        if len(family) < 2:
            continue
        if set(fitted) <= set(family):
            if family is kinds or _are_apart(table, family):
                return sorted(family)
        elif len(fitted) == 1 and _is_sum(table, fitted[0], family):
            return sorted(family)
    return []


def _of_classes(table: Table, names: Sequence[str], parts: Sequence[int]) -> CharcoalColumns:
    columns = list(dict.fromkeys(table.find(name) for name in names))
    sizes = [c for c in _classes_among(table, columns) if not _is_morphotype(table, c)]
    if not _are_apart(table, sizes):
        raise table.refusal(
            f"the classes {quoted(names, None)} overlap, so their sum would count pieces twice."
        )
    role = sample_role(table.label(columns[0]))
    measure = role if role in MEASURES else None
    family = {*columns, *(c for c in parts if _is_morphotype(table, c) != bool(sizes))}
    is_whole = len(family) > 1 and (not sizes or _are_apart(table, list(family)))
    table.info("chosen-classes", f"Only {table.names(columns)} was taken as the charcoal.")
    return CharcoalColumns(columns, measure, [], sorted(family) if is_whole else [])


def _are_apart(table: Table, columns: Sequence[int]) -> bool:
    """Sizes that share no piece: by their limits, or as stacked sieves if the values show it."""
    sized = sorted((size, c) for c in columns if (size := size_class(table.label(c))))
    if all(a[1] <= b[0] for (a, _), (b, _) in itertools.pairwise(sized)):
        return True
    sizes = {size for size, _ in sized}
    if len(sizes) < len(sized) or any(greatest < math.inf for _, greatest in sizes):
        return False
    is_coarser_more = (np.diff(_values(table, [c for _, c in sized]), axis=0) > 0).any(axis=0)
    others = (c for c in range(len(table.header)) if c not in columns)
    is_shown = is_coarser_more.sum() >= _LEAST_TELLING_ROWS
    return is_shown or any(_is_sum(table, c, columns) for c in others)


def _keep_counts(table: Table, by_role: dict[str, list[int]], unknown: list[int]) -> None:
    """Settle, in place, which columns that may be counts are of charcoal, and are not rates."""
    named = by_role["count"] + by_role["charcoal"]
    kinds = [column for column in unknown if _is_morphotype(table, column)]
    totals = [c for c in unknown if squash(table.name(c)) in ("total", "sum", "all")]
    others = set(unknown) - {*kinds, *totals}
    counts = by_role["count"] or by_role["charcoal"]
    # Among pollen types, Poaceae and Total are pollen.
    if all(_is_morphotype(table, c) for c in named) and (named or len(kinds) > 1 or not others):
        counts += kinds + totals
    elif len(parts := _classes_among(table, named)) > 1:
        counts += [c for c in totals if not others or _is_sum(table, c, parts)]
    elif others and any(_says_char(table, c) and not _is_part(table, c) for c in named):
        of_others = [c for c in named if _TOTAL.search(table.name(c)) and not _says_char(table, c)]
        by_role["count"] = [c for c in by_role["count"] if c not in of_others]
    candidates = by_role["count"] + by_role["charcoal"]
    whole = [c for c in candidates if are_whole(table.rough_numbers(c))]
    if any(not _is_part(table, column) for column in whole):
        for role in ("count", "charcoal"):
            by_role[role] = [column for column in by_role[role] if column in whole]


def _refuse_results(table: Table) -> None:
    """CharAnalysis and tapas interpolate to even steps, which smears each count over its own."""
    telling = [name for name in table.header if _RESULT_COLUMN.fullmatch(squash(name))]
    if len(telling) + any(re.search(r"(?i)(top|count)_i\b", name) for name in table.header) < 2:
        return
    ages = (c for c, name in enumerate(table.header) if squash(name).startswith("age"))
    steps = np.diff([number_or_nan(cell) for cell in table.values(next(ages, 0))])
    if not len(steps) or not np.nanmax(steps) > 1.01 * np.nanmin(steps):
        raise table.refusal(
            "these are the results of a peak analysis, interpolated to even steps, as "
            f"{telling[0]!r} shows. Give the raw counts, CharAnalysis's charData. Results can be "
            "set beside the fit with --charanalysis."
        )


def _is_morphotype(table: Table, column: int) -> bool:
    return bool(_MORPHOTYPE.fullmatch(squash(SIZE_CLASS.sub("", plain(table.name(column))))))


def _is_part(table: Table, column: int) -> bool:
    is_class = size_class(table.label(column)) or _is_morphotype(table, column)
    return bool(is_class) and not _TOTAL.search(table.name(column))


def _classes_among(table: Table, columns: Sequence[int]) -> list[int]:
    return [column for column in columns if _is_part(table, column)]


def _says_char(table: Table, column: int) -> bool:
    return "char" in squash(table.name(column))


def _summands(table: Table, columns: list[int]) -> list[int]:
    """Of several columns, those whose sum counts each piece once."""
    if len(columns) < 2:
        return columns
    names = table.names(columns)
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
    raise table.refusal(f"{names} could each be the charcoal. Choose with --column count=NAME.")
