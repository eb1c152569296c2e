"""Writing a set of files so that a folder always holds either all of the old or all of the new.

Files are first written in full to a staging folder. Renaming that folder commits them; they are
then moved into place, which takes no disk space. If that last step is cut short, whoever next
opens the folder finishes it.
"""

import contextlib
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from jaxchar.errors import InputError

_STAGING, _COMMITTED, _OBSOLETE = ".staging", ".committed", ".obsolete.json"


@contextlib.contextmanager
def writing(what: Path) -> Iterator[None]:
    """Turn a full disk or a refused write into a message."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"{what}: cannot be written: {cause}. Anything saved earlier is intact."
        ) from error


def flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def transaction(folder: Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Yields a folder to write in. On success its files replace those in `folder`."""
    staging = folder / _STAGING
    with writing(folder):
        finish_transaction(folder)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        try:
            yield staging
            stale = sorted(set(obsolete) - set(files_in(staging)))
            (staging / _OBSOLETE).write_text(json.dumps(stale), encoding="utf-8")
            for name in files_in(staging):
                flush(staging / name)
                (folder / name).parent.mkdir(exist_ok=True)
            staging.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        finish_transaction(folder)


def finish_transaction(folder: Path) -> None:
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    if (listing := committed / _OBSOLETE).exists():
        for name in json.loads(listing.read_text(encoding="utf-8")):
            inside(folder, name).unlink(missing_ok=True)
        listing.unlink()
    for name in files_in(committed):
        (committed / name).replace(folder / name)
    shutil.rmtree(committed)


def files_in(folder: Path) -> list[str]:
    return sorted(
        path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()
    )


def inside(folder: Path, name: str) -> Path:
    """A file that run.json names, which must not lead out of its folder."""
    if not (folder / name).parent.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{folder}: the saved results name a file outside the folder, {name!r}.")
    return folder / name


def refuse_replacing(
    folder: Path, names: Iterable[str], ours: Collection[str], *, overwrite: bool
) -> None:
    """Of the files that exist, only `ours` may be replaced, and those only with `overwrite`."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and a folder is needed.")
    found = [name for name in names if os.path.lexists(folder / name)]
    if foreign := [name for name in found if name not in ours]:
        raise InputError(
            f"{folder / foreign[0]}: the results would replace this file, which is an input or "
            "is not as jaxchar wrote it. Choose another folder, or move the file."
        )
    if found and not overwrite:
        raise InputError(
            f"{folder}: already holds results ({found[0]}). Choose another folder, or replace "
            "them with --overwrite."
        )
