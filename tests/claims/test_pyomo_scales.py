"""A user's Pyomo model gets the right answer and label in any units."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from tests.claims import pyomo_cases as cases


@pytest.mark.parametrize(
    ("case", "objectives", "solver", "seeds"),
    [
        (cases.integer_program, 1, "auto", 20),
        (cases.integer_program, 1, "pyomo-highs", 20),
        (cases.integer_program, 1, "pyomo-scip", 10),
        (cases.integer_program, 2, "auto", 10),
        (cases.integer_program, 2, "pyomo-highs", 6),
        (cases.integer_program, 3, "auto", 10),
        (cases.integer_program, 3, "pyomo-highs", 4),
        (cases.wide_coefficients, 1, "pyomo-highs", 20),
        (cases.wide_coefficients, 2, "auto", 10),
        (cases.wide_coefficients, 2, "pyomo-highs", 6),
        (cases.redundancy, 1, "auto", 10),
        (cases.redundancy, 1, "pyomo-scip", 6),
        (cases.redundancy, 2, "auto", 10),
        (cases.redundancy, 2, "pyomo-scip", 1),
        (cases.fixed_charges, 1, "auto", 15),
        (cases.fixed_charges, 2, "auto", 8),
        (cases.linear_front, 2, "auto", 6),
        (cases.linear_front, 3, "auto", 6),
        (cases.nonlinear, 1, "auto", 9),
        (cases.curved_front, 2, "auto", 3),
    ],
    ids=lambda each: getattr(each, "__name__", each),
)
def test_random_models_in_random_units(case, objectives, solver, seeds):
    for seed in range(seeds):
        case(seed, solver, objectives)


def jobs(savings, hours, offset=0.0):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(hours)), domain=pyo.Binary)
    model.saving = pyo.Objective(expr=offset + cases.dot(savings, model.x.values()), sense=pyo.maximize)
    model.hours = pyo.Expression(expr=cases.dot(hours, model.x.values()))
    return model


@pytest.mark.parametrize("solver", ["auto", "pyomo-highs"])
@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (0.01, 0), (1e9, 0), (1e-4, 1e9), (1e-9, 1)])
def test_a_front_keeps_its_points(unit, offset, solver):
    model = jobs(unit * np.array([5, 4, 3]), [4, 3, 1], offset)
    front = om.pareto_front(model, minimize="hours", maximize="saving", solver=solver)
    assert front.to_frame()["hours"].tolist() == [0, 1, 3, 4, 5, 7, 8]


def test_a_small_risk_of_more_designs_than_can_be_enumerated():
    """The logarithms of the reliabilities add up, so dynamic programming over the cost gives the optimum."""
    failing, prices, budget = [0.02, 0.01, 0.03, 0.05, 0.015, 0.04, 0.025, 0.06], [2, 4, 3, 1, 5, 2, 3, 4], 150
    model = pyo.ConcreteModel()
    model.n = pyo.Var(range(8), domain=pyo.Integers, bounds=(1, 9))
    model.risk = pyo.Objective(expr=1 - math.prod(1 - q ** model.n[i] for i, q in enumerate(failing)))
    model.cost = pyo.Constraint(expr=cases.dot(prices, model.n.values()) <= budget)
    best = {0: 0.0}
    for q, price in zip(failing, prices, strict=True):
        options = sorted(
            (log + math.log1p(-(q**n)), spent + price * n) for spent, log in best.items() for n in range(1, 10)
        )
        best = {spent: log for log, spent in options if spent <= budget}
    solution = om.solve(model)
    assert (solution.status, solution.metrics["risk"]) == (
        "optimal",
        pytest.approx(-math.expm1(max(best.values())), rel=1e-6),
    )


@pytest.mark.parametrize(
    ("unit", "solver"), list(itertools.product([1e-9, 1, 1e9], ["auto", "pyomo-highs", "exhaustive"]))
)
def test_a_limit_that_is_missed_by_little_is_missed(unit, solver):
    model = jobs([1, 1], unit * np.array([1e9, 1]))
    solution = om.solve(model, constraints={"hours": {"min": unit * (1e9 + 2)}}, solver=solver)
    assert (solution.status, solution.findings.get("reason")) == ("infeasible", None)
    model.room = pyo.Constraint(expr=model.hours <= unit * 1e9)
    assert om.solve(model, solver=solver).metrics["saving"] == 1


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_endless_objective_is_told_from_an_empty_model(unit):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.gain = pyo.Objective(expr=unit * model.x, sense=pyo.maximize)
    model.ahead = pyo.Constraint(expr=model.x >= model.y + unit)
    with pytest.raises(om.InputError, match="gain improves without end"):
        om.solve(model)
    model.behind = pyo.Constraint(expr=model.x <= model.y)
    solution = om.solve(model)
    assert (solution.status, solution.findings.get("reason")) == ("infeasible", None)


@pytest.mark.parametrize(
    ("case", "objectives", "seed"),
    [
        (cases.wide_coefficients, 1, 1297),
        (cases.wide_coefficients, 2, 1151),
        (cases.wide_coefficients, 2, 2062),
        (cases.fixed_charges, 2, 1011),
    ],
)
def test_models_on_which_highs_proves_a_false_optimum(case, objectives, seed):
    case(seed, "pyomo-highs", objectives)


def test_a_nonlinear_objective_without_an_optimum_gets_none():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, None))
    model.cost = pyo.Objective(expr=1 / model.x)
    assert om.solve(model).status == "feasible"
    model.cost.expr = -pyo.log(model.x)
    with pytest.raises(om.InputError, match="cost improves without end"):
        om.solve(model)


def test_the_end_of_a_front_is_efficient_beside_a_large_constant():
    cases.linear_front(2120, "auto")
