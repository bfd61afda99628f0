"""One unit whose failures are hidden, as a function of the time since the last test.

A cycle runs from the test at which the unit is taken out to the next such test. At the time t after a test, the unit
is down in Σ_k [F(kT + t) − F(kT)] of a cycle's intervals, where T is the test interval and F the distribution of the
time to its failure. A life may span any number of intervals, so the sums are taken panel by panel of F's mesh. Within
a panel F is a polynomial, which Gauss's rule for sums adds up from a few terms (Gautschi, Orthogonal Polynomials, 2004,
the discrete Chebyshev measure). An interval in which F has a kink, or changes quickly, is a term of its own.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from optmaint.lifetimes import Lifetime
from optmaint.lifetimes.base import distinct
from optmaint.models.system.block import Block
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits

_TERMS = 12  # of the rule for sums, which is then exact to a higher degree than a panel's polynomial has
_WIDE_PANEL = 2  # intervals; between two such panels, F is smooth over a whole interval
_NEAR_THE_TEST = np.array([0, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 1])
# Shares of the chance to fail before a planned replacement. Their quantiles keep a tiny chance's relative precision.
_LEFT_TAIL = np.array([1e-12, 1e-9, 1e-6, 1e-3])
_MOST_PANELS = 192  # of an interval. Only a long table has more kinks, and each of those is slight
_LAST_DISTINCT = 2.0**50  # interval; the start of a later one is lost in rounding, and one term no longer counts
_MOST_AT_ONCE = 200_000  # ages


class _Delayed:
    """The time from the start of a repair to the next failure."""

    def __init__(self, life: Lifetime, repair: Lifetime) -> None:
        def failed(times: FloatArray) -> FloatArray:
            return repair.expect(lambda delay, row: life.cdf(times[row] - delay), times, times[:, None] - life.mesh)

        self.kinks = np.append(life.kinks[:, None] + repair.kinks[:4], repair.kinks)
        # Either time may be narrow beside the other's length, so each mesh is moved to where the other is likely.
        meshes = life.mesh + repair.median_life, repair.mesh + life.median_life
        edges = np.concatenate([*meshes, repair.mesh, self.kinks, [life.mesh[-1] + repair.mesh[-1]]])
        self.cdf = panels.approximate(lambda times: panels.in_chunks(failed, times), distinct(edges, self.kinks), 1e-11)
        self.mesh, self._density = self.cdf.edges, self.cdf.derivative()

    def pdf(self, time: Numbers) -> Numbers:
        return self._density(time) * (time < self.mesh[-1])

    def sf(self, time: Numbers) -> Numbers:
        return (1 - self.cdf(time)) * (time < self.mesh[-1])


_delayed = functools.lru_cache(maxsize=64)(_Delayed)


class _Intervals(NamedTuple):
    """The intervals of a life, by their starts: a few `rough` ones, and weighted nodes for all the `smooth` ones."""

    rough: FloatArray
    smooth: FloatArray
    weights: FloatArray
    marks: FloatArray  # the times since a test at which a rough interval has an edge of the mesh
    total: float  # of the intervals that the life can reach

    @classmethod
    def of(cls, mesh: FloatArray, kinks: FloatArray, interval: float, most: float) -> "_Intervals":
        total = min(most, mesh[-1] // interval + 1)
        widths = np.diff(mesh, prepend=0, append=math.inf)
        is_rough = (np.minimum(widths[:-1], widths[1:]) < _WIDE_PANEL * interval) | np.isin(mesh, kinks)
        holders, marks = np.divmod(mesh, interval)
        is_rough &= holders < _LAST_DISTINCT
        is_reached = holders < total
        rough = np.unique(holders[is_reached & is_rough])
        # Each run of smooth intervals lies within one panel.
        cuts = np.unique(np.concatenate([holders[is_reached], rough + 1, [total]]))
        is_run = ~np.isin(cuts[:-1], rough)
        nodes, weights = _rule_for_sums(cuts[:-1][is_run], np.diff(cuts)[is_run])
        return cls(interval * rough, interval * nodes, weights, marks[is_reached & is_rough], total)


def _rule_for_sums(firsts: FloatArray, counts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights that add up a smooth function over `counts` consecutive integers from each of the `firsts`."""
    orders, is_short = np.arange(_TERMS), counts <= _TERMS
    each_term = (firsts[is_short, None] + orders)[orders < counts[is_short, None]]
    firsts, counts, degrees = firsts[~is_short, None], counts[~is_short, None], orders[1:]
    # Golub and Welsch's method, with the integers centred and scaled to a length of 1.
    jacobi = np.zeros((len(counts), _TERMS, _TERMS))
    jacobi[:, degrees, degrees - 1] = degrees / 2 * np.sqrt((1 - (degrees / counts) ** 2) / (4 * degrees**2 - 1))
    places, vectors = np.linalg.eigh(jacobi)
    nodes, weights = firsts + (counts - 1) / 2 + counts * places, counts * vectors[:, 0] ** 2
    return np.append(each_term, nodes), np.append(np.ones(len(each_term)), weights)


class _Cycle(NamedTuple):
    """Expected counts in one cycle. Arrays are by the time since a test."""

    tests: Numbers
    down: Numbers  # the intervals in which the unit is down at that time
    failing: Numbers  # the density of its failure at that time
    fails: Numbers  # the chance that the cycle ends in a failure


