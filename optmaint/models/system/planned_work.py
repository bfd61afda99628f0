"""Which replacement ages are searched unasked, and the warnings for a block that gives no cost of planned work."""

import math
from collections.abc import Sequence

from optmaint.models.system.block import Block, mean_of
from optmaint.models.system.part import BlockModel
from optmaint.problem.unused import Question, Unused

_OF_DOWNTIME = ("availability", "unavailability", "production", "shortfall", "outage_frequency")
_OF_EVENTS = ("failure_frequency", "replacement_frequency")
_FREE = "is missing, so planned replacements count as free while the age is searched; give 0 if they are"
_NOT_SEARCHED = (
    "is missing, so the age is not searched, although replacing a unit early could change {metric}; "
    'give it, or fix the age at "never"'
)


def could_pay_to_replace(unit: Block) -> bool:
    """A unit that does not age is no better for being new, unless that is how its faults are found."""
    is_quicker = 0 < mean_of(unit.preventive) < mean_of(unit.repair)
    return ((unit.cost_preventive is not None or is_quicker) and not unit.rate) or unit.test_coverage < 1


def missing_costs(parts: Sequence[BlockModel], question: Question) -> Unused:
    """What to tell of each block that has no `cost_preventive`, if that changes the answer."""
    found = {}
    for part in parts:
        age, choice = part.keys["age"], part.keys["choice"]
        allowed = (name for name in part.kinds if choice not in question.variables or question.allows(choice, name))
        units = [part.kinds[name] for name in allowed if part.kinds[name].lifetime]
        # A mix has one age for all its kinds.
        is_searched = age in question.given or (part.block.mixing and question.largest(age) > -math.inf)
        has_a_choice = any(each.count > 1 for each in question.variables.get(age, ()))
        for unit in (each for each in units if each.cost_preventive is None and part.setting.has_long_run):
            key = f"model.blocks.{part.name}.cost_preventive"
            if has_a_choice and (is_searched or could_pay_to_replace(unit)):
                found[key] = _FREE
            elif not is_searched and (metric := _goal_that_age_moves(unit, question)):
                found.setdefault(key, _NOT_SEARCHED.format(metric=metric))
    return found


def _goal_that_age_moves(unit: Block, question: Question) -> str | None:
    takes_time = unit.repair or unit.hidden or unit.lead
    moved = (*_OF_EVENTS, *(_OF_DOWNTIME if takes_time else ()))
    return None if unit.rate else next((metric for metric in question.goals if metric in moved), None)
