"""Every way in which HiGHS and SCIP can end."""

import json
import os
import signal
import subprocess
import time

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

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
