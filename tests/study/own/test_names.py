"""A user's decisions and metrics may have any names, and a decision's choices any values."""

import csv
import datetime
import enum
import math
import unicodedata
from dataclasses import dataclass

import pytest

import optmaint as om
from optmaint.problem import Decision, Model


class Grade(enum.Enum):
    LOW, MIDDLE, HIGH = range(3)


class Pump:
    def __init__(self, size):
        self.size = size


@dataclass(frozen=True)
class Motor:
    poles: int


CHOICES = {
    "lists": [[1, 2], [], [2, [3, "never"]]],
    "tuples": [(1, 2), (2, 1), (3, 3)],
    "tables": [{"a": 1}, {"a": 2, "b": [1]}, {}],
    "rows": [[{"a": 1}], [{"a": 2}, {"b": 3}], [{}]],
    "dates": [datetime.date(2027, month, 1) for month in (1, 4, 9)],
    "mixed": [None, "never", True],
    "enums": list(Grade),
    "functions": [min, math.sqrt, lambda: 1],
    "objects": [Pump(1), Pump(2), Motor(4)],
}


def model_of(name, choices, metrics=("cost", "risk")):
    """The middle choice is the cheapest, and the last the safest. The first is dominated."""

    def function(**decisions):
        (place,) = [place for place, each in enumerate(choices) if repr(each) == repr(decisions[name])]
        return dict(zip(metrics, [(9, 9), (1, 5), (2, 3)][place], strict=True))

    return om.FunctionModel(function, {name: choices}, metrics=metrics)


def rows_of(path):
    return list(csv.DictReader(path.open(encoding="utf-8-sig")))


@pytest.mark.parametrize("kind", CHOICES)
def test_any_choices_in_a_front_that_is_stored(kind, tmp_path):
    choices = CHOICES[kind]
    study = {"model": model_of("allocation", choices), "minimize": ["cost", "risk"]}
    result = om.run_study(study, tmp_path)
    assert [each.decisions["allocation"] for each in result.solutions] == choices[1:]
    assert [each.metrics["risk"] for each in om.load_result(tmp_path).solutions] == [5, 3]


@pytest.mark.parametrize("kind", CHOICES)
def test_any_choices_in_a_race(kind):
    race = om.compare(model_of("groups", CHOICES[kind]), ["exhaustive", "optuna-tpe"], budget=3, repeats=1)
    assert [(each.decisions["groups"], each.metrics["cost"]) for each in race.solutions] == [(CHOICES[kind][1], 1)] * 2


@pytest.mark.parametrize(
    ("name", "kind"), [("allocation", "rows"), ("ages", "tables"), ("groups", "lists"), ("multiples", "dates")]
)
def test_a_decision_may_be_named_like_a_plan(name, kind, tmp_path):
    result = om.run_study({"model": model_of(name, CHOICES[kind]), "baseline": {name: CHOICES[kind][0]}}, tmp_path)
    assert (result.solutions[0].decisions, result["solutions"][0]["baseline"]["saving"]) == (
        {name: CHOICES[kind][1]},
        8,
    )
    assert not {"allocation", "schedule"} & set(om.figures(om.load_result(tmp_path)))
    assert om.write_report(om.solve(model_of(name, CHOICES[kind])), tmp_path / "one.html").is_file()


def test_choices_that_cannot_be_told_apart_when_stored_are_refused_before_the_search():
    model = om.FunctionModel(lambda thing: pytest.fail("it was called"), {"thing": [object(), object()]})
    with pytest.raises(om.InputError, match="thing: its choices 1 and 2 are both written"):
        om.run_study(model)


