import numpy as np
import pytest

import optmaint as om
from optmaint.lifetimes.renewal_by_shape import renewals_together

TIMES = np.append(np.geomspace(1e-4, 1, 30), np.geomspace(1.05, 1e4, 60))


@pytest.mark.parametrize(("family", "low", "high"), [(om.Weibull, 1.5, 5), (om.Gamma, 2, 3.5), (om.Weibull, 3, 3)])
def test_an_interpolated_renewal_function_is_the_one_that_is_solved_alone(family, low, high):
    random = np.random.default_rng(0)
    lifetimes = [family(random.uniform(low, high), 10 ** random.uniform(-2, 4)) for _ in range(300)]
    found = renewals_together([*lifetimes, om.Weibull(3, 1, location=2), om.Uniform(0, 1)])
    assert set(found) == set(lifetimes)
    for lifetime in list(found)[::40]:
        times = TIMES * lifetime.mean_life
        assert found[lifetime](times) == pytest.approx(om.renewal_function(lifetime, times), rel=1e-9, abs=1e-10)


def test_a_heavy_tail_that_has_not_settled_is_left_to_be_solved_alone():
    assert renewals_together([om.LogLogistic(2.5, scale) for scale in range(1, 30)]) == {}
