"""Solving a problem in which some branch leaves a whole plan to decide.

The model describes such a plan as a structure: a `Selection`, which goes to `selection/`, or `Calendars`, which go to
`calendars/`. The other branches are enumerated, and the best of all is the answer.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from optmaint import checks
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Choice, Decisions, Limit, Problem, Variable
from optmaint.problem.abilities import Structured
from optmaint.problem.structures import Calendars, Selection
from optmaint.solvers.algebraic.answer import Answer
from optmaint.solvers.algebraic.selection.core import select
from optmaint.solvers.algebraic.selection.knapsack import Knapsack
from optmaint.solvers.branches import branches_of, plain_branches
from optmaint.solvers.exact.enumeration import over_branches, scan_and_refine
from optmaint.solvers.search import Candidate, Outcome, Search

_LOGARITHM_ERROR = 4e-16  # a product near 1 has lost this much of its logarithm to rounding
_CALENDAR_GAP = 1e-6  # to which a calendar's continuous interval is proved


@dataclass(frozen=True)
class Engine:
    """The solver that is given the MILPs: one of the names in `engines.py`."""

    name: str = "highs"
    time_limit: float = 60.0  # seconds, for one MILP

    def __post_init__(self) -> None:
        checks.number("time_limit", self.time_limit, above=0)


class Milp:
    """A structure, solved for any weighted sum of its metrics on the scale on which they add up."""

    def __init__(self, problem: Problem, fixed: Decisions, engine: Engine, structure: Selection | None = None) -> None:
        self.problem, self.fixed, self.engine = problem, fixed, engine
        self.structure = structure or cast(Structured, problem.model).structure(fixed)

    def additive(self, metric: str, value: float) -> float:
        """A metric's value on the scale on which it adds up: its logarithm, if it is a product."""
        return self.structure.additive(metric, value) if isinstance(self.structure, Selection) else value

    @property
    def limits(self) -> list[Limit]:
        """The problem's limits, on the scales on which their metrics add up."""

        def additive(limit: Limit) -> Limit:
            if self.additive(limit.metric, 1) != 0:
                return limit
            return replace(limit, bound=self.additive(limit.metric, limit.bound) + limit.sign * _LOGARITHM_ERROR)

        return [additive(limit) for limit in self.problem.limits]

    @property
    def intervals(self) -> Variable:
        """The intervals that a calendar may have."""
        assert isinstance(self.structure, Calendars)
        return self.problem.space.variable(self.structure.decision, self.fixed) or Choice([])

    def solve(self, weights: Mapping[str, float], limits: Sequence[Limit]) -> Answer:
        """The plan with the least weighted sum of the metrics."""
        from optmaint.solvers.algebraic.calendars.planner import plan

        structure, engine, seconds = self.structure, self.engine.name, self.engine.time_limit
        if isinstance(structure, Calendars):
            return plan(
                structure, self.intervals, weights, limits, engine=engine, gap=_CALENDAR_GAP, time_limit=seconds
            )
        assert structure.policy
        picked = select(Knapsack.of(structure, weights, limits), engine, seconds=seconds)
        if picked.copies is None:
            reason = "the only plans found meet a limit within the solver's tolerance alone"
            return Answer(None, 0.0 if picked.bound == math.inf else None, picked.timed_out, reason)
        return Answer(self.fixed | structure.policy(np.flatnonzero(picked.copies)), picked.gap, picked.timed_out)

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


def milps_of(problem: Problem, engine: Engine) -> list[Milp]:
    """One for each branch that leaves a plan."""
    return [
        Milp(problem, design, engine) for design in problem.space.some_designs if problem.space.leaves_a_plan(design)
    ]


def solve_structured(search: Search, engine: Engine) -> Outcome:
    """The best policy of all branches, or the nearest miss if the limits cannot be met."""
    problem = search.problem
    best = over_branches(search, scan_and_refine, plain_branches(problem))
    findings: dict[str, Any] = {}
    for milp in milps_of(problem, engine):
        answer = milp.best()
        policy = answer.policy or milp.nearest_miss()
        search.designs.append(found := Candidate(search.score(policy), policy))
        if answer.policy is None and found.score < INFEASIBLE and not answer.doubt:
            answer = Answer(None, None, False, "the plan meets a limit by rounding alone")
        search.doubt = search.doubt or answer.doubt
        best, findings = (found, {"form": "MILP"} | answer.findings) if found.improves_on(best) else (best, findings)
    assert best
    if search.doubt and len(branches_of(problem)) > 1:
        findings.pop("gap", None)  # it holds for one branch only
    return Outcome(best.decisions, True, findings)
