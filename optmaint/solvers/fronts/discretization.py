"""Tabulating a whole search space, finely where it is efficient. Fronts and fleets choose from the result.

Each exact branch starts on its grid, and the long steps beside efficient options are halved until the front is
resolved. Each simulated branch is read from its metamodel, and gets further runs where it could be efficient.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.numerics.tolerances import TINY
from optmaint.problem import Continuous, Decisions, Problem
from optmaint.solvers.branches import plain_branches
from optmaint.solvers.exact.counts import with_higher_counts
from optmaint.solvers.exact.tabulation import BranchTable, tabulate
from optmaint.solvers.noisy.metamodel import CAUTION, Metamodel
from optmaint.solvers.noisy.surrogate import Surrogate
from optmaint.solvers.options import OptionTable
from optmaint.solvers.search import Search

# Neighbours on a continuous stretch of the front end up this close, as a share of the front's extent.
_RESOLUTION = 0.004
_MOST_ROUNDS = 10
_SIMULATION_ROUNDS = 3, 5
_RUNS_IN_A_ROUND = 32  # fewer are not worth fitting the metamodels again
_GRID_SHARE, _SCREENING_SHARE = 0.4, 0.3  # of the budget: for the exact branches' grids, and for the first runs
_SITES = 20  # steps along a simulated curve at which further runs may be made
_SIGMAS = 2.0  # the standard deviations by which an estimate may be out
# By this share an option with no number in it is favoured, so that it wins a tie with one that rounding has helped.
_FAVOUR = 1e-10


class Discretization:
    """The branches' `tables`, and all their `options` as one table, with a row for each branch.

    A table that has standard deviations is read from a metamodel. `names` are the metrics, if not all are wanted.
    """

    def __init__(self, problem: Problem, tables: list[BranchTable], names: Sequence[str] = ()) -> None:
        self.problem, self.tables = problem, tables
        self.options = OptionTable.stacked(tables, names or problem.model.metric_names)
        self.objectives = problem.goal_values(self.options.metrics)  # a row for each option, to be minimised
        self.feasible = np.isfinite(self.options.values).all(axis=0) & self._meets_limits(CAUTION)

    def _meets_limits(self, sigmas: float) -> np.ndarray:
        """Whether each option does, with its estimates worse by so many standard deviations."""
        options, meets = self.options, np.ones(len(self.options), dtype=bool)
        for limit in self.problem.limits:
            shift = limit.sign * sigmas * options.sd.get(limit.metric, 0.0)
            meets &= limit.excess(options.metrics[limit.metric] + shift) <= 0
        return meets

    def _of_tables(self, holds: Callable[[BranchTable], object]) -> np.ndarray:
        """For each option, whether something holds for its table."""
        return np.array([bool(holds(table)) for table in self.tables], dtype=bool)[self.options.row]

    def policy(self, option: int) -> Decisions:
        return self.tables[self.options.row[option]].policy(self.options.point[option])

    @property
    def is_simulated(self) -> np.ndarray:
        return self._of_tables(lambda table: table.sd)

    @property
    def on_a_curve(self) -> np.ndarray:
        """Whether each option is one of infinitely many along a continuous decision."""
        is_continuous = self._of_tables(
            lambda table: any(isinstance(each, Continuous) for each in table.branch.free.values())
        )
        return is_continuous & np.isfinite(self.options.point)

    def tables_that_could_beat(self, places: Sequence[int]) -> Iterator[list[BranchTable]]:
        """For each of some options, the tables with an open cell that may be as good in every objective."""
        cells, floors = np.flatnonzero(self.options.is_open), self.options.floors(self.objectives.T).T
        ideal_points = np.minimum(floors[cells], floors[cells + 1])
        on_front = np.isin(np.arange(len(self.options)), self.efficient())
        # Along a stretch that trades one objective for another, an option's own cells cannot beat it.
        trades = on_front[cells] & on_front[cells + 1]
        for place in places:
            is_own = trades & np.isin(cells, [place - 1, place])
            rivals = cells[(ideal_points <= self.objectives[place]).all(axis=1) & ~is_own]
            yield [self.tables[table] for table in np.unique(self.options.row[rivals])]

    @with_limits
    def efficient(self) -> IntArray:
        """The feasible options that no other dominates. Of equal ones, a policy that needs no number is preferred."""
        is_plain = self._of_tables(lambda table: not table.branch.free) | np.isinf(self.options.point)
        favoured = self.objectives - _FAVOUR * is_plain[:, None] * np.abs(self.objectives)
        feasible = np.flatnonzero(self.feasible)
        return feasible[dominance.efficient(favoured[feasible])]

    def could_be_efficient(self) -> np.ndarray:
        """Whether each option is efficient, or would be if the estimates were out in its favour."""
        front, found = self.efficient(), np.zeros(len(self.options), dtype=bool)
        if self.options.sd:
            spread = _SIGMAS * np.abs(self.problem.goal_values(self.options.sd))
            possible = (self.is_simulated | ~self.on_a_curve) & self._meets_limits(-_SIGMAS)
            at_best, at_worst = self.objectives - spread, self.objectives + spread
            found[possible] = ~dominance.dominated(at_best[possible], at_worst[front])
        found[front] = True
        return found


def discretize(search: Search, *, ends: bool = False, steps: int = 200) -> Discretization:
    """With `ends`, the tables reach to the least value that is allowed, and are left for the caller to refine.

    A simulated design's curve is read in so many `steps`, and only the goals' metrics are then kept.
    """
    problem = search.problem
    exact = [branch for branch in plain_branches(problem) if problem.is_exact(branch.fixed)]
    tables = tabulate(search, exact, _GRID_SHARE)
    tables = with_higher_counts(search, [_with_lowest(search, table) for table in tables] if ends else tables)
    if ends:
        return Discretization(problem, [_with_lowest(search, table) for table in tables])
    for _ in range(_MOST_ROUNDS):
        if (finer := _refined(search, Discretization(problem, tables))) is None:
            break
        tables = finer
    return _with_simulated(search, tables, steps) if problem.is_noisy else Discretization(problem, tables)


def _with_lowest(search: Search, table: BranchTable) -> BranchTable:
    """With the least value that the branch allows, if that is below its grid."""
    lowest = [end for each in table.branch.free.values() for _, end in each.tails if end < table.point[0]]
    with search.allowing(math.inf):
        return table.extended(search, np.array(lowest)) if lowest else table


@with_limits
def _step_lengths(objectives: FloatArray, front: IntArray) -> FloatArray:
    """From each option to the next, as a share of the front's extent."""
    return np.abs(np.diff(dominance.normalised(objectives, objectives[front]), axis=0)).max(axis=1)


