"""The figures of a report, and writing them, in other processes if there are any."""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import string
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.output import char_plots, drawing, lake_plots, pages, region_plots
from jaxchar.output.drawing import ONE_COLUMN, Exhibit, alone, in_rows, stacked
from jaxchar.output.pages import presenter_of
from jaxchar.output.text import file_stems
from jaxchar.pool import Job

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FOLDER = "figures"
_VISIBLE_JUMP = 1.25  # As a factor between neighbouring samples.
_WARM_UP_NICENESS = 5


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
    drawing.set_title(result, record, axes[0])
    return axes


def plot_char(
    result: Findings, record: str | None = None, ax: Axes | None = None, *, log: bool | None = None
) -> Axes:
    """Observed CHAR and its background, with the fires, depths, zones and any known fires.

    Args:
        log: Use a log axis; by default only if the result was made with `log_axis`.
    """
    by = presenter_of(result).probability_name
    return char_plots.plot_marked_char(result, record, ax, by, log)


def exhibits(result: Findings, record: str | None) -> Iterator[Exhibit]:
    """One record's, or with None those of all together."""
    if is_a_fit(result.run):
        yield from _of_lake(result, record) if record else _across_lakes(result)
    for section in pages.sections(result, record):
        yield from section.exhibits


def first_figure(result: Findings, record: str | None) -> Exhibit:
    name = drawing.record_name(result, record)
    if not is_a_fit(result.run):
        return pages.page_of(result).first_figure(name)
    return next(exhibits(result, record), None) or _char_figure(result, name)


def _of_lake(result: Findings, record: str) -> Iterator[Exhibit]:
    presenter = presenter_of(result)

    def history(figure: Figure) -> None:
        plot_history(result, record, list(figure.subplots(3, sharex=True)))

    caption = (
        "(a) The charcoal in each sample, and the fit. (b) The fit is the sum of a slowly changing "
        "background and a foreground of peaks, which falls below the background between them. "
        f"(c) {presenter.fires_caption}"
    )
    yield _char_figure(result, record)
    yield Exhibit("history", caption, 5.4, history)
    yield _intervals_figure(result, record)
    yield _regime_figure(result, record)
    yield from presenter.lake_exhibits(record)


def _char_figure(result: Findings, record: str) -> Exhibit:
    def fill(figure: Figure) -> None:
        plots = (plot_char, char_plots.plot_cumulative_fires, char_plots.plot_signal_index)
        stacked(figure, plots, result, record, height_ratios=(3, 1, 1))
        drawing.set_figure_title(result, record, figure)

    presenter = presenter_of(result)
    caption = (
        "(a) Charcoal accumulation rate (CHAR), and the background that is left without any peak, "
        f"however small.{_why_jagged(result, record)} Triangles mark the listed fires by "
        f"{presenter.probability_name}, {presenter.probability_means}. "
        "(b) Those fires, counted from the oldest. (c) The signal-to-noise index. Above 3, peaks "
        "stand clear of the noise; but where most samples are empty, any piece does."
    )
    if drawing.rows(result, "intervals", record)["sni"].isna().any():
        caption += " It is blank where the noise does not vary."
    return Exhibit("char", caption, 4.8, fill)


def _why_jagged(result: Findings, record: str) -> str:
    """A method may fit its background under a smoother age model than the one that gives CHAR."""
    table = drawing.samples(result, record)
    scaling = table["char_background"] / table["background"]
    is_jagged = (scaling / scaling.shift()).max() > _VISIBLE_JUMP
    return " Both jump where the age model's sedimentation rate does." if is_jagged else ""


def _intervals_figure(result: Findings, record: str) -> Exhibit:
    zones = list(char_plots.given_zones(result, record)["zone"]) or [None]
    others = presenter_of(result).interval_panels()
    histograms = [functools.partial(char_plots.plot_histogram, zone=zone) for zone in zones]
    panels: list[Callable] = [*histograms, *(plot for plot, _ in others)]
    letters = string.ascii_lowercase + "?" * len(panels)
    first = f"(a–{letters[len(zones) - 1]})" if len(zones) > 1 else "(a)"
    captions = [f"{first} Intervals between listed fires, with any Weibull fit."]
    captions += [f"({letters[n]}) {words}" for n, (_, words) in enumerate(others, len(zones))]
    return in_rows("intervals", " ".join(captions), panels, result, record)


