"""What all figures share: a record's rows and names, colours, axes, and an exhibit's layout.

Matplotlib is slow to import, and captions do not need it, so only drawing loads it.
"""

from __future__ import annotations

import io
import string
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

Columns = tuple[str, str, str]  # An estimate, and its lower and upper bounds.

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, VERMILION, GREEN, PURPLE = "#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7"
GREY, DARK_GREY, BLACK = "#B0B0B0", "#666666", "#000000"
FRI, FRI_LABEL = ("mean_fri", "fri_lower", "fri_upper"), "Mean FRI (yr)"
NO_FRI = "Too few fires for a return interval"
_TIME_MARGIN = 0.006  # Of the span, or a peak in the first or last sample would hide in the frame.
# For scripts that the usual font lacks. Those of Linux, macOS and Windows, in turn.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP",
    "WenQuanYi Micro Hei",
    "Droid Sans Fallback",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
)

ONE_COLUMN, TWO_COLUMNS = 3.5, 7.2  # In inches: 89 and 183 mm.
_DPI = 200
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "pdf.fonttype": 42,  # TrueType, which drawing programs can edit.
    "ps.fonttype": 42,  # Matplotlib 3.11 splits a PDF's font by this one, and embeds each part.
}
_SAVING: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 1}},
}
_DRAWING = threading.Lock()  # Matplotlib is not safe in several threads.


def record_name(result: Findings, record: str | None) -> str:
    names = result.run["records"]
    if record is not None and record not in names:
        raise InputError(f"No record is named {record!r}. The records are {list(names)}.")
    return next(iter(names)) if record is None else record


def about_record(result: Findings, record: str | None) -> dict[str, Any]:
    """Its part of run.json. The first releases left unsaid what could not yet be otherwise."""
    name = record_name(result, record)
    unsaid = {"title": name, "measure": "count", "amount_unit": "pieces"}
    return unsaid | result.run["records"][name]


def title(result: Findings, record: str | None) -> str:
    """The lake's own name, where its file gave one."""
    return str(about_record(result, record)["title"])


def rows(result: Findings, name: str, record: str | None) -> pd.DataFrame:
    if name not in result.tables:
        raise InputError(f"This plot needs the table {name!r}, which these results do not have.")
    table = result.tables[name]
    return table[table["record"] == record_name(result, record)]


def network_table(result: Findings, name: str) -> pd.DataFrame:
    if name not in result.tables:
        raise InputError(f"This plot needs the table {name!r}, from a network that has it.")
    return result.tables[name]


def samples(result: Findings, record: str | None) -> pd.DataFrame:
    """With midpoints, and a blank row at each long gap so that lines break there."""
    table = rows(result, "intervals", record).drop(columns="record")
    table.index = pd.Index(np.arange(len(table)) + table["section"].to_numpy())
    table = table.reindex(range(table.index[-1] + 1))
    return table.assign(age=(table["age_top"] + table["age_bot"]) / 2)


def _unit_label(unit: str) -> str:
    """As journals write it: pieces cm⁻² yr⁻¹."""
    amount, *per = unit.split(" / ")
    powers = {"cm²": "cm⁻²", "cm³": "cm⁻³", "yr": "yr⁻¹"}
    return " ".join([amount, *(powers.get(name, f"/ {name}") for name in per)])


def amount_unit(result: Findings, record: str | None) -> str:
    return str(about_record(result, record)["amount_unit"])


def char_unit(result: Findings, record: str | None) -> str:
    return _unit_label(about_record(result, record)["char_unit"])


def intensity_unit(result: Findings, record: str | None) -> str:
    return _unit_label(about_record(result, record)["intensity_unit"])


def magnitude_unit(result: Findings, record: str | None) -> str:
    in_intensity = about_record(result, record).get("as_published", True)  # So were formats 1, 2.
    unit = intensity_unit if in_intensity else char_unit
    return unit(result, record).removesuffix(" yr⁻¹")


