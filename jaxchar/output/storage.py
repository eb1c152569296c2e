"""Saved results: CSV tables, NetCDF draws, run.json, the figures and the report."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from jaxchar.analysis.findings import FORMAT_VERSION, Findings, table_names
from jaxchar.errors import InputError
from jaxchar.output import folders
from jaxchar.output.text import file_stems, read_csv, write_csv
from jaxchar.records.tables import PathLike

RUN_FILE = "run.json"
_NETWORK_FILE = "network.nc"


def check_free(folder: Path, records: Iterable[str], model: str, is_network: bool) -> None:
    """Refuse, before any work is done, a folder with files that saving would replace."""
    tables = table_names(model, is_network)
    names = [RUN_FILE, "report.html", *(f"{name}.csv" for name in tables)]
    names += [f"{stem}.nc" for stem in file_stems(records).values()]
    with folders.writing(folder):
        folders.finish_transaction(folder)
    folders.refuse_existing(folder, names)


def save(findings: Findings, path: PathLike, *, overwrite: bool) -> None:
    from jaxchar.output import report  # Imports Matplotlib.

    folder = Path(path)
    if not overwrite:
        model = findings.run["settings"]["model"]
        check_free(folder, findings.draws, model, "network" in findings.run)
    with folders.transaction(folder, _saved_files(folder)) as staging:
        for name, table in findings.tables.items():
            write_csv(table, staging / f"{name}.csv")
        draws = {name: f"{stem}.nc" for name, stem in file_stems(findings.draws).items()}
        trees = {draws[name]: tree for name, tree in findings.draws.items()}
        if findings.network_draws is not None:
            trees[_NETWORK_FILE] = findings.network_draws
        for file, tree in trees.items():
            # Through memory, since HDF5 does not survive a full disk.
            (staging / file).write_bytes(tree.to_netcdf(engine="h5netcdf"))
        report.write_report(findings, staging)
        contents = {
            "tables": list(findings.tables),
            "draws": draws,
            "all": folders.files_in(staging),
        }
        text = json.dumps(findings.run | {"files": contents}, indent=2, ensure_ascii=False)
        (staging / RUN_FILE).write_text(text + "\n", encoding="utf-8")
        if not overwrite:
            folders.refuse_existing(folder, contents["all"])


def redraw(path: PathLike) -> None:
    """Write the figures and the report again from saved results."""
    from jaxchar.output import report

    findings = load(path)
    with folders.transaction(Path(path)) as staging:
        report.write_report(findings, staging)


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


def load(path: PathLike) -> Findings:
    folder = Path(path)
    run = read_run(folder)

    def read(reader: Callable[[Path], Any], name: str) -> Any:
        try:
            return reader(folders.inside(folder, name))
        except (OSError, ValueError) as error:
            raise InputError(f"{folder / name}: missing or damaged ({error}).") from error

    def read_draws(file: Path) -> xr.DataTree:
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            return tree.load()

    try:
        files = run.pop("files")
        tables = {name: read(read_csv, f"{name}.csv") for name in files["tables"]}
        draws = {name: read(read_draws, files["draws"][name]) for name in run["records"]}
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / RUN_FILE}: damaged ({error!r}).") from error
    return Findings(
        tables, draws, run, read(read_draws, _NETWORK_FILE) if "network" in run else None
    )


def _saved_files(folder: Path) -> list[str]:
    try:
        return [name for name in read_run(folder)["files"]["all"] if folders.inside(folder, name)]
    except (InputError, KeyError, TypeError):
        return []
