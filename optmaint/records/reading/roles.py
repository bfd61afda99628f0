"""Which column plays which role. What the user names wins; otherwise name, unit and values must agree."""

from collections.abc import Mapping

import numpy as np

from optmaint.errors import InputError
from optmaint.records.options import Options
from optmaint.records.reading import status, vocabulary
from optmaint.records.reading.columns import Column, columns_of, key_of, listing
from optmaint.records.reading.vocabulary import BY_ROLE, FAILURES, SURVIVORS
from optmaint.tables import Table, column_key, dates

Roles = Mapping[str, str]  # the key of each role's column
_WEAK_TIMES, _WEAK_COUNTS = ("t", "x", "duration", "dauer", "duree", "duracion"), ("n", "frequency", "freq")
_LONGEST_JOB = 500


def find_roles(table: Table, options: Options) -> dict[str, str]:
    return {role: column.key for role, column in _Casting(table, options).roles().items()}


def is_declined(table: Table, options: Options, role: str) -> bool:
    """Whether the user said that no column plays the role."""
    return options.columns.get(role, "").lower() == "none" and "none" not in table.columns


def is_log(roles: Mapping[str, object], options: Options) -> bool:
    return bool(options.repair or "date" in roles or ("asset" in roles and "time" in roles))


def time_evidence(column: Column) -> int:
    """3 for the name of a life, 2 for a unit of one, 1 for a generic name, 0 for none, and −1 against."""
    whole = vocabulary.plain(f"{column.name} {column_key(column.unit.text)}").replace("_", " ")
    if column.kind != "number" or (vocabulary.NO_LIFE.search(whole) and not vocabulary.SINCE.search(whole)):
        return -1
    if column.unit.currency or column.unit.per or (column.unit.is_share):
        return -1
    if column.is_named(vocabulary.LIFE):
        return 3
    if column.is_named(vocabulary.MEASURE) or column.unit.time:
        return 2
    numbered = column.numbers_the_rows or column.is_named(vocabulary.IDENTIFIER)
    return -1 if column.is_circumstance else 1 if column.name in _WEAK_TIMES else -1 if numbered else 0


