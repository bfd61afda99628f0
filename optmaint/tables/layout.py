"""Finding the table in a file: its delimiter or sheet, and its header."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from optmaint import checks
from optmaint.errors import InputError
from optmaint.tables import numbers

# Tells whether a column's key is one that the caller expects.
Expected = Callable[[str], bool]
Rows = Iterator[list[Any]]

_HEAD_ROWS = 60


def column_key(header: Any) -> str:
    """A header without what people vary: "Cost of visit (EUR) " is cost_of_visit."""
    text = unicodedata.normalize("NFKC", str(header)).replace("\u200b", "")
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"\s*[(\[].*[)\]]\s*$", "", text) or text)
    return re.sub(r"_*\._*", ".", re.sub(r"[^\w.]+", "_", text.casefold())).strip("_.")


def header_of(head: Sequence[list[Any]], expected: Expected) -> tuple[tuple[int, int], int]:
    """How well the best row serves as a header, and its place. Titles and notes above it are narrower or unknown."""

    def fitness(row: list[Any]) -> tuple[int, int]:
        words = [cell for cell in row if isinstance(cell, str) and cell.strip() and not numbers.readings(cell)]
        return sum(expected(column_key(word)) for word in words), len(words)

    scores = [fitness(row) for row in head] or [(0, 0)]
    return max(scores), scores.index(max(scores))


def text_rows(text: str, expected: Expected) -> tuple[Rows, str]:
    """The rows of a delimited text, and the delimiter that was found."""
    head = text[:200_000]
    declared = re.match(r'"?sep=(.)"?\s*\n', head, re.IGNORECASE)

    def fitness(delimiter: str) -> tuple[int, int]:
        try:
            return header_of(list(islice(_split(head, delimiter, strict=False), _HEAD_ROWS)), expected)[0]
        except InputError:
            return (-1, -1)

    # A single column ties under all of them. The tab then keeps its decimal commas whole.
    delimiter = declared[1] if declared else max("\t;,|", key=fitness)
    return _split(text, delimiter, strict=True), delimiter


def _split(text: str, delimiter: str, *, strict: bool) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for row in reader:
            # An unclosed quote swallows the rest of the file into one cell, and those rows would vanish.
            if strict and row and "\n" in row[-1] and text.endswith(row[-1][-20:]):
                raise InputError(
                    f"row {reader.line_num - row[-1].count(chr(10)) + 1}: a quote is opened and never closed"
                )
            yield row
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from None


def sheet_rows(sheets: dict[str, list[list[Any]]], sheet: str | None, expected: Expected) -> Rows:
    if sheet is not None:
        return iter(sheets[checks.one_of("sheet", sheet, sheets)])
    scores = {name: header_of(rows[:_HEAD_ROWS], expected)[0][0] for name, rows in sheets.items() if rows}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, best))} could each be the table; set the option sheet")
    return iter(sheets[best[0]] if best else [])


def split_header(rows: Rows, expected: Expected) -> tuple[list[Any], int, Iterable[list[Any]]]:
    """The header, the number of the row after it, and the rows from there on."""
    head = list(islice(rows, _HEAD_ROWS))
    (_, words), place = header_of(head, expected)
    if not words:
        raise InputError("has no header row with column names" if any(map(any, head)) else "is empty")
    return head[place], place + 2, (row for part in (head[place + 1 :], rows) for row in part)
