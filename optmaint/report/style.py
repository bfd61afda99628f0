"""Matplotlib's own defaults, whatever the user's matplotlibrc says, and fonts for Chinese, Japanese and Korean."""

import functools
import unicodedata
from contextlib import AbstractContextManager, suppress
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_OF_THE_SESSION = ("backend", "interactive")
_OF_FILES = ("savefig.", "pdf.", "pgf.", "ps.", "svg.")
# Those of Linux, Windows and macOS. Each character comes from the first that has it.
_EAST_ASIAN_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Noto Sans JP", "Noto Sans SC", "Noto Sans TC", "Noto Sans KR"),
    *("Source Han Sans", "Source Han Sans SC", "WenQuanYi Zen Hei", "WenQuanYi Micro Hei", "Droid Sans Fallback"),
    *("IPAexGothic", "IPAGothic", "TakaoGothic", "VL Gothic", "NanumGothic"),
    *("Microsoft YaHei", "Microsoft JhengHei", "Yu Gothic", "MS Gothic", "SimHei", "Malgun Gothic"),
    *("Hiragino Sans", "Hiragino Sans GB", "PingFang SC", "Apple SD Gothic Neo", "Arial Unicode MS"),
)


def defaults(*, files: bool = False) -> AbstractContextManager[None]:
    """The default settings within a block; with `files`, also those of how a figure is saved."""
    left_alone = _OF_THE_SESSION if files else _OF_THE_SESSION + _OF_FILES
    settings = matplotlib.rcParamsDefault
    return matplotlib.rc_context({key: settings[key] for key in settings if not key.startswith(left_alone)})


class DefaultFigure(Figure):
    """Ticks and fonts are settled only when a figure is drawn, which may be long after it was made."""

    def draw(self, *arguments: Any, **options: Any) -> None:
        with defaults():
            super().draw(*arguments, **options)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with defaults():
            return super().get_tightbbox(*arguments, **options)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with defaults():
            super().savefig(*arguments, **options)


def is_wide(character: str) -> bool:
    return unicodedata.east_asian_width(character) in ("W", "F")


def add_fonts(drawing: Figure) -> None:
    """Only text that needs an installed font names one, so other figures are the same on every machine."""
    for text in drawing.findobj(Text):
        if any(map(is_wide, text.get_text())):
            text.set_fontfamily(["DejaVu Sans", *east_asian_fonts(), "sans-serif"])


@functools.cache
def east_asian_fonts() -> list[str]:
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and misses any that is installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    installed = set(manager.get_font_names())
    return [name for name in _EAST_ASIAN_FONTS if name in installed]
