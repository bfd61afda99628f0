"""Searching a `Counted` model's count past the end of its default range.

The count is doubled in stages, until the model's bounds show that no higher one can be better. Each stage tries every
count if that is cheap. Otherwise it tries a few, and a golden-section search then refines each local minimum.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from optmaint.numerics import dominance, minimize
from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.problem import Choice, Decisions, Integer, Metrics, Problem
from optmaint.problem.abilities import Counted
from optmaint.problem.space.decision import is_open_ended
from optmaint.solvers.branches import Branch
from optmaint.solvers.exact.enumeration import over_branches, scan_and_refine
from optmaint.solvers.exact.tabulation import BranchTable, tabulate
from optmaint.solvers.search import Candidate, OutOfBudgetError, Search

_COUNTS_IN_A_STAGE = 3
_LARGE_COUNT, _LONG_STRIDE = 2_000, 30  # past this count, a stage multiplies it by so much
_ALL_TABULATED = 64  # counts up to this are all tabulated for a front or a fleet
_MOST_LISTED_POLICIES = 2_048  # that are all tried, if the time is one of a list
# A bound that tends to the value of "never" stays below it by about 1 / count, so a gain this small is ignored.
_NEGLIGIBLE = 1e-7
_AS_GOOD_AS_NEVER = 1e9
_GOLDEN_SHARE = (3 - math.sqrt(5)) / 2
_TAIL_TIMES = 40  # at which the bounds are read, on each side beyond the time's landmarks
_CELL_SPLITS = 4  # of each step between the time's landmarks, where the bounds are compared with a front


@dataclass(frozen=True)
class OpenCount:
    """A count that the user has not limited, and whose default range ends before the allowed one."""

    problem: Problem
    model: Counted
    name: str
    usual: int
    most: int
    allows_never: bool

    @classmethod
    def of(cls, problem: Problem) -> "OpenCount | None":
        # A user's subclass may have changed the metrics, so the bounds that it inherits say nothing.
        if problem.is_own or not isinstance(model := problem.model, Counted):
            return None
        counts = problem.space.variable(name := model.decision_names[0], {})
        if not (isinstance(counts, Integer) and is_open_ended(problem.space.requests.get(name, {}))):
            return None
        return cls(problem, model, name, int(counts.high), int(counts.beyond[1]), counts.never)

    def branches(self, count: int) -> list[Branch]:
        space = self.problem.space
        return [Branch(design, space.open_ranges(design) or {}) for design in space.designs({self.name: count})]

    def last_consecutive(self, least: int) -> int:
        """The count up to which none is skipped: at `least` that, and more if each is only a few policies."""
        branches = self.branches(self.usual)
        listed = 0 if branches[0].free else max(_MOST_LISTED_POLICIES // len(branches), _ALL_TABULATED)
        return max(least, listed, self.usual)

    def stages(self, consecutive: int) -> Iterator[tuple[int, list[int]]]:
        """Each stage's lowest count, and the counts to try in it."""
        start = self.usual
        while start < self.most:
            end = min(2 * start + 1 if start < _LARGE_COUNT else _LONG_STRIDE * start, self.most)
            spread = np.round(np.geomspace(start + 1, end, _COUNTS_IN_A_STAGE + 1)[1:]).astype(int).tolist()
            yield start + 1, sorted({*range(start + 1, min(end, consecutive) + 1), *spread})
            start = end

    def times(self, count: int, *, with_tails: bool = True) -> FloatArray:
        """The finite times that are listed; or a grid over their landmarks, and `with_tails` beyond them too."""
        variable = self.problem.space.variable(self.model.decision_names[1], {self.name: count})
        assert variable is not None
        if isinstance(variable, Choice):
            return np.sort([each for each in variable.values if each < math.inf])
        lowest, highest = min(variable.beyond[0], variable.low), max(variable.beyond[1], variable.high)
        tails = [np.geomspace(lowest, variable.low, _TAIL_TIMES), np.geomspace(variable.high, highest, _TAIL_TIMES)]
        return np.unique(np.concatenate([variable.grid, *tails])) if with_tails else variable.grid

    def has_a_range(self) -> bool:
        """Whether the time is searched over a range, and not picked from a list."""
        return bool(self.branches(self.usual)[0].free)

    @with_limits
    def lower_bounds(self, problem: Problem, low: Metrics, high: Metrics) -> tuple[FloatArray, FloatArray]:
        """The objectives' values and the limits' total violation, if each metric took its more favourable bound."""
        favourable = {goal.metric: (low if goal.sign > 0 else high)[goal.metric] for goal in problem.objectives}
        values = problem.goal_values(favourable)
        violations = (limit.excess((low if limit.sign > 0 else high)[limit.metric]) for limit in problem.limits)
        return values, sum((np.fmax(each, 0.0) for each in violations), np.zeros(len(values)))

    def could_beat(self, problem: Problem, count: int, score: float) -> bool:
        """Whether the bounds allow a feasible policy with at least this count, and a better score."""

        def bound(times: FloatArray) -> FloatArray:
            values, violation = self.lower_bounds(problem, *self.model.bounds_from(count, times))
            return minimize.penalized(np.fmin(values[:, 0], minimize.RULED_OUT), violation)

        if not len(times := self.times(count)):
            return False
        least = minimize.global_minimum(bound, times, minimize.zoom)[1] if self.has_a_range() else bound(times).min()
        return least < min(minimize.INFEASIBLE, score - _NEGLIGIBLE * abs(score))

    def could_improve(self, count: int, front: FloatArray) -> bool:
        """Whether the bounds allow a policy with at least this count to beat a front's point, or extend it."""
        if not len(times := self.times(count, with_tails=bool(self.problem.limits))):
            return False
        if self.has_a_range():
            places = np.linspace(0, len(times) - 1, _CELL_SPLITS * len(times))
            times = np.exp(np.interp(places, np.arange(len(times)), np.log(times)))
        low, high = self.model.bounds_from(count, times)
        gains = self._could_gain_on_never(times, low, high)
        if self.has_a_range():  # each cell between two times takes the better of its ends
            low = {name: np.fmin(np.asarray(each)[:-1], np.asarray(each)[1:]) for name, each in low.items()}
            high = {name: np.fmax(np.asarray(each)[:-1], np.asarray(each)[1:]) for name, each in high.items()}
            gains = gains[:-1] | gains[1:]
        values, violation = self.lower_bounds(self.problem, low, high)
        values = values[gains & (violation <= 0) & np.isfinite(values).all(axis=1)]
        if not (len(values) and len(front)):
            return bool(len(values))
        values += _NEGLIGIBLE * np.abs(values)
        if not self.has_a_range():
            return not dominance.dominated(values, front).all()
        return bool((values.min(axis=0) < front.min(axis=0)).any() or dominance.dominated(front, values).any())

    def _could_gain_on_never(self, times: FloatArray, low: Metrics, high: Metrics) -> np.ndarray:
        """Whether the bounds at each time are better than the count "never", which is tabulated already."""
        if not self.allows_never:
            return np.ones(len(times), dtype=bool)
        never = self.model.metrics(dict(zip(self.model.decision_names, (math.inf, times), strict=True)))
        values, violation = self.lower_bounds(self.problem, low, high)
        own, own_violation = self.lower_bounds(self.problem, never, never)
        return (values < own - _NEGLIGIBLE * np.abs(own)).any(axis=1) | (violation < own_violation)

    @property
    def reason_at_the_limit(self) -> str | None:
        if self.most >= _AS_GOOD_AS_NEVER:
            return None
        return f"more than {self.most:,} {self.name} may be better, and that is the most that can be searched"


