"""The threshold method's results in words, and which figures they get."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, ClassVar

from jaxchar.history.findings import Findings
from jaxchar.methods.peaks.analyses import Analysis
from jaxchar.output import drawing, peaks_plots
from jaxchar.output.drawing import Exhibit, in_rows, rows, stacked
from jaxchar.output.peaks_plots import shown_analysis
from jaxchar.output.presenter import Presenter
from jaxchar.output.sentences import Row, across, in_a_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
        return peaks_plots.plot_support(self.result, record, ax)

    def lake_exhibits(self, record: str) -> Iterator[Exhibit]:
        result, analysis = self.result, shown_analysis(self.result, record)
        whose = "the analysis whose peaks are nearest to the list" if self.is_ensemble else "yours"

        def smoothers(figure: Figure) -> None:
            plots = (peaks_plots.plot_smoothers, peaks_plots.plot_peak_series)
            stacked(figure, plots, result, record)
            drawing.set_figure_title(result, record, figure)

        caption = (
            f"One analysis, {whose}: {_settings_words(analysis)}. (a) CHAR on even steps, "
            "and the five smoothers over that window. (b) The peak series, its threshold and the "
            "negative one, with each peak at its oldest step. Tall peaks are cut off in both."
        )
        yield Exhibit("smoothers", caption, 4.4, smoothers)

        places = peaks_plots.noise_places(result, record)
        caption = f"The peak series{' in windows along the record' if len(places) > 1 else ''}"
        if analysis.noise:
            caption += ", with the normal fitted to its noise"
        caption += ", and the threshold. The last bar holds any greater values."
        if analysis.window is not None:
            caption += (
                " The threshold is smoothed from its neighbours' too. A small p, of the "
                "Kolmogorov–Smirnov test, says that the normal fits badly."
            )
        panels = [functools.partial(peaks_plots.plot_noise, place=place) for place in places]
        yield in_rows("noise", caption, panels, result, record)

        panels = [
            functools.partial(peaks_plots.plot_sensitivity, column=column, label=label)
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
        yield in_rows("sensitivity", caption, [*panels, peaks_plots.plot_ensemble], result, record)