@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("cost", "cost"),
        ("evaluations", "stderr"),
        ("stderr", "evaluations"),
        ("solver", "repeat"),
        ("regret", "status"),
    ],
)
def test_no_column_overwrites_another(name, metric, tmp_path):
    model = model_of(name, [10, 20, 30], (metric, "risk"))
    om.run_study({"model": model, "compare": {"solvers": ["exhaustive"], "repeats": 1, "budget": 3}}, tmp_path)

    def own(row):
        return float(row.get(f"decisions.{name}") or row[name]), float(row.get(f"metrics.{metric}") or row[metric])

    trials, (solution,) = rows_of(tmp_path / "trials.csv"), rows_of(tmp_path / "solutions.csv")
    assert [own(row) for row in trials] == [(10, 9), (20, 1), (30, 2)]
    assert [(row["solver"], row["repeat"], float(row["evaluations"])) for row in trials] == [
        ("exhaustive", "1", count) for count in (1, 2, 3)
    ]
    assert (own(solution), solution["status"], float(solution["regret"])) == ((20, 1), "optimal", 0)
    one = om.run_study(model)
    assert [each["metrics"][metric] for each in one.details["designs"]] == [1, 2, 9]
    assert (one.details["progress"]["spent"], one.details["progress"]["values"]) == ([1, 2, 3], [9, 1, 2])
    assert [line.split()[-1] for line in str(om.solve(model)).splitlines()[1:]] == ["20", "1", "5"]


def test_a_metric_named_failure_is_kept_beside_the_cause_of_one():
    model = om.FunctionModel(lambda n: {"failure": 1 / n}, {"n": [1, 0]}, metrics=["failure"])
    worked, failed = om.solve(model).trials
    assert (worked["failure"], math.isnan(failed["failure"])) == (1, True)
    assert failed["failure_cause"].startswith("ZeroDivisionError")


@pytest.mark.parametrize("name", ["slope", "structure", "findings", "algebra", "simulate", "run_to_failure"])
@pytest.mark.parametrize("default", ["", " = 4.0"])
def test_a_field_is_no_ability(name, default):
    source = f"""
@dataclass(frozen=True)
class Checks(Model):
    {name}: float{default}
    price: float{default}
    decision_names, metric_names = ("interval",), ("cost",)

    def decision(self, name, earlier):
        return Decision(om.Continuous(0.1, 100), om.Continuous(0.1, 100))

    def metrics(self, decisions):
        return {{"cost": self.price / decisions["interval"] + self.{name} * decisions["interval"] / 2}}
"""
    exec(source, scope := dict(globals()))
    (solution,) = om.run_study(scope["Checks"](4.0, 50)).solutions
    assert solution.decisions["interval"] == pytest.approx(5)


class Line(Model):
    decision_names, metric_names = ("x",), ("cost",)

    def decision(self, name, earlier):
        return Decision(om.Continuous(1, 9), om.Continuous(1, 9))

    def metrics(self, decisions):
        return {"cost": (decisions["x"] - 4) ** 2}


def test_nor_is_a_property_or_a_method_with_other_arguments():
    class Sloped(Line):
        findings = property(lambda self: "none")

        def slope(self):
            return 2

    assert om.solve(Sloped()).decisions["x"] == pytest.approx(4)


def test_a_field_that_hides_a_method_of_every_model_is_named():
    @dataclass
    class Advised(Line):
        advice: str = "replace"

    with pytest.raises(om.InputError, match=r"Advised\.advice must be a method"):
        om.Problem(Advised())


NFC, NFD = (lambda text, form=form: unicodedata.normalize(form, text) for form in ("NFC", "NFD"))


@pytest.mark.parametrize(("one", "other"), [(NFC, NFD), (NFD, NFC)])
def test_one_name_in_two_unicode_forms_is_one_name(one, other):
    def function(größe, öl):
        return {other("kosten_ä"): größe + (öl == one("grün")), other("höhe"): größe}

    decisions = {one("größe"): [1, 2, 3, 4], one("öl"): [one("grün"), "rot"]}
    study = {
        "model": om.FunctionModel(function, decisions, metrics=[one("kosten_ä"), one("höhe")]),
        "minimize": other("kosten_ä"),
        "decisions": {other("öl"): other("grün")},
        "constraints": {other("höhe"): {"min": 2}},
        "baseline": {other("größe"): 4},
        "solver": {"start": {other("größe"): 4}},
    }
    (entry,) = om.run_study(study, values={f"constraints.{one('höhe')}.min": 3})["solutions"]
    assert (entry["decisions"], entry["baseline"]["saving"]) == ({one("größe"): 3, one("öl"): one("grün")}, 1)


