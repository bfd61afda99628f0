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

from collections.abc import Sequence

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.problem import Decisions, Estimate
from optmaint.solvers.sampling.repeats import Repeats, has_jumps
from optmaint.solvers.sampling.standings import BEST_FEW, Standings, best_first
from optmaint.solvers.search import Search

_FIRST_BLOCK, _SHORT_BLOCK, _LONG_BLOCK = 7, 3, 20  # new trials
_USUAL_RUNS = 300  # about as many as a surface can hold, so a larger budget gives each run more replications
_FINAL_SHARE = 0.25
_SETTLED = 4  # blocks, after which their levels differ more by noise than by the search's progress
_PROBE_SHARE = 0.06  # of a long block, for further replications of the leader, which may show a rare event
_LEVELLING = 5  # the best earlier trials, against whose told values a new one's is set


class Blocks:
    """A `Replication`. Trials are known by their places, in the order in which they were proposed."""

    def __init__(self, search: Search) -> None:
        self._search, self._budget = search, search.remaining
        self._effort = max(1, round(self._budget / _USUAL_RUNS))
        self._standings, self._repeats = Standings(search), Repeats()
        self._policies: list[Decisions] = []
        self._told: list[Estimate] = []
        self._places: dict[str, int] = {}  # by the policy's repr
        self._levels: list[FloatArray] = []  # of each block: the lowest and highest objective of its earlier trials
        # Of the open block: its stream, the trials that it still takes, and how far its goals lie above the chain's.
        self._stream, self._room = 0, 0
        self._shift: FloatArray | float = 0.0

    @property
    def least(self) -> float:
        """A trial's cost, with its share of a short block's two earlier trials."""
        return 1 if self._is_quiet or self._standings.leader is None else self._effort * (1 + 2 / _SHORT_BLOCK)

    @property
    def batch(self) -> int:
        return 1 if self._is_quiet else _SHORT_BLOCK

    @property
    def is_done(self) -> bool:
        return not self._is_quiet and self._search.remaining < _FINAL_SHARE * self._budget

    @property
    def _is_quiet(self) -> bool:
        return self._repeats.hold

    @property
    def _has_rare_events(self) -> bool:
        levels = np.array(self._levels[_SETTLED:])
        return self._repeats.show_rare_events or (len(levels) > _SETTLED and has_jumps(levels))

    @property
    def _long_block(self) -> int:
        """Each change of stream adds an error to the chain of differences, so the blocks grow."""
        return max(_LONG_BLOCK, int(min(0.7 * len(self._policies), self._budget / 6)))

    def knows(self, policy: Decisions) -> bool:
        return repr(policy) in self._places

    def measure(self, policies: Sequence[Decisions]) -> list[Estimate]:
        fresh = list({repr(each): each for each in policies if not self.knows(each)}.values())
        estimates: list[Estimate] = []
        while left := fresh[len(estimates) :]:
            room = self._room or (self._long_block if self._is_quiet else _SHORT_BLOCK)
            room = _FIRST_BLOCK if self._standings.leader is None else room
            # A remainder of one trial is not worth a block of its own.
            estimates += self._try_out(left if len(left) <= room + 1 else left[:room])
        if fresh:
            self._judge()
            self._told += self._as_told(estimates)
        return [self._told[self._places[repr(each)]] for each in policies]

    def choose(self) -> Decisions:
        """The leader, after blocks of it and its rivals have spent the rest of the budget."""
        search, standings = self._search, self._standings
        if standings.leader is None:
            return search.best_seen()
        if len(standings.believed) < len(standings.measured):  # the budget ran out within a batch
            self._judge()
        # A sampler that ends early leaves a budget for the final choice, though the search was quiet.
        self._repeats.have_failed |= search.remaining >= _LONG_BLOCK
        while not self._is_quiet and search.remaining >= 2 * self._effort and len(standings.followers()):
            for _ in range(2):  # blocks for each fit
                count = int(np.clip(search.remaining // self._effort - 1, 0, _SHORT_BLOCK))
                if rivals := standings.rivals(count, has_rare_events=self._has_rare_events):
                    self._stream = search.fresh_stream()
                    self._run([standings.leader, *rivals], [], self._effort)
            self._judge()
        return self._policies[standings.leader]

    def _try_out(self, policies: list[Decisions]) -> list[Estimate]:
        """Run new trials in the open block, or else in a new one."""
        earlier = [] if self._room else self._to_repeat()
        if not self._room:
            self._stream, self._room = self._search.fresh_stream(), self._long_block * self._is_quiet
        self._room = max(self._room - len(policies), 0)
        estimates, points, goals = self._run(earlier, policies, 1 if self._is_quiet else self._effort)
        if earlier:
            self._tie(earlier, goals[: len(earlier)])
        self._places |= {repr(each): place for place, each in enumerate(policies, len(self._policies))}
        self._policies += policies
        self._standings.add(points[len(earlier) :], goals[len(earlier) :] - self._shift)
        return estimates[len(earlier) :]

    def _to_repeat(self) -> list[int]:
        """The leader: with a good and a poor trial while differences may repeat, and else with one rival."""
        standings, rng = self._standings, self._search.rng
        if standings.leader is None:
            return []
        if self._repeats.have_failed or len(others := standings.followers()) < 2:
            return [standings.leader, *standings.rivals(1, has_rare_events=self._has_rare_events)]
        half = len(others) // 2
        return [standings.leader, int(rng.choice(others[: min(half, BEST_FEW)])), int(rng.choice(others[half:]))]

    def _run(
        self, earlier: list[int], new: list[Decisions], effort: int
    ) -> tuple[list[Estimate], FloatArray, FloatArray]:
        """The estimates, points and goals of earlier trials and new ones, on the open block's stream."""
        standings, policies = self._standings, [self._policies[each] for each in earlier] + new
        estimates = self._search.measure_all(policies, effort, self._stream)
        points = np.vstack([standings.points[earlier], *map(standings.coordinates.point, new)])
        return estimates, points, standings.runs.add(points, estimates, effort, self._stream)

    def _tie(self, earlier: list[int], goals: FloatArray) -> None:
        """Find a block's shift from the goals of its earlier trials, and whether their differences still repeat."""
        measured = self._standings.measured
        shifts = np.nan_to_num(goals - measured[earlier])
        self._shift = shifts[0]
        if not np.isnan(goals[:, 0]).any():
            self._levels.append(np.sort(goals[:, 0])[[0, -1]])
        if self._is_quiet:
            self._probe(earlier[0])
        spread = float(np.ptp(measured[best_first(measured)[:BEST_FEW], 0]))
        self._repeats.check(measured[earlier, 0], goals[:, 0], spread)
        # Whether a limit holds is a matter of its level, and not of differences.
        self._repeats.have_failed |= bool((np.abs(shifts[:, 1:]) > FORMULA_ERROR).any())
        self._room *= self._is_quiet

    def _probe(self, leader: int) -> None:
        """Long blocks use so few streams that they could miss a rare event, so the leader is run on more."""
        search, objective = self._search, self._search.problem.objective
        if (effort := int(min(self._long_block * _PROBE_SHARE, search.remaining))) > 1:
            probe = search.measure(self._policies[leader], effort, search.fresh_stream())
            values = probe.metrics[objective.metric] + probe.residuals.get(objective.metric, np.zeros(0))
            self._repeats.add_levels(objective.sign * values - self._standings.measured[leader, 0])

    def _judge(self) -> None:
        if self._is_quiet:
            self._standings.believe_measurements()
        else:
            self._standings.believe_surface(has_rare_events=self._has_rare_events)
        if self._standings.leader is not None:
            self._search.recommend(self._policies[self._standings.leader])

    def _as_told(self, estimates: list[Estimate]) -> list[Estimate]:
        """The new trials' believed goals as metrics, on the level of what was told of the best earlier trials."""
        objective, limits = self._search.problem.objective, self._search.problem.limits
        earlier, new = np.split(self._standings.believed, [len(self._told)])
        best = best_first(earlier)[:_LEVELLING]
        offsets = [objective.sign * self._told[each].metrics[objective.metric] - earlier[each, 0] for each in best]
        offset, told = float(np.mean(offsets)) if offsets else 0.0, []
        for estimate, (value, *excesses) in zip(estimates, new, strict=True):
            metrics = {limit.metric: limit.value_at(excess) for limit, excess in zip(limits, excesses, strict=True)}
            metrics[objective.metric] = objective.sign * (value + offset)
            told.append(estimate if estimate.has_failed else Estimate(estimate.metrics | metrics, estimate.stderr))
        return told
