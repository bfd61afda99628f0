"""SimOpt's problems as optmaint's, and SimOpt's solvers run on them in SimOpt's own way."""

import functools
import os
import sys

os.environ.setdefault("MRG32K3A_BACKEND", "rust")

from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Solution
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import _set_up_rngs

import optmaint

# `auto` was tuned on the first half alone.
TUNED = ["CNTNEWS-1", "SSCONT-1", "PARAMESTI-1", "EXAMPLE-1", "DUALSOURCING-1", "IRONORECONT-1", "SAN-1"]
HELD_OUT = ["MM1-1", "AMBULANCE-1", "EXAMPLE-2", "IRONORE-1", "DYNAMNEWS-1", "FIXEDSAN-1", "HOTEL-1"]
_WHOLE = {"DUALSOURCING-1": range(2), "EXAMPLE-2": range(4), "IRONORE-1": [1], "HOTEL-1": range(56)}


@functools.cache
def simopt_problem(name):
    """With its whole-number decisions rounded on the way in, so that the continuous solvers can enter too."""
    whole = set(_WHOLE.get(name, ()))

    def rounded(x):
        return tuple(round(each) if place in whole else each for place, each in enumerate(x))

    class Rounding(problem_directory[name]):
        def vector_to_factor_dict(self, vector):
            return super().vector_to_factor_dict(rounded(vector))

        def replicate(self, x):
            return super().replicate(rounded(x))

    return Rounding()


def replications(name, x, stream, first, count):
    problem = simopt_problem(name)
    solution = Solution(tuple(x), problem)
    rngs = [MRG32k3a(s_ss_sss_index=[stream, each, first]) for each in range(problem.model.n_rngs)]
    solution.attach_rngs(rngs, copy=False)
    problem.simulate(solution, count)
    return solution.objectives[:count, 0]


def optmaint_problem(name):
    """With SimOpt's own bounds, infinite ones included, and its start."""
    problem = simopt_problem(name)
    names = [f"x{place + 1}" for place in range(problem.dim)]
    bounds = zip(names, problem.lower_bounds, problem.upper_bounds, strict=True)
    variables = {
        key: (optmaint.Integer if place in _WHOLE.get(name, ()) else optmaint.Continuous)(low, high)
        for place, (key, low, high) in enumerate(bounds)
    }

    def simulate(rng, **x):
        return replications(name, [x[key] for key in names], 1, int(rng.integers(2**40)), 1)[0]

    goal = {"maximize" if problem.minmax[0] > 0 else "minimize": "value"}
    start = dict(zip(names, problem.factors["initial_solution"], strict=True))
    return optmaint.Problem(optmaint.FunctionModel(simulate, variables, noisy=True), start=start, **goal)


def simopt_answers(name, solver, repeat, shares):
    """What one of SimOpt's solvers, with its default settings, recommends at each share of the budget."""
    problem = simopt_problem(name)
    method = solver_directory[solver]()
    _set_up_rngs(method, problem, repeat)
    try:
        history = method.run(problem)
        path = list(zip(history["budget"], history["solution"], strict=True))
    except (ValueError, ArithmeticError) as error:  # it keeps what it had recommended until then
        print(f"{solver} broke off on {name}: {error!r:.60}", file=sys.stderr)
        path = [
            (spent, each.x) for spent, each in zip(method.intermediate_budgets, method.recommended_solns, strict=False)
        ]
    budgets = (share * problem.factors["budget"] + 1e-9 for share in shares)
    path.insert(0, (0, problem.factors["initial_solution"]))
    return [tuple(next(x for spent, x in reversed(path) if spent <= budget)) for budget in budgets]
