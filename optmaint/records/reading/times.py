"""Which columns give the lives: an age, two inspections, two dates, or the moments of a log."""

import itertools
import math
import re
from collections.abc import Mapping

import numpy as np

from optmaint.errors import InputError
from optmaint.records.reading import vocabulary
from optmaint.records.reading.casting import Casting
from optmaint.records.reading.columns import Column, listing
from optmaint.records.reading.measurements import drifting_by_date, for_wear
from optmaint.records.reading.parts import likely_assets, log_readings
from optmaint.tables import column_key, dates

_WEAK_TIMES = ("t", "x", "duration", "dauer", "duree", "duracion")
_LONGEST_JOB = 500
_DAYS_OF_A_JOB = 21


def time_evidence(column: Column) -> int:
    """3 for the name of a life, 2 for a unit of one, 1 for a generic name, 0 for none, and −1 against."""
    whole = vocabulary.plain(f"{column.name} {column_key(column.unit.text)}").replace("_", " ")
    if column.kind != "number" or (vocabulary.NO_LIFE.search(whole) and not vocabulary.SINCE.search(whole)):
        return -1
    if column.unit.currency or column.unit.per or column.unit.is_share or column.is_dated:
        return -1
    if column.is_named(vocabulary.LIFE):
        return 3
    if column.is_named(vocabulary.MEASURE) or column.unit.time:
        return 2
    numbered = column.numbers_the_rows or column.is_named(vocabulary.IDENTIFIER)
    numbered = numbered or (column.is_integer and column.is_named(vocabulary.ASSET))
    return -1 if column.is_circumstance else 1 if column.name in _WEAK_TIMES else -1 if numbered else 0


