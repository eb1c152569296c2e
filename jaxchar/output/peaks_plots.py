"""The threshold method's own plots. Each takes a result, a record's name and axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxchar.backend import round_half_up
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings
from jaxchar.methods.peaks.analyses import Analysis
from jaxchar.methods.peaks.char_results import COLUMNS
from jaxchar.methods.peaks.noise import fit_noise, noise_percentile
from jaxchar.methods.peaks.smoothers import SMOOTHERS, smooth_background
from jaxchar.output import drawing
from jaxchar.output.drawing import BLACK, BLUE, DARK_GREY, GREEN, GREY, VERMILION, rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (BLUE, GREEN, drawing.ORANGE, VERMILION, drawing.PURPLE, DARK_GREY, BLACK, GREY)
_DASHES = ("-", "--", ":", "-", "-.", "--", ":", "-.")
_NOISE_PANELS = 6


def shown_analysis(result: Findings, record: str | None) -> Analysis:
    saved = drawing.about_record(result, record)["analysis"]
    return Analysis(*(saved[name] for name in Analysis._fields))


def steps_of(result: Findings, record: str | None) -> pd.DataFrame:
    """Its charResults, under our short names."""
    return rows(result, "charResults", record).rename(columns={v: k for k, v in COLUMNS.items()})


def _level_words(analysis: Analysis, level: float) -> str:
    return f"{100 * level:g}%" if analysis.noise else f"{level:g}"


def _char_label(result: Findings, record: str | None, name: str) -> str:
    transform = shown_analysis(result, record).transform
    unit = drawing.char_unit(result, record) if transform == "none" else f"{transform}(1 + CHAR)"
    return f"{name}\n({unit})"


def _series_label(result: Findings, record: str | None) -> str:
    is_ratio = shown_analysis(result, record).neutral
    return "Peak series\n(ratio)" if is_ratio else _char_label(result, record, "Peak series")


def _bars(ax: Axes, steps: pd.DataFrame, column: str, step: float, base: float) -> None:
    ages = np.column_stack([steps["age"], steps["age"] + step]).ravel()
    ax.fill_between(ages, np.repeat(steps[column].to_numpy(), 2), base, color=GREY, linewidth=0.25)


def plot_smoothers(result: Findings, record: str | None, ax: Axes) -> Axes:
    ax = drawing.over_time(result, record, ax, _char_label(result, record, "CHAR"))
    steps, analysis, most = steps_of(result, record), shown_analysis(result, record), 0.0
    _bars(ax, steps, "char", analysis.step, 0)
    for name, colour, dashes in zip(SMOOTHERS, _COLOURS, _DASHES, strict=False):
        curve = smooth_background(steps["char"].to_numpy(float), analysis.span, name)
        is_used, most = name == analysis.smoother, max(most, np.nanmax(curve))
        label = name.replace("-", " ").capitalize() + (" (used)" if is_used else "")
        style: dict[str, Any] = {"color": colour, "linestyle": dashes, "label": label}
        ax.plot(steps["age"] + analysis.step / 2, curve, linewidth=1.8 if is_used else 1, **style)
    ax.set_ylim(0, min(2 * most, 1.05 * steps["char"].max()) or 1)
    drawing.legend_above(ax, ncols=5)
    return ax


def plot_peak_series(result: Findings, record: str | None, ax: Axes) -> Axes:
    ax = drawing.over_time(result, record, ax, _series_label(result, record))
    steps, analysis = steps_of(result, record), shown_analysis(result, record)
    middle = steps["age"] + analysis.step / 2
    _bars(ax, steps, "series", analysis.step, analysis.neutral)
    label = f"Threshold, {_level_words(analysis, analysis.level)}"
    ax.plot(middle, steps["threshold"], color=VERMILION, linewidth=1, label=label)
    ax.plot(middle, steps["negative"], color=VERMILION, linewidth=0.6, linestyle="--")
    for column, marker, colour, label in (
        ("peaks", "+", BLACK, "Peak"),
        ("dropped", ".", DARK_GREY, "Failed the minimum-count test"),
    ):
        if len(ages := middle[steps[column] > 0]):
            style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "ms": 4, "label": label}
            ax.plot(ages, np.full(len(ages), 0.95), marker, color=colour, **style)
    low, high = steps[["series", "negative"]].min().min(), steps["threshold"].max()
    high = min(max(high, steps["series"].max()), high + 3 * (high - low))
    if high > low:
        ax.set_ylim(low - 0.03 * (high - low), high + 0.15 * (high - low))
    drawing.legend_above(ax)
    return ax


def noise_places(result: Findings, record: str | None) -> list[int]:
    """The steps whose windows are shown, oldest first; for a global threshold, one."""
    steps, window = steps_of(result, record), shown_analysis(result, record).window
    if window is None:
        return [0]
    known = np.flatnonzero(steps["series"].notna())
    panels = int(np.clip(len(known) // window, 1, _NOISE_PANELS))
    return [int(known[len(known) * (2 * k + 1) // (2 * panels)]) for k in range(panels)][::-1]


def plot_noise(result: Findings, record: str | None, ax: Axes, place: int) -> Axes:
    """One window's peak series, with the normal that was fitted to its noise."""
    ax, steps = drawing.axes_or_new(ax), steps_of(result, record)
    analysis, title = shown_analysis(result, record), "Whole record"
    threshold = steps["threshold"].iloc[place]
    if analysis.window is not None:
        reach, goodness = round_half_up(analysis.window / 2), steps["goodness"].iloc[place]
        steps = steps.iloc[max(place - reach, 0) : place + reach + 1]
        title = f"{steps['age'].iloc[-1] + analysis.step:z,.0f} to {steps['age'].iloc[0]:z,.0f} BP"
        if np.isfinite(goodness):
            ax.text(1, 1, f"p = {goodness:.2f}", transform=ax.transAxes, ha="right", va="top")
    values = steps["series"].fillna(analysis.neutral).to_numpy()
    low = min(values.min(), threshold)
    high = max(min(values.max(), threshold + 2 * (threshold - low)), threshold)
    edges = np.histogram_bin_edges([low, high], int(np.clip(2 * np.sqrt(len(values)), 10, 50)))
    ax.stairs(*np.histogram(np.minimum(values, high), edges), fill=True, color=GREY)
    if analysis.noise:
        noise = fit_noise(values, None, analysis.noise == "mixture", analysis.neutral)
        mean, sd, x = noise.mean[0], noise.sd[0], np.linspace(edges[0], edges[-1], 200)
        area = (values <= noise_percentile(noise, analysis.level)[0]).sum() * (edges[1] - edges[0])
        if sd > 0:
            density = np.exp(-(((x - mean) / sd) ** 2) / 2) / sd / np.sqrt(2 * np.pi)
            top = ax.get_ylim()[1]
            ax.set_ylim(0, np.clip(1.05 * area * density.max(), top, 2 * top))
            ax.plot(x, area * density, color=BLACK, linewidth=1)
    ax.axvline(threshold, color=VERMILION, linewidth=1)
    ax.set(xlabel=_series_label(result, record).replace("\n", " "), ylabel="Steps")
    ax.set_title(title, loc="left")
    ax.locator_params(nbins=4)
    ax.locator_params(axis="y", integer=True)
    return ax


