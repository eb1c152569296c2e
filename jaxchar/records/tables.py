"""A table of text cells, the numbers that they hold, and the notes made in reading it."""

import functools
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.notes import Note, info, warning

PathLike = str | os.PathLike[str]
Rows = list[tuple[int, list[str]]]
"""Each row's number, as its owner would count it, and its cells."""
Recogniser = Callable[[str], str | None]
"""Gives the role of the column with this name, or None."""

_MISSING_WORDS = {"", "na", "nan", "n/a", "null", "none", "<na>"}
SPREADSHEET_ERROR = re.compile(r"#(N/?[ABDV]|[¡¿]?[A-ZÀ-Ý/0]+[!?])|Err:5\d\d")
# CharAnalysis's codes, and the databases'.
_MISSING_CODES = {-999, -9999, -99999, -999999, -888888, -777777, -999.9, -999.99, -9999.99}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+({re.escape(mark)}\d+)?")
    for mark, group in ((".", "[,' ]"), (",", "[.' ]"))
}
_MOST_SUMMARY_ROWS = 3
SUMMARY_WORD = re.compile(r"(?i)((grand|sub)\W?)?(totals?|sums?|mean|average|median)\W*")


class Remedies(NamedTuple):
    """Advice for each kind of file, by the options that it has. `sheet` has a place for names."""

    decimal: str = "Save it without thousands separators."
    encoding: str = "Save it as UTF-8."
    sheet: str = "Keep only one of {}."
    radiocarbon: str = "Calibrate them."
    age_unit_flag: str = "--age-unit"


WITHOUT_OPTIONS = Remedies()
FOR_RECORDS = Remedies(
    "Say which with --decimal comma or --decimal point.",
    "Name the encoding with --encoding.",
    "Name one of {} with --sheet.",
    "Calibrate them, or give an age model with --age-model.",
)
FOR_PROXIES = Remedies(sheet="Name one of {} with --proxy-sheet.", age_unit_flag="--proxy-age-unit")
FOR_AGE_MODELS = Remedies(
    sheet="Name one of {} with --age-model-sheet.", age_unit_flag="--age-model-unit"
)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING_WORDS or bool(SPREADSHEET_ERROR.fullmatch(cell))


@functools.lru_cache(1 << 16)
def holds_nothing(cell: str) -> bool:
    """Missing in words, or by a code."""
    return _parses(cell, ".") and math.isnan(parse_number(cell, "."))


@functools.lru_cache(1 << 16)
def parse_number(cell: str, decimal: str) -> float:
    """The cell's value, or NaN where it is marked missing. Raises ValueError for other text."""
    if cell.isascii() and cell.replace(decimal, "", 1).isdigit() and len(cell) < 20:  # Most are.
        return float(cell.replace(",", "."))
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if is_missing(cell):
        return math.nan
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+{decimal}-]", "", cell)
    elif decimal == "," and "." in cell:
        raise ValueError(cell)
    cell = cell.replace(decimal, ".")
    if not _PLAIN.fullmatch(cell) or not math.isfinite(value := float(cell)):
        raise ValueError(cell)
    return math.nan if value in _MISSING_CODES else value


def _parses(cell: str, decimal: str) -> bool:
    try:
        parse_number(cell, decimal)
    except ValueError:
        return False
    return True


@functools.lru_cache(1 << 16)
def number_or_nan(cell: str) -> float:
    """With either decimal mark, for a rough look at a column."""
    return next((parse_number(cell, mark) for mark in ".," if _parses(cell, mark)), math.nan)


@functools.lru_cache(1 << 16)
def looks_numeric(cell: str) -> bool:
    return not is_missing(cell) and (_parses(cell, ".") or _parses(cell, ","))


