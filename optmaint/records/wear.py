"""From repeated readings of wear to the two rates of a gamma process."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from optmaint import checks, tables
from optmaint.errors import InputError, in_place
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.reading import vocabulary
from optmaint.records.reading.columns import Column, columns_of, converted, key_of, listing
from optmaint.records.wear_scale import FirstReadings, NewUnit, WearScale, given_scale, inferred_scale
from optmaint.tables import units
from optmaint.tables.reading import named_rows
from optmaint.tables.table import MOST_MEGABYTES, READ_OPTIONS
from optmaint.tables.unused import warn_of_options

ROLES = ("asset", "time", "wear")
OPTIONS = (*ROLES, "time_unit", *READ_OPTIONS)
_USE = re.compile(r"\b(odometer|mileage|miles?|km|kilomet\w+|cycles?|revolutions|operations|strokes|tonnes|meter)\b")
_RATE = re.compile(r"\b(rate|per|limit|allowed|max)\b")
_A_MOMENT = re.compile(r"^(t|day|week|month|year|cycle|shift|period)$")
_LEVEL = re.compile(r"\b(thickness|clearance|remaining|left|tread|backlash|gap|play)\b")
_DATE = re.compile(r"\b(date|datum|fecha)\b")
_EARLIEST_SERIAL_DATE = 10_000  # in 1927; a smaller number is a year or an age
_LEAST_STEPS = 3
_CLEAR_RENEWAL = 3  # usual steps of wear by which a reading goes back, if only to its own asset's best
_FAR_BEYOND = 30  # times the readings' span, past which a limit is more likely to be in another unit
_SIGNIFICANT = 3.3  # standard errors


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
    falls: bool = False  # whether the readings are of what is left, such as a thickness
    is_share: bool = False  # whether they were percentages, and are now fractions
    new_unit: NewUnit

    def scale(self, limit: float, initial: float | None) -> WearScale:
        """How a model's `limit` and `initial` relate to these readings."""
        new, column = self.new_unit, self.columns["wear"]
        for key, value in (("limit", limit), ("initial", initial or 0)):
            if self.is_share and value > 1 >= min(new.least_worn, new.most_worn) and value > 2 * new.most_worn:
                remedy = f"write {value / 100:g} for {value:g}%"
                raise InputError(f"must be a fraction, as the percentages in {column!r} are read; {remedy}", key)
        scale = (
            inferred_scale(limit, self.falls, new) if initial is None else given_scale(initial, limit, self.falls, new)
        )
        if (times := scale.allowance / abs(new.most_worn - new.least_worn)) < _FAR_BEYOND:
            return scale
        note = f"limit allows {times:,.0f} times the wear that the readings span; check that it is in their unit"
        return replace(scale, note="; and ".join(filter(None, [scale.note, note])))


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
        return fit_table(warn_of_options(tables.table_of(source, "the readings", reading, is_expected)), options)
    with in_place(name := os.fspath(source)):
        table = tables.read_table(tables.read_bytes(Path(name), MOST_MEGABYTES), name, is_expected, reading)
        return fit_table(warn_of_options(table), options)


