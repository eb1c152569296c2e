"""Plots across lakes, and of their regional history. Each takes a result and axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxchar.history.findings import Findings
from jaxchar.output import composite_plots, drawing
from jaxchar.output.drawing import (
    BLACK,
    BLUE,
    FRI_LABEL,
    GREY,
    MOST_LABELS,
    ORANGE,
    VERMILION,
    network_table,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_KM_PER_DEGREE = 111.195
_CROWDED = 0.06  # Of the map's extent.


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
    """A map of the sites, coloured by their mean FRI and sized by their records' length."""
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import MaxNLocator

    ax = drawing.axes_or_new(ax)
    sites = network_table(result, "coordinates").merge(result.tables["summary"], on="record")
    first, north = sites["longitude"].iloc[0], sites["latitude"]
    east = first + (sites["longitude"] - first + 180) % 360 - 180  # Unbroken across the date line.
    regional = result.tables["region"].set_index("quantity")["mean"]["regional_mean_fri"]
    differs = (sites["fri_lower"] > regional) | (sites["fri_upper"] < regional)
    ends, length = (
        sites["mean_fri"].dropna().tolist() or [10, 1000],
        sites["age_bot"] - sites["age_top"],
    )
    least, most = min(ends) / 1.05, max(ends) * 1.05
    size = (0.15 + length / length.max()) * min(220, 6000 / len(sites))
    points = ax.scatter(
        east, north, size, sites["mean_fri"], cmap="inferno_r", norm=LogNorm(least, most)
    )
    ax.scatter(east, north, size, "none", edgecolor=BLACK, linewidth=np.where(differs, 2, 0.5))
    squeeze = max(np.cos(np.radians(north.mean())), 0.05)
    if len(sites) <= MOST_LABELS:
        names, style = drawing.lake_labels(result, sites["record"])
        fris = ("" if np.isnan(fri) else f", {fri:,.0f}" for fri in sites["mean_fri"])
        names = [name + fri for name, fri in zip(names, fris, strict=True)]
        _label_sites(
            ax, np.column_stack([east, north]), squeeze, np.sqrt(size.to_numpy()) / 2, names, style
        )
    ax.set_aspect(1 / squeeze, adjustable="datalim")
    ax.xaxis.set_major_formatter(lambda value, _: _degrees((value + 180) % 360 - 180, "EW"))
    ax.yaxis.set_major_formatter(lambda value, _: _degrees(value, "NS"))
    ax.locator_params(nbins=6)
    ax.grid(color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.margins(0.15)
    _scale_bar(ax, _KM_PER_DEGREE * squeeze, max(np.ptp(east), np.ptp(north) / squeeze))
    bar = ax.figure.colorbar(points, ax=ax, label=FRI_LABEL)
    even = [tick for tick in MaxNLocator(6).tick_values(least, most) if least <= tick <= most]
    ticks = drawing.log_ticks(least, most) if most > 5 * least else even
    bar.set_ticks(ticks, labels=[f"{tick:,.10g}" for tick in ticks])
    bar.minorticks_off()
    return ax


def _degrees(value: float, sides: str) -> str:
    return f"{abs(value):.6g}°{sides[int(value < 0)]}"


def _scale_bar(ax: Axes, km_per_degree: float, degrees: float) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    if degrees:
        km = float(f"{km_per_degree * degrees / 4:.1g}")
        words = f"{km:,g} km"
        ax.add_artist(
            AnchoredSizeBar(ax.transData, km / km_per_degree, words, "lower left", frameon=False)
        )


def _label_sites(
    ax: Axes,
    places: np.ndarray,
    squeeze: float,
    radii: np.ndarray,
    names: list[str],
    style: dict[str, Any],
) -> None:
    """Each above its site, or below it if the nearest other site lies above. A crowd gets one."""
    offsets = (places[:, None] - places) * [squeeze, 1]
    is_near = np.hypot(*offsets.T) <= _CROWDED * np.ptp(offsets) / 2
    apart = np.hypot(*(offsets * [0.3, 1]).T) + np.diag([np.inf] * len(names))
    is_labelled = np.zeros(len(names), bool)
    for site in np.argsort(-is_near.sum(axis=1), kind="stable"):
        if is_labelled[site]:
            continue
        crowd = is_near[site] & ~is_labelled
        is_crowd = crowd.sum() > 2
        is_labelled |= crowd & (is_crowd or np.arange(len(names)) == site)
        side = -1 if places[apart[site].argmin(), 1] > places[site, 1] else 1
        where: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        words, offset = (
            f"{crowd.sum()} sites" if is_crowd else names[site],
            radii[site] + 5 + 4 * is_crowd,
        )
        ax.annotate(
            words, tuple(places[site]), (0, offset * side), fontsize="small", **(style | where)
        )


def burning_bin(result: Findings) -> str:
    years = result.run["network"].get("burning_years", 100)
    return "century" if years == 100 else f"{years:,g} years"


def plot_burning(result: Findings, ax: Axes | None = None) -> Axes:
    """The share of the recording lakes that had a fire in each century, or other bin."""
    table = composite_plots.with_breaks(network_table(result, "burning"))
    ax = composite_plots.region_axes(
        result, ax, f"Share of lakes burned\nper {burning_bin(result)}"
    )
    drawing.banded_line(ax, table["age"], table, ("share_burned", "lower", "upper"), VERMILION)
    ax.set_ylim(0, 1.02)
    return ax


def plot_composite(result: Findings, ax: Axes | None = None) -> Axes:
    """The records' standardised charcoal, with its band."""
    return composite_plots.plot_curve(result, ax)


def plot_fires_by_lake(result: Findings, ax: Axes | None = None) -> Axes:
    """A row for each lake: where it records, and its listed fires."""
    ax, summary = drawing.axes_or_new(ax), result.tables["summary"]
    row = dict(zip(summary["record"], range(len(summary)), strict=True))
    spans = result.tables["intervals"].groupby(["record", "section"], as_index=False)
    spans, fires = spans.agg({"age_top": "min", "age_bot": "max"}), result.tables["fires"]
    ax.hlines(spans["record"].map(row), spans["age_top"], spans["age_bot"], GREY, linewidth=1)
    height = fires["record"].map(row).to_numpy(float)
    ax.vlines(fires["age"], height - 0.35, height + 0.35, VERMILION, linewidth=1)
    size = "small" if len(row) <= MOST_LABELS else "xx-small"
    names, style = drawing.lake_labels(result, row)
    ax.set_yticks(list(row.values()), names, fontsize=size, **style)
    ax.set_ylim(len(row) - 0.4, -0.6)
    drawing.time_axis(ax, summary["age_top"].min(), summary["age_bot"].max())
    return ax


def plot_synchrony(result: Findings, ax: Axes | None = None) -> Axes:
    """Each pair's share of fires in common against its distance, beside what chance gives."""
    ax, pairs = drawing.axes_or_new(ax), network_table(result, "synchrony")
    ax.set(xlabel="Distance between lakes (km)", ylabel="Share of fires in common")
    if pairs["synchrony"].isna().all():
        drawing.say_empty(ax, "No two lakes have fires in the same period")
        return ax
    chance = ("chance", "chance_lower", "chance_upper")
    drawing.error_bars(
        ax, pairs["distance_km"], pairs, chance, GREY, marker="_", label="Chance, 95%"
    )
    ax.plot(pairs["distance_km"], pairs["synchrony"], "o", color=BLUE, markersize=3, label="Pair")
    ax.set(xlim=(0, None), ylim=(0, 1))
    drawing.legend_above(ax)
    return ax
