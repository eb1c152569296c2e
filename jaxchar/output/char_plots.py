"""The plots that the field knows. Each takes a result, a record's name and axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings
from jaxchar.output import drawing
from jaxchar.output.drawing import BLACK, BLUE, DARK_GREY, GREEN, GREY, VERMILION, rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The least probability of each class, and its fill, which darkens in grey too.
_FIRE_CLASSES = (
    (0.9, "#8C2D04", "0.9 or more"),
    (0.7, "#FDAE6B", "0.7 to 0.9"),
    (0, "white", "under 0.7"),
)
_MARKER: dict[str, Any] = {"ms": 4.5, "mew": 0.7, "clip_on": False, "linestyle": ""}
_ROW_HEIGHT = 0.065  # Of each row of markers, as a share of the panel.
_CLOSEST_DEPTH_TICKS = 0.05


def given_zones(result: Findings, record: str | None) -> pd.DataFrame:
    """Only those that the user asked for."""
    zones = rows(result, "zones", record).drop_duplicates("zone")  # A comparison has each method's.
    return zones if result.run["settings"]["zones"] and len(zones) > 1 else zones[:0]


def marked_ages(result: Findings, record: str | None, table: str, column: str) -> list[float]:
    return rows(result, table, record)[column].dropna().tolist() if table in result.tables else []


def log_range(samples: pd.DataFrame) -> tuple[float, float]:
    """Of CHAR. The very least are cut off, or one sample could take a decade of the axis."""
    some = samples["char"][samples["char"] > 0]
    return float(some.quantile(0.01) / 1.5), float(some.max() * 1.1)


def plot_char_axis(
    result: Findings, record: str | None, ax: Axes, share: float, log: bool | None
) -> None:
    """The samples and their background, in this `share` of the panel's height."""
    table = drawing.samples(result, record)
    log = result.run.get("log_axis", False) if log is None else log
    least, most = log_range(table) if log else (0, table[["char", "char_background"]].max().max())
    edges = np.repeat(table[["age_top", "age_bot"]].to_numpy(), 2)
    char = np.maximum(table["char"].to_numpy(), least)
    # Down to the axis between samples, so that a gap is empty.
    heights = np.column_stack([0 * char + least, char, char, 0 * char + least]).ravel()
    ax.fill_between(edges, heights, least, color="#999999", linewidth=0.25, label="Observed")
    ax.plot(table["age"], table["char_background"], color=BLACK, linewidth=1, label="Background")
    if log:
        drawing.log_axis(ax.yaxis)
    ax.set_ylim(least, least * (most / least) ** (1 / share) if log else most / share)


def plot_marked_char(
    result: Findings, record: str | None, ax: Axes | None, by: str, log: bool | None = None
) -> Axes:
    """`by` is what the legend calls a fire's probability."""
    table, zones = drawing.samples(result, record), given_zones(result, record)
    if "char" not in table:
        raise InputError("These results were saved without CHAR. Fit the records again.")
    ax = drawing.over_time(result, record, ax, f"CHAR\n({drawing.char_unit(result, record)})")
    marker_rows = _marker_rows(result, record, by)
    height = 1 - _ROW_HEIGHT * (1.9 if len(zones) else 0.7)
    plot_char_axis(result, record, ax, height - _ROW_HEIGHT * (len(marker_rows) - 0.25), log)
    if drawing.about_record(result, record).get("why_no_fri"):
        trend, columns = rows(result, "trend", record), drawing.bounds_of("char")
        drawing.banded_line(ax, trend["age"], trend, columns, BLUE, label="Trend, 95% band")
    for zone in zones.to_dict("records"):
        middle, frame = (zone["age_top"] + zone["age_bot"]) / 2, ax.get_xaxis_transform()
        ax.text(middle, 0.98, f"Zone {zone['zone']}", transform=frame, ha="center", va="top")
    divide(ax, zones)
    for markers in marker_rows:
        for ages, label, style in markers:
            if len(ages):
                style = _MARKER | style | {"label": label}
                ax.plot(ages, [height] * len(ages), transform=ax.get_xaxis_transform(), **style)
        height -= _ROW_HEIGHT
    has_depths = depth_axis(ax, table)
    drawing.legend_above(
        ax,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        borderaxespad=4.2 if has_depths else 0.2,
        ncols=7,
        borderpad=0.4,
        columnspacing=1,
        handlelength=1.2,
    )
    return ax


def _marker_rows(result: Findings, record: str | None, by: str) -> list[list[Any]]:
    """Each holds kinds of marker: their ages, label and style."""
    fires, ours, most = rows(result, "fires", record), [], np.inf
    for least, fill, words in _FIRE_CLASSES:
        ages = fires["age"][(fires["probability"] >= least) & (fires["probability"] < most)]
        ours.append((ages, f"Fire, {by} {words}", {"marker": "v", "mfc": fill, "mec": "#8C2D04"}))
        most = least
    marker_rows: list[list[Any]] = [ours]
    for table, column, label, style in (
        ("known_fires", "age", "Known fire", {"marker": "D", "color": GREEN, "ms": 3.5}),
        ("agreement", "charanalysis_age", "CharAnalysis", {"marker": "+", "color": BLACK}),
    ):
        if marked := marked_ages(result, record, table, column):
            marker_rows.append([(marked, label, style)])
    return marker_rows