def fit_table(table: tables.Table, options: Mapping[str, Any], study_unit: str = "") -> WearFit:
    checks.known_keys(options, OPTIONS)
    asked = options.get("time_unit") and checks.one_of("time_unit", options["time_unit"], units.DAYS_IN)
    roles = _roles(table, options, wanted := asked or units.parse(study_unit).time)
    wear, times = table.amounts(roles["wear"].key), _times(roles["time"], wanted, bool(asked))
    names = [each.casefold() for each in table.texts(roles["asset"].key)] if "asset" in roles else ["one"] * len(table)
    for role, is_blank in (("time", ~np.isfinite(times)), ("asset", np.array(names) == "")):
        if role in roles:
            table.refuse(np.isfinite(wear) & is_blank, roles[role].key, "must be given")
    table.refuse(np.isinf(wear), roles["wear"].key, "must be a finite number")
    assets, read = np.unique(names, return_inverse=True)[1], np.flatnonzero(np.isfinite(wear))
    read = read[np.lexsort([times[read], assets[read]])]
    if (np.diff(assets[read]) == 0).any():
        steps = _steps_between(table, roles, read, _units(roles, read, assets, times, wear), times, wear)
    else:
        steps = _steps_since_new(table, roles, read, times, wear)
    if len(steps.spans) < _LEAST_STEPS or steps.gains.sum() <= 0:
        cause = f"has {len(steps.spans)} steps from one reading to the next, and needs {_LEAST_STEPS} that show wear"
        raise table.error(None, None, cause)
    with in_place(table.name):
        rates = _rates(steps.spans, steps.gains)
    warnings = steps.warnings
    if rates["method"] == "moments":
        warnings.append("the wear does not always grow, so errors of measurement may inflate variance_rate")
    known = np.append(wear[read], steps.first_readings)
    least_worn, most_worn = (known.min(), known.max())[:: steps.sign]
    firsts = FirstReadings(
        values=steps.first_readings,
        ages=None if _is_dated(roles["time"]) else steps.first_times,
        least_worn=float(least_worn),
        most_worn=float(most_worn),
        rate=steps.sign * rates["mean_rate"],
        rate_stderr=rates["mean_rate_stderr"],
        variance_rate=rates["variance_rate"],
        is_precise=bool((steps.gains != 0).all()),
        usual_span=float(np.median(steps.spans)),
    )
    return WearFit(
        **rates,
        assets=len(set(assets[read])),
        steps=len(steps.spans),
        columns={role: column.header for role, column in roles.items()},
        warnings=tuple(f"{table.name}: {each}" for each in (*warnings, *_trend_warnings(*steps[:3]))),
        falls=steps.sign < 0,
        is_share=roles["wear"].unit.is_share,
        new_unit=firsts.new_unit(roles["wear"].is_named(vocabulary.WEAR)),
    )


class _Steps(NamedTuple):
    ages: FloatArray  # in the middle of each, since the unit's first reading
    spans: FloatArray
    gains: FloatArray  # of wear, so mostly positive even if the readings fall
    sign: int  # −1 if the readings fall
    first_times: FloatArray  # of each unit
    first_readings: FloatArray
    warnings: list[str]


def _slips(units: IntArray, times: FloatArray, wear: FloatArray) -> np.ndarray:
    """For each step between a unit's readings, whether it takes no time or goes against the way that most go."""
    order = np.lexsort([times, units])
    follows = np.diff(units[order]) == 0
    changes = np.diff(wear[order])[follows]
    return (_sign_of(changes) * changes < 0) | (np.diff(times[order])[follows] == 0)


def _sign_of(changes: FloatArray) -> int:
    return -1 if (changes < 0).sum() > (changes > 0).sum() else 1


def _units(
    roles: Mapping[str, Column], read: IntArray, assets: IntArray, times: FloatArray, wear: FloatArray
) -> IntArray:
    """A number for each row's unit. An asset has several, if its rows are in order and its clock restarts with each."""
    if "asset" not in roles or _is_dated(roles["time"]):
        return assets
    rows = read[np.lexsort([read, assets[read]])]
    follows = np.diff(assets[rows]) == 0
    restarts = follows & (np.diff(times[rows]) < 0)
    units = np.zeros(len(assets), dtype=int)
    units[rows] = np.append(0, np.cumsum(restarts | ~follows))
    # In shuffled rows the clock seems to restart at every other step.
    if not 0 < restarts.sum() <= follows.sum() / _LEAST_STEPS:
        return assets
    as_one, apart = (_slips(each[rows], times[rows], wear[rows]) for each in (assets, units))
    return units if as_one.sum() - apart.sum() >= restarts.sum() else assets


