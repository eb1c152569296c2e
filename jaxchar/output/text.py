"""Users' names, kept as text in file names and in CSV cells."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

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
        stem = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name)).strip("_-")[
            :_LONGEST_STEM
        ]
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
    cells = np.empty(table.shape, object)
    for number, (name, column) in enumerate(table.items()):
        cells[:, number] = _cells(column, name in _NAME_COLUMNS)
    return pd.DataFrame(cells, columns=table.columns, dtype=object).to_csv(
        index=False, lineterminator="\n"
    )


def _cells(column: pd.Series, holds_names: bool) -> Sequence[object] | np.ndarray:
    """As Python's own objects, which are written sooner than NumPy's, with the same digits."""
    if holds_names:
        return ["'" * name.startswith(_FORMULA_START) + name for name in column.tolist()]
    if column.dtype == bool:
        return np.where(column, "true", "false")
    # Python would give a float32 the digits of a float64.
    return list(column.to_numpy()) if column.dtype == np.float32 else column.to_numpy(object)


def read_csv(path: Path) -> pd.DataFrame:
    """The inverse of `write_csv`."""
    return pd.read_csv(
        path,
        converters=dict.fromkeys(_NAME_COLUMNS, lambda cell: cell.removeprefix("'")),
        keep_default_na=False,
        na_values=[""],
        **_EXACT_FLOATS,
    )
