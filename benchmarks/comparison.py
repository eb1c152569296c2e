"""Tables and a plot from the JSON of one machine or several."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks import targets
from benchmarks.common import is_accurate

NOT_MEASURED = "not measured"
_COLUMNS = [
    "compile_s",
    "run_s",
    "sweep_ms",
    "peak_mb",
    "mean_error",
    "worst_error",
    "ess_min",
    "rhat_max",
]


def _rows(runs):
    rows = [
        {"machine": run["machine"], "backend": backend, "case": case, **measured}
        for run in runs
        for backend, cases in run["backends"].items()
        for case, measured in cases.items()
        if case != "devices"
    ]
    return pd.DataFrame(rows).reindex(columns=["machine", "backend", "case", *_COLUMNS])


def _cpu_over_gpu(runs, row):
    backends = next(
        run["backends"]
        for run in runs
        if run["machine"] == row["machine"] and row["backend"] in run["backends"]
    )
    cpu, gpu = (backends.get(name, {}).get(row["case"], {}) for name in ("cpu", "gpu"))
    key = next((key for key in ("run_s", "sweep_ms") if key in cpu and key in gpu), None)
    return f"{cpu[key] / gpu[key]:.2f}" if key else NOT_MEASURED


def table(runs):
    frame = _rows(runs)
    frame["cpu/gpu"] = [_cpu_over_gpu(runs, row) for row in frame.to_dict("records")]
    parts = [frame.to_string(index=False, na_rep="", float_format="{:.4g}".format)]
    for run in runs:
        if programs := run["backends"].get("cpu", {}).get("compiled_for_h100"):
            counts = pd.DataFrame(
                {name: row for name, row in programs.items() if name != "peak_mb"}
            )
            text = counts.to_string(na_rep="", float_format="{:.0f}".format)
            parts.append(f"{run['machine']}, compiled for an H100 and not run:\n{text}")
        for backend in ("cpu", "gpu"):
            rows = targets.evaluate(run["backends"].get(backend, {}))
            text = (
                "\n" + pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format)
                if rows
                else NOT_MEASURED
            )
            parts.append(f"{run['machine']}, {backend}, targets: {text}")
    return "\n\n".join(parts)


def plot(runs, path):
    frame = _rows(runs).dropna(subset="mean_error")
    frame = frame.astype(dict.fromkeys(("case", "machine", "backend"), str))
    figure = Figure((9, 1.2 + 0.3 * len(frame)), layout="constrained")
    ax = figure.subplots()
    colours = ["#0072B2" if is_accurate(row) else "#B0B0B0" for row in frame.to_dict("records")]
    bars = ax.barh(range(len(frame)), frame["mean_error"], color=colours, log=len(frame) > 0)
    ax.bar_label(bars, [f" after {s:.0f} s" for s in frame["run_s"]], fontsize="small")
    ax.set_yticks(
        range(len(frame)),
        frame["case"] + ", " + frame["machine"] + ", " + frame["backend"],
        parse_math=False,
    )
    ax.set_xlabel("Mean error of Chopper's probability of fire (grey: not accurate)")
    ax.margins(x=0.2)
    figure.savefig(path, dpi=120)
