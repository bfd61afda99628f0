"""Ending a Pareto front that would run on for ever.

An ever earlier replacement gives ever fewer failures at an ever higher cost. All those policies are efficient, so the
arbitrary end of the search would set the front's scale, and with it the knee.
"""

from dataclasses import replace

from optmaint.problem import Problem
from optmaint.problem.goals import Limit, Objective
from optmaint.solvers.solve import Settings, run_search

_RUNS_AWAY, _TIMES_THE_LEAST = 1_000, 10


def with_an_end(problem: Problem, settings: Settings) -> tuple[Problem, dict[str, float]]:
    """The problem, with a limit on a metric that its front would let run away; and that limit, by its metric."""
    metric = problem.model.runaway_metric
    limited = any(limit.metric == metric and limit.sign > 0 for limit in problem.limits)
    if metric is None or limited or len(problem.objectives) < 2:
        return problem, {}
    settings = replace(settings, solver="auto", budget=None, options={})

    def at_the_best(goal: Objective) -> float:
        best = run_search(problem.aiming_at([goal], problem.limits), settings)[1].decisions
        return problem.evaluate(best).metrics[metric]

    own = Objective(metric, 1)
    least = at_the_best(own)
    if least <= 0 or all(at_the_best(goal) <= _RUNS_AWAY * least for goal in problem.objectives if goal != own):
        return problem, {}
    end = Limit(metric, _TIMES_THE_LEAST * least, 1)
    return problem.aiming_at(problem.objectives, [*problem.limits, end]), {metric: end.bound}
