"""Solving a linear program, with or without integers, by HiGHS."""

import math
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from optmaint.errors import SolverError
from optmaint.problem.algebra.program import Program
from optmaint.solvers.algebraic import native
from optmaint.solvers.algebraic.answer import Effort, Ending, Solved, UnboundedError

# From the finest tolerances to the most forgiving.
ATTEMPTS: list[dict[str, Any]] = [
    # At so fine a tolerance, a restart can lose the optimum where another plan misses a limit by a hair.
    {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9, "mip_allow_restart": False},
    {"mip_feasibility_tolerance": 1e-8, "primal_feasibility_tolerance": 1e-8, "presolve": "off"},
    {},
]
WITHOUT_PRESOLVE = {"presolve": "off", "mip_max_nodes": 500}

_Status = highspy.HighsModelStatus
# The best solution so far and the bound still hold after these.
_STOPPED = (_Status.kTimeLimit, _Status.kIterationLimit, _Status.kSolutionLimit)


def solve(program: Program, effort: Effort, options: Mapping[str, Any]) -> Solved:
    limits = {"mip_rel_gap": effort.gap, "mip_abs_gap": effort.absolute_gap, "time_limit": effort.seconds}
    highs: Any = highspy.Highs()
    always: dict[str, Any] = {"output_flag": False, "threads": 1}
    for option, value in (always | {name: float(value) for name, value in limits.items()} | dict(options)).items():
        highs.setOptionValue(option, value)
    if highs.passModel(_model_of(program)) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS cannot take numbers of such different sizes; try the solver pyomo-scip")
    highs.HandleUserInterrupt = True
    native.run(highs.run, highs.cancelSolve)
    highs.HandleUserInterrupt = False
    info, status = highs.getInfo(), highs.getModelStatus()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible or status == _Status.kOptimal
    value = info.objective_function_value if found else math.inf
    bound = info.mip_dual_bound if program.integer.any() else value if status == _Status.kOptimal else -math.inf
    ending = read_ending(status, value, bound)
    return Solved(ending, np.array(highs.getSolution().col_value) if ending.found else None)


def read_ending(status: Any, value: float, bound: float) -> Ending:
    """What a status proves. One that proves nothing raises."""
    if status == _Status.kInfeasible:
        return Ending(math.inf, math.inf, False)
    if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
        raise UnboundedError("HiGHS", or_infeasible=status == _Status.kUnboundedOrInfeasible)
    if status == _Status.kMemoryLimit:
        raise MemoryError("HiGHS ran out of memory")
    if status != _Status.kOptimal and status not in _STOPPED:
        raise SolverError(
            "HiGHS ended without an answer, as it does on numbers of very different sizes; try the solver pyomo-scip"
        )
    return Ending(value, bound, status in _STOPPED)


def _model_of(program: Program) -> Any:
    rows, objective = program.rows, program.objective
    model: Any = highspy.HighsLp()
    costs = np.zeros(len(program.integer))
    costs[objective.term] = objective.coefficient
    model.num_col_, model.num_row_ = len(costs), len(rows)
    model.col_cost_, model.offset_ = costs, objective.constant[0]
    model.col_lower_, model.col_upper_ = program.box
    model.row_lower_, model.row_upper_ = rows.low - rows.constant, rows.high - rows.constant
    if program.integer.any():
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kInteger if each else kinds.kContinuous for each in program.integer]
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_ = np.searchsorted(rows.row, np.arange(len(rows) + 1))
    matrix.index_, matrix.value_ = rows.term, rows.coefficient
    return model
