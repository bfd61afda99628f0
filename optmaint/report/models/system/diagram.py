"""A system's block diagram."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from matplotlib import colormaps
from matplotlib.patches import FancyArrowPatch, Rectangle

from optmaint.models.system.breakdown import BlockShare, Breakdown
from optmaint.models.system.structure.expression import Gate, blocks_in, parse
from optmaint.models.system.structure.network import END, START
from optmaint.report import canvas
from optmaint.report.canvas import COLOURS, GREY, Picture, text

MOST_DRAWN = 60
_IN_A_ROW = 5  # cells, after which a series goes on in the next row
_WIDE, _HIGH = 1.7, 1.0  # a cell, in inches at full size
_BOX = (1.36, 0.7)
_PAGE = 8.6
_INK = COLOURS[-1]


class _Size(NamedTuple):
    wide: float
    high: float


def _size(member: Gate | str) -> _Size:
    if isinstance(member, str):
        return _Size(_WIDE, _HIGH)
    widths, heights = zip(*map(_size, member.members), strict=True)
    if member.is_series:
        return _Size(sum(widths), max(heights))
    return _Size(max(widths) + (0.3 if member.needed == 1 else 0.7), sum(heights))


class _Drawing:
    def __init__(self, blocks: Sequence[BlockShare], size: _Size) -> None:
        self._blocks, self._scale = {each.name: each for each in blocks}, min(_PAGE / size.wide, 16 / size.high, 1.15)
        self._worst = max(each.blame or 0 for each in blocks) or 1
        self.figure, (self.axes,) = canvas.canvas(height=size.high * self._scale + 0.1)
        margin = max(_PAGE / self._scale - size.wide, 0) / 2
        self.axes.set(xlim=(-margin, size.wide + margin), ylim=(size.high, 0))
        self.axes.set_axis_off()

    def line(self, *points: tuple[float, float]) -> None:
        self.axes.plot(*zip(*points, strict=True), color=GREY, linewidth=1.2, zorder=1)

    def write(self, x: float, y: float, words: str, size: float, **style: object) -> None:
        self.axes.text(x, y, words, ha="center", va="center", fontsize=size * self._scale, zorder=4, **style)  # type: ignore[arg-type]

    def dot(self, x: float, y: float) -> None:
        self.axes.plot(x, y, "o", color=_INK, markersize=5 * self._scale, zorder=3, clip_on=False)

    def block(self, name: str, x: float, y: float) -> Rectangle:
        """Its units are a row of squares, which are hollow where they rest."""
        block, (wide, high) = self._blocks[name], _BOX
        shade = colormaps["Oranges"](0.02 + 0.42 * (block.blame or 0) / self._worst)
        box = Rectangle((x - wide / 2, y - high / 2), wide, high, facecolor=shade, edgecolor=_INK, zorder=2)
        self.axes.add_patch(box)
        self.write(x, y - 0.19, text(name, 16), 9, weight="bold")
        running = block.units - block.resting
        counted = f"{running} ■" + f" {block.resting} □" * bool(block.resting)
        units = "■" * running + "□" * block.resting if block.units <= 9 else counted
        self.write(x, y + 0.02, units, 9, color=canvas.BLUE)
        if block.blame is not None:
            self.write(x, y + 0.22, "under 1%" if 0 < block.blame < 0.005 else f"{block.blame:.0%}", 8)
        return box

    def member(self, member: Gate | str, left: float, middle: float) -> None:
        wide, high = _size(member)
        if isinstance(member, str):
            self.line((left, middle), (left + wide, middle))
            self.block(member, left + wide / 2, middle)
        elif member.is_series:
            for each in member.members:
                self.member(each, left, middle)
                left += _size(each).wide
        else:
            top, inner = middle - high / 2, max(_size(each).wide for each in member.members)
            split, join = left + 0.15, left + 0.15 + inner
            for each in member.members:
                own, y = _size(each), top + _size(each).high / 2
                start, top = split + (inner - own.wide) / 2, top + own.high
                self.line((left, middle), (split, middle), (split, y), (start, y))
                self.member(each, start, y)
                self.line((start + own.wide, y), (join, y), (join, middle), (left + wide, middle))
            if member.needed > 1:
                ring = {"boxstyle": "circle", "facecolor": "white", "edgecolor": _INK}
                self.write(join + 0.28, middle, f"{member.needed}/{len(member.members)}", 8, bbox=ring)


def _rows(whole: Gate | str) -> Iterator[Gate]:
    row: list[Gate | str] = []
    for member in whole.members if isinstance(whole, Gate) and whole.is_series else [whole]:
        if row and sum(_size(each).wide for each in (*row, member)) > (_IN_A_ROW + 0.5) * _WIDE:
            yield Gate(len(row), tuple(row))
            row = []
        row.append(member)
    yield Gate(len(row), tuple(row))


def _of_gates(blocks: Sequence[BlockShare], whole: Gate | str) -> _Drawing:
    sizes = [_size(row) for row in _rows(whole)]
    page = _Size(max(each.wide for each in sizes) + 0.2, sum(each.high for each in sizes))
    drawing, top = _Drawing(blocks, page), 0.0
    drawing.dot(0.1, sizes[0].high / 2)
    for row, size, following in zip(_rows(whole), sizes, [*sizes[1:], None], strict=True):
        middle, top, end = top + size.high / 2, top + size.high, 0.1 + size.wide
        drawing.member(row, 0.1, middle)
        if following:
            drawing.line((end, middle), (end, top), (0.1, top), (0.1, top + following.high / 2))
    drawing.dot(end, middle)
    return drawing


def _columns(links: Sequence[Sequence[str]]) -> list[list[str]]:
    """By the longest way from the start, less the links that lead back."""
    onward: Mapping[str, list[str]] = defaultdict(list)
    for tail, head in links:
        onward[tail].append(head)
    order, depths = [START], defaultdict[str, int](int)
    for vertex in order:
        order += [head for head in onward[vertex] if head not in order]
    pairs = set(map(tuple, links))
    for place, vertex in enumerate(order):
        # Of two that could come either way, the one that feeds the other comes first.
        for head in (each for each in onward[vertex] if (each, vertex) not in pairs or each not in order[:place]):
            depths[head] = max(depths[head], depths[vertex] + 1)
    for tail, head in [*links, *links]:
        depths[head] += depths[head] == depths[tail] and (head, tail) not in pairs
    depths[END] = max(depths[each] for each in order if each != END) + 1
    return [column for depth in range(depths[END] + 1) if (column := [each for each in order if depths[each] == depth])]


def _of_links(blocks: Sequence[BlockShare], links: Sequence[Sequence[str]]) -> _Drawing:
    columns, names, pairs = _columns(links), {each.name for each in blocks}, set(map(tuple, links))
    widths = [_WIDE + 0.2 if names.intersection(column) else 0.7 for column in columns]
    high = (max(map(len, columns)) + 0.2) * 1.5 * _HIGH
    drawing, places, boxes = _Drawing(blocks, _Size(sum(widths), high)), {}, {}
    for at, column in enumerate(columns):
        for row, name in enumerate(column):
            places[name] = x, y = sum(widths[:at]) + widths[at] / 2, high * (row + 0.5) / len(column)
            if name in names:
                boxes[name] = drawing.block(name, x, y)
            else:
                drawing.dot(x, y)
                drawing.write(x, y - 0.2, text(name, 10), 8)
    for tail, head in links:
        if (head, tail) not in pairs or tail < head:
            style = {"arrowstyle": "<|-|>" if (head, tail) in pairs else "-|>", "mutation_scale": 9, "color": GREY}
            ends = {"patchA": boxes.get(tail), "patchB": boxes.get(head), "shrinkA": 2, "shrinkB": 2}
            drawing.axes.add_patch(FancyArrowPatch(places[tail], places[head], zorder=1, **style, **ends))  # type: ignore[arg-type]
    return drawing


def diagram(system: Breakdown, blamed_for: str) -> Iterator[Picture]:
    names = tuple(each.name for each in system.blocks)
    whole = parse(system.structure) if system.structure else Gate(len(names), names)
    if len(list(blocks_in(whole))) <= MOST_DRAWN and len(system.links or ()) <= 5 * MOST_DRAWN:
        drawing = _of_links(system.blocks, system.links) if system.links else _of_gates(system.blocks, whole)
        has_standby = any(each.resting for each in system.blocks)
        caption = "A square is a unit" + ", and a hollow one is in standby" * has_standby
        blame = f" The percentage is the block's part of the {blamed_for}." * any(each.blame for each in system.blocks)
        yield Picture("diagram", "The block diagram", f"{caption}.{blame}", drawing.figure)
