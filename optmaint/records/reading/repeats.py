"""Before a fit: does an asset repeat, so that the rows may be its events and not lives?"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray
from optmaint.records.options import Options
from optmaint.records.reading import vocabulary
from optmaint.records.reading.columns import Column
from optmaint.records.reading.lives import Lives
from optmaint.records.reading.measurements import for_wear, is_a_measurement
from optmaint.records.reading.parts import likely_assets, log_options
from optmaint.records.reading.roles import is_log
from optmaint.records.reading.times import time_evidence

_FEW_WORDS = 12
_CHANCE = math.log(0.01)


def check_repeats(lives: Lives, cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    dated, likely = next((each for each in unused if each.kind == "date"), None), likely_assets(unused)[:1]
    for column in [*likely, *sorted(unused, key=lambda each: not each.is_named(vocabulary.ASSET))]:
        is_asset = column.is_named(vocabulary.ASSET)
        is_place = column.is_named(vocabulary.PLACE) and len(column.table) <= _FEW_WORDS * len(column.counts)
        is_circumstance = column.is_circumstance and not (is_asset or is_place)
        if column.is_named(vocabulary.REMARK) or is_circumstance or "count" in cast:
            continue
        if not (column.kind == "text" or column.is_integer) or not 1 < len(column.counts) < len(column.table):
            continue
        if is_log(cast, options):
            is_likely = column.kind == "text" or any(column is each for each in likely)
            if is_asset or (len(column.counts) > 2 and is_likely and not column.is_outcome):
                named = log_options(column, {}, [*unused, *(cast[role] for role in ("part",) if role in cast)], options)
                readings = {"if it names the asset": named, "for one system": {"asset": "none"}}
                raise options.unclear(lives.table, f"column {column.shown} could tell several assets apart", readings)
        elif "time" in cast and (cause := _shows_a_log(column, cast["time"], dated, lives, is_asset)):
            moments = {"time": cast["time"]} if "rising" in cause else {}
            raise _as_log(column, cause, moments | ({"date": dated} if dated else {}), unused, options)
        elif "time" not in cast and cast.keys() >= {"installed", "removed"}:
            _check_spans(column, cast["installed"], cast["removed"], unused, options)


def _as_log(
    asset: Column,
    cause: str,
    moments: Mapping[str, Column],
    unused: list[Column],
    options: Options,
    *,
    may_be_lives: bool = True,
) -> InputError:
    readings = {
        f"for a log of events by {each.header}": log_options(asset, {role: each.header}, unused, options)
        for role, each in moments.items()
    }
    cause = f"the values of {asset.shown} repeat {cause}"
    readings |= {"for one life a row": {"asset": "none"}} if may_be_lives else {}
    error = options.unclear(asset.table, cause, readings)
    error.remedies += [for_wear(asset.table)] * any(each is not asset and is_a_measurement(each) for each in unused)
    return error


def _steps(asset: Column, order_by: np.ndarray, *values: FloatArray) -> list[FloatArray]:
    """How each of `values` changes from one row of an asset to its next."""
    order = np.lexsort((order_by, asset.groups[1]))
    same = np.diff(asset.groups[1][order]) == 0
    return [np.diff(each[order])[same] for each in values]


def _shows_a_log(asset: Column, time: Column, dated: Column | None, lives: Lives, is_asset: bool) -> str:
    ages, codes, rising = time.values, asset.groups[1], f"with rising {time.header!r}, which may be cumulative"
    sizes = np.bincount(codes)
    if not is_asset and ((len(sizes) < 3 and dated is None) or np.median(sizes) < 2):
        return ""
    days = dated.days if dated else None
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


def check_jobs(cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    """Before lives are read from two dates: are these perhaps the events of a log?"""
    if "time" not in cast and cast.keys() >= {"installed", "removed"} and options.columns.get("asset") != "none":
        for asset in [cast["asset"]] if "asset" in cast else likely_assets(unused)[:1]:
            _check_spans(asset, cast["installed"], cast["removed"], unused, options)


def _check_spans(asset: Column, installed: Column, removed: Column, unused: list[Column], options: Options) -> None:
    """The lives of one asset follow each other. They do not start together, or lie far apart."""
    first, last = installed.days, removed.days
    if first is None or last is None or len(gaps := _steps(asset, first, first)[0]) < 3:
        return
    if asset.is_named(vocabulary.ASSET) and not gaps.any():
        cause = f"with one {installed.header!r}, so {removed.header!r} may list the events of each"
        raise _as_log(asset, cause, {"date": removed}, unused, options)
    if np.isnan(last - first).mean() <= 0.1 and np.nanmedian(last - first) < np.median(gaps) / 5:
        cause = f"for short spans with long gaps, so {removed.header!r} may end a job and not a life"
        raise _as_log(asset, cause, {"date": installed}, unused, options, may_be_lives=not (last == first).any())
