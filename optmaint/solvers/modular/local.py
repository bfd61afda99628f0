"""Heuristics that improve a plan. None of them gives a bound.

`descend` is coordinate descent over the tables. `polish` leaves the tables, and moves the times along their curves.
`explore` is an iterated local search that is built of both.
"""

import itertools
import math
import time
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
from scipy import optimize

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.solvers.algebraic.selection.lagrangian import lagrangian_dual
from optmaint.solvers.modular.goals import Goals, Pick, Plan
from optmaint.solvers.modular.range_ends import finite_grid
from optmaint.solvers.modular.tables import PartTable
from optmaint.solvers.search import OutOfBudgetError

_MOST_SWEEPS = 12
_MOST_PAIRS, _PAIRED_OPTIONS = 300, 48  # a random sample of the pairs of parts, and of each part's options
_LEAST_PROGRESS = 1e-7  # a smaller relative gain is the same local optimum, polished a little further
_LARGEST_SCALED = 1e6  # changes are cut off here, to keep the dual well conditioned
_MOST_FOR_SLSQP = 80  # times that are polished together under limits; SLSQP takes their cube
_STEP = 1e-4  # of central differences, in the logarithm of a time
_TRUST_RADIUS = math.log(8)  # one polish moves a time by this factor at most
_MARGIN = 1e-11  # SLSQP ends a rounding error outside its constraints, so it aims this far inside them
_CONVERGED = 1e-14  # a change in the scaled objective that is mere rounding
_UNDEFINED = 1e3  # a scaled goal where a formula fails: bad enough to turn the search back


def descend(goals: Goals, tables: Sequence[PartTable], plan: Plan, deadline: float = math.inf) -> Plan:
    """Give each part in turn its best option, until none has a better one."""
    free = [part for part, table in enumerate(tables) if len(table.point) > 1]
    settled = 0  # the parts in a row that have their best options
    for part in free * _MOST_SWEEPS:
        better = goals.best_of(plan, tables, {part: np.arange(len(tables[part].point))})
        plan, settled = better, settled + 1 if better is plan else 1
        if settled >= len(free) or time.monotonic() > deadline:
            break
    return plan


def _exchange(goals: Goals, tables: Sequence[PartTable], plan: Plan, rng: np.random.Generator, deadline: float) -> Plan:
    """Change two parts at a time: under a limit, one can often gain only what another gives up."""
    pairs = list(itertools.combinations((part for part, table in enumerate(tables) if len(table.point) > 1), 2))
    for pair in rng.permutation(pairs)[:_MOST_PAIRS].tolist():
        options = {part: np.sort(rng.permutation(len(tables[part].point))[:_PAIRED_OPTIONS]) for part in pair}
        plan = goals.best_of(plan, tables, options)
        if time.monotonic() > deadline:
            break
    return plan


def _lagrangian_picks(goals: Goals, tables: Sequence[PartTable], plan: Plan) -> list[Pick]:
    """Each part's option of least reduced cost, if the effects of changing single parts of the plan added up."""
    values = np.hstack([goals.values_with(plan, {part: table.values}) for part, table in enumerate(tables)])
    changes = (values - plan.values[:, None]) / goals.scales_at(plan)[:, None]
    changes = np.clip(changes, -_LARGEST_SCALED, _LARGEST_SCALED)
    rows = np.repeat(np.arange(len(tables)), [len(table.point) for table in tables])
    slack = (goals.rhs - plan.values[1:]) / goals.scales
    dual = lagrangian_dual(rows, np.ones(len(tables), dtype=int), changes[0], changes[1:], slack)
    return [Pick.of(table, dual.reduced_costs[rows == part].argmin()) for part, table in enumerate(tables)]


def explore(
    goals: Goals, tables: Sequence[PartTable], plan: Plan, rng: np.random.Generator, patience: int, deadline: float
) -> Plan:
    """Iterated local search, until `patience` restarts in a row have gained nothing.

    The restarts alternate: many parts take their Lagrangian picks, or two to four take random options.
    """
    best, stalls = plan, 0
    for turn in range(8 * patience):
        start = list(best.picks)
        if turn % 2:
            suggested, share = _lagrangian_picks(goals, tables, best), rng.uniform(0.3, 1)
            start = [new if rng.random() < share else old for old, new in zip(start, suggested, strict=True)]
        elif turn:
            for part in sorted(rng.permutation(len(tables))[: rng.integers(2, 5)]):
                start[part] = Pick.of(tables[part], rng.integers(len(tables[part].point)))
        found = _exchange(goals, tables, descend(goals, tables, goals.plan(start), deadline), rng, deadline)
        found = polish(goals, tables, descend(goals, tables, found, deadline))
        stalls = 0 if found.score < best.score - _LEAST_PROGRESS * abs(best.score) else stalls + 1
        best = best.or_better(found)
        if stalls >= patience or time.monotonic() > deadline:
            break
    return best


