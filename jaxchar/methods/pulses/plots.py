"""Plots of the pulses model's threshold. Each takes a result, a record's name and axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings
from jaxchar.presentation import drawing
from jaxchar.presentation.drawing import BLACK, BLUE, FRI_LABEL, GREEN, GREY, VERMILION, rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE_UNIT = "(years of mean charcoal)"
_SMALLEST_SHOWN = 2.0


def _table(result: Findings, name: str, record: str | None) -> pd.DataFrame:
    if name not in result.tables:
        raise InputError('This plot needs a result of model="pulses".')
    return rows(result, name, record)


def plot_pulses(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The pulses by size, the threshold with its 95% band, and any known fires."""
    pulses = _table(result, "pulses", record)
    ax = drawing.over_time(result, record, ax, f"Pulse size\n{_SIZE_UNIT}")
    is_listed = pulses["age"].isin(rows(result, "fires", record)["age"])
    columns = ("line", "line_lower", "line_upper")
    if pulses["line"].notna().any():
        label = "Usually listed above this, 95% band"
        drawing.banded_line(ax, pulses["age"], pulses, columns, BLUE, label)
    for shown, colour, label in (
        (pulses[~is_listed], "#888888", "Other pulse"),
        (pulses[is_listed], VERMILION, "Listed fire"),
    ):
        ax.vlines(shown["age"], _SMALLEST_SHOWN, shown["size"], color=colour, linewidth=0.5)
        ax.plot(shown["age"], shown["size"], "o", color=colour, markersize=3.5, label=label)
    if len(known := rows(result, "known_fires", record)["age"]):
        height, frame = np.full(len(known), 0.96), ax.get_xaxis_transform()
        ax.plot(known, height, "v", color=GREEN, transform=frame, label="Known fire")
    drawing.log_axis(ax.yaxis)
    ax.set_ylim(_SMALLEST_SHOWN, 1.8 * max(10, pulses["size"].max(), pulses["line_upper"].max()))
    drawing.legend_above(ax)
    return ax


def plot_fri_against_line(
    result: Findings, record: str | None = None, ax: Axes | None = None
) -> Axes:
    """The mean FRI if the threshold lay at each size, and the estimate that allows for them all."""
    lines, summary = _table(result, "lines", record), rows(result, "summary", record)
    ax, row = drawing.axes_or_new(ax), summary.iloc[0]
    ax.set(xlabel=f"Size above which pulses are fires {_SIZE_UNIT}", ylabel=FRI_LABEL)
    if row[["mean_fri", "fri_upper", "line"]].isna().any():
        drawing.say_empty(ax, "Too few listed fires")
        return ax
    least = max(row["line_lower"], 1.0)
    most = max(row["line_upper"], 2 * least)
    ax.axvspan(least, most, color=GREY, alpha=0.3, linewidth=0, label="Where it may lie")
    fri = ("mean_fri", "fri_lower", "fri_upper")
    drawing.banded_line(ax, lines["line"], lines, fri, BLUE, "If it lay here")
    drawing.error_bars(ax, summary["line"], summary, fri, BLACK, marker="D", label="Estimate")
    drawing.log_axis(ax.xaxis)
    drawing.log_axis(ax.yaxis)
    ax.set(xlim=(least / 1.6, most * 1.6), ylim=(row["fri_lower"] / 2, row["fri_upper"] * 3))
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax
