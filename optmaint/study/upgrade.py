"""Taking over the work in a folder that an earlier version wrote.

Work is kept where it is sure to be that of its case and to be right. The rest is done again, with a warning. Nothing is
removed from the folder, so it opens as it was until the new result replaces the old.

Each stored task and evaluation names the version that made it, and `_CORRECTIONS` lists what later versions answer
differently. Version 0.1 also numbered a sweep's cases by their place.
"""

import functools
import json
import math
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import tomli_w

import optmaint
from optmaint.errors import warn
from optmaint.interruptions import lacking_resource, outside_signal
from optmaint.models import MODELS
from optmaint.problem import Problem, Range
from optmaint.problem.abilities import Formulated
from optmaint.serialization import Json, flat, plain
from optmaint.study.file.plan import Plan
from optmaint.study.running.own_files import STUDY_FILE
from optmaint.study.running.store import Folder

_OF_A_CASE = re.compile(r"(case|uncertainty)-(\d+)(-.*)?")
_SIGNAL_IN_WORDS, _STATUS_IN_WORDS = re.compile(r"(?:ended by signal|Signals\.\w+:) (\d+)"), re.compile(r"status (\d+)")
_KEYS_OF_CAUSES = ("cause", "error", "failure", "warning")
_OF_A_FIT = re.compile(r"(^|\.)(lifetime\.|failures$|censored$|log_likelihood$)")
_FIT_TOLERANCE = 1e-6  # relative. An optimizer's last digits differ between processors


@dataclass(frozen=True)
class _Correction:
    """A kind of problem to which versions before `version` could give a wrong answer."""

    version: str
    subject: str
    applies: Callable[[Problem], bool] = lambda problem: True
    of_the_model: bool = True  # then its evaluations and simulations are wrong too, and not just the search


def _of_kind(kind: str) -> Callable[[Problem], bool]:
    """The test of whether a problem's model is of this built-in kind, or a user's subclass of it."""
    return lambda problem: isinstance(problem.model, MODELS[kind])


def _has_open_steps(problem: Problem) -> bool:
    ranges = [each for each in problem.space.requests.values() if isinstance(each, Mapping)]
    return any("step" in each and not each.keys() >= {"min", "max"} for each in ranges)


def _searches_a_range(problem: Problem) -> bool:
    """Whether a model that we know has a decision that is not listed."""
    variables = (each for its in problem.space.all_variables.values() for each in its)
    return not problem.is_black_box and (problem.is_structured or any(isinstance(each, Range) for each in variables))


def _is_front_of_a_known_model(problem: Problem) -> bool:
    return not problem.is_black_box and len(problem.objectives) > 1


def _has_other_goals(problem: Problem) -> bool:
    """A constraint or another objective can push a built-in model's optimum past the range that was scanned."""
    return not problem.has_usual_goals and _searches_a_range(problem)


def _has_a_short_range(problem: Problem) -> bool:
    """Whether it is one of the searches that could end at a default range for the least cost rate too."""
    model, requests = problem.model, problem.space.requests
    if isinstance(model, MODELS["m-failure"]):
        rests = "standby" in requests and requests["standby"] != "hot"
        return problem.is_noisy and (rests or isinstance(requests.get("interval"), Mapping))
    return isinstance(model, MODELS["block"]) and isinstance(requests.get("interval"), Mapping)


_CORRECTIONS = (
    _Correction("0.3.0", "systems", _of_kind("system")),
    _Correction("0.3.0", "Pyomo models", lambda problem: isinstance(problem.model, Formulated)),
    _Correction("0.3.0", "overhauls", _of_kind("overhaul")),
    _Correction("0.3.0", "inspections", _of_kind("inspection")),
    _Correction("0.3.0", "degradation", _of_kind("degradation")),
    _Correction("0.3.0", "Pareto fronts", _is_front_of_a_known_model, of_the_model=False),
    _Correction("0.3.0", "steps without an end", _has_open_steps, of_the_model=False),
    _Correction("0.3.0", "searches under constraints or other objectives", _has_other_goals, of_the_model=False),
    _Correction("0.3.0", "default ranges", _has_a_short_range, of_the_model=False),
)
_OF_FITS = _Correction("0.3.0", "fitted lifetimes")
_OF_FLEETS = _Correction("0.3.0", "fleets under constraints", of_the_model=False)
_OF_INTERRUPTIONS = _Correction("0.3.0", "evaluations that were interrupted", of_the_model=False)


def adopt_earlier_work(store: Folder, plan: Plan, problems: Sequence[Problem]) -> None:
    """`problems` has each case's problem, or one of its fleet's."""
    # The tasks of version 0.1 name no version.
    versions = {each["task"]: each["version"] for each in store.logged if "version" in each}
    _adopt_numbered_work(store, plan, problems)
    corrections = list(_corrections(store, plan, problems))
    store.pass_over(lambda record: _is_outdated(record, corrections))
    subjects = set[str]()
    for task in list(store.finished):
        if due := {each.subject for each in corrections if _is_before(versions.get(task, "0.1.0"), each.version)}:
            subjects |= due
            del store.finished[task]
    if subjects and optmaint.__version__ not in versions.values():
        wrong = " and ".join(sorted(subjects))
        warn(f"the folder's work is done again, since the optmaint that did it could be wrong in {wrong}")


