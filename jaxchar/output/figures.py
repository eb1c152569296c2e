"""The figures of a report, laid out and rendered without pyplot's global state.

Matplotlib is slow to import, and captions do not need it, so only drawing loads it.
"""

from __future__ import annotations

import io
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxchar.analysis.findings import Findings
from jaxchar.output import lake_plots, network_plots, pulse_plots, regime_plots, synthesis_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _DPI = 10.0, 150
_DRAWING = threading.Lock()  # Matplotlib is not safe in several threads.


class Exhibit(NamedTuple):
    """`fill` draws on a blank figure of this height, in inches."""

    kind: str
    caption: str
    height: float
    fill: Callable[[Figure], Any]

    def figure(self) -> Figure:
        from matplotlib.figure import Figure

        self.fill(figure := Figure((_WIDTH, self.height), layout="constrained"))
        return figure


def _stacked(figure: Figure, plots: list[Callable], *given: Any, **options: Any) -> None:
    for plot, ax in zip(plots, figure.subplots(len(plots), sharex=True, **options), strict=True):
        plot(*given, ax).label_outer()


def lake_figures(result: Findings, record: str) -> Iterator[Exhibit]:
    model = result.run["settings"]["model"]

    def history(figure: Figure) -> None:
        lake_plots.plot_history(result, record, list(figure.subplots(3, sharex=True)))

    caption = "Charcoal and fit; the two intensities; " + (
        "the pulses by size, with the size above which they are usually listed as fires. Shape and "
        "surroundings count too, so some lie on the other side."
        if model == "pulses"
        else "the probability of fire, with its 95% band."
    )
    yield Exhibit("history", caption, 6.5, history)

    yield (_estimated_regime if "changes" in result.tables else _counted_regime)(result, record)

    caption = "The intervals between listed fires against the exponential and Weibull fits."
    panels = [lake_plots.plot_survival]
    if model == "pulses":
        panels.insert(0, pulse_plots.plot_fri_against_line)
        caption = (
            f"The mean FRI if fires were listed above other sizes, with 95% intervals. {caption}"
        )
    if model == "spline":
        panels += [lake_plots.plot_thresholds, lake_plots.plot_penalties]
        caption += (
            " The FRI's sensitivity to the threshold, and to the penalties (fitted to three "
            "quarters of the samples)."
        )

    def intervals(figure: Figure) -> None:
        for plot, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
            plot(result, record, ax)

    yield Exhibit("intervals", caption, 3.2, intervals)


def _estimated_regime(result: Findings, record: str) -> Exhibit:
    def fill(figure: Figure) -> None:
        ax = regime_plots.plot_regime(result, record, figure.subplots())
        ax.set_title(record, loc="left", parse_math=False)

    caption = (
        "The mean fire return interval through time, and any likely change with its probability, "
        "p. Points are single intervals between listed fires: they run longer than the curve where "
        "fires left no clear peak. Most of the band's width is shared by all ages."
    )
    return Exhibit("regime", caption, 3.8, fill)


def _counted_regime(result: Findings, record: str) -> Exhibit:
    def fill(figure: Figure) -> None:
        plots = [lake_plots.plot_frequency, lake_plots.plot_fri_through_time]
        _stacked(figure, [*plots, lake_plots.plot_magnitudes], result, record)
        figure.axes[0].set_title(record, loc="left", parse_math=False)

    window = result.run["records"][record]["window_years"]
    caption = (
        f"Fire frequency and return interval in a moving window of {window:,.0f} years, and each "
        "fire's charcoal. These curves and the zones count peaks, so they understate a change."
    )
    return Exhibit("regime", caption, 5.5, fill)


def overall_figures(result: Findings) -> Iterator[Exhibit]:
    def alone(plot: Callable) -> Callable[[Figure], Any]:
        return lambda figure: plot(result, figure.subplots())

    def stacked(plots: list[Any], *heights: float) -> Callable[[Figure], Any]:
        return lambda figure: _stacked(figure, plots, result, height_ratios=heights)

    if (records := len(result.run["records"])) > 1:
        caption = "Mean fire return intervals, with 95% intervals. A triangle is a lower bound."
        yield Exhibit("fri_by_lake", caption, 4.2, alone(network_plots.plot_fri_by_lake))
    if "regional_frequency" in result.tables:
        caption = (
            "The regional mean fire return interval through time, and any likely change that the "
            "lakes share, with its probability, p."
        )
        yield Exhibit("regional_regime", caption, 3.6, alone(regime_plots.plot_regional_regime))
    if "burning" in result.tables:
        plots: list[Any] = [synthesis_plots.plot_burning, synthesis_plots.plot_composite]
        lakes = min(0.2 * records + 0.4, 8)
        plots.append(synthesis_plots.plot_fires_by_lake)
        fill = stacked(plots, 2, 2, lakes)
        caption = (
            "The share of the recording lakes that burned in each century, and the composite of "
            "their charcoal, with 95% bands; and each lake's listed fires."
        )
        yield Exhibit("regional_history", caption, 4 + lakes, fill)
        caption = "For each pair of lakes, the share of fires within 25 years of one in the other."
        yield Exhibit("synchrony", caption, 3.6, alone(synthesis_plots.plot_synchrony))
    if "regional_background" in result.tables:
        plots = [network_plots.plot_regional_background, network_plots.plot_record_count]
        caption = (
            "Background charcoal (posterior medians). A lake's line is dotted where it has "
            "no samples."
        )
        yield Exhibit("regional_background", caption, 5.5, stacked(plots, 4, 1))
    if "network" in result.run:
        yield Exhibit("sites", "The sites.", 4.5, alone(network_plots.plot_sites))


def rendered(exhibits: Iterable[Exhibit]) -> dict[str, bytes]:
    """As PNG and PDF, by the ends of their files' names."""
    files: dict[str, bytes] = {}
    for exhibit in exhibits:
        with _DRAWING:
            figure = exhibit.figure()
            files |= {f"{exhibit.kind}.{kind}": render(figure, kind) for kind in ("png", "pdf")}
    return files


def render(figure: Figure, kind: str) -> bytes:
    """PNG or PDF, with no date inside, so that the same run gives the same file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        if layout := figure.get_layout_engine():
            # Laid out once here, or each format would draw the whole figure twice.
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(
            buffer,
            format=kind,
            dpi=_DPI,
            metadata={"CreationDate": None} if kind == "pdf" else None,
        )
    return buffer.getvalue()
