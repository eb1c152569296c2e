"""A result's tables as files: read when they are wanted, and joined without being held."""

import csv
import dataclasses
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings
from jaxchar.history.summary import labelled
from jaxchar.methods import named
from jaxchar.output.text import file_stems, read_csv
from jaxchar.results import folders, manifest


def record_files(settings: Mapping[str, Any], records: Iterable[str]) -> dict[str, dict[str, str]]:
    """By table and then by record, for the tables that have a file for each."""
    stems = file_stems(records)
    return {
        table: {name: f"{stem}_{table}.csv" for name, stem in stems.items()}
        for table in (named(settings).record_files if "model" in settings else ())
    }


def read_saved(reader: Callable[[Path], Any], folder: Path, name: str) -> Any:
    try:
        return reader(folders.inside(folder, name))
    except (OSError, ValueError) as error:
        raise InputError(f"{folder / name}: missing or damaged ({error}).") from error


class SavedTables(Mapping[str, pd.DataFrame]):
    """`unwritten` gives the columns of the empty tables that have no file."""

    def __init__(
        self,
        folder: Path,
        names: Iterable[str],
        run: Mapping[str, Any],
        unwritten: Mapping[str, Sequence[str]] = {},
    ) -> None:
        self.folder, self._names, self._unwritten = folder, list(names), unwritten
        self._apart = record_files(run["settings"], run["records"])
        self._read: dict[str, pd.DataFrame] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self:
            raise KeyError(name)
        if name not in self._read:
            self._read[name] = self._table(name)
        return self._read[name]

    def moved_to(self, folder: Path, run: Mapping[str, Any]) -> "SavedTables":
        """Once they have been saved there."""
        moved = SavedTables(folder, self, run, run.get("tables_not_made", {}))
        moved._read = self._read
        return moved

    def files(self, name: str) -> list[str]:
        return list(self._apart[name].values()) if name in self._apart else [f"{name}.csv"]

    def _table(self, name: str) -> pd.DataFrame:
        if name in self._apart:
            files = self._apart[name].items()
            each = [labelled(read_saved(read_csv, self.folder, file), of) for of, file in files]
            return pd.concat(each, ignore_index=True)
        if name in self._unwritten:
            return pd.DataFrame(columns=list(self._unwritten[name]))
        return read_saved(read_csv, self.folder, f"{name}.csv")


def with_saved_tables(findings: Findings, tables: SavedTables) -> Findings:
    """For saving and for the terminal, which only look tables up."""
    return dataclasses.replace(findings, tables=cast(dict, tables))


def held(findings: Findings) -> Findings:
    """With every table in memory."""
    return dataclasses.replace(findings, tables=dict(findings.tables))


def join_tables(sources: Mapping[str, Path], run: Mapping[str, Any], target: Path) -> SavedTables:
    """From the saved results that hold each record, in the records' order."""
    by_folder, holders = defaultdict(list), defaultdict[str, list[Path]](list)
    for record, folder in sources.items():
        by_folder[folder].append(record)
    apart = record_files(run["settings"], sources)
    target.mkdir(exist_ok=True)
    for folder, records in by_folder.items():
        files = manifest.read_run(folder)["files"]
        for name in files["tables"]:
            holders[name] += [folder / f"{name}.csv"] if f"{name}.csv" in files["all"] else []
        for name, own in record_files(run["settings"], records).items():
            for record, file in own.items():
                shutil.copyfile(folders.inside(folder, file), target / apart[name][record])
    place = {record: number for number, record in enumerate(sources)}
    for name, files in holders.items():
        if files:
            _join(files, place if len(by_folder) < len(place) else None, target / f"{name}.csv")
    return SavedTables(target, holders, run, run.get("tables_not_made", {}))


def _rows(file: Path) -> Iterator[list[str]]:
    with file.open(encoding="utf-8", newline="") as text:
        yield from csv.reader(text)


def _join(files: Sequence[Path], place: Mapping[str, int] | None, target: Path) -> None:
    """Cells are copied as text. With `place`, the files' records are dealt back into order."""
    headings = {}
    for file in files:
        rows = _rows(file)
        heading = tuple(next(rows))
        if next(rows, None):
            headings[file] = heading
    columns = list(dict.fromkeys(name for heading in headings.values() for name in heading))

    def lined_up() -> Iterator[list[str]]:
        for file, heading in headings.items():
            next(rows := _rows(file))
            if list(heading) == columns:
                yield from rows
                continue
            for row in rows:
                cells = dict(zip(heading, row, strict=True))
                yield [cells.get(name, "") for name in columns]

    rows = lined_up()
    if place and columns:
        at = columns.index("record")
        rows = iter(sorted(rows, key=lambda row: place[row[at].removeprefix("'")]))
    with target.open("w", encoding="utf-8", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(columns or next(_rows(files[0])))
        writer.writerows(rows)
