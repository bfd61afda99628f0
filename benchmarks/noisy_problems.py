"""Made-up noisy problems whose means are known, for `samplers.py`.

A function takes the array of its decisions and a generator. In one that is called independent, each policy has random
numbers of its own, as if the simulator lost step.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy


@dataclass(frozen=True)
class NoisyProblem:
    function: Callable
    mean: Callable
    bounds: list[tuple[float, float]]
    budget: int
    integers: int = 0  # how many of the first decisions are

    @functools.cached_property
    def optimum(self):
        integrality = np.arange(len(self.bounds)) < self.integers
        return scipy.optimize.differential_evolution(
            self.mean, self.bounds, integrality=integrality, tol=1e-9, rng=0
        ).fun


def independent(problem):
    def function(x, rng):
        return problem.function(x, np.random.default_rng([rng.integers(2**32), *np.frombuffer(x.tobytes(), np.uint32)]))

    return replace(problem, function=function)


def newsvendor():
    return NoisyProblem(
        lambda x, rng: 4 * x[0] - 9 * min(x[0], rng.exponential(10)),
        lambda x: 4 * x[0] - 90 * (1 - np.exp(-x[0] / 10)),
        [(0, 40)],
        500,
    )


def lognormal_stocks():
    """Three items, with the costs of a unit too many and of one too few."""
    medians, over, under = np.array([[10, 4, 20], [1, 3, 0.5], [4, 6, 3]])

    def mean(x):
        z = np.log(medians / np.maximum(x, 1e-9))
        short = medians * np.exp(0.5) * scipy.special.ndtr(z + 1) - x * scipy.special.ndtr(z)
        return over @ (x - medians * np.exp(0.5) + short) + under @ short

    def function(x, rng):
        surplus = x - medians * rng.lognormal(0, 1, 3)
        return over @ np.maximum(surplus, 0) + under @ np.maximum(-surplus, 0)

    return NoisyProblem(function, mean, [(0, 8 * each) for each in medians], 600)


def bowl():
    def mean(x):
        return np.sum((x - [0.3, 0.6, 0.75, 0.2]) ** 2 * [4, 2, 3, 1])

    return NoisyProblem(lambda x, rng: mean(x) + rng.normal(0, 0.3), mean, [(0, 1)] * 4, 400)


def quiet_ellipsoid():
    """A large noise that is common to all policies, and a small one in where the optimum lies."""
    weights, centre = np.geomspace(1, 30, 6), np.linspace(0.2, 0.8, 6)
    return NoisyProblem(
        lambda x, rng: weights @ (x - centre - rng.normal(0, 0.01, 6)) ** 2 + rng.normal(0, 5),
        lambda x: weights @ ((x - centre) ** 2 + 1e-4),
        [(0, 1)] * 6,
        300,
    )


def rare_failure():
    """Longer service intervals and higher loads save money, but risk a failure that costs 60."""

    def chance(x):
        return 0.01 * x[0] ** 2 * (1 + x[1] ** 2)

    def running(x):
        return 2 / x[0] + 2 * (x[1] - 1) ** 2

    return NoisyProblem(
        lambda x, rng: running(x) + 60 * (rng.random() < chance(x)),
        lambda x: running(x) + 60 * chance(x),
        [(0.2, 3), (0, 1.5)],
        600,
    )


def heavy_tailed_branin():
    def mean(x):
        valley = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
        return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10

    def function(x, rng):
        return mean(x) + (2 + 0.2 * mean(x)) * rng.standard_t(2.5)

    return NoisyProblem(function, mean, [(-5, 10), (0, 15)], 300)


def pareto_wells():
    """Two wells of different depths, times a Pareto factor of mean 1 whose variance is only just finite."""

    def mean(x):
        return 3 - 2 * np.exp(-8 * np.sum((x - [0.7, 0.25, 0.6]) ** 2)) - 1.3 * np.exp(-5 * np.sum((x - 0.2) ** 2))

    return NoisyProblem(lambda x, rng: mean(x) * 0.6 * (1 + rng.pareto(2.5)), mean, [(0, 1)] * 3, 400)


def spares():
    """Two shelves of spares. Running out of either is rare at the optimum, and costs 150."""
    rates, prices = np.array([3.0, 6.0]), np.array([3.0, 1.5])
    return NoisyProblem(
        lambda x, rng: prices @ x + 150 * np.sum(rng.poisson(rates) > x),
        lambda x: prices @ x + 150 * scipy.special.pdtrc(x, rates).sum(),
        [(0, 20), (0, 30)],
        500,
        integers=2,
    )


def shaken_rosenbrock():
    def function(x, rng):
        return np.sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 + rng.normal(0, 0.4, 3) - x[:-1]) ** 2)

    def mean(x):
        return np.sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2 + 0.16)

    return NoisyProblem(function, mean, [(-1.5, 2)] * 4, 400)


TUNED = {
    "newsvendor: skewed": newsvendor(),
    "bowl: normal, independent": independent(bowl()),
    "failure: rare": rare_failure(),
    "Branin: heavy-tailed, independent": independent(heavy_tailed_branin()),
    "ellipsoid: nearly all common": quiet_ellipsoid(),
}
HELD_OUT = {
    "newsvendor: skewed, independent": independent(newsvendor()),
    "stocks: lognormal": lognormal_stocks(),
    "spares: rare, integers": spares(),
    "wells: Pareto, independent": independent(pareto_wells()),
    "Rosenbrock: shaken": shaken_rosenbrock(),
}
