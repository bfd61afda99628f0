import math

import numpy as np
import pytest
from scipy import stats

import optmaint as om
from optmaint.lifetimes import as_lifetime

TWINS = [
    (om.Weibull(4, 300), stats.weibull_min(4, scale=300)),
    (om.Weibull(0.5, 2, 1), stats.weibull_min(0.5, 1, 2)),
    (om.Exponential(3), stats.expon(scale=3)),
    (om.Gamma(2.5, 3), stats.gamma(2.5, scale=3)),
    (om.Lognormal(300, 1), stats.lognorm(1, scale=300)),
    (om.LogLogistic(1.5, 300), stats.fisk(1.5, scale=300)),
    (om.Gompertz(0.02, 10), stats.gompertz(0.02, scale=10)),
    (om.Normal(1, 2), stats.truncnorm(-0.5, np.inf, 1, 2)),
    (om.Uniform(1, 4), stats.uniform(1, 3)),
    (om.PiecewiseLinear([1, 2, 3], [0.25, 0.25, 1]), stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))),
    (as_lifetime(stats.invgauss(0.5, scale=7)), stats.invgauss(0.5, scale=7)),
    (as_lifetime(stats.triang(0.3, scale=5)), stats.triang(0.3, scale=5)),
]


@pytest.mark.parametrize(("ours", "scipy"), TWINS)
def test_a_family_is_scipys(ours, scipy):
    shares = np.array([1e-4, 0.1, 0.5, 0.9, 0.9999])
    ages = scipy.ppf(shares)
    assert ours.cdf(ages) == pytest.approx(shares, rel=1e-7)
    assert ours.sf(ages) == pytest.approx(1 - shares, rel=1e-7)
    assert ours.quantile(shares) == pytest.approx(ages, rel=1e-7)
    assert ours.pdf(ages) == pytest.approx(scipy.pdf(ages), rel=1e-7)
    assert ours.hazard(ages) == pytest.approx(scipy.pdf(ages) / (1 - shares), rel=1e-6)
    assert ours.mean_life == pytest.approx(scipy.mean(), rel=1e-9)
    lived = np.minimum(scipy.ppf((np.arange(20_000) + 0.5) / 20_000), ages[3]).mean()
    assert ours.restricted_mean(ages[3]) == pytest.approx(lived, rel=1e-6)
    assert (ours.cdf(0), ours.cdf(math.inf), ours.restricted_mean(0)) == pytest.approx((0, 1, 0), abs=1e-14)


def test_the_lamp_lives_are_dekkers():
    assert om.BoundedExponential(0.046, 5).cdf(4) == pytest.approx(0.046 * ((1 + 1 / 0.046) ** 0.8 - 1))
    assert om.PiecewiseLinear([1, 2, 3, 4, 5], [0.05, 0.12, 0.26, 0.46, 1]).mean_life == pytest.approx(3.61)


def test_a_discrete_lifetime_is_a_step_function():
    life = om.Discrete([0.2, 0, 0.8])
    assert life.cdf([0.5, 1, 2.9, 3]) == pytest.approx([0, 0.2, 0.2, 1])
    assert life.restricted_mean([1.5, math.inf]) == pytest.approx([1.4, 2.6])
    assert as_lifetime(stats.geom(0.25)).mean_life == pytest.approx(4)


def test_the_gamma_tail_goes_on_where_survival_underflows():
    assert om.Gamma(2, 1).cumulative_hazard(5000.0) == pytest.approx(5000 - math.log(5001), rel=1e-13)
    assert om.Gamma(2, 1).hazard(5000.0) == pytest.approx(5000 / 5001, rel=1e-13)


def test_a_scipy_distribution_is_cut_at_zero_with_a_warning():
    with pytest.warns(om.InputWarning, match="below zero"):
        assert as_lifetime(stats.norm(1, 2)).mean_life == pytest.approx(om.Normal(1, 2).mean_life)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: om.Weibull(-1, 3), "shape: must be above 0"),
        (lambda: om.Weibull(2, math.nan), "scale: must be a finite number"),
        (lambda: om.Uniform(3, 2), "high: must be above low"),
        (lambda: om.PiecewiseLinear([1, 2, 3], [0.5, 0.4, 1]), "cdf: falls from 0.5 to 0.4 at age 2"),
        (lambda: om.PiecewiseLinear([1, 2], [0.5, 0.9]), "must end at 1"),
        (lambda: om.Discrete([0.5, 0.4]), "must add up to 1, not 0.9"),
        (lambda: as_lifetime(stats.poisson(3)), "must start at period 1"),
        (lambda: as_lifetime(stats.weibull_min), "frozen"),
    ],
)
def test_a_bad_lifetime_is_refused(make, message):
    with pytest.raises(om.InputError, match=message):
        make()
