"""The final choice among a few policies: successive halving, on fresh common random numbers.

The allowance is split evenly over ⌈log₂ n⌉ rounds. Each round runs every survivor on one stream, pools that with its
earlier runs, and drops the worse half. See Karnin, Koren and Somekh (2013).
"""

import math
from collections.abc import Sequence

import numpy as np

from optmaint.numerics.minimize import RULED_OUT
from optmaint.problem import Decisions, Estimate, Problem
from optmaint.solvers.search import Search

_CAUTION = 1.0  # in ranking the finalists, a limit must hold by this many standard errors


def select(
    search: Search,
    policies: Sequence[Decisions],
    allowance: float = math.inf,
    earlier: Sequence[tuple[Estimate, float]] = (),
) -> Decisions:
    """The best of the policies. They come best first, and those that the budget cannot test are dropped.

    `earlier` has an estimate of each on common random numbers, with its effort, to pool with the fresh ones.
    """
    allowance, problem = min(allowance, search.remaining), search.problem
    alive = list({repr(each): each for each in policies}.values())
    while len(alive) > 1 and len(alive) * math.ceil(math.log2(len(alive))) * search.whole_effort(0) > allowance:
        alive.pop()
    runs: dict[str, list[tuple[Estimate, float]]] = {repr(each): [] for each in alive}
    runs |= {repr(policy): [run] for policy, run in zip(policies, earlier, strict=False)}
    while len(alive) > 1:
        effort = search.whole_effort(allowance / math.ceil(math.log2(len(alive))) / len(alive))
        allowance -= effort * len(alive)
        for policy, estimate in zip(alive, search.measure_all(alive, effort, search.fresh_stream()), strict=True):
            runs[repr(policy)].append((estimate, effort))
        alive.sort(key=lambda policy: _pooled_score(problem, runs[repr(policy)]))
        del alive[math.ceil(len(alive) / 2) :]
    return alive[0]


def _pooled_score(problem: Problem, runs: Sequence[tuple[Estimate, float]]) -> float:
    """The score of the runs' mean, weighted by effort. A limit that holds only within its error counts as broken."""
    worked = [(estimate, effort) for estimate, effort in runs if not estimate.has_failed]
    if 2 * len(worked) <= len(runs):
        return RULED_OUT
    weights = np.array([effort for _, effort in worked]) / sum(effort for _, effort in worked)
    metrics = {name: weights @ [each.metrics[name] for each, _ in worked] for name in worked[0][0].metrics}
    cautious = dict(metrics)
    for limit in problem.limits:
        error = np.linalg.norm(weights * np.nan_to_num([each.stderr[limit.metric] for each, _ in worked]))
        cautious[limit.metric] += _CAUTION * limit.sign * error
    return float(problem.score(cautious if problem.excess(cautious) else metrics))
