"""Fleet and component tables as people write them."""

import itertools

import numpy as np
import pytest

import optmaint as om

pytestmark = pytest.mark.filterwarnings("ignore::optmaint.errors.InputWarning")
PLAIN = "name,scale,cost_failure,cost_preventive,discount_rate\nA1,10,9000,1000,0.05\nA2,20,8000,2000,0.05\n"


@pytest.fixture
def total(write):
    def of(text, **labels):
        model = {"kind": "age", "lifetime": {"distribution": "weibull", "shape": 3}}
        return om.run_study({"model": model, "fleet": {"table": str(write(text, "t.csv"))}, "labels": labels})[
            "totals"
        ]["cost_rate"]

    return of


@pytest.mark.parametrize(
    "text",
    [
        "name,scale,cost_failure (kEUR),cost_preventive (EUR),discount_rate (%)\nA1,10,9,1000,5\nA2,20,8,2000,5",
        "name,scale (months),cost_failure (€1000),cost_preventive,discount_rate (%)\n"
        "A1,120,9,1000,5%\nA2,240,8,2000,5%",
        PLAIN + "Average,15,8500,1500,0.05",
        PLAIN + "Total north,,17000,3000,\n\n* Lives were estimated in 2023.",
        PLAIN.replace("A1", "Total Energies 1")
        .replace("rate\n", "rate,Lifetime warranty\n")
        .replace("05\n", "05,no\n"),
    ],
)
def test_units_totals_and_notes(total, text):
    assert total(text, time="year", money="EUR") == pytest.approx(total(PLAIN))


def test_costs_stay_in_the_studys_own_unit(total):
    text = "name,scale,cost_failure (kEUR),cost_preventive (kEUR),discount_rate\nA1,10,9,1,0.05\nA2,20,8,2,0.05"
    assert total(text) == total(text, money="kEUR") == pytest.approx(total(PLAIN) / 1000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"failure": "failure (EUR)", "preventive": "preventive (USD)"}, "one currency"),
        ({"failure": "failure (kEUR)"}, "labels.money"),
        ({"failure": "failure (tuhat EUR)", "preventive": "preventive (EUR)"}, "no known unit"),
        ({"9000": "$9000", "1000": "€1000"}, "one currency"),
        ({"rate": "rate (%)"}, "unclear"),
        ({"scale": "scale (h)", "rate": "rate (per year)"}, "one unit"),
    ],
)
def test_an_unclear_unit_is_refused(total, changes, message):
    text = PLAIN
    for old, new in changes.items():
        text = text.replace(old, new)
    with pytest.raises(om.InputError, match=message):
        total(text)


def test_required_units_against_every_plan_and_every_state(write):
    rows = [("PUMP", "a", 70, 2, 2, "Roof"), ("Pump", "b", 85, 5, 2, 204), ("fan", "a", 80, 3, 1, "Roof")]
    text = "subsystem,choice,reliability (%),cost,required,Location\n" + "\n".join(
        ",".join(map(str, row)) for row in rows
    )

    def reliability(a, b, fans):
        units = np.array([0.7] * a + [0.85] * b)
        states = [state for state in itertools.product((0, 1), repeat=a + b) if sum(state) >= 2]
        return sum(np.where(state, units, 1 - units).prod() for state in states) * (1 - 0.2**fans)

    plans = [
        (a, b, c) for a, b, c in itertools.product(range(5), repeat=3) if a + b <= 4 and 2 * a + 5 * b + 3 * c <= 20
    ]
    model = {"kind": "redundancy-allocation", "components": str(write(text, "t.csv")), "max_units": 4, "mixing": True}
    metrics = om.run_study({"model": model, "constraints": {"cost": {"max": 20}}})["solutions"][0]["metrics"]
    assert (metrics["reliability"], "required" in metrics) == (
        pytest.approx(max(itertools.starmap(reliability, plans))),
        False,
    )
