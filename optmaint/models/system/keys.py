"""Checks of a system's keys against each other, and the reading of its decisions' names."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from optmaint import checks
from optmaint.errors import InputError, in_place, under_key
from optmaint.models.system.block import MOST_UNITS, Block
from optmaint.models.system.decisions import BlockPart
from optmaint.models.system.names import Spellings
from optmaint.models.system.part import DECISIONS, Setting
from optmaint.models.system.structure.layout import Demand
from optmaint.problem import Choice, Integer
from optmaint.problem.space.decision import RANGE_KEYS

MOST_BLOCKS = 2_000
EVERY_BLOCK = "*"
Kinds = Mapping[str, dict[Any, Block]]  # by block, and then by choice


def checked_blocks(given: Any) -> dict[str, Block]:
    """From a table of blocks by name, or from rows with a `block`, perhaps a `choice`, and keys."""
    if hasattr(given, "to_dict") or isinstance(given, list | tuple):
        given = from_rows(checks.native(given.to_dict("records") if hasattr(given, "to_dict") else given))
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"must be a table of one or more blocks by name, not {given!r:.80}")
    if len(given) > MOST_BLOCKS:
        raise InputError(f"are {len(given):,}, and the limit is {MOST_BLOCKS:,}")
    blocks = {}
    for name, each in given.items():
        if str(name).strip() in ("", EVERY_BLOCK):
            raise InputError(f"{name!r} cannot name a block")
        with under_key(str(name)):
            blocks[str(name)] = each if isinstance(each, Block) else checks.construct(Block, checks.table("", each))
    return blocks


def from_rows(rows: Sequence[Any]) -> dict[str, Any]:
    blocks: dict[str, Any] = {}
    spellings = Spellings()
    for place, row in enumerate(rows, 1):
        with in_place(f"row {place}"):
            # NaN is a DataFrame's empty cell.
            keys = {key: each for key, each in checks.table("", row).items() if each == each and each is not None}
            named = {key: spellings.learnt(_as_name(keys[key])) for key in ("block", "choice") if key in keys}
            add_row(blocks, keys | named)
    return blocks


def add_row(blocks: dict[str, Any], keys: dict[str, Any], built: Callable[[Any], Any] = dict) -> None:
    """A row without a choice holds what its block's choices share. Its keys are checked as they are `built`."""
    name, choice = (_as_name(keys.pop(key, "")) for key in ("block", "choice"))
    if not name:
        raise InputError("is missing", "block")
    if name not in blocks and (twin := next((each for each in blocks if each.casefold() == name.casefold()), None)):
        raise InputError(f"{name!r} differs from {twin!r} only in its capitals; spell them alike, or apart", "block")
    block = blocks.setdefault(name, {})
    if choice in block.get("choices", {}) or (not choice and block.keys() - {"choices", "mixing"}):
        twice = f"the choice {choice} twice" if choice else "two rows; name each in a column choice"
        raise InputError(f"the block {name} has {twice}", "choice" if choice else "block")
    if "mixing" in keys and block.setdefault("mixing", keys["mixing"]) != keys.pop("mixing"):
        raise InputError(f"differs between the rows of the block {name}", "mixing")
    checks.construct(Block, built(keys))
    (block.setdefault("choices", {}).setdefault(choice, {}) if choice else block).update(keys)


