"""The two evolutionary methods: CMA-ES from the `cmaes` package, and SciPy's differential evolution."""

import math
import warnings

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.numerics.threads import one_blas_thread
from optmaint.solvers.heuristic.landscape import Landscape, Point

_MOST_CORRELATED = 60  # decisions, for which CMA-ES still learns a whole covariance matrix


def usual_population(dimensions: int) -> int:
    return 4 + math.floor(3 * math.log(dimensions))


def adapt(landscape: Landscape, mean: FloatArray, spread: float, population: int, allowance: float) -> Point:
    """CMA-ES, which follows curved, kinked and rippled valleys."""
    import cmaes

    coordinates, search = landscape.coordinates, landscape.search
    if len(coordinates) < 2:
        with landscape.stage(allowance) as best:
            landscape.scores(coordinates.spread_out(4 * population, landscape.rng))
        return best[0]
    method = cmaes.CMA if len(coordinates) <= _MOST_CORRELATED else cmaes.SepCMA
    strategy = method(mean.copy(), spread, seed=int(landscape.rng.integers(2**31)), population_size=population)
    leaders: list[float] = []
    window = 10 + math.ceil(30 * len(coordinates) / population)
    with landscape.stage(allowance) as best, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        while True:
            with one_blas_thread():
                asked, spent = np.array([strategy.ask() for _ in range(population)]), search.spent
            inside = np.clip(asked, coordinates.low, coordinates.high)
            scores, outside = landscape.scores(inside), ((asked - inside) ** 2).sum(axis=1)
            # Ranks free it of the scores' scale. Straying beyond the bounds costs a few.
            ranks = np.unique(scores, return_inverse=True)[1] + population / 4 * outside / (outside.max() or 1)
            strategy.tell(list(zip(asked, ranks.tolist(), strict=True)))
            leaders.append(float(np.median(scores)))
            stalled = len(leaders) > 2 * window and min(leaders[-window:]) >= min(leaders[:-window])
            if stalled or search.spent == spent or asked.std(axis=0).max() < 1e-10 or np.ptp(scores) == 0:
                break
    return best[0]


def evolve(landscape: Landscape, population: int, allowance: float, *, separable: bool) -> Point:
    """Differential evolution. It changes few decisions at a time if `separable`, and else nearly all."""
    coordinates = landscape.coordinates

    def values(positions: FloatArray) -> FloatArray:
        scores = landscape.scores(coordinates.from_unit(positions.T))
        return np.where(
            scores < INFEASIBLE, np.clip(scores, -1e99, 1e99), 1e100 * np.minimum(scores / INFEASIBLE, 1e40)
        )

    with landscape.stage(allowance) as best:
        scipy.optimize.differential_evolution(
            values,
            [(0, 1)] * len(coordinates),
            strategy="rand1bin" if separable else "currenttobest1bin",
            mutation=(0.3, 0.9) if separable else (0.5, 1),
            recombination=0.05 if separable else 0.9,
            init=landscape.rng.random((population, len(coordinates))),
            maxiter=math.ceil(2 * allowance / population),
            tol=1e-10,
            rng=landscape.rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
    return best[0]