@dataclass
class _Profile:
    """The best policy for each count that has been tried."""

    search: Search
    counts: OpenCount
    found: dict[int, Candidate] = field(default_factory=dict)

    def score(self, count: int) -> float:
        if count not in self.found:
            if (best := over_branches(self.search, scan_and_refine, self.counts.branches(count))) is None:
                raise OutOfBudgetError
            self.found[count] = best
        return self.found[count].score

    def curve(self, counts: FloatArray) -> FloatArray:
        return np.array([self.score(int(count)) for count in counts])

    def refine(self, curve: minimize.Curve, low: float, high: float) -> tuple[float, float]:
        """A golden-section search among the integers of a bracket."""
        low, high = int(low), int(high)
        best = min([low, high, *(count for count in self.found if low < count < high)], key=self.score)
        while max(best - low, high - best) > 1:
            towards = high if high - best > best - low else low
            other = best + int(math.copysign(max(round(_GOLDEN_SHARE * abs(towards - best)), 1), towards - best))
            if self.score(other) < self.score(best):
                best, other = other, best
            low, high = (other, high) if other < best else (low, other)
        return best, self.score(best)

    def best(self, incumbent: Candidate) -> Candidate:
        for count in sorted(self.found):
            incumbent = self.found[count] if self.found[count].improves_on(incumbent) else incumbent
        return incumbent


