"""Summaries in a terminal."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from optmaint.report.blocks import Grid, Summary, printable

_MOST_ROWS = 30
_LONGEST_CELL, _WIDEST_COLUMN = 200, 70


def console() -> Console:
    """Markup is off, so that brackets in a user's text are printed as they are."""
    stream = sys.stdout
    return Console(file=stream, markup=False, highlight=False, emoji=False, width=None if stream.isatty() else 120)


def show(title: str, summary: Summary) -> None:
    out = console()
    out.print(Text(printable(title), style="bold"), "", sep="\n")
    for grid in (each for each in summary.grids if not each.specialist):
        out.print(Text(printable(grid.title), style="bold"))
        out.print(_table(grid, out.width))
        left_out = grid.left_out + len(grid.rows) - len(grid.listed_rows[:_MOST_ROWS])
        for line in filter(None, [f"… and {left_out:,} more rows" if left_out else "", grid.note]):
            out.print(Text(printable(line), style="dim"))
        out.print()
    for place, sentence in enumerate(summary.verdict):
        out.print(Text(printable(sentence), style="" if place else "bold"), soft_wrap=not out.is_terminal)


def _table(grid: Grid, width: int) -> Table:
    rows = [[printable(cell, _LONGEST_CELL) for cell in row] for row in grid.listed_rows[:_MOST_ROWS]]
    table = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        show_header=any(grid.headers),
        header_style="",
        collapse_padding=True,
    )
    for column, header in enumerate(map(printable, grid.headers)):
        # A long name wraps, and its unit goes under it.
        name, bracket, unit = header.partition(" (")
        header = name + ("\n(" + unit if bracket else "")
        needed = max(*(len(row[column]) for row in rows), *map(len, name.split()), min(len(name), 12), len(unit) + 1)
        if column >= grid.essential and needed + 2 > width:
            break
        width -= needed + 2
        right = grid.is_numeric(column)
        table.add_column(
            Text(header), justify="right" if right else "left", max_width=min(needed, _WIDEST_COLUMN), overflow="fold"
        )
    for row in rows:
        table.add_row(*map(Text, row[: len(table.columns)]))
    return table
