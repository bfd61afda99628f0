"""Global search by enumeration: every combination of the discrete decisions, with a line search in each branch.

A branch's range is scanned on its grid, every dip that could hold the minimum is refined, and the tails beyond the grid
are checked. That proves the optimum if the grid comes from the model's landmarks, which vouch that it misses no dip.
Where it does not, `search.doubt` says so.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Choice, Continuous, Decisions, Integer, Problem
from optmaint.problem.abilities import Differentiable, Planar
from optmaint.solvers.branches import Branch, branches_of, continuous_count
from optmaint.solvers.exact.plane import Plane
from optmaint.solvers.exact.tails import best_with_tails
from optmaint.solvers.search import Candidate, Outcome, Search, thinned

BranchSolver = Callable[[Search, Branch], Candidate]

MOST_POINTS = 20_000_000
# A range gets this many times the budget of a single policy.
_RANGE_WEIGHT = 12
_CLOSE_ENOUGH = 1e-8  # a minimum this near to the slope's root, relatively, has all the digits that values can give


def over_branches(search: Search, solve: BranchSolver, branches: Sequence[Branch] | None = None) -> Candidate | None:
    """Solve every branch with a share of the budget. What one leaves goes to those after it."""
    branches = branches_of(search.problem) if branches is None else branches
    sizes = [min(math.prod(each.count for each in branch.free.values()), _RANGE_WEIGHT) for branch in branches]
    weights = [0 if search.is_free(branch.fixed) else size for branch, size in zip(branches, sizes, strict=True)]
    best, weight_left = None, sum(weights)
    if search.problem.is_own and not search.problem.is_noisy and weight_left <= search.remaining:
        search.measure_all([branch.fixed for branch in branches if not branch.free])  # so that workers can share them
    for branch, weight in zip(branches, weights, strict=True):
        with search.allowing(max(search.remaining * weight / weight_left, 1) if weight else 0):
            found = solve(search, branch) if branch.free else Candidate(search.score(branch.fixed), branch.fixed)
            search.designs.append(found)
            best = found if found.improves_on(best) else best
        weight_left -= weight
    return best


def scan_and_refine(
    search: Search, branch: Branch, refine: minimize.Refiner = minimize.zoom, *, every_integer: bool = False
) -> Candidate:
    """The global minimum along a branch's one range, or over its plane."""
    if len(branch.free) > 1:
        return Plane(search, branch).best()
    name, variable = branch.line
    if every_integer and isinstance(variable, Integer) and variable.count <= search.remaining:
        grid = np.arange(variable.low, variable.high + 1, dtype=float)
    else:
        grid = affordable_grid(search, branch)
    if variable.landmarks is None and len(grid) < variable.count - variable.never:
        search.doubt = _unresolved(name)
    if isinstance(variable, Integer):
        refine = _keep if len(grid) == variable.count - variable.never else minimize.zoom_integers
    elif len(grid) < len(variable.grid) and search.problem.is_exact(branch.fixed):
        refine = minimize.brent
    point, score = minimize.global_minimum(search.curve(branch), grid, refine, never=variable.never)
    with search.allowing(math.inf):
        point, score = best_with_tails(search, branch, point, score)
    if isinstance(variable, Continuous) and math.isinf(search.budget) and variable.low < point < variable.high:
        point = _stationary_point(search.problem, branch, point)
    return Candidate(score, {**branch.fixed, name: variable.value(point)})


def _unresolved(name: str) -> str:
    return f"{name} was scanned and refined at each dip, but a function of your own may have a dip between the points"


def _stationary_point(problem: Problem, branch: Branch, point: float) -> float:
    """The root of the model's slope near a minimum, if it has a slope. Values alone cannot place a very shallow dip."""
    (name, variable), model = branch.line, problem.model
    if not (problem.has_usual_goals and isinstance(model, Differentiable)):
        return point

    def slope(points: FloatArray) -> FloatArray:
        return model.slope({**branch.fixed, name: points})

    if (near := slope(point * np.array([1 - _CLOSE_ENOUGH, 1 + _CLOSE_ENOUGH]))) is None or near[0] <= 0 <= near[1]:
        return point
    bracket = np.clip([0.9 * point, 1.1 * point], variable.low, variable.high)
    below, above = slope(bracket)
    return float(minimize.rising_roots(slope, bracket[:1], bracket[1:])[0]) if below <= 0 < above else point


