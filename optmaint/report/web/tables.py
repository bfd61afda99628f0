"""A grid as the page lays it out: the rows that are listed, the width that they need, and the data for sorting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from optmaint.report.blocks import Grid, printable

# Widths are in rem. In a window that is too narrow, a table drops its optional columns, and then shows rows as cards.
PAGE_WIDTH = 61
_FITS_ANYWHERE = 18
_LETTER, _PADDING = 0.52, 1.05
_LONG = 24  # letters; a longer cell wraps anywhere
_MOST_LISTED = 100
_WORTH_A_FILTER = 15  # rows


@dataclass
class PageTable:
    """A `Grid` as the page's template needs it: the rows that are listed, and the columns that fit."""

    title: str
    note: str
    columns: list[dict[str, str]]
    rows: Sequence[Sequence[str]]
    unlisted: int
    width: int | None  # that its essential columns need
    optional: list[int]  # the widths from which the others are shown
    data: dict[str, Any] | None


def laid_out(grid: Grid) -> PageTable:
    listed = grid.listed_rows[:_MOST_LISTED]
    ends = [math.ceil(end) for end in accumulate(_width(grid, listed, place) for place in range(len(grid.headers)))]
    optional = [end for end in ends[grid.essential :] if end <= PAGE_WIDTH]
    essential = len(ends[: grid.essential])
    places = range(essential + len(optional))
    numeric = [grid.is_numeric(place) for place in places]
    columns = []
    for place in places:
        look = "number" if numeric[place] else "long" * _is_long(listed, place)
        look += f" from-{ends[place]}" * (place >= essential)
        columns.append({"header": printable(grid.headers[place]), "look": look.strip()})
    data: dict[str, Any] | None = None
    if grid.sortable and grid.headers[0] and len(grid.rows) > (1 if grid.filtered else 2):
        rows = [[printable(row[place]) for place in places] for row in grid.rows]
        data = {"rows": rows, "columns": columns, "numeric": numeric, "beyond": grid.left_out}
        data["filtered"] = grid.filtered or len(rows) > _WORTH_A_FILTER
    width = ends[essential - 1] if ends[essential - 1] > _FITS_ANYWHERE else None
    unlisted = grid.left_out + len(grid.rows) - len(listed)
    return PageTable(grid.title, grid.note, columns, listed, unlisted, width, optional, data)


def _is_long(rows: Sequence[Sequence[str]], column: int) -> bool:
    return any(len(row[column]) > _LONG for row in rows)


def _width(grid: Grid, rows: Sequence[Sequence[str]], column: int) -> float:
    """The least that a column can take. Text wraps between its words, and a number does not."""
    cells = [row[column] for row in rows]
    if not grid.is_numeric(column):
        cells = ["m" * 13] if _is_long(rows, column) else " ".join(cells).split()
    words = grid.headers[column].partition(" (")[0].split()
    return _PADDING + _LETTER * max([3, *map(len, cells), *(1.06 * len(word) for word in words)])
