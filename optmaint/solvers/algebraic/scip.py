"""Solving a program, linear or not, by SCIP."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import buildGenExprObj

from optmaint.errors import SolverError
from optmaint.problem.algebra.operations import Abs, Exp, Log, Operation, Power, Product, Sine, Sum
from optmaint.problem.algebra.program import Program, Rows
from optmaint.solvers.algebraic import native
from optmaint.solvers.algebraic.answer import Effort, Ending, Solved, UnboundedError

# From the finest tolerance to the most forgiving.
ATTEMPTS: list[dict[str, Any]] = [{"numerics/feastol": 1e-9}, {}]
WITHOUT_PRESOLVE = ATTEMPTS[0] | {"presolving/maxrounds": 0, "limits/totalnodes": 500}
# SCIP would replace the process's handler of Ctrl-C, and ask its LP solver for tolerances of which that complains.
_ALWAYS = {
    "misc/catchctrlc": False,
    "constraints/nonlinear/tightenlpfeastol": False,
    "propagating/obbt/dualfeastol": 1e-7,
}

_SOLVED = ("optimal", "gaplimit")
# The best solution so far and the bound still hold after these.
_STOPPED = ("timelimit", "nodelimit", "totalnodelimit", "stallnodelimit")


def solve(program: Program, effort: Effort, options: Mapping[str, Any]) -> Solved:
    limits = {"limits/gap": effort.gap, "limits/absgap": effort.absolute_gap, "limits/time": min(effort.seconds, 1e20)}
    running: list[Any] = []

    def work() -> Solved:
        model = pyscipopt.Model()
        try:
            model.hideOutput()
            model.setParams(_ALWAYS | limits | dict(options))
            variables = _pose(model, program)
            running.append(model)
            model.optimizeNogil()
            return _solution(model, variables, len(program.integer))
        except (SolverError, MemoryError):
            raise
        except Exception as error:  # PySCIPOpt has no class for SCIP's errors
            raise SolverError(f"SCIP failed ({error}), as it does on numbers of very different sizes") from error
        finally:
            running.clear()
            model.freeProb()

    return native.run(work, lambda: [model.interruptSolve() for model in running])


def read_ending(status: str, value: float, bound: float) -> Ending:
    """What a status proves. One that proves nothing raises."""
    if status == "infeasible":
        return Ending(math.inf, math.inf, False)
    if status in ("unbounded", "inforunbd"):
        raise UnboundedError("SCIP", or_infeasible=status == "inforunbd")
    if status == "memlimit":
        raise MemoryError("SCIP ran out of memory")
    if status not in _STOPPED and not (status in _SOLVED and value < math.inf):
        raise SolverError(f"SCIP ended without an answer ({status}); try the solver pyomo-highs")
    return Ending(value, bound, status in _STOPPED)


def _solution(model: Any, variables: dict[int, Any], terms: int) -> Solved:
    best = model.getBestSol() if model.getNSols() else None
    bound = -math.inf if model.isInfinity(-model.getDualbound()) else model.getDualbound()
    ending = read_ending(model.getStatus(), math.inf if best is None else model.getSolObjVal(best), bound)
    if not ending.found:
        return Solved(ending, None)
    point = np.zeros(terms)
    point[list(variables)] = [model.getSolVal(best, each) for each in variables.values()]
    return Solved(ending, point)


def _pose(model: Any, program: Program) -> dict[int, Any]:
    """Add the program to the model, and give SCIP's variable for each of its own."""
    low, high = (ends.tolist() for ends in program.box)
    variables = {
        term: model.addVar(lb=_finite(low[term]), ub=_finite(high[term]), vtype="I" if program.integer[term] else "C")
        for term in np.flatnonzero(program.is_variable).tolist()
    }
    terms = dict(variables)
    for term, operation in program.operations.items():
        terms[term] = _expression(operation, [buildGenExprObj(terms[each]) for each in operation.arguments])
    rows = program.rows
    sides = zip((rows.low - rows.constant).tolist(), (rows.high - rows.constant).tolist(), strict=True)
    for body, (least, most) in zip(_bodies(rows, terms, variables), sides, strict=True):
        if least > -math.inf or most < math.inf:
            model.addCons(pyscipopt.ExprCons(body, _finite(least), _finite(most)))
    (objective,) = _bodies(program.objective, terms, variables)
    if not program.is_variable[program.objective.term].all():  # SCIP's objective must be linear
        model.addCons(objective - (ceiling := model.addVar(lb=None)) <= 0)
        objective = ceiling
    model.setObjective(objective + float(program.objective.constant[0]))
    return variables


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _bodies(rows: Rows, terms: dict[int, Any], variables: dict[int, Any]) -> Iterator[Any]:
    """Each row's sum, without its constant."""
    entries = list(zip(rows.term.tolist(), rows.coefficient.tolist(), strict=True))
    for start, end in pairwise(np.searchsorted(rows.row, np.arange(len(rows) + 1))):
        own = entries[start:end]
        linear = pyscipopt.quicksum(factor * terms[term] for term, factor in own if term in variables)
        nonlinear = [factor * terms[term] for term, factor in own if term not in variables]
        yield _total([*nonlinear, linear]) if nonlinear else linear


def _total(parts: list[Any]) -> Any:
    """The sum, by halves, since each addition copies both sides."""
    half = len(parts) // 2
    return _total(parts[:half]) + _total(parts[half:]) if half else parts[0]


def _expression(operation: Operation, arguments: list[Any]) -> Any:
    """The arguments are general expressions, which PySCIPOpt does not multiply out as it does polynomials."""
    match operation:
        case Sum(constant, _, coefficients):
            parts = [float(factor) * each for factor, each in zip(coefficients, arguments, strict=True)]
            return _total(parts) + float(constant)
        case Product():
            return arguments[0] * arguments[1]
        case Abs():
            return abs(arguments[0])
        case Power(_, exponent):
            return arguments[0] ** float(exponent)
        case Sine(_, quarter_turns):
            return (pyscipopt.cos if quarter_turns else pyscipopt.sin)(arguments[0])
    return {Exp: pyscipopt.exp, Log: pyscipopt.log}[type(operation)](arguments[0])  # type: ignore[index]
