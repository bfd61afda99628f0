import itertools
import math

import pandas as pd
import pyomo.environ as pyo
import pytest

import optmaint as om
from tests.known import STUDIES

FYFFE = pd.read_csv(STUDIES / "data/fyffe-components.csv")


@pytest.mark.parametrize(
    ("weight", "mixed", "unmixed"),
    [
        (191, 0.98681102, 0.98639920),  # by dynamic programming, apart from this code
        (190, 0.98641607, 0.98522489),
        (189, 0.98592167, 0.98473819),
        (170, 0.97076038, 0.97001500),
        (159, 0.95456481, 0.95456481),
    ],
)
def test_fyffes_benchmark_is_proved(weight, mixed, unmixed):
    for mixing, expected in ((True, mixed), (False, unmixed)):
        solution = om.solve(
            om.RedundancyAllocation(FYFFE, 8, mixing), constraints={"cost": {"max": 130}, "weight": {"max": weight}}
        )
        assert (solution.status, solution.metrics["reliability"]) == ("optimal", pytest.approx(expected, abs=5e-9))
        assert solution.findings["gap"] <= 1e-9


def every_design(table, most):
    """The cost and reliability of every way to mix."""
    subsystems = []
    for _, rows in table.groupby("subsystem"):
        ways = (
            way
            for size in range(1, most + 1)
            for way in itertools.combinations_with_replacement(rows.itertuples(), size)
        )
        subsystems.append(
            [(sum(unit.cost for unit in way), 1 - math.prod(1 - unit.reliability for unit in way)) for way in ways]
        )
    return [
        (sum(cost for cost, _ in design), math.prod(each for _, each in design))
        for design in itertools.product(*subsystems)
    ]


def test_the_front_and_the_cheapest_reliable_design_equal_brute_force():
    small = FYFFE[FYFFE.subsystem.isin([2, 4, 8])]
    designs, model, front = every_design(small, 3), om.RedundancyAllocation(small, 3, True), []
    for cost, reliability in sorted(designs, key=lambda design: (design[0], -design[1])):
        if not front or reliability > front[-1][1] + 1e-12:
            front.append((cost, reliability))
    found = om.pareto_front(model, minimize="cost", maximize="reliability").solutions
    assert [(each.metrics["cost"], each.metrics["reliability"]) for each in found] == [
        pytest.approx(each) for each in front
    ]
    cheapest = om.solve(model, minimize="cost", constraints={"reliability": {"min": 0.95}}, solver="pyomo-scip")
    assert cheapest.metrics["cost"] == min(cost for cost, reliability in designs if reliability >= 0.95)


def test_limits_that_cannot_be_met():
    solution = om.solve(om.RedundancyAllocation(FYFFE, 8), constraints={"cost": {"max": 20}})
    assert (solution.status, solution.metrics["cost"]) == ("infeasible", FYFFE.groupby("subsystem").cost.min().sum())


def test_users_can_take_the_milp():
    model = om.to_pyomo(om.Problem(om.RedundancyAllocation(FYFFE, 8), constraints={"cost": {"max": 130}}))
    model.light = pyo.Constraint(expr=model.weight <= 170)
    pyo.SolverFactory("highs").solve(model)
    assert om.from_pyomo(model).metrics["reliability"] == pytest.approx(0.970015, abs=5e-7)


def test_refusals(cli, write):
    with pytest.raises(om.InputError, match=r"max_units: allows .* set mixing = false"):
        om.RedundancyAllocation(FYFFE, 200, True)
    with pytest.raises(om.InputError, match=r"only a MILP.*These can: auto, pyomo-highs, pyomo-scip"):
        om.solve(om.RedundancyAllocation(FYFFE, 2), solver="optuna-tpe")
    write("subsystem,choice,reliability,cost\nA,x,0.9,1\nA,y,1.9,1", "parts.csv")
    ran = cli("run", write('[model]\nkind = "redundancy-allocation"\ncomponents = "parts.csv"\nmax_units = 2'))
    assert "parts.csv: row 3, column 'reliability': must be at most 1" in ran.err


def test_a_study_from_python_takes_its_components_as_a_data_frame():
    rows = pd.DataFrame({"subsystem": ["A", "B"], "choice": ["x", "x"], "reliability": [0.9, 0.8]})
    (best,) = om.run_study({"model": {"kind": "redundancy-allocation", "components": rows, "max_units": 2}}).solutions
    assert best.metrics["reliability"] == pytest.approx((1 - 0.1**2) * (1 - 0.2**2))
