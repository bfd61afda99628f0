"""Each kind of problem takes its route, and every solution names the method that ran."""

import re

import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.solvers.routing import routes
from tests.known import JIA, LAMPS, ROOT

UNIT = om.Continuous(0, 1)
PUMPS = om.System({name: om.Block(om.Exponential(900), 48, cost_ownership=1) for name in "ab"}, cost_downtime=99)
FRONT = {"minimize": ["a", "b"]}
SHORT = {"solver": {"budget": 30}, "simulation": {"precision": 0.2}}


def bowl(noisy):
    def function(x, y, rng=None):
        return {"a": x * x + y * y + (rng.normal(0, 0.01) if rng else 0), "b": (1 - x) ** 2}

    return om.FunctionModel(
        function if noisy else lambda x, y: function(x, y), {"x": UNIT, "y": UNIT}, metrics=["a", "b"], noisy=noisy
    )


def program(power):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 2))
    model.cost = pyo.Objective(expr=model.x**power)
    return model


PARTS = [{"subsystem": "a", "choice": "x", "reliability": 0.9}]
WEAR = {"kind": "degradation", "mean_rate": 1, "variance_rate": 3, "limit": 15, "cost_inspection": 5}
STUDIES = {
    "milp": {"model": program(1)},
    "minlp": {"model": program(2)},
    "decomposition": {"model": PUMPS, "decisions": {"*.units": [1, 2]}},
    "plan-milp": {"model": om.RedundancyAllocation(PARTS, 2)},
    "plane-search": {"model": WEAR | {"cost_preventive": 50, "cost_failure": 100, "cost_downtime": 25}},
    "discretization": {"model": JIA, "decisions": {"age": [60, 90]}, "minimize": ["cost_rate", "failure_frequency"]},
    "metamodel": {"model": LAMPS, "decisions": {"units": 15, "rule": "modified"}, **SHORT},
    "enumeration": {"model": JIA},
    "successive-halving": {
        "model": om.FunctionModel(lambda a, rng: rng.random(), {"a": [*"abcdefghijklm"]}, noisy=True)
    },
    "evolution": {"model": bowl(False), **FRONT, "solver": {"budget": 60}},
    "trust-region": {"model": bowl(True), **SHORT},
    "bayesian": {"model": bowl(False), "solver": {"budget": 20}},
    "portfolio": {"model": bowl(False), "solver": {"budget": 500}},
    "evaluation": {"model": JIA, "decisions": {"age": 90}},
}


@pytest.mark.parametrize("method", STUDIES)
def test_auto_takes_the_route_for_the_problem(method):
    assert {each.findings["method"] for each in om.run_study(STUDIES[method]).solutions} == {method}


def test_a_race_tells_what_each_solver_really_ran():
    solvers = {"smooth": "surrogate", "algebra": "pyomo-highs", "brent": "scipy", "mine": lambda search: {"age": 90}}
    race = om.compare(JIA, solvers, budget=300, repeats=1)
    assert [each.findings["method"] for each in race.solutions] == ["enumeration", "tabulated-program", "scipy", "mine"]


@pytest.mark.parametrize("solver", ["auto", "scipy"], ids=["as arrays", "one by one"])
def test_a_fleet_names_the_method_of_each_row(solver, write):
    study = {"model": JIA, "fleet": {"table": str(write("name,cost_failure\na,400\nb,\n", "rows.csv"))}}
    study["solver"] = {"name": solver}
    alone, shared = (om.run_study(study | more) for more in ({}, {"constraints": {"failure_frequency": {"max": 2e-4}}}))
    assert {each.findings["method"] for each in alone.solutions} == {"enumeration" if solver == "auto" else "scipy"}
    assert {each.findings["method"] for each in shared.solutions} == {"allocation"}


def test_the_manual_lists_the_routes_in_their_order():
    page = (ROOT / "docs/solvers.md").read_text(encoding="utf-8")
    table = page.partition("| Method | Applies to |")[2].partition("\n\n")[0]
    assert re.findall(r"^\| `([a-z-]+)`", table, re.MULTILINE) == [route.name for route in routes.AUTO]
    assert [route.name for route in (*routes.EXHAUSTIVE, *routes.PYOMO) if f"`{route.name}`" not in page] == []


def test_a_users_model_is_theirs_whatever_its_module_is_called():
    class Mine(om.AgeReplacement):
        __module__ = "optmaint.contrib"

    assert [om.Problem(each).is_own for each in (JIA, Mine(JIA.lifetime, 500, 30))] == [False, True]


def test_a_repeat_that_fails_names_its_method():
    def broken(search):
        raise ValueError("no licence")

    race = om.compare(om.FunctionModel(lambda x: x, {"x": [1, 2]}), ["auto", broken], budget=2, repeats=1)
    assert [each.findings["method"] for each in race.solutions] == ["enumeration", "broken"]
