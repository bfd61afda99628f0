"""From a file, a DataFrame or a dictionary of columns to a table."""

import decimal
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from optmaint.errors import InputError, in_place, warn
from optmaint.tables import layout, margins, parquet, workbook
from optmaint.tables.layout import column_key
from optmaint.tables.table import MOST_ROWS, ReadOptions, Table
from optmaint.tables.text import decode

ABOVE = "above the header"
_MOST_ROWS_NAMED = 8


def read_table(content: bytes, name: str, expected: layout.Expected, options: ReadOptions | None = None) -> Table:
    """The table in a CSV, TSV, workbook or Parquet file. `expected` tells the header from a title above it."""
    options = options or ReadOptions()
    with in_place(name):
        if parquet.is_parquet(content):
            return _from_columns(parquet.read_columns(content, MOST_ROWS), name, options, expected)
        if in_workbook := workbook.is_workbook(content):
            lines, delimiter = layout.sheet_rows(workbook.read_sheets(content), options.sheet, expected), ""
        else:
            text = decode(content, options.encoding, name=name)
            if text.count("\n") > 2 * MOST_ROWS:
                raise InputError(f"has more than the limit of {MOST_ROWS:,} rows")
            lines, delimiter = layout.text_rows(text, expected)
        headers, above, first_row, body = layout.split_header(lines, expected)
        rows, numbered = _filled_rows(body, first_row, len(headers))
        aside = margins.find(headers, rows, numbered)
        for reason in dict.fromkeys(aside.values()):
            warn(f"{name}: {named_rows([numbered[at] for at in aside if aside[at] == reason])} left out, as {reason}")
        aside |= _too_wide(rows, numbered, len(headers), aside, options.skip_bad_rows)
        left_out = dict.fromkeys(above, ABOVE) | {numbered[at]: reason for at, reason in aside.items()}
        if aside:
            rows, numbered = ([each for at, each in enumerate(part) if at not in aside] for part in (rows, numbered))  # type: ignore[assignment]
        if not rows:
            raise InputError("has a header, but no rows")
        columns: list[Sequence[Any]] = [[row[place] for row in rows] for place in range(len(headers))]
        named = {key: place for place, key in enumerate(_keys(headers, columns, expected)) if key}
        shown, cells = ({key: each[place] for key, place in named.items()} for each in (headers, columns))
        return Table(name, shown, cells, numbered, options, delimiter, left_out, in_workbook)  # type: ignore[arg-type]


def named_rows(numbers: Sequence[int]) -> str:
    """Such as "rows 4, 9 are"."""
    listed = ", ".join(map(str, sorted(numbers)[:_MOST_ROWS_NAMED]))
    more = f" and {len(numbers) - _MOST_ROWS_NAMED:,} more" * (len(numbers) > _MOST_ROWS_NAMED)
    return f"rows {listed}{more} are" if len(numbers) > 1 else f"row {listed} is"


def _filled_rows(body: Iterable[list[Any]], first_row: int, width: int) -> tuple[list[Sequence[Any]], list[int]]:
    rows: list[Sequence[Any]] = []
    numbered = []
    for number, raw in enumerate(body, first_row):
        row = [cell.strip(" \t\n\u00a0\u200b\ufeff") if isinstance(cell, str) else cell for cell in raw]
        if row.count("") == len(row):
            continue
        if len(row) != width and not any(cell != "" for cell in row[width:]):
            row = (row + [""] * width)[:width]
        rows.append(tuple(row))  # the garbage collector stops scanning a tuple of plain values, but never a list
        numbered.append(number)
        if len(rows) > MOST_ROWS:
            raise InputError(f"has more than the limit of {MOST_ROWS:,} rows")
    if not rows:
        raise InputError("has a header, but no rows")
    return rows, numbered


def _too_wide(
    rows: list[Sequence[Any]], numbered: list[int], width: int, aside: dict[int, str], skip: bool
) -> dict[int, str]:
    too_wide = (place for place, row in enumerate(rows) if len(row) > width and place not in aside)
    found = {place: f"has {len(rows[place])} cells, but the header has {width}" for place in too_wide}
    for place, cause in found.items() if not skip else ():
        raise InputError(f"row {numbered[place]}: {cause}")
    return found


def _keys(headers: list[str], columns: list[Sequence[Any]], expected: layout.Expected) -> list[str]:
    """The key of each column; "" for one to leave out. Unlike columns with one key are refused, if it is expected."""
    keys = [column_key(header) for header in headers]
    for place, key in enumerate(keys):
        if key and key in keys[:place]:
            first = keys.index(key)
            own, firsts = _comparable(columns[place]), _comparable(columns[first])
            if not any(own) or own == firsts:
                keys[place] = ""  # one column, merged over two
            elif expected(key):
                names = " and ".join(map(repr, dict.fromkeys((headers[first], headers[place]))))
                raise InputError(f"has two columns named {names}; rename or delete one")
            else:
                keys[place] = f"{key}_{place + 1}"
        # A first column with no name is a row index; any other would be data that is silently lost.
        elif not key and any(keys[:place]) and any(_comparable(columns[place])):
            keys[place] = headers[place] = f"column_{place + 1}"
    return keys


def _comparable(cells: Sequence[Any]) -> list[str]:
    return ["" if text == "nan" else text for text in map(str, cells)]


def table_of(
    columns: Any, name: str, options: ReadOptions | None = None, expected: layout.Expected = lambda key: True
) -> Table:
    """A DataFrame, or a dictionary of columns, as a table. Its rows are numbered from 1."""
    if getattr(columns, "ndim", 2) == 1 and hasattr(columns, "to_frame"):  # a Series
        columns = columns.to_frame()
    if not hasattr(columns, "items"):
        wanted = "a file's path, a DataFrame or a dictionary of columns"
        raise InputError(f"must be {wanted}, not {type(columns).__name__}", name)
    with in_place(name):
        return _from_columns(list(columns.items()), name, options or ReadOptions(), expected)


def _from_columns(
    given: Sequence[tuple[Any, Any]], name: str, options: ReadOptions, expected: layout.Expected
) -> Table:
    headers, columns = [str(header) for header, _ in given], [_cells(cells) for _, cells in given]
    sizes = {np.size(column) if isinstance(column, np.ndarray) else len(column) for column in columns}
    if len(sizes) != 1 or sizes == {0}:
        raise InputError("must have columns of one length, with at least one row")
    places = {key: place for place, key in enumerate(_keys(headers, columns, expected)) if key}
    shown = {key: headers[place] for key, place in places.items()}
    named = {key: columns[place] for key, place in places.items()}
    return Table(name, shown, named, range(1, sizes.pop() + 1), options)


def _cells(given: Any) -> Any:
    column = np.asarray(given)
    if column.dtype.kind in "fiu":
        return column
    if column.dtype.kind in "Mm":
        column = column.astype("datetime64[us]" if column.dtype.kind == "M" else "timedelta64[us]")
    cells = np.atleast_1d(column if column.dtype.kind in "Mm" else np.asarray(given, dtype=object)).tolist()
    return [_cell(each) for each in cells]


def _cell(given: Any) -> Any:
    if str(given) in ("None", "nan", "NaT", "<NA>"):
        return ""
    if type(given) is decimal.Decimal:
        return float(given)
    return _period_as_date(given) if type(given).__name__ == "Period" else given


def _period_as_date(period: Any) -> Any:
    """A pandas period. Years, months and days print as people type them; a quarter or a week counts from its middle."""
    if period.freqstr.startswith(("Q", "W")):
        return (period.start_time + (period.end_time - period.start_time) / 2).date()
    return str(period)
