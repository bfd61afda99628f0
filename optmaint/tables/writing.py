"""Writing CSV that a spreadsheet shows as it is."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "never" if value == math.inf else "" if math.isnan(value) else value
    if isinstance(value, list | tuple | dict):
        value = json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value


def csv_lines(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None) -> Iterator[str]:
    """The rows as CSV, in pieces. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if columns is None:
        rows = list(rows)
        columns = merged_keys(rows)
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_cell, columns))
    for row in rows:
        writer.writerow([_cell(row.get(column)) for column in columns])
        if buffer.tell() > 1_000_000:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def merged_keys(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Every key of the rows. One that only later rows have goes after the key before it there."""
    keys: list[str] = []
    for layout in dict.fromkeys(tuple(row) for row in rows):
        for before, key in zip((None, *layout), layout, strict=False):
            if key not in keys:
                keys.insert(keys.index(before) + 1 if before else 0, key)
    return keys
