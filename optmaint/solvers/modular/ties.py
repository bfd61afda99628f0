"""Of the plans that tie in the objective, the one that costs least: the second stage of a lexicographic optimum."""

from collections.abc import Callable, Sequence

from optmaint.problem import Limit, Objective
from optmaint.solvers.modular import local
from optmaint.solvers.modular.aims import Aims, Plan
from optmaint.solvers.modular.tables import Table

TIED = 1e-10  # the relative difference up to which two values of an objective count as the same
# Only single points reach an optimum along a curve, and no table holds them. So a rival is sought among the plans
# that come this close, and must then tie once its times are at their best.
_NEARLY = 1e-4


def by_cost(aims: Aims, limits: Sequence[Limit], plan: Plan, slack: float = 0.0) -> Aims | None:
    """The least cost, with the objective no worse than the plan's. None if cost is the objective, or is not known."""
    cost, goal = aims.model.usual_cost, aims.goals[0]
    if not cost or goal.metric == cost:
        return None
    held = Limit(goal.metric, goal.sign * (plan.score + slack * abs(plan.score)), goal.sign)
    return Aims(aims.model, Objective(cost, 1), [*limits, held])


def cheapest(
    aims: Aims, limits: Sequence[Limit], plan: Plan, tables: Sequence[Table], best_for: Callable[[Aims], Plan | None]
) -> Plan:
    """The cheapest plan that ties with a feasible one. `best_for` is a global search."""
    if not (tied := by_cost(aims, limits, plan)) or not tied.plan(plan.picks).values[0]:
        return plan
    best = _improved(tied, tables, plan)
    slack = _NEARLY if _depends_on_a_time(aims, tables, plan) else 0.0
    rival = best_for(by_cost(aims, limits, plan, slack) or tied)
    if rival and rival.is_feasible and rival.score < best.score:
        rival = local.polish(aims, tables, aims.plan(rival.picks)) if slack else aims.plan(rival.picks)
        if rival.score <= plan.score + TIED * abs(plan.score):
            level = max(plan, rival, key=lambda each: each.score)
            best = best.or_better(_improved(by_cost(aims, limits, level) or tied, tables, rival))
    return aims.plan(best.picks)


def _improved(tied: Aims, tables: Sequence[Table], plan: Plan) -> Plan:
    return local.polish(tied, tables, local.descend(tied, tables, tied.plan(plan.picks)))


def _depends_on_a_time(aims: Aims, tables: Sequence[Table], plan: Plan) -> bool:
    """Whether the objective varies along one of the plan's curves."""
    for part, (table, pick) in enumerate(zip(tables, plan.picks, strict=True)):
        if (own := table.features[:, table.curve == pick.curve]).shape[1] > 1:
            values = aims.varied(plan, {part: own})[0]
            if values.max() - values.min() > TIED * abs(plan.score):
                return True
    return False
