"""The one-dimensional methods of Dekker et al., section 4, as the paper gives them.

They have no safeguards. Where one diverges or stalls it stops, says so, and falls back on the best policy it saw.
Each runs inside an enumeration of the discrete decisions, in which "never" is one more candidate. The methods
know no constraints, so an answer that breaks one is moved to its edge afterwards.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.problem import Integer
from optmaint.solvers.branches import Branch
from optmaint.solvers.classical.line import Line, StopError
from optmaint.solvers.exact.enumeration import over_branches, scan_and_refine
from optmaint.solvers.search import Candidate, Outcome, OutOfBudgetError, Search

_MOST_STEPS = 100
_GOLDEN = (math.sqrt(5) - 1) / 2
_CONVERGED = "converged"


@dataclass(frozen=True)
class _Method:
    """A method, as the iterates that it makes along a line. Calling it runs it on every branch of a problem."""

    iterates: Callable[[Line], Iterator[float]]  # ends when it has converged
    seeks_stationary_point: bool = True  # and so can end on a plateau or a peak

    def __call__(self, search: Search) -> Outcome:
        reports: list[dict[str, Any]] = []

        def solve(search: Search, branch: Branch) -> Candidate:
            if isinstance(branch.line[1], Integer):
                return scan_and_refine(search, branch, every_integer=True)
            return self._along(Line(search, branch), reports)

        best = over_branches(search, solve)
        findings: dict[str, Any] = {"branches": reports}
        if troubles := Counter(each["stop"] for each in reports if each["stop"] != _CONVERGED):
            count = f" in {troubles.total()} of {len(reports)} branches; first" * (len(reports) > 1)
            findings["warning"] = f"the method did not converge{count}: {next(iter(troubles))}"
        return Outcome(best.decisions if best else search.best_seen(), findings=findings)

    def _along(self, line: Line, reports: list[dict[str, Any]]) -> Candidate:
        """The method's answer on one line. How it ended, and its iterates, are added to the `reports`."""
        never = [line.candidate(math.inf)] if line.variable.never and line.search.remaining > 4 else []
        path: list[float] = []
        stop = _CONVERGED
        try:
            for x in self.iterates(line):
                line.score(x)
                path.append(x)
                if len(path) > _MOST_STEPS:
                    raise StopError(f"stalled: no convergence in {_MOST_STEPS} steps")
        except StopError as reason:
            stop = str(reason)
        except OutOfBudgetError:
            stop = "the budget ran out"
            if not line.seen:
                raise
        best_seen = min(line.seen, key=line.score)
        can_be_misled = stop == _CONVERGED and self.seeks_stationary_point and not line.noisy
        if can_be_misled and line(path[-1]) > line(path[0]) + FORMULA_ERROR * abs(line(path[0])):
            stop = "stalled: it reached a point that is level, but no minimum"
        reports.append({"decisions": line.fixed, "stop": stop, "iterates": path})
        x = path[-1] if stop == _CONVERGED else best_seen
        if line.score(x) >= INFEASIBLE and line.search.problem.limits and x < math.inf:
            x = line.feasible_near(x)
        return min([*never, line.candidate(x)], key=lambda each: each.score)


def _secant_steps(line: Line, slope: Callable[[float], float], x0: float, x1: float, gamma: float) -> Iterator[float]:
    """Eq. 4.2 and 4.21: the root of the straight line through the last two slopes."""
    if x0 == x1:
        raise InputError("must differ from x0", "x1")
    yield from (x0, x1)
    while abs(x1 - x0) >= gamma:
        if (rise := slope(x1) - slope(x0)) == 0:
            raise StopError(f"stalled: the slope is the same at {x0:.6g} and {x1:.6g}")
        x0, x1 = x1, line.check(x1 - slope(x1) * (x1 - x0) / rise)
        yield x1


def modified_secant(
    search: Search,
    x0: float | None = None,
    x1: float | None = None,
    epsilon: float | None = None,
    gamma: float | None = None,
    quadratic_fit: bool = False,
) -> Outcome:
    """The secant method on the forward difference (v(x + ε) − v(x)) / ε, until a step is shorter than γ.

    With `quadratic_fit` the slope is that of a least-squares parabola through the points so far, as in the paper's
    remark. Its first parabola takes the four points of the initial differences.
    """
    checks.one_of("quadratic_fit", quadratic_fit, (False, True))

    def iterates(line: Line) -> Iterator[float]:
        step = line.difference(epsilon)
        starts = line.start("x0", x0, -0.05), line.start("x1", x1, 0)

        def forward(x: float) -> float:
            # At the top of the range the difference has to look back.
            other = x + step if x + step <= line.variable.high else line.check(x - step)
            return (line(other) - line(x)) / (other - x)

        def fitted(x: float) -> float:
            for start in starts:
                forward(start)
            points = [point for point in line.seen if math.isfinite(point)]
            parabola = np.polynomial.Polynomial.fit(points, [line(point) for point in points], 2)
            return float(parabola.deriv()(x))

        return _secant_steps(line, fitted if quadratic_fit else forward, *starts, line.tolerance(gamma))

    return _Method(iterates)(search)


def secant(search: Search, x0: float | None = None, x1: float | None = None, gamma: float | None = None) -> Outcome:
    """Eq. 4.21: the secant method on v′."""

    def iterates(line: Line) -> Iterator[float]:
        starts = line.start("x0", x0, -0.05), line.start("x1", x1, 0)
        return _secant_steps(line, lambda x: line.derivatives(x)[0], *starts, line.tolerance(gamma))

    return _Method(iterates)(search)


def newton(search: Search, x0: float | None = None, gamma: float | None = None) -> Outcome:
    """Eq. 4.20: Newton and Raphson's method on v′."""

    def iterates(line: Line) -> Iterator[float]:
        x, moved, small = line.start("x0", x0, 0), math.inf, line.tolerance(gamma)
        yield x
        while moved >= small:
            slope, curvature = line.derivatives(x)
            if curvature == 0:
                raise StopError(f"stalled: the objective is straight at {x:.6g}")
            x, moved = line.check(x - slope / curvature), abs(slope / curvature)
            yield x

    return _Method(iterates)(search)


def golden_section(search: Search, gamma: float | None = None) -> Outcome:
    """Narrows the range by the golden ratio until it is shorter than γ. It takes the objective to have one dip."""

    def iterates(line: Line) -> Iterator[float]:
        low, high, small = line.variable.low, line.variable.high, line.tolerance(gamma)

        def section(start: float, end: float) -> float:
            """The point that divides the way from `start` to `end` in the golden ratio, on the range's scale."""
            if line.variable.given_scale == "log":
                return float(start * (end / start) ** _GOLDEN)
            return start + _GOLDEN * (end - start)

        left, right = section(high, low), section(low, high)
        yield left
        while high - low >= small:
            if line.score(left) <= line.score(right):
                high, right, left = right, left, section(right, low)
            else:
                low, left, right = left, right, section(left, high)
            yield min(left, right, key=line.score)

    return _Method(iterates, seeks_stationary_point=False)(search)
