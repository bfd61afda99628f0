"""A tested block and a cold mission meet their stated accuracy, for lives from very narrow to very wide."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats

import optmaint as om
from optmaint import Block, System
from optmaint.lifetimes import Fixed, LogLogistic, Mixture, PiecewiseLinear
from tests.models.system.plants import of_one

STATED = 1e-7
STATED_WITH_A_POLE = 1e-5
TABLE = [0, 130, 170, 610, 640, 1000], [0, 0.1, 0.3, 0.35, 0.9, 1]


class Table:
    def cdf(self, age):
        return np.interp(age, *TABLE)

    def ppf(self, chance):
        return np.interp(chance, *TABLE[::-1])


# Each life, the same in SciPy, and the ages at which it has a kink.
LIVES = {
    "narrow weibull": (om.Weibull(40, 1000), stats.weibull_min(40, scale=1000), []),
    "needle": (om.Normal(1000, 0.3), stats.norm(1000, 0.3), []),
    "narrow lognormal": (om.Lognormal(1000, 0.02), stats.lognorm(0.02, scale=1000), []),
    "wide lognormal": (om.Lognormal(200, 1), stats.lognorm(1, scale=200), []),
    "narrow gamma": (om.Gamma(900, 1.1), stats.gamma(900, scale=1.1), []),
    "narrow loglogistic": (LogLogistic(60, 1000), stats.fisk(60, scale=1000), []),
    "narrow uniform": (om.Uniform(990, 1003), stats.uniform(990, 13), [990, 1003]),
    "location": (om.Weibull(1.3, 90, 905), stats.weibull_min(1.3, 905, 90), [905]),
    "pole": (om.Weibull(0.6, 50, 905), stats.weibull_min(0.6, 905, 50), [905]),
    "table": (PiecewiseLinear(*TABLE), Table(), TABLE[0]),
}


def by_every_interval(cdf, ages, interval, units, required, repairing=None, most=math.inf):
    """Unavailability, and the block's chance to be down just before a test. `ages` are where `cdf` bends."""
    starts = interval * np.arange(min(most, max(ages) // interval + 1))
    before = cdf(starts)

    def block_down(time):
        down = (cdf(starts + time) - before).sum() + (repairing(starts + time).sum() if repairing else 0)
        return special.bdtrc(units - required, units, min(down / (1 - before).sum(), 1))

    edges = np.unique([0, interval, *np.mod(ages, interval)])
    options = {"epsabs": 1e-12 * interval * block_down(interval), "epsrel": 1e-9, "full_output": 1}
    area = sum(integrate.quad(block_down, *ends, **options)[0] for ends in pairwise(edges))
    return area / interval, block_down(interval)


def bends(plain, kinks=()):
    return [*plain.ppf([1e-9, 0.01, 0.5, 0.99, 1 - 1e-13]), *kinks]


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning")
@pytest.mark.parametrize("name", LIVES)
@pytest.mark.parametrize(("interval", "units", "required"), [(850, 1, 1), (93, 3, 2), (2500, 2, 1), (2.9, 60, 60)])
def test_a_tested_block(name, interval, units, required):
    life, plain, kinks = LIVES[name]
    interval = max(interval, 40) if name == "wide lognormal" else interval  # whose plain sum is long
    down, at_the_test = by_every_interval(plain.cdf, bends(plain, kinks), interval, units, required)
    model = System({"p": Block(life, hidden=True, required=required)})
    found, stated = (
        model.metrics(of_one(units=units, test_interval=interval)),
        STATED_WITH_A_POLE if name == "pole" else STATED,
    )
    assert found["unavailability"] == pytest.approx(down, rel=stated, abs=0)
    # Without a repair time the block is up after every test, and goes down at most once before the next.
    assert found["outage_frequency"] == pytest.approx(at_the_test / interval, rel=stated, abs=0)


@pytest.mark.parametrize(
    ("units", "required", "tests"), [(500, 250, math.inf), (200, 1, math.inf), (2, 1, 3), (1, 1, 2)]
)
def test_many_tested_units_and_early_replacement(units, required, tests):
    life, plain, _ = LIVES["narrow weibull"]
    interval = 1010 if tests == math.inf else 230
    down, _ = by_every_interval(plain.cdf, bends(plain), interval, units, required, most=tests)
    model = System({"p": Block(life, hidden=True, required=required)})
    found = model.metrics(of_one(units=units, test_interval=interval, age=tests * interval))
    assert found["unavailability"] == pytest.approx(down, rel=STATED, abs=0)


@pytest.mark.parametrize("interval", [850, 31, 1.7])
@pytest.mark.parametrize(
    ("life", "repair", "repair_in_scipy", "both"),
    [
        (om.Gamma(900, 1.1), om.Gamma(40, 1.1), stats.gamma(40, scale=1.1), stats.gamma(940, scale=1.1)),
        (om.Normal(1000, 3), om.Normal(700, 4), stats.norm(700, 4), stats.norm(1700, 5)),
        (om.Uniform(990, 1003), Fixed(45), stats.uniform(45, 1e-12), stats.uniform(1035, 13)),
    ],
)
def test_a_tested_block_with_a_repair_time(life, repair, repair_in_scipy, both, interval):
    ages = [*bends(both), *bends(repair_in_scipy), *both.ppf([1e-15])]
    down, _ = by_every_interval(both.cdf, ages, interval, 2, 1, repair_in_scipy.sf)
    model = System({"p": Block(life, repair, hidden=True)})
    assert model.metrics(of_one(units=2, test_interval=interval))["unavailability"] == pytest.approx(down, rel=STATED)


@pytest.mark.parametrize("interval", [1e-3, 1e-9, 1e-40])
@pytest.mark.parametrize("name", ["narrow weibull", "wide lognormal", "narrow uniform"])
def test_a_failure_waits_half_of_a_very_short_interval(name, interval):
    life, plain, _ = LIVES[name]
    found = System({"p": Block(life, hidden=True)}).metrics(of_one(test_interval=interval))
    assert found["unavailability"] == pytest.approx(interval / 2 / (plain.mean() + interval / 2), rel=STATED, abs=0)


def irwin_hall(count, total):
    terms = (
        (-1) ** each * math.comb(count, each) * (Fraction(total) - each) ** count for each in range(int(total) + 1)
    )
    return float(sum(terms) / math.factorial(count))


def two_modes(count, time):
    early = np.arange(count + 1)
    means, variances = 100 * early + 1000 * (count - early), 4 * early + 25 * (count - early)
    return stats.binom.pmf(early, count, 0.01) @ stats.norm.cdf(time, means, np.sqrt(variances))


# Each life, its mean and standard deviation, and the distribution function of a sum of them.
SUMS = {
    "normal": (om.Normal(1000, 12), 1000, 12, lambda n, t: stats.norm.cdf(t, 1000 * n, 12 * n**0.5)),
    "needle": (om.Normal(1000, 0.01), 1000, 0.01, lambda n, t: stats.norm.cdf(t, 1000 * n, 0.01 * n**0.5)),
    "uniform": (om.Uniform(990, 1003), 996.5, 3.75, lambda n, t: irwin_hall(n, max(t - 990 * n, 0) / 13)),
    "location": (om.Weibull(1, 5, 1000), 1005, 5, lambda n, t: stats.gamma.cdf(t - 1000 * n, n, scale=5)),
    "pole": (stats.gamma(0.5, 1000, 8), 1004, 5.7, lambda n, t: stats.gamma.cdf(t - 1000 * n, n / 2, scale=8)),
    "wide": (stats.invgauss(2), 2, 2.8, lambda n, t: stats.invgauss.cdf(t, 2 / n, scale=n * n)),
    "two modes": (Mixture([om.Normal(100, 2), om.Normal(1000, 5)], [0.01, 0.99]), 991, 90, two_modes),
}


@pytest.mark.parametrize("name", SUMS)
@pytest.mark.parametrize(("units", "deviations"), [(2, 0.3), (2, -0.6), (3, 1), (12, -2), (40, -3), (40, 2)])
def test_a_cold_mission(name, units, deviations):
    life, mean, sd, of_the_sum = SUMS[name]
    time = max(units * mean + deviations * sd * math.sqrt(units), 0.3 * units * mean)
    found = System({"p": Block(life)}, mission_time=time).metrics(of_one(units=units, standby="cold"))
    stated = STATED_WITH_A_POLE if name == "pole" else STATED
    assert found["unreliability"] == pytest.approx(of_the_sum(units, time), rel=stated, abs=0)


@pytest.mark.parametrize(
    ("name", "units", "time"), [("normal", 500, 499_000), ("normal", 9, 8_000), ("location", 30, 30_001)]
)
def test_a_cold_mission_with_many_units_or_a_tiny_risk(name, units, time):
    life, *_, of_the_sum = SUMS[name]
    found = System({"p": Block(life)}, mission_time=time).metrics(of_one(units=units, standby="cold"))
    assert found["unreliability"] == pytest.approx(of_the_sum(units, time), rel=STATED, abs=0)


def test_two_running_units_share_their_cold_standby_units():
    life, *_, of_the_sum = SUMS["normal"]
    # Each position has had two failures by then, or three. Five standby units cover all but three in both.
    third = of_the_sum(3, 2950)
    found = System({"p": Block(life, required=2)}, mission_time=2950).metrics(of_one(units=7, standby="cold"))
    assert found["unreliability"] == pytest.approx(third**2, rel=STATED)
