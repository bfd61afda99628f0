"""Tables with two counts for each age: the failures, and the units inspected, at risk or still working."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.records.options import Options
from optmaint.records.reading import status, vocabulary
from optmaint.records.reading.casting import Casting
from optmaint.records.reading.columns import Column
from optmaint.records.reading.times import time_evidence

# Beside the count of failures, the column that has one of these roles says what kind of table it is.
TALLY_ROLES = ("inspected", "sound", "at_risk", "suspended")
SURVEY_ROLES = ("inspected", "sound")  # each unit was seen once
_NAMES = {
    "inspected": "inspected|tested|surveyed|examined|sampled|checked|sample size|"
    "gepruft|stichprobe|controles|inspectes|inspeccionados",
    "sound": "sound|ok|good|pass|passed|intact|not failed|unfailed",
    "at_risk": "at risk",
    "suspended": "suspended|suspensions|censored|withdrawn|withdrawals|removed",
}
_FAILURES = (
    "fail|failed|failures|fails|bad|nok|not ok|rejects|rejected|"
    "broken|broke|cracked|leaking|leaked|burst|defective|dead|deaths|died|faulty|rotten|"
    "condemned|ausfalle|ausgefallen|defekt|pannes|fallos|fallas"
)
_PERCENT = re.compile(r"%|\b(per ?cent(age)?|pct|prozent)\b", re.IGNORECASE)
_SHARE = re.compile(rf"{_PERCENT.pattern}|\b(share|fraction|proportion|anteil)\b", re.IGNORECASE)
HOW_TO_WRITE = "otherwise give each count a row of its own, under the columns lower, upper and count"


def _is_named(column: Column, words: str) -> bool:
    """Such as "failed", "No. failed", "Units found failed" or "Failed poles"."""
    return bool(re.fullmatch(rf"(?:(?!not )\w+ ){{0,3}}(?:{words})(?: \w+)?", column.name))


def is_failures(column: Column) -> bool:
    return _is_named(column, _FAILURES)


def is_a_tally(column: Column) -> bool:
    return any(_is_named(column, words) for words in _NAMES.values())


def is_a_share(column: Column) -> bool:
    """Such as "% failed", "Failed (%)" or "Fraction failed"."""
    return column.kind == "number" and bool(column.unit.is_share or _SHARE.search(column.header.replace("_", " ")))


def shares(column: Column) -> FloatArray:
    """A column of percentages or fractions, as fractions."""
    table = column.table
    if not column.unit.is_share and _PERCENT.search(column.header.replace("_", " ")):
        table = replace(table, headers={**table.headers, column.key: f"{column.header} (%)"})
    found = table.amounts(column.key)
    column.table.refuse(~((found >= 0) & (found <= 1)), column.key, "must be from 0 to 1, or to 100%")
    return found


def holds_counts(column: Column) -> bool:
    if not column.is_integer or is_a_share(column) or column.is_dated:
        return False
    if column.is_circumstance and column.name != "sample size":
        return False
    return bool(np.nanmin(column.values) >= 0 and time_evidence(column) < 2)


def names_units(columns: list[Column]) -> bool:
    """Whether one of the columns gives each row its own name or number, as in a list of single units."""
    are_names = (each.kind == "text" and len(set(each.sample)) == len(each.sample) > 5 for each in columns)
    return any(each.numbers_the_rows for each in columns) or any(are_names)


def cast_tallies(casting: Casting) -> None:
    """Cast the count of failures, and the second count, if their names and values leave no doubt."""
    found, options = casting.found, casting.options
    if "status" in casting.named or "count" in casting.declined or found.keys() & {"lower", "upper"}:
        return
    if "installed" in found and (not found["installed"].is_dated or "removed" in found):
        return
    counts = [each for each in casting.free if holds_counts(each)]
    named = [found["count"]] if "count" in found else counts
    failed = [each for each in named if is_failures(each) or ("count" in found and "inspected" in found)]
    if not failed and "count" not in found and ("inspected" in found or any(map(counts_inspected, counts))):
        free = [*casting.free, *([found["cdf"]] if "cdf" in found and "cdf" not in casting.named else [])]
        failed_shares = (each for each in free if is_a_share(each) and is_failures(each))
        failed = [each for each in failed_shares if not each.is_named(vocabulary.CUMULATIVE)]
    if len(failed) != 1 or ("inspected" not in found and _has_a_status(failed[0], casting.free)):
        return
    others = [each for each in counts if each is not failed[0] and not is_failures(each) and np.nanmax(each.values) > 1]
    roles = {} if "inspected" in casting.declined else _second_count(others, found)
    if "installed" in found and roles.keys().isdisjoint(SURVEY_ROLES):
        return
    if roles:
        found |= {"count": failed[0], **roles}
        casting.declined |= {"status", "cdf"}
        found.pop("cdf", None)
        if not roles.keys().isdisjoint(SURVEY_ROLES):
            _cast_years_of_a_survey(casting)
    elif len(casting.free) == 2 and "count" not in found and _is_a_histogram(failed[0], casting.free):
        found["count"] = failed[0]
    if options.failed is not None and roles:
        raise casting.table.error(None, None, f"counts the failures in {failed[0].header!r}, so leave out failed")


def _cast_years_of_a_survey(casting: Casting) -> None:
    """With no column of ages, they run from the year of construction to that of the inspection."""
    if "time" in casting.found or any(time_evidence(each) > 1 for each in casting.free):
        return
    for role, names in (("installed", vocabulary.BUILT), ("end", vocabulary.INSPECTION)):
        dated = [each for each in casting.free if each.is_dated and each.is_named(names)]
        if len(dated) == 1 and role not in casting.declined:
            casting.found.setdefault(role, dated[0])


def counts_inspected(column: Column) -> bool:
    return _is_named(column, _NAMES["inspected"])


def _has_a_status(failed: Column, columns: list[Column]) -> bool:
    """Whether words, or zeros and ones beside the units' names, say of each row whether it failed."""
    in_words = any(each.kind == "text" and status.is_readable(each) for each in columns)
    return in_words or bool(np.nanmax(failed.values) <= 1 and names_units(columns))


