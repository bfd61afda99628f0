"""Groups, modes, covariates, and the Weibull's relatives, against likelihoods that are written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import optmaint as om
from tests.records.known import peak, weibull

pytestmark = pytest.mark.filterwarnings("ignore::optmaint.errors.InputWarning")
AGE = {"kind": "age", "cost_failure": 10, "cost_preventive": 1}


def lives(seed, size, shape, scale):
    return scale * np.random.default_rng(seed).weibull(shape, size)


def two_makes():
    ages = np.append(lives(0, 30, 3, 100), lives(1, 30, 3, 400))
    return pd.DataFrame(
        {"Hours": np.minimum(ages, 450), "Failed": ages < 450, "Make": ["Alder", "ALDER"] * 15 + ["Birch"] * 30}
    )


def test_groups_are_fitted_apart_and_compared():
    table = two_makes()
    summary = om.fit(table, "weibull", by="Make").summary
    birch = summary["groups"]["Birch"]["lifetime"]
    assert (birch["shape"], birch["scale"]) == weibull(table, where={"Make": "birch"}) == weibull(table[30:])
    samples = [stats.CensoredData.right_censored(part.Hours, ~part.Failed) for part in (table[:30], table[30:])]
    assert (len(summary["groups"]), summary["group_test"]["p_value"]) == (
        2,
        pytest.approx(stats.logrank(*samples).pvalue),
    )
    assert any("'Make'" in each for each in om.fit(table).summary["warnings"])


def test_a_poor_fit_is_announced_and_a_good_one_seldom():
    def is_announced(ages):
        return any("fits badly" in each for each in om.fit({"time": ages}, "weibull").summary["warnings"])

    assert is_announced(np.append(lives(0, 30, 5, 100), lives(1, 30, 5, 500)))
    assert sum(is_announced(np.ceil(lives(seed, 60, 2, 10))) for seed in range(60)) <= 2


def test_modes_compete_and_their_doubt_reaches_the_decision(write, tmp_path):
    ages = np.array([lives(0, 80, 5, 1000), lives(1, 80, 1, 3000), np.full(80, 1100)])
    table = pd.DataFrame(
        {"Hours": ages.min(axis=0), "Cause": np.array(["wear", "surge", "läuft"])[ages.argmin(axis=0)]}
    )
    found = om.fit(table, "weibull", mode="Cause", survived="läuft")
    modes = [weibull({"time": table.Hours, "event": table.Cause == mode}) for mode in ("surge", "wear")]
    assert found.lifetime.sf(800) == pytest.approx(np.prod([om.Weibull(*mode).sf(800) for mode in modes]))
    lifetime = {"data": str(write(table.to_csv(index=False), "t.csv")), "mode": "Cause", "survived": "läuft"}
    result = om.run_study({"model": AGE | {"lifetime": lifetime}, "uncertainty": {"draws": 20}}, tmp_path / "out")
    low, high = result["solutions"][0]["findings"]["uncertainty"]["decisions"]["age"]
    assert low < result["solutions"][0]["decisions"]["age"] < high
    assert all(
        f">{mode}<" in (tmp_path / "out/figures/fit.svg").read_text("utf-8")
        or f"<!-- {mode} -->" in (tmp_path / "out/figures/fit.svg").read_text("utf-8")
        for mode in ("wear", "surge")
    )


def test_covariates_with_truncation_give_each_asset_its_own_age(write):
    random = np.random.default_rng(0)
    load, coast, entry = random.uniform(50, 90, 400), random.random(400) < 0.4, random.uniform(0, 20, 400)
    ages = lives(1, 400, 3, 40) * np.exp(-(0.03 * (load - 70) + 0.8 * coast) / 3)
    table = pd.DataFrame({"Age": np.minimum(ages, 45), "Failed": ages < 45, "Entry": entry, "Load": load})
    table, coast = table.assign(Air=np.where(coast, "salty", "dry"))[ages > entry], coast[ages > entry]

    def log_likelihood(shape, scale, slope, step):
        frozen = stats.weibull_min(shape, scale=scale * np.exp(-(slope * (table.Load - 70) + step * coast) / shape))
        return (
            np.where(table.Failed, frozen.logpdf(table.Age), frozen.logsf(table.Age)) - frozen.logsf(table.Entry)
        ).sum()

    shape, scale, slope, step = peak(log_likelihood, [3, 40, 0.03, 0.8])
    lifetime = {"data": str(write(table.to_csv(index=False), "t.csv")), "covariates": ["Load", "Air"]}
    fleet = {"table": str(write("name,Load,Air\na,70,dry\nb,85,Salty", "fleet.csv"))}
    result = om.run_study({"model": AGE | {"lifetime": lifetime}, "fleet": fleet})
    assert result["fits"][0]["coefficients"] == pytest.approx({"Load": slope, "Air=salty": step}, rel=1e-4)
    scales = scale * np.exp(-np.array([0, 15 * slope + step]) / shape)
    best = [om.solve(om.AgeReplacement(om.Weibull(shape, each), 10, 1)).decisions["age"] for each in scales]
    assert [each["decisions"]["age"] for each in result["solutions"]] == pytest.approx(best, rel=1e-4)


def test_each_row_of_a_fleet_takes_its_groups_lifetime(write):
    lifetime = {"data": str(write(two_makes().to_csv(index=False), "t.csv")), "by": "Make", "distribution": "weibull"}
    study = {"model": AGE | {"lifetime": lifetime}, "fleet": {"table": str(write("name,Make\na,birch", "f.csv"))}}
    alone = om.solve(om.AgeReplacement(om.Weibull(*weibull(two_makes()[30:])), 10, 1))
    assert om.run_study(study)["totals"]["cost_rate"] == pytest.approx(alone.metrics["cost_rate"])
    write("name,Make\na,Cedar", "f.csv")
    with pytest.raises(om.InputError, match=r"must be a group that was fitted.*Cedar"):
        om.run_study(study)


def test_weibayes_is_the_scale_at_which_such_survival_has_a_chance_of_5_percent():
    found = om.fit({"time": [800, 1200, 2000], "status": list("SSS")}, shape=2.5)
    assert found.lifetime.sf(np.array([800, 1200, 2000])).prod() == pytest.approx(0.05)
    assert sum(each.scale < found.lifetime.scale for each in found.draws(200)) == 10


def test_a_location():
    ages = 500 + lives(0, 80, 2, 300)
    expected = peak(lambda *keys: stats.weibull_min.logpdf(ages, keys[0], keys[2], keys[1]).sum(), [2, 300, 480])
    found = om.fit({"time": ages}, "weibull-3")
    assert (found.lifetime.shape, found.lifetime.scale, found.lifetime.location) == pytest.approx(expected, rel=1e-4)
    assert len({each.location for each in found.draws(20)}) > 10
    assert om.fit({"time": 100 - lives(0, 80, 1, 8)}, "weibull-3").lifetime.location == 0


def test_a_weak_subpopulation():
    ages = np.append(lives(0, 30, 1.5, 60), lives(1, 170, 4, 1000))
    failed, ages = ages < 1000, np.minimum(ages, 1000)

    def log_likelihood(share, *keys):
        parts = [stats.weibull_min(keys[place], scale=keys[place + 1]) for place in (0, 2)]
        weak, strong = (np.where(failed, part.pdf(ages), part.sf(ages)) for part in parts)
        return np.log(share * weak + (1 - share) * strong).sum()

    found = om.fit({"time": ages, "event": failed}, "weibull-mixture").lifetime
    keys = [found.weights[0], *(value for part in found.parts for value in (part.shape, part.scale))]
    assert keys == pytest.approx(peak(log_likelihood, [0.15, 1.5, 60, 4, 1000]), rel=1e-4)


def test_a_makers_table_is_smoothed_only_if_that_fits():
    ages = np.linspace(0, 2.4, 25)
    table = {"age": ages, "cdf (%)": np.append(100 * om.Weibull(3, 1).cdf(ages[:-1]), 100)}
    assert om.fit(table).lifetime.cdf(1.0) == pytest.approx(1 - np.exp(-1))
    assert "fits badly" in om.fit(table, "bounded-exponential").summary["warnings"][0]


@pytest.mark.parametrize(
    "flags",
    [
        ["--by", "Make"],
        ["--mode", "Make"],
        ["--covariates", "Make"],
        ["--distribution", "weibull-mixture"],
        ["--where", "Make=Alder", "--distribution", "weibull-3"],
        ["--where", "Failed=False", "--shape", "2"],
    ],
)
def test_every_kind_of_fit_is_printed_stored_and_drawn_again(cli, write, flags):
    ran = cli("fit", write(two_makes().to_csv(index=False), "t.csv"), *flags, "--out", "out")
    assert (ran.status, "For a study: lifetime = {" in ran.out) == (0, True), ran.err
    assert cli("report", "out").status == 0
    om.run_study({"model": AGE | {"lifetime": om.load_result("out")["lifetime"]}})
