"""From repeated readings of wear to the two rates of a gamma process."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from optmaint import checks, tables
from optmaint.errors import InputError, in_place
from optmaint.numerics import special
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.reading import vocabulary
from optmaint.records.reading.columns import Column, columns_of, converted, key_of, listing
from optmaint.tables import units
from optmaint.tables.reading import named_rows
from optmaint.tables.table import MOST_MEGABYTES, READ_OPTIONS

ROLES = ("asset", "time", "wear")
OPTIONS = (*ROLES, "time_unit", *READ_OPTIONS)
_USE = re.compile(r"\b(odometer|mileage|miles?|km|kilomet\w+|cycles?|revolutions|operations|strokes|tonnes|meter)\b")
_RATE = re.compile(r"\b(rate|per|limit|allowed|max)\b")
_A_MOMENT = re.compile(r"^(t|day|week|month|year|cycle|shift|period)$")
_LEAST_STEPS = 3


@dataclass(frozen=True, kw_only=True)
class WearFit:
    mean_rate: float
    variance_rate: float
    mean_rate_stderr: float
    variance_rate_stderr: float
    method: str
    assets: int
    steps: int  # between two readings of one asset
    columns: Mapping[str, str] = field(hash=False)
    warnings: tuple[str, ...] = ()


def is_expected(key: str) -> bool:
    return key in ROLES or vocabulary.is_expected(key) or bool(vocabulary.WEAR.search(key.replace("_", " ")))


def fit_wear(given: Any) -> WearFit:
    """From a path, a DataFrame or a dictionary of columns; or from `{"table": ...}` with options."""
    if isinstance(given, WearFit):
        return given
    options = dict(given) if isinstance(given, Mapping) and "table" in given else {"table": given}
    source = options.pop("table")
    reading = tables.ReadOptions(**{key: options[key] for key in READ_OPTIONS if key in options})
    if not isinstance(source, str | os.PathLike):
        return fit_table(tables.table_of(source, "the readings", reading), options)
    with in_place(name := os.fspath(source)):
        return fit_table(
            tables.read_table(tables.read_bytes(Path(name), MOST_MEGABYTES), name, is_expected, reading), options
        )


def fit_table(table: tables.Table, options: Mapping[str, Any], study_unit: str = "") -> WearFit:
    checks.known_keys(options, OPTIONS)
    asked = options.get("time_unit") and checks.one_of("time_unit", options["time_unit"], units.DAYS_IN)
    roles = _roles(table, options, wanted := asked or units.parse(study_unit).time)
    wear, times = table.amounts(roles["wear"].key), _times(roles["time"], wanted, bool(asked))
    names = [each.casefold() for each in table.texts(roles["asset"].key)] if "asset" in roles else ["one"] * len(table)
    for role, is_blank in (("time", ~np.isfinite(times)), ("asset", np.array(names) == "")):
        if role in roles:
            table.refuse(np.isfinite(wear) & is_blank, roles[role].key, "must be given")
    assets, read = np.unique(names, return_inverse=True)[1], np.flatnonzero(np.isfinite(wear))
    steps, warnings = _steps(table, roles, read[np.lexsort([times[read], assets[read]])], assets, times, wear)
    if len(steps.spans) < _LEAST_STEPS or steps.gains.sum() <= 0:
        cause = f"has {len(steps.spans)} steps from one reading to the next, and needs {_LEAST_STEPS} that show wear"
        raise table.error(None, None, cause)
    with in_place(table.name):
        rates = _rates(steps.spans, steps.gains)
    if rates["method"] == "moments":
        warnings.append("the wear does not always grow, so errors of measurement may inflate variance_rate")
    return WearFit(
        **rates,
        assets=len(set(assets[read])),
        steps=len(steps.spans),
        columns={role: column.header for role, column in roles.items()},
        warnings=tuple(f"{table.name}: {each}" for each in (*warnings, *_trend_warnings(*steps))),
    )


class _Steps(NamedTuple):
    ages: FloatArray  # in the middle of each, since the asset's first reading
    spans: FloatArray
    gains: FloatArray


def _steps(
    table: tables.Table,
    roles: Mapping[str, Column],
    read: IntArray,
    assets: IntArray,
    times: FloatArray,
    wear: FloatArray,
) -> tuple[_Steps, list[str]]:
    """Between an asset's own readings, in the order `read`; or since new, if each asset was read just once."""
    if not len(follows := np.flatnonzero(np.diff(assets[read]) == 0)):
        read = read[(times[read] > 0) & (roles["time"].kind == "number")]
        return _Steps(times[read] / 2, times[read], wear[read]), []
    before, after = read[follows], read[follows + 1]
    spans, gains = times[after] - times[before], wear[after] - wear[before]
    is_renewed = (wear[after] < wear[before] / 2) & (-gains > np.median(np.abs(gains)))
    if (twice := after[(spans == 0) & (gains != 0) & ~(is_renewed & ("asset" in roles))]).size:
        hint = "; name the column of the assets" * ("asset" not in roles)
        raise table.error(int(twice[0]), None, f"is a second reading at the same time{hint}")
    if np.mean(gains < 0) > 0.5:
        raise table.error(None, roles["wear"].key, "mostly falls; give the wear so far, and not what is left")
    rows = sorted(table.rows[place] for place in after[is_renewed].tolist())
    warnings = [f"{named_rows(rows)} far below the reading before, and taken for a new unit"] if rows else []
    firsts, kept = times[read[np.searchsorted(assets[read], assets[after])]], (spans > 0) & ~is_renewed
    return _Steps((times[after] - spans / 2 - firsts)[kept], spans[kept], gains[kept]), warnings


