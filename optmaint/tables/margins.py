"""Rows under the header that are no data: totals, averages, notes, and the header again."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from optmaint.tables import numbers

_ALWAYS_A_TOTAL = r"sub[- ]?totals?|grand totals?|zwischensumme|gesamtsumme|sous[- ]total|subtotaal|subtotale|小計|小计"
_OFTEN_A_TOTAL = (
    r"totals?|totale?s?|totaal|sum|summe|summa|suma|soma|somme|gesamt|insgesamt|razem|toplam|итого|всего|合計|合计|总计|"
    r"average|avg|mean|median|mittelwert|durchschnitt|moyenne|media|média|promedio|gemiddelde?|среднее|平均|"
    r"min|max|minimum|maximum|std\.? ?dev|stdev|standard deviation|count|anzahl|mt[tb]f|ø|target"
)
_LABEL = re.compile(
    rf"(?P<sure>\b(?:{_ALWAYS_A_TOTAL})\b)|^(?:overall )?(?:{_OFTEN_A_TOTAL})\b|\b(?:{_OFTEN_A_TOTAL})\W*$",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[*†‡]|#(?!\d|N/A|[A-Z/0]+[!?])|//|\(?\d\) |(?:notes?|source|nb|quelle|hinweis)\b\s*\d?[:.]", re.I)
# Past this, only the last rows and those with a total's label are looked at.
_MOST_ROWS_SUMMED, _LAST_ROWS = 20_000, 20
_FEWEST_TERMS = 3


def find(header: list[str], rows: Sequence[list[Any]], numbered: Sequence[int]) -> dict[int, str]:
    """Why each such row is no data, by its place."""
    sample = rows[:200]
    numeric = [place for place in range(len(header)) if _is_numeric([row[place] for row in sample])]
    label = next((place for place in range(len(header)) if place not in numeric), None)
    found = dict(_notes(header, rows, numbered))
    return found | dict(_totals(rows, found, numeric, label)) if numeric or label is not None else found


def _is_numeric(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return 2 * sum(not math.isnan(_number(cell)) for cell in filled) > len(filled)


def _number(cell: Any) -> float:
    if isinstance(cell, str):
        return next(iter(numbers.readings(cell).values()), math.nan)
    return cell if isinstance(cell, int | float) else math.nan


def _is_prose(row: list[Any]) -> bool:
    return all(isinstance(cell, str) and not numbers.readings(cell) and not cell[:1].isdigit() for cell in row[1:])


def _notes(header: list[str], rows: Sequence[list[Any]], numbered: Sequence[int]) -> Iterator[tuple[int, str]]:
    """A note is text that is marked as one, or is longer than the first column's cells, in a row with little else."""
    width = len(header)
    usual_words = max(np.quantile([len(str(row[0]).split()) for row in rows[:200]], 0.75, method="lower"), 1)
    usually_filled = np.median([width - row[:width].count("") for row in rows[:200]])
    apart, first_last = False, len(rows) - _LAST_ROWS
    for place, row in enumerate(rows):
        if row == header:
            yield place, "the header again"
        elif place > first_last or row.count("") >= width - 1 or str(row[0]).startswith(("#", "*")):
            filled = [cell for cell in row if cell != ""]
            apart = place > max(first_last, 0) and (apart or numbered[place] > numbered[place - 1] + 1)
            if not isinstance(first := filled[0], str) or numbers.readings(first) or not _is_prose(filled):
                continue
            alone, words = len(filled) == 1 and usually_filled > 1, len(first.split())
            marked = _NOTE.match(first) and len(first) > 3 and (alone or words > usual_words)
            if marked or (alone and words > usual_words + 2) or (apart and words > usual_words + (not alone)):
                yield place, "a note"


def _totals(
    rows: Sequence[list[Any]], notes: dict[int, str], numeric: list[int], label: int | None
) -> Iterator[tuple[int, str]]:
    """A total is known by its label, by its arithmetic, or by both. Its label may be in any language."""
    labels = [_label_of(row, label) for row in rows]
    matches = {text: found for text in set(labels) if (found := _LABEL.search(text))}
    if not matches and len(rows) > _MOST_ROWS_SUMMED and not _stands_out(rows, len(rows) - 1, labels):
        return
    values = np.array([[_number(row[place]) for place in numeric] for row in rows], dtype=float)
    data, start = np.ones(len(rows), dtype=bool), 0
    data[list(notes)] = False
    common = {text for text in matches if labels.count(text) > max(len(rows) / 4, 2)}  # a grade such as "average"
    for place, text in enumerate(labels):
        match = None if text in common else matches.get(text)
        near = len(rows) <= _MOST_ROWS_SUMMED or place >= len(rows) - _LAST_ROWS
        if not data[place] or not place or not (match or (near and _stands_out(rows, place, labels))):
            continue
        parts = (values[first:place][data[first:place]] for first in {0, start})
        adds_up = any(_adds_up(part, values[place], labelled=bool(match)) for part in parts)
        at_the_end = not any(data[later] and labels[later] not in matches for later in range(place, len(rows)))
        bare = match and match[0].rstrip(":. ") == text.rstrip(":. ") and (at_the_end or _has_gaps(rows, place))
        if adds_up or bare or (match and (match["sure"] or (match.start() == 0 and _has_gaps(rows, place)))):
            data[place], start = False, place + 1
            yield place, "a total or an average"


def _label_of(row: list[Any], label: int | None) -> str:
    first = row[0] if label is None or (isinstance(row[0], str) and row[0][:1].isalpha()) else row[label]
    return first if isinstance(first, str) else ""


def _has_gaps(rows: Sequence[list[Any]], place: int) -> bool:
    """Whether the row leaves empty a column that the first rows all fill."""
    others = [row for row in rows[: min(place, 20)] if row is not rows[place]]
    return any(
        cell == "" and all(row[at] != "" for row in others) for at, cell in enumerate(rows[place][: len(rows[0])])
    )


def _stands_out(rows: Sequence[list[Any]], place: int, labels: list[str]) -> bool:
    def shape(text: str) -> tuple[bool, bool]:
        return any(map(str.isdigit, text)), " " in text

    usual = {shape(text) for text in labels[: min(place, _FEWEST_TERMS)]}
    return (len(usual) == 1 and shape(labels[place]) not in usual) or ("" in rows[place] and _has_gaps(rows, place))


def _adds_up(above: np.ndarray, row: np.ndarray, *, labelled: bool) -> bool:
    given = np.isfinite(row) & (row != 0) & (np.isfinite(above).sum(axis=0) >= (2 if labelled else _FEWEST_TERMS))
    if not given.any():
        return False
    above, row = above[:, given], row[given]
    is_sum = np.isclose(np.nansum(above, axis=0), row, rtol=1e-3 if labelled else 1e-9)
    rounding = np.array([0.5 * 10.0 ** -len(f"{each:.12g}".partition(".")[2]) for each in row])
    is_mean = np.abs(np.nanmean(above, axis=0) - row) <= np.minimum(rounding * 1.001, np.abs(row) / 50) + (
        5e-3 if labelled else 1e-9
    ) * np.abs(row)
    varies = np.nanmax(above, axis=0) > np.nanmin(above, axis=0)
    if labelled:
        return bool((is_sum | (is_mean & varies)).any())
    # Small whole numbers add up by chance.
    return bool((is_sum | is_mean).all() and (varies & ((row > 100) | (row % 1 != 0))).any())
