"""Parts in series, as a MILP with a proved gap.

In a series the chance that some part fails is 1 − e^−L, where L is the sum of the parts' −ln(1 − chance). That is
concave in L, so on an interval its chord lies below it, and the chord is a sum over the parts. Branch and bound on
those intervals (Falk and Soland, 1969) therefore needs only MILPs that pick one option in each row.
"""

import heapq
import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.problem import Limit, Objective
from optmaint.problem.modular import SeriesForm
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.algebraic.selection.allocation import Allocation
from optmaint.solvers.algebraic.selection.options import Columns, Options
from optmaint.solvers.modular.aims import Aims, Found, Pick, Plan, cutoff, tolerance
from optmaint.solvers.modular.local import polish
from optmaint.solvers.modular.tables import Table

_CERTAIN = 40.0  # an L at which failure is sure, in double precision
_MOST_NODES, _LEAST_NODES = 150, 25
_FEW = 6  # parts
_GOAL = Objective("0", 1)


def series_forms(aims: Aims) -> list[SeriesForm] | None:
    """None unless the parts are in series, and no goal asks for more failures."""
    forms = [aims.model.series_form(goal.metric) for goal in aims.goals]
    suit = all(form and (goal.sign > 0 or not form.terms) for goal, form in zip(aims.goals, forms, strict=True))
    return list(filter(None, forms)) if suit else None


