"""Markov chains, by sums and products of positive numbers alone, so that the rarest state keeps its digits."""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray

_TERMS = 14  # of a Taylor series in a step of at most 1/8 of a jump


def stationary(rates: FloatArray) -> FloatArray:
    """The long-run chances of a chain whose states all lead to the first (Grassmann, Taksar and Heyman, 1985).

    `rates` may as well be the chances of one step. Its diagonal is not read.
    """
    rates = np.array(rates, dtype=float)
    for last in range(len(rates) - 1, 0, -1):
        sources, targets = np.flatnonzero(rates[:last, last]), np.flatnonzero(rates[last, :last])
        rates[sources, last] /= max(rates[last, targets].sum(), 1e-200)
        rates[sources[:, None], targets] += rates[sources, last, None] * rates[last, targets]
    chances = np.zeros(len(rates))
    chances[0] = 1.0
    for state in range(1, len(rates)):
        chances[state] = chances[:state] @ rates[:state, state]
        if chances[state] > 1:
            chances /= chances[state]
    return chances / chances.sum()


def transient(rates: FloatArray, time: float) -> tuple[FloatArray, FloatArray]:
    """From each state (rows): the chance of each state after `time`, and the share of that time spent in it."""
    leaving = rates.sum(axis=1)
    jumps = float(leaving.max()) * time
    # A path of many jumps must get enough steps for the short series to hold it.
    doublings = max(math.ceil(math.log2(max(8 * jumps, len(rates)))), 0)
    step = time / 2.0**doublings
    shifted, shift = (rates + np.diag(leaving.max() - leaving)) * step, jumps / 2.0**doublings
    # Uniformisation. The share of a step that is spent after just k jumps is Σ_{j > k} e^−x·x^(j − 1) / j!.
    power, chances, shares = np.eye(len(rates)), 0 * rates, 0 * rates
    for count in range(_TERMS):
        chances += power / math.factorial(count)
        shares += power * sum(shift**more / math.factorial(count + 1 + more) for more in range(_TERMS))
        power = power @ shifted
    for _ in range(doublings):
        chances /= chances.sum(axis=1, keepdims=True)
        chances, shares = chances @ chances, (shares + chances @ shares) / 2
    return chances / chances.sum(axis=1, keepdims=True), shares / shares.sum(axis=1, keepdims=True)
