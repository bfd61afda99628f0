"""A model of independent parts as a Pyomo model, for export. It picks one tabulated option for each part.

    minimise    g₀(x) / scale₀                           `objective`
    subject to  (gₖ(x) − rhsₖ) / scaleₖ ≤ 0              `limits`, for each limit k
                Σⱼ yᵢⱼ = 1                               `one_a_row`, for each part i
                xᵢ = Σⱼ featuresᵢⱼ · yᵢⱼ                 `links`, which also tie each decision to the y
                yᵢⱼ ∈ {0, 1}                             `copies`

For parts in series each g is replaced by its tangent at the optimum (see `series`). That is linear in the y, so the x
drop out and the model is a MILP. In any other structure each g is a polynomial in the x, and the model is a MINLP.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.problem import Decisions, Objective
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.algebraic.policies import add_decision_variables, add_named
from optmaint.solvers.algebraic.selection.export import pyomo_model, total
from optmaint.solvers.algebraic.selection.knapsack import Knapsack
from optmaint.solvers.algebraic.selection.scaling import CAP
from optmaint.solvers.modular.goals import Goals, Pick, Plan
from optmaint.solvers.modular.planner import Planner
from optmaint.solvers.modular.series import Relaxation, series_forms
from optmaint.solvers.modular.tables import PartTable
from optmaint.solvers.search import Search

MOST_OPTIONS = 200_000
_MOST_EXPENSIVE = 1e3  # times the best plan's cost; an option beyond it would ruin the scaling
_SMALLEST_UNIT = 1e-5  # of a feature's largest value, so that its scaled variable has a moderate range
_LIMIT_SLACK = 1e-7  # relative: the optimum stays feasible however a solver rounds the polynomials


def whole_model(search: Search, *, linear: bool) -> tuple[Any, Callable[[], Decisions], str]:
    """The model, a function that reads its policy once it is solved, and its form: "MILP" or "MINLP".

    The planner runs first, so that the optimum is among the options.
    """
    problem, planner = search.problem, Planner(search, Engine())
    plan, _ = planner.solve(problem.objective, problem.limits)
    goals = Goals(planner.model, problem.objective, problem.limits)
    if (forms := series_forms(goals)) is None and linear:
        raise InputError("is for blocks in series; this system's goals are polynomials, so take the MINLP", "linear")
    options = [_options(table, pick, plan) for table, pick in zip(planner.tables, plan.picks, strict=True)]
    if (count := sum(map(len, options))) > MOST_OPTIONS:
        message = f"would make {count:,} variables, and the limit is {MOST_OPTIONS:,}; narrow a range"
        raise InputError(message, "decisions")
    rows = np.repeat(np.arange(len(options)), list(map(len, options)))
    tables = [np.array([each.features for each in its]).T for its in options]
    model = (_polynomial_model if forms is None else _linear_model)(goals, plan, rows, tables)
    picks = [pick for its in options for pick in its]
    _add_decisions(model, planner, rows, picks)

    def policy() -> Decisions:
        chosen = [pick for pick, binary in zip(picks, model.copies.values(), strict=True) if binary.value > 0.5]
        return planner.policy(plan._replace(picks=chosen))

    return model, policy, "MINLP" if forms is None else "MILP"


def _options(table: PartTable, best: Pick, plan: Plan) -> list[Pick]:
    """A part's best pick, and then the options of its table that are worth a variable."""
    most_cost = _MOST_EXPENSIVE * sum(pick.features[0] for pick in plan.picks) if best.features[0] else np.inf
    # Ages that are as good as "never", or that differ in nothing, need be there only once.
    is_new = np.append(~np.isclose(table.values[:, :-1], table.values[:, 1:], FORMULA_ERROR, 0).all(axis=0), True)
    return [best, *(Pick.of(table, place) for place in np.flatnonzero(is_new & (table.values[0] <= most_cost)))]


