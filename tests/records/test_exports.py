"""Exports of a simulated plant, whose true lives are known: parts, assets with no order, and where observation ends."""

import datetime

import numpy as np
import pandas as pd
import pytest

import optmaint as om
from tests.records.known import censored_weibull, suggested, weibull

pytestmark = pytest.mark.filterwarnings("ignore::optmaint.errors.InputWarning")

DAYS, PUMPS, PLANNED_AGE = 3287, 24, 3000
PARTS = {"seal": (3, 600), "bearing": (2, 2300)}


def day(offset):
    return datetime.date(2016, 1, 1) + datetime.timedelta(int(offset))


def simulate():
    random, lives = np.random.default_rng(1), []
    for pump in range(PUMPS):
        installed = int(random.integers(0, 700))
        for part, (shape, scale) in PARTS.items():
            born = installed
            while born < DAYS:
                life = int(scale * random.weibull(shape)) + 1
                age = min(life, PLANNED_AGE, DAYS - born)
                lives.append((f"P-{pump + 101}", part, "AB"[pump % 2], installed, born, age, age == life))
                born += age
    return pd.DataFrame(lives, columns=["pump", "part", "make", "installed", "born", "age", "failed"])


LIVES = simulate().eval("ended = born + age")
SEALS, BEARINGS = (LIVES[LIVES.part == part] for part in PARTS)
ENDED = LIVES.query(f"failed or ended < {DAYS}").sort_values("ended")
ORDERS = pd.DataFrame(
    {"Pump": ENDED.pump, "Part": ENDED.part, "Date": ENDED.ended.map(day), "Type": np.where(ENDED.failed, "CM", "PM")}
)
FIRSTS = LIVES.drop_duplicates("pump")
ASSETS = pd.DataFrame({"Pump": FIRSTS.pump, "installed": FIRSTS.installed.map(day), "Make": FIRSTS.make})
LOG = {"asset": "Pump", "date": "Date", "end": day(DAYS)}
FLAGS = ["--distribution", "weibull", "--end", str(day(DAYS))]


def truth(lives):
    return pytest.approx(censored_weibull(zip(lives.age, lives.failed, strict=True)), rel=1e-5)


def after_an_order(lives):
    return lives[lives.born > lives.installed]


def of(summary, name, kind="groups"):
    return tuple(summary[kind][name]["lifetime"][key] for key in ("shape", "scale"))


def warnings_of(log, **options):
    return " ".join(om.fit(log, "weibull", **options).summary["warnings"])


def only(part):
    return ORDERS[ORDERS.Part == part].drop(columns="Part")


@pytest.mark.parametrize("header", ["Part", "Failed component", "Osa"])
def test_each_part_has_its_own_history(header):
    log = ORDERS.rename(columns={"Part": header})
    summary = om.fit(log, "weibull", **LOG, by=header).summary
    for part, lives in (("seal", SEALS), ("bearing", BEARINGS)):
        assert of(summary, part) == truth(after_an_order(lives))
        assert weibull(log, **LOG, where={header: part}) == truth(after_an_order(lives))
    assert ("its own history" in " ".join(summary["warnings"])) == (header == "Osa")


def test_parts_as_modes_or_covariates_keep_their_histories():
    assert of(om.fit(ORDERS, "weibull", **LOG, mode="Part").summary, "seal", "modes") == truth(after_an_order(SEALS))
    lives = after_an_order(LIVES)
    as_lives = om.fit({"time": lives.age, "event": lives.failed, "Part": lives.part}, covariates="Part").summary
    assert om.fit(ORDERS, **LOG, covariates="Part").summary["coefficients"] == pytest.approx(as_lives["coefficients"])


def test_unlike_parts_are_pooled_only_on_request():
    with pytest.raises(om.InputError, match=r"several parts(.|\n)*--by Part(.|\n)*--where Part=seal"):
        om.fit(ORDERS, **LOG)
    assert weibull(ORDERS, **LOG, part="Part") == truth(after_an_order(LIVES))
    assert weibull(ORDERS, **LOG, part="none") == pytest.approx(weibull(ORDERS.drop(columns="Part"), **LOG))
    assert "'Osa'" in warnings_of(ORDERS.rename(columns={"Part": "Osa"}), **LOG)


