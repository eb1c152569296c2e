"""A file as a table: which sheet, which row is the header, which rows are data."""

import hashlib
import os
import re
import string
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.notes import Note, info
from jaxchar.records.cells import decode, is_workbook, read_sheets, split_rows
from jaxchar.records.tables import (
    SPREADSHEET_ERROR,
    WITHOUT_OPTIONS,
    PathLike,
    Recogniser,
    Remedies,
    Rows,
    Table,
    check_size,
    count_numbers,
    fold,
    is_missing,
    is_prose,
    list_rows,
    looks_numeric,
    quoted,
)

_ROWS_SEARCHED = 500
_DECLARED_MISSING = re.compile(r"(?i)#\s*missing[ _]?values?\s*:(.*)")
_LIST_ITEM = re.compile(
    r"(?i)[#*\-\s]*(?:(?:col(?:umn)?|var(?:iable)?|field|[cv])\.?\s*)?[(\[]?(\d+|[a-z])"
    r"[\s.):=\]–-]+(\D.*)"
)
_BEFORE_AN_ITEM = re.compile(r"[;,:]\s*(?=\(?\d+[\s.):=]+[^\W\d])")
_BULLET = re.compile(r"#?\s*[-*•]\s+(?=\D)")


def read_table(
    path: PathLike,
    recognise: Recogniser,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    has_units_row: bool = True,
    usual_sheet: str = "charData",
    sought: Collection[str] = (),
    other_form: Callable[[str, str], Table | None] = lambda *_: None,
    remedies: Remedies = WITHOUT_OPTIONS,
) -> Table:
    """Read a text table or workbook, taking as header the row that `recognise` knows best.

    Of a workbook's sheets, `usual_sheet` is preferred or, if that is empty, a much longer one;
    then those with a column whose role is `sought`. `other_form` reads text that is no table.
    """
    source = os.fspath(path)
    data = _read_bytes(Path(path))
    notes: list[Note] = []
    if is_workbook(data):
        sheets = read_sheets(data, source)
        name = _choose_sheet(sheets, sheet, usual_sheet, recognise, sought, source, remedies)
        if len(sheets) > 1:
            notes.append(info("sheet", f"Read from sheet {name!r}."))
        rows, source = sheets[name], f"{source}, sheet {name!r}"
    else:
        text = decode(data, source, encoding, notes, remedies.encoding)
        if (other := other_form(text, source)) is not None:
            return other
        text = _without_empty_end(text)
        check_size(text.count("\n"), max(map(text.count, ",;\t")), source)
        # PANGAEA's description, blanked so that rows keep their numbers.
        text = re.sub(r"(?s)\A/\*.*?\n\*/", lambda match: "\n" * match[0].count("\n"), text)
        rows = split_rows(text, source)
    filled = [row for row in rows if any(row[1])]
    table = Table(
        source, [], [], filled, notes, hashlib.sha256(data).hexdigest(), decimal, remedies
    )
    return _locate_data(table, recognise, has_units_row, sought)


def _read_bytes(path: Path) -> bytes:
    try:
        data = b""
        if (size := path.stat().st_size) <= limits.MAX_FILE_BYTES:
            with path.open("rb") as file:
                data = file.read(limits.MAX_FILE_BYTES + 1)  # A pipe has no size to check.
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}.") from error
    if max(size, len(data)) > limits.MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.MAX_FILE_BYTES:,} bytes.")
    if not data.strip():
        raise InputError(f"{path}: the file is empty.")
    return data


def _without_empty_end(text: str) -> str:
    """A spreadsheet may save a million rows of separators."""
    end = text.find("\n", len(text.rstrip(',;\t\n "')))
    return text if end < 0 else text[: end + 1]


def _choose_sheet(
    sheets: Mapping[str, Rows],
    wanted: str | None,
    usual_name: str,
    recognise: Recogniser,
    sought: Collection[str],
    source: str,
    remedies: Remedies,
) -> str:
    if wanted is not None:
        candidates = [name for name in sheets if fold(name) == fold(wanted)]
        cause = f"no sheet is named {wanted!r}"
    else:
        filled = [name for name, rows in sheets.items() if rows]
        known = [name for name in filled if _find_header(sheets[name], recognise)[1] >= 2]
        usual = [name for name in filled if fold(name) == fold(usual_name)]
        if not usual_name and known:  # An age model has far more rows than the dates behind it.
            most = max(len(sheets[name]) for name in known)
            known = [name for name in known if len(sheets[name]) > most / 2]
        headers = {name: sheets[name][_find_header(sheets[name], recognise)[0]] for name in known}
        holding = [name for name in known if set(map(recognise, headers[name][1])) & set(sought)]
        titled = [name for name in holding if recognise(name) in sought]
        candidates = usual or titled or holding or known or filled
        cause = "cannot tell which sheet holds the table"
    if len(candidates) != 1:
        raise InputError(f"{source}: {cause}. {remedies.sheet.format(quoted(sheets, None))}")
    return candidates[0]


