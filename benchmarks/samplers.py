"""Each sampler's default handling of noise against its own fixed replications, as Markdown tables.

A cell is the default's mean regret over that of the best of 1, 5, 10 and 20 replications, which is named in brackets.
The last column has the same ratio for the worst seed's regret, for the sampler at which it is highest.
"""

import numpy as np
from noisy_problems import HELD_OUT, TUNED
from stored_runs import parser_for, print_table, stored_runs

import optmaint as om
from optmaint.solvers.solve import Settings, run_search

SAMPLERS = ["optuna-tpe", "optuna-cmaes", "optuna-nsga2", "random"]
FIXED = [1, 5, 10, 20]
HALVES = {"tuned": TUNED, "held-out": HELD_OUT}


def sampler_run(sampler, replications, name, seed):
    """The true mean at the answer. The final measurement is left out, since it does not change the answer."""
    problem = (TUNED | HELD_OUT)[name]
    kinds = [om.Integer if at < problem.integers else om.Continuous for at in range(len(problem.bounds))]
    variables = {f"x{at}": kind(*problem.bounds[at]) for at, kind in enumerate(kinds)}

    def point(decisions):
        return np.array([decisions[name] for name in variables], dtype=float)

    model = om.FunctionModel(lambda rng, **x: problem.function(point(x), rng), variables, noisy=True)
    settings = Settings(sampler, problem.budget, seed, options={"replications": replications} if replications else {})
    return problem.mean(point(run_search(om.Problem(model), settings)[1].decisions))


def regrets(sampler, replications, name, seeds, workers):
    jobs = [(sampler, replications, name, seed) for seed in range(seeds)]
    runs = stored_runs(sampler_run, jobs, workers, ours=replications is None)
    return np.array([mean for mean, _ in runs.values()]) - (TUNED | HELD_OUT)[name].optimum


def row(name, seeds, workers):
    cells, worst = [], []
    for sampler in SAMPLERS:
        fixed = {each: regrets(sampler, each, name, seeds, workers) for each in FIXED}
        best, default = min(FIXED, key=lambda each: fixed[each].mean()), regrets(sampler, None, name, seeds, workers)
        cells.append(f"{default.mean() / fixed[best].mean():.2f} ({best})")
        worst.append(default.max() / fixed[best].max())
    return [name, *cells, f"{max(worst):.2f}"]


def main():
    given = parser_for(__doc__, seeds=20).parse_args()
    for half in [given.half] if given.half else HALVES:
        print_table([half, *SAMPLERS, "Worst seed"], [row(name, given.seeds, given.workers) for name in HALVES[half]])


if __name__ == "__main__":
    main()
