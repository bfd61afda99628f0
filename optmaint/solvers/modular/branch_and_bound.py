"""Branch and bound over the parts' options, for any structure.

A node keeps some cells of each table. The model gives planes below each goal within their box of features, and those
are sums over the parts. So the Lagrangian bound applies, and rules out the cells that cost too much beyond it. That
shrinks the box, and a plane's error falls with the square of its width.
"""

import heapq
import itertools
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Objective
from optmaint.solvers.algebraic.selection.lagrangian import lagrangian_dual
from optmaint.solvers.modular.aims import Aims, Found, Pick, Plan, cutoff, tolerance
from optmaint.solvers.modular.local import descend, polish
from optmaint.solvers.modular.tables import Table

_ENUMERATED = 5_000  # combinations
_MOST_REFINEMENTS = 8
_SHRUNK = 0.7
_FEW_OPTIONS = 1_000  # which the bound rules out sooner than dominance does


def slopes_above(aims: Aims, least: Sequence[FloatArray], most: Sequence[FloatArray]) -> list[FloatArray]:
    """For each part, the most that each goal can rise with each feature."""
    return [
        -each for each in aims.model.planes([Objective(goal.metric, -goal.sign) for goal in aims.goals], least, most)[1]
    ]


def without_the_dominated(aims: Aims, tables: Sequence[Table]) -> list[Table]:
    is_small = sum(len(table.point) for table in tables) < _FEW_OPTIONS
    if is_small or not all(aims.model.is_monotone(goal.metric) for goal in aims.goals):
        return list(tables)
    least, most = ([end(table.features, axis=1) for table in tables] for end in (np.min, np.max))
    above, below = slopes_above(aims, least, most), aims.model.planes(aims.goals, least, most)[1]
    return [
        table.undominated(np.vstack([table.features[(up > 0).any(axis=0)], -table.features[(down < 0).any(axis=0)]]))
        for table, up, down in zip(tables, above, below, strict=True)
    ]


class _Node(NamedTuple):
    bound: float
    tie: int
    cells: list[IntArray]  # of each table
    prices: FloatArray


