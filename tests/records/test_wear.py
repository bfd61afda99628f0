import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import optmaint as om
from optmaint.records.wear import fit_wear

COSTS = {"limit": 15, "cost_inspection": 5, "cost_preventive": 50, "cost_failure": 100, "cost_downtime": 25}


def readings(seed=0, assets=12):
    """With a mean rate of 1 and a variance rate of 0.5, at uneven times."""
    random = np.random.default_rng(seed)
    spans = random.integers(1, 4, (assets, 6))
    wear = np.cumsum(random.gamma(2 * spans, 0.5), axis=1)
    names = np.repeat([f"P{each}" for each in range(assets)], 6)
    return pd.DataFrame({"asset": names, "time": np.cumsum(spans, axis=1).ravel(), "wear": wear.ravel()})


def test_it_is_the_maximum_of_the_likelihood_in_any_order_of_rows():
    table = readings()
    steps = table.groupby("asset").diff().dropna()

    def surprise(rates):
        return -stats.gamma.logpdf(
            steps["wear"], steps["time"] * rates[0] ** 2 / rates[1], scale=rates[1] / rates[0]
        ).sum()

    found = fit_wear(table.sample(frac=1, random_state=1))
    best = optimize.minimize(surprise, [1, 0.5], method="Nelder-Mead", tol=1e-9).x
    assert ([found.mean_rate, found.variance_rate], found.warnings) == (pytest.approx(best, rel=1e-6), ())


def test_its_errors_are_honest():
    fits = [fit_wear(readings(seed)) for seed in range(100)]
    for name, truth in (("mean_rate", 1), ("variance_rate", 0.5)):
        assert 0.8 < np.std([(getattr(each, name) - truth) / getattr(each, f"{name}_stderr") for each in fits]) < 1.3


def test_dates_and_other_headers_in_a_study(tmp_path):
    table = readings()
    dated = pd.DataFrame(
        {
            "Pad": table["asset"],
            "Checked": pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * table["time"], "D"),
            "Depth (mm)": table["wear"],
        }
    )
    dated.to_csv(tmp_path / "wear.csv", index=False)
    study = {"model": {"kind": "degradation", "readings": str(tmp_path / "wear.csv"), **COSTS}}
    (found,) = om.run_study(study | {"labels": {"time": "week"}})["solutions"]
    assert found["decisions"] == pytest.approx(om.solve(om.Degradation(readings=table, **COSTS)).decisions)
    with pytest.raises(om.InputError, match="holds dates"):
        om.run_study(study)


def test_what_a_gamma_process_cannot_do_is_warned_of():
    table = readings(assets=40)
    assert "errors of measurement" in fit_wear(table.round({"wear": 0})).warnings[0]
    assert "speeds up" in fit_wear(table.assign(wear=table["wear"] ** 2)).warnings[0]
    table.loc[4:5, "wear"] -= table["wear"][4] - 0.1
    assert "taken for a new unit" in fit_wear(table).warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(asset=range(72), wear=50 - table["wear"]), "add a row with a new unit's reading"),
        (lambda table: table.drop(columns="asset"), "second reading at the same time; name the column of the assets"),
        (lambda table: table.head(3), "needs 3"),
        (lambda table: table.assign(depth=table["wear"]), "the wear could be"),
        (lambda table: table.assign(wear=table["time"] / 4), "without any scatter"),
    ],
)
def test_a_table_that_cannot_be_used_is_named(change, message):
    with pytest.raises(om.InputError, match=message):
        fit_wear(change(readings()))


@pytest.mark.parametrize(
    "headers", [("asset", "time", "wear"), ("Unit", "Hours", "Wear (mm)"), ("Pad", "Date", "Depth")]
)
def test_fit_points_to_the_model(headers):
    table = readings().set_axis(headers, axis=1)
    table.iloc[0, 1] = 0
    if "Date" in headers:
        table["Date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * table["Date"], "D")
    with pytest.raises(om.InputError, match='kind = "degradation"'):
        om.fit(table)


def test_columns_are_told_by_their_values_too():
    table, plain = readings(), fit_wear(readings())
    odd = pd.DataFrame(
        {
            "Pad": table["asset"].str[1:].astype(int),
            "Inspector": ["Ann", "Bo", "Cy"] * 24,
            "Day": table["time"],
            "Reading": [*range(1, 7)] * 12,
            "Flank (mm)": table["wear"],
        }
    )
    assert (fit_wear(odd).variance_rate, fit_wear(odd).columns["asset"]) == (pytest.approx(plain.variance_rate), "Pad")
    with pytest.raises(om.InputError, match="is no time, but the study is in weeks"):
        fit_wear({"table": table.rename(columns={"time": "Odometer (km)"}), "time_unit": "weeks"})
