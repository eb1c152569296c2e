"""One core's checked samples."""

import dataclasses
import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.records.age_models import AgeModel, read_age_model
from jaxchar.records.columns import CHARANALYSIS_ORDER, sample_role
from jaxchar.records.samples import read_samples
from jaxchar.records.tables import PathLike, Table, read_table, table_from_frame

_LONG_GAP_SAMPLES = 3
_LONG_GAP_YEARS = 30.0
_COARSE_YEARS = 50.0


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Samples, youngest first: depths in cm, ages in cal yr BP, volumes in cm³.

    Depths and volumes are NaN where the source gives none. `notes` lists every assumption made
    in reading. Build one with `read_record` or `Record.from_frame`, which check the samples.
    """

    name: str
    depth_top: Float[np.ndarray, " sample"]
    depth_bot: Float[np.ndarray, " sample"]
    age_top: Float[np.ndarray, " sample"]
    age_bot: Float[np.ndarray, " sample"]
    volume: Float[np.ndarray, " sample"]
    count: Float[np.ndarray, " sample"]
    notes: tuple[str, ...] = ()
    source: str = ""
    checksum: str = ""
    age_model: AgeModel | None = None

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        name: str = "record",
        columns: Mapping[str, str] | None = None,
        age_unit: str | None = None,
        age_model: AgeModel | PathLike | None = None,
        extrapolate: bool = False,
        round_counts: bool = False,
    ) -> "Record":
        """Check a DataFrame as `read_record` checks a file. Messages count its rows from 1."""
        table = table_from_frame(frame, f"DataFrame {name!r}")
        return _from_table(table, name, columns, age_unit, age_model, extrapolate, round_counts)

    def __len__(self) -> int:
        return len(self.count)

    def __repr__(self) -> str:
        return (
            f"<Record {self.name!r}: {len(self)} samples, {self.count.sum():.0f} pieces, "
            f"{self.age_top[0]:g} to {self.age_bot[-1]:g} cal yr BP>"
        )

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame({name: getattr(self, name) for name in CHARANALYSIS_ORDER})
        return frame.astype({"count": int})

    def fingerprint(self) -> str:
        """A checksum of the samples, the same whatever file they came from."""
        columns = np.stack([getattr(self, name) for name in CHARANALYSIS_ORDER])
        return hashlib.sha256((np.nan_to_num(columns, nan=-1.0) + 0.0).tobytes()).hexdigest()

    @property
    def midpoint(self) -> Float[np.ndarray, " sample"]:
        return (self.age_top + self.age_bot) / 2

    @property
    def duration(self) -> Float[np.ndarray, " sample"]:
        return self.age_bot - self.age_top

    @property
    def resolution(self) -> float:
        """Median years from one sample to the next."""
        return float(np.median(np.diff(self.midpoint)))

    @property
    def section(self) -> Int[np.ndarray, " sample"]:
        """Numbers the stretches between long gaps. No return interval joins two sections."""
        longest = max(_LONG_GAP_SAMPLES * self.resolution, _LONG_GAP_YEARS)
        return np.r_[0, np.cumsum(self.age_top[1:] - self.age_bot[:-1] > longest)]

    def between(self, youngest: float, oldest: float) -> "Record":
        """The samples whose midpoints lie in this range of ages."""
        keep = (self.midpoint >= youngest) & (self.midpoint <= oldest)
        if keep.sum() < limits.MIN_SAMPLES or not self.count[keep].any():
            raise InputError(
                f"{self.source or self.name}: too few samples from {youngest:g} to {oldest:g} "
                f"cal yr BP: {keep.sum()}, with {self.count[keep].sum():.0f} pieces. The model "
                f"needs {limits.MIN_SAMPLES} samples and some charcoal."
            )
        if keep.all():
            return self
        note = f"Only the {keep.sum()} samples from {youngest:g} to {oldest:g} cal yr BP are used."
        kept = {name: getattr(self, name)[keep] for name in CHARANALYSIS_ORDER}
        return dataclasses.replace(self, notes=(*self.notes, note), **kept)


def read_record(
    path: PathLike,
    *,
    name: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    age_unit: str | None = None,
    age_model: AgeModel | PathLike | None = None,
    extrapolate: bool = False,
    round_counts: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Record:
    """Read and check a charcoal record from a text table or an Excel workbook.

    Args:
        path: The file.
        name: By default the file's stem, less `_charData`.
        columns: Roles to column names or numbers, as in `{"count": "char_c"}`.
        sheet: The workbook's sheet, in any letter case.
        age_unit: `bp`, `ka`, `b2k` or `ce`, for the record or else its age model.
        age_model: An age model, or its file. It replaces any ages in the record.
        extrapolate: Allow depths outside the age model.
        round_counts: Accept and round values that are not whole numbers.
        encoding: The text's encoding, such as `cp1250`.
        decimal: `point` or `comma`.

    Raises:
        InputError: With the file, the row and the cause.
    """
    table = read_table(path, sample_role, sheet=sheet, encoding=encoding, decimal=decimal)
    if name is None:
        name = re.sub(r"(?i)(?<=.)_charData$", "", Path(path).stem)
    return _from_table(table, name, columns, age_unit, age_model, extrapolate, round_counts)


def _from_table(
    table: Table,
    name: str,
    columns: Mapping[str, str] | None,
    age_unit: str | None,
    age_model: AgeModel | PathLike | None,
    extrapolate: bool,
    round_counts: bool,
) -> Record:
    if age_model is not None and not isinstance(age_model, AgeModel):
        age_model = read_age_model(age_model, age_unit=age_unit)
    samples = read_samples(table, columns or {}, age_unit, age_model, extrapolate, round_counts)
    arrays = {column: samples[column].to_numpy(float) for column in CHARANALYSIS_ORDER}
    record = Record(
        name, **arrays, notes=(), source=table.source, checksum=table.checksum, age_model=age_model
    )
    return dataclasses.replace(record, notes=(*table.notes, *_coverage_notes(record)))


def _coverage_notes(record: Record) -> list[str]:
    notes = []
    gaps = record.age_top[1:] - record.age_bot[:-1]
    if (real := gaps > 0.1 * record.resolution).any():
        notes.append(f"Gaps between samples: {real.sum()}, of {gaps[real].sum():.0f} years in all.")
    if (long := np.flatnonzero(np.diff(record.section))).size:
        spans = ", ".join(f"{record.age_bot[i]:g} to {record.age_top[i + 1]:g}" for i in long[:20])
        notes.append(f"No return interval is measured across long gaps: {spans} cal yr BP.")
    span = record.age_bot[-1] - record.age_top[0]
    if record.resolution > _COARSE_YEARS or np.median(gaps) > 0.5 * np.median(record.duration):
        notes.append(
            f"Warning: samples are widely spaced, {record.resolution:.0f} years apart and covering "
            f"{record.duration.sum() / span:.0%} of the time. Single fires cannot be resolved, "
            "and the return interval will be too long."
        )
    if record.resolution < 0.1:
        notes.append(
            f"Warning: samples are only {record.resolution:.2g} years apart. "
            "If the ages are in thousands of years, use --age-unit ka."
        )
    return notes
