"""The solver for noisy problems with few designs: Bayesian optimization, with a metamodel for each design.

1. Designs that have a formula are solved exactly, for free.
2. Screening gives every simulated design a few short runs, which its `Metamodel` pools through a Gaussian process.
3. Each round leaves out the designs whose lower confidence bound is above the best upper one, and makes the run with
   the highest knowledge gradient. A design that does best at the bottom of a default range is continued below it, as a
   further design.
4. The choice is the least posterior mean, unless a simpler policy is as good within the noise.
"""

import itertools
import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.numerics.tolerances import ROUNDING
from optmaint.problem import Continuous, Decisions, Integer, Range
from optmaint.problem.abilities import Simulated
from optmaint.solvers.branches import Branch, branches_of
from optmaint.solvers.exact.enumeration import over_branches, scan_and_refine
from optmaint.solvers.noisy.metamodel import Metamodel
from optmaint.solvers.search import Candidate, Outcome, Search
from optmaint.solvers.search.budget import BUDGET_ROUNDING

NEAR_OPTIMAL = 1e-3  # the relative loss within which the range around the optimum is reported
_FIRST_POINTS, _CONTINUATION_POINTS = 7, 5
_FIRST_SHARE = 0.25
_ROUNDS = 48
_MOST_TIES_LISTED = 20
# A continuation reaches this many times lower, and overlaps its range so that an optimum at the join is inside it.
_CONTINUED_DOWN, _OVERLAP = 6.0, 1.5
_AT_THE_BOTTOM = 0.03  # as a share of the range
_CONTINUATION_SHARE = 0.1  # of the remaining budget, for the first runs of one


def surrogate(search: Search) -> Outcome:
    return Surrogate(search).run()


def simulated_designs(search: Search) -> list[Branch]:
    """The simulated branches, with "never" as a design of its own, since it is no point on any process."""
    problem, designs = search.problem, []
    policies = {repr(branch.fixed) for branch in branches_of(problem) if not branch.free}
    for branch in (each for each in branches_of(problem) if not problem.is_exact(each.fixed)):
        finite = {name: replace(each, never=False) for name, each in branch.free.items()}
        designs.append(replace(branch, free=finite))
        names = [name for name, each in branch.free.items() if each.never]
        subsets = [*itertools.combinations(names, 1), *itertools.combinations(names, 2)]
        for nevers in subsets if len(finite) <= 2 else ():
            fixed = branch.fixed | dict.fromkeys(nevers, math.inf)
            free = {name: each for name, each in finite.items() if name not in nevers}
            if free or repr(cast(Simulated, problem.model).simplest(fixed)) not in policies:
                designs.append(Branch(fixed, free))
    return designs


def _at_an_open_bottom(metamodel: Metamodel) -> list[str]:
    """The decisions whose best value is at the bottom of a range that could go lower."""
    places = zip(metamodel.branch.free.items(), metamodel.posterior.point, strict=False)
    return [name for (name, each), place in places if each.beyond[0] < each.low and place <= _AT_THE_BOTTOM]


def _below(variable: Range) -> Range:
    """The stretch below a range's default bottom."""
    low, high = max(variable.low / _CONTINUED_DOWN, variable.beyond[0]), min(_OVERLAP * variable.low, variable.high)
    low, high = (math.floor(low), math.ceil(high)) if isinstance(variable, Integer) else (low, high)
    return replace(variable, low=low, high=high, landmarks=np.geomspace(low, high, 17))


