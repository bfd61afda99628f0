"""A new model or kind of study is one module and one line in one table."""

import sys
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

import optmaint as om
from optmaint.models import MODELS
from optmaint.problem import Decision, Model
from optmaint.report.blocks import Summary
from optmaint.study.entries import StudyResult
from optmaint.study.kinds import catalogue
from optmaint.study.kinds.job import Job
from tests.known import AGE_STUDY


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
