"""The hypervolume that `auto` and NSGA-II miss on the lamp problem, at equal budget."""

import os
from pathlib import Path

from timing import report

import optmaint

STUDY = Path(__file__).parent.parent / "studies" / "lamps-front.toml"


def main():
    for standby in (["hot"], ["hot", "cold"]):
        race = {"solvers": ["auto", "optuna-nsga2", "optuna-tpe"], "budget": 200, "repeats": 10}
        result = optmaint.run_study(
            STUDY, values={"compare": race, "decisions.standby": standby}, workers=os.cpu_count()
        )
        missed, name = {row["solver"]: row["mean_regret"] for row in result["standings"]}, " and ".join(standby)
        for solver, share in missed.items():
            report(f"{name} standby: share of the hypervolume that {solver} misses", share)
        report(f"{name} standby: auto's over NSGA-II's", missed["auto"] / missed["optuna-nsga2"], at_most=0.2)


if __name__ == "__main__":
    main()
