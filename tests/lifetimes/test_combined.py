import numpy as np
import pytest
from scipy import integrate

import optmaint as om

WEAK, STRONG = om.Weibull(0.8, 30), om.Lognormal(1000, 0.2)
COMBINED = [
    om.Competing([om.Exponential(5000), STRONG]),
    om.Competing([om.Weibull(3, 900, 100), om.Uniform(500, 1500)]),
    om.Mixture([WEAK, STRONG], [0.1, 0.9]),
    om.Mixture([om.Uniform(100, 120), om.Uniform(900, 1100)], [0.03, 0.97]),
]


def test_survival_multiplies_or_averages():
    ages = np.geomspace(1, 2000, 30)
    assert COMBINED[0].sf(ages) == pytest.approx(np.exp(-ages / 5000) * STRONG.sf(ages))
    assert COMBINED[2].pdf(ages) == pytest.approx(0.1 * WEAK.pdf(ages) + 0.9 * STRONG.pdf(ages))


@pytest.mark.parametrize("life", COMBINED)
def test_quantiles_invert_the_hazard(life):
    hazards = np.geomspace(1e-6, 15, 50)
    assert life.cumulative_hazard(life.age_at(hazards)) == pytest.approx(hazards, rel=1e-6)


@pytest.mark.parametrize("life", COMBINED)
def test_no_age_on_a_fine_grid_beats_the_optimum(life, tmp_path):
    ages = np.linspace(0, 2500, 250_001)
    rates = (1 + 19 * life.cdf(ages[1:])) / integrate.cumulative_trapezoid(life.sf(ages), ages)
    model = {"kind": "age", "lifetime": life, "cost_failure": 20, "cost_preventive": 1}
    om.run_study({"model": model}, tmp_path / "out")
    stored = om.run_study(tmp_path / "out/study.toml")
    assert stored["solutions"][0]["metrics"]["cost_rate"] == pytest.approx(rates.min(), rel=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: om.Mixture([WEAK, STRONG], [0.5, 0.6]), "add up to 1"),
        (lambda: om.Competing([om.Fixed(3)]), "continuous"),
    ],
)
def test_bad_members_are_refused(make, message):
    with pytest.raises(om.InputError, match=message):
        make()
