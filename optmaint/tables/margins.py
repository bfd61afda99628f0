"""Rows under the header that are no data: totals, averages, notes, and the header again."""

import math
import re
from collections import Counter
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
_WORD = re.compile(r"[a-zA-Z]{3}|[^\x00-\x7f]")  # every label has one, and this is far quicker to look for
_NOTE = re.compile(r"[*†‡]|#(?!\d|N/A|[A-Z/0]+[!?])|//|\(?\d\) |(?:notes?|source|nb|quelle|hinweis)\b\s*\d?[:.]", re.I)
# Past this, only the last rows and those with a total's label are looked at.
_MOST_ROWS_SUMMED, _LAST_ROWS = 20_000, 20
_FEWEST_TERMS = 3


def find(header: list[str], rows: Sequence[Sequence[Any]], numbered: Sequence[int]) -> dict[int, str]:
    """Why each such row is no data, by its place."""
    sample = rows[:200]
    numeric = [place for place in range(len(header)) if _is_numeric([row[place] for row in sample])]
    label = next((place for place in range(len(header)) if place not in numeric), None)
    found = dict(_notes(header, rows, numbered))
    return found | dict(_totals(rows, found, numeric, label))


def _is_numeric(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return 2 * sum(not math.isnan(_number(cell)) for cell in filled) > len(filled)


def _number(cell: Any) -> float:
    if isinstance(cell, str):
        return next(iter(numbers.readings(cell).values()), math.nan)
    return cell if isinstance(cell, int | float) else math.nan


def _is_prose(row: Sequence[Any]) -> bool:
    return all(isinstance(cell, str) and not numbers.readings(cell) and not cell[:1].isdigit() for cell in row[1:])


def _notes(header: list[str], rows: Sequence[Sequence[Any]], numbered: Sequence[int]) -> Iterator[tuple[int, str]]:
    """A note is text that is marked as one, or is longer than the first column's cells, in a row with little else."""
    width = len(header)
    usual_words = max(np.quantile([len(str(row[0]).split()) for row in rows[:200]], 0.75, method="lower"), 1)
    usually_filled = np.median([width - row[:width].count("") for row in rows[:200]])
    apart, first_last = False, len(rows) - _LAST_ROWS
    for place, row in enumerate(rows):
        if row[0] == header[0] and list(row) == header:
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


class _Sums:
    """The sum, number, least and greatest of each column's values so far."""

    def __init__(self, width: int) -> None:
        self.total, self.count = np.zeros(width), np.zeros(width)
        self.least, self.most = np.full(width, math.inf), np.full(width, -math.inf)

    def add(self, values: np.ndarray) -> None:
        known = np.isfinite(values)
        self.total += values.sum(axis=0, where=known)
        self.count += known.sum(axis=0)
        self.least = np.minimum(self.least, values.min(axis=0, where=known, initial=math.inf))
        self.most = np.maximum(self.most, values.max(axis=0, where=known, initial=-math.inf))

    def explain(self, row: np.ndarray, *, labelled: bool, at_the_end: bool) -> bool:
        """Whether the row is their sum or their mean: in any column if it is labelled so, and else in all."""
        given = np.isfinite(row) & (row != 0) & (self.count >= (2 if labelled else _FEWEST_TERMS))
        row, total, varies = row[given], self.total[given], (self.most > self.least)[given]
        size, slack = np.abs(row), 1e-3 if labelled else 1e-9
        rounding = np.minimum([0.501 * 10.0 ** -len(f"{each:.12g}".partition(".")[2]) for each in row], size / 50)
        is_sum = np.abs(total - row) <= slack * size
        is_mean = np.abs(total / self.count[given] - row) <= rounding + 5 * slack * size
        if labelled:
            return bool((is_sum | (is_mean & varies)).any())
        # Small whole numbers add up by chance.
        return bool((is_sum | (is_mean & at_the_end)).all() and (varies & ((row > 100) | (row % 1 != 0))).any())


def _totals(
    rows: Sequence[Sequence[Any]], notes: dict[int, str], numeric: list[int], label: int | None
) -> Iterator[tuple[int, str]]:
    """A total is known by its label, by its arithmetic, or by both. Its label may be in any language."""
    labels = [_label_of(row, label) for row in rows]
    # A serial number cannot match, and a word that many rows have is a grade, such as "average".
    rare = (text for text, count in Counter(labels).items() if count <= max(len(rows) / 4, 2))
    worded = (text for text in filter(_WORD.search, rare) if text.isalpha() or not text.isalnum())
    matches = {text: found for text in worded if (found := _LABEL.search(text))}
    near = range(1 if len(rows) <= _MOST_ROWS_SUMMED else len(rows) - _LAST_ROWS, len(rows))
    suspects = {place for place in near if _stands_out(rows, place, labels)}
    suspects |= {place for place, text in enumerate(labels) if text in matches and place} if matches else set()
    if not (suspects := suspects - notes.keys()):
        return
    values = np.array([[_number(row[place]) for place in numeric] for row in rows], dtype=float)
    values[list(notes)] = math.nan
    last_plain = next((at for at in reversed(range(len(rows))) if at not in notes and at not in suspects), 0)
    whole, section, added = _Sums(len(numeric)), _Sums(len(numeric)), 0
    for place in sorted(suspects):
        match, text = matches.get(labels[place]), labels[place]
        for sums in (whole, section):
            sums.add(values[added:place])
        how = {"labelled": bool(match), "at_the_end": place > last_plain}
        adds_up = any(sums.explain(values[place], **how) for sums in (whole, section))
        # A mean that no label announces could be chance, among many rows that stand out.
        adds_up = adds_up and (bool(match) or len(suspects) <= max(len(rows) / 5, 3))
        bare = match and match[0].rstrip(":. ") == text.rstrip(":. ") and (place > last_plain or _has_gaps(rows, place))
        added = place
        if adds_up or bare or (match and (match["sure"] or (match.start() == 0 and _has_gaps(rows, place)))):
            section, added = _Sums(len(numeric)), place + 1
            yield place, "a total or an average"


def _label_of(row: Sequence[Any], label: int | None) -> str:
    first = row[0] if label is None or (isinstance(row[0], str) and row[0][:1].isalpha()) else row[label]
    return first if isinstance(first, str) else ""


def _has_gaps(rows: Sequence[Sequence[Any]], place: int) -> bool:
    """Whether the row leaves empty a column that the first rows all fill."""
    others = [row for row in rows[: min(place, 20)] if row is not rows[place]]
    gaps = (at for at, cell in enumerate(rows[place][: len(rows[0])]) if cell == "")
    return any(all(row[at] != "" for row in others) for at in gaps)


def _stands_out(rows: Sequence[Sequence[Any]], place: int, labels: list[str]) -> bool:
    def shape(text: str) -> tuple[bool, bool]:
        return any(map(str.isdigit, text)), " " in text

    usual = {shape(text) for text in labels[: min(place, _FEWEST_TERMS)]}
    return (len(usual) == 1 and shape(labels[place]) not in usual) or ("" in rows[place] and _has_gaps(rows, place))
