"""Ending a Pareto front that would run on for ever.

An ever earlier replacement gives ever fewer failures at an ever higher cost. All those policies are efficient, so the
arbitrary end of the search would set the front's scale, and with it the knee.
"""

from dataclasses import replace

from optmaint.problem import Limit, Objective, Problem
from optmaint.problem.abilities import Preventive
from optmaint.solvers.solve import Settings, run_search

_UNBOUNDED, _TIMES_THE_LEAST = 1_000, 10


def truncated(problem: Problem, settings: Settings) -> tuple[Problem, dict[str, float]]:
    """The problem, with a limit on a metric that would grow without bound along its front; and that limit."""
    metric = problem.model.unbounded_metric if isinstance(problem.model, Preventive) else None
    limited = any(limit.metric == metric and limit.sign > 0 for limit in problem.limits)
    if metric is None or limited or len(problem.objectives) < 2:
        return problem, {}
    settings = replace(settings, solver="auto", budget=None, options={})

    def at_the_best(goal: Objective) -> float:
        best = run_search(problem.with_goals([goal], problem.limits), settings)[1].decisions
        return problem.evaluate(best).metrics[metric]

    own = Objective(metric, 1)
    least = at_the_best(own)
    if least <= 0 or all(at_the_best(goal) <= _UNBOUNDED * least for goal in problem.objectives if goal != own):
        return problem, {}
    end = Limit(metric, _TIMES_THE_LEAST * least, 1)
    return problem.with_goals(problem.objectives, [*problem.limits, end]), {metric: end.bound}
