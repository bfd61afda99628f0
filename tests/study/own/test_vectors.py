"""Decisions that are vectors, in functions and commands."""

import sys

import numpy as np
import pytest

import optmaint as om
from optmaint.problem import Decision, Model

CENTRE, COUNTS = np.array([0.2, 0.5, 0.9]), np.array([4, 2])
BEST = {"n[0]": 4, "n[1]": 2, "x[0]": 0.2, "x[1]": 0.5, "x[2]": 0.9}
SOURCE = """
import time
import optmaint as om

def build(centre=0.3, pause=0.0):
    def cost(x):
        time.sleep(pause)
        with open("calls.log", "a") as log:
            log.write("call\\n")
        return ((x - [centre, 0.5, 0.7]) ** 2).sum()
    return om.FunctionModel(cost, {"x": om.Continuous(0, 1, size=3)})
"""


def cost(x, n, fuel):
    assert (x.shape, x.dtype.kind, n.shape, n.dtype.kind) == ((3,), "f", (2,), "i")
    x -= CENTRE  # the array is the function's own
    return x @ x + np.abs(n - COUNTS).sum() + (fuel == "oil")


PLANT = om.FunctionModel(
    cost, {"x": om.Continuous(0, 1, size=3), "n": om.Integer(1, 5, size=2), "fuel": ["gas", "oil"]}
)


def test_a_function_gets_arrays():
    solution = om.solve(PLANT, budget=1500)
    assert solution.decisions == pytest.approx({"fuel": "gas", **BEST}, abs=1e-4)
    assert "failures" not in solution.findings


def test_a_noisy_function_gets_an_array():
    def bowl(x, rng):
        return ((x - CENTRE) ** 2).sum() + rng.normal(0, 0.01)

    solution = om.solve(om.FunctionModel(bowl, {"x": om.Continuous(0, 1, size=3)}, noisy=True), budget=200)
    assert list(solution.decisions.values()) == pytest.approx(CENTRE, abs=0.05)


def test_a_policy_is_evaluated_by_vector_or_by_element():
    whole = {"x": np.array([0.2, 0.5, 0.4]), "n": [4, 5], "fuel": "oil"}
    for policy in (whole, BEST | {"x[2]": 0.4, "n[1]": 5, "fuel": "oil"}, whole | {"n": 4, "n[1]": 5}):
        assert om.Problem(PLANT).evaluate(policy).metrics["value"] == pytest.approx(4.25)
        assert PLANT.metrics(policy)["value"] == pytest.approx(4.25)


def test_decisions_fix_or_narrow_a_whole_vector():
    decisions = {"x[0]": 0, "x": om.Continuous(0, 0.6), "n": np.array([1, 3]), "fuel": "gas"}
    expected = {"fuel": "gas", "n[0]": 1, "n[1]": 3, "x[0]": 0, "x[1]": 0.5, "x[2]": 0.6}
    assert om.solve(PLANT, decisions, budget=300).decisions == pytest.approx(expected, abs=1e-5)


def test_a_start_and_an_optimum_are_whole_vectors():
    best = {"x": CENTRE, "n": COUNTS, "fuel": "gas"}
    assert om.solve(PLANT, start=best, budget=1).decisions == {"fuel": "gas", **BEST}

    def guess(search):
        point = best | {"n": [4, 4]}
        assert search.evaluate(point).metrics["value"] == 2
        return point

    race = om.compare(PLANT, {"guess": guess}, budget=2, repeats=1, optimum=best)
    assert race["standings"][0]["mean_regret"] == pytest.approx(2)


def test_an_unbounded_vector_takes_its_scale_from_its_start():
    model = om.FunctionModel(lambda x: ((x / [3, 4e3] - 1) ** 2).sum(), {"x": om.Continuous(0, np.inf, size=2)})
    assert om.solve(model, start={"x": [1, 1e3]}, budget=300).decisions == pytest.approx(
        {"x[0]": 3, "x[1]": 4e3}, rel=1e-3
    )


def test_a_command_gets_a_list():
    code = "import json; n = json.loads(input())['decisions']['n']; print(json.dumps({'value': n[0] - 2 * n[1]}))"
    variables = {"n": {"min": 1, "max": 2, "integer": True, "size": 2}}
    study = {"model": {"kind": "command", "command": [sys.executable, "-c", code], "variables": variables}}
    result = om.run_study(study | {"baseline": {"n": [2, 1]}})
    assert result.solutions[0].decisions == {"n[0]": 1, "n[1]": 2}
    assert result["solutions"][0]["baseline"]["metrics"] == {"value": 0}


def test_a_sweep_of_vectors_runs_on_workers_and_resumes(tmp_path):
    (tmp_path / "bowl.py").write_text(SOURCE)
    (study := tmp_path / "bowl.toml").write_text("""
        model = { kind = "python", source = "bowl.py:build", pause = 0.003 }
        solver = { budget = 40, start = { x = [0.1, 0.1, 0.1] } }
        baseline = { x = 0.5 }
        sweep = { "model.centre" = [0.2, 0.4], "decisions.x[2]" = [0.6] }
    """)
    first = om.run_study(study, tmp_path / "out", workers=2)
    found = [list(each.decisions.values()) for each in first.solutions]
    assert np.allclose(found, [[0.2, 0.5, 0.6], [0.4, 0.5, 0.6]], atol=1e-3)
    calls = (tmp_path / "calls.log").read_text()
    assert om.run_study(study, tmp_path / "out").solutions == first.solutions
    assert (tmp_path / "calls.log").read_text() == calls
    assert "x[1]" in om.write_report(tmp_path / "out").read_text(encoding="utf-8")


def test_another_size_or_scale_is_another_study(tmp_path):
    def run(**keys):
        model = om.FunctionModel(lambda x: np.sum(x), {"x": om.Continuous(1, 2, **keys)})
        return om.run_study({"model": model, "solver": {"budget": 5}}, tmp_path)

    assert run(size=2).solutions == run(size=2).solutions
    for keys in ({"size": 3}, {"size": 2, "scale": "log"}):
        with pytest.raises(om.InputError, match=r"a change to model\.variables"):
            run(**keys)


class Sized(Model):
    decision_names, metric_names = ("x",), ("value",)

    def decision(self, name, earlier):
        return Decision(om.Continuous(0, 1, size=2), om.Continuous(0, 1))

    def metrics(self, decisions):
        return {"value": decisions["x"]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: om.Continuous(0, 1, size=0), "size: must be"),
        (lambda: om.Continuous(0, 1, size=2.5), "size: must be a whole number"),
        (lambda: om.Integer(0, 1, never=True, size=2), "never: cannot go with a size"),
        (lambda: om.FunctionModel(cost, {"x": om.Integer(0, 1, size=2), "x[1]": [1]}), "is also an element"),
        (lambda: om.Problem(PLANT, {"x": [0.1, 0.2]}), "decisions.x: is a vector of size 3, not 2"),
        (lambda: om.Problem(PLANT, {"x": om.Continuous(0, 1, size=4)}), "decisions.x: is a vector of size 3, not 4"),
        (lambda: om.Problem(PLANT, start={"n": [1, 9]}), r"start.n\[1\]: must be"),
        (lambda: om.Problem(PLANT, {"x[3]": 0.5}), r"decisions.x\[3\]: unknown key"),
        (lambda: om.Problem(PLANT, {"x[0]": om.Continuous(0, 1, size=2)}), "size: is only for a vector"),
        (lambda: om.Problem(Sized()), "size: is only for a vector"),
    ],
)
def test_a_vector_that_cannot_be_used_is_refused(make, message):
    with pytest.raises(om.InputError, match=message):
        make()
