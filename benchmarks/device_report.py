"""What the harness found on every backend of every machine: a table, a plot, and plain words."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

_FALSE_ALARMS = 1e-4
_ROUNDING = 1e-3


def _backends(runs):
    """Where the harness has run, and its results there."""
    return [
        (f"{run['machine']}, {backend}", backend, cases["devices"])
        for run in runs
        for backend, cases in run["backends"].items()
        if "devices" in cases
    ]


def rows(runs):
    """Each beside its reference: the same work on the first CPU, or else wherever it first ran."""
    every = [
        {"where": where, "backend": backend, "times_faster": np.nan, "agrees": "", **row}
        for where, backend, measured in _backends(runs)
        for row in measured["workloads"]
    ]
    for row in every:
        alike = [other for other in every if other["workload"] == row["workload"]]
        home = min(alike, key=lambda other: other["backend"] != "cpu")["where"]
        at_home = {other["size"]: other for other in alike if other["where"] == home}
        # Vmapped workloads give the same answer at any size.
        largest = at_home[max(at_home)] if row["workload"].startswith("vmapped") else None
        if row["where"] != home and (reference := at_home.get(row["size"], largest)):
            row["times_faster"] = (
                reference["run_s"] / reference["size"] * row["size"] / row["run_s"]
            )
            row["agrees"], row["reference"] = "yes" if agree(reference, row) else "NO", home
    return every


def agree(row, other):
    """Student's t on every quantity. Each has a floor under its sd, for rounding."""
    if len(row["mean"]) != len(other["mean"]):
        return False
    pair = (row, other)
    freedom = row["replicates"] + other["replicates"] - 2
    squares = sum((r["replicates"] - 1) * np.square(np.add(r["sd"], _ROUNDING)) for r in pair)
    error = np.sqrt(squares / freedom * sum(1 / r["replicates"] for r in pair))
    p_values = 2 * special.stdtr(freedom, -np.abs(np.subtract(row["mean"], other["mean"])) / error)
    return bool((p_values > _FALSE_ALARMS / len(p_values)).all())


def table(every):
    columns = ["workload", "size", "unit", "where", "compile_s", "run_s"]
    columns += ["fits_per_s", "stopped_by"]
    if any(row["agrees"] for row in every):
        columns += ["times_faster", "agrees"]
    order = list(dict.fromkeys(row["workload"] for row in every))
    lines = sorted(every, key=lambda row: (order.index(row["workload"]), row["size"]))
    shown = pd.DataFrame(lines).reindex(columns=columns).astype({"fits_per_s": float})
    return shown.to_string(index=False, na_rep="", float_format="{:.2f}".format)


def _work(row):
    if row["size"] is None:
        return row["workload"]
    return f"{row['workload']} ({row['size']:,} {row['unit']})"


def _exactness(checks):
    if not checks:
        return "Not checked."
    [check] = checks
    return (
        f"{'Yes' if check['is_exact'] else 'NO'}. The worst statistic moved {check['z']:.1f} "
        f"standard errors, where {check['limit']} fails. A planted fault gave "
        f"{check['z_with_a_fault']:.1f}."
    )


def _agreement(compared):
    if not compared:
        return "Not compared."
    if apart := [row for row in compared if row["agrees"] == "NO"]:
        return f"NO: {', '.join(map(_work, apart))} differ from {apart[0]['reference']}."
    works = ", ".join(dict.fromkeys(row["workload"] for row in compared))
    return f"Yes, with {compared[0]['reference']}, within Monte Carlo error: {works}."


def _rates(timings):
    fitting = sorted((row for row in timings if row["fits_per_s"]), key=lambda r: r["fits_per_s"])
    best = {row["workload"]: row for row in fitting}.values()
    rates = "; ".join(f"{row['fits_per_s']:.3g} for {_work(row)}" for row in best)
    return f"{rates or 'Not measured'}."


def verdict(runs):
    """The answers that a node's owner wants, for each backend."""
    every, backends, lines = rows(runs), _backends(runs), []
    for where, backend, measured in backends:
        timings = [row for row in every if row["where"] == where]
        compared = [row for row in timings if row["agrees"]]
        device = measured.get("device")
        lines.append(f"{where}: {device['count']} × {device['kind']}" if device else where)
        if (checks := measured.get("exactness")) or backend != "cpu":
            lines.append(f"  Do the moves stay exact? {_exactness(checks)}")
        if compared or backend != "cpu":
            lines.append(f"  Do the answers agree with the CPU's? {_agreement(compared)}")
        lines.append(f"  How many fits a second? {_rates(timings)}")
        lines += [f"  FAILED: {_work(row)}: {row['why']}" for row in measured.get("failures", ())]
    if all(backend == "cpu" for _, backend, _ in backends):
        lines.append("No GPU was used, so this says nothing of one.")
        lines += [f"JAX says: {run['no_gpu']}" for run in runs if run.get("no_gpu")]
    if len(backends) == 1:
        lines.append("There is one backend, so nothing was compared. --merge joins other machines.")
    return "\n".join(lines)


def is_sound(runs):
    """Whether nothing failed, was inexact, or disagreed."""
    return all(row["agrees"] != "NO" for row in rows(runs)) and not any(
        measured.get("failures") or any(not c["is_exact"] for c in measured.get("exactness", ()))
        for *_, measured in _backends(runs)
    )


def _plot_rates(ax, frame, colours):
    vmapped = frame[frame["workload"].str.startswith("vmapped")]
    for (name, where), line in vmapped.groupby(["workload", "where"], sort=False):
        ax.loglog(line["size"], line["fits_per_s"], "o-", color=colours[where])
        start = line["size"].iloc[0], line["fits_per_s"].iloc[0]
        ax.annotate(name, start, (4, -14), textcoords="offset points", fontsize="small")
    ax.set(title="fits a second", xlabel="records")
    ax.margins(y=0.2)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.minorticks_off()


def plot(every, path):
    frame, figure = pd.DataFrame(every), Figure((12, 6.5), layout="constrained")
    colours = {where: f"C{number}" for number, where in enumerate(frame["where"].unique())}
    workloads = frame.groupby("workload", sort=False)
    for number, (name, timings) in enumerate(workloads):
        ax = figure.add_subplot(2, 4, number + 1)
        for where, line in timings.groupby("where", sort=False):
            style = {"color": colours[where], "marker": "o"}
            ax.loglog(line["size"], line["run_s"], label=f"{where}: run", **style)
            shown = line["compile_s"].where(line["compile_s"] > 0.5)
            ax.loglog(line["size"], shown, ":", mfc="w", label=f"{where}: compile", **style)
        ax.set(title=name, xlabel=timings["unit"].iloc[0], ylabel="seconds")
        ax.set_xticks(sizes := timings["size"].unique(), map(str, sizes))
        ax.set_ylim(frame["run_s"].min() / 2, 2 * frame[["run_s", "compile_s"]].max().max())
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    _plot_rates(figure.add_subplot(2, 4, 8), frame, colours)
    legend = figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.savefig(path, dpi=120)
