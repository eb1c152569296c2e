"""Plots across lakes. Each takes a result and axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxchar.history.findings import Findings
from jaxchar.presentation import drawing
from jaxchar.presentation.drawing import (
    BLACK,
    BLUE,
    FRI_LABEL,
    GREY,
    MOST_LABELS,
    ORANGE,
    network_table,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KM_PER_DEGREE = 111.195


def plot_fri_by_lake(result: Findings, ax: Axes | None = None) -> Axes:
    """Each lake's mean FRI; for a network, also pooled, over the regional mean."""
    ax, summary = drawing.axes_or_new(ax), result.tables["summary"]
    place, is_network = np.arange(len(summary)), "region" in result.tables
    own = "own_fri" if "own_fri" in summary else "mean_fri"
    bounds = ("own_fri_lower", "own_fri_upper") if own == "own_fri" else ("fri_lower", "fri_upper")
    # Some earlier results hold only the pooled figure.
    has_own = not (is_network and summary[own].equals(summary["pooled_fri"]))
    shift = 0.12 * (is_network and has_own)
    if has_own:
        _estimates(ax, place - shift, summary[[own, *bounds]], BLUE, "o", "Lake alone")
    if is_network:
        pooled = summary[["pooled_fri", "pooled_fri_lower", "pooled_fri_upper"]]
        _estimates(ax, place + shift, pooled, ORANGE, "s", "Partially pooled")
    if is_network:
        mean, lower, upper = result.tables["region"].set_index("quantity").loc["regional_mean_fri"]
        ax.axhspan(lower, upper, color=GREY, alpha=0.3, linewidth=0, zorder=0)
        ax.axhline(mean, color=BLACK, linewidth=1, linestyle="--", label="Regional mean")
    if len(summary) <= 3 * MOST_LABELS:
        size = "medium" if len(summary) <= MOST_LABELS else "xx-small"
        names, style = drawing.lake_labels(result, summary["record"])
        ax.set_xticks(place, names, rotation=40, ha="right", fontsize=size, **style)
    else:
        ax.set_xlabel("Records, in the order of summary.csv")
    ax.set(ylabel=FRI_LABEL, xlim=(-0.5, len(summary) - 0.5))
    shown = summary.filter(regex="^(own_|pooled_)?fri_(lower|upper)$")
    drawing.fri_axis(ax, shown.min().min(), shown.max().max())
    drawing.legend_above(ax)
    return ax


def _estimates(
    ax: Axes, place: np.ndarray, table: pd.DataFrame, colour: str, marker: str, label: str
) -> None:
    """`table` has a mean and its two bounds. Without an upper one, only the lower is shown."""
    mean, lower, upper = table.columns
    has_upper = table[upper].notna().to_numpy()
    columns, style = (mean, lower, upper), {"marker": marker, "label": label}
    drawing.error_bars(ax, place[has_upper], table[has_upper], columns, colour, **style)
    ax.plot(place[~has_upper], table[lower][~has_upper], "^", color=colour, markersize=5)


def plot_sites(result: Findings, ax: Axes | None = None) -> Axes:
    """The sites in km from their centre, coloured by their mean FRI."""
    from matplotlib.colors import LogNorm

    ax = drawing.axes_or_new(ax)
    sites = network_table(result, "coordinates").merge(result.tables["summary"], on="record")
    first = sites["longitude"].iloc[0]
    east = first + (sites["longitude"] - first + 180) % 360 - 180  # Unbroken across the date line.
    latitude, longitude = sites["latitude"].mean(), east.mean()
    east = _KM_PER_DEGREE * np.cos(np.radians(sites["latitude"])) * (east - longitude)
    north = _KM_PER_DEGREE * (sites["latitude"] - latitude)
    # Colours span a usual lake's 95% interval, so that differences within it look small.
    ends = [*sites[["fri_lower", "fri_upper"]].median(), *sites["mean_fri"]]
    ends = [end for end in ends if np.isfinite(end)] or [10, 1000]
    scale = LogNorm(min(ends) / 1.05, max(ends) * 1.05)
    ax.scatter(east, north, s=40, color="white", edgecolor=BLACK, linewidth=0.6)
    points = ax.scatter(east, north, s=32, c=sites["mean_fri"], cmap="cividis", norm=scale)
    if len(sites) <= MOST_LABELS:
        _label_sites(
            ax, np.column_stack([east, north]), *drawing.lake_labels(result, sites["record"])
        )
    ax.set_aspect(1, adjustable="datalim")
    ax.set_xlabel(f"km east of {abs(longitude):.2f}°{'W' if longitude < 0 else 'E'}")
    ax.set_ylabel(f"km north of {abs(latitude):.2f}°{'S' if latitude < 0 else 'N'}")
    ax.grid(color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.margins(0.1)
    bar = ax.figure.colorbar(points, ax=ax, label=FRI_LABEL)
    ticks = drawing.log_ticks(min(ends) / 1.05, max(ends) * 1.05)
    bar.set_ticks(ticks, labels=[f"{tick:,.10g}" for tick in ticks])
    bar.minorticks_off()
    return ax


def _label_sites(ax: Axes, places: np.ndarray, names: list[str], style: dict[str, Any]) -> None:
    """Each above its site, or below it if the nearest other site lies above."""
    apart = np.hypot(*((places[:, None] - places) * [0.3, 1]).T) + np.diag([np.inf] * len(names))
    for name, place, nearest in zip(names, places, places[apart.argmin(axis=0)], strict=True):
        side = -1 if nearest[1] > place[1] else 1
        where: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        ax.annotate(name, tuple(place), (0, 8 * side), fontsize="small", **(style | where))
