"""The two evolutionary methods: CMA-ES from the `cmaes` package, and SciPy's differential evolution."""

import math

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import compressed
from optmaint.numerics.threads import one_blas_thread
from optmaint.solvers.heuristic.landscape import Landscape, Point, quietly

_MOST_CORRELATED = 60  # decisions, for which CMA-ES still learns a whole covariance matrix
_COLLAPSED = 1e-10  # a population with less spread than this can find nothing that local search would not


def usual_population(dimensions: int) -> int:
    """The default population size of CMA-ES."""
    return 4 + math.floor(3 * math.log(dimensions))


def cma_es(landscape: Landscape, mean: FloatArray, spread: float, population: int, allowance: float) -> Point:
    """CMA-ES, which follows curved, kinked and rippled valleys. In one dimension it is only a sample.

    It ends when the generations' median score stalls, when they bring no new policy, or when the population collapses.
    """
    import cmaes

    coordinates, search = landscape.coordinates, landscape.search
    if len(coordinates) < 2:
        with landscape.stage(allowance) as stage:
            landscape.scores(coordinates.spread_out(4 * population, landscape.rng))
        return stage.best
    method = cmaes.CMA if len(coordinates) <= _MOST_CORRELATED else cmaes.SepCMA
    strategy = method(mean.copy(), spread, seed=int(landscape.rng.integers(2**31)), population_size=population)
    medians: list[float] = []
    window = 10 + math.ceil(30 * len(coordinates) / population)
    with landscape.stage(allowance) as stage, quietly():
        while True:
            with one_blas_thread():
                asked, spent = np.array([strategy.ask() for _ in range(population)]), search.spent
            inside = np.clip(asked, coordinates.low, coordinates.high)
            scores, outside = landscape.scores(inside), ((asked - inside) ** 2).sum(axis=1)
            # Ranks free it of the scores' scale. The furthest beyond the bounds drops a quarter of the ranks.
            ranks = np.unique(scores, return_inverse=True)[1] + population / 4 * outside / (outside.max() or 1)
            strategy.tell(list(zip(asked, ranks.tolist(), strict=True)))
            medians.append(float(np.median(scores)))
            stalled = len(medians) > 2 * window and min(medians[-window:]) >= min(medians[:-window])
            if stalled or search.spent == spent or asked.std(axis=0).max() < _COLLAPSED or np.ptp(scores) == 0:
                break
    return stage.best


def differential_evolution(landscape: Landscape, population: int, allowance: float, *, separable: bool) -> Point:
    """Differential evolution. It changes few decisions at a time if `separable`, and else nearly all."""
    coordinates = landscape.coordinates
    with landscape.stage(allowance) as stage:
        scipy.optimize.differential_evolution(
            lambda positions: compressed(landscape.scores(coordinates.from_unit(positions.T))),
            [(0, 1)] * len(coordinates),
            strategy="rand1bin" if separable else "currenttobest1bin",
            mutation=(0.3, 0.9) if separable else (0.5, 1),
            recombination=0.05 if separable else 0.9,
            init=landscape.rng.random((population, len(coordinates))),
            maxiter=math.ceil(2 * allowance / population),
            tol=_COLLAPSED,
            rng=landscape.rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
    return stage.best
