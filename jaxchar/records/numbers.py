"""Cells to numbers: missing values, decimal commas and thousands separators."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING_WORDS = {"", "na", "nan", "n/a", "null", "none", "<na>"}
SPREADSHEET_ERROR = re.compile(r"#(N/?[ABDV]|[¡¿]?[A-ZÀ-Ý/0]+[!?])|Err:5\d\d")
# CharAnalysis's codes, and the databases'.
_MISSING_CODES = {-999, -9999, -99999, -999999, -888888, -777777, -999.9, -999.99, -9999.99}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+({re.escape(mark)}\d+)?")
    for mark, group in ((".", "[,' ]"), (",", "[.' ]"))
}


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
