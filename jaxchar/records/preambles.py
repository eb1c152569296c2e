"""What the lines above a table say about it."""

import re
import string
from collections.abc import Iterator

from jaxchar.errors import InputError
from jaxchar.records.numbers import looks_numeric
from jaxchar.records.tables import Recogniser, Table
from jaxchar.records.text import Rows

_DECLARED_MISSING = re.compile(r"(?i)#\s*missing[ _]?values?\s*:(.*)")
_LIST_ITEM = re.compile(
    r"(?i)[#*\-\s]*(?:(?:col(?:umn)?|var(?:iable)?|field|[cv])\.?\s*)?[(\[]?(\d+|[a-z])"
    r"[\s.):=\]–-]+(\D.*)"
)
_BEFORE_AN_ITEM = re.compile(r"[;,:]\s*(?=\(?\d+[\s.):=]+[^\W\d])")
_BULLET = re.compile(r"#?\s*[-*•]\s+(?=\D)")


def numbered_columns(
    rows: Rows, recognise: Recogniser, source: str
) -> tuple[list[str], int] | None:
    """The names in a list such as "1 Depth", and where the rows of numbers under it begin."""
    names: list[str] = []
    for position, line in _items(rows):
        number, cells = rows[position]
        numbers = sum(map(looks_numeric, cells))
        if (bullet := _BULLET.match(line)) and recognise(line[bullet.end() :]):
            line = f"{len(names) + 1} {line[bullet.end() :]}"
        found = _LIST_ITEM.fullmatch(line)
        labels = (str(len(names) + 1), string.ascii_lowercase[len(names) % 26])
        is_list = len(set(map(recognise, names)) - {None}) >= 2
        if found and found[1].lower() in labels and numbers <= 1:
            names.append(found[2].strip())
        elif numbers >= 2 and is_list and not cells[0].startswith("#"):
            if cells[: len(names)] == [str(n + 1) for n in range(len(names))]:
                continue  # The numbers again, as a header.
            if (width := max(n + 1 for n, cell in enumerate(cells) if cell)) > len(names):
                raise InputError(
                    f"{source}, row {number}: it has {width} columns, and the list above it names "
                    f"{len(names)}."
                )
            return names, position
        elif numbers >= 2 and names and not cells[0].startswith("#"):
            return None
        elif found and found[1].lower() in "1a" and not is_list:
            names = [found[2].strip()]
        elif len(set(map(recognise, cells)) - {None}) >= 2 and not cells[0].startswith("#"):
            return None  # The table has a header of its own.
    return None


def _items(rows: Rows) -> Iterator[tuple[int, str]]:
    """Each row's position and its text, in parts if it holds a whole list."""
    for position, (_, cells) in enumerate(rows):
        parts = _BEFORE_AN_ITEM.split(", ".join(cells))
        is_whole_list = len(parts) > 2 and not any(map(looks_numeric, cells))
        for line in parts if is_whole_list else [" ".join(cells)]:
            yield position, line.strip(" ,")


def apply_template(table: Table, lines: list[str]) -> None:
    """NOAA's template declares its missing values, and each variable's unit in a fourth field."""
    codes, units = set(), {}
    for line in lines:
        if found := _DECLARED_MISSING.match(line):
            codes |= set(re.split(r"[\s,;]+", found[1].strip())) - {""}
        elif found := re.match(r"##\s*(\S+)\s+(?:[^,]*,){3}([^,]*)", line):
            units[found[1]] = found[2].strip()
    if any(units.values()) and not table.units:
        table.units = [units.get(name, "") for name in table.header]
    if codes:
        table.notes.append(f"The file declares these missing values: {', '.join(sorted(codes))}.")
        values = {float(code) for code in codes if re.fullmatch(r"-?\d+\.?\d*", code)}
        for _, cells in table.rows:
            for i, cell in enumerate(cells):
                if cell in codes or (re.fullmatch(r"-?\d+\.?\d*", cell) and float(cell) in values):
                    cells[i] = "NA"
