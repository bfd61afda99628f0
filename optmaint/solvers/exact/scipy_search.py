"""SciPy's optimizers, started where a scan says that the global optimum can lie."""

from collections.abc import Callable

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE, brent
from optmaint.problem import Decisions
from optmaint.solvers.branches import Branch
from optmaint.solvers.exact.enumeration import global_search, scan_and_refine
from optmaint.solvers.search import Candidate, Outcome, Search


def scipy_search(search: Search) -> Outcome:
    """Brent's method in each dip of one continuous decision; differential evolution for several."""

    def solve(search: Search, branch: Branch) -> Candidate:
        def policy(position: FloatArray) -> Decisions:
            sides = zip(branch.free.items(), position, strict=True)
            return branch.fixed | {name: variable.value(variable.at(side)) for (name, variable), side in sides}

        return (
            scan_and_refine(search, branch, brent)
            if len(branch.free) == 1
            else _evolve(search, policy, len(branch.free))
        )

    return global_search(search, solve)


def _evolve(search: Search, policy: Callable[[FloatArray], Decisions | None], sides: int) -> Candidate:
    from scipy import optimize

    def value(position: FloatArray) -> float:
        score = search.score(found) if (found := policy(position)) else 1e300
        return score if score < INFEASIBLE else 1e100 * min(score / INFEASIBLE, 1e40)

    search.doubt = "differential evolution searches many decisions widely, but proves nothing"
    bounds, seed, options = [(0, 1)] * sides, search.solver_seed(), {"xatol": 1e-9, "fatol": np.inf}
    rough = optimize.differential_evolution(value, bounds, rng=seed, tol=1e-4, maxiter=200, polish=False)
    best = policy(optimize.minimize(value, rough.x, method="Nelder-Mead", bounds=bounds, options=options).x)
    return Candidate(search.score(best := best or search.best_seen()), best)
