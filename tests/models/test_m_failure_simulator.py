import tracemalloc

import numpy as np
import pytest

import optmaint as om
from optmaint.problem import Run
from optmaint.simulation.sampling import sampler_of
from tests.known import LAMPS, lamp_policy


@pytest.mark.parametrize(
    "policy", [lamp_policy(rule="renewing", threshold=2.64), lamp_policy(rule="standard", standby="cold")]
)
def test_95_percent_intervals_cover_the_exact_value(policy):
    exact = LAMPS.metrics(policy)["cost_rate"]
    runs = [LAMPS.simulate(policy, Run(seed)) for seed in range(1000)]
    assert 930 <= sum(abs(run.metrics["cost_rate"] - exact) <= 1.96 * run.stderr["cost_rate"] for run in runs) <= 970


def test_units_that_start_in_step_leave_no_bias():
    # These lives vary by 5%, so a new system's visits come in waves for hundreds of lives.
    model, policy = om.MFailureReplacement(om.Weibull(25, 1), 12, 363, 131.5), lamp_policy(rule="standard")
    short = [model.simulate(policy, Run(seed, effort=0.25)).metrics["cost_rate"] for seed in range(30)]
    long = model.simulate(policy, Run(99, effort=100))
    assert abs(np.mean(short) - long.metrics["cost_rate"]) < 0.7 * np.std(short)


@pytest.mark.parametrize("standby", ["hot", "cold"])
def test_the_threads_do_not_change_the_numbers(standby):
    policy = lamp_policy(threshold=3, standby=standby)
    one, *others = (LAMPS.simulate(policy, Run(5, effort=80, threads=threads)) for threads in (1, 2, 5))
    assert others == [one, one]
    assert LAMPS.simulate(policy, Run(6, effort=80)) != one


def test_decisions_share_their_random_numbers():
    def cost(threshold, seed):
        return LAMPS.simulate(lamp_policy(threshold=threshold), Run(seed)).metrics["cost_rate"]

    common = np.std([cost(2.5, seed) - cost(2.51, seed) for seed in range(60)])
    independent = np.std([cost(2.5, seed) - cost(2.51, seed + 100) for seed in range(60)])
    assert common < independent / 2


def test_it_runs_until_the_precision():
    for precision in (1e-3, 5e-5):
        solution = om.solve(LAMPS, lamp_policy(threshold=3), precision=precision)
        worst = max(solution.stderr[name] / value for name, value in solution.metrics.items())
        assert precision / 4 < worst <= precision


def test_memory_does_not_grow_with_the_time_simulated():
    def peak(effort):
        tracemalloc.start()
        LAMPS.simulate(lamp_policy(threshold=3), Run(effort=effort, threads=1))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak(1)
    assert peak(500) < 1.2 * peak(100)


@pytest.mark.parametrize(
    "lifetime",
    [
        om.Weibull(0.4, 1),
        om.Lognormal(1, 2),
        om.PiecewiseLinear([1, 5, 6], [0.3, 0.3, 1]),
        om.Mixture([om.Weibull(3, 1), om.Weibull(6, 30)], [0.99, 0.01]),
        om.Mixture([om.Weibull(3, 1), om.Weibull(60, 3000)], [0.9, 0.1]),
    ],
)
def test_the_quantile_table_keeps_the_mean(lifetime):
    table = sampler_of(lifetime)
    masses = np.diff(table.starts)
    assert masses @ (table.ages + table.slopes * masses / 2) == pytest.approx(lifetime.mean_life, rel=2e-5)


def test_a_run_past_the_limit_is_refused():
    with pytest.raises(om.InputError, match="limit"):
        LAMPS.simulate(lamp_policy(threshold=3), Run(horizon=1e15))