def count_numbers(cells: Iterable[str]) -> int:
    return sum(map(looks_numeric, cells))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most cells demand; None if every comma could also group thousands."""
    cells = list(cells)
    with_comma = [cell for cell in cells if "," in cell and looks_numeric(cell)]
    if not with_comma:
        return "."
    need_comma = sum(not _parses(cell, ".") for cell in with_comma)
    need_point = sum(
        "." in cell and _parses(cell, ".") and not _parses(cell, ",") for cell in cells
    )
    if need_comma == need_point == 0:
        return None
    return "," if need_comma > need_point else "."


@dataclass
class Table:
    """Cells as text. `header` is empty where the file has none. `decimal` is the user's option.

    An archive may give the charcoal's `stated_type` and `stated_unit` in columns of their own.
    `differs_in` says in which of these one site's series differ.
    """

    source: str
    header: list[str]
    units: list[str]
    rows: Rows
    notes: list[Note] = field(default_factory=list)
    checksum: str = ""
    decimal: str | None = None
    remedies: Remedies = WITHOUT_OPTIONS
    site: str = ""
    stated_type: str | None = None
    stated_unit: str = ""
    differs_in: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.notes = list(self.notes)  # A copy, such as one site's part, goes on with its own.

    @property
    def width(self) -> int:
        return max(len(self.header), *(len(cells) for _, cells in self.rows), 0)

    @property
    def row_numbers(self) -> list[int]:
        return [number for number, _ in self.rows]

    def name(self, column: int) -> str:
        return _cell(self.header, column) or f"column {column + 1}"

    def names(self, columns: Iterable[int]) -> str:
        return quoted(map(self.name, columns), None)

    def label(self, column: int) -> str:
        """The column's name together with its entry in the units row."""
        unit = _cell(self.units, column)
        return f"{self.name(column)} ({unit})" if unit else self.name(column)

    def text(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def values(self, column: int) -> list[str]:
        """The column's distinct cells that hold something, in order."""
        return [cell for cell in dict.fromkeys(self.text(column)) if not holds_nothing(cell)]

    def rough_numbers(self, column: int) -> Float[np.ndarray, " row"]:
        """NaN for any text, where `numbers` would refuse it."""
        return np.array([number_or_nan(cell) for cell in self.text(column)])

    def info(self, code: str, text: str) -> None:
        self.notes.append(info(code, text))

    def warning(self, code: str, text: str) -> None:
        self.notes.append(warning(code, text))

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}")

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, row {row}: {cause}")

    def find(self, option: str | int) -> int:
        """The column that an option names, by its header or its number from 1."""
        name, folded = str(option), [fold(cell) for cell in self.header]
        if folded.count(fold(name)) == 1:
            return folded.index(fold(name))
        if name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        raise self.refusal(
            f"no single column is named {name!r}. The columns are "
            f"{self.column_list()}; a column's number also serves."
        )

    def column_list(self) -> str:
        return quoted(filter(None, self.header)) or f"{self.width} without names"

    def decimal_mark(self, columns: Iterable[int]) -> str | None:
        if self.decimal:
            return "," if self.decimal == "comma" else "."
        return decimal_mark(cell for column in columns for cell in self.text(column))

    def numbers(self, columns: Iterable[int]) -> Float[np.ndarray, "column row"]:
        """The values in these columns, NaN where missing."""
        texts = {column: self.text(column) for column in columns}
        decimal = self.decimal_mark(texts)
        values = np.empty((len(texts), len(self.rows)))
        for out, (column, text) in zip(values, texts.items(), strict=True):
            for index, cell in enumerate(text):
                if decimal is None and "," in cell:
                    cause = f"the comma in {cell!r} could mark decimals or thousands."
                    raise self.error(self.rows[index][0], f"{cause} {self.remedies.decimal}")
                try:
                    out[index] = parse_number(cell, decimal or ".")
                except ValueError:
                    raise self.error(
                        self.rows[index][0],
                        f"{cell[:40]!r} in {self.name(column)!r} is not a number. "
                        "Correct it, or write NA for a missing value.",
                    ) from None
        errors = {
            self.rows[index][0]
            for out, text in zip(values, texts.values(), strict=True)
            for index in np.flatnonzero(np.isnan(out))
            if SPREADSHEET_ERROR.fullmatch(text[index])
        }
        if errors:  # In a sum of classes or pieces, a missing value leaves no other trace.
            self.info("error-cells", f"Errors in {list_rows(errors)} were read as empty cells.")
        if decimal == "," and not self.decimal:
            self.info("decimal-comma", "Commas were read as decimal marks.")
        return values

    def read_brackets(self, columns: Iterable[int]) -> None:
        """A spreadsheet may write a negative age as accountants do: (60)."""
        bracketed = set()
        for column in columns:
            for (row, cells), cell in zip(self.rows, self.text(column), strict=True):
                if cell[:1] == "(" and cell[-1:] == ")" and looks_numeric(f"-{cell[1:-1].strip()}"):
                    cells[column] = f"-{cell[1:-1].strip()}"
                    bracketed.add(row)
        if bracketed:
            self.info(
                "bracketed-ages",
                f"Ages in brackets were taken as negative, in {list_rows(bracketed)}.",
            )

    def drop_text_rows(self, columns: Iterable[int]) -> None:
        """Leave out rows that hold no data in these columns, such as footnotes and totals."""
        columns = list(columns)

        def is_data(cells: list[str]) -> bool:
            has_number = any(looks_numeric(_cell(cells, column)) for column in columns)
            return has_number and not is_prose(cells[: max(columns) + 1], len(columns))

        keep = np.array([is_data(cells) for _, cells in self.rows], bool)
        labels = (cells[: min(columns) + 2] for _, cells in self.rows)
        is_total = np.array([any(map(SUMMARY_WORD.fullmatch, label)) for label in labels], bool)
        if is_total.sum() <= max(_MOST_SUMMARY_ROWS, len(keep) / 10):
            keep &= ~is_total
        dropped = [number for (number, _), kept in zip(self.rows, keep, strict=True) if not kept]
        if dropped:
            self.info("no-data", f"No data in {list_rows(dropped)}: skipped.")
        self.rows = [row for row, kept in zip(self.rows, keep, strict=True) if kept]