def test_minimal_repair_is_of_the_whole_asset_unless_it_is_split():
    log, options = ORDERS.query("Type == 'CM'"), {**LOG, "repair": "minimal", "assets": ASSETS}
    assert weibull(log, **options) == pytest.approx(weibull(log.drop(columns="Part"), **options))
    seals = weibull(log.query("Part == 'seal'").drop(columns="Part"), **options)
    assert of(om.fit(log, **options, by="Part").summary, "seal") == pytest.approx(seals)


def test_positions_of_one_part_have_their_own_histories():
    log = ORDERS.assign(Position=ORDERS.Part.map({"seal": "DE", "bearing": "NDE"}), Part="bearing")
    assert weibull(log, **LOG, assets=ASSETS) == truth(LIVES)


def test_a_property_of_the_asset_splits_the_assets():
    log = ORDERS.assign(Tyyli=ENDED.make, Installed=ENDED.installed.map(day))
    expected = truth(BEARINGS[BEARINGS.make == "A"])
    assert of(om.fit(log, "weibull", **LOG, where={"Part": "bearing"}, by="Tyyli").summary, "A") == expected
    assert weibull(log, **LOG, where={"Part": "bearing", "Tyyli": "A"}) == expected


def test_a_supplier_is_that_of_the_order_that_began_the_life():
    lives = after_an_order(SEALS)
    log = only("seal").assign(Supplier=ENDED.ended % 2)
    assert of(om.fit(log, "weibull", **LOG, by="Supplier").summary, "1") == truth(lives[lives.born % 2 == 1])


@pytest.mark.parametrize("word", ["No fault found", "No failure", "Inspection", "Planned lubrication", "Cancelled"])
def test_a_last_row_that_is_no_failure_ends_no_ones_running_time(word):
    extra = pd.DataFrame({"Pump": ["P-101", "P-102"], "Date": [day(DAYS - 1), day(DAYS)], "Type": word})
    log = pd.concat([only("seal"), extra])
    assert weibull(log, asset="Pump", date="Date", failed="CM") == truth(after_an_order(SEALS))


def test_a_cause_of_failure_is_no_routine_work():
    causes = np.where(ENDED.ended % 2, "Lubrication", "Check valve stuck")
    log = ORDERS.assign(Cause=causes).query("Part == 'seal'").drop(columns=["Part", "Type"])
    assert om.fit(log, "weibull", **LOG, mode="Cause").summary["failures"] == after_an_order(SEALS).failed.sum()


def test_cancelled_orders_are_pointed_out():
    log = pd.concat([only("seal").assign(Stage="done"), only("seal")[:3].assign(Stage="Cancelled", Date=day(3000))])
    assert "'Cancelled' count" in warnings_of(log, **LOG, status="Type")
    assert weibull(log, **LOG, where={"Stage": "done"}) == truth(after_an_order(SEALS))


def test_a_scrapped_asset_ends_alone_and_with_all_its_parts():
    log = pd.concat([ORDERS.query("Pump != 'P-101' or Date < @LAST"), pd.DataFrame(SCRAPPED, index=[0])])
    lives = SEALS.query("pump != 'P-101' or born < 2000").copy()
    cut = (lives.pump == "P-101") & (lives.ended >= 2000)
    lives.loc[cut, "age"], lives.loc[cut, "failed"] = 2000 - lives.born[cut], False
    assert weibull(log, **LOG, where={"Part": "seal"}) == truth(after_an_order(lives))
    assert of(om.fit(log, "weibull", **LOG, by="Part").summary, "seal") == truth(after_an_order(lives))
    removed = ASSETS.assign(Removed=[LAST] + [None] * (PUMPS - 1))
    assert weibull(log[:-1], **LOG, where={"Part": "seal"}, assets=removed) == truth(lives)


LAST = day(2000)
SCRAPPED = {"Pump": "P-101", "Part": "", "Date": LAST, "Type": "Scrapped"}


def test_the_log_ends_with_the_last_order_for_any_part_but_not_with_a_future_one():
    last = ORDERS.Date.max()
    future = pd.DataFrame({"Pump": "P-101", "Part": "bearing", "Date": [day(9000), None], "Type": "PM"})
    log = pd.concat([ORDERS.assign(State="closed"), future.assign(State="open")])
    options = {"asset": "Pump", "date": "Date", "status": "Type", "where": {"Part": "bearing", "State": "closed"}}
    assert last > only("bearing").Date.max()
    assert weibull(log, **options) == pytest.approx(weibull(only("bearing"), **LOG | {"end": last}))


