"""Which words and figures a pulses result of format 1 gets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxchar.history.changepoints import LIKELY
from jaxchar.methods.pulses.plots import PulseFigures
from jaxchar.presentation import drawing, lake_plots, regime_plots
from jaxchar.presentation.exhibits import Exhibit
from jaxchar.superseded.local_fires import paragraph, words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LocalFiresPresenter(PulseFigures):
    template = "superseded/local_fires/report.html"
    probability_means = "the probability that the peak is a local fire"

    @property
    def is_estimated(self) -> bool:
        """Results of the first release counted peaks through time."""
        return "changes" in self.result.tables

    def meaning(self) -> str:
        return words.meaning(self.result)

    def finding(self, row: Mapping[Any, Any]) -> str:
        return words.finding(row)

    def definition(self) -> str:
        return words.LOCAL

    def changes(self, record: str) -> list[str]:
        return list(filter(None, [words.changes(self.result, record)]))

    def regional_findings(self) -> list[str]:
        return words.regional_findings(self.result)

    def methods(self) -> list[str]:
        return paragraph.model(self.result)

    def through_time(self) -> str:
        return paragraph.through_time(self.result) if self.is_estimated else super().through_time()

    def pooling(self) -> str:
        return paragraph.pooling(self.result)

    def plot_fri_through_time(self, record: str | None, ax: Axes | None) -> Axes:
        if self.is_estimated:
            return regime_plots.plot_regime(self.result, record, ax)
        return lake_plots.plot_counted_fri(self.result, record, ax, "Peak interval (yr)")

    def regime(self, record: str) -> Exhibit:
        def fill(figure: Figure) -> None:
            ax = regime_plots.plot_regime(self.result, record, figure.subplots())
            drawing.set_title(self.result, record, ax)

        caption = (
            "The mean fire return interval through time, and any likely change with its "
            "probability, p. Points are single intervals between listed fires: they run longer "
            "than the curve where fires left no clear peak. Most of the band's width is shared by "
            "all ages."
        )
        return (
            Exhibit("regime", caption, 3.0, fill) if self.is_estimated else super().regime(record)
        )

    def page(self) -> dict[str, Any]:
        return {
            "is_estimated": self.is_estimated,
            "likely_change": LIKELY,
            "reconciled": words.reconciled,
        }
