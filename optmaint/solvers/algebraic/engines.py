"""Handing a program, or a Pyomo model of ours, to HiGHS or SCIP.

Pyomo's own interfaces are not used. They swap the process's standard streams during a solve, which swallows what other
threads print, and hangs if two threads solve at once.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

from optmaint.checkpoints import Step
from optmaint.errors import SolverError
from optmaint.problem.algebra.program import INFINITE, Program, Row, Rows
from optmaint.solvers.algebraic.answer import Effort, Ending, Solved, UnboundedError

HIGHS, SCIP = "highs", "scip_direct"
NAMES = {HIGHS: "HiGHS", SCIP: "SCIP"}
_LEAST_SECONDS = 0.01


def _interface(engine: str) -> ModuleType:
    if engine == HIGHS:
        from optmaint.solvers.algebraic import highs

        return highs
    from optmaint.solvers.algebraic import scip

    return scip


def linear_attempts(engine: str) -> Sequence[dict[str, Any]]:
    """The engine's options for a linear program, from the finest tolerances to its own defaults."""
    return _interface(engine).ATTEMPTS


def without_presolve(engine: str) -> dict[str, Any]:
    """The engine's options for a short search of the program as it is given."""
    return _interface(engine).WITHOUT_PRESOLVE


def solve(program: Program, engine: str, effort: Effort, attempts: Sequence[Mapping[str, Any]]) -> Solved:
    """Solve with each of the `attempts`' options in turn, until the engine does not fail on its own rounding.

    An ending that proves nothing raises `SolverError`. A long solve is stored, for a study that is resumed.
    """
    if not _has_ordinary_numbers(program):
        raise SolverError(f"the model's numbers are too large for {NAMES[engine]}; narrow the bounds of its variables")
    effort = effort._replace(seconds=max(effort.seconds, _LEAST_SECONDS))

    def compute() -> Solved:
        for options in attempts[:-1]:
            with suppress(SolverError):
                return _interface(engine).solve(program, effort, options)
        return _interface(engine).solve(program, effort, attempts[-1])

    def name() -> list[Any]:
        return [engine, effort.gap, effort.absolute_gap, list(attempts), _digest(program)]

    def stored(solved: Solved) -> list[Any]:
        return [list(solved.ending), None if solved.point is None else solved.point.tolist()]

    def restored(record: list[Any]) -> Solved:
        return Solved(Ending(*record[0]), None if record[1] is None else np.array(record[1]))

    return Step(compute, name, stored, restored, worth_storing=2)()


def _has_ordinary_numbers(program: Program) -> bool:
    """Whether the program is free of undefined and infinite coefficients, which can crash SCIP."""
    rows = program.rows + program.objective + program.definitions
    is_variable = program.is_variable
    lows, highs = np.append(program.box.low[is_variable], rows.low), np.append(program.box.high[is_variable], rows.high)
    factors = np.append(rows.coefficient, rows.constant)
    return bool((np.abs(factors) < INFINITE).all() and (lows < INFINITE).all() and (highs > -INFINITE).all())


def _digest(program: Program) -> str:
    """All that a solution depends on. After a time limit, a resumed search may come to another program than before."""
    digest, rows = hashlib.sha256(repr(program.operations).encode()), program.rows + program.objective
    entries = rows.row, rows.term, rows.coefficient
    for array in (*program.box, program.integer, *entries, rows.constant, rows.low, rows.high):
        digest.update(array.tobytes())
    return digest.hexdigest()


def minimise(
    model: Any, engine: str, *, gap: float = 0.0, absolute_gap: float = 0.0, time_limit: float = math.inf
) -> Ending:
    """Solve a well-scaled Pyomo model whose variables are bounded, and load its best solution if there is one."""
    from pyomo.core import Constraint, Objective

    from optmaint.problem.algebra.reading import Reader

    reader = Reader()
    rows = [reader.row(each) for each in model.component_data_objects(Constraint, active=True)]
    (objective,) = model.component_data_objects(Objective, active=True)
    program = Program.of(reader.graph, Rows.of(rows), Rows.of([Row(reader.form(objective.expr, objective))]))
    # Spatial branching cannot close a gap to a fine tolerance.
    attempts = linear_attempts(engine)[-1 if program.operations else 0 :]
    try:
        ending, point = solve(program, engine, Effort(gap, absolute_gap, time_limit), attempts)
    except UnboundedError as error:
        if not error.or_infeasible:
            raise
        return Ending(math.inf, math.inf, False)
    if point is not None:
        for term, variable in reader.variables.items():
            variable.set_value(float(point[term]), skip_validation=True)
    return ending
