"""Which words and figures a result of the pulses model gets."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from jaxchar.methods.pulses import LIKELY_CHANGE, paragraph, plots, regime_plots, words
from jaxchar.presentation import drawing, lake_plots
from jaxchar.presentation.drawing import chart_lists, rows
from jaxchar.presentation.exhibits import Exhibit, alone
from jaxchar.presentation.presenter import Presenter

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PulsesPresenter(Presenter):
    template = "methods/pulses/report.html"
    fires_caption = (
        "Each peak's size, as the years that the mean charcoal nearby would take to supply it, and "
        "the size above which peaks are usually listed as fires. Shape and surroundings count too, "
        "so some lie on the other side."
    )
    probability_means = "the probability that the peak is a local fire"
    units: ClassVar = {"size|line": "yr of mean charcoal"}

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

    def sampling(self) -> str:
        return f"{super().sampling()}, exact and independent"

    def computation(self, row: Mapping[Any, Any]) -> str:
        return f"Exact: {row['ess_min']:,.0f} independent draws."

    def changes(self, record: str) -> str | None:
        return words.changes(self.result, record)

    def regional_findings(self) -> list[str]:
        return words.regional_findings(self.result)

    def methods(self) -> list[str]:
        return paragraph.model(self.result)

    def through_time(self) -> str:
        return paragraph.through_time(self.result) if self.is_estimated else super().through_time()

    def pooling(self) -> str:
        return paragraph.pooling(self.result)

    def plot_fires(self, record: str | None, ax: Axes) -> Axes:
        return plots.plot_pulses(self.result, record, ax)

    def plot_fri_through_time(self, record: str | None, ax: Axes | None) -> Axes:
        if self.is_estimated:
            return regime_plots.plot_regime(self.result, record, ax)
        return lake_plots.plot_counted_fri(self.result, record, ax, "Peak interval (yr)")

    def fires_chart(self, record: str) -> dict[str, Any]:
        pulses = plots.shown_pulses(self.result, record)
        columns = ["age", "age_lower", "age_upper", "size", "p_local"]
        least, most = plots.size_range(pulses)
        columns += [name for name in ("pieces", "background_pieces") if name in pulses]
        return {
            "pulses": chart_lists(pulses, *columns, "line", "line_lower", "line_upper"),
            "sizes": {"range": [least, most], "ticks": drawing.log_ticks(least, most)},
            "known": chart_lists(rows(self.result, "known_fires", record), "age"),
        }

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

    def interval_panels(self) -> list[tuple[Callable, str]]:
        caption = "The mean FRI if smaller or only larger peaks were fires, with 95% intervals."
        return [*super().interval_panels(), (plots.plot_fri_against_line, caption)]

    def regional_exhibits(self) -> Iterator[Exhibit]:
        if "regional_frequency" in self.result.tables:
            caption = (
                "The regional mean fire return interval through time, and any likely change that "
                "the lakes share, with its probability, p."
            )
            fill = alone(regime_plots.plot_regional_regime, self.result)
            yield Exhibit("regional_regime", caption, 2.8, fill)

    def page(self) -> dict[str, Any]:
        return {
            "is_estimated": self.is_estimated,
            "likely_change": LIKELY_CHANGE,
            "reconciled": words.reconciled,
        }
