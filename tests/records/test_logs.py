import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import optmaint as om
from tests.records.known import peak, weibull


def day(offset):
    return datetime.date(2020, 1, 1) + datetime.timedelta(offset)


EVENTS = [
    ("A", 30, "CM"),
    ("A", 70, "inspection"),
    ("a", 100, "PM"),
    ("A", 190, "CM"),
    ("B", 50, "CM"),
    ("B", 110, "CM"),
]
LOG = pd.DataFrame([(asset, day(at), kind) for asset, at, kind in EVENTS], columns=["Asset", "Date", "Type"])
GAPS = {"time": [70, 90, 10, 60, 90], "event": [0, 1, 0, 1, 0]}
FROM_NEW = {"time": [*GAPS["time"], 30, 50], "event": [*GAPS["event"], 1, 1]}


def test_the_first_stretch_counts_only_if_its_start_is_known():
    options = {"asset": "Asset", "date": "Date", "end": day(200)}
    assert weibull(LOG[::-1], **options) == pytest.approx(weibull(GAPS))
    assert weibull(LOG.assign(Installed=day(0)), **options) == pytest.approx(weibull(FROM_NEW))
    assert weibull(LOG.assign(Installed=day(0)), **options, start=day(5)) == pytest.approx(weibull(GAPS))
    meters = LOG.assign(Hours=[at for _, at, _ in EVENTS])
    assert weibull(meters, asset="Asset", time="Hours", end=200) == pytest.approx(weibull(FROM_NEW))
    assert weibull(meters, asset="Asset", time="Hours", end=200, start="unknown") == pytest.approx(weibull(GAPS))
    with pytest.raises(om.InputError, match="needs each asset's age"):
        om.fit(LOG, **options, repair="minimal")


def test_a_second_order_on_one_day_is_listed():
    summary = om.fit(pd.concat([LOG, LOG[-1:]]), "weibull", asset="Asset", date="Date", end=day(200)).summary
    assert (summary["failures"], [each["row"] for each in summary["left_out"]]) == (2, [7])


def kijima_log(q, assets, events, seed=0):
    random, ages = np.random.default_rng(seed), [np.zeros(assets)]
    for _ in range(events):
        virtual = q * ages[-1]
        ages.append(ages[-1] + 100 * ((virtual / 100) ** 2.5 + random.exponential(size=assets)) ** 0.4 - virtual)
    return np.array(ages).T, {"Asset": np.repeat(np.arange(assets), events), "Hours": np.array(ages[1:]).T.ravel()}


def test_minimal_repair_is_crows_closed_form():
    ages = kijima_log(1, 1, 30)[1]["Hours"]
    shape = 30 / np.log(ages[-1] / ages).sum()
    assert weibull({"Hours": ages}, repair="minimal") == pytest.approx((shape, ages[-1] / 30 ** (1 / shape)))


def test_imperfect_repair():
    ages, log = kijima_log(0.3, 20, 6)

    def log_likelihood(shape, scale, q):
        frozen, virtual = stats.weibull_min(shape, scale=scale), q * ages[:, :-1]
        return (frozen.logpdf(virtual + np.diff(ages)) - frozen.logsf(virtual)).sum()

    found = om.fit(log, asset="Asset", time="Hours", repair="imperfect")
    keys = found.lifetime.shape, found.lifetime.scale, 1 - found.summary["restoration"]
    assert keys == pytest.approx(peak(log_likelihood, [2.5, 100, 0.3]), rel=1e-4)


def test_the_trend_test_holds_its_level_and_sees_ageing():
    def shrinks(q, seed):
        return om.fit(kijima_log(q, 8, 5, seed)[1], "weibull", asset="Asset", time="Hours").summary["trend"][
            "shrinking"
        ]

    assert sum(shrinks(0, seed) for seed in range(100)) <= 10
    assert shrinks(1, 0)


def test_the_mean_cumulative_function_counts_the_assets_that_were_watched(cli, write, tmp_path):
    log = {"Asset": list("AAABB"), "Hours": [10, 30, 50, 20, 25], "Event": ["repair", "repair", "end", "repair", "end"]}
    found = om.fit(log, "weibull", asset="Asset").plot().mean_cumulative
    assert (found.ages.tolist(), found.failures.tolist()) == ([10, 20, 30], [0.5, 1, 2])
    assert (
        cli("fit", write(pd.DataFrame(log).to_csv(index=False), "t.csv"), "--asset", "Asset", "--out", "o").status == 0
    )
    assert (tmp_path / "o/figures/events.svg").exists()


def test_an_installation_may_stand_in_every_row_or_in_one():
    log = LOG.rename(columns={"Date": "Failure date"}).assign(Installed=day(0))
    with pytest.raises(om.InputError, match="--asset Asset --date 'Failure date'"):
        om.fit(log.drop(index=1), end=day(200))
    assert weibull(log, asset="Asset", end=day(200)) == pytest.approx(weibull(FROM_NEW))
    log["Installed"] = [None, None, None, day(0), None, day(0)]
    assert weibull(log, asset="Asset", end=day(200)) == pytest.approx(weibull(FROM_NEW))
