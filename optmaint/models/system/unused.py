"""The keys and decisions of a system that have no effect, or not the one that a user would expect."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from optmaint import checks
from optmaint.models.system.block import Block
from optmaint.models.system.part import BlockModel
from optmaint.problem.unused import Question, Unused, in_all, no_effect

Found = Iterator[tuple[str, str]]  # keys, each with what to tell of it

_NEEDS_STANDBY = no_effect(
    'no unit of its block is in standby, which needs "warm" or "cold" as its standby, and more units than must run'
)
_NOT_IN_A_MISSION = (
    "does not change the reliability, which is that of a mission with no repair and no replacement; "
    "model spares that are carried along as units in cold standby"
)
_OF_A_MISSION = ("reliability", "unreliability")
_OF_PLANNED_WORK = ("cost_preventive", "preventive_time")


def in_the_system(given: Collection[str], parts: Sequence[BlockModel], question: Question) -> Unused:
    """Of the system's own keys that are `given`, and of its shared crews."""
    units, unused = [unit for part in parts for unit in part.kinds.values()], {}
    if not _is_ever_down(parts, question):
        instant = no_effect("no block has a repair_time, so the system is never down")
        # Capacities that are too small fall short of the demand at all times.
        unused = dict.fromkeys(["cost_outage", *["cost_downtime"] * ("demand" not in given)], instant)
    if not any(unit.capacity for unit in units):
        unused["demand"] = no_effect("no block has a capacity")
    if not any(unit.lifetime for unit in units):
        unused["mission_time"] = no_effect("no block has a lifetime")
    if idle_crews := not parts[0].setting.cost_crew and not any(_needs_crews(part, question) for part in parts):
        unused["crews"] = no_effect("no work takes any time; give the blocks a repair_time")
    found = {f"model.{key}": text for key, text in unused.items() if key in given}
    return found | ({"decisions.crews": unused["crews"]} if idle_crews and "crews" in question.given else {})


def in_blocks(parts: Sequence[BlockModel], question: Question) -> Unused:
    """Of the blocks' keys, resources and decisions."""
    unused = dict(_missing_resources(parts, question))
    for part in parts:
        # A key of the block is used if any of its choices uses it.
        by_choice = [dict(_of_a_unit(part, unit, question)) for unit in _chosen(part, question).values()]
        for (choice, unit), its in zip(_chosen(part, question).items(), by_choice, strict=True):
            own = part.block.choices.get(choice or "", {}).keys() & unit.given.keys()
            unused |= {f"{_place(part, choice)}.{key}": text for key, text in its.items() if key in own}
        unused |= {f"{_place(part)}.{key}": text for key, text in in_all(by_choice).items() if key in part.block.given}
        unused |= dict(_overridden(part)) | dict(_decisions(part, question))
    return unused


def _is_ever_down(parts: Sequence[BlockModel], question: Question) -> bool:
    """Whether any unit can be out of service for some time."""
    return any(
        unit.lifetime is None
        or unit.repair
        or unit.hidden
        or (unit.preventive and _is_planned(part, question))
        or (unit.lead and part.keys["spares"] in question.variables)
        for part in parts
        for unit in part.kinds.values()
    )


def _needs_crews(part: BlockModel, question: Question) -> bool:
    return any(unit.repair or (unit.preventive and _is_planned(part, question)) for unit in part.kinds.values())


def _chosen(part: BlockModel, question: Question) -> dict[str | None, Block]:
    """The block's kinds of unit that the decisions allow."""
    if (name := part.keys["choice"]) not in question.variables:
        return part.kinds
    return {choice: unit for choice, unit in part.kinds.items() if question.allows(name, choice)}


def _place(part: BlockModel, choice: str | None = None) -> str:
    return f"model.blocks.{part.name}" + ("" if choice is None else f".choices.{choice}")


def _is_planned(part: BlockModel, question: Question) -> bool:
    return question.largest(part.keys["age"]) > -math.inf


def _has_units_to_rest(part: BlockModel, unit: Block, question: Question) -> bool:
    return question.largest(part.keys["units"]) > part.needs(unit)[-1]


def _of_a_unit(part: BlockModel, unit: Block, question: Question) -> Found:
    """The keys that would do nothing for this kind of unit, whether it has them or not."""
    standby, can_rest = part.keys["standby"], _has_units_to_rest(part, unit, question)
    if not (can_rest and question.allows(standby, "warm", "cold")):
        yield from ((key, _NEEDS_STANDBY) for key in ("start_failure", "switch_reliability", "dormancy"))
    elif not question.allows(standby, "warm"):
        yield "dormancy", no_effect('the standby of its block is not "warm"')
    if question.largest(part.keys["units"]) == 1:
        yield "common_cause", no_effect("its block has one unit, and a common cause does not reach other blocks")
    if not _is_planned(part, question):
        why = "its age is not searched" + ", as an exponential life does not wear out" * bool(unit.rate)
        yield from ((key, no_effect(f"the unit is never replaced early: {why}")) for key in _OF_PLANNED_WORK)


def _overridden(part: BlockModel) -> Found:
    choices = part.block.choices.values()
    for key in part.block.given if choices else ():
        if key != "resources" and all(key in each for each in choices):
            yield f"{_place(part)}.{key}", no_effect("every choice of its block has its own")
    for name in part.block.resources if choices else ():
        if all(name in each.get("resources", ()) for each in choices):
            yield f"{_place(part)}.resources.{name}", no_effect("every choice of its block has its own")


def _decisions(part: BlockModel, question: Question) -> Found:
    standby, crews, units = part.keys["standby"], part.keys["crews"], part.kinds.values()
    can_rest = any(_has_units_to_rest(part, unit, question) for unit in units)
    if question.allows(standby, "warm", "cold") and not can_rest:
        yield f"decisions.{standby}", no_effect("its block has no more units than must run")
    if part.keys["units"] not in question.given:
        for name in part.count_keys.values():
            if name in question.given:
                most = f"{question.largest(part.keys['units']):g}"
                yield f"decisions.{name}", f"is held to a total of {most}, since {part.keys['units']} is not given"
    if crews in question.given and not _needs_crews(part, question) and not part.setting.cost_crew:
        yield f"decisions.{crews}", no_effect("no work on its block takes any time; give it a repair_time")
    if part.setting.has_mission:
        is_aim = any(metric in question.goals for metric in _OF_A_MISSION)
        for name in (part.keys[role] for role in ("spares", "crews", "age", "test_interval")):
            if name in question.given and question.largest(name) > 0 and (is_aim or name == part.keys["spares"]):
                yield f"decisions.{name}", _NOT_IN_A_MISSION


def _missing_resources(parts: Sequence[BlockModel], question: Question) -> Found:
    units = {_place(part, choice): unit for part in parts for choice, unit in _chosen(part, question).items()}
    counts = Counter(name for unit in units.values() for name in unit.resources)
    for name in counts:
        for place, unit in units.items() if counts[name] < len(units) else ():
            if name not in unit.resources:
                # A misspelt resource is one that this unit has and some other lacks.
                others = [each for each in unit.resources if counts[each] < len(units)]
                is_near = checks.suggestion(name, [each.lower() for each in others]).startswith("did")
                hint = f"; is {' or '.join(others)} meant to be the same resource?" if is_near else "; give 0 if it is"
                yield f"{place}.resources.{name}", f"is missing, so it counts as free{hint}"
