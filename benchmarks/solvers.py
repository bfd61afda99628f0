"""`auto` against its rivals on the six noisy problems of studies/races, as a Markdown table of mean regrets."""

import os
from pathlib import Path

import optmaint

RACES = Path(__file__).parent.parent / "studies" / "races"
RIVALS = ["modified-secant", "optuna-tpe", "optuna-cmaes", "random"]


def main():
    print(f"| Problem | Budget | auto | {' | '.join(RIVALS)} | auto / best rival (target ≤ 0.2) | Repeats lost |")
    print("|---" * (len(RIVALS) + 5) + "|")
    for path in sorted(RACES.glob("*.toml")):
        result = optmaint.run_study(path, workers=os.cpu_count())
        means = {row["solver"]: row["mean_regret"] for row in result["standings"]}
        regrets = result.to_frame().pivot(index="repeat", columns="solver", values="regret")
        best = min(RIVALS, key=means.get)
        cells = [f"{means[solver]:.3g}" for solver in ["auto", *RIVALS]]
        ratio = means["auto"] / means[best]
        lost = f"{(regrets['auto'] > regrets[best]).sum()} of {len(regrets)} to {best}"
        verdict = f"{ratio:.2g}" + " (missed)" * (ratio > 0.2)
        print(f"| {result['name']} | {result['budget']:g} | {' | '.join(cells)} | {verdict} | {lost} |", flush=True)


if __name__ == "__main__":
    main()
