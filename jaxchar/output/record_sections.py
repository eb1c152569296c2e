"""What a record carries, in a report: its classes of piece, their shapes, and spliced drives."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxchar.history.classes import PIECES_IN_A_ROW
from jaxchar.history.findings import Findings
from jaxchar.output import drawing
from jaxchar.output.drawing import BLACK, BLUE, ORANGE, VERMILION, Exhibit, in_rows, lettered, rows
from jaxchar.output.sections import Listing, Section
from jaxchar.output.sentences import Row, counted, in_a_row, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CLASSES_DRAWN, _MOST_OVERLAPS_DRAWN = 6, 24
_POOLED = (
    f"Neighbouring samples are pooled until they hold {PIECES_IN_A_ROW} pieces. Points are the "
    "episodes. Bands and bars are 95% intervals, from the number of pieces."
)


def sections(result: Findings, record: str) -> list[Section]:
    parts = {"classes": _classes, "shapes": _shapes, "overlaps": _overlaps}
    return [
        part(result, record)
        for name, part in parts.items()
        if name in result.tables and len(rows(result, name, record))
    ]


def _with_bounds(row: Row, name: str, times: float, decimals: int) -> str:
    middle, lower, upper = (number(times * row[n], decimals) for n in (name, "lower", "upper"))
    return middle if np.isnan(row["lower"]) else f"{middle} ({lower} to {upper})"


def _plot(ax: Axes, pooled: pd.DataFrame, episodes: pd.DataFrame, name: str) -> None:
    edges = pooled[["age_top", "age_bot"]].assign(gap=np.nan).to_numpy().ravel()
    steps, columns = pooled.iloc[np.repeat(range(len(pooled)), 3)], (name, "lower", "upper")
    drawing.banded_line(ax, edges, steps, columns, BLUE)
    drawing.error_bars(ax, episodes["age"], episodes, columns, VERMILION)


def _classes(result: Findings, record: str) -> Section:
    pooled, episodes = (rows(result, name, record) for name in ("classes", "episode_classes"))
    whole, in_episodes = (t.groupby("class")["pieces"].sum() for t in (pooled, episodes))
    names = list(whole.sort_values(ascending=False, kind="stable").index[:_MOST_CLASSES_DRAWN])

    def shares(pieces: pd.Series) -> str:
        return in_a_row([f"{name} {pieces[name] / pieces.sum():.0%}" for name in names])

    def fill(figure: Figure) -> None:
        titles, style = lettered(names, [f"Class {n + 1}" for n in range(len(names))])
        axes = figure.subplots(len(names), sharex=True)
        for name, title, ax in zip(names, titles, axes, strict=True):
            drawing.over_time(result, record, ax, "Share").set(ylim=(0, 1.02))
            _plot(ax, pooled[pooled["class"] == name], episodes[episodes["class"] == name], "share")
            ax.set_title(title[:80], loc="left", **style)
            ax.label_outer()

    text = f"Of all the pieces: {shares(whole)}."
    if in_episodes.sum():
        text += f" In the episodes: {shares(in_episodes)}."
    cells = []
    for _, episode in episodes.groupby(episodes.groupby("class").cumcount()):
        by_class, first = episode.set_index("class").to_dict("index"), episode.iloc[0]
        percents = (_with_bounds(by_class[name], "share", 100, 0) for name in names)
        cells.append((number(first["age"]), number(first["all_pieces"]), *percents))
    heads = ("Episode, cal yr BP", "Pieces", *(f"{name}, % (95%)" for name in names))
    listings = [Listing("episode_classes", heads, cells)] if cells else []
    caption = f"Each class's share of the pieces. {_POOLED}"
    figure = Exhibit("classes", caption, 0.5 + 1.1 * len(names), fill)
    return Section("Classes of charcoal", [text], [figure], listings)


def _shapes(result: Findings, record: str) -> Section:
    pooled, episodes = (rows(result, name, record) for name in ("shapes", "episode_shapes"))
    mean = (pooled["length_over_width"] * pooled["pieces"]).sum() / pooled["pieces"].sum()

    def fill(figure: Figure) -> None:
        ax = drawing.over_time(result, record, figure.subplots(), "Length over width")
        _plot(ax, pooled, episodes, "length_over_width")

    cells = [
        (number(row["age"]), number(row["pieces"]), _with_bounds(row, "length_over_width", 1, 1))
        for row in episodes.to_dict("records")
    ]
    heads = ("Episode, cal yr BP", "Pieces", "Length over width (95%)")
    listings = [Listing("episode_shapes", heads, cells)] if cells else []
    text = f"Length over width averages {mean:.1f}, in {counted(pooled['pieces'].sum(), 'piece')}."
    figure = Exhibit("shapes", f"The pieces' mean length over width. {_POOLED}", 2.2, fill)
    return Section("Shapes of the pieces", [text], [figure], listings)


def _plot_overlap(result: Findings, record: str, ax: Axes, place: int) -> None:
    samples = rows(result, "overlap_samples", record)
    overlap = rows(result, "overlaps", record).iloc[place]
    drives = [overlap["upper_drive"], overlap["lower_drive"]]
    labels, style = lettered([f"Drive {name}"[:24] for name in drives], ["Upper", "Lower"])
    for name, label, colour, dash in zip(drives, labels, (BLUE, ORANGE), ("-", "--"), strict=True):
        drive = samples[(samples["overlap"] == place + 1) & (samples["drive"] == name)]
        depths = drive[["depth_top", "depth_bot"]].to_numpy().ravel()
        charcoal = np.repeat(drive["charcoal"].to_numpy(), 2)
        ax.plot(depths, charcoal, dash, color=colour, linewidth=1, label=label)
    ax.axvline(overlap["tie_depth"], color=BLACK, linestyle=":", linewidth=1)
    drawing.axes_or_new(ax).set(xlabel="Depth (cm)", ylabel="Charcoal, for equal sediment")
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    for text in ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper center").get_texts():
        text.set(**style)


def _overlaps(result: Findings, record: str) -> Section:
    table = rows(result, "overlaps", record)
    drawn = range(min(len(table), _MOST_OVERLAPS_DRAWN))
    panels = [functools.partial(_plot_overlap, place=place) for place in drawn]
    caption = (
        "Each overlap. The upper drive is used left of the dotted tie, and the lower right of it."
    )
    lines = [
        {
            "Upper": row["upper_drive"],
            "Lower": row["lower_drive"],
            "Overlap, cm": f"{row['depth_top']:g} to {row['depth_bot']:g}",
            "Tie, cm": f"{row['tie_depth']:g}",
            "Charcoal, lower over upper": number(row["ratio"], 2),
            "Rank correlation": number(row["correlation"], 2),
        }
        for row in table.to_dict("records")
    ]
    note = (
        "A ratio near 1 is good. The correlation can be high only where the overlap holds a peak."
    )
    text = f"The drives were spliced at {in_a_row([f'{tie:g}' for tie in table['tie_depth']])} cm."
    figure = in_rows("overlaps", caption, panels, result, record)
    return Section("Overlapping drives", [text], [figure], [Listing.of("overlaps", lines, note, 2)])


def methods(result: Findings) -> list[str]:
    text = []
    if "overlaps" in result.tables:
        is_given = result.tables["overlaps"]["tie_given"]
        ways = ["at chosen tie depths"] if is_given.any() else []
        if not is_given.all():
            ways.append("at the sample boundary nearest to the middle of the overlap")
        text.append(f"Overlapping drives were spliced {' or '.join(ways)}.")
    records = result.run["records"].values()
    if chosen := sorted({name for about in records for name in about.get("classes_fitted", ())}):
        text.append(f"Only the charcoal classed as {in_a_row(chosen)} was analysed for fires.")
    if "classes" in result.tables:
        text.append("Each class's share of the pieces has a Jeffreys binomial interval.")
    return text
