"""The default replication of a sampler's trials on a noisy function: small blocks, and a response surface.

A sampler that saw the same few replications in every trial would optimise those, and not the mean: under skewed noise
they are mostly on one side of it. So trials run in blocks, each on common random numbers that are fresh. A block also
holds earlier trials: the leader, which ties its values to the others', and rivals, whose differences from the leader
show whether differences repeat.

- As long as they do, the search is *quiet*. Blocks are long, and the sampler is told the measured differences.
- Otherwise blocks are short, and the sampler is told the values of a `ResponseSurface` through all runs near the
  leader. The last part of the budget goes to blocks of the trials that may still be best.

The answer is always one of the sampler's trials. The shares and sizes are tuning, and no claim rests on them.
"""

import math
from collections.abc import Sequence

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.threads import one_blas_thread
from optmaint.numerics.tolerances import FORMULA_ERROR, TINY
from optmaint.problem import Decisions, Estimate
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.noisy.response_surface import CAUTION, RISK_AVERSION, ResponseSurface
from optmaint.solvers.noisy.runs import Runs
from optmaint.solvers.sampling.repeats import Repeats, has_jumps
from optmaint.solvers.search import Search

_SHORT_BLOCK, _LONG_BLOCK = 3, 20  # new trials
_FIRST_BLOCK = 7
_MOST_RUNS = 350  # that a surface is fitted to. A larger budget gives each run more replications
_FINAL_SHARE = 0.25
_BEST_FEW = 8
_SETTLED = 4  # blocks, after which their levels differ more by noise than by the search's progress
_PROBE_SHARE = 0.06  # of a long block, for further replications of the leader, which may show a rare event
_FIRST_RADIUS, _WINDOW = 1.2, 2.0  # trials within so many radii of the leader are judged; a bounded axis is 4 long


