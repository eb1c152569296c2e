"""One core's checked samples."""

import dataclasses
import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.notes import Note, info
from jaxchar.options.kinds import declared, documented
from jaxchar.records import cores, layouts
from jaxchar.records.age_models import AgeModel
from jaxchar.records.amounts import SHAPES
from jaxchar.records.columns import CHARANALYSIS_ORDER, CHARCOAL_ROLES, sample_role
from jaxchar.records.drives import Overlaps
from jaxchar.records.extremes import absurd_count, absurd_volume
from jaxchar.records.samples import Reading, read_samples
from jaxchar.records.tables import FOR_RECORDS, PathLike, Table, as_notes, table_from_frame

_OF_FILES = ("sheet", "encoding")
_LONG_GAP_SAMPLES = 3
_LONG_GAP_YEARS = 30.0
_COARSE_YEARS = 50.0


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Samples, youngest first: depths in cm, ages in cal yr BP, volumes in cm³.

    Depths and volumes are NaN where the source gives none. `notes` lists every assumption made
    in reading, each with a `level` and a `code`. Build one with `read_record` or
    `Record.from_frame`, which check the samples.

    `count` is the charcoal in each sample, in `unit`. It is a number of pieces only if `measure`
    is `count`. Areas keep any counts that came with them in `pieces`. `title` is the lake's
    name, for figures, where the file states one and the record is named after the file.

    Attributes:
        name: For the tables and the files' names.
        depth_top, depth_bot, age_top, age_bot: Each sample's two ends.
        volume: Of the sediment that was analysed.
        source, checksum: The file, and its SHA-256.
        age_model: Any that dated the samples.
        set_aside: The two depths and two ages of each row that has a place but is no sample.
        classes, classes_fitted: Each morphotype's or size's pieces; and any chosen as `count`.
        shapes: Each sample's measured pieces, and sums of their length over width and its square.
        overlaps: Tables of where drives were spliced, and of their samples there.
        attributes: By name, each other column that has one value, such as a latitude or a biome.
    """

    name: str
    depth_top: Float[np.ndarray, " sample"]
    depth_bot: Float[np.ndarray, " sample"]
    age_top: Float[np.ndarray, " sample"]
    age_bot: Float[np.ndarray, " sample"]
    volume: Float[np.ndarray, " sample"]
    count: Float[np.ndarray, " sample"]
    notes: tuple[Note, ...] = ()
    source: str = ""
    checksum: str = ""
    age_model: AgeModel | None = None
    measure: str = "count"
    unit: str = "pieces"
    pieces: Float[np.ndarray, " sample"] | None = None
    title: str = ""
    set_aside: Float[np.ndarray, "row 4"] | None = None
    attributes: Mapping[str, str] = dataclasses.field(default_factory=dict)
    classes: Mapping[str, Float[np.ndarray, " sample"]] = dataclasses.field(default_factory=dict)
    classes_fitted: tuple[str, ...] = ()
    shapes: Float[np.ndarray, "sample 3"] | None = None
    overlaps: Overlaps | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes))

    @classmethod
    @documented({n: option for n, option in declared(Reading).items() if n not in _OF_FILES})
    def from_frame(cls, frame: pd.DataFrame, *, name: str = "record", **options: Any) -> "Record":
        """Check a DataFrame as `read_record` checks a file. Messages count its rows from 1.

        Args:
            frame: A row for each sample.
            name: As for `read_record`.
        """
        reading, table = Reading(**options), table_from_frame(frame, f"DataFrame {name!r}")
        if unusable := [option for option in _OF_FILES if getattr(reading, option) is not None]:
            raise table.refusal(f"{unusable[0]} is an option for files, and this is none.")
        table.decimal, table.remedies = reading.decimal, FOR_RECORDS
        return SiteTables(table, reading).record(reading.site, name)

    def __len__(self) -> int:
        return len(self.count)

    def __repr__(self) -> str:
        return (
            f"<Record {self.name!r}: {len(self)} samples, {self.count.sum():.7g} {self.unit}, "
            f"{self.age_top[0]:g} to {self.age_bot[-1]:g} cal yr BP>"
        )

    def to_frame(self) -> pd.DataFrame:
        """The six columns that `jaxchar check` prints."""
        frame = pd.DataFrame({name: getattr(self, name) for name in CHARANALYSIS_ORDER})
        return frame.astype({"count": int}) if self.measure == "count" else frame

    def fingerprint(self) -> str:
        """A checksum of the samples, the same whatever file they came from."""
        columns = np.stack([getattr(self, name) for name in CHARANALYSIS_ORDER])
        if self.pieces is not None:
            columns = np.vstack([columns, self.pieces])
        return hashlib.sha256((np.nan_to_num(columns, nan=-1.0) + 0.0).tobytes()).hexdigest()

    @property
    def midpoint(self) -> Float[np.ndarray, " sample"]:
        """Each sample's middle age."""
        return (self.age_top + self.age_bot) / 2

    @property
    def duration(self) -> Float[np.ndarray, " sample"]:
        """The years in each sample."""
        return self.age_bot - self.age_top

    @property
    def exposure(self) -> Float[np.ndarray, " sample"]:
        """What `count` is divided by to give CHAR: years × volume / thickness, of those known."""
        if np.isnan(self.volume).any():
            return self.duration
        if np.isnan(self.depth_top).any():
            return self.duration * self.volume
        return self.duration * (self.volume / (self.depth_bot - self.depth_top))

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
        """The samples whose midpoints lie in this range of ages.

        Args:
            youngest, oldest: In cal yr BP.
        """
        keep = (self.midpoint >= youngest) & (self.midpoint <= oldest)
        if keep.sum() < limits.MIN_SAMPLES or not self.count[keep].any():
            raise InputError(
                f"{self.source or self.name}: too few samples from {youngest:g} to {oldest:g} "
                f"cal yr BP: {keep.sum()}, with {self.count[keep].sum():.0f} pieces. The model "
                f"needs {limits.MIN_SAMPLES} samples and some charcoal."
            )
        if keep.all():
            return self
        text = f"Only the {keep.sum()} samples from {youngest:g} to {oldest:g} cal yr BP are used."
        kept = {name: getattr(self, name)[keep] for name in CHARANALYSIS_ORDER}
        kept |= {n: v[keep] for n in ("pieces", "shapes") if (v := getattr(self, n)) is not None}
        classes = {name: counts[keep] for name, counts in self.classes.items()}
        notes = (*self.notes, info("age-range", text))
        return dataclasses.replace(self, notes=notes, classes=classes, **kept)


