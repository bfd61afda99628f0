"""The solvers of a race, and the runs that they make."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

from optmaint import checks
from optmaint.errors import InputError, cause_of, under_key
from optmaint.problem import Problem
from optmaint.progress import Progress
from optmaint.serialization import Json, restored
from optmaint.solvers.catalogue import Solver
from optmaint.solvers.own import as_solver
from optmaint.solvers.repeatability import with_repeat_checked
from optmaint.solvers.search import Search
from optmaint.solvers.search.failures import MOST_AT_FIRST, AllFailedError
from optmaint.solvers.solve import Settings, run_search
from optmaint.sources import Source
from optmaint.study.file.objects import unheld
from optmaint.study.running.tasks import Traced, digest

_FINDINGS = ("warning", "form", "reason", "failed_evaluations")


def entrants_of(given: Any, find: Callable[[str], Source] | None = None) -> list[Solver]:
    """From a list of solvers, or a table of them by name."""
    given = checks.native(given)
    if not isinstance(given, Mapping | list | tuple) or not given:
        raise InputError(f"must list one or more solvers, each once, not {given!r}", "solvers")
    named = given.items() if isinstance(given, Mapping) else (("", each) for each in given)
    with under_key("solvers"):
        solvers = [as_solver(unheld(each), find, str(name)) for name, each in named]
    names = [each.name for each in solvers]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"must list each once, but has {twice!r} twice; a table of solvers names them", "solvers")
    return solvers


def file_name(solver: Solver) -> str:
    plain = re.sub(r"[^a-z0-9-]", "_", solver.name.lower())[:40]
    return plain if plain == solver.name else f"{plain}-{digest(solver.name)[:6]}"


@dataclass(kw_only=True)
class Repeat(Traced):
    """`answers` has a policy or None for each checkpoint and then the final one, which may be a front."""

    answers: list[Annotated[Any, restored]] | None = None  # None if the solver failed
    proved: bool = False
    findings: dict[str, Json]
    evaluations: float = 0
    seconds: float


def run_repeat(
    problem: Problem, settings: Settings, repeat: int, label: str, shares: Sequence[float], *, progress: Progress
) -> Repeat:
    start = time.perf_counter()
    try:
        search, outcome = run_search(problem, settings, repeat)
    except (MemoryError, OSError):
        raise  # the machine's fault, not the solver's: the task must be run again
    except Exception as error:
        if isinstance(error, AllFailedError) and repeat == 1:
            _try_elsewhere(problem, settings.seed)
        solver = as_solver(settings.solver)
        failure = {"method": solver.method or solver.name, "error": cause_of(error)}
        return Repeat(findings=failure, seconds=time.perf_counter() - start)
    seconds = time.perf_counter() - start
    findings = {"method": search.method} | {key: each for key, each in outcome.findings.items() if key in _FINDINGS}
    if repeat == 1 and (checked := with_repeat_checked(search, replace(outcome, findings={}))[0]).findings:
        findings["unrepeatable"], outcome = checked.findings["warning"], checked
    final: Any = outcome.decisions
    interim = [
        final if search.spent <= share * search.budget else search.answer_at(share) or problem.space.start
        for share in shares
    ]
    if len(problem.objectives) > 1:
        final, interim = outcome.front, [None] * len(shares)
    answers, spent = [*interim, final], search.evaluations
    result = Repeat(answers=answers, proved=outcome.proved, findings=findings, evaluations=spent, seconds=seconds)
    return result.of(search, label)


def _try_elsewhere(problem: Problem, seed: int) -> None:
    """Raises if the model cannot be evaluated at all, which would otherwise pass for every solver's failure."""
    search = Search(problem, MOST_AT_FIRST * max(problem.least_effort, 1), seed)
    for _ in range(MOST_AT_FIRST):
        if not search.has_worked:
            search.measure(problem.space.sample(search.rng), search.whole_effort(0))
    if not search.has_worked:
        raise search.failures.as_error()
