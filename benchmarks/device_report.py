"""The harness's table and plot, for every backend of every machine."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

_FALSE_ALARMS = 1e-4
_ROUNDING = 1e-3


def rows(runs):
    return pd.DataFrame(
        {"where": f"{run['machine']}, {backend}", "backend": backend, **row}
        for run in runs
        for backend, cases in run["backends"].items()
        for row in cases.get("devices", {}).get("workloads", ())
    )


def agree(one, other):
    """Student's t on every quantity. Each has a floor under its sd, for rounding."""
    summaries = [
        (np.array(row["mean"]), np.array(row["sd"]) + _ROUNDING, row["replicates"])
        for row in (one, other)
    ]
    if len(one["mean"]) != len(other["mean"]):
        return False
    p_values = stats.ttest_ind_from_stats(*summaries[0], *summaries[1]).pvalue
    return bool((p_values > _FALSE_ALARMS / len(p_values)).all())


def table(frame):
    """Each row is set against the first with its workload and size."""
    lines = []
    for _, alike in frame.groupby(["workload", "size"], sort=False):
        first, *others = alike.to_dict("records")
        lines.append(first | {"times_faster": np.nan, "agrees": ""})
        for row in others:
            verdict = "yes" if agree(first, row) else "NO"
            lines.append(row | {"times_faster": first["run_s"] / row["run_s"], "agrees": verdict})
    columns = ["workload", "size", "unit", "where", "compile_s", "run_s"]
    columns += ["fits_per_s", "stopped_by"]
    is_compared = any(line["agrees"] for line in lines)
    shown = pd.DataFrame(lines).reindex(columns=columns + ["times_faster", "agrees"] * is_compared)
    shown = shown.astype({"fits_per_s": float})
    text = shown.to_string(index=False, na_rep="", float_format="{:.2f}".format)
    if "gpu" not in set(frame["backend"]):
        text += "\nJAX found no GPU, so these times say nothing of one."
    if not is_compared:
        text += "\nThere is one backend, so nothing was compared. --merge joins other machines."
    return text


def _plot_rates(ax, frame, colours):
    vmapped = frame[frame["workload"].str.startswith("vmapped")]
    for (name, where), line in vmapped.groupby(["workload", "where"], sort=False):
        if "fits_per_s" in line:
            ax.loglog(line["size"], line["fits_per_s"], "o-", color=colours[where])
            start = line["size"].iloc[0], line["fits_per_s"].iloc[0]
            ax.annotate(name, start, (4, -14), textcoords="offset points", fontsize="small")
    ax.set(title="fits a second", xlabel="records")
    ax.margins(y=0.2)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.minorticks_off()


def plot(frame, path):
    figure = Figure((12, 6.5), layout="constrained")
    colours = {where: f"C{number}" for number, where in enumerate(frame["where"].unique())}
    workloads = frame.groupby("workload", sort=False)
    for number, (name, own) in enumerate(workloads):
        ax = figure.add_subplot(2, 4, number + 1)
        for where, line in own.groupby("where", sort=False):
            style = {"color": colours[where], "marker": "o"}
            ax.loglog(line["size"], line["run_s"], label=f"{where}: run", **style)
            shown = line["compile_s"].where(line["compile_s"] > 0.5)
            ax.loglog(line["size"], shown, ":", mfc="w", label=f"{where}: compile", **style)
        ax.set(title=name, xlabel=own["unit"].iloc[0], ylabel="seconds")
        ax.set_xticks(sizes := own["size"].unique(), map(str, sizes))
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
