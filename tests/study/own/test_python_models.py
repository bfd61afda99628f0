import json
import shutil
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

import optmaint as om
from tests.known import JIA
from tests.own import BOWL, BOWL_STUDY, WALK

SHORT = "[solver]\nbudget = 60\n"


@pytest.fixture(autouse=True)
def bowl(write):
    write(BOWL, "bowl.py")


def test_its_keys_are_arguments_and_can_be_swept(cli, write):
    result = cli("run", write(BOWL_STUDY + SHORT + '[sweep]\n"model.centre" = [0.2, 0.7]'), "--json").json
    assert [each["decisions"]["x"] for each in result["solutions"]] == pytest.approx([0.2, 0.7], abs=1e-4)


def test_the_front_of_two_continuous_decisions(write):
    result = om.run_study(write('minimize = ["cost", "size"]\n' + BOWL_STUDY + "[solver]\nbudget = 4000\npoints = 20"))
    assert len(result.solutions) >= 15
    for each in result.solutions:
        # The cheapest point of a size lies straight below the centre, until x reaches zero.
        size = each.metrics["size"]
        least = 1 + ((0.9 - size) ** 2 / 2 if size > 0.3 else 0.09 + (0.6 - size) ** 2)
        assert (each.status, each.metrics["cost"]) == ("feasible", pytest.approx(least, abs=1e-6))


def test_a_fleets_rows_set_its_arguments(write):
    write("name,Centre\na,0.1\nb,0.5\n", "sites.csv")
    study = BOWL_STUDY + '[fleet]\ntable = "sites.csv"\n[solver]\nbudget = 3000\n'
    assert om.run_study(write(study)).to_frame()["x"].tolist() == pytest.approx([0.1, 0.5], abs=1e-4)
    # Each of the four decisions gives up a quarter of the 0.2 that is too much.
    shared = om.run_study(write(study + "[constraints]\nsize = { max = 1.6 }"))
    assert shared["totals"]["size"] <= 1.6
    assert shared["totals"]["cost"] == pytest.approx(2 + 4 * 0.05**2, abs=4e-3)
    assert {each.status for each in shared.solutions} == {"feasible"}


def test_a_row_gives_words_and_whole_numbers_as_they_are(write):
    write(
        "import optmaint as om\n"
        "def build(K, fuel):\n"
        "    return om.FunctionModel(lambda n: abs(n - len(range(K)) - (fuel == 'Heavy Oil')), {'n': range(9)})",
        "typed.py",
    )
    write("name,K,fuel\na,3,Heavy Oil\nb,6,gas\n", "sites.csv")
    result = om.run_study(write('[model]\nkind = "python"\nsource = "typed.py:build"\n[fleet]\ntable = "sites.csv"'))
    assert [(each.decisions["n"], each.status) for each in result.solutions] == [(4, "optimal"), (6, "optimal")]


def test_the_source_and_its_neighbours_are_kept_and_fingerprinted(cli, write, tmp_path):
    write("CENTRE = 0.25", "plant_data.py")
    write("import bowl\ndef build():\n    from plant_data import CENTRE\n    return bowl.build(CENTRE)", "plant.py")
    study = write(BOWL_STUDY.replace("bowl", "plant") + SHORT)
    first = cli("run", study, "--out", "out", "--json").json
    write("CENTRE = 0.75", "plant_data.py")
    assert "another study" in cli("run", study, "--out", "out").err
    assert cli("run", study, "--json").json["solutions"][0]["decisions"]["x"] == pytest.approx(0.75, abs=1e-4)
    for name in ("bowl.py", "plant.py", "plant_data.py"):
        (tmp_path / name).unlink()
    assert cli("run", "out/study.toml", "--json").json == first
    assert cli("run", "out/study.toml", "--out", "out", "--json").json == first


def test_a_file_that_it_depends_on(cli, write):
    write("0.2", "centre.txt")
    write("import bowl\ndef build():\n    return bowl.build(float(open('centre.txt').read()))", "plant.py")
    study = write('depends_on = ["centre.txt"]\n' + BOWL_STUDY.replace("bowl", "plant") + SHORT)
    assert cli("run", study, "--out", "out").status == 0
    write("0.4", "centre.txt")
    assert "another study" in cli("run", study, "--out", "out").err


