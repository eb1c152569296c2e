"""Runs the `jaxchar` command of this version or of an earlier one, and measures it."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, megabytes, timed
from jaxchar.cli.commands import DONE

RELEASED, RELEASED_PULSES, RELEASED_REPORTS = "7c39793", "fd8b61c", "28642ff"


@contextlib.contextmanager
def version(commit=None):
    """A function that runs one command. The compilation cache starts empty."""
    with tempfile.TemporaryDirectory() as name:
        folder, source = Path(name), ROOT
        if commit:
            packed = subprocess.check_output(["git", "archive", commit, "jaxchar"], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
                archive.extractall(source := folder / "source", filter="data")
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}

        def run(*arguments, out=folder / "out", exit_codes=(DONE,)):
            """`DONE` says that every record converged."""
            command = [sys.executable, "-m", "jaxchar", *map(str, arguments)]
            command += ["--out", str(out), "--overwrite", "--quiet"]
            options = {"cwd": source, "env": environment, "stdout": subprocess.DEVNULL}
            with subprocess.Popen(command, **options) as process:
                (_, status, usage), seconds = timed(os.wait4, process.pid, 0)
            if (code := os.waitstatus_to_exitcode(status)) not in exit_codes:
                raise subprocess.CalledProcessError(code, command)
            return {"run_s": seconds, "mb": megabytes(usage)}

        yield run
