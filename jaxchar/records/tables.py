"""A table of text cells, with its header, its rows' numbers and the notes made in reading it."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.records.numbers import (
    decimal_mark,
    holds_nothing,
    is_missing,
    looks_numeric,
    parse_number,
)
from jaxchar.records.remedies import WITHOUT_OPTIONS, Remedies
from jaxchar.records.text import Rows

PathLike = str | os.PathLike[str]
Recogniser = Callable[[str], str | None]
"""Gives the role of the column with this name, or None."""

_MOST_SUMMARY_ROWS = 3
SUMMARY_WORD = re.compile(r"(?i)((grand|sub)\W?)?(totals?|sums?|mean|average|median)\W*")


@dataclass
class Table:
    """Cells as text. `header` is empty where the file has none.

    An archive may give the charcoal's `stated_type` and `stated_unit` in columns of their own.
    `differs_in` says in which of these one site's series differ.
    """

    source: str
    header: list[str]
    units: list[str]
    rows: Rows
    notes: list[str] = field(default_factory=list)
    checksum: str = ""
    decimal: str | None = None
    remedies: Remedies = WITHOUT_OPTIONS
    site: str = ""
    stated_type: str | None = None
    stated_unit: str = ""
    differs_in: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return max(len(self.header), *(len(cells) for _, cells in self.rows), 0)

    @property
    def row_numbers(self) -> list[int]:
        return [number for number, _ in self.rows]

    def name(self, column: int) -> str:
        return _cell(self.header, column) or f"column {column + 1}"

    def label(self, column: int) -> str:
        """The column's name together with its entry in the units row."""
        unit = _cell(self.units, column)
        return f"{self.name(column)} ({unit})" if unit else self.name(column)

    def text(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def values(self, column: int) -> list[str]:
        """The column's distinct cells that hold something, in order."""
        return [cell for cell in dict.fromkeys(self.text(column)) if not holds_nothing(cell)]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, row {row}: {cause}")

    def find(self, name: str) -> int:
        """The column that an option names, by its header or its number from 1."""
        folded = [fold(cell) for cell in self.header]
        if folded.count(fold(name)) == 1:
            return folded.index(fold(name))
        if name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        raise InputError(
            f"{self.source}: no single column is named {name!r}. The columns are "
            f"{self.column_list()}; a column's number also serves."
        )

    def column_list(self) -> str:
        names = [repr(name) for name in self.header if name]
        return ", ".join(names[:20]) if names else f"{self.width} without names"

    def decimal_mark(self, columns: Iterable[int]) -> str | None:
        return self.decimal or decimal_mark(cell for c in columns for cell in self.text(c))

    def numbers(self, columns: Iterable[int]) -> Float[np.ndarray, "column row"]:
        """The values in these columns, NaN where missing."""
        texts = {column: self.text(column) for column in columns}
        decimal = self.decimal_mark(texts)
        values = np.empty((len(texts), len(self.rows)))
        for out, (column, text) in zip(values, texts.items(), strict=True):
            for index, cell in enumerate(text):
                if decimal is None and "," in cell:
                    raise self.error(
                        self.rows[index][0],
                        f"the comma in {cell!r} could mark decimals or thousands. "
                        + self.remedies.decimal,
                    )
                try:
                    out[index] = parse_number(cell, decimal or ".")
                except ValueError:
                    raise self.error(
                        self.rows[index][0],
                        f"{cell[:40]!r} in {self.name(column)!r} is not a number. "
                        "Correct it, or write NA for a missing value.",
                    ) from None
        if decimal == "," and not self.decimal:
            self.notes.append("Commas were read as decimal marks.")
        return values

    def read_brackets(self, columns: Iterable[int]) -> None:
        """A spreadsheet may write a negative age as accountants do: (60)."""
        found = set()
        for column in columns:
            for (row, cells), cell in zip(self.rows, self.text(column), strict=True):
                if cell[:1] == "(" and cell[-1:] == ")" and looks_numeric(f"-{cell[1:-1].strip()}"):
                    cells[column] = f"-{cell[1:-1].strip()}"
                    found.add(row)
        if found:
            self.notes.append(f"Ages in brackets were taken as negative, in {list_rows(found)}.")

    def drop_text_rows(self, columns: Iterable[int]) -> None:
        """Leave out rows that hold no data in these columns, such as footnotes and totals."""
        columns = list(columns)

        def is_data(cells: list[str]) -> bool:
            has_number = any(looks_numeric(_cell(cells, column)) for column in columns)
            return has_number and not is_prose(cells[: max(columns) + 1], len(columns))

        keep = np.array([is_data(cells) for _, cells in self.rows], bool)
        labels = (cells[: min(columns) + 2] for _, cells in self.rows)
        is_total = np.array([any(map(SUMMARY_WORD.fullmatch, own)) for own in labels], bool)
        if is_total.sum() <= max(_MOST_SUMMARY_ROWS, len(keep) / 10):
            keep &= ~is_total
        dropped = [number for (number, _), kept in zip(self.rows, keep, strict=True) if not kept]
        if dropped:
            self.notes.append(f"No data in {list_rows(dropped)}: skipped.")
        self.rows = [row for row, kept in zip(self.rows, keep, strict=True) if kept]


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


def table_from_frame(
    frame: pd.DataFrame, source: str, remedies: Remedies = WITHOUT_OPTIONS
) -> Table:
    """Rows are numbered from 1."""
    check_size(len(frame), frame.size, source)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = [(number, [str(cell).strip() for cell in row]) for number, row in enumerate(cells, 1)]
    unnamed = all(isinstance(name, int) for name in frame.columns)
    return Table(
        source,
        [] if unnamed else [str(name) for name in frame.columns],
        [],
        rows,
        remedies=remedies,
    )


def check_size(rows: int, cells: int, source: str) -> None:
    if rows > limits.MAX_ROWS or cells > limits.MAX_CELLS:
        raise InputError(
            f"{source}: more than the limit of {limits.MAX_ROWS:,} rows "
            f"or {limits.MAX_CELLS:,} cells."
        )


def is_prose(cells: list[str], columns: int) -> bool:
    """No number at all, or one among words in a wide table, as in "Counted in 2019"."""
    numbers = sum(map(looks_numeric, cells))
    return numbers == 0 or (
        numbers == 1 and min(columns, sum(not is_missing(c) for c in cells)) >= 3
    )


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def fold(name: str) -> str:
    return "".join(name.casefold().split())
