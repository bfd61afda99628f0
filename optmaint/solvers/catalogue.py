"""The solvers by name, and what each can take. A new solver is one file and one line in `SOLVERS`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from optmaint import checks
from optmaint.errors import InputError
from optmaint.problem import Problem
from optmaint.problem.problem import MOST_BRANCHES
from optmaint.solvers.algebraic import pyomo_search
from optmaint.solvers.algebraic.plans import Engine, solve_structured
from optmaint.solvers.classical import methods as classical
from optmaint.solvers.exact import enumeration
from optmaint.solvers.exact.scipy_search import scipy_search
from optmaint.solvers.fronts import methods as fronts
from optmaint.solvers.noisy.surrogate import surrogate
from optmaint.solvers.sampling import samplers
from optmaint.solvers.search import Outcome, Search

_SAMPLER_BUDGET = 200

# A reason why a solver cannot take a problem, or None.
Objection = Callable[[Problem], str | None]


@dataclass(frozen=True)
class Solver:
    run: Callable[..., Outcome]  # takes a Search, then its options by keyword
    objections: tuple[Objection, ...] = ()
    ends_itself: bool = True  # on an exact problem, without a budget

    @property
    def option_names(self) -> list[str]:
        return list(checks.keys_of(self.run))[1:]

    def objection(self, problem: Problem) -> str | None:
        return next(filter(None, (objection(problem) for objection in self.objections)), None)

    def default_budget(self, problem: Problem) -> float:
        if not problem.is_noisy:
            return math.inf if self.ends_itself else _SAMPLER_BUDGET
        simulated = [branch for branch in problem.some_branches if not problem.model.is_exact(branch.fixed)]
        return max(200, sum(2 + 30 * len(branch.free) for branch in simulated)) if self.ends_itself else _SAMPLER_BUDGET


def _one_objective(problem: Problem) -> str | None:
    return "it takes one objective" if len(problem.objectives) > 1 else None


def _has_derivatives(problem: Problem) -> str | None:
    return "it needs the derivatives of an exact objective, and this one is simulated" if problem.is_noisy else None


def _few_branches(problem: Problem) -> str | None:
    if (problem.is_noisy or not enumeration.has_long_outer_range(problem)) and len(
        problem.some_branches
    ) > MOST_BRANCHES:
        return f"the discrete decisions make more than {MOST_BRANCHES:,} combinations; fix one, or narrow a range"
    return None


def _no_structure(problem: Problem) -> str | None:
    return "its decision is a whole plan, which only a MILP can search" if problem.is_structured else None


def _front_can_be_surveyed(problem: Problem) -> str | None:
    return pyomo_search.too_large_to_tabulate(problem) if len(problem.objectives) > 1 else None


_ENUMERATES = (_no_structure, _few_branches, enumeration.too_large)
_ONE_DIMENSIONAL = (_one_objective, *_ENUMERATES)
_TABULATES = (_few_branches, pyomo_search.too_large_to_tabulate)


def auto(search: Search, points: int = fronts.DEFAULT_POINTS, time_limit: float = Engine.time_limit) -> Outcome:
    """The method that does best on this kind of problem."""
    problem, engine = search.problem, Engine(time_limit=time_limit)
    if len(problem.objectives) > 1:
        if _front_can_be_surveyed(problem):
            search.limit_to(_SAMPLER_BUDGET)
            return samplers.tpe(search)
        return fronts.by_survey(search, fronts.checked_points(points), engine)
    if problem.is_structured:
        return solve_structured(search, engine)
    if problem.is_noisy:
        return surrogate(search)
    return scipy_search(search) if problem.continuous_count > 1 else enumeration.global_search(search)


def exhaustive(search: Search, points: int = fronts.DEFAULT_POINTS) -> Outcome:
    if len(search.problem.objectives) > 1:
        return fronts.by_survey(search, fronts.checked_points(points), Engine())
    return enumeration.exhaustive(search)


SOLVERS: dict[str, Solver] = {
    "auto": Solver(auto, (_few_branches,)),
    "exhaustive": Solver(exhaustive, (*_ENUMERATES, _front_can_be_surveyed)),
    "scipy": Solver(scipy_search, (_one_objective, _no_structure, _few_branches)),
    "golden-section": Solver(classical.golden_section, _ONE_DIMENSIONAL),
    "secant": Solver(classical.secant, (*_ONE_DIMENSIONAL, _has_derivatives)),
    "newton": Solver(classical.newton, (*_ONE_DIMENSIONAL, _has_derivatives)),
    "modified-secant": Solver(classical.modified_secant, _ONE_DIMENSIONAL),
    "random": Solver(samplers.random, (_no_structure,), ends_itself=False),
    "optuna-tpe": Solver(samplers.tpe, (_no_structure,), ends_itself=False),
    "optuna-cmaes": Solver(samplers.cmaes, (_one_objective, _no_structure), ends_itself=False),
    "optuna-nsga2": Solver(samplers.nsga2, (_no_structure,), ends_itself=False),
    # With nothing to simulate there is no surface to fit, and it enumerates as `auto` does.
    "surrogate": Solver(auto, (_no_structure, _few_branches, _front_can_be_surveyed)),
    "pyomo-highs": Solver(pyomo_search.highs, _TABULATES),
    "pyomo-scip": Solver(pyomo_search.scip, _TABULATES),
}


def solver_for(name: str, problem: Problem, options: Mapping[str, Any]) -> Solver:
    """The named solver, if it can take the problem and knows the options."""
    solver = SOLVERS[checks.one_of("name", name, SOLVERS)]
    checks.known_keys(options, ["name", "budget", *solver.option_names])
    if reason := solver.objection(problem):
        others = ", ".join(other for other, each in SOLVERS.items() if not each.objection(problem))
        raise InputError(f"{name} cannot take this problem, because {reason}. These can: {others}", "name")
    return solver
