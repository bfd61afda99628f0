"""The committed results still agree with the code."""

import io
import math

import numpy as np
import pandas as pd
import pytest

import optmaint as om
from optmaint.problem import Run
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.fleet.fleet import Fleet
from results import papers, rebuild

# These take too long to solve again here, so each of their policies is measured again instead.
SLOW = {
    "lamps-front",
    "lamps-race",
    "lamps-redundancy",
    "lamps-early-trigger",
    "lamps-fleet",
    "dekker-5-2",
    "pump-station",
}


def stored(study):
    return pd.read_csv(rebuild.HERE / f"{study.stem}.csv")


@pytest.mark.parametrize(
    "study", [each for each in rebuild.STUDIES if each.stem not in SLOW], ids=lambda each: each.stem
)
def test_a_study_gives_its_table_again(study):
    old, result = stored(study), om.run_study(study)
    new = pd.read_csv(io.StringIO(rebuild.table_of(result).to_csv(index=False)))
    simulated = old.filter(like="_stderr").sum(axis=1) > 0
    pd.testing.assert_frame_equal(new[~simulated], old[~simulated], rtol=1e-6, check_dtype=False)
    # Another processor may round a simulation differently, so those agree within their errors.
    objective = next(iter(result["objectives"]))
    if simulated.any():
        assert ((new[objective] - old[objective]).abs() <= 6 * old[f"{objective}_stderr"])[simulated].all()
        assert new.filter(regex="units|rule").equals(old.filter(regex="units|rule"))


@pytest.mark.parametrize("study", [each for each in rebuild.STUDIES if each.stem in SLOW], ids=lambda each: each.stem)
def test_a_slow_studys_policies_still_cost_what_its_table_says(study):
    plan = Plan.load(study)
    for place, row in enumerate(stored(study).to_dict("records")):
        problem = (
            Fleet.of(plan).sites.problem(place)
            if plan.study.fleet
            else plan.cases[place if plan.axes else 0].plan.problem
        )
        policy = {name: row[name] for name in problem.model.decision_names if not pd.isna(row.get(name, np.nan))}
        estimate = problem.evaluate(policy, Run(seed=place, effort=2))
        for name, value in estimate.metrics.items():
            assert (
                abs(value - row[name])
                <= 5 * math.hypot(estimate.stderr[name], row.get(f"{name}_stderr", 0)) + 1e-7 * value
            )


def test_the_papers_page_is_that_of_the_tables():
    assert (rebuild.HERE / "papers.md").read_text(encoding="utf-8") == papers.page()
