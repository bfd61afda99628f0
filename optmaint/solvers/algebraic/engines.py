"""Handing a Pyomo model to HiGHS or SCIP, and reading how it ended."""

import math
from typing import Any, NamedTuple

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

HIGHS, SCIP = "highs", "scip_direct"

_OPTIONS: dict[str, dict[str, Any]] = {
    # HiGHS fixes its thread count at a process's first solve and then fails on any other, so none is set.
    HIGHS: {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9},
    SCIP: {"numerics/feastol": 1e-9},
}


class Ending(NamedTuple):
    """A minimisation's best value and valid bound. Both are infinite if it is proved infeasible."""

    value: float
    bound: float
    timed_out: bool

    @property
    def found(self) -> bool:
        return math.isfinite(self.value)


def minimise(
    model: Any,
    engine: str,
    *,
    gap: float = 0.0,
    absolute_gap: float = 0.0,
    time_limit: float = math.inf,
    linear: bool = True,
) -> Ending:
    """Solve, and load the best solution into the model if there is one."""
    results = SolverFactory(engine).solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        rel_gap=gap,
        abs_gap=absolute_gap,
        time_limit=None if math.isinf(time_limit) else max(time_limit, 0.01),
        # Spatial branching cannot close a gap to so fine a tolerance.
        solver_options=_OPTIONS[engine] if linear else {},
    )
    condition = results.termination_condition
    if condition in (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded):
        return Ending(math.inf, math.inf, False)
    if condition == TerminationCondition.interrupted:
        raise KeyboardInterrupt
    found = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if found:
        results.solution_loader.load_vars()
    bound = -math.inf if results.objective_bound is None else results.objective_bound
    return Ending(
        results.incumbent_objective if found else math.inf, bound, condition == TerminationCondition.maxTimeLimit
    )