class TimeCasting(Casting):
    def _cast_time(self) -> None:
        found, named = self.found, self.named
        if "time" in self.declined:
            raise InputError("must name a column; for lives from dates, name installed and removed instead", "time")
        if "time" in named and found["time"].is_dated and "date" not in named and self._is_named_a_log:
            found["date"] = found.pop("time")  # 2019 is no reading of a meter that started at zero
        if "date" in named or "time" in named:
            if "date" in named or "upper" in found:
                self._drop_unnamed("lower", "upper")
            return
        if named & {"installed", "removed"} and "asset" not in named and not named & {"lower", "upper"}:
            self._drop_unnamed("lower", "upper")
            self._cast_dates()
            if "installed" in found:
                return
        if found.keys() >= {"lower", "upper"}:
            return
        evidence = {each.key: time_evidence(each) for each in self.free}
        likely = [each for each in self.free if evidence[each.key] >= 2]
        if likely and max(evidence.values()) == 2:
            likely += [each for each in self.free if evidence[each.key] == 1 and len(each.name) > 1]
        if self._is_named_a_log:
            self._cast_moment(likely, [each for each in self.free if evidence[each.key] >= 0])
            return
        if "cdf" not in found:
            self._cast_dates(only_if_open=bool(likely))
        if found.keys() >= {"installed", "removed"}:
            self._choose_between_dates_and(likely)
            return
        self._check_lone_time(likely)
        possible = [each for each in self.free if evidence[each.key] >= 0 and not _is_a_code(each)]
        if {"x", "y"} <= {each.name for each in possible}:
            possible = [each for each in possible if each.name not in ("x", "y", "z")]
        if len(self.free) == 1 and self.free[0].kind == "number" and not self.free[0].is_named(vocabulary.NO_LIFE):
            possible = [each for each in self.free if not (each.holds_years and _is_named_as_year(each))]
        if any(each.is_dated for each in self.free) and "installed" not in found and likely_assets(self.free):
            # Beside a date, a number of no known meaning is more likely an asset, a cost or a reading than a life.
            possible = [each for each in possible if evidence[each.key] or not self._may_be_a_log(each)]
        has_a_likeliest = len(possible) == 1 or any(evidence[each.key] for each in possible)
        if likely or ("installed" not in found and has_a_likeliest):
            self._cast("time", likely or possible)
        elif "installed" not in found:
            if "cdf" not in found:
                raise self._no_time()
        elif "removed" not in self.declined and (later := [each for each in self.free if each.is_dated]):
            others = self._log_readings(only_if_named=True)
            others |= {"if nothing was removed": {"removed": "none"}} if self.options.shape else {}
            raise self._either("removed", later, **others)

    @property
    def _is_named_a_log(self) -> bool:
        has_events = "asset" in self.named and (self.options.assets is not None or not self._has_a_life_a_row)
        return has_events or bool(self.options.repair)

    @property
    def _has_a_life_a_row(self) -> bool:
        """Rows that repeat their asset's installation are its events."""
        if not self.found.keys() >= {"installed", "removed"}:
            return False
        starts = zip(*(self.table.texts(self.found[role].key) for role in ("asset", "installed")), strict=True)
        return len(set(starts)) == len(self.table)

    def _may_be_a_log(self, number: Column) -> bool:
        """Whether this number, or some name, repeats as the assets of a log do."""
        repeating = (each for each in likely_assets(self.free) if len(self.table) > 1.2 * len(each.counts))
        return any(
            each is number or each.is_named(vocabulary.ASSET) or ("status" not in self.found and len(each.counts) > 2)
            for each in repeating
        )

    def _check_lone_time(self, likely: list[Column]) -> None:
        """Hours may be a meter's reading, or the labour of a work order."""
        if len(likely) != 1:
            return
        time, first = likely[0], self.found.get("installed")
        readings = {"if it is the life": {"time": time.header}}
        if first and first.kind == "number" and (first.values <= time.values).all() and not _are_years(first):
            readings["if it is a reading"] = {"installed": first.header, "removed": time.header}
            cause = f"{time.header!r} could be a meter that stood at {first.header!r}"
            raise self.options.unclear(self.table, cause, readings)
        named = (each for each in self.free if each.is_named(vocabulary.WORK_ORDER))
        orders = [each for each in named if len(set(each.sample)) > 0.8 * len(each.sample)]
        if orders and time_evidence(time) < 3 and np.nanmedian(time.values) < _LONGEST_JOB:
            readings = self._log_readings() | readings
            cause = f"{orders[0].header!r} lists work orders, so {time.header!r} may be their labour and no life"
            raise self.options.unclear(self.table, cause, readings)

    def _drop_unnamed(self, *roles: str) -> None:
        for role in set(roles) - self.named:
            self.found.pop(role, None)

    def _cast_dates(self, only_if_open: bool = False) -> None:
        """Of two columns of dates, the one that is always earlier is the installation, whatever they are called."""
        roles = [role for role in ("installed", "removed") if role not in self.found and role not in self.declined]
        free = [each for each in self.free if each.kind == "date"]
        if len(free) < len(roles) and not only_if_open:
            free = [each for each in self.free if each.is_dated]
        if not roles or len(free) != len(roles):
            return
        pair = [*(self.found[role] for role in ("installed", "removed") if role in self.found), *free]
        try:
            days = self.table.dates(*(each.key for each in pair))[0]
        except InputError:
            if only_if_open:
                return
            raise
        for first, second in ((0, 1), (1, 0)) if len(pair) == 2 else ():
            cast = {"installed": pair[first], "removed": pair[second]}
            keeps = all(self.found.get(role, column) is column for role, column in cast.items())
            if keeps and np.isfinite(days[first]).all() and not (days[second] < days[first]).any():
                is_told = self.named & cast.keys() or self.found.keys() & {"removed", "status"}
                if np.isnan(days[second]).any() or (is_told and not only_if_open):
                    self.found |= cast
                return

    def _choose_between_dates_and(self, times: list[Column]) -> None:
        """An age that rises with the span of the dates is the same life on a better clock."""
        if not times:
            return
        installed, removed = self.found["installed"], self.found["removed"]
        if len(times) == 1:
            try:
                first, last = self.table.dates(installed.key, removed.key)[0]
            except InputError:
                first, last = installed.values, removed.values
            both = np.isfinite(last - first) & np.isfinite(times[0].values)
            pair = np.array([(last - first)[both], times[0].values[both]])
            if both.sum() > 2 and np.ptp(pair, axis=1).all() and np.corrcoef(pair)[0, 1] > 0.9:
                if np.isfinite(times[0].values).all():
                    self.found["time"] = times[0]
                return
        readings = {f"for {each.header}": {"time": each.header} for each in times}
        readings["for the dates"] = {"installed": installed.header, "removed": removed.header}
        cause = f"the lives could be {listing(times)}, or the span from {installed.header!r} to {removed.header!r}"
        raise self.options.unclear(self.table, cause, readings)

    def _cast_moment(self, likely: list[Column], possible: list[Column]) -> None:
        """The column that says when each event of a log took place."""
        dated = [each for each in self.free if each.kind == "date" or each.holds_serial_dates]
        dated += [self.found.pop("removed")] if "removed" in self.found and "removed" not in self.named else []
        dated = dated or ([] if likely else [each for each in self.free if each.holds_years])
        if len(dated) == 1 and "asset" in self.found:
            likely = [each for each in likely if self._could_be_a_meter(each, dated[0])]
        times = likely or ([] if dated else possible)
        if not times and not dated:
            raise self.table.error(None, None, "has no column of dates or ages that says when each event took place")
        if len(times) + len(dated) > 1:
            readings = {f"by {each.header}": {"date": each.header} for each in dated}
            readings |= {f"by {each.header}": {"time": each.header} for each in times if each not in dated}
            raise self.options.unclear(self.table, "it is unclear when each event took place", readings)
        self.found["date" if dated else "time"] = (dated or times)[0]

    def _could_be_a_meter(self, time: Column, date: Column) -> bool:
        """A meter rises from each of an asset's dates to the next, apart from a few slips and resets."""
        if date.days is None:
            return True
        order = np.lexsort((date.days, assets := self.found["asset"].groups[1]))
        steps = np.diff(time.values[order])[np.diff(assets[order]) == 0]
        return bool((steps < 0).sum() <= len(steps) / 4)

    def _log_readings(self, only_if_named: bool = False) -> dict[str, dict[str, str]]:
        columns = [*self.free, *(self.found[role] for role in ("removed",) if role in self.found)]
        if only_if_named and not any(each.is_named(vocabulary.ASSET) for each in likely_assets(columns)):
            return {}
        return log_readings(columns, self.options)

    def _no_time(self) -> InputError:
        dated = [each for each in self.free if each.is_dated]
        readings: dict[str, Mapping[str, str]] = {**self._log_readings()}
        readings |= self._spans_between([*dated, *(self.found[role] for role in ("removed",) if role in self.found)])
        is_one_each = len(dated) == 1 and not readings and any(map(_names_each_row, self.free))
        if len(dated) == 1 and not readings and dated[0].kind == "date" and not is_one_each:
            readings["for the events of one system"] = {"date": dated[0].header, "asset": "none"}
        drifting = drifting_by_date(self.free)
        no_lives = {each.key for each in (*(likely_assets(self.free) if dated else ()), *drifting)}
        numeric = [each for each in self.free if _could_be_a_life(each) and each.key not in no_lives]
        readings |= {f"if {each.header} is the life": {"time": each.header} for each in numeric[:6]}
        if len(numeric) > 1 and not (numeric[0].values > numeric[1].values).any():
            first, second = numeric[0].header, numeric[1].header
            readings["for failures between two inspections"] = {"lower": first, "upper": second}
            readings["for units that were watched from some age"] = {"entry": first, "time": second}
        cause = f"has no column that is clearly the time; its columns are {', '.join(self.table.headers.values())}"
        if len(dated) == 1 and dated[0].holds_years and not readings:
            cause += f". {dated[0].header!r} holds calendar years, and a life needs its first year and its last"
        elif banded := [each for each in self.free if _holds_ranges(each)]:
            cause += (
                f". {banded[0].header!r} holds ranges: give an age at inspection by the middle of its range, "
                "and an age at failure by the columns lower and upper"
            )
        elif is_one_each:
            cause += ". If each row is another asset's failure, give their installations with the option assets"
        error = self.options.unclear(self.table, cause, readings) if readings else self.table.error(None, None, cause)
        error.remedies[:0] = [for_wear(self.table)] * bool(drifting)
        return error

    def _spans_between(self, dated: list[Column]) -> dict[str, dict[str, str]]:
        """The first pair of these columns that could be installations and removals, and not the two ends of a job."""
        for first, last in itertools.permutations(dated[:4], 2):
            try:
                spans = np.diff(self.table.dates(first.key, last.key)[0], axis=0)[0]
            except InputError:
                spans = np.array([math.inf])
            spans = spans[~np.isnan(spans)]
            are_in_order = len(spans) and np.mean(spans < 0) < 0.1
            if are_in_order and (np.median(spans) > _DAYS_OF_A_JOB or not self._log_readings()):
                return {"for lives between two dates": {"installed": first.header, "removed": last.header}}
        return {}