def as_notes(given: Iterable[str]) -> tuple[Note, ...]:
    """A user's own remarks are plain text."""
    return tuple(note if isinstance(note, Note) else info("remark", note) for note in given)


def quoted(names: Iterable[str], most: int | None = 20) -> str:
    """Names for a message."""
    return ", ".join(map(repr, list(names)[:most]))


def list_rows(numbers: Iterable[int]) -> str:
    """Row numbers for a message, with runs shortened: 'rows 3-7, 12'."""
    runs: list[list[int]] = []
    for number in sorted(map(int, numbers)):
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    parts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    more = f" and {sum(map(len, runs[40:]))} more" if len(runs) > 40 else ""
    return f"{'row' if sum(map(len, runs)) == 1 else 'rows'} {', '.join(parts[:40])}{more}"


def table_from_frame(frame: pd.DataFrame, source: str) -> Table:
    """Rows are numbered from 1."""
    check_size(len(frame), frame.size, source)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = [(number, [str(cell).strip() for cell in row]) for number, row in enumerate(cells, 1)]
    unnamed = all(isinstance(name, int) for name in frame.columns)
    header = [] if unnamed else [str(name) for name in frame.columns]
    return Table(source, header, [], rows)


def check_size(rows: int, cells: int, source: str) -> None:
    if rows > limits.MAX_ROWS or cells > limits.MAX_CELLS:
        raise InputError(
            f"{source}: more than the limit of {limits.MAX_ROWS:,} rows "
            f"or {limits.MAX_CELLS:,} cells."
        )


def is_prose(cells: list[str], columns: int) -> bool:
    """No number at all, or one among words in a wide table, as in "Counted in 2019"."""
    numbers = count_numbers(cells)
    is_wide = numbers == 1 and min(columns, sum(not is_missing(cell) for cell in cells)) >= 3
    return numbers == 0 or is_wide


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def fold(name: str) -> str:
    """Without letter case or spaces."""
    return "".join(name.casefold().split())
