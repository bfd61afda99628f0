import numpy as np
import pytest

import optmaint as om
from optmaint.models.m_failure.control_variates import controls_for
from optmaint.models.m_failure.tick_kernel import clock_for
from optmaint.problem import Run
from tests.known import LAMPS, lamp_policy


def clock(lifetime, units=15, trigger=4):
    return clock_for(lifetime, controls_for(lifetime, units, trigger).bands, units)


def model_of(lifetime):
    return om.MFailureReplacement(lifetime, 1, 363, 131.5, energy_per_unit=288, cost_failed_unit=50)


@pytest.mark.parametrize(
    ("rule", "units", "trigger"),
    [("standard", 1, 1), ("standard", 150, 1), *(("complete", 9, trigger) for trigger in (1, 2, 3, 4, 5, 6, 9))],
)
@pytest.mark.parametrize("lifetime", [LAMPS.lifetime, om.Weibull(1.5, 1e6), om.Weibull(12, 1e-3)], ids=repr)
def test_it_agrees_with_the_formulas(lifetime, rule, units, trigger):
    model, policy = model_of(lifetime), lamp_policy(rule=rule, units=units, trigger=trigger)
    assert clock(lifetime, units, trigger) or units == 150
    found = model.simulate(policy, Run(3, effort=300 / units, paired=False))
    for name, value in model.metrics(policy).items():
        assert found.metrics[name] == pytest.approx(value, abs=4 * found.stderr[name] + 1e-6 * value), name


@pytest.mark.parametrize(
    ("lifetime", "trigger", "threshold"),
    [
        (LAMPS.lifetime, 1, 4.2),
        (LAMPS.lifetime, 4, 3),
        (LAMPS.lifetime, 8, 1e300),
        (om.Weibull(12, 1), 4, 0.3),  # before the first band of the controls
        (om.Exponential(1), 2, 4),  # after the last
        (om.PiecewiseLinear([1, 5, 6], [0.3, 0.3, 1]), 7, 5.2),
    ],
    ids=repr,
)
def test_it_agrees_with_the_general_kernel_in_value_and_error(lifetime, trigger, threshold):
    assert clock(lifetime, trigger=trigger)
    model, policy = model_of(lifetime), lamp_policy(trigger=trigger, threshold=threshold)
    general, ours = (model.simulate(policy, Run(4, effort=100, paired=paired)) for paired in (True, False))
    assert ours != general
    for name, value in general.metrics.items():
        assert ours.metrics[name] == pytest.approx(value, abs=4 * np.hypot(ours.stderr[name], general.stderr[name]))
        assert ours.stderr[name] == pytest.approx(general.stderr[name], rel=0.2)


def test_its_errors_are_the_spread_between_seeds():
    runs = [LAMPS.simulate(lamp_policy(threshold=3), Run(seed, effort=2, paired=False)) for seed in range(600)]
    for name in LAMPS.metric_names:
        values, errors = np.array([(run.metrics[name], run.stderr[name]) for run in runs]).T
        assert 0.925 <= np.mean(np.abs(values - values.mean()) <= 1.96 * errors) <= 0.975


@pytest.mark.parametrize(
    "lifetime", [om.Lognormal(1, 2), om.Weibull(0.4, 1), om.Weibull(1e4, 1), om.Discrete([0.1, 0.4, 0.5])], ids=repr
)
def test_lives_that_ticks_cannot_tell_apart_are_left_to_the_general_kernel(lifetime):
    assert clock(lifetime) is None
