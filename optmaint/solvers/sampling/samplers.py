"""The black-box solvers and their options. Optuna is imported only when one of them runs."""

import numpy as np

from optmaint import checks
from optmaint.numerics import dominance
from optmaint.solvers.search import Outcome, Search

DEFAULT_BUDGET = 200


def _sample(search: Search, sampler: str, *, positions: bool = False, **options: object) -> Outcome:
    import optuna

    from optmaint.solvers.sampling.optuna_study import sample

    sample(search, getattr(optuna.samplers, sampler)(seed=search.solver_seed(), **options), positions=positions)
    return _efficient(search) if len(search.problem.objectives) > 1 else Outcome(search.best_seen())


def random(search: Search) -> Outcome:
    """Independent draws: what any other solver should beat."""
    return _sample(search, "RandomSampler")


def tpe(search: Search, startup_trials: int = 10) -> Outcome:
    """The tree-structured Parzen estimator, after some random trials."""
    return _sample(search, "TPESampler", n_startup_trials=checks.whole("startup_trials", startup_trials, at_least=1))


def cmaes(search: Search, population: int | None = None) -> Outcome:
    """The covariance matrix adaptation evolution strategy."""
    size = None if population is None else checks.whole("population", population, at_least=4, at_most=10_000)
    return _sample(search, "CmaEsSampler", positions=True, popsize=size)


def nsga2(search: Search, population: int | None = None) -> Outcome:
    """The genetic algorithm NSGA-II. By default its population leaves room for about eight generations."""
    size = min(max(round(search.budget / 8), 8), 50) if population is None else population
    return _sample(
        search, "NSGAIISampler", population_size=checks.whole("population", size, at_least=2, at_most=10_000)
    )


def _efficient(search: Search) -> Outcome:
    """The efficient ones among the policies that a search measured."""
    problem = search.problem
    feasible = [pair for pair in search.measured() if not problem.excess(pair[1].metrics)]
    values = np.array([problem.goal_values(estimate.metrics) for _, estimate in feasible]).reshape(
        -1, len(problem.objectives)
    )
    policies = [feasible[place][0] for place in dominance.efficient(np.nan_to_num(values, nan=1e300))] or [
        search.best_seen()
    ]
    return Outcome(policies[0], front=policies)
