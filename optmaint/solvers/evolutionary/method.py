"""The Pareto front of a black box: an evolution that selects by hypervolume, and keeps all that it evaluates.

After a Latin hypercube, the budget goes to about fifty batches. A batch's children come from the plain operators of
`variation.py`, and from the models of `guide.py`. Each source gets a share of the batch by the hypervolume that its
children have lately added, so a model that misleads costs little. Between batches, `local_search.py` may take a turn.
An ample budget also pays for `polish.py`.

Under noise every run has random numbers of its own, and the models' means stand in for the measured goals.

The shares and sizes are tuning. They affect how good a front a budget buys, and no claim rests on them.
"""

import collections
import math

import numpy as np

from optmaint import checks
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.threads import one_blas_thread
from optmaint.numerics.tolerances import TINY
from optmaint.solvers.evolutionary.guide import MOST_NOISY, Guide
from optmaint.solvers.evolutionary.local_search import Descents, Hops
from optmaint.solvers.evolutionary.polish import polished, polishing_cost, preferring
from optmaint.solvers.evolutionary.population import Population
from optmaint.solvers.evolutionary.variation import OPERATORS, Variation
from optmaint.solvers.fronts.measured import MOST_POINTS, efficient_measured, front_among
from optmaint.solvers.heuristic.portfolio import NO_PROOF, usual_budget
from optmaint.solvers.regression.archive import Archive
from optmaint.solvers.regression.credit import Credit
from optmaint.solvers.search import Outcome, Search

_BATCHES, _LEAST_BATCH, _MOST_BATCH = 50, 4, 400
# Each source's least share of a batch. The rest goes by credit, of which the guide's counts threefold.
_LEAST_SHARES = {"guide": 0.1, "mutation": 0.1, "crossover": 0.06} | dict.fromkeys(OPERATORS[2:], 0.03)
_GUIDE_FAVOUR = 3
_NOISY_GUIDED_SHARE = 0.8  # under noise a child's measured gain says little, so the shares are fixed
_MOST_GUIDED_FEATURES = 100  # among more, a process learns nothing from the points that it can hold
_MOST_IDLE = 5  # batches in a row without a new policy, after which the space is taken to be used up
_PATIENCE = 10  # without a budget from the user, the search ends once so many batches together add next to nothing
_STAGNANT = 0.05  # of the hypervolume


def evolution(search: Search, points: int) -> Outcome:
    """A front of at most so many `points`."""
    checks.whole("points", points, at_least=2, at_most=MOST_POINTS)
    may_end_early = math.isinf(search.budget)
    search.limit_to(usual_budget(search.problem))
    # One call is left for the check that a function which is declared exact repeats its answer.
    spare = int(search.problem.is_own and not search.problem.is_noisy and search.remaining > 1)
    method, polishing = _Evolution(search, points, may_end_early=may_end_early), polishing_cost(search, points)
    with search.allowing(search.remaining - spare - polishing):
        method.sample()
        method.run()
    front = method.smoothed_front(points) if search.problem.is_noisy else efficient_measured(search, points)
    if polishing:
        reached = polished(search, front, polishing)
        with search.allowing(0 if may_end_early and len(reached) else search.remaining - spare):
            method.run()
        front = efficient_measured(search, points)
        front = preferring(search, reached, front) if len(reached) else front
    search.complete, search.doubt = True, NO_PROOF
    return front


