"""Which columns name a core's drives, and whether a column of cores does."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxchar.records.columns import sample_roles, squash
from jaxchar.records.numbers import holds_nothing, number_or_nan
from jaxchar.records.tables import Table

_SUFFIX = r"(name|id|label|no|nr|num|number)?"
DRIVE = re.compile(rf"(id)?(core)?(drive|section|segment|thrust|push){_SUFFIX}")
CORE = re.compile(rf"(id)?core{_SUFFIX}")
_GAP_STEPS = 4
_MOST_SHARED, _MOST_YEARS_APART = 0.5, 0.1  # Of the shorter drive, in depth; of its years.


def _places(table: Table, quantity: str) -> np.ndarray:
    found = [c for c, role in enumerate(sample_roles(table)) if role.startswith(quantity)]
    return np.array(
        [*map(number_or_nan, table.text(found[0]))] if found else [np.nan] * len(table.rows)
    )


def unbroken(rows: pd.DataFrame, depth: str) -> list[pd.DataFrame]:
    """In order, and parted at long gaps: a hole may give several stretches of one core."""
    rows = rows.dropna(subset=depth).sort_values(depth, kind="stable")
    steps = rows[depth].diff()
    return [
        own for _, own in rows.groupby((steps > _GAP_STEPS * steps[steps > 0].median()).cumsum())
    ]


def follow_each_other(parts: Sequence[Table]) -> bool:
    """As the drives of one core do: each goes mostly below the last, and they agree on any ages."""
    places = [pd.DataFrame({q: _places(part, q) for q in ("depth", "age")}) for part in parts]
    if min(one["depth"].count() for one in places) < 2:
        return False
    stretches = (own for one in places for own in unbroken(one, "depth"))
    ordered = sorted(stretches, key=lambda one: one["depth"].iloc[0])
    for upper, lower in itertools.pairwise(ordered):
        (top, end), (start, bottom) = (one["depth"].iloc[[0, -1]] for one in (upper, lower))
        if end - start > _MOST_SHARED * min(end - top, bottom - start):
            return False
        younger_by = np.interp(start, upper["depth"], upper["age"]) - lower["age"].iloc[0]
        apart = abs(younger_by) if start <= end else younger_by
        if apart > _MOST_YEARS_APART * min(np.ptp(one["age"]) for one in (upper, lower)):
            return False
    return True


def columns_of(table: Table, named: str | None) -> list[int]:
    columns = [
        c
        for c, name in enumerate(table.header)
        if CORE.fullmatch(squash(name)) or DRIVE.fullmatch(squash(name))
    ]
    if named is not None:
        cores = [c for c in columns if CORE.fullmatch(squash(table.name(c)))]
        columns = list(dict.fromkeys([*cores, table.find(str(named))]))
    return [c for c in columns if 1 < len(table.values(c)) <= len(table.rows) / 2]


def names_of_drives(table: Table, named: str | None) -> "pd.Series[str] | None":
    """Each row's. A name may stand in its drive's first row alone; a core's name goes before it."""
    if not (columns := columns_of(table, named)):
        return None
    cells = pd.DataFrame({c: table.text(c) for c in columns}, table.row_numbers)
    return cells.mask(cells.map(holds_nothing)).ffill().fillna("").agg(" ".join, axis=1)
