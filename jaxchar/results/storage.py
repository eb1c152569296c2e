"""Saving and loading results: CSV tables, NetCDF draws, the figures and the report."""

import contextlib
import importlib.util
import json
import shutil
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from jaxchar.errors import InputError
from jaxchar.history.findings import (
    FLAG,
    LAKE_TABLES,
    NETWORK_TABLES,
    DrawsTree,
    Findings,
    for_arviz,
)
from jaxchar.methods import named
from jaxchar.output import figures, pages, workbook
from jaxchar.output.report import reporting, write_report
from jaxchar.output.text import file_stems, write_csv
from jaxchar.records.tables import PathLike
from jaxchar.results import folders, manifest
from jaxchar.results.manifest import RUN_FILE
from jaxchar.results.saved_tables import SavedTables, held, read_saved, record_files

STUDY_FILE, _NETWORK_FILE, _REPORT_FILE = "study.csv", "network.nc", "report.html"
_USING_HDF5 = threading.Lock()


def require_packages(*, report: bool, draws: bool) -> None:
    """Before any work. A cluster's image often lacks those that only draw or save."""
    for is_wanted, flag, packages in (
        (report, "--no-report", ("jinja2", "matplotlib", "plotly", "xlsxwriter")),
        (draws, "--no-draws", ("h5netcdf", "h5py")),
    ):
        if is_wanted and (missing := [p for p in packages if not importlib.util.find_spec(p)]):
            raise InputError(
                f"This run needs {' and '.join(missing)}, which Python does not have. Install "
                f"with pip install {' '.join(missing)}, or run with {flag}."
            )


def table_names(settings: Mapping[str, Any], is_network: bool) -> tuple[str, ...]:
    if "model" not in settings:
        return ()
    method = named(settings)
    of_network = method.network_tables + NETWORK_TABLES if is_network else ()
    return LAKE_TABLES + method.lake_tables + of_network


def check_free(
    path: PathLike,
    tables: Iterable[str],
    *,
    overwrite: bool,
    inputs: Iterable[PathLike] = (),
    records: Iterable[str] = (),
    settings: Mapping[str, Any] = {},
) -> None:
    """Refuse, before any work is done, a folder with files that saving may not replace."""
    folder, apart = Path(path), record_files(settings, records)
    with folders.writing(folder):
        folders.finish_transaction(folder)
    names = [RUN_FILE, _REPORT_FILE, workbook.FILE]
    names += [f"{name}.csv" for name in tables if name not in apart]
    names += [f"{stem}.nc" for stem in file_stems(records).values()]
    names += [file for files in apart.values() for file in files.values()]
    names += filter(_is_drawn, manifest.saved_run(folder).get("files", {}).get("all", ()))
    folders.refuse_replacing(folder, names, manifest.our_files(folder, inputs), overwrite=overwrite)


def save(
    findings: Findings,
    path: PathLike,
    *,
    overwrite: bool,
    report: bool = True,
    draws: bool = True,
    parts: Mapping[str, Path] = {},
    inputs: Iterable[PathLike] = (),
    draw_files: Mapping[str, Path] = {},
) -> None:
    """`parts` are folders from `save_part`, whose draws and figures need not be made again.

    `draw_files` are records' saved draws, to copy.
    """
    folder, run = Path(path), findings.run
    require_packages(report=report, draws=draws and bool(findings.draws))
    if not overwrite:
        check_free(folder, findings.tables, overwrite=False, records=run["records"])
    earlier, stems, ours = manifest.saved_run(folder), file_stems(run["records"]), set[str]()
    with folders.transaction(folder, ours, rescue=True) as staging:
        checksums: dict[str, str] = {}
        for name, part in parts.items():
            checksums |= _link_part(part, name, staging, stems[name])
        for name, file in draw_files.items():
            shutil.copyfile(file, staging / f"{stems[name]}.nc")
        with reporting(held(findings), staging) if report else contextlib.nullcontext():
            _write_results(findings, staging, draws)
        # A result that was opened without its draws still owns them.
        for name in _same_draws(folder, earlier, findings) if draws else ():
            if (folder / name).exists() and not (staging / name).exists():
                folders.link(folders.inside(folder, name), staging / name)
        _write_run(findings, staging, checksums)
        # Only now, since a file may have been edited while the figures were drawn.
        ours |= manifest.our_files(folder, inputs) - _inputs_among(earlier, run)
        _keep_unchecked(folder, earlier, ours, staging)
        folders.refuse_replacing(folder, folders.files_in(staging), ours, overwrite=overwrite)


