"""SciPy's random variables give the answers of the same distributions in other forms."""

import copy
import math

import pytest
from scipy import stats

import optmaint as om
from optmaint.lifetimes import as_lifetime

Weibull, Gamma, Fisk, Triangular = map(
    stats.make_distribution, (stats.weibull_min, stats.gamma, stats.fisk, stats.triang)
)
NORMAL = stats.Normal(mu=300, sigma=50)
TWINS = {
    "normal": (NORMAL, om.Normal(300, 50)),
    "shifted and scaled": (50 * stats.Normal() + 300, om.Normal(300, 50)),
    "made": (300 * Weibull(c=4) + 20, om.Weibull(4, 300, 20)),
    "made, with no native family": (300 * Fisk(c=3), om.LogLogistic(3, 300)),
    "reflected": (10 - 8 * Triangular(c=0.25), stats.triang(0.75, loc=2, scale=8)),
    "truncated": (stats.truncate(stats.Normal(mu=3, sigma=2), lb=0), om.Normal(3, 2)),
    "truncated, with a kink": (stats.truncate(Triangular(c=0.25), ub=1), stats.triang(0.25)),
    "truncated at both ends": (stats.truncate(Gamma(a=1), lb=1, ub=4), stats.truncexpon(3, loc=1)),
    "transformed": (stats.exp(stats.Normal(mu=5, sigma=0.4)), om.Lognormal(math.exp(5), 0.4)),
    "folded": (stats.abs(stats.Normal(mu=0, sigma=2)), om.Normal(0, 2)),
    "mixture": (
        stats.Mixture([stats.Uniform(a=1, b=2), stats.Uniform(a=3, b=7)], weights=[0.01, 0.99]),
        om.PiecewiseLinear([1, 2, 3, 7], [0, 0.01, 0.01, 1]),
    ),
}


def answers(lifetime):
    median = as_lifetime(lifetime).median_life
    age = om.solve(om.AgeReplacement(lifetime, 500, 30))
    return [age.decisions["age"], age.metrics["cost_rate"], om.renewal_function(lifetime, 2.7 * median)]


def age_study(lifetime):
    return {"model": {"kind": "age", "lifetime": lifetime, "cost_failure": 500, "cost_preventive": 30}}


@pytest.mark.parametrize("name", TWINS)
def test_a_random_variable_gives_the_answers_of_its_twin(name):
    variable, twin = TWINS[name]
    assert answers(variable) == pytest.approx(answers(twin), rel=1e-6)
    assert as_lifetime(variable).mean_life == pytest.approx(as_lifetime(twin).mean_life, rel=1e-9)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has discrete random variables from 1.16")
def test_a_discrete_random_variable_counts_periods():
    pmf = [math.comb(60, period) / 2**60 for period in range(1, 61)]
    assert answers(stats.Binomial(n=60, p=0.5)) == pytest.approx(answers(om.Discrete(pmf)))
    assert as_lifetime(stats.make_distribution(stats.geom)(p=0.25)).mean_life == pytest.approx(4)
    with pytest.raises(om.InputError, match="must start at period 1"):
        as_lifetime(stats.Binomial(n=5, p=0.5))


def test_an_infinite_mean_is_not_taken_from_quadrature():
    assert as_lifetime(stats.abs(stats.make_distribution(stats.cauchy)())).mean_life == math.inf


@pytest.mark.parametrize("bad", [stats.Normal, stats.Normal(mu=[5, 6], sigma=1), Weibull(c=-1)])
def test_anything_but_one_valid_variable_is_refused(bad):
    with pytest.raises(om.InputError, match=r"scipy\.stats"):
        as_lifetime(bad)


def test_a_variable_is_one_key_of_the_caches():
    assert len({as_lifetime(NORMAL), as_lifetime(NORMAL), as_lifetime(stats.Normal(mu=301, sigma=50))}) == 2


def test_uses_and_simulated_units_may_have_variables():
    def rates(life, use):
        block = om.BlockReplacement(life, cost_failure=500, cost_preventive=30, use_duration=use)
        units = om.MFailureReplacement(life, required=3, cost_visit=100, cost_unit=10)
        return [
            om.solve(block, {"policy": "uses", "uses": 4}).metrics["cost_rate"],
            om.solve(units, {"units": 4, "rule": "modified", "threshold": 200}).metrics["cost_rate"],
        ]

    assert rates(NORMAL, 20 * Gamma(a=2)) == pytest.approx(rates(om.Normal(300, 50), om.Gamma(2, 20)), rel=1e-6)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_normal_keeps_its_parameters_through_a_study(workers):
    """Left to SciPy, a copied or pickled `Normal` is the standard one."""
    mixture = stats.Mixture([stats.Normal(mu=300, sigma=50), stats.Normal(mu=300, sigma=50)])
    lives = [stats.Normal(mu=300, sigma=50), copy.deepcopy(mixture), om.Normal(300, 50)]
    result = om.run_study(age_study(NORMAL) | {"sweep": {"model.lifetime": lives}}, workers=workers)
    ages = [each.decisions["age"] for each in result.solutions]
    assert ages == pytest.approx([answers(om.Normal(300, 50))[0]] * 3, rel=1e-6)


def test_a_study_stores_a_variable_of_a_native_family(tmp_path):
    om.run_study(age_study(300 * Weibull(c=4)), tmp_path)
    assert om.run_study(tmp_path / "study.toml").solutions[0].decisions["age"] == pytest.approx(114.64, abs=0.01)


def test_components_whose_lifetimes_print_alike_are_kept_apart():
    def group(lifetime):
        return [{"name": "a", "lifetime": lifetime, "cost_failure": 500, "cost_preventive": 30}]

    def costs(lives):
        model = {"kind": "component-group", "cost_setup": 10, "components": group(lives[0])}
        result = om.run_study({"model": model, "sweep": {"model.components": [group(each) for each in lives]}})
        return [each.metrics["cost_rate"] for each in result.solutions]

    lives = [
        200 * stats.make_distribution(type(each)(a=0, name="life"))(c=4) for each in (stats.weibull_min, stats.fisk)
    ]
    assert repr(lives[0]) == repr(lives[1])
    assert costs(lives) == pytest.approx(costs([om.Weibull(4, 200), om.LogLogistic(4, 200)]), rel=1e-6)