class _Start:
    """A way for a cycle to start: with a `repair`, or with a new unit at once."""

    def __init__(self, unit: Block, repair: Lifetime | None, interval: float, most: float) -> None:
        assert unit.lifetime
        self._repair, self._interval, self._most, self._coverage = repair, interval, most, unit.test_coverage
        self._life = _delayed(unit.lifetime, repair) if repair else unit.lifetime
        mesh = self._life.mesh
        if not repair and most < math.inf and (hazard := unit.lifetime.cumulative_hazard(most * interval)) < 1e-3:
            mesh = np.union1d(mesh, unit.lifetime.age_at(hazard * _LEFT_TAIL))
        self.intervals = _Intervals.of(mesh, self._life.kinks, interval, most)

    def cycle(self, edges: FloatArray) -> _Cycle:
        """At the Gauss nodes of the panels between `edges`, which reach from one test to the next."""
        life, (rough, smooth, weights, _, total) = self._life, self.intervals
        times = panels.nodes_between(edges[:-1], edges[1:])
        down, failing = self._in_smooth_intervals(times)
        for starts in np.array_split(rough, len(rough) * times.size // _MOST_AT_ONCE + 1):
            its_down, its_failing = self._in_rough_intervals(starts, edges, times)
            down, failing = down + its_down, failing + its_failing
        starts, weights = np.append(rough, smooth), np.append(np.ones(len(rough)), weights)
        missed = 0.0
        if self._coverage < 1:  # a failure that tests miss stays until the planned replacement
            missed = (1 - self._coverage) * (weights @ life.cdf(starts) + (self._most - total))
        fails = float(life.cdf(self._most * self._interval))
        return _Cycle(weights @ life.sf(starts) + missed, down.ravel() + missed, failing.ravel(), fails)

    def _in_smooth_intervals(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """From the density alone, since a difference of F over a very short interval would lose its digits."""
        edges, weights = np.array([0, 1.0]), self.intervals.weights
        ages, shares = self.intervals.smooth[:, None] + self._interval * panels.NODES, times / self._interval
        failing = panels.interpolate(edges, weights[None] @ self._life.pdf(ages))
        # The mean density since the test is interpolated, so that the chance keeps its digits just after the test.
        mean_density = failing(panels.NODES[:, None] * panels.NODES) @ panels.WEIGHTS
        down = times * panels.interpolate(edges, mean_density[None])(shares)
        if self._repair:
            down += panels.interpolate(edges, weights[None] @ self._repair.sf(ages))(shares)
        return down, failing(shares)

    def _in_rough_intervals(
        self, starts: FloatArray, edges: FloatArray, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        life, ages = self._life, starts[:, None, None] + times
        at_edges = life.cdf(starts[:, None] + edges)
        down = (life.cdf(ages) - at_edges[:, :1, None]).sum(axis=0)
        if self._repair:
            down += self._repair.sf(ages).sum(axis=0)
        # Scaling each panel to its exact probability keeps the sum right beside a pole of the density.
        density = np.clip(life.pdf(ages), 1e-300, 1e300).sum(axis=0) + 1e-300
        exact_mean = np.diff(at_edges).sum(axis=0) / np.diff(edges)
        return down, density / (density @ panels.WEIGHTS)[:, None] * exact_mean[:, None]


class BetweenTests(NamedTuple):
    """A unit in the long run. The arrays are at quadrature nodes of the time since a test."""

    weights: FloatArray
    down: FloatArray  # the chance of being down
    failing: FloatArray  # the rate of failing
    failures: float  # in a unit of time
    planned: float  # replacements in a unit of time


@functools.lru_cache(maxsize=2048)
@with_limits
def between_tests(unit: Block, interval: float, most: float, pieces: int) -> BetweenTests:
    """A unit that is replaced after `most` tests at the latest. Each panel is cut into so many `pieces`."""
    starts = [_Start(unit, unit.repair, interval, most)]
    if unit.repair and most < math.inf:  # a planned replacement takes no time, so a cycle of another kind follows it
        starts.append(_Start(unit, None, interval, most))
    marks = np.unique(np.concatenate([each.intervals.marks for each in starts]))
    edges = np.union1d(marks[:: len(marks) // _MOST_PANELS + 1], interval * _NEAR_THE_TEST)
    edges = np.unique(np.interp(np.arange(pieces * (len(edges) - 1) + 1) / pieces, np.arange(len(edges)), edges))
    cycle = starts[0].cycle(edges)
    if len(starts) > 1:
        fresh = starts[1].cycle(edges)
        share = fresh.fails / max(fresh.fails + 1 - cycle.fails, 1e-300)
        cycle = _Cycle(*(share * one + (1 - share) * other for one, other in zip(cycle, fresh, strict=True)))
    weights, cycles = np.outer(np.diff(edges) / interval, panels.WEIGHTS).ravel(), 1 / (cycle.tests * interval)
    down, failing = np.clip(cycle.down / cycle.tests, 0, 1), np.maximum(cycle.failing, 0) / cycle.tests
    return BetweenTests(weights, down, failing, cycle.fails * cycles, (1 - cycle.fails) * cycles * (most < math.inf))
