"""The black-box solvers and their options. Optuna is imported only when one of them runs."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from optmaint import checks
from optmaint.solvers.fronts.measured import efficient_measured
from optmaint.solvers.sampling.blocks import Blocks
from optmaint.solvers.sampling.replication import FixedReplication, Replication
from optmaint.solvers.search import Outcome, Search

DEFAULT_BUDGET = 200
_LEAST_RETESTED = 8  # a smaller budget goes to trials alone


def by_sampler(search: Search, sampler: Callable[..., Any], replications: int | None = None, **options: Any) -> Outcome:
    """Any of Optuna's samplers. On a noisy problem each trial is an average, and the best few are then tested anew."""
    from optmaint.solvers.sampling.optuna_study import sample

    seed = {"seed": search.solver_seed()} if "seed" in inspect.signature(sampler).parameters else {}
    problem, several = search.problem, len(search.problem.objectives) > 1
    retests = problem.is_noisy and not several and replications != 1 and search.budget >= _LEAST_RETESTED
    runs: Replication = FixedReplication(search, _effort(search, replications), retests=retests)
    # Few decisions need few trials, so more of the budget can go to the final choice.
    final_share = max(0.4 / len(problem.space.searched), 0.12) * retests
    if _is_in_blocks(search, replications):
        runs, final_share = Blocks(search), 0.0
    with search.allowing((1 - final_share) * search.remaining):
        sample(search, functools.partial(sampler, **seed | options), runs)
    search.complete = True
    return efficient_measured(search) if several else Outcome(runs.choose())


def _is_in_blocks(search: Search, replications: int | None) -> bool:
    """Whether the replications are left to `Blocks`. One run of a built-in simulator is an average already."""
    problem = search.problem
    is_noisy_function = problem.is_noisy and problem.evaluator.counts_calls and len(problem.objectives) == 1
    return is_noisy_function and replications is None and search.budget >= _LEAST_RETESTED


def _effort(search: Search, replications: int | None) -> float:
    """Precision and coverage share the budget: the replications grow as its root, and fall with the decisions."""
    if replications is not None:
        replications = checks.whole("replications", replications, at_least=1)
    if not search.problem.is_noisy:
        return 1
    if replications:
        return min(replications, math.floor(search.budget))
    if not search.problem.evaluator.counts_calls:  # one run of a simulator is an average of many chains already
        return max(search.budget // DEFAULT_BUDGET, 1)
    return max(round(0.55 * math.sqrt(search.budget / len(search.problem.space.searched))), 1)


def _optunas(name: str) -> Any:
    import optuna

    return getattr(optuna.samplers, name)


def random(search: Search, replications: int | None = None) -> Outcome:
    """Independent draws: what any other solver should beat."""
    return by_sampler(search, _optunas("RandomSampler"), replications)


def tpe(search: Search, startup_trials: int = 10, replications: int | None = None) -> Outcome:
    """The tree-structured Parzen estimator, after some random trials."""
    startup = checks.whole("startup_trials", startup_trials, at_least=1)
    return by_sampler(search, _optunas("TPESampler"), replications, n_startup_trials=startup)


def cmaes(search: Search, population: int | None = None, replications: int | None = None) -> Outcome:
    """The covariance matrix adaptation evolution strategy."""
    size = None if population is None else checks.whole("population", population, at_least=4, at_most=10_000)
    return by_sampler(search, _optunas("CmaEsSampler"), replications, popsize=size)


def nsga2(search: Search, population: int | None = None, replications: int | None = None) -> Outcome:
    """The genetic algorithm NSGA-II. By default its population allows about eight generations."""
    trials = search.budget / _effort(search, replications)
    size = min(max(round(trials / 8), 8), 50) if population is None else population
    size = checks.whole("population", size, at_least=2, at_most=10_000)
    return by_sampler(search, _optunas("NSGAIISampler"), replications, population_size=size)