def affordable_grid(search: Search, branch: Branch, share: float = 0.6) -> FloatArray:
    """The branch's grid, thinned if it would take more than a `share` of the budget and leave none for refining."""
    variable = branch.line[1]
    needed = variable.count if isinstance(variable, Integer) and variable.is_short else (len(variable.grid) + 1) / share
    if search.is_free(branch.fixed) or needed <= search.remaining:
        return variable.grid
    search.complete = False
    return thinned(variable.grid, max(math.floor(share * search.remaining) - variable.never, 1))


def _keep(curve: minimize.Curve, low: float, high: float) -> tuple[float, float]:
    """Nothing lies between neighbours of a grid that holds every value."""
    return low, math.inf


def has_long_outer_range(problem: Problem) -> bool:
    """Whether some integer decision, not the last, has too many values to try them all."""
    earlier: Decisions = {}
    for name, value in problem.space.first_design.items():
        if isinstance(variable := problem.space.variable(name, earlier), Integer) and not variable.is_short:
            return True
        earlier[name] = value
    return False


def _nested(search: Search, solve: BranchSolver, earlier: Decisions) -> Candidate | None:
    """As `over_branches`, but an integer range is scanned and narrowed, with the best of the rest at each value."""
    if branch := Branch.at(search.problem, earlier):
        return over_branches(search, solve, [branch])
    name, variable = search.problem.space.next_variable(earlier) or ("", Choice([]))
    found: dict[float, Candidate | None] = {}

    def curve(values: Sequence[float] | FloatArray) -> FloatArray:
        for value in values:
            if value not in found:
                chosen = value if isinstance(variable, Choice) else variable.value(value)
                found[value] = _nested(search, solve, {**earlier, name: chosen})
        return np.array([each.score if (each := found[value]) else minimize.RULED_OUT for value in values])

    if isinstance(variable, Integer) and not variable.is_short:
        if variable.landmarks is None:
            search.doubt = _unresolved(name)
        elif search.problem.limits:
            search.doubt = f"{name} has too many values to try them all, and under a limit the best may lie between"
    if isinstance(variable, Choice):
        return found[variable.values[int(curve(variable.values).argmin())]] if variable.values else None
    return found[minimize.global_minimum(curve, variable.grid, minimize.zoom_integers, never=variable.never)[0]]


def global_search(search: Search, solve: BranchSolver = scan_and_refine) -> Outcome:
    """The best policy of all the branches, each by `solve`. It is proved unless the budget cut the search short."""
    nested = has_long_outer_range(search.problem)
    best = _nested(search, solve, {}) if nested else over_branches(search, solve)
    if best is None or not search.complete:
        return Outcome(search.best_seen())
    return Outcome(best.decisions, proved=True)


def exhaustive(search: Search) -> Outcome:
    """Every combination of the discrete decisions; a continuous one on a grid that is refined at each dip."""
    return global_search(search, functools.partial(scan_and_refine, every_integer=True))


def is_planar(problem: Problem) -> bool:
    """Whether the problem is exact, and has the two continuous decisions of a `Planar` model to search."""
    return isinstance(problem.model, Planar) and not problem.is_noisy and continuous_count(problem) == 2


def several_ranges(problem: Problem) -> str | None:
    """Why a method for one continuous decision cannot take the problem, if it cannot."""
    return "it searches one continuous decision at a time" if continuous_count(problem) > 1 else None


def too_large(problem: Problem) -> str | None:
    """Why the problem cannot be enumerated, if it cannot."""
    if not is_planar(problem) and (reason := several_ranges(problem)):
        return reason
    if has_long_outer_range(problem):
        return "an integer range is too long to enumerate; narrow it with { min, max }"
    ranges = (each for branch in branches_of(problem) for each in branch.free.values())
    if sum(each.count for each in ranges if isinstance(each, Integer)) > MOST_POINTS:
        return f"there are more than {MOST_POINTS:,} policies; narrow a range with {{ min, max }}"
    return None
