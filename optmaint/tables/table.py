"""A user's table, whose columns are read as text, numbers or dates, and whose errors name the row and column."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, warn
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.tables import dates, numbers, units
from optmaint.tables.layout import column_key

MOST_MEGABYTES = 200
MOST_ROWS = 2_000_000
MISSING = {"", "na", "n/a", "n.a.", "n.a", "n/d", "k.a.", "nan", "null", "\\n", "none", "-", "--", "---", "–", "—", "*"}


class BadRowsError(InputError):
    """It names the first row that cannot be read. `causes` has what is wrong with each, by the row's number."""

    causes: dict[int, str]


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that is ambiguous by itself."""

    decimal: str | None = None  # "." or ","
    dates: str | None = None  # "day-first" or "month-first"
    sheet: str | None = None
    encoding: str | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        for key, options in (("decimal", (".", ",")), ("dates", (dates.DAY_FIRST, dates.MONTH_FIRST))):
            if getattr(self, key) is not None:
                checks.one_of(key, getattr(self, key), options)
        for key in ("sheet", "encoding"):
            if not isinstance(getattr(self, key), str | None):
                raise InputError(f"must be text, not {getattr(self, key)!r}", key)
        if not isinstance(self.skip_bad_rows, bool):
            raise InputError(f"must be true or false, not {self.skip_bad_rows!r}", "skip_bad_rows")


READ_OPTIONS = ("decimal", "dates", "sheet", "encoding")  # those of every table


@dataclass(frozen=True)
class Table:
    """Columns by key. A cell is stripped text, or a workbook's own number or date."""

    name: str
    headers: dict[str, str]
    columns: dict[str, Sequence[Any]]
    rows: Sequence[int]  # the number of each row, as a spreadsheet shows it
    options: ReadOptions
    delimiter: str = ""
    left_out: Mapping[int, str] = field(default_factory=dict)  # why a row of the file is not here, by its number
    in_workbook: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, places: IntArray) -> "Table":
        def taken(cells: Any) -> Any:
            return cells[places] if isinstance(cells, np.ndarray) else [cells[place] for place in places.tolist()]

        return replace(self, columns={key: taken(cells) for key, cells in self.columns.items()}, rows=taken(self.rows))

    def without(self, rows: Iterable[int]) -> "Table":
        return self.only(np.flatnonzero(~np.isin(self.rows, list(rows))))

    def key_for(self, header: Any) -> str | None:
        """The key of the column that a user names, if there is one. An exact spelling goes first."""
        exact = next((key for key, each in self.headers.items() if each == str(header)), None)
        key = exact or column_key(header)
        return key if header is not None and key in self.columns else None

    def unit(self, key: str) -> units.Unit:
        return units.unit_of(self.headers[key])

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
        """Raise if the array `bad` is true in any row."""
        shown = {place: self.text(key, place) for place in np.flatnonzero(bad).tolist()}
        causes = {at: f"{cause}, not {text!r}" if text else f"{cause}, but is empty" for at, text in shown.items()}
        for first, its_cause in causes.items():
            error = BadRowsError(its_cause)
            error.places = self.error(first, key, its_cause).places
            error.causes = {self.rows[place]: f"{self.headers[key]} {each}" for place, each in causes.items()}
            raise error

    def text(self, key: str, place: int) -> str:
        cell = self.columns[key][place]
        if isinstance(cell, float):
            return "" if math.isnan(cell) else str(int(cell) if cell.is_integer() else cell)
        return str(cell)

    def texts(self, key: str) -> Sequence[str]:
        if not self.delimiter and key not in self._texts:
            self._texts[key] = [self.text(key, place) for place in range(len(self))]
        return self.columns[key] if self.delimiter else self._texts[key]

    @cached_property
    def _texts(self) -> dict[str, list[str]]:
        return {}

    @cached_property
    def groups_found(self) -> dict[str, tuple[list[str], IntArray]]:
        """A cache for whoever finds a column's distinct values, and which of them each row has."""
        return {}

    def is_missing(self, key: str, place: int) -> bool:
        return self.text(key, place).lower() in MISSING

    def amounts(self, key: str) -> FloatArray:
        """The column's numbers, with a share in its header applied: 5 under (%) is 0.05."""
        values, unit = self.numbers(key), self.unit(key)
        if not unit.is_share:
            return values
        signed = np.array([text.endswith("%") for text in self.texts(key)])
        if signed.any() or np.nanmax(values, initial=0) > 1 or not np.nan_to_num(values).any():
            return np.where(signed, values, values * unit.factor)
        # A workbook holds 5% as 0.05, and a share that ends at 1 is no percentage.
        if self.delimiter and np.nanmax(values) < 1:
            cause = f"has no value above 1, so it is unclear whether they are in {unit.text} or plain fractions"
            raise self.error(None, key, f"{cause}; write percentages as 0.5%, or take the unit out of the header")
        warn(f"{self.name}: column {self.headers[key]!r} has no value above 1, so they are taken as plain fractions")
        return values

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
        known: dict[Any, float | None] = {}
        for place, cell in enumerate(cells):
            if cell not in known:
                known[cell] = self._number(key, place, marks)
        if None in known.values():
            self.refuse([known[cell] is None for cell in cells], key, "must be a number")
        return np.array([known[cell] for cell in cells], dtype=float)

    def _number(self, key: str, place: int, marks: set[str]) -> float | None:
        cell = self.columns[key][place]
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return cell
        if self.is_missing(key, place):
            return math.nan
        if str(cell).lower() in ("inf", "infinity", "∞", "never"):
            return math.inf
        found = numbers.readings(cell) if isinstance(cell, str) else {}
        if not found:
            return None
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
            cause = f"{cell!r} is ambiguous: it could be {found['.']:g} or {found[',']:g}"
            raise self.error(place, key, f'{cause}; set the option decimal to "." or ","')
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
            sample = [cell for cell in cells[:5000] if isinstance(cell, str) and cell.lower() not in MISSING]
            marks |= numbers.marks_shown(sample) if all(map(numbers.readings, sample)) else set()
        return marks

    def holds_numbers(self, key: str) -> bool:
        return any(numbers.readings(self.text(key, place)) for place in range(min(len(self), 1000)))

    def dates(self, *keys: str) -> tuple[list[FloatArray], str | None]:
        """The columns as days since 1970, NaN where empty; and the order of day and month, if it mattered."""
        found = {text: _date_readings(text) for key in keys for text in set(self.texts(key))}
        shown = {next(iter(each)) for each in found.values() if len(each) == 1}
        order = self.options.dates or (shown.pop() if len(shown) == 1 else None)
        days = {
            text: each[order or dates.DAY_FIRST]
            for text, each in found.items()
            if order in each or (not order and len(each) == 2 and len(set(each.values())) == 1)
        }
        for key in keys if len(days) < len(found) else ():
            bad = [text not in days for text in self.texts(key)]
            for place in np.flatnonzero(bad).tolist() if not order else ():
                if found[text := self.text(key, place)]:
                    mixed = "other dates put day and month the other way round"
                    cause = mixed if shown else "day or month could come first"
                    remedy = 'set the option dates to "day-first" or "month-first"'
                    raise self.error(place, key, f"{text!r} is ambiguous: {cause}; {remedy}")
            self.refuse(bad, key, f"must be a {f'{order} ' if order else ''}date")
        return [np.array([days[text] for text in self.texts(key)]) for key in keys], order


def _date_readings(text: str) -> dict[str, float]:
    if text.lower() in MISSING or text == "0" or dates.means_none(text):
        return dict.fromkeys((dates.DAY_FIRST, dates.MONTH_FIRST), math.nan)
    if (found := dates.readings(text)) or (day := dates.coarse_reading(text)) is None:
        return found
    return dict.fromkeys((dates.DAY_FIRST, dates.MONTH_FIRST), day)
