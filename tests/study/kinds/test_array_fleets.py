"""Fleets that are solved as arrays must get what each row gets alone."""

import math

import numpy as np
import pandas as pd
import pytest

import optmaint as om
from optmaint.lifetimes import FAMILIES

RANGES = {
    "weibull": {"shape": (0.8, 6), "scale": (1, 500)},
    "gamma": {"shape": (0.7, 9), "scale": (1, 10)},
    "lognormal": {"median": (1, 50), "sigma": (0.2, 0.8)},
    "loglogistic": {"shape": (2.5, 6), "scale": (1, 50)},
    "gompertz": {"shape": (0.05, 0.3), "scale": (1, 50)},
}
MORE_RANGES = {
    "weibull": {"shape": (0.5, 6), "scale": (1, 50), "location": (0, 5)},
    "exponential": {"mean": (1, 50)},
    "normal": {"mean": (1, 50), "sd": (1, 10)},
    "uniform": {"low": (0, 10), "high": (11, 50)},
    "bounded-exponential": {"a": (0.01, 2), "limit": (1, 50)},
}


def rows_of(ranges, count):
    random = np.random.default_rng(0)
    lives = {f"lifetime.{key}": random.uniform(*ends, count) for key, ends in ranges.items()}
    return pd.DataFrame(lives | {"cost_failure": 10 ** random.uniform(-0.2, 1.7, count)})


def lifetime_of(family, row):
    return FAMILIES[family](**{key[9:]: each for key, each in row.items() if key.startswith("lifetime.")})


def run(tmp_path, rows, model, **more):
    rows.to_csv(tmp_path / "rows.csv", index=False)
    return om.run_study(
        {"model": {"cost_preventive": 1} | model, "fleet": {"table": str(tmp_path / "rows.csv")}, **more}
    )


def assert_same(found, alone):
    assert found.decisions.keys() == alone.decisions.keys()
    assert [*found.decisions.values()][-1] == pytest.approx([*alone.decisions.values()][-1], rel=1e-5)
    assert found.metrics["cost_rate"] == pytest.approx(alone.metrics["cost_rate"], rel=1e-9)
    assert found.metrics == pytest.approx(alone.metrics, rel=1e-4)
    assert found.status == alone.status
    assert found.advice == alone.advice


@pytest.mark.parametrize(
    ("family", "decisions"),
    [
        *((each, {}) for each in RANGES),
        ("weibull", {"interval": {"min": 1, "max": 60}}),
        ("gamma", {"interval": [2, 9]}),
    ],
)
def test_block_replacement(tmp_path, family, decisions):
    rows = rows_of(RANGES[family], 400).assign(units=lambda table: 1 + table.index % 3)
    result = run(tmp_path, rows, {"kind": "block", "lifetime": {"distribution": family}}, decisions=decisions)
    for row, found in list(zip(rows.to_dict("records"), result.solutions, strict=True))[:15]:
        model = om.BlockReplacement(lifetime_of(family, row), row["cost_failure"], 1, row["units"])
        assert_same(found, om.solve(model, decisions))


@pytest.mark.parametrize(("family", "ranges"), [*RANGES.items(), *MORE_RANGES.items()])
@pytest.mark.parametrize("decisions", [{}, {"age": {"min": 0.5, "max": 30}}])
def test_minimal_repair(tmp_path, family, ranges, decisions):
    rows, model = rows_of(ranges, 20), {"kind": "age", "on_failure": "minimal-repair"}
    result = run(tmp_path, rows, model | {"lifetime": {"distribution": family}}, decisions=decisions)
    for row, found in zip(rows.to_dict("records"), result.solutions, strict=True):
        model = om.AgeReplacement(lifetime_of(family, row), row["cost_failure"], 1, on_failure="minimal-repair")
        assert_same(found, om.solve(model, decisions))


