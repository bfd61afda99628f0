"""A fleet under limits on its totals: one allocation over all its groups, and what can be claimed for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Limit, Objective, Status
from optmaint.progress import Progress
from optmaint.solvers.algebraic.answer import Answer
from optmaint.solvers.algebraic.selection.options import Columns, LimitReport, Options
from optmaint.solvers.claims import unproved
from optmaint.solvers.search import no_optimum
from optmaint.study.file.spec import FleetSection
from optmaint.study.kinds.fleet.groups import Group, Plans, doubt_of
from optmaint.study.running.tasks import Runner, Task

if TYPE_CHECKING:
    from optmaint.solvers.algebraic.selection.allocation import Allocation, Allotment

_LEAST_SIMULATED_GAP = 1e-4  # about what a plan may lose by the steps in which simulated curves are read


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
    """The status is that of every row, unless the rows are simulated and keep their own."""
    from optmaint.solvers.algebraic.selection.allocation import Allocation
    from optmaint.solvers.algebraic.selection.milp import QUICKEST

    engine = {"pyomo-scip": "scip_direct", "pyomo-highs": "highs"}.get(solver, QUICKEST)
    # Each group numbers its kinds from zero; in the fleet's table they follow one another.
    starts = np.cumsum([0, *(group.kinds.max() + 1 for group in groups)])
    kinds = np.concatenate([group.kinds + start for group, start in zip(groups, starts, strict=False)])
    goals = list(dict.fromkeys([goal, *(Objective(limit.metric, limit.sign) for limit in limits)]))

    def table() -> Options:
        parts = zip((group.options(goals, runner) for group in groups), starts, strict=False)
        whole = Options.joined([replace(each, kind=each.kind + start) for each, start in parts])
        # The shortest times would meet a limit of zero by underflow alone.
        return whole if all(limit.bound for limit in limits) else whole.taking(~_as_good_as_zero(whole))

    def evaluate(options: Options, points: FloatArray) -> Columns:
        parts = []
        for group, start, end in zip(groups, starts, starts[1:], strict=False):
            if (its := (options.kind >= start) & (options.kind < end)).any():
                parts.append(group.evaluate(replace(options.taking(its), kind=options.kind[its] - start), points[its]))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    allocation = Allocation(table(), np.bincount(kinds), evaluate, engine, section.gap, section.time_limit)
    is_own = any(group.problem.is_own for group in groups)
    task = Task("allocation", _allocate, (allocation, goal, limits, doubt_of(groups), is_own))
    (found,) = runner.run("allocating", _Allocated, [task], here=True)
    dealt = _dealt(np.array(found.kind), np.array(found.copies), kinds)
    designs, splits = np.array(found.design), np.split(dealt, np.cumsum([len(each.kinds) for each in groups]))
    plans = [group.adopt(designs[its], found.point[its], runner) for group, its in zip(groups, splits, strict=False)]
    if found.status == "optimal" and (reason := doubt_of(groups)):  # a doubt that only the chosen policies raise
        return plans, replace(found.claim, gap=None, bound=None, reason=reason), "feasible"
    return plans, found.claim, found.status


@dataclass
class _Allocated:
    """So many `copies` of the options of each `kind`, `design` and `point`."""

    claim: Claim
    status: Status | None
    kind: list[int]
    design: list[int]
    point: FloatArray
    copies: list[int]


def _allocate(
    allocation: "Allocation",
    goal: Objective,
    limits: Sequence[Limit],
    reason: str | None,
    is_own: bool,
    *,
    progress: Progress,
) -> _Allocated:
    found = allocation.best(goal, limits)
    status: Status | None = None
    if found.options is not None:
        progress("pricing the limits", 0)
        claim = Claim(gap=found.gap, bound=goal.sign * found.bound, timed_out=found.timed_out)
        claim.limits = allocation.price_limits(goal, limits, found)
        if not allocation.simulated:
            if reason := no_optimum("time") if _as_good_as_zero(found.options).any() else reason:
                claim.gap = claim.bound = None
            claim.reason = reason or Answer(None, found.gap, found.timed_out).doubt
            status = "feasible" if claim.reason else "optimal"
        elif reason and is_own:
            claim.gap, claim.bound, claim.reason = None, None, reason
        elif found.gap < _LEAST_SIMULATED_GAP:
            claim.gap, claim.bound = (
                _LEAST_SIMULATED_GAP,
                goal.sign * (found.value - _LEAST_SIMULATED_GAP * abs(found.value)),
            )
    elif found.timed_out:
        raise TimeoutError("the time limit ended the search before it found any plan; raise fleet.time_limit")
    else:
        progress("finding the nearest plan", 0)
        reason = reason or (None if found.bound == math.inf else "the limits can be met or missed by rounding alone")
        found, rows, advice = allocation.diagnose(limits)
        claim, status = Claim(gap=None, limits=rows, advice=advice), "infeasible"
        found = _practical(allocation, found, goal, limits)
        if reason or allocation.simulated:
            claim.reason, claim.warning = unproved(reason).values()
    picks = found.options
    assert picks and found.copies is not None
    return _Allocated(claim, status, picks.kind.tolist(), picks.design.tolist(), picks.point, found.copies.tolist())


def _practical(allocation: "Allocation", nearest: "Allotment", goal: Objective, limits: Sequence[Limit]) -> "Allotment":
    """The nearest plan; or if that takes a time of next to nothing, the best plan that is within 0.1% as near."""
    if not nearest.options or nearest.copies is None or not _as_good_as_zero(nearest.options).any():
        return nearest
    totals = (each.sign * float(nearest.options.metrics[each.metric] @ nearest.copies) for each in limits)
    eased = [
        replace(each, bound=each.sign * max(each.sign * each.bound, total + 1e-3 * abs(total)))
        for each, total in zip(limits, totals, strict=True)
    ]
    return found if (found := allocation.best(goal, eased, 1e-4)).options else nearest


def _as_good_as_zero(options: Options) -> np.ndarray:
    return options.refinable & (options.point > 0) & (options.point < 1e-50)


def _dealt(option_kinds: IntArray, copies: IntArray, row_kinds: IntArray) -> IntArray:
    """Each row's option: a kind's picks are dealt to its rows in their order."""
    order, chosen = np.argsort(option_kinds, kind="stable"), np.empty(len(row_kinds), dtype=int)
    chosen[np.argsort(row_kinds, kind="stable")] = np.repeat(order, copies[order])
    return chosen
