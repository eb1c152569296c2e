"""run.json: the description of a run, and the one checksum of each file that was written for it."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxchar.errors import InputError
from jaxchar.history.findings import FORMAT_VERSION
from jaxchar.notes import Note
from jaxchar.records.tables import PathLike
from jaxchar.results import folders

RUN_FILE = "run.json"


def checksums(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Of those that exist."""
    sums = {}
    for name in names:
        if (path := folders.inside(folder, name)).is_file():
            with path.open("rb") as file:
                sums[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return sums


def changed_files(folder: Path, recorded: Mapping[str, str], *endings: str) -> list[str]:
    """Those with these endings that are gone, or are not as they were written."""
    names = [name for name in recorded if name.endswith(endings)]
    now = checksums(folder, names)
    return [name for name in names if now.get(name) != recorded[name]]


def write_run(
    run: Mapping[str, Any], staging: Path, files: Mapping[str, Any], known: Mapping[str, str] = {}
) -> None:
    """Everything in `staging` is added to what `files` lists. Some checksums may be `known`."""
    staged = folders.files_in(staging)
    fresh = checksums(staging, (name for name in staged if name not in known))
    listed = {
        "all": sorted({*files.get("all", ()), *staged}),
        "sha256": {**files.get("sha256", {}), **dict(sorted({**known, **fresh}.items()))},
    }
    whole = _spelt_out({**run, "files": {**files, **listed}})
    with (staging / RUN_FILE).open("w", encoding="utf-8") as file:
        json.dump(whole, file, indent=2, ensure_ascii=False)
        file.write("\n")


def _spelt_out(value: Any) -> Any:
    """JSON would keep only a note's sentence."""
    if isinstance(value, Note):
        return vars(value)
    if isinstance(value, dict):
        return {key: _spelt_out(item) for key, item in value.items()}
    return [_spelt_out(item) for item in value] if isinstance(value, list | tuple) else value


def _with_notes(fields: dict[str, Any]) -> Any:
    is_note = list(fields) == ["level", "code", "text"] and isinstance(fields["text"], str)
    return Note(**fields) if is_note else fields


def read_run(folder: Path) -> dict[str, Any]:
    try:
        folders.finish_transaction(folder)
        run = json.loads((folder / RUN_FILE).read_text(encoding="utf-8"), object_hook=_with_notes)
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


def saved_run(folder: Path) -> dict[str, Any]:
    """That of any results in this folder, which may be about to be replaced; or else empty."""
    try:
        run = read_run(folder)
        files = run["files"]
        run["files"] = files | {"all": list(files["all"]), "sha256": dict(files.get("sha256", {}))}
    except (InputError, KeyError, TypeError, ValueError):
        return {}
    return run


def our_files(folder: Path, inputs: Iterable[PathLike] = ()) -> set[str]:
    """What an earlier run wrote here, less any file changed since, and less this run's inputs."""
    if not (run := saved_run(folder)):
        return set()
    given = set()
    for source in inputs:
        with contextlib.suppress(OSError, ValueError):  # Not every source is a file.
            given.add(_identity(Path(source)))
    try:
        changed = changed_files(folder, run["files"]["sha256"], "")
        paths = {name: folders.inside(folder, name) for name in [RUN_FILE, *run["files"]["all"]]}
        return {
            name for name, path in paths.items() if path.is_file() and _identity(path) not in given
        }.difference(changed)
    except PermissionError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be read. {folders.CLOSE_IT}. Nothing was changed."
        ) from error
    except (InputError, TypeError, OSError):
        return set()


def _identity(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_dev, status.st_ino