def _regime_figure(result: Findings, record: str) -> Exhibit:
    def fill(figure: Figure) -> None:
        plots = (lake_plots.plot_frequency, lake_plots.plot_fri_through_time)
        stacked(figure, [*plots, lake_plots.plot_magnitudes], result, record)
        drawing.set_title(result, record, figure.axes[0])

    caption = (
        "(a) Fire frequency and (b) the mean return interval in a moving window of "
        f"{result.run['records'][record]['window_years']:,.0f} years, with 95% bands. Points are "
        "single intervals, and a likely change has its probability, p. They count peaks, so they "
        "understate a change in the number of fires. (c) The charcoal in each fire's peak."
    )
    return Exhibit("regime", caption, 4.6, fill)


def _across_lakes(result: Findings) -> Iterator[Exhibit]:
    records, is_network = len(result.run["records"]), "network" in result.run
    if records > 1:
        caption = "Mean fire return intervals, with 95% intervals. Any triangle is a lower bound."
        if is_network:
            caption += " The grey band is the region's 95% interval."
        yield Exhibit("fri_by_lake", caption, 3.2, alone(region_plots.plot_fri_by_lake, result))
    if not is_network:
        return
    caption = (
        "The regional mean return interval through time, and any likely change that the lakes "
        "share, with its probability, p."
    )
    yield Exhibit("regional_regime", caption, 2.8, alone(lake_plots.plot_regional_regime, result))
    yield from presenter_of(result).regional_exhibits()
    height = min(0.14 * records + 0.3, 6)

    def history(figure: Figure) -> None:
        plots = (region_plots.plot_burning, region_plots.plot_composite)
        ratios = (1.3, 1.3, height)
        stacked(figure, [*plots, region_plots.plot_fires_by_lake], result, height_ratios=ratios)

    caption = (
        "(a) The share of the recording lakes that burned in each "
        f"{region_plots.burning_bin(result)}, and (b) their standardised CHAR, with 95% bands. "
        "(c) Each lake's span and its listed fires."
    )
    yield Exhibit("regional_history", caption, 3.2 + height, history)
    caption = (
        "For each pair of lakes, the share of fires within 25 years of one in the other. Grey "
        "bars show what chance gives, when the histories are shifted by random times."
    )
    yield Exhibit("synchrony", caption, 2.8, alone(region_plots.plot_synchrony, result), ONE_COLUMN)
    caption = (
        "The sites, coloured and labelled by their own mean FRI. A larger circle is a longer "
        "record. A thick ring marks one whose 95% interval leaves out the regional mean; the "
        "other differences may be chance."
    )
    yield Exhibit("sites", caption, 4.0, alone(region_plots.plot_sites, result))


@contextlib.contextmanager
def painting(findings: Findings, results: Path, *, overall: bool = False) -> Iterator[None]:
    """Meanwhile, draw the figures not yet in `results`: each record's, and those `overall`."""
    stems: dict[str | None, str] = {None: ""} if overall else {}
    stems |= {name: f"{stem}." for name, stem in file_stems(findings.run["records"]).items()}
    jobs: deque[tuple[str, Job[dict[str, bytes]]]] = deque()
    for name, stem in stems.items():
        kinds = (exhibit.kind for exhibit in exhibits(findings, name))
        if missing := [k for k in kinds if not (results / FOLDER / f"{stem}{k}.png").exists()]:
            part = _only(findings, name) if name else Findings(findings.tables, {}, findings.run)
            jobs.extend((stem, Job(_paint, part, name, kind)) for kind in missing)
    try:
        yield
        (results / FOLDER).mkdir(exist_ok=True)
        while jobs:
            stem, job = jobs.popleft()
            for ending, data in job.result().items():
                (results / FOLDER / f"{stem}{ending}").write_bytes(data)
    finally:  # Or an interrupted command would wait for them all.
        for _, job in jobs:
            job.cancel()


def _only(findings: Findings, record: str) -> Findings:
    """So that little is sent to the process that draws it."""
    tables = {n: t[t["record"] == record] for n, t in findings.tables.items() if "record" in t}
    run = findings.run | {"records": {record: findings.run["records"][record]}}
    return Findings(tables, {}, run)


def _paint(findings: Findings, record: str | None, kind: str) -> dict[str, bytes]:
    by_kind = {exhibit.kind: exhibit for exhibit in exhibits(findings, record)}
    return by_kind[kind].files("png", "pdf")


def warm_up() -> None:
    """Load much of Matplotlib, on whatever the fit leaves idle."""
    with contextlib.suppress(OSError):
        os.nice(_WARM_UP_NICENESS)  # On Linux it is this thread's alone, so painting is not slowed.
    with contextlib.suppress(ImportError):  # The run itself names a missing package.
        for module in ("figure", "backends.backend_agg", "backends.backend_pdf"):
            importlib.import_module(f"matplotlib.{module}")
