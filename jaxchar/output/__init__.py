"""Tables, draws, figures and the report. The plot functions take and return Matplotlib axes.

Common arguments:
    result: From `fit`, `fit_network` or `load`.
    record: A record's name; by default the first.
    ax: The axes to draw on; by default new ones.
    axes: Three of them.
"""

from typing import Any

from jaxchar.released import PLOTS, from_home

__all__ = [name for names in PLOTS.values() for name in names]


def __getattr__(name: str) -> Any:
    """Matplotlib is slow to import, so plots load on first use."""
    return from_home(PLOTS, __name__, name)