def _find_header(
    rows: Rows, recognise: Recogniser, sought: Collection[str] = ()
) -> tuple[int, int]:
    """The position of the row that names the most roles, and how many it names.

    One with a `sought` role comes first, since a short table of dates may stand above it.
    """
    best, best_rank, is_in_data = 0, (False, False, 0, False), False
    for position, (_, cells) in enumerate(rows[:_ROWS_SEARCHED]):
        below = rows[position + 1 : position + 3]
        if _is_comment(cells) and len(below) == 2 and all(_is_comment(row[1]) for row in below):
            continue  # Such as the table of dates in a NOAA file's preamble.
        roles = {recognise(cell) for cell in cells if not looks_numeric(cell)} - {None}
        numbers = count_numbers(cells)
        is_header = len(roles) >= 2 and numbers < 2
        has_sought, is_of_dates = not roles.isdisjoint(sought), "radiocarbon" in roles
        is_wanted = is_header and (has_sought or not sought)
        rank = (is_wanted, is_header and not is_of_dates, len(roles), not _is_comment(cells))
        # Of equal rows the later is nearer the data, unless it could be a row of units.
        is_better = rank > best_rank or (rank == best_rank and position > best + 1)
        if is_better and (rank[:2] > best_rank[:2] or not is_in_data):
            best, best_rank, is_in_data = position, rank, False
        is_in_data |= position > best and best_rank[2] >= 2 and numbers >= 3
        if is_in_data and (best_rank[0] or not sought):
            break
    return best, best_rank[2]


def _locate_data(
    table: Table, recognise: Recogniser, has_units_row: bool, sought: Collection[str]
) -> Table:
    """From a table whose rows are all of the file's, to one with a header, units and data."""
    rows = _with_listed_header(table, recognise)
    start, roles = _find_header(rows, recognise, sought)
    is_one_column = roles == 1 and all(sum(map(bool, cells)) == 1 for _, cells in rows[start:])
    if roles < 2 and not is_one_column:
        start = _row_above_numbers(rows, recognise)
    header = list(rows[start][1]) if rows and start >= 0 else []
    if header and len(header[0]) > 1:
        header[0] = header[0].lstrip("# ")
    body = rows[start + 1 :]
    if sought and roles >= 2:
        body = _above_any_other_table(table, header, body, recognise)
    units: list[str] = []
    if has_units_row and header and body and _is_units_row(body[0][1]):
        units, body = body[0][1], body[1:]
    comments = [number for number, cells in body if _is_comment(cells)]
    if 0 < len(comments) < len(body):  # If all, the first column holds such as "# fragments".
        table.info("comments", f"Comments in {list_rows(comments)}: skipped.")
        body = [row for row in body if not _is_comment(row[1])]
    if _has_unnamed_row_labels(header, body):
        header, units = ["", *header], ["", *units]
    table = replace(table, header=header, units=units, rows=body)
    _apply_noaa_template(table, ["\t".join(cells) for _, cells in rows[: max(start, 0)]])
    return table


def _with_listed_header(table: Table, recognise: Recogniser) -> Rows:
    """A list of the columns serves as their header. Under a table, only if it begins with none."""
    rows = table.rows

    def has_numbers(position: int) -> bool:
        return count_numbers(rows[position][1]) >= 2

    places = {"above": rows}
    start = next(filter(has_numbers, range(len(rows))[:_ROWS_SEARCHED]), None)
    if start is not None and all(sum(map(bool, cells)) <= 1 for _, cells in rows[:start]):
        end = 1 + next(filter(has_numbers, reversed(range(len(rows)))))
        places["below"] = [*rows[end:], *rows[start:end]]
    for place, moved in places.items():
        if listed := _listed_columns(table, moved[:_ROWS_SEARCHED], recognise):
            table.info(
                "listed-header", f"The columns' names were taken from the list {place} them."
            )
            return [(0, listed[0]), *moved[listed[1] :]]
    return rows


def _above_any_other_table(
    table: Table, header: list[str], body: Rows, recognise: Recogniser
) -> Rows:
    """A short table of dates may stand below the samples too. The same header again begins none."""
    above = list(map(recognise, header))
    for position in range(max(len(body) - _ROWS_SEARCHED, 2), len(body) - 1):
        number, cells = body[position]
        if looks_numeric(cells[0]) or any(map(looks_numeric, cells)) or _is_comment(cells):
            continue
        roles = list(map(recognise, cells))
        is_alike = all(role in (None, other) for role, other in zip(roles, above, strict=False))
        if len(set(roles) - {None}) >= 2 and not is_alike:
            table.warning(
                "second-table", f"another table begins in row {number}, and was not read."
            )
            return body[:position]
    return body


