"""Studies whose keys are legitimate, but easy to answer misleadingly."""

import pandas as pd
import pytest
from scipy import stats

import optmaint as om
from tests.known import AGE_STUDY, JIA, LAMPS, YOO

AGE = {"kind": "age", "cost_failure": 500, "cost_preventive": 30}
USES = {
    "kind": "block",
    "lifetime": om.Gamma(2, 1),
    "use_duration": om.Exponential(1),
    "cost_failure": 50,
    "cost_preventive": 10,
}


def test_a_sweep_may_mix_numbers_and_never(cli, write):
    result = cli("run", write(AGE_STUDY + '\n[sweep]\n"decisions.age" = [100, "never", 50]'), "--json").json
    assert [each["decisions"]["age"] for each in result["solutions"]] == [100, "never", 50]


def test_the_end_of_the_search_is_not_called_an_optimum():
    found = om.solve(JIA, minimize="failure_frequency")
    assert (found.status, "no optimum" in found.findings["warning"]) == ("feasible", True)
    assert om.solve(JIA, {"age": {"min": 5}}, minimize="failure_frequency").status == "optimal"


def test_no_failures_at_all_needs_a_failure_free_age():
    none = {"failure_frequency": {"max": 0}}
    assert om.solve(JIA, constraints=none).status == "infeasible"
    located = om.AgeReplacement(om.Weibull(4, 300, location=100), 500, 30)
    assert om.solve(located, constraints=none).decisions["age"] == pytest.approx(100)


def test_a_fixed_decision_that_the_winner_ignores_is_pointed_out():
    assert "ignores decisions.uses" in om.solve(YOO, {"uses": 2}).findings["warning"]
    assert "warning" not in om.solve(YOO, {"uses": 2, "policy": ["uses", "time"]}).findings


def test_a_baseline_in_uses_means_the_policy_that_counts_them():
    (entry,) = om.run_study({"model": USES, "baseline": {"uses": 3}})["solutions"]
    assert entry["baseline"]["metrics"]["cost_rate"] == pytest.approx(24.321, abs=5e-4)  # Yoo, Table 1


def test_a_range_of_units_needs_its_end():
    with pytest.raises(om.InputError, match=r"units\.max: is missing"):
        om.solve(LAMPS, {"units": {"min": 12}})


@pytest.mark.parametrize(
    "lifetime", [om.Weibull(4, 300), stats.weibull_min(4, scale=300), stats.exponweib(1, 4, 0, 300)]
)
def test_a_study_or_a_register_from_python_takes_any_lifetime(lifetime):
    (entry,) = om.run_study({"model": AGE | {"lifetime": lifetime}})["solutions"]
    register = om.solve_register({"cost_failure": [500]}, lifetime=lifetime, cost_preventive=30)
    assert [entry["decisions"]["age"], *register["age"]] == pytest.approx([114.64] * 2, abs=0.01)


def test_a_lifetime_object_is_stored_as_keys_or_refused(tmp_path):
    first = om.run_study({"model": AGE | {"lifetime": stats.gamma(3, scale=9)}}, tmp_path / "a")
    assert om.run_study(tmp_path / "a" / "study.toml")["solutions"] == first["solutions"]
    with pytest.raises(om.InputError, match="cannot hold"):
        om.run_study({"model": AGE | {"lifetime": stats.chi(3)}}, tmp_path / "b")


def test_a_series_is_fitted_as_its_one_column():
    hours = [3, 4, 4.5, 5, 6]
    assert om.fit(pd.Series(hours, name="hours"), "weibull").lifetime == om.fit({"hours": hours}, "weibull").lifetime
