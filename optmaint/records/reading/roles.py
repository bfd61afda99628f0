"""Which column plays which role. What the user names wins; otherwise name, unit and values must agree."""

from collections.abc import Mapping

import numpy as np

from optmaint.errors import InputError
from optmaint.records.options import Options
from optmaint.records.reading import status, vocabulary
from optmaint.records.reading.columns import Column
from optmaint.records.reading.parts import asset_codes, cast_parts, is_named_as_part, varies_within
from optmaint.records.reading.tallies import cast_tallies
from optmaint.records.reading.times import TimeCasting, time_evidence
from optmaint.records.reading.vocabulary import BY_ROLE, FAILURES, SURVIVORS
from optmaint.tables import Table, dates

Roles = Mapping[str, str]  # the key of each role's column
_WEAK_COUNTS = ("n", "frequency", "freq")


def find_roles(table: Table, options: Options) -> dict[str, str]:
    return {role: column.key for role, column in _Casting(table, options).roles().items()}


def is_log(roles: Mapping[str, object], options: Options) -> bool:
    return bool(options.repair or "date" in roles or ("asset" in roles and "time" in roles))


class _Casting(TimeCasting):
    def roles(self) -> dict[str, Column]:
        in_log = bool(self.named & {"asset", "date"} or self.options.repair)
        for role in BY_ROLE:
            self._cast(role, [column for column in self.free if self._suits(column, role)])
        if not in_log:
            cast_tallies(self)
        if "cdf" not in self.found:
            self._cast("count", self._counts())
            self._cast_status(in_log)
        self._cast_time()
        if is_log(self.found, self.options):
            if self.found.keys().isdisjoint(("date", "time")):
                raise InputError("is for an event log; name its asset, and its date or time", "repair")
            self._drop_starts_of_jobs()
            cast_parts(self)
        elif "part" in self.named or self.options.assets is not None:
            key = "part" if "part" in self.named else "assets"
            raise InputError("is for an event log; name its asset, and its date or time", key)
        if given := [self.found[role] for role in ("status", "mode") if role in self.found]:
            status.check_given(self.options, given)
        elif self.options.failed is not None or self.options.survived is not None:
            texts = [each for each in self.free if each.kind == "text"]
            status.check_given(self.options, texts or [*self.columns.values()])
            raise InputError("must name a column, when failed or survived is given", "status")
        return self.found

    def _drop_starts_of_jobs(self) -> None:
        """In a log, a "Start date" that changes from order to order is when the work began, and no installation."""
        first, assets = self.found.get("installed"), asset_codes(self.found.get("asset"), len(self.table))
        if first and "installed" not in self.named and first.name.startswith("start") and varies_within(first, assets):
            del self.found["installed"]

    def _suits(self, column: Column, role: str) -> bool:
        if not column.is_named(BY_ROLE[role]):
            return False
        if role not in ("installed", "removed", "end"):
            is_index = column.name == "entry" and len(self.table) > 9 and column.numbers_the_rows
            return column.kind in ("number", "") and not is_index and (role == "cdf" or not column.is_circumstance)
        if column.is_dated or not column.kind:
            return True
        if column.kind == "text":
            coarse = any(dates.coarse_reading(text) for text in column.sample)
            return coarse or (role == "removed" and any(map(dates.readings, list(column.counts)[:1000])))
        # Numbers under "start" and "end" could be ages or calendar times, and those under "removed" a flag or a count.
        is_flag = set(column.words.values()) <= {"0", "1", ""}
        is_other = column.unit.currency or column.is_named(vocabulary.NO_LIFE)
        from_a_meter = "installed" in self.found and self.found["installed"].kind == "number"
        is_age = role != "installed" and not from_a_meter and time_evidence(column) > 1
        is_misnamed = column.name in ("start", "end", "stop") or "capacity" in column.name
        return not (is_misnamed or is_flag or is_other or is_age)

    def _counts(self) -> list[Column]:
        def is_count(column: Column) -> bool:
            if column.kind != "number" or column.is_circumstance:
                return False
            if column.name in _WEAK_COUNTS:
                distinct = len(column.counts) == len(self.table) > 9 and (np.diff(column.values) > 0).all()
                numbers_rows = column.numbers_the_rows or distinct or any(mark in column.header for mark in "°º#")
                texts = (each for each in self.free if each.kind == "text")
                one_unit_a_row = any(len(each.counts) == len(self.table) > 5 for each in texts)
                return column.is_integer and not (numbers_rows or one_unit_a_row or set(column.values) <= {50, 60})
            return bool(vocabulary.COUNT.fullmatch(column.name))

        return list(filter(is_count, self.free))

    def _cast_status(self, in_log: bool) -> None:
        if "status" in self.found or "status" in self.declined:
            return
        free = [each for each in self.free if not each.is_dated and len(set(each.sample)) <= status.MOST_VALUES]
        named = [each for each in free if _is_named_status(each)]
        values = (self.options.failed, self.options.survived)
        given = [word for value in values for word in status.given_words(value, free)]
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
        rivals = [each for each in unsure if len(each.counts) > 1]
        best = [each for each in telling if each in named][:1] or [*telling[:1], *rivals]
        self._cast("status", best or [each for each in readable if each in named][:1] or readable[:1] or unsure[:1])

    def _failures(self, column: Column, in_log: bool) -> np.ndarray:
        meanings = status.by_itself(column, in_log=in_log)
        failing = {text for text, word in column.words.items() if meanings.get(word) in FAILURES}
        return np.array([text in failing for text in self.table.texts(column.key)])


def _is_named_status(column: Column) -> bool:
    """A column such as "Failure date" or "Event number" has the word, but too many values."""
    if column.kind == "number" and (len(column.counts) > 4 or column.is_circumstance):
        return False
    meanings = status.by_itself(column).values()
    if is_named_as_part(column) and not meanings and vocabulary.NOTHING.isdisjoint(column.words.values()):
        return False  # such as "Failed part", with a part in every row
    if column.is_named(vocabulary.MODE) or column.is_named(vocabulary.REMARK):
        return any(each in SURVIVORS for each in meanings) and column.is_named(vocabulary.MODE)
    return column.is_named(vocabulary.STATUS) and (len(column.name) > 1 or column.kind == "number" or bool(meanings))
