import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import optmaint as om
from tests import plain
from tests.known import DOHI

F, P, O = "failure", "preventive", "opportunity"  # noqa: E741
ORDERS = list(itertools.permutations([F, P, O]))


@pytest.mark.parametrize(
    ("priority", "cost_at_3", "start", "cost"),
    [
        ((P, F, O), 0.20622193, 7, 0.20321058),  # by enumeration of the paper's eq. 1 to 5
        ((F, P, O), 0.22519122, 4, 0.22431427),
        ((P, O, F), 0.20006688, 4, 0.19883385),
        ((F, O, P), 0.22362948, 4, 0.22265596),
        ((O, P, F), 0.19841029, 4, 0.19707484),
        ((O, F, P), 0.21548266, 4, 0.21520274),
    ],
)
def test_the_six_priorities(priority, cost_at_3, start, cost):
    model = replace(DOHI, priority=priority)
    fixed, joint = om.solve(model, {"opportunity_age": 3}), om.solve(model)
    assert (fixed.decisions["age"], joint.decisions) == (8, {"opportunity_age": start, "age": 8})
    assert (fixed.metrics["cost_rate"], joint.metrics["cost_rate"]) == pytest.approx((cost_at_3, cost), abs=5e-9)
    assert fixed.findings["theorem_3_2"]["before_age"] < 0 <= fixed.findings["theorem_3_2"]["at_age"]


@pytest.mark.parametrize("priority", ORDERS)
@pytest.mark.parametrize("age", [4, math.inf])
def test_the_formula_matches_a_plain_simulation(priority, age):
    model = om.OpportunisticReplacement(om.Discrete([0.1, 0, 0.2, 0.4, 0.3]), 0.4, 9, 4, 1, priority)
    metrics = om.solve(model, {"opportunity_age": 1, "age": age}).metrics
    plain.agree([metrics["cost_rate"], metrics["failure_frequency"]], plain.opportunistic(model, 1, age))


@pytest.mark.parametrize("age", [4, 8, 20])
def test_q_is_the_papers_eq_6_and_7(age):
    def rate(period):
        return 1 - DOHI.lifetime.sf(period) / DOHI.lifetime.sf(period - 1)

    marginals = {
        (P, F, O): (4 * rate(age) / (1 - rate(age)) + 0.1 * -0.2) / 0.9,
        (F, P, O): 4 * rate(age + 1) + 0.1 * -0.2 / 0.9,
    }
    for priority, marginal in marginals.items():
        model = replace(DOHI, priority=priority)
        metrics = model.metrics({"opportunity_age": 3, "age": age})
        assert model.q(3, age) == pytest.approx((marginal - metrics["cost_rate"]) / metrics["visit_frequency"])


def test_without_wear_nothing_is_replaced_early():
    solution = om.solve(replace(DOHI, lifetime=om.Weibull(0.9, 15)))
    assert solution.decisions == {"opportunity_age": math.inf, "age": math.inf}


def test_a_life_of_many_periods_is_searched_globally():
    model = om.OpportunisticReplacement(om.Weibull(2.5, 900), 0.01, 5, 1, 0.8)
    ages = np.arange(1.0, 1000)
    best = min(
        model.metrics({"opportunity_age": start, "age": ages[start:]})["cost_rate"].min() for start in range(900)
    )
    assert om.solve(model).metrics["cost_rate"] == pytest.approx(best, rel=1e-12)


def test_an_age_at_or_below_the_opportunity_age_is_skipped_or_refused():
    assert om.solve(DOHI, {"opportunity_age": [4, 9], "age": 8}).decisions["opportunity_age"] == 4
    with pytest.raises(om.InputError, match=r"decisions\.age: must be above opportunity_age \(9\)"):
        om.solve(DOHI, {"opportunity_age": 9, "age": 8})
