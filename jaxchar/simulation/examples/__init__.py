"""The manual's example files. `scripts/make_examples.py` simulates them."""

import os
from importlib import resources
from pathlib import Path

from jaxchar.errors import InputError
from jaxchar.results import folders


def copy_examples(folder: Path) -> list[str]:
    """Returns their names. A file that is already there must be the same."""
    files = {
        file.name: file.read_bytes()
        for file in resources.files(__name__).iterdir()
        if file.name.endswith((".csv", ".txt", ".xlsx"))
    }
    with folders.writing(folder):
        for name, data in files.items():
            path = folder / name
            if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == data):
                raise InputError(
                    f"{folder / name}: the example would replace this file. Choose another folder "
                    "with --out."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            if not (folder / name).exists():
                _write_whole(folder / name, data)
    return sorted(files)


def _write_whole(path: Path, data: bytes) -> None:
    """Or not at all, since a part would block the next try."""
    file = path.open("xb")
    try:
        with file:
            file.write(data)
    except BaseException:
        path.unlink(missing_ok=True)
        raise
