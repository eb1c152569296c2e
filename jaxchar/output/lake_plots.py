"""Plots of one record and its regime. Each takes a result, a record's name and axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxchar.history.changes import LIKELY
from jaxchar.history.findings import Findings
from jaxchar.output import drawing, earlier
from jaxchar.output.char_plots import given_zones
from jaxchar.output.drawing import BLACK, BLUE, DARK_GREY, FRI, NO_FRI, ORANGE, VERMILION, rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_OVER_THE_MEAN = 10


def plot_counts(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The charcoal in each sample and its posterior mean, with any peaks from CharAnalysis."""
    about, table = drawing.about_record(result, record), drawing.samples(result, record)
    is_count = about["measure"] == "count"
    quantity, label = ("Charcoal count", "Counted") if is_count else ("Charcoal", "Measured")
    ax = drawing.over_time(result, record, ax, f"{quantity}\n({about['amount_unit']})")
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
    label = f"Intensity\n({drawing.intensity_unit(result, record)})"
    ax, table = drawing.over_time(result, record, ax, label), drawing.samples(result, record)
    label = "Foreground (peaks)"
    ax.plot(table["age"], table["foreground"], color=ORANGE, linewidth=0.8, label=label)
    ax.plot(table["age"], table["background"], color=BLACK, linewidth=1.2, label="Background")
    ax.set_ylim(bottom=0)
    drawing.legend_above(ax)
    return ax


def plot_probability(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The probability of fire with its 95% band, the threshold and the listed fires."""
    ax = drawing.over_time(result, record, ax, "Fire\nprobability")
    table, columns = drawing.samples(result, record), drawing.bounds_of("p_fire")
    drawing.banded_line(ax, table["age"], table, columns, BLACK, label="Mean, 95% band")
    if np.isfinite(threshold := rows(result, "summary", record)["threshold"].iloc[0]):
        label = f"Threshold {threshold:.2f}"
        ax.axhline(threshold, color=VERMILION, linestyle="--", linewidth=1, label=label)
    ages = rows(result, "fires", record)["age"]
    ax.plot(ages, np.full(len(ages), 1.07), "v", color=VERMILION, ms=4, label="Listed fire")
    if "resolved" in table and len(doubtful := table[table["resolved"].eq(False)]):
        spans = [(top, bottom - top) for top, bottom in doubtful[["age_top", "age_bot"]].to_numpy()]
        ax.broken_barh(spans, (0, 1.12), color=ORANGE, alpha=0.4, zorder=0, label="Not resolved")
    ax.set_ylim(0, 1.12)
    drawing.legend_above(ax)
    return ax


def plot_frequency(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """Fires per thousand years, through time."""
    earlier.refuse_local_fires(result)
    table = rows(result, "frequency", record)
    ax = drawing.over_time(result, record, ax, "Fire frequency\n(per 1,000 yr)")
    drawing.banded_line(ax, table["age"], table, drawing.bounds_of("frequency"), VERMILION)
    ax.set_ylim(bottom=0)
    return ax


def plot_magnitudes(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The charcoal in each fire's peak."""
    fires, unit = rows(result, "fires", record), drawing.magnitude_unit(result, record)
    ax = drawing.over_time(result, record, ax, f"Peak magnitude\n({unit})")
    if fires.empty:
        return drawing.say_empty(ax, "No fires")
    drawing.error_bars(ax, fires["age"], fires, drawing.bounds_of("magnitude"), ORANGE)
    drawing.log_axis(ax.yaxis)
    return ax


def plot_survival(result: Findings, record: str | None = None, ax: Axes | None = None) -> Axes:
    """The return intervals against the exponential and Weibull fits."""
    table, ax = rows(result, "survival", record), drawing.axes_or_new(ax)
    ax.set(xlabel="Return interval (yr)", ylabel="Share of intervals longer")
    if table.empty:
        return drawing.say_empty(ax, "Too few intervals", xticks=[])
    for name, colour, dashes in (("exponential", BLUE, "--"), ("weibull", ORANGE, "-")):
        style = {"label": name.capitalize(), "linestyle": dashes}
        drawing.banded_line(ax, table["years"], table, drawing.bounds_of(name), colour, **style)
    ax.plot(table["years"], table["observed"], color=BLACK, linestyle=":", label="Intervals")
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_fri_through_time(
    result: Findings, record: str | None = None, ax: Axes | None = None
) -> Axes:
    """The mean FRI through time and in each zone, with any changes of regime."""
    earlier.refuse_local_fires(result)
    curve, changes = rows(result, "frequency", record), rows(result, "changes", record)
    ax = drawing.over_time(result, record, ax, "Return interval (yr)")
    if curve["mean_fri"].isna().all():
        return drawing.say_empty(ax, NO_FRI)
    returns = rows(result, "return_intervals", record)
    if len(years := returns["years"].to_numpy(float)):
        middle = (returns["age_younger"] + returns["age_older"]) / 2
        ax.plot(middle, years, "o", color=DARK_GREY, markersize=2.5, label="Between listed fires")
    if len(zones := given_zones(result, record)):
        spans = (zones[name] for name in ("mean_fri", "age_top", "age_bot"))
        ax.hlines(*spans, color=BLACK, linestyle="--", linewidth=1, label="Zones")
    return _plot_regime(ax, curve, changes, years)


def plot_regional_regime(result: Findings, ax: Axes | None = None) -> Axes:
    """The regional mean FRI through time with its band, and the changes that the lakes share."""
    earlier.refuse_local_fires(result)
    curve, ax = drawing.network_table(result, "regional_frequency"), drawing.axes_or_new(ax)
    drawing.time_axis(ax, curve["age"].min(), curve["age"].max())
    ax.set_ylabel("Regional mean\nFRI (yr)")
    if curve["mean_fri"].isna().all():
        return drawing.say_empty(ax, NO_FRI)
    return _plot_regime(ax, curve, result.tables["regional_changes"], np.empty(0))


def _plot_regime(ax: Axes, curve: pd.DataFrame, changes: pd.DataFrame, points: np.ndarray) -> Axes:
    shown = np.r_[points, curve[list(FRI)].to_numpy(float).ravel()]
    least, most = np.nanmin(shown) / 1.2, np.nanmax(shown) * 1.2
    # A window with no episode has all but no upper bound.
    most = min(most, _MOST_OVER_THE_MEAN * np.nanmax(np.r_[points, curve["mean_fri"]]))
    if curve["fri_upper"].isna().all():
        lower = curve["fri_lower"].to_numpy(float)
        ax.fill_between(curve["age"], lower, 2 * most, color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(curve["age"], lower, ":", color=BLUE, label="Lower bound; there is no upper one")
    else:
        drawing.banded_line(ax, curve["age"], curve, FRI, BLUE, label="Mean, 95% band")
    likely = changes[changes["probability"] >= LIKELY].to_dict("records")
    for number, change in enumerate(likely):
        height, age = most * (most / least) ** (0.03 + 0.04 * (number % 2)), change["age"]
        label = None if number else "Change, 95% bounds"
        bounds = [change["age_lower"], change["age_upper"]]
        ax.plot(bounds, [height] * 2, color=VERMILION, label=label)
        ax.plot([age, age], [least, height], "--", color=VERMILION, linewidth=0.8)
        words = f"p = {min(change['probability'], 0.99):.2f}"
        ax.annotate(
            words, (age, height), (0, 3), textcoords="offset points", ha="center", size="small"
        )
    drawing.log_axis(ax.yaxis)
    ax.set_ylim(least, most * (most / least) ** (0.17 if likely else 0))
    drawing.legend_above(ax)
    return ax