class _Evolution:
    def __init__(self, search: Search, points: int, *, may_end_early: bool) -> None:
        self._search, self._archive, self._budget = search, Archive(search), search.remaining
        self._is_noisy, self._guide = search.problem.is_noisy, Guide(self._archive)
        self._effort = search.whole_effort(math.ceil(self._budget / MOST_NOISY)) if self._is_noisy else 1
        self._runs = self._budget / self._effort
        self._elite_size, self._least_size = int(np.clip(points, 30, 200)), int(np.clip(self._runs / 40, 10, 60))
        self._population: Population | None = None
        self._selected_from = 0  # how many of the archive's points have had their chance
        self._credit = Credit(_LEAST_SHARES)
        self._usual_gain = math.inf  # a moving average of the children's gains in hypervolume
        self._may_end_early = may_end_early
        # A search that may end early takes smaller batches, since it will need only a part of its budget.
        batch = self._runs / _BATCHES / (2 if may_end_early else 1)
        self._batch = search.batch or int(np.clip(batch, _LEAST_BATCH, _MOST_BATCH))
        kinds = () if self._is_noisy else (Descents, Hops)
        self._local_searches = [kind(self._archive, self._budget) for kind in kinds]

    def sample(self) -> None:
        """A small share of the budget, but if that allows, enough to show a slope and a curvature along each axis."""
        size = len(self._archive.coordinates)
        count = min(max(0.06 * self._runs, min(2 * size + 2, self._runs / 3)), 10 * size + 20)
        self._archive.measure(self._archive.first_points(int(count)), self._effort)

    def run(self) -> None:
        """Breed until the budget is spent."""
        archive, search, batch = self._archive, self._search, self._batch
        idle, fronts = 0, collections.deque[FloatArray](maxlen=_PATIENCE)
        while search.remaining >= self._effort and idle < _MOST_IDLE:
            spent = search.spent
            if population := self._selected():
                if self._may_end_early and len(fronts) == _PATIENCE and not population.has_grown_since(fronts[0]):
                    return
                fronts.append(population.goals[: len(population.elite), : archive.objective_count])
                for each in self._local_searches:
                    if each.take_turn(population, batch, self._usual_gain, self._stagnation(population)):
                        population = self._selected() or population
                self._breed(population, batch)
            else:  # the model has failed everywhere so far
                archive.measure(archive.coordinates.spread_out(batch, search.rng), self._effort)
            idle = 0 if search.spent > spent else idle + 1

    def _stagnation(self, population: Population) -> float:
        """From 0 to 1, as the gain that the rest of the budget would bring at the present pace becomes negligible."""
        if not len(population.elite) or self._usual_gain == math.inf:
            return 0.0
        outlook = self._usual_gain * self._search.remaining / (population.coverage.volume + TINY)
        return _STAGNANT / (_STAGNANT + outlook)

    @one_blas_thread()
    def _selected(self) -> Population | None:
        """The population after the latest evaluations. Under noise every point is judged anew, by the models."""
        archive = self._archive
        if not archive.worked.any():
            return None
        if self._is_noisy:
            pool, goals = np.arange(len(archive)), self._smoothed_goals()
        else:
            fresh = np.arange(self._selected_from, len(archive))
            pool = np.append(self._population.members, fresh) if self._population else fresh
            goals = archive.goals[pool]
        self._selected_from = len(archive)
        self._population = Population(archive, pool, goals, self._elite_size, self._least_size)
        return self._population

    def _smoothed_goals(self) -> FloatArray:
        archive = self._archive
        self._guide.fit(self._population)
        goals = np.where(archive.worked[:, None], self._guide.predicted(archive.points), math.nan)
        return np.where(archive.is_exact[:, None], archive.goals, goals)

    def _breed(self, population: Population, size: int) -> None:
        """Evaluate a batch of children, and credit their sources."""
        archive, rng = self._archive, self._search.rng
        parents, children, sources = archive.points[population.members], archive.points[:0], list[str]()
        with one_blas_thread():
            variation = Variation(archive.coordinates, rng, parents, population.scaled, population.weights)
            for source, count in zip(_LEAST_SHARES, rng.multinomial(size, self._shares()).tolist(), strict=True):
                if count:
                    born = (
                        self._guided(population, count) if source == "guide" else variation.children(source, 4 * count)
                    )
                    children = np.vstack([children, archive.new_among(born, besides=children)[:count]])
                    sources += [source] * (len(children) - len(sources))
        if len(children) < size:  # near the front, a discrete space may have few new policies left
            spare = np.vstack([variation.children("mutation", 4 * size), archive.coordinates.spread_out(size, rng)])
            children = np.vstack([children, archive.new_among(spare, besides=children)])[:size]
        if self._is_noisy:  # then a policy is worth another run
            children = np.vstack([children, parents[rng.integers(len(parents), size=size - len(children))]])
        gains = population.gains(archive.measure(children, self._effort, again=self._is_noisy))
        if len(gains) and len(population.elite):
            self._usual_gain = gains.mean() if self._usual_gain == math.inf else (self._usual_gain + gains.mean()) / 2
        if gains.any():
            # The root keeps one lucky child from outweighing a source that gains steadily.
            self._credit.earn(sources, np.sqrt(gains / gains.max()), rate=1 / 12)

    def _shares(self) -> FloatArray:
        """Of a batch, for each source."""
        least = np.array(list(_LEAST_SHARES.values()))
        merits = np.array([self._credit[each] + 0.02 for each in _LEAST_SHARES])
        merits[0] *= _GUIDE_FAVOUR
        shares = least + (1 - least.sum()) * merits / merits.sum()
        if self._is_noisy:
            shares = np.append(_NOISY_GUIDED_SHARE, (1 - _NOISY_GUIDED_SHARE) * least[1:] / least[1:].sum())
        shares[0] *= self._archive.feature_count <= _MOST_GUIDED_FEATURES
        return shares / shares.sum()

    def _guided(self, population: Population, count: int) -> FloatArray:
        """Half of the time the guide is optimistic about what it does not know, though ever less so."""
        if not self._is_noisy:
            self._guide.fit(population)
        optimism = self._search.remaining / self._budget * max(self._search.rng.uniform(-1, 1), 0)
        return self._guide.children(population, count, optimism)

    def smoothed_front(self, points: int) -> Outcome:
        """Of a noisy problem: the evaluated policies that are efficient by the models' means."""
        archive = self._archive
        if not archive.worked.any():
            return efficient_measured(self._search, points)
        with one_blas_thread():
            goals = self._smoothed_goals()
        violations = archive.violations(goals)
        rows = np.flatnonzero(violations == 0) if violations.min() == 0 else np.array([violations.argmin()])
        policies = archive.coordinates.policies(archive.points[rows])
        return front_among(archive.problem, policies, goals[rows, : archive.objective_count], points)