def _roles(table: tables.Table, options: Mapping[str, Any], wanted: str) -> dict[str, Column]:
    """Each role goes to the one column that passes the first of its tests that any does."""
    columns = columns_of(table)
    found = {role: columns[key_of(table, options[role], role)] for role in ROLES if role in options}

    def free() -> list[Column]:
        return [each for each in columns.values() if each.key not in {its.key for its in found.values()}]

    def cast(role: str, *tests: Callable[[Column], bool]) -> None:
        suited = (
            [found[role]] if role in found else next(filter(None, (list(filter(test, free())) for test in tests)), [])
        )
        if len(suited) != 1:
            cause = f"the {role} could be {listing(suited)}" if suited else f"has no column of numbers for the {role}"
            raise table.error(None, None, f"{cause}; say which it is, as {_naming(role)}")
        found[role] = suited[0]

    clocks = [lambda each: _is_time(each) and not each.is_named(_USE), lambda each: each.kind == "date"]
    cast("time", *[*clocks, _is_time] if wanted in units.DAYS_IN else [_is_time, clocks[1]])
    cast(
        "wear",
        is_wear,
        lambda each: each.kind == "number" and not (each.is_whole or each.is_named(_RATE) or _is_time(each)),
    )
    if "asset" not in found and (asset := _asset_among(free(), found["time"], found["wear"])):
        found["asset"] = asset
    return found


def _asset_among(columns: list[Column], time: Column, wear: Column) -> Column | None:
    """The one within whose values the wear grows most steadily. Of equals, one that is named so, or has the fewest."""
    amounts = wear.table.amounts(wear.key)
    times = time.table.dates(time.key)[0][0] if time.kind == "date" else time.table.amounts(time.key)

    def rank(column: Column | None) -> tuple[float, bool, int]:
        codes = np.unique(column.table.texts(column.key), return_inverse=True)[1] if column else np.zeros(len(times))
        order = np.lexsort([times, codes])
        follows = np.diff(codes[order]) == 0
        slips = (np.diff(amounts[order]) < 0) | (np.diff(times[order]) == 0)
        is_named = bool(column and column.is_named(vocabulary.ASSET))
        share = float(slips[follows].mean()) if follows.any() else 0.0 if is_named else 1.0
        return round(max(share - 0.3 * is_named, 0), 1), not is_named, len(column.counts) if column else 1

    named = [
        each
        for each in columns
        if len(each.counts) > 1 and (each.kind == "text" or each.is_whole) and not _is_time(each)
    ]
    return min([None, *named], key=rank)


