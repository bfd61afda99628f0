"""From an event log to failure records: one record for each stretch between two events of a history."""

import math
from collections.abc import Mapping

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.options import Options
from optmaint.records.reading import log_remarks, vocabulary
from optmaint.records.reading.columns import Column
from optmaint.records.reading.events import END, FAILURE, NEW, PLANNED, SEEN, WATCHED, Events, mean_cumulative, trend
from optmaint.records.reading.histories import NONE, Histories
from optmaint.records.reading.lives import Lives, LogRows, Reader
from optmaint.records.reading.parts import PART_ROLES, check_pooling
from optmaint.records.reading.selection import Selection
from optmaint.records.reading.spans import UNKNOWN_START, Spans, dated_spans, metered_spans
from optmaint.records.reading.traits import Stretches, Traits
from optmaint.records.reading.vocabulary import SINCE, Status
from optmaint.records.records import Records
from optmaint.tables import Table
from optmaint.tables.reading import named_rows

_KINDS = {Status.INSTALLED: NEW, Status.FAILED: FAILURE, Status.PLANNED: PLANNED, Status.INSPECTED: SEEN}


class LogReader(Reader):
    def __init__(self, table: Table, cast: Mapping[str, Column], options: Options, selection: Selection) -> None:
        super().__init__(table, cast, options)
        self.selection, self._repair = selection, options.repair or "renewal"
        self._key = cast["date" if "date" in cast else "time"].key

    def read(self) -> Lives:
        histories = self._histories()
        moments, spans = self._dated(histories) if "date" in self.cast else self._metered(histories)
        self.lives.log = LogRows(histories.asset_of_row, histories.of_row, moments, bool(histories.part.any()))
        stated = self._stated_events(histories, moments, spans)
        events = self._within_spans(stated, spans, histories)
        log_remarks.on_assets(self.lives, histories, events, self.selection)
        self._set_records(events.only((events.kind < SEEN) | events.is_last), histories)
        return self.lives

    def _histories(self) -> Histories:
        if "asset" in self.cast:
            column = self.say("asset")
            log_remarks.on_spellings(self.lives, column)
            self.table.refuse([not text for text in self.table.texts(column.key)], column.key, "must name the asset")
        check_pooling(self.cast, self.options)
        for role in (role for role in PART_ROLES if role in self.cast):
            self.say(role)
        parts = {self.cast[role].key for role in PART_ROLES if role in self.cast}
        self.lives.modes_are_parts = "mode" in self.cast and self.cast["mode"].key in parts
        log_remarks.on_parts(self.lives, self.cast, self.options)
        knows_starts = "date" not in self.cast or "installed" in self.cast or self.options.start is not None
        words = self.cast["status"].words.values() if "status" in self.cast else ()
        has_starting_rows = Status.INSTALLED in map(vocabulary.status_of, words)
        fills = (knows_starts and self.options.start != UNKNOWN_START) or has_starting_rows
        return Histories(self.table, self.cast, self.selection, fills=fills)

    def _dated(self, histories: Histories) -> tuple[FloatArray, Spans]:
        clock, moments = self.clock("date", "installed", "end")
        self.table.refuse(~np.isfinite(moments["date"]), self._key, "must say when the event took place")
        if "installed" in moments:
            first_seen = np.full(len(histories.asset_names), math.nan)
            np.fmin.at(first_seen, assets := histories.asset_of_row, moments["date"])
            column = self.cast["installed"]
            moments["installed"] = clock.installed_before(column, moments["installed"], first_seen[assets])
            self.table.refuse(moments["date"] < moments["installed"], self._key, "must not be before the installation")
        return moments["date"], dated_spans(histories, moments, clock, self.cast, self.selection, self.options)

    def _metered(self, histories: Histories) -> tuple[FloatArray, Spans]:
        moments = self.ages("time")
        meter = self.say("time", "the asset's age or meter reading at the event")
        entries = self.ages("entry", 0.0) if "entry" in self.cast and self.options.start != UNKNOWN_START else None
        return moments, metered_spans(histories, entries, self.lives.time_unit, meter, self.selection, self.options)

    def _stated_events(self, histories: Histories, moments: FloatArray, spans: Spans) -> Events:
        """The events that the rows state. A row with no part can only start or end all of its asset's histories."""
        table, of_row = self.table, histories.of_row
        has_part = of_row != NONE
        cause = "must not be before the installation, or the start of observation"
        table.refuse(has_part & (moments < np.fmax(spans.installed, spans.start)[of_row]), self._key, cause)
        table.refuse(has_part & (moments > spans.end[of_row]), self._key, "must not be after the end of observation")
        states = self._states(histories, moments)
        kinds = np.select([states == each for each in _KINDS], list(_KINDS.values()), END)
        rows = Events(of_row, moments, kinds, np.arange(len(table))).only(has_part).joined()
        self._settle_suspensions(rows, states[rows.place] == Status.SUSPENDED)

        is_for_all = ~has_part & np.isin(states, (Status.INSTALLED, Status.WORKING))
        if len(unused := np.flatnonzero(~has_part & ~is_for_all & (kinds != SEEN))):
            numbers = [table.rows[place] for place in unused.tolist()]
            self.lives.left_out |= dict.fromkeys(numbers, "names no part")
            self.lives.warnings.append(f"{named_rows(numbers)} for no part, and left out")
        concerned, which = histories.of_assets(histories.asset_of_row[is_for_all])
        places = np.flatnonzero(is_for_all)[which]
        return rows.joined(Events(concerned, moments[places], kinds[places], places))

    def _states(self, histories: Histories, moments: FloatArray) -> IntArray:
        if (states := self.states(in_log=True)) is None:
            self.assume_failures("event")
            states = np.full(len(self.table), Status.FAILED)
        if "date" not in self.cast:
            states = np.where((marks := self.cast["time"].ages.marks) > 0, marks, states)
            self._check_cumulative(self.cast["time"], histories.of_row, moments)
        is_inexact = np.isin(states, (Status.FAILED_BEFORE, Status.FAILED_BETWEEN))
        self.table.refuse(is_inexact, self._key, "must be exact in an event log")
        return states

    def _settle_suspensions(self, rows: Events, suspended: np.ndarray) -> None:
        """An event that is only known to be no failure is a planned replacement, unless its word marks ends.

        A word marks ends if no event ever follows it, and it either means "censored" or closes most histories.
        """
        column = self.cast.get("status") or self.cast.get("mode")
        names, codes = column.groups if column else (["+"], np.zeros(len(self.table), dtype=int))
        is_last, planned = rows.is_last, []
        for code in np.unique(codes[rows.place][suspended]).tolist():
            own, word = suspended & (codes[rows.place] == code), vocabulary.word_of(names[code])
            means_censored = vocabulary.status_of(word) or word in vocabulary.TRUTHS or word in vocabulary.NOTHING
            if not is_last[own].all() or not (means_censored or 2 * own.sum() > is_last.sum()):
                rows.kind[own] = PLANNED
                planned.append(repr(names[code]) if names[code] else "an empty status")
        if planned:
            self.lives.warnings.append(
                f"{', '.join(planned[:8])}: taken as planned replacements; leave out with where any that renew nothing"
            )

    def _within_spans(self, stated: Events, spans: Spans, histories: Histories) -> Events:
        """The events, with each history's installation and end of observation where no row states them."""
        size = len(histories)
        has_start = np.isin(np.arange(size), stated.history[stated.is_first & (stated.kind == NEW)])
        has_end = np.isin(np.arange(size), stated.history[stated.is_last & (stated.kind == END)])
        end = np.where(np.isnan(spans.end), spans.last_seen, spans.end)
        installed = np.where(has_start | (spans.installed > end), math.nan, spans.installed)
        watched = np.where((spans.start > installed) & (spans.start <= end), spans.start, math.nan)
        installed = np.where(spans.start > end, math.nan, installed)  # removed before the log began
        is_open = ~has_end & (histories.has_rows | has_start | np.isfinite(installed))
        if not (is_open & ~spans.has_own_end).any():
            self.leave_unused("every asset has an end of its own", "end")
        if (is_open & np.isnan(spans.end)).any() and size > 1:
            self.lives.warnings.append(
                "observation is taken to end at the log's last date; give the true date as end"
                if "date" in self.cast
                else "an asset's running time after its last row is unknown, and left out; "
                'give its latest reading in a row that says "running", or with the option assets'
            )
        if spans.new_at_start and self._repair == "renewal" and not has_start.all():
            self.lives.warnings.append(
                "an asset with no date of installation is taken as new at start; if it was older, leave start out"
            )
        moments = {NEW: installed, WATCHED: watched, END: np.where(is_open, end, math.nan)}
        return stated.joined(*(Events.unstated(kind, each) for kind, each in moments.items()))

    def _set_records(self, events: Events, histories: Histories) -> None:
        lives, follows = self.lives, ~events.is_first
        precedes = np.roll(follows, -1)
        ending, before = events.only(follows), events.only(precedes)
        renewed = np.isin(events.kind, (NEW, PLANNED) if self._repair != "renewal" else (NEW, PLANNED, FAILURE))
        # Under renewal, a failure before the log began may have renewed the asset unseen.
        unseen = (events.kind == WATCHED) & (self._repair == "renewal")
        origin = np.maximum.accumulate(np.where(renewed | unseen | events.is_first, np.arange(len(renewed)), 0))
        born = np.where(renewed[origin], events.moment[origin], math.nan)[precedes]
        if self._repair != "renewal" and np.isnan(born).any():
            raise InputError("needs each asset's age: name the column installed, or give the date start", "repair")
        gaps, failed = ending.moment - before.moment, ending.kind == FAILURE
        repeated = failed & (gaps == 0) & ((self._repair != "minimal") | (ending.moment == born))
        if numbers := [self.table.rows[place] for place in ending.place[repeated].tolist()]:
            lives.left_out |= dict.fromkeys(numbers, "no time since the event before")
            lives.warnings.append(f"{named_rows(numbers)} at the same moment as the event before, and left out")
        kept = np.isfinite(born) & (ending.kind != WATCHED) & ~repeated & (failed | (gaps > 0))
        if (events.is_first & (events.kind != NEW)).any():
            lives.remedies.append(
                "the lives before the first events count too, if assets or start says when they began"
            )
        if kept.any():
            stretches = Stretches(ending.history[kept], before.place[kept], ending.place[kept])
            traits = Traits(lives, self.cast, histories, self.selection, self.options)
            lives.traits, kept[kept.copy()] = traits.table(stretches)
        if not kept.any():
            error = self.table.error(None, None, "has no stretch between two events of one asset, so no life is known")
            error.remedies = lives.remedies
            raise error
        ages = (ending.moment - born)[kept]
        upper = np.where(failed[kept], ages, math.inf)
        lives.records = Records(ages, upper, (before.moment - born)[kept], np.ones(len(ages)))
        lives.places = np.where(ending.place == NONE, before.place, ending.place)[kept]
        lives.trend = trend(ending.history[kept & failed], gaps[kept & failed])
        lives.mean_cumulative = mean_cumulative(events)
        from_new = before.kind[kept & failed] == NEW
        log_remarks.on_lives(lives, events, gaps[kept & failed], from_new, "date" in self.cast, self._repair)

    def _check_cumulative(self, column: Column, histories: IntArray, ages: FloatArray) -> None:
        order = np.argsort(histories, kind="stable")
        steps = np.diff(ages[order])[(np.diff(histories[order]) == 0) & (histories[order][1:] != NONE)]
        if (steps < 0).any() and (steps > 0).any():
            if column.is_named(SINCE) or column.name in ("tbf", "ttf", "gap", "time to failure"):
                cause = "holds lives and not cumulative ages, so leave out asset and repair"
                raise self.table.error(None, column.key, cause)
            self.lives.warnings.append(
                f"{column.header!r} does not rise from row to row of an asset. It is sorted and taken as cumulative; "
                "if a meter was reset or each row is a life, that is wrong"
            )
