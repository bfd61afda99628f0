"""The keys of a study that have no effect on it. Those of a model and its decisions are the problem's to tell."""

import inspect
import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from optmaint import checks
from optmaint.models import MODELS
from optmaint.models.schema import lifetime_keys
from optmaint.problem import Problem
from optmaint.problem.space.decision import RANGE_KEYS
from optmaint.problem.space.given import listed_starts, start_key
from optmaint.problem.unused import Unused, no_effect
from optmaint.serialization import plain
from optmaint.study.entries import Entry
from optmaint.study.file.building import maker_of
from optmaint.study.file.objects import unheld
from optmaint.study.file.plan import Plan
from optmaint.study.file.spec import Keys

_FOR_A_PLAIN_STUDY = "it is for a plain study or a sweep of one, and not for a front, a fleet or a race"


def outside_a_plain_study(plan: Plan) -> Unused:
    """What only a plain study, or a sweep of one, makes use of."""
    given = {"uncertainty": bool(plan.study.uncertainty.draws) or plan.keys.get("uncertainty") == {}}
    given["switches"] = plan.study.switches
    return {key: no_effect(_FOR_A_PLAIN_STUDY) for key, is_given in given.items() if is_given}


def in_one_search(plan: Plan, problem: Problem) -> Unused:
    """What a study that runs its [solver] on the problem leaves unused, its [baseline] included."""
    unused = problem.unused_inputs() | plan.settings.unused_on(problem)
    fixed = problem.space.requests.keys() - problem.space.searched - problem.space.given_start.keys()
    starts = listed_starts(problem.model, unheld(plan.study.solver.start))
    for place, start in enumerate(starts):
        for name, value in start.items():
            if name in fixed and value != problem.space.requests[name]:
                unused[f"solver.{start_key(place, len(starts))}.{name}"] = no_effect("that decision is fixed")
    if plan.study.baseline is None or (practice := plan.baseline_of(problem)) is None:
        return unused
    # A key that the search has no use for may still count in the baseline.
    of_baseline = Problem(problem.model, plan.baseline_requests(problem), horizon=problem.horizon).unused_inputs()
    unused = {key: text for key, text in unused.items() if not key.startswith("model.") or key in of_baseline}
    if not problem.is_exact(practice):
        unused = {key: text for key, text in unused.items() if not key.startswith("simulation.")}
    ignored = (name for name in plan.study.baseline if name in problem.space.names and name not in practice)
    return unused | {f"baseline.{name}": no_effect("the baseline's other decisions leave it out") for name in ignored}


def overrides(plan: Plan) -> Unused:
    """The keys that a sweep, the caller or another key overrides, and those that are set but look misspelt."""
    unused = {key: no_effect("the sweep sets it too") for key in plan.overridden if key in plan.axes}
    for section in ("decisions", "baseline"):
        for name, count in Counter(_decision_names(plan.keys.get(section) or {})).items():
            unused |= (
                {f"{section}.{name}": "is given twice, flat and nested, and only the later holds"} if count > 1 else {}
            )
    return unused | dict(_new_keys(plan, [*plan.axes, *plan.overridden]))


def _decision_names(table: Keys, prefix: str = "") -> Iterator[str]:
    """A block's decision may be written "pumps.units", or as `units` within the table `pumps`."""
    for key, value in table.items():
        if isinstance(value, dict) and not value.keys() <= set(RANGE_KEYS):
            yield from _decision_names(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"


def _new_keys(plan: Plan, keys: Sequence[str]) -> Iterator[tuple[str, str]]:
    """A user's code takes any key in a table of parameters, so a misspelt one would pass for one more."""
    model, built = (plan.as_written or plan.keys).get("model"), plan.cases[0].plan.study.model
    if not keys or not isinstance(model, dict) or built.get("kind") in (None, *MODELS):
        return
    maker = maker_of(built, plan.inputs)
    takes_any = any(each.kind == each.VAR_KEYWORD for each in inspect.signature(maker).parameters.values())
    for key in keys:
        section, *path = key.split(".")
        if section != "model" or not path or path[0] in ("variables", *lifetime_keys(maker)):
            continue
        table: Any = model
        for name in path[:-1]:
            table = table.get(name) if isinstance(table, dict) else None
        is_open = len(path) > 1 or (takes_any and path[0] not in checks.keys_of(maker))
        known = [name for name in table if name not in ("kind", "source")] if isinstance(table, dict) else []
        if is_open and known and path[-1] not in table:
            hint = checks.suggestion(path[-1], known)
            yield key, f"is no key that the study has, so your model may not read it; {hint}"


def in_a_finished_sweep(plan: Plan, solutions: Sequence[Entry], told: Collection[str]) -> Unused:
    """The swept keys of the model whose values all gave the very same solutions, but for those already `told` of."""
    axes = [key for key, values in plan.axes.items() if len(set(map(repr, values))) > 1]
    axes = [key for key in axes if key.startswith("model.") and key not in told]
    by_case = defaultdict(list)
    for entry in solutions if axes else ():
        by_case[repr([entry.case[key] for key in plan.axes])].append((entry.decisions, entry.metrics, entry.baseline))

    def changes_something(axis: str) -> bool:
        lines = defaultdict(list)
        for case in plan.cases:
            found = repr(by_case[repr(plain(list(case.values.values())))])
            lines[repr(case.values | {axis: None})].append(found)
        return any(one != other for line in lines.values() for one, other in itertools.pairwise(line))

    return {f"sweep.{axis}": "changed nothing in any case" for axis in axes if not changes_something(axis)}
