"""`auto` on exact black boxes of many decisions, against SciPy's differential evolution, as Markdown tables.

A third table has the peak memory of a search. Give `allocation`, `functions` or `memory` to run only that part.
"""

import functools
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import optmaint
from optmaint.study.file.plan import Plan

STUDIES = Path(__file__).parent.parent / "studies/own"
BEST_KNOWN = {
    "series": 0.9316823879,
    "series-parallel": 0.9999766491,
    "bridge": 0.9998896376,
    "overspeed": 0.9999546747,
}
BUDGET, SEEDS, RIVAL_SEEDS = 20_000, range(100, 110), range(3)
MOST_RIVAL_CALLS = 400_000


class DoneError(BaseException):
    """Ends a search from within its function. An ordinary exception would only count as a failed evaluation."""


def calls_to_reach(name, solver, seed):
    """Until a feasible design within 1e-6 of the best known is evaluated; None if none is."""
    problem, calls = Plan.load(STUDIES / f"rrap-{name}.toml").problem, {}
    names = list(problem.space)

    def measure(**design):
        # Each design counts once, however many times SciPy asks for its objective and its constraints.
        if (key := tuple(design.values())) not in calls:
            calls[key] = metrics = problem.model.function(**design)
            if metrics["reliability"] >= BEST_KNOWN[name] - 1e-6 and not problem.excess(metrics):
                raise DoneError(len(calls))
            if len(calls) >= MOST_RIVAL_CALLS:
                raise DoneError(None)
        return calls[key]

    def at(x):
        return measure(**dict(zip(names, x.tolist(), strict=True)))

    try:
        if solver == "auto":
            model = optmaint.FunctionModel(measure, problem.model.variables, metrics=problem.model.metric_names)
            limits = {each.metric: {"max": each.bound} for each in problem.limits}
            optmaint.solve(model, maximize="reliability", constraints=limits, budget=BUDGET, seed=seed)
        else:
            bounds = [each.bound for each in problem.limits]
            optimize.differential_evolution(
                lambda x: -at(x)["reliability"],
                [(each.low, each.high) for each in problem.space.values()],
                constraints=optimize.NonlinearConstraint(
                    lambda x: [at(x)[each.metric] for each in problem.limits], 0, bounds
                ),
                integrality=[name.startswith("n") for name in names],
                tol=1e-12,
                maxiter=10_000,
                polish=False,
                rng=seed,
            )
    except DoneError as done:
        return done.args[0]
    return None


def allocation_row(name):
    cells = []
    for solver, seeds in (("auto", SEEDS), ("scipy", RIVAL_SEEDS)):
        with threadpool_limits(1):
            reached = list(filter(None, (calls_to_reach(name, solver, seed) for seed in seeds)))
        cells += [f"{len(reached)} of {len(seeds)}", f"{np.median(reached):,.0f}, {max(reached):,}" if reached else ""]
    return f"| {name} | {' | '.join(cells)} |"


@functools.cache
def _rotation(size):
    return np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]


def _turned(x):
    return _rotation(len(x)) @ x


# Each is least, at zero, where its argument is zero. They are searched off centre, in [−5, 5].
FUNCTIONS = {
    "Rosenbrock, 20": (20, 0, lambda x: optimize.rosen(x + 1)),
    "turned ellipsoid, 20": (20, 0, lambda x: np.logspace(0, 6, len(x)) @ _turned(x) ** 2),
    "turned kinks, 10": (10, 0, lambda x: np.abs(_turned(x)).max()),
    "Ackley, 10": (
        10,
        0,
        lambda x: 20 + np.e - 20 * np.exp(-1.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(12 * np.pi * x))),
    ),
    "Rastrigin, 10": (10, 0, lambda x: np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))),
    "turned Rastrigin, 10": (10, 0, lambda x: np.sum((y := _turned(x)) ** 2 + 10 - 10 * np.cos(2 * np.pi * y))),
    "turned ellipsoid, 8 whole of 16": (16, 8, lambda x: np.logspace(0, 3, len(x)) @ _turned(x) ** 2),
}


def function_row(name):
    size, whole, function = FUNCTIONS[name]
    shift = np.random.default_rng(1).uniform(-3, 3, size)
    shift[:whole] = shift[:whole].round()
    ranges = {f"x{at:02}": (optmaint.Integer if at < whole else optmaint.Continuous)(-5, 5) for at in range(size)}
    model = optmaint.FunctionModel(lambda **x: function(np.array([x[key] for key in ranges]) - shift), ranges)
    cells = []
    for budget in (500, BUDGET):
        ours, theirs = [], []
        for seed in range(5):
            with threadpool_limits(1):
                ours.append(optmaint.solve(model, budget=budget, seed=seed).metrics["value"])
                # A small population suits these budgets far better than SciPy's default.
                crowd = 1 if budget < BUDGET else 4
                options = {"popsize": crowd, "maxiter": budget // (crowd * size) - 1, "tol": 0, "polish": False}
                integrality = np.arange(size) < whole
                theirs.append(
                    optimize.differential_evolution(
                        lambda x: function(x - shift), [(-5, 5)] * size, rng=seed, integrality=integrality, **options
                    ).fun
                )
        cells += [f"{np.median(each):.2g}" for each in (ours, theirs)]
    return f"| {name} | {' | '.join(cells)} |"


def memory_row(case):
    """A quadratic with the default budget. The peak is the whole process's, so each case needs a new one."""
    size, route = case
    centre = np.linspace(-3, 3, size)
    model = optmaint.FunctionModel(lambda x: np.sum((x - centre) ** 2), {"x": optmaint.Continuous(-5, 5, size=size)})
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        solution = optmaint.solve(model) if route == "solve" else optmaint.run_study(model, folder).solutions[0]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return f"| {size} | `{route}` | {solution.evaluations:,} | {solution.metrics['value']:.1g} | {megabytes:.0f} |"


def main():
    parts = {
        "allocation": (
            "Problem | auto: seeds | Calls: median, most | SciPy: seeds | Calls: median, most",
            allocation_row,
            BEST_KNOWN,
        ),
        "functions": (
            "Function, decisions | auto, 500 calls | SciPy | auto, 20,000 calls | SciPy",
            function_row,
            FUNCTIONS,
        ),
        "memory": (
            "Decisions | Through | Calls | Value | Peak memory, MB",
            memory_row,
            [(size, route) for size in (100, 300) for route in ("solve", "run_study")],
        ),
    }
    with ProcessPoolExecutor(max_tasks_per_child=1) as pool:
        for headers, row, names in (parts[each] for each in sys.argv[1:] or parts):
            print(f"\n| {headers} |\n" + "|---" * 5 + "|")
            for line in pool.map(row, names):
                print(line, flush=True)


if __name__ == "__main__":
    main()