def best_with_higher_counts(search: Search, decisions: Decisions) -> Decisions:
    """The best of a policy from the default range, and of all those with higher counts."""
    if not (counts := OpenCount.of(search.problem)):
        return decisions
    profile, tried = _Profile(search, counts), [counts.usual]
    best = Candidate(search.problem.score_of(search.problem.evaluate(decisions)), decisions)
    with search.allowing(math.inf):
        for lowest, stage in counts.stages(counts.last_consecutive(0)):
            if not counts.could_beat(search.problem, lowest, profile.best(best).score):
                break
            profile.curve(np.array(stage))
            tried += stage
        if len(tried) > 1:
            minimize.global_minimum(profile.curve, np.array(tried, dtype=float), profile.refine)
        # As for a time, a score that worsens at the very end is taken to go on worsening.
        is_open = tried[-1] == counts.most and counts.could_beat(search.problem, counts.most, profile.best(best).score)
        if is_open and not minimize.beats(profile.score(counts.most - 1), profile.score(counts.most)):
            search.doubt = search.doubt or counts.reason_at_the_limit
    return profile.best(best).decisions


def with_higher_counts(search: Search, tables: list[BranchTable]) -> list[BranchTable]:
    """The tables of the default range, and those of the higher counts that could be efficient."""
    if not (counts := OpenCount.of(problem := search.problem)):
        return tables
    for lowest, stage in counts.stages(counts.last_consecutive(_ALL_TABULATED)):
        values = np.vstack([_feasible_values(problem, table) for table in tables])
        if not counts.could_improve(lowest, values[dominance.efficient(values)]):
            break
        tables = tables + tabulate(search, [branch for count in stage for branch in counts.branches(count)], 0.4)
    return tables


@with_limits
def _feasible_values(problem: Problem, table: BranchTable) -> FloatArray:
    values = problem.goal_values(dict(table.metrics))
    return values[np.isfinite(values).all(axis=1) & (problem.excess(dict(table.metrics)) <= 0)]


def skipped_around(problem: Problem, policy: Decisions) -> tuple[int, int] | None:
    """The tabulated counts on both sides of a policy's, if `with_higher_counts` skips some between them."""
    if not (counts := OpenCount.of(problem)):
        return None
    count, consecutive = policy[counts.name], counts.last_consecutive(_ALL_TABULATED)
    if not consecutive <= count < math.inf:
        return None
    tabulated = [counts.usual, *(each for _, stage in counts.stages(consecutive) for each in stage)]
    below = max((each for each in tabulated if each < count), default=count)
    return below, min((each for each in tabulated if each > count), default=count)


def best_nearby_count(search: Search, point: Candidate) -> Candidate:
    """The best of a tabulated policy, and of those with the counts that were skipped beside it."""
    if not ((counts := OpenCount.of(search.problem)) and (bracket := skipped_around(search.problem, point.decisions))):
        return point
    profile = _Profile(search, counts)
    profile.score(point.decisions[counts.name])
    profile.refine(profile.curve, *bracket)
    return profile.best(point)


def doubt_at_the_limit(problem: Problem, front: Iterable[Decisions]) -> str | None:
    """Why a front is not proved, if it reaches the highest count that can be searched."""
    counts = OpenCount.of(problem)
    return counts.reason_at_the_limit if counts and any(each[counts.name] == counts.most for each in front) else None


def doubt_of_skipped_counts(problem: Problem, policy: Decisions) -> str | None:
    """Why a policy that was picked from the tables is not proved, if counts beside its own were skipped."""
    if not skipped_around(problem, policy):
        return None
    name = problem.model.decision_names[0]
    return f"only some counts of {name} around {policy[name]:,} were tried; give it a max to try them all"
