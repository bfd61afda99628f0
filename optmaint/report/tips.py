"""What the page says when the reader points at a part of a figure."""

from collections.abc import Iterable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from optmaint.report.blocks import printable

_MOST = 2000  # in a figure; of more, an even sample


class _Tip(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    text: str


_TIPS: WeakKeyDictionary[Axes, list[_Tip]] = WeakKeyDictionary()


def tip(axes: Axes, x: float, y: float, *lines: str, width: float = 0, height: float = 0) -> None:
    """Of a point, or of a box around it, in the units of the data."""
    text = "\n".join(printable(line, 400) for line in lines if line)
    _TIPS.setdefault(axes, []).append(_Tip(x, y, width, height, text))


def on_bars(axes: Axes, bars: Iterable[Rectangle], texts: Iterable[str]) -> None:
    for bar, text in zip(bars, texts, strict=True):
        if bar.get_width() and bar.get_height():
            tip(axes, *bar.get_center(), text, width=bar.get_width(), height=bar.get_height())


def tips_of(drawing: Figure) -> list[list[Any]]:
    """Each one's middle and size as shares of the figure, from its top left, and its text. Ask once it is laid out."""
    found = []
    for axes in drawing.axes:
        if not (tips := _TIPS.get(axes)):
            continue
        middles, sizes = np.hsplit(np.array([each[:4] for each in tips], dtype=float), 2)
        to_shares = (axes.transData - drawing.transFigure).transform
        low, high = to_shares(middles - sizes / 2), to_shares(middles + sizes / 2)
        boxes = np.hstack([(low + high) / 2 * [1, -1] + [0, 1], np.abs(high - low)]).round(4)
        found += [[*box, each.text] for box, each in zip(boxes.tolist(), tips, strict=True) if np.isfinite(box).all()]
    return found[:: -(-len(found) // _MOST) or 1]
