"""One run at a time in a folder. The system holds the lock, so a killed run leaves none."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from jaxchar.errors import InputError
from jaxchar.records.tables import PathLike

FILE = ".jaxchar.lock"
_held: set[tuple[int, Path]] = set()


@contextlib.contextmanager
def locked(path: PathLike | None) -> Iterator[None]:
    """A thread may take it again. Where no lock can be had at all, the work goes on without one."""
    if path is None or (key := (threading.get_ident(), Path(path).resolve())) in _held:
        yield
        return
    import filelock

    folder, lock = Path(path), filelock.FileLock(Path(path) / FILE)
    made = [one for one in (folder, *folder.parents) if not one.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"{folder}: another run is writing to this folder. Wait for it to end, or choose "
            "another with --out."
        ) from None
    except (OSError, NotImplementedError):  # Writing will say what is wrong, if anything is.
        pass
    _held.add(key)
    try:
        yield
    finally:
        _held.discard(key)
        if lock.is_locked:
            with contextlib.suppress(OSError):  # Windows removes it only on release.
                (folder / FILE).unlink()
            lock.release()
        with contextlib.suppress(OSError):  # A refused run leaves no empty folder.
            for one in made:
                one.rmdir()