def test_only_run_executes_it(cli, write, tmp_path):
    write(f"open({str(tmp_path / 'ran')!r}, 'w')\nprint('chatter')\n" + BOWL, "bowl.py")
    assert cli("run", write(BOWL_STUDY + SHORT), "--out", "out", "--json").json["kind"] == "single"
    (tmp_path / "ran").unlink()
    copy = shutil.copytree("out", "elsewhere")
    assert cli("report", copy).status == 0
    assert om.load_result(copy).solutions[0].status == "feasible"
    assert not (tmp_path / "ran").exists()


def test_a_package_beside_the_study_and_a_subclass_with_a_lifetime(write, tmp_path):
    (tmp_path / "plants").mkdir()
    write("", "plants/__init__.py")
    write("from optmaint import AgeReplacement as Base", "plants/base.py")
    write("from .base import Base\nclass Pump(Base):\n    pass", "plants/pump.py")
    keys = 'lifetime = { distribution = "weibull", shape = 4, scale = 300 }\ncost_failure = 500\ncost_preventive = 30'
    (solution,) = om.run_study(write(f'[model]\nkind = "python"\nsource = "plants.pump:Pump"\n{keys}')).solutions
    assert (solution.status, solution.decisions["age"]) == ("optimal", pytest.approx(114.64, abs=0.01))


def test_workers_build_again_what_cannot_be_pickled(write):
    locking = BOWL.replace("    def bowl(", "    import threading; lock = threading.Lock()\n    def bowl(")
    write(locking.replace("time.sleep(pause)", "assert not lock.locked()"), "bowl.py")
    write(WALK, "walk.py")
    study = write(BOWL_STUDY + '[compare]\nsolvers = ["auto", "walk.py:walk"]\nbudget = 30\nrepeats = 2')
    assert om.run_study(study, workers=2)["solutions"] == om.run_study(study)["solutions"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "model.source: is missing"),
        ('source = "bowl.py"', 'must be like "plant.py:build"'),
        ('source = "bowel.py:build"', "there is no file bowel.py"),
        ('source = "bowl.py:biuld"', "has no 'biuld'; did you mean 'build'"),
        ('source = "bowl.py:build"\ncenter = 1', "model.center: unknown key; did you mean 'centre'"),
        ('source = "no_such_package.plant:build"', "ModuleNotFoundError"),
        ('source = "bad.py:number"', "returned 3, and not a model"),
        ('source = "bad.py:objective"', "model.x: is missing"),
        ('source = "bad.py:raising"', "ZeroDivisionError: division by zero (bad.py, line 3)"),
        ('source = "worse.py:build"', "SyntaxError"),
    ],
)
def test_a_bad_source_is_named(cli, write, keys, message):
    write("def number(): return 3\ndef objective(x): return x\ndef raising(): return 1 / 0", "bad.py")
    write("def build(:", "worse.py")
    ran = cli("run", write(f'[model]\nkind = "python"\n{keys}'))
    assert (ran.status, message in ran.err) == (2, True), ran.err


def test_run_study_takes_a_model_and_knows_it_again(tmp_path):
    calls = []

    def model(centre):
        return om.FunctionModel(lambda n: calls.append(n) or abs(n - centre), {"n": range(9)})

    assert om.run_study(model(3), tmp_path / "out").solutions[0].decisions == {"n": 3}
    count = len(calls)
    assert om.run_study({"model": model(3)}, tmp_path / "out").solutions[0].decisions == {"n": 3}
    assert len(calls) == count
    with pytest.raises(om.InputError, match="another study"):
        om.run_study(model(4), tmp_path / "out")
    with pytest.raises(om.InputError, match="only that program can run"):
        om.run_study(tmp_path / "out/study.toml")
    swept = om.run_study({"model": {"kind": "python", "source": model}, "sweep": {"model.centre": [1, 5]}})
    assert swept.to_frame()["n"].tolist() == [1, 5]


def test_an_object_is_not_copied():
    class Simulator:
        lock = None

        def __call__(self, n):
            return abs(n - 2)

    simulator = Simulator()
    simulator.lock = threading.Lock()
    assert om.run_study(om.FunctionModel(simulator, {"n": range(5)})).solutions[0].decisions == {"n": 2}


