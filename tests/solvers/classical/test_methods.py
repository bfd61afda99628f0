import pytest

import optmaint as om
from tests.known import JIA, LAMPS


def line(function):
    return om.FunctionModel(function, {"x": om.Continuous(-10, 10)})


def iterates(solution):
    return solution.findings["branches"][0]["iterates"]


def test_the_modified_secant_takes_the_steps_of_eq_4_2():
    def slope(x):
        return ((x + 0.1) ** 4 - x**4) / 0.1

    options = {"x0": 2, "x1": 1.5, "epsilon": 0.1, "gamma": 0.2}
    path = iterates(om.solve(line(lambda x: x**4), solver="modified-secant", options=options))
    assert path[2] == pytest.approx(1.5 - slope(1.5) * (1.5 - 2) / (slope(1.5) - slope(2)))
    assert abs(path[-1] - path[-2]) < 0.2 <= abs(path[-2] - path[-3])


@pytest.mark.parametrize(("quadratic_fit", "end"), [(False, 0.75), (True, 1)])
def test_a_forward_difference_ends_half_a_step_early_and_a_parabola_does_not(quadratic_fit, end):
    options = {"x0": 3, "x1": 4, "epsilon": 0.5, "quadratic_fit": quadratic_fit}
    assert om.solve(line(lambda x: (x - 1) ** 2), solver="modified-secant", options=options).decisions[
        "x"
    ] == pytest.approx(end)


@pytest.mark.parametrize("solver", ["secant", "newton", "golden-section", "modified-secant"])
def test_the_renewing_threshold_as_the_paper_finds_it(solver):
    solution = om.solve(LAMPS, {"units": 15, "rule": "renewing"}, minimize="maintenance_cost_rate", solver=solver)
    assert (round(solution.decisions["threshold"], 3), solution.status) == (2.642, "feasible")
    assert "warning" not in solution.findings


@pytest.mark.parametrize(
    ("model", "solver", "options", "word"),
    [
        (JIA, "secant", {"x0": 250, "x1": 260}, "diverged"),
        (line(lambda x: abs(x) ** 1.2), "newton", {"x0": 1}, "diverged"),
        (line(lambda x: 1.0), "modified-secant", {}, "stalled"),
        (line(lambda x: -(x**2)), "newton", {"x0": 1}, "no minimum"),
    ],
)
def test_a_method_that_fails_says_so(model, solver, options, word):
    assert word in om.solve(model, solver=solver, options=options).findings["warning"]


def test_an_unknown_option_is_refused():
    with pytest.raises(om.InputError, match=r"solver\.epsilom: unknown key; did you mean 'epsilon'"):
        om.solve(JIA, solver="modified-secant", options={"epsilom": 1})
