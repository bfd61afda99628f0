"""What every solver must do: keep to bounds, whole numbers, constraints, its budget and its seed."""

import math

import pytest

import optmaint as om
from optmaint.solvers.catalogue import SOLVERS
from tests.known import DOHI, JIA, LAMPS, YOO

pytestmark = pytest.mark.parametrize("solver", SOLVERS)
NEED_DERIVATIVES = ("secant", "newton")
NOISY = om.Problem(LAMPS, {"units": [14, 15], "rule": ["complete", "modified"], "threshold": {"min": 2, "max": 4}})


def recording(noisy=False):
    calls = []

    def bowl(x, n, kind, rng=None):
        calls.append((x, n, kind))
        return 10 + (x - 0.3) ** 2 + abs(n - 2) + (kind == "b") + (rng.normal(0, 0.01) if noisy else 0)

    return om.FunctionModel(
        bowl, {"x": om.Continuous(-1, 2), "n": om.Integer(1, 3), "kind": ["a", "b"]}, noisy=noisy
    ), calls


def test_it_comes_close_on_an_easy_problem(solver):
    assert om.solve(JIA, solver=solver).metrics["cost_rate"] == pytest.approx(0.34966785, rel=5e-3)


def test_it_keeps_to_the_bounds(solver):
    solution = om.solve(JIA, {"age": {"min": 150, "max": 400}}, solver=solver, budget=150)
    assert 150 <= solution.decisions["age"] < 175
    assert all(150 <= trial["age"] <= 400 for trial in solution.trials)


def test_whole_numbers_stay_whole_and_in_order(solver):
    solution = om.solve(DOHI, {"opportunity_age": range(2, 8), "age": range(3, 12)}, solver=solver, budget=60)
    for policy in (solution.decisions, *solution.trials):
        assert type(policy["opportunity_age"]) is type(policy["age"]) is int
        assert 2 <= policy["opportunity_age"] < policy["age"] <= 11


def test_only_the_active_decisions_are_reported(solver):
    decisions = om.solve(YOO, solver=solver).decisions
    assert set(decisions) == {"policy", "uses" if decisions["policy"] == "uses" else "interval"}


def test_it_meets_a_constraint_or_says_that_it_cannot(solver):
    solution = om.solve(JIA, constraints={"failure_frequency": {"max": 1e-4}}, solver=solver)
    assert solution.metrics["failure_frequency"] <= 1e-4 * (1 + 1e-9)
    assert solution.metrics["cost_rate"] < 0.39
    assert om.solve(JIA, constraints={"cost_rate": {"max": 0.3}}, solver=solver, budget=40).status == "infeasible"


def test_it_maximises_too(solver):
    model = om.FunctionModel(lambda x: 5 - (x - 0.7) ** 2, {"x": om.Continuous(0, 1)})
    assert om.solve(model, maximize="value", solver=solver, budget=100).decisions["x"] == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize("budget", [1, 7, 50])
def test_it_keeps_to_its_budget_and_then_claims_no_optimum(solver, budget):
    model, calls = recording()
    solution = om.solve(model, solver=solver, budget=budget)
    assert len(calls) - 1 == solution.evaluations <= budget  # one more call measures the winner
    assert solution.status == "feasible"
    assert all(-1 <= x <= 2 and n in (1, 2, 3) for x, n, _ in calls)


def test_a_noisy_problem_is_solved_within_budget_or_refused_with_advice(solver):
    if solver in NEED_DERIVATIVES:
        with pytest.raises(om.InputError, match=r"derivatives.*These can: auto, .*modified-secant"):
            om.solve(NOISY, solver=solver)
        return
    first, again, other = (om.solve(NOISY, solver=solver, budget=30, seed=seed, precision=2e-3) for seed in (1, 1, 2))
    assert (first.status, first.decisions["rule"]) == ("estimated", "modified")
    assert first.evaluations <= 30
    assert 2 <= first.decisions["threshold"] <= 4
    assert first == again
    assert first.metrics != other.metrics


def test_a_users_noisy_function(solver):
    if solver not in NEED_DERIVATIVES:
        solution = om.solve(recording(noisy=True)[0], solver=solver, budget=150)
        assert (solution.decisions["n"], solution.decisions["kind"]) == (2, "a")
        assert 0 < solution.stderr["value"] < math.inf
        assert solution.metrics["value"] < 10.15
