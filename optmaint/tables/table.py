"""A user's table, whose columns are read as text, numbers or dates, and whose errors name the row and column."""

import gc
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, in_place
from optmaint.numerics.arrays import FloatArray
from optmaint.tables import dates, layout, numbers, workbook
from optmaint.tables.layout import column_key
from optmaint.tables.text import decode

MOST_MEGABYTES = 200
MOST_ROWS = 2_000_000
_TOTALS = {"total", "totals", "grand total", "sum", "totaal", "summe", "gesamt"}
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "–", "—"}


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that is ambiguous by itself."""

    decimal: str | None = None  # "." or ","
    dates: str | None = None  # "day-first" or "month-first"
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for key, options in (("decimal", (".", ",")), ("dates", (dates.DAY_FIRST, dates.MONTH_FIRST))):
            if getattr(self, key) is not None:
                checks.one_of(key, getattr(self, key), options)
        for key in ("sheet", "encoding"):
            if not isinstance(getattr(self, key), str | None):
                raise InputError(f"must be text, not {getattr(self, key)!r}", key)


READ_OPTIONS = tuple(checks.keys_of(ReadOptions))


@dataclass(frozen=True)
class Table:
    """Columns by key. A cell is stripped text, or a workbook's own number or date."""

    name: str
    headers: dict[str, str]
    columns: dict[str, Sequence[Any]]
    rows: Sequence[int]  # the number of each row, as a spreadsheet shows it
    options: ReadOptions
    delimiter: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    def error(self, place: int | None, key: str | None, cause: str) -> InputError:
        where = [] if place is None else [f"row {self.rows[place]}"]
        where += [f"column {self.headers.get(key, key)!r}"] if key else []
        error = InputError(cause)
        error.places = [self.name, ", ".join(where)]
        return error

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self.columns:
                raise self.error(None, None, f"has no column {key!r}; it has {', '.join(self.headers.values())}")

    def refuse(self, bad: Any, key: str, cause: str) -> None:
        """Raise for the first row at which the array `bad` is true."""
        if np.any(bad):
            place = int(np.argmax(bad))
            shown = self.text(key, place)
            raise self.error(place, key, f"{cause}, not {shown!r}" if shown else f"{cause}, but is empty")

    def text(self, key: str, place: int) -> str:
        cell = self.columns[key][place]
        if isinstance(cell, float):
            return "" if math.isnan(cell) else str(int(cell) if cell.is_integer() else cell)
        return str(cell)

    def texts(self, key: str) -> Sequence[str]:
        return self.columns[key] if self.delimiter else [self.text(key, place) for place in range(len(self))]

    def is_missing(self, key: str, place: int) -> bool:
        return self.text(key, place).lower() in _MISSING

    def numbers(self, key: str) -> FloatArray:
        """The column as numbers; NaN where it is empty, and infinity where it says so or "never"."""
        cells = self.columns[key]
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            return cells.astype(float)
        # Python's own parser is quick, and is right when the point is known to be decimal.
        if (self.options.decimal or self._usual_mark) == "." or "." in numbers.marks_shown(cells[:1000]):
            try:
                if self.delimiter and self.options.decimal != "," and "_" not in "".join(cells):
                    return np.array(cells, dtype=float)
            except ValueError:
                pass
        marks = {self.options.decimal} if self.options.decimal else numbers.marks_shown(cells)
        known: dict[Any, float] = {}
        for place, cell in enumerate(cells):
            if cell not in known:
                known[cell] = self._number(key, place, marks)
        return np.array([known[cell] for cell in cells], dtype=float)

    def _number(self, key: str, place: int, marks: set[str]) -> float:
        cell = self.columns[key][place]
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return cell
        if self.is_missing(key, place):
            return math.nan
        if str(cell).lower() in ("inf", "infinity", "∞", "never"):
            return math.inf
        found = numbers.readings(cell) if isinstance(cell, str) else {}
        if not found:
            raise self.error(place, key, f"must be a number, not {str(cell)!r}")
        if len(found) == 2 and found["."] == found[","]:
            return found["."]
        if len(marks) > 1 and "." not in found:
            raise self.error(place, key, f"{cell!r} has a decimal comma, but other rows have a decimal point")
        if len(found) == 1 and (not self.options.decimal or self.options.decimal in found):
            return next(iter(found.values()))
        if len(found) == 1:
            raise self.error(place, key, f"{cell!r} is not a number with decimal = {self.options.decimal!r}")
        marks = marks or ({"."} if "." in cell and self._usual_mark else self._marks_shown)
        if len(marks) != 1:
            raise self.error(
                place,
                key,
                f"{cell!r} is ambiguous: it could be {found['.']:g} or {found[',']:g}; "
                'set the option decimal to "." or ","',
            )
        return found[next(iter(marks))]

    @property
    def _usual_mark(self) -> str | None:
        """Where the comma separates cells, the point is decimal."""
        return "." if self.delimiter == "," else None

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The evidence of the other columns. Those that hold text, such as version "1.2", are no evidence."""
        marks: set[str] = set()
        for cells in self.columns.values():
            sample = [cell for cell in cells[:5000] if isinstance(cell, str) and cell.lower() not in _MISSING]
            marks |= numbers.marks_shown(sample) if all(map(numbers.readings, sample)) else set()
        return marks

    def holds_numbers(self, key: str) -> bool:
        return any(numbers.readings(self.text(key, place)) for place in range(min(len(self), 1000)))

    def holds_dates(self, key: str) -> bool:
        return any(dates.readings(cell) for cell in self.columns[key][:1000])

    def dates(self, *keys: str) -> tuple[list[FloatArray], str | None]:
        """The columns as days since 1970, NaN where empty; and the order of day and month, if it mattered."""
        found = {cell: dates.readings(cell) for key in keys for cell in set(self.columns[key])}
        shown = {next(iter(each)) for each in found.values() if len(each) == 1}
        order = self.options.dates or (shown.pop() if len(shown) == 1 else None)
        columns = []
        for key in keys:
            days = np.full(len(self), math.nan)
            for place, cell in enumerate(self.columns[key]):
                meanings = (
                    {found[cell][order]} if order in found[cell] else set() if order else set(found[cell].values())
                )
                if len(meanings) == 1 and (order or len(found[cell]) == 2):
                    days[place] = meanings.pop()
                elif meanings:
                    cause = (
                        "other dates put day and month the other way round"
                        if shown
                        else "day or month could come first"
                    )
                    raise self.error(
                        place,
                        key,
                        f'{cell!r} is ambiguous: {cause}; set the option dates to "day-first" or "month-first"',
                    )
                elif not self.is_missing(key, place):
                    raise self.error(place, key, f"must be a {f'{order} ' if order else ''}date, not {str(cell)!r}")
            columns.append(days)
        return columns, order


def read_table(content: bytes, name: str, expected: layout.Expected, options: ReadOptions | None = None) -> Table:
    """The table in a CSV, TSV or workbook file. `expected` tells the header from a title above it."""
    options = options or ReadOptions()
    with in_place(name):
        if workbook.is_workbook(content):
            rows, delimiter = layout.sheet_rows(workbook.read_sheets(content), options.sheet, expected), ""
        else:
            text = decode(content, options.encoding, name=name)
            if text.count("\n") > 2 * MOST_ROWS:
                raise InputError(f"has more than the limit of {MOST_ROWS:,} rows")
            rows, delimiter = layout.text_rows(text, expected)
        header, first_row, body = layout.split_header(rows, expected)
        headers = [str(cell).strip() for cell in header]
        columns, numbered = _columns(body, first_row, len(headers))
        keys = _keys(headers, columns, expected)
        named = {key: place for place, key in enumerate(keys) if key}
        return Table(
            name,
            {key: headers[place] for key, place in named.items()},
            {key: columns[place] for key, place in named.items()},
            numbered,
            options,
            delimiter,
        )


def table_of(columns: Any, name: str, options: ReadOptions | None = None) -> Table:
    """A DataFrame, or a dictionary of columns, as a table. Its rows are numbered from 1."""
    if getattr(columns, "ndim", 2) == 1 and hasattr(columns, "to_frame"):  # a Series
        columns = columns.to_frame()
    if not hasattr(columns, "items"):
        raise InputError(
            f"must be a file's path, a DataFrame or a dictionary of columns, not {type(columns).__name__}", name
        )
    cells: dict[str, Any] = {}
    for header, given in columns.items():
        column = np.asarray(given)
        if column.dtype.kind not in "fiu":
            values = (
                column.astype("datetime64[us]").tolist()
                if column.dtype.kind == "M"
                else np.asarray(given, dtype=object).tolist()
            )
            column = [
                "" if str(each) in ("None", "nan", "NaT", "<NA>") else each
                for each in np.atleast_1d(np.array(values, dtype=object))
            ]  # type: ignore[assignment]
        cells[column_key(header)] = column
    if len(sizes := {np.size(column) for column in cells.values()}) != 1 or sizes == {0}:
        raise InputError("must have columns of one length, with at least one row", name)
    return Table(
        name,
        {column_key(header): str(header) for header in columns},
        cells,
        range(1, sizes.pop() + 1),
        options or ReadOptions(),
    )


def _columns(body: Iterable[list[Any]], first_row: int, width: int) -> tuple[list[Sequence[Any]], list[int]]:
    rows, numbered = [], []
    # The collector would scan the growing list over and over, which makes the time grow faster than the table.
    collecting = gc.isenabled()
    gc.disable()
    try:
        for number, raw in enumerate(body, first_row):
            row = [cell.strip(" \t\n\u00a0\u200b\ufeff") if isinstance(cell, str) else cell for cell in raw]
            if row.count("") == len(row):
                continue
            if len(row) != width:
                if any(cell != "" for cell in row[width:]):
                    raise InputError(f"row {number}: has {len(row)} cells, but the header has {width}")
                row = (row + [""] * width)[:width]
            rows.append(row)
            numbered.append(number)
            if len(rows) > MOST_ROWS:
                raise InputError(f"has more than the limit of {MOST_ROWS:,} rows")
        if not rows:
            raise InputError("has a header, but no rows")
        if str(next(cell for cell in rows[-1] if cell != "")).lower().rstrip(":") in _TOTALS:
            raise InputError(f"row {numbered[-1]}: is a row of totals, and would be counted as one more; delete it")
        return [[row[place] for row in rows] for place in range(width)], numbered
    finally:
        if collecting:
            gc.enable()


def _keys(headers: list[str], columns: list[Sequence[Any]], expected: layout.Expected) -> list[str]:
    keys = [column_key(header) for header in headers]
    for place, key in enumerate(keys):
        if key in keys[:place] and key:
            if expected(key):
                raise InputError(f"has two columns named {headers[place]!r}")
            keys[place] = f"{key}_{place + 1}"
        # A first column with no name is a row index; any other would be data that is silently lost.
        elif not key and any(keys[:place]) and any(cell != "" for cell in columns[place]):
            keys[place] = headers[place] = f"column_{place + 1}"
    return keys
