"""Runs the `jaxchar` command as a user would, of this version or of a commit, and measures it."""

import compileall
import contextlib
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, YUKON
from jaxchar.cli.commands import DONE

LAKES = sorted(YUKON.glob("*_charData.csv"))
_WARM_RUNS = 3
# A process's peak memory starts from that of its parent, so a small one starts each command.
_LAUNCHER = """
import json, subprocess, sys, time
began = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
seconds, megabytes = time.perf_counter() - began, float("nan")
if sys.platform != "win32":
    import resource
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps([code, seconds, megabytes]))
"""


@contextlib.contextmanager
def version(commit=None, first=""):
    """A function that runs one command, after the Python code `first`. The cache starts empty."""
    start = ["-c", f"{first}\nfrom jaxchar.__main__ import run\nraise SystemExit(run())"]
    with tempfile.TemporaryDirectory() as name:
        folder, source = Path(name), ROOT
        if commit:
            packed = subprocess.check_output(["git", "archive", commit, "jaxchar"], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
                archive.extractall(source := folder / "source", filter="data")
        compileall.compile_dir(source / "jaxchar", quiet=1)  # As installing it would.
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}

        def run(*arguments, out=folder / "out", exit_codes=(DONE,)):
            """`DONE` says that every record converged. The memory is the largest process's."""
            command = [sys.executable, *(start if first else ["-m", "jaxchar"])]
            command += map(str, arguments)
            if arguments[0] not in ("--help", "check"):
                command += ["--out", str(out), "--overwrite"]
            if arguments[0] in ("fit", "network", "compare"):
                command.append("--quiet")
            launcher = [sys.executable, "-S", "-c", _LAUNCHER]
            printed = subprocess.check_output([*launcher, *command], cwd=source, env=environment)
            code, seconds, megabytes = json.loads(printed)
            if code not in exit_codes:
                raise subprocess.CalledProcessError(code, command)
            return {"run_s": seconds, "mb": megabytes, "converged": code == DONE}

        yield run


def chopper_fits(device):
    default = ("fit", YUKON / "CP_charData.csv", "--device", device)
    preset = (*default, "--preset", "itter2017", "--penalties", 300, 3e8, "--min-ess", 400)
    return default, preset


def in_turns(commands):
    """Cold once, then the median of the warm runs. They take turns: a machine's speed drifts."""
    with version() as run:
        cold, *warm = (
            {name: run(*arguments)["run_s"] for name, arguments in commands.items()}
            for _ in range(1 + _WARM_RUNS)
        )
    return {
        name: {"cold_s": cold[name], "warm_s": statistics.median(turn[name] for turn in warm)}
        for name in commands
    }
