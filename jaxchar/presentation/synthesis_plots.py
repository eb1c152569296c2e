"""Plots of a network's regional history. Each takes a result and axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxchar.history.findings import Findings
from jaxchar.presentation import composite_plots, drawing
from jaxchar.presentation.drawing import BLUE, GREY, MOST_LABELS, VERMILION, network_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