def _corrections(store: Folder, plan: Plan, problems: Sequence[Problem]) -> Iterator[_Correction]:
    yield from (each for each in _CORRECTIONS if any(map(each.applies, problems)))
    is_limited_fleet = any(case.plan.study.fleet and case.plan.study.constraints for case in plan.cases)
    if is_limited_fleet and any(map(_searches_a_range, problems)):
        yield _OF_FLEETS
    if plan.inputs.fits and not _fits_alike(store, plan):
        yield _OF_FITS
    if any(problem.is_own for problem in problems) and any(map(_stores_an_interruption, store.logged)):
        yield _OF_INTERRUPTIONS


def _is_outdated(record: Json, corrections: Sequence[_Correction]) -> bool:
    """Whether a stored evaluation or step is wrong. Those of version 0.2 name no version."""
    due = (each for each in corrections if _is_before(record.get("version", "0.2.0"), each.version))
    return any(each.of_the_model for each in due) or _stores_an_interruption(record)


@functools.cache
def _is_before(version: str, other: str) -> bool:
    first, second = ([int(part) for part in re.findall(r"\d+", each)] for each in (version, other))
    return first < second


def _stores_an_interruption(record: Json) -> bool:
    """Whether a task or an evaluation has a failure that was no fault of the model's."""
    if not _is_before(record.get("version", "0.2.0"), _OF_INTERRUPTIONS.version):
        return False
    causes = "\n".join(_causes(record))
    statuses = [*map(int, _STATUS_IN_WORDS.findall(causes)), *(-int(each) for each in _SIGNAL_IN_WORDS.findall(causes))]
    return bool(lacking_resource(causes)) or any(map(outside_signal, statuses))


def _causes(stored: Json) -> Iterator[str]:
    for key, each in stored.items() if isinstance(stored, dict) else enumerate(stored):
        if isinstance(each, dict | list):
            yield from _causes(each)
        elif key in _KEYS_OF_CAUSES and isinstance(each, str):
            yield each


def _fits_alike(store: Folder, plan: Plan) -> bool:
    """Whether the records are sure to be fitted as they were. Only a finished result says how that was."""
    try:
        stored = json.loads((store.path / "result.json").read_bytes())["fits"]
    except (OSError, ValueError, KeyError):
        return False
    today = [flat(plain(fit.report)) for fit in plan.inputs.fits.values()]
    return len(stored) == len(today) and all(
        _is_close(value, now.get(key))
        for then, now in zip(stored, today, strict=True)
        for key, value in flat(then).items()
        if _OF_A_FIT.search(key)
    )


def _is_close(then: Json, now: Json) -> bool:
    if isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=_FIT_TOLERANCE)
    return bool(then == now)


def _adopt_numbered_work(store: Folder, plan: Plan, problems: Sequence[Problem]) -> None:
    """That of version 0.1, which also read some tables differently, and stored some claims that do not hold."""
    if not store.earlier:
        return
    stored_sweep = tomllib.loads((store.path / STUDY_FILE).read_text(encoding="utf-8")).get("sweep", {})
    known_order = list(flat(stored_sweep)) == list(plan.axes) and not _may_be_reordered(stored_sweep)
    kept = dict(_renamed(store.earlier, plan, problems)) if known_order and not plan.inputs.amended else {}
    if len(kept) < len(store.earlier) and not store.finished:
        warn("some of the folder's work is done again, since optmaint 0.1 could be wrong in such work")
    store.finished = kept | store.finished


def _may_be_reordered(sweep: Mapping[str, Any]) -> bool:
    """The stored study lists the short axes before those of long tables, whatever order the cases were run in."""
    real = {key: each for key, each in sweep.items() if isinstance(each, dict) or len(each) > 1}
    last = {tomli_w.dumps({key: each}).startswith("[") for key, each in real.items()}
    return len(last) > 1 or any(_may_be_reordered(each) for each in real.values() if isinstance(each, dict))


def _renamed(earlier: Mapping[str, Any], plan: Plan, problems: Sequence[Problem]) -> Iterator[tuple[str, Any]]:
    for key, outcome in earlier.items():
        kind, place, rest = found.groups("") if (found := _OF_A_CASE.fullmatch(key)) else (None, "1", "")
        if int(place) > len(problems) or not _holds(kind, outcome, problems[int(place) - 1], plan):
            continue
        if kind:
            yield f"{kind}-{plan.cases[int(place) - 1].key}{rest}", outcome
        else:
            yield re.sub(r"^switch-", f"switch-{plan.order_key}-", key), outcome


def _holds(kind: str | None, outcome: Mapping[str, Any], problem: Problem, plan: Plan) -> bool:
    if problem.is_structured:  # its MILP may have been interrupted, or have lacked the best option
        return False
    limited = bool(problem.limits or (plan.study.fleet and plan.cases[0].plan.study.constraints))
    if kind == "uncertainty":
        return not limited
    if not limited or problem.is_noisy:
        return True
    if plan.study.fleet:  # its tables cannot bound a continuous decision
        return not any(map(problem.space.open_ranges, problem.space.some_designs))
    entry = outcome.get("entry", {"status": "", "decisions": {}})
    return entry["status"] != "infeasible" and "never" not in entry["decisions"].values()
