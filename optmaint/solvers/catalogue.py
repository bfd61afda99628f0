"""The solvers by name, and what each can take. A new solver is one file and one line in `SOLVERS`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from optmaint import checks
from optmaint.errors import InputError
from optmaint.problem import Problem
from optmaint.solvers import enumeration
from optmaint.solvers.scipy_search import scipy_search
from optmaint.solvers.search import Outcome, Search
from optmaint.solvers.surrogate import surrogate

# A reason why a solver cannot take a problem, or None.
Objection = Callable[[Problem], str | None]


@dataclass(frozen=True)
class Solver:
    run: Callable[..., Outcome]  # takes a Search, then its options by keyword
    objections: tuple[Objection, ...] = ()
    ends_itself: bool = True  # on an exact problem, without a budget

    def objection(self, problem: Problem) -> str | None:
        return next(filter(None, (objection(problem) for objection in self.objections)), None)

    def default_budget(self, problem: Problem) -> float:
        if not problem.is_noisy:
            return math.inf if self.ends_itself else 200
        simulated = [branch for branch in problem.branches if not problem.model.is_exact(branch.fixed)]
        return max(200, sum(2 + 30 * len(branch.free) for branch in simulated))


def _one_objective(problem: Problem) -> str | None:
    return "it takes one objective" if len(problem.objectives) > 1 else None


def auto(search: Search) -> Outcome:
    """The solver that does best on this kind of problem."""
    if search.problem.is_noisy:
        return surrogate(search)
    return scipy_search(search) if search.problem.continuous_count > 1 else enumeration.global_search(search)


SOLVERS: dict[str, Solver] = {
    "auto": Solver(auto),
    "exhaustive": Solver(enumeration.exhaustive, (enumeration.too_large,)),
    "scipy": Solver(scipy_search, (_one_objective,)),
    # With nothing to simulate there is no surface to fit, and `auto` enumerates.
    "surrogate": Solver(auto),
}


def solver_for(name: str, problem: Problem, options: Mapping[str, Any]) -> Solver:
    """The named solver, if it can take the problem and knows the options."""
    solver = SOLVERS[checks.one_of("name", name, SOLVERS)]
    checks.known_keys(options, ["name", "budget", *list(checks.keys_of(solver.run))[1:]])
    if reason := solver.objection(problem):
        others = ", ".join(other for other, each in SOLVERS.items() if not each.objection(problem))
        raise InputError(f"{name} cannot take this problem, because {reason}. These can: {others}", "name")
    return solver