class _Casting:
    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options, self.columns = table, options, columns_of(table)
        self.declined = {role for role in options.columns if is_declined(table, options, role)}
        named = {role: header for role, header in options.columns.items() if role not in self.declined}
        self.found = {role: self.columns[key_of(table, header, role)] for role, header in named.items()}
        self.named = set(self.found)
        self.reserved = {key_of(table, header, "covariates") for header in options.covariates}
        self.reserved |= {key_of(table, options.by, "by")} if options.by else set()

    @property
    def free(self) -> list[Column]:
        taken = self.reserved | {column.key for column in self.found.values()}
        return [column for key, column in self.columns.items() if key not in taken]

    def roles(self) -> dict[str, Column]:
        for role in BY_ROLE:
            self._cast(role, [column for column in self.free if self._suits(column, role)])
        if "cdf" not in self.found:
            self._cast("count", self._counts())
            self._cast_status()
        self._cast_time()
        if given := [self.found[role] for role in ("status", "mode") if role in self.found]:
            status.check_given(self.options, given)
        elif self.options.failed is not None or self.options.survived is not None:
            status.check_given(
                self.options, [each for each in self.free if each.kind == "text"] or [*self.columns.values()]
            )
            raise InputError("must name a column, when failed or survived is given", "status")
        return self.found

    def _cast(self, role: str, candidates: list[Column]) -> None:
        if role in self.found or role in self.declined or not candidates:
            return
        if len(candidates) > 1 and role in BY_ROLE:
            candidates = [each for each in candidates if BY_ROLE[role].fullmatch(each.name)] or candidates
        if len(candidates) > 1:
            raise self._either(role, candidates)
        self.found[role] = candidates[0]

    def _either(self, role: str, candidates: list[Column], **others: Mapping[str, str]) -> InputError:
        readings = {f"for {each.header}": {role: each.header} for each in candidates[:6]} | others
        return self.options.unclear(self.table, f"{listing(candidates)} could each be the {role}", readings)

    def _suits(self, column: Column, role: str) -> bool:
        if not column.is_named(BY_ROLE[role]):
            return False
        if role not in ("installed", "removed", "end"):
            is_index = column.name == "entry" and len(self.table) > 9 and column.numbers_the_rows
            return column.kind in ("number", "") and not is_index and (role == "cdf" or not column.is_circumstance)
        if column.kind == "date" or not column.kind:
            return True
        if column.kind == "text":
            coarse = any(dates.coarse_reading(text) for text in column.sample)
            return coarse or (role == "removed" and any(map(dates.readings, list(column.counts)[:1000])))
        # Numbers under "start" and "end" could be ages or calendar times, and those under "removed" a flag or a count.
        is_flag = set(column.words.values()) <= {"0", "1", ""}
        is_other = column.unit.currency or column.is_named(vocabulary.NO_LIFE)
        from_a_meter = "installed" in self.found and self.found["installed"].kind == "number"
        is_age = role != "installed" and not from_a_meter and time_evidence(column) > 1
        return column.name not in ("start", "end", "stop") and not (
            is_flag or is_other or is_age or "capacity" in column.name
        )

    def _counts(self) -> list[Column]:
        def is_count(column: Column) -> bool:
            if column.kind != "number" or column.is_circumstance:
                return False
            if column.name in _WEAK_COUNTS:
                distinct = len(column.counts) == len(self.table) > 9 and (np.diff(column.values) > 0).all()
                numbers_rows = column.numbers_the_rows or distinct or any(mark in column.header for mark in "°º#")
                one_unit_a_row = any(
                    each.kind == "text" and len(each.counts) == len(self.table) > 5 for each in self.free
                )
                return column.is_whole and not (numbers_rows or one_unit_a_row or set(column.values) <= {50, 60})
            return bool(vocabulary.COUNT.fullmatch(column.name))

        return list(filter(is_count, self.free))

    def _cast_status(self) -> None:
        if "status" in self.found or "status" in self.declined:
            return
        in_log = bool(self.named & {"asset", "date"} or self.options.repair)
        free = [each for each in self.free if each.kind != "date" and len(set(each.sample)) <= status.MOST_VALUES]
        named = [each for each in free if _is_named_status(each)]
        given = [
            word for value in (self.options.failed, self.options.survived) for word in status.given_words(value, free)
        ]
        if given and not ("mode" in self.found and any(status.matches(word, self.found["mode"]) for word in given)):
            few = [each for each in free if each.kind == "text" or len(each.counts) <= 12]
            holding = [each for each in few if any(status.matches(word, each) for word in given)]
            self._cast("status", [each for each in holding if each in named] or holding or named[:1])
            return
        readable = [each for each in free if status.is_readable(each, in_log=in_log)]
        readable = [each for each in readable if each in named or not each.is_named(vocabulary.REMARK)]
        telling = [each for each in readable if len(set(self._failures(each, in_log).tolist())) > 1]
        if len({self._failures(each, in_log).tobytes() for each in telling}) > 1:
            raise self._either("status", telling)
        # A column that says the same in every row is the status only if no other could be.
        unsure = [each for each in named if each not in readable and "mode" not in self.found]
        best = sorted(telling, key=lambda each: each not in named)[:1] or [
            each for each in unsure if len(each.counts) > 1
        ]
        self._cast("status", best or [each for each in readable if each in named][:1] or readable[:1] or unsure[:1])

    def _failures(self, column: Column, in_log: bool) -> np.ndarray:
        meanings = status.by_itself(column, in_log=in_log)
        failing = {text for text, word in column.words.items() if meanings.get(word) in FAILURES}
        return np.array([text in failing for text in self.table.texts(column.key)])

    def _cast_time(self) -> None:
        found, named = self.found, self.named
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
        if ("asset" in named and "removed" not in found) or self.options.repair:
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
            possible = self.free
        if likely or (
            "installed" not in found and (len(possible) == 1 or any(evidence[each.key] for each in possible))
        ):
            self._cast("time", likely or possible)
        elif "installed" not in found and "cdf" not in found:
            raise self._no_time()

    def _check_lone_time(self, likely: list[Column]) -> None:
        """Hours may be a meter's reading, or the labour of a work order."""
        if len(likely) != 1:
            return
        time, first = likely[0], self.found.get("installed")
        readings = {"if it is the life": {"time": time.header}}
        if first and first.kind == "number" and (first.values <= time.values).all() and not _are_years(first):
            readings["if it is a reading"] = {"installed": first.header, "removed": time.header}
            raise self.options.unclear(
                self.table, f"{time.header!r} could be a meter that stood at {first.header!r}", readings
            )
        orders = [
            each
            for each in self.free
            if each.is_named(vocabulary.WORK_ORDER) and len(set(each.sample)) > 0.8 * len(each.sample)
        ]
        if orders and time_evidence(time) < 3 and np.nanmedian(time.values) < _LONGEST_JOB:
            readings["for a log of events"] = {"asset": "COLUMN", "date": "COLUMN"}
            cause = f"{orders[0].header!r} lists work orders, so {time.header!r} may be their labour and no life"
            raise self.options.unclear(self.table, cause, readings)

    def _drop_unnamed(self, *roles: str) -> None:
        for role in set(roles) - self.named:
            self.found.pop(role, None)

    def _cast_dates(self, only_if_open: bool = False) -> None:
        """Of two columns of dates, the one that is always earlier is the installation, whatever they are called."""
        roles = [role for role in ("installed", "removed") if role not in self.found and role not in self.declined]
        free = [each for each in self.free if each.kind == "date"]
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
                if np.isnan(days[second]).any() or (self.found.keys() & cast.keys() and not only_if_open):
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
        dated = [each for each in self.free if each.kind == "date"]
        dated += [self.found.pop("removed")] if "removed" in self.found and "removed" not in self.named else []
        times = likely or ([] if dated else possible)
        if len(times) + len(dated) != 1:
            readings = {
                f"by {each.header}": {"date" if each in dated else "time": each.header} for each in (*dated, *times)
            }
            raise self.options.unclear(
                self.table, "it is unclear when each event took place", readings or {"by date": {"date": "COLUMN"}}
            )
        self.found["date" if dated else "time"] = (dated or times)[0]

    def _no_time(self) -> InputError:
        numeric, dated = ([each for each in self.free if each.kind == kind] for kind in ("number", "date"))
        readings: dict[str, Mapping[str, str]] = {}
        repeating = [each for each in self.free if each.kind == "text" and 1 < len(each.counts) < len(self.table)]
        for asset in sorted(repeating, key=lambda each: (not each.is_named(vocabulary.ASSET), -len(each.counts)))[:1]:
            for date in dated[:3]:
                readings[f"for a log of events on each {asset.header}, by {date.header}"] = {
                    "asset": asset.header,
                    "date": date.header,
                }
        if len(dated) > 1:
            readings["for lives between two dates"] = {"installed": dated[0].header, "removed": dated[1].header}
        numeric = [each for each in numeric if not each.is_circumstance]
        readings |= {f"if {each.header} is the life": {"time": each.header} for each in numeric[:6]}
        if len(numeric) > 1 and not (numeric[0].values > numeric[1].values).any():
            first, second = numeric[0].header, numeric[1].header
            readings["for failures between two inspections"] = {"lower": first, "upper": second}
            readings["for units that were watched from some age"] = {"entry": first, "time": second}
        cause = f"has no column that is clearly the time; its columns are {', '.join(self.table.headers.values())}"
        return self.options.unclear(self.table, cause, readings) if readings else self.table.error(None, None, cause)


def _are_years(column: Column) -> bool:
    return all(dates.coarse_reading(text) is not None for text in column.sample) and time_evidence(column) < 2


def _is_a_code(column: Column) -> bool:
    return len(column.table) > 5 and len(set(column.sample)) <= 2


def _is_named_status(column: Column) -> bool:
    """A column such as "Failure date" or "Event number" has the word, but too many values."""
    if column.kind == "number" and (len(column.counts) > 4 or column.is_circumstance):
        return False
    meanings = status.by_itself(column).values()
    if column.is_named(vocabulary.MODE) or column.is_named(vocabulary.REMARK):
        return any(each in SURVIVORS for each in meanings) and column.is_named(vocabulary.MODE)
    return column.is_named(vocabulary.STATUS) and (len(column.name) > 1 or column.kind == "number" or bool(meanings))
