"""One problem as a Pyomo model that picks exactly one of its options.

An option is a tabulated policy, a straight piece between two tabulated values of a continuous decision, or a whole
branch whose metrics are algebra. With the last kind the model is a MINLP, and otherwise a MILP.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from optmaint.errors import InputError
from optmaint.numerics.minimize import TIE
from optmaint.numerics.tolerances import SOLVER_TOLERANCE
from optmaint.problem import Decisions, Integer, Metrics, Problem, Range
from optmaint.problem.abilities import Algebraic
from optmaint.solvers.branches import Branch, branches_of
from optmaint.solvers.exact.plane import lines_through
from optmaint.solvers.exact.tabulation import BranchTable, table_at, tabulate
from optmaint.solvers.options import CONTINUOUS
from optmaint.solvers.search import Search, thinned

# Policies this many times worse than the best are left out, since they would ruin the scaling.
_HOPELESS = 1e5
# The best objective is scaled to about this, so that the solvers' absolute tolerances are far below rounding in it.
_OBJECTIVE_SIZE = 1e4
_LIKE_NEVER = SOLVER_TOLERANCE / 10  # the relative difference in metrics that a solver is sure to miss


@dataclass(frozen=True)
class _Option:
    """Each expression is zero unless the option is picked."""

    pick: Any
    constants: Decisions
    metrics: dict[str, Any]
    moving: dict[str, Any]  # the decisions that are variables within the option
    policy: Callable[[], Decisions]  # once the model is solved


class PolicyModel:
    """Builds `pyomo`, and reads a policy back from it."""

    def __init__(self, search: Search, *, algebra: bool) -> None:
        self.problem = problem = search.problem
        self.pyomo = model = pyo.ConcreteModel(name="optmaint")
        model.pick = pyo.VarList(domain=pyo.Binary)
        model.within = pyo.VarList()
        model.links = pyo.ConstraintList()

        algebraic = [branch for branch in branches_of(problem) if algebra and _has_algebra(problem, branch)]
        tables = tabulate(
            search,
            [line for each in branches_of(problem) if each not in algebraic for line in lines_through(search, each)],
        )
        tables += [table_at(search, branch, np.array([math.inf])) for branch in algebraic if branch.line[1].never]
        self.algebraic, self.form = algebraic, "MINLP" if algebraic else "MILP"
        samples = [table_at(search, branch, thinned(branch.line[1].grid, 2)) for branch in algebraic]
        self._sizes = _sizes(problem, tables + samples)
        self._least_breach = min(float(np.min(problem.excess(table.metrics))) for table in tables + samples)
        self._options = [self._algebraic(branch) for branch in algebraic]
        self._options += [option for table in tables for option in self._tabulated(table)]
        if not self._options:
            raise InputError("is too small to tabulate any policy", "budget")
        model.one_option = pyo.Constraint(expr=pyo.quicksum(model.pick.values()) == 1)
        self._add_decisions()
        self._add_goals()

    def _algebraic(self, branch: Branch) -> _Option:
        name, variable = branch.line
        pick, inner, is_integer = self.pyomo.pick.add(), self.pyomo.within.add(), isinstance(variable, Integer)
        unit = 1.0 if is_integer else float(variable.at(0.5))
        inner.domain = pyo.Integers if is_integer else pyo.Reals
        inner.bounds = (variable.low / unit, variable.high / unit)
        metrics = _algebra(self.problem, {**branch.fixed, name: unit * inner}, pyo.exp) or {}
        picked = {}
        for metric, formula in metrics.items():
            # A variable of its own keeps the formula apart from the choice, and its product with a binary is exact.
            scaled, size = self.pyomo.within.add(), self._sizes[metric]
            scaled.bounds = (-_HOPELESS, _HOPELESS)
            self.pyomo.links.add(scaled == formula / size)
            picked[metric] = size * pick * scaled
        return _Option(
            pick,
            branch.fixed,
            picked,
            {name: pick * unit * inner},
            lambda: {**branch.fixed, name: variable.value(np.clip(unit * inner.value, variable.low, variable.high))},
        )

    def _tabulated(self, table: BranchTable) -> Iterator[_Option]:
        usable = np.all(
            [np.abs(values) <= _HOPELESS * self._sizes[name] for name, values in table.metrics.items()], axis=0
        )
        usable &= self.problem.excess(table.metrics) <= max(_HOPELESS, self._least_breach)
        if table.point[-1] == math.inf:
            # A solver cannot tell these late ages from "never", and would pick any of them.
            alike = np.all(
                [np.isclose(values, values[-1], rtol=_LIKE_NEVER, atol=0) for values in table.metrics.values()], axis=0
            )
            scores = self.problem.score(table.metrics)
            usable[:-1] &= ~(alike & (scores >= scores[-1] - TIE * abs(scores[-1])))[:-1]
        is_piece = table.is_open & (table.spacing == CONTINUOUS) & np.isfinite(np.roll(table.point, -1))
        joined = is_piece & usable & np.roll(usable, -1)
        for place in np.flatnonzero(usable):
            if joined[place]:
                yield self._piece(table, int(place))
            elif not joined[place - 1]:
                pick, policy = self.pyomo.pick.add(), table.policy(table.point[place])
                metrics = {name: value * pick for name, value in table.metrics_at(int(place)).items()}
                yield _Option(pick, policy, metrics, {}, policy.copy)

    def _piece(self, table: BranchTable, place: int) -> _Option:
        pick, share = self.pyomo.pick.add(), self.pyomo.within.add()
        share.bounds = (0, 1)
        self.pyomo.links.add(share <= pick)
        (name,), (low, high) = table.branch.free, table.point[place : place + 2].tolist()
        first, last = table.metrics_at(place), table.metrics_at(place + 1)

        def policy() -> Decisions:
            along = share.value if share.value > SOLVER_TOLERANCE else 0.0
            return table.policy(high if along > 1 - SOLVER_TOLERANCE else low + (high - low) * along)

        metrics = {metric: value * pick + (last[metric] - value) * share for metric, value in first.items()}
        return _Option(pick, table.branch.fixed, metrics, {name: low * pick + (high - low) * share}, policy)

    def _add_decisions(self) -> None:
        picks: dict[str, dict[Any, list[Any]]] = defaultdict(lambda: defaultdict(list))
        moving: dict[str, list[Any]] = defaultdict(list)
        for option in self._options:
            for name, value in option.constants.items():
                if not isinstance(value, dict | list):
                    picks[name][value].append(option.pick)
            for name, value in option.moving.items():
                moving[name].append(value)
        ranges = [item for branch in branches_of(self.problem) for item in branch.free.items()]
        add_decision_variables(self.pyomo, picks, moving, ranges)

    def _add_goals(self) -> None:
        model, problem = self.pyomo, self.problem
        self.metrics = {
            name: add_named(
                model, name, pyo.Expression(expr=pyo.quicksum(option.metrics[name] for option in self._options))
            )
            for name in problem.model.metric_names
        }
        scale = problem.objective.sign * _OBJECTIVE_SIZE / self._sizes[problem.objective.metric]
        model.objective = pyo.Objective(expr=scale * self.metrics[problem.objective.metric])
        model.limits = pyo.ConstraintList()
        for limit in problem.limits:
            unit = abs(limit.bound) * max(self._least_breach / _HOPELESS, 1)
            size = limit.sign / (unit or self._sizes[limit.metric])
            # The first term is there so that a metric which is always zero still makes a constraint.
            model.limits.add(0 * model.pick[1] + size * self.metrics[limit.metric] <= size * limit.bound)

    def policy(self) -> Decisions:
        return max(self._options, key=lambda option: option.pick.value or 0).policy()


def add_named(model: Any, name: str, component: Any) -> Any:
    model.add_component(name + "_" * hasattr(model, name), component)
    return component


def add_decision_variables(
    model: Any, picks: dict[str, dict[Any, list[Any]]], moving: dict[str, list[Any]], ranges: list[tuple[str, Range]]
) -> None:
    """A variable for each decision: 0 where it is inactive, and above all finite values where it is "never".

    `picks` has the binaries that give each value, and `moving` the expressions of those that vary within an option.
    """
    model.never = pyo.Var([name for name in picks if math.inf in picks[name]], domain=pyo.Binary)
    for name in dict.fromkeys([*picks, *moving]):
        values, its_ranges = picks[name], [variable for its_name, variable in ranges if its_name == name]
        if not all(isinstance(value, int | float) for value in values):
            chosen = add_named(model, name, pyo.Var(list(values), domain=pyo.Binary))
            for value, its_picks in values.items():
                model.links.add(chosen[value] == pyo.quicksum(its_picks))
            continue
        finite = [value for value in values if value != math.inf] + [variable.high for variable in its_ranges]
        is_integer = all(isinstance(value, int) for value in values if value != math.inf)
        is_integer &= all(isinstance(variable, Integer) for variable in its_ranges)
        above_all = 2 * max(finite, default=1)
        terms = [min(value, above_all) * pick for value, its_picks in values.items() for pick in its_picks]
        variable = add_named(model, name, pyo.Var(domain=pyo.Integers if is_integer else pyo.Reals))
        unit = 1.0 if is_integer else float(its_ranges[0].at(0.5) if its_ranges else above_all) or 1.0
        model.links.add(variable / unit == pyo.quicksum(terms + moving.get(name, [])) / unit)
        if math.inf in values:
            model.links.add(model.never[name] == pyo.quicksum(values[math.inf]))


def _algebra(problem: Problem, decisions: Decisions, exp: Callable[[Any], Any]) -> Metrics | None:
    return problem.model.algebra(decisions, exp) if isinstance(problem.model, Algebraic) else None


def _has_algebra(problem: Problem, branch: Branch) -> bool:
    point = branch.fixed | {name: variable.high for name, variable in branch.free.items()}
    return bool(branch.free) and _algebra(problem, point, math.exp) is not None


def _sizes(problem: Problem, tables: list[BranchTable]) -> dict[str, float]:
    """The order of magnitude of each metric: its value at the best policy, or its median if that is larger."""
    columns = {name: np.concatenate([table.metrics[name] for table in tables]) for name in problem.model.metric_names}
    best = problem.score(columns).argmin()
    sizes = {name: max(abs(values[best]), float(np.median(np.abs(values)))) for name, values in columns.items()}
    return {name: float(size) if 0 < size < math.inf else 1.0 for name, size in sizes.items()}
