"""Users' names, kept as text in file names and in CSV cells."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_NAME_COLUMNS = [
    "record",
    "record_a",
    "record_b",
    "group",
    "proxy",
    "reason",
    "method",
    "listed_by",
    "class",
    "drive",
    "upper_drive",
    "lower_drive",
]
_RESERVED = re.compile(r"network|con|prn|aux|nul|com\d|lpt\d")
_LONGEST_STEM = 40
# From pandas 3.1 every float is read exactly, and the option is on its way out.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """A stem for each name that is safe on any system, and distinct even where case is ignored."""
    stems, taken = {}, set()
    for name in sorted(names):
        stem = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name))
        stem = stem.strip("_-")[:_LONGEST_STEM]
        if (
            stem != name.replace(" ", "_")
            or not stem
            or stem.casefold() in taken
            or _RESERVED.fullmatch(stem.casefold())
        ):
            digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
            stem = f"{stem or 'record'}-{digest}"
        taken.add(stem.casefold())
        stems[name] = stem
    return stems


def write_csv(table: pd.DataFrame, path: Path) -> None:
    path.write_bytes(csv_text(table).encode())


def csv_text(table: pd.DataFrame) -> str:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    cells: dict[str, Any] = {}
    for name, dtype in table.dtypes.to_dict().items():
        if name in _NAME_COLUMNS:
            cells[name] = [f"'{n}" if n.startswith(_FORMULA_START) else n for n in table[name]]
        elif dtype == np.bool_:
            cells[name] = np.where(table[name], "true", "false")
        elif dtype == np.float32:
            cells[name] = table[name]  # As an object it would get the digits of a float64.
    # Python's own numbers are written sooner than NumPy's, and with the same digits.
    return table.astype(object).assign(**cells).to_csv(index=False, lineterminator="\n")


def read_csv(path: Path) -> pd.DataFrame:
    """The inverse of `write_csv`."""
    names = dict.fromkeys(_NAME_COLUMNS, lambda cell: cell.removeprefix("'"))
    options: dict[str, Any] = {"keep_default_na": False, "na_values": [""], **_EXACT_FLOATS}
    table = pd.read_csv(path, converters=names, **options)
    for name in _NAME_COLUMNS:
        if name in table and table[name].hasnans:  # An empty text is no missing number.
            table[name] = ["" if pd.isna(cell) else cell for cell in table[name]]
    return table