class Blocks:
    """Rows of `_measured` and `_judged` are the trials' goals: by chained differences, and as they are believed."""

    def __init__(self, search: Search) -> None:
        self._search, self._coordinates, self._budget = search, Coordinates(search.problem), search.remaining
        self._effort = max(1, round(self._budget / 300))
        self._runs, self._radius = Runs(search, self._coordinates), _FIRST_RADIUS
        self._surface: ResponseSurface | None = None
        self._policies: list[Decisions] = []
        self._places: dict[str, int] = {}
        self._told: list[Estimate] = []
        self._points: FloatArray = np.empty((0, len(self._coordinates)))
        self._measured = self._judged = np.empty((0, 1 + len(search.problem.limits)))
        self._sds: FloatArray = np.empty(0)  # of each trial's difference from the leader; infinite outside the window
        self._leader: int | None = None
        self._stream, self._room, self._shift = 0, 0, np.zeros(0)  # of the open block; the shift ties it to the others
        self._repeats = Repeats()
        self._levels: list[FloatArray] = []  # of each block: the lowest and highest objective of its earlier trials

    @property
    def _is_quiet(self) -> bool:
        return self._repeats.hold

    @property
    def _has_rare_events(self) -> bool:
        levels = np.array(self._levels[_SETTLED:])
        return self._repeats.show_rare_events or (len(levels) > _SETTLED and has_jumps(levels))

    @property
    def least(self) -> float:
        """A trial's cost, with its share of a short block's earlier trials."""
        return 1 if self._is_quiet or self._leader is None else self._effort * (1 + 2 / _SHORT_BLOCK)

    @property
    def batch(self) -> int:
        """The trials to ask for at once."""
        return 1 if self._is_quiet else _SHORT_BLOCK

    @property
    def _long_block(self) -> int:
        """Each change of stream adds an error to the chain of differences, so the blocks grow."""
        return max(_LONG_BLOCK, int(min(0.7 * len(self._policies), self._budget / 6)))

    @property
    def is_done(self) -> bool:
        """Whether the rest of the budget is for the final choice."""
        return not self._is_quiet and self._search.remaining < _FINAL_SHARE * self._budget

    def knows(self, policy: Decisions) -> bool:
        return repr(policy) in self._places

    def measure(self, policies: Sequence[Decisions]) -> list[Estimate]:
        """What to tell the sampler of each policy."""
        fresh, known = list({repr(each): each for each in policies if not self.knows(each)}.values()), len(self._told)
        estimates: list[Estimate] = []
        while len(estimates) < len(fresh):
            left = fresh[len(estimates) :]
            # A remainder of one trial is not worth a block of its own.
            room = self._room or (self._long_block if self._is_quiet else _SHORT_BLOCK)
            room = _FIRST_BLOCK if self._leader is None else room
            estimates += self._try_out(left if len(left) <= room + 1 else left[:room])
        if fresh:
            self._judge()
            self._told += self._as_told(known, estimates)
        return [self._told[self._places[repr(each)]] for each in policies]

    def _try_out(self, policies: list[Decisions]) -> list[Estimate]:
        """Run new trials in the open block, or else in a new one."""
        earlier = [] if self._room or self._leader is None else [self._leader, *self._beside_the_leader()]
        if not self._room:
            self._stream, self._room = self._search.fresh_stream(), self._long_block * self._is_quiet
        self._room = max(self._room - len(policies), 0)
        points = np.array([self._coordinates.point(each) for each in policies])
        estimates, goals = self._run(earlier, policies, points, 1 if self._is_quiet else self._effort)
        if earlier:
            self._tie(earlier, goals[: len(earlier)])
        shift = self._shift if len(self._shift) else 0.0
        self._places |= {repr(each): len(self._policies) + at for at, each in enumerate(policies)}
        self._policies, self._points = self._policies + policies, np.vstack([self._points, points])
        self._measured = np.vstack([self._measured, goals[len(earlier) :] - shift])
        if self._leader is None and not np.isnan(self._measured[:, 0]).all():
            self._leader = int(_best_first(self._measured)[0])
        return estimates[len(earlier) :]

    def _run(
        self, earlier: list[int], policies: list[Decisions], points: FloatArray, effort: int
    ) -> tuple[list[Estimate], FloatArray]:
        estimates = self._search.measure_all(
            [self._policies[each] for each in earlier] + policies, effort, self._stream
        )
        points = np.vstack([self._points[earlier], points])
        return estimates, self._runs.add(points, estimates, effort, self._stream)

    def _tie(self, earlier: list[int], goals: FloatArray) -> None:
        """Find a block's shift from its earlier trials, and whether their differences still repeat."""
        search, repeats, measured = self._search, self._repeats, self._measured
        shifts = np.nan_to_num(goals - measured[earlier])
        self._shift = shifts[0]
        self._levels += [] if np.isnan(goals[:, 0]).any() else [np.sort(goals[:, 0])[[0, -1]]]
        if self._is_quiet and (effort := int(min(self._long_block * _PROBE_SHARE, search.remaining))) > 1:
            probe, objective = (
                search.measure(self._policies[earlier[0]], effort, search.fresh_stream()),
                search.problem.objective,
            )
            values = probe.metrics[objective.metric] + probe.residuals.get(objective.metric, np.zeros(0))
            repeats.add_levels(objective.sign * values - measured[earlier[0], 0])
        best = measured[self._working()[:_BEST_FEW], 0]
        repeats.check(measured[earlier, 0], goals[:, 0], float(np.ptp(best)))
        # Whether a limit holds is a matter of its level, and not of differences.
        repeats.have_failed |= bool((np.abs(shifts[:, 1:]) > FORMULA_ERROR).any())
        self._room *= self._is_quiet

    def _working(self) -> IntArray:
        """The trials that have not failed, best first by their measurements."""
        return _best_first(self._measured)[: np.sum(~np.isnan(self._measured[:, 0]))]

    def _beside_the_leader(self) -> list[int]:
        """For a block of new trials: a good and a poor one while differences may repeat, and else one rival."""
        others, rng = self._working()[self._working() != self._leader], self._search.rng
        if self._repeats.have_failed or len(others) < 2:
            return self._rivals(1)
        half = len(others) // 2
        return [int(rng.choice(others[: min(half, _BEST_FEW)])), int(rng.choice(others[half:]))]

    def _rivals(self, count: int) -> list[int]:
        """Earlier trials to run beside the leader: at random, by their chance to be better and by their error."""
        rng, others = self._search.rng, self._working()[self._working() != self._leader]
        judged = others[np.isin(others, np.flatnonzero(np.isfinite(self._sds)))]
        if not len(judged):
            return rng.permutation(others[:_BEST_FEW])[:count].tolist()
        gaps, sds = self._judged[judged, 0] - self._judged[self._leader, 0], self._sds[judged] + TINY
        # Logarithms of weights. Adding Gumbel noise and taking the highest draws from them without replacement.
        weights = 1.5 * np.log(sds) - np.clip(gaps / sds, 0, 1e3) ** 2 / 4
        if self._has_rare_events and rng.random() < 0.7:  # the surface is too sure of itself until an event tells apart
            weights = 3 * np.log(np.linalg.norm(self._points[judged] - self._points[self._leader], axis=1) + TINY)
        return judged[np.argsort(-weights - rng.gumbel(size=len(judged)))[:count]].tolist()

    @one_blas_thread()
    def _judge(self) -> None:
        """Believe the surface within the window, and the measurements elsewhere. Then pick the leader."""
        if (leader := self._leader) is None:
            self._judged = self._measured
            return
        self._judged, self._sds = self._measured.copy(), np.full(len(self._points), math.inf)
        if self._is_quiet or not (surface := self._fitted(leader)):
            self._leader = int(_best_first(self._measured)[0])
        else:
            features = surface.features(self._points)
            inside = np.flatnonzero((np.sqrt((features**2).mean(axis=1)) < _WINDOW) & ~np.isnan(self._measured[:, 0]))
            believed = surface.predicted(self._points[[leader, *inside]], CAUTION)
            self._judged[inside] = believed[1:]
            self._judged[inside, 0] += self._measured[leader, 0] - believed[0, 0]
            self._sds[inside] = surface.models[0].difference_sd(features[[leader, *inside]])
            cautious = self._judged[inside]
            cautious[:, 0] += RISK_AVERSION * self._sds[inside]
            self._leader = int(inside[_best_first(cautious)[0]])
        self._search.recommend(self._policies[self._leader])

    def _fitted(self, leader: int) -> ResponseSurface | None:
        """The window narrows as far as the noise still lets the surface be seen, but keeps a few trials."""
        centre, size = self._points[leader], len(self._coordinates)
        distances = np.sort(np.sqrt(((self._points - centre)[:, self._coordinates.ordered] ** 2).sum(axis=1) / size))
        self._radius = max(self._radius, distances[min(2 * size + 8, len(distances) - 1)] / 1.5, 1e-6)
        earlier = self._surface.models if self._surface else []
        radii = np.full(size, self._radius)
        surface = ResponseSurface(self._coordinates, self._runs, centre, radii, earlier, _MOST_RUNS, damps=False)
        if not surface.models:
            return None
        self._surface = surface
        # In a narrow window, a rare event would hit all policies alike, and its slope could not be seen.
        if self._has_rare_events:
            self._radius = _FIRST_RADIUS
            return surface
        self._radius = min(self._radius * np.clip(surface.visibility**-0.3, 0.85, 1.1), _FIRST_RADIUS)
        return surface

    def _as_told(self, known: int, estimates: list[Estimate]) -> list[Estimate]:
        """The new trials' goals as metrics. The objective is set level with what was told of the best earlier ones."""
        problem, told = self._search.problem, []
        objective, judged = problem.objective, self._judged[:known]
        best = [each for each in _best_first(judged)[:5] if not np.isnan(judged[each, 0])]
        offsets = [objective.sign * self._told[each].metrics[objective.metric] - judged[each, 0] for each in best]
        offset = float(np.mean(offsets)) if offsets else 0.0
        for estimate, goals in zip(estimates, self._judged[known:], strict=True):
            metrics = {
                each.metric: each.value_at(excess) for each, excess in zip(problem.limits, goals[1:], strict=True)
            }
            metrics[objective.metric] = objective.sign * (goals[0] + offset)
            told.append(estimate if estimate.has_failed else Estimate(estimate.metrics | metrics, estimate.stderr))
        return told

    def choose(self) -> Decisions:
        """The leader, after blocks of it and its rivals have spent the rest of the budget."""
        search = self._search
        if self._leader is None:
            return search.best_seen()
        if len(self._judged) < len(self._measured):  # the budget ran out within a batch
            self._judge()
        # A sampler that ends early leaves a budget for the final choice, though the search was quiet.
        self._repeats.have_failed |= search.remaining >= _LONG_BLOCK
        while not self._is_quiet and search.remaining >= 2 * self._effort and len(self._policies) > 1:
            spent = search.spent
            for _ in range(2):
                if rivals := self._rivals(int(min(_SHORT_BLOCK, max(search.remaining // self._effort - 1, 0)))):
                    self._stream = search.fresh_stream()
                    self._run([self._leader, *rivals], [], self._points[:0], self._effort)
            self._judge()
            if search.spent == spent:
                break
        return self._policies[self._leader]


def _best_first(goals: FloatArray) -> IntArray:
    """The rows by their violation, and then by their objective. Those that failed come last."""
    return np.lexsort([goals[:, 0], np.maximum(goals[:, 1:], 0).sum(axis=1), np.isnan(goals[:, 0])])