def test_repaired_units_under_a_limit_share_one_price(tmp_path):
    """With a price p on replacements, a Weibull's best age is scale·((c_p + p) / (c_f·(shape − 1)))^(1 / shape)."""
    rows = rows_of({"shape": (1.5, 4), "scale": (1, 50)}, 60)
    shape, scale, cost = rows.to_numpy().T
    ages = scale * (301 / (cost * (shape - 1))) ** (1 / shape)
    model = {"kind": "age", "on_failure": "minimal-repair", "lifetime": {"distribution": "weibull"}}
    result = run(tmp_path, rows, model, constraints={"replacement_frequency": {"max": (1 / ages).sum()}})
    assert result["totals"]["cost_rate"] == pytest.approx(((cost * (ages / scale) ** shape + 1) / ages).sum(), rel=1e-6)
    assert result["limits"][0]["price"] == pytest.approx(300, rel=1e-2)
    assert "baseline" not in result.fields


def test_blocks_under_a_limit_get_the_plan_that_they_get_one_by_one(tmp_path):
    rows = rows_of({"shape": (2.5, 3), "scale": (10, 50)}, 20)
    model = {"kind": "block", "lifetime": {"distribution": "weibull"}}
    limit = {"failure_frequency": {"max": 0.5 * run(tmp_path, rows, model)["totals"]["failure_frequency"]}}
    arrays = run(tmp_path, rows, model, constraints=limit)
    singly = run(tmp_path, rows, model, constraints=limit, solver={"name": "exhaustive"})
    assert arrays["totals"]["cost_rate"] == pytest.approx(singly["totals"]["cost_rate"], rel=2e-6)
    assert arrays["baseline"]["totals"] == pytest.approx(singly["baseline"]["totals"], rel=1e-9)
    assert arrays["solutions"][0].keys() == singly["solutions"][0].keys()
    assert {each.status for each in arrays.solutions} == {"optimal"}


def test_rows_that_arrays_cannot_take_keep_their_places(tmp_path):
    rows = pd.DataFrame(
        {"shape": [3, 3, 40, 3], "scale": 10, "lifetime.location": [0, 2, 0, 0], "cost_failure": [9, 9, 9, 0]}
    )
    result = run(tmp_path, rows, {"kind": "block", "lifetime": {"distribution": "weibull"}})
    for (*life, cost), found in zip(rows.to_numpy().tolist(), result.solutions, strict=True):
        assert_same(found, om.solve(om.BlockReplacement(om.Weibull(*life), cost, 1)))
    assert result.solutions[-1].decisions["interval"] == math.inf


REPAIRED = {"kind": "age", "on_failure": "minimal-repair", "cost_failure": 9}


@pytest.mark.parametrize("limits", [{}, {"failure_frequency": {"max": 1}}])
def test_a_row_that_costs_without_end_is_refused_by_name(tmp_path, limits):
    model = REPAIRED | {"lifetime": {"distribution": "uniform", "low": 0}}
    with pytest.raises(om.InputError, match="row 3: decisions: cost_rate is not a finite number"):
        run(
            tmp_path,
            pd.DataFrame({"high": [200, 100, 300]}),
            model,
            decisions={"age": {"min": 120}},
            constraints=limits,
        )


def test_a_baseline_that_one_row_cannot_have_names_the_row(tmp_path):
    model = REPAIRED | {"lifetime": {"distribution": "weibull", "scale": 10}}
    with pytest.raises(om.InputError, match=r"row 3: baseline\.age"):
        run(tmp_path, pd.DataFrame({"shape": [0.8, 2]}), model, baseline={"age": "never"})


def test_the_nearest_plan_to_a_hopeless_limit_has_times_that_could_be_used(tmp_path):
    """The first row fails at the rate 0.1 whatever is done, and the second at the rate age / 100."""
    model = REPAIRED | {"lifetime": {"distribution": "weibull", "scale": 10}}
    result = run(tmp_path, pd.DataFrame({"shape": [1, 2]}), model, constraints={"failure_frequency": {"max": 0.05}})
    assert result["limits"][0]["nearest"] == pytest.approx(0.1)
    assert [each.decisions["age"] for each in result.solutions] == pytest.approx([math.inf, 0.01], rel=1e-2)
