"""Plots of the spline model's own choices, and of a network's backgrounds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxchar.history.findings import Findings
from jaxchar.presentation import drawing
from jaxchar.presentation.drawing import (
    BLUE,
    FRI_LABEL,
    GREEN,
    GREY,
    VERMILION,
    network_table,
    rows,
)
from jaxchar.presentation.lake_plots import FRI, NO_FRI

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_thresholds(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean FRI at each threshold."""
    ax, table = (
        drawing.axes_or_new(ax),
        rows(result, "thresholds", record).dropna(subset="mean_fri"),
    )
    ax.set(xlabel="Threshold", ylabel=FRI_LABEL)
    if table.empty:
        drawing.say_empty(ax, "No threshold gives an FRI")
        return ax
    chosen = table[table["chosen"].astype(bool)]
    drawing.error_bars(ax, table["threshold"], table, FRI, GREY)
    drawing.error_bars(ax, chosen["threshold"], chosen, FRI, VERMILION, marker="D", label="Used")
    drawing.fri_axis(ax, table["fri_lower"].min(), table["fri_upper"].max())
    drawing.legend_above(ax)
    return ax


def plot_penalties(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean FRI in each cell of the penalty search, which fits three quarters of the samples."""
    ax, table = drawing.axes_or_new(ax), rows(result, "penalties", record)
    ax.set(xlabel="Foreground penalty", ylabel=FRI_LABEL)
    if table["mean_fri"].isna().all():
        drawing.say_empty(ax, NO_FRI if len(table) else "No penalty search")
        ax.set_xticks([])
        return ax
    for number, (_, line) in enumerate(table.groupby("sigma2_b")):
        label = None if number else "Each background penalty"
        ax.plot(line["sigma2_f"], line["mean_fri"], ".-", color=GREEN, linewidth=0.8, label=label)
    chosen = table[table["chosen"].astype(bool)]
    ax.plot(chosen["sigma2_f"], chosen["mean_fri"], "D", color=VERMILION, label="Used")
    ax.set_ylim(0, 1.5 * table["mean_fri"].max())
    drawing.log_axis(ax.xaxis, _as_typed)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _as_typed(penalty: float) -> str:
    """As `--penalties` takes it: 3e8."""
    return np.format_float_scientific(penalty, 2, trim="-", exp_digits=1).replace("+", "")


def plot_regional_background(result: Findings, ax: Axes | None = None) -> Axes:
    """Each lake's background, dotted where it has no samples, under the two regional curves."""
    ax, region = drawing.axes_or_new(ax), network_table(result, "regional_background")
    lakes = result.tables["backgrounds"]
    for number, (_, lake) in enumerate(lakes.groupby("record")):
        ax.plot(lake["age"], lake["background"], ":", color=GREY, linewidth=0.5)
        seen = lake["background"].where(lake["observed"])
        ax.plot(
            lake["age"], seen, color="#808080", linewidth=0.7, label=None if number else "Lakes"
        )
    # Its level is as unsure as the lakes' are unlike, so a filled band would hide them.
    ax.plot(region["age"], region["background"], color=BLUE, label="Model's regional mean, 95%")
    ax.plot(region["age"], region[["lower", "upper"]], "--", color=BLUE, linewidth=0.6)
    ax.plot(
        region["age"], region["loess"], color=VERMILION, linewidth=2.2, label="Loess, span 0.15"
    )
    seen = lakes["background"][lakes["observed"]]
    unit = next(iter(result.run["records"].values()))["intensity_unit"]
    drawing.log_axis(ax.yaxis)
    ax.set(ylim=(seen.min() / 2, seen.max() * 2), ylabel=f"Background ({drawing.unit_label(unit)})")
    drawing.time_axis(ax, region["age"].min(), region["age"].max())
    drawing.legend_above(ax)
    return ax


def plot_record_count(result: Findings, ax: Axes | None = None) -> Axes:
    """The number of records through time."""
    ax, region = drawing.axes_or_new(ax), network_table(result, "regional_background")
    ax.fill_between(region["age"], region["n_records"], step="mid", color=GREY, linewidth=0)
    ax.set(ylabel="Records", ylim=(0, None))
    ax.locator_params(axis="y", integer=True, nbins=3)
    drawing.time_axis(ax, region["age"].min(), region["age"].max())
    return ax
