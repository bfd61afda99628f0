import numpy as np
import pytest

import optmaint as om
from tests.known import STUDIES

STUDY = '[model]\nkind = "{kind}"\nlifetime = {{ data = "records.csv", distribution = "weibull" }}\n{keys}'
COSTS = "cost_failure = 10\ncost_preventive = 1"


@pytest.fixture
def study(cli, write):
    def run(truth, count, until=np.inf, kind="age", keys=COSTS):
        lives = truth.quantile((np.arange(count) + 0.5) / count)
        write("time,event\n" + "".join(f"{min(life, until)},{int(life < until)}\n" for life in lives), "records.csv")
        return cli("run", write(STUDY.format(kind=kind, keys=keys)), "--json")

    return run


def uncertainty(ran):
    return ran.json["solutions"][0]["findings"]["uncertainty"]


def test_more_records_narrow_the_interval_around_the_true_optimum(study):
    truth = om.solve(om.AgeReplacement(om.Weibull(3, 100), 10, 1))
    few, many = (uncertainty(study(om.Weibull(3, 100), count)) for count in (15, 1500))
    for found in (few, many):
        assert found["decisions"]["age"][0] < truth.decisions["age"] < found["decisions"]["age"][1]
        assert found["optimal_value"][0] < truth.metrics["cost_rate"] < found["optimal_value"][1]
    assert np.ptp(few["decisions"]["age"]) / np.ptp(many["decisions"]["age"]) == pytest.approx(10, rel=0.35)
    assert many["probability_beats_running_to_failure"] == 1


def test_the_policy_that_is_best_on_average(study, tmp_path):
    found = uncertainty(study(om.Weibull(3, 100), 8))["best_on_average"]
    models = [om.AgeReplacement(each, 10, 1) for each in om.fit(tmp_path / "records.csv", "weibull").draws(200)]
    ages = np.linspace(10, 100, 901)
    average = np.mean([model.cost_rate(ages) for model in models], axis=0)
    assert found["decisions"]["age"] == pytest.approx(ages[average.argmin()], abs=0.1)
    assert found["value"] == pytest.approx(average.min(), rel=1e-5)
    assert found["value"] < found["recommended_value"]


def test_doubtful_wear_out_is_said(study):
    ran = study(om.Weibull(1.15, 100), 15)
    assert uncertainty(ran)["decisions"]["age"][1] == "never"
    assert 0.3 < uncertainty(ran)["probability_beats_running_to_failure"] < 0.9
    assert "cannot show wear-out" in ran.err


def test_an_optimum_beyond_the_records_is_flagged(study):
    assert "far beyond the oldest age" in study(om.Weibull(3, 100), 4000, until=20).err


def test_a_simulated_model_is_followed_too(study):
    keys = 'required = 4\ncost_visit = 5\ncost_unit = 1\n[decisions]\nunits = 5\nrule = ["complete", "modified"]\n'
    found = uncertainty(
        study(om.Weibull(3, 100), 30, kind="m-failure", keys=keys + "[solver]\nbudget = 4\n[uncertainty]\ndraws = 6")
    )
    assert (found["draws"], sum(found["decisions"]["rule"].values())) == (6, pytest.approx(1))


def test_the_shipped_example_goes_from_records_to_a_policy_and_its_folder_stands_alone(cli):
    result = cli("run", STUDIES / "pumps.toml", "--json", "--out", "out").json
    low, high = result["solutions"][0]["findings"]["uncertainty"]["decisions"]["age"]
    assert low < om.solve(om.AgeReplacement(om.Weibull(2.8, 6), 18_000, 4000)).decisions["age"] < high
    assert cli("run", "out/study.toml", "--json").json["solutions"] == result["solutions"]
