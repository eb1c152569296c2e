"""A figure with its caption, laid out and rendered without pyplot's global state.

Matplotlib is slow to import, and captions do not need it, so only drawing loads it.
"""

from __future__ import annotations

import io
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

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


def stacked(figure: Figure, plots: list[Callable], *given: Any, **options: Any) -> None:
    for plot, ax in zip(plots, figure.subplots(len(plots), sharex=True, **options), strict=True):
        plot(*given, ax).label_outer()


def alone(plot: Callable, *given: Any) -> Callable[[Figure], Any]:
    return lambda figure: plot(*given, figure.subplots())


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
