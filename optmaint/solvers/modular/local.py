"""Improving a plan: a part at a time, two at a time, along its curves, and from elsewhere."""

import itertools
import math
import time
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
from scipy import optimize

from optmaint.numerics.arrays import FloatArray
from optmaint.solvers.algebraic.selection.lagrangian import lagrangian_dual
from optmaint.solvers.modular.aims import Aims, Pick, Plan
from optmaint.solvers.modular.tables import Table, grid_of
from optmaint.solvers.search import OutOfBudgetError

_MOST_SWEEPS = 12
_MOST_PAIRS, _PAIRED_OPTIONS = 300, 48
_MOST_UNDER_LIMITS = 80  # curves that are polished together; SLSQP takes their cube
_STEP, _REACH = 1e-4, math.log(8)


def descend(aims: Aims, tables: Sequence[Table], plan: Plan, deadline: float = math.inf) -> Plan:
    """Give each part in turn its best option, until none has a better one."""
    free, idle = [place for place, table in enumerate(tables) if len(table.point) > 1], 0
    for place in free * _MOST_SWEEPS:
        better = aims.best_of(plan, tables, {place: np.arange(len(tables[place].point))})
        plan, idle = better, idle + 1 if better is plan else 1
        if idle >= len(free) or time.monotonic() > deadline:
            break
    return plan


def _exchange(aims: Aims, tables: Sequence[Table], plan: Plan, rng: np.random.Generator, deadline: float) -> Plan:
    """Under a limit, one part can often gain only what another gives up."""
    pairs = list(itertools.combinations((at for at, table in enumerate(tables) if len(table.point) > 1), 2))
    for pair in rng.permutation(pairs)[:_MOST_PAIRS].tolist():
        own = (np.sort(rng.permutation(len(tables[at].point))[:_PAIRED_OPTIONS]) for at in pair)
        plan = aims.best_of(plan, tables, dict(zip(pair, map(np.ravel, np.meshgrid(*own)), strict=True)))
        if time.monotonic() > deadline:
            break
    return plan


def _priced_picks(aims: Aims, tables: Sequence[Table], plan: Plan) -> list[Pick]:
    """What each part would take if the limits had prices, and its change left the others' worth as it is."""
    changes = np.hstack(
        [aims.varied(plan, {at: table.features}) - plan.values[:, None] for at, table in enumerate(tables)]
    )
    sizes = [len(table.point) for table in tables]
    scaled = np.clip(changes / np.append(abs(plan.values[0]) or 1.0, aims.sizes)[:, None], -1e6, 1e6)
    rows, room = np.repeat(np.arange(len(tables)), sizes), (aims.room - plan.values[1:]) / aims.sizes
    reduced = lagrangian_dual(rows, np.ones(len(tables), dtype=int), scaled[0], scaled[1:], room).reduced_costs
    return [
        Pick.of(table, int(its.argmin()))
        for table, its in zip(tables, np.split(reduced, np.cumsum(sizes)), strict=False)
    ]


def explore(
    aims: Aims, tables: Sequence[Table], plan: Plan, rng: np.random.Generator, patience: int, deadline: float
) -> Plan:
    """Iterated local search. A new start changes a few parts at random, or many as the limits' prices suggest."""
    best, idle = plan, 0
    for turn in range(8 * patience):
        start = best.picks
        if turn % 2:
            priced, share = _priced_picks(aims, tables, best), rng.uniform(0.3, 1)
            start = [new if rng.random() < share else old for old, new in zip(start, priced, strict=True)]
        elif turn:
            shaken = rng.permutation(len(tables))[: rng.integers(2, 5)]
            start = [
                Pick.of(table, rng.integers(len(table.point))) if at in shaken else start[at]
                for at, table in enumerate(tables)
            ]
        found = _exchange(aims, tables, descend(aims, tables, aims.plan(start), deadline), rng, deadline)
        found = polish(aims, tables, descend(aims, tables, found, deadline))
        idle = 0 if found.score < best.score - 1e-7 * abs(best.score) else idle + 1
        best = best.or_better(found)
        if idle >= patience or time.monotonic() > deadline:
            break
    return best


