"""Every way in which HiGHS and SCIP can end."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.errors import SolverError
from optmaint.solvers.algebraic import engines, highs, scip
from tests.processes import started


@pytest.mark.parametrize("name", highspy.HighsModelStatus.__members__)
def test_only_a_proof_by_highs_is_read_as_infeasible(name):
    status = highspy.HighsModelStatus.__members__[name]
    if name == "kInfeasible":
        assert highs.read_ending(status, np.inf, 0).bound == np.inf
    elif name in ("kOptimal", "kTimeLimit", "kIterationLimit", "kSolutionLimit"):
        assert highs.read_ending(status, 2, 1) == (2, 1, name != "kOptimal")
    else:
        with pytest.raises(MemoryError if name == "kMemoryLimit" else SolverError):
            highs.read_ending(status, np.inf, -np.inf)


def test_only_a_proof_by_scip_is_read_as_infeasible():
    assert scip.read_ending("infeasible", np.inf, 0).bound == np.inf
    assert scip.read_ending("timelimit", np.inf, -np.inf) == (np.inf, -np.inf, True)
    for status in ("unknown", "userinterrupt", "inforunbd", "unbounded", "terminate", "optimal"):
        with pytest.raises(SolverError):
            scip.read_ending(status, np.inf, -np.inf)


@pytest.mark.parametrize("engine", [engines.HIGHS, engines.SCIP])
def test_a_model_without_an_optimum_is_an_error(engine):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.below = pyo.Constraint(expr=model.x <= 1)
    model.cost = pyo.Objective(expr=model.x)
    with pytest.raises(SolverError, match="unbounded"):
        engines.minimise(model, engine)


def hard_table():
    """Subsystems whose resources trade almost evenly, which no solver closes quickly."""
    random = np.random.default_rng(0)
    uses = random.integers(100, 1000, (120, 6))
    rows = [
        f"{row // 3},{row % 3},{np.exp(-(6000 - use.sum()) * 1e-6)},{','.join(map(str, use))}"
        for row, use in enumerate(uses)
    ]
    return "\n".join(["subsystem,choice,reliability,a,b,c,d,e,f", *rows])


@pytest.mark.parametrize("solver", ["pyomo-highs", "pyomo-scip"])
def test_ctrl_c_inside_the_solver_stores_nothing_for_its_task(solver, write, tmp_path):
    write(hard_table(), "parts.csv")
    limits = "\n".join(f"{name}.max = 22000" for name in "bcdef")
    study = write(
        f"""
        model = {{ kind = "redundancy-allocation", components = "parts.csv", max_units = 1 }}
        solver = {{ name = "{solver}", time_limit = 100 }}
        sweep."constraints.a.max" = [0, 22000]
        [constraints]
        {limits}
    """
    )
    log, pipes = tmp_path / "out/tasks.jsonl", {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started("optmaint", "run", study, "--json", "--out", log.parent, **pipes) as process:
        while not (log.exists() and log.read_bytes().endswith(b"\n")):
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(1.5)
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=30)
    assert (process.returncode, out, "Traceback" in err) == (130, "", False)
    assert [json.loads(line)["task"] for line in log.read_text().splitlines()] == ["case-1"]


def knapsack(seed):
    """Many plans tie, since each item is worth 1."""
    model, weights = pyo.ConcreteModel(), np.random.default_rng(seed).integers(1, 50, (3, 25))
    model.x = pyo.Var(range(25), domain=pyo.Binary)
    model.count = pyo.Objective(expr=sum(model.x.values()), sense=pyo.maximize)
    model.room = pyo.Constraint(range(3), rule=lambda _, row: weights[row] @ list(model.x.values()) <= 300)
    return model


def test_threads_solve_at_once_and_lose_nothing_that_they_print(capfd):
    pump = om.AgeReplacement(om.Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    shared = om.Problem(knapsack(0))
    work = list(itertools.product([shared, pump, shared, knapsack(1)], ["pyomo-highs", "pyomo-scip"]))

    def solved(pair):
        print("solving")
        return om.solve(pair[0], solver=pair[1]).decisions

    streams, in_turn = (sys.stdout, sys.stderr), list(map(solved, work))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solved, work, timeout=60)) == in_turn
    assert ((sys.stdout, sys.stderr), capfd.readouterr().out.count("solving")) == (streams, 2 * len(work))


def test_the_users_highs_keeps_its_own_number_of_workers():
    """HiGHS fixes that number at the first solve in a thread, so each trial has a new thread."""

    def their_solve(workers):
        theirs = highspy.Highs()
        theirs.silent()
        theirs.setOptionValue("threads", workers)
        theirs.maximize(theirs.addBinary())
        assert theirs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def plans_around(workers):
        before = om.solve(knapsack(2)).decisions
        their_solve(workers)
        after = om.solve(knapsack(2)).decisions
        their_solve(workers)
        return [before, after]

    plans = []
    for workers in (3, 8):
        with ThreadPoolExecutor(1) as pool:
            plans += pool.submit(plans_around, workers).result()
    assert plans == 4 * plans[:1]
