"""Parts of a report that need no template of their own, and the numbers in them as text."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from jaxchar.history.findings import Findings
from jaxchar.presentation.exhibits import Exhibit

MOST_ROWS = 300


class Listing(NamedTuple):
    """Some columns of the saved `table`, in words. Its first `text_columns` are not numbers."""

    table: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1


class Section(NamedTuple):
    """The terminal gets its `sentences` too."""

    title: str
    sentences: Sequence[str] = ()
    exhibits: Sequence[Exhibit] = ()
    listings: Sequence[Listing] = ()
    notes: Sequence[str] = ()


class Verdict(NamedTuple):
    """Whether a result can be trusted. `level` is good, caution or bad."""

    level: str
    words: str


class Page:
    """The report of a result that is not one method's fit."""

    def __init__(self, result: Findings) -> None:
        self.result, self.run, self.tables = result, result.run, result.tables

    def heading(self) -> str:
        raise NotImplementedError

    def verdict(self) -> Verdict:
        raise NotImplementedError

    def warnings(self) -> list[str]:
        return []

    def sections(self, record: str | None) -> list[Section]:
        """One record's, or with None those of all together."""
        raise NotImplementedError

    def methods(self) -> list[str]:
        """Paragraphs."""
        raise NotImplementedError


def number(value: float, decimals: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:z,.{decimals}f}"


def figures(value: float, digits: int = 2) -> str:
    """Significant ones, so that a small amount does not read as zero."""
    return "–" if math.isnan(value) else f"{Decimal(f'{value:.{digits}g}'):z,f}"


def chance(value: float) -> str:
    return "below 0.01" if value < 0.005 else "above 0.99" if value > 0.995 else number(value, 2)


def bounded(row: Mapping[Any, Any], name: str, decimals: int = 0, stem: str = "") -> str:
    """Such as: 134 (105 to 175)."""
    lower, upper = (row[f"{stem or name}_{end}"] for end in ("lower", "upper"))
    if math.isnan(row[name] + lower + upper):
        return number(row[name], decimals)
    return f"{number(row[name], decimals)} ({number(lower, decimals)} to {number(upper, decimals)})"


def counted(amount: int, thing: str) -> str:
    return f"{amount:,} {thing}{'' if amount == 1 else 's'}"


def in_a_row(items: Sequence[str], most: int = 1000) -> str:
    """Such as: a, b and c."""
    named = [*items[:most], *[f"{len(items) - most:,} more"] * (len(items) > most)]
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))
