"""A result's words and figures. These suit any method; its own subclass changes what differs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from jaxchar.history.findings import Findings
from jaxchar.presentation import lake_plots
from jaxchar.presentation.drawing import chart_lists, rows, samples
from jaxchar.presentation.exhibits import Exhibit, stacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def years(mean: float, lower: float, upper: float) -> str:
    return f"{mean:,.0f} years (95% interval {lower:,.0f} to {upper:,.0f})"


class Presenter:
    """It reads only what is saved, so a result is drawn wherever it is opened.

    Attributes:
        template: The report's page, within the package.
        remark: A last line for the terminal.
        fires_caption: Of what `plot_fires` draws.
    """

    template: ClassVar[str] = "output/templates/report.html"
    remark: ClassVar[str] = ""
    fires_caption: ClassVar[str] = "the probability of fire, with its 95% band."

    def __init__(self, result: Findings) -> None:
        self.result, self.run, self.settings = result, result.run, result.run["settings"]

    def about(self, record: str) -> dict[str, Any]:
        return self.run["records"][record]

    def meaning(self) -> str:
        """What a fire and the FRI are, under this method."""
        return (
            f"The peaks are those that {self.settings['model']} marks, and the probability of fire "
            "is the share of its draws that mark a sample. This FRI takes every peak for one fire."
        )

    def finding(self, row: Mapping[Any, Any]) -> str:
        """One record's row of the summary table, as a sentence or two."""
        fires = {0: "No fire", 1: "One fire"}.get(row["n_fires"], f"{row['n_fires']} fires")
        text = f"{fires} found between {row['age_bot']:,.0f} and {row['age_top']:,.0f} cal yr BP. "
        if math.isnan(row["mean_fri"]):
            return text + "No fire return interval can be estimated."
        fri = years(row["mean_fri"], row["fri_lower"], row["fri_upper"])
        return f"{text}The mean fire return interval is {fri}."

    def computation(self, row: Mapping[Any, Any]) -> str:
        return f"From {row['ess_min']:,.0f} draws."

    def changes(self, record: str) -> str | None:
        """Any finding about changes of regime."""
        return None

    def regional_findings(self) -> list[str]:
        """Beyond the regional FRI."""
        return []

    def methods(self, record: str) -> list[str]:
        """Sentences that follow "Charcoal counts were analysed with jaxchar,"."""
        return [
            f"using a detector of the authors' own, {self.settings['model']}.",
            *filter(None, [self.settings.get("detector")]),
            "A run of peaks is one fire, dated where its charcoal is greatest.",
            self.intervals_prior(record) + ".",
        ]

    def intervals_prior(self, record: str) -> str:
        prior = "inverse-gamma({:g}, {:g})".format(*self.about(record)["fri_prior"])
        return f"Return intervals are exponential, with an {prior} prior on their mean"

    def plot_fires(self, record: str | None, ax: Axes) -> Axes:
        """The last of a record's three panels."""
        return lake_plots.plot_probability(self.result, record, ax)

    def plot_fri_through_time(self, record: str | None, ax: Axes | None) -> Axes:
        return lake_plots.plot_counted_fri(self.result, record, ax)

    def fires_chart(self, record: str) -> dict[str, Any]:
        """The numbers for that panel, in the chart that zooms."""
        table, summary = samples(self.result, record), rows(self.result, "summary", record)
        return {
            "probability": chart_lists(table, "p_fire", "p_fire_lower", "p_fire_upper"),
            "unresolved": lake_plots.unresolved_spans(table),
            "threshold": chart_lists(summary, "threshold")["threshold"][0],
        }

    def regime(self, record: str) -> Exhibit:
        def fill(figure: Figure) -> None:
            def fri(_: Findings, record: str, ax: Axes) -> Axes:
                return self.plot_fri_through_time(record, ax)

            plots: list[Callable] = [lake_plots.plot_frequency, fri, lake_plots.plot_magnitudes]
            stacked(figure, plots, self.result, record)
            figure.axes[0].set_title(record, loc="left", parse_math=False)

        caption = (
            "Fire frequency and return interval in a moving window of "
            f"{self.about(record)['window_years']:,.0f} years, and each fire's charcoal. These "
            "curves and the zones count peaks, so they understate a change."
        )
        return Exhibit("regime", caption, 5.5, fill)

    def interval_panels(self) -> list[tuple[Callable, str]]:
        """Plots that stand side by side, each with its part of the caption."""
        caption = "The intervals between listed fires against the exponential and Weibull fits."
        return [(lake_plots.plot_survival, caption)]

    def regional_exhibits(self) -> Iterator[Exhibit]:
        yield from ()

    def page(self) -> dict[str, Any]:
        """What its template needs beside the common contents."""
        return {}
