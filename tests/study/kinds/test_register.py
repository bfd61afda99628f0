import math

import numpy as np
import pandas as pd
import pytest

import optmaint as om
from optmaint.lifetimes import FAMILIES


def assert_as_alone(found, models):
    alone = [om.solve(model) for model in models]
    assert found["age"].tolist() == pytest.approx([each.decisions["age"] for each in alone], rel=1e-6)
    assert found["cost_rate"].tolist() == pytest.approx([each.metrics["cost_rate"] for each in alone], rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_ten_thousand_mixed_assets_each_get_the_answer_that_they_get_alone(seed):
    random, count = np.random.default_rng(seed), 2500
    assets = pd.DataFrame({"shape": random.uniform(0.8, 6, count), "scale": 10 ** random.uniform(-2, 5, count)})
    assets["cost_failure"] = 10 ** random.uniform(-0.1, 3, count)
    models = [om.AgeReplacement(om.Weibull(shape, scale), cost, 1) for shape, scale, cost in assets.to_numpy()]
    assert_as_alone(om.solve_register(assets, cost_preventive=1), models)


RANGES = {
    "weibull": {"shape": (0.5, 6), "scale": (1, 50), "location": (0, 5)},
    "exponential": {"mean": (1, 50)},
    "gamma": {"shape": (0.5, 9), "scale": (1, 10)},
    "lognormal": {"median": (1, 50), "sigma": (0.1, 1.5)},
    "loglogistic": {"shape": (0.8, 6), "scale": (1, 50)},
    "gompertz": {"shape": (0.001, 2), "scale": (1, 50)},
    "normal": {"mean": (1, 50), "sd": (1, 10)},
    "uniform": {"low": (0, 10), "high": (11, 50)},
    "bounded-exponential": {"a": (0.01, 2), "limit": (1, 50)},
}


@pytest.mark.parametrize("family", RANGES)
@pytest.mark.parametrize("discount_rate", [0, 0.08, 2])
def test_every_family_with_and_without_discounting(family, discount_rate):
    random = np.random.default_rng(0)
    lives = pd.DataFrame({key: random.uniform(*ends, 40) for key, ends in RANGES[family].items()})
    costs = 10 ** random.uniform(-0.1, 2, 40)
    models = [
        om.AgeReplacement(FAMILIES[family](**life), cost, 1, discount_rate)
        for life, cost in zip(lives.to_dict("records"), costs, strict=True)
    ]
    assert_as_alone(
        om.solve_register(
            lives.add_prefix("lifetime.").assign(cost_failure=costs),
            family,
            cost_preventive=1,
            discount_rate=discount_rate,
        ),
        models,
    )


def simulated(lifetime, now, age, period, periods, repairs, runs=20_000):
    """The mean and standard error of the failures and planned replacements in each period."""
    random, counts = np.random.default_rng(0), np.zeros((runs, 2, periods))
    for tally in counts:
        clock, current = 0.0, now
        while True:
            fails_at = (
                float(lifetime.age_at(lifetime.cumulative_hazard(current) + random.exponential()))
                if current < age
                else math.inf
            )
            clock += max(min(fails_at, age) - current, 0)
            if clock > period * periods:
                break
            tally[int(fails_at > age), max(math.ceil(clock / period) - 1, 0)] += 1
            current = fails_at if repairs and fails_at <= age else 0.0
    return counts.mean(axis=0), counts.std(axis=0) / math.sqrt(runs)


@pytest.mark.parametrize(
    ("lifetime", "now", "on_failure"),
    [
        ({"distribution": "weibull", "shape": 3, "scale": 4}, 0.7, "replace"),
        ({"distribution": "weibull", "shape": 3, "scale": 4}, 9, "replace"),  # overdue
        ({"distribution": "weibull", "shape": 0.7, "scale": 2}, 1, "replace"),  # never
        ({"distribution": "gompertz", "shape": 0.05, "scale": 0.5}, 0.2, "replace"),
        ({"distribution": "discrete", "pmf": [0.05, 0.1, 0.35, 0.5]}, 1, "replace"),
        ({"distribution": "weibull", "shape": 2, "scale": 3}, 1, "minimal-repair"),
    ],
)
def test_the_forecast_matches_a_simulation(write, lifetime, now, on_failure):
    model = {"kind": "age", "lifetime": lifetime, "cost_failure": 4, "cost_preventive": 1, "on_failure": on_failure}
    table = write(f"Asset,Age\nonly,{now}", "assets.csv")
    result = om.run_study({"model": model, "fleet": {"table": str(table)}, "forecast": {"periods": 4, "period": 1.5}})
    age, periods = result.solutions[0].decisions["age"], pd.DataFrame(result["forecast"]["periods"])
    life = FAMILIES[lifetime["distribution"]](
        **{key: value for key, value in lifetime.items() if key != "distribution"}
    )
    mean, error = simulated(life, now, age, 1.5, 4, on_failure != "replace", runs=6000)
    assert (np.abs(periods[["failures", "preventive_replacements"]].to_numpy().T - mean) <= 4 * error + 1e-6).all()
    assert periods["spending"].tolist() == pytest.approx(
        (4 * periods["failures"] + periods["preventive_replacements"]).tolist()
    )
    assert [each["name"] for each in result["forecast"]["overdue"]] == ["only"] * (now >= age)


@pytest.mark.parametrize("scale", [1e-4, 0.05])
def test_short_lives_spend_at_their_long_run_rate(write, scale):
    table = write(f"name,shape,current_age\nwears,3,0\ndoes not,1,{scale}", "assets.csv")
    model = {
        "kind": "age",
        "lifetime": {"distribution": "weibull", "scale": scale},
        "cost_failure": 2,
        "cost_preventive": 1,
    }
    result = om.run_study({"model": model, "fleet": {"table": str(table)}, "forecast": {"periods": 3}})
    assert result["forecast"]["periods"][-1]["spending"] == pytest.approx(result["totals"]["cost_rate"], rel=1e-4)
