"""From an event log to failure records: one record for each stretch between an asset's events."""

import math
from typing import NamedTuple

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.numerics import special
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.reading.columns import Column
from optmaint.records.reading.lives import Lives, Reader
from optmaint.records.reading.vocabulary import SINCE, Status
from optmaint.records.records import Records
from optmaint.records.summary import MeanCumulative, Trend

# The kinds of event, in the order that they take at one moment.
NEW, WATCHED, FAILURE, PLANNED, SEEN, END = range(6)
_KINDS = {Status.INSTALLED: NEW, Status.FAILED: FAILURE, Status.PLANNED: PLANNED, Status.INSPECTED: SEEN}
_PLOT_POINTS = 300


class _Events(NamedTuple):
    asset: IntArray
    moment: FloatArray
    kind: IntArray
    place: IntArray  # the row; for an event that no row states, one of its asset's rows

    def only(self, which: np.ndarray) -> "_Events":
        return _Events(*(each[which] for each in self))

    def joined(self, *others: "_Events") -> "_Events":
        events = _Events(*map(np.concatenate, zip(self, *others, strict=True)))
        return events.only(np.lexsort((events.kind, events.moment, events.asset)))

    def as_kind(self, kind: int, moments: FloatArray) -> "_Events":
        """An event for each of these that has one of the `moments`, which are by row."""
        own = moments[self.place]
        return _Events(self.asset, own, np.full(len(own), kind), self.place).only(np.isfinite(own))

    @property
    def is_first(self) -> np.ndarray:
        return np.diff(self.asset, prepend=-1) != 0

    @property
    def is_last(self) -> np.ndarray:
        return np.diff(self.asset, append=-1) != 0


class LogReader(Reader):
    def read(self) -> Lives:
        events = self._events()
        events = events.only((events.kind < SEEN) | events.is_last)
        follows = ~events.is_first
        ending, before = events.only(follows), events.only(np.roll(follows, -1))
        renewed = np.isin(events.kind, (NEW, PLANNED) if self._repair != "renewal" else (NEW, PLANNED, FAILURE))
        # Under renewal, a failure before the log began may have renewed the asset unseen.
        unseen = (events.kind == WATCHED) & (self._repair == "renewal")
        origin = np.maximum.accumulate(np.where(renewed | unseen | events.is_first, np.arange(len(renewed)), 0))
        born = np.where(renewed[origin], events.moment[origin], math.nan)[np.roll(follows, -1)]
        if self._repair != "renewal" and np.isnan(born).any():
            raise InputError("needs each asset's age: name the column installed, or give the date start", "repair")
        gaps, failed = ending.moment - before.moment, ending.kind == FAILURE
        repeated = failed & (gaps == 0) & ((self._repair != "minimal") | (ending.moment == born))
        self.lives.left_out = {
            self.table.rows[place]: "no time since the event before" for place in ending.place[repeated]
        }
        kept = np.isfinite(born) & (ending.kind != WATCHED) & ~repeated & (failed | (gaps > 0))
        if not kept.any():
            raise self.table.error(None, None, "has no stretch between two events of one asset, so no life is known")
        ages = (ending.moment - born)[kept]
        self.lives.records = Records(
            ages, np.where(failed[kept], ages, math.inf), (before.moment - born)[kept], np.ones(len(ages))
        )
        self.lives.places = ending.place[kept]
        self.lives.trend = _trend(ending.asset[kept & failed], gaps[kept & failed])
        self.lives.mean_cumulative = _mean_cumulative(events)
        self._remark(events, gaps[kept & failed], before.kind[kept & failed] == NEW)
        return self.lives

    @property
    def _repair(self) -> str:
        return self.options.repair or "renewal"

    def _events(self) -> _Events:
        table, size = self.table, len(self.table)
        moments, installed, start, end = self._moments()
        key = self.cast["date" if "date" in self.cast else "time"].key
        table.refuse(~np.isfinite(moments), key, "must say when the event took place")
        table.refuse(
            moments < np.fmax(installed, start), key, "must not be before the installation, or the start of observation"
        )
        table.refuse(moments > end, key, "must not be after the end of observation")
        assets = np.zeros(size, dtype=int)
        if "asset" in self.cast:
            column = self.say("asset")
            table.refuse([not text for text in table.texts(column.key)], column.key, "must name the asset")
            assets = column.groups[1]
        installed, end = _for_all_rows(installed, assets), _for_all_rows(end, assets)
        if (states := self.states(in_log=True)) is None:
            self.assume_failures("event")
            states = np.full(size, Status.FAILED)
        if "time" in self.cast and "date" not in self.cast:
            states = np.where((marks := self.cast["time"].ages.marks) > 0, marks, states)
            self._check_cumulative(self.cast["time"], assets, moments, states)
        table.refuse(
            np.isin(states, (Status.FAILED_BEFORE, Status.FAILED_BETWEEN)), key, "must be exact in an event log"
        )
        kinds = np.select([states == each for each in _KINDS], list(_KINDS.values()), END)
        rows = _Events(assets, moments, kinds, np.arange(size)).joined()
        # A suspension ends the observation, unless the log goes on after one: then they are planned replacements.
        if ((suspended := states[rows.place] == Status.SUSPENDED) & ~rows.is_last).any():
            rows.kind[suspended] = PLANNED
            self.lives.notes.append(
                "Events that are no failures are taken as planned replacements; where can leave others out."
            )
        first, last = rows.only(rows.is_first & (rows.kind != NEW)), rows.only(rows.is_last & (rows.kind != END))
        if (
            np.isnan(end).all()
            and "date" in self.cast
            and len(last.asset)
            and len(set(assets)) > 1
            and not (kinds == END).any()
        ):
            end = np.full(size, moments.max())
            self.lives.warnings.append(
                "every asset is taken as working at the log's last date; give the true date as end"
            )
        late = np.where(start > installed, start, math.nan)
        return rows.joined(first.as_kind(NEW, installed), first.as_kind(WATCHED, late), last.as_kind(END, end))

    def _moments(self) -> tuple[FloatArray, ...]:
        """For each row: its event, its asset's installation, and the start and end of observation."""
        size, options = len(self.table), self.options
        unknown = np.full(size, math.nan)
        if "date" in self.cast:
            clock, found = self.clock("date", "installed", "end")
            start, end = np.full(size, clock.option("start")), found.get("end", np.full(size, clock.option("end")))
            installed = found.get("installed", unknown if self._repair == "renewal" else start)
            return found["date"], installed, start, clock.covering(end, found["date"])
        moments = self.ages("time")
        self.say("time", "the asset's age or meter reading at the event")
        if options.start == "unknown":
            return moments, unknown, unknown, np.full(size, _number("end", options.end))
        start = self.ages("entry", 0.0) if "entry" in self.cast else np.full(size, _number("start", options.start))
        return moments, np.zeros(size), start, np.full(size, _number("end", options.end))

    def _check_cumulative(self, column: Column, assets: IntArray, ages: FloatArray, states: IntArray) -> None:
        order = np.argsort(assets, kind="stable")
        steps = np.diff(ages[order])[np.diff(assets[order]) == 0]
        if (steps < 0).any() and (steps > 0).any():
            if column.is_named(SINCE) or column.name in ("tbf", "ttf", "gap", "time to failure"):
                raise self.table.error(
                    None, column.key, "holds lives and not cumulative ages, so leave out asset and repair"
                )
            self.lives.warnings.append(
                f"{column.header!r} does not rise from row to row of an asset. It is sorted and taken as cumulative; "
                "if a meter was reset or each row is a life, that is wrong"
            )

    def _remark(self, events: _Events, gaps: FloatArray, from_new: np.ndarray) -> None:
        lives, unknown = self.lives, int((events.is_first & (events.kind != NEW)).sum())
        lives.notes.append(
            {
                "renewal": "Each event renews its asset, so the lives are the gaps between events.",
                "minimal": "A repair leaves the age as it was: the lifetime's hazard is the rate of failures.",
                "imperfect": "A repair takes back some of the age: the lifetime is that of a new unit.",
            }[self._repair]
        )
        if unknown:
            lives.notes.append(
                f"The stretch before the first event is left out for {unknown:,} assets, whose start is unknown."
            )
        if self._repair != "renewal":
            if (events.kind == PLANNED).any():
                lives.warnings.append(
                    "a planned replacement is taken to make its asset new; leave mere services out with where"
                )
        elif min(from_new.sum(), (~from_new).sum()) >= 3 and np.median(gaps[from_new]) > 3 * np.median(gaps[~from_new]):
            lives.warnings.append(
                "the first lives are far longer than the others; "
                'if the log began later than the assets, set start to "unknown"'
            )
        elif lives.trend and lives.trend.p_value < 0.01:
            lives.warnings.append(
                f"the gaps shrink (p = {lives.trend.p_value:.1g}), so repairs do not renew; "
                "set repair to minimal or imperfect"
            )


