"""When each history of an event log begins and ends, from the options, the log's columns and the register."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from optmaint import checks
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.options import Options
from optmaint.records.reading.clock import Clock
from optmaint.records.reading.columns import Column, converted
from optmaint.records.reading.histories import NONE, Histories
from optmaint.records.reading.register import naming_no_row_of_the_log
from optmaint.records.reading.selection import Selection

UNKNOWN_START = "unknown"


@dataclass
class Spans:
    """For each history, with NaN for what is not known."""

    installed: FloatArray
    start: FloatArray  # of observation
    end: FloatArray
    last_seen: FloatArray  # what stands in for an unknown end: the log's last date, or the asset's last reading
    has_own_end: np.ndarray  # whether a column gives the end, so that the option does not
    new_at_start: int = 0  # how many are taken as installed at the option start


def dated_spans(
    histories: Histories,
    moments: Mapping[str, FloatArray],
    clock: Clock,
    cast: Mapping[str, Column],
    selection: Selection,
    options: Options,
) -> Spans:
    """`moments` has the date of each row, and its columns installed and end if the log has them."""
    assets = histories.assets_in(selection.of_the_assets)

    def in_the_log(role: str) -> FloatArray:
        """A date may stand in only one row of a history, or of its asset if no other row of that has another."""
        if role not in cast:
            return np.full(len(histories), math.nan)
        dates = clock.read_leniently(Column(selection.of_the_assets, cast[role].key))
        least, greatest = (_reduced(each, dates, assets, len(histories.asset_names)) for each in (np.fmin, np.fmax))
        own = _reduced(np.fmin if role == "installed" else np.fmax, moments[role], histories.of_row, len(histories))
        return _or_else(own, np.where(least == greatest, least, math.nan)[histories.asset])

    def in_the_register(role: str) -> FloatArray:
        if not (register := selection.register) or role not in register.roles:
            return np.full(len(histories), math.nan)
        with naming_no_row_of_the_log():
            return _listed(histories, column := register.column(role), clock.read(column))

    is_unknown = options.start == UNKNOWN_START
    start = np.full(len(histories), math.nan if is_unknown else clock.option("start"))
    installed = in_the_register("installed")
    if selection.register and "installed" in selection.register.roles:
        first_seen = _reduced(np.fmin, moments["date"], histories.asset_of_row, len(histories.asset_names))
        column = selection.register.column("installed")
        installed = clock.installed_before(column, installed, first_seen[histories.asset])
    installed = _or_else(installed, in_the_log("installed")) + (math.nan if is_unknown else 0)
    end = _or_else(own_end := in_the_log("end"), clock.option("end"))
    last_date = np.nanmax([*moments["date"], *clock.read_leniently(Column(selection.took_place, cast["date"].key))])
    removed = in_the_register("removed")
    end = np.where(removed < _or_else(end, last_date), removed, end)
    end = clock.covering(end, _reduced(np.fmax, moments["date"], histories.of_row, len(histories)))
    new_at_start = int((np.isnan(installed) & np.isfinite(start)).sum())
    last_seen = np.full(len(histories), last_date)
    return Spans(_or_else(installed, start), start, end, last_seen, np.isfinite(own_end), new_at_start)


def metered_spans(
    histories: Histories,
    entries: FloatArray | None,
    unit: str,
    meter: Column,
    selection: Selection,
    options: Options,
) -> Spans:
    """A meter starts at zero. `entries` has its reading when the log began, if a column gives that."""
    unknown = np.full(len(histories), math.nan)
    readings = Column(selection.of_the_assets, meter.key).values
    assets = histories.assets_in(selection.of_the_assets)
    last_seen = _reduced(np.fmax, converted(readings, meter.ages.unit, unit), assets, len(histories.asset_names))
    end = unknown
    if (register := selection.register) and "time" in register.roles:
        with naming_no_row_of_the_log():
            found = (column := register.column("time")).ages
            end = _listed(histories, column, converted(found.values, found.unit, unit))
    has_own_end = np.isfinite(end)
    end = _or_else(end, _number("end", options.end))
    if register and np.isnan(_or_else(end, last_seen[histories.asset])).any():
        cause = f"needs each asset's latest reading in a column {meter.header!r}, or one for all as the option end"
        raise register.table.error(None, None, cause)
    if options.start == UNKNOWN_START:
        return Spans(unknown, unknown, end, last_seen[histories.asset], has_own_end)
    start = np.full(len(histories), _number("start", options.start))
    if entries is not None:
        start = _reduced(np.fmax, entries, histories.asset_of_row, len(histories.asset_names))[histories.asset]
    return Spans(np.zeros(len(histories)), start, end, last_seen[histories.asset], has_own_end)


def _listed(histories: Histories, column: Column, values: FloatArray) -> FloatArray:
    """Each history's value in a column of the register. Two rows for one history must agree."""
    own = np.append(values, math.nan)[histories.listed_at]
    listed, rows = histories.listings
    is_as_specific = histories.specificity[rows] == histories.specificity[histories.listed_at[listed]]
    conflicting = rows[is_as_specific & (np.abs(values[rows] - own[listed]) > 0)]
    cause = "must agree with the later row for the same asset and part"
    column.table.refuse(np.isin(np.arange(len(values)), conflicting), column.key, cause)
    return own


def _reduced(choice: np.ufunc, values: FloatArray, owners: IntArray, size: int) -> FloatArray:
    """The least or the greatest of each owner's values."""
    found = np.full(size, math.nan)
    choice.at(found, owners[owners != NONE], values[owners != NONE])
    return found


def _or_else(moments: FloatArray, others: FloatArray | float) -> FloatArray:
    return np.where(np.isnan(moments), others, moments)


def _number(key: str, given: object) -> float:
    is_typed = isinstance(given, str) and given.replace(".", "", 1).isdigit()
    return math.nan if given is None else checks.number(key, float(str(given)) if is_typed else given)
