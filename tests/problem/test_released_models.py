"""Models and solvers that were written against version 0.1, which had no named abilities."""

import doctest
import math
from dataclasses import dataclass

import numpy as np
import pytest

import optmaint as om
from optmaint.problem import Continuous, Decision, Estimate, Model, abilities
from optmaint.problem.structures import Calendars, Selection
from optmaint.solvers.catalogue import SOLVERS, Solver
from optmaint.solvers.search import Outcome
from tests.known import JIA, LAMPS, ROOT


def test_the_manuals_example():
    found = doctest.testfile(str(ROOT / "tests/released/architecture-0.1.txt"), module_relative=False)
    assert (found.failed, found.attempted) == (0, 5)


@dataclass(frozen=True)
class Inspection(Model):
    decision_names = ("interval",)
    metric_names = ("cost_rate",)

    def decision(self, name, earlier):
        return Decision(Continuous(0.1, 100), Continuous(0.1, 100))

    def metrics(self, decisions):
        return {"cost_rate": 50 / decisions["interval"] + 2 * decisions["interval"]}


def test_algebra_findings_and_advice():
    class Worded(Inspection):
        def algebra(self, decisions, exp):
            return self.metrics(decisions)

        def findings(self, decisions):
            return super().findings(decisions) | {"a_year": 365 / decisions["interval"]}

        def advice(self, decisions, labels):
            return "Inspect. " + super().advice(decisions, labels)

    solution = om.solve(Worded(), solver="pyomo-scip")
    assert (solution.findings["form"], solution.findings["a_year"]) == ("MINLP", pytest.approx(73))
    assert solution.advice == "Inspect. Choose interval = 5."


@pytest.mark.parametrize("with_luck", [False, True])
def test_simulate(with_luck):
    class Noisy(Inspection):
        can_be_noisy = True

        def is_exact(self, decisions):
            return False

        def simulate(self, decisions, run):
            count = math.ceil(40 * run.effort)
            noise = np.random.default_rng([run.seed, *run.stream]).normal(0, 0.3, count)
            mean, error = self.metrics(decisions)["cost_rate"] + noise.mean(), 0.3 / math.sqrt(count)
            luck = {"luck": {"cost_rate": noise - noise.mean()}} if with_luck else {}
            return Estimate({"cost_rate": mean}, {"cost_rate": error}, **luck)

    solution = om.solve(Noisy(), {"interval": {"min": 2, "max": 12}}, budget=40)
    assert (solution.status, solution.decisions["interval"]) == ("estimated", pytest.approx(5, abs=0.5))


class Planned(Inspection):
    def has_structure(self, earlier):
        return True


def test_a_selection():
    class Picks(Planned):
        costs = np.array([3.0, 1, 2, 5])

        def structure(self, earlier):
            return Selection(
                np.array([0, 0, 1, 1]), {"cost_rate": self.costs}, policy=lambda picks: {"picks": picks.tolist()}
            )

        def metrics(self, decisions):
            return {"cost_rate": self.costs[decisions["picks"]].sum()}

    assert om.solve(Picks()).decisions == {"picks": [1, 2]}


def test_calendars():
    def cost(item, interval):
        return {"cost_rate": np.minimum(np.log(interval / (2, 6)[item]) ** 2, 9) + 1}

    class Stops(Planned):
        def structure(self, earlier):
            def policy(intervals, multiples):
                return {"times": (intervals * multiples).tolist()}

            return Calendars("interval", 2, True, cost, lambda interval: {"cost_rate": 1e-6 / interval}, policy)

        def metrics(self, decisions):
            return {"cost_rate": sum(cost(*each)["cost_rate"] for each in enumerate(decisions["times"]))}

    assert om.solve(Stops()).decisions["times"] == pytest.approx([2, 6], rel=1e-3)


def test_a_model_has_only_the_abilities_that_it_defines():
    named = abilities.Ability.__subclasses__()
    assert [each for each in named if isinstance(Inspection(), each)] == []
    assert [each for each in named if isinstance(Planned(), each)] == [abilities.Structured]
    assert [each for each in named if isinstance(LAMPS, each)] == [abilities.Simulated]


def test_every_model_still_answers_to_the_optional_methods():
    assert (LAMPS.findings({}), LAMPS.run_to_failure(), JIA.algebra({}, math.exp), JIA.is_exact({})) == (
        {},
        None,
        None,
        True,
    )
    assert JIA.simulate({"age": 100}, None).metrics["cost_rate"] == JIA.cost_rate(100)


def test_a_solver_is_one_function_and_one_line(monkeypatch):
    def three(search):
        return Outcome(min(({"age": age} for age in (50.0, 100.0, 200.0)), key=search.score))

    monkeypatch.setitem(SOLVERS, "three", Solver(three))
    solution = om.solve(JIA, solver="three")
    assert (solution.decisions, solution.evaluations, solution.status) == ({"age": 100}, 3, "feasible")
