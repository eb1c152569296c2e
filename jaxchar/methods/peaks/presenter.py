"""Which words and figures a result of the threshold method gets."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from jaxchar.methods.peaks import paragraph, plots
from jaxchar.presentation import drawing
from jaxchar.presentation.drawing import rows
from jaxchar.presentation.exhibits import Exhibit, in_rows, stacked
from jaxchar.presentation.presenter import Presenter, across

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PeaksPresenter(Presenter):
    template = "methods/peaks/report.html"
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

    def computation(self, row: Mapping[Any, Any]) -> str:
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

    def remarks(self, row: Mapping[Any, Any]) -> list[str]:
        notes = self.about(row["record"])["notes"]
        return [self.computation(row), *(n for n in notes if n.startswith("The minimum-count"))]

    def precision(self) -> str:
        return "float64"

    def methods(self) -> list[str]:
        return [*paragraph.methods(self.result), f"{self.intervals_prior()}."]

    def signal_index(self) -> list[str]:
        medians = self.result.tables["intervals"].groupby("record")["sni"].median().dropna()
        whose = "the analysis nearest to the list" if self.is_ensemble else "the final threshold"
        return [
            f"The signal-to-noise index (Kelly et al. 2011), from {whose}, had a median of "
            f"{across(medians, '.1f')}."
            for _ in medians[:1]
        ]

    def plot_fires(self, record: str | None, ax: Axes) -> Axes:
        return plots.plot_support(self.result, record, ax)

    def lake_exhibits(self, record: str) -> Iterator[Exhibit]:
        result, analysis = self.result, plots.shown_analysis(self.result, record)
        whose = "the analysis whose peaks are nearest to the list" if self.is_ensemble else "yours"

        def smoothers(figure: Figure) -> None:
            stacked(figure, [plots.plot_smoothers, plots.plot_peak_series], result, record)
            drawing.set_figure_title(result, record, figure)

        caption = (
            f"One analysis, {whose}: {paragraph.settings_words(analysis)}. (a) CHAR on even steps, "
            "and the five smoothers over that window. (b) The peak series, its threshold and the "
            "negative one, with each peak at its oldest step. Tall peaks are cut off in both."
        )
        yield Exhibit("smoothers", caption, 4.4, smoothers)

        places = plots.noise_places(result, record)
        caption = f"The peak series{' in windows along the record' * (len(places) > 1)}"
        caption += ", with the normal fitted to its noise" * bool(analysis.noise)
        caption += ", and the threshold. The last bar holds any greater values."
        if analysis.window is not None:
            caption += (
                " The threshold is smoothed from its neighbours' too. A small p, of the "
                "Kolmogorov–Smirnov test, says that the normal fits badly."
            )
        panels: list[Callable] = [functools.partial(plots.plot_noise, place=p) for p in places]
        yield in_rows("noise", caption, panels, result, record)

        panels = [
            functools.partial(plots.plot_sensitivity, column=column, label=label)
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
        yield in_rows("sensitivity", caption, [*panels, plots.plot_ensemble], result, record)
