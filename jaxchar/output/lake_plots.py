"""Plots of one record. Each takes a result, a record's name (by default the first) and axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxchar.analysis.findings import Findings
from jaxchar.output import drawing
from jaxchar.output.drawing import BLACK, BLUE, FRI_LABEL, GREEN, GREY, ORANGE, VERMILION, rows
from jaxchar.output.pulse_plots import plot_pulses
from jaxchar.output.regime_plots import plot_regime

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FRI = ("mean_fri", "fri_lower", "fri_upper")
_NO_FRI = "Too few fires for a return interval"


def _unit(result: Findings, record: str | None) -> str:
    return str(result.run["records"][drawing.record_name(result, record)]["intensity_unit"])


def plot_counts(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The charcoal in each sample and its posterior mean, with any peaks from CharAnalysis."""
    about = result.run["records"][drawing.record_name(result, record)]
    is_count = about.get("measure", "count") == "count"
    label = f"Charcoal{' count' * is_count}\n({about.get('amount_unit', 'pieces')})"
    ax, table = drawing.over_time(result, record, ax, label), drawing.samples(result, record)
    label = "Counted" if is_count else "Measured"
    ax.plot(table["age"], table["count"], ".", color="#777777", markersize=3, label=label)
    if "agreement_years" in about:
        both, frame = rows(result, "agreement", record), ax.get_xaxis_transform()
        for column, height, marker, colour, name in (
            ("charanalysis_age", 0.97, "+", BLACK, "CharAnalysis"),
            ("age", 0.91, "v", VERMILION, "Listed fire"),
        ):
            heights = np.full(len(both), height)
            ax.plot(both[column], heights, marker, color=colour, ms=4, label=name, transform=frame)
        ax.margins(y=0.18)
    ax.plot(table["age"], table["fitted"], color=BLUE, linewidth=1, label="Fitted")
    ax.set_ylim(bottom=0)
    drawing.legend_above(ax)
    return ax


