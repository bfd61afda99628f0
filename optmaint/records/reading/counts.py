"""Before a fit: could an unused column count units?"""

import itertools
import re
from collections.abc import Mapping

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.records.options import Options
from optmaint.records.reading import tallies, vocabulary
from optmaint.records.reading.casting import is_declined
from optmaint.records.reading.columns import Column, listing
from optmaint.records.reading.lives import Lives
from optmaint.records.reading.times import time_evidence

_FEW_CODES = 4
_IF_SOUND_AND_FAILED = "if they are the units found sound and those found failed, rename them Sound and Failed"
_NUMBER_OF = re.compile(r"(no|nr|num|number|n) \w")  # as in "No. worn", unlike "Pump no."
_RUNNING_TOTAL = re.compile(r"\b(cum\w* (\w+ )?fail\w*|surviv\w+|still|working|alive|remaining)\b")


def check_counts(lives: Lives, cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    """A table of counts has one row for each age, in order, and no name for a row's unit."""
    ages = next((cast[role].values for role in ("time", "upper") if role in cast), np.array([1, 0]))
    table = lives.table
    integers = (each for each in unused if each.is_integer and not each.is_circumstance)
    if not (candidates := [each for each in integers if np.nanmin(each.values) >= 0]):
        return
    unnamed = "count" not in cast and not tallies.names_units(unused) and len(table) > 3
    in_order = not (np.diff(ages) < 0).any()
    for column in candidates:
        if column.numbers_the_rows or np.nanmax(column.values) < 2 or time_evidence(column) > 1:
            continue
        if not cast.keys().isdisjoint(tallies.TALLY_ROLES) and tallies.is_a_tally(column):
            continue
        if not _is_named_as_count(column, "count" in cast):
            is_a_name = column.is_named(vocabulary.IDENTIFIER) or column.is_named(vocabulary.ASSET)
            is_a_name = is_a_name and not _NUMBER_OF.match(column.name)
            if not unnamed or is_a_name or len(column.counts) < 2 or np.array_equal(column.values, ages):
                continue
            if not in_order and (column.counts.most_common(1)[0][0] != "1" or len(column.counts) <= _FEW_CODES):
                warning = f"each row is taken as one unit; if {column.header!r} counts them, name it with count"
                lives.warnings += [warning] * bool(np.nanmin(column.values) == 1 and len(column.counts) > _FEW_CODES)
                continue
        if "count" in cast:
            cause = f"{column.shown} counts units, as {cast['count'].header!r} does"
            raise table.error(None, None, f"{cause}; give each count its own row and status, or delete the column")
        readings = {"if it does": {"count": column.header}, "if each row is one unit": {"count": "none"}}
        raise options.unclear(table, f"column {column.shown} could count the units of each row", readings)


def check_totals(lives: Lives, cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    """With one row for each age and no status, two counts may be the units and those of them that had failed."""
    is_by_cohort = "installed" in cast and cast.keys().isdisjoint(("time", "removed"))
    has_ages = "time" in cast or is_by_cohort
    if not has_ages or not lives.assumes_failures or is_declined(lives.table, options, "inspected"):
        return
    counts = [each for each in unused if tallies.holds_counts(each) and not each.numbers_the_rows]
    counts = [each for each in counts if tallies.is_failures(each) or not each.is_outcome]
    counts += [cast["count"]] if "count" in cast else []
    if is_by_cohort:
        _check_pairs(lives, counts, unused, options, is_a_row_an_age=False)
        return
    for column in (each for each in counts if each.is_named(_RUNNING_TOTAL) and "count" not in options.columns):
        if _is_monotone(column.values[np.argsort(cast["time"].values)]) and "count" not in cast:
            cause = f"{column.header!r} looks like a running total of units, and not a count for each row"
            remedy = "give the failures between two ages, and the last survivors, under the columns"
            remedy += " lower, upper and count. If each row is one unit, set count to none"
            raise lives.table.error(None, None, f"{cause}; {remedy}")
    steps = np.diff(cast["time"].values)
    is_a_row_an_age = bool((steps > 0).all() or (steps < 0).all()) and not tallies.names_units(unused)
    _check_pairs(lives, counts, unused, options, is_a_row_an_age)
    unnamed = [each for each in counts if np.nanmax(each.values) > 1 and not each.is_named(vocabulary.IDENTIFIER)]
    if is_a_row_an_age and steps[:1].sum() > 0 and len(unnamed) == 2 and "count" not in cast and len(lives.table) > 3:
        readings = {"if each row is one unit": {"count": "none"}}
        readings |= {f"if only {each.header} counts failures": {"count": each.header} for each in unnamed}
        error = options.unclear(lives.table, f"{listing(unnamed)} could both count units", readings)
        error.remedies.insert(0, _IF_SOUND_AND_FAILED)
        raise error


def _check_pairs(
    lives: Lives, counts: list[Column], unused: list[Column], options: Options, is_a_row_an_age: bool
) -> None:
    """Refuse a count that could be of the units inspected, beside a count or a share that could be of the failed."""
    any_is_a_total = is_a_row_an_age or any(map(tallies.is_failures, counts))
    pairs = []
    for total, failed in itertools.permutations(counts, 2):
        exceeds = (total.values >= failed.values).all() and (total.values > failed.values).any()
        if exceeds and (any_is_a_total or tallies.counts_inspected(total)):
            pairs.append((total, failed))
    inspected = [each for each in counts if tallies.counts_inspected(each) and np.nanmax(each.values) > 1]
    for total, failed in [*pairs, *itertools.product(inspected, filter(tallies.is_a_share, unused))]:
        readings = {"if each was inspected once, at that age": {"inspected": total.header, "count": failed.header}}
        if not tallies.is_failures(failed):
            readings[f"if {total.header} is no count"] = {"inspected": "none"}
        error = options.unclear(lives.table, f"{total.header!r} and {failed.header!r} could both count units", readings)
        error.remedies += [_IF_SOUND_AND_FAILED] * (not tallies.counts_inspected(total)) + [tallies.HOW_TO_WRITE]
        raise error


def _is_monotone(values: FloatArray) -> bool:
    steps = np.diff(values)
    return bool(len(steps) > 2 and ((steps >= 0).all() or (steps <= 0).all()))


def _is_named_as_count(column: Column, has_count: bool) -> bool:
    if column.name in ("frequency", "freq"):
        return not set(column.values) <= {50, 60}
    numbers_units = len(column.counts) == len(column.table) and vocabulary.IDENTIFIER.fullmatch(column.name)
    is_counted = all(map(vocabulary.COUNTED.fullmatch, column.name.split()))
    is_counted = is_counted or tallies.is_failures(column)
    return is_counted and not numbers_units and not (has_count and "risk" in column.name)
