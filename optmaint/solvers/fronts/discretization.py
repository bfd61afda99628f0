"""Tabulating a whole search space, finely where it is efficient. Fronts and fleets choose from the result."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.numerics.envelope import lower_envelope
from optmaint.problem import Continuous, Decisions, Problem
from optmaint.solvers.branches import plain_branches
from optmaint.solvers.exact.counts import with_higher_counts
from optmaint.solvers.exact.tabulation import Table, table_at, tabulate
from optmaint.solvers.noisy.metamodel import CAUTION, Metamodel
from optmaint.solvers.noisy.surrogate import Surrogate
from optmaint.solvers.search import Search

# Neighbours on a continuous stretch of the front end up this close, as a share of the front's extent.
_RESOLUTION = 0.004
_MOST_ROUNDS = 10
_SIMULATION_ROUNDS = 3, 5
_RUNS_IN_A_ROUND = 32  # fewer are not worth fitting the metamodels again


@dataclass
class Discretization:
    """Tables of exact metrics, and of those read from metamodels, which come with standard deviations."""

    problem: Problem
    tables: list[Table]
    doubts: dict[int, dict[str, FloatArray]] = field(default_factory=dict)  # by the table's place
    names: tuple[str, ...] = ()  # of the metrics, if not all are wanted

    def __post_init__(self) -> None:
        names, sizes = self.names or self.problem.model.metric_names, [len(table.points) for table in self.tables]
        self.table_of = np.repeat(np.arange(len(sizes)), sizes)
        self.starts = np.cumsum([0, *sizes])
        self.metrics = {name: np.concatenate([[], *(table.metrics[name] for table in self.tables)]) for name in names}
        self.sd = {
            name: np.concatenate(
                [[], *(self.doubts.get(place, {}).get(name, np.zeros(size)) for place, size in enumerate(sizes))]
            )
            for name in names
        }
        self.values = self.problem.goal_values(self.metrics)
        self.feasible = np.all([np.isfinite(values) for values in self.metrics.values()], axis=0)
        for limit in self.problem.limits:
            self.feasible &= (
                limit.excess(self.metrics[limit.metric] + limit.sign * CAUTION * self.sd[limit.metric]) <= 0
            )

    def policy(self, place: int) -> Decisions:
        table = self.tables[self.table_of[place]]
        return table.policy(table.points[place - self.starts[self.table_of[place]]])

    @property
    def points(self) -> FloatArray:
        return np.concatenate([[], *(table.points for table in self.tables)])

    @property
    def on_a_curve(self) -> np.ndarray:
        """Whether each row is one of infinitely many along a continuous decision."""
        curves = [any(isinstance(each, Continuous) for each in table.branch.free.values()) for table in self.tables]
        return np.array(curves, dtype=bool)[self.table_of] & np.isfinite(self.points)

    def tables_that_could_beat(self, places: Sequence[int]) -> Iterator[list[Table]]:
        """For each row, the tables with a policy between their points that may be as good in every objective."""
        points, cells = self.points, np.flatnonzero(open_cells := self.open_cells)
        floors = np.column_stack([lower_envelope(points, column, open_cells) for column in self.values.T])
        corners, on_front = (
            np.minimum(floors[cells], floors[cells + 1]),
            np.isin(np.arange(len(points)), self.efficient()),
        )
        # Along a stretch that trades one objective for another, a row's own cells cannot beat it.
        trades = on_front[cells] & on_front[cells + 1]
        for place in places:
            rivals = (corners <= self.values[place]).all(axis=1) & ~(trades & np.isin(cells, [place - 1, place]))
            yield [self.tables[table] for table in np.unique(self.table_of[cells[rivals]])]

    @property
    def open_cells(self) -> np.ndarray:
        """Whether there are policies between each row and the next."""
        return np.concatenate([np.zeros(0, dtype=bool), *(table.open_cells for table in self.tables)])

    @with_limits
    def efficient(self) -> IntArray:
        """The feasible rows that no other dominates. Of equal ones, a policy that needs no number is preferred."""
        plain = np.array([not table.branch.free for table in self.tables], dtype=bool)[self.table_of] | np.isinf(
            self.points
        )
        favoured, feasible = self.values - 1e-10 * plain[:, None] * np.abs(self.values), np.flatnonzero(self.feasible)
        return feasible[dominance.efficient(favoured[feasible])]

    def hopeful(self, sigmas: float) -> np.ndarray:
        """Whether each row could be efficient, if the estimates are out by so many standard deviations."""
        front, hopes = self.efficient(), np.zeros(len(self.values), dtype=bool)
        spread = sigmas * np.abs(self.problem.goal_values(self.sd))
        possible = np.isin(self.table_of, list(self.doubts)) | (~self.on_a_curve & bool(self.doubts))
        for limit in self.problem.limits:
            possible &= limit.excess(self.metrics[limit.metric] - limit.sign * sigmas * self.sd[limit.metric]) <= 0
        hopes[possible] = ~dominance.dominated((self.values - spread)[possible], (self.values + spread)[front])
        hopes[front] = True
        return hopes


def discretize(search: Search, *, ends: bool = False, steps: int = 200) -> Discretization:
    """With `ends`, the tables reach to the least value that is allowed, and are left for the caller to refine.

    A simulated design's curve is read in so many `steps`, and only the goals' metrics are then kept.
    """
    problem = search.problem
    tables = tabulate(search, [branch for branch in plain_branches(problem) if problem.is_exact(branch.fixed)], 0.4)
    tables = with_higher_counts(search, [_with_lowest(search, table) for table in tables] if ends else tables)
    if ends:
        return Discretization(problem, [_with_lowest(search, table) for table in tables])
    for _ in range(_MOST_ROUNDS):
        if (finer := _refined(search, Discretization(problem, tables))) is None:
            break
        tables = finer
    return _with_simulated(search, tables, steps) if problem.is_noisy else Discretization(problem, tables)


def _with_lowest(search: Search, table: Table) -> Table:
    lowest = [end for each in table.branch.free.values() for _, end in each.tails if end < table.points[0]]
    with search.allowing(math.inf):
        return table.merged(table_at(search, table.branch, np.array(lowest))) if lowest else table
    return table


def _refined(search: Search, known: Discretization) -> list[Table] | None:
    """The tables with the long steps beside efficient points halved, or None when no such step is left."""
    if len(front := known.efficient()) == 0:
        return None
    scaled, points = dominance.normalised(known.values, known.values[front]), known.points
    on_front = np.isin(np.arange(len(points)), front)
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(scaled, axis=0)).max(axis=1)
    long = (
        (on_front[:-1] | on_front[1:])
        & (np.diff(known.table_of) == 0)
        & np.isfinite(points[1:])
        & (steps > _RESOLUTION)
    )
    tables, grown = list(known.tables), False
    with search.allowing(math.inf):
        for place in np.unique(known.table_of[:-1][long]):
            table, lefts = tables[place], np.flatnonzero(long & (known.table_of[:-1] == place))
            lefts = lefts[np.argsort(-steps[lefts])][
                : None if search.is_free(table.branch.fixed) else int(min(search.remaining, 1e9))
            ]
            variable = table.branch.line[1]
            middles = np.setdiff1d(
                [variable.value(each) for each in (points[lefts] + points[lefts + 1]) / 2], table.points
            )
            if len(middles):
                tables[place], grown = table.merged(table_at(search, table.branch, middles.astype(float))), True
    return tables if grown else None


def _with_simulated(search: Search, exact: list[Table], steps: int) -> Discretization:
    """Screen every simulated design, and then run only where the front could be."""
    # Levels are compared here more than neighbours, and an error that neighbouring runs share does not average out.
    surrogate, search.paired = Surrogate(search), False
    surrogate.screen(0.3)

    problem, curve = search.problem, np.linspace(0, 1, steps + 1)[:, None]
    goals = tuple(
        dict.fromkeys([each.metric for each in problem.objectives] + [each.metric for each in problem.limits])
    )
    # A design is read again only after it has had another run.
    read = functools.cache(lambda metamodel, attempts: _read(metamodel, metamodel.snapped(curve), goals))

    def predicted() -> Discretization:
        readings = [read(each, each.attempts) for each in surrogate.metamodels]
        doubts = {place: sd for place, (_, sd) in enumerate(readings, len(exact))}
        return Discretization(problem, [*exact, *(table for table, _ in readings)], doubts, goals)

    affordable = search.remaining / problem.least_effort / _RUNS_IN_A_ROUND
    for rounds_left in range(int(np.clip(affordable, *_SIMULATION_ROUNDS)), 0, -1):
        runs = _doubtful_runs(predicted(), surrogate.metamodels, curve)
        share = search.remaining / rounds_left
        with search.allowing(share):
            for metamodel, site in runs:
                surrogate.measure(metamodel, site, surrogate.whole_runs(share / len(runs)))
    return predicted()


def _doubtful_runs(
    known: Discretization, metamodels: list[Metamodel], curve: FloatArray
) -> list[tuple[Metamodel, FloatArray]]:
    """Sites along the stretches that may be efficient, those that are least known first."""
    hopes, runs = known.hopeful(2.0), []
    sizes = np.abs(known.values[hopes]).mean(axis=0) + 1e-300 if hopes.any() else []
    for place, metamodel in enumerate(metamodels, len(known.tables) - len(metamodels)):
        if (rows := hopes[known.table_of == place]).any():
            sites = metamodel.snapped(np.round(metamodel.snapped(curve)[rows] * 20) / 20)
            doubts = [
                metamodel.process(goal.metric).sd(sites) / size
                for goal, size in zip(known.problem.objectives, sizes, strict=True)
            ]
            runs += [(doubt, metamodel, site) for doubt, site in zip(np.max(doubts, axis=0), sites, strict=True)]
    return [(metamodel, site) for _, metamodel, site in sorted(runs, key=lambda run: -run[0])]


def _read(metamodel: Metamodel, sites: FloatArray, names: Sequence[str]) -> tuple[Table, dict[str, FloatArray]]:
    failing, curves = (
        np.where(metamodel.fails_at(sites), math.nan, 0),
        {name: metamodel.process(name).mean_and_sd(sites) for name in names},
    )
    table = Table(
        metamodel.branch, metamodel.values(sites), {name: mean + failing for name, (mean, _) in curves.items()}
    )
    return table, {name: sd * metamodel.varies(name) for name, (_, sd) in curves.items()}