def test_python_spells_the_micro_sign_as_a_greek_letter():
    model = om.FunctionModel(lambda μ: μ, {"\N{MICRO SIGN}": [2, 1]})
    assert om.solve(model).decisions == {"\N{MICRO SIGN}": 1}


def test_one_name_in_two_forms_cannot_name_two_things():
    with pytest.raises(om.InputError, match="twice"):
        om.FunctionModel(lambda **_: 1, {NFC("ä"): [1], NFD("ä"): [2]})
    with pytest.raises(om.InputError, match="each once"):
        om.FunctionModel(lambda x: 1, {"x": [1]}, metrics=[NFC("ä"), NFD("ä")])
    with pytest.raises(om.InputError, match="2 components are named"):
        om.ComponentGroup([om.Component(form("ä"), om.Weibull(2, 9), 5, 1) for form in (NFC, NFD)])


def test_a_subsystem_in_two_forms_is_one():
    rows = [
        {"subsystem": form("Kühler"), "choice": choice, "reliability": 0.9} for form, choice in ((NFC, 1), (NFD, 2))
    ]
    assert om.solve(om.RedundancyAllocation(rows, 1)).metrics["reliability"] == pytest.approx(0.9)


def test_objects_may_be_named_in_any_section(tmp_path):
    small, middle, large = choices = [Pump(1), Pump(2), Pump(3)]
    model = om.FunctionModel(lambda pump: pump.size, {"pump": choices})
    study = {"model": model, "decisions": {"pump": [middle, large]}, "baseline": {"pump": large}}
    (entry,) = om.run_study(study | {"solver": {"start": {"pump": large}}})["solutions"]
    assert (entry["metrics"]["value"], entry["baseline"]["saving"]) == (2, 1)
    swept = om.run_study({"model": model, "sweep": {"decisions.pump": [large, small]}})
    assert [each.metrics["value"] for each in swept.solutions] == [3, 1]
    assert swept["solutions"][0]["case"] == {"decisions.pump": "Pump(size=3)"}
    solver = {"name": lambda search, favourites=(): {"pump": favourites[0]}, "favourites": [middle]}
    assert om.run_study({"model": model, "solver": solver}).solutions[0].metrics == {"value": 2}


def test_a_builder_gets_the_objects_in_its_lists():
    def build(pumps):
        return om.FunctionModel(lambda n: pumps["spare"][n].size, {"n": [0, 1]})

    study = {"model": {"kind": "python", "source": build, "pumps": {"spare": [Pump(7), Pump(4)]}}}
    assert om.run_study(study).solutions[0].metrics == {"value": 4}


@pytest.mark.parametrize("name", [NFC("größe"), NFD("höhe"), "failureRate", "lambda_", "\N{MICRO SIGN}", "K", "k"])
def test_sweeps_and_columns_set_an_argument_of_any_name(name, write):
    others = "".join(f", {each}=0" for each in "Kk" if each != name)
    source = f"def build({name}=0{others}): return om.FunctionModel(lambda n: abs(n - {name}), {{'n': range(5)}})"
    exec(source, names := {"om": om})
    model = {"kind": "python", "source": names["build"]}
    table = write(f"site,{name}\na,3\nb,1\n", "sites.csv")
    for keys in ({"sweep": {f"model.{name}": [3, 1]}}, {"fleet": {"table": str(table)}}):
        assert [each.decisions["n"] for each in om.run_study({"model": model, **keys}).solutions] == [3, 1]
