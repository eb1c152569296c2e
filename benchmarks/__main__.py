"""Run the cases on each backend present, or merge the results of several machines."""

import argparse
import json
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from benchmarks import comparison, device_report
from benchmarks.cases import CASES, lacks
from benchmarks.common import RESULTS, ROOT

# These run for as long as the slowest of the cases named.
MATCHED = {"published_algorithm": ("numpyro_nuts", "blackjax_nuts")}


def backends():
    probe = subprocess.run(
        [sys.executable, "-c", "import jax; jax.devices('gpu')"], capture_output=True
    )
    return ["cpu", "gpu"] if probe.returncode == 0 else ["cpu"]


def measure(case, backend, earlier, arguments):
    command = [sys.executable, "-m", "benchmarks.worker", CASES[case], case, backend]
    if case == "devices":
        command += [str(arguments.minutes), str(arguments.gigabytes or 0)]
    if case in MATCHED:
        if not (times := [earlier[other]["run_s"] for other in MATCHED[case] if other in earlier]):
            sys.exit(f"{case} runs as long as {' or '.join(MATCHED[case])}: run that first.")
        command.append(str(max(times)))
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def positive(text):
    if not 0 < float(text) < float("inf"):
        raise ValueError(text)
    return float(text)


def main():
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
    harness = parser.add_argument_group("devices: sizes grow until a budget is spent").add_argument
    harness("--minutes", type=positive, default=20, help="for each backend; default 20")
    harness("--gigabytes", type=positive, help="default 80%% of a GPU's memory, or 8 on a CPU")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    for folder in (RESULTS, arguments.out.parent):
        folder.mkdir(parents=True, exist_ok=True)

    if arguments.merge:
        runs = [json.loads(path.read_text()) for path in arguments.merge]
    else:
        run = {"machine": arguments.machine, "jax": metadata.version("jax"), "backends": {}}
        if arguments.append and arguments.out.exists():
            run = json.loads(arguments.out.read_text())
        for backend in backends():
            cases = run["backends"].setdefault(backend, {})
            for case in arguments.cases or CASES:
                if needed := lacks(case):
                    print(f"{case} is skipped. It needs {needed}.", file=sys.stderr)
                    continue
                cases[case] = measure(case, backend, cases, arguments)
                print(f"{case} is done on the {backend.upper()}.", file=sys.stderr)
                arguments.out.write_text(json.dumps(run, indent=2))
        runs = [run]
    report(runs, arguments.out)


def report(runs, out):
    """The harness's plot is `out` as a PNG. So is that of the samplers, if it is alone."""
    parts, harness = [], device_report.rows(runs)
    if len(harness):
        parts.append(device_report.table(harness))
        device_report.plot(harness, out.with_suffix(".png"))
    if any(set(cases) - {"devices"} for run in runs for cases in run["backends"].values()):
        parts.append(comparison.table(runs))
        comparison.plot(runs, out.with_suffix(".samplers.png" if len(harness) else ".png"))
    out.with_suffix(".txt").write_text(text := "\n\n".join(parts), encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
