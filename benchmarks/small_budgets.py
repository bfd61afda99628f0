"""`auto` against five rivals on COCO's bbob and bbob-mixint, with 20 calls for each decision, as Markdown tables.

Seed k runs on instance k. The ECDF is COCO's: the share of 51 targets, from 100 to 1e-8 above the optimum, that a run
has reached. Its area is taken over the logarithm of the calls. The virtual best takes, for each function, instance and
target, the rival that reached it first. `auto` was tuned on the functions with odd numbers.
"""

import contextlib
import re
import tempfile
from pathlib import Path

import cocoex
import numpy as np
from small_budget_rivals import RIVALS, BudgetSpentError, Objective
from stored_runs import parser_for, print_table, stored_runs

import optmaint as om

CALLS_PER_DECISION = 20
SUITES = [("bbob", 2), ("bbob", 5), ("bbob", 10), ("bbob-mixint", 5), ("bbob-mixint", 10)]
HALVES = {"tuned": range(1, 25, 2), "held-out": range(2, 25, 2)}
TARGETS = np.logspace(2, -8, 51)


@contextlib.contextmanager
def coco_problem(suite, size, function, instance):
    cocoex.log_level("error")
    problems = cocoex.Suite(suite, f"instances: {instance}", f"dimensions: {size} function_indices: {function}")
    with problems.get_problem(0) as problem:
        yield problem


def coco_optimum(*name):
    """COCO keeps the least value from solvers, and writes it only at the head of its log."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with coco_problem(*name) as problem:
            problem.observe_with(cocoex.Observer("bbob", ""))(problem.initial_solution)
        return float(re.search(r"Fopt \((.*?)\)", next(Path(folder).rglob("*.dat")).read_text())[1])


def auto(objective, seed):
    kinds = [om.Integer if each else om.Continuous for each in objective.integers]
    decisions = {f"x{at}": kind(objective.low[at], objective.high[at]) for at, kind in enumerate(kinds)}
    model = om.FunctionModel(lambda **x: objective.at([x[name] for name in decisions]), decisions)
    objective.budget += 1  # for the repeated call at the answer, which is no new point
    om.solve(model, budget=objective.budget - 1, seed=seed)


def coco_run(solver, suite, size, function, seed):
    """The best value after each call."""
    budget = CALLS_PER_DECISION * size
    with coco_problem(suite, size, function, seed) as problem:
        bounds = problem.lower_bounds, problem.upper_bounds
        objective = Objective(problem, *bounds, problem.number_of_integer_variables, budget)
        with contextlib.suppress(BudgetSpentError):
            RIVALS.get(solver, auto)(objective, seed)
    best = np.minimum.accumulate(list(objective.values.values())[:budget])
    return np.pad(best, (0, budget - len(best)), mode="edge")


def reached(regrets):
    """The share of the targets, for each run and call."""
    return (regrets[..., None] <= TARGETS).mean(axis=-1)


def area(regrets):
    widths = np.diff(np.log(np.arange(1, regrets.shape[-1] + 2)))
    return float(np.average(reached(regrets).mean(axis=0), weights=widths))


def regrets_of(solvers, names, workers):
    """For each solver, a row for each run; and its mean CPU seconds."""
    optima = np.array([each for each, _ in stored_runs(coco_optimum, names, workers, ours=False).values()])
    regrets, seconds = {}, {}
    for solver in solvers:
        runs = stored_runs(coco_run, [(solver, *name) for name in names], workers, ours=solver == "auto").values()
        regrets[solver] = np.array([values for values, _ in runs]) - optima[:, None]
        seconds[solver] = np.mean([each for _, each in runs])
    return regrets, seconds


def main():
    given = parser_for(__doc__).parse_args()
    for half in [given.half] if given.half else HALVES:
        rows = []
        for suite, size in SUITES:
            names = [(suite, size, function, seed + 1) for function in HALVES[half] for seed in range(given.seeds)]
            regrets, seconds = regrets_of(["auto", *RIVALS], names, given.workers)
            regrets["virtual best"] = np.min([regrets[each] for each in RIVALS], axis=0)
            cells = [f"{area(each):.3f} ({reached(each)[:, -1].mean():.0%})" for each in regrets.values()]
            ratio = area(regrets["auto"]) / area(regrets["virtual best"])
            rows.append([f"{suite}, {size}", *cells, f"{ratio:.2f}", f"{seconds['auto']:.2f}"])
        headers = [f"{half}: area (targets reached)", "auto", *RIVALS, "virtual best", "auto / virtual best"]
        print_table([*headers, "auto's CPU seconds"], rows)


if __name__ == "__main__":
    main()