class Sums:
    """The quantities that add up over the parts: each goal's own row, each L, and each term's rate of beginning."""

    def __init__(self, aims: Aims, forms: Sequence[SeriesForm]) -> None:
        self._aims, self._forms = aims, forms
        chances = {term.chances.tobytes(): term.chances for form in forms for term in form.terms}
        self._chances, self._rated = (
            list(chances.values()),
            [term for form in forms for term in form.terms if term.rates is not None],
        )
        self.logs = slice(len(forms), len(forms) + len(chances))
        places, rates = {key: place for place, key in enumerate(chances)}, itertools.count(self.logs.stop)
        # The goal, the weight, the place of its L, and the column of its rate, if it has one.
        self.terms = [
            (goal, term.weight, places[term.chances.tobytes()], None if term.rates is None else next(rates))
            for goal, form in enumerate(forms)
            for term in form.terms
        ]
        self.has_rates = bool(self._rated)
        # A goal that is one chance and nothing else needs no chord: it is met on the scale of L.
        self._pure = {
            at: form.terms[0].weight
            for at, form in enumerate(forms)
            if form.row is None and len(form.terms) == 1 and form.terms[0].rates is None
        }
        self.bent = [term for term in self.terms if term[0] not in self._pure]

    @with_limits
    def of(self, part: int, features: FloatArray) -> FloatArray:
        goals = zip(self._aims.goals, self._forms, strict=True)
        own = [0 * features[0] if form.row is None else goal.sign * features[form.row] for goal, form in goals]
        logs = [np.fmin(-np.log1p(-features[rows[part]]), _CERTAIN) for rows in self._chances]
        rates = [
            features[term.rates[part]] / np.maximum(1 - features[term.chances[part]], 1e-17)
            for term in self._rated
            if term.rates is not None
        ]
        return np.array([*own, *logs, *rates])

    def of_plan(self, plan: Plan) -> FloatArray:
        return sum(self.of(at, np.array(pick.features)[:, None]) for at, pick in enumerate(plan.picks))[:, 0]  # type: ignore[index]

    @with_limits
    def linear(self, low: FloatArray, high: FloatArray, near: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each goal as a constant and slopes, nowhere above it while each L is between its `low` and `high`; and the
        room that is left for the slopes. The rates are expected to be `near` those sums."""
        goals = len(self._forms)
        constants, slopes, room = np.zeros(goals), np.eye(goals, len(near)), np.append(0.0, self._aims.room)
        for goal, weight, log, rate in self.terms:
            start, width, column = low[log], high[log] - low[log], self.logs.start + log
            if goal in self._pure:
                slopes[goal, column], room[goal] = 1.0, np.fmin(-np.log1p(-room[goal] / weight), 1e6)
            elif rate is None:
                slope = weight * math.exp(-start) * (-math.expm1(-width) / width if width > 0 else 1.0)
                constants[goal] -= weight * math.expm1(-start) + slope * start
                slopes[goal, column] += slope
            else:
                # The rate counts only while the system is up. The second part is never positive in the interval.
                slopes[goal, rate] += (slope := weight * math.exp(-high[log]))
                pull = slope * near[rate] * (width < 0.1)
                constants[goal], slopes[goal, column] = constants[goal] + pull * start, slopes[goal, column] - pull
        return constants, slopes, (room - constants)[1:]

    def tangent(self, total: Any, plan: Plan) -> Any:
        """The objective from its line at a plan, where that line is on the scale of L."""
        if 0 not in self._pure:
            return total
        log = float(self.of_plan(plan)[self.logs][0])
        return self._pure[0] * (math.exp(-log) * (total - log) - math.expm1(-log))

    def objective(self, value: float) -> float:
        """From the scale on which it was minimised."""
        return -self._pure[0] * math.expm1(-max(value, 0)) if 0 in self._pure and value < math.inf else value


class Series:
    def __init__(
        self, aims: Aims, forms: Sequence[SeriesForm], tables: Sequence[Table], engine: Engine, thoroughness: float
    ) -> None:
        self._aims, self._sums, self._engine = aims, Sums(aims, forms), engine
        self._deadline, self._timed_out = time.monotonic() + engine.time_limit, False
        if not self._sums.has_rates:
            tables = [table.undominated(self._sums.of(at, table.features)) for at, table in enumerate(tables)]
        self._tables, self._gap = tables, max(tolerance(tables), 2e-5 * self._sums.has_rates)
        own = [self._sums.of(at, table.features) for at, table in enumerate(tables)]
        floors, self._columns = [table.floors(its) for table, its in zip(tables, own, strict=True)], np.hstack(own)
        self._least = np.sum(
            [np.maximum(its.min(axis=1), np.minimum(raw.min(axis=1), 0)) for its, raw in zip(floors, own, strict=True)],
            axis=0,
        )
        self._most = (
            np.sum(
                [-table.floors(-its[self._sums.logs]).min(axis=1) for table, its in zip(tables, own, strict=True)],
                axis=0,
            )
            if self._sums.bent
            else self._least[self._sums.logs]
        )
        # A stretch of a curve with no gap in it is one of the allocation's designs.
        is_open, self._curve = (
            np.concatenate([getattr(table, name) for table in tables]) for name in ("is_open", "curve")
        )
        stretch = np.cumsum(~np.roll(is_open, 1)) - 1
        self._curve, kind = (
            self._curve[~np.roll(is_open, 1)],
            np.repeat(np.arange(len(tables)), [len(each.point) for each in tables]),
        )
        points = np.concatenate([table.point for table in tables])
        self._options = Options(kind, stretch, points, is_open | np.roll(is_open, 1), np.zeros_like(is_open), {}, {})
        self._best: Plan | None = None
        self._most_nodes = max(round(_MOST_NODES * thoroughness), _LEAST_NODES)
        self._last: Allocation | None = None

    def solve(self) -> Found:
        found = self._branch_and_bound()
        return found._replace(plan=found.plan and polish(self._aims, self._tables, found.plan))

    def _branch_and_bound(self) -> Found:
        sums, low = self._sums, self._least[self._sums.logs]
        near, bound = self._solve(low, low, self._least)
        if not sums.bent:
            return Found(self._best, bound, self._timed_out)
        ties, settled = itertools.count(), math.inf
        waiting = [(-math.inf, next(ties), low, self._highest(), self._least if near is None else near)]
        for _ in range(self._most_nodes):
            if not waiting or waiting[0][0] >= cutoff(self._best, self._gap) or self._timed_out:
                break
            floor, _, low, high, near = heapq.heappop(waiting)
            if len(sums.bent) > 1:
                floor = max(floor, self._within(low, high, near))
            if floor < cutoff(self._best, self._gap):
                near, bound = self._solve(low, high, near)
                floor = max(floor, bound)
            if near is None or floor >= cutoff(self._best, self._gap) or not (cut := self._cut(low, high, near)):
                settled = min(settled, floor)
                continue
            at_cut = np.arange(len(low)) == cut[0]
            heapq.heappush(waiting, (floor, next(ties), low, np.where(at_cut, cut[1], high), near))
            heapq.heappush(waiting, (floor, next(ties), np.where(at_cut, cut[1], low), high, near))
        return Found(self._best, min([settled, *(node[0] for node in waiting)]), self._timed_out)

    @with_limits
    def _highest(self) -> FloatArray:
        """No L can be so large that its term alone would use up what the best plan, or a limit, leaves."""
        sums, low, high = self._sums, self._least[self._sums.logs], self._most.copy()
        spare = np.append(cutoff(self._best, 0), self._aims.room) - self._least[: sums.logs.start]
        for goal, weight, log, _ in (terms := [term for term in sums.terms if term[3] is None]):
            spare[goal] += weight * math.expm1(-low[log])
        for goal, weight, log, _ in terms:
            high[log] = np.fmin(high[log], -np.log1p(math.expm1(-low[log]) - max(spare[goal], 0) / weight))
        return np.maximum(high, low)

    def _cut(self, low: FloatArray, high: FloatArray, near: FloatArray) -> tuple[int, float] | None:
        """The L whose line is furthest below its term at the last plan, and where to part its interval."""
        errors, logs = np.zeros(len(low)), np.clip(near[self._sums.logs], low, high)
        sizes = np.append(abs(self._best.values[0]) or 1.0 if self._best else 1.0, self._aims.sizes)
        for goal, weight, log, rate in self._sums.bent:
            start, end, here = low[log], high[log], logs[log]
            if rate is not None:
                errors[log] += weight * near[rate] * (math.exp(-start) - math.exp(-end)) / sizes[goal]
            elif end > start:
                chord = math.expm1(start - end) * (here - start) / (end - start)
                errors[log] += weight * math.exp(-start) * (chord - math.expm1(start - here)) / sizes[goal]
        if errors[log := int(errors.argmax())] <= 1e-3 * self._gap:
            return None
        start, end = low[log], min(high[log], 4 * low[log] + 1)
        margin = (end - start) * (0.2 if self._sums.has_rates else 0.0)
        return log, float(np.clip(logs[log], start + margin, end - margin) if margin else logs[log])

    def _allocation(self, slopes: FloatArray) -> Allocation:
        """Its table carries the sums too, so that the next one can begin with the points that this one adds."""

        def named(sums: FloatArray) -> Columns:
            goals = {str(place): row for place, row in enumerate(slopes @ sums)}
            return goals | {f"sum {place}": row for place, row in enumerate(sums)}

        def evaluate(options: Options, points: FloatArray) -> Columns:
            parts = []
            for its in np.split(np.arange(len(points)), np.flatnonzero(np.diff(options.kind)) + 1):
                part, curves = options.kind[its[0]], np.repeat(self._curve[options.design[its]], points.shape[1])
                parts.append(self._sums.of(part, self._tables[part].curves.at(curves, points[its].ravel())))
            return named(np.hstack(parts))

        if self._last:
            self._options = self._last.table
            self._columns = np.array([self._options.metrics[f"sum {place}"] for place in range(len(self._columns))])
        metrics = named(self._columns)
        options = replace(self._options, metrics=metrics, sd=dict.fromkeys(metrics, 0 * metrics["0"]))
        seconds, counts = max(self._deadline - time.monotonic(), 0.01), np.ones(len(self._tables), dtype=int)
        self._last = Allocation(options, counts, evaluate, self._engine.name, self._gap / 3, seconds)
        return self._last

    def _within(self, low: FloatArray, high: FloatArray, near: FloatArray) -> float:
        """A quick bound that also holds each L to its interval, which the MILP does not."""
        (constants, slopes, room), each = self._sums.linear(low, high, near), np.eye(len(near))[self._sums.logs]
        held = np.append(room, [high * (1 + 1e-12), -low * (1 - 1e-12)])
        bound = self._allocation(np.vstack([slopes, each, -each])).bound(_GOAL, _limits(held))
        return self._sums.objective(constants[0] + bound)

    def _solve(self, low: FloatArray, high: FloatArray, near: FloatArray) -> tuple[FloatArray | None, float]:
        """The sums of the best plan under the lines, and the bound that they give."""
        constants, slopes, room = self._sums.linear(low, high, near)
        is_hard = len(room) and len(self._tables) > _FEW and self._options.refinable.any()
        found = (Allocation.best_of_many if is_hard else Allocation.best)(
            self._allocation(slopes), _GOAL, _limits(room)
        )
        self._timed_out |= found.timed_out or time.monotonic() > self._deadline
        bound = self._sums.objective(constants[0] + found.bound)
        if found.options is None:
            return None, bound
        order = np.argsort(found.options.kind)
        picks = [
            Pick(int(curve), float(point), table.curves.at(curve[None], point[None])[:, 0].tolist())
            for table, curve, point in zip(
                self._tables, self._curve[found.options.design[order]], found.options.point[order], strict=True
            )
        ]
        plan = self._aims.plan(picks)
        near = self._sums.of_plan(plan)
        if plan.values[0] < cutoff(self._best, self._gap):
            plan = polish(self._aims, self._tables, plan) if len(room) else plan
            self._best = plan.or_better(self._best)
            # A chord may let a plan past a limit. The tangent there lets none past.
            if not plan.is_feasible and (high > low).any():
                self._solve(near[self._sums.logs], near[self._sums.logs], near)
        return near, bound


def _limits(room: FloatArray) -> list[Limit]:
    return [Limit(str(place), bound, 1) for place, bound in enumerate(room.tolist(), 1)]