def divide(ax: Axes, zones: pd.DataFrame) -> None:
    for age in zones["age_top"][1:]:
        ax.axvline(age, color=DARK_GREY, linestyle="--", linewidth=0.7)


def depth_axis(ax: Axes, samples: pd.DataFrame) -> bool:
    from matplotlib import ticker

    if samples["depth_top"].isna().all():
        return False
    known = samples.dropna(subset="depth_top")
    depth, age = (known[[f"{q}_top", f"{q}_bot"]].to_numpy().ravel() for q in ("depth", "age"))
    ticks: dict[float, str] = {}
    for tick in ticker.MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(depth[0], depth[-1]):
        at = float(np.interp(tick, depth, age, np.nan, np.nan))
        if at - max(ticks, default=-np.inf) > _CLOSEST_DEPTH_TICKS * (age[-1] - age[0]):
            ticks[at] = f"{tick:g}"
    top = ax.secondary_xaxis("top")
    top.set_xticks(list(ticks), list(ticks.values()))
    top.set_xlabel("Depth (cm)", labelpad=3)
    return True


def plot_cumulative_fires(result: Findings, record: str | None, ax: Axes) -> Axes:
    """Counted from the oldest. A steeper line is more frequent fire."""
    ax = drawing.over_time(result, record, ax, "Fires,\ncumulative")
    row = rows(result, "summary", record)
    ages = np.r_[row["age_bot"], rows(result, "fires", record)["age"][::-1], row["age_top"]]
    if len(ages) == 2:
        return drawing.say_empty(ax, "No fire is listed")
    counts = np.minimum(np.arange(len(ages)), len(ages) - 2)
    ax.step(ages, counts, where="post", color=VERMILION, linewidth=1)
    ax.locator_params(axis="y", integer=True, nbins=4)
    ax.set_ylim(bottom=0)
    divide(ax, given_zones(result, record))
    return ax


def plot_signal_index(result: Findings, record: str | None, ax: Axes) -> Axes:
    ax = drawing.over_time(result, record, ax, "Signal-to-\nnoise index")
    table = drawing.samples(result, record)
    ax.plot(table["age"], table["sni"], color=BLUE, linewidth=1)
    ax.axhline(LEAST_SIGNAL_TO_NOISE, color=BLACK, linestyle=":", linewidth=0.8)
    if (most := 1.1 * max(4 / 3 * LEAST_SIGNAL_TO_NOISE, table["sni"].max())) > 15:
        ax.set_yscale("symlog", linthresh=LEAST_SIGNAL_TO_NOISE)
    ticks = (0, 3, 6, 9, 12) if most <= 15 else (0, 3, 10, 100, 1000)
    ax.set_yticks(ticks, map(str, ticks))
    ax.minorticks_off()
    ax.set_ylim(0, most)
    divide(ax, given_zones(result, record))
    return ax


def plot_histogram(result: Findings, record: str | None, ax: Axes, zone: int | None) -> Axes:
    """One zone's intervals between listed fires, or the whole record's, with the Weibull fit."""
    ax, every = drawing.axes_or_new(ax), rows(result, "return_intervals", record)
    years = every["years"] if zone is None else every["years"][every["zone"] == zone]
    ax.set(xlabel="Return interval (yr)", ylabel="Intervals")
    ax.set_title("Whole record" if zone is None else f"Zone {zone}", loc="left")
    if years.empty:
        return drawing.say_empty(ax, "No intervals", xticks=[])
    from matplotlib import ticker

    edges = ticker.MaxNLocator(14, steps=[1, 2, 2.5, 5, 10]).tick_values(0, every["years"].max())
    ax.stairs(*np.histogram(years, edges), fill=True, color=GREY)
    shape, scale = _weibull(result, record, zone)
    if np.isfinite(shape):
        x = np.linspace(edges[1] / 4, edges[-1], 100)
        density = shape / scale * (x / scale) ** (shape - 1) * np.exp(-((x / scale) ** shape))
        label = f"Weibull\nshape {shape:.2f}\nscale {scale:,.0f} yr"
        ax.plot(x, len(years) * edges[1] * density, color=BLACK, linewidth=1, label=label)
        ax.legend(frameon=False, fontsize="small", loc="upper right", handlelength=1)
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1.35 * ax.get_ylim()[1]))
    ax.locator_params(integer=True, nbins=4)
    return ax


def _weibull(result: Findings, record: str | None, zone: int | None) -> tuple[float, float]:
    if zone is None:
        fit = rows(result, "distributions", record).set_index("parameter")["mean"]
    else:
        fit = rows(result, "zone_fits", record).set_index("zone").loc[zone]
    return fit.get("shape", np.nan), fit.get("scale", np.nan)
