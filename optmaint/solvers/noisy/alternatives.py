"""The best of many noisy alternatives that have no order: each is run once, and then the worse half leaves in turn."""

import math
from typing import Any

import numpy as np

from optmaint.problem import Decisions, Estimate
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.noisy.multistart import trust_region
from optmaint.solvers.noisy.selection import select
from optmaint.solvers.search import Outcome, Search

MOST_SCREENED_SHARE = 0.8  # of the budget, for the first run of every alternative
_CLEARLY_SMOOTH = 4  # standard errors of the correlation between neighbours
_LEAST_COMPARED, _MOST_TIES_LISTED = 4, 20


def successive_halving(search: Search) -> Outcome:
    """On common random numbers. If the budget cannot run all, the user's starts and a random part of the others do."""
    problem, space = search.problem, search.problem.space
    others = [space.some_designs[each] for each in search.rng.permutation(len(space.some_designs))]
    policies = list({repr(each): each for each in [*space.starts, *others]}.values())
    policies = policies[: max(int(MOST_SCREENED_SHARE * search.remaining), 1)]
    effort = search.whole_effort(search.remaining / math.ceil(math.log2(len(policies) + 1)) / len(policies))
    estimates = search.measure_all(policies, effort, search.fresh_stream())
    order = sorted(range(len(policies)), key=lambda place: problem.score_of(estimates[place]))
    search.recommend(policies[order[0]])
    if _is_smooth(search, policies, estimates):
        search.method, search.problem = "trust-region", problem.starting_from(policies[order[0]])
        return trust_region(search)
    better = order[: math.ceil(len(order) / 2)]
    best = select(search, [policies[each] for each in better], earlier=[(estimates[each], effort) for each in better])
    return Outcome(best, findings={"ties": _ties(search, best)})


def _is_smooth(search: Search, policies: list[Decisions], estimates: list[Estimate]) -> bool:
    """Whether the alternatives are numbers whose neighbours do alike, so that one's runs tell of the next."""
    coordinates = Coordinates(search.problem)
    if len(coordinates) > 1 or not coordinates.ordered.all():
        return False
    values = coordinates.goals(estimates)[np.argsort([coordinates.point(each)[0] for each in policies]), 0]
    # Ranks, with ties averaged, so that neither an outlier nor a run of equal counts looks like a trend.
    _, places, counts = np.unique(values[~np.isnan(values)], return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[places] - len(places) / 2
    return bool(ranks[:-1] @ ranks[1:] * math.sqrt(len(ranks)) > _CLEARLY_SMOOTH * (ranks @ ranks))


def _ties(search: Search, best: Decisions) -> list[dict[str, Any]]:
    """The alternatives that are within two standard errors of the best, on the replications that both had."""
    objective, replications = search.problem.objective, dict[str, tuple[Decisions, list[float]]]()
    for policy, estimate, effort in search.runs:
        values = estimate.metrics[objective.metric] + estimate.residuals.get(objective.metric, np.zeros(round(effort)))
        replications.setdefault(repr(policy), (policy, []))[1].extend(values.tolist())
    own, ties = np.array(replications.pop(repr(best))[1]), list[dict[str, Any]]()
    for policy, its in replications.values():
        differences = np.array(its[: len(own)]) - own[: len(its)]
        if len(differences) >= _LEAST_COMPARED:
            gap, error = differences.mean(), differences.std(ddof=1) / math.sqrt(len(differences))
            if objective.sign * gap <= 2 * error:
                ties.append({"decisions": policy, objective.metric: float(own.mean() + gap)})
    return sorted(ties, key=lambda tie: objective.sign * tie[objective.metric])[:_MOST_TIES_LISTED]
