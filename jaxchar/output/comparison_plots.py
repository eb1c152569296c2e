"""A record's CHAR, and under it the evidence for each episode."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxchar.history.findings import Findings
from jaxchar.output import char_plots, drawing
from jaxchar.output.drawing import BLACK, BLUE, DARK_GREY, GREY, VERMILION, Exhibit, rows
from jaxchar.output.fonts import lettered

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAR = 0.8  # Of a row, at a probability of 1.


def listed_by(episodes: pd.DataFrame, method: str) -> pd.Series[bool]:
    return ("; " + episodes["listed_by"] + "; ").str.contains(f"; {method}; ", regex=False)


def evidence(result: Findings, record: str, names: dict[str, str]) -> Exhibit:
    """`names` are the methods that gave a list, with what to call each."""
    episodes = rows(result, "episodes", record)

    def fill(figure: Figure) -> None:
        ratios = (1.5, 0.28 * (len(names) + 1), 0.6)
        char, bars, index = axes = figure.subplots(3, sharex=True, height_ratios=ratios)
        _plot_char(result, record, episodes, char)
        _plot_bars(episodes, names, drawing.over_time(result, record, bars, ""))
        char_plots.plot_signal_index(result, record, index)
        for ax in axes:
            ax.label_outer()

    caption = (
        "(a) Charcoal accumulation rate (CHAR) and its background, with every episode that any "
        "method lists. (b) A bar's height is the method's probability, or the share of the altered "
        "copies that keep the episode. It is red for a robust episode, blue for another that the "
        "method lists, and grey where it does not. (c) Above 3, peaks stand clear of the noise."
    )
    return Exhibit("episodes", caption, 3.5 + 0.25 * len(names), fill)


def _plot_char(result: Findings, record: str, episodes: pd.DataFrame, ax: Axes) -> None:
    drawing.over_time(result, record, ax, f"CHAR\n({drawing.char_unit(result, record)})")
    samples = drawing.samples(result, record)
    char_plots.plot_char_axis(result, record, ax, 0.88, None)
    ax.plot(
        samples["age"], samples["char_background"], color=BLACK, linewidth=1, label="Background"
    )
    for is_robust, label, fill, edge in (
        (False, "Other episode", "white", DARK_GREY),
        (True, "Robust", VERMILION, VERMILION),
    ):
        ages = episodes["age"][episodes["robust"] == is_robust]
        style: dict[str, Any] = {"mfc": fill, "mec": edge, "ms": 4.5, "mew": 0.7, "label": label}
        ax.plot(ages, [0.95] * len(ages), "v", transform=ax.get_xaxis_transform(), **style)
    char_plots.divide(ax, char_plots.own_zones(result, record))
    drawing.legend_above(ax, borderaxespad=4.2 if char_plots.depth_axis(ax, samples) else 0.2)


def _plot_bars(episodes: pd.DataFrame, names: dict[str, str], ax: Axes) -> None:
    every = [(f"p_{method}", listed_by(episodes, method)) for method in names]
    for row, (column, is_listed) in enumerate([*every, ("kept", episodes["kept"] >= 0)]):
        colours = np.where(
            episodes["robust"] & is_listed, VERMILION, np.where(is_listed, BLUE, GREY)
        )
        ax.axhline(-row, color=GREY, linewidth=0.4)
        ax.vlines(
            episodes["age"], -row, _BAR * episodes[column] - row, colours.tolist(), linewidth=1.3
        )
    labels, style = lettered([name[:24] for name in names.values()], ["Your own"] * len(names))
    ax.set_yticks(_BAR / 2 - np.arange(len(names) + 1), [*labels, "Copies"], **style)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(-len(names) - 0.1, 1)
