"""Users' names in a figure: literal, and in a font that has their letters."""

import functools
import hashlib
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

USUAL_FONT, PLAIN_FONT = "DejaVu Sans", "jaxchar plain"


_SHAPING_TABLES = ("GSUB", "GPOS", "GDEF", "MATH")


def lettered(names: Sequence[str], stand_ins: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
    """The texts and their style. A name that no font here can write gives way to its stand-in."""
    from matplotlib import font_manager, rcParams

    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    families, texts = list(rcParams["font.family"]), []
    if families == [PLAIN_FONT] and not all(map(str.isascii, names)):
        families = [USUAL_FONT]  # Other scripts may need their letters joined.
    for name, stand_in in zip(names, stand_ins, strict=True):
        name = " ".join(name.split())
        missing = frozenset(letter for letter in name if not usual.get_char_index(ord(letter)))
        family = _family_with(missing) if missing else None
        families += [family] if family and family not in families else []
        texts.append(stand_in if missing and not family else name)
    return texts, {"fontfamily": families, "parse_math": False}


@functools.cache
def _family_with(letters: frozenset[str]) -> str | None:
    from matplotlib import font_manager, ft2font

    for path in sorted(font_manager.findSystemFonts()):
        try:
            font = ft2font.FT2Font(path)
            is_real = (
                font.scalable and "lastresort" not in font.family_name.replace(" ", "").lower()
            )
            if is_real and all(font.get_char_index(ord(letter)) for letter in letters):
                font_manager.fontManager.addfont(path)  # It may be newer than Matplotlib's list.
                return font.family_name
        except (OSError, RuntimeError):  # Not every font file can be read.
            continue
    return None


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
