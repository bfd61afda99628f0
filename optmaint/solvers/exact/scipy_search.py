"""SciPy's optimizers, started where a scan says that the global optimum can lie."""

import math

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import brent, compressed
from optmaint.solvers.branches import Branch, policy_at
from optmaint.solvers.exact.enumeration import global_search, scan_and_refine
from optmaint.solvers.search import Candidate, Outcome, Search

_BASIN_FOUND = 1e-4  # the relative spread of the population's scores at which Nelder-Mead takes over
_LAST_SIMPLEX = 1e-9  # as a share of each range; values alone cannot place a smooth minimum more closely


def scipy_search(search: Search) -> Outcome:
    """Brent's method in each dip of one continuous decision; differential evolution for several."""
    return global_search(search, _solve)


def _solve(search: Search, branch: Branch) -> Candidate:
    if len(branch.free) == 1:
        return scan_and_refine(search, branch, brent)
    from scipy import optimize

    def value(position: FloatArray) -> float:
        return float(compressed(search.score(policy_at(branch, position))))

    search.doubt = "differential evolution searches many decisions widely, but proves nothing"
    bounds, seed = [(0, 1)] * len(branch.free), search.solver_seed()
    rough = optimize.differential_evolution(value, bounds, rng=seed, tol=_BASIN_FOUND, maxiter=200, polish=False)
    options = {"xatol": _LAST_SIMPLEX, "fatol": math.inf}
    best = policy_at(branch, optimize.minimize(value, rough.x, method="Nelder-Mead", bounds=bounds, options=options).x)
    return Candidate(search.score(best), best)
