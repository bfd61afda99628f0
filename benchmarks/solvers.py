"""`auto` against its rivals on the six noisy problems of studies/races, as a Markdown table of mean regrets.

Give race numbers to run only those: `python benchmarks/solvers.py 1 6`.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import optmaint
from optmaint.solvers.branches import branches_of
from optmaint.solvers.catalogue import SOLVERS, Solver
from optmaint.solvers.search import Outcome
from optmaint.study.file.plan import Plan

RACES = {int(path.name[0]): path for path in sorted((Path(__file__).parent.parent / "studies/races").glob("*.toml"))}
RIVALS = ["modified-secant", "optuna-tpe", "optuna-cmaes", "random", "grid-cubic"]
COARSE, FINE, COARSE_SHARE = 16, 8, 0.4


def grid_cubic(search):
    """A coarse grid finds the dip, and a cubic through a fine grid around it finds the bottom.

    Each grid has common random numbers. One cubic through the whole range would fit the plateaus and miss the dip.
    """
    (branch,) = branches_of(search.problem)
    name, variable = branch.line

    def scores(points, share, stream):
        effort = share * search.budget / len(points)
        runs = [search.measure({**branch.fixed, name: float(point)}, effort, stream) for point in points]
        return [float(search.problem.score(run.metrics)) for run in runs]

    places = (np.arange(COARSE) + 0.5) / COARSE
    best = places[np.argmin(scores(variable.at(places), COARSE_SHARE, 0))]
    low, high = variable.at(np.clip([best - 2 / COARSE, best + 2 / COARSE], 0, 1))
    points, candidates = np.linspace(low, high, FINE), np.linspace(low, high, 1001)
    cubic = np.polynomial.Polynomial.fit(points, scores(points, 1 - COARSE_SHARE, 1), 3)
    return Outcome({**branch.fixed, name: float(candidates[cubic(candidates).argmin()])})


SOLVERS["grid-cubic"] = Solver(grid_cubic)


def row(path):
    """A race runs within one process, since optmaint's own workers would not know the rival above."""
    solvers = ["auto", *RIVALS]
    if len(branches_of(Plan.load(path).problem)) > 1:
        solvers.remove("grid-cubic")  # it searches one number
    result = optmaint.run_study(path, values={"compare.solvers": solvers})
    assert not any(each["failed"] for each in result["standings"] if each["solver"] == "grid-cubic")
    means = {each["solver"]: each["mean_regret"] for each in result["standings"]}
    regrets = result.to_frame().pivot(index="repeat", columns="solver", values="regret")
    best = min(solvers[1:], key=means.get)
    cells = [f"{means[solver]:.3g}" if solver in means else "" for solver in ["auto", *RIVALS]]
    ratio = means["auto"] / means[best]
    lost = f"{(regrets['auto'] > regrets[best]).sum()} of {len(regrets)} to {best}"
    verdict = f"{ratio:.2g}" + " (missed)" * (ratio > 0.2)
    return f"| {result['name']} | {result['budget']:g} | {' | '.join(cells)} | {verdict} | {lost} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("races", nargs="*", type=int, metavar="RACE")
    if unknown := set(races := parser.parse_args().races or RACES) - set(RACES):
        parser.error(f"there is no race {min(unknown)}; choose from {', '.join(map(str, RACES))}")
    print(f"| Problem | Budget | auto | {' | '.join(RIVALS)} | auto / best rival (target ≤ 0.2) | Repeats lost |")
    print("|---" * (len(RIVALS) + 5) + "|", flush=True)
    with ProcessPoolExecutor() as pool:
        for line in pool.map(row, [RACES[number] for number in races]):
            print(line, flush=True)


if __name__ == "__main__":
    main()
