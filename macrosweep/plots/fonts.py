"""Fonts for labels in scripts that matplotlib's own lacks, such as Chinese."""

from __future__ import annotations

import warnings
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_NOT_PLAIN = ("bol", "ital", "oblique", "light", "thin", "black", "medium", "mono", "serif")


def fit_fonts(figure: Figure) -> None:
    """Give each text that needs it an installed font with all its characters, or say what to install."""
    boxes: set[str] = set()
    for text in figure.findobj(Text):
        wanted = frozenset(text.get_text()) - {"\n"}
        if text.get_text().isascii():
            continue
        missing = wanted - _characters(font_manager.findfont(text.get_fontproperties()))
        if missing and (file := _font_with(wanted)):
            text.get_fontproperties().set_file(file)
        else:
            boxes |= missing
    if boxes:
        warnings.warn(
            f"No installed font has {''.join(sorted(boxes)[:8])}, so boxes are drawn instead. Install one, "
            "such as Noto Sans CJK for Chinese, Japanese and Korean (fonts-noto-cjk on Debian and Ubuntu), "
            "or give other labels with `labels=`.",
            stacklevel=4,
        )


@cache
def _font_with(characters: frozenset[str]) -> str | None:
    # matplotlib's own list is cached on disk, and lacks the fonts installed since.
    files = {*font_manager.findSystemFonts(), *(font.fname for font in font_manager.fontManager.ttflist)}
    upright_first = sorted(files, key=lambda file: (sum(map(file.casefold().count, _NOT_PLAIN)), file))
    return next(
        (file for file in upright_first if "LastResort" not in file and characters <= _characters(file)), None
    )


@cache
def _characters(file: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(file).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()
