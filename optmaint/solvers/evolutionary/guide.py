"""Children that Gaussian processes have picked: a short evolution on predicted goals, which costs no evaluation."""

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.warping import damped_above, without_penalties
from optmaint.solvers.evolutionary.population import Population
from optmaint.solvers.evolutionary.variation import OPERATORS, Variation
from optmaint.solvers.regression.archive import Archive
from optmaint.solvers.regression.kriging import Kriging, LimitModel

# A fit's time grows with the cube of its points. Noise needs all of them, and an exact function only the relevant ones.
_MOST_EXACT, MOST_NOISY = 200, 600
_GENERATIONS, _CHILDREN = 5, 40  # of the short evolution, and for each of its operators
_LEAST_SURVIVORS, _REAL_PARENTS = 30, 10
_CAUTION = 0.3  # the standard deviations by which a predicted limit must hold
_FURTHER = 1e-3  # of the frame: by so much must a point pass the front's end, to count as making it longer


class Guide:
    """A process for each objective, and one for all limits."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._rng, self._is_noisy = archive, archive.search.rng, archive.problem.is_noisy
        size, count = archive.feature_count, archive.objective_count
        self._objectives = [Kriging(size, is_noisy=self._is_noisy) for _ in range(count)]
        self._limits = LimitModel(size, is_noisy=self._is_noisy)

    def fit(self, population: Population | None) -> None:
        """To the latest evaluations, and to members of the population if there are too many for all."""
        archive, count = self._archive, self._archive.objective_count
        self._usable = archive.ordinary  # a process cannot follow a cliff, so what lies beyond one counts as failed
        rows, most = (
            np.flatnonzero(self._usable if self._usable.sum() > count else archive.worked),
            MOST_NOISY if self._is_noisy else _MOST_EXACT,
        )
        if population and len(rows) > most:
            members = self._rng.permutation(population.members)[: most // 2]
            rows = np.append(rows[~np.isin(rows, members)][len(members) - most :], members)
        features, goals = archive.features(archive.points[rows]), archive.goals[rows]
        self._centre = features.mean(axis=0)
        for column, model in enumerate(self._objectives):
            values = without_penalties(goals[:, column]) if self._is_noisy else goals[:, column]
            if population and not self._is_noisy:  # under noise, the outliers are part of the mean
                ideal, reference = (each[column] for each in population.frame)
                values = damped_above(values, max(float(np.quantile(values, 0.75)), 2 * reference - ideal))
            model.update(features - self._centre, values, len(archive))
        self._limits.update(features - self._centre, goals[:, count:], len(archive))

    def predicted(self, points: FloatArray, optimism: float = 0.0) -> FloatArray:
        """The goals, with the objectives better by so many standard deviations."""
        features = self._archive.features(points) - self._centre
        bounds = [each.bound(features, -optimism) for each in self._objectives]
        return np.column_stack([*bounds, self._limits.excess(features, _CAUTION)])

    def children(self, population: Population, count: int, optimism: float) -> FloatArray:
        """At most `count` new points, which together are predicted to add most."""
        archive, rng = self._archive, self._rng
        parents, objectives, weights = archive.points[population.members], population.scaled, population.weights
        points, goals = archive.points[:0], archive.goals[:0]
        for _ in range(_GENERATIONS):
            variation = Variation(archive.coordinates, rng, parents, objectives, weights)
            born = np.vstack([variation.children(each, _CHILDREN + count // 2) for each in OPERATORS])
            born = archive.new_among(born[~archive.seems_to_fail(born, self._usable)], besides=points)
            if not len(born):
                break
            points, goals = np.vstack([points, born]), np.vstack([goals, self.predicted(born, optimism)])
            survivors = self._best_first(population, goals, count)
            points, goals = points[survivors], goals[survivors]
            real = rng.permutation(len(population.members))[:_REAL_PARENTS]
            parents = np.vstack([points, archive.points[population.members[real]]])
            objectives = np.vstack(
                [population.frame.scaled(goals[:, : archive.objective_count]), population.scaled[real]]
            )
            weights = np.linspace(1, 0.2, len(parents))
        return points[:count]

    def _best_first(self, population: Population, goals: FloatArray, count: int) -> IntArray:
        """The rows that survive: those that add hypervolume or length, and then those that lag least."""
        most, violations = max(2 * count, _LEAST_SURVIVORS), self._archive.violations(goals)
        scaled = population.frame.scaled(goals[:, : self._archive.objective_count])
        if not len(elite := population.scaled[: len(population.elite)]):
            return np.lexsort([scaled.sum(axis=1), violations])[:most]
        # By how much a point could get worse in every objective, before one of the elite would dominate it.
        leads = (elite - scaled[:, None]).max(axis=2).min(axis=1)
        ahead = np.flatnonzero((violations == 0) & (leads > 0))
        ahead = ahead[dominance.efficient(scaled[ahead])]
        gaining = ahead[population.coverage.gains(scaled[ahead]) > 0]
        gaining = gaining if len(gaining) >= count else ahead
        chosen = gaining[population.coverage.best_additions(scaled[gaining], most)].tolist()
        columns = self._rng.permutation(scaled.shape[1] if len(ahead) else 0)
        ends = [(ahead[scaled[ahead, column].argmin()], column) for column in columns]
        longer = [place for place, column in ends if scaled[place, column] < elite[:, column].min() - _FURTHER]
        # Beyond the frame a point adds no hypervolume, so half of the batches get one that makes the front longer.
        chosen[count - 1 : count - 1] = longer[: self._rng.integers(2)]
        order = dict.fromkeys([*chosen, *longer, *np.lexsort([-leads, violations])[:most].tolist()])
        return np.array(list(order)[: most + len(longer)])
