"""The solvers by name, and what each can take. A new solver is one file and one line in `_SOLVERS`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optmaint import checks
from optmaint.errors import InputError
from optmaint.problem import Problem
from optmaint.problem.abilities import Formulated
from optmaint.problem.space.product import Product
from optmaint.problem.unused import Unused, no_effect
from optmaint.solvers import auto
from optmaint.solvers.algebraic.pyomo_search import too_large_to_tabulate
from optmaint.solvers.branches import TOO_MANY, branches_of
from optmaint.solvers.classical import grid
from optmaint.solvers.classical import methods as classical
from optmaint.solvers.exact import enumeration
from optmaint.solvers.exact.scipy_search import scipy_search
from optmaint.solvers.fronts.formulated import is_linear
from optmaint.solvers.heuristic.portfolio import usual_budget
from optmaint.solvers.sampling import samplers
from optmaint.solvers.search import Outcome

# A reason why a solver cannot take a problem, or None.
Objection = Callable[[Problem], str | None]


@dataclass(frozen=True)
class Solver:
    run: Callable[..., Outcome]  # takes a Search, then its options by keyword
    objections: tuple[Objection, ...] = ()
    ends_itself: bool = True  # on an exact problem, without a budget
    name: str = ""
    options: tuple[str, ...] | None = field(default=None, repr=False)  # if `run` does not name them
    is_own: bool = False
    takes_a_start: bool = True  # else it scans whole ranges, or has its own starting points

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
        if not self.ends_itself:
            return samplers.DEFAULT_BUDGET
        if not problem.is_noisy:
            return math.inf
        if isinstance(problem.space, Product):
            from optmaint.solvers.modular.planner import usual_budget as for_parts

            return for_parts(problem.space)
        if problem.is_own and len(problem.objectives) == 1 and not auto.can_enumerate(problem):
            return max(samplers.DEFAULT_BUDGET, min(usual_budget(problem) / 2, 200 * len(problem.space.searched)))
        branches = branches_of(problem) if problem.space.has_few_designs else []
        each = (2 + 30 * len(branch.free) for branch in branches if not problem.is_exact(branch.fixed))
        return max(samplers.DEFAULT_BUDGET, min(sum(each), usual_budget(problem) if problem.is_black_box else math.inf))


def _one_objective(problem: Problem) -> str | None:
    return "it takes one objective" if len(problem.objectives) > 1 else None


def _has_derivatives(problem: Problem) -> str | None:
    return "it needs the derivatives of an exact objective, and this one is simulated" if problem.is_noisy else None


def _no_structure(problem: Problem) -> str | None:
    return "its decision is a whole plan, which only a MILP can search" if problem.is_structured else None


def _few_designs(problem: Problem) -> str | None:
    return None if problem.space.has_few_designs else f"the discrete decisions {TOO_MANY}"


def _no_constraints_to_scan(problem: Problem) -> str | None:
    scans = isinstance(problem.model, Formulated) and len(problem.objectives) > 1
    return "the front of a Pyomo model is for Pyomo's solvers and the samplers" if scans else None


def _auto_can_start(problem: Problem) -> str | None:
    return None if isinstance(problem.model, Formulated) else auto.not_a_black_box(problem)


def _tabulates(problem: Problem) -> str | None:
    if isinstance(problem.model, Formulated) or auto.has_independent_parts(problem):
        return None
    return auto.has_no_bound(problem) or auto.too_many_designs(problem) or too_large_to_tabulate(problem)


def _is_linear(problem: Problem) -> str | None:
    return "the Pyomo model is not linear" if isinstance(problem.model, Formulated) and not is_linear(problem) else None


SAMPLES = (_no_structure, auto.not_a_black_box)
_DESIGNS = (*SAMPLES, auto.has_no_bound, _no_constraints_to_scan, auto.too_many_designs)
_ENUMERATES = (*_DESIGNS, enumeration.too_large)
_ONE_DIMENSIONAL = (_one_objective, *_ENUMERATES, enumeration.several_ranges)

_SOLVERS = {
    "auto": Solver(auto.auto, (_auto_can_start,)),
    "exhaustive": Solver(auto.exhaustive, (*_ENUMERATES, auto.front_too_large)),
    "scipy": Solver(scipy_search, (_one_objective, *_DESIGNS)),
    "golden-section": Solver(classical.golden_section, _ONE_DIMENSIONAL),
    "secant": Solver(classical.secant, (*_ONE_DIMENSIONAL, _has_derivatives)),
    "newton": Solver(classical.newton, (*_ONE_DIMENSIONAL, _has_derivatives)),
    "modified-secant": Solver(classical.modified_secant, _ONE_DIMENSIONAL),
    "grid-polynomial": Solver(
        grid.grid_polynomial, (_one_objective, *_DESIGNS, _few_designs, grid.too_many_ranges), ends_itself=False
    ),
    "random": Solver(samplers.random, SAMPLES, ends_itself=False),
    "optuna-tpe": Solver(samplers.tpe, SAMPLES, ends_itself=False),
    "optuna-cmaes": Solver(samplers.cmaes, (_one_objective, *SAMPLES), ends_itself=False),
    "optuna-nsga2": Solver(samplers.nsga2, SAMPLES, ends_itself=False),
    "surrogate": Solver(auto.surrogate, (*_DESIGNS, auto.front_too_large)),
    "heuristic": Solver(auto.heuristic, (_one_objective, *SAMPLES)),
    "pyomo-highs": Solver(auto.highs, (_tabulates, _is_linear)),
    "pyomo-scip": Solver(auto.scip, (_tabulates,)),
}
_TAKE_A_START = ("auto", "random", "optuna-", "surrogate", "heuristic")
SOLVERS = {
    name: replace(solver, name=name, takes_a_start=name.startswith(_TAKE_A_START)) for name, solver in _SOLVERS.items()
}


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
