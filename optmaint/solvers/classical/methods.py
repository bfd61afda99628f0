"""The one-dimensional methods of Dekker et al., section 4, as the paper gives them.

They have no safeguards. Where one diverges or stalls it stops, says so, and falls back on the best policy it saw.
Each runs inside an enumeration of the discrete decisions, in which "never" is one more candidate. The methods
know no constraints, so an answer that breaks one is moved to its edge afterwards.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Branch, Integer
from optmaint.solvers.exact.enumeration import over_branches, scan_and_refine
from optmaint.solvers.search import Candidate, Outcome, OutOfBudgetError, Search

_MOST_STEPS = 100
_GOLDEN = (math.sqrt(5) - 1) / 2
_CONVERGED = "converged"


class _StopError(Exception):
    """The method cannot go on."""


class Line:
    """One branch's objective v(x), with the points at which it has been evaluated."""

    def __init__(self, search: Search, branch: Branch) -> None:
        ((self.name, self.variable),) = branch.free.items()
        self.search, self.fixed = search, branch.fixed
        self.noisy = not search.problem.model.is_exact(branch.fixed)
        self.seen: dict[float, dict[str, float]] = {}

    def score(self, x: float) -> float:
        return float(self.search.problem.score(self._metrics(x)))

    def _metrics(self, x: float) -> dict[str, float]:
        if x not in self.seen:
            self.seen[x] = self.search.measure({**self.fixed, self.name: float(x)}).metrics
        return self.seen[x]

    def __call__(self, x: float) -> float:
        """The objective alone: differences mean nothing across a constraint."""
        objective = self.search.problem.objective
        return objective.sign * self._metrics(x)[objective.metric]

    def feasible_near(self, x: float) -> float:
        """The edge of the constraints nearest to `x`, by bisection; or what breaks them least, if none is found."""
        probes = iter(self.variable.at([0, 1, 0.25, 0.75, 0.1, 0.9]).tolist())
        with self.search.allowing(math.inf):
            while not (inside := [each for each in self.seen if self.score(each) < INFEASIBLE and each < math.inf]):
                if (probe := next(probes, None)) is None:
                    return min(self.seen, key=self.score)
                self.score(probe)
            good, close = min(inside, key=lambda each: abs(each - x)), self.step("", None, 0.02, 1e-6)
            while abs(good - x) > close:
                middle = (good + x) / 2
                good, x = (middle, x) if self.score(middle) < INFEASIBLE else (good, middle)
        return min(self.seen, key=self.score)

    def check(self, x: float) -> float:
        if not self.variable.low <= x <= self.variable.high:
            self.score(min(max(x, self.variable.low), self.variable.high))  # the optimum may be at that end
            raise _StopError(f"diverged: the next {self.name}, {x:.6g}, is outside the range")
        return x

    @cached_property
    def _promising(self) -> float:
        """The best of a few fractions of the range, as a user would pick a start; the middle if the budget is short."""
        if self.search.remaining < 15 and not self.search.is_free(self.fixed):
            return 0.5
        return min((0.2, 0.35, 0.5, 0.65, 0.8), key=lambda fraction: self(float(self.variable.at(fraction))))

    def start(self, key: str, given: float | None, offset: float) -> float:
        if given is None:
            return float(self.variable.at(self._promising + offset))
        return checks.number(key, given, at_least=self.variable.low, at_most=self.variable.high)

    def step(self, key: str, given: float | None, noisy: float, exact: float) -> float:
        """A small length: by default a share of the span in which the objective changes."""
        span = float(self.variable.at(0.6) - self.variable.at(0.4))
        return span * (noisy if self.noisy else exact) if given is None else checks.number(key, given, above=0)

    def derivatives(self, x: float) -> tuple[float, float]:
        """v′ and v″ of an exact objective, by central differences that stay within the range."""
        step = min(self.step("", None, 0, 1e-4), abs(x) * 1e-3 or math.inf)
        x = min(max(x, self.variable.low + step), self.variable.high - step)
        before, at, after = self(max(x - step, self.variable.low)), self(x), self(min(x + step, self.variable.high))
        return (after - before) / (2 * step), (after - 2 * at + before) / step**2

    def candidate(self, x: float) -> Candidate:
        return Candidate(self.score(x), {**self.fixed, self.name: float(x)})


