"""Tables of counts, calendar years and readings: read as what they are, or refused."""

import numpy as np
import pytest
from scipy import stats

import optmaint as om
from tests.records.known import censored_weibull, peak, weibull

AGES, FAILED = np.array([5, 10, 15, 20, 25, 30]), np.array([1, 2, 6, 9, 12, 10])
UNITS = np.array([40, 35, 50, 30, 28, 13])


def surveyed(failed):
    def log_likelihood(shape, scale):
        return stats.binom.logpmf(failed, UNITS, stats.weibull_min(shape, scale=scale).cdf(AGES)).sum()

    return pytest.approx(peak(log_likelihood, [2, 30]), rel=1e-5)


def listed(failed, working):
    lives = [(age, True) for age in np.repeat(AGES, failed)] + [(age, False) for age in np.repeat(AGES, working)]
    return pytest.approx(censored_weibull(lives), rel=1e-5)


def test_units_inspected_once_had_failed_before_or_still_work():
    assert weibull({"Age": AGES, "Inspected": UNITS, "Failed": FAILED}) == surveyed(FAILED)
    assert weibull({"Age": AGES, "No. rotten": FAILED, "Sound": UNITS - FAILED}) == surveyed(FAILED)
    assert weibull({"Age": AGES, "Tested": UNITS, "Failed": FAILED // 5}) == surveyed(FAILED // 5)
    foreign = {"Age": AGES, "Tarkastettu": UNITS, "Lahot": FAILED}
    for options in ({}, {"count": "Lahot"}):
        with pytest.raises(om.InputError, match=r"--inspected Tarkastettu"):
            om.fit(foreign, **options)
    assert weibull(foreign, inspected="Tarkastettu", count="Lahot") == surveyed(FAILED)


def test_a_survey_may_have_a_row_for_each_unit():
    found = np.concatenate([np.arange(units) < failed for units, failed in zip(UNITS, FAILED, strict=True)])
    table = {"Age at inspection": np.repeat(AGES, UNITS), "Condition": np.where(found, "failed", "ok")}
    assert weibull(table) == surveyed(FAILED)


def test_a_life_table_and_a_histogram():
    working = np.array([3, 0, 4, 1, 2, 20])
    at_risk = np.cumsum((FAILED + working)[::-1])[::-1]
    assert weibull({"Age": AGES, "Failures": FAILED, "Suspensions": working}) == listed(FAILED, working)
    assert weibull({"Age": AGES, "At risk": at_risk, "Failed": FAILED}) == listed(FAILED, working)
    assert weibull({"Age": AGES, "No. cracked": FAILED}) == listed(FAILED, 0)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"Tested": [50] * 6, "Failed": FAILED.cumsum()}, "same units"),
        ({"Inspected": 50 - np.append(0, FAILED.cumsum()[:-1]), "Failed": FAILED}, "same units"),
        ({"Inspected": UNITS // 3, "Failed": FAILED}, "must be at least 'Failed'"),
        ({"At risk": UNITS, "Failed": FAILED}, "does not fall"),
        ({"Units": UNITS, "Failed": FAILED}, "--inspected Units --count Failed"),
        ({"Cumulative failures": FAILED.cumsum()}, "running total"),
        ({"Still working": 50 - FAILED.cumsum()}, "running total"),
        ({"No. seized": FAILED}, "--count 'No. seized'"),
    ],
)
def test_counts_that_could_mean_two_things_are_refused(counts, message):
    with pytest.raises(om.InputError, match=message):
        om.fit({"Age": AGES, **counts})


RANDOM = np.random.default_rng(0)
BUILT = RANDOM.integers(1860, 1995, 30)
LIFE = 1 + (70 * RANDOM.weibull(3, 30)).astype(int)
ENDED = [year if year <= 2024 else None for year in (BUILT + LIFE).tolist()]


@pytest.mark.parametrize(
    "headers",
    [("Built", "Replaced"), ("Year installed", "Year failed"), ("Year in service", "Burst"), ("Rakennettu", "Purettu")],
)
def test_calendar_years_are_no_ages(headers):
    table = dict(zip(headers, (BUILT, ENDED), strict=True))
    with pytest.raises(om.InputError, match="option end"):
        om.fit(table)
    lives = zip(np.minimum(LIFE, 2024 - BUILT), BUILT + LIFE <= 2024, strict=True)
    expected = pytest.approx(censored_weibull(lives), rel=1e-4)
    assert weibull(table, end=2024) == expected
    assert weibull(table, end="2024-07-01", time_unit="years") == expected


def test_a_failure_in_the_year_of_installation_came_within_a_year():
    table = {"Built": [2000, 2001, 2002, 2003], "Replaced": [2000, 2004, 2009, 0]}
    as_ages = {"lower": [0, 3, 7, 7], "upper": [1, 3, 7, None]}
    assert weibull(table, end=2010) == pytest.approx(weibull(as_ages))


def test_hours_that_look_like_years_are_still_hours():
    assert weibull({"Hours": BUILT}) == pytest.approx(censored_weibull((age, True) for age in BUILT), rel=1e-5)


STEPS = np.tile(np.arange(6), 4)
FADING = 100 - 2.0 * STEPS + RANDOM.normal(0, 0.8, 24)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ({"Hours": 1000 * (STEPS + 1), "Module": np.repeat(list("ABCD"), 6), "Output (%)": FADING}, {}),
        ({"Cycles": 50 * 2**STEPS, "Cell": np.repeat(range(4), 6), "Capacity": FADING.round()}, {}),
        ({"Cycles": 50 * 2**STEPS, "Cell": np.repeat(range(4), 6), "Capacity": FADING}, {"asset": "Cell"}),
        ({"Hours": 500 * np.arange(1, 7), "A": FADING[:6], "B": FADING[6:12]}, {}),
        ({"Date": [f"{2010 + step}-05-17" for step in STEPS], "Tank": np.repeat(list("ABCD"), 6), "Wall": FADING}, {}),
    ],
)
def test_readings_are_no_lives(table, options):
    with pytest.raises(om.InputError, match="degradation"):
        om.fit(table, **options)


def test_lives_under_several_stresses_are_no_readings():
    stress = np.tile([300.5, 280.5, 260.5, 240.5, 220.5, 200.5], 4)
    cycles = (1e5 * (300 / stress) ** 12 * RANDOM.weibull(6, 24)).round()
    order = RANDOM.permutation(24)
    table = {"Cycles": cycles[order], "Stress": stress[order], "Supplier": np.repeat(list("ABCD"), 6)[order]}
    assert om.fit(table).summary["failures"] == 24


def test_a_list_of_units_is_no_table_of_counts():
    units = {"Pump": [f"P{age}" for age in AGES], "Hours": AGES}
    assert weibull(units | {"Failed": [1, 0, 1, 1, 0, 1], "Tested": UNITS}) == listed(
        [1, 0, 1, 1, 0, 1], [0, 1, 0, 0, 1, 0]
    )
    assert weibull(units | {"Starts": UNITS, "Trips": FAILED}) == listed(1, 0)
