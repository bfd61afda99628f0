"""The problems of `black_box_fronts.py`: pymoo's, COCO's, and made-up ones with integers, choices or noise.

The standard problems have their best values of most decisions in the middle or at a bound, where some methods look
first. A problem that is called shifted has them elsewhere.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class FrontProblem:
    """`function` takes an array, and gives the objectives to minimise and then the constraints g ≤ 0."""

    function: Callable
    low: np.ndarray
    high: np.ndarray
    objectives: int
    budget: int
    constraints: int = 0
    kinds: dict[int, str] = field(default_factory=dict)  # "integer" or "choice", by the decision's place
    noisy: Callable | None = None  # takes the array and a generator. The `function` is its mean


def standard(name, budget, **sizes):
    from pymoo.problems import get_problem

    it = get_problem(name, **sizes)

    def function(x):
        return np.concatenate(it.evaluate(x, return_values_of=["F", "G"]))

    return FrontProblem(function, it.xl, it.xu, it.n_obj, budget, it.n_ieq_constr)


def shifted(problem, move):
    """With `move` applied to the decisions that set the distance from the front, and an offset for each."""
    first = problem.objectives - 1
    offsets = np.random.default_rng(0).uniform(0.15, 0.4, len(problem.low) - first)
    return replace(problem, function=lambda x: problem.function(np.append(x[:first], move(x[first:], offsets))))


def with_noise(problem, sd):
    """Each policy has noise of its own, so common random numbers do not help."""

    def noisy(x, rng):
        own = np.random.default_rng([rng.integers(2**32), *np.frombuffer(x.tobytes(), np.uint32)])
        return problem.function(x) + own.normal(0, sd, problem.objectives)

    return replace(problem, noisy=noisy)


def bbob_biobj(function, size, budget):
    import cocoex

    suite = cocoex.Suite("bbob-biobj", "instances: 1", f"dimensions: {size} function_indices: {function}")
    problem = suite.get_problem(0)
    return FrontProblem(lambda x, _=suite: problem(x), np.full(size, -5.0), np.full(size, 5.0), 2, budget)


def redundancy(stages, objectives, budget):
    """Stages in series, each of one to five units of one of four makes: unreliability, cost and weight."""
    rng = np.random.default_rng(stages)
    failure = rng.uniform(0.03, 0.25, (stages, 4))
    price, weight, rows = (
        rng.uniform(0.6, 1.4, (stages, 4)) / failure**0.5,
        rng.uniform(3, 9, (stages, 4)),
        range(stages),
    )

    def function(x):
        units, makes = x[:stages], x[stages:].astype(int)
        unreliability = 1 - np.prod(1 - failure[rows, makes] ** units)
        total = weight[rows, makes] @ units
        return np.array([unreliability, price[rows, makes] @ units, total if objectives == 3 else total - 15 * stages])

    kinds = dict(enumerate(["integer"] * stages + ["choice"] * stages))
    low, high = np.repeat([1.0, 0.0], stages), np.repeat([5.0, 3.0], stages)
    return FrontProblem(function, low, high, objectives, budget, 3 - objectives, kinds)


def integer_zdt3(budget):
    """ZDT3 in which all decisions but the first are integers, each with its own best value."""
    problem, best = standard("zdt3", budget, n_var=8), np.array([3, 11, 7, 16, 5, 13, 2])
    return replace(
        problem,
        function=lambda x: problem.function(np.append(x[0], np.abs(x[1:] - best) / 20)),
        high=np.append(1.0, np.full(7, 20.0)),
        kinds=dict.fromkeys(range(1, 8), "integer"),
    )


def stock(budget):
    """Four parts' stocks under exponential demands: what is left over against what is short."""
    means, holding, shortage = np.array([[10, 5, 20, 8], [1, 4, 0.5, 2], [3, 2, 1, 6]])

    def mean(x):
        short = means * np.exp(-x / means)
        return np.array([holding @ (x - means + short), shortage @ short])

    def noisy(x, rng):
        surplus = x - rng.exponential(means)
        return np.array([holding @ np.maximum(surplus, 0), shortage @ np.maximum(-surplus, 0)])

    return FrontProblem(mean, np.zeros(4), 4 * means, 2, budget, noisy=noisy)


def _folded(x, offsets):
    return np.abs(x - offsets)


def _wrapped(x, offsets):
    return (x + offsets) % 1


TUNED = {
    "ZDT1": lambda: standard("zdt1", 500, n_var=10),
    "ZDT2, shifted": lambda: shifted(standard("zdt2", 400, n_var=8), _folded),
    "Kursawe": lambda: standard("kursawe", 500),
    "TNK": lambda: standard("tnk", 300),
    "welded beam": lambda: standard("welded_beam", 500),
    "DTLZ2, shifted": lambda: shifted(standard("dtlz2", 300, n_var=8, n_obj=3), _wrapped),
    "WFG4": lambda: standard("wfg4", 200, n_var=8, n_obj=4),
    "bbob-biobj 10": lambda: bbob_biobj(10, 5, 400),
    "redundancy, limited": lambda: redundancy(5, 2, 400),
    "ZDT1, noisy": lambda: with_noise(standard("zdt1", 500, n_var=10), 0.05),
}
HELD_OUT = {
    "ZDT3, integers": lambda: integer_zdt3(400),
    "ZDT6": lambda: standard("zdt6", 400, n_var=5),
    "OSY": lambda: standard("osy", 500),
    "truss": lambda: standard("truss2d", 300),
    "car side impact": lambda: standard("carside", 300),
    "DTLZ7": lambda: standard("dtlz7", 300, n_var=8, n_obj=3),
    "DTLZ2, five objectives, shifted": lambda: shifted(standard("dtlz2", 200, n_var=9, n_obj=5), _wrapped),
    "bbob-biobj 31": lambda: bbob_biobj(31, 5, 400),
    "redundancy, three objectives": lambda: redundancy(4, 3, 300),
    "stock, noisy": lambda: stock(500),
}
# TPE's time grows with the square of the calls, so it does not run on these.
TUNED_LONG = {
    "ZDT2, long": lambda: standard("zdt2", 3000),
    "ZDT4, shifted, long": lambda: shifted(standard("zdt4", 5000), lambda x, offsets: (x + 5 + 9 * offsets) % 10 - 5),
    "DTLZ7, long": lambda: standard("dtlz7", 2000, n_var=12, n_obj=3),
    "WFG9, long": lambda: standard("wfg9", 3000, n_var=10, n_obj=2),
}
HELD_OUT_LONG = {
    "ZDT3, long": lambda: standard("zdt3", 3000),
    "ZDT4, long": lambda: standard("zdt4", 5000),
    "WFG2, long": lambda: standard("wfg2", 2000, n_var=12, n_obj=3),
    "MW3, long": lambda: standard("mw3", 3000, n_var=10),
}


@functools.cache
def front_problem(name):
    return (TUNED | HELD_OUT | TUNED_LONG | HELD_OUT_LONG)[name]()
