"""Before a fit: could an unused column change the answer? Then stop, and give the command for each reading."""

import math
import re
from collections.abc import Mapping

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics import special
from optmaint.numerics.arrays import FloatArray
from optmaint.records.options import Options
from optmaint.records.reading import status, vocabulary
from optmaint.records.reading.casting import is_declined
from optmaint.records.reading.columns import Column, listing
from optmaint.records.reading.lives import Lives
from optmaint.records.reading.roles import is_log
from optmaint.records.reading.times import time_evidence
from optmaint.tables import Table, units

_FEW_WORDS, _FEW_CODES = 12, 4
_CHANCE = math.log(0.01)


def audit(lives: Lives, cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    table = lives.table
    if not is_declined(table, options, "asset") and "asset" not in cast:
        _check_repeats(lives, cast, unused, options)
    if not is_log(cast, options) and not is_declined(table, options, "count"):
        _check_counts(lives, cast, unused, options)
    if lives.assumes_failures and not is_declined(table, options, "status"):
        for column in unused:
            if _could_be_status(
                column, lives, is_stated=is_log(cast, options) or "time" not in cast or "fail" in cast["time"].name
            ):
                raise status.unread(column, options, "could say which units failed")
    for column in (each for each in unused if each.is_named(vocabulary.UNIT_OF_MEASURE)):
        if len(times := {units.parse(text).time for text in column.sample}) > 1 and "" not in times:
            raise table.error(None, None, f"column {column.shown} gives the rows unlike units; bring them to one")
    if "time" in cast and "time" not in options.columns and time_evidence(cast["time"]) < 3:
        others = [each for each in unused if time_evidence(each) == 0 and len(set(each.sample)) > _FEW_WORDS]
        doubt = f"the time is taken from {cast['time'].header!r}, and not from {listing(others)}"
        lives.warnings += [f"{doubt}; if that is wrong, name it with time"] * bool(others)
    is_cumulative = "time" in cast and cast["time"].is_named(vocabulary.CUMULATIVE)
    if is_cumulative and lives.assumes_failures and not is_log(cast, options) and "asset" not in options.columns:
        readings = {f"for one system, with {each} repair": {"repair": each} for each in ("renewal", "minimal")}
        cause = f"{cast['time'].header!r} is cumulative, so its rows may be events and not lives"
        raise options.unclear(table, cause, readings | {"for one life a row": {"asset": "none"}})


def _could_be_status(column: Column, lives: Lives, is_stated: bool) -> bool:
    """Among the rows that are taken as failures, a status takes a few values, or is filled only here and there.

    Remarks are let through if it `is_stated` in some other way that those rows are failures or removals.
    """
    places = lives.places[np.isfinite(lives.records.upper)]
    texts = column.table.texts(column.key)
    distinct = {texts[place] for place in places.tolist()}
    few = len(distinct) <= min(_FEW_WORDS if column.kind == "text" else _FEW_CODES, max(len(places) / 2, 2))
    words = set(map(vocabulary.word_of, list(distinct)[:1000]))
    if len(words) < 2 or len(places) < 3:
        return False
    if column.kind == "text" and any(map(vocabulary.hints_at_survival, words)):
        return True
    is_an_amount = column.is_circumstance or (column.kind == "number" and column.is_named(vocabulary.MEASURE))
    if is_an_amount and not column.is_named(vocabulary.STATUS):
        return False
    if column.is_named(vocabulary.REMARK) and (is_stated or not few):
        lives.warnings.append(
            f"{column.header!r} is not read; if it marks some rows as no failures, they need a status"
        )
        return False
    if _names_places(column, words):
        return False
    if "" in words and (column.kind in ("text", "date") or len(words) == 2):
        return True
    if (
        column.name in ("failure mode", "mode of failure", "failure cause", "cause of failure")
        and column.kind == "text"
    ):
        if words.isdisjoint(vocabulary.NOTHING) and not lives.has_a_common_end:
            lives.warnings.append(
                f"every value of {column.shown} is taken as a failure; if one is none, name it with survived"
            )
            return False
        return True
    return few and (column.kind == "text" or column.is_whole)


def _names_places(column: Column, words: set[str]) -> bool:
    """Such as Bay 1, Bay 2 and Bay 3, but not Code 1, Code 2 and Code 3."""
    is_numbered = len(words) > 2 and len({word.rstrip("0123456789") for word in words}) == 1
    is_coded = column.is_named(vocabulary.STATUS) or re.search("type|code|reason|class", f"{column.name} {min(words)}")
    return (
        "" not in words
        and not is_coded
        and (column.is_named(vocabulary.ASSET) or (is_numbered and column.kind == "text"))
    )


def _check_counts(lives: Lives, cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    """A table of counts has one row for each age, in order, and no name for a row's unit."""
    ages = next((cast[role].values for role in ("time", "upper") if role in cast), np.array([1, 0]))
    table = lives.table
    if not (
        whole := [each for each in unused if each.is_whole and not each.is_circumstance and np.nanmin(each.values) >= 0]
    ):
        return
    names_units = any(
        each.numbers_the_rows or (each.kind == "text" and len(set(each.sample)) == len(each.sample) > 5)
        for each in unused
    )
    unnamed, in_order = "count" not in cast and not names_units and len(table) > 3, not (np.diff(ages) < 0).any()
    for column in whole:
        if column.numbers_the_rows or np.nanmax(column.values) < 2 or time_evidence(column) > 1:
            continue
        if not _is_named_as_count(column, "count" in cast):
            is_a_name = column.is_named(vocabulary.IDENTIFIER) or column.is_named(vocabulary.ASSET)
            if not unnamed or is_a_name or len(column.counts) < 2 or np.array_equal(column.values, ages):
                continue
            if not in_order and (column.counts.most_common(1)[0][0] != "1" or len(column.counts) <= _FEW_CODES):
                doubt = f"each row is taken as one unit; if {column.header!r} counts them, name it with count"
                lives.warnings += [doubt] * bool(np.nanmin(column.values) == 1 and len(column.counts) > _FEW_CODES)
                continue
        if "count" in cast:
            cause = (
                f"{column.shown} counts units, as {cast['count'].header!r} does; give each count its own row and status"
            )
            raise table.error(None, None, f"{cause}, or delete the column")
        readings = {"if it does": {"count": column.header}, "if each row is one unit": {"count": "none"}}
        raise options.unclear(table, f"column {column.shown} could count the units of each row", readings)


def _is_named_as_count(column: Column, has_count: bool) -> bool:
    if column.name in ("frequency", "freq"):
        return not set(column.values) <= {50, 60}
    numbers_units = len(column.counts) == len(column.table) and vocabulary.IDENTIFIER.fullmatch(column.name)
    is_counted = all(map(vocabulary.COUNTED.fullmatch, column.name.split()))
    return is_counted and not numbers_units and not (has_count and "risk" in column.name)


def _check_repeats(lives: Lives, cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    dated = next((each for each in unused if each.kind == "date"), None)
    for column in sorted(unused, key=lambda each: not each.is_named(vocabulary.ASSET)):
        is_asset = column.is_named(vocabulary.ASSET)
        is_place = column.is_named(vocabulary.PLACE) and len(column.table) <= _FEW_WORDS * len(column.counts)
        if (
            column.is_named(vocabulary.REMARK)
            or (column.is_circumstance and not (is_asset or is_place))
            or "count" in cast
        ):
            continue
        if not (column.kind == "text" or column.is_whole) or not 1 < len(column.counts) < len(column.table):
            continue
        if is_log(cast, options):
            if is_asset or (len(column.counts) > 2 and column.kind == "text"):
                readings = {"if it names the asset": {"asset": column.header}, "for one system": {"asset": "none"}}
                raise options.unclear(lives.table, f"column {column.shown} could tell several assets apart", readings)
        elif "time" in cast and (cause := _shows_a_log(column, cast["time"], dated, lives, is_asset)):
            raise _as_log(column, cause, {"time": cast["time"], **({"date": dated} if dated else {})}, options)
        elif "time" not in cast and cast.keys() >= {"installed", "removed"}:
            _check_spans(column, cast["installed"], cast["removed"], options)


def _as_log(asset: Column, cause: str, moments: Mapping[str, Column], options: Options) -> InputError:
    readings = {
        f"for a log of events by {each.header}": {"asset": asset.header, role: each.header}
        for role, each in moments.items()
    }
    cause = f"the values of {asset.shown} repeat {cause}"
    error = options.unclear(asset.table, cause, readings | {"for one life a row": {"asset": "none"}})
    error.remedies.append(for_wear(asset.table))
    return error


def for_wear(table: Table) -> str:
    study = f'kind = "degradation" and readings = "{table.name}"'
    return f"for readings of wear, which are no lives at all: a study with {study}"


def _steps(asset: Column, order_by: np.ndarray, *values: FloatArray) -> list[FloatArray]:
    """How each of `values` changes from one row of an asset to its next."""
    order = np.lexsort((order_by, asset.groups[1]))
    same = np.diff(asset.groups[1][order]) == 0
    return [np.diff(each[order])[same] for each in values]


def _days(column: Column) -> FloatArray | None:
    try:
        return column.table.dates(column.key)[0][0]
    except InputError:
        return None


def _shows_a_log(asset: Column, time: Column, dated: Column | None, lives: Lives, is_asset: bool) -> str:
    ages, codes, rising = time.values, asset.groups[1], f"with rising {time.header!r}, which may be cumulative"
    sizes = np.bincount(codes)
    if not is_asset and ((len(sizes) < 3 and dated is None) or np.median(sizes) < 2):
        return ""
    days = _days(dated) if dated else None
    in_order = not (np.diff(ages) < 0).any() or not (np.diff(ages) > 0).any()
    by_chance = -special.gammaln(sizes + 1).sum()
    for order, may_fall in ((np.arange(len(ages)), True), (days, False)):
        if order is not None and (is_asset or not in_order) and by_chance < (math.log(0.1) if is_asset else _CHANCE):
            (steps,) = _steps(asset, order, ages)
            if (np.mean(steps >= 0) > 0.95 and steps.any()) or (may_fall and np.mean(steps < 0) > 0.95):
                return rising
    # In a log of any order, an asset is seen working once, and last.
    working, oldest = np.isinf(lives.records.upper), np.zeros(len(sizes))
    np.maximum.at(oldest, codes, ages)
    ends = np.bincount(codes, working & (ages == oldest[codes]))
    if (ends >= 1).all() and working.sum() == len(sizes) and -np.log(sizes).sum() < _CHANCE:
        return rising
    if dated and time_evidence(time) < 3 and (is_asset or len(sizes) > 3) and len(ages) > 1.5 * len(sizes):
        if days is not None:
            order = np.lexsort((days, codes))
            pairs = np.array([_steps(asset, days, days)[0], ages[order][1:][np.diff(codes[order]) == 0]])
            if np.ptp(pairs, axis=1).all() and np.corrcoef(pairs)[0, 1] > 0.7:
                return ""
        if is_asset or lives.assumes_failures:
            return f"on several dates, and {time.header!r} is not the time between them"
    return ""


def _check_spans(asset: Column, installed: Column, removed: Column, options: Options) -> None:
    """The lives of one asset follow each other. They do not start together, or lie far apart."""
    first, last = _days(installed), _days(removed)
    if first is None or last is None or len(gaps := _steps(asset, first, first)[0]) < 3:
        return
    if asset.is_named(vocabulary.ASSET) and not gaps.any():
        cause = f"with one {installed.header!r}, so {removed.header!r} may list the events of each"
        raise _as_log(asset, cause, {"date": removed}, options)
    if np.isnan(last).mean() <= 0.1 and np.nanmedian(last - first) < np.median(gaps) / 5:
        cause = f"for short spans with long gaps, so {removed.header!r} may end a job and not a life"
        raise _as_log(asset, cause, {"date": installed}, options)
