"""A fleet under limits on its totals: one allocation over all its groups, and what can be claimed for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.tolerances import OPTIMALITY_GAP
from optmaint.problem import Limit, Objective, Status
from optmaint.progress import Progress
from optmaint.solvers.algebraic.answer import Answer
from optmaint.solvers.algebraic.engines import HIGHS, SCIP
from optmaint.solvers.algebraic.selection.allocation import Allocation, Allotment
from optmaint.solvers.algebraic.selection.limits import LimitReport, costs_of_limits, diagnose
from optmaint.solvers.claims import unproved
from optmaint.solvers.options import ISOLATED, OptionTable
from optmaint.solvers.search import no_optimum
from optmaint.study.file.spec import FleetSection
from optmaint.study.kinds.fleet.groups import Group, Plans, doubt_of
from optmaint.study.running.tasks import Runner, Task

_LEAST_SIMULATED_GAP = 1e-4  # about what a plan may lose by the steps in which simulated curves are read
_AS_GOOD_AS_ZERO = 1e-50  # a time below this is only where the refinement stopped
_NEARLY_AS_NEAR = 1e-3  # the share by which a practical plan may be further from a limit than the nearest


@dataclass(kw_only=True)
class Claim:
    """How good a fleet's plan is known to be."""

    gap: float | None
    bound: float | None = None
    timed_out: bool | None = None
    limits: list[LimitReport] | None = None
    advice: str | None = None  # if there is no plan
    reason: str | None = None
    warning: str | None = None


def share(
    groups: Sequence[Group],
    goal: Objective,
    limits: Sequence[Limit],
    section: FleetSection,
    solver: str,
    runner: Runner,
) -> tuple[list[Plans], Claim, Status | None]:
    """Each group's plans, the claim for the whole, and the status of every row; None if simulated rows keep theirs."""
    engine = {"pyomo-scip": SCIP, "pyomo-highs": HIGHS}.get(solver)
    # Each group numbers its kinds from zero; in the fleet's table they follow one another.
    starts = np.cumsum([0, *(group.kinds.max() + 1 for group in groups)])
    kinds = np.concatenate([group.kinds + start for group, start in zip(groups, starts, strict=False)])
    goals = list(dict.fromkeys([goal, *(Objective(limit.metric, limit.sign) for limit in limits)]))

    def table() -> OptionTable:
        tables = [group.options(goals, runner) for group in groups]
        fleet = OptionTable.stacked(tables, tables[0].names)
        # The shortest times would meet a limit of zero by underflow alone.
        return fleet if all(limit.bound for limit in limits) else fleet.without(_as_good_as_zero(fleet))

    def evaluate(options: OptionTable, points: FloatArray) -> FloatArray:
        parts = []
        for group, start, end in zip(groups, starts, starts[1:], strict=False):
            if (its := (options.row >= start) & (options.row < end)).any():
                parts.append(group.evaluate(replace(options.listing(its), row=options.row[its] - start), points[its]))
        return np.hstack(parts)

    allocation = Allocation(table(), np.bincount(kinds), evaluate, engine, section.gap, section.time_limit)
    is_own = any(group.problem.is_own for group in groups)
    task = Task("allocation", _allocate, (allocation, goal, limits, doubt_of(groups), is_own))
    (found,) = runner.run("allocating", _Allocated, [task], here=True)
    dealt = _dealt(np.array(found.kind), np.array(found.copies), kinds)
    curves, splits = np.array(found.design), np.split(dealt, np.cumsum([len(each.kinds) for each in groups]))
    plans = [group.adopt(curves[its], found.point[its], runner) for group, its in zip(groups, splits, strict=False)]
    if found.status == "optimal" and (reason := doubt_of(groups)):  # a doubt that only the chosen policies raise
        return plans, replace(found.claim, gap=None, bound=None, reason=reason), "feasible"
    return plans, found.claim, found.status


@dataclass
class _Allocated:
    """The stored outcome: so many `copies` of the option at each row (`kind`), curve (`design`) and `point`."""

    claim: Claim
    status: Status | None
    kind: list[int]
    design: list[int]
    point: FloatArray
    copies: list[int]


def _allocate(
    allocation: Allocation,
    goal: Objective,
    limits: Sequence[Limit],
    reason: str | None,
    is_own: bool,
    *,
    progress: Progress,
) -> _Allocated:
    """The task. A `reason` says why the table may lack a better policy; `is_own`, whether a model is a user's."""
    found = allocation.best(goal, limits)
    status: Status | None = None
    if found.options is not None:
        progress("pricing the limits", 0)
        claim = Claim(gap=found.gap, bound=goal.sign * found.bound, timed_out=found.timed_out)
        claim.limits = costs_of_limits(allocation, goal, limits, found)
        if not allocation.simulated:
            if reason := no_optimum("time") if _as_good_as_zero(found.options).any() else reason:
                claim.gap = claim.bound = None
            claim.reason = reason or Answer(None, found.gap, found.timed_out).doubt
            status = "feasible" if claim.reason else "optimal"
        elif reason and is_own:
            claim.gap, claim.bound, claim.reason = None, None, reason
        elif found.gap < _LEAST_SIMULATED_GAP:
            claim.gap = _LEAST_SIMULATED_GAP
            claim.bound = goal.sign * (found.value - claim.gap * abs(found.value))
    elif found.timed_out:
        raise TimeoutError("the time limit ended the search before it found any plan; raise fleet.time_limit")
    else:
        progress("finding the nearest plan", 0)
        reason = reason or (None if found.bound == math.inf else "the limits can be met or missed by rounding alone")
        found, rows, advice = diagnose(allocation, limits)
        claim, status = Claim(gap=None, limits=rows, advice=advice), "infeasible"
        found = _practical(allocation, found, goal, limits)
        if reason or allocation.simulated:
            claim.reason, claim.warning = unproved(reason).values()
    picks = found.options
    assert picks and found.copies is not None
    return _Allocated(claim, status, picks.row.tolist(), picks.curve.tolist(), picks.point, found.copies.tolist())


def _practical(allocation: Allocation, nearest: Allotment, goal: Objective, limits: Sequence[Limit]) -> Allotment:
    """The nearest plan; or if that takes a time of next to nothing, the best plan that is within 0.1% as near."""
    if not nearest.options or nearest.copies is None or not _as_good_as_zero(nearest.options).any():
        return nearest
    totals = (each.sign * float(nearest.options.metrics[each.metric] @ nearest.copies) for each in limits)
    eased = [
        replace(each, bound=each.sign * max(each.sign * each.bound, total + _NEARLY_AS_NEAR * abs(total)))
        for each, total in zip(limits, totals, strict=True)
    ]
    return found if (found := allocation.best(goal, eased, OPTIMALITY_GAP)).options else nearest


def _as_good_as_zero(options: OptionTable) -> np.ndarray:
    return (options.spacing < ISOLATED) & (options.point > 0) & (options.point < _AS_GOOD_AS_ZERO)


def _dealt(option_kinds: IntArray, copies: IntArray, row_kinds: IntArray) -> IntArray:
    """Each row's option: a kind's picks are dealt to its rows in their order."""
    order, chosen = np.argsort(option_kinds, kind="stable"), np.empty(len(row_kinds), dtype=int)
    chosen[np.argsort(row_kinds, kind="stable")] = np.repeat(order, copies[order])
    return chosen
