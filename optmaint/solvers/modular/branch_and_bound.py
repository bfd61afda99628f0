"""Spatial branch and bound over the parts' options, for any structure.

A node keeps some cells of each table. A cell is a single option, or the stretch of a curve between two.

Bound. Within the box of a node's features, the model gives a plane below each goal. A plane is a sum over the parts,
so what is left is a multiple-choice knapsack, and its Lagrangian dual bounds the node. A plane is least at an end of a
cell, once the ends have been moved out far enough to enclose the curve between them.

Reduce. A cell goes if the bound plus its reduced cost reaches the incumbent (reduced-cost fixing), or if it breaks a
limit by itself. That shrinks the box, and a plane's error falls with the square of its width, so this is repeated.

Branch. The node with the least bound is taken first, and the cells of one part are halved.
"""

import heapq
import itertools
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray, Numbers
from optmaint.solvers.algebraic.selection.lagrangian import lagrangian_dual
from optmaint.solvers.modular.goals import BoundedPlan, Box, Goals, Pick, Plan, box_of, cutoff, target_gap
from optmaint.solvers.modular.local import descend, polish
from optmaint.solvers.modular.tables import PartTable

_MOST_ENUMERATED = 5_000  # combinations of single options, which are quicker to list than to bound
_FEW_OPTIONS = 1_000  # which the bound rules out sooner than dominance does
_MOST_REFINEMENTS, _MOST_SPLIT = 8, 20_000  # rounds at the root, and cells in one round
_FEW_SPLIT = 20  # cells of a part, which are then split twice in one round
_WORTH_REPEATING = 0.7  # a node is reduced again if no more than this share of its cells is left
_RHS_ROUNDING = 1e-13  # relative: what the sums of the planes may lose
_LARGEST_SCALED = 1e9  # costs are cut off here, which only lowers them and keeps the dual well conditioned
_LEAST_DUAL = 0.02  # scaled; a slack limit may bind further down the tree, so it always counts for a little
_LINEAR_DISCOUNT = 0.98  # of a feature's weight in branching, as far as the objective's plane has it right anyway
_ONE_CURVE_DISCOUNT = 0.3  # halving a curve gains less than choosing between curves


def without_the_dominated(goals: Goals, tables: Sequence[PartTable]) -> list[PartTable]:
    """The tables without each option that another of its part beats in every feature that moves a goal."""
    is_small = sum(len(table.point) for table in tables) < _FEW_OPTIONS
    if is_small or not all(goals.model.is_monotone(goal.metric) for goal in goals.objectives):
        return list(tables)
    box = box_of(tables)
    return [
        table.undominated(np.vstack([table.values[(up > 0).any(axis=0)], -table.values[(down < 0).any(axis=0)]]))
        for table, up, down in zip(tables, goals.greatest_slopes(box), goals.least_slopes(box), strict=True)
    ]


class _Node(NamedTuple):
    bound: float
    serial: int  # orders nodes of equal bounds
    cells: list[IntArray]  # of each table
    duals: FloatArray  # of the limits; a child starts from its parent's


