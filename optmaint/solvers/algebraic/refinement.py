"""Minimising a user's program to a relative precision, by engines whose tolerances are absolute.

An engine solves the program as scaled to a box. Its solution is checked against the original, and gives an incumbent.
Its bound holds only to a resolution, which depends on how much the objective varies in the box. If that is too coarse
beside the incumbent, the incumbent's value is propagated to shrink the box, which is then scaled and solved again. If
the box does not shrink, it is split, as in branch and bound. A well-scaled model takes one solve.
"""

import heapq
import itertools
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import OPTIMALITY_GAP
from optmaint.problem.algebra.program import INFINITE, Box, Program, Rows
from optmaint.problem.algebra.propagation import tightened
from optmaint.problem.algebra.sizes import natural_sizes
from optmaint.problem.algebra.tolerances import PLACEMENT, ROUNDINGS, Tolerances
from optmaint.solvers.algebraic import engines, enumeration, splitting
from optmaint.solvers.algebraic.answer import Effort, Ending, Solved, UnboundedError
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.algebraic.scaling import Scaled


class _Rules(NamedTuple):
    """When branch and bound stops. Its gaps are relative to the objective's size."""

    target: float  # the gap at which a box is done
    enough: float  # the gap at which a box that does not shrink is done
    refuted: float  # the constraints' tolerances do not explain a solution that lies so far below a bound
    most_solves: int


_LINEAR = _Rules(target=1e-8, enough=1e-5, refuted=1e-6, most_solves=200)
_NONLINEAR = _Rules(target=1e-6, enough=OPTIMALITY_GAP / 2, refuted=OPTIMALITY_GAP / 2, most_solves=40)
_FINE_GAP, _DISCRETE_GAP = 1e-5, 1e-6  # of a scaled nonlinear objective, which is about 100
_HASTY_SOLVES = 2
_NONLINEAR_ATTEMPTS: list[dict[str, Any]] = [{"numerics/feastol": 1e-7}, {"presolving/maxrounds": 0}]
_SHORT_TRY, _POLISHING = {"limits/totalnodes": 500}, {"limits/totalnodes": 20}
_SHRUNK = 4  # a box is solved again if its resolution has become so many times finer
_RESCALED = 1e3  # or if a variable's unit has changed by this factor
_FINEST_STEP = 1e-12  # of a linear objective's largest coefficient
_RUNAWAY = 1e7  # the bound on each scaled variable of a nonlinear program that seems unbounded
_MOST_RECHECKED = 20_000  # entries of a program that another engine solves again
_ZERO = 1e-12  # an optimum below this share of its smallest term is a zero, and is judged by that term
_VANISHED = 1e-12  # an objective that may reach zero is not followed below this share of its first resolution
_NEIGHBOURHOOD = 2.0**-10  # of a variable's unit; a gap of 1e-7 leaves it uncertain by the square root of that
_MARGIN = 1e-7  # of a row's largest coefficient: more than an engine's tolerances can make up for
_SAMPLES, _MOST_SAMPLED = 256, 2_000  # points, and terms


class _Trial(NamedTuple):
    """One solve of a box: the lower bound that it gives, and the engine's solution."""

    bound: float
    solution: FloatArray | None = None  # before any rounding
    was_cut_short: bool = False


@dataclass(frozen=True)
class Minimum:
    point: FloatArray | None  # the best that meets the rows, with all its terms evaluated
    gap: float  # no point is better by more than this share. Without a point, 0 if it is proved that there is none
    timed_out: bool


