"""The ways to evaluate a model. A problem chooses one when it is made, and asks nothing more about its model's type."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

from optmaint.checkpoints import Step
from optmaint.problem.abilities import BlackBox, Formulated
from optmaint.problem.evaluation import guarded
from optmaint.problem.evaluation.called import Called
from optmaint.problem.evaluation.calls import CALLER
from optmaint.problem.evaluation.estimate import Estimate, Run
from optmaint.problem.goals import Limit, Objective
from optmaint.problem.model import Metrics, Model, is_built_in
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.space import Space

Requests = Sequence[tuple[Decisions, Run | None]]  # policies, each with its run if it must be simulated

_WORTH_STORING = 0.1  # seconds of simulation
# A user's function writes g(x) ≤ 0 or an equation where a model would have a rate, and neither can hold exactly.
_EQUATION_TOLERANCE, _ZERO_TOLERANCE = 1e-9, 1e-12


class Posed(Protocol):
    """What an evaluator needs of its problem."""

    model: Any
    space: Space
    horizon: float | None

    @property
    def goal_metrics(self) -> list[str]: ...

    def is_exact(self, decisions: Decisions) -> bool: ...


class Evaluator:
    """Evaluates a built-in model. Its formulas are cheap, take arrays, and do not fail."""

    is_own = False  # a user's code, which may fail
    is_black_box = False  # may be expensive, so it is evaluated only where a solver asks
    is_pyomo = False  # has algebra that a mathematical program can be made from
    counts_calls = False  # one call is one evaluation, whatever the horizon

    def limits(self, model: Any, objectives: Sequence[Objective], given: list[Limit]) -> list[Limit]:
        """The constraints to search under: the `given` ones, with their tolerances, and any of the model's own."""
        return given

    def evaluate_all(self, problem: Posed, requests: Requests) -> list[Estimate]:
        """Independent evaluations, in the order of the requests."""
        return [self._evaluate(problem, *each) for each in requests]

    def _evaluate(self, problem: Posed, decisions: Decisions, run: Run | None) -> Estimate:
        if problem.is_exact(decisions):
            return Estimate.exact(problem.model.metrics(decisions))
        run = replace(run or Run(), horizon=problem.horizon)
        asked = [decisions, run.seed, run.stream, run.effort]
        simulate = functools.partial(problem.model.simulate, decisions, run)
        return Step(simulate, lambda: asked, Estimate.as_lists, Estimate.from_lists, _WORTH_STORING)()

    def at_once(self, problem: Posed, decisions: Decisions, name: str) -> Metrics | None:
        """The exact metrics where the decision `name` is an array; None unless one call gives them all."""
        return problem.model.metrics(decisions)


class _OfASubclass(Evaluator):
    """Evaluates a user's subclass of `Model`. An error or a NaN costs one policy, and not the study."""

    is_own = True

    def evaluate_all(self, problem: Posed, requests: Requests) -> list[Estimate]:
        listed = problem.space.stored_choices.original
        runs = [(listed(each), run and replace(run, horizon=problem.horizon)) for each, run in requests]
        return guarded.estimates(problem.model, runs, self._needed(problem))

    def _needed(self, problem: Posed) -> Sequence[str]:
        """The metrics without which an evaluation has failed."""
        return problem.model.metric_names

    def at_once(self, problem: Posed, decisions: Decisions, name: str) -> Metrics | None:
        return None if self.is_black_box else guarded.broadcast(problem.model, decisions, name)


class _OfABlackBox(_OfASubclass):
    is_black_box = True


class _OfPyomo(_OfABlackBox):
    is_pyomo = True

    def limits(self, model: Any, objectives: Sequence[Objective], given: list[Limit]) -> list[Limit]:
        return model.all_limits(objectives, given)

    def _needed(self, problem: Posed) -> Sequence[str]:
        return problem.goal_metrics


class ByCalls(_OfABlackBox):
    """Evaluates a user's function or command, which is called for one policy and one replication at a time."""

    counts_calls = True

    def limits(self, model: Any, objectives: Sequence[Objective], given: list[Limit]) -> list[Limit]:
        def tolerance(limit: Limit) -> float:
            is_equation = replace(limit, sign=-limit.sign) in given
            return _EQUATION_TOLERANCE if is_equation else _ZERO_TOLERANCE * (not limit.bound)

        return [replace(each, tolerance=tolerance(each)) for each in given]

    def evaluate_all(self, problem: Posed, requests: Requests) -> list[Estimate]:
        listed = problem.space.stored_choices.original
        return problem.model.estimates([(listed(each), run) for each, run in requests])

    @staticmethod
    def try_out(problem: Posed, requests: Requests) -> list[Estimate]:
        """One request, which is given up if its first call fails."""
        return problem.model.estimates(requests, wary=True)

    @staticmethod
    def call_all(problem: Posed, policies: Sequence[Decisions]) -> list[Any]:
        """For each policy of an exact model, the list of its metrics or a `Failure`."""
        return CALLER.get()(problem.model, "call", [(each, None) for each in policies])


def evaluator_for(model: Model) -> Evaluator:
    for kind, evaluator in ((Formulated, _OfPyomo), (Called, ByCalls), (BlackBox, _OfABlackBox)):
        if isinstance(model, kind):
            return evaluator()
    return Evaluator() if is_built_in(model) else _OfASubclass()
