"""Which columns of an event log tell an asset's parts apart. An order for one part renews that part and no other."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.arrays import IntArray
from optmaint.records.options import Options
from optmaint.records.reading import vocabulary
from optmaint.records.reading.casting import Casting
from optmaint.records.reading.columns import Column, key_of

PART_ROLES = ("part", "position")  # such as the bearing, and its drive end
MOST_GROUPS = 50
_MOST_PARTS_SUGGESTED = 2
_STATE = re.compile(r"\b(status|state|condition|age|hours|life|cycles)\b")


def asset_codes(asset: Column | None, size: int) -> IntArray:
    """Each row's asset. A log with no asset column is that of one system."""
    return asset.groups[1] if asset else np.zeros(size, dtype=int)


def varies_within(column: Column, owners: IntArray) -> bool:
    """Whether the rows of some owner, such as an asset, hold two values. Empty cells do not count."""
    names, codes = column.groups
    owners, codes = owners[column.is_filled], codes[column.is_filled]
    return len(np.unique(owners * len(names) + codes)) > len(np.unique(owners))


def joined_codes(*codes: IntArray) -> IntArray:
    """One code for each combination."""
    joined = codes[0]
    for each in codes[1:]:
        joined = np.unique(joined * (each.max() + 1) + each, return_inverse=True)[1]
    return joined


def is_named_as_part(column: Column, role: str = "part") -> bool:
    """Such as Part or Failed component, but not Part cost, Part serial, or Part changed with yes and no."""
    if not column.is_named(vocabulary.PART if role == "part" else vocabulary.POSITION) or column.unit.currency:
        return False
    name = re.sub(r"\b(failed|replaced|removed|repaired)\b", "", column.name)
    if any(each.search(name) for each in (vocabulary.OUTCOME, vocabulary.COUNT, vocabulary.OF_THE_NEW_PART, _STATE)):
        return False
    is_a_flag = set(map(vocabulary.word_of, column.sample)) <= {"", *vocabulary.TRUTHS} and len(column.counts) > 1
    return not is_a_flag and (column.kind == "text" or (column.is_integer and not column.numbers_the_rows))


def could_name_parts(column: Column, assets: IntArray) -> bool:
    """Whether a column of no known meaning could."""
    others = (vocabulary.STATUS, vocabulary.WORK_ORDER, vocabulary.MODE, vocabulary.OF_THE_NEW_PART)
    return not column.is_outcome and not any(map(column.is_named, others)) and varies_within(column, assets)


def cast_parts(casting: Casting) -> None:
    """Give the roles part and position to the columns that have such names, or by which the user splits an asset."""
    table, options, found = casting.table, casting.options, casting.found
    if "part" in casting.declined:
        return
    assets = asset_codes(found.get("asset"), len(table))
    chosen = {key_of(table, header, "where") for header in (*options.where, *options.splits)}

    def open_columns() -> list[Column]:
        taken = {column.key for role, column in found.items() if role != "mode"}
        return [column for key, column in casting.columns.items() if key not in taken]

    # Under minimal or imperfect repair, the failures of all parts are those of the asset, unless the user asks.
    is_by_part = options.repair in (None, "renewal")
    for role in PART_ROLES:
        named = [column for column in open_columns() if is_named_as_part(column, role)]
        candidates = [each for each in named if options.assets is not None or varies_within(each, assets)]
        candidates = [each for each in candidates if is_by_part or each.key in chosen or "part" in found]
        if candidates and role not in found:
            found[role] = min(candidates, key=lambda each: (each.key not in chosen, len(each.counts)))
    by = next((each for each in open_columns() if options.by and each.key == key_of(table, options.by, "by")), None)
    vacant = [role for role in PART_ROLES if role not in found]
    if by and vacant and not (by.is_named(vocabulary.OF_THE_NEW_PART) or by.is_outcome):
        owners = joined_codes(assets, *(found[each].groups[1] for each in PART_ROLES if each in found))
        found |= {vacant[0]: by} if varies_within(by, owners) else {}


def check_pooling(cast: Mapping[str, Column], options: Options) -> None:
    """Refuse to mix the lives of unlike parts, unless the user asked for that."""
    if "part" not in cast or "part" in options.columns:
        return
    part, table = cast["part"], cast["part"].table
    owners = asset_codes(cast.get("asset") if options.assets is None else None, len(table))
    splits = [Column(table, key) for key in map(table.key_for, options.splits) if key]
    if varies_within(part, joined_codes(owners, *(each.groups[1] for each in splits))):
        raise _which_part(part, options)


def _which_part(part: Column, options: Options) -> InputError:
    can_split = not options.splits and len(part.groups[0]) <= MOST_GROUPS
    readings: dict[str, Mapping[str, Any]] = {"for a lifetime of each part": {"by": part.header}} if can_split else {}
    commonest = [text for text, _ in part.counts.most_common() if part.words[text]][:_MOST_PARTS_SUGGESTED]
    readings |= {f"for {text} alone": {"where": {**options.where, part.header: [text]}} for text in commonest}
    readings["if the parts are alike, and each has its own history"] = {"part": part.header}
    readings["if every order renews the whole asset"] = {"part": "none"}
    return options.unclear(part.table, f"column {part.shown} names several parts of an asset", readings)


def log_readings(columns: Sequence[Column], options: Options) -> dict[str, dict[str, str]]:
    """The options under which some of these columns are an event log, by what they would mean."""
    dates = [each for each in columns if each.is_dated]
    readings = {}
    for asset in likely_assets(columns):
        for date in dates[:3]:
            meaning = f"for a log of events on each {asset.header}, by {date.header}"
            readings[meaning] = log_options(asset, {"date": date.header}, columns, options)
    return readings


def log_options(
    asset: Column, moment: Mapping[str, str], columns: Sequence[Column], options: Options
) -> dict[str, str]:
    """The options that read a log by this asset and moment, with a lifetime for each part if it has several."""
    parts = [each for each in columns if is_named_as_part(each) and varies_within(each, asset.groups[1])]
    part = min(parts, key=lambda each: len(each.counts), default=None)
    is_settled = options.splits or options.where or "part" in options.columns or options.repair == "imperfect"
    by = {"by": part.header} if part and not is_settled and len(part.counts) <= MOST_GROUPS else {}
    return {"asset": asset.header, **moment, **by}


def likely_assets(columns: Sequence[Column]) -> list[Column]:
    """The columns that could name the assets of a log: the best with such a name, or else the two most varied."""

    def could_be(column: Column) -> bool:
        if not (column.kind == "text" or column.is_integer) or column.is_dated or column.is_outcome:
            return False
        others = (vocabulary.REMARK, vocabulary.WORK_ORDER, vocabulary.STATUS, vocabulary.MEASURE, vocabulary.LIFE)
        return 1 < len(column.counts) < len(column.table) and not any(map(column.is_named, others))

    possible = sorted(filter(could_be, columns), key=lambda each: (each.kind != "text", -len(each.counts)))
    no_parts = [each for each in possible if not is_named_as_part(each) and not each.is_named(vocabulary.MODE)]
    for names in (vocabulary.ASSET, vocabulary.IDENTIFIER):
        if named := [each for each in no_parts if each.is_named(names)]:
            return [max(named, key=lambda each: len(each.counts))]
    plain = [each for each in no_parts if each.is_named(vocabulary.PLACE) or not each.is_circumstance]
    most = max((len(each.counts) for each in plain if each.kind == plain[0].kind), default=0)
    return [each for each in plain if 2 * len(each.counts) > most][:2] or possible[:1]
