"""Writing a set of files so that a folder always holds either all of the old or all of the new.

Files are first written in full to a staging folder. Renaming that folder commits them. The old
files are then moved aside, which fails if another program holds one, and the new ones moved in.
A failure undoes every move. If the process dies instead, whoever next opens the folder finishes.
"""

import contextlib
import itertools
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from jaxchar.errors import InputError
from jaxchar.records.tables import PathLike

_LOCK = ".jaxchar.lock"
_STAGING, _COMMITTED, _OBSOLETE = ".staging", ".committed", ".obsolete.json"
_REPLACED = ".replaced"
CLOSE_IT = "If it is open in Excel or another program, close it"


@contextlib.contextmanager
def locked(path: PathLike | None) -> Iterator[None]:
    """One run at a time in a folder. The system holds the lock, so a killed run leaves none."""
    if path is None:
        yield
        return
    import filelock

    folder = Path(path)
    made = [level for level in (folder, *folder.parents) if not level.exists()]
    refuse_replacing(folder, (), (), overwrite=True)
    try:
        with writing(folder):
            try:
                lock = filelock.FileLock(folder / _LOCK).acquire(blocking=False)
            except filelock.Timeout:
                raise InputError(
                    f"{folder}: another run is writing to this folder. Wait for it to end, or "
                    "choose another with --out."
                ) from None
        with lock:
            try:
                yield
            finally:
                with contextlib.suppress(OSError):  # Windows removes it only on release.
                    (folder / _LOCK).unlink()
    finally:
        with contextlib.suppress(OSError):  # A refused run leaves no empty folder.
            for level in made:
                level.rmdir()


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


def link(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:  # Not every file system has links.
        shutil.copyfile(source, target)


@contextlib.contextmanager
def transaction(folder: Path, obsolete: Iterable[str] = (), rescue: bool = False) -> Iterator[Path]:
    """Yields a folder to write in. On success its files replace those in `folder`.

    With `rescue`, files that cannot be put in place are kept in a folder of their own.
    """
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
            staging.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    moves: list[tuple[Path, Path]] = []
    try:
        _put_in_place(folder, moves)
    except OSError as error:
        failure = _describe(error, *moves.pop())
        try:
            for source, target in reversed(moves):
                target.replace(source)
            kept = _keep_apart(folder) if rescue else None
            _discard(folder)
        except OSError:
            raise InputError(
                f"{failure}: the save is half done until {_finishing(folder)}"
            ) from error
        advice = f" The new ones are whole too, in {kept}; or use --resume." if kept else ""
        raise InputError(f"{failure}. The earlier results are intact.{advice}") from error
    except KeyboardInterrupt:  # Moving is quick, and the files may next be opened elsewhere.
        finish_transaction(folder)
        raise


def finish_transaction(folder: Path) -> None:
    moves: list[tuple[Path, Path]] = []
    try:
        if (folder / _COMMITTED).is_dir():
            _put_in_place(folder, moves)
    except OSError as error:
        failure = _describe(error, *moves[-1])
        raise InputError(f"{failure}: a save is half done until {_finishing(folder)}") from error


def _put_in_place(folder: Path, moves: list[tuple[Path, Path]]) -> None:
    """Each move is added to `moves` before it is tried."""
    committed = folder / _COMMITTED
    moves.append((folder, committed))
    listing = committed / _OBSOLETE
    stale = json.loads(listing.read_text(encoding="utf-8")) if listing.exists() else []
    new = [name for name in files_in(committed) if not name.startswith((_OBSOLETE, _REPLACED))]
    old = [name for name in [*stale, *new] if os.path.lexists(inside(folder, name))]
    moves.clear()
    aside = [(folder / name, committed / _REPLACED / name) for name in old]
    for source, target in [*aside, *((committed / name, folder / name) for name in new)]:
        moves.append((source, target))
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
    shutil.rmtree(committed, ignore_errors=True)


def _describe(error: OSError, source: Path, target: Path) -> str:
    path = target if _COMMITTED in source.parts else source
    return f"{path}: cannot be replaced ({error.strerror or error}). {CLOSE_IT}"


def _finishing(folder: Path) -> str:
    return f"you run jaxchar report on {folder}."


def _keep_apart(folder: Path) -> Path:
    """Beside the folder if that can be written to, or else within it."""
    committed, whole = folder / _COMMITTED, folder.resolve()
    parent = whole.parent if os.access(whole.parent, os.W_OK) and not whole.is_mount() else whole
    names = (f"{whole.name}-new{number if number > 1 else ''}" for number in itertools.count(1))
    kept = next(parent / name for name in names if not os.path.lexists(parent / name))
    committed.rename(kept)
    shutil.rmtree(kept / _REPLACED, ignore_errors=True)
    (kept / _OBSOLETE).unlink(missing_ok=True)
    return kept


def _discard(folder: Path) -> None:
    """Renamed first, since a part left behind would be taken for a save to finish."""
    if (folder / _COMMITTED).exists():
        shutil.rmtree((folder / _COMMITTED).rename(folder / _STAGING), ignore_errors=True)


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