def test_assets_with_no_order_count():
    assert only("bearing").Pump.nunique() < PUMPS
    assert weibull(only("bearing"), end=day(DAYS), assets=ASSETS) == truth(BEARINGS)
    summary = om.fit(ORDERS, "weibull", **LOG, by="Part", assets=ASSETS.to_dict("list")).summary
    assert (of(summary, "seal"), of(summary, "bearing")) == (truth(SEALS), truth(BEARINGS))
    assert "with the option assets" in warnings_of(only("bearing"), **LOG)
    assert "with the option assets" not in warnings_of(ORDERS, **LOG, by="Part")


def test_the_assets_table_may_say_which_asset_has_which_part():
    idle = next(pump for pump in ASSETS.Pump if pump not in set(only("bearing").Pump))
    listed = pd.concat([ASSETS.assign(Component="seal"), ASSETS[ASSETS.Pump != idle].assign(Component="Bearing")])
    expected = truth(BEARINGS[BEARINGS.pump != idle])
    assert of(om.fit(ORDERS, "weibull", **LOG, by="Part", assets=listed).summary, "bearing") == expected
    assert weibull(ORDERS, **LOG, where={"Part": "bearing"}, assets=listed) == expected


def test_groups_and_conditions_may_come_from_the_assets_table():
    expected, log = truth(BEARINGS[BEARINGS.make == "B"]), only("bearing")
    assert of(om.fit(log, "weibull", **LOG, assets=ASSETS, by="Make").summary, "B") == expected
    assert weibull(log, **LOG, assets=ASSETS, where={"Make": "B"}) == expected
    assert weibull(log.assign(Make=ENDED.make), **LOG, assets=ASSETS, where={"Make": "B"}) == expected
    for option in ({"by": "Make"}, {"where": {"Make": "B"}}):
        with pytest.raises(om.InputError, match="needs the column 'Make'"):
            om.fit(log.assign(Make=ENDED.make), **LOG, assets=ASSETS.drop(columns="Make"), **option)


def test_a_meters_latest_reading_comes_from_the_assets_table():
    log = ORDERS.drop(columns="Date").assign(Hours=ENDED.ended - ENDED.installed)
    listed = {"Pump": FIRSTS.pump, "Hours": DAYS - FIRSTS.installed}
    assert weibull(log, assets=listed, where={"Part": "bearing"}) == truth(BEARINGS)


@pytest.mark.parametrize(
    ("assets", "message"),
    [
        (ASSETS.assign(Pump=ASSETS.Pump.str.replace("-", "")), "has no row for the events of 'P-1"),
        (ASSETS.assign(installed=day(2500)), "must not be before the installation"),
        (ASSETS.assign(installed="soon"), "the assets: row 1, column 'installed': must be a date, not 'soon'$"),
        (ASSETS.drop(columns="installed"), "has no column 'installed'"),
        (pd.concat([ASSETS, ASSETS[:1].assign(installed=day(1))]), "row 1.*must agree"),
    ],
)
def test_a_bad_assets_table_is_refused(assets, message):
    with pytest.raises(om.InputError, match=message):
        om.fit(only("seal"), **LOG, assets=assets)


def test_start_counts_for_renewals():
    log = only("seal").assign(Date=(ENDED.ended - ENDED.installed).map(day))
    log["As of"] = (DAYS - ENDED.installed).map(day)
    assert weibull(log, asset="Pump", date="Date", start=day(0)) == truth(SEALS)


def test_a_log_that_began_after_the_assets_is_noticed_and_start_mends_it():
    log = only("seal")[lambda rows: rows.Date >= day(2200)]
    assert "as start" in warnings_of(log, **LOG, assets=ASSETS)
    assert weibull(log, **LOG, assets=ASSETS, start=day(2200)) == truth(SEALS[SEALS.born >= 2200])


def test_a_fit_keeps_its_assets_table(cli, write, tmp_path):
    write(only("bearing").to_csv(index=False), "orders.csv")
    write(ASSETS.to_csv(index=False), "assets.csv")
    lifetime = cli("fit", "orders.csv", *FLAGS, "--assets", "assets.csv", "--out", "out", "--json").json["lifetime"]
    assert (lifetime["shape"], lifetime["scale"]) == truth(BEARINGS)
    (copy,) = (tmp_path / "out/inputs").glob("*-assets.csv")
    assert f'assets = "inputs/{copy.name}"' in (tmp_path / "out/study.toml").read_text("utf-8")


