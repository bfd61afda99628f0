"""Dates as people type them."""

import datetime
import re
from typing import Any

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(r"[T ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$", re.IGNORECASE)
_EPOCH = datetime.datetime(1970, 1, 1)
DAY_FIRST, MONTH_FIRST = "day-first", "month-first"


def readings(cell: Any) -> dict[str, float]:
    """What a cell means, in days since 1970, under each order of day and month that makes it a date."""
    if isinstance(cell, datetime.date):
        cell = cell.isoformat()
    if not isinstance(cell, str):
        return {}
    clock = _CLOCK.search(cell)
    text = (cell[: clock.start()] if clock else cell).lower().lstrip("'")
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if re.fullmatch(r"(19|20)\d{6}", text):
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return {}
    found = {}
    for order, (year, month, day) in _orders(parts, dotted=text.count(".") >= 2).items():
        try:
            full_year = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 69 else 1900)
            moment = datetime.datetime(
                full_year, _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day)
            )
        except (ValueError, OverflowError):
            continue
        found[order] = (moment - _EPOCH).days + (_time_of_day(clock) if clock else 0.0)
    return found


def _orders(parts: list[str], *, dotted: bool) -> dict[str, tuple[str, str, str]]:
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        certain = (first, second, third)
    elif first.isalpha():
        certain = (third, first, second)
    elif second.isalpha() or dotted:  # no country writes month.day.year
        certain = (third, second, first)
    else:
        return {DAY_FIRST: (third, second, first), MONTH_FIRST: (third, first, second)}
    return {DAY_FIRST: certain, MONTH_FIRST: certain}


def _time_of_day(clock: re.Match[str]) -> float:
    hour, minute, second, half, zone = clock.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    offset = int(zone[0] + "1") * (int(zone[1:3]) + int(zone[-2:]) / 60) if zone and zone[0] in "+-" else 0
    return (hours - offset + int(minute) / 60 + float(second or 0) / 3600) / 24
