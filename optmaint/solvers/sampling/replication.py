"""A fixed number of replications for each of a sampler's trials, all on the same common random numbers."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from optmaint.problem import Decisions, Estimate
from optmaint.solvers.noisy.selection import select
from optmaint.solvers.search import Search

_FINALISTS = 6


class Replication(Protocol):
    """How a sampler's trials are measured."""

    @property
    def least(self) -> float:
        """The least that a trial costs."""

    @property
    def batch(self) -> int:
        """The trials to ask for at once, at least."""

    @property
    def is_done(self) -> bool:
        """Whether the rest of the budget is for the final choice."""

    def knows(self, policy: Decisions) -> bool:
        """Whether asking for it again would tell nothing new."""

    def measure(self, policies: Sequence[Decisions]) -> list[Estimate]:
        """What to tell the sampler of each policy."""

    def choose(self) -> Decisions:
        """The best trial, on which the rest of the budget may be spent."""


class FixedReplication:
    """Each trial gets the same `effort`. If it `retests`, the rest of the budget goes to the best few."""

    batch, is_done = 1, False

    def __init__(self, search: Search, effort: float, *, retests: bool) -> None:
        self._search, self._effort, self._retests = search, effort, retests

    @property
    def least(self) -> float:
        return self._effort

    def knows(self, policy: Decisions) -> bool:
        return self._search.knows(policy)

    def measure(self, policies: Sequence[Decisions]) -> list[Estimate]:
        return self._search.measure_all(policies, self._effort)

    def choose(self) -> Decisions:
        """Among the best trial and others ever further down: the next best mostly lie beside it."""
        search = self._search
        if not self._retests:
            return search.best_seen()
        worked = [(policy, estimate) for policy, estimate in search.measured() if not estimate.has_failed]
        ranked = sorted(worked, key=lambda pair: search.problem.score_of(pair[1]))
        places = np.geomspace(1, max(len(ranked) / 2, _FINALISTS), _FINALISTS).round().astype(int) - 1
        finalists = [ranked[place] for place in np.maximum(places, np.arange(_FINALISTS)) if place < len(ranked)]
        earlier = [(estimate, self._effort) for _, estimate in finalists]
        return select(search, [policy for policy, _ in finalists] or [search.best_seen()], earlier=earlier)
