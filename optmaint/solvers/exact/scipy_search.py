"""SciPy's optimizers, started where a scan says that the global optimum can lie."""

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE, brent
from optmaint.problem import Branch, Decisions
from optmaint.solvers.exact.enumeration import global_search, scan_and_refine
from optmaint.solvers.search import Candidate, Outcome, Search


def scipy_search(search: Search) -> Outcome:
    """Brent's method in each dip of one continuous decision; differential evolution for several."""
    outcome = global_search(search, _solve_branch)
    if any(len(branch.free) > 1 for branch in search.problem.some_branches):
        search.doubt = "differential evolution searches several continuous decisions widely, but proves nothing"
    return outcome


def _solve_branch(search: Search, branch: Branch) -> Candidate:
    return scan_and_refine(search, branch, brent) if len(branch.free) == 1 else _evolve(search, branch)


def _evolve(search: Search, branch: Branch) -> Candidate:
    from scipy import optimize

    def policy(fractions: FloatArray) -> Decisions:
        ranges = zip(branch.free.items(), fractions, strict=True)
        return branch.fixed | {name: variable.value(variable.at(fraction)) for (name, variable), fraction in ranges}

    def value(fractions: FloatArray) -> float:
        score = search.score(policy(fractions))
        return score if score < INFEASIBLE else 1e100 * min(score / INFEASIBLE, 1e40)

    bounds = [(0, 1)] * len(branch.free)
    rough = optimize.differential_evolution(
        value, bounds, rng=search.solver_seed(), tol=1e-4, maxiter=200, polish=False
    )
    options = {"xatol": 1e-9, "fatol": np.inf}
    found = policy(optimize.minimize(value, rough.x, method="Nelder-Mead", bounds=bounds, options=options).x)
    return Candidate(search.score(found), found)