def _steps_between(
    table: tables.Table,
    roles: Mapping[str, Column],
    read: IntArray,
    units: IntArray,
    times: FloatArray,
    readings: FloatArray,
) -> _Steps:
    """From each of a unit's readings to its next, but for the steps in which it was renewed."""
    read = read[np.lexsort([read, times[read], units[read]])]
    follows = np.flatnonzero(np.diff(units[read]) == 0)
    before, after = read[follows], read[follows + 1]
    wear = (sign := _sign_of(readings[after] - readings[before])) * readings
    spans, gains = times[after] - times[before], wear[after] - wear[before]

    starts = np.flatnonzero(np.diff(units[read], prepend=-1))
    own = np.searchsorted(starts, follows, side="right") - 1
    own_least, usual_gain = np.minimum.reduceat(wear[read], starts)[own], np.median(np.abs(gains))
    # A renewal takes the reading more than halfway back to the least worn of the table, or clearly so to its own.
    is_renewed = (-gains > usual_gain) & (2 * wear[after] < wear[before] + own_least.min())
    is_renewed |= (-gains > _CLEAR_RENEWAL * usual_gain) & (2 * wear[after] < wear[before] + own_least)
    if (twice := after[(spans == 0) & (gains != 0) & ~(is_renewed & ("asset" in roles))]).size:
        hint = "; name the column of the assets" * ("asset" not in roles)
        raise table.error(int(twice[0]), None, f"is a second reading at the same time{hint}")
    rows, side = sorted(table.rows[place] for place in after[is_renewed].tolist()), "below" if sign > 0 else "above"
    warnings = [f"{named_rows(rows)} far {side} the reading before, and taken for a new unit"] if rows else []
    firsts, kept = read[starts], (spans > 0) & ~is_renewed
    ages = times[after] - spans / 2 - times[firsts][own]
    return _Steps(ages[kept], spans[kept], gains[kept], sign, times[firsts], readings[firsts], warnings)


def _steps_since_new(
    table: tables.Table, roles: Mapping[str, Column], read: IntArray, times: FloatArray, readings: FloatArray
) -> _Steps:
    """If each asset was read just once: from the mean reading at time zero, or else from zero."""
    new, worn = read[times[read] == 0], read[(times[read] > 0) & (not _is_dated(roles["time"]))]
    starts = readings[new] if len(new) else np.zeros(1)
    changes = readings[worn] - starts.mean()
    if not len(new) and _misses_the_origin(times[worn], changes):
        cause = "is read once for each asset, and does not start at zero; add a row with a new unit's reading at time 0"
        raise table.error(None, roles["wear"].key, cause)
    sign = _sign_of(changes)
    return _Steps(times[worn] / 2, times[worn], sign * changes, sign, 0 * starts, starts, [])


def _misses_the_origin(ages: FloatArray, readings: FloatArray) -> bool:
    """Whether a line through the readings starts clearly above zero, by weighted least squares."""
    if len(ages) <= _LEAST_STEPS or np.ptp(ages) == 0:
        return False
    scaled = ages / ages.mean()
    (_, start), covariance = np.polyfit(scaled, readings, 1, w=scaled**-0.5, cov=True)
    return bool(start > _SIGNIFICANT * math.sqrt(covariance[1, 1]) + 1e-9 * np.abs(readings).max())


def _roles(table: tables.Table, options: Mapping[str, Any], wanted: str) -> dict[str, Column]:
    """Each role goes to the one column that passes the first of its tests that any does."""
    columns = columns_of(table)
    found = {role: columns[key_of(table, options[role], role)] for role in ROLES if role in options}

    def free() -> list[Column]:
        return [each for each in columns.values() if each.key not in {its.key for its in found.values()}]

    def cast(role: str, *tests: Callable[[Column], bool]) -> None:
        by_test = (list(filter(test, free())) for test in tests)
        suited = [found[role]] if role in found else next(filter(None, by_test), [])
        if len(suited) != 1:
            cause = f"the {role} could be {listing(suited)}" if suited else f"has no column of numbers for the {role}"
            raise table.error(None, None, f"{cause}; say which it is, as {_naming(role)}")
        found[role] = suited[0]

    clocks = [lambda each: _is_time(each) and not each.is_named(_USE), _is_dated]
    cast("time", *[*clocks, _is_time] if wanted in units.DAYS_IN else [_is_time, clocks[1]])
    cast(
        "wear",
        is_wear,
        lambda each: _is_measured(each) and each.is_named(_LEVEL) and not each.is_integer,
        lambda each: _is_measured(each) and not each.is_integer,
        lambda each: _is_measured(each) and each.is_named(_LEVEL),
    )
    if "asset" not in found and (asset := _asset_among(free(), found["time"], found["wear"])):
        found["asset"] = asset
    return found


