"""The FRI through time with its changes, for a lake or a region."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxchar.history.changepoints import LIKELY
from jaxchar.history.findings import Findings
from jaxchar.presentation import drawing
from jaxchar.presentation.char_plots import own_zones
from jaxchar.presentation.drawing import BLACK, BLUE, DARK_GREY, VERMILION, rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL = "Return interval (yr)"
_MOST_OVER_THE_MEAN = 10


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
