"""`auto` against its rivals on the six noisy problems of studies/races, as a Markdown table of mean regrets.

Give race numbers to run only those: `python benchmarks/solvers.py 1 6`.
"""

import argparse
import os
from pathlib import Path

import optmaint

RACES = {int(path.name[0]): path for path in sorted((Path(__file__).parent.parent / "studies/races").glob("*.toml"))}
RIVALS = ["grid-polynomial", "modified-secant", "optuna-tpe", "optuna-cmaes", "random"]


def row(path):
    result = optmaint.run_study(path, workers=os.cpu_count())
    rows = {each["solver"]: each for each in result["standings"]}
    cells = [
        f"{each['mean_regret']:.3g} ({each['seconds']:.2g} s, {each['evaluations'] / result['budget']:.0%})"
        for each in map(rows.get, ["auto", *RIVALS])
    ]
    best = min(RIVALS, key=lambda solver: rows[solver]["mean_regret"])
    (test,) = (each for each in result["differences"] if {each["better"], each["worse"]} == {"auto", best})
    verdict = f"{test['better']} wins" if test["significant"] else "a tie"
    ratio = rows["auto"]["mean_regret"] / rows[best]["mean_regret"]
    return f"| {result['name']} | {result['budget']:g} | {' | '.join(cells)} | {ratio:.2g} | {verdict} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("races", nargs="*", type=int, metavar="RACE")
    if unknown := set(races := parser.parse_args().races or RACES) - set(RACES):
        parser.error(f"there is no race {min(unknown)}; choose from {', '.join(map(str, RACES))}")
    print(f"| Problem | Budget | auto | {' | '.join(RIVALS)} | auto / best rival | Against it |")
    print("|---" * (len(RIVALS) + 5) + "|", flush=True)
    for number in races:
        print(row(RACES[number]), flush=True)


if __name__ == "__main__":
    main()
