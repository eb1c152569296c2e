"""The threshold method's results in words, and its own figures."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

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
from jaxchar.output.drawing import (
    BLACK,
    BLUE,
    DARK_GREY,
    GREEN,
    GREY,
    VERMILION,
    Exhibit,
    in_rows,
    rows,
    stacked,
)
from jaxchar.output.presenter import Presenter
from jaxchar.output.sentences import Row, across, in_a_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_COLOURS = (BLUE, GREEN, drawing.ORANGE, VERMILION, drawing.PURPLE, DARK_GREY, BLACK, GREY)
_DASHES = ("-", "--", ":", "-", "-.", "--", ":", "-.")
_NOISE_PANELS = 6


_SMOOTHERS = {
    "lowess": "lowess",
    "robust-lowess": "lowess robust to outliers",
    "mean": "moving average",
    "median": "moving median",
    "mode": "moving mode",
}
_TRANSFORMS = {
    "none": "",
    "log10": " and transformed as log10(1 + CHAR)",
    "ln": " and transformed as ln(1 + CHAR)",
}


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


def _any_of(words: Iterable[str], last: str = "or") -> str:
    return in_a_row(list(dict.fromkeys(words)), last)


def _ordinal(percentile: float) -> str:
    text = f"{100 * percentile:g}"
    is_teen = text[-2:-1] == "1"
    return text + ("th" if is_teen else {"1": "st", "2": "nd", "3": "rd"}.get(text[-1], "th"))


def _settings_words(analysis: Analysis) -> str:
    """One analysis in a phrase."""
    level = f"{analysis.level:g}"
    if analysis.noise:
        level = f"the noise's {_ordinal(analysis.level)} percentile"
    return (
        f"{analysis.step:g}-year steps, a {analysis.background_years:,g}-year "
        f"{_SMOOTHERS[analysis.smoother]} and a {analysis.threshold_type} threshold at {level}"
    )


def _one_analysis(shown: list[Analysis]) -> list[str]:
    first = shown[0]
    steps = across((analysis.step for analysis in shown), ",g")
    windows = across((analysis.background_years for analysis in shown), ",g")
    threshold = f"A global threshold was set at {first.level:g}."
    if first.noise:
        model = "mixture" if first.noise == "mixture" else f"with a mean of {first.neutral:g}"
        threshold = (
            f"A {first.threshold_type} threshold was set at the {_ordinal(first.level)} percentile "
            f"of the noise, modelled by a Gaussian {model}"
            f"{'' if first.window is None else ' in the same window'}."
        )
    smoothed = ", smoothed by lowess" if first.smoother in ("median", "mode") else ""
    return [
        f"CHAR was interpolated to {steps}-year steps{_TRANSFORMS[first.transform]}.",
        f"The background was estimated with a {windows}-year {_SMOOTHERS[first.smoother]}"
        f"{smoothed}, and the peak series was "
        f"{'the ratio of CHAR to it' if first.neutral else 'the residual from it'}.",
        threshold,
    ]


def _ensemble(result: Findings) -> list[str]:
    table = result.tables["analyses"]
    number, steps = len(table) // len(result.run["records"]), sorted(set(table["step"]))
    years = _any_of(f"{step:g}" for step in steps) if len(steps) <= 3 else across(steps, "g")
    return [
        f"Each record was analysed in {number} ways, from every combination of three "
        f"interpolation steps ({years} years), two smoothers for the background (a "
        f"{_any_of(map(_SMOOTHERS.__getitem__, table['smoother']), 'or a')}), two windows for each "
        f"step ({across(table['background_years'], ',g')} years) and four thresholds (the "
        f"{_any_of(map(_ordinal, table['level']))} percentile of the noise).",
        "The peak series was the residual from the background, and its noise was modelled by a "
        "Gaussian mixture in the same moving window.",
    ]


class PeaksPresenter(Presenter):
    template = "peaks.html"
    fires_caption = "The share of the ensemble's analyses that have each peak."
    probability_name = probability_word = "support"
    probability_means = "the share of the ensemble's analyses that have the peak"
    sheets = ("candidates", "analyses", "sensitivity")
    units: ClassVar = {"step|background_years": "yr"}

    @property
    def is_ensemble(self) -> bool:
        return bool(self.records[0]["is_ensemble"])

    def meaning(self) -> str:
        held = "the choice of settings and " if self.is_ensemble else ""
        return (
            "Here it is a peak that passes a threshold above the background. The bounds hold "
            f"{held}the chance in the number of episodes. Support "
            "says how far a peak depends on the settings; it is not the probability of a fire."
        )

    def computation(self, row: Row) -> str:
        """How far the result depends on the settings."""
        members, support = (rows(self.result, t, row["record"]) for t in ("analyses", "fires"))
        text = f"The ensemble's {len(members)} analyses find {across(members['n_peaks'])} peaks."
        if len(support):
            firm, weak = (support["support"] >= 0.9).sum(), (support["support"] < 0.5).sum()
            text += (
                f" Of the {len(support)} listed, support is 0.9 or more for {firm}, and under 0.5 "
                f"for {weak}."
            )
        return text

    def details(self, row: Row) -> list[str]:
        notes = self.run["records"][row["record"]]["notes"]
        screening = [note for note in notes if note.code == "minimum-count"]
        return [*super().details(row), self.computation(row), *screening]

    def precision(self) -> str:
        return "float64"

    def methods(self) -> list[str]:
        tables = self.result.tables
        shown = [shown_analysis(self.result, name) for name in self.run["records"]]
        if self.is_ensemble:
            support = (
                "Its support is the share of the analyses that have it, and peaks with a support "
                f"of {tables['summary']['threshold'].iloc[0]:g} or more were listed. The mean fire "
                "return interval (FRI) weighs the analyses equally, so its bounds include the "
                "choice of settings."
            )
        else:
            support = (
                f"Its support is the share of {len(tables['analyses']) // len(shown)} other "
                "analyses, with a range of usual settings, that also have it."
            )
        return [
            "using the threshold method of CharAnalysis (Higuera et al. 2009; Higuera et al. "
            "2010).",
            *(_ensemble(self.result) if self.is_ensemble else _one_analysis(shown)),
            self._screening(shown[0].min_count_p),
            "Each peak was taken as one fire episode, and dated where its charcoal is greatest.",
            support,
            f"{self.intervals_prior()}.",
        ]

    def _screening(self, least_p: float) -> str:
        tested = [about["has_count_test"] for about in self.records]
        if not any(tested):
            return "The minimum-count test could not be applied, since pieces were not counted."
        if least_p >= 0.99:
            return "Peaks were not screened by the minimum-count test."
        return (
            f"{'A' if all(tested) else 'Where pieces were counted, a'} peak was dropped if its "
            "greatest count and the least in the 150 years before it had a probability over "
            f"{least_p:g} of coming from one Poisson distribution (the minimum-count test)."
        )

    def signal_index(self) -> list[str]:
        medians = self.result.tables["intervals"].groupby("record")["sni"].median().dropna()
        if medians.empty:
            return []
        whose = "the analysis nearest to the list" if self.is_ensemble else "the final threshold"
        return [
            f"The signal-to-noise index (Kelly et al. 2011), from {whose}, had a median of "
            f"{across(medians, '.1f')}."
        ]

    def plot_fires(self, record: str | None, ax: Axes) -> Axes:
        return plot_support(self.result, record, ax)

    def lake_exhibits(self, record: str) -> Iterator[Exhibit]:
        result, analysis = self.result, shown_analysis(self.result, record)
        whose = "the analysis whose peaks are nearest to the list" if self.is_ensemble else "yours"

        def smoothers(figure: Figure) -> None:
            plots = (plot_smoothers, plot_peak_series)
            stacked(figure, plots, result, record)
            drawing.set_figure_title(result, record, figure)

        caption = (
            f"One analysis, {whose}: {_settings_words(analysis)}. (a) CHAR on even steps, "
            "and the five smoothers over that window. (b) The peak series, its threshold and the "
            "negative one, with each peak at its oldest step. Tall peaks are cut off in both."
        )
        yield Exhibit("smoothers", caption, 4.4, smoothers)

        places = noise_places(result, record)
        caption = f"The peak series{' in windows along the record' if len(places) > 1 else ''}"
        if analysis.noise:
            caption += ", with the normal fitted to its noise"
        caption += ", and the threshold. The last bar holds any greater values."
        if analysis.window is not None:
            caption += (
                " The threshold is smoothed from its neighbours' too. A small p, of the "
                "Kolmogorov–Smirnov test, says that the normal fits badly."
            )
        panels = [functools.partial(plot_noise, place=place) for place in places]
        yield in_rows("noise", caption, panels, result, record)

        panels = [
            functools.partial(plot_sensitivity, column=column, label=label)
            for column, label in (
                ("n_peaks", "Peaks"),
                ("mean_interval", "Mean interval (yr)"),
                ("median_sni", "Median signal-to-noise index"),
            )
        ]
        caption = (
            "(a) The peaks, (b) their mean interval and (c) the signal-to-noise index, if that "
            "analysis had another window or threshold; its own is ringed. (d) Every analysis of "
            "the ensemble."
        )
        yield in_rows("sensitivity", caption, [*panels, plot_ensemble], result, record)
