"""Runs the `jaxchar` command of this version or of an earlier one, and measures it."""

import compileall
import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, timed, waited
from jaxchar.cli.commands import DONE

RELEASED, RELEASED_PULSES, RELEASED_REPORTS = "7c39793", "fd8b61c", "28642ff"


@contextlib.contextmanager
def checkout(commit=None):
    """A scratch folder, and the options that start Python in that version with an empty cache."""
    with tempfile.TemporaryDirectory() as name:
        folder, source = Path(name), ROOT
        if commit:
            packed = subprocess.check_output(["git", "archive", commit, "jaxchar"], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
                archive.extractall(source := folder / "source", filter="data")
        compileall.compile_dir(source / "jaxchar", quiet=1)  # As installing it would.
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
        yield folder, {"cwd": source, "env": environment}


@contextlib.contextmanager
def version(commit=None, first=""):
    """A function that runs one command, after the Python code `first`."""
    start = ["-c", f"{first}\nfrom jaxchar.__main__ import run\nraise SystemExit(run())"]
    with checkout(commit) as (folder, options):

        def run(*arguments, out=folder / "out", exit_codes=(DONE,), is_quiet=True):
            """`DONE` says that every record converged. The memory is the largest process's."""
            command = [sys.executable, *(start if first else ["-m", "jaxchar"])]
            command += [
                *map(str, arguments),
                "--out",
                str(out),
                "--overwrite",
                *["--quiet"] * is_quiet,
            ]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, **options) as process:
                (code, megabytes), seconds = timed(waited, process)
            if code not in exit_codes:
                raise subprocess.CalledProcessError(code, command)
            return {"run_s": seconds, "mb": megabytes, "converged": code == DONE}

        yield run