class BranchAndBound:
    def __init__(self, aims: Aims, tables: Sequence[Table], plan: Plan) -> None:
        self._aims, self._whole, self.best, self._gap = aims, tables, plan, tolerance(tables)
        self._ruled_out = math.inf  # the least bound of all that was set aside
        self._ties, self._polished = itertools.count(), {self._design(plan)}
        least, most = ([end(table.features, axis=1) for table in tables] for end in (np.min, np.max))
        planes = zip(slopes_above(aims, least, most), aims.model.planes(aims.goals, least, most)[1], strict=True)
        self._used = [above.any(axis=0) | below.any(axis=0) for above, below in planes]
        self._take(tables)
        self._waiting = [root] if (root := self._refined_root()) else []

    @staticmethod
    def _design(plan: Plan) -> tuple[tuple[int, bool], ...]:
        return tuple((pick.curve, math.isinf(pick.point)) for pick in plan.picks)

    def _take(self, tables: Sequence[Table]) -> None:
        self._tables = tables
        self._floors, self._ceilings = ([table.features.copy() for table in tables] for _ in range(2))
        for table, used, floors, ceilings in zip(tables, self._used, self._floors, self._ceilings, strict=True):
            both = table.floors(np.vstack([floors[used], -floors[used]]))
            floors[used], ceilings[used] = np.maximum(both[: len(both) // 2], 0), -both[len(both) // 2 :]

    def _refined_root(self) -> _Node | None:
        """Cells that may hold the optimum are split until the lines between their ends are close enough."""
        prices: FloatArray = np.zeros(len(self._aims.room))
        for turn in itertools.count():
            if not (node := self._reduced(_Node(-math.inf, 0, [table.cells for table in self._tables], prices))):
                return None
            prices, allowed = node.prices, self._gap * abs(self.best.values[0]) / (3 * len(self._tables))
            sags = (
                weights @ (table.features - floors)
                for weights, table, floors in zip(self._weights(node), self._tables, self._floors, strict=True)
            )
            rough = [
                cells[table.is_open[cells] & (np.maximum(sag[cells], sag[cells + table.is_open[cells]]) > allowed)]
                for table, cells, sag in zip(self._tables, node.cells, sags, strict=True)
            ]
            if turn == _MOST_REFINEMENTS or not any(map(len, rough)) or sum(map(len, rough)) > 20_000:
                break
            self._take(
                [
                    table.around(cells).split(_places(table, cells, its), twice=len(its) <= 20)
                    for table, cells, its in zip(self._tables, node.cells, rough, strict=True)
                ]
            )
        return node

    def search(self, nodes: int, deadline: float) -> Found:
        """Go on for so many nodes."""
        waiting = self._waiting
        for _ in range(nodes):
            if not waiting or waiting[0].bound >= cutoff(self.best, self._gap) or time.monotonic() > deadline:
                break
            for child in self._children(heapq.heappop(waiting)):
                if node := self._reduced(child):
                    heapq.heappush(waiting, node)
        found = Found(self.best, min([self._ruled_out, *(node.bound for node in waiting)]))
        return found._replace(timed_out=found.gap > self._gap and time.monotonic() > deadline)

    def _ends(self, node: _Node) -> list[IntArray]:
        return [
            np.array([cells, cells + table.is_open[cells]])
            for table, cells in zip(self._tables, node.cells, strict=True)
        ]

    def _box(self, node: _Node) -> tuple[list[FloatArray], list[FloatArray]]:
        ends = [each.ravel() for each in self._ends(node)]
        return (
            [floors[:, its].min(axis=1) for floors, its in zip(self._floors, ends, strict=True)],
            [ceilings[:, its].max(axis=1) for ceilings, its in zip(self._ceilings, ends, strict=True)],
        )

    def _weights(self, node: _Node) -> list[FloatArray]:
        """How much each feature may matter, with every limit counted for at least a little."""
        prices = np.append(1.0, np.maximum(node.prices, 0.02 * abs(self.best.values[0]) / self._aims.sizes))
        return [prices @ np.abs(each) for each in slopes_above(self._aims, *self._box(node))]

    def _reduced(self, node: _Node) -> _Node | None:
        """With its bound, and without the cells that cannot hold a better plan; None if none is left."""
        while True:
            sizes, ends = [len(cells) for cells in node.cells], self._ends(node)
            if math.prod(map(float, sizes)) <= _ENUMERATED and all((its[0] == its[1]).all() for its in ends):
                options = dict(enumerate(_every_combination(node.cells)))
                self.best = self._aims.best_of(self.best, self._tables, options)
                self._ruled_out = min(self._ruled_out, cutoff(self.best, 0))
                return None
            constants, slopes = self._aims.model.planes(self._aims.goals, *self._box(node))
            amounts = np.hstack(
                [
                    np.maximum(its, 0) @ floors[:, at.T.ravel()] + np.minimum(its, 0) @ ceilings[:, at.T.ravel()]
                    for its, floors, ceilings, at in zip(slopes, self._floors, self._ceilings, ends, strict=True)
                ]
            )
            rows, starts = np.repeat(np.arange(len(sizes)), 2 * np.array(sizes)), 2 * np.cumsum([0, *sizes[:-1]])
            least = np.minimum.reduceat(amounts, starts, axis=1)
            amounts, base = amounts - least[:, rows], constants + least.sum(axis=1)
            if ((room := self._aims.room - base[1:] + 1e-13 * self._aims.sizes) < 0).any():
                return None
            if (prices := self._prices(rows, amounts, room, node.prices)) is None:
                return None
            priced = amounts[0] + prices @ amounts[1:]
            cheapest = np.minimum.reduceat(priced, starts)
            bound, reduced = base[0] + cheapest.sum() - prices @ room, priced - cheapest[rows]
            if bound < cutoff(self.best, self._gap):
                picked = (
                    at.T.ravel()[its.argmin()] for at, its in zip(ends, np.split(reduced, starts[1:]), strict=True)
                )
                self._consider([Pick.of(*pair) for pair in zip(self._tables, picked, strict=True)], node)
            floors = np.maximum(bound + reduced.reshape(-1, 2).min(axis=1), node.bound)
            fits = (amounts[1:].reshape(len(room), len(floors), 2).min(axis=2) <= room[:, None]).all(axis=0)
            hopeful = floors < cutoff(self.best, self._gap)
            self._ruled_out = min(self._ruled_out, floors[fits & ~hopeful].min(initial=math.inf))
            cells = [its[kept] for its, kept in zip(node.cells, np.split(fits & hopeful, starts[1:] // 2), strict=True)]
            if not all(map(len, cells)):
                return None
            node = _Node(max(bound, node.bound), next(self._ties), cells, prices)
            if sum(map(len, cells)) > _SHRUNK * sum(sizes):
                return node

    def _prices(self, rows: IntArray, amounts: FloatArray, room: FloatArray, prices: FloatArray) -> FloatArray | None:
        """Each limit's best price, with the others as they are. None if a limit cannot be met."""
        prices, unit, counts = prices.copy(), abs(self.best.values[0]) or 1.0, np.ones(rows[-1] + 1, dtype=int)
        for place, size in enumerate(self._aims.sizes):
            prices[place] = 0.0
            costs, uses = (amounts[0] + prices @ amounts[1:]) / unit, amounts[1 + place, None] / size
            dual = lagrangian_dual(
                rows, counts, np.minimum(costs, 1e9), np.minimum(uses, 1e9), room[place, None] / size
            )
            if dual.bound == math.inf:
                return None
            prices[place] = dual.prices[0] * unit / size
        return prices

    def _consider(self, picks: list[Pick], node: _Node) -> None:
        plan = self._aims.plan(picks)
        is_one_design = all(
            table.curve[cells[0]] == table.curve[cells[-1]]
            for table, cells in zip(self._tables, node.cells, strict=True)
        )
        if plan.score < cutoff(self.best, self._gap):
            plan = descend(self._aims, self._whole, plan)
        elif not is_one_design or self._design(plan) in self._polished:
            return
        self._polished.add(self._design(plan))
        self.best = self.best.or_better(polish(self._aims, self._whole, plan))

    def _children(self, node: _Node) -> list[_Node]:
        """Halve the part whose cells differ the most: between its curves, as long as it has several."""
        widest, halves = -1.0, list[IntArray]()
        lower = (
            np.append(1.0, 0 * node.prices) @ each
            for each in self._aims.model.planes(self._aims.goals, *self._box(node))[1]
        )
        for place, (table, cells, weights, exact) in enumerate(
            zip(self._tables, node.cells, self._weights(node), lower, strict=True)
        ):
            if len(cells) < 2:
                continue
            # What the objective's plane gets right anyway needs no narrowing.
            keys = (weights - 0.98 * np.abs(exact)) @ table.features[:, cells]
            curves, which = np.unique(table.curve[cells], return_inverse=True)
            if (width := np.ptp(keys) * (1 if len(curves) > 1 else 0.3)) > widest:
                ranks = np.argsort(np.argsort(np.bincount(which, keys) / np.bincount(which), kind="stable"))
                first = ranks[which] < len(curves) // 2 if len(curves) > 1 else np.arange(len(cells)) < len(cells) // 2
                widest, part, halves = width, place, [cells[first], cells[~first]]
        if not halves:
            self._ruled_out = min(self._ruled_out, node.bound)
        return [node._replace(cells=[*node.cells[:part], each, *node.cells[part + 1 :]]) for each in halves]


def _places(table: Table, cells: IntArray, some: IntArray) -> IntArray:
    """Where some of the cells stand in the table around them all."""
    return np.searchsorted(np.flatnonzero(table.kept_around(cells)), some)


def _every_combination(options: Sequence[IntArray]) -> list[IntArray]:
    numbers, found = np.arange(math.prod(map(len, options))), []
    for its in options:
        numbers, digits = np.divmod(numbers, len(its))
        found.append(its[digits])
    return found