def polish(aims: Aims, tables: Sequence[Table], plan: Plan, held: Collection[int] = ()) -> Plan:
    """The best points nearby on the plan's own curves. The parts that are `held` keep theirs."""
    moving = [
        at
        for at, pick in enumerate(plan.picks)
        if tables[at].curves.family(pick.curve).line and pick.point < math.inf and at not in held
    ]
    if not moving or (len(aims.room) and len(moving) > _MOST_UNDER_LIMITS):
        return plan
    surface = _Surface(aims, tables, plan, moving)
    with suppress(OutOfBudgetError), np.errstate(all="ignore"):
        surface.minimise()
    return surface.best


class _Surface:
    """The goals over the logarithms of some picks' points. It keeps the best plan that it sees."""

    def __init__(self, aims: Aims, tables: Sequence[Table], plan: Plan, moving: Sequence[int]) -> None:
        self.best, self._aims, self._tables, self._plan, self._moving = plan, aims, tables, plan, moving
        grids = [grid_of(tables[at].curves.family(plan.picks[at].curve)) for at in moving]
        self._ends = np.array([grid[grid < math.inf][[0, -1]] for grid in grids]).T
        self._origin = np.log([plan.picks[at].point for at in moving])
        # A point above its grid came from the cell that reaches to "never", and may move on in it.
        is_above = self._origin > np.log(self._ends[1]) + 1e-9
        self._ends[1] = np.where(is_above, np.exp(self._origin + _REACH), self._ends[1])
        self._sizes = np.append(abs(plan.values[0]) or 1.0, aims.sizes)
        self._last: tuple[bytes, tuple[FloatArray, FloatArray, FloatArray]] | None = None

    def _around(self, logs: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The goals with the limits as their slack, their slopes, and their curvatures; all from one batch."""
        if self._last and self._last[0] == logs.tobytes():
            return self._last[1]
        points, count = np.clip(np.exp(logs), *self._ends), 1 + 2 * len(logs)
        picks, changes = list(self._plan.picks), {}
        for place, (at, point) in enumerate(zip(self._moving, points.tolist(), strict=True)):
            own = self._tables[at].curves.at(np.full(3, picks[at].curve), point * np.exp([0, -_STEP, _STEP]))
            picks[at], changes[at] = (
                Pick(picks[at].curve, point, own[:, 0].tolist()),
                np.repeat(own[:, :1], count, axis=1),
            )
            changes[at][:, 1 + 2 * place : 3 + 2 * place] = own[:, 1:]
        values = self._aims.varied(self._plan, changes)
        if (score := float(self._aims.scores(values[:, :1])[0])) <= self.best.score:
            self.best = Plan(picks, values[:, 0], score)
        values = np.nan_to_num(
            (values - np.append(self._plan.values[0], self._aims.room)[:, None]) / self._sizes[:, None], nan=1e3
        )
        here, below, above = values[:, :1], values[:, 1::2], values[:, 2::2]
        self._last = logs.tobytes(), (here[:, 0], (above - below) / (2 * _STEP), (above + below - 2 * here) / _STEP**2)
        return self._last[1]

    def minimise(self) -> None:
        _, slopes, curvatures = self._around(self._origin)
        # Each axis is scaled by its curvature, since one block's costs may be a millionth of another's.
        bends = np.abs(curvatures) + np.abs(slopes)
        weights = np.append(1.0, np.abs(slopes[0]).sum() / (np.abs(slopes[1:]).sum(axis=1) + 1e-9))
        units = 1 / np.sqrt(np.minimum(weights, 1) @ bends + 1e-9)
        reach = np.clip(np.log(self._ends) - self._origin, -_REACH, _REACH) / units

        def around(steps: FloatArray) -> tuple[FloatArray, FloatArray]:
            values, slopes, _ = self._around(self._origin + units * steps)
            return values, slopes * units

        within = {"type": "ineq", "fun": lambda x: -1e-11 - around(x)[0][1:], "jac": lambda x: -around(x)[1][1:]}
        is_large = len(units) > _MOST_UNDER_LIMITS
        optimize.minimize(
            lambda steps: tuple(each[0] for each in around(steps)),
            np.zeros(len(units)),
            jac=True,
            bounds=reach.T,
            method="L-BFGS-B" if is_large else "SLSQP",
            constraints=[within] * bool(len(self._aims.room)),
            options={"ftol": 1e-14, "maxiter": 8 if is_large else 50},
        )
