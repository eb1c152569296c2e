"""Users' names in a figure: literal, and in a font that has their letters."""

import functools
from collections.abc import Sequence
from typing import Any

USUAL_FONT, PLAIN_FONT = "DejaVu Sans", "jaxchar plain"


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
