"""Finding the edge of a limit whose slope common random numbers hide, as they do a rare event's.

Such a limit binds because the objective pulls against it. So its edge lies on the line from the objective's best point
to its worst, and there every run can have random numbers of its own.
"""

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.search import Search

_ROUNDS = 6
_CAUTION = 1.0  # at the edge that is returned, a limit must hold by this many standard errors
_SHARES = np.linspace(0, 1, 101)  # the candidates for the edge, as shares of the way from `best` to `worst`


def edge_between(
    search: Search, coordinates: Coordinates, best: FloatArray, worst: FloatArray, allowance: float
) -> FloatArray:
    """The first point from `best` toward `worst` that meets every limit, by a local linear regression on each.

    Each round makes four runs around the present estimate of the edge, ever closer to it, and fits all runs again.
    """

    def at(shares: FloatArray) -> FloatArray:
        return coordinates.snapped(best + shares[:, None] * (worst - best))

    effort, edge = search.whole_effort(allowance / _ROUNDS / 4), 0.5
    shares, excesses = list[float](), list[FloatArray]()
    for reach in np.geomspace(0.5, 0.2, _ROUNDS):
        tried = np.clip(edge + reach * np.array([-1, -0.3, 0.3, 1]), 0, 1)
        for share, policy in zip(tried, coordinates.policies(at(tried)), strict=True):
            goals = coordinates.goals([search.measure(policy, effort, search.fresh_stream())])[0]
            if not np.isnan(goals).any():
                shares, excesses = [*shares, share], [*excesses, goals[1:]]
        if len(set(shares)) < 3:
            continue
        # Runs near the edge count for most, since a probability is linear only so far.
        weights, terms = np.exp(-((np.array(shares) - edge) ** 2) / 0.3), np.vander(shares, 2)
        influence = np.vander(_SHARES, 2) @ np.linalg.pinv(terms * weights[:, None]) * weights
        fitted = influence @ excesses
        residuals = np.array(excesses) - fitted[np.round(np.array(shares) * 100).astype(int)]
        upper_bounds = fitted + _CAUTION * np.sqrt(influence**2 @ residuals**2)  # with sandwich standard errors
        edge = float(_SHARES[np.maximum(upper_bounds.max(axis=1), 0).argmin()])
    return at(np.array([edge]))[0]
