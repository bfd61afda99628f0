"""A user's names, times and rates of zero, and planned work that has no cost."""

import math
import unicodedata

import pytest
from scipy import integrate, optimize, stats

import optmaint as om
from optmaint import Block, Exponential, System, Weibull
from optmaint.errors import InputError, InputWarning

ONE, TWO = (unicodedata.normalize(form, "Kühler") for form in ("NFC", "NFD"))
UNIT = {"availability": 0.9}


@pytest.mark.parametrize(("own", "other"), [(ONE, TWO), (TWO, ONE)])
def test_a_name_is_the_same_in_both_unicode_forms(own, other):
    blocks = {own: Block(choices={own: UNIT, "old": {"availability": 0.99}}), "b": Block(**UNIT)}
    links = [["start", other], [other, "end"], ["start", "b"], ["b", "end"]]
    for layout in ({"structure": f"parallel({other}, b)"}, {"structure": f"parallel('{other}', b)"}, {"links": links}):
        found = om.solve(System(blocks, **layout), {f"{other}.units": 2, other: {"choice": other}})
        assert found.metrics["unavailability"] == pytest.approx(1e-3)
        assert (found.decisions[f"{own}.units"], found.decisions[f"{own}.choice"]) == (2, own)


def test_rows_in_both_forms_are_one_block():
    rows = [{"block": ONE, "choice": "x", **UNIT}, {"block": TWO, "choice": "y", **UNIT}]
    assert {name: list(block.choices) for name, block in System(rows).blocks.items()} == {ONE: ["x", "y"]}


@pytest.mark.parametrize(
    "blocks",
    [
        {ONE: UNIT, TWO: UNIT},
        {"p": {"choices": {ONE: UNIT, TWO: UNIT}}},
        {"p": UNIT | {"resources": {ONE: 1}}, "q": UNIT | {"resources": {TWO: 1}}},
    ],
)
def test_one_name_cannot_be_defined_in_both_forms(blocks):
    with pytest.raises(InputError, match="two Unicode forms"):
        System(blocks)


def test_a_block_may_be_named_like_a_choice_of_another():
    kinds = {"a": {"availability": 0.9, "cost_ownership": 1}, "b": {"availability": 0.5, "cost_ownership": 2}}
    with pytest.warns(InputWarning, match='"p.choices.a.units"'):
        model = System({"p": Block(choices=kinds, mixing=True), "p.a": Block(availability=0.8)})
    found = om.solve(model, {"p.units": 2, "p.a.units": 3})
    assert (found.decisions["p.choices.a.units"], found.decisions["p.a.units"]) == (2, 3)
    assert found.metrics["availability"] == pytest.approx((1 - 0.1**2) * (1 - 0.2**3))


@pytest.mark.parametrize("other", [{"lifetime": Exponential(9000)}, {"availability": 1, "reliability": 1}])
def test_a_mix_may_leave_out_a_kind_that_is_never_down(other):
    model = System(
        {"p": Block(choices={"x": {"lifetime": Exponential(5000)}, "y": other}, mixing=True)}, mission_time=1000
    )
    found = model.metrics({"p.x.units": 2, "p.y.units": 0})
    assert (found["unavailability"], found["unreliability"]) == (0, pytest.approx(math.expm1(-0.2) ** 2))


def test_an_age_is_searched_where_planned_work_is_quicker():
    life = stats.weibull_min(3.2, scale=7000)

    def unavailability(age):
        stopped = 300 * life.cdf(age) + 60 * life.sf(age)
        return stopped / (stopped + integrate.quad(life.sf, 0, age)[0])

    with pytest.warns(InputWarning, match="cost_preventive: is missing, so planned replacements count as free"):
        found = om.solve(System({"p": Block(Weibull(3.2, 7000), 300, 60)}), maximize="availability")
    best = optimize.minimize_scalar(unavailability, bounds=(100, 9000)).fun
    assert (found.status, found.metrics["unavailability"]) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize(
    ("goals", "decisions", "told"),
    [
        ({"maximize": "availability"}, {}, "age is not searched.*availability"),
        ({"constraints": {"failure_frequency": {"max": 1}}}, {}, "age is not searched.*failure_frequency"),
        ({}, {"p.age": [10, 50]}, "count as free"),
    ],
)
def test_a_missing_cost_of_planned_work_is_told(goals, decisions, told):
    with pytest.warns(InputWarning, match=told):
        om.solve(System({"p": Block(Weibull(3, 100), 5, cost_failure=9)}), decisions, **goals)


@pytest.mark.filterwarnings("error::optmaint.errors.InputWarning")
def test_no_warning_where_no_cost_is_missing():
    om.solve(System({"p": Block(Weibull(3, 100), 5, 1, cost_preventive=0)}), maximize="availability")
    om.solve(System({"p": Block(Weibull(3, 100), 5)}), {"p.age": "never"}, maximize="availability")
    om.solve(System({"p": Block(Exponential(100), 5)}), maximize="availability")
