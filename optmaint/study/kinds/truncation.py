"""Ending a Pareto front that would run on for ever.

An ever earlier replacement gives ever fewer failures at an ever higher cost. All those policies are efficient, so the
arbitrary end of the search would set the front's scale, and with it the knee. A front whose every objective reaches its
best at some policy has ends of its own, however far apart their costs are.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.numerics.tolerances import ROUNDING
from optmaint.problem import Continuous, Decisions, Limit, Objective, Problem
from optmaint.problem.abilities import Preventive
from optmaint.problem.modular import Modular
from optmaint.problem.space.product import Product
from optmaint.solvers.branches import Branch
from optmaint.solvers.solve import Settings, run_search

_UNBOUNDED, _TIMES_THE_LEAST = 1_000, 10
# The times at which an objective is followed toward zero, as multiples of its best one.
_SHORTER = 2.0 ** np.arange(40, -5, -1)
# An objective that comes to rest by rounding alone takes ever smaller steps. One that is still further from its best
# than this share, one step before it, has reached it: no unit fails before its life's `location`.
_LAST_STEP = 1e-7
_Scaling = Callable[[float], Decisions]  # a policy with a time multiplied by a factor


def truncated(problem: Problem, settings: Settings) -> tuple[Problem, dict[str, float]]:
    """The problem, with a limit on a metric that would grow without bound along its front; and that limit."""
    metric = problem.model.unbounded_metric if isinstance(problem.model, Preventive) else None
    limited = any(limit.metric == metric and limit.sign > 0 for limit in problem.limits)
    if metric is None or limited or len(problem.objectives) < 2 or not _may_have_open_times(problem):
        return problem, {}
    settings = replace(settings, solver="auto", budget=None, options={})

    def at_the_best(goal: Objective) -> tuple[float, bool]:
        """The metric where a goal is best, and whether that is only where the search stopped."""
        alone = problem.with_goals([goal], problem.limits)
        best = run_search(alone, settings)[1].decisions
        value = alone.evaluate(best).metrics[metric]
        if value > far and _is_at_the_longest(alone, best):
            return value, True
        return value, value > far and any(_has_no_end(alone, best, time, metric) for time in _open_times(alone, best))

    own, far = Objective(metric, 1), math.inf
    if (least := at_the_best(own)[0]) <= 0:
        return problem, {}
    far = _UNBOUNDED * least
    ends = [at_the_best(goal) for goal in problem.objectives if goal != own]
    if not any(is_endless for _, is_endless in ends):
        return problem, {}
    # The cut must leave the ends that the other objectives have.
    beyond = [value for value, is_endless in ends if value > _TIMES_THE_LEAST * least and not is_endless]
    end = Limit(metric, _TIMES_THE_LEAST * max([least, *beyond]), 1)
    return problem.with_goals(problem.objectives, [*problem.limits, end]), {metric: end.bound}


def _may_have_open_times(problem: Problem) -> bool:
    """A quick test that spares a discrete system its searches."""
    return not isinstance(space := problem.space, Product) or space.continuous_count > 0


def _is_at_the_longest(problem: Problem, policy: Decisions) -> bool:
    """Whether a time that cannot be "never" is at the top of its default range, as a repaired unit's age may be."""
    ranges = () if problem.is_modular or problem.is_structured else Branch.of(problem, policy).free.items()
    return any(not each.never and each.high < each.beyond[1] and policy[name] >= each.high for name, each in ranges)


def _open_times(problem: Problem, policy: Decisions) -> Iterator[_Scaling]:
    """A way to scale each of the policy's times that the user allows to be as short as one likes."""
    earlier: Decisions = {}
    for name in problem.space.names:
        times = problem.space.variable(name, earlier) if name in policy or problem.is_structured else None
        if isinstance(times, Continuous) and times.beyond[0] < times.low and policy.get(name) != math.inf:
            # A plan holds its times in a form of its own, and they are scaled together.
            names = list(policy) if problem.space.leaves_a_plan(earlier) else [name]
            yield functools.partial(_with_scaled, policy, names, times.high)
        if name in policy:
            earlier[name] = policy[name]


def _with_scaled(policy: Decisions, names: Sequence[str], longest: float, factor: float) -> Decisions:
    def scaled(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: scaled(each) for name, each in value.items()}
        if isinstance(value, list):
            return list(map(scaled, value))
        is_time = isinstance(value, float) and value < math.inf
        return min(value * factor, max(value, longest)) if is_time else value

    return policy | {name: scaled(policy[name]) for name in names if name in policy}


def _has_no_end(problem: Problem, best: Decisions, scaled: _Scaling, cost: str) -> bool:
    """Whether the objective keeps improving as the time that is `scaled` shrinks toward zero."""
    model = problem.model
    if not problem.is_exact(best):
        # Noise hides the objective's last steps, but not that the short time is what makes the policy expensive.
        here, later = (problem.evaluate(scaled(each)) for each in (1, _UNBOUNDED))
        return here.metrics[cost] > _TIMES_THE_LEAST * later.metrics[cost]
    goal = problem.objective
    if isinstance(model, Modular) and goal.metric in model.complements:
        goal = Objective(model.complements[goal.metric], -goal.sign)
    estimates = [problem.evaluate(scaled(each)) for each in _SHORTER.tolist()]
    values = np.array([goal.sign * each.metrics[goal.metric] for each in estimates])
    at_best, shortest = values[_SHORTER == 1][0], values[-1]
    if not problem.meets_limits(estimates[-1]) or shortest > at_best + ROUNDING * abs(at_best):
        return False
    if shortest < at_best - _LAST_STEP * abs(at_best):
        return True
    excess = values - shortest
    steps = excess[excess > ROUNDING * abs(shortest)]
    return len(steps) > 0 and bool(steps[-1] < _LAST_STEP * steps.max())
