"""A result's words and figures. These suit any method; its own subclass changes what differs."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from jaxchar.history.findings import Findings, has_episodes
from jaxchar.output import drawing, lake_plots, sentences
from jaxchar.output.drawing import Exhibit, alone, rows, stacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_EPISODE = (
    "A fire episode is a peak of charcoal, from one or more fires near the lake or some kilometres "
    "off. Brackets hold 95% intervals."
)


def years(mean: float, lower: float, upper: float) -> str:
    return f"{mean:,.0f} years (95% interval {lower:,.0f} to {upper:,.0f})"


def across(values: Iterable[float], form: str = ",.0f") -> str:
    """One value where the records agree, and otherwise their range."""
    ordered = sorted(values)
    text = " to ".join(dict.fromkeys(format(value, form) for value in (ordered[0], ordered[-1])))
    return re.sub(r"e([+-]\d+)", lambda e: " × 10" + str(int(e[1])).translate(_RAISED), text)


def listed_peaks(number: int) -> str:
    if number < 2:
        return f"{'One' if number else 'No'} charcoal peak is listed as a fire"
    return f"{number} charcoal peaks are listed as fires"


class Presenter:
    """It reads only what is saved, so a result is drawn wherever it is opened.

    Attributes:
        template: The report's page, within the package.
        remark: A last line for the terminal.
        fires_caption: Of what `plot_fires` draws.
        probability_means: What a listed fire's probability is.
        probability_name, probability_word: What a legend calls it, and the chart that zooms.
        sheets: Its own tables in the workbook.
        units: Of its own columns there, by a pattern of their names.
    """

    template: ClassVar[str] = "output/templates/report.html"
    remark: ClassVar[str] = ""
    fires_caption: ClassVar[str] = "The probability of fire, with its 95% band."
    probability_means: ClassVar[str] = "the probability that the model puts a fire there"
    probability_name: ClassVar[str] = "p"
    probability_word: ClassVar[str] = "probability"
    sheets: ClassVar[tuple[str, ...]] = ()
    units: ClassVar[Mapping[str, str]] = {}

    def __init__(self, result: Findings) -> None:
        self.result, self.run, self.settings = result, result.run, result.run["settings"]
        self.records: list[dict[str, Any]] = list(self.run["records"].values())
        self.has_episodes = has_episodes(result)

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
        if self.has_episodes:
            return f"{sentences.episodes(row['n_fires'], row)}, from {sentences.span(row)}."
        ages = f"between {row['age_bot']:z,.0f} and {row['age_top']:z,.0f} cal yr BP"
        if math.isnan(row["mean_fri"]):
            return (
                f"{listed_peaks(row['n_fires'])} {ages}. No fire return interval can be estimated."
            )
        fri = years(row["mean_fri"], row["fri_lower"], row["fri_upper"])
        return f"The mean fire return interval {ages} is {fri}. {listed_peaks(row['n_fires'])}."

    def definition(self) -> str:
        """Of any word in the finding that needs one."""
        return _EPISODE * self.has_episodes

    def computation(self, row: Mapping[Any, Any]) -> str:
        return f"From {row['ess_min']:,.0f} draws."

    def remarks(self, row: Mapping[Any, Any]) -> list[str]:
        """Its own findings about one record, which follow the common ones."""
        return []

    def precision(self) -> str:
        return str(self.settings["precision"])

    def sampling(self) -> str:
        """For the line of computing details."""
        return f"{across(about['draws'] for about in self.records)} draws"

    def zones(self, record: str) -> list[str]:
        """Those that the user asked for."""
        zones, pairs, fires = (
            rows(self.result, table, record) for table in ("zones", "zone_comparisons", "fires")
        )
        is_wanted = self.has_episodes and self.settings["zones"] and len(zones) > 1
        return sentences.zones(zones, pairs, fires) if is_wanted else []

    def changes(self, record: str) -> list[str]:
        """In how often episodes came and how much charcoal arrived; and where peaks are weak."""
        if not self.has_episodes:
            return []
        own = functools.partial(rows, self.result, record=record)
        row, samples = own("summary").iloc[0], own("intervals")
        text = [
            sentences.episode_changes(own("changes"), row["smallest_change"])
            * bool(row["n_fires"] > 2),
            sentences.charcoal_changes(own("charcoal_changes"), samples),
            sentences.weak_stretches(samples, own("fires")),
        ]
        return list(filter(None, text))

    def regional_findings(self) -> list[str]:
        """Beyond the regional FRI."""
        if not self.has_episodes or self.result.tables["fires"].empty:
            return []
        smallest = self.run["network"]["smallest_change"] or math.nan
        said = sentences.episode_changes(self.result.tables["regional_changes"], smallest)
        return [f"Across the lakes, {said[0].lower()}{said[1:]}"]

    def methods(self) -> list[str]:
        """Sentences that follow "Fires were reconstructed with jaxchar,", for all the records."""
        return [
            f"using a detector of the authors' own, {self.settings['model']}.",
            *filter(None, [self.settings.get("detector")]),
            "A run of peaks is one fire, dated where its charcoal is greatest, and every such fire "
            "was taken as local.",
            self.intervals_prior() + ".",
        ]

    def intervals_prior(self) -> str:
        shape, scale = (across([value], ",g") for value in self.records[0]["fri_prior"])
        return (
            "Return intervals were taken as exponential, with an inverse-gamma prior on their mean "
            f"(shape {shape}, scale {scale} years)"
        )

    def through_time(self) -> str:
        window = across(about["window_years"] for about in self.records)
        return (
            f"Fire frequency and the FRI through time count fires in a moving {window}-year window."
        ) + self.has_episodes * (
            " Steps in the rate of episodes, and separately in log CHAR, were sought with exact "
            "Bayesian change-point models, with a prior of one step in 5,000 years."
        )

    def signal_index(self) -> list[str]:
        """How it was found, unless the results are too old to have one."""
        if not (own := [about for about in self.records if "sni_window_years" in about]):
            return []
        threshold = (
            "at the 99th percentile of the noise about a moving median of CHAR, from a Gaussian "
            "mixture"
            if "sni_threshold" in own[0]
            else "2.33 standard deviations above a running median of CHAR, as estimated from the "
            "values below that median"
        )
        return [
            "The signal-to-noise index follows Kelly et al. (2011), in a window of "
            f"{across(about['sni_window_years'] for about in own)} years, with the threshold "
            f"{threshold}."
        ]

    def pooling(self) -> str:
        least, most = self.run["network"]["regional_fri_bounds"]
        return (
            "The lakes' log mean FRIs were partially pooled about a regional mean, whose prior was "
            f"uniform from {least:,.0f} to {most:,.0f} years."
        )

    def plot_fires(self, record: str | None, ax: Axes) -> Axes:
        """The last of a record's three panels."""
        return lake_plots.plot_probability(self.result, record, ax)

    def plot_fri_through_time(self, record: str | None, ax: Axes | None) -> Axes:
        plot = lake_plots.plot_regime if self.has_episodes else lake_plots.plot_counted_fri
        return plot(self.result, record, ax)

    def regime(self, record: str) -> Exhibit:
        def fill(figure: Figure) -> None:
            def fri(_: Findings, record: str, ax: Axes) -> Axes:
                return self.plot_fri_through_time(record, ax)

            plots: list[Callable] = [lake_plots.plot_frequency, fri, lake_plots.plot_magnitudes]
            stacked(figure, plots, self.result, record)
            drawing.set_title(self.result, record, figure.axes[0])

        caption = (
            "(a) Fire frequency and (b) the mean return interval in a moving window of "
            f"{self.about(record)['window_years']:,.0f} years, with 95% bands."
            + " Points are single intervals, and a likely change has its probability, p."
            * self.has_episodes
            + " They count peaks, so they understate a change in the number of fires. (c) The "
            "charcoal in each fire's peak."
        )
        return Exhibit("regime", caption, 4.6, fill)

    def interval_panels(self) -> list[tuple[Callable, str]]:
        """Plots that stand side by side, each with its part of the caption."""
        caption = "The whole record's intervals against the exponential and Weibull fits."
        return [(lake_plots.plot_survival, caption)]

    def lake_exhibits(self, record: str) -> Iterator[Exhibit]:
        """Its own figures, beyond the four that every method has."""
        yield from ()

    def regional_exhibits(self) -> Iterator[Exhibit]:
        if "regional_frequency" in self.result.tables:
            caption = (
                "The regional mean return interval through time, and any likely change that "
                "the lakes share, with its probability, p."
            )
            fill = alone(lake_plots.plot_regional_regime, self.result)
            yield Exhibit("regional_regime", caption, 2.8, fill)

    def page(self) -> dict[str, Any]:
        """What its template needs beside the common contents."""
        return {}