def lettered(names: Sequence[str], stand_ins: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
    """Users' names as literal texts, and their style.

    Matplotlib takes each letter from the first font in the list that has it. Where none has, it
    would draw a box, so that name gives way to its stand-in.
    """
    from matplotlib import font_manager, rcParams

    families, names = list(rcParams["font.family"]), [" ".join(name.split()) for name in names]
    if not all(map(str.isascii, names)):
        families += [name for name in _FALLBACK_FONTS if name in font_manager.get_font_names()]
    wanted = (font_manager.FontProperties(family=[name]) for name in families)
    fonts = [font_manager.get_font(font_manager.findfont(font)) for font in wanted]
    texts = [
        name if all(any(font.get_char_index(ord(c)) for font in fonts) for c in name) else stand_in
        for name, stand_in in zip(names, stand_ins, strict=True)
    ]
    return texts, {"fontfamily": families, "parse_math": False}


def set_title(result: Findings, record: str | None, ax: Axes) -> None:
    [text], style = lettered([title(result, record)], [""])
    ax.set_title(text, loc="left", **style)


def set_figure_title(result: Findings, record: str | None, figure: Figure) -> None:
    [text], style = lettered([title(result, record)], [""])
    figure.suptitle(text, x=0.01, ha="left", **style)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def time_axis(ax: Axes, youngest: float, oldest: float) -> None:
    """The past on the left and the present on the right."""
    margin = _TIME_MARGIN * (oldest - youngest)
    ax.set_xlim(oldest + margin, youngest - margin)
    ax.set_xlabel("Age (cal yr BP)")


def over_time(result: Findings, record: str | None, ax: Axes | None, label: str) -> Axes:
    ax, summary = axes_or_new(ax), rows(result, "summary", record).iloc[0]
    time_axis(ax, summary["age_top"], summary["age_bot"])
    ax.set_ylabel(label)
    return ax


def log_ticks(least: float, most: float, fewest: int = 4) -> list[float]:
    """The roundest numbers that give the axis the `fewest` ticks or more, up to eight."""
    powers = 10.0 ** np.arange(np.floor(np.log10(least)), np.ceil(np.log10(most)))
    for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7), np.arange(1, 10, 0.25)):
        ticks = [tick for tick in np.outer(powers, steps).ravel() if least <= tick <= most]
        if len(ticks) >= fewest:
            break
    return [float(f"{tick:.6g}") for tick in ticks[:: max(-(-len(ticks) // 8), 1)]]


def log_axis(axis: Axis, label: Callable[[float], str] = "{:,.10g}".format) -> None:
    """With plain numbers, which are also far quicker to set than powers of ten."""
    from matplotlib import ticker

    is_across = axis.axis_name == "x"  # type: ignore[attr-defined]

    class Readable(ticker.Locator):
        def __call__(self) -> list[float]:
            least, most = sorted(axis.get_view_interval())
            return log_ticks(least, most, 3 if is_across else 4)

    axis.axes.set(**{"xscale" if is_across else "yscale": "log"})
    axis.set_major_locator(Readable())
    axis.set_major_formatter(lambda value, _: label(value))
    axis.set_minor_locator(ticker.NullLocator())


def fri_axis(ax: Axes, least: float, most: float) -> None:
    """From zero, or in the log if the values span a decade."""
    if most > 10 * least:
        log_axis(ax.yaxis)
        ax.set_ylim(least / 1.2, most * 1.2)
    elif np.isfinite(most):
        ax.set_ylim(0, 1.05 * most)


def bounds_of(name: str) -> Columns:
    return name, f"{name}_lower", f"{name}_upper"


def banded_line(
    ax: Axes, x: Any, table: pd.DataFrame, columns: Columns, colour: str, **style: Any
) -> None:
    middle, lower, upper = (table[column].to_numpy(float) for column in columns)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.25, linewidth=0)
    ax.plot(x, middle, color=colour, linewidth=1.1, **style)


def error_bars(
    ax: Axes, x: Any, table: pd.DataFrame, columns: Columns, colour: str, **style: Any
) -> None:
    middle, lower, upper = (table[column].to_numpy(float) for column in columns)
    ax.vlines(x, lower, upper, color=colour, linewidth=1)
    style.setdefault("marker", "o")
    ax.plot(x, middle, markersize=3.5, linestyle="none", color=colour, **style)


def legend_above(ax: Axes, **changes: Any) -> None:
    usual: dict[str, Any] = {
        "loc": "lower right",
        "bbox_to_anchor": (1, 1),
        "ncols": 4,
        "borderaxespad": 0,
        "borderpad": 0.1,
        "columnspacing": 1.2,
    }
    ax.legend(frameon=False, fontsize="small", handletextpad=0.4, **(usual | changes))


def say_empty(ax: Axes, reason: str, **settings: Any) -> Axes:
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", color="#555555")
    ax.set(yticks=[], **settings)
    return ax


class Exhibit(NamedTuple):
    """`fill` draws on a blank figure of this size, in inches."""

    kind: str
    caption: str
    height: float
    fill: Callable[[Figure], Any]
    width: float = TWO_COLUMNS

    def files(self, *endings: str) -> dict[str, bytes]:
        """By their names. No date is inside, so the same run gives the same file."""
        from matplotlib import rc_context
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        files = {}
        with _DRAWING, rc_context(_STYLE):
            figure = Figure((self.width, self.height), _DPI, layout="constrained")
            FigureCanvasAgg(figure)  # The layout and the PNG then measure each text once.
            self.fill(figure)
            _letter_panels(figure)
            if layout := figure.get_layout_engine():
                # Laid out once here, or each format would draw the whole figure twice.
                layout.execute(figure)
                figure.set_layout_engine(None)
            # Matplotlib 3.11 would make one glyph of the f and i in "fire", which is hard to edit.
            for text in figure.findobj(lambda artist: hasattr(artist, "set_fontfeatures")):
                text.set_fontfeatures(["-liga"])  # type: ignore[attr-defined]
            for ending in endings:
                buffer = io.BytesIO()
                figure.savefig(buffer, format=ending, dpi=_DPI, **_SAVING[ending])
                files[f"{self.kind}.{ending}"] = buffer.getvalue()
        return files


def _letter_panels(figure: Figure) -> None:
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    if len(panels) == 1:
        return
    for letter, ax in zip(string.ascii_lowercase, panels, strict=False):
        text = f"({letter}) {ax.get_title('left')}".strip()
        ax.get_yticklabels()  # Only now is it known whether a power of ten tops the axis.
        is_clear = not (ax.child_axes or ax.yaxis.get_major_formatter().get_offset())
        # Left to itself, Matplotlib measures every tick again at each pass, to place the title.
        ax.set_title(text, loc="left", y=1 if is_clear else None)


def stacked(figure: Figure, plots: Sequence[Callable], *given: Any, **options: Any) -> None:
    for plot, ax in zip(plots, figure.subplots(len(plots), sharex=True, **options), strict=True):
        plot(*given, ax).label_outer()


def alone(plot: Callable, *given: Any) -> Callable[[Figure], Any]:
    return lambda figure: plot(*given, figure.subplots())


def in_rows(
    kind: str, caption: str, panels: Sequence[Callable], result: Findings, record: str
) -> Exhibit:
    """One record's panels side by side, two or three to a row."""
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = -(-len(panels) // columns)

    def fill(figure: Figure) -> None:
        for number, plot in enumerate(panels, 1):
            plot(result, record, figure.add_subplot(rows, columns, number))
        set_figure_title(result, record, figure)

    width = TWO_COLUMNS if columns > 1 else ONE_COLUMN
    return Exhibit(kind, caption, 2.3 * rows + 0.2, fill, width)