def _could_be_a_life(column: Column) -> bool:
    if column.kind != "number" or column.is_circumstance or column.is_outcome or column.numbers_the_rows:
        return False
    if column.holds_serial_dates:
        return False
    others = (vocabulary.IDENTIFIER, vocabulary.ASSET, vocabulary.WORK_ORDER, vocabulary.NO_LIFE, vocabulary.COUNT)
    return not any(map(column.is_named, others)) and not (column.holds_years and _is_named_as_year(column))


def _holds_ranges(column: Column) -> bool:
    """Such as 0-5, 5 to 10 and 10+, under the name of an age."""
    ranges = [text for text in column.sample if re.match(r"[\d.,]+ ?(-|–|to|bis) ?\d", text)]
    is_an_age = column.is_named(vocabulary.LIFE) or column.is_named(vocabulary.MEASURE)
    return column.kind == "text" and is_an_age and 2 * len(ranges) > len(column.sample)


def _names_each_row(column: Column) -> bool:
    """Whether it could be the asset, in a log in which none has two events."""
    is_a_name = column.is_named(vocabulary.ASSET) or (column.kind == "text" and not column.is_named(vocabulary.REMARK))
    return is_a_name and not column.is_named(vocabulary.WORK_ORDER) and len(column.counts) == len(column.table)


def _is_named_as_year(column: Column) -> bool:
    names = (vocabulary.BUILT, vocabulary.BY_ROLE["installed"], vocabulary.BY_ROLE["removed"])
    return "year" in column.name or any(map(column.is_named, names))


def _are_years(column: Column) -> bool:
    return all(dates.coarse_reading(text) is not None for text in column.sample) and time_evidence(column) < 2


def _is_a_code(column: Column) -> bool:
    return len(column.table) > 5 and len(set(column.sample)) <= 2
