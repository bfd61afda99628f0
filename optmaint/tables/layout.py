"""Finding the table in a file: its delimiter or sheet, and its header."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from optmaint import checks
from optmaint.errors import InputError
from optmaint.tables import dates, numbers, units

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
    """How well the best row serves as a header, and its place. Titles and notes above it are narrower or unknown.

    A row of data is never the header: it has numbers where its neighbours do, or words that come again under it.
    """
    filled = [(place, row, list(map(_kind, row))) for place, row in enumerate(head) if any(map(_kind, row))]
    scores = [(0, 0)] * max(len(head), 1)
    for at, (place, row, kinds) in enumerate(filled):
        neighbours = [each[2] for each in (*filled[max(at - 1, 0) : at], *filled[at + 1 : at + 2])]
        if "number" in kinds and any(_alike(kinds, other) for other in neighbours):
            continue
        below = [other for _, other, _ in filled[at + 1 :] if other != row]
        worded = ((column, cell) for column, cell in enumerate(row) if kinds[column] == "word")
        words = {cell for at, cell in worded if sum(other[at : at + 1] == [cell] for other in below) < 2}
        scores[place] = sum(expected(column_key(word)) for word in words), len(words)
    return max(scores), scores.index(max(scores))


def _kind(cell: Any) -> str:
    if not isinstance(cell, str):
        return "number"
    return cell.strip() and ("number" if numbers.readings(cell.strip(" +<>")) or dates.readings(cell) else "word")


def _alike(one: list[str], other: list[str]) -> bool:
    shared = [pair for pair in zip(one, other, strict=False) if all(pair)]
    return ("number", "number") in shared and all(first == second for first, second in shared)


def text_rows(text: str, expected: Expected) -> tuple[Rows, str]:
    """The rows of a delimited text, and the delimiter that was found."""
    head = text[:200_000]
    declared = re.match(r'"?sep=(.)"?\s*\n', head, re.IGNORECASE)

    def fitness(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(islice(_split(head, delimiter, strict=False), _HEAD_ROWS))
        except InputError:
            return (-1, -1)
        unsplit = sum(len(row) == 1 and _kind(row[0]) == "word" and bool(re.search("[,;|\t]", row[0])) for row in rows)
        return (-1, -1) if unsplit > max(0.8 * len(rows), 2) else header_of(rows, expected)[0]

    # A single column ties under all of them. The tab then keeps its decimal commas whole.
    delimiter = declared[1] if declared else max("\t;,|", key=fitness)
    return _split(text, delimiter, strict=True), delimiter


def _split(text: str, delimiter: str, *, strict: bool) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for row in reader:
            # An unclosed quote swallows the rest of the file into one cell, and those rows would vanish.
            if strict and row and "\n" in row[-1] and text.endswith(row[-1][-20:]):
                opened_at = reader.line_num - row[-1].count("\n") + 1
                raise InputError(f"row {opened_at}: a quote is opened and never closed")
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


def split_header(rows: Rows, expected: Expected) -> tuple[list[str], list[int], int, Iterable[list[Any]]]:
    """The header, the numbers of the filled rows above it and of the row after it, and the rows from there on."""
    head = list(islice(rows, _HEAD_ROWS))
    (_, words), place = header_of(head, expected)
    above = [number for number, row in enumerate(head[:place], 1) if any(map(_kind, row))]
    body = [kinds for row in head[place + 1 :] if any(kinds := list(map(_kind, row)))]
    if not words or (body and place > 2 and all(_alike(list(map(_kind, row)), body[0]) for row in head[:place])):
        raise InputError("has no header row with column names" if any(map(any, head)) else "is empty")
    header = [str(cell).strip() for cell in head[place]]
    if _gives_units(under := [str(cell).strip() for row in head[place + 1 : place + 2] for cell in row]):
        under, place = [cell.strip("()[]") for cell in under] + [""] * len(header), place + 1
        header = [f"{name} ({unit})" if unit.strip("-") else name for name, unit in zip(header, under, strict=False)]
    return header, above, place + 2, chain(head[place + 1 :], rows)


def _gives_units(row: list[str]) -> bool:
    def is_unit(cell: str) -> bool:
        unit = units.parse(cell)
        return bool(re.fullmatch(r"[(\[].*[)\]]", cell) or unit.time or unit.currency or unit.is_share)

    filled = [cell for cell in row if cell.strip("-")]
    spelt_out = any(len(cell) > 1 or cell in "h%$€£" for cell in filled)
    return spelt_out and all(
        is_unit(cell) and len(cell) < 16 and _kind(cell) == "word" and not re.search(r"[1-9]", cell.replace("1000", ""))
        for cell in filled
    )
