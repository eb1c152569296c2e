"""Bytes to rows of cells: the encoding and separator of text, and the sheets of a workbook."""

import csv
import io
import re
import statistics
import sys
import zipfile
from collections.abc import Iterable
from typing import Any

import charset_normalizer

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.notes import Note, info
from jaxchar.records.tables import Rows, check_size, count_numbers

_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_ZIP_SIGNATURE, _XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORD = re.compile(r'"([^"]*)"|((?:[^\s"(\[]|[(\[][^)\]]*[)\]]|[(\[])+)')
_LINES_SNIFFED = 300


def decode(data: bytes, source: str, encoding: str | None, notes: list[Note], remedy: str) -> str:
    """By the option, or else by the first of the usual encodings that is valid for these bytes."""
    if not encoding:
        # It is given no sample to judge as prose, or it takes "≥125 µm, 1σ" for garbled UTF-8.
        match = charset_normalizer.from_bytes(data, steps=1, chunk_size=0, cp_isolation=_ENCODINGS)
        encoding = best.encoding if (best := match.best()) else "utf_8"
        if encoding == "cp1252":
            text = f"The file is not UTF-8, and was read as cp1252. Is that wrong? {remedy}"
            notes.append(info("encoding", text))
    try:
        text = data.decode(encoding).removeprefix("\ufeff")
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{source}: cannot be read as {encoding} ({error}). {remedy}") from error
    if "\0" in text:
        raise InputError(f"{source}: this is not a workbook, or a table in {encoding}. {remedy}")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def split_rows(text: str, source: str) -> Rows:
    """Split with whichever separator yields the most numbers.

    `csv.Sniffer` gives up on an archive's preamble, and CleverCSV is slow to import.
    """
    head = "\n".join(text.split("\n", _LINES_SNIFFED)[:_LINES_SNIFFED])

    def score(separator: str) -> tuple[int, int, bool]:
        cells = [cell for _, row in _split(head, separator, source) for cell in row]
        numbers = count_numbers(cells)
        is_clean = numbers > 0.9 * sum(cell.lstrip("-")[:1].isdigit() for cell in cells)
        return numbers, len(cells), is_clean

    separator = max("\t;,|", key=score)
    numbers, _, is_clean = score(separator)
    # Spaces also occur in notes and group thousands, so they separate only as a last resort.
    if not is_clean and score(" ")[0] > 1.5 * numbers:
        separator = " "
    return _split(text, separator, source)


def _split(text: str, separator: str, source: str) -> Rows:
    if separator == " ":
        return _split_on_spaces(text.split("\n"))
    # A stray quote in a comment would otherwise swallow the lines after it.
    text = re.sub(r"(?m)^#.*$", lambda line: line[0].replace('"', ""), text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    rows: Rows = []
    start = 1
    try:
        for cells in reader:
            if reader.line_num - start > 1 and _swallowed_rows(cells, separator):
                raise InputError(f"{source}, row {start}: a quotation mark is never closed.")
            if any(cells):  # A database repeats most of its cells, so they are shared.
                rows.append((start, list(map(sys.intern, map(str.strip, cells)))))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {start}: cannot be read as a table ({error}).") from error
    return rows


def _split_on_spaces(lines: list[str]) -> Rows:
    """A line with more words than the data has columns may be an aligned header."""
    rows = [_words(line) for line in lines]
    numeric = [len(row) for row in rows[:_LINES_SNIFFED] if count_numbers(row) >= 2]
    width = statistics.mode(numeric or [0])
    for number, line in enumerate(lines[:_LINES_SNIFFED]):
        names = re.split(r"\s{2,}", line.strip())
        if len(rows[number]) > width and len(names) == width:
            rows[number] = names
    return list(enumerate(rows, 1))


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    lines = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(count_numbers(line.split(separator)) >= 2 for line in lines)


def _words(line: str) -> list[str]:
    """Words of a line, with a bracketed unit kept beside the name before it."""
    words: list[str] = []
    for quoted, bare in _WORD.findall(line.removeprefix("# ")):
        if bare[:1] in ("(", "[") and words and words[-1][:1].isalpha():
            words[-1] += f" {bare}"
        else:
            words.append(quoted or bare)
    if line.startswith("# ") and words:
        words[0] = f"#{words[0]}"
    return words


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE))


def read_sheets(data: bytes, source: str) -> dict[str, Rows]:
    """Of xlsx, xls or ods. A date or an error stays text, and so never passes for a number."""
    import python_calamine  # Only here, so that text can be read where it is not installed.

    sheets = {}
    try:
        if data.startswith(_ZIP_SIGNATURE):
            _check_archive(data, source)
        workbook = python_calamine.load_workbook(io.BytesIO(data))
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name, load_merged_cells=False)
            height, width = (last + 1 for last in sheet.end or (0, 0))
            check_size(height, height * width, f"{source}, sheet {name!r}")
            values: Any = sheet.to_python(skip_empty_area=False, preserve_errors=True)
            sheets[name] = [(n, cells) for n, row in enumerate(values, 1) if (cells := _cells(row))]
    except (python_calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{source}: cannot be read as a workbook ({error}). Save it as xlsx or CSV."
        ) from error
    return sheets


def _cells(values: Iterable[object]) -> list[str]:
    """As far as the last that is filled. Numbers all come as floats, and an error has a `value`."""
    cells = []
    for value in values:
        text = str(getattr(value, "value", value)).strip()
        cells.append(text.removesuffix(".0") if isinstance(value, float) else text)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _check_archive(data: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names, size = archive.namelist(), sum(member.file_size for member in archive.infolist())
    if any(name.endswith(".jsonld") for name in names):
        raise InputError(
            f"{source}: this is a LiPD archive, which jaxchar does not read. Save its charcoal "
            "table as CSV, with a header, using lipdR or pylipd."
        )
    if "[Content_Types].xml" not in names and "content.xml" not in names:
        raise InputError(f"{source}: this is not a workbook but a zip archive. Unpack it.")
    if size > (most := 5 * limits.MAX_FILE_BYTES):
        raise InputError(f"{source}: unpacks to more than the limit of {most:,} bytes.")
