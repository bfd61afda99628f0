"""The knowledge gradient: by how much one more run is expected to lower the least posterior mean.

A run at a site moves each option's mean by its shift times one standard normal outcome Z. So the gradient is
min(means) − E[min(means + shifts · Z)], here by quadrature over Z. See Frazier, Powell and Dayanik (2009).
"""

import numpy as np

from optmaint.numerics.arrays import FloatArray

# Outcomes of a run in standard deviations, with their probabilities. The far ones are those that change a decision.
_OUTCOMES = np.linspace(-4, 4, 17)
_DENSITIES = np.exp(-(_OUTCOMES**2) / 2)
_PROBABILITIES = _DENSITIES / _DENSITIES.sum()


def knowledge_gradient(scores: FloatArray, shifts: FloatArray, rival: float) -> FloatArray:
    """For a run at each site, the expected fall in the best believed score, which may be a `rival` design's.

    `shifts` is how far each of the `scores` (rows) moves for one standard deviation of the run at each site (columns).
    """
    now = min(scores.min(), rival)
    # Most options are so far behind that no outcome could make them the best.
    reach = _OUTCOMES[-1] * np.abs(shifts).max(axis=1)
    near = scores - reach <= (scores + reach).min()
    outcomes = np.multiply.outer(_OUTCOMES, shifts[near])
    outcomes += scores[near, None] - now
    return -_PROBABILITIES @ np.minimum(outcomes.min(axis=1), rival - now)
