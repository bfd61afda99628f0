import math
from dataclasses import replace

import pytest

import optmaint as om
from optmaint.problem import Run
from tests import plain
from tests.known import LAMP, LAMPS, lamp_policy

# Tables 5.1 to 5.3 of Dekker et al., recomputed apart from this code with a = 0.049:
# standby, units, rule, threshold, maintenance cost, kWh.
EXACT = [
    ("hot", 12, "standard", None, 80477, 169344),
    ("hot", 12, "complete", None, 71982.59, 169344),
    ("hot", 12, "renewing", 2.34, 56193.07, 169344),
    ("hot", 13, "complete", None, 49518.36, 178017.6),
    ("hot", 13, "renewing", 2.66, 43469.28, 177835.6),
    ("hot", 14, "complete", None, 42891.84, 187159.4),
    ("hot", 14, "renewing", 2.65, 40039.03, 186809.4),
    ("hot", 15, "complete", None, 40206.97, 196581.2),
    ("hot", 15, "renewing", 2.64, 38844.29, 196179.3),
    ("hot", 16, "complete", None, 39096.50, 206182.4),
    ("hot", 16, "renewing", 2.64, 38478.32, 205831.9),
    ("hot", 17, "complete", None, 38774.24, 215905.6),
    ("hot", 17, "renewing", 2.79, 38540.85, 215530.1),
    ("cold", 15, "standard", None, 36169.97, 169344),
    ("cold", 15, "complete", None, 37313.23, 169344),
]
SIMULATED = [
    ("hot", 12, "modified", 2.29, 50013, 169344),
    ("hot", 13, "standard", None, 53047, 176366),
    ("hot", 13, "modified", 2.72, 40892, 177533),
    ("hot", 14, "standard", None, 44500, 183395),
    ("hot", 14, "modified", 2.87, 37962, 186097),
    ("hot", 15, "standard", None, 40670, 190429),
    ("hot", 15, "modified", 3.02, 36838, 194825),
    ("hot", 16, "standard", None, 38639, 197007),
    ("hot", 16, "modified", 3.17, 36512, 203583),
    ("hot", 17, "standard", None, 37797, 204856),
    ("hot", 17, "modified", 3.38, 36630, 212216),
    ("cold", 15, "modified", 3.00, 32580, 169344),
]


@pytest.mark.parametrize(("standby", "units", "rule", "threshold", "cost", "energy"), EXACT)
def test_the_exact_rows(standby, units, rule, threshold, cost, energy):
    solution = om.solve(LAMPS, lamp_policy(units, rule, threshold, standby))
    assert not any(solution.stderr.values())
    assert solution.metrics["maintenance_cost_rate"] == pytest.approx(cost, abs=0.5 if cost == 80477 else 0.005)
    assert solution.metrics["energy_rate"] == pytest.approx(energy, abs=0.05)


@pytest.mark.parametrize(("standby", "units", "rule", "threshold", "cost", "energy"), SIMULATED)
def test_the_simulated_rows(standby, units, rule, threshold, cost, energy):
    solution = om.solve(LAMPS, lamp_policy(units, rule, threshold, standby), precision=1e-4)
    for metric, expected in (("maintenance_cost_rate", cost), ("energy_rate", energy)):
        # The recomputed figures have a standard error of 0.01% themselves.
        assert abs(solution.metrics[metric] - expected) < 3.5 * math.hypot(solution.stderr[metric], 1e-4 * expected)


@pytest.mark.parametrize(("threshold", "cost"), [(2.9, 36_898), (3.0, 36_844), (3.1, 36_839), (3.2, 36_884)])
def test_the_flat_bottom_of_the_modified_rule(threshold, cost):
    assert om.solve(LAMPS, lamp_policy(threshold=threshold)).metrics["maintenance_cost_rate"] == pytest.approx(
        cost, abs=13
    )


def test_resting_the_oldest_lamps():
    solution = om.solve(LAMPS, lamp_policy(threshold=3, standby="cold", resting="oldest"))
    assert solution.metrics["maintenance_cost_rate"] == pytest.approx(32_289, abs=11)


def test_the_best_renewing_threshold():
    solution = om.solve(LAMPS, {"units": 15, "rule": "renewing"}, minimize="maintenance_cost_rate")
    assert (solution.status, round(solution.decisions["threshold"], 3)) == ("optimal", 2.642)


@pytest.mark.parametrize(
    ("lifetime", "units", "cost"),
    [
        (om.BoundedExponential(0.046, 5), 15, pytest.approx(39_820.18, abs=0.005)),
        (om.BoundedExponential(0.046, 5), 12, pytest.approx(70_613.15, abs=0.005)),
        (om.PiecewiseLinear([1, 2, 3, 4, 5], [0.05, 0.12, 0.26, 0.46, 1]), 15, pytest.approx(40_561, abs=0.5)),
        (om.PiecewiseLinear([1, 2, 3, 4, 5], [0.05, 0.12, 0.26, 0.46, 1]), 12, pytest.approx(78_918, abs=0.5)),
    ],
)
def test_the_printed_lifetimes(lifetime, units, cost):
    solution = om.solve(replace(LAMPS, lifetime=lifetime), lamp_policy(units, "complete"))
    assert solution.metrics["maintenance_cost_rate"] == cost


