"""A table of several sites, cores or series, parted into a table for each."""

import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace

from jaxchar.errors import InputError
from jaxchar.records import drives, layouts
from jaxchar.records.columns import (
    CHARANALYSIS_ORDER,
    columns_for,
    named_column,
    sample_role,
    squash,
)
from jaxchar.records.tables import (
    SUMMARY_WORD,
    Table,
    holds_nothing,
    looks_numeric,
    number_or_nan,
    quoted,
)

# These may name cores, or only the drives of one.
_MAY_NAME_CORES = re.compile(
    r"(id)?(core|event|station|profile|location|locality|dataset)(name|id|label)?"
)
Cores = dict[str, Table]
_PartsTest = Callable[[list[Table]], bool]


def folded(name: str) -> str:
    """One spelling of a site's name, whatever its case, spacing or way of storing accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def by_site(table: Table, named: Mapping[str, str]) -> Cores:
    """A table for each record, or one with the name '' if the file names none."""
    table = layouts.without_other_datasets(table)
    if "site" in named:
        columns = [table.find(named["site"])]
    else:
        columns = [c for c in _site_columns(table) if len(table.values(c)) <= len(table.rows) / 2]
        # First the names that tell most cores apart; numbers may then part two of one name.
        columns.sort(
            key=lambda c: (all(map(looks_numeric, table.values(c))), -len(table.values(c)))
        )
    cores = (columns and _by_name(table, columns[0])) or {"": table}
    for column in columns[1:]:
        cores = _parted(cores, column)
    drive = table.find(named["drive"]) if "drive" in named else None
    for column, name in enumerate(table.header):
        if _MAY_NAME_CORES.fullmatch(squash(name)) and "site" not in named and column != drive:
            is_pangaea = name == "Event" and any("[" in other for other in table.header)
            is_core = drives.CORE.fullmatch(squash(name))
            if is_core and drive is not None:
                continue  # Its cores are holes, whose drives make one record.
            are_distinct = _are_not_drives if is_core else _overlap
            cores = _parted(cores, column, None if is_pangaea else are_distinct)
    if named_column(table, "value") is None:  # A long table has a unit for each variable.
        cores = _parted_series(cores)
    for name, part in cores.items():
        part.site = name
        if len(cores) > 1:
            part.source += f", site {name!r}"
    return cores


def choose(cores: Cores, wanted: str | None, source: str) -> tuple[str, Table]:
    """The site of this name, in any letter case, or of this name or number in another column."""
    if wanted is None and len(cores) == 1:
        return "", next(iter(cores.values()))
    if list(cores) == [""]:
        raise InputError(f"{source}: no column names the sites. Use --column site=NAME.")
    names = list(cores) if wanted is None else matching(cores, str(wanted))
    if len(names) == 1:
        return names[0], cores[names[0]]
    cause = f"holds {len(names)} sites" if names else f"has no site named {wanted!r}"
    if names and (differences := {what for name in names for what in cores[name].differs_in}):
        cause += f" or series, which differ in {' and '.join(sorted(differences))}"
    raise InputError(f"{source}: {cause}. Choose one of {quoted(names or cores)} with --site.")


def matching(cores: Cores, wanted: str) -> list[str]:
    if wanted in cores:
        return [wanted]
    return [name for name in cores if folded(name) == folded(wanted)] or [
        name for name, table in cores.items() if folded(wanted) in map(folded, names_of(table))
    ]


def names_of(table: Table) -> list[str]:
    """Every name and number that one site's table gives it."""
    return [values[0] for c in _site_columns(table) if len(values := table.values(c)) == 1]


def attributes(table: Table) -> dict[str, str]:
    """Each column that has one value, which may stand in the first row alone."""
    if not table.rows:
        return {}
    first, last = table.rows[0][1], [*table.rows[-1][1], *[""] * len(table.header)]
    return {
        name: cell
        for column, (name, cell) in enumerate(zip(table.header, first, strict=False))
        if name and last[column] in (cell, "") and table.values(column) == [cell]
    }


def lake_name(table: Table) -> str:
    """From a column of sites, or from the cell after CharAnalysis's six headers."""
    if table.site and not looks_numeric(table.site):
        return table.site
    roles, cell = tuple(map(sample_role, table.header[:6])), "".join(table.header[6:7])
    is_name = re.fullmatch(r"(?i)(?!.*\b(name|notes?|comments?)\b)\w[\w .'’-]{1,39}", cell)
    return cell if roles == CHARANALYSIS_ORDER and is_name and not table.values(6) else ""


def _site_columns(table: Table) -> list[int]:
    return [column for column, name in enumerate(table.header) if sample_role(name) == "site"]


def _by_name(table: Table, column: int) -> Cores:
    """A name may stand in its site's first row alone. Totals and footnotes begin no site."""
    rows: dict[str, list] = {}
    name = next(iter(table.values(column)), "")
    for cell, row in zip(table.text(column), table.rows, strict=True):
        is_new = cell != name and not holds_nothing(cell) and not SUMMARY_WORD.fullmatch(cell)
        if is_new and any(map(looks_numeric, row[1])):
            name = cell
        rows.setdefault(name, []).append(row)
    cores: Cores = {}
    spelt: dict[str, str] = {}
    for name, site_rows in rows.items():
        part = replace(table, rows=site_rows)
        first = spelt.setdefault(folded(name), name)
        if first == name or set(_places(part)) & set(_places(cores[first])):
            cores[name] = part
        else:
            cores[first].rows = sorted(cores[first].rows + site_rows)
            cores[first].info(
                "joined-spellings", f"The rows of {first!r} and {name!r} were joined as one site."
            )
    return cores


def _places(table: Table) -> list[float]:
    """Ages or else depths, as written."""
    for column in columns_for(table, "age") + columns_for(table, "depth"):
        if places := [x for x in map(number_or_nan, table.values(column)) if not math.isnan(x)]:
            return places
    return []


def _overlap(parts: list[Table]) -> bool:
    """Whether any two cover the same ages."""
    spans = sorted((min(places), max(places)) for part in parts if (places := _places(part)))
    return any(later[0] < earlier[1] for earlier, later in itertools.pairwise(spans))


def _are_not_drives(parts: list[Table]) -> bool:
    return _overlap(parts) and not drives.follow_each_other(parts)


def _parted(cores: Cores, column: int, are_distinct: _PartsTest | None = None) -> Cores:
    """Each by the names in this column, unless `are_distinct` finds that its parts are one core."""
    parted: Cores = {}
    for name, table in cores.items():
        kinds = len(table.values(column))
        parts = _by_name(table, column) if 1 < kinds <= len(table.rows) / 2 else {}
        if len(parts) > 1 and (are_distinct is None or are_distinct([*parts.values()])):
            parted |= {f"{name} {label}".strip(): part for label, part in parts.items()}
        else:
            parted[name] = table
    return parted


def _parted_series(cores: Cores) -> Cores:
    """One site may have been measured in two ways."""
    parted: Cores = {}
    for name, table in cores.items():
        columns = layouts.series_columns(table)
        differing = tuple(kind for kind, c in columns.items() if len(table.values(c)) > 1)
        series = {name: replace(table, differs_in=differing)}
        for kind in ("unit", "type", "method"):
            if kind in differing:
                series = _parted(series, columns[kind])
        parted |= series
    return parted
