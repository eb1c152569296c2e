"""The figures of a report, laid out and saved without pyplot's global state."""

import io
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from jaxchar.analysis.findings import Findings
from jaxchar.output import lake_plots, network_plots, pulse_plots, synthesis_plots

_WIDTH, _DPI = 10.0, 150


class Exhibit(NamedTuple):
    kind: str
    caption: str
    figure: Figure


def _blank(height: float) -> Figure:
    return Figure((_WIDTH, height), layout="constrained")


def history_figure(result: Findings, record: str) -> Figure:
    figure = _blank(6.5)
    lake_plots.plot_history(result, record, list(figure.subplots(3, sharex=True)))
    return figure


def lake_figures(result: Findings, record: str) -> Iterator[Exhibit]:
    model = result.run["settings"]["model"]
    caption = (
        "Charcoal and fit; the two intensities; the pulses by size. The line is for a pulse of "
        "usual shape: a sharp one is listed a little below it, and an echo a little above."
        if model == "pulses"
        else "Charcoal and fit; the two intensities; the probability of fire, with its 95% band."
    )
    yield Exhibit("history", caption, history_figure(result, record))

    figure = _blank(5.5)
    plots = (
        lake_plots.plot_frequency,
        lake_plots.plot_fri_through_time,
        lake_plots.plot_magnitudes,
    )
    for plot, ax in zip(plots, figure.subplots(3, sharex=True), strict=True):
        plot(result, record, ax).label_outer()
    figure.axes[0].set_title(record, loc="left", parse_math=False)
    window = result.run["records"][record]["window_years"]
    caption = (
        f"Fire frequency and return interval in a moving window of {window:,.0f} years, and each "
        f"fire's charcoal.{' All are for pulses above the line.' * (model == 'pulses')}"
    )
    yield Exhibit("regime", caption, figure)

    figure, caption = _blank(3.2), "The return intervals against the exponential and Weibull fits."
    panels = [lake_plots.plot_survival]
    if model == "pulses":
        panels.insert(0, pulse_plots.plot_fri_against_line)
        caption = f"The mean FRI against the line, with 95% intervals. {caption}"
    if model == "spline":
        panels += [lake_plots.plot_thresholds, lake_plots.plot_penalties]
        caption += (
            " The FRI's sensitivity to the threshold, and to the penalties (fitted to three "
            "quarters of the samples)."
        )
    for plot, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        plot(result, record, ax)
    yield Exhibit("intervals", caption, figure)


def overall_figures(result: Findings) -> Iterator[Exhibit]:
    if len(result.run["records"]) > 1:
        figure = _blank(4.2)
        network_plots.plot_fri_by_lake(result, figure.subplots())
        yield Exhibit("fri_by_lake", "Mean fire return intervals, with 95% intervals.", figure)
    if "burning" in result.tables:
        lakes = min(0.2 * len(result.run["records"]) + 0.4, 8)
        figure = _blank(4 + lakes)
        plots = (synthesis_plots.plot_burning, synthesis_plots.plot_composite)
        axes = figure.subplots(3, sharex=True, height_ratios=(2, 2, lakes))
        for plot, ax in zip((*plots, synthesis_plots.plot_fires_by_lake), axes, strict=True):
            plot(result, ax).label_outer()
        caption = (
            "The share of the recording lakes that burned in each century, and the composite of "
            "their charcoal, with 95% bands; and each lake's listed fires."
        )
        yield Exhibit("regional_history", caption, figure)
        figure = _blank(3.6)
        synthesis_plots.plot_synchrony(result, figure.subplots())
        caption = "For each pair of lakes, the share of fires within 25 years of one in the other."
        yield Exhibit("synchrony", caption, figure)
    if "regional_background" in result.tables:
        figure = _blank(5.5)
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(4, 1))
        network_plots.plot_regional_background(result, top).label_outer()
        network_plots.plot_record_count(result, bottom)
        caption = (
            "Background charcoal (posterior medians). A lake's line is dotted where it has "
            "no samples."
        )
        yield Exhibit("regional_background", caption, figure)
    if "network" in result.run:
        figure = _blank(4.5)
        network_plots.plot_sites(result, figure.subplots())
        yield Exhibit("sites", "The sites.", figure)


def render(figure: Figure, kind: str) -> bytes:
    """PNG or PDF, with no date inside, so that the same run gives the same file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(
            buffer,
            format=kind,
            dpi=_DPI,
            metadata={"CreationDate": None} if kind == "pdf" else None,
        )
    figure.set_layout_engine("none")  # Laying out is slow, and once is enough.
    return buffer.getvalue()
