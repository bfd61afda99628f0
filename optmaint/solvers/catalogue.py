"""The solvers by name, and what each can take. A new solver is one file and one line in `SOLVERS`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from optmaint import checks
from optmaint.errors import InputError
from optmaint.problem import Problem
from optmaint.solvers import auto
from optmaint.solvers.algebraic.pyomo_search import too_large_to_tabulate
from optmaint.solvers.branches import branches_of, has_few_designs
from optmaint.solvers.classical import methods as classical
from optmaint.solvers.exact import enumeration
from optmaint.solvers.exact.scipy_search import scipy_search
from optmaint.solvers.sampling import samplers
from optmaint.solvers.search import Outcome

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
        if not self.ends_itself:
            return samplers.DEFAULT_BUDGET
        if not problem.is_noisy:
            return math.inf
        branches = branches_of(problem) if has_few_designs(problem) else []
        return max(200, sum(2 + 30 * len(each.free) for each in branches if not problem.is_exact(each.fixed)))


def _one_objective(problem: Problem) -> str | None:
    return "it takes one objective" if len(problem.objectives) > 1 else None


def _has_derivatives(problem: Problem) -> str | None:
    return "it needs the derivatives of an exact objective, and this one is simulated" if problem.is_noisy else None


def _no_structure(problem: Problem) -> str | None:
    return "its decision is a whole plan, which only a MILP can search" if problem.is_structured else None


_ENUMERATES = (_no_structure, auto.too_many_designs, enumeration.too_large)
_ONE_DIMENSIONAL = (_one_objective, *_ENUMERATES)
_TABULATES = (auto.too_many_designs, too_large_to_tabulate)


SOLVERS: dict[str, Solver] = {
    "auto": Solver(auto.auto),
    "exhaustive": Solver(auto.exhaustive, (*_ENUMERATES, auto.front_too_large)),
    "scipy": Solver(scipy_search, (_one_objective, _no_structure, auto.too_many_designs)),
    "golden-section": Solver(classical.golden_section, _ONE_DIMENSIONAL),
    "secant": Solver(classical.secant, (*_ONE_DIMENSIONAL, _has_derivatives)),
    "newton": Solver(classical.newton, (*_ONE_DIMENSIONAL, _has_derivatives)),
    "modified-secant": Solver(classical.modified_secant, _ONE_DIMENSIONAL),
    "random": Solver(samplers.random, (_no_structure,), ends_itself=False),
    "optuna-tpe": Solver(samplers.tpe, (_no_structure,), ends_itself=False),
    "optuna-cmaes": Solver(samplers.cmaes, (_one_objective, _no_structure), ends_itself=False),
    "optuna-nsga2": Solver(samplers.nsga2, (_no_structure,), ends_itself=False),
    # With nothing to simulate there is no metamodel to fit, and it enumerates as `auto` does.
    "surrogate": Solver(auto.auto, (_no_structure, auto.too_many_designs, auto.front_too_large)),
    "pyomo-highs": Solver(auto.highs, _TABULATES),
    "pyomo-scip": Solver(auto.scip, _TABULATES),
}


def solver_for(name: str, problem: Problem, options: Mapping[str, Any]) -> Solver:
    """The named solver, if it can take the problem and knows the options."""
    solver = SOLVERS[checks.one_of("name", name, SOLVERS)]
    checks.known_keys(options, ["name", "budget", *solver.option_names])
    if reason := solver.objection(problem):
        others = ", ".join(other for other, each in SOLVERS.items() if not each.objection(problem))
        raise InputError(f"{name} cannot take this problem, because {reason}. These can: {others}", "name")
    return solver
