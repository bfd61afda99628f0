import itertools
import json

import numpy as np
import pytest
from scipy import optimize

import optmaint as om
from tests.known import AGE_STUDY, STUDIES

FLEET = '\n[fleet]\ntable = "sites.csv"\n'
PUMPS = "name,shape,scale,cost_failure\nA,4,300,\nB,2.5,100,900\nC,3,500,200\nD,4,300,"
MODELS = [
    om.AgeReplacement(om.Weibull(*life), cost, 30)
    for *life, cost in ((4, 300, 500), (2.5, 100, 900), (3, 500, 200), (4, 300, 500))
]
# Any solver but `auto` takes the rows one by one, and not as arrays.
BOTH_WAYS = pytest.mark.parametrize("solver", ["auto", "exhaustive"])


@pytest.fixture
def fleet(cli, write):
    def run(table, keys="", *arguments, study=AGE_STUDY):
        write(table, "sites.csv")
        return cli("run", write(study + FLEET + keys), *arguments)

    return run


@BOTH_WAYS
def test_without_limits_each_row_gets_its_own_answer(fleet, solver):
    result = fleet(PUMPS, "", "--json", "--solver", solver).json
    alone = [om.solve(model) for model in MODELS]
    assert [entry["case"] for entry in result["solutions"]] == [{"name": name} for name in "ABCD"]
    assert [entry["decisions"] for entry in result["solutions"]] == [pytest.approx(each.decisions) for each in alone]
    assert (result["gap"], result["totals"]["cost_rate"]) == (
        0,
        pytest.approx(sum(each.metrics["cost_rate"] for each in alone)),
    )


@BOTH_WAYS
def test_a_plan_under_two_limits_equals_brute_force(fleet, solver):
    ages = [30, 60, 100, 150, 250, np.inf]
    plans = [
        {
            name: sum(model.metrics({"age": age})[name] for model, age in zip(MODELS, plan, strict=True))
            for name in MODELS[0].metric_names
        }
        for plan in itertools.product(ages, repeat=4)
    ]

    def best(visits, failures):
        return min(
            each["cost_rate"]
            for each in plans
            if each["visit_frequency"] <= visits and each["failure_frequency"] <= failures
        )

    keys = '[decisions]\nage = [30, 60, 100, 150, 250, "never"]'
    keys += "\n[constraints]\nvisit_frequency.max = 0.036\nfailure_frequency.max = 0.0065"
    result = fleet(PUMPS, keys, "--json", "--solver", solver).json
    assert (result["totals"]["cost_rate"], result["gap"]) == (
        pytest.approx(best(0.036, 0.0065)),
        pytest.approx(0, abs=1e-9),
    )
    visits = result["limits"][0]
    assert visits["saving_if_dropped"] == pytest.approx(best(0.036, 0.0065) - best(1, 0.0065))
    assert visits["saving_if_eased"] == pytest.approx(best(0.036, 0.0065) - best(0.03636, 0.0065), abs=1e-12)
    assert {entry["status"] for entry in result["solutions"]} == {"optimal"}


def test_a_limit_that_costs_less_than_a_loose_gap_still_binds(fleet):
    keys = '[decisions]\nage = [30, 60, 100, 150, 250, "never"]\n[constraints]\nvisit_frequency.max = 0.036'
    result = fleet(PUMPS, keys, "--json", "--set", "fleet.gap=0.5").json
    (limit,) = result["limits"]
    assert limit["binding"]
    assert 0 < limit["saving_if_dropped"] < 0.5 * result["totals"]["cost_rate"]


@BOTH_WAYS
def test_continuous_ages_are_refined_to_the_lagrangian_optimum(fleet, solver):
    def total(price, metric):
        priced = (om.AgeReplacement(model.lifetime, model.cost_failure + price, 30) for model in MODELS)
        return sum(model.metrics(om.solve(each).decisions)[metric] for model, each in zip(MODELS, priced, strict=True))

    price = optimize.brentq(lambda price: total(price, "failure_frequency") - 1e-3, 0, 1e5)
    result = fleet(PUMPS, "[constraints]\nfailure_frequency.max = 1e-3", "--json", "--solver", solver).json
    assert result["totals"]["cost_rate"] == pytest.approx(total(price, "cost_rate"), rel=2e-6)
    assert result["totals"]["failure_frequency"] <= 1e-3 * (1 + 1e-9)
    assert result["limits"][0]["price"] == pytest.approx(price, rel=1e-2)


def test_limits_that_cannot_be_met_name_the_one_that_binds(fleet):
    ran = fleet(PUMPS, "[constraints]\ncost_rate.max = 100\nvisit_frequency.max = 0.01", "--json")
    least = sum(1 / model.lifetime.mean_life for model in MODELS)
    assert (ran.status, json.loads(ran.out)["limits"][1]["nearest"]) == (3, pytest.approx(least))
    assert "The limit visit_frequency ≤ 0.01 cannot be met" in ran.err
    assert f"{least:.6f}"[:-1] in ran.err