def save_part(findings: Findings, folder: Path, *, report: bool, draws: bool) -> None:
    """One record of a batch: whole results, with figures in place of a report."""
    with folders.transaction(folder) as staging:
        with figures.painting(findings, staging) if report else contextlib.nullcontext():
            _write_results(findings, staging, draws)
        _write_run(findings, staging)


def redraw(path: PathLike, log_axis: bool | None = None) -> list[str]:
    """Write the figures, the workbook and the report from saved results; and name any edit."""
    require_packages(report=True, draws=False)
    folder, findings = Path(path), load(path, draws=False)
    run = manifest.saved_run(folder)
    if log_axis is not None:
        findings.run["log_axis"] = run["log_axis"] = log_axis
    with folders.transaction(folder) as staging:
        write_report(findings, staging)
        replaced, ours = folders.files_in(staging), manifest.our_files(folder)
        manifest.write_run(run, staging, run["files"])
        _keep_unchecked(folder, run, ours.intersection(replaced), staging)
        folders.refuse_replacing(folder, folders.files_in(staging), ours, overwrite=True)
    return list(pages.edits(findings))


def _is_drawn(name: str) -> bool:
    return name == _REPORT_FILE or name.startswith(f"{figures.FOLDER}/")


def _keep_unchecked(
    folder: Path, earlier: Mapping[str, Any], replaced: Iterable[str], staging: Path
) -> None:
    """A figure or a report with no checksum may have been edited, so it stays by another name."""
    for name in filter(_is_drawn, replaced):
        if name not in earlier["files"]["sha256"]:
            folders.link(folder / name, staging / f"earlier-{name}")


def _inputs_among(earlier: Mapping[str, Any], run: Mapping[str, Any]) -> set[str]:
    """Files of the earlier results from which this run's records were read."""
    sources = {about.get("sha256") for about in run["records"].values()}
    recorded = earlier["files"]["sha256"] if earlier else {}
    return {name for name, checksum in recorded.items() if checksum in sources}


def _draw_marks(folder: Path, files: Mapping[str, Any]) -> dict[str, str]:
    """Each file of draws, known by its checksum or, in earlier formats, by its folder."""
    names = [name for name in files["all"] if name.endswith(".nc")]
    return {name: files.get("sha256", {}).get(name, str(folder.resolve())) for name in names}


def _same_draws(folder: Path, earlier: Mapping[str, Any], findings: Findings) -> list[str]:
    """The folder's files of draws, if these findings were opened from them or are the same fit."""
    marks = _draw_marks(folder, earlier["files"]) if earlier else {}
    parts = ("versions", "settings", "records")
    fits = {json.dumps([run.get(part) for part in parts]) for run in (earlier, findings.run)}
    return list(marks) if marks == findings.draw_marks or len(fits) == 1 else []


def _link_part(part: Path, record: str, staging: Path, stem: str) -> dict[str, str]:
    """Among other records, its files may need another stem. Gives their checksums."""
    recorded, linked = manifest.read_run(part)["files"]["sha256"], {}
    for name in (name for name in recorded if not name.endswith(".csv")):
        ending = Path(name).name.removeprefix(file_stems([record])[record])
        new = Path(name).with_name(stem + ending).as_posix()
        if (part / name).exists():
            folders.link(folders.inside(part, name), staging / new)
            linked[new] = recorded[name]
    return linked


