"""The figures of a report: those that every method has, with its presenter's in their places."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from jaxchar.history.findings import Findings
from jaxchar.methods import presenter_of
from jaxchar.presentation import drawing, lake_plots, network_plots, synthesis_plots
from jaxchar.presentation.exhibits import Exhibit, alone, stacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_history(
    result: Findings, record: str | None = None, axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """The paper's three panels. The last shows the fires, in the method's own way."""
    if axes is None:
        from matplotlib import pyplot

        axes = list(pyplot.subplots(3, sharex=True, figsize=(10, 7), layout="constrained")[1])
    counts, intensities, fires = axes
    lake_plots.plot_counts(result, record, counts).set_xlabel("")
    lake_plots.plot_intensities(result, record, intensities).set_xlabel("")
    presenter_of(result).plot_fires(record, fires)
    axes[0].set_title(drawing.record_name(result, record), loc="left", parse_math=False)
    return axes


def plot_fri_through_time(
    result: Findings, record: str | None = None, ax: Axes | None = None
) -> Axes:
    """The mean FRI through time and in each zone, with any changes of regime."""
    return presenter_of(result).plot_fri_through_time(record, ax)


def lake_figures(result: Findings, record: str) -> Iterator[Exhibit]:
    presenter = presenter_of(result)
    panels, captions = zip(*presenter.interval_panels(), strict=True)

    def history(figure: Figure) -> None:
        plot_history(result, record, list(figure.subplots(3, sharex=True)))

    def intervals(figure: Figure) -> None:
        for plot, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
            plot(result, record, ax)

    caption = f"Charcoal and fit; the two intensities; {presenter.fires_caption}"
    yield Exhibit("history", caption, 6.5, history)
    yield presenter.regime(record)
    yield Exhibit("intervals", " ".join(captions), 3.2, intervals)


def overall_figures(result: Findings) -> Iterator[Exhibit]:
    if (records := len(result.run["records"])) > 1:
        caption = "Mean fire return intervals, with 95% intervals. A triangle is a lower bound."
        yield Exhibit("fri_by_lake", caption, 4.2, alone(network_plots.plot_fri_by_lake, result))
    yield from presenter_of(result).regional_exhibits()
    if "burning" in result.tables:
        lakes = min(0.2 * records + 0.4, 8)

        def fill(figure: Figure) -> None:
            plots: list[Callable] = [synthesis_plots.plot_burning, synthesis_plots.plot_composite]
            plots.append(synthesis_plots.plot_fires_by_lake)
            stacked(figure, plots, result, height_ratios=(2, 2, lakes))

        caption = (
            "The share of the recording lakes that burned in each century, and the composite of "
            "their charcoal, with 95% bands; and each lake's listed fires."
        )
        yield Exhibit("regional_history", caption, 4 + lakes, fill)
        caption = "For each pair of lakes, the share of fires within 25 years of one in the other."
        yield Exhibit("synchrony", caption, 3.6, alone(synthesis_plots.plot_synchrony, result))
    if "network" in result.run:
        yield Exhibit("sites", "The sites.", 4.5, alone(network_plots.plot_sites, result))