def _row_above_numbers(rows: Rows, recognise: Recogniser) -> int:
    """Without known names: the position of a header as wide as the data.

    Where there is none, removes any titles from `rows` and returns -1.
    """
    counts = [count_numbers(cells) for _, cells in rows]
    usual = Counter(count for count in counts if count).most_common(1)
    if not usual:
        return 0
    needed = max(1, usual[0][0] - 2, (usual[0][0] + 1) // 2)
    first = next(i for i, count in enumerate(counts) if count >= needed)
    if any(recognise(cell) for cell in rows[first][1][:2] if not looks_numeric(cell)):
        return first  # Such as "depth, 1, 2, 3 ..." above an ensemble.
    for above in (first - 2, first - 1):
        cells = rows[above][1] if above >= 0 else []
        if sum(map(bool, cells)) >= max(2, usual[0][0] - 1) and not _is_comment(cells):
            return above
    del rows[:first]
    return -1


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not SPREADSHEET_ERROR.fullmatch(cells[0])


def _is_units_row(cells: list[str]) -> bool:
    is_text = not any(map(looks_numeric, cells)) and not all(map(is_missing, cells))
    return is_text and (cells[0] == "#" or not _is_comment(cells))


def _has_unnamed_row_labels(header: list[str], body: Rows) -> bool:
    """R's write.table puts a row number before each row, and nothing above it."""
    data = [cells for _, cells in body[:_ROWS_SEARCHED] if not is_prose(cells, len(header))]
    if not header or len(data) < 2 or any(len(cells) != len(header) + 1 for cells in data):
        return False
    labels = [cells[0] for cells in data]
    return (
        all(label.isdecimal() and int(label) > 0 for label in labels)
        and len(set(labels)) == len(labels)
        and sum(looks_numeric(cells[-1]) for cells in data) > len(data) / 2
    )


def _listed_columns(
    table: Table, rows: Rows, recognise: Recogniser
) -> tuple[list[str], int] | None:
    """The names in a list such as "1 Depth", and where the rows of numbers under it begin."""
    names: list[str] = []
    for position, line in _list_items(rows):
        number, cells = rows[position]
        numbers = count_numbers(cells)
        if (bullet := _BULLET.match(line)) and recognise(line[bullet.end() :]):
            line = f"{len(names) + 1} {line[bullet.end() :]}"
        item = _LIST_ITEM.fullmatch(line)
        labels = (str(len(names) + 1), string.ascii_lowercase[len(names) % 26])
        is_list = len(set(map(recognise, names)) - {None}) >= 2
        if item and item[1].lower() in labels and numbers <= 1:
            names.append(item[2].strip())
        elif numbers >= 2 and is_list and not cells[0].startswith("#"):
            if cells[: len(names)] == [str(n + 1) for n in range(len(names))]:
                continue  # The numbers again, as a header.
            if (width := max(n + 1 for n, cell in enumerate(cells) if cell)) > len(names):
                cause = f"it has {width} columns, and the list above it names {len(names)}."
                raise table.error(number, cause)
            return names, position
        elif numbers >= 2 and names and not cells[0].startswith("#"):
            return None
        elif item and item[1].lower() in "1a" and not is_list:
            names = [item[2].strip()]
        elif len(set(map(recognise, cells)) - {None}) >= 2 and not cells[0].startswith("#"):
            return None  # The table has a header of its own.
    return None


def _list_items(rows: Rows) -> Iterator[tuple[int, str]]:
    """Each row's position and its text, in parts if it holds a whole list."""
    for position, (_, cells) in enumerate(rows):
        parts = _BEFORE_AN_ITEM.split(", ".join(cells))
        is_whole_list = len(parts) > 2 and not any(map(looks_numeric, cells))
        for line in parts if is_whole_list else [" ".join(cells)]:
            yield position, line.strip(" ,")


def _apply_noaa_template(table: Table, lines: list[str]) -> None:
    """NOAA's template declares its missing values, and each variable's unit in a fourth field."""
    codes, units = set(), {}
    for line in lines:
        if match := _DECLARED_MISSING.match(line):
            codes |= set(re.split(r"[\s,;]+", match[1].strip())) - {""}
        elif match := re.match(r"##\s*(\S+)\s+(?:[^,]*,){3}([^,]*)", line):
            units[match[1]] = match[2].strip()
    if any(units.values()) and not table.units:
        table.units = [units.get(name, "") for name in table.header]
    if codes:
        table.info(
            "declared-missing",
            f"The file declares these missing values: {', '.join(sorted(codes))}.",
        )
        values = {float(code) for code in codes if re.fullmatch(r"-?\d+\.?\d*", code)}
        for _, cells in table.rows:
            for i, cell in enumerate(cells):
                if cell in codes or (re.fullmatch(r"-?\d+\.?\d*", cell) and float(cell) in values):
                    cells[i] = "NA"
