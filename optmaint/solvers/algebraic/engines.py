"""Handing a Pyomo model to HiGHS or SCIP, and reading how it ended."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core import Constraint, Objective, Param, Var

from optmaint.checkpoints import Step
from optmaint.errors import SolverError
from optmaint.solvers.algebraic.answer import Ending

HIGHS, SCIP = "highs", "scip_direct"

# A solver may fail on its own rounding at a fine tolerance, so the next is then tried. Callers check what they get.
# HiGHS fixes its thread count at a process's first solve and then fails on any other, so none is set.
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    HIGHS: [
        {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9},
        {"mip_feasibility_tolerance": 1e-8, "primal_feasibility_tolerance": 1e-8, "presolve": "off"},
        {},
    ],
    SCIP: [{"numerics/feastol": 1e-9}, {}],
}

# Every variable of our models is bounded, so one that is "infeasible or unbounded" is infeasible.
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)
# The best solution so far and the bound still hold after these.
_STOPPED = (TerminationCondition.maxTimeLimit, TerminationCondition.iterationLimit, TerminationCondition.objectiveLimit)
_FAILURES = {
    TerminationCondition.unbounded: "found the model unbounded",
    TerminationCondition.locallyInfeasible: "found no solution, and no proof that there is none",
    TerminationCondition.minStepLength: "stalled",
    TerminationCondition.error: "ended with an error, as it does on numbers of very different sizes",
    TerminationCondition.licensingProblems: "has no licence",
    TerminationCondition.emptyModel: "could not take the model",
    TerminationCondition.unknown: "ended without an answer, as it does when it is out of memory or lost in rounding",
}


def minimise(
    model: Any,
    engine: str,
    *,
    gap: float = 0.0,
    absolute_gap: float = 0.0,
    time_limit: float = math.inf,
    linear: bool = True,
    bounded: bool = True,
) -> Ending:
    """Solve, and load the best solution into the model if there is one. Any ending that proves nothing raises.

    Unless the model is known to be `bounded`, an ending without a solution may also mean that it has no optimum.
    """

    def attempt(options: dict[str, Any]) -> Ending:
        with _interruptible():
            results = SolverFactory(engine).solve(
                model,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                rel_gap=gap,
                abs_gap=absolute_gap,
                time_limit=None if math.isinf(time_limit) else max(time_limit, 0.01),
                solver_options=options,
            )
        if not bounded and results.termination_condition == TerminationCondition.unbounded:
            return Ending(math.inf, -math.inf, False)
        return read_ending(results, engine)

    def solve() -> Ending:
        *finer, last = _ATTEMPTS[engine]
        for options in finer if linear else []:  # spatial branching cannot close a gap to so fine a tolerance
            with suppress(SolverError):
                return attempt(options)
        return attempt(last)

    def stored(ending: Ending) -> list[Any]:
        return [list(ending), [each.value for each in model.component_data_objects(Var)]]

    def restored(record: list[Any]) -> Ending:
        for variable, value in zip(model.component_data_objects(Var), record[1], strict=True):
            variable.set_value(value, skip_validation=True)
        return Ending(*record[0])

    return Step(solve, lambda: [engine, gap, absolute_gap, *_outline(model)], stored, restored, worth_storing=2)()


def _outline(model: Any) -> Iterator[Any]:
    """All that a solution depends on. After a time limit, a resumed search may come to another model than before."""
    for each in model.component_data_objects((Constraint, Objective), active=True):
        yield str(each.expr)
    for each in model.component_data_objects(Var):
        yield each.bounds, each.fixed and each.value
    for each in model.component_objects(Param):
        yield list(each.extract_values().values())


def read_ending(results: Any, engine: str) -> Ending:
    condition = results.termination_condition
    found = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if condition == TerminationCondition.interrupted:
        raise KeyboardInterrupt
    if condition in _INFEASIBLE:
        return Ending(math.inf, math.inf, False)
    if condition not in _STOPPED and not (condition == TerminationCondition.convergenceCriteriaSatisfied and found):
        name, other = ("HiGHS", "pyomo-scip") if engine == HIGHS else ("SCIP", "pyomo-highs")
        raise SolverError(f"{name} {_FAILURES.get(condition, 'gave no solution')}; try the solver {other}")
    if found:
        results.solution_loader.load_vars()
    bound = -math.inf if results.objective_bound is None else results.objective_bound
    return Ending(results.incumbent_objective if found else math.inf, bound, condition in _STOPPED)


@contextmanager
def _interruptible() -> Iterator[None]:
    """HiGHS stops at Ctrl-C, but swallows the exception, and its status need not show why it stopped."""
    handler, raised = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    def noting(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except KeyboardInterrupt as interrupt:
            raised.append(interrupt)
            raise

    signal.signal(signal.SIGINT, noting)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0]
