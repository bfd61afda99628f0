"""The rivals of `small_budgets.py`. Each takes an `Objective` and a seed, and runs until the budget stops it."""

import contextlib

import numpy as np
import scipy


class BudgetSpentError(Exception):
    pass


class Objective:
    """A function on the unit cube that rounds its integers and keeps its values. A repeated point is free."""

    def __init__(self, function, low, high, integers, budget):
        self.function, self.low, self.high, self.budget = function, low, high, budget
        self.size, self.integers = len(low), np.arange(len(low)) < integers
        self._margin = 0.499 * self.integers  # so that the end values get as wide a cell as the others
        self.widths = high - low + 2 * self._margin
        self.values, self._calls = {}, 0

    def point(self, position):
        x = self.low - self._margin + np.clip(position, 0, 1) * self.widths
        return np.where(self.integers, np.round(x), x)

    def snapped(self, positions):
        return (self.point(positions) - self.low + self._margin) / self.widths

    def at(self, x):
        self._calls += 1
        if len(self.values) >= self.budget or self._calls > 10 * self.budget:
            raise BudgetSpentError
        if (key := tuple(x)) not in self.values:
            self.values[key] = float(self.function(np.array(x, dtype=float)))
        return self.values[key]

    def __call__(self, position):
        return self.at(self.point(position))


def lq_cma_es(objective, seed):
    """pycma's, from the middle, with its own handling of integers and its restarts."""
    import cma

    options = {
        "bounds": [objective.point(np.zeros(objective.size)), objective.point(np.ones(objective.size))],
        "CMA_stds": objective.widths,
        "integer_variables": np.flatnonzero(objective.integers).tolist(),
        "seed": seed,
        "verbose": -9,
        "verb_log": 0,
    }
    middle = (objective.low + objective.high) / 2
    cma.fmin_lq_surr2(lambda x: objective.at(_rounded(objective, x)), middle, 0.2, options, restarts=9)


def _rounded(objective, x):
    return np.clip(np.where(objective.integers, np.round(x), x), objective.low, objective.high)


def cobyqa(objective, seed):
    """SciPy's, from the middle and then from random points. With integers it restarts sooner, as it stalls on them."""
    rng, start = np.random.default_rng(seed), np.full(objective.size, 0.5)
    options = {"initial_tr_radius": 0.25, "final_tr_radius": 1e-3 if objective.integers.any() else 1e-7}
    while True:
        scipy.optimize.minimize(objective, start, method="COBYQA", bounds=[(0, 1)] * objective.size, options=options)
        start = rng.random(objective.size)


def direct(objective, seed):
    """SciPy's, locally biased. It has no random numbers, but each seed has another instance of the function."""

    def value(position):
        with contextlib.suppress(BudgetSpentError):
            return objective(position)
        return 0.0

    calls = objective.budget * (5 if objective.integers.any() else 1)
    scipy.optimize.direct(value, [(0, 1)] * objective.size, maxfun=calls, vol_tol=0, len_tol=0)


def ngopt(objective, seed):
    """Nevergrad's choice for the budget and the kinds of decision."""
    import nevergrad as ng

    if objective.integers.any():
        scalars = [ng.p.Scalar(lower=low, upper=high) for low, high in zip(objective.low, objective.high, strict=True)]
        space = ng.p.Tuple(
            *(it.set_integer_casting() if objective.integers[at] else it for at, it in enumerate(scalars))
        )
    else:
        space = ng.p.Array(shape=(objective.size,), lower=objective.low, upper=objective.high)
    space.random_state = np.random.RandomState(seed)
    optimizer = ng.optimizers.NGOpt(space, budget=objective.budget)
    while True:
        candidate = optimizer.ask()
        optimizer.tell(candidate, objective.at(candidate.value))


def gaussian_process(objective, seed):
    """Expected improvement under scikit-learn's process: Matérn 5/2, a length for each axis, and warped values."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    rng, size = np.random.default_rng(seed), objective.size
    sample = scipy.stats.qmc.LatinHypercube(size, rng=rng).random(size + 2)
    points = objective.snapped(np.vstack([np.full(size, 0.5), sample]))
    values = [objective(each) for each in points]
    kernel = kernels.ConstantKernel(1, (1e-2, 1e3)) * kernels.Matern(np.full(size, 0.5), (1e-2, 30), nu=2.5)
    kernel, fitted_at = kernel + kernels.WhiteKernel(1e-4, (1e-9, 0.1)), 0

    def some_steps(loss, start, bounds):
        found = scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, options={"maxfun": 15})
        return found.x, found.fun

    while True:
        warped = scipy.stats.yeojohnson((values - np.median(values)) / (np.std(values) or 1))[0]
        is_due = len(values) >= 1.2 * fitted_at
        process = GaussianProcessRegressor(kernel, optimizer=some_steps if is_due else None, normalize_y=True)
        kernel, fitted_at = process.fit(points, warped).kernel_, len(values) if is_due else fitted_at
        best, candidates = points[np.argmin(values)], rng.random((150, size))
        for _ in range(3):  # rounds of sampling around the best candidate
            steps = 10 ** rng.uniform(-3, -0.5, (150, 1)) * rng.standard_normal((150, size))
            candidates = objective.snapped(np.vstack([best, candidates, best + steps]))
            mean, sd = process.predict(candidates, return_std=True)
            z = (warped.min() - mean) / (sd + 1e-12)
            gains = sd * (z * scipy.special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
            gains[scipy.spatial.distance.cdist(candidates, points).min(axis=1) < 1e-9] = -1
            best, candidates = candidates[gains.argmax()], candidates[:0]
        points, values = np.vstack([points, best]), [*values, objective(best)]


RIVALS = {"lq-CMA-ES": lq_cma_es, "COBYQA": cobyqa, "DIRECT": direct, "NGOpt": ngopt, "GP": gaussian_process}
