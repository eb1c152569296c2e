"""A table of several sites, cores or series, parted into a table for each."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from jaxchar.errors import InputError
from jaxchar.records import drives, layouts
from jaxchar.records.columns import (
    CHARANALYSIS_ORDER,
    named_column,
    sample_role,
    sample_roles,
    squash,
)
from jaxchar.records.tables import SUMMARY_WORD, Table, holds_nothing, looks_numeric, number_or_nan

# These may name cores, or only the drives of one.
_CORE = re.compile(r"(id)?(core|event|station|profile|location|locality|dataset)(name|id|label)?")
Cores = dict[str, Table]


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def by_site(table: Table, named: Mapping[str, str]) -> Cores:
    """A table for each record, or one with the name '' if the file names none."""
    table = layouts.without_other_datasets(table)
    if "site" in named:
        columns = [table.find(str(named["site"]))]
    else:
        columns = [c for c in _site_columns(table) if len(table.values(c)) <= len(table.rows) / 2]
        # First the names that tell most cores apart; numbers may then part two of one name.
        columns.sort(
            key=lambda c: (all(map(looks_numeric, table.values(c))), -len(table.values(c)))
        )
    found = (columns and _by_name(table, columns[0])) or {"": table}
    for column in columns[1:]:
        found = _parted(found, column, _always)
    drive = table.find(str(named["drive"])) if "drive" in named else None
    for column, name in enumerate(table.header):
        if _CORE.fullmatch(squash(name)) and "site" not in named and column != drive:
            is_pangaea = name == "Event" and any("[" in other for other in table.header)
            is_core = drives.CORE.fullmatch(squash(name))
            if is_core and drive is not None:
                continue  # Its cores are holes, whose drives make one record.
            found = _parted(
                found, column, _always if is_pangaea else _are_not_drives if is_core else _overlap
            )
    if named_column(table, "value") is None:  # A long table has a unit for each variable.
        found = _parted_series(found)
    for name, own in found.items():
        own.site = name
        own.source += f", site {name!r}" * (len(found) > 1)
    return found


def choose(cores: Cores, wanted: str | None, source: str) -> tuple[str, Table]:
    """The site of this name, in any letter case, or of this name or number in another column."""
    if wanted is None and len(cores) == 1:
        return "", next(iter(cores.values()))
    if list(cores) == [""]:
        raise InputError(f"{source}: no column names the sites. Use --column site=NAME.")
    found = list(cores) if wanted is None else matching(cores, str(wanted))
    if len(found) == 1:
        return found[0], cores[found[0]]
    cause = f"holds {len(found)} sites" if found else f"has no site named {wanted!r}"
    if found and (differences := {what for name in found for what in cores[name].differs_in}):
        cause += f" or series, which differ in {' and '.join(sorted(differences))}"
    names = ", ".join(map(repr, (found or list(cores))[:20]))
    raise InputError(f"{source}: {cause}. Choose one of {names} with --site.")


def matching(cores: Cores, wanted: str) -> list[str]:
    if wanted in cores:
        return [wanted]
    return [name for name in cores if folded(name) == folded(wanted)] or [
        name for name, own in cores.items() if folded(wanted) in map(folded, names_of(own))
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
    found: Cores = {}
    spelt: dict[str, str] = {}
    for name, own in rows.items():
        part = replace(table, rows=own)
        first = spelt.setdefault(folded(name), name)
        if first == name or set(_places(part)) & set(_places(found[first])):
            found[name] = part
        else:
            found[first].rows = sorted(found[first].rows + own)
            found[first].info(
                "joined-spellings", f"The rows of {first!r} and {name!r} were joined as one site."
            )
    return found


def _places(table: Table) -> list[float]:
    """Ages or else depths, as written."""
    roles = sample_roles(table)
    for quantity in ("age", "depth"):
        for column in (c for c, role in enumerate(roles) if role.startswith(quantity)):
            if places := [x for x in map(number_or_nan, table.values(column)) if x == x]:
                return places
    return []


def _always(_: Iterable[Table]) -> bool:
    return True


def _overlap(parts: Iterable[Table]) -> bool:
    """Whether any two cover the same ages."""
    spans = sorted((min(places), max(places)) for part in parts if (places := _places(part)))
    return any(later[0] < earlier[1] for earlier, later in itertools.pairwise(spans))


def _are_not_drives(parts: Iterable[Table]) -> bool:
    return _overlap(each := list(parts)) and not drives.follow_each_other(each)


def _parted(cores: Cores, column: int, are_distinct: Callable[[Iterable[Table]], bool]) -> Cores:
    found: Cores = {}
    for name, table in cores.items():
        kinds = len(table.values(column))
        parts = _by_name(table, column) if 1 < kinds <= len(table.rows) / 2 else {}
        if len(parts) > 1 and are_distinct(parts.values()):
            found |= {f"{name} {own}".strip(): part for own, part in parts.items()}
        else:
            found[name] = table
    return found


def _parted_series(cores: Cores) -> Cores:
    """One site may have been measured in two ways."""
    found: Cores = {}
    for name, table in cores.items():
        columns = layouts.series_columns(table)
        differing = tuple(kind for kind, c in columns.items() if len(table.values(c)) > 1)
        own = {name: replace(table, differs_in=differing)}
        for kind in ("unit", "type", "method"):
            if kind in differing:
                own = _parted(own, columns[kind], _always)
        found |= own
    return found
