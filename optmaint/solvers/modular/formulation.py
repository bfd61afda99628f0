"""A model of independent parts as a Pyomo model that picks one tabulated policy for each."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions, Objective
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.algebraic.policies import add_decision_variables, add_named
from optmaint.solvers.algebraic.selection.models import one_a_row
from optmaint.solvers.algebraic.selection.scaling import SIZE
from optmaint.solvers.modular.aims import Aims, Pick, Plan
from optmaint.solvers.modular.planner import Planner
from optmaint.solvers.modular.series import Sums, series_forms
from optmaint.solvers.modular.tables import Table
from optmaint.solvers.search import Search

MOST_OPTIONS = 200_000
_HOPELESS = 1e3  # times the whole plan's cost; such options would ruin the scaling


def whole_model(search: Search, *, linear: bool) -> tuple[Any, Callable[[], Decisions], str]:
    """The model, how to read its policy, and its form. The tables hold the optimum that the planner finds.

    A series is a MILP, whose downtime is the tangent at that optimum. Any other structure is a MINLP.
    """
    problem, planner = search.problem, Planner(search, Engine())
    plan, aims = (
        planner.solve(problem.objective, problem.limits)[0],
        Aims(planner.model, problem.objective, problem.limits),
    )
    if (forms := series_forms(aims)) is None and linear:
        raise InputError("is for blocks in series; this system's goals are polynomials, so take the MINLP", "linear")
    options = [_options(table, pick, plan) for table, pick in zip(planner.tables, plan.picks, strict=True)]
    if (count := sum(map(len, options))) > MOST_OPTIONS:
        raise InputError(
            f"would make {count:,} variables, and the limit is {MOST_OPTIONS:,}; narrow a range", "decisions"
        )
    model = one_a_row(np.repeat(np.arange(len(options)), list(map(len, options))), np.ones(len(options), dtype=int))
    model.links, variables = pyo.ConstraintList(), iter(model.copies.values())
    picks = [[next(variables) for _ in its] for its in options]
    tables = [np.array([each.features for each in its]).T for its in options]
    goals = (_polynomial_goals if forms is None else _linear_goals)(model, aims, plan, picks, tables)
    model.objective, model.limits = pyo.Objective(expr=goals[0]), pyo.ConstraintList()
    for slack in goals[1:]:
        model.limits.add(slack + 0 * picks[0][0] <= 0)
    _add_decisions(model, planner, options, picks)

    def policy() -> Decisions:
        chosen = [its[int(np.argmax([each.value for each in own]))] for its, own in zip(options, picks, strict=True)]
        return planner.policy(plan._replace(picks=chosen))

    return model, policy, "MINLP" if forms is None else "MILP"


def _options(table: Table, best: Pick, plan: Plan) -> list[Pick]:
    is_sane = (
        table.features[0] <= _HOPELESS * sum(each.features[0] for each in plan.picks) if best.features[0] else True
    )
    # Ages that are as good as "never", or that differ in nothing, need be there only once.
    is_new = np.append(~np.isclose(table.features[:, :-1], table.features[:, 1:], 1e-9, 0).all(axis=0), True)
    return [best, *(Pick.of(table, place) for place in np.flatnonzero(is_sane & is_new))]


def _total(amounts: FloatArray, variables: Sequence[Any]) -> Any:
    return pyo.quicksum(amount * each for amount, each in zip(amounts.tolist(), variables, strict=True) if amount)


def _linear_goals(model: Any, aims: Aims, plan: Plan, picks: list[list[Any]], tables: list[FloatArray]) -> list[Any]:
    """The scaled objective, and each limit's breach. Every metric gets an expression that is exact at the optimum."""
    every = [each for own in picks for each in own]

    def lines(aims: Aims) -> tuple[Sums, FloatArray, FloatArray, FloatArray]:
        sums = Sums(aims, series_forms(aims) or [])
        near = sums.of_plan(plan)
        constants, slopes, room = sums.linear(near[sums.logs], near[sums.logs], near)
        return sums, constants, slopes @ np.hstack([sums.of(at, its) for at, its in enumerate(tables)]), room

    for metric, loss in ((name, aims.model.complements.get(name, name)) for name in aims.model.metric_names):
        if series_forms(own := Aims(aims.model, Objective(loss, 1), [])):
            sums, (constant,), (amounts,), _ = lines(own)
            total = sums.tangent(constant + _total(amounts, every), plan)
            add_named(model, metric, pyo.Expression(expr=total if loss == metric else 1 - total))
    _, _, amounts, room = lines(aims)
    at_best = amounts[:, np.cumsum([0, *map(len, picks[:-1])])].sum(axis=1)
    sizes = np.where((sizes := np.abs(np.append(at_best[0], room))) > 0, sizes, 1.0) / SIZE
    amounts = np.clip(amounts / sizes[:, None], -1e6 * SIZE, 1e6 * SIZE)
    return [
        _total(its, every) + 0 * every[0] - bound
        for its, bound in zip(amounts, np.append(0, room) / sizes, strict=True)
    ]


def _polynomial_goals(
    model: Any, aims: Aims, plan: Plan, picks: list[list[Any]], tables: list[FloatArray]
) -> list[Any]:
    model.features, features = pyo.VarList(), []
    for own, table, best in zip(picks, tables, plan.picks, strict=True):
        features.append(symbols := np.empty(len(table), dtype=object))
        for place, (row, usual) in enumerate(zip(table, best.features, strict=True)):
            symbols[place], unit = row[0], max(usual, 1e-5 * row.max())
            if np.ptp(row):  # a variable of its own, of about the size of 1
                (scaled := model.features.add()).bounds = (row.min() / unit, row.max() / unit)
                model.links.add(scaled == _total(row / unit, own))
                symbols[place] = unit * scaled
    metrics = {
        name: add_named(model, name, pyo.Expression(expr=each))
        for name, each in aims.model.combined(features, symbolic=True).items()
    }
    sizes, bounds = np.append(abs(plan.values[0]) or 1.0, aims.sizes), np.append(0, aims.room + 1e-7 * aims.sizes)
    return [
        (goal.sign * metrics[goal.metric] - bound) / size
        for goal, bound, size in zip(aims.goals, bounds, sizes, strict=True)
    ]


def _add_decisions(model: Any, planner: Planner, options: list[list[Pick]], picks: list[list[Any]]) -> None:
    taken: dict[str, dict[Any, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for table, its, own in zip(planner.tables, options, picks, strict=True):
        for option, variable in zip(its, own, strict=True):
            for name, value in table.curves.policy(option.curve, option.point).items():
                taken[name][value].append(variable)
    add_decision_variables(model, taken, {}, [])
