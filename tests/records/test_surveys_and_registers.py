"""Surveys in other words and layouts, years of installation, and logs with slips in them."""

import numpy as np
import pytest
from scipy import optimize, stats

import optmaint as om

AGES = np.arange(5, 45, 5)
SEEN = np.array([100, 200, 100, 300, 200, 100, 200, 100])
FOUND = np.array([1, 6, 8, 48, 54, 39, 102, 63])
YEARS = 2020 - AGES


def parameters(columns, **options):
    lifetime = om.fit(columns, "weibull", **options).lifetime
    return [lifetime.shape, lifetime.scale]


def warnings_of(columns, **options):
    return "\n".join(om.fit(columns, "weibull", **options).summary["warnings"])


@pytest.fixture(scope="module")
def binomial_fit():
    def deviance(each):
        return -stats.binom.logpmf(FOUND, SEEN, stats.weibull_min.cdf(AGES, each[0], scale=each[1])).sum()

    return pytest.approx(optimize.minimize(deviance, [2, 30], method="Nelder-Mead").x, rel=1e-3)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Age": AGES, "Sample size": SEEN, "Rejects": FOUND}, {}),
        ({"Age": AGES, "Pass": SEEN - FOUND, "Fail": FOUND}, {}),
        ({"Age": AGES, "Inspected": SEEN, "% failed": 100 * FOUND // SEEN}, {}),
        ({"Age": AGES, "Inspected": SEEN, "Failed (%)": 100 * FOUND / SEEN}, {}),
        ({"Age": AGES, "Tested": SEEN, "Fraction failed": FOUND / SEEN}, {}),
        ({"Year installed": YEARS, "Inspected": SEEN, "Failed": FOUND}, {"end": 2020}),
        ({"Year built": YEARS, "Survey year": [2020] * 8, "Inspected": SEEN, "Failed": FOUND}, {}),
    ],
)
def test_a_survey_is_read(columns, options, binomial_fit):
    assert parameters(columns, **options) == binomial_fit


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Lot": list("ABCDEFGH"), "Age": AGES, "Tested": SEEN, "Corroded": FOUND}, {}),
        ({"Age": AGES[::-1], "Bestand": SEEN[::-1], "Undicht": FOUND[::-1]}, {}),
        ({"Age": AGES, "Tested": SEEN, "% corroded": 100 * FOUND / SEEN}, {}),
        ({"Year installed": YEARS, "Population": SEEN, "Failed": FOUND}, {"end": 2020}),
    ],
    ids=["lots", "falling ages", "share", "cohorts"],
)
def test_an_unclear_survey_is_refused_with_the_right_options(columns, options, binomial_fit):
    *_, total, failed = columns
    with pytest.raises(om.InputError, match=f"--inspected {total} --count '?{failed}"):
        om.fit(columns, **options)
    assert parameters(columns, inspected=total, count=failed, **options) == binomial_fit


def test_two_counts_of_no_known_meaning_and_ranges_of_age_get_a_remedy():
    with pytest.raises(om.InputError, match="rename them Sound and Failed"):
        om.fit({"Alter": AGES, "i.O.": SEEN - FOUND, "n.i.O.": FOUND})
    with pytest.raises(om.InputError, match="middle of its range"):
        om.fit({"Age": [f"{age - 2}-{age + 2}" for age in AGES], "Inspected": SEEN, "Failed": FOUND})


def test_a_survey_is_said_to_fit_badly_only_if_it_does():
    rng = np.random.default_rng(0)

    def alarms(shares):
        surveys = ({"age": AGES, "inspected": SEEN, "failed": rng.binomial(SEEN, shares)} for _ in range(20))
        return sum("fits badly" in warnings_of(each) for each in surveys)

    assert alarms(stats.weibull_min.cdf(AGES, 2.5, scale=40)) <= 2
    assert alarms(np.array([0.1, 0.35, 0.35, 0.35, 0.36, 0.4, 0.55, 0.8])) >= 18


def test_a_failure_early_in_the_year_of_installation():
    """2016 has 366 days, so its middle is 1 July. The first pump failed 60 days in, and is taken as 30 days old."""
    pumps, years, failures = list("ABC"), [2016, 2016, 2016], ["2016-03-01", "2017-07-01", "2016-10-09"]
    expected = pytest.approx(parameters({"days": [30, 365, 100]}), rel=0.02)
    assert parameters({"installed": years, "removed": failures}) == expected
    log = {"pump": pumps, "date": failures}
    register = {"pump": pumps, "Year built": years, "removed": failures}
    assert parameters(log, asset="pump", date="date", assets=register, end="2018-01-01") == expected
    assert parameters(log | {"installed": years, "last seen": failures}, asset="pump", date="date") == expected


def test_the_option_end_fills_the_gaps_in_a_column_of_ends():
    lives = {"installed": ["2020-01-01"] * 4, "removed": ["2020-01-11", "2020-01-21", "", ""]}
    found = parameters(lives | {"last seen": ["", "", "2020-01-16", ""]}, end="2020-01-31")
    assert found == pytest.approx(parameters({"days": ["10", "20", "15+", "30+"]}))


LOG = {"pump": ["P-01"] * 4, "date": ["2020-01-01", "2020-01-11", "2020-01-31", "2020-03-01"]}


@pytest.mark.parametrize("word", ["Could not duplicate", "Tested OK", "No action required", "RAS", "Vibration survey"])
def test_a_visit_that_changed_nothing(word):
    log = {"pump": ["P-01"] * 5, "date": [*LOG["date"], "2020-01-20"], "outcome": ["Breakdown"] * 4 + [word]}
    assert parameters(log, asset="pump", date="date") == pytest.approx(parameters({"days": [10, 20, 30]}))


def test_a_quantity_in_a_log_is_no_status():
    found = parameters(LOG | {"Qty": [1, 2, 1, 2]}, asset="pump", date="date")
    assert found == pytest.approx(parameters({"days": [10, 20, 30]}))


@pytest.mark.parametrize(("other", "is_alike"), [("P 1", True), ("P-10", False)])
def test_an_asset_that_may_be_spelt_in_two_ways(other, is_alike):
    log = {"pump": LOG["pump"] + [other] * 4, "date": LOG["date"] * 2}
    assert ("spell them alike" in warnings_of(log, asset="pump", date="date")) == is_alike
