"""The pulses by size, and the size from which they are listed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings
from jaxchar.presentation import drawing
from jaxchar.presentation.drawing import (
    BLACK,
    BLUE,
    DARK_GREY,
    FRI_LABEL,
    GREEN,
    GREY,
    PURPLE,
    VERMILION,
    rows,
)
from jaxchar.presentation.presenter import Presenter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_THRESHOLD = ("line", "line_lower", "line_upper")
_LEAST_SIZE = 0.3  # A log axis cannot show a threshold of zero.
_BEYOND = 2.5  # How far past the likely sizes their figure reaches.
_BELOW_LEGEND = 0.73  # The share of a small panel's height that its data may fill.


def _table(result: Findings, name: str, record: str | None) -> pd.DataFrame:
    if name not in result.tables:
        raise InputError('This plot needs a result of model="pulses".')
    return rows(result, name, record)


def plot_pulses(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The pulses by size, the threshold with its 95% band, and any known fires."""
    pulses = shown_pulses(result, record)
    ax = drawing.over_time(result, record, ax, "Peak size (years\nof mean charcoal)")
    least, most = size_range(pulses)
    if pulses["line"].notna().any():
        label = "Usually listed above this, 95% band"
        drawing.banded_line(ax, pulses["age"], pulses, _THRESHOLD, PURPLE, label)
    for shown, colour, fill, label in (
        (pulses[~pulses["is_listed"]], DARK_GREY, "white", "Other peak"),
        (pulses[pulses["is_listed"]], VERMILION, VERMILION, "Listed fire"),
    ):
        if len(shown):
            style: dict[str, Any] = {
                "color": colour,
                "mfc": fill,
                "ms": 3,
                "mew": 0.6,
                "clip_on": False,
            }
            ax.vlines(shown["age"], least, shown["size"], color=colour, linewidth=0.4)
            ax.plot(shown["age"], shown["size"], "o", label=label, **style)
    if len(known := rows(result, "known_fires", record)["age"]):
        height, frame = np.full(len(known), 0.96), ax.get_xaxis_transform()
        ax.plot(known, height, "D", ms=3.5, color=GREEN, transform=frame, label="Known fire")
    drawing.log_axis(ax.yaxis)
    ax.set_ylim(least, most)
    drawing.legend_above(ax)
    return ax


def shown_pulses(result: Findings, record: str | None) -> pd.DataFrame:
    pulses = _table(result, "pulses", record)
    sizes = {name: pulses[name].astype(float).clip(_LEAST_SIZE) for name in ("size", *_THRESHOLD)}
    return pulses.assign(
        is_listed=pulses["age"].isin(rows(result, "fires", record)["age"]), **sizes
    )


def size_range(pulses: pd.DataFrame) -> tuple[float, float]:
    """Room for every pulse, and for the whole band."""
    sizes = pulses[["size", *_THRESHOLD]].to_numpy(float)
    return max(np.nanmin(sizes, initial=3), _LEAST_SIZE) / 1.4, 1.8 * np.nanmax(sizes, initial=10)


def plot_fri_against_line(
    result: Findings, record: str | None = None, ax: Axes | None = None
) -> Axes:
    """The mean FRI if the threshold lay at each size, and the estimate that allows for them all."""
    lines, summary = _table(result, "lines", record), rows(result, "summary", record)
    ax, row = drawing.axes_or_new(ax), summary.iloc[0]
    ax.set(xlabel="Least peak size counted\n(years of mean charcoal)", ylabel=FRI_LABEL)
    if row[["mean_fri", "fri_upper", "line"]].isna().any():
        drawing.say_empty(ax, "Too few listed fires")
        ax.set_xticks([])
        return ax
    least = max(row["line_lower"], 1.0)
    most = max(row["line_upper"], 2 * least)
    ax.axvspan(least, most, ymax=_BELOW_LEGEND, color=GREY, alpha=0.3, lw=0, label="Likely sizes")
    fri = ("mean_fri", "fri_lower", "fri_upper")
    lines = lines[lines["line"].between(least / _BEYOND, most * _BEYOND)]
    drawing.banded_line(ax, lines["line"], lines, fri, BLUE, "FRI at that size")
    drawing.error_bars(ax, summary["line"], summary, fri, BLACK, marker="D", label="Estimate")
    drawing.log_axis(ax.xaxis)
    drawing.log_axis(ax.yaxis)
    ax.set_xlim(least / _BEYOND, most * _BEYOND)
    shortest, longest = ax.get_ylim()
    ax.set_ylim(shortest, shortest * (longest / shortest) ** (1 / _BELOW_LEGEND))
    ax.legend(frameon=False, fontsize="small", loc="upper left", borderaxespad=0, labelspacing=0.3)
    return ax


class PulseFigures(Presenter):
    """What the pulses model's results of every release share."""

    fires_caption = (
        "Each peak's size, as the years that the mean charcoal nearby would take to supply it, and "
        "the size above which peaks are usually listed as fires. Other terms count too, "
        "so some lie on the other side."
    )
    units: ClassVar = {"size|line": "yr of mean charcoal"}

    def sampling(self) -> str:
        return f"{super().sampling()}, exact and independent"

    def computation(self, row: Mapping[Any, Any]) -> str:
        return f"Exact: {row['ess_min']:,.0f} independent draws."

    def plot_fires(self, record: str | None, ax: Axes) -> Axes:
        return plot_pulses(self.result, record, ax)

    def interval_panels(self) -> list[tuple[Callable, str]]:
        caption = "The mean FRI if smaller or only larger peaks were fires, with 95% intervals."
        return [*super().interval_panels(), (plot_fri_against_line, caption)]