def _asset_among(columns: list[Column], time: Column, wear: Column) -> Column | None:
    """The one within whose values the readings move most steadily. Of equals, one named so, or with the fewest."""
    amounts = wear.table.amounts(wear.key)
    times = time.table.dates(time.key)[0][0] if _is_dated(time) else time.table.amounts(time.key)

    def rank(column: Column | None) -> tuple[float, bool, int]:
        texts = column.table.texts(column.key) if column else [""] * len(times)
        codes = np.unique(texts, return_inverse=True)[1]
        slips = _slips(codes, times, amounts)
        is_named = bool(column and column.is_named(vocabulary.ASSET))
        share = float(slips.mean()) if len(slips) else 0.0 if is_named else 1.0
        return round(max(share - 0.3 * is_named, 0), 1), not is_named, len(column.counts) if column else 1

    varied = (each for each in columns if len(each.counts) > 1)
    named = [each for each in varied if (each.kind == "text" or each.is_integer) and not _is_time(each)]
    return min([None, *named], key=rank)


def _naming(role: str) -> str:
    return f'readings = {{ table = "...", {role} = "..." }}'


def is_wear(column: Column) -> bool:
    is_named = column.is_named(vocabulary.WEAR) and not column.is_named(_RATE)
    return is_named and column.kind == "number" and not _is_time(column)


def _is_dated(column: Column) -> bool:
    """Whether it holds dates, if only as a spreadsheet's serial numbers under a header that says so."""
    if column.kind != "number" or not column.is_named(_DATE):
        return column.kind == "date"
    return bool(np.nanmin(column.values) >= _EARLIEST_SERIAL_DATE)


def _is_measured(column: Column) -> bool:
    """Whether it holds numbers that vary, and are no times or rates."""
    is_other = column.is_named(_RATE) or _is_time(column) or _is_dated(column)
    return column.kind == "number" and len(column.counts) > 1 and not is_other


def _is_time(column: Column) -> bool:
    is_named = any(map(column.is_named, (vocabulary.MEASURE, vocabulary.LIFE, _A_MOMENT, _USE)))
    return column.kind == "number" and (is_named or bool(column.unit.time)) and not column.is_named(_RATE)


def _times(column: Column, wanted: str, is_asked: bool) -> FloatArray:
    """In the `wanted` unit, if the table says what its own is."""
    if column.is_named(_USE) and wanted in units.DAYS_IN:
        cause = f"is no time, but the study is in {wanted}; set labels.time to its unit"
        raise column.table.error(None, column.key, cause)
    if _is_dated(column):
        if wanted not in units.DAYS_IN:
            cause = "holds dates, so the unit of time must be given, as labels.time or time_unit"
            raise column.table.error(None, column.key, cause)
        return column.table.dates(column.key)[0][0] / units.DAYS_IN[wanted]
    own = column.unit.time or units.time_named(column.name.split())
    times = column.table.amounts(column.key) * column.unit.factor
    if not (own and wanted) or own == wanted:
        return times
    # A year has a known number of days, but not of running hours.
    if not {own, wanted} <= units.DAYS_IN.keys() - (set() if is_asked else {"hours"}):
        cause = f"is in {own}, but labels.time is in {wanted}; give both in one unit"
        raise column.table.error(None, column.key, cause)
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
    if len(spans) < 10 or abs(scores.sum()) <= _SIGNIFICANT * math.sqrt(scores @ scores):
        return []
    return [f"the wear {'speeds up' if scores.sum() > 0 else 'slows down'} with time, and the model has one rate"]
