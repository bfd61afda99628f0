"""Which parts of a user's Pyomo model count, under which names, and which are refused."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import optmaint as om


def small():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 5))
    model.cost = pyo.Objective(expr=model.x)
    return model


def test_a_deactivated_block_counts_only_where_it_is_referred_to():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 5))
    model.old = old = pyo.Block()
    old.used, old.unused = pyo.Var(bounds=(2, 3)), pyo.Var(range(2), bounds=(3, 2))
    old.missing = pyo.Param(mutable=True)
    old.twice = pyo.Expression(expr=2 * old.used)
    old.gain = pyo.Objective(expr=model.x, sense=pyo.maximize)
    old.floor = pyo.Constraint(expr=model.x >= 4 + old.missing)
    old.few = pyo.SOSConstraint(var=old.unused, sos=1)
    old.inner = pyo.Block()
    old.inner.loss = pyo.Objective(expr=-model.x)
    old.deactivate()
    model.new = pyo.Block()
    model.new.cost = pyo.Objective(expr=model.x + old.twice)
    solution = om.solve(model)
    assert (solution.status, solution.decisions, solution.metrics) == (
        "optimal",
        {"x": 1, "old.used": 2},
        {"new.cost": 5},
    )
    model.new.deactivate()
    with pytest.raises(om.InputError, match="no Objective or Expression outside deactivated Blocks"):
        om.solve(model)


def test_one_of_several_indexed_blocks_is_deactivated():
    model = small()
    model.case = pyo.Block([2, 3, 4])
    for least, block in model.case.items():
        block.floor = pyo.Constraint(expr=model.x >= least)
    model.case[4].deactivate()
    assert om.solve(model).decisions == {"x": 3}


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_transformed_disjunction(transformation):
    model = small()
    model.either = Disjunction(expr=[[model.x <= 0.5], [model.x >= 3]])
    with pytest.raises(om.InputError, match="either is a Disjunction"):
        om.solve(model)
    pyo.TransformationFactory(transformation).apply_to(model)
    solution = om.solve(model)
    assert (solution.status, solution.decisions["x"]) == ("optimal", 3)


@pytest.mark.parametrize("solver", ["auto", "random"])
@pytest.mark.parametrize("place", ["objective", "constraint", "side", "bound", "exponent", "fixed", "limit"])
def test_what_has_no_value_is_named(place, solver, capfd):
    model, limits = small(), None
    model.price = pyo.Var() if place == "fixed" else pyo.Param(mutable=True)
    if place == "fixed":
        model.price.fix()
    if place in ("objective", "fixed"):
        model.cost.expr = 2 * model.price * model.x
    elif place == "exponent":
        model.cost.expr = model.x ** (1 + pyo.exp(2 * model.price))
    elif place == "bound":
        model.x.setub(model.price + 1)
    elif place == "limit":
        model.spent, limits = pyo.Expression(expr=model.price * model.x), {"spent": {"max": 3}}
    else:
        model.rule = pyo.Constraint(expr=model.x >= model.price if place == "side" else model.price * model.x >= 1)
    with pytest.raises(om.InputError, match=r"(Param|fixed Var) price has no value"):
        om.solve(model, constraints=limits, solver=solver)
    assert capfd.readouterr() == ("", "")


def test_a_metric_without_a_value_is_left_out_unless_it_is_a_goal():
    model = small()
    model.price = pyo.Param(mutable=True)
    model.spent = pyo.Expression(expr=model.price * model.x)
    model.ratio = pyo.Expression(expr=pyo.log(model.x - 2))
    assert om.solve(model).metrics == {"cost": 1}


@pytest.mark.parametrize("number", [math.nan, math.inf])
def test_a_number_that_is_none_is_refused(number):
    model = small()
    model.rule = pyo.Constraint(expr=number * model.x <= 3)
    with pytest.raises(om.InputError, match="rule holds a number that is infinite or undefined"):
        om.solve(model)


def test_another_models_variable_is_refused_and_left_alone():
    model, other = small(), small()
    model.cost.expr = model.x + other.x
    with pytest.raises(om.InputError, match="x is used in the model, but is no part of it"):
        om.solve(model)


@pytest.mark.parametrize("solver", ["auto", "pyomo-scip"])
def test_a_set_of_numbers_as_a_domain(solver):
    model = pyo.ConcreteModel()
    model.size = pyo.Var(domain=pyo.Set(initialize=[2e-9, 5e-9, 11e-9]))
    model.even = pyo.Var(domain=pyo.RangeSet(0, 10, 2), bounds=(0, 7))
    model.cost = pyo.Objective(expr=(1e9 * model.size - 7) ** 2 - model.even)
    assert om.solve(model, solver=solver).decisions == {"size": 5e-9, "even": 6}


def test_a_function_that_scip_lacks_makes_a_black_box():
    model = small()
    model.steps = pyo.Constraint(expr=pyo.floor(model.x) >= 3)
    solution = om.solve(model, budget=300)
    assert (solution.status, solution.decisions["x"]) == ("feasible", pytest.approx(3, abs=0.05))
    with pytest.raises(om.InputError, match="SCIP cannot take the Pyomo model's floor"):
        om.solve(model, solver="pyomo-scip")


NAMES = ["allocation", "objective", "status", "optmaint", "groups", "solver", "constraint:x", "a.b", "cost_rate"]


@pytest.mark.parametrize("turn", range(3))
def test_any_name_is_the_users_own(turn, tmp_path):
    model, names = pyo.ConcreteModel(), NAMES[3 * turn :] + NAMES[: 3 * turn]
    for name in names[:6]:
        model.add_component(name, pyo.Var(domain=pyo.Binary))
    model.x = pyo.Var(["a.b", "a,b", "1", 1, "it's"], domain=pyo.Binary)
    variables = list(model.component_data_objects(pyo.Var))
    model.add_component(names[6], gain := pyo.Objective(expr=sum(variables), sense=pyo.maximize))
    model.add_component(names[7], spent := pyo.Expression(expr=sum(i * each for i, each in enumerate(variables))))
    model.add_component(names[8], pyo.Constraint(expr=spent <= 21))
    study = {"model": {"kind": "python", "source": model}}
    (solution,) = om.run_study(study, tmp_path / "one").solutions
    assert solution.decisions == {each.name: int(place < 7) for place, each in enumerate(variables)}
    assert om.load_result(tmp_path / "one").solutions[0].metrics == {gain.name: 7, spent.name: 21}
    front = om.run_study(study | {"minimize": spent.name, "maximize": gain.name}, tmp_path / "front")
    assert [each.metrics[spent.name] for each in front.solutions] == [0, 1, 3, 6, 10, 15, 21]
