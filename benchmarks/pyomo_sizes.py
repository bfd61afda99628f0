"""How the CPU time of a whole `optmaint run` command grows with the variables of a user's Pyomo model."""

import sys
import tempfile
from pathlib import Path

from commands import ROOT, run
from timing import report

MODEL = """
import numpy as np
import pyomo.environ as pyo


def build(count, domain):
    price, loss = np.random.default_rng(0).uniform(1, 9, (2, count)).tolist()
    model = pyo.ConcreteModel()
    model.do = pyo.Var(range(count), domain=getattr(pyo, domain), initialize=0)
    model.cost = pyo.Objective(expr=sum(price[j] * model.do[j] + loss[j] * (1 - model.do[j]) for j in range(count)))
    model.crew = pyo.Constraint(range(count // 5), rule=lambda m, c: sum(m.do[5 * c + j] for j in range(5)) <= 2)
    return model
"""


def main(version):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "jobs.py").write_text(MODEL)
        (study := Path(folder, "jobs.toml")).write_text('[model]\nkind = "python"\nsource = "jobs.py:build"\n')
        for domain in ("UnitInterval", "Binary"):
            small, large = (
                run(version, study, "--set", f"model.count={count}", "--set", f'model.domain="{domain}"')[0]
                for count in (10_000, 100_000)
            )
            report(
                f"100,000 {domain} variables over 10,000: {large:.1f} s over {small:.1f} s", large / small, at_most=10
            )


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else ROOT)
