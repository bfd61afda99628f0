"""Dates as people type them."""

import datetime
import re
from typing import Any

# How each month's name starts in English, German, Dutch, French, Spanish, Italian and Portuguese.
_MONTHS = (
    "jan jän ene gen,feb fév fev,mar mär mrz mrt maa,apr avr abr,may mai mei mag,jun juin giu,jul juil lug,"
    "aug aoû aou ago,sep set,oct okt ott out,nov,dec dez déc dic"
)
_MONTH = {start: number for number, starts in enumerate(_MONTHS.split(","), 1) for start in starts.split()}
# Hours ahead of UTC. CST and IST name several zones, and are taken as the American and the Indian one.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
_ZONES |= {"eest": 3, "msk": 3, "sgt": 8, "hkt": 8, "awst": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12}
_ZONES |= {"nzdt": 13, "edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_CLOCK = re.compile(
    r"[T ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m\b)? ?([a-z]{1,5})? ?(?:([-+]\d\d?):?(\d\d)?)?"
    r" ?\[?(?:[a-z]+/[\w/]+)?\]?$",
    re.IGNORECASE,
)
# Maintenance systems write "not yet" as a date that never comes, or as zeros.
_NO_DATE = re.compile(r"(^|\D)(9999|2999|4712)(\D|$)|^99991231|^2099\D12\D31|^31\D12\D2099|^12/31/2099|^0[0./: -]{7,}$")
# Bridges and sewers from the 1700s are still in service.
YEAR = r"(?:1[7-9]|20)\d\d"
_SERIAL_OF_1970 = 25_569
_EPOCH = datetime.datetime(1970, 1, 1)
DAY_FIRST, MONTH_FIRST = "day-first", "month-first"


def readings(cell: Any) -> dict[str, float]:
    """What a cell means, in days since 1970, under each order of day and month that makes it a date."""
    if isinstance(cell, datetime.date):
        cell = cell.isoformat()
    if not isinstance(cell, str) or len(cell) > 60:
        return {}
    clock = _CLOCK.search(cell)
    text = (cell[: clock.start()] if clock else cell).lower().lstrip("'")
    bare = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bde\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", text)
    parts = re.findall(r"\d+|[a-zà-ü]+", bare)
    if re.fullmatch(rf"{YEAR}\d{{4}}", text):
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return {}
    found = {}
    for order, (year, month, day) in _orders(parts, dotted=text.count(".") >= 2).items():
        try:
            full_year = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 69 else 1900)
            moment = datetime.datetime(full_year, _month(month), int(day))
        except (ValueError, OverflowError):
            continue
        found[order] = (moment - _EPOCH).days + (_time_of_day(clock) if clock else 0.0)
    return found


def _month(text: str) -> int:
    return _MONTH.get(text[:4]) or _MONTH.get(text[:3]) or int(text)


def means_none(cell: Any) -> bool:
    return not isinstance(cell, int | float) and bool(_NO_DATE.search(str(cell)))


def coarse_reading(text: str) -> float | None:
    """What text means in a column that is known to hold dates: a month or a year, by its middle, or a serial number."""
    year = rf"(?P<year>{YEAR})"
    for form in (rf"{year}(?:[-/. ]|(?=\d\d))(?P<month>\d\d?)", rf"(?P<month>\d\d?|[^\W\d]+)[-/. ]+{year}"):
        if found := re.fullmatch(form, text.lower()):
            try:
                return (datetime.datetime(int(found["year"]), _month(found["month"]), 15) - _EPOCH).days
            except ValueError:
                return None
    if re.fullmatch(year, text):
        return (datetime.datetime(int(text), 7, 1) - _EPOCH).days
    if re.fullmatch(r"[1-6]\d{4}([.,]\d+)?", text):
        return float(text.replace(",", ".")) - _SERIAL_OF_1970
    return None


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
    hour, minute, second, half, zone, ahead, minutes_ahead = clock.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    offset = 5.5 if zone.lower() == "ist" else _ZONES.get(zone.lower(), 0)
    if ahead:
        offset = int(ahead[0] + "1") * (int(ahead[1:]) + int(minutes_ahead or 0) / 60)
    return (hours - offset + int(minute) / 60 + float(second or 0) / 3600) / 24
