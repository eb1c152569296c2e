"""Tables of other series, such as pollen, geochemistry or climate, by age or by depth."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxchar.errors import InputError
from jaxchar.notes import Note, info
from jaxchar.options import ProxyOptions
from jaxchar.records import cores, layouts, units
from jaxchar.records.columns import sample_role, sample_roles, squash, stated_age_unit
from jaxchar.records.sites import site_role
from jaxchar.records.table_files import read_table
from jaxchar.records.tables import FOR_PROXIES, Table, count_numbers, is_missing, list_rows

_NAMED_ROLES = ("age", "depth", "site")
_NO_SERIES = re.compile(
    r"(top|bot(tom)?)?(sam(p|ple)?|smpl|lab|core|drive|section|row|dataset|entity|site)"
    r"(id|no|nr|num|number|code)?|id\w*|index|x|unnamed\d*"
)
_DATING = re.compile(r"(?i)(?<![a-z])(ages?|depths?)(?![a-z])|^(min|max|median|mean)\W*(95)?\W*$")
_LATEST_YEAR = 2200


class ProxyTable(NamedTuple):
    """One site's series, NaN where missing. Ages and depths are of each sample's middle."""

    source: str
    checksum: str
    site: str
    age: Float[np.ndarray, " row"] | None
    depth: Float[np.ndarray, " row"] | None
    values: dict[str, Float[np.ndarray, " row"]]
    notes: list[Note]


def _role(name: str) -> str | None:
    """Any column of a proxy's table may be a series."""
    if (role := sample_role(name)) is not None:
        return role
    is_time = squash(name) in ("time", "yr", "ka", "kyr", "ky", "bp", "ce", "ad", "b2k")
    return "age" if is_time else None


def read_proxies(options: ProxyOptions) -> list[ProxyTable]:
    """For each site of each file that has a series that is wanted."""
    pairs = [given.partition("=") for given in options.proxy_column or ()]
    named = {role.strip(): name for role, equals, name in pairs if equals and role in _NAMED_ROLES}
    wanted = ["".join(pair) for pair in pairs if not (pair[1] and pair[0] in _NAMED_ROLES)]
    proxies, seen, columns = [], set[str](), list[str]()
    sheet, age_unit = options.proxy_sheet, options.proxy_age_unit
    for path in options.proxy or ():
        whole = read_table(path, _role, sheet=sheet, usual_sheet="", remedies=FOR_PROXIES)
        has_sites = "site" in named or "site" in sample_roles(whole)
        for table in cores.by_site(whole, named).values() if has_sites else [whole]:
            table = layouts.reshape(table)
            chosen = {name: table.find(name) for name in wanted if _has(table, name)}
            seen, columns = seen | chosen.keys(), [*columns, table.column_list()]
            if chosen or not wanted:
                proxies.append(_from_table(table, named, list(chosen.values()), age_unit))
    if missing := [name for name in wanted if name not in seen]:
        raise InputError(
            f"{', '.join(options.proxy or ())}: no single column is named {missing[0]!r}. The "
            f"columns include {'; '.join(dict.fromkeys(columns))}; a column's number also serves."
        )
    return proxies


def _has(table: Table, name: str) -> bool:
    try:
        table.find(name)
    except InputError:
        return False
    return True


def _from_table(
    table: Table, named: dict[str, str], chosen: list[int], age_unit: str | None
) -> ProxyTable:
    roles = [_role(table.label(column)) or "" for column in range(len(table.header))]
    places = {q: _place_columns(table, roles, named.get(q), q) for q in ("age", "depth")}
    if not any(places.values()):
        if "radiocarbon" in roles:
            raise units.refuse_radiocarbon(table, roles.index("radiocarbon"))
        raise table.refusal(
            f"missing column: no age or depth among {table.column_list()}. Name it "
            "with --proxy-column age=NAME or depth=NAME."
        )
    placing = [*places["age"], *places["depth"]]
    table.drop_text_rows(placing)
    columns = chosen or [
        c for c, role in enumerate(roles) if c not in placing and _is_series(table, c, role)
    ]
    if not columns or not table.rows:
        raise table.refusal(f"no series of numbers among {table.column_list()}.")
    used = list(dict.fromkeys([*placing, *columns]))
    numbers = dict(zip(used, table.numbers(used), strict=True))
    age = depth = None
    if places["age"]:
        middle = np.mean([numbers[column] for column in places["age"]], axis=0)
        age = units.to_years_bp(middle, _age_unit(table, places["age"], middle, age_unit))
    if places["depth"]:
        unit = units.depth_unit_of(table, places["depth"])
        depths = [units.to_centimetres(numbers[c], table, c, unit) for c in places["depth"]]
        depth = np.mean(depths, axis=0)
    if (unplaced := np.isnan([at for at in (age, depth) if at is not None]).any(axis=0)).any():
        rows = list_rows(np.array(table.row_numbers)[unplaced])
        table.info("unplaced-rows", f"An age or a depth is missing in {rows}.")
    labels = [table.label(column) for column in columns]
    values = {
        f"{label} (column {c + 1})" if labels.count(label) > 1 else label: numbers[c]
        for c, label in zip(columns, labels, strict=True)
    }
    notes = [
        info("proxy-columns", f"Its samples are placed by {table.names(placing)}."),
        *table.notes,
    ]
    return ProxyTable(table.source, table.checksum, table.site, age, depth, values, notes)


def _place_columns(table: Table, roles: list[str], name: str | None, quantity: str) -> list[int]:
    """A top and a bottom, or else the one column nearest to a sample's middle."""
    if name is not None:
        return [table.find(name)]
    first = {role: c for c, role in reversed(list(enumerate(roles))) if table.values(c)}
    for ends in (("_top", "_bot"), ("_mid",), ("",), ("_top",), ("_bot",)):
        if all(quantity + end in first for end in ends):
            return [first[quantity + end] for end in ends]
    return []


def _is_series(table: Table, column: int, role: str) -> bool:
    name, cells = table.header[column], [c for c in table.text(column) if not is_missing(c)]
    describes = role.startswith(("age", "depth", "thickness", "volume", "site", "radiocarbon"))
    describes |= site_role(name) is not None or bool(_NO_SERIES.fullmatch(squash(name)))
    has_numbers = count_numbers(cells) > len(cells) / 2
    return bool(name) and has_numbers and not describes and not _DATING.search(name)


def _age_unit(table: Table, columns: list[int], ages: np.ndarray, option: str | None) -> str | None:
    label = table.label(columns[0])
    is_bare_year = not stated_age_unit(label) and "age" not in squash(label)
    if is_bare_year and not option and not (ages > _LATEST_YEAR).any():
        table.warning(
            "proxy-years-assumed",
            f"the proxy's dates, {label!r}, state no unit, and were taken as years CE. "
            "If they are not, use --proxy-age-unit.",
        )
        return "ce"
    return units.age_unit_of(table, columns, option)
