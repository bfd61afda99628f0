"""Before a fit: could an unused column change the answer? Then stop, and give the command for each reading."""

import re
from collections.abc import Mapping

import numpy as np

from optmaint.errors import InputError
from optmaint.records.options import Options
from optmaint.records.reading import status, vocabulary
from optmaint.records.reading.casting import is_declined
from optmaint.records.reading.columns import Column, listing
from optmaint.records.reading.counts import check_counts, check_totals
from optmaint.records.reading.lives import Lives
from optmaint.records.reading.measurements import check_measurements
from optmaint.records.reading.parts import could_name_parts, is_named_as_part, varies_within
from optmaint.records.reading.repeats import check_repeats
from optmaint.records.reading.roles import is_log
from optmaint.records.reading.times import time_evidence
from optmaint.tables import units

_FEW_WORDS, _FEW_CODES = 12, 4


def audit(lives: Lives, cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    table = lives.table
    may_count = not is_log(cast, options) and not is_declined(table, options, "count")
    if may_count:
        check_totals(lives, cast, unused, options)
    if lives.assumes_failures and not is_declined(table, options, "status") and "count" not in cast:
        moments = cast["time"].values if "time" in cast else cast["date"].days if "date" in cast else None
        if moments is not None:
            check_measurements(moments, cast, unused, options)
    if not is_declined(table, options, "asset") and "asset" not in cast:
        check_repeats(lives, cast, unused, options)
    if may_count:
        check_counts(lives, cast, unused, options)
    if lives.assumes_failures and not is_declined(table, options, "status"):
        is_stated = is_log(cast, options) or "time" not in cast or "fail" in cast["time"].name
        for column in unused:
            if _could_be_status(column, lives, is_stated):
                raise _as_status(column, lives, options)
    for column in (each for each in unused if each.is_named(vocabulary.UNIT_OF_MEASURE)):
        if len(times := {units.parse(text).time for text in column.sample}) > 1 and "" not in times:
            raise table.error(None, None, f"column {column.shown} gives the rows unlike units; bring them to one")
    is_cumulative = "time" in cast and cast["time"].is_named(vocabulary.CUMULATIVE)
    if is_cumulative and lives.assumes_failures and not is_log(cast, options) and "asset" not in options.columns:
        readings = {f"for one system, with {each} repair": {"repair": each} for each in ("renewal", "minimal")}
        cause = f"{cast['time'].header!r} is cumulative, so its rows may be events and not lives"
        raise options.unclear(table, cause, readings | {"for one life a row": {"asset": "none"}})
    _warn_of_ambiguities(lives, cast, unused, options)


def _warn_of_ambiguities(lives: Lives, cast: Mapping[str, Column], unused: list[Column], options: Options) -> None:
    """What is probably read rightly, but would change the answer if it were not."""
    if "time" not in cast and "installed" in cast and not is_log(cast, options):
        _check_other_removals(lives, unused)
    for column in (each for each in unused if lives.log and each.kind == "text"):
        if cancelled := [text for text in set(column.sample) if vocabulary.is_cancelled(vocabulary.word_of(text))]:
            lives.warnings.append(
                f"{column.header!r} is not read, so orders that are {min(cancelled)!r} count; leave them out with where"
            )
    if "time" in cast and cast["time"].holds_years:
        lives.warnings.append(f"{cast['time'].header!r} is taken as ages; calendar years go by installed and removed")
    if "time" in cast and "time" not in options.columns and time_evidence(cast["time"]) < 3:
        others = [each for each in unused if time_evidence(each) == 0 and len(set(each.sample)) > _FEW_WORDS]
        warning = f"the time is taken from {cast['time'].header!r}, and not from {listing(others)}"
        lives.warnings += [f"{warning}; if that is wrong, name it with time"] * bool(others)
        if time_evidence(cast["time"]) < 1 and not others and any(each.kind == "date" for each in unused):
            lives.warnings.append(
                f"the time is taken from {cast['time'].header!r}; if it numbers a log's assets, name it with asset"
            )


def _as_status(column: Column, lives: Lives, options: Options) -> InputError:
    known = status.by_itself(column, in_log=lives.log is not None)
    meanings = {word: each for word, each in known.items() if len(word) > 1}  # a lone C or S may be a mere code
    error = status.unread(column, options, "could say which units failed", meanings)
    if lives.log and not meanings and not options.splits and could_name_parts(column, lives.log.assets):
        error.remedies += options.commands(lives.table, {"if it names the part": {"by": column.header}})
    return error


def _check_other_removals(lives: Lives, unused: list[Column]) -> None:
    """A second column of dates may hold the failures of units that are taken as still in service."""
    working = lives.places[np.isinf(lives.records.upper)]
    for column in (each for each in unused if each.is_dated and each.is_named(vocabulary.OUTCOME)):
        if 0 < (size := int(column.is_filled[working].sum())) < len(working):
            lives.warnings.append(
                f"{column.header!r} is not read, but has a date for {size:,} units that are taken as working; "
                "if their lives ended then, bring all such dates into one column, with a status"
            )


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
    if lives.log and "" not in words and _describes_no_kind_of_event(column, lives.log.assets):
        return False
    if "" in words and (column.kind in ("text", "date") or len(words) == 2):
        return True
    names_the_mode = column.name in ("failure mode", "mode of failure", "failure cause", "cause of failure")
    if names_the_mode and column.kind == "text":
        if words.isdisjoint(vocabulary.NOTHING) and not lives.has_a_common_end:
            lives.warnings.append(
                f"every value of {column.shown} is taken as a failure; if one is none, name it with survived"
            )
            return False
        return True
    return few and (column.kind == "text" or column.is_integer)


def _describes_no_kind_of_event(column: Column, assets: np.ndarray) -> bool:
    """In a log: a part, an amount such as a downtime, or a property that all of an asset's rows share."""
    is_a_quantity = column.is_named(vocabulary.COUNT) and "0" not in column.counts
    if is_named_as_part(column) or (column.kind == "number" and (column.is_outcome or is_a_quantity)):
        return True
    return len(assets) > 1.5 * len(np.unique(assets)) and not varies_within(column, assets)


def _names_places(column: Column, words: set[str]) -> bool:
    """Such as Bay 1, Bay 2 and Bay 3, but not Code 1, Code 2 and Code 3."""
    is_numbered = len(words) > 2 and len({word.rstrip("0123456789") for word in words}) == 1
    is_coded = column.is_named(vocabulary.STATUS) or re.search("type|code|reason|class", f"{column.name} {min(words)}")
    names_assets = column.is_named(vocabulary.ASSET) or (is_numbered and column.kind == "text")
    return "" not in words and not is_coded and names_assets
