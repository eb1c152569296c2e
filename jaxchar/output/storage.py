"""Saved results: CSV tables, NetCDF draws, run.json, the figures and the report."""

import contextlib
import hashlib
import json
import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.findings import FORMAT_VERSION, LAKE_TABLES, NETWORK_TABLES, Findings
from jaxchar.history.summary import labelled
from jaxchar.methods import named
from jaxchar.output import folders, pages, painters, workbook
from jaxchar.output.draws import read_draws, write_draws
from jaxchar.output.report import reporting, write_report
from jaxchar.output.text import file_stems, read_csv, write_csv
from jaxchar.records.tables import PathLike

RUN_FILE, STUDY_FILE = "run.json", "study.csv"
_NETWORK_FILE = "network.nc"


def table_names(settings: Mapping[str, Any], is_network: bool) -> tuple[str, ...]:
    if "model" not in settings:
        return ()
    method = named(settings)
    return LAKE_TABLES + method.lake_tables + (method.network_tables + NETWORK_TABLES) * is_network


def _record_files(settings: Mapping[str, Any], records: Iterable[str]) -> dict[str, dict[str, str]]:
    """By table and then by record, for the tables that have a file for each."""
    stems = file_stems(records)
    return {
        table: {name: f"{stem}_{table}.csv" for name, stem in stems.items()}
        for table in (named(settings).record_files if "model" in settings else ())
    }


def check_free(
    folder: Path,
    records: Iterable[str],
    settings: Mapping[str, Any],
    is_network: bool,
    optional_tables: Iterable[str] = (),
    *,
    overwrite: bool = False,
    inputs: Iterable[PathLike] = (),
) -> None:
    """Refuse, before any work is done, a folder with files that saving may not replace."""
    apart = _record_files(settings, records)
    tables = [
        name for name in (*table_names(settings, is_network), *optional_tables) if name not in apart
    ]
    names = [RUN_FILE, "report.html", workbook.FILE, *(f"{name}.csv" for name in tables)]
    names += [f"{stem}.nc" for stem in file_stems(records).values()]
    names += [file for files in apart.values() for file in files.values()]
    with folders.writing(folder):
        folders.finish_transaction(folder)
    folders.refuse_replacing(folder, names, our_files(folder, inputs), overwrite=overwrite)


def save(
    findings: Findings,
    path: PathLike,
    *,
    overwrite: bool,
    report: bool = True,
    draws: bool = True,
    parts: Mapping[str, Path] | None = None,
    inputs: Iterable[PathLike] = (),
    draw_files: Mapping[str, Path] | None = None,
) -> None:
    """`parts` are folders from `save_part`, whose draws and figures need not be made again.

    `draw_files` are records' saved draws, to copy.
    """
    folder, records = Path(path), findings.run["records"]
    if not overwrite:
        check_free(
            folder, records, findings.run["settings"], "network" in findings.run, findings.tables
        )
    ours = our_files(folder, [*inputs, *(about.get("source", "") for about in records.values())])
    with folders.transaction(folder, ours, rescue=True) as staging:
        stems = file_stems(records)
        for name, part in (parts or {}).items():
            apart = [own[name] for own in _record_files(findings.run["settings"], [name]).values()]
            _link_files(part, apart, file_stems([name])[name], staging, stems[name])
        for name, file in (draw_files or {}).items():
            shutil.copyfile(file, staging / f"{stems[name]}.nc")
        with reporting(findings, staging) if report else contextlib.nullcontext():
            _write_results(findings, staging, draws)
        _write_run(findings, staging, folders.files_in(staging))
        folders.refuse_replacing(folder, folders.files_in(staging), ours, overwrite=overwrite)


def save_part(findings: Findings, folder: Path, *, report: bool, draws: bool) -> None:
    """One record of a batch: whole results, with figures in place of a report."""
    with folders.transaction(folder) as staging:
        with painters.painting(findings, staging) if report else contextlib.nullcontext():
            _write_results(findings, staging, draws)
        _write_run(findings, staging, folders.files_in(staging))


def _link_files(part: Path, tables: list[str], old_stem: str, staging: Path, stem: str) -> None:
    for source in [
        *part.glob("*.nc"),
        *part.glob("figures/*"),
        *(part / name for name in tables if (part / name).exists()),
    ]:
        target = staging / source.relative_to(part)
        target = target.with_name(stem + source.name.removeprefix(old_stem))
        target.parent.mkdir(exist_ok=True)
        try:
            target.hardlink_to(source)
        except OSError:  # Not every file system has links.
            shutil.copyfile(source, target)


def _write_results(findings: Findings, staging: Path, draws: bool) -> None:
    apart = _record_files(findings.run["settings"], findings.run["records"])
    for name, table in findings.tables.items():
        if name not in apart:
            write_csv(table, staging / f"{name}.csv")
            continue
        for record, own in table.groupby("record"):
            if not (path := staging / apart[name][str(record)]).exists():
                write_csv(own.drop(columns="record"), path)
    stems = file_stems(findings.run["records"])
    trees = {f"{stems[name]}.nc": tree for name, tree in findings.draws.items()}
    if findings.network_draws is not None:
        trees[_NETWORK_FILE] = findings.network_draws
    for file, tree in trees.items():
        if draws and not (staging / file).exists():
            write_draws(tree, staging / file)