def _write_tables(findings: Findings, staging: Path) -> None:
    tables, not_made = findings.tables, findings.run.get("tables_not_made", ())
    apart = record_files(findings.run["settings"], findings.run["records"])
    for name in tables:
        if name in not_made and tables[name].empty:
            continue
        if isinstance(tables, SavedTables):
            for file in tables.files(name):
                folders.link(tables.folder / file, staging / file)
        elif name in apart:
            for record, rows in tables[name].groupby("record"):
                write_csv(rows.drop(columns="record"), staging / apart[name][str(record)])
        else:
            write_csv(tables[name], staging / f"{name}.csv")


def _write_results(findings: Findings, staging: Path, draws: bool) -> None:
    _write_tables(findings, staging)
    stems = file_stems(findings.run["records"])
    trees = {f"{stems[name]}.nc": tree for name, tree in findings.draws.items()}
    if findings.network_draws is not None:
        trees[_NETWORK_FILE] = findings.network_draws
    for file, tree in trees.items():
        if draws and not (staging / file).exists():
            _write_draws(tree, staging / file)


def _write_run(findings: Findings, staging: Path, checksums: Mapping[str, str] = {}) -> None:
    files = {name: f"{stem}.nc" for name, stem in file_stems(findings.run["records"]).items()}
    draws = {name: file for name, file in files.items() if (staging / file).exists()}
    manifest.write_run(
        findings.run, staging, {"tables": list(findings.tables), "draws": draws}, checksums
    )


def _write_draws(tree: xr.DataTree, file: Path) -> None:
    """In the form that ArviZ needs."""
    tree = tree.copy()
    tree["posterior"].dataset = for_arviz(tree["posterior"].to_dataset().drop_encoding())
    with _USING_HDF5:  # Through memory, since HDF5 does not survive a full disk.
        data = tree.to_netcdf(engine="h5netcdf")
    file.write_bytes(data)


def read_draws(file: Path) -> xr.DataTree:
    require_packages(report=False, draws=True)
    with _USING_HDF5, xr.open_datatree(file, engine="h5netcdf") as opened:
        tree = opened.load()
    posterior = tree["posterior"].to_dataset()
    for name, draws in posterior.data_vars.items():
        if draws.attrs == FLAG:
            posterior[name] = draws.astype(bool, keep_attrs=False).drop_encoding()
    if {"age", "sample"} <= set(posterior.dims):
        ages = posterior["age"].to_numpy()
        posterior = posterior.drop_vars("age").assign_coords(age=("sample", ages))
    tree["posterior"].dataset = posterior
    return DrawsTree.from_dict(tree.to_dict())


def load(path: PathLike, *, draws: bool = True) -> Findings:
    folder = Path(path)
    run = manifest.read_run(folder)
    if "study" in run:
        raise InputError(f"{folder}: holds a simulation study, all of which is in {STUDY_FILE}.")
    if run.get("records") == {}:
        raise InputError("\n".join([f"{folder}: no record was fitted.", *run.get("failures", ())]))

    try:
        files = run.pop("files")
        endings = (".csv", ".nc") if draws else (".csv",)
        if edited := manifest.changed_files(folder, files.get("sha256", {}), *endings):
            run["edited"] = sorted({*run.get("edited", ()), *edited})
        not_made = run.get("tables_not_made", {}).items()
        unwritten = {name: its for name, its in not_made if f"{name}.csv" not in files["all"]}
        tables = dict(SavedTables(folder, files["tables"], run, unwritten))
        saved = [name for name in run["records"] if draws and name in files["draws"]]
        trees = {name: read_saved(read_draws, folder, files["draws"][name]) for name in saved}
        has_network = draws and _NETWORK_FILE in files["all"]
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / RUN_FILE}: damaged ({error!r}).") from error
    network = read_saved(read_draws, folder, _NETWORK_FILE) if has_network else None
    return Findings(tables, trees, run, network, draw_marks=_draw_marks(folder, files))
