"""Bytes to rows of cells: the encoding and separator of text, and the sheets of a workbook."""

import codecs
import csv
import io
import re
import statistics
import sys
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.notes import Note, info
from jaxchar.records.tables import Rows, looks_numeric

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMON_LETTERS = set("àáâãäåæçèéêëíîïñóôõöøúüßÅÄÖÉÎØÜÆµ²³°")
_WORD = re.compile(r'"([^"]*)"|((?:[^\s"(\[]|[(\[][^)\]]*[)\]]|[(\[])+)')
_LINES_SNIFFED = 300

_XLSX_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

_Sheets = Iterator[tuple[str, Iterable[Sequence[object]]]]


def decode(data: bytes, source: str, encoding: str | None, notes: list[Note], remedy: str) -> str:
    """Decode by the option, a byte-order mark, UTF-8, or else a Windows or Mac code page."""
    encoding = encoding or _detect_encoding(data, notes, remedy)
    try:
        text = data.decode(encoding).removeprefix("\ufeff")
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{source}: cannot be read as {encoding} ({error}). {remedy}") from error
    if "\0" in text:
        raise InputError(f"{source}: this is not a text table or an Excel workbook.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(data: bytes, notes: list[Note], remedy: str) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        page = max(("cp1252", "mac_roman"), key=lambda page: _plausibility(data, page))
        notes.append(
            info(
                "encoding",
                f"The file is not UTF-8, and was read as {page}. Is that wrong? {remedy}",
            )
        )
        return page
    return "utf-8"


def _plausibility(data: bytes, code_page: str) -> int:
    try:
        text = data[:1_000_000].decode(code_page)
    except UnicodeDecodeError:
        return -1
    return sum(text.count(letter) for letter in _COMMON_LETTERS)


def split_rows(text: str, source: str) -> Rows:
    """Split with whichever separator yields the most numbers."""
    head = "\n".join(text.split("\n", _LINES_SNIFFED)[:_LINES_SNIFFED])

    def score(separator: str) -> tuple[int, int, bool]:
        cells = [cell for _, row in _split(head, separator, source) for cell in row]
        numbers = sum(map(looks_numeric, cells))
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
    numeric = [len(row) for row in rows[:_LINES_SNIFFED] if sum(map(looks_numeric, row)) >= 2]
    width = statistics.mode(numeric or [0])
    for number, line in enumerate(lines[:_LINES_SNIFFED]):
        names = re.split(r"\s{2,}", line.strip())
        if len(rows[number]) > width and len(names) == width:
            rows[number] = names
    return list(enumerate(rows, 1))


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    lines = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(sum(map(looks_numeric, line.split(separator))) >= 2 for line in lines)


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
    return data.startswith((_XLSX_SIGNATURE, _XLS_SIGNATURE))


def read_sheets(data: bytes, source: str) -> dict[str, Rows]:
    reader = _xlsx_sheets if data.startswith(_XLSX_SIGNATURE) else _xls_sheets
    try:
        with warnings.catch_warnings(action="ignore"):
            return {name: _cells(rows, source) for name, rows in reader(data, source)}
    except InputError:
        raise
    except Exception as error:  # Both libraries raise many types for a damaged file.
        raise InputError(
            f"{source}: cannot be read as an Excel workbook ({error}). Save it as xlsx or CSV."
        ) from error


def _cells(values: Iterable[Sequence[object]], source: str) -> Rows:
    rows: Rows = []
    size = 0
    for number, row in enumerate(values, 1):
        if any(value not in (None, "") for value in row):
            cells = ["" if value is None else str(value).strip() for value in row]
            while cells and not cells[-1]:  # Formats alone can reach to the sheet's last column.
                cells.pop()
            rows.append((number, cells))
            if (size := size + len(cells)) > limits.MAX_CELLS:
                raise InputError(f"{source}: more than the limit of {limits.MAX_CELLS:,} cells.")
    return rows


def _xlsx_sheets(data: bytes, source: str) -> _Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _refuse_other_archives(archive.namelist(), source)
        if sum(member.file_size for member in archive.infolist()) > 5 * limits.MAX_FILE_BYTES:
            raise InputError(
                f"{source}: unpacks to more than the limit of {5 * limits.MAX_FILE_BYTES:,} bytes."
            )
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
        sheet.reset_dimensions()  # Some programs write wrong ones.
        yield sheet.title, sheet.iter_rows(values_only=True)


def _refuse_other_archives(names: list[str], source: str) -> None:
    if any(name.endswith(".jsonld") for name in names):
        raise InputError(
            f"{source}: this is a LiPD archive, which jaxchar does not read. Save its charcoal "
            "table as CSV, with a header, using lipdR or pylipd."
        )
    if "[Content_Types].xml" not in names:
        is_ods = "content.xml" in names
        what = "an OpenDocument file. Save it as xlsx" if is_ods else "a zip archive. Unpack it"
        raise InputError(f"{source}: this is not an Excel workbook but {what}.")


def _xls_sheets(data: bytes, source: str) -> _Sheets:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[int(cell.value)]
        return cell.value

    for sheet in xlrd.open_workbook(file_contents=data, logfile=io.StringIO()).sheets():
        yield sheet.name, ([value(cell) for cell in row] for row in sheet.get_rows())
