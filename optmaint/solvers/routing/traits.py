"""The traits of a search that decide its route. Each is worked out once, and only if a route asks for it."""

import math
from functools import cached_property
from typing import cast

from optmaint.problem import Choice, Integer, Problem
from optmaint.problem.goals import NARROW, narrowest_band
from optmaint.solvers.bayesian.method import SMALL_BUDGET
from optmaint.solvers.branches import branches_of, continuous_count, has_independent_parts
from optmaint.solvers.exact import enumeration, plane
from optmaint.solvers.fronts.formulated import is_linear
from optmaint.solvers.heuristic.portfolio import usual_budget
from optmaint.solvers.noisy.alternatives import MOST_SCREENED_SHARE
from optmaint.solvers.routing import objections
from optmaint.solvers.search import Search

_SCAN = 150  # about the evaluations with which a continuous decision is scanned and refined
# A black box's finite space is enumerated, for the proof, if that takes at most so many times the usual budget.
_WORTH_A_PROOF = 5
_HANDFUL = 12  # the most designs to go through, if each needs a scan of coupled parts or runs of a noisy black box
_RUNS_OF_A_LINE, _RUNS_OF_A_POINT = 8, 4  # the fewest from which a metamodel can tell noisy designs apart
_FEW_EVALUATIONS = 400  # a budget up to this is small, however few the decisions
_MOST_MODELLED = 25  # decisions, for which Gaussian processes still beat finite differences
MOST_COUPLED = 2_000  # evaluations of parts that depend on each other, each of which may be a large Markov chain
_MOST_COUPLED_IF_NOISY = 200  # designs of such parts, if each must be simulated


class Traits:
    """What kind of problem a search has, and what its budget pays for."""

    def __init__(self, search: Search) -> None:
        self._search, self._problem = search, search.problem
        self.is_pyomo = self._problem.evaluator.is_pyomo
        self.is_front = len(self._problem.objectives) > 1
        self.is_noisy = self._problem.is_noisy
        self.has_plan = self._problem.is_structured
        self.has_independent_parts = has_independent_parts(self._problem)
        self.has_coupled_parts = self._problem.is_modular and not self.has_independent_parts

    @cached_property
    def is_linear(self) -> bool:
        return is_linear(self._problem)

    @cached_property
    def is_a_line(self) -> bool:
        """Whether each design leaves at most one continuous decision."""
        return continuous_count(self._problem) <= 1

    @cached_property
    def has_simulated_lines(self) -> bool:
        """Whether one objective is simulated, over few designs that leave one continuous decision."""
        return self.is_noisy and not self.is_front and self.is_enumerable and continuous_count(self._problem) == 1

    @cached_property
    def is_a_plane(self) -> bool:
        """Whether the designs leave two continuous decisions, over which the model's formulas take arrays."""
        return enumeration.is_planar(self._problem)

    @cached_property
    def has_noisy_alternatives(self) -> bool:
        """Whether a noisy function has only lists for decisions, and too many designs for a metamodel of each."""
        problem, space, budget = self._problem, self._problem.space, self._search.budget
        if not (self.is_noisy and problem.evaluator.counts_calls and not self.is_front and space.has_few_designs):
            return False
        if not all(isinstance(each, Choice) for each in space.values()) or len(space.some_designs) <= _HANDFUL:
            return False
        if self.is_enumerable:  # a metamodel is the more careful with limits
            return not problem.limits
        # Among several lists, one design tells of those that share a choice with it; and so may one number of the next.
        are_numbers = all(isinstance(each, int | float) for each in cast(Choice, space[space.searched[0]]).values)
        is_affordable = len(space.some_designs) <= MOST_SCREENED_SHARE * budget
        return len(space.searched) == 1 and (is_affordable or not are_numbers)

    @cached_property
    def has_a_small_budget(self) -> bool:
        """Whether each evaluation is worth the time of fitting models. Those cannot hit a narrow band, though."""
        problem, size = self._problem, len(self._problem.space.searched)
        budget = usual_budget(problem) if math.isinf(self._search.budget) else self._search.budget
        return (
            budget <= max(SMALL_BUDGET * size, _FEW_EVALUATIONS)
            and size <= _MOST_MODELLED
            and narrowest_band(problem.limits) > NARROW
        )

    @cached_property
    def can_scan_planes(self) -> bool:
        if math.isinf(self._search.budget):
            return True
        return not self.is_front and all(plane.is_affordable(self._search, each) for each in branches_of(self._problem))

    @cached_property
    def can_tabulate_parts(self) -> bool:
        from optmaint.solvers.modular import planner

        return planner.is_affordable(self._search)

    @cached_property
    def is_enumerable(self) -> bool:
        """Whether to go through the designs one by one."""
        problem = self._problem
        if not problem.is_modular:
            return self.has_plan or can_enumerate(problem, self._search.budget)
        if self.has_independent_parts or not self.is_a_line or not problem.space.has_few_designs:
            return False
        most = _HANDFUL if continuous_count(problem) else _MOST_COUPLED_IF_NOISY if self.is_noisy else MOST_COUPLED
        return len(problem.space.some_designs) <= most


def can_enumerate(problem: Problem, budget: float = math.inf) -> bool:
    """Whether the designs can be gone through one by one. A black box must also be affordable that way."""
    if problem.space.unbounded or objections.too_many_designs(problem) or objections.front_too_large(problem):
        return False
    if not problem.is_own:
        return not (problem.is_noisy and len(problem.objectives) > 1 and continuous_count(problem) > 1)
    if continuous_count(problem) > 1 or problem.evaluator.is_pyomo:
        return False
    return not problem.is_black_box or (problem.space.has_few_designs and _is_affordable(problem, budget))


def _is_affordable(problem: Problem, budget: float) -> bool:
    """Whether a budget pays for every design of a black box, with a scan of the range that each leaves."""
    space = problem.space
    designs = len(space.some_designs)
    line = next(iter((space.open_ranges(space.first_design) or {}).values()), None)
    if problem.is_noisy:
        if line and problem.limits:  # a metamodel takes runs without a rare event for runs without noise
            return False
        # Many ordered designs are better searched as numbers, so that one tells of its neighbours.
        are_unordered = all(isinstance(each, Choice) or each is line for each in space.values())
        runs = designs * (_RUNS_OF_A_LINE if line else _RUNS_OF_A_POINT)
        return runs <= budget and (designs <= _HANDFUL or are_unordered)
    is_finite = line is None or (isinstance(line, Integer) and line.is_short)
    cost = designs * (1 if line is None else line.count if is_finite else _SCAN)
    if math.isinf(budget):
        return cost <= usual_budget(problem) * (_WORTH_A_PROOF if is_finite else 1)
    return cost <= budget