def test_equal_rows_are_computed_once(fleet, tmp_path):
    study = (STUDIES / "lamps.toml").read_text().replace("min = 12, max = 17", "min = 8, max = 13")
    table = "name,required,decisions.rule\n" + "".join(
        f"site {place},{12 if place % 2 else 11},modified\n" for place in range(200)
    )
    result = fleet(
        table, "[solver]\nbudget = 10\n[simulation]\nprecision = 0.01", "--json", "--out", "out", study=study
    ).json
    assert [entry["decisions"]["trigger"] for entry in result["solutions"]] == [3, 2] * 100
    assert len((tmp_path / "out/tasks.jsonl").read_text().splitlines()) == 2


@pytest.mark.parametrize(
    ("study", "table", "limit"),
    [
        (
            "papers/dohi",
            "opportunity_probability,priority\n0.1,\n0.3,opportunity failure preventive",
            "visit_frequency.max = 0.25",
        ),
        ("papers/yoo-1", "use_duration.mean\n1\n0.5", "visit_frequency.max = 1.5"),
        ("papers/jia-2", "cost_setup\n1\n50", "visit_frequency.max = 0.035"),
        ("redundancy-front", "max_units\n1\n2", "cost.max = 90"),
    ],
)
def test_every_model_can_be_a_fleet(fleet, study, table, limit):
    text = (STUDIES / f"{study}.toml").read_text().split("[sweep]")[0].split("[constraints]")[0]
    text = text.replace('minimize = "cost"\n', "").replace("data/", f"{STUDIES.as_posix()}/data/")
    result = fleet(table, f"[constraints]\n{limit}", "--json", study=text).json
    assert result["limits"][0]["binding"]
    assert result["totals"][limit.split(".")[0]] <= float(limit.split("=")[1]) * (1 + 1e-9)
    assert [entry["case"]["name"] for entry in result["solutions"]] == ["row 2", "row 3"]


@BOTH_WAYS
@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,scale\nA,1\n\nB,-2\nC,3", "sites.csv: row 4, column 'scale': must be above 0"),
        ("name,scale\nA,1\nB,big", "sites.csv: row 3, column 'scale': must be a number, not 'big'"),
        ("name,cost_failure\nA,inf", "row 2, column 'cost_failure': must be a finite number"),
        (
            "name,distribution,low,high\nA,uniform,1,9\nB,uniform,5,4\nC,uniform,8,30\nD,uniform,0,2",
            "row 3, column 'high': must be above low",
        ),
        ("name,distribution,median\nA,lognormal,5", "row 2: model.lifetime.sigma: is missing"),
        ("name,distribution\nA,weibul", "row 2, column 'distribution': unknown value 'weibul'"),
        ("name,cost_falure\nA,1", "column 'cost_falure': unknown key; did you mean 'cost_failure'?"),
    ],
)
def test_a_bad_row_is_named(fleet, table, message, solver):
    ran = fleet(table, "", "--solver", solver)
    assert (ran.status, message in ran.err) == (2, True), ran.err


def test_a_column_that_is_not_used_is_announced(fleet):
    assert "column 'Owner' is no key of the model" in fleet("name,Owner,scale\nA,Ann,5").err


@pytest.mark.parametrize("column", ["Location", "Value", "Cost centre", "Serial no."])
@pytest.mark.parametrize("cell", ["340", "North"])
def test_a_registers_everyday_column_is_announced_and_not_used(fleet, column, cell):
    ran = fleet(f"name,{column}\nA,{cell}", "", "--json")
    assert ran.json["solutions"][0]["decisions"]["age"] == pytest.approx(114.64, abs=0.01)
    assert column in ran.err


def test_a_sweep_of_a_key_that_the_rows_set_is_announced(fleet):
    assert "changes only the rows" in fleet(PUMPS, '[sweep]\n"model.cost_failure" = [400, 600]').err


def test_a_file_that_a_row_names_is_part_of_the_study(cli, write, tmp_path):
    records = write("time\n3\n4\n4.5\n5\n6", "a.csv")
    write("name,data\nA,a.csv", "sites.csv")
    study = write('[model]\nkind = "age"\ncost_failure = 9\ncost_preventive = 1' + FLEET)
    first = cli("run", study, "--out", "out", "--json").json
    records.write_text("time\n30\n40\n45\n50\n60")
    assert "another study" in cli("run", study, "--out", "out").err
    records.unlink()
    assert cli("run", tmp_path / "out" / "study.toml", "--out", "again", "--json").json["totals"] == first["totals"]
    assert cli("run", tmp_path / "out" / "study.toml", "--out", "out", "--json").json["totals"] == first["totals"]