def rates(lifetime, required, policy):
    """The same rates as `plain.m_failure`, read off the metrics."""
    model = om.MFailureReplacement(lifetime, required, 0, 0, energy_per_unit=1, cost_failed_unit=1)
    names = ("visit_frequency", "replacement_frequency", "failure_frequency", "energy_rate", "cost_rate")
    compiled = model.simulate(policy, Run(effort=8))
    exact = model.metrics(policy) if model.is_exact(policy) else None
    return exact and [exact[name] for name in names], [
        (compiled.metrics[name], compiled.stderr[name]) for name in names
    ]


@pytest.mark.parametrize("lifetime", [LAMP, om.Weibull(0.7, 3), om.Discrete([0.1, 0.2, 0, 0.4, 0.3])])
@pytest.mark.parametrize("rule", ["standard", "complete", "modified", "renewing"])
@pytest.mark.parametrize(
    ("required", "design"),
    [
        (2, {"units": 7, "trigger": 6, "standby": "hot"}),  # 2m > n
        (3, {"units": 4, "trigger": 1, "standby": "hot"}),
        (3, {"units": 7, "trigger": 3, "standby": "cold", "resting": "youngest"}),  # an early trigger
        (2, {"units": 5, "trigger": 4, "standby": "cold", "resting": "oldest"}),
        (3, {"units": 5, "trigger": 3, "standby": "hot", "interval": 2.0}),
        (2, {"units": 4, "trigger": 2, "standby": "cold", "resting": "youngest", "interval": 4.0}),
    ],
)
def test_formula_compiled_and_plain_simulation_agree(lifetime, rule, required, design):
    policy = design | {"rule": rule, "threshold": 3.0}
    exact, compiled = rates(lifetime, required, policy)
    slow = plain.m_failure(lifetime, required, policy)
    plain.agree(
        [rate for rate, _ in compiled],
        [(rate, math.hypot(error, ours)) for (rate, error), (_, ours) in zip(slow, compiled, strict=True)],
        4.5,
    )
    if exact:
        plain.agree(exact, slow, 4.5)
        plain.agree(exact, compiled, 4.5)


@pytest.mark.parametrize(
    ("policy", "exact"),
    [
        (lamp_policy(rule="complete", standby="cold"), True),
        (lamp_policy(units=30, rule="renewing"), True),
        (lamp_policy(rule="standard", trigger=1), True),
        (lamp_policy(rule="standard"), False),
        (lamp_policy(rule="renewing", standby="cold"), False),
    ],
)
def test_it_is_exact_where_it_can_be(policy, exact):
    assert LAMPS.is_exact(policy) is exact


def test_every_cost_is_in_the_cost_rate():
    model = om.MFailureReplacement(om.Exponential(2), 1, 10, 3, 4, 5, 0.1, cost_failed_unit=7, cost_socket=2)
    metrics = om.solve(model, {"units": 2, "rule": "complete"}).metrics
    # Two units last 1 + 2 years, and one of them waits, failed, for 2.
    assert metrics["cost_rate"] == pytest.approx(4 * ((10 + 2 * 3 + 0.5 * 4 + 7 * 2) / 3 + 2 * 2))


@pytest.mark.parametrize("life", [1, 0.1, 0.7])
def test_an_age_that_equals_the_threshold_reaches_it_in_any_time_unit(life):
    policy = {"units": 5, "trigger": 3, "rule": "renewing", "standby": "cold", "threshold": 2 * life}
    assert om.solve(om.MFailureReplacement(om.Fixed(life), 2, 3, 1), policy).metrics["cost_rate"] == pytest.approx(
        4 / life
    )


def test_the_m_t_policy():
    model = om.MFailureReplacement(om.Weibull(2.5, 10), 8, 200, 30, cost_failed_unit=150)

    def best(**decisions):
        return om.solve(model, {"units": 10, "rule": "complete"} | decisions, precision=2e-3)

    assert best(interval=6).metrics["cost_rate"] == pytest.approx(164.97983)
    found = best(interval={"min": 0})
    assert (found.status, found.decisions["interval"], found.metrics["cost_rate"]) == (
        "optimal",
        pytest.approx(4.76335, 2e-6),
        pytest.approx(161.02770),
    )
    assert "interval" not in best().decisions
    assert best(interval="never").metrics == best().metrics
    # From a threshold of zero, the modified rule is the complete one.
    simulated = best(rule="modified", threshold=0, interval={"min": 0})
    assert (simulated.status, simulated.decisions["interval"]) == ("estimated", pytest.approx(4.76, rel=0.1))


def test_a_time_limit_that_does_not_pay_is_never():
    model = om.MFailureReplacement(om.Exponential(10), 8, 200, 30)
    assert om.solve(model, {"units": 10, "rule": "complete", "interval": {"min": 0}}).decisions["interval"] == math.inf
    found = om.solve(model, {"units": 10, "rule": "standard", "interval": {"min": 0}}, precision=2e-3)
    assert found.decisions["interval"] == math.inf


def test_a_threshold_of_whole_intervals_is_reached():
    model = om.MFailureReplacement(om.Weibull(3, 5), 3, 200, 30, cost_failed_unit=150)
    policy = {"units": 5, "rule": "modified", "interval": 0.7}
    at, below = (
        om.solve(model, policy | {"threshold": each}, precision=0.01).metrics["cost_rate"] for each in (1.4, 1.3999)
    )
    assert at == pytest.approx(below, rel=1e-3)
