"""The CPU and GPU harness: which workloads run where, and for how long.

Each runs in a process of its own (devices.py), so one that crashes or hangs loses no other. That
process prints what it learns as lines of JSON, and each is saved as it comes.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from typing import NamedTuple

from benchmarks.common import ROOT
from jaxchar import limits

SAMPLES = 150
EXACTNESS = "exactness"
WORKER = [sys.executable, "-m", "benchmarks.devices"]
PROBE = [sys.executable, "-c", "import jax; jax.devices('gpu')"]

_PROBE_SECONDS = 60
_COMPILING_SECONDS = 600  # Beyond twice its share, before a workload is taken to hang.
_CLOSING_SECONDS = 10  # For the table and the plot.


class Workload(NamedTuple):
    """Its sizes grow from `least` to `most`.

    `weight` is its claim on the time. Vmapped fits are what a GPU is for, and compile at each size.
    """

    unit: str
    least: int
    most: int
    weight: int = 1


WORKLOADS = {
    EXACTNESS: Workload("chains", 5000, 5000),
    "one_lake": Workload("samples", SAMPLES, limits.MAX_SAMPLES),
    "penalty_grid": Workload("samples", SAMPLES, limits.MAX_SAMPLES),
    "network_sweeps": Workload("lakes", 3, limits.MAX_LAKES),
    "spline_batch": Workload("records", 2, 2**11),
    "pulses_batch": Workload("records", 2, 2**13),
    "vmapped_pulses": Workload("records", 4, 2**16, weight=4),
    "vmapped_fits": Workload("records", 4, 2**16, weight=4),
}
# One size of each, since every size compiles anew. The weights are about in step with that.
QUICK = {
    "gpu": {
        EXACTNESS: WORKLOADS[EXACTNESS]._replace(weight=3),
        "one_lake": Workload("samples", SAMPLES, SAMPLES, weight=4),
        "vmapped_fits": Workload("records", 256, 256, weight=6),
    },
    "cpu": {
        EXACTNESS: WORKLOADS[EXACTNESS]._replace(weight=2),
        "one_lake": Workload("samples", SAMPLES, SAMPLES, weight=2),
        "vmapped_fits": Workload("records", 8, 8, weight=3),
    },
}


def environment_for(backend):
    """A run on the CPU leaves the card alone, and one on the card takes only what it uses."""
    usual = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} | dict(os.environ, OPENBLAS_NUM_THREADS="1")
    return usual | {"JAX_PLATFORMS": "cpu"} if backend == "cpu" else usual


def why_no_gpu():
    """In JAX's words; or None if it finds one."""
    return watch(PROBE, "gpu", _PROBE_SECONDS, lambda _: None)


def watch(command, backend, seconds, receive):
    """Pass each of a process's messages to `receive`. The result is why it failed, or None."""
    with tempfile.TemporaryFile() as errors:
        options = {"cwd": ROOT, "env": environment_for(backend), "stderr": errors, "text": True}
        with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as process:
            is_late = threading.Event()
            timer = threading.Timer(seconds, lambda: (is_late.set(), process.kill()))
            timer.start()
            try:
                for line in process.stdout:
                    if line.startswith('{"'):  # A driver may print too.
                        receive(json.loads(line))
                code = process.wait()
            finally:
                timer.cancel()
                process.kill()
        if code == 0:
            return None
        if is_late.is_set():
            return f"stopped after {seconds:.0f} s, unfinished. If it is only slow, raise --minutes"
        errors.seek(0)
        lines = errors.read().decode(errors="replace").strip().splitlines() or ["no message"]
    # Where a plugin fails to start, the first error has the cause.
    raised = [line for line in lines if re.match(r"[\w.]+Error: ", line)] or lines[-1:]
    return f"{' Then: '.join(dict.fromkeys([raised[0], raised[-1]]))} (exit code {code})"


def plan(backends, names, is_quick):
    """Each backend with its workloads. A quick run checks exactness on the first alone."""
    for backend in backends:
        if not is_quick:
            yield from ((backend, name, WORKLOADS[name]) for name in names or WORKLOADS)
            continue
        for name in names or QUICK[backend]:
            if names or name != EXACTNESS or backend == backends[0]:
                once = WORKLOADS[name]._replace(most=WORKLOADS[name].least, weight=4)
                yield backend, name, QUICK[backend].get(name, once)


def run_workloads(results, backends, arguments, save, began):
    """Add to `results`, which has each backend's cases. A quick run has one deadline for all."""
    jobs = list(plan(backends, arguments.workload, arguments.quick))
    if arguments.quick:
        _share_the_time(results, jobs, began + 60 * arguments.minutes, arguments, save)
        return
    for backend in backends:
        end = time.monotonic() + 60 * arguments.minutes
        _share_the_time(results, [job for job in jobs if job[0] == backend], end, arguments, save)


def _share_the_time(results, jobs, end, arguments, save):
    for done, (backend, name, workload) in enumerate(jobs):
        left = max(end - time.monotonic() - _CLOSING_SECONDS, 0)
        share = left * workload.weight / sum(job[2].weight for job in jobs[done:])
        # In a quick run, one that hangs leaves the rest at least half of their time.
        grace = min(share, (left - share) / 2) if arguments.quick else share + _COMPILING_SECONDS
        budgets = (workload.least, workload.most, share, arguments.gigabytes or 0)
        log = Log(results[backend].setdefault("devices", {}), backend, name, save)
        command = [*WORKER, backend, name, *map(str, budgets)]
        if why := watch(command, backend, share + grace, log.receive):
            log.fail(why)


class Log:
    """One workload's part of a backend's results. It replaces any that an earlier run left."""

    def __init__(self, measured, backend, name, save):
        self.measured, self.backend, self.save = measured, backend, save
        self.about = {"workload": name.replace("_", " "), "size": None}
        self.about["unit"] = WORKLOADS[name].unit
        for part in ("workloads", EXACTNESS, "failures"):
            earlier = measured.get(part, ())
            measured[part] = [row for row in earlier if row["workload"] != self.about["workload"]]

    def receive(self, message):
        match message:
            case {"starting": size}:
                self.about["size"] = size
                self._say(f"{size} {self.about['unit']}")
            case {"device": device}:
                self.measured["device"] = device
            case {"stopped_by": reason}:
                self.measured["workloads"][-1]["stopped_by"] = reason
            case {"is_exact": _}:
                self.measured[EXACTNESS].append(self.about | message)
            case _:
                self.measured["workloads"].append(self.about | message)
        self.save()

    def fail(self, why):
        self.measured["failures"].append(self.about | {"why": why})
        self.save()
        self._say(f"failed: {why}")

    def _say(self, text):
        print(f"{self.backend}: {self.about['workload']}, {text}", file=sys.stderr)