class Surrogate:
    """The `metamodels` of a problem's simulated designs, and the optima of its `exact` ones."""

    def __init__(self, search: Search) -> None:
        self.search, self.problem = search, search.problem
        self.metamodels = [Metamodel(self.problem, branch) for branch in simulated_designs(search)]
        self.exact: list[Candidate] = []
        self._continued: set[tuple[Metamodel, str]] = set()  # with the decision along which each was
        self._streams: dict[tuple[float, int], int] = {}

    def run(self) -> Outcome:
        for branch in branches_of(self.problem):
            if self.problem.is_exact(branch.fixed):
                self.exact += filter(None, [over_branches(self.search, scan_and_refine, [branch])])
        self.screen(_FIRST_SHARE)
        rounds = _ROUNDS + 4 * sum(len(metamodel.branch.free) for metamodel in self.metamodels)
        for done in range(rounds):
            self._continue_downward()
            self.search.recommend(self._choice()[0].decisions)
            # Early runs are short, since they only have to tell where to look.
            effort = self.whole_runs(self.search.remaining / (rounds - done) * min(1, 0.4 + 1.5 * done / rounds))
            if effort > self.search.remaining + BUDGET_ROUNDING or not (step := self._next_run(effort, done)):
                break
            self.measure(*step, effort)
        choice, metamodel = self._choice()
        self.search.designs = [candidate for candidate, _ in self._contenders()]
        return Outcome(choice.decisions, findings=self._findings(choice, metamodel))

    def whole_runs(self, effort: float) -> float:
        """The effort rounded down to a multiple of the shortest run that gives a standard error; but at least one."""
        least = self.problem.least_effort
        return least * max(math.floor(effort / least + BUDGET_ROUNDING), 1)

    def measure(self, metamodel: Metamodel, point: FloatArray, effort: float) -> None:
        # Runs of one length share their random numbers, which sharpens the curve's shape. A repeat needs fresh ones.
        stream = self._streams.setdefault((effort, metamodel.runs_at(point, effort)), len(self._streams))
        metamodel.add(point, self.search.measure(metamodel.policy(point), effort, stream), effort, stream)

    def screen(self, share: float) -> None:
        """Give every design a few runs, spread over its range, with about a `share` of the budget."""
        affordable = self.search.remaining / self.problem.least_effort
        ranges_first = sorted(self.metamodels, key=lambda each: not each.branch.free)
        for count in (_FIRST_POINTS, 5, 3, 1):
            plan = [(it, point) for it in ranges_first for point in it.spread_out(count * max(len(it.branch.free), 1))]
            if len(plan) <= 0.6 * affordable:
                break
        for start in reversed(self.problem.space.starts):
            own = (each for each in self.metamodels if each.branch.fixed.items() <= start.items())
            plan = [*((each, each.point(start)) for each in own if math.inf not in start.values()), *plan]
        effort = self.whole_runs(share * self.search.remaining / len(plan))
        with self.search.allowing(math.inf):
            for metamodel, point in plan:
                self.measure(metamodel, point, effort)
        self.metamodels = [metamodel for metamodel in self.metamodels if metamodel.has_runs]

    def _continue_downward(self) -> None:
        """Add a design below the best one that rests at the bottom of a default range, if there is such a one."""
        pairs = ((each, name) for each in self.metamodels for name in _at_an_open_bottom(each))
        resting = [pair for pair in pairs if pair not in self._continued]
        if not resting:
            return
        metamodel, name = min(resting, key=lambda pair: pair[0].posterior.score)
        free = metamodel.branch.free | {name: _below(metamodel.branch.free[name])}
        further = Metamodel(self.problem, replace(metamodel.branch, free=free))
        points = further.spread_out(_CONTINUATION_POINTS * len(free))
        effort = self.whole_runs(_CONTINUATION_SHARE * self.search.remaining / len(points))
        if effort * len(points) <= self.search.remaining / 2:
            self._continued.add((metamodel, name))
            for point in points:
                self.measure(further, point, effort)
            self.metamodels += [further] * further.has_runs

    def _next_run(self, effort: float, turn: int) -> tuple[Metamodel, FloatArray] | None:
        """The run that is worth most, or None once an exact design has clearly won."""
        exact = min((candidate.score for candidate in self.exact), default=math.inf)
        upper_bound = min([exact, *(each.posterior.score + 3 * each.posterior.sd for each in self.metamodels)])
        open_designs = [each for each in self.metamodels if each.posterior.lower_bound <= upper_bound]
        if not open_designs:
            return None
        if self.problem.limits and turn % 2:
            # The gradient ignores that feasibility is uncertain, so every other run is optimistic about the limits.
            points = {each: each.best_point(caution=-1.5) for each in open_designs}
            chosen = min(points, key=lambda each: each.scores(points[each][None], caution=-1.5)[0])
            return chosen, points[chosen].round(3)
        ranked = sorted(open_designs, key=lambda each: each.posterior.score)
        # If no run has any value, the best two designs take turns at their optima.
        chosen = ranked[turn % 2 % len(ranked)]
        worth, best = 0.0, (chosen, chosen.posterior.point.round(2))
        for metamodel in ranked:
            rival = min([exact, *(each.posterior.score for each in ranked[:2] if each is not metamodel)])
            # One run alone is seldom decisive, so value it as the first of several.
            gains = metamodel.posterior.knowledge_gradient(rival, min(4 * effort, self.search.remaining))
            if gains.max() > worth + ROUNDING * abs(metamodel.posterior.score):
                worth, best = gains.max(), (metamodel, metamodel.posterior.sites[gains.argmax()])
        return best

    def _contenders(self) -> list[tuple[Candidate, Metamodel | None]]:
        """Each design's best policy, best first, with its metamodel if it is simulated."""
        believed = [(Candidate(it.posterior.score, it.policy(it.posterior.point)), it) for it in self.metamodels]
        return sorted([*((each, None) for each in self.exact), *believed], key=lambda pair: pair[0].score)

    def _choice(self) -> tuple[Candidate, Metamodel | None]:
        """The policy to recommend now, with its metamodel if it is simulated."""
        contenders = self._contenders()
        if not contenders:
            return Candidate(math.inf, self.search.best_seen()), None
        best, metamodel = contenders[0]
        if metamodel is None or (len(metamodel.branch.free) > 1 and self.problem.is_own):
            return best, metamodel
        # On a plateau that runs to the end of the range, the threshold does nothing: prefer a design without one.
        point = metamodel.posterior.point
        ends = metamodel.snapped(np.vstack([np.where(np.eye(len(point)), end, point) for end in (0.0, 1.0)]))
        sds = np.hypot(metamodel.posterior.sd, metamodel.process(self.problem.objective.metric).sd(ends))
        if (metamodel.scores(ends) - best.score <= 2 * sds).any():
            for other, its_metamodel in sorted(contenders, key=lambda pair: len(pair[0].decisions)):
                simple = len(other.decisions) < len(best.decisions) or math.inf in other.decisions.values()
                if simple and other.score - best.score <= 1.5 * _difference_sd(metamodel, its_metamodel):
                    return other, its_metamodel
        return best, metamodel

    def _findings(self, choice: Candidate, metamodel: Metamodel | None) -> dict[str, Any]:
        if choice.score >= INFEASIBLE:
            return {}
        metric = self.problem.objective.metric
        ties = [
            {"decisions": other.decisions, metric: self.problem.value_of(other.score)}
            for other, its_metamodel in self._contenders()
            if other.decisions != choice.decisions
            and other.score - choice.score <= 2 * _difference_sd(metamodel, its_metamodel)
        ]
        findings: dict[str, Any] = {"ties": ties[:_MOST_TIES_LISTED]}
        if found := self._near_optimal(choice.decisions, metamodel):
            findings["near_optimal"] = found
        if not self.search.complete:
            findings["warning"] = "the budget was too small to try every design"
        return findings

    def _near_optimal(self, decisions: Decisions, metamodel: Metamodel | None) -> dict[str, list[float]]:
        """The stretch of the last decision, around the choice, in which the objective is within 0.1% of its best."""
        *earlier, name = decisions
        fixed = {key: decisions[key] for key in earlier}
        variable = self.problem.space.variable(name, fixed)
        if not isinstance(variable, Continuous):
            return {}
        places = np.linspace(0, 1, 2001)
        if self.problem.is_exact(fixed):
            values = variable.at(places)
            scores = self.problem.score(self.problem.along(fixed, name, variable, values))
        else:
            chosen_first = sorted(self.metamodels, key=lambda each: each is not metamodel)
            lines = (each for each in chosen_first if each.branch.fixed == fixed and len(each.branch.free) == 1)
            if not (line := next(lines, None)):
                return {}
            values, scores = line.values(places[:, None]), line.scores(places[:, None])
        return {name: near_optimal_range(values, scores, decisions[name], variable.never)}


def near_optimal_range(values: FloatArray, scores: FloatArray, chosen: float, never: bool) -> list[float]:
    """The ends of the stretch of `values` around the `chosen` one, whose scores are within `NEAR_OPTIMAL` of its."""
    best = min(int(np.searchsorted(values, chosen)), len(values) - 1)
    best = best - 1 if best and scores[best - 1] < scores[best] else best
    outside = np.flatnonzero(scores > scores[best] + NEAR_OPTIMAL * abs(scores[best]))
    low, high = outside[outside < best].max(initial=-1) + 1, outside[outside > best].min(initial=len(values)) - 1
    top = math.inf if never and high == len(values) - 1 else max(float(values[high]), chosen)
    return [min(float(values[low]), chosen), top]


def _difference_sd(*metamodels: Metamodel | None) -> float:
    """The standard deviation of the difference between two designs."""
    return math.hypot(*(metamodel.posterior.sd for metamodel in metamodels if metamodel))