def _write_run(findings: Findings, staging: Path, files: list[str]) -> None:
    stems, present = file_stems(findings.run["records"]), set(files)
    contents = {
        "tables": list(findings.tables),
        "draws": {name: f"{stem}.nc" for name, stem in stems.items() if f"{stem}.nc" in present},
        "all": files,
        "sha256": checksums(staging, files),
    }
    write_json(findings.run | {"files": contents}, staging)


def write_json(run: dict[str, Any], staging: Path) -> None:
    text = json.dumps(run, indent=2, ensure_ascii=False)
    (staging / RUN_FILE).write_text(text + "\n", encoding="utf-8")


def redraw(path: PathLike, log_axis: bool | None = None) -> list[str]:
    """Write the figures, the workbook and the report from saved results; and name any edit."""
    findings, run = load(path, draws=False), read_run(Path(path))
    if log_axis is not None:
        findings.run["log_axis"] = run["log_axis"] = log_axis
    with folders.transaction(Path(path)) as staging:
        write_report(findings, staging)
        written = folders.files_in(staging)
        folders.refuse_replacing(Path(path), written, our_files(Path(path), ()), overwrite=True)
        files = run["files"]
        files["all"] = sorted({*files["all"], *written})
        files["sha256"] = files.get("sha256", {}) | checksums(staging, written)
        write_json(run, staging)
    return pages.edits(findings)


def read_run(folder: Path) -> dict[str, Any]:
    try:
        folders.finish_transaction(folder)
        run = json.loads((folder / RUN_FILE).read_text(encoding="utf-8"))
        version = int(run["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder}: holds no saved results ({RUN_FILE} is missing).") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / RUN_FILE}: cannot be read ({error!r}).") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder}: saved in format version {version}, and this jaxchar reads up to "
            f"{FORMAT_VERSION}. Upgrade jaxchar."
        )
    return run


def load(path: PathLike, *, draws: bool = True) -> Findings:
    folder = Path(path)
    run = read_run(folder)
    if "study" in run:
        raise InputError(f"{folder}: holds a simulation study, all of which is in {STUDY_FILE}.")
    if run.get("records") == {}:
        raise InputError("\n".join([f"{folder}: no record was fitted.", *run.get("failures", ())]))

    def read(reader: Callable[[Path], Any], name: str) -> Any:
        try:
            return reader(folders.inside(folder, name))
        except (OSError, ValueError) as error:
            raise InputError(f"{folder / name}: missing or damaged ({error}).") from error

    def table(name: str) -> pd.DataFrame:
        if name not in apart:
            return read(read_csv, f"{name}.csv")
        parts = [labelled(read(read_csv, apart[name][one]), one) for one in run["records"]]
        return pd.concat(parts, ignore_index=True)

    try:
        if "sha256" in run["files"] and (edited := changed_tables(folder, run)):
            run["edited"] = sorted({*run.get("edited", ()), *edited})
        files, apart = run.pop("files"), _record_files(run["settings"], run["records"])
        tables = {name: table(name) for name in files["tables"]}
        saved = [name for name in run["records"] if draws and name in files["draws"]]
        trees = {name: read(read_draws, files["draws"][name]) for name in saved}
        has_network = draws and _NETWORK_FILE in files["all"]
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / RUN_FILE}: damaged ({error!r}).") from error
    return Findings(tables, trees, run, read(read_draws, _NETWORK_FILE) if has_network else None)


def checksums(folder: Path, files: Iterable[str]) -> dict[str, str]:
    """Of the files that a user might edit."""
    return {
        name: _checksum(folder / name)
        for name in files
        if name.endswith((".csv", ".xlsx", "scenario.json"))
    }


def changed_tables(folder: Path, run: Mapping[str, Any]) -> list[str]:
    """The CSV files that are gone, or are not as they were written."""
    return [
        name
        for name, written in run["files"]["sha256"].items()
        if name.endswith(".csv")
        and not ((file := folders.inside(folder, name)).is_file() and _checksum(file) == written)
    ]


def _checksum(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _identity(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_dev, status.st_ino


def our_files(folder: Path, inputs: Iterable[PathLike]) -> set[str]:
    """What an earlier run wrote here, less any table changed since, and less this run's inputs."""
    given = set()
    for source in inputs:
        with contextlib.suppress(OSError, ValueError):  # Not every source is a file.
            given.add(_identity(Path(source)))
    try:
        files = read_run(folder)["files"]
        paths = {name: folders.inside(folder, name) for name in [RUN_FILE, *files["all"]]}
        recorded = files.get("sha256", {})
        return {
            name
            for name, path in paths.items()
            if path.is_file()
            and (name not in recorded or recorded[name] == _checksum(path))
            and _identity(path) not in given
        }
    except PermissionError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be read. {folders.CLOSE_IT}. Nothing was changed."
        ) from error
    except (InputError, KeyError, TypeError, AttributeError, OSError):
        return set()
