"""Writing CSV that a spreadsheet shows as it is."""

import csv
import io
import itertools
import json
import math
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_PIECE = 1_000_000
_ROWS_AT_ONCE = 500


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "never" if value == math.inf else "" if math.isnan(value) else value
    if isinstance(value, list | tuple | dict):
        value = json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value


def csv_lines(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None) -> Iterator[str]:
    """The rows as CSV, in pieces. Text that a spreadsheet would run as a formula gets an apostrophe before it.

    Excel takes a file for UTF-8 only if it starts with a byte-order mark. Plain ASCII needs none, and gets none.
    """
    pieces = _pieces(rows, columns)
    with tempfile.SpooledTemporaryFile(4 * _PIECE, "w+", encoding="utf-8", errors="replace", newline="") as held:
        for piece in pieces:
            held.write(piece)
            if not piece.isascii():
                yield "\N{BYTE ORDER MARK}"
                break
        held.seek(0)
        yield from iter(lambda: held.read(_PIECE), "")
    yield from pieces


def _pieces(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None) -> Iterator[str]:
    if columns is None:
        rows = list(rows)
        columns = merged_keys(rows)
    yield _text([map(_cell, columns)])
    waiting = iter(rows)
    while batch := list(itertools.islice(waiting, _ROWS_AT_ONCE)):
        yield _text([_cell(row.get(key)) for key in columns] for row in batch)


def _text(rows: Iterable[Iterable[Any]]) -> str:
    csv.writer(buffer := io.StringIO()).writerows(rows)
    return buffer.getvalue()


def merged_keys(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Every key of the rows. One that only later rows have goes after the key before it there."""
    layouts = dict.fromkeys(tuple(row) for row in rows)
    keys = list(next(iter(layouts), ()))
    known = set(keys)
    for layout in layouts:
        for before, key in zip((None, *layout), layout, strict=False):
            if key not in known:
                known.add(key)
                keys.insert(keys.index(before) + 1 if before else 0, key)
    return keys
