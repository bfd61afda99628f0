import math

import numpy as np
import pytest
from scipy import special, stats

import optmaint as om
from optmaint.lifetimes.renewal import ContinuousRenewals


@pytest.mark.parametrize("shape", [0.2, 0.5, 1, 2, 3.7, 200])
def test_gamma_lives_add_up_to_gamma_times(shape):
    times = shape * np.append(np.geomspace(1e-8, 1, 20), np.linspace(0, 8, 50))
    exact = sum(special.gammainc(count * shape, times) for count in range(1, 300))
    assert om.renewal_function(om.Gamma(shape, 1), times) == pytest.approx(exact, abs=1e-10)


def test_the_case_where_a_power_series_explodes():
    assert om.renewal_function(om.Weibull(2, 1), 20) == pytest.approx(22.204203, abs=5e-7)


def test_uniform_lives_across_their_kink():
    expected = [math.exp(0.5) - 1, math.exp(1.5) - 1 - 0.5 * math.exp(0.5)]
    assert om.renewal_function(om.Uniform(0, 1), [0.5, 1.5]) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    "frozen", [stats.weibull_min(0.5), stats.weibull_min(0.8, 1), stats.lognorm(1, scale=1e7), stats.invgauss(0.5)]
)
def test_far_out_it_follows_its_asymptote(frozen):
    mean, variance = frozen.stats()
    assert om.renewal_function(frozen, 1e6 * mean) - 1e6 == pytest.approx((variance / mean**2 - 1) / 2, abs=1e-7)


def test_tiny_values_keep_their_digits():
    assert om.renewal_function(om.Weibull(4, 1), 1e-3) == pytest.approx(1e-12, rel=1e-9)


def test_a_value_does_not_depend_on_what_was_asked_before():
    first, second = ContinuousRenewals(om.Weibull(3, 1)), ContinuousRenewals(om.Weibull(3, 1))
    second(500.0)
    assert first(1.3) == second(1.3)


def test_discrete_and_fixed_lives():
    pmf = [0.03, 0.07, 0.2, 0.4, 0.15, 0.15]
    assert om.renewal_function(om.Discrete(pmf), [0.9, 2.5, 3]) == pytest.approx([0, 0.1009, 0.305127])
    assert om.renewal_function(om.Fixed(0.1), [0.3, 1e6]) == pytest.approx([3, 1e7], abs=1e-6)
