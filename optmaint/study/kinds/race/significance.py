"""Which differences between solvers are more than chance."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from optmaint.numerics.arrays import FloatArray

LEVEL = 0.05
_RESAMPLES = 20_000


@dataclass
class Difference:
    """The `p_value` allows for all the pairs that were tested."""

    better: str
    worse: str
    p_value: float
    significant: bool


def differences(losses: Mapping[str, FloatArray], seed: int) -> list[Difference]:
    """For each pair of solvers, given best first with a loss for each run.

    Runs in the same place shared their random streams, so the test is paired: a permutation test of the mean
    difference, with Holm's correction.
    """
    pairs = list(itertools.combinations(losses, 2))
    chances = np.array([_p_value(losses[first] - losses[second], seed) for first, second in pairs])
    order = np.argsort(chances, kind="stable")
    chances[order] = np.minimum(np.maximum.accumulate(chances[order] * np.arange(len(pairs), 0, -1)), 1)
    ordered = (sorted(pair, key=lambda name: losses[name].mean()) for pair in pairs)
    return [
        Difference(first, second, p, p <= LEVEL) for (first, second), p in zip(ordered, chances.tolist(), strict=True)
    ]


def _p_value(gaps: FloatArray, seed: int) -> float:
    """Each gap is as likely to have had the other sign."""
    gaps, rng = gaps[gaps != 0], np.random.default_rng(seed)
    edge = abs(gaps.sum()) - 1e-12 * np.abs(gaps).sum()
    if 2 ** len(gaps) <= _RESAMPLES:
        signs = 1 - 2 * (np.arange(2 ** len(gaps))[:, None] >> np.arange(len(gaps)) & 1)
        return float(np.mean(np.abs(signs @ gaps) >= edge))
    blocks = (1 - 2 * rng.integers(2, size=(500, len(gaps)), dtype=np.int8) for _ in range(_RESAMPLES // 500))
    return (1 + sum(int((np.abs(signs @ gaps) >= edge).sum()) for signs in blocks)) / (1 + _RESAMPLES)