def test_a_study_runs_again_from_its_folder_and_sees_a_changed_assets_table(write, tmp_path):
    with pd.ExcelWriter(tmp_path / "plant.xlsx") as book:
        ASSETS.to_excel(book, sheet_name="Pumps", index=False)
        ASSETS[:3].to_excel(book, sheet_name="Old", index=False)
    lifetime = {"data": str(write(ORDERS.to_csv(index=False), "orders.csv")), "distribution": "weibull", "by": "Part"}
    lifetime |= {**LOG, "assets": {"table": str(tmp_path / "plant.xlsx"), "sheet": "Pumps"}}
    model = {"kind": "age", "cost_failure": 10, "cost_preventive": 1, "lifetime": lifetime}
    study = {"model": model, "fleet": {"table": str(write("name,Part\nbearings,bearing\nseals,seal", "fleet.csv"))}}
    om.run_study(study, tmp_path / "out")
    ASSETS.assign(installed=day(0)).to_excel(tmp_path / "plant.xlsx", sheet_name="Pumps", index=False)
    with pytest.raises(om.InputError, match="another study"):
        om.run_study(study, tmp_path / "out")
    (tmp_path / "plant.xlsx").unlink()
    again = om.run_study(tmp_path / "out/study.toml", tmp_path / "again")
    true_life = om.Weibull(*censored_weibull(zip(BEARINGS.age, BEARINGS.failed, strict=True)))
    best = om.solve(om.AgeReplacement(true_life, cost_failure=10, cost_preventive=1))
    assert again["solutions"][0]["decisions"]["age"] == pytest.approx(best.decisions["age"], rel=1e-4)


NUMBERS = ENDED.pump.str[2:].astype(int)
COSTS = np.random.default_rng(2).integers(100, 900, len(ENDED))
EXPORTS = {
    "Maximo": {
        "WONUM": 70_001 + 3 * np.arange(len(ENDED)),
        "ASSETNUM": ORDERS.Pump,
        "COMPONENT": ORDERS.Part,
        "WORKTYPE": ORDERS.Type,
        "STATUS": "CLOSE",
        "ACTFINISH": ORDERS.Date,
        "ACTLABHRS": COSTS % 19 / 2,
        "ACTMATCOST": COSTS,
    },
    "SAP": {
        "Auftrag": 4_000_000 + np.arange(len(ENDED)),
        "Auftragsart": np.where(ENDED.failed, "korrektiv", "geplant"),
        "Equipment": NUMBERS + 10_004_000,
        "Baugruppe": ORDERS.Part,
        "Termin": [f"{each:%d.%m.%Y}" for each in ORDERS.Date],
        "Istkosten": COSTS,
    },
    "numbered": {"date": ORDERS.Date, "latheID": NUMBERS, "part": ORDERS.Part, "Type": ORDERS.Type},
    "numbered, no known name": {"When": ORDERS.Date, "Crane": NUMBERS, "Part": ORDERS.Part, "Type": ORDERS.Type},
    "serial dates": {**ORDERS, "Date": ENDED.ended + (day(0) - datetime.date(1899, 12, 30)).days},
    "jobs": {**ORDERS.drop(columns="Date"), "Start date": ORDERS.Date, "End date": ORDERS.Date},
}


@pytest.mark.parametrize("name", EXPORTS)
def test_the_one_command_that_a_raw_export_is_given_reads_it_rightly(cli, write, name):
    path = write(pd.DataFrame(EXPORTS[name]).to_csv(index=False), "export.csv")
    (options,) = suggested(cli("fit", "export.csv", *FLAGS).err)
    assert of(om.fit(path, **options).summary, "seal") == truth(after_an_order(SEALS))


@pytest.mark.parametrize("header", ["Downtime (h)", "Cost", "Priority", "Tunnus"])
def test_no_group_by_an_outcome_is_suggested(header):
    lives = {"time": SEALS.age, "event": SEALS.failed}
    is_long = np.where(SEALS.failed & (SEALS.age < 500), 8, 0)
    assert "option by" not in warnings_of(lives | {header: is_long})
    assert "option by" not in warnings_of(
        only("seal").assign(**{header: 4 + 4 * (ENDED.age < 500)}), **LOG, status="Type"
    )