def _as_name(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def kinds_of(blocks: Mapping[str, Block]) -> Kinds:
    kinds = {}
    for name, block in blocks.items():
        with under_key(name):
            kinds[name] = block.kinds()
    return kinds


def _units(kinds: Kinds) -> Iterator[tuple[str, Block]]:
    """Each with its key."""
    for name, its in kinds.items():
        for choice, unit in its.items():
            yield f"blocks.{name}" + ("" if choice is None else f".choices.{choice}"), unit


def setting_of(
    kinds: Kinds, demand: Demand | None, mission_time: float | None, cost_crew: float, metrics: Collection[str]
) -> Setting:
    units = dict(_units(kinds))
    has_mission = mission_time is not None or any(unit.reliability is not None for unit in units.values())
    has_long_run = all(unit.lifetime or unit.availability is not None for unit in units.values())
    for key, unit in units.items():
        if has_mission and not (unit.reliability is not None or (unit.lifetime and mission_time)):
            if unit.lifetime:
                raise InputError(f"is missing, and {key} needs it to go with the others' reliability", "mission_time")
            raise InputError("is missing, and a mission needs it; or give a lifetime", f"{key}.reliability")
        if unit.capacity and demand is None:
            raise InputError("needs the model's demand, to be measured against", f"{key}.capacity")
        if unit.switch_reliability < 1 and not has_mission:
            raise InputError("needs a mission_time; for the long run, give start_failure", f"{key}.switch_reliability")
        if not has_long_run and (cost := next((each for each in unit.given if each.startswith("cost_")), None)):
            cause = "is a cost of the long run, which a block with only a reliability has not"
            raise InputError(f"{cause}; make it one of the resources", f"{key}.{cost}")
        if clash := unit.resources.keys() & metrics:
            raise InputError("is a metric already; give the resource another name", f"{key}.resources.{min(clash)}")
    resources = list(dict.fromkeys(name for unit in units.values() for name in unit.resources))
    return Setting(resources, demand and demand.peak, mission_time, has_long_run, has_mission, cost_crew)


def why_not(metric: str, parts: Sequence[BlockPart]) -> str | None:
    """Why a system has no "availability", or no "outage_frequency"."""
    for part in parts:
        for unit in (each for each in part.kinds.values() if each.lifetime is None):
            if unit.availability is None:
                return f"the block {part.name} has only a reliability"
            if metric == "outage_frequency" and not unit.repair and unit.availability < 1:
                return f"the block {part.name} has an availability, but no repair_time to tell how often it fails"
    return None


def check_shared_crews(parts: Sequence[BlockPart]) -> None:
    if reason := why_not("availability", parts):
        raise InputError(f"have nothing to do, since {reason}", "crews")
    for part in parts:
        for unit in (each for each in part.kinds.values() if each.repair or each.preventive):
            if part.block.mixing or unit.lifetime is None:
                has = "mixing" if part.block.mixing else "a repair_time but no lifetime"
                raise InputError(f"cannot be shared by the block {part.name}, which has {has}", "crews")


def by_decision(
    given: Mapping[str, Any], parts: Sequence[BlockPart], owners: Mapping[str, BlockPart]
) -> dict[str, Any]:
    """`*.units` stands for every block that can take it, and has none of its own."""
    spelt, for_all = Spellings(owners), dict[str, Any]()
    flat = {spelt(name): request for name, request in _flattened(checks.table("", given), "", owners)}
    for role in DECISIONS:
        if (request := flat.pop(f"{EVERY_BLOCK}.{role}", None)) is not None:
            names = [name for part in parts if (name := part.keys[role]) in owners and not part.unused(name)]
            if not names:
                raise InputError("is a decision of no block", f"{EVERY_BLOCK}.{role}")
            for_all |= dict.fromkeys(names, request)
    if "crews" in flat:
        check_shared_crews(parts)
    for name, request in flat.items():
        if name in owners and (reason := owners[name].unused(name)) and request != "never":
            raise InputError(reason, name)
        if name not in owners and name != "crews":
            raise InputError(_unknown(name, parts), name)
    for part in (each for each in parts if each.count_keys):  # a mix whose counts are all given needs no total
        counts = [checks.native(flat.get(key)) for key in part.count_keys.values()]
        if all(isinstance(each, int) for each in counts):
            for_all[part.keys["units"]] = sum(counts)
        elif None not in (largest := [_largest(each) for each in counts]):
            total = min(sum(filter(None, largest)), MOST_UNITS)
            for_all.setdefault(part.keys["units"], {"min": 1, "max": max(total, 1)})
    return {name: _as_names(each) if name.endswith(".choice") else each for name, each in (for_all | flat).items()}


def _largest(request: Any) -> int | None:
    """The largest count that a value, a list or a range allows, if it is one of whole numbers with an upper end."""
    if isinstance(request, Choice | Integer):
        request = list(request.values) if isinstance(request, Choice) else request.high
    request = request.get("max") if isinstance(request, Mapping) else request
    values = request if isinstance(request, list | tuple) else [request]
    return max(values) if values and all(isinstance(each, int) for each in values) else None


def _flattened(table: Mapping[str, Any], prefix: str, owners: Collection[str]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        is_range = isinstance(value, Mapping) and value.keys() <= set(RANGE_KEYS)
        if isinstance(value, Mapping) and not is_range and (name := f"{prefix}{key}") not in owners:
            yield from _flattened(value, f"{name}.", owners)
        else:
            yield f"{prefix}{key}", value


def _as_names(request: Any) -> Any:
    request = checks.native(request)
    if isinstance(request, list | tuple):
        return list(map(_as_name, request))
    return _as_name(request) if isinstance(request, int | float) else request


def _unknown(name: str, parts: Sequence[BlockPart]) -> str:
    blocks, (block, _, role) = {part.name: part for part in parts}, name.rpartition(".")
    if not block:
        example = f"{parts[0].name}.{name if name in DECISIONS else 'units'}"
        return f'unknown key; a decision goes by its block, as "{example}"'
    if block not in blocks and block.rpartition(".")[0] not in blocks:
        return f"names no block; {checks.suggestion(block, blocks)[:200]}"
    if role == "choice" and block in blocks:
        counts = ", ".join(list(blocks[block].count_keys.values())[:3])
        return f"cannot go with mixing; limit each kind's count, as {counts}" if counts else f"needs choices in {block}"
    part = blocks.get(block) or blocks[block.rpartition(".")[0]]
    return f"unknown key; {checks.suggestion(name, part.decision_names)[:200]}"
