"""Systems in study files: spreadsheets, overrides, fleets, fitted lives and the report."""

import pytest

import optmaint as om
from tests.known import STUDIES
from tests.models.system.plants import PUMP_AND_VALVE

HEAD = '[model]\nkind = "system"\ncost_downtime = 2000\n'
BLOCKS = """
[model.blocks.pump]
lifetime = { distribution = "weibull", shape = 2.5, scale = 9000 }
repair_time = 48
preventive_time = 8
cost_failure = 12000
cost_preventive = 3000
cost_ownership = 0.9
[model.blocks.valve]
lifetime = { distribution = "weibull", shape = 3, scale = 20000 }
repair_time = { distribution = "lognormal", median = 21.179925662030290, sigma = 0.5 }
preventive_time = 4
cost_failure = 5000
cost_preventive = 1000
cost_ownership = 1.4
"""
DECISIONS = '[decisions]\n"pump.units" = { min = 1, max = 4 }\nvalve.units = [1, 2]\n'
STUDY = HEAD + BLOCKS + DECISIONS
SHEET = """Block;Distribution;Shape;Scale;MTTR;Preventive time;Cost failure;Cost preventive;Cost ownership;Mass;Maker
pump;Weibull;2,5;9000;48;8;12000;3000;0,9;120;A
valve;Weibull;3;20000;24;4;5000;1000;1,4;30;B
"""


def cost_of(result):
    return result["solutions"][0]["metrics"]["cost_rate"]


def test_quoted_or_not_and_overridden(write):
    assert cost_of(om.run_study(write(STUDY))) == pytest.approx(6.7383876)
    for values in ({"decisions.valve.units": 2}, {'decisions."valve.units"': 2}):
        assert cost_of(om.run_study(write(STUDY), values=values)) == pytest.approx(6.9874103)
    found = om.run_study(write(STUDY), values={"decisions.pump.units.min": 3})
    assert found["solutions"][0]["decisions"]["pump.units"] == 3


def test_blocks_from_a_spreadsheet(write):
    write(SHEET, "plant.csv")
    with pytest.warns(om.InputWarning, match="'Maker' is no key"):
        (found,) = om.run_study(write(HEAD + 'blocks = "plant.csv"\n' + DECISIONS))["solutions"]
    assert (found["metrics"]["cost_rate"], found["metrics"]["mass"]) == (pytest.approx(6.7383876), 270)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Mass", "Units", "is a decision"),
        ("Cost ownership", "Cost ownershp", "did you mean 'cost_ownership'"),
        ("MTTR", "MDT", "'MDT': is no key"),
        ("valve;", "Pump;", "only in its capitals"),
        ("valve;", "pump;", "row 3.*two rows"),
        (";24;", ";-24;", "row 3.*MTTR.*at least 0"),
    ],
)
@pytest.mark.filterwarnings("ignore::optmaint.InputWarning")
def test_a_slip_in_the_spreadsheet_is_named(write, old, new, message):
    write(SHEET.replace(old, new), "plant.csv")
    with pytest.raises(om.InputError, match=message):
        om.run_study(write(HEAD + 'blocks = "plant.csv"\n'))


@pytest.mark.filterwarnings("ignore:.*'Maker'")
def test_a_spreadsheet_can_be_overridden_and_names_its_resources(write):
    write(SHEET.replace("Mass", "Noise"), "plant.csv")
    values = {"model.blocks.valve.cost_ownership": 0.1, "model.blocks.pump.lifetime.scale": 4000}
    with pytest.warns(om.InputWarning, match="'Noise'.*read as a resource"):
        found = om.run_study(write(HEAD + 'blocks = "plant.csv"\n' + DECISIONS), values=values)
    assert cost_of(found) == pytest.approx(cost_of(om.run_study(write(STUDY), values=values)))


def test_a_system_from_python_can_be_swept_and_stored(tmp_path):
    study = {
        "model": PUMP_AND_VALVE,
        "decisions": {"*.units": [1, 2]},
        "sweep": {"model.blocks.valve.cost_ownership": [1.4, 0.1]},
    }
    found = om.run_study(study, tmp_path / "out")
    assert [each["decisions"]["valve.units"] for each in found["solutions"]] == [1, 2]
    assert om.run_study(tmp_path / "out/study.toml")["solutions"] == found["solutions"]


def test_a_fleet_holds_each_row_to_its_availability(write):
    write("name,cost_downtime,pump.lifetime.scale,valve.units\nnorth,2000,,\nsouth,1,4000,2\n", "sites.csv")
    study = write(STUDY + '[fleet]\ntable = "sites.csv"\n[constraints]\navailability = { min = 0.999 }\n')
    fleet = om.run_study(study)
    north, south = fleet["solutions"]
    assert north["metrics"]["cost_rate"] == pytest.approx(6.7383876)
    assert (south["decisions"]["pump.units"], south["decisions"]["valve.units"]) == (2, 2)
    assert south["decisions"]["pump.age"] < 2500
    assert fleet["totals"]["availability"] == pytest.approx(
        (north["metrics"]["availability"] + south["metrics"]["availability"]) / 2
    )


def test_a_fleet_shares_a_budget(write):
    write("name,cost_downtime\nnorth,2000\nsouth,9000\n", "sites.csv")
    text = (
        STUDY.replace("0.9\n", "0.9\nresources = { weight = 120 }\n")
        + '"*.age" = "never"\n[fleet]\ntable = "sites.csv"\n'
    )
    fleet = om.run_study(write(text + "[constraints]\nweight = { max = 360 }\n"))
    assert [each["decisions"]["pump.units"] for each in fleet["solutions"]] == [1, 2]
    loose = om.run_study(write(text + "[constraints]\nweight = { max = 9000 }\n"))
    assert (loose["limits"][0]["binding"], loose["solutions"][0]["status"]) == (False, "optimal")


def test_a_fitted_life_carries_its_doubt(write):
    life = {
        "data": str(STUDIES / "data/pump-records.csv"),
        "distribution": "weibull",
        "end": "2024-12-31",
        "time_unit": "hours",
    }
    (found,) = om.run_study(write(STUDY), values={"model.blocks.pump.lifetime": life, "uncertainty.draws": 12})[
        "solutions"
    ]
    low, high = found["findings"]["uncertainty"]["decisions"]["pump.age"]
    assert low < found["decisions"]["pump.age"] < high


def test_the_report_shows_the_blocks(cli, write, tmp_path):
    ran = cli(
        "run",
        write(STUDY.replace("valve", '"<b>$v"').replace('"<b>$v".units', '"<b>$v.units"') + '"*.age" = 5000'),
        "--out",
        "out",
    )
    assert ran.status == 0, ran.err
    assert "<b>$v: Fit two units, both running. Replace each at age 5,000." in ran.out
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("The block diagram", "Where the money goes", "One unit more or fewer"))
    assert "<b>$v" not in page


def test_the_breakdown_adds_up(write):
    result = om.run_study(write(STUDY))
    system = result.details["system"]
    costs = [*system["costs"].values(), *(cost for block in system["blocks"] for cost in block["costs"].values())]
    assert sum(costs) == pytest.approx(cost_of(result))
    (more,) = system["blocks"][1]["changes"]
    assert more["metrics"]["cost_rate"] == pytest.approx(
        PUMP_AND_VALVE.metrics(result["solutions"][0]["decisions"] | {"valve.units": 2})["cost_rate"]
    )
