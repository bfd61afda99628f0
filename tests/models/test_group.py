import pytest

import optmaint as om
from tests import plain
from tests.known import JIA_COMPONENTS

GROUP = om.ComponentGroup(JIA_COMPONENTS)


def test_jias_eq_4():
    best = om.solve(GROUP, minimize="summed_age_cost_rate")
    assert best.decisions["interval"] == pytest.approx(56.8777, abs=5e-5)
    assert best.metrics["summed_age_cost_rate"] == pytest.approx(3.14202938, abs=5e-9)
    whole = om.solve(GROUP, {"interval": {"min": 1, "max": 100, "step": 1}}, minimize="summed_age_cost_rate")
    assert whole.decisions["interval"] == 57
    assert whole.metrics["summed_age_cost_rate"] == pytest.approx(3.14205535, abs=5e-9)


@pytest.mark.parametrize(
    ("on_failure", "schedule", "cost", "stops", "break_even"),
    [
        ("replace-one", "individual", 28_509.46, 446.17, None),
        ("renew-all", "common", 31_568.21, 177.95, 11.40),
        ("replace-one", "common", 31_972.06, 189.54, 13.49),
    ],
)
def test_jias_table_3(on_failure, schedule, cost, stops, break_even):
    solution = om.solve(om.ComponentGroup(JIA_COMPONENTS, 0, on_failure), {"schedule": schedule, "interval": 57})
    assert 1e4 * solution.metrics["cost_rate"] == pytest.approx(cost, abs=5e-3)
    assert 1e4 * solution.metrics["visit_frequency"] == pytest.approx(stops, abs=5e-3)
    assert solution.findings.get("break_even_setup_cost") == pytest.approx(break_even, abs=5e-3)


def test_the_break_even_cost_by_eq_9_and_the_own_optima():
    findings = om.solve(om.ComponentGroup(JIA_COMPONENTS, 0, "renew-all"), {"interval": 57}).findings
    assert findings["break_even_setup_cost_summed"] == pytest.approx(10.85, abs=5e-3)
    assert [each["age"] for each in findings["own_optima"]] == pytest.approx([114.637742, 48.85851, 65.86458])


@pytest.mark.parametrize(("cost_setup", "schedule"), [(0, "individual"), (100, "common")])
def test_a_dear_stop_makes_the_common_schedule_best(cost_setup, schedule):
    model = om.ComponentGroup(JIA_COMPONENTS, cost_setup)
    assert om.solve(model, {"schedule": ["common", "individual"]}).decisions["schedule"] == schedule


@pytest.mark.parametrize("on_failure", ["replace-one", "renew-all"])
def test_mixed_lifetimes_match_a_plain_simulation(on_failure):
    lifetimes = [
        om.Weibull(0.6, 30),
        om.Uniform(1, 9),
        om.Discrete([0.1, 0.1, 0.3, 0.5]),
        om.Discrete([0.2, 0.3, 0, 0.5]),
    ]
    components = [om.Component(str(place), each, 10 + 5 * place, 1 + place) for place, each in enumerate(lifetimes)]
    model = om.ComponentGroup(components, 4, on_failure)
    plain.agree(list(om.solve(model, {"interval": 3}).metrics.values())[:4], plain.group(model, 3))


def test_names_must_differ():
    with pytest.raises(om.InputError, match="2 components are named 'a'"):
        om.ComponentGroup([*JIA_COMPONENTS, JIA_COMPONENTS[0]])


@pytest.mark.parametrize("lifetime", [om.Weibull(0.15, 10), om.Gamma(0.1, 10), om.Weibull(3, 10, 2)])
def test_a_group_of_one_that_renews_all_is_age_replacement(lifetime):
    group = om.solve(om.ComponentGroup([om.Component("a", lifetime, 10, 1)], 0, "renew-all"))
    assert group.metrics["cost_rate"] == pytest.approx(
        om.solve(om.AgeReplacement(lifetime, 10, 1)).metrics["cost_rate"]
    )