def _for_all_rows(moments: FloatArray, assets: IntArray) -> FloatArray:
    """An asset's installation or end may stand in only one of its rows."""
    known = np.full(assets.max() + 1, math.nan)
    np.fmin.at(known, assets, moments)
    return np.where(np.isnan(moments), known[assets], moments)


def _number(key: str, given: object) -> float:
    is_typed = isinstance(given, str) and given.replace(".", "", 1).isdigit()
    return math.nan if given is None else checks.number(key, float(str(given)) if is_typed else given)


def _trend(assets: IntArray, gaps: FloatArray) -> Trend | None:
    """Lewis and Robinson's test, with the exact variance of its statistic over all orders of each asset's gaps."""
    _, first, assets, sizes = np.unique(assets, return_index=True, return_inverse=True, return_counts=True)
    ranks = np.arange(len(gaps)) - (first + (sizes - 1) / 2)[assets]
    excess = gaps / np.maximum(np.bincount(assets, gaps) / sizes, 1e-300)[assets] - 1
    variance = (np.bincount(assets, ranks**2) * np.bincount(assets, excess**2) / np.maximum(sizes - 1, 1)).sum()
    if not variance > 1e-12:
        return None
    score = float(-(ranks @ excess) / math.sqrt(variance))
    return Trend(score, p_value := float(special.ndtr(-score)), p_value < 0.05)


def _mean_cumulative(events: _Events) -> MeanCumulative:
    """Nelson's estimate of the failures per asset, by the time since each asset's first event or installation."""
    since = events.moment - events.moment[events.is_first][np.cumsum(events.is_first) - 1]
    ages = np.sort(since[(events.kind == FAILURE) & ~events.is_first])
    ends, starts = np.sort(since[events.is_last]), np.sort(since[events.kind == WATCHED])
    watched = len(ends) - np.searchsorted(ends, ages) - (len(starts) - np.searchsorted(starts, ages, "right"))
    shown = np.unique(np.linspace(0, len(ages) - 1, min(_PLOT_POINTS, len(ages))).round().astype(int))
    return MeanCumulative(ages[shown], np.cumsum(1 / np.maximum(watched, 1))[shown])
