"""The font of saved figures."""

import functools
import hashlib
import tempfile
from pathlib import Path
from typing import Any

from jaxchar.presentation.fonts import PLAIN_FONT, USUAL_FONT

_SHAPING_TABLES = ("GSUB", "GPOS", "GDEF", "MATH")


def plain_font() -> dict[Any, str]:
    """Matplotlib's setting for the usual font without its tables for joining letters.

    They make one glyph of the f and i in "fire", which is hard to edit, and embedding them in a PDF
    takes a third of a figure's time.
    """
    import matplotlib

    is_usual = matplotlib.rcParams["font.family"] == ["sans-serif"]
    is_usual &= matplotlib.rcParams["font.sans-serif"][:1] == [USUAL_FONT]
    return {"font.family": PLAIN_FONT} if is_usual and _add_plain_font() else {}


@functools.cache
def _add_plain_font() -> bool:
    """Made once, in Matplotlib's cache."""
    import matplotlib
    from fontTools.ttLib import TTFont
    from matplotlib import font_manager

    usual = Path(font_manager.findfont(USUAL_FONT))
    name = f"jaxchar-{hashlib.sha256(usual.read_bytes()).hexdigest()[:16]}.ttf"
    try:
        if not (path := Path(matplotlib.get_cachedir(), name)).exists():
            with TTFont(usual, recalcTimestamp=False) as font:
                for table in filter(font.has_key, _SHAPING_TABLES):
                    del font[table]
                with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as new:
                    font.save(new)
            Path(new.name).replace(path)
        font_manager.get_font(path)
    except (OSError, RuntimeError):  # The cache is full, or the file damaged.
        return False
    font_manager.fontManager.ttflist.append(
        font_manager.FontEntry(fname=str(path), name=PLAIN_FONT, size="scalable")
    )
    return True
