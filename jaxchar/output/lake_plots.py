"""Plots of one record and its regime. Each takes a result, a record's name and axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxchar.history.changes import LIKELY
from jaxchar.history.findings import Findings
from jaxchar.output import drawing
from jaxchar.output.char_plots import own_zones
from jaxchar.output.drawing import BLACK, BLUE, DARK_GREY, FRI_LABEL, ORANGE, VERMILION, rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


FRI = ("mean_fri", "fri_lower", "fri_upper")
NO_FRI = "Too few fires for a return interval"

_LABEL = "Return interval (yr)"
_MOST_OVER_THE_MEAN = 10


def _unit(result: Findings, record: str | None) -> str:
    return str(result.run["records"][drawing.record_name(result, record)]["intensity_unit"])


def magnitude_unit(result: Findings, record: str | None) -> str:
    return drawing.unit_label(_unit(result, record).removesuffix(" / yr"))


def plot_counts(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The charcoal in each sample and its posterior mean, with any peaks from CharAnalysis."""
    about = result.run["records"][drawing.record_name(result, record)]
    is_count = about.get("measure", "count") == "count"
    label = f"Charcoal{' count' * is_count}\n({about.get('amount_unit', 'pieces')})"
    ax, table = drawing.over_time(result, record, ax, label), drawing.samples(result, record)
    label = "Counted" if is_count else "Measured"
    ax.plot(table["age"], table["count"], ".", color="#777777", markersize=2.5, label=label)
    if "agreement_years" in about:
        both, frame = rows(result, "agreement", record), ax.get_xaxis_transform()
        for column, height, marker, colour, name in (
            ("charanalysis_age", 0.97, "+", BLACK, "CharAnalysis"),
            ("age", 0.91, "v", VERMILION, "Listed fire"),
        ):
            heights = np.full(len(both), height)
            ax.plot(both[column], heights, marker, color=colour, ms=4, label=name, transform=frame)
        ax.margins(y=0.18)
    ax.plot(table["age"], table["fitted"], color=BLUE, linewidth=0.7, label="Fitted")
    ax.set_ylim(bottom=0)
    drawing.legend_above(ax)
    return ax


