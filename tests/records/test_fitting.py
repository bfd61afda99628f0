import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import optmaint as om
from tests.known import STUDIES
from tests.records.known import weibull

TIMES, FAILED = [12, 20, 25, 31, 40, 40], [1, 1, 0, 1, 1, 0]


def by_scipy(data):
    shape, _, scale = stats.weibull_min.fit(
        data, floc=0, optimizer=lambda *given, **more: optimize.fmin(*given, **more, xtol=1e-9, ftol=1e-12)
    )
    return pytest.approx((shape, scale), rel=1e-5)


EXPECTED = by_scipy(stats.CensoredData.right_censored(TIMES, np.logical_not(FAILED)))


def words(failed, working):
    return [failed if each else working for each in FAILED]


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"time": TIMES, "event": FAILED}, {}),
        ({"Hours": TIMES, "Censored": words(0, 1)}, {}),
        ({"Operating hours": TIMES, "Failed?": words("yes", "No")}, {}),
        ({"Age": TIMES, "is_censored": words("F", "T")}, {}),
        ({"time": TIMES, "Status (0 = failed)": words(0, 1)}, {}),
        ({"time": TIMES, "status": words("F", "S")}, {}),
        ({"cycles": TIMES, "State": words("failed", "Survived"), "serial": range(6)}, {}),
        ({"wear": TIMES, "what happened": words("F", "C")}, {}),
        ({"time": TIMES, "status": words(0, 1)}, {"failed": 0}),
        ({"a": TIMES, "b": words("kaputt", "läuft"), "c": TIMES}, {"time": "A", "status": "b", "failed": "kaputt"}),
        ({"lower": TIMES, "upper": np.where(FAILED, TIMES, np.nan)}, {}),
        ({"installed": [2000] * 6, "removed": [2012, 2020, 2025, 2031, 2040, None], "failed": FAILED}, {"end": 2040}),
    ],
)
def test_every_layout_gives_the_same_fit(columns, options):
    assert weibull(pd.DataFrame(columns), **options) == EXPECTED


@pytest.mark.parametrize("header", ["status", "Censoring indicator", "c", "whatever"])
def test_ones_and_zeros_are_never_guessed(header):
    with pytest.raises(om.InputError, match=r"(?s)tools disagree.*--failed"):
        om.fit({"time": TIMES, header: FAILED})


def test_counts_and_inspection_intervals():
    records = {"Lower": [None, 1, 2, 3], "Upper": [1, 2, 3, None], "Count": [2, 5, 9, 30]}
    intervals = np.repeat([[0, 1], [1, 2], [2, 3], [3, np.inf]], records["Count"], axis=0)
    assert weibull(records) == by_scipy(stats.CensoredData.interval_censored(*intervals.T))
    assert [om.fit(records).summary[key] for key in ("failures", "censored")] == [16, 30]


def test_late_entry():
    random = np.random.default_rng(0)
    lives, entry = 50 * random.weibull(2.6, 3000), random.uniform(0, 50, 3000)
    lives, entry = lives[lives > entry], entry[lives > entry]

    def depth(point):
        frozen = stats.weibull_min(point[0], scale=point[1])
        return (frozen.logsf(entry) - frozen.logpdf(lives)).sum()

    expected = optimize.fmin(depth, [2, 40], xtol=1e-8, ftol=1e-10, disp=False)
    assert weibull({"time": lives, "entry": entry}) == pytest.approx(expected, rel=1e-6)


def test_dates_with_a_start_and_an_end_of_observation(write):
    def day(offset):
        return f"{datetime.date(2020, 1, 1) + datetime.timedelta(offset):%d/%m/%Y}"

    table = write(
        "Install date;Removal date\n" + "".join(f"{day(-5)};{day(age - 5)}\n" for age in TIMES) + f"{day(10)};\n",
        "t.csv",
    )
    expected = weibull({"time": [*TIMES, 50], "event": [1] * 6 + [0], "entry": [5] * 6 + [0]})
    assert weibull(table, start="2020-01-01", end=day(60)) == pytest.approx(expected)
    with pytest.raises(om.InputError, match=r"row 8, column 'Removal date'.*option end"):
        om.fit(table)


def test_heavy_censoring_does_not_overflow():
    records = {"time": [1, 2, 3, 4, 5, 6], "status": list("FFFFFS"), "n": [1] * 5 + [100]}
    assert weibull(records) == (pytest.approx(1.2155, abs=5e-5), pytest.approx(71.83, abs=5e-3))
    assert "cannot show wear-out" in om.fit(records).summary["warnings"][0]


