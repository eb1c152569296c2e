"""What a user waits for, beside release 28642ff; and what each of the command's shortcuts saves."""

import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import LAKES, chopper_fits, in_turns
from benchmarks.common import ROOT, YUKON
from benchmarks.versions import RELEASED_REPORTS, checkout, version
from jaxchar.cli.commands import DONE, NOT_CONVERGED
from jaxchar.simulation import Scenario, simulate

_VERSIONS = {"released": RELEASED_REPORTS, "ours": None}
_PINNED = "import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{}])"
_RUNTIME = "jaxchar.sampling.runtime"
# The run that each one shortens, its module's package, and the code that takes it away.
_SHORTCUTS = {
    "painters": ("warm", "jaxchar", "helpers.start = lambda *_: None"),
    "kept_programs": ("warm", _RUNTIME, "process._keep_programs = lambda _: None"),
    "rehearsal": ("cold", _RUNTIME, "driver.Driver.start = driver.Driver._scattered"),
    "light_keys": ("cold", _RUNTIME, "keys._LIGHT = keys._CIPHER"),
}
_TURNS = 3


def wait_one_lake(device):
    """Each with its report. The lake of another size is cold only in that Chopper came first."""
    default, preset = chopper_fits(device)
    pulses = (*default, "--model", "pulses")
    with version(RELEASED_REPORTS) as released, version() as ours:
        commands = {
            "released_default": (released, default),
            "default": (ours, default),
            "other_size": (ours, ("fit", YUKON / "EP_charData.csv", *default[2:])),
            "released_preset": (released, preset),
            "preset": (ours, preset),
            "released_pulses": (released, pulses),
            "pulses": (ours, pulses),
            "peaks": (ours, (*default, "--model", "peaks")),
        }
        return in_turns(commands)


def wait_region(device):
    """The 13 lakes with the preset, cold; and then their network, which reuses their searches."""
    options, measured = ("--preset", "itter2017", "--device", device), {}
    for whose, commit in _VERSIONS.items():
        with version(commit) as run, tempfile.TemporaryDirectory() as fits:
            network = ("network", YUKON / "sites.csv", *options, "--fits", fits)
            measured[whose] = {
                "lakes": run("fit", *LAKES, *options, out=fits, exit_codes=(DONE, NOT_CONVERGED)),
                "network": run(*network, exit_codes=(DONE, NOT_CONVERGED)),
            }
    return measured


def _batch(records, device):
    """Simulated records of 150 samples in one file, without a report."""
    frames = [
        simulate(Scenario(years=1500), seed=seed).record.to_frame().assign(site=f"lake{seed}")
        for seed in range(records)
    ]
    measured = {"pulses": {}, "peaks": {}}
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(frames[:2]).to_csv(few := Path(folder, "few.csv"), index=False)
        pd.concat(frames).to_csv(every := Path(folder, "every.csv"), index=False)
        for name, cores in (("one_core", 1), ("two_cores", 2)):
            with version(first=_PINNED.format(cores)) as run:
                run("fit", few, "--model", "pulses", "--no-report", "--device", device)  # Compiles.
                for model, own in measured.items():
                    options = ("--model", model, "--no-report", "--device", device)
                    own[name] = run("fit", every, *options, out=Path(folder, model + name))
    return measured


def wait_hundred(device):
    return _batch(100, device)


def wait_thousand(device):
    return _batch(1000, device)


def wait_vmapped(device):
    code, measured = (ROOT / "benchmarks/vmapped.py").read_text(encoding="utf-8"), {}
    for whose, commit in _VERSIONS.items():
        with checkout(commit) as (_, options):
            printed = subprocess.check_output([sys.executable, "-c", code, device], **options)
            measured[whose] = json.loads(printed)
    return measured


def shortcuts(device):
    """Chopper with the preset, with each and without it, in turns that alternate their order."""
    preset, measured = chopper_fits(device)[1], {}
    for name, (when, package, removal) in _SHORTCUTS.items():
        both = f"from {package} import {removal.partition('.')[0]}"
        sides, ratios = (both, f"{both}; {removal}"), []
        with contextlib.ExitStack() as stack:
            for turn in range(_TURNS):
                if when == "cold" or not turn:
                    runs = [stack.enter_context(version(first=code)) for code in sides]
                    for run in runs if when == "warm" else ():
                        run(*preset, "--no-report")
                order = (1, 0) if turn % 2 else (0, 1)
                seconds = {side: runs[side](*preset)["run_s"] for side in order}
                ratios.append(seconds[1] / seconds[0])
        measured[name] = {"run": when, "slower_without": statistics.median(ratios), "each": ratios}
    return measured