def plot_intensities(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The posterior mean background and foreground."""
    ax, table = (
        drawing.over_time(result, record, ax, f"Intensity\n({_unit(result, record)})"),
        drawing.samples(result, record),
    )
    ax.plot(table["age"], table["foreground"], color=ORANGE, linewidth=1, label="Foreground")
    ax.plot(table["age"], table["background"], color=BLACK, linewidth=1.2, label="Background")
    ax.set_ylim(bottom=0)
    drawing.legend_above(ax)
    return ax


def plot_probability(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The probability of fire with its 95% band, the threshold and the listed fires."""
    ax, table = (
        drawing.over_time(result, record, ax, "Probability\nof fire"),
        drawing.samples(result, record),
    )
    columns = ("p_fire", "p_fire_lower", "p_fire_upper")
    drawing.banded_line(ax, table["age"], table, columns, BLACK, "Mean, 95% band")
    if np.isfinite(threshold := rows(result, "summary", record)["threshold"].iloc[0]):
        ax.axhline(
            threshold,
            color=VERMILION,
            linestyle="--",
            linewidth=1,
            label=f"Threshold {threshold:.2f}",
        )
    ages = rows(result, "fires", record)["age"]
    ax.plot(ages, np.full(len(ages), 1.07), "v", color=VERMILION, markersize=4, label="Fire")
    if "resolved" in table and len(doubted := table[table["resolved"].eq(False)]):
        spans = list(zip(doubted["age_top"], doubted["age_bot"] - doubted["age_top"], strict=True))
        ax.broken_barh(spans, (0, 1.12), color=ORANGE, alpha=0.4, zorder=0, label="Not resolved")
    ax.set_ylim(0, 1.12)
    drawing.legend_above(ax)
    return ax


def plot_history(
    result: Findings, record: str | None = None, axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """The paper's three panels. For the pulses model, the last shows the pulses and the line."""
    if axes is None:
        from matplotlib import pyplot

        axes = list(pyplot.subplots(3, sharex=True, figsize=(10, 7), layout="constrained")[1])
    last = plot_pulses if "pulses" in result.tables else plot_probability
    for plot, ax in zip((plot_counts, plot_intensities, last), axes, strict=True):
        plot(result, record, ax)
    for ax in axes[:-1]:
        ax.set_xlabel("")
    axes[0].set_title(drawing.record_name(result, record), loc="left", parse_math=False)
    return axes


def plot_frequency(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """Fires per thousand years, through time."""
    ax, table = (
        drawing.over_time(result, record, ax, "Fire frequency\n(per 1,000 yr)"),
        rows(result, "frequency", record),
    )
    drawing.banded_line(
        ax, table["age"], table, ("frequency", "frequency_lower", "frequency_upper"), VERMILION
    )
    ax.set_ylim(bottom=0)
    return ax


def plot_fri_through_time(
    result: Findings, record: str | None = None, ax: Axes | None = None
) -> Axes:
    """The mean FRI through time, and in each zone. For the pulses model, with its changes."""
    if "changes" in result.tables:
        return plot_regime(result, record, ax)
    label = "Peak interval (yr)" if "pulses" in result.tables else FRI_LABEL
    ax, table = drawing.over_time(result, record, ax, label), rows(result, "frequency", record)
    if table["mean_fri"].isna().all():
        drawing.say_empty(ax, _NO_FRI)
        return ax
    drawing.banded_line(ax, table["age"], table, _FRI, BLUE, "Moving window")
    zones = rows(result, "zones", record)
    ax.hlines(
        zones["mean_fri"],
        zones["age_top"],
        zones["age_bot"],
        color=BLACK,
        linestyle="--",
        linewidth=1,
        label="Zones",
    )
    top = min(table["fri_upper"].max(), 2.5 * table["mean_fri"].max())
    drawing.fri_axis(ax, table["fri_lower"].min(), top)
    drawing.legend_above(ax)
    return ax


def plot_magnitudes(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The charcoal in each fire's peak."""
    unit, fires = _unit(result, record).removesuffix(" / yr"), rows(result, "fires", record)
    ax = drawing.over_time(result, record, ax, f"Peak magnitude\n({unit})")
    if fires.empty:
        drawing.say_empty(ax, "No fires")
        return ax
    drawing.error_bars(
        ax, fires["age"], fires, ("magnitude", "magnitude_lower", "magnitude_upper"), ORANGE
    )
    drawing.log_axis(ax.yaxis)
    return ax


def plot_survival(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The return intervals against the exponential and Weibull fits."""
    ax, table = drawing.axes_or_new(ax), rows(result, "survival", record)
    ax.set(xlabel="Return interval (yr)", ylabel="Share of intervals longer")
    if table.empty:
        drawing.say_empty(ax, "Too few intervals")
        return ax
    for name, colour in (("exponential", BLUE), ("weibull", ORANGE)):
        drawing.banded_line(
            ax,
            table["years"],
            table,
            (name, f"{name}_lower", f"{name}_upper"),
            colour,
            name.capitalize(),
        )
    ax.plot(table["years"], table["observed"], color=BLACK, linestyle=":", label="Intervals")
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_thresholds(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean FRI at each threshold."""
    ax, table = (
        drawing.axes_or_new(ax),
        rows(result, "thresholds", record).dropna(subset="mean_fri"),
    )
    ax.set(xlabel="Threshold (probability of fire)", ylabel=FRI_LABEL)
    if table.empty:
        drawing.say_empty(ax, "No threshold gives an FRI")
        return ax
    chosen = table[table["chosen"].astype(bool)]
    drawing.error_bars(ax, table["threshold"], table, _FRI, GREY)
    drawing.error_bars(ax, chosen["threshold"], chosen, _FRI, VERMILION, marker="D", label="Used")
    drawing.fri_axis(ax, table["fri_lower"].min(), table["fri_upper"].max())
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_penalties(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean FRI in each cell of the penalty search, which fits three quarters of the samples."""
    ax, table = drawing.axes_or_new(ax), rows(result, "penalties", record)
    ax.set(xlabel="σ²_f (unit time axis)", ylabel=FRI_LABEL)
    if table["mean_fri"].isna().all():
        drawing.say_empty(ax, _NO_FRI if len(table) else "No penalty search")
        return ax
    for number, (_, line) in enumerate(table.groupby("sigma2_b")):
        label = None if number else "A line for each σ²_b"
        ax.plot(line["sigma2_f"], line["mean_fri"], ".-", color=GREEN, linewidth=0.8, label=label)
    chosen = table[table["chosen"].astype(bool)]
    ax.plot(chosen["sigma2_f"], chosen["mean_fri"], "D", color=VERMILION, label="Used")
    ax.set_ylim(0, 1.5 * table["mean_fri"].max())
    ax.legend(frameon=False, fontsize="small")
    return ax