def test_a_built_in_model_as_an_object_can_be_swept_and_run_again(tmp_path):
    result = om.run_study({"model": JIA, "sweep": {"model.cost_failure": [500, 900]}}, tmp_path / "out")
    assert result.solutions[0].decisions["age"] == pytest.approx(114.64, abs=0.01)
    assert om.run_study(tmp_path / "out/study.toml")["solutions"] == result["solutions"]


def test_any_result_has_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = om.FunctionModel(lambda x, y: x * y, {"x": om.Continuous(0, 1), "y": om.Continuous(1, 2)})
    results = {
        "Choose x = 1, y = 2": om.solve(model, maximize="value", budget=40),
        "Trust": om.compare(model, ["auto", "random"], budget=20, repeats=2),
        "eibull": om.fit(pd.DataFrame({"hours": [410, 650, 720, 900, 1000]}), "weibull"),
    }
    for words, result in results.items():
        page = om.write_report(result).read_text(encoding="utf-8")
        assert words in page
        assert "image/svg+xml" in page
    assert sorted(each.name for each in Path().glob("*.html")) == ["report-2.html", "report-3.html", "report.html"]
    assert om.write_report(results["Trust"], "race") == Path("race/report.html")
    assert json.dumps(results["Trust"].fields, allow_nan=False)


def test_a_counter_does_not_hide_the_value_beside_it(tmp_path):
    state = {"calls": 0, "target": 2}

    def cost(n):
        state["calls"] += 1
        return abs(n - state["target"])

    for _ in range(2):
        assert om.run_study(om.FunctionModel(cost, {"n": range(9)}), tmp_path).solutions[0].decisions == {"n": 2}
    state["target"] = 7
    with pytest.raises(om.InputError, match="another study"):
        om.run_study(om.FunctionModel(cost, {"n": range(9)}), tmp_path)


def test_its_calls_run_in_its_folder_and_its_library_is_followed(cli, write, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "site/lib").mkdir(parents=True)
    write("SHIFT = 1", "site/lib/site_constants.py")
    write("3", "site/best.txt")
    write(
        "import os, sys\nsys.path.insert(0, os.path.abspath('lib'))\nimport optmaint, site_constants\n"
        "def cost(n): return abs(n - int(open('best.txt').read()) - site_constants.SHIFT)\n"
        "model = optmaint.FunctionModel(cost, {'n': range(9)})",
        "site/plant.py",
    )
    study = write('[model]\nkind = "python"\nsource = "plant.py:model"', "site/study.toml")
    assert cli("run", study, "--out", "out", "--json").json["solutions"][0]["decisions"] == {"n": 4}
    write("SHIFT = 2", "site/lib/site_constants.py")
    assert "another study" in cli("run", study, "--out", "out").err


def test_a_list_of_fractions_switches():
    def build(price):
        return om.FunctionModel(lambda size: size * price + 1 / size, {"size": [0.5, 2.0]})

    result = om.run_study(
        {"model": {"kind": "python", "source": build}, "sweep": {"model.price": [0.2, 3]}, "switches": True}
    )
    assert [(each["at"], each["above"]) for each in result["switches"]] == [(pytest.approx(1), {"size": 0.5})]


def test_names_and_words_that_optmaint_uses_too():
    model = om.FunctionModel(lambda x: {"status": -len(x), "x": 7}, {"x": ["never", "now"]}, metrics=["status", "x"])
    row = om.compare(model, ["auto"], repeats=1).to_frame().iloc[0]
    assert (row["status"], row["metrics.status"], row["metrics.x"]) == ("optimal", -5, 7)


def test_a_noisy_fleet_from_fronts_claims_no_gap(write):
    write("name,centre\na,0.1\nb,0.5\n", "sites.csv")
    keys = 'noisy = true\n[fleet]\ntable = "sites.csv"\n[solver]\nbudget = 30\n[constraints]\nsize = { max = 1.6 }'
    result = om.run_study(write(BOWL_STUDY + keys))
    assert (result["gap"], "stepped front" in result["reason"]) == (None, True)
