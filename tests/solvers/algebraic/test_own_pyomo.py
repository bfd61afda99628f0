import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om


def knapsack(seed=0, size=10):
    worth, joy, weight = np.random.default_rng(seed).integers(1, 40, (3, size)).tolist()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), domain=pyo.Binary)
    model.joy, model.weight = (
        pyo.Expression(expr=sum(a * model.x[i] for i, a in enumerate(each))) for each in (joy, weight)
    )
    model.worth = pyo.Objective(expr=sum(a * model.x[i] for i, a in enumerate(worth)), sense=pyo.maximize)
    model.fits = pyo.Constraint(expr=model.weight <= sum(weight) // 2)
    totals = np.array(list(itertools.product([0, 1], repeat=size))) @ np.transpose([worth, joy, weight])
    return model, totals[totals[:, 2] <= sum(weight) // 2]


def line(objective, **bounds):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(**bounds), pyo.Var(**bounds)
    model.cost = pyo.Objective(expr=objective(model.x, model.y))
    return model


@pytest.mark.parametrize("solver", ["auto", "pyomo-highs", "pyomo-scip", "exhaustive"])
def test_its_optimum_under_further_limits(solver):
    model, totals = knapsack()
    solution = om.solve(model, constraints={"joy": {"min": 110}}, solver=solver)
    assert (solution.status, solution.metrics["worth"]) == ("optimal", totals[totals[:, 1] >= 110, 0].max())
    assert (list(solution.metrics), list(solution.decisions)) == (
        ["worth", "joy", "weight"],
        [f"x[{i}]" for i in range(10)],
    )
    assert model.x[0].value is None


@pytest.mark.parametrize(("seed", "count"), [(1, 2), (2, 2), (3, 3)])
def test_its_whole_front(seed, count):
    model, totals = knapsack(seed, 10 if count == 2 else 6)
    values = np.unique(totals[:, :count] * [1, 1, -1][:count], axis=0)
    efficient = {tuple(abs(each)) for each in values if (values >= each).all(axis=1).sum() == 1}
    front = om.pareto_front(model, maximize=["worth", "joy"], minimize=["weight"][: count - 2])
    assert {tuple(each.metrics.values())[:count] for each in front.solutions} == efficient
    assert {each.status for each in front.solutions} == {"optimal"}


def test_a_continuous_front():
    model = line(lambda x, y: x + 2 * y, bounds=(0, 1))
    model.miss = pyo.Expression(expr=2 - model.x - model.y)
    front = om.pareto_front(model, minimize=["cost", "miss"], options={"points": 12}).to_frame()
    assert (len(front) >= 12, front["miss"].min(), front["miss"].max()) == (True, 0, 2)
    assert front["cost"].tolist() == pytest.approx(np.interp(front["miss"], [0, 1, 2], [3, 1, 0]))


def test_a_nonlinear_one_with_an_equation():
    model = line(lambda x, y: x**4 - 3 * x**2 + x + y**2, bounds=(-3, 3))
    model.tie = pyo.Constraint(expr=model.y == model.x / 2)
    solution, grid = om.solve(model), np.linspace(-3, 3, 600_001)
    assert (solution.status, solution.metrics["cost"]) == (
        "optimal",
        pytest.approx(min(grid**4 - 2.75 * grid**2 + grid), abs=1e-5),
    )
    for solver, reason in (("optuna-tpe", "equations"), ("pyomo-highs", "not linear")):
        with pytest.raises(om.InputError, match=f"{reason}.*These can: auto"):
            om.solve(model, solver=solver)


def test_decisions_narrow_its_variables():
    model = line(lambda x, y: x - y, domain=pyo.NonNegativeReals)
    assert om.solve(model, {"x": [3.5, 2.5], "y": {"max": 7}}).decisions == {"x": 2.5, "y": 7}
    with pytest.raises(om.InputError, match="cost improves without end"):
        om.solve(model)


def test_infeasible_names_what_is_broken():
    model = line(lambda x, y: x + y, bounds=(0, 1))
    solution = om.solve(model, constraints={"cost": {"min": 3}})
    assert (solution.status, solution.decisions, solution.findings["broken_limits"]) == (
        "infeasible",
        {"x": 1, "y": 1},
        ["cost ≥ 3"],
    )
    model.far = pyo.Constraint(expr=model.x >= 2)
    solution = om.solve(model)
    assert (solution.status, solution.findings["broken_limits"], "reason" in solution.findings) == (
        "infeasible",
        ["far met"],
        False,
    )


def test_a_tiny_objective_is_still_optimised():
    model, totals = knapsack(4)
    model.worth.expr = model.worth.expr * 1e-10
    assert om.solve(model).metrics["worth"] == pytest.approx(totals[:, 0].max() * 1e-10, rel=1e-9, abs=0)


def test_it_is_raced_against_black_box_solvers():
    model, totals = knapsack()
    result = om.compare(model, ["pyomo-highs", "random", "heuristic"], budget=40, repeats=2)
    assert (result["reference"]["source"], result["reference"]["metrics"]["worth"]) == ("proved", totals[:, 0].max())
    for each in result["solutions"]:
        assert each["regret"] == totals[:, 0].max() - each["metrics"]["worth"]
        assert each["metrics"]["weight"] <= totals[:, 2].max()
    assert result["standings"][-1]["mean_regret"] > 0


def test_it_is_swept_and_shared_by_a_fleet(write):
    write(
        "import pyomo.environ as pyo\n"
        "def build(price=1):\n"
        "    m = pyo.ConcreteModel()\n"
        "    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 4))\n"
        "    m.loss, m.units = pyo.Objective(expr=price * (4 - m.n)), pyo.Expression(expr=m.n)\n"
        "    return m",
        "plant.py",
    )
    write("name,price\na,1\nb,3\n", "sites.csv")
    study = '[model]\nkind = "python"\nsource = "plant.py:build"\n'
    assert om.run_study(write(study + '[sweep]\n"model.price" = [1, -1]')).to_frame()["n"].tolist() == [4, 0]
    fleet = om.run_study(write(study + '[fleet]\ntable = "sites.csv"\n[constraints]\nunits = { max = 5 }'))
    assert [(each.decisions["n"], each.status) for each in fleet.solutions] == [(1, "optimal"), (4, "optimal")]


def test_what_it_cannot_take_is_named():
    with pytest.raises(om.InputError, match="create_instance"):
        om.solve(pyo.AbstractModel())
    model = knapsack()[0]
    model.few = pyo.SOSConstraint(var=model.x, sos=1)
    with pytest.raises(om.InputError, match="few is a SOSConstraint"):
        om.solve(model)


@pytest.mark.parametrize(
    ("objective", "bounds", "least"),
    [
        (lambda x, y: pyo.log(x) + y, (1e-10, 1), np.log(1e-10)),
        (lambda x, y: 1e-10 / x + 1e10 * x + y, (1e-12, 1), 2),
        (lambda x, y: 10 - 5e-8 * x + y, (0, 1e8), 5),
    ],
)
def test_a_solvers_tolerance_makes_no_false_optimum(objective, bounds, least):
    assert om.solve(line(objective, bounds=bounds)).metrics["cost"] == pytest.approx(least, rel=1e-3)


def test_a_pole_is_no_optimum():
    assert om.solve(line(lambda x, y: pyo.log(x) + x + y, bounds=(0, 10))).status == "feasible"


def test_a_tiny_coefficient_is_not_dropped():
    model = line(lambda x, y: x + y, bounds=(0, 1e12))
    model.enough = pyo.Constraint(expr=1e-10 * model.x >= 1)
    model.share = pyo.Expression(expr=model.x / model.y)
    solution = om.solve(model)
    assert (solution.status, solution.metrics) == ("optimal", {"cost": pytest.approx(1e10)})


def test_a_large_constant_hides_no_point_of_a_front():
    model = line(lambda x, y: 1e9 + x + y, domain=pyo.Integers, bounds=(0, 5))
    model.rest = pyo.Expression(expr=1e9 - model.x - model.y)
    assert len(om.pareto_front(model, minimize=["cost", "rest"]).solutions) == 11


def test_a_constraint_on_a_small_chance_holds():
    model = line(lambda x, y: x + y, domain=pyo.Integers, bounds=(1, 12))
    model.rare = pyo.Constraint(expr=0.1**model.x <= 2e-9)
    model.sure = pyo.Constraint(expr=1 - 0.1**model.y >= 1 - 5e-8)
    assert om.solve(model).decisions == {"x": 9, "y": 8}


@pytest.mark.parametrize("bounds", [(-2, 2), (None, None)])
@pytest.mark.parametrize(
    "rosenbrock",
    [
        lambda x, y: (1.3 - x) ** 2 + 100 * (y - x**2) ** 2,
        lambda x, y: (1.3 - x) * (1.3 - x) + 100 * (y - x * x) * (y - x * x),
        lambda x, y: -0.7 * (x - 1.3) * (1.3 - x) + (y - x**2) * (105 * (y - x**2)),
    ],
)
def test_squares_are_proved_optimal_however_they_are_written(rosenbrock, bounds):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    model.cost = pyo.Objective(expr=rosenbrock(model.x, model.y))
    solution = om.solve(model)
    assert (solution.status, solution.decisions) == ("optimal", pytest.approx({"x": 1.3, "y": 1.69}))


def test_a_product_of_nearly_equal_factors_is_no_square():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-5, 5))
    model.cost = pyo.Objective(expr=3 * (model.x - 1) * (model.x - 1.002))
    assert om.solve(model).metrics["cost"] == pytest.approx(-3e-6, rel=1e-4)