def polish(goals: Goals, tables: Sequence[PartTable], plan: Plan, fixed: Collection[int] = ()) -> Plan:
    """The plan with its finite times moved to a local optimum. The parts that are `fixed` keep theirs."""
    moving = [
        part
        for part, pick in enumerate(plan.picks)
        if tables[part].curves.family(pick.curve).line and pick.point < math.inf and part not in fixed
    ]
    if not moving or (len(goals.rhs) and len(moving) > _MOST_FOR_SLSQP):
        return plan
    program = _SmoothProgram(goals, tables, plan, moving)
    with suppress(OutOfBudgetError), np.errstate(all="ignore"):
        program.minimise()
    return program.best


class _SmoothProgram:
    """The nonlinear program in the logarithms of the `moving` parts' times. It keeps the best plan that it sees."""

    def __init__(self, goals: Goals, tables: Sequence[PartTable], plan: Plan, moving: Sequence[int]) -> None:
        self.best, self._goals, self._tables, self._plan, self._moving = plan, goals, tables, plan, moving
        self._origin = np.log([plan.picks[part].point for part in moving])
        grids = [finite_grid(tables[part].curves.family(plan.picks[part].curve)) for part in moving]
        low, high = np.transpose([grid[[0, -1]] for grid in grids])
        # A point above its grid came from the cell that reaches to "never", and may move on in it.
        is_above = self._origin > np.log(high) + FORMULA_ERROR
        self._range = low, np.where(is_above, np.exp(self._origin + _TRUST_RADIUS), high)
        self._known: dict[bytes, tuple[FloatArray, FloatArray, FloatArray]] = {}  # the last expansion

    def _expansion(self, logs: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The scaled goals, with their first and second derivatives along each axis, by central differences.

        The objective is measured from its value at the start, and each limit from its right-hand side.
        """
        if logs.tobytes() in self._known:
            return self._known[logs.tobytes()]
        # One batch: the point itself, and then a step down and a step up on each axis.
        points, picks, changes = np.clip(np.exp(logs), *self._range), list(self._plan.picks), {}
        for axis, (part, point) in enumerate(zip(self._moving, points.tolist(), strict=True)):
            features = self._tables[part].curves.at(np.full(3, picks[part].curve), point * np.exp([0, -_STEP, _STEP]))
            picks[part] = Pick(picks[part].curve, point, features[:, 0].tolist())
            changes[part] = np.repeat(features[:, :1], 1 + 2 * len(logs), axis=1)
            changes[part][:, 1 + 2 * axis : 3 + 2 * axis] = features[:, 1:]
        values = self._goals.values_with(self._plan, changes)
        if (score := float(self._goals.scores(values[:, :1])[0])) <= self.best.score:
            self.best = Plan(picks, values[:, 0], score)
        excess = values - np.append(self._plan.values[0], self._goals.rhs)[:, None]
        scaled = np.nan_to_num(excess / self._goals.scales_at(self._plan)[:, None], nan=_UNDEFINED)
        here, below, above = scaled[:, :1], scaled[:, 1::2], scaled[:, 2::2]
        expansion = here[:, 0], (above - below) / (2 * _STEP), (above + below - 2 * here) / _STEP**2
        self._known = {logs.tobytes(): expansion}
        return expansion

    def minimise(self) -> None:
        # Each axis is scaled by the Lagrangian's curvature, since one part's costs may be a millionth of another's.
        _, slopes, curvatures = self._expansion(self._origin)
        rough_duals = np.abs(slopes[0]).sum() / (np.abs(slopes[1:]).sum(axis=1) + FORMULA_ERROR)
        weights = np.append(1.0, np.minimum(rough_duals, 1))
        units = 1 / np.sqrt(weights @ (np.abs(curvatures) + np.abs(slopes)) + FORMULA_ERROR)
        bounds = np.clip(np.log(self._range) - self._origin, -_TRUST_RADIUS, _TRUST_RADIUS) / units

        def goals_at(steps: FloatArray) -> tuple[FloatArray, FloatArray]:
            values, slopes, _ = self._expansion(self._origin + units * steps)
            return values, slopes * units

        limits = {"type": "ineq", "fun": lambda x: -_MARGIN - goals_at(x)[0][1:], "jac": lambda x: -goals_at(x)[1][1:]}
        method, iterations = ("L-BFGS-B", 8) if len(units) > _MOST_FOR_SLSQP else ("SLSQP", 50)
        optimize.minimize(
            lambda steps: tuple(rows[0] for rows in goals_at(steps)),
            np.zeros(len(units)),
            jac=True,
            bounds=bounds.T,
            method=method,
            constraints=[limits] if len(self._goals.rhs) else [],
            options={"ftol": _CONVERGED, "maxiter": iterations},
        )
