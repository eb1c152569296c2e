"""What a user waits for, and what each of the command's shortcuts saves."""

import contextlib
import statistics
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from benchmarks.commands import LAKES, chopper_fits, in_turns, version
from benchmarks.common import YUKON, timed
from jaxchar import model as jm
from jaxchar.cli.commands import DONE, NOT_CONVERGED
from jaxchar.sampling import sample_lake
from jaxchar.simulation import Scenario, simulate

_PINNED = "import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{}])"
_CORES = {"one_core": 1, "two_cores": 2}
_RUNTIME = "jaxchar.sampling.runtime"
# The run that each one shortens, its module's package, and the code that takes it away.
_SHORTCUTS = {
    "painters": ("warm", "jaxchar", "pool.start_helpers = lambda *_: None"),
    "kept_programs": ("warm", _RUNTIME, "process._keep_programs = lambda _: None"),
    "compiling_ahead": ("cold", _RUNTIME, "alone.Alone._compile_ahead = lambda _: None"),
    "rolled_loops": ("warm", _RUNTIME, "programs._EXTRA_OPTIONS = ''"),
}
_TURNS, _VMAPPED_LAKES = 3, 8


def wait_one_lake(device):
    """Each with its report. The lake of another size is cold only in that Chopper came first."""
    default, preset = chopper_fits(device)
    commands = {
        "default": default,
        "other_size": ("fit", YUKON / "EP_charData.csv", *default[2:]),
        "preset": preset,
        "pulses": (*default, "--model", "pulses"),
        "peaks": (*default, "--model", "peaks"),
    }
    return in_turns(commands)


def wait_region(device):
    """The 13 lakes with the preset, cold; and then their network, which reuses their searches."""
    options = ("--preset", "itter2017", "--device", device)
    with version() as run, tempfile.TemporaryDirectory() as fits:
        network = ("network", YUKON / "sites.csv", *options, "--fits", fits)
        return {
            "lakes": run("fit", *LAKES, *options, out=fits, exit_codes=(DONE, NOT_CONVERGED)),
            "network": run(*network, exit_codes=(DONE, NOT_CONVERGED)),
        }


def _batch(records, device, models=("pulses", "peaks", "spline")):
    """Simulated records of 150 samples in one file, without a report."""
    frames = [
        simulate(Scenario(years=1500), seed=seed).record.to_frame().assign(site=f"lake{seed}")
        for seed in range(records)
    ]
    measured = {model: {} for model in models}
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(frames[:2]).to_csv(few := Path(folder, "few.csv"), index=False)
        pd.concat(frames).to_csv(every := Path(folder, "every.csv"), index=False)
        for model, costs in measured.items():
            options = ("--model", model, "--no-report", "--device", device)
            for name in ("two_cores",) if model == "spline" else _CORES:
                with version(first=_PINNED.format(_CORES[name])) as run:
                    run("fit", few, *options)  # It compiles.
                    costs[name] = run("fit", every, *options, exit_codes=(DONE, NOT_CONVERGED))
    return measured


def wait_hundred(device):
    return _batch(100, device)


def wait_thousand(device):
    return _batch(1000, device)


def _lake_model(seed):
    record = simulate(Scenario(years=2000), seed=seed).record
    level = np.log(record.count.sum() / record.duration.sum())
    return jm.LakeModel(
        jm.make_counts(record.count, record.duration),
        jm.make_component(record.midpoint, 14, 100.0, level=level, level_sd=3.0),
        jm.make_component(record.midpoint, 78, 5e7, level=level - 3, level_sd=10.0),
    )


def wait_vmapped(_):
    """`sample_lake` under `vmap`, as a modeller calls it."""
    models = jax.tree.map(lambda *a: np.stack(a), *map(_lake_model, range(_VMAPPED_LAKES)))
    given = jax.random.split(jax.random.key(0), _VMAPPED_LAKES), jm.cast(models, np.float32)
    fits = jax.jit(jax.vmap(lambda key, model: sample_lake(key, model).ess_min))
    compiled, compile_s = timed(lambda: fits.lower(*given).compile())
    ess, run_s = timed(lambda: np.asarray(compiled(*given)).tolist())
    return {"compile_s": compile_s, "run_s": run_s, "ess": ess, "ess_per_s": sum(ess) / run_s}


def shortcuts(device):
    """Chopper by default, with each and without it, in turns that alternate their order."""
    fit, measured = chopper_fits(device)[0], {}
    for name, (when, package, removal) in _SHORTCUTS.items():
        both = f"from {package} import {removal.partition('.')[0]}"
        sides, ratios = (both, f"{both}; {removal}"), []
        with contextlib.ExitStack() as stack:
            for turn in range(_TURNS):
                if when == "cold" or not turn:
                    runs = [stack.enter_context(version(first=code)) for code in sides]
                    for run in runs if when == "warm" else ():
                        run(*fit, "--no-report")
                order = (1, 0) if turn % 2 else (0, 1)
                seconds = {side: runs[side](*fit)["run_s"] for side in order}
                ratios.append(seconds[1] / seconds[0])
        measured[name] = {"run": when, "slower_without": statistics.median(ratios), "each": ratios}
    return measured