def _second_count(others: list[Column], found: Mapping[str, Column]) -> dict[str, Column]:
    if "inspected" in found:
        return {"inspected": found["inspected"]}
    return next(({role: each} for role in TALLY_ROLES for each in others if _is_named(each, _NAMES[role])), {})


def _is_a_histogram(failed: Column, both: list[Column]) -> bool:
    """Whether the table has one row for each age, in order, with counts that are no running total."""
    ages = next(each for each in both if each is not failed)
    if time_evidence(ages) < 2 or not (np.diff(ages.values) > 0).all():
        return False
    return bool((np.diff(failed.values) < 0).any() and len(failed.counts) > 2 and np.nanmax(failed.values) > 2)


def split(
    ages: FloatArray, failed: FloatArray, other: FloatArray, cast: Mapping[str, Column], options: Options
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The lower and upper ages and the counts of twice as many records: each row's failures, then its survivors."""
    role = next(role for role in TALLY_ROLES if role in cast)
    column, table = cast[role], cast[role].table
    if role in ("inspected", "at_risk"):
        table.refuse(other < failed, column.key, f"must be at least {cast['count'].header!r}")
    if role == "at_risk":
        order = np.argsort(ages)
        working: FloatArray = np.empty(len(ages))
        working[order] = other[order] - failed[order] - np.append(other[order][1:], 0)
        if (working < 0).any() or not np.diff(ages[order]).all():
            cause = f"{column.header!r} does not fall by at least the failures from age to age, as in a life table"
            raise table.error(None, None, f"{cause}; give each count a row, under entry, lower, upper and count")
    else:
        working = other - failed if role == "inspected" else other
    is_survey = role in SURVEY_ROLES
    if is_survey and "inspected" not in options.columns and _may_follow_one_group(ages, failed, failed + working):
        cause = f"{column.header!r} may count the same units at each age"
        named = {"inspected": column.header, "count": cast["count"].header}
        error = options.unclear(table, cause, {"if each was inspected once": named})
        error.remedies = [*error.remedies[: role == "inspected"], HOW_TO_WRITE]
        raise error
    lower = np.concatenate([np.zeros(len(ages)) if is_survey else ages, ages])
    return lower, np.concatenate([ages, np.full(len(ages), math.inf)]), np.concatenate([failed, working])


def _may_follow_one_group(ages: FloatArray, failed: FloatArray, inspected: FloatArray) -> bool:
    """Whether the numbers also fit repeated inspections: of all units with a running total, or of the survivors."""
    order = np.argsort(ages)
    failed, inspected = failed[order], inspected[order]
    is_a_running_total = not np.diff(inspected).any() and (np.diff(failed) >= 0).all()
    return bool(np.diff(ages[order]).all() and (is_a_running_total or (np.diff(inspected) <= -failed[:-1]).all()))


def is_at_inspection(column: Column) -> bool:
    """Whether its ages or dates are those of an inspection, so that a unit found failed had failed before."""
    return column.is_named(vocabulary.INSPECTION) and not re.search(r"fail|remov|\bor\b|last|since|next", column.name)
