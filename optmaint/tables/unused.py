"""The options for reading a table that can have no effect on it."""

import re
from collections.abc import Iterator

import numpy as np

from optmaint.errors import warn
from optmaint.tables import dates
from optmaint.tables.table import READ_OPTIONS, Table

_MARKED_NUMBER = re.compile(r"[.,]\d|\d[.,]")
_REASONS = {
    "decimal": "no cell is text with a point or a comma in a number",
    "dates": "no date could be read with either the day or the month first",
    "sheet": "the table is not in a workbook",
    "encoding": "the table is not in a text file",
}


def unused_options(table: Table) -> dict[str, str]:
    """Why each option that was given has no effect. One that only confirms what would be detected counts as used."""
    given = (key for key in READ_OPTIONS if getattr(table.options, key) is not None)
    return {key: _REASONS[key] for key in given if not _applies(key, table)}


def warn_of_options(table: Table) -> Table:
    """The same table, after a warning for each of its unused options."""
    for key, reason in unused_options(table).items():
        warn(f"{table.name}: {key}: has no effect, since {reason}")
    return table


def depends_on_order(text: str) -> bool:
    """Whether the text is a date whose reading depends on the option `dates`."""
    found = dates.readings(text)
    return found.get(dates.DAY_FIRST) != found.get(dates.MONTH_FIRST)


def _applies(key: str, table: Table) -> bool:
    if key == "decimal":
        return any(map(_MARKED_NUMBER.search, _texts(table)))
    if key == "dates":
        return any(map(depends_on_order, _texts(table)))
    return table.in_workbook if key == "sheet" else bool(table.delimiter)


def _texts(table: Table) -> Iterator[str]:
    for cells in table.columns.values():
        if not isinstance(cells, np.ndarray):
            yield from {cell for cell in cells if isinstance(cell, str)}
