"""A search's long steps are stored, so an interrupted task resumes after them."""

import json
import time

import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint import progress
from optmaint.solvers.algebraic import engines
from optmaint.study.execution import execute
from optmaint.study.running.log import Log
from optmaint.study.running.tasks import Task

LAMPS = {
    "model": {"kind": "m-failure", "lifetime": {"distribution": "weibull", "shape": 3, "scale": 4}}
    | {"required": 12, "cost_visit": 363, "cost_unit": 131.5},
    "decisions": {"units": 15, "rule": "modified", "threshold": 2},
    "simulation": {"precision": 3e-5},
}


def records(path):
    return [json.loads(line) for line in path.read_text().split("\n") if line]


def test_an_interrupted_measurement_resumes_after_its_long_simulations(tmp_path):
    def interrupt(stage, fraction):
        # A first call may be slow only because it compiles.
        if steps.exists() and any(each["number"] > 0 for each in records(steps)):
            raise KeyboardInterrupt

    steps = tmp_path / ".steps"
    with pytest.raises(KeyboardInterrupt):
        execute(LAMPS, {}, tmp_path, print, workers=1, scheduler=None, overwrite=False, progress=interrupt)
    stored = records(steps)
    stored[-1]["result"][0]["cost_rate"] += 100  # a mark, which shows that it is not simulated again
    steps.write_text("\n".join(map(json.dumps, stored)))
    resumed = om.run_study(LAMPS, out=tmp_path).solutions[0].metrics
    whole = om.run_study(LAMPS).solutions[0].metrics
    assert 1 < resumed.pop("cost_rate") - whole.pop("cost_rate") < 100
    assert resumed == whole
    assert not steps.exists()


def knapsack(room, *, progress):
    model = pyo.ConcreteModel()
    model.taken = pyo.Var(range(3), domain=pyo.Binary)
    model.room = pyo.Constraint(expr=pyo.sum_product([2, 3, 4], model.taken) <= room)
    model.cost = pyo.Objective(expr=pyo.sum_product([-3, -4, -6], model.taken))
    return [engines.minimise(model, "highs").value, [round(each.value) for each in model.taken.values()]]


def test_a_milp_is_read_back_only_for_the_same_model(tmp_path, monkeypatch):
    clock = iter(range(0, 10**6, 10))
    with monkeypatch.context() as patch:  # every step seems long
        patch.setattr(time, "perf_counter", lambda: next(clock))
        assert Task("", knapsack, (6,), steps=Log("", tmp_path / "steps"))() == [-9, [1, 0, 1]]
    (record,) = records(tmp_path / "steps")
    record["result"][0][0] = -9.5
    resumed = Log("", None, {0: record})
    assert Task("", knapsack, (6,), steps=resumed)() == [-9.5, [1, 0, 1]]
    assert Task("", knapsack, (7,), steps=resumed)() == [-10, [0, 1, 1]]


def test_a_fleets_allocation_is_stored(tmp_path):
    (tmp_path / "rows.csv").write_text("shape,scale\n2,10\n3,20\n")
    study = {
        "model": {"kind": "age", "lifetime": {"distribution": "weibull"}, "cost_failure": 9, "cost_preventive": 1},
        "fleet": {"table": str(tmp_path / "rows.csv")},
        "constraints": {"replacement_frequency": {"max": 0.25}},
    }
    out = tmp_path / "out"
    assert om.run_study(study, out=out)["totals"]["replacement_frequency"] == pytest.approx(0.25)
    (record,) = records(out / "tasks.jsonl")
    record["outcome"]["point"] = [7.0, 7.0]
    (out / "tasks.jsonl").write_text(json.dumps(record) + "\n")
    assert [each.decisions["age"] for each in om.run_study(study, out=out).solutions] == [7, 7]


def test_a_log_shows_progress_while_a_solver_is_silent(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    printed, deadline = "", time.monotonic() + 30
    with progress.progress_display() as tell:
        tell("allocating", 0.25)
        while printed.count("allocating: 25%, after") < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
            printed += capsys.readouterr().err
    assert printed.count("allocating: 25%, after") >= 2


def test_a_measurement_past_the_limit_is_refused_before_its_first_part():
    with pytest.raises(om.InputError, match="simulated lives, and the limit"):
        om.run_study(LAMPS | {"simulation": {"precision": 1e-6}})