def test_one_failure_needs_a_fixed_shape(cli, write):
    times = np.array([13467, 13760, 12011, 7798, 7928])
    table = write("time,status\n" + "".join(f"{time},{'F' if time == 13760 else 'S'}\n" for time in times), "t.csv")
    refused = cli("fit", table)
    assert (refused.status, "no finite estimate" in refused.err, "--shape" in refused.err) == (2, True, True)
    fitted = cli("fit", table, "--shape", 2, "--json").json
    assert fitted["lifetime"] == {"distribution": "weibull", "shape": 2, "scale": pytest.approx(np.linalg.norm(times))}


@pytest.mark.parametrize("truth", [om.Lognormal(5e6, 0.9), om.Gompertz(0.002, 1e-3), om.Weibull(3, 40)])
def test_the_true_family_ranks_first_in_any_time_unit(truth):
    found = om.fit({"time": truth.quantile((np.arange(1500) + 0.5) / 1500)})
    assert found.summary["ranking"][0]["lifetime"]["distribution"] == truth.distribution
    assert found.lifetime.quantile([0.1, 0.9]) == pytest.approx(truth.quantile([0.1, 0.9]), rel=0.01)


def test_a_family_that_fails_does_not_stop_the_others():
    summary = om.fit({"time": om.Weibull(0.5, 1).quantile((np.arange(200) + 0.5) / 200)}).summary
    assert "gompertz" in summary["not_fitted"]
    assert summary["lifetime"]["shape"] == pytest.approx(0.5, abs=0.01)


def test_the_intervals_cover_the_truth():
    random, covered = np.random.default_rng(1), np.zeros(2)
    for _ in range(100):
        lives = 10 * random.weibull(2, 60)
        found = om.fit({"time": np.minimum(lives, 9), "event": lives < 9}, "weibull")
        low, high = np.quantile([each.shape for each in found.draws(200)], [0.025, 0.975])
        covered += [found.summary["intervals"]["shape"][0] < 2 < found.summary["intervals"]["shape"][1], low < 2 < high]
    assert covered.min() >= 89


def test_dekkers_smoothing(cli, write):
    table = write("Age;CDF\n1;5%\n2;12%\n3;26%\n4;46%\n5;100%", "lamps.csv")
    assert cli("fit", table, "--json").json["lifetime"] == {
        "distribution": "bounded-exponential",
        "a": pytest.approx(0.04608, abs=5e-6),
        "limit": 5,
    }
    lifetime = {"distribution": "bounded-exponential", "ages": [1, 2, 3, 4, 5], "cdf": [0.05, 0.12, 0.26, 0.46, 1]}
    values = {"decisions": {"units": 15, "rule": "complete"}}
    inline, from_file = (
        om.run_study(STUDIES / "lamps.toml", values=values | {"model.lifetime": each})
        for each in (lifetime, {"data": str(table)})
    )
    assert inline["solutions"][0]["metrics"] == pytest.approx(from_file["solutions"][0]["metrics"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,status\n5,F\n-2,F", "t.csv: row 3, column 'time': must be a number, zero or more, not '-2'"),
        ("time,status\n5,F\nsoon,F", "row 3, column 'time': must be a number, not 'soon'"),
        ("time,status\n5,F\n6,", "row 3, column 'status': must say whether the unit failed"),
        ("time,status\n5,F\n6,scrapped", "row 3, column 'status': must be a known status"),
        ("time,entry\n5,1\n6,7", "row 3, column 'entry': must not be after"),
        ("time,count\n5,1\n6,1.5", "row 3, column 'count': must be a whole number"),
        ("lower,upper\n1,2\n4,3", "row 3, column 'upper': must not be below"),
        (
            "installed,removed\n2020-01-05,2021-01-01\n2020-01-05,2019-01-01",
            "row 3, column 'removed': must not be before",
        ),
        ("installed,removed\n01/05/2020,02/06/2021", "day-first"),
        ("time,status\n5,S\n6,S", "has no failures"),
        ("hours,miles\n5,3\n6,4", "could each be the time"),
        ("start,stop,event\n0,3,1\n1,4,1", "no column that is clearly the time"),
    ],
)
def test_bad_records_are_refused_with_row_and_column(cli, write, text, message):
    ran = cli("fit", write(text, "t.csv"))
    assert (ran.status, message in ran.err) == (2, True), ran.err


def test_a_fit_keeps_the_members_of_its_first_release():
    found = pickle.loads(pickle.dumps(om.fit({"time": [10, 20, 30, 40], "status": list("FFFS")}, "weibull")))
    plot, (shape, scale) = found.plot_data(), (found.summary["lifetime"][key] for key in ("shape", "scale"))
    assert list(plot) == ["ages", "failed", "curve", "fitted", "band"]
    assert plot["ages"].tolist() == [10, 20, 30]
    assert plot["fitted"] == pytest.approx(stats.weibull_min(shape, scale=scale).cdf(plot["curve"]))
    assert ((plot["band"][0] < plot["fitted"]) & (plot["fitted"] < plot["band"][1])).all()
    assert found.is_uncertain
    assert len({each.shape for each in found.draws(3, seed=1)}) == 3
