"""Run the cases on each backend present, or merge the results of several machines."""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
from importlib import metadata
from pathlib import Path

from benchmarks import comparison, device_report, harness
from benchmarks.cases import CASES, lacks
from benchmarks.common import RESULTS, ROOT

# These run for as long as the slowest of the cases named.
MATCHED = {"published_algorithm": ("numpyro_nuts", "blackjax_nuts")}
BACKENDS = ("gpu", "cpu")  # A GPU comes first, since its time is the scarcer.
_MINUTES, _QUICK_MINUTES = 20, 7.75


def measure(case, backend, earlier):
    command = [sys.executable, "-m", "benchmarks.worker", CASES[case], case, backend]
    if case in MATCHED:
        if not (times := [earlier[other]["run_s"] for other in MATCHED[case] if other in earlier]):
            sys.exit(f"{case} runs as long as {' or '.join(MATCHED[case])}: run that first.")
        command.append(str(max(times)))
    environment = harness.environment_for(backend)
    done = subprocess.run(
        command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def positive(text):
    if not 0 < float(text) < float("inf"):
        raise ValueError(text)
    return float(text)


def parse(words):
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default all: {', '.join(CASES)}")
    parser.add_argument(
        "--machine", default=f"{platform.machine()}, {os.cpu_count()} cores", help="a label"
    )
    parser.add_argument(
        "--out", type=Path, default=RESULTS / "results.json", help="a .txt and a .png go beside it"
    )
    parser.add_argument("--append", action="store_true", help="keep the cases already in --out")
    parser.add_argument(
        "--merge", nargs="+", type=Path, metavar="JSON", help="compare saved results; run nothing"
    )
    parser.add_argument(
        "--backend", action="append", choices=BACKENDS, help="may be repeated; default all present"
    )
    add = parser.add_argument_group("devices: sizes grow until a budget is spent").add_argument
    add("--quick", action="store_true", help="exactness, agreement and speed, in under 8 minutes")
    add(
        "--workload",
        action="append",
        choices=harness.WORKLOADS,
        metavar="NAME",
        help=f"may be repeated; default all: {', '.join(harness.WORKLOADS)}",
    )
    add(
        "--minutes",
        type=positive,
        help=f"default {_MINUTES} for each backend; with --quick, in all",
    )
    add("--gigabytes", type=positive, help="default 80%% of a GPU's memory, or 8 on a CPU")
    arguments = parser.parse_args(words)
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    if (arguments.quick or arguments.workload) and "devices" not in arguments.cases:
        parser.error("--quick and --workload are for the case devices: name it")
    arguments.minutes = arguments.minutes or (_QUICK_MINUTES if arguments.quick else _MINUTES)
    return arguments


def run_cases(arguments):
    began, out = time.monotonic(), arguments.out
    run = {"machine": arguments.machine, "jax": metadata.version("jax"), "backends": {}}
    if arguments.append and out.exists():
        run = json.loads(out.read_text())

    def save():
        """Whole or not at all: an allocation may end at any moment."""
        (unfinished := out.with_suffix(".part")).write_text(json.dumps(run, indent=2))
        unfinished.replace(out)

    if not (wanted := arguments.backend):
        run["no_gpu"] = harness.why_no_gpu()
        wanted = ["cpu"] if run["no_gpu"] else BACKENDS
    backends = [backend for backend in BACKENDS if backend in wanted]
    results = {backend: run["backends"].setdefault(backend, {}) for backend in backends}
    cases = list(arguments.cases or CASES)
    if "devices" in cases:
        harness.run_workloads(results, backends, arguments, save, began)
    for backend, measured in results.items():
        for case in (case for case in cases if case != "devices"):
            if needed := lacks(case, backend):
                print(f"{case} is skipped. It needs {needed}.", file=sys.stderr)
                continue
            RESULTS.mkdir(exist_ok=True)
            measured[case] = measure(case, backend, measured)
            print(f"{case} is done on the {backend.upper()}.", file=sys.stderr)
            save()
    return run


def report(runs, out):
    """The harness's plot is `out` as a PNG. So is that of the samplers, if it is alone."""
    parts, timings = [], device_report.rows(runs)
    cases = {case for run in runs for measured in run["backends"].values() for case in measured}
    if cases - {"devices"}:
        parts.append(comparison.table(runs))
        comparison.plot(runs, out.with_suffix(".samplers.png" if timings else ".png"))
    if timings:
        parts.append(device_report.table(timings))
        device_report.plot(timings, out.with_suffix(".png"))
    if "devices" in cases:
        parts.append(device_report.verdict(runs))
    out.with_suffix(".txt").write_text(text := "\n\n".join(parts), encoding="utf-8")
    print(text)


def main(words=None):
    """The exit code is 1 if a workload of the harness failed, was inexact, or disagreed."""
    arguments = parse(words)
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    if arguments.merge:
        runs = [json.loads(path.read_text()) for path in arguments.merge]
    else:
        runs = [run_cases(arguments)]
    report(runs, arguments.out)
    return 0 if device_report.is_sound(runs) else 1


if __name__ == "__main__":
    sys.exit(main())