@documented(declared(Reading))
def read_record(path: PathLike, *, name: str | None = None, **options: Any) -> Record:
    """Read and check a charcoal record from a text table or a workbook.

    `age_model` is a file or an `AgeModel`, and replaces any ages in the record. `columns` maps
    roles to columns, as in `{"count": "char_c"}`. A bad file raises `InputError`, with the file,
    the row and the cause.

    Args:
        name: By default the `site`, or the file's stem less `_charData`.
        **options: `least_samples` admits a short record, for a composite.
    """
    reading = Reading(**options)
    return SiteTables(path, reading).record(reading.site, name)


@documented(declared(Reading))
def read_records(
    path: PathLike, *, on_error: Callable[[InputError], None] | None = None, **options: Any
) -> list[Record]:
    """A record for each site in a file, or for the one `site`, as `read_record` reads it.

    Args:
        on_error: Takes the error of a site that cannot be read, and the others go on.
    """
    records = []
    for _, outcome in SiteTables(path, Reading(**options)):
        if isinstance(outcome, Record):
            records.append(outcome)
        elif on_error is None:
            raise outcome
        else:
            on_error(outcome)
    return records


class SiteTables:
    """A table parted by site. Iterating gives each name with its record, or why it has none."""

    def __init__(self, given: PathLike | Table, reading: Reading) -> None:
        if isinstance(given, Table):
            table, self._stem = given, ""
        else:
            table = reading.table(given, sample_role, sought=CHARCOAL_ROLES)
            self._stem = re.sub(r"(?i)(?<=.)_charData$", "", Path(given).stem)
        self._source, self._reading = table.source, reading
        self._sites = cores.by_site(table, reading.columns or {})

    def __len__(self) -> int:
        return len(self._sites)

    def __iter__(self) -> Iterator[tuple[str, "Record | InputError"]]:
        chosen = self._reading.site
        has_several = chosen is None and len(self) > 1
        if has_several and self._reading.age_model and len(self._reading.dated_sites) < 2:
            raise InputError(
                f"{self._source}: one age model cannot date several sites. Use --site."
            )
        for site in self._sites if chosen is None else [chosen]:
            try:
                yield site, self.record(site if has_several else chosen)
            except InputError as error:
                yield site, error.with_traceback(None)

    def record(self, site: str | None, name: str | None = None) -> Record:
        if list(self._sites) == [""] and len(self._reading.dated_sites) > 1:
            # Only the age model names sites. The file's own name may be one of them.
            by_file = self._stem if cores.matching(self._reading.dated_sites, self._stem) else ""
            table = dataclasses.replace(self._sites[""], site=site or by_file)
        else:
            site, table = cores.choose(self._sites, site, self._source)
        record = _from_table(table, name if name is not None else site or self._stem, self._reading)
        if name is not None or site:
            return record
        title = cores.lake_name(table) or re.sub(r"(?i)^charData_(?=.)", "", self._stem)
        return dataclasses.replace(record, title=title)