class Refinement:
    """One minimisation. No row is missed by more than its entry in `most_missed`.

    A program of at most `enumerated` points needs no engine.
    """

    def __init__(
        self, program: Program, engine: Engine, most_missed: FloatArray | float = math.inf, enumerated: float = 1
    ) -> None:
        # Values are kept without the objective's constant, which could take all their digits.
        self._constant = float(program.objective.constant[0])
        self._program = replace(program, objective=replace(program.objective, constant=np.zeros(1)))
        self._engine, self._most_missed, self._enumerated = engine, most_missed, enumerated
        self._rules = _NONLINEAR if program.operations else _LINEAR
        self._best: FloatArray | None = None
        self._value, self._error = math.inf, 0.0  # the incumbent's, and its rounding error
        self._reference: FloatArray | None = None  # the engine's latest solution
        self._first_resolution = self._gap = 0.0
        self._solves, self._seconds_left, self._timed_out = 0, engine.time_limit, False
        self._has_diverged = False  # a solution has passed what the engines take for infinity
        self._focus = 1.0  # a variable's unit may be so many times less than its natural size
        self._failure: SolverError | None = None

    @np.errstate(all="ignore")  # bounds are often infinite
    def run(self, *, hasty: bool = False) -> Minimum:
        """Best-first branch and bound over boxes. A `hasty` run seeks a good point, and spends little on a proof.

        Raises `UnboundedError` if the objective has no limit, provided that there is a solution.
        """
        if (root := tightened(self._program, self._program.box)) is None:
            return Minimum(None, 0.0, False)
        self._root, self._is_hasty = root, hasty
        self._sample()
        order = itertools.count(0, -1)  # of equal bounds the latest goes first, so that splitting reaches a solution
        boxes = [(-math.inf, next(order), self._program.box)]
        while boxes and self._can_go_on:
            bound, _, box = heapq.heappop(boxes)
            bound, parts = self._explore(box, bound)
            for part in parts:
                heapq.heappush(boxes, (bound, next(order), part))
        if self._best is None and self._failure and boxes:
            raise self._failure
        gaps = [self._relative(self._value - bound) for bound, _, _ in boxes if not self._can_prune(bound)]
        return Minimum(self._best, max([self._gap, *gaps]), self._timed_out and bool(gaps))

    @property
    def _can_go_on(self) -> bool:
        most = _HASTY_SOLVES if self._is_hasty else self._rules.most_solves
        return self._solves < most and not (self._timed_out or self._has_diverged)

    @cached_property
    def _sizes(self) -> FloatArray:
        return natural_sizes(self._program, self._root)

    @cached_property
    def _tolerances(self) -> Tolerances:
        return Tolerances(self._program, self._root, self._sizes)

    @cached_property
    def _least_step(self) -> float:
        """A gap that no discrete variable of a linear objective can hide in, as far as an engine can resolve it."""
        objective = self._program.objective
        steps = np.abs(objective.coefficient)[self._program.integer[objective.term]]
        if self._program.operations or len(steps) < len(objective.term) or not len(steps):
            return math.inf
        return max(steps.min() / 4, _FINEST_STEP * steps.max())

    def _explore(self, box: Box, bound: float) -> tuple[float, list[Box]]:
        """A bound on the objective in the box, and the parts of the box that are still open.

        Propagating, scaling and solving repeat for as long as the box shrinks enough to give the engine a finer view.
        """
        scaled, trial = None, _Trial(bound)
        while True:
            if self._can_prune(bound) or (implied := self._with_cutoff(box)) is None:
                return self._close(bound if self._can_prune(bound) else math.inf)
            bound = max(bound, _interval(self._program.objective, implied)[0])
            if self._can_prune(bound):
                return self._close(bound)
            most = max(self._enumerated, enumeration.VERY_FEW if self._solves else 1)
            if self._enumerate(implied, most):
                return self._close(math.inf)
            finer = self._scaled(box, implied)
            if scaled and self._should_focus(bound, scaled, finer):
                self._focus = _RESCALED
                finer = self._scaled(box, implied)
            is_new = scaled is None or _is_finer(finer, scaled)
            if scaled:
                needs_longer = trial.was_cut_short and not self._is_hasty and not self._is_enough(bound, scaled)
                if not (self._can_go_on and (is_new or needs_longer)):
                    break
            scaled, self._first_resolution = finer, self._first_resolution or finer.resolution
            trial = self._solve(scaled, box, implied, briefly=is_new)
            bound = max(bound, trial.bound)
        if self._is_enough(bound, scaled):
            return self._close(bound, scaled)
        if not self._can_go_on:
            return bound, [box]
        if parts := splitting.parts(self._program, box, implied, finer, trial.solution, self._excess):
            return bound, parts
        return self._close(bound)

    def _should_focus(self, bound: float, scaled: Scaled, finer: Scaled) -> bool:
        """Where a nonlinear program's box will not shrink, its natural sizes may be too large for its solution."""
        is_stuck = not _is_finer(finer, scaled) and not self._is_enough(bound, scaled)
        return is_stuck and bool(self._program.operations) and self._best is not None and self._focus == 1

    def _enumerate(self, box: Box, most: float) -> bool:
        """Try every point of a box if it has at `most` so many, and say whether it had."""
        if is_small := enumeration.is_small(self._program, box, most):
            for points in enumeration.points_of(self._program, box):
                self._offer(points)
        return is_small

    def _with_cutoff(self, box: Box) -> Box | None:
        """The part of a box where a solution may beat the incumbent, by bound propagation; None if it is empty."""
        if self._best is None and box is self._program.box:
            return self._root
        cutoff = replace(self._program.objective, high=np.array([self._value]))
        return tightened(self._program, box, self._program.rows + cutoff)

    def _scaled(self, box: Box, implied: Box) -> Scaled:
        sizes = self._sizes if implied is self._root else natural_sizes(self._program, implied)
        if self._reference is not None:
            sizes = np.fmax(sizes / self._focus, np.abs(self._reference))
        return Scaled(self._program, box, implied, sizes, self._reference)

    def _solve(self, scaled: Scaled, box: Box, implied: Box, *, briefly: bool) -> _Trial:
        """A nonlinear program is first solved `briefly`, since a solution may show that the box can shrink."""
        self._solves += 1
        try:
            ending, point = self._search(scaled, briefly=briefly)
        except SolverError as error:
            is_unbounded = isinstance(error, UnboundedError)
            if is_unbounded and not scaled.is_relaxed and _interval(self._program.objective, implied)[0] == -math.inf:
                raise
            self._failure = SolverError(f"{error}, which it is not") if is_unbounded else error
            return _Trial(-math.inf)
        is_brief = briefly and bool(scaled.program.operations) and self._seconds_left > 0
        self._timed_out |= ending.timed_out and not is_brief
        solution = None if point is None else scaled.original_point(point)
        if solution is not None:
            if np.abs(solution).max() >= INFINITE:
                self._note_divergence(self._program.nearest(solution, box), implied)
                return _Trial(-math.inf)
            self._make_incumbent(solution, scaled, box)
        if ending.bound == math.inf or (scaled.is_ill_conditioned and not ending.timed_out):
            self._second_opinion(scaled, box, implied)
        bound = math.inf if ending.bound == math.inf else scaled.original_bound(ending.bound) - scaled.resolution
        is_out_of_sight = point is not None and scaled.is_out_of_sight(cast(FloatArray, self._reference))
        if ending.bound == -math.inf or scaled.near_a_pole or is_out_of_sight or self._refutes(bound, implied):
            bound = -math.inf
        return _Trial(bound, solution, ending.timed_out and is_brief)

    def _search(self, scaled: Scaled, *, briefly: bool) -> Solved:
        program, attempts, gap = scaled.program, self._attempts(scaled), 0.0
        if program.operations:
            is_discrete = self._program.is_discrete[self._program.is_used].all()
            gap = _DISCRETE_GAP if is_discrete else _FINE_GAP
            if briefly:
                attempts = [each | _SHORT_TRY for each in attempts]
            elif self._best is not None and not is_discrete:  # SCIP may never close the fine gap
                gap = max(gap, self._rules.enough / 2 / self._relative(scaled.objective_unit, scaled))
        try:
            return self._call(program, attempts, gap)
        except UnboundedError:
            if not program.operations:
                raise
        # SCIP also says so when its relaxation has no bound, so only a solution that runs away is believed.
        near = Box(np.maximum(program.box.low, -_RUNAWAY), np.minimum(program.box.high, _RUNAWAY))
        ending, point = self._call(replace(program, box=near), [each | _POLISHING for each in attempts], gap)
        return Solved(Ending(ending.value, -math.inf, False), point)

    def _note_divergence(self, point: FloatArray, implied: Box) -> None:
        """A solution beyond what the engines take for infinity ends the search, if it is really the best so far."""
        value = self._value
        self._offer(point[:, None])
        self._has_diverged = self._value < value
        if self._has_diverged and _interval(self._program.objective, implied)[0] == -math.inf:
            raise UnboundedError

    def _second_opinion(self, scaled: Scaled, box: Box, implied: Box) -> None:
        """An engine can cut off solutions by mistake. Another short search may find one, which refutes the bound."""
        if self._enumerate(implied, enumeration.VERY_FEW):
            return
        # HiGHS repeats its mistakes on a big-M, with or without presolving.
        is_for_scip = scaled.is_ill_conditioned and len(scaled.program.rows.term) <= _MOST_RECHECKED
        engine = engines.SCIP if is_for_scip else self._engine.name
        options = engines.without_presolve(engine) | (_NONLINEAR_ATTEMPTS[0] if scaled.program.operations else {})
        with suppress(SolverError):
            point = self._call(scaled.program, [options], 0.0, engine).point
            if point is not None:
                self._make_incumbent(scaled.original_point(point), scaled, box)

    def _attempts(self, scaled: Scaled) -> Sequence[dict[str, Any]]:
        return _NONLINEAR_ATTEMPTS if scaled.program.operations else engines.linear_attempts(self._engine.name)

    def _call(self, program: Program, attempts: Sequence[dict[str, Any]], gap: float, engine: str = "") -> Solved:
        effort, start = Effort(0.0, gap, self._seconds_left), time.monotonic()
        try:
            return engines.solve(program, engine or self._engine.name, effort, attempts)
        finally:
            self._seconds_left -= time.monotonic() - start

    def _refutes(self, bound: float, box: Box) -> bool:
        """Whether the incumbent lies in the box and clearly below the engine's bound on it."""
        if self._best is None or not bound - self._value > ROUNDINGS * self._error:
            return False
        inside = (box.low <= self._best) & (self._best <= box.high)
        return (
            bool(inside[self._program.is_variable].all()) and self._relative(bound - self._value) > self._rules.refuted
        )

    def _make_incumbent(self, solution: FloatArray, scaled: Scaled, box: Box) -> None:
        """Make an incumbent of the engine's solution, which may meet the rows only by the engine's tolerances."""
        program = self._program
        point = self._reference = program.evaluated(program.nearest(solution, box))[0]
        is_free = program.is_variable & program.is_used & ~program.is_discrete
        is_discrete = program.is_variable & program.is_used & program.is_discrete
        fixed = Box(np.where(is_discrete, point, box.low), np.where(is_discrete, point, box.high))
        reach = np.where(is_free, _NEIGHBOURHOOD * scaled.units, math.inf)
        near = Box(np.fmax(fixed.low, point - reach), np.fmin(fixed.high, point + reach))
        was_rounded = (point != solution)[is_discrete].any()
        repairs = []
        if is_free.any() and program.operations:
            repairs = [near]
        elif is_free.any() and (was_rounded or not self._meets_rows(point)):
            repairs = [fixed, near]
        if any(self._repair(each) for each in repairs) or self._offer(point[:, None]) or self._best is not None:
            return
        self._try(scaled, scaled.with_margin(_MARGIN), box, _SHORT_TRY)

    def _repair(self, box: Box) -> bool:
        """Whether a solve within a small box, at that box's finer scale, gives a point that meets the rows."""
        if (implied := tightened(self._program, box)) is None:
            return False
        scaled = self._scaled(box, implied)
        return self._try(scaled, scaled.program, box, _POLISHING)

    def _try(self, scaled: Scaled, program: Program, box: Box, nodes: dict[str, Any]) -> bool:
        """Whether a solve that need prove nothing gives a point that meets the rows."""
        attempts = [each | nodes for each in _NONLINEAR_ATTEMPTS] if program.operations else self._attempts(scaled)
        with suppress(SolverError):
            if (point := self._call(program, attempts, _FINE_GAP).point) is not None:
                return self._offer(self._program.nearest(scaled.original_point(point), box)[:, None])
        return False

    def _sample(self) -> None:
        """Try points from all over a nonlinear program's box, so that even the first solve can have a cutoff."""
        program, (low, high) = self._program, self._root
        is_worth_it = bool(program.operations) and len(low) <= _MOST_SAMPLED
        if not is_worth_it or enumeration.is_small(program, self._root, self._enumerated):
            return
        random = np.random.default_rng(0)
        shape = (_SAMPLES, len(low))
        signs, magnitudes = random.choice([-1, 1], shape), 10 ** random.uniform(-2, 2, shape)
        spread = np.clip(0.0, low, high) + self._sizes * signs * magnitudes
        points = [program.nearest(each * program.is_used, self._root) for each in spread]
        self._offer(np.transpose(points))

    def _excess(self, point: FloatArray) -> FloatArray:
        return self._tolerances.excess(*self._program.evaluated(point), self._most_missed)

    def _meets_rows(self, point: FloatArray) -> bool:
        return bool((self._excess(point) <= 0).all())

    def _offer(self, points: FloatArray) -> bool:
        """Keep the best of the points along a second axis, if it beats the incumbent. False if none meets the rows."""
        points, errors = self._program.evaluated(points)
        objective = self._program.objective
        values = objective.values(points)[0]
        is_valid = (self._tolerances.excess(points, errors, self._most_missed) <= 0).all(axis=0) & np.isfinite(values)
        if is_valid.any() and values[place := np.where(is_valid, values, math.inf).argmin()] < self._value:
            self._best, self._value = points[:, place].copy(), float(values[place])
            is_continuous = self._program.is_variable & ~self._program.is_discrete
            errors = errors[:, place] + PLACEMENT * np.abs(self._best) * is_continuous
            self._error = float(objective.errors(self._best, errors)[0])
        return bool(is_valid.any())

    def _measures(self) -> list[float]:
        """What a gap is measured against: the incumbent's value with and without the constant, and its range."""
        low, high = _interval(self._program.objective, self._root)
        return [abs(self._value + self._constant), abs(self._value), high - low]

    def _relative(self, amount: float, scaled: Scaled | None = None) -> float:
        """An amount of the objective, as a share of the least of its measures."""
        measures = self._measures()
        if scaled:
            objective = self._program.objective
            terms = np.abs(objective.coefficient) * [scaled.variation(each) for each in objective.term.tolist()]
            if (smallest := objective.smallest(terms)[0]) < math.inf:
                zero = max(_ZERO * smallest, ROUNDINGS * self._error)
                measures = [smallest if each <= zero else each for each in measures]
        if self._best is None or not amount < math.inf:
            return math.inf
        return 0.0 if amount <= 0 else amount / min(measures) if min(measures) else math.inf

    def _can_prune(self, bound: float) -> bool:
        """Whether nothing above the bound can beat the incumbent by enough to matter."""
        if bound == math.inf or self._best is None:
            return bound == math.inf
        absolute_gap = self._value - bound
        may_vanish = bound <= 0 <= self._value or bound + self._constant <= 0 <= self._value + self._constant
        if absolute_gap <= max(2 * ROUNDINGS * self._error, may_vanish * _VANISHED * self._first_resolution):
            return True
        return self._relative(absolute_gap) <= self._rules.target and absolute_gap <= self._least_step

    def _is_enough(self, bound: float, scaled: Scaled) -> bool:
        """Whether a box that does not shrink may be closed. A linear program's gap must be due to resolution alone."""
        absolute_gap = self._value - bound
        is_resolution = bool(self._program.operations) or absolute_gap <= min(
            _SHRUNK * scaled.resolution, self._least_step
        )
        return is_resolution and self._relative(absolute_gap, scaled) <= self._rules.enough

    def _close(self, bound: float, scaled: Scaled | None = None) -> tuple[float, list[Box]]:
        """Be done with a box, and note the gap that it leaves."""
        if not self._can_prune(bound):
            self._gap = max(self._gap, self._relative(self._value - bound, scaled))
        elif bound < self._value and self._program.operations:
            self._gap = max(self._gap, min(self._relative(self._value - bound), self._rules.target))
        return bound, []


def _interval(objective: Rows, box: Box) -> tuple[float, float]:
    """The least and the greatest value of the objective in a box, by interval arithmetic."""
    least, most = objective.extremes(box)
    return float(least.sum()), float(most.sum())


def _is_finer(scaled: Scaled, earlier: Scaled) -> bool:
    """Whether the engine would see much more of the objective, or of some variable."""
    is_clearer = bool(earlier.near_a_pole) and not scaled.near_a_pole
    ratios = (scaled.units / earlier.units)[(scaled.units > 0) & (earlier.units > 0)]
    has_moved = (np.maximum(ratios, 1 / ratios) > _RESCALED).any()
    return is_clearer or bool(has_moved) or scaled.resolution * _SHRUNK < earlier.resolution
