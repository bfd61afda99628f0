import math

import pyomo.environ as pyo
import pytest

import optmaint as om
from tests.known import DOHI, JIA, JIA_COMPONENTS, LAMPS, YOO

EXACT = {
    "Jia, age": om.Problem(JIA),
    "Jia, in seconds": om.Problem(om.AgeReplacement(om.Weibull(4, 1e7), 500, 30)),
    "Jia, eq. 4": om.Problem(om.ComponentGroup(JIA_COMPONENTS), minimize="summed_age_cost_rate"),
    "Jia, group": om.Problem(om.ComponentGroup(JIA_COMPONENTS, 20), {"schedule": ["common", "individual"]}),
    "Yoo": om.Problem(YOO),
    "Yoo, uses": om.Problem(YOO, {"policy": "uses"}),
    "Yoo, limited": om.Problem(YOO, constraints={"failure_frequency": {"max": 0.36}}),
    "Yoo, never": om.Problem(
        om.BlockReplacement(om.Gamma(2, 1e6), 40, 10, use_duration=om.Exponential(1e6)), {"policy": "time"}
    ),
    "Dohi": om.Problem(DOHI),
    "Dekker": om.Problem(LAMPS, {"units": range(12, 18), "rule": ["complete", "renewing"]}),
    "Dekker, limited": om.Problem(
        LAMPS, {"units": range(12, 18), "rule": ["complete", "renewing"]}, constraints={"energy_rate": {"max": 196_000}}
    ),
}


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("solver", ["scipy", "pyomo-highs", "pyomo-scip"])
def test_pyomo_scipy_and_enumeration_agree(name, solver):
    expected, found = om.solve(EXACT[name], solver="exhaustive"), om.solve(EXACT[name], solver=solver)
    assert found.status == "optimal"
    assert found.metrics == pytest.approx(expected.metrics, rel=1e-7)
    assert found.decisions.keys() == expected.decisions.keys()


def test_the_result_names_the_form():
    forms = [
        om.solve(model, solver=solver).findings["form"]
        for model in (YOO, JIA)
        for solver in ("pyomo-scip", "pyomo-highs")
    ]
    assert forms == ["MINLP", "MILP", "MILP", "MILP"]


def test_counts_are_integer_variables():
    lamps, dohi, yoo = om.to_pyomo(EXACT["Dekker"]), om.to_pyomo(DOHI), om.to_pyomo(YOO)
    assert all(each.is_integer() for each in (lamps.units, lamps.trigger, dohi.opportunity_age, dohi.age, yoo.uses))
    assert yoo.interval.is_continuous()
    assert yoo.cost_rate.polynomial_degree() != 1


def test_a_user_adds_variables_and_constraints():
    model = om.to_pyomo(EXACT["Dekker"])
    model.boxes = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.sold_in_sevens = pyo.Constraint(expr=model.units == 7 * model.boxes)
    model.early = pyo.Constraint(expr=model.threshold <= 2.5)
    pyo.SolverFactory("highs").solve(model)
    solution = om.from_pyomo(model)
    assert solution.decisions == {
        "units": 14,
        "trigger": 3,
        "rule": "renewing",
        "standby": "hot",
        "threshold": pytest.approx(2.5),
    }
    assert solution.metrics == pytest.approx(LAMPS.metrics(solution.decisions))


def test_a_user_solves_the_minlp():
    model = om.to_pyomo(YOO)
    model.by_count = pyo.Constraint(expr=model.policy["uses"] == 1)
    model.rarely = pyo.Constraint(expr=model.uses >= 5)
    pyo.SolverFactory("scip_direct").solve(model)
    assert om.from_pyomo(model).decisions == {"policy": "uses", "uses": 5}


def test_an_upper_bound_on_an_age_rules_out_never():
    model = om.to_pyomo(om.AgeReplacement(om.Weibull(0.8, 10), 5, 1))
    pyo.SolverFactory("highs").solve(model)
    assert om.from_pyomo(model).decisions["age"] == math.inf
    model.warranty = pyo.Constraint(expr=model.age <= 20)
    pyo.SolverFactory("highs").solve(model)
    assert om.from_pyomo(model).decisions["age"] == pytest.approx(20)


def test_an_unsolved_model_is_refused():
    with pytest.raises(om.InputError, match="solve it first"):
        om.from_pyomo(om.to_pyomo(JIA))


def test_a_constraint_that_only_the_tolerance_lets_pass_is_reported():
    model = om.to_pyomo(JIA)
    pyo.SolverFactory("highs").solve(model)
    model.rare = pyo.Constraint(expr=model.failure_frequency <= 0.9 * pyo.value(model.failure_frequency))
    with pytest.warns(om.InputWarning, match="rare holds only within"):
        om.from_pyomo(model)
