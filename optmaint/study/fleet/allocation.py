"""Sharing limits among a fleet's rows: the plan, what each limit costs, and why there may be no plan."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem.goals import Limit, Objective
from optmaint.problem.labels import figure
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.selection import Picked, select
from optmaint.solvers.response import CAUTION
from optmaint.study.fleet.groups import Columns, Menu

EASING = 0.01
_MOST_REFINEMENTS = 8
_BETWEEN = np.array([-3, -2, -1, 1, 2, 3]) / 4


class Allocation:
    """`counts` is the number of rows of each kind, and `evaluate` gives exact metrics between a menu's options."""

    def __init__(
        self,
        menu: Menu,
        counts: IntArray,
        evaluate: Callable[[Menu, FloatArray], Columns],
        *,
        engine: str,
        gap: float | None,
        time_limit: float,
    ) -> None:
        self.menu = menu.taking(np.all([np.isfinite(values) for values in menu.metrics.values()], axis=0))
        self._counts, self._evaluate, self._engine = counts, evaluate, engine
        # A small fleet is solved exactly; for a large one that could take very long, and gain next to nothing.
        # Nor are simulated metrics known to more digits than that.
        self.simulated = any(sd.any() for sd in menu.sd.values())
        usual = 1e-4 if self.simulated or counts.sum() > 200 else 1e-6 if counts.sum() > 20 else 1e-9
        self.gap = usual if gap is None else gap
        self._deadline = time.monotonic() + time_limit

    def _select(self, goal: Objective, limits: Sequence[Limit], gap: float) -> Picked:
        menu = self.menu
        # A simulated metric is planned on its bad side, so that the limit still holds when it is measured afresh.
        amounts = {
            f"limit {place}": menu.metrics[each.metric] + each.sign * self._margin(each)
            for place, each in enumerate(limits)
        }
        held = [replace(each, metric=name) for name, each in zip(amounts, limits, strict=True)]
        selection = Selection(menu.kind, amounts | {"goal": menu.metrics[goal.metric]}, self._counts)
        return select(
            selection,
            {"goal": goal.sign},
            held,
            engine=self._engine,
            gap=gap,
            time_limit=self._deadline - time.monotonic(),
        )

    def _margin(self, limit: Limit) -> FloatArray:
        return CAUTION * self.menu.sd[limit.metric]

    def best(self, goal: Objective, limits: Sequence[Limit]) -> Picked:
        """The best plan, with the continuous decisions refined around it until that gains no more."""
        rough, previous = max(self.gap, 1e-5), math.inf
        for _ in range(_MOST_REFINEMENTS):
            picked = self._select(goal, limits, rough)
            settled = previous - picked.bound <= self.gap / 4 * abs(picked.bound)
            if picked.copies is None or settled or time.monotonic() > self._deadline or not self._refine(picked.copies):
                if picked.gap <= self.gap or picked.copies is None or picked.timed_out:
                    return picked
                break
            previous = picked.bound
        return self._select(goal, limits, self.gap)

    def _refine(self, copies: IntArray) -> bool:
        menu = self.menu
        if len(chosen := np.flatnonzero((copies > 0) & menu.refinable)) == 0:
            return False
        reach = []
        for side in (np.maximum(chosen - 1, 0), np.minimum(chosen + 1, len(copies) - 1)):
            alike = (
                (menu.kind[side] == menu.kind[chosen])
                & (menu.design[side] == menu.design[chosen])
                & menu.refinable[side]
            )
            reach.append(np.where(alike, np.abs(menu.point[side] - menu.point[chosen]), 0.0)[:, None])
        points = menu.point[chosen, None] + _BETWEEN * np.where(_BETWEEN < 0, *reach)
        metrics = {name: values.ravel() for name, values in self._evaluate(menu.taking(chosen), points).items()}
        added = replace(menu.taking(np.repeat(chosen, len(_BETWEEN))), point=points.ravel(), metrics=metrics)
        self.menu = distinct(Menu.joined([menu, added]))
        return True

    def total(self, picked: Picked, metric: str) -> float:
        assert picked.copies is not None
        return float(self.menu.metrics[metric] @ picked.copies)

    def price_limits(self, goal: Objective, limits: Sequence[Limit], picked: Picked) -> list[dict[str, Any]]:
        """For each limit, what the plan would gain if that one were eased by 1%, or dropped."""
        rows = []
        for limit, price in zip(limits, picked.prices, strict=True):
            others = [each for each in limits if each is not limit]
            eased = replace(limit, bound=limit.bound + limit.sign * EASING * abs(limit.bound))
            gains = [picked.value - self.best(goal, each).value for each in ([*others, eased], others)]
            gains = [gain if gain > self.gap * abs(picked.value) else 0.0 for gain in gains]
            rows.append(
                _named(limit)
                | {
                    "binding": gains[1] > 0,
                    "price": float(price),
                    "saving_if_eased": gains[0],
                    "saving_if_dropped": gains[1],
                }
            )
        return rows

    def diagnose(self, limits: Sequence[Limit]) -> tuple[Menu, IntArray, list[dict[str, Any]], str]:
        """The nearest plan, and each limit's nearest value that can be met: with the others held, if they can be."""
        rows: list[dict[str, Any]] = []
        plans = []
        for limit in limits:
            goal, others = Objective(limit.metric, limit.sign), [each for each in limits if each is not limit]
            alone = self.best(goal, [])
            hopeless = bool(limit.excess(limit.sign * alone.value) > 0)
            picked = self.best(goal, others)
            held = picked.copies is not None
            picked = picked if held else self.best(goal, [])
            nearest = limit.sign * picked.value
            rows.append(
                _named(limit)
                | {
                    "binding": bool(limit.excess(nearest) > 0),
                    "nearest": nearest,
                    "with_the_others": held and bool(others),
                }
            )
            plans.append(
                ((not hopeless, not held, float(limit.excess(nearest)) <= 0), self.menu, picked.copies, limit, rows[-1])
            )
        _, menu, copies, limit, row = min(plans, key=lambda plan: plan[0])
        company = " while the other limits hold" * row["with_the_others"]
        sentence = (
            f"The limit {limit} cannot be met{company}: the nearest total that can is {figure(row['nearest'], 8)}."
        )
        if not row["binding"]:
            sentence = "No two of the limits can be met together with the rest; ease more than one."
        assert copies is not None
        return menu, copies, rows, sentence


def distinct(menu: Menu) -> Menu:
    same = (np.diff(menu.kind) == 0) & (np.diff(menu.design) == 0) & (menu.point[1:] == menu.point[:-1])
    return menu.taking(np.append(True, ~same))


def _named(limit: Limit) -> dict[str, Any]:
    return {"metric": limit.metric, "max" if limit.sign > 0 else "min": limit.bound}
