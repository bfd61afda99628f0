"""A new model or kind of study is one module and one line in one table."""

import ast
import importlib
import inspect
import pkgutil
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace

import pytest

import optmaint as om
from optmaint.models import MODELS
from optmaint.models.schema import KeyFormat
from optmaint.problem import Decision, Model
from optmaint.problem.abilities import Ability
from optmaint.report import models as report_models
from optmaint.report.blocks import Summary
from optmaint.study.entries import StudyResult
from optmaint.study.kinds import catalogue
from optmaint.study.kinds.job import Job
from tests.known import AGE_STUDY, ROOT


@dataclass(frozen=True)
class Delayed(Model):
    lifetime: om.Lifetime
    delay: om.Lifetime
    wording: str = "plain"

    decision_names = ("pace", "interval")
    metric_names = ("cost_rate",)

    def decision(self, name, earlier):
        return Decision.among(["slow", "fast"]) if name == "pace" else Decision(*[om.Continuous(0.1, 99)] * 2)

    def metrics(self, decisions):
        return {
            "cost_rate": self.lifetime.mean_life / decisions["interval"] + decisions["interval"] / self.delay.mean_life
        }


def test_a_new_model_runs_from_a_file_as_a_fleet(cli, write, monkeypatch):
    monkeypatch.setitem(MODELS, "delayed", Delayed)
    write("name,delay.mean,wording,decisions.pace\nA,4,terse,slow\nB,9,,fast", "rows.csv")
    study = """
        fleet.table = "rows.csv"
        [model]
        kind = "delayed"
        lifetime = { distribution = "exponential", mean = 100 }
        delay = { distribution = "exponential" }
    """
    rows = cli("run", write(study), "--json").json["solutions"]
    assert [tuple(each["decisions"].values()) for each in rows] == [
        ("slow", pytest.approx(20)),
        ("fast", pytest.approx(30)),
    ]


@dataclass(frozen=True)
class Site:
    name: str
    demand: float
    transport_time: float = field(metadata=KeyFormat(cell="time"))
    region: str = field(default="", metadata=KeyFormat(cell="text"))


@dataclass(frozen=True)
class Depot(Model):
    """The best stock is the demand that arises while a delivery is on its way."""

    sites: Sequence[Site]

    decision_names = ("stock",)
    metric_names = ("misfit",)

    def decision(self, name, earlier):
        return Decision(*[om.Continuous(1, 999)] * 2)

    def metrics(self, decisions):
        return {"misfit": 1 + (decisions["stock"] - sum(each.demand * each.transport_time for each in self.sites)) ** 2}

    def advice(self, decisions, labels):
        return f"Serve {' and '.join(each.region for each in self.sites)}."


class DepotSection(report_models.Section):
    def applies(self):
        return "stock" in self.entry.decisions

    def sentences(self):
        return [f"The shelf holds {self.entry.decisions['stock']:.0f}."]


DEPOT = 'labels.time = "day"\n[model]\nkind = "depot"\n'
SITES = "name,demand,transport_time (weeks),region\nA,3,1,Far North\nB,2,2,South"
LISTED_SITES = """sites = [
    { name = "A", demand = 3, transport_time = 7, region = "Far North" },
    { name = "B", demand = 2, transport_time = 14, region = "South" },
]"""


@pytest.mark.parametrize("sites", ['sites = "sites.csv"', LISTED_SITES], ids=["spreadsheet", "list"])
def test_a_new_model_reads_its_records_and_adds_to_the_report(sites, cli, write, monkeypatch):
    monkeypatch.setitem(MODELS, "depot", Depot)
    monkeypatch.setattr(report_models, "SECTIONS", [DepotSection, *report_models.SECTIONS])
    write(SITES, "sites.csv")
    said = " ".join(cli("run", write(DEPOT + sites)).out.split())
    assert "Serve Far North and South." in said
    assert f"The shelf holds {3 * 7 + 2 * 14}." in said


def test_a_fleet_of_a_new_model_names_its_files_and_the_folder_keeps_them(cli, write, monkeypatch):
    monkeypatch.setitem(MODELS, "depot", Depot)
    sheet = write(SITES, "Sites.csv")
    write("name,sites\nmain,Sites.csv", "depots.csv")
    assert cli("run", write('fleet.table = "depots.csv"\n' + DEPOT), "--out", "out").status == 0
    sheet.unlink()
    (row,) = om.run_study("out/study.toml").solutions
    assert row.decisions["stock"] == pytest.approx(49)


def test_a_bad_record_of_a_new_model_is_named(monkeypatch):
    monkeypatch.setitem(MODELS, "depot", Depot)
    with pytest.raises(om.InputError, match=r"site 1.*demand: is missing"):
        om.run_study({"model": {"kind": "depot", "sites": [{"name": "A", "transport_time": 1}]}})


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def test_only_its_own_folder_and_its_part_of_the_report_import_a_model():
    package = ROOT / "optmaint"
    # The table, the declarations, and the two wrappers of users' own code.
    shared = re.compile(r"MODELS|kinds_with|keys_\w+|(abilities|batches|schema)\.\w+|CommandModel|FunctionModel")
    found = [
        f"{path.relative_to(package)}: {name}"
        for path in package.rglob("*.py")
        if "models" not in path.relative_to(package).parts
        for name in imported_names(path)
        if name.startswith("optmaint.models.") and not shared.fullmatch(name.removeprefix("optmaint.models."))
    ]
    assert found == []


def abilities():
    """Every abstract subclass of `Model` in the package's layers that define them."""
    for package in ("optmaint.problem", "optmaint.models"):
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            for each in vars(importlib.import_module(module.name)).values():
                if inspect.isabstract(each) and Model in each.__mro__[1:] and each is not Ability:
                    yield each


def test_the_manual_lists_every_ability_with_its_methods_and_its_file():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    table = page.partition("| Ability |")[2].partition("\n\n")[0]
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*)", table, re.MULTILINE))
    assert rows.keys() == {each.__name__ for each in abilities()}
    for ability in abilities():
        methods = (ability.__abstractmethods__ & vars(ability).keys()) - Model.__abstractmethods__
        file = ability.__module__.removeprefix("optmaint.").replace(".", "/") + ".py"
        assert [name for name in (*methods, file) if f"`{name}`" not in rows[ability.__name__]] == []


@dataclass(kw_only=True)
class CountResult(StudyResult):
    kind = "count"
    designs: int


@dataclass
class Count(Job):
    problem: om.Problem

    @classmethod
    def of(cls, plan):
        return cls(plan.problem)

    def unused_inputs(self, plan):
        return {}

    def run(self, runner):
        return CountResult(designs=len(self.problem.space.some_designs))


def test_a_new_kind_is_run_swept_stored_and_reported(cli, write, monkeypatch):
    def summary(result: CountResult):
        return Summary([f"There are {result.designs} designs."], [])

    monkeypatch.setattr(catalogue, "KINDS", [Count, *catalogue.KINDS])
    monkeypatch.setitem(
        sys.modules, "optmaint.report.kinds.count", SimpleNamespace(summary=summary, pictures=lambda _: ())
    )
    ran = cli("run", write(AGE_STUDY + '[sweep]\n"decisions.age" = [[1, 2], [1, 2, 3]]'), "--out", "out")
    assert "There are 3 designs." in ran.out
    assert [part["designs"] for part in om.load_result("out")["parts"]] == [2, 3]
