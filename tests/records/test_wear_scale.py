"""Readings on any scale give the policy of the same wear counted from zero, or are refused with a remedy that works."""

import re

import numpy as np
import pandas as pd
import pytest

import optmaint as om

COSTS = {"cost_inspection": 20, "cost_preventive": 400, "cost_failure": 2500, "cost_downtime": 60}


def wear(assets=10, steps=8):
    """From zero at time zero, by about 0.1 a week."""
    gains = np.random.default_rng(3).gamma(6, 0.05, (assets, steps))
    return pd.DataFrame(
        {
            "Asset": np.repeat([f"A{each}" for each in range(assets)], steps + 1),
            "Weeks": np.tile(3 * np.arange(steps + 1), assets),
            "Reading": np.pad(np.cumsum(gains, axis=1), ((0, 0), (1, 0))).ravel(),
        }
    )


def on_scale(table, start, sign=1):
    return table.assign(Reading=start + sign * table["Reading"])


def dated(table):
    return table.assign(Weeks=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * table["Weeks"], "D")).rename(
        columns={"Weeks": "Date"}
    )


def solved(table, **keys):
    return om.solve(om.Degradation(readings={"table": table, "time_unit": "weeks"}, **COSTS, **keys))


@pytest.fixture(scope="module")
def plain():
    found = solved(wear(), limit=2)
    assert "warning" not in found.findings
    return found


@pytest.mark.parametrize("clock", [pd.DataFrame.copy, dated])
@pytest.mark.parametrize(
    ("start", "sign", "keys", "words"),
    [
        (3, 1, {"limit": 5}, "its reading is 4"),
        (4, -1, {"limit": 2}, "or less"),
        (2, -1, {"limit": 0}, "or less"),
        (0, -1, {"limit": -2}, "its reading is -1"),
        (-7, 1, {"limit": -5}, "or more"),
        (2500, -1, {"limit": 2498, "initial": 2500}, r"its reading is 2,498\.\d\d+ or less"),
    ],
)
def test_a_limit_that_is_a_reading(clock, start, sign, keys, words, plain):
    found = solved(clock(on_scale(wear(), start, sign)), **keys)
    assert found.metrics == pytest.approx(plain.metrics, rel=1e-5)
    assert sign * (found.decisions["threshold"] - start) == pytest.approx(plain.decisions["threshold"], rel=1e-4)
    assert re.search(words, found.advice)
    assert ("initial" in keys) != (f"a new unit reads {start}," in found.findings.get("warning", ""))


@pytest.mark.parametrize(("start", "sign", "keys"), [(3, 1, {}), (0, -1, {}), (10, -1, {"initial": 0})])
def test_a_limit_that_is_an_amount(start, sign, keys, plain):
    found = solved(on_scale(wear(), start, sign), limit=2, **keys)
    assert (found.decisions, "since new" in found.advice) == (pytest.approx(plain.decisions, rel=1e-5), True)
    assert bool(keys) != ("taken as wear since new" in found.findings.get("warning", ""))


def test_a_limit_that_could_be_either_is_refused(plain):
    table = on_scale(wear(), 10, -1)
    with pytest.raises(om.InputError, match="initial = 10 if it is what is left, or initial = 0 if it is the loss"):
        solved(table, limit=8)
    assert solved(table, limit=8, initial=10).metrics == pytest.approx(plain.metrics, rel=1e-5)


@pytest.mark.parametrize(("start", "sign", "limit"), [(3, 1, 5), (4, -1, 2)])
def test_without_a_reading_at_time_zero(start, sign, limit):
    table = on_scale(wear().query("Weeks > 0"), start, sign)
    assert solved(table, limit=limit).findings["readings"]["initial"] == pytest.approx(start, abs=0.08)
    with pytest.raises(om.InputError, match="does not show what a unit reads when new"):
        solved(dated(table), limit=limit)
    expected = solved(wear().query("Weeks > 0"), limit=2)
    assert "warning" not in expected.findings
    assert solved(dated(table), limit=limit, initial=start).metrics == pytest.approx(expected.metrics, rel=1e-5)


def test_serial_dates_and_an_asset_that_was_first_read_late():
    table = on_scale(wear().iloc[1:], 4, -1)
    found = solved(table.assign(Date=45_000 + 7 * table["Weeks"]).drop(columns="Weeks"), limit=2)
    assert found.metrics == pytest.approx(solved(wear().iloc[1:], limit=2).metrics, rel=1e-5)


def test_assets_that_start_at_different_values(plain):
    offsets = np.repeat(np.linspace(-1, 1, 10), 9)
    assert solved(on_scale(wear(), 3 + offsets / 20), limit=5).metrics == pytest.approx(plain.metrics, rel=1e-5)
    with pytest.raises(om.InputError, match="start at different values"):
        solved(on_scale(wear(), 3 + offsets), limit=5)
    assert solved(on_scale(wear(), 3 + offsets), limit=5, initial=3).metrics == pytest.approx(plain.metrics, rel=1e-5)


@pytest.mark.parametrize(("start", "sign", "limit"), [(0, 1, 2), (3, 1, 5), (4, -1, 2)])
@pytest.mark.parametrize("clock_restarts", [False, True])
def test_renewals_within_a_series(start, sign, limit, clock_restarts, plain):
    table = on_scale(wear(), start, sign).assign(Asset=np.repeat(["P", "Q"], 45))
    if not clock_restarts:
        table["Weeks"] += 25 * (np.arange(90) // 9)
        table["Weeks"] -= table.groupby("Asset")["Weeks"].transform("min")
    assert solved(table, limit=limit).metrics == pytest.approx(plain.metrics, rel=1e-5)


def test_each_asset_read_once_beside_a_new_one():
    table = wear(assets=40).iloc[[0, *(9 * each + 1 + each % 8 for each in range(1, 40))]]
    expected = solved(table.iloc[1:], limit=2).metrics
    assert solved(on_scale(table, 4, -1), limit=2).metrics == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("header", "keys", "message"),
    [
        ("Thickness", {"limit": 120}, "must be below the readings"),
        ("Thickness", {"limit": 120, "initial": 100}, "must be below initial"),
        ("Thickness", {"limit": 100, "initial": 100}, "must differ from initial"),
        ("Wall left (%)", {"limit": 50}, "write 0.5 for 50%"),
    ],
)
def test_a_limit_that_does_not_suit_the_readings(header, keys, message):
    with pytest.raises(om.InputError, match=message):
        solved(on_scale(wear(), 100, -20).round().rename(columns={"Reading": header}), **keys)


def test_keys_that_the_readings_put_in_doubt():
    assert "a new unit reads 3" in solved(on_scale(wear(), 3), limit=5, initial=2).findings["warning"]
    assert "check that it is in their unit" in solved(wear(), limit=200).findings["warning"]


def test_a_falling_scale_without_readings_and_in_a_study(plain):
    rates = {key: plain.findings["readings"][key] for key in ("mean_rate", "variance_rate")}
    fixed = om.solve(om.Degradation(initial=10, limit=8, **rates, **COSTS), {"threshold": 8.5, "interval": 2})
    expected = om.solve(om.Degradation(limit=2, **rates, **COSTS), {"threshold": 1.5, "interval": 2})
    assert fixed.metrics == pytest.approx(expected.metrics)
    result = om.run_study({"model": om.Degradation(readings=on_scale(wear(), 3), limit=5, **COSTS)})
    assert result.solutions[0].metrics == pytest.approx(plain.metrics, rel=1e-5)
