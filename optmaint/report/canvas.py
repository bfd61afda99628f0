"""The look that all figures share."""

import io
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from optmaint.numerics.arrays import FloatArray
from optmaint.problem.output.labels import figure
from optmaint.report import style
from optmaint.report.blocks import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#7f7f7f", "#1d2733")
_DPI = 130
MARKERS = "osD^vP<X"
BLUE, CHOSEN, GREY = COLOURS[0], "#d55e00", "#6b7785"


class Picture(NamedTuple):
    name: str  # of its files
    title: str
    caption: str
    figure: Figure
    explorer: dict[str, Any] | None = None  # the data of a front, which the page draws again to be explored


def text(value: object, longest: int = 60, wrap: int | None = None) -> str:
    """A user's text as a label. Matplotlib would read dollar signs as mathematics, and hide a leading underscore."""
    shown = _padded(printable(value, longest))
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    shown = (textwrap.fill(shown, wrap) if wrap else shown).replace("\0", "")
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def _padded(shown: str) -> str:
    """With a NUL before each character that is as wide as two, so that the length measures the width."""
    return "".join("\0" * style.is_wide(each) + each for each in shown)


def numbers(values: Iterable[Any]) -> FloatArray:
    """With NaN for what cannot be drawn, such as "never"."""
    finite = [each if isinstance(each, int | float) and each < np.inf else np.nan for each in values]
    return np.array(finite, dtype=float)


def canvas(columns: int = 1, rows: int = 1, height: float = 3.9, **shared: Any) -> tuple[Figure, list[Axes]]:
    drawing = style.DefaultFigure(figsize=(8.6, height), layout="constrained")
    panels = list(drawing.subplots(rows, columns, squeeze=False, **shared).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6eaee")
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda value, _: figure(float(value), 7))
    return drawing, panels


def label(axes: Axes, across: str = "", up: str = "") -> None:
    axes.set_xlabel(text(across, 90))
    axes.set_ylabel(text(up, 90, wrap=40))


def logarithmic(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
    axis.set_major_formatter(lambda value, _: figure(float(value), 3))
    axis.set_minor_formatter(ticker.NullFormatter())


def integer_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator(integer=True))


def name_ticks(axis: Axis, names: Sequence[object], wrap: int | None = None, most: int = 30) -> None:
    """A name at each of 0, 1, 2, ..., or at every few if they are many."""
    places = range(0, len(names), -(-len(names) // most))
    axis.set_ticks(places, [text(names[place], 45, wrap) for place in places])


def mark(axes: Axes, x: float, y: float, name: str) -> None:
    axes.plot(
        x, y, "*", color=CHOSEN, markersize=16, markeredgecolor="white", label=text(name), zorder=5, clip_on=False
    )


def legend(drawing: Figure, handles: Sequence[Any] | None = None) -> None:
    """Below the panels, where it can cover no data."""
    if handles is None:
        drawn = (handle for axes in drawing.axes for handle in axes.get_legend_handles_labels()[0])
        handles = list({handle.get_label(): handle for handle in drawn}.values())
    if handles:
        widest = max(len(_padded(str(handle.get_label()))) for handle in handles)
        columns = max(min(len(handles), 100 // (widest + 8)), 1)
        drawing.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)


def saved(drawing: Figure) -> dict[str, bytes]:
    """The figure's files by suffix. The SVG keeps text as text, so a browser shows any script."""
    files = {}
    with warnings.catch_warnings(), style.defaults(files=True):
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "optmaint"})
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Left to `savefig`, the layout would cost one more drawing for each file.
        if engine := drawing.get_layout_engine():
            drawing.set_dpi(_DPI)
            engine.execute(drawing)
            drawing.set_layout_engine(None)
        for suffix, metadata in (("png", {"Software": None}), ("svg", {"Date": None, "Creator": None})):
            drawing.savefig(content := io.BytesIO(), format=suffix, dpi=_DPI, metadata=metadata)
            files[suffix] = content.getvalue()
    return files
