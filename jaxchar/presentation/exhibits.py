"""A figure with its caption, laid out and rendered without pyplot's global state.

Matplotlib is slow to import, and captions do not need it, so only drawing loads it.
"""

from __future__ import annotations

import io
import string
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxchar.history.findings import Findings
from jaxchar.presentation.drawing import set_figure_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    "png": {"pil_kwargs": {"compress_level": 3}},
}
_DRAWING = threading.Lock()  # Matplotlib is not safe in several threads.


class Exhibit(NamedTuple):
    """`fill` draws on a blank figure of this size, in inches."""

    kind: str
    caption: str
    height: float
    fill: Callable[[Figure], Any]
    width: float = TWO_COLUMNS

    def files(self, *kinds: str, font: Callable[[], dict[Any, str]] = dict) -> dict[str, bytes]:
        """By the ends of their names. No date is inside, so the same run gives the same file."""
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        files = {}
        with _DRAWING, rc_context(_STYLE | font()):
            self.fill(figure := Figure((self.width, self.height), _DPI, layout="constrained"))
            _letter_panels(figure)
            if layout := figure.get_layout_engine():
                # Laid out once here, or each format would draw the whole figure twice.
                layout.execute(figure)
                figure.set_layout_engine(None)
            for kind in kinds:
                buffer = io.BytesIO()
                figure.savefig(buffer, format=kind, dpi=_DPI, **_SAVING.get(kind, {}))
                files[f"{self.kind}.{kind}"] = buffer.getvalue()
        return files


def _letter_panels(figure: Figure) -> None:
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    for letter, ax in zip(string.ascii_lowercase * (len(panels) > 1), panels, strict=False):
        text = f"({letter}) {ax.get_title('left')}".strip()
        ax.get_yticklabels()  # Only now is it known whether a power of ten tops the axis.
        is_clear = not (ax.child_axes or ax.yaxis.get_major_formatter().get_offset())
        # Left to itself, Matplotlib measures every tick again at each pass, to place the title.
        ax.set_title(text, loc="left", y=1 if is_clear else None)


def stacked(figure: Figure, plots: list[Callable], *given: Any, **options: Any) -> None:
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

    return Exhibit(
        kind, caption, 2.3 * rows + 0.2, fill, TWO_COLUMNS if columns > 1 else ONE_COLUMN
    )
