"""The random numbers of a search. Each stream is a tuple of integers, which NumPy spawns from the study's seed."""

import itertools
from collections import Counter
from functools import cached_property

import numpy as np

from optmaint.problem import Run

# The first word of a stream. What is reported or scored never shares numbers with the search that chose it.
SEARCHING, CONFIRMING, SCORING = range(3)
INDEPENDENT = -1  # given for a stream, this puts each run on a fresh one
_FIRST_FRESH = 2**30  # beyond the number of runs of any policy


class Streams:
    """The k-th run of any policy is on stream k, so different policies are compared on common random numbers.

    Each `repeat` of a race has streams of its own. A simulation may use `threads` cores.
    """

    def __init__(self, seed: int, repeat: int, threads: int | None) -> None:
        self.seed, self.repeat, self.threads = seed, repeat, threads
        self.paired = True  # whether runs must keep in step on their common random numbers
        self._fresh_streams = itertools.count(_FIRST_FRESH)
        self._run_counts: Counter[bytes] = Counter()  # by policy

    def solver_seed(self) -> int:
        """A seed of 31 bits for the solver's own random choices."""
        return int(np.random.SeedSequence(self.seed, spawn_key=(SEARCHING, self.repeat)).generate_state(1)[0] >> 1)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The generator for the solver's own random choices."""
        return np.random.default_rng(self.solver_seed())

    def fresh_stream(self) -> int:
        """A stream that no run has been on."""
        return next(self._fresh_streams)

    def _next_run(self, policy_key: bytes, effort: float, stream: int | None) -> Run:
        number = self._run_counts[policy_key] if stream is None else stream
        number = self.fresh_stream() if stream == INDEPENDENT else number
        self._run_counts[policy_key] += 1
        return Run(self.seed, (SEARCHING, self.repeat, number), effort, threads=self.threads, paired=self.paired)