def _from_table(table: Table, name: str, reading: Reading) -> Record:
    attributes, table = cores.attributes(table), layouts.reshape(table)
    frame, measure, unit, age_model, set_aside, classes, overlaps = read_samples(table, reading)
    has_pieces = measure == "area" and frame["pieces"].notna().all()
    has_shapes = SHAPES[0] in frame and frame[SHAPES[0]].any()
    record = Record(
        name,
        **{column: frame[column].to_numpy(float) for column in CHARANALYSIS_ORDER},
        source=table.source,
        checksum=table.checksum,
        age_model=age_model,
        measure=measure,
        unit=unit,
        pieces=frame["pieces"].to_numpy(float) if has_pieces else None,
        set_aside=set_aside.to_numpy(float) if len(set_aside) else None,
        attributes=attributes,
        classes=classes,
        classes_fitted=tuple(reading.classes or ()),
        shapes=frame[SHAPES].to_numpy(float) if has_shapes else None,
        overlaps=overlaps,
    )
    _note_coverage(table, record)
    _note_extremes(table, record, frame.index.to_numpy())
    return dataclasses.replace(record, notes=tuple(table.notes))


def tamed(record: Record) -> Record:
    """As the methods fit it: with a stand-in for any one absurd volume, and any absurd count."""
    places = np.arange(len(record))
    if odd := absurd_volume(record.count, record.volume):
        volume = np.where(places == odd.sample, odd.stand_in, record.volume)
        record = dataclasses.replace(record, volume=volume)
    if odd := absurd_count(record.count, record.exposure, record.measure == "count"):
        count = np.where(places == odd.sample, odd.stand_in, record.count)
        record = dataclasses.replace(record, count=count)
    return record


def lone_extremes(record: Record) -> Int[np.ndarray, " sample"]:
    """The one sample whose count `tamed` replaces, if there is one."""
    return np.flatnonzero(tamed(record).count != record.count)


def _note_extremes(table: Table, record: Record, rows: np.ndarray) -> None:
    fitted = tamed(record)
    for sample in np.flatnonzero(np.abs(fitted.volume - record.volume) > 0):
        table.warning(
            "lone-volume",
            f"row {rows[sample]} has a volume of {record.volume[sample]:,.6g} cm³, unlike any "
            f"other, and its charcoal does not follow. Check it: our methods take its neighbours' "
            f"{fitted.volume[sample]:,.6g} cm³.",
        )
    for sample in lone_extremes(record):
        amounts = np.array([record.count, record.count / fitted.exposure])
        times = (amounts[:, sample] / np.delete(amounts, sample, axis=1).max(axis=1)).max()
        table.warning(
            "lone-extreme",
            f"row {rows[sample]} holds {times:,.0f} times as much charcoal as any other "
            f"sample ({record.count[sample]:,.6g}). Check it: it is listed as a fire, but our "
            f"methods fit it as {fitted.count[sample]:,.6g}, so that it moves no other.",
        )


def why_too_coarse(record: Record) -> str:
    """Empty for a record whose samples are thin and close enough to show single fires."""
    gaps = record.age_top[1:] - record.age_bot[:-1]
    if record.resolution <= _COARSE_YEARS and np.median(gaps) <= 0.5 * np.median(record.duration):
        return ""
    covered = record.duration.sum() / (record.age_bot[-1] - record.age_top[0])
    return (
        f"samples are widely spaced, {record.resolution:.0f} years apart and covering "
        f"{covered:.0%} of the time"
    )


def _note_coverage(table: Table, record: Record) -> None:
    gaps = record.age_top[1:] - record.age_bot[:-1]
    if (real := gaps > 0.1 * record.resolution).any():
        table.info(
            "gaps", f"Gaps between samples: {real.sum()}, of {gaps[real].sum():.0f} years in all."
        )
    if (long := np.flatnonzero(np.diff(record.section))).size:
        spans = ", ".join(f"{record.age_bot[i]:g} to {record.age_top[i + 1]:g}" for i in long[:20])
        table.info(
            "long-gaps", f"No return interval is measured across long gaps: {spans} cal yr BP."
        )
    if why := why_too_coarse(record):
        table.warning(
            "widely-spaced",
            f"{why}. Single fires cannot be resolved, and the return interval cannot be "
            "trusted. Use the record for trends in CHAR, not for single fires.",
        )