def _linear_model(goals: Goals, plan: Plan, rows: IntArray, tables: list[FloatArray]) -> Any:
    """The knapsack of the goals' tangents, with an expression for each metric."""

    def tangents(goals: Goals) -> tuple[Relaxation, FloatArray, FloatArray, FloatArray]:
        """The relaxation, the goals' constants, their coefficients of the binaries, and the right-hand sides."""
        relaxation = Relaxation(goals, series_forms(goals) or [])
        sums = relaxation.sums_of(plan)
        constants, slopes, rhs = relaxation.linear(sums[relaxation.hazards], sums[relaxation.hazards], sums)
        summands = np.hstack([relaxation.summands(part, table) for part, table in enumerate(tables)])
        return relaxation, constants, slopes @ summands, rhs

    _, _, amounts, rhs = tangents(goals)
    best_options = np.flatnonzero(np.diff(rows, prepend=-1))
    magnitudes = np.abs(np.append(amounts[:, best_options].sum(axis=1)[0], rhs))
    scales = np.where(magnitudes > 0, magnitudes, 1.0)
    amounts = np.clip(amounts / scales[:, None], -CAP, CAP)
    model = pyomo_model(Knapsack(rows, np.ones(len(tables), dtype=int), amounts[0], amounts[1:], rhs / scales[1:]))
    model.links = pyo.ConstraintList()
    for metric in goals.model.metric_names:
        loss = goals.model.complements.get(metric, metric)
        if series_forms(alone := Goals(goals.model, Objective(loss, 1))):
            relaxation, (constant,), (coefficients,), _ = tangents(alone)
            line = relaxation.tangent(constant + total(model, coefficients), plan)
            add_named(model, metric, pyo.Expression(expr=line if loss == metric else 1 - line))
    return model


def _polynomial_model(goals: Goals, plan: Plan, rows: IntArray, tables: list[FloatArray]) -> Any:
    """A knapsack without costs or limits, to which the exact goals are added, and an expression for each metric."""
    nothing = np.zeros((0, len(rows)))
    model = pyomo_model(Knapsack(rows, np.ones(len(tables), dtype=int), np.zeros(len(rows)), nothing, np.zeros(0)))
    model.links, model.features, features = pyo.ConstraintList(), pyo.VarList(), []
    for part, (table, best) in enumerate(zip(tables, plan.picks, strict=True)):
        features.append(symbols := np.empty(len(table), dtype=object))
        for place, (row, at_best) in enumerate(zip(table, best.features, strict=True)):
            symbols[place], unit = row[0], max(at_best, _SMALLEST_UNIT * row.max())
            if np.ptp(row):  # a feature that varies gets a variable, of about the size of 1
                scaled = model.features.add()
                scaled.bounds = (row.min() / unit, row.max() / unit)
                model.links.add(scaled == total(model, row / unit, np.flatnonzero(rows == part)))
                symbols[place] = unit * scaled
    formulas = goals.model.combined(features, symbolic=True)
    metrics = {name: add_named(model, name, pyo.Expression(expr=each)) for name, each in formulas.items()}
    bounds = np.append(0, goals.rhs + _LIMIT_SLACK * goals.scales)
    by_goal = zip(goals.objectives, bounds, goals.scales_at(plan), strict=True)
    objective, *violations = ((goal.sign * metrics[goal.metric] - bound) / scale for goal, bound, scale in by_goal)
    model.objective.set_value(objective)
    for violation in violations:
        model.limits.add(violation + 0 * model.copies[0] <= 0)  # Pyomo refuses a constraint without a variable
    return model


def _add_decisions(model: Any, planner: Planner, rows: IntArray, picks: list[Pick]) -> None:
    """Add a variable for each of the user's decisions, tied to the binaries of the options that give each value."""
    taken: dict[str, dict[Any, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for part, pick, binary in zip(rows.tolist(), picks, model.copies.values(), strict=True):
        for name, value in planner.tables[part].curves.policy(pick.curve, pick.point).items():
            taken[name][value].append(binary)
    add_decision_variables(model, taken, {}, [])
