"""A fit's words and figures. These suit any method; its own subclass changes what differs."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from jaxchar.history.changes import SLICING
from jaxchar.history.findings import Findings
from jaxchar.history.verdict import NOISE
from jaxchar.output import lake_plots, sentences
from jaxchar.output.drawing import Exhibit, char_unit, rows
from jaxchar.output.sentences import Row, across

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Presenter:
    """It reads only what is saved, so a result is drawn wherever it is opened.

    Attributes:
        template: The report's page, in templates/.
        fires_caption: Of what `plot_fires` draws.
        probability_means: What a listed fire's probability is.
        probability_name, probability_word: What a legend calls it, and the chart that zooms.
        sheets: Its own tables in the workbook.
        units: Of its own columns there, by a pattern of their names.
    """

    template: ClassVar[str] = "report.html"
    fires_caption: ClassVar[str] = "The probability of fire, with its 95% band."
    probability_means: ClassVar[str] = "the probability that the model puts a fire there"
    probability_name: ClassVar[str] = "p"
    probability_word: ClassVar[str] = "probability"
    sheets: ClassVar[tuple[str, ...]] = ()
    units: ClassVar[Mapping[str, str]] = {}

    def __init__(self, result: Findings) -> None:
        self.result, self.run, self.settings = result, result.run, result.run["settings"]
        self.records: list[dict[str, Any]] = list(self.run["records"].values())

    def meaning(self) -> str:
        """What a fire and the FRI are, under this method."""
        return (
            f"The peaks are those that {self.settings['model']} marks, and the probability of fire "
            "is the share of its draws that mark a sample. This FRI takes every peak for one fire."
        )

    def computation(self, row: Row) -> str:
        return f"From {row['ess_min']:,.0f} draws."

    def details(self, row: Row) -> list[str]:
        """What follows a record's headline: a trend, the check, zones, changes, weak stretches."""
        table = functools.partial(rows, self.result, record=row["record"])
        zones, samples, fires = table("zones"), table("intervals"), table("fires")
        about, text = self.run["records"][row["record"]], []
        if about["why_no_fri"]:
            text.append(sentences.trend(table("trend"), char_unit(self.result, row["record"])))
        if "ensemble_n_fires" in row and row["verdict"] != NOISE:
            text.append(sentences.ensemble_check(row))
        if len(zones) > 1:
            text += sentences.zones(zones, table("zone_comparisons"), fires)
        if row["n_fires"] > 2 and not math.isnan(row["mean_fri"]):
            text.append(sentences.episode_changes(table("changes"), row["smallest_change"]))
        if row["n_fires"] > 2:
            text += [note.text for note in about["notes"] if note.code == SLICING]
        text.append(sentences.charcoal_changes(table("charcoal_changes"), samples))
        if row["verdict"] == NOISE:
            return text
        return text + sentences.weak_stretches(samples, fires)

    def precision(self) -> str:
        return str(self.settings["precision"])

    def sampling(self) -> str:
        """For the line of computing details."""
        return f"{across(about['draws'] for about in self.records)} draws"

    def regional_findings(self) -> list[str]:
        """Beyond the regional FRI."""
        if self.result.tables["fires"].empty:
            return []
        smallest = self.run["network"]["smallest_change"] or math.nan
        text = sentences.episode_changes(self.result.tables["regional_changes"], smallest)
        return [f"Across the lakes, {text[0].lower()}{text[1:]}"]

    def methods(self) -> list[str]:
        """Sentences that follow "Fires were reconstructed with jaxchar,", for all the records."""
        if "detector" not in self.settings:
            return [f"using its {self.settings['model']} method.", self.intervals_prior() + "."]
        return [
            f"using a detector of the authors' own, {self.settings['model']}.",
            *filter(None, [self.settings["detector"]]),
            "A run of peaks is one fire, dated where its charcoal is greatest, and every such fire "
            "was taken as local.",
            self.intervals_prior() + ".",
        ]

    def intervals_prior(self) -> str:
        about, prior = self.records[0], "a flat prior on their rate"
        if about["fri_prior"][1]:
            shape, scale = (across([value], ",g") for value in about["fri_prior"])
            prior = f"an inverse-gamma prior on their mean (shape {shape}, scale {scale} years)"
        which = "Return intervals" if about["as_published"] else "The intervals between episodes"
        return f"{which} were taken as exponential, with {prior}"

    def signal_index(self) -> list[str]:
        window = across(about["sni_window_years"] for about in self.records)
        return [
            f"The signal-to-noise index follows Kelly et al. (2011), in a window of {window} "
            "years, with the threshold at the 99th percentile of the noise about a moving median "
            "of CHAR, from a Gaussian mixture."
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

    def interval_panels(self) -> list[tuple[Callable, str]]:
        """Plots that stand side by side, each with its part of the caption."""
        caption = "The whole record's intervals against the exponential and Weibull fits."
        return [(lake_plots.plot_survival, caption)]

    def lake_exhibits(self, record: str) -> Iterator[Exhibit]:
        """Its own figures of a record, beyond the four that every method has."""
        yield from ()

    def regional_exhibits(self) -> Iterator[Exhibit]:
        """Its own figures of a network."""
        yield from ()
