"""What each shared limit costs a plan, and why there may be no plan. Both come from solving with other limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from optmaint.problem import Limit, Objective
from optmaint.problem.output.labels import figure
from optmaint.solvers.algebraic.selection.allocation import Allocation, Allotment

_EASING = 0.01  # the share of its bound by which a limit is eased, for `saving_if_eased`


@dataclass(kw_only=True)
class LimitReport:
    """What a limit costs the plan; or if there is no plan, the nearest total that can be met."""

    metric: str
    max: float | None = None
    min: float | None = None
    binding: bool
    price: float | None = None  # the shadow price: the limit's dual
    saving_if_eased: float | None = None
    saving_if_dropped: float | None = None
    nearest: float | None = None
    with_the_others: bool | None = None

    @classmethod
    def of(cls, limit: Limit, **fields: Any) -> "LimitReport":
        fields["max" if limit.sign > 0 else "min"] = limit.bound
        return cls(metric=limit.metric, **fields)


def costs_of_limits(
    allocation: Allocation, goal: Objective, limits: Sequence[Limit], found: Allotment
) -> list[LimitReport]:
    """For each limit, what the plan that was `found` would gain if that one were eased by 1%, or dropped."""
    assert found.duals is not None
    # The other plans are proved about as closely as this one was. A gain below `fine` is never the limit's doing.
    fine = min(allocation.gap, allocation.usual_gap)
    gap = max(min(allocation.gap, found.gap), fine, allocation.rough_gap)

    def saving(limit: Limit, instead: list[Limit]) -> float:
        plan = allocation.best(goal, instead, gap)
        # A gain within a loose gap is still the limit's doing, if it takes a plan that breaks the limit.
        least = fine if plan.breaks(limit) else allocation.gap
        return gain if (gain := found.value - plan.value) > least * abs(found.value) else 0.0

    reports = []
    for limit, dual in zip(limits, found.duals.tolist(), strict=True):
        others = [each for each in limits if each is not limit]
        if_dropped = saving(limit, others)
        eased = replace(limit, bound=limit.bound + limit.sign * _EASING * abs(limit.bound))
        if_eased = if_dropped and saving(limit, [*others, eased])
        savings = {"saving_if_eased": if_eased, "saving_if_dropped": if_dropped}
        reports.append(LimitReport.of(limit, binding=if_dropped > 0, price=dual, **savings))
    return reports


def diagnose(allocation: Allocation, limits: Sequence[Limit]) -> tuple[Allotment, list[LimitReport], str]:
    """For limits that cannot be met: the nearest plan, a report on each limit, and a sentence on the one to blame.

    Each limit's metric is optimised in turn, with the other limits held if they can be.
    """
    reports, suspects = [], []
    for limit in limits:
        goal, others = Objective(limit.metric, limit.sign), [each for each in limits if each is not limit]
        alone = allocation.best(goal, [])
        fails_alone = bool(limit.excess(limit.sign * alone.value) > 0)
        found = allocation.best(goal, others, max(allocation.gap, allocation.rough_gap)) if others else alone
        held = found.options is not None
        found = found if held else alone
        nearest = limit.sign * found.value
        binding = bool(limit.excess(nearest) > 0)
        reports.append(LimitReport.of(limit, binding=binding, nearest=nearest, with_the_others=held and bool(others)))
        suspects.append(((fails_alone, held, binding), found, limit, reports[-1]))
    # Blame first a limit that cannot be met even alone, and then one without which the others can be met.
    _, found, limit, report = max(suspects, key=lambda suspect: suspect[0])
    if not report.binding:
        return found, reports, "No two of the limits can be met together with the rest; ease more than one."
    company = " while the other limits hold" * bool(report.with_the_others)
    # Ever shorter times come ever nearer to a limit of zero, so there no total is the nearest.
    which = "that can" if limit.bound or not allocation.has_open_cells else "that was found"
    sentence = f"The limit {limit} cannot be met{company}: the nearest total {which} is {figure(report.nearest, 8)}."
    return found, reports, sentence
