import pytest
from scipy import optimize

import optmaint as om
from tests.known import LAMPS, STUDIES


def test_every_switch_between_two_prices_is_found():
    values = {"switches": True, "decisions.rule": "complete", "sweep.model.energy_price": [0.0, 1.0]}
    switches = om.run_study(STUDIES / "lamps.toml", values=values)["switches"]
    assert [(each["below"]["units"], each["above"]["units"]) for each in switches] == [
        (17, 16),
        (16, 15),
        (15, 14),
        (14, 13),
    ]
    for switch in switches:
        below, above = (LAMPS.metrics(switch[side]) for side in ("below", "above"))
        extra = above["maintenance_cost_rate"] - below["maintenance_cost_rate"]
        assert switch["at"] == pytest.approx(extra / (below["energy_rate"] - above["energy_rate"]))


def test_a_switch_between_rules_with_a_threshold_that_moves(cli):
    def lead(cost_visit):
        model = om.MFailureReplacement(LAMPS.lifetime, 12, cost_visit, 131.5)
        renewing, standard = (om.solve(model, {"units": 12, "rule": rule}) for rule in ("renewing", "standard"))
        return renewing.metrics["cost_rate"] - standard.metrics["cost_rate"]

    keys = [
        "switches=true",
        "decisions.units=12",
        'decisions.rule=["standard","renewing"]',
        "sweep.model.cost_visit=[10,900]",
    ]
    arguments = ["run", STUDIES / "lamps.toml", *(f"--set={key}" for key in keys)]
    (switch,) = cli(*arguments, "--json").json["switches"]
    assert switch["at"] == pytest.approx(optimize.brentq(lead, 10, 900), rel=2e-3)
    assert "Where the best design switches" in cli(*arguments).out