def _refined(search: Search, known: Discretization) -> list[BranchTable] | None:
    """The tables with the long steps beside efficient options halved, or None when no such step is left."""
    if len(front := known.efficient()) == 0:
        return None
    options, lengths = known.options, _step_lengths(known.objectives, front)
    on_front = np.isin(np.arange(len(options)), front)
    can_be_halved = options.is_open[:-1] & np.isfinite(options.point[1:])
    long = np.flatnonzero(can_be_halved & (on_front[:-1] | on_front[1:]) & (lengths > _RESOLUTION))
    tables = list(known.tables)
    with search.allowing(math.inf):
        for place in np.unique(options.row[long]):
            table, cells = tables[place], long[options.row[long] == place]
            affordable = len(cells) if search.is_free(table.branch.fixed) else int(min(search.remaining, len(cells)))
            cells = cells[np.argsort(-lengths[cells])][:affordable]
            middles = [
                table.branch.line[1].value(each) for each in (options.point[cells] + options.point[cells + 1]) / 2
            ]
            if len(new := np.setdiff1d(middles, table.point)):
                tables[place] = table.extended(search, new.astype(float))
    return tables if sum(map(len, tables)) > len(options) else None


def _with_simulated(search: Search, exact: list[BranchTable], steps: int) -> Discretization:
    """Screen every simulated design, and then run only where the front could be."""
    # Levels are compared here more than neighbours, and an error that neighbouring runs share does not average out.
    surrogate, search.paired = Surrogate(search), False
    surrogate.screen(_SCREENING_SHARE)

    problem, curve = search.problem, np.linspace(0, 1, steps + 1)[:, None]
    goals = tuple(
        dict.fromkeys([each.metric for each in problem.objectives] + [each.metric for each in problem.limits])
    )
    # A design is read again only after it has had another run.
    read = functools.cache(lambda metamodel, attempts: _read(metamodel, metamodel.snapped(curve), goals))

    def predicted() -> Discretization:
        return Discretization(problem, [*exact, *(read(each, each.attempts) for each in surrogate.metamodels)], goals)

    affordable = search.remaining / problem.least_effort / _RUNS_IN_A_ROUND
    for rounds_left in range(int(np.clip(affordable, *_SIMULATION_ROUNDS)), 0, -1):
        runs = _uncertain_sites(predicted(), surrogate.metamodels, curve)
        share = search.remaining / rounds_left
        with search.allowing(share):
            for metamodel, site in runs:
                surrogate.measure(metamodel, site, surrogate.whole_runs(share / len(runs)))
    return predicted()


def _uncertain_sites(
    known: Discretization, metamodels: list[Metamodel], curve: FloatArray
) -> list[tuple[Metamodel, FloatArray]]:
    """Sites along the stretches that may be efficient, those that are least known first."""
    contenders, runs = known.could_be_efficient(), []
    sizes = np.abs(known.objectives[contenders]).mean(axis=0) + TINY if contenders.any() else []
    for place, metamodel in enumerate(metamodels, len(known.tables) - len(metamodels)):
        if (its := contenders[known.options.row == place]).any():
            sites = metamodel.snapped(np.round(metamodel.snapped(curve)[its] * _SITES) / _SITES)
            goals = zip(known.problem.objectives, sizes, strict=True)
            sds = np.max([metamodel.process(goal.metric).sd(sites) / size for goal, size in goals], axis=0)
            runs += [(sd, metamodel, site) for sd, site in zip(sds, sites, strict=True)]
    return [(metamodel, site) for _, metamodel, site in sorted(runs, key=lambda run: -run[0])]


def _read(metamodel: Metamodel, sites: FloatArray, names: Sequence[str]) -> BranchTable:
    """A metamodel's predictions. They are undefined where its runs fail."""
    fails, curves = metamodel.fails_at(sites), {name: metamodel.process(name).mean_and_sd(sites) for name in names}
    means = {name: np.where(fails, math.nan, mean) for name, (mean, _) in curves.items()}
    sds = {name: sd * metamodel.varies(name) for name, (_, sd) in curves.items()}
    return BranchTable.along(metamodel.branch, metamodel.values(sites), means, sd=sds)
