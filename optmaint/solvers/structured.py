"""Problems in which some branch leaves a structure, which goes to its MILP."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from optmaint import checks
from optmaint.problem import Branch, Choice, Decisions, Problem, Variable
from optmaint.problem.goals import Limit
from optmaint.problem.structures import Calendars, Selection
from optmaint.solvers.enumeration import over_branches, scan_and_refine
from optmaint.solvers.search import Candidate, Outcome, Search

# Grouping is proved only to a gap, since its intervals are continuous. Within this one it counts as optimal.
_PROVED = 1e-4


@dataclass(frozen=True)
class Engine:
    name: str = "highs"
    time_limit: float = 60.0  # seconds, for one MILP

    def __post_init__(self) -> None:
        checks.number("time_limit", self.time_limit, above=0)


class Answer(NamedTuple):
    policy: Decisions | None
    bound: float | None  # on the weighted sum; None if there is no valid one
    timed_out: bool


class Milp:
    """A structure, solved for any weighted sum of its metrics on the scale on which they add up."""

    def __init__(self, problem: Problem, fixed: Decisions, engine: Engine, structure: Selection | None = None) -> None:
        self.problem, self.fixed, self.engine = problem, fixed, engine
        self.structure = structure or problem.model.structure(fixed)

    def additive(self, metric: str, value: float) -> float:
        return self.structure.additive(metric, value) if isinstance(self.structure, Selection) else value

    @property
    def limits(self) -> list[Limit]:
        return [replace(each, bound=self.additive(each.metric, each.bound)) for each in self.problem.limits]

    @property
    def intervals(self) -> Variable:
        assert isinstance(self.structure, Calendars)
        return self.problem.variable(self.structure.decision, self.fixed) or Choice([])

    def solve(self, weights: Mapping[str, float], limits: Sequence[Limit]) -> Answer:
        from optmaint.solvers.algebraic import calendars, selection

        structure, options = self.structure, {"engine": self.engine.name, "time_limit": self.engine.time_limit}
        if isinstance(structure, Calendars):
            return Answer(*calendars.plan(structure, self.intervals, weights, limits, gap=1e-6, **options))  # type: ignore[arg-type]
        assert structure and structure.policy
        picked = selection.select(structure, weights, limits, **options)  # type: ignore[arg-type]
        policy = None if picked.copies is None else self.fixed | structure.policy(np.flatnonzero(picked.copies))
        return Answer(policy, picked.bound, picked.timed_out)

    def nearest_miss(self) -> Decisions:
        """For when the limits cannot be met: the nearest of pressing on them all, and on each with the others met."""
        weights: dict[str, float] = {}
        for limit in self.limits:
            weights[limit.metric] = weights.get(limit.metric, 0.0) + limit.sign / (abs(limit.bound) or 1.0)
        answers = [self.solve(weights, [])]
        for limit in self.limits if len(self.limits) > 1 else []:
            answers.append(self.solve({limit.metric: limit.sign}, [each for each in self.limits if each != limit]))
        if not (policies := [each.policy for each in answers if each.policy]):
            raise TimeoutError("the time limit ended the search before it found any plan; raise solver.time_limit")
        return min(policies, key=lambda policy: float(self.problem.excess(self.problem.model.metrics(policy))))

    def best(self) -> Answer:
        """For the problem's own goals. Limits confine calendars to a grid, so first see whether they bind at all."""
        weights = {self.problem.objective.metric: self.problem.objective.sign}
        if isinstance(self.structure, Calendars) and self.limits:
            free = self.solve(weights, [])
            if free.policy and not self.problem.excess(self.problem.model.metrics(free.policy)):
                return free
        return self.solve(weights, self.limits)


def solve_structured(search: Search, engine: Engine) -> Outcome:
    problem, objective = search.problem, search.problem.objective
    structured = [branch for branch in problem.branches if problem.model.has_structure(branch.fixed)]
    best: tuple[Candidate | None, dict[str, Any]] = (
        over_branches(search, scan_and_refine, plain_branches(problem)),
        {},
    )
    proved = search.complete
    for branch in structured:
        milp = Milp(problem, branch.fixed, engine)
        answer = milp.best()
        policy = answer.policy or milp.nearest_miss()
        search.designs.append(found := Candidate(search.score(policy), policy))
        findings = _findings(milp, answer, search.measure(policy).metrics[objective.metric])
        proved &= not answer.timed_out and (answer.policy is None or findings.get("gap", math.inf) <= _PROVED)
        best = (found, findings) if found.improves_on(best[0]) else best
    assert best[0]
    return Outcome(best[0].decisions, proved, best[1])


def _findings(milp: Milp, answer: Answer, value: float) -> dict[str, Any]:
    objective = milp.problem.objective
    findings: dict[str, Any] = {"form": "MILP"}
    if answer.policy is not None and answer.bound is not None:
        reached = objective.sign * milp.additive(objective.metric, value)
        findings["gap"] = gap if (gap := (reached - answer.bound) / (abs(reached) or 1.0)) > 1e-12 else 0.0
    if answer.timed_out:
        findings["warning"] = "the time limit ended the search, and this is the best plan so far"
    return findings


def plain_branches(problem: Problem) -> list[Branch]:
    return [branch for branch in problem.branches if not problem.model.has_structure(branch.fixed)]