def _naming(role: str) -> str:
    return f'readings = {{ table = "...", {role} = "..." }}'


def is_wear(column: Column) -> bool:
    return (
        column.is_named(vocabulary.WEAR)
        and column.kind == "number"
        and not (_is_time(column) or column.is_named(_RATE))
    )


def _is_time(column: Column) -> bool:
    is_named = any(map(column.is_named, (vocabulary.MEASURE, vocabulary.LIFE, _A_MOMENT, _USE)))
    return column.kind == "number" and (is_named or bool(column.unit.time)) and not column.is_named(_RATE)


def _times(column: Column, wanted: str, is_asked: bool) -> FloatArray:
    """In the `wanted` unit, if the table says what its own is."""
    if column.is_named(_USE) and wanted in units.DAYS_IN:
        raise column.table.error(
            None, column.key, f"is no time, but the study is in {wanted}; set labels.time to its unit"
        )
    if column.kind == "date":
        if wanted not in units.DAYS_IN:
            raise column.table.error(
                None, column.key, "holds dates, so the unit of time must be given, as labels.time or time_unit"
            )
        return column.table.dates(column.key)[0][0] / units.DAYS_IN[wanted]
    own, times = (
        column.unit.time or units.time_named(column.name.split()),
        column.table.amounts(column.key) * column.unit.factor,
    )
    if not (own and wanted) or own == wanted:
        return times
    # A year has a known number of days, but not of running hours.
    if not {own, wanted} <= units.DAYS_IN.keys() - (set() if is_asked else {"hours"}):
        raise column.table.error(
            None, column.key, f"is in {own}, but labels.time is in {wanted}; give both in one unit"
        )
    return converted(times, own, wanted)


def _rates(spans: FloatArray, gains: FloatArray) -> dict[str, Any]:
    """By maximum likelihood. A step without wear has none under a gamma process, and then the moments serve."""
    total = spans.sum()
    mean = gains.sum() / total
    squares = (gains - mean * spans) ** 2
    variance = squares.sum() / (total - (spans**2).sum() / total)
    if variance <= 1e-14 * mean**2 * spans.mean():
        raise InputError("the wear grows without any scatter, so its failure age is certain; use the model age")
    error, method = math.sqrt(((squares - variance * spans) ** 2).sum()) / total, "moments"
    if (gains > 0).all():

        def score(log_shape: float) -> float:
            shape = math.exp(log_shape)
            return float(spans @ (np.log(gains * shape / mean) - special.digamma(shape * spans)))

        guess = math.log(mean**2 / variance)
        from scipy import optimize

        shape = math.exp(optimize.brentq(score, guess - 20, guess + 12, xtol=1e-13))
        information = shape**2 * (spans**2 @ special.polygamma(1, shape * spans)) - shape * total
        variance, method = mean**2 / shape, "maximum likelihood"
        error = variance * math.sqrt(1 / information + 4 / (shape * total))
    return {
        "mean_rate": float(mean),
        "variance_rate": float(variance),
        "mean_rate_stderr": math.sqrt(variance / total),
        "variance_rate_stderr": float(error),
        "method": method,
    }


def _trend_warnings(ages: FloatArray, spans: FloatArray, gains: FloatArray) -> list[str]:
    """A test of the slope of the steps' wear rates against age."""
    late = ages - spans @ ages / spans.sum()
    scores = late * (gains - gains.sum() / spans.sum() * spans)
    if len(spans) < 10 or abs(scores.sum()) <= 3.3 * math.sqrt(scores @ scores):
        return []
    return [f"the wear {'speeds up' if scores.sum() > 0 else 'slows down'} with time, and the model has one rate"]