class _Enclosure:
    """A part's table, with `floors` and `ceilings`: features between whose straight lines its curves lie.

    Only the features that are `relevant` to some goal are moved.
    """

    def __init__(self, table: PartTable, relevant: Numbers) -> None:
        self.table, self.relevant = table, relevant
        self.floors, self.ceilings = table.values.copy(), table.values.copy()
        both = table.floors(np.vstack([table.values[relevant], -table.values[relevant]]))
        self.floors[relevant] = np.maximum(both[: len(both) // 2], 0)
        self.ceilings[relevant] = -both[len(both) // 2 :]

    def ends(self, cells: IntArray) -> IntArray:
        """The options at the two ends of each cell in turn. A single option is both ends of its cell."""
        return np.column_stack([cells, cells + self.table.is_open[cells]]).ravel()

    def least_values(self, slopes: FloatArray, ends: IntArray) -> FloatArray:
        """The least that the part adds to each plane (a row) at each end (a column)."""
        return np.maximum(slopes, 0) @ self.floors[:, ends] + np.minimum(slopes, 0) @ self.ceilings[:, ends]

    def too_coarse(self, cells: IntArray, weights: FloatArray, allowed: float) -> IntArray:
        """The open cells whose weighted relaxation error is more than is allowed."""
        errors = weights @ (self.table.values - self.floors)
        return cells[self.table.is_open[cells] & (errors[self.ends(cells)].reshape(-1, 2).max(axis=1) > allowed)]

    def refined(self, cells: IntArray, coarse: IntArray) -> "_Enclosure":
        """The enclosure of these cells alone, with the `coarse` ones among them split."""
        places = np.searchsorted(np.flatnonzero(self.table.kept_around(cells)), coarse)
        finer = self.table.around(cells).split(places, self.table.curves.evaluate, twice=len(coarse) <= _FEW_SPLIT)
        return _Enclosure(finer, self.relevant)


class BranchAndBound:
    """A search tree that can be resumed. `best` is the incumbent, which a caller may improve in between."""

    def __init__(self, goals: Goals, tables: Sequence[PartTable], plan: Plan) -> None:
        self._goals, self._full_tables, self.best, self._gap = goals, tables, plan, target_gap(tables)
        self._pruned_bound = math.inf  # the least bound of all that has left the tree
        self._serials, self._polished = itertools.count(), {_design(plan)}
        box = box_of(tables)
        self._parts = [
            _Enclosure(table, np.logical_or(up, down).any(axis=0))
            for table, up, down in zip(tables, goals.greatest_slopes(box), goals.least_slopes(box), strict=True)
        ]
        self._queue = [root] if (root := self._refined_root()) else []

    def search(self, nodes: int, deadline: float) -> BoundedPlan:
        """Branch on at most so many more nodes."""
        for _ in range(nodes):
            if not self._queue or self._queue[0].bound >= cutoff(self.best, self._gap) or time.monotonic() > deadline:
                break
            for child in self._children(heapq.heappop(self._queue)):
                if node := self._reduced(child):
                    heapq.heappush(self._queue, node)
        found = BoundedPlan(self.best, min([self._pruned_bound, *(node.bound for node in self._queue)]))
        return found._replace(timed_out=found.gap > self._gap and time.monotonic() > deadline)

    def _refined_root(self) -> _Node | None:
        """The root, with its cells split until their relaxation errors add up to a third of the gap at most."""
        duals: FloatArray = np.zeros(len(self._goals.rhs))
        for turn in itertools.count():
            if not (node := self._reduced(_Node(-math.inf, 0, [part.table.cells for part in self._parts], duals))):
                return None
            duals = node.duals
            allowed = self._gap * abs(self.best.values[0]) / (3 * len(self._parts))
            weighted = zip(self._parts, node.cells, self._weights(node), strict=True)
            coarse = [part.too_coarse(cells, weights, allowed) for part, cells, weights in weighted]
            if turn == _MOST_REFINEMENTS or not 0 < sum(map(len, coarse)) <= _MOST_SPLIT:
                break
            self._parts = list(map(_Enclosure.refined, self._parts, node.cells, coarse))
        return node

    def _box(self, node: _Node) -> Box:
        ends = list(zip(self._parts, map(_Enclosure.ends, self._parts, node.cells), strict=True))
        least = [part.floors[:, own].min(axis=1) for part, own in ends]
        return least, [part.ceilings[:, own].max(axis=1) for part, own in ends]

    def _weights(self, node: _Node) -> list[FloatArray]:
        """For each part, the most that the Lagrangian moves with each feature."""
        duals = np.maximum(node.duals, _LEAST_DUAL * abs(self.best.values[0]) / self._goals.scales)
        return [np.append(1.0, duals) @ np.abs(slopes) for slopes in self._goals.greatest_slopes(self._box(node))]

    def _reduced(self, node: _Node) -> _Node | None:
        """The node with its bound, and without the cells that cannot hold a better plan. None if it is done with."""
        tables = [part.table for part in self._parts]
        is_small = math.prod(float(len(cells)) for cells in node.cells) <= _MOST_ENUMERATED
        if is_small and not any(table.is_open[cells].any() for table, cells in zip(tables, node.cells, strict=True)):
            self.best = self._goals.best_of(self.best, tables, dict(enumerate(node.cells)))
            self._pruned_bound = min(self._pruned_bound, cutoff(self.best, 0))
            return None
        smaller = self._bounded(node)
        if smaller and sum(map(len, smaller.cells)) <= _WORTH_REPEATING * sum(map(len, node.cells)):
            return self._reduced(smaller)
        return smaller

    def _bounded(self, node: _Node) -> _Node | None:
        """One round of the Lagrangian bound and of reduced-cost fixing. None if some part has no cell left."""
        goals, ends = self._goals, list(map(_Enclosure.ends, self._parts, node.cells))
        rows = np.repeat(np.arange(len(ends)), list(map(len, ends)))  # the part of each end
        starts = np.searchsorted(rows, np.arange(len(ends)))

        # The knapsack. Each part's least amount of a goal goes into the constant, so that no amount is negative.
        constants, slopes = goals.model.planes(goals.objectives, *self._box(node))
        amounts = np.hstack(list(map(_Enclosure.least_values, self._parts, slopes, ends)))
        least = np.minimum.reduceat(amounts, starts, axis=1)
        amounts, constants = amounts - least[:, rows], constants + least.sum(axis=1)
        rhs = goals.rhs - constants[1:] + _RHS_ROUNDING * goals.scales
        if (rhs < 0).any() or (duals := self._duals(rows, amounts, rhs, node.duals)) is None:
            return None

        lagrangian = amounts[0] + duals @ amounts[1:]
        minima = np.minimum.reduceat(lagrangian, starts)
        bound = constants[0] + minima.sum() - duals @ rhs
        reduced_costs = lagrangian - minima[rows]
        if bound < cutoff(self.best, self._gap):
            by_part = zip(self._parts, ends, np.split(reduced_costs, starts[1:]), strict=True)
            self._try_as_incumbent([Pick.of(part.table, own[costs.argmin()]) for part, own, costs in by_part], node)

        # A cell is as good as the better of its two ends.
        cell_bounds = np.maximum(bound + reduced_costs.reshape(-1, 2).min(axis=1), node.bound)
        fits = (amounts[1:].reshape(len(rhs), len(cell_bounds), 2).min(axis=2) <= rhs[:, None]).all(axis=0)
        may_improve = cell_bounds < cutoff(self.best, self._gap)
        self._pruned_bound = min(self._pruned_bound, cell_bounds[fits & ~may_improve].min(initial=math.inf))
        cells = [own[kept] for own, kept in zip(node.cells, np.split(fits & may_improve, starts[1:] // 2), strict=True)]
        return _Node(max(bound, node.bound), next(self._serials), cells, duals) if all(map(len, cells)) else None

    def _duals(self, rows: IntArray, amounts: FloatArray, rhs: FloatArray, start: FloatArray) -> FloatArray | None:
        """One pass of coordinate ascent on the Lagrangian dual. None if a limit cannot be met."""
        duals, counts = start.copy(), np.ones(len(self._parts), dtype=int)
        cost_scale = self._goals.scales_at(self.best)[0]
        for limit, scale in enumerate(self._goals.scales):
            duals[limit] = 0.0
            costs = np.minimum((amounts[0] + duals @ amounts[1:]) / cost_scale, _LARGEST_SCALED)
            uses = np.minimum(amounts[1 + limit, None] / scale, _LARGEST_SCALED)
            dual = lagrangian_dual(rows, counts, costs, uses, rhs[limit, None] / scale)
            if dual.bound == math.inf:
                return None
            duals[limit] = dual.multipliers[0] * cost_scale / scale
        return duals

    def _try_as_incumbent(self, picks: list[Pick], node: _Node) -> None:
        """Improve the relaxation's plan locally if it beats the incumbent, or if it is the node's only design."""
        plan = self._goals.plan(picks)
        curves = (part.table.curve[cells] for part, cells in zip(self._parts, node.cells, strict=True))
        if plan.score < cutoff(self.best, self._gap):
            plan = descend(self._goals, self._full_tables, plan)
        elif _design(plan) in self._polished or any(own[0] != own[-1] for own in curves):
            return
        self._polished.add(_design(plan))
        self.best = self.best.or_better(polish(self._goals, self._full_tables, plan))

    def _children(self, node: _Node) -> list[_Node]:
        """Halve the cells of the part over which the planes may err the most."""
        all_weights, slopes = self._weights(node), self._goals.least_slopes(self._box(node))
        widths, errors = {}, {}
        for at, (part, cells) in enumerate(zip(self._parts, node.cells, strict=True)):
            if len(cells) > 1:
                weights = all_weights[at] - _LINEAR_DISCOUNT * np.abs(slopes[at][0])
                errors[at] = weights @ part.table.values[:, cells]
                widths[at] = np.ptp(errors[at]) * (1 if np.ptp(part.table.curve[cells]) else _ONE_CURVE_DISCOUNT)
        if not widths:
            self._pruned_bound = min(self._pruned_bound, node.bound)
            return []
        at = max(widths, key=widths.__getitem__)
        cells = node.cells[at]
        first = _first_half(self._parts[at].table.curve[cells], errors[at])
        return [node._replace(cells=[*node.cells[:at], cells[half], *node.cells[at + 1 :]]) for half in (first, ~first)]


def _design(plan: Plan) -> tuple[tuple[int, bool], ...]:
    """What polishing leaves as it is: each part's curve, and whether its time is "never"."""
    return tuple((pick.curve, math.isinf(pick.point)) for pick in plan.picks)


def _first_half(curves: IntArray, keys: FloatArray) -> np.ndarray:
    """Which cells go to the first child: those of the curves with the lower mean keys, or half of the only curve."""
    distinct, which = np.unique(curves, return_inverse=True)
    if len(distinct) == 1:
        return np.arange(len(curves)) < len(curves) // 2
    means = np.bincount(which, keys) / np.bincount(which)
    return np.isin(which, np.argsort(means, kind="stable")[: len(distinct) // 2])
