"""Where the benchmarks read and write, and how they time a sampler."""

import math
import os
import sys
import time
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("JAXCHAR_SHARED", ROOT.parent / "shared"))
# Where scripts/get_yukon.py puts them, unless the test data has them.
YUKON = SHARED / "data/yukon" if SHARED.exists() else ROOT / "out/yukon"
RESULTS = Path(__file__).parent / "results"
RELEASE = "82fb311"  # Version 0.3.0.
PAPER = {"preset": "itter2017", "penalties": (300, 3e8)}


def timed(function, *arguments, **options):
    """The result and the wall time."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def _megabytes(usage):
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def peak_megabytes(with_children=False):
    """Of this process. Windows does not say, so there it is NaN."""
    if sys.platform == "win32":
        return math.nan
    import resource

    whose = [resource.RUSAGE_SELF]
    if with_children:
        whose.append(resource.RUSAGE_CHILDREN)
    return max(_megabytes(resource.getrusage(who)) for who in whose)


def waited(process):
    """Its exit code and its peak memory in MB."""
    if sys.platform == "win32":
        return process.wait(), math.nan
    _, status, usage = os.wait4(process.pid, 0)
    return os.waitstatus_to_exitcode(status), _megabytes(usage)


def quality(diagnostics, seconds):
    rhat, ess = map(float, diagnostics)
    return {"run_s": seconds, "rhat_max": rhat, "ess_min": ess}


def reference_error(p_fire):
    """Of Chopper's mean probability of fire, against an independent sampler's."""
    error = (pd.read_csv(SHARED / "data/reference/CP_posterior.csv")["p_fire"] - p_fire).abs()
    return {"mean_error": error.mean(), "worst_error": error.max()}


def is_accurate(error):
    """What each sampler is timed to reach."""
    return bool(error["mean_error"] <= 0.005 and error["worst_error"] <= 0.05)


def fit_quality(result, seconds):
    summary = result.summary
    measured = quality((summary["rhat_max"].max(), summary["ess_min"].min()), seconds)
    sweeps = max(about["sweeps"] for about in result.run["records"].values())
    return measured | {
        "converged": int(summary["converged"].sum()),
        "records": len(summary),
        "sweeps": sweeps,
    }


def running_alone(executor, recipe, model, **schedule):
    """Eight chains of four replicas, which never stop."""
    from jaxchar.sampling.diagnostics import Diagnostics
    from jaxchar.sampling.runtime.alone import Alone
    from jaxchar.sampling.runtime.driver import Schedule, Task

    endless = Schedule(8, 4, 10**9, least_sweeps=10**9, **schedule)
    return Alone(executor, Task("", recipe, model, endless, 0, lambda _: Diagnostics(1, 0)))


def sweep_time(executor, recipe, model, repeats):
    """Compile time, and seconds for one sweep."""
    from jaxchar.sampling.chunks import SWEEPS

    running, preparing = timed(running_alone, executor, recipe, model, warm_up=())
    first, *later = (timed(running.advance)[1] for _ in range(1 + repeats))
    return {
        "compile_s": max(preparing + first - min(later), 0),
        "sweep_ms": 1e3 * min(later) / SWEEPS,
    }
