"""Telling repeated measurements, such as readings of wear or light output, from lives and events."""

from collections.abc import Mapping

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.options import Options
from optmaint.records.reading import vocabulary
from optmaint.records.reading.columns import Column
from optmaint.records.reading.parts import likely_assets
from optmaint.tables import Table

_FEWEST_STEPS = 4
# The share of a unit's steps in which a reading moves the same way. Chance gives a half.
_DRIFTING, _DRIFTING_ON_SCHEDULE = 0.9, 0.7
_FEWEST_STEPS_OFF_SCHEDULE = 12


def for_wear(table: Table) -> str:
    study = f'kind = "degradation" and readings = "{table.name}"'
    return f"for readings of wear, which are no lives at all: a study with {study}"


def check_measurements(moments: FloatArray, cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    """Refuse a table with no status in which some quantity drifts with time, as if each row were a reading."""
    table = next(iter(cast.values())).table
    units = [cast["asset"]] if "asset" in cast else likely_assets(unused)
    for column in filter(is_a_measurement, unused):
        for unit in (*(each for each in units if each is not column), None):
            owners = unit.groups[1] if unit else np.zeros(len(table), dtype=int)
            if drifts(column.values, moments, owners, off_schedule=bool(unit) and not _follows_from(moments, column)):
                whose = f" for each {unit.header!r}" if unit else ""
                cause = f"{column.header!r} drifts with time{whose}, so the rows look like readings and not failures"
                declined = {"status": "none"} | ({} if cast.keys() & {"asset", "date"} else {"asset": "none"})
                error = options.unclear(table, cause, {"if every row is a failure": declined})
                error.remedies.insert(0, for_wear(table))
                raise error


def drifting_by_date(columns: list[Column]) -> list[Column]:
    """Those of the columns that drift from date to date of an asset."""
    dated, assets = [each for each in columns if each.kind == "date"], likely_assets(columns)
    if not dated or not assets or (days := dated[0].days) is None:
        return []
    readings = (each for each in columns if is_a_measurement(each) and each is not assets[0])
    return [each for each in readings if drifts(each.values, days, assets[0].groups[1], off_schedule=True)]


def _follows_from(moments: FloatArray, column: Column) -> bool:
    """Whether the column may go with the lives for another reason: as the stress that set them, or as their rank."""
    steps = np.diff(column.values[np.argsort(moments)])
    return column.is_named(vocabulary.STRESS) or not (steps < 0).any() or not (steps > 0).any()


def is_a_measurement(column: Column) -> bool:
    """A number that is no time, cost, count or name."""
    others = (
        vocabulary.IDENTIFIER,
        vocabulary.ASSET,
        vocabulary.WORK_ORDER,
        vocabulary.COUNT,
        vocabulary.NO_MEASUREMENT,
    )
    if column.kind != "number" or column.is_dated or column.numbers_the_rows or any(map(column.is_named, others)):
        return False
    is_a_time = column.is_named(vocabulary.LIFE) or column.is_named(vocabulary.MEASURE) or column.unit.time
    return len(column.counts) > _FEWEST_STEPS and not is_a_time and not column.is_outcome


def drifts(values: FloatArray, moments: FloatArray, owners: IntArray, *, off_schedule: bool) -> bool:
    """Whether the values keep moving one way in each owner's rows.

    Less evidence is needed if the moments follow a schedule, as failures do not. Unless `off_schedule`, they must.
    """
    order = np.lexsort((moments, owners))
    order = order[np.isfinite(values + moments)[order]]
    follows = (np.diff(owners[order]) == 0) & (np.diff(moments[order]) > 0)
    steps, intervals = np.diff(values[order])[follows], np.diff(moments[order])[follows]
    if np.count_nonzero(steps) < _FEWEST_STEPS:
        return False
    one_way = max((steps > 0).sum(), (steps < 0).sum()) / np.count_nonzero(steps)
    are_shared = 2 * len(np.unique(moments)) <= len(moments)
    are_even = np.mean(np.abs(intervals / np.median(intervals) - 1) < 0.1) > 0.7
    if are_shared or are_even:
        return bool(one_way >= _DRIFTING_ON_SCHEDULE and (one_way >= _DRIFTING or len(steps) >= 20))
    return bool(off_schedule and one_way >= _DRIFTING and len(steps) >= _FEWEST_STEPS_OFF_SCHEDULE)
