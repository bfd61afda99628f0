"""`auto` against SimOpt's solvers on SimOpt's problems, at their own budgets, as Markdown tables.

It follows SimOpt's method. Every answer is scored on common random numbers that no solver saw. A run is solved once it
has closed 90% of the gap from the start to the best final answer of any run; the stricter table asks for 99%.
Give `tuned`, `held-out` or names of problems to run only those.
"""

import argparse
import functools
import logging
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from simopt_problems import HELD_OUT, TUNED, optmaint_problem, replications, simopt_answers, simopt_problem
from threadpoolctl import threadpool_limits

from optmaint.solvers.solve import Settings, run_search
from optmaint.study.kinds.suite.solvability import SHARES, Solvability, area_differences

RIVALS = {"ASTRO-DF": "ASTRODF", "Nelder-Mead": "NELDMD", "STRONG": "STRONG", "random search": "RNDSRCH"}
SOLVERS = ["auto", *RIVALS]
SEED = 2000  # tuning used lower ones
POST_REPLICATIONS = {"HOTEL-1": 20, "AMBULANCE-1": 50, "MM1-1": 50, "DUALSOURCING-1": 50, "CNTNEWS-1": 2000}
POST_REPLICATIONS |= {"PARAMESTI-1": 2000, "SAN-1": 1000, "FIXEDSAN-1": 1000}


@functools.cache
def loss(name, x):
    values = replications(name, x, 0, 0, POST_REPLICATIONS.get(name, 200))
    return -simopt_problem(name).minmax[0] * float(values.mean())


def answers(name, solver, repeat):
    if solver in RIVALS:
        return simopt_answers(name, RIVALS[solver], SEED + repeat, SHARES)
    problem = optmaint_problem(name)
    search, outcome = run_search(problem, Settings(solver, simopt_problem(name).factors["budget"], SEED + repeat))
    policies = [*(search.answer_at(share) or problem.space.start for share in SHARES[:-1]), outcome.decisions]
    return [tuple(policy[f"x{place + 1}"] for place in range(len(policy))) for policy in policies]


def run(job):
    """The loss at each share of the budget, and then the seconds."""
    logging.disable(logging.WARNING)  # STRONG reports each division by zero that it avoids
    began = time.process_time()
    with threadpool_limits(1):
        path = answers(*job)
    seconds = time.process_time() - began
    return [*(loss(job[0], x) for x in path), seconds]


def gaps(name, losses):
    """As shares of the start's."""
    start, best = loss(name, tuple(simopt_problem(name).factors["initial_solution"])), losses[..., -1].min()
    return (losses - best) / (start - best)


def table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    print("", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def profiles(title, left):
    """`left` has the share of the gap that is left, by problem, solver, repeat and share of the budget."""
    rows = []
    for tolerance in (0.1, 0.01):
        solved = {solver: left[:, place] <= tolerance for place, solver in enumerate(SOLVERS)}
        found = [Solvability.of(each, 0) for each in solved.values()]
        cells = [f"{each.area:.2f} ({each.area_interval[0]:.2f} to {each.area_interval[1]:.2f})" for each in found]
        beaten = [
            each.worse for each in area_differences(solved, SOLVERS, 0) if each.significant and each.better == "auto"
        ]
        rows.append([f"{tolerance:.0%}", "area", *cells, ", ".join(beaten)])
        for place in (0, -1):
            rows.append(
                ["", f"solved at {SHARES[place]:.0%}", *(f"{each.profile[place].solved:.0%}" for each in found), ""]
            )
    table([f"{title}: gap left", "", *SOLVERS, "auto is significantly ahead of"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["tuned", "held-out"])
    parser.add_argument("--repeats", type=int, default=5)
    given, halves = parser.parse_args(), {"tuned": TUNED, "held-out": HELD_OUT}
    with ProcessPoolExecutor() as pool:
        for title in given.problems:
            left, rows = [], []
            for name in halves.get(title, [title]):
                jobs = [(name, solver, repeat) for solver in SOLVERS for repeat in range(given.repeats)]
                found = np.reshape(list(pool.map(run, jobs)), (len(SOLVERS), given.repeats, -1))
                left.append(gaps(name, found[..., :-1]))
                problem, finals, seconds = (
                    simopt_problem(name),
                    found[..., -2].mean(axis=1),
                    found[..., -1].mean(axis=1),
                )
                cells = (
                    f"{-problem.minmax[0] * each:,.{0 if abs(each) > 1e4 else 5}{'f' if abs(each) > 1e4 else 'g'}}"
                    for each in finals
                )
                goal = "max" if problem.minmax[0] > 0 else "min"
                sizes = [str(problem.dim), f"{problem.factors['budget']:,}"]
                rows.append([f"{name}, {goal}", *sizes, *cells, f"{seconds[0]:.1f}, {seconds[1]:.1f}"])
                print(*rows[-1], sep=" | ", file=sys.stderr)
            table(["Mean final value", "Decisions", "Budget", *SOLVERS, "CPU seconds: auto, ASTRO-DF"], rows)
            profiles(title, np.array(left))


if __name__ == "__main__":
    main()
