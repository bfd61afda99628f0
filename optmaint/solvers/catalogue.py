"""The solvers by name, and what each can take. A new solver is one file and one line in `_SOLVERS`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optmaint import checks
from optmaint.errors import InputError
from optmaint.problem import Problem
from optmaint.problem.space.product import Product
from optmaint.problem.unused import Unused, no_effect
from optmaint.solvers.branches import branches_of
from optmaint.solvers.classical import grid
from optmaint.solvers.classical import methods as classical
from optmaint.solvers.exact import enumeration
from optmaint.solvers.exact.scipy_search import scipy_search
from optmaint.solvers.heuristic.portfolio import usual_budget
from optmaint.solvers.routing import objections as why
from optmaint.solvers.routing import routes
from optmaint.solvers.routing.objections import Objection
from optmaint.solvers.routing.traits import can_enumerate
from optmaint.solvers.sampling import samplers
from optmaint.solvers.search import Outcome


@dataclass(frozen=True)
class Solver:
    """A way to search, with the kinds of problem that it refuses."""

    run: Callable[..., Outcome]  # takes a Search, then its options by keyword
    objections: tuple[Objection, ...] = ()
    ends_itself: bool = True  # on an exact problem, without a budget
    name: str = ""
    options: tuple[str, ...] | None = field(default=None, repr=False)  # if `run` does not name them
    is_own: bool = False
    takes_a_start: bool = True  # else it scans whole ranges, or has its own starting points
    method: str = ""  # for the finding `method`, if a race may rename the solver and no route names it

    def __str__(self) -> str:
        return self.name

    @property
    def option_names(self) -> list[str]:
        return list(checks.keys_of(self.run))[1:] if self.options is None else list(self.options)

    def objection(self, problem: Problem) -> str | None:
        return next(filter(None, (objection(problem) for objection in self.objections)), None)

    def unused_options(self, options: Mapping[str, Any], problem: Problem) -> Unused:
        """The options that are for another kind of problem. What a user's own options mean is not known."""
        unused = {}
        if "points" in options and len(problem.objectives) == 1:
            unused["points"] = no_effect("it is for a Pareto front, and there is one objective")
        if "replications" in options and not problem.is_noisy:
            unused["replications"] = no_effect("the model is not noisy")
        return {} if self.is_own else unused

    def default_budget(self, problem: Problem) -> float:
        """Unlimited if the search ends by itself. For a noisy problem it grows with the decisions or the designs."""
        if not self.ends_itself:
            return samplers.DEFAULT_BUDGET
        if not problem.is_noisy:
            return math.inf
        if isinstance(problem.space, Product):
            from optmaint.solvers.modular.planner import usual_budget as for_parts

            return for_parts(problem.space)
        if problem.is_own and len(problem.objectives) == 1 and not can_enumerate(problem):
            return max(samplers.DEFAULT_BUDGET, min(usual_budget(problem) / 2, 200 * len(problem.space.searched)))
        branches = branches_of(problem) if problem.space.has_few_designs else []
        # A simulated design gets 2 units of effort, and 30 more for each range that it leaves to search.
        each = (2 + 30 * len(branch.free) for branch in branches if not problem.is_exact(branch.fixed))
        return max(samplers.DEFAULT_BUDGET, min(sum(each), usual_budget(problem) if problem.is_black_box else math.inf))


# The objections that solvers share. `SAMPLES` are those of any solver that only evaluates policies, `_SINGLE` that of a
# solver for one objective, and `_DESIGNS` those of one that goes through the designs.
SAMPLES = (why.a_whole_plan, why.not_a_black_box)
_SINGLE = why.several_objectives
_DESIGNS = (*SAMPLES, why.unbounded, why.front_of_pyomo, why.too_many_designs)
_ENUMERATES = (*_DESIGNS, enumeration.too_large)
_ONE_DIMENSIONAL = (_SINGLE, *_ENUMERATES, enumeration.several_ranges)
_GRID = (_SINGLE, *_DESIGNS, why.too_many_to_list, grid.too_many_ranges)

_SOLVERS = {
    "auto": Solver(routes.auto, (why.nowhere_to_start,)),
    "exhaustive": Solver(routes.exhaustive, (*_ENUMERATES, why.front_too_large), takes_a_start=False),
    "scipy": Solver(scipy_search, (_SINGLE, *_DESIGNS), takes_a_start=False),
    "golden-section": Solver(classical.golden_section, _ONE_DIMENSIONAL, takes_a_start=False),
    "secant": Solver(classical.secant, (*_ONE_DIMENSIONAL, why.no_derivatives), takes_a_start=False),
    "newton": Solver(classical.newton, (*_ONE_DIMENSIONAL, why.no_derivatives), takes_a_start=False),
    "modified-secant": Solver(classical.modified_secant, _ONE_DIMENSIONAL, takes_a_start=False),
    "grid-polynomial": Solver(grid.grid_polynomial, _GRID, ends_itself=False, takes_a_start=False),
    "random": Solver(samplers.random, SAMPLES, ends_itself=False),
    "optuna-tpe": Solver(samplers.tpe, SAMPLES, ends_itself=False),
    "optuna-cmaes": Solver(samplers.cmaes, (_SINGLE, *SAMPLES), ends_itself=False),
    "optuna-nsga2": Solver(samplers.nsga2, SAMPLES, ends_itself=False),
    "surrogate": Solver(routes.surrogate, (*_DESIGNS, why.front_too_large)),
    "heuristic": Solver(routes.heuristic, (_SINGLE, *SAMPLES)),
    "pyomo-highs": Solver(routes.highs, (why.no_table, why.nonlinear), takes_a_start=False),
    "pyomo-scip": Solver(routes.scip, (why.no_table,), takes_a_start=False),
}
SOLVERS = {name: replace(solver, name=name, method=name) for name, solver in _SOLVERS.items()}


def solver_for(given: str | Solver, problem: Problem, options: Mapping[str, Any]) -> Solver:
    """The solver, if it can take the problem and knows the options."""
    solver = given if isinstance(given, Solver) else SOLVERS[checks.one_of("name", given, SOLVERS)]
    checks.known_keys(options, ["name", "budget", "start", *solver.option_names])
    if reason := solver.objection(problem):
        others = ", ".join(other for other, each in SOLVERS.items() if not each.objection(problem))
        if not others:
            raise InputError(f"{reason}; give it both bounds, or a value to begin from", "start")
        raise InputError(f"{solver} cannot take this problem, because {reason}. These can: {others}", "name")
    return solver
