"""The objective along one continuous decision, as the classical methods see it."""

import math
from functools import cached_property

from optmaint import checks
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.solvers.branches import Branch
from optmaint.solvers.search import Candidate, Search

# Lengths as shares of `Line.span`. Under noise they must be long enough for the objective's change to show.
_NOISY_RESOLUTION, _NOISY_DIFFERENCE = 0.02, 0.1
_RESOLUTION = 1e-6  # of an exact objective, which then errs by about the square of this
_CENTRAL_DIFFERENCE = 1e-4  # near the fourth root of the rounding error, which suits a second difference
_SHARE_OF_THE_VALUE = 1e-3  # the longest such difference, since near zero a cost rate bends sharply


class StopError(Exception):
    """The method cannot go on."""


class Line:
    """One branch's objective v(x), with the points at which it has been evaluated."""

    def __init__(self, search: Search, branch: Branch) -> None:
        self.name, self.variable = branch.line
        self.search, self.fixed = search, branch.fixed
        self.noisy = not search.problem.is_exact(branch.fixed)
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
            good, close = min(inside, key=lambda each: abs(each - x)), self.tolerance()
            while abs(good - x) > close:
                middle = (good + x) / 2
                good, x = (middle, x) if self.score(middle) < INFEASIBLE else (good, middle)
        return min(self.seen, key=self.score)

    def check(self, x: float) -> float:
        """The next iterate, if it is within the range. Otherwise the method has diverged."""
        if not self.variable.low <= x <= self.variable.high:
            self.score(min(max(x, self.variable.low), self.variable.high))  # the optimum may be at that end
            raise StopError(f"diverged: the next {self.name}, {x:.6g}, is outside the range")
        return x

    @cached_property
    def _promising(self) -> float:
        """The best of a few fractions of the range, as a user would pick a start; the middle if the budget is short."""
        if self.search.remaining < 15 and not self.search.is_free(self.fixed):
            return 0.5
        return min((0.2, 0.35, 0.5, 0.65, 0.8), key=lambda fraction: self(float(self.variable.at(fraction))))

    def start(self, key: str, given: float | None, offset: float) -> float:
        """The user's start under the option `key`; or else a promising fraction of the range, plus an `offset`."""
        if given is None:
            return float(self.variable.at(self._promising + offset))
        return checks.number(key, given, at_least=self.variable.low, at_most=self.variable.high)

    @cached_property
    def span(self) -> float:
        """The middle fifth of the range, as a length over which the objective changes."""
        return float(self.variable.at(0.6) - self.variable.at(0.4))

    def tolerance(self, gamma: float | None = None) -> float:
        """The paper's γ: a method has converged once its step is shorter than this."""
        usual = self.span * (_NOISY_RESOLUTION if self.noisy else _RESOLUTION)
        return usual if gamma is None else checks.number("gamma", gamma, above=0)

    def difference(self, epsilon: float | None) -> float:
        """The paper's ε: the length of a forward difference."""
        usual = self.span * (_NOISY_DIFFERENCE if self.noisy else _RESOLUTION)
        return usual if epsilon is None else checks.number("epsilon", epsilon, above=0)

    def derivatives(self, x: float) -> tuple[float, float]:
        """v′ and v″ of an exact objective, by central differences that stay within the range."""
        step = min(self.span * _CENTRAL_DIFFERENCE, abs(x) * _SHARE_OF_THE_VALUE or math.inf)
        x = min(max(x, self.variable.low + step), self.variable.high - step)
        before, at, after = self(max(x - step, self.variable.low)), self(x), self(min(x + step, self.variable.high))
        return (after - before) / (2 * step), (after - 2 * at + before) / step**2

    def candidate(self, x: float) -> Candidate:
        return Candidate(self.score(x), {**self.fixed, self.name: float(x)})