@dataclass(frozen=True)
class _Method:
    iterates: Callable[[Line], Iterator[float]]  # ends when it has converged
    seeks_level: bool = True  # and so can end on a plateau or a peak

    def __call__(self, search: Search) -> Outcome:
        reports: list[dict[str, Any]] = []

        def solve(search: Search, branch: Branch) -> Candidate:
            if isinstance(next(iter(branch.free.values())), Integer):
                return scan_and_refine(search, branch, every_integer=True)
            return self._along(Line(search, branch), reports)

        best = over_branches(search, solve)
        findings: dict[str, Any] = {"branches": reports}
        if troubles := Counter(each["stop"] for each in reports if each["stop"] != _CONVERGED):
            count = f" in {troubles.total()} of {len(reports)} branches; first" * (len(reports) > 1)
            findings["warning"] = f"the method did not converge{count}: {next(iter(troubles))}"
        return Outcome(best.decisions if best else search.best_seen(), findings=findings)

    def _along(self, line: Line, reports: list[dict[str, Any]]) -> Candidate:
        never = [line.candidate(math.inf)] if line.variable.never and line.search.remaining > 4 else []
        path: list[float] = []
        stop, trusted = _CONVERGED, True
        try:
            for x in self.iterates(line):
                line.score(x)
                path.append(x)
                if len(path) > _MOST_STEPS:
                    raise _StopError(f"stalled: no convergence in {_MOST_STEPS} steps")
        except _StopError as reason:
            stop, trusted = str(reason), False
        except OutOfBudgetError:
            stop, trusted = "the budget ran out", False
            if not line.seen:
                raise
        best_seen = min(line.seen, key=line.score)
        if (
            trusted
            and not line.noisy
            and line(path[-1]) > line(path[0]) + 1e-9 * abs(line(path[0]))
            and self.seeks_level
        ):
            stop, trusted = "stalled: it reached a point that is level, but no minimum", False
        reports.append({"decisions": line.fixed, "stop": stop, "iterates": path})
        x = path[-1] if trusted else best_seen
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
            raise _StopError(f"stalled: the slope is the same at {x0:.6g} and {x1:.6g}")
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
        step = line.step("epsilon", epsilon, noisy=0.1, exact=1e-6)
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

        return _secant_steps(line, fitted if quadratic_fit else forward, *starts, line.step("gamma", gamma, 0.02, 1e-6))

    return _Method(iterates)(search)


def secant(search: Search, x0: float | None = None, x1: float | None = None, gamma: float | None = None) -> Outcome:
    """Eq. 4.21: the secant method on v′."""

    def iterates(line: Line) -> Iterator[float]:
        starts = line.start("x0", x0, -0.05), line.start("x1", x1, 0)
        return _secant_steps(line, lambda x: line.derivatives(x)[0], *starts, line.step("gamma", gamma, 0, 1e-6))

    return _Method(iterates)(search)


def newton(search: Search, x0: float | None = None, gamma: float | None = None) -> Outcome:
    """Eq. 4.20: Newton and Raphson's method on v′."""

    def iterates(line: Line) -> Iterator[float]:
        x, moved, small = line.start("x0", x0, 0), math.inf, line.step("gamma", gamma, 0, 1e-6)
        yield x
        while moved >= small:
            slope, bend = line.derivatives(x)
            if bend == 0:
                raise _StopError(f"stalled: the objective is straight at {x:.6g}")
            x, moved = line.check(x - slope / bend), abs(slope / bend)
            yield x

    return _Method(iterates)(search)


def golden_section(search: Search, gamma: float | None = None) -> Outcome:
    """Narrows the range by the golden ratio until it is shorter than γ. It takes the objective to have one dip."""

    def iterates(line: Line) -> Iterator[float]:
        low, high, small = line.variable.low, line.variable.high, line.step("gamma", gamma, 0.02, 1e-6)
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        yield left
        while high - low >= small:
            if line.score(left) <= line.score(right):
                high, right, left = right, left, right - _GOLDEN * (right - low)
            else:
                low, left, right = left, right, left + _GOLDEN * (high - left)
            yield min(left, right, key=line.score)

    return _Method(iterates, seeks_level=False)(search)