def plot_intensities(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The posterior mean background and foreground."""
    ax, table = (
        drawing.over_time(
            result, record, ax, f"Intensity\n({drawing.unit_label(_unit(result, record))})"
        ),
        drawing.samples(result, record),
    )
    ax.plot(
        table["age"], table["foreground"], color=ORANGE, linewidth=0.8, label="Foreground (peaks)"
    )
    ax.plot(table["age"], table["background"], color=BLACK, linewidth=1.2, label="Background")
    ax.set_ylim(bottom=0)
    drawing.legend_above(ax)
    return ax


def unresolved_spans(samples: pd.DataFrame) -> list[list[float]]:
    """The top and bottom ages of each sample about which the chains disagree."""
    if "resolved" not in samples:  # As in results of the first two releases.
        return []
    return samples.loc[samples["resolved"].eq(False), ["age_top", "age_bot"]].to_numpy().tolist()


def plot_probability(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The probability of fire with its 95% band, the threshold and the listed fires."""
    ax, table = (
        drawing.over_time(result, record, ax, "Fire\nprobability"),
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
    ax.plot(ages, np.full(len(ages), 1.07), "v", color=VERMILION, ms=4, label="Listed fire")
    if spans := [(top, bottom - top) for top, bottom in unresolved_spans(table)]:
        ax.broken_barh(spans, (0, 1.12), color=ORANGE, alpha=0.4, zorder=0, label="Not resolved")
    ax.set_ylim(0, 1.12)
    drawing.legend_above(ax)
    return ax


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


def plot_counted_fri(
    result: Findings, record: str | None = None, ax: Axes | None = None, label: str = FRI_LABEL
) -> Axes:
    """The mean interval between peaks, through time and in each zone."""
    ax, table = drawing.over_time(result, record, ax, label), rows(result, "frequency", record)
    if table["mean_fri"].isna().all():
        drawing.say_empty(ax, NO_FRI)
        return ax
    drawing.banded_line(ax, table["age"], table, FRI, BLUE, "Moving window")
    zones = own_zones(result, record)
    ax.hlines(
        zones["mean_fri"],
        zones["age_top"],
        zones["age_bot"],
        color=BLACK,
        linestyle="--",
        linewidth=1,
        label="Zones" if len(zones) else "",
    )
    drawing.fri_axis(ax, table["fri_lower"].min(), table["fri_upper"].max())
    drawing.legend_above(ax)
    return ax


def plot_magnitudes(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The charcoal in each fire's peak."""
    unit, fires = magnitude_unit(result, record), rows(result, "fires", record)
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
        ax.set_xticks([])
        return ax
    for name, colour, dashes in (("exponential", BLUE, "--"), ("weibull", ORANGE, "-")):
        drawing.banded_line(
            ax,
            table["years"],
            table,
            (name, f"{name}_lower", f"{name}_upper"),
            colour,
            name.capitalize(),
            dashes,
        )
    ax.plot(table["years"], table["observed"], color=BLACK, linestyle=":", label="Intervals")
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_regime(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean FRI through time with its band, each return interval, the changes and any zones."""
    ax, curve = drawing.over_time(result, record, ax, _LABEL), rows(result, "frequency", record)
    if curve["mean_fri"].isna().all():
        drawing.say_empty(ax, "Too few fires for a return interval")
        return ax
    returns = drawing.return_intervals(result, record)
    middle, years = (returns["age_younger"] + returns["age_older"]) / 2, returns["years"].to_numpy()
    if len(years):
        ax.plot(middle, years, "o", color=DARK_GREY, markersize=2.5, label="Between listed fires")
    if len(zones := own_zones(result, record)):
        spans = (zones[name] for name in ("mean_fri", "age_top", "age_bot"))
        ax.hlines(*spans, color=BLACK, linestyle="--", linewidth=1, label="Zones")
    return _draw(ax, curve, rows(result, "changes", record), years)


def plot_regional_regime(result: Findings, ax: Axes | None = None) -> Axes:
    """The regional mean FRI through time with its band, and the changes that the lakes share."""
    ax, curve = drawing.axes_or_new(ax), drawing.network_table(result, "regional_frequency")
    drawing.time_axis(ax, curve["age"].min(), curve["age"].max())
    ax.set_ylabel("Regional mean\nFRI (yr)")
    if curve["mean_fri"].isna().all():
        drawing.say_empty(ax, "Too few fires for a return interval")
        return ax
    return _draw(ax, curve, result.tables["regional_changes"], np.empty(0))


def _draw(ax: Axes, curve: pd.DataFrame, changes: pd.DataFrame, points: np.ndarray) -> Axes:
    shown = np.r_[points, curve[["mean_fri", "fri_lower", "fri_upper"]].to_numpy(float).ravel()]
    least, most = np.nanmin(shown) / 1.2, np.nanmax(shown) * 1.2
    # A window with no episode has all but no upper bound.
    most = min(most, _MOST_OVER_THE_MEAN * np.nanmax(np.r_[points, curve["mean_fri"]]))
    if curve["fri_upper"].isna().all():
        lower = curve["fri_lower"].to_numpy(float)
        ax.fill_between(curve["age"], lower, 2 * most, color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(curve["age"], lower, ":", color=BLUE, label="Lower bound; there is no upper one")
    else:
        fri = ("mean_fri", "fri_lower", "fri_upper")
        drawing.banded_line(ax, curve["age"], curve, fri, BLUE, "Mean, 95% band")
    likely = changes[changes["probability"] >= LIKELY].to_dict("records")
    for number, change in enumerate(likely):
        height, age = most * (most / least) ** (0.03 + 0.04 * (number % 2)), change["age"]
        label = None if number else "Change, 95% bounds"
        ax.plot(
            [change["age_lower"], change["age_upper"]], [height] * 2, color=VERMILION, label=label
        )
        ax.plot([age, age], [least, height], "--", color=VERMILION, linewidth=0.8)
        words = f"p = {min(change['probability'], 0.99):.2f}"
        ax.annotate(
            words, (age, height), (0, 3), textcoords="offset points", ha="center", size="small"
        )
    drawing.log_axis(ax.yaxis)
    ax.set_ylim(least, most * (most / least) ** (0.17 * bool(likely)))
    drawing.legend_above(ax)
    return ax