def plot_sensitivity(
    result: Findings, record: str | None, ax: Axes, column: str, label: str
) -> Axes:
    """Against the window, with a line for each threshold."""
    ax, table = drawing.axes_or_new(ax), rows(result, "sensitivity", record)
    analysis, is_index = shown_analysis(result, record), column == "median_sni"
    lines = table.groupby("level")
    for (level, line), colour, dashes in zip(lines, _COLOURS, _DASHES, strict=False):
        if level == analysis.level or not is_index:
            style: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1}
            name = _level_words(analysis, line["level"].iloc[0])
            ax.plot(line["background_years"], line[column], ".", label=name, **style)
    is_window = np.isclose(table["background_years"], analysis.background_years)
    used = table[is_window & (table["level"] == analysis.level)]
    ax.plot(used["background_years"], used[column], "o", ms=8, mfc="none", mec=BLACK)
    if is_index:
        ax.axhline(LEAST_SIGNAL_TO_NOISE, color=BLACK, linestyle=":", linewidth=0.8)
    elif column == "n_peaks":
        ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower center", columnspacing=1)
        ax.locator_params(axis="y", integer=True)
    ax.set(xlabel="Window (yr)", ylabel=label, ylim=(0, 1.1 * ax.get_ylim()[1]))
    return ax


def plot_ensemble(result: Findings, record: str | None, ax: Axes) -> Axes:
    """Each member's mean interval, by its percentile and its step."""
    ax, table = drawing.axes_or_new(ax), rows(result, "analyses", record)
    levels = sorted(set(table["level"]))
    for k, ((step, group), marker) in enumerate(zip(table.groupby("step"), "os^", strict=False)):
        place = group["level"].map(levels.index) + 0.2 * (k - 1)
        style: dict[str, Any] = {"color": _COLOURS[k], "ms": 3, "label": f"{step:g} yr"}
        ax.plot(place, group["mean_interval"], marker, **style)
    ax.set_xticks(range(len(levels)), [f"{100 * level:g}%" for level in levels])
    ax.set(xlabel="Threshold, in the ensemble", ylabel="Mean interval (yr)", ylim=(0, None))
    ax.legend(title="Step", frameon=False, fontsize="small", ncols=3, loc="lower center")
    return ax


def plot_support(result: Findings, record: str | None, ax: Axes) -> Axes:
    ax = drawing.over_time(result, record, ax, "Support")
    peaks, fires = (rows(result, table, record) for table in ("candidates", "fires"))
    ax.vlines(peaks["age"], 0, peaks["support"], color=GREY, linewidth=1, label="Peak")
    ax.plot(fires["age"], fires["support"], "v", color=VERMILION, ms=4, label="Listed fire")
    if np.isfinite(cut := rows(result, "summary", record)["threshold"].iloc[0]):
        ax.axhline(cut, color=BLACK, linestyle="--", linewidth=0.8, label=f"Listed from {cut:g}")
    ax.set_ylim(0, 1.08)
    drawing.legend_above(ax)
    return ax
