"""A model that is called for one policy at a time, and if it is noisy, for one replication at a time."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from optmaint import spelling
from optmaint.errors import EvaluationError, InputError
from optmaint.problem.abilities import BlackBox, Independent, Simulated
from optmaint.problem.evaluation.calls import CALLER, Failure
from optmaint.problem.evaluation.estimate import Estimate, Run
from optmaint.problem.model import Metrics
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.variables import Range
from optmaint.problem.space.vectors import Vectors

Seed = tuple[int, ...]  # the study's seed, the stream, and the number of the replication


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed[0], spawn_key=seed[1:])


def calls_in(effort: float) -> int:
    return max(round(effort), 1)


class Called(Independent, Simulated, BlackBox):
    """One call is one evaluation."""

    least_effort = 2
    most_effort = 1000
    vectors = Vectors({})  # whose elements are among the `variables`
    _metric_names: tuple[str, ...]

    @abstractmethod
    def call(self, decisions: Decisions, seed: Seed | None) -> list[float]:
        """The metrics in the order of their names. Only a noisy model is given a seed."""

    @property
    def metric_names(self) -> Sequence[str]:
        return self._metric_names

    def is_exact(self, decisions: Decisions) -> bool:
        return not self.can_be_noisy

    def numbers_in(self, answer: Any) -> list[float]:
        """The metrics in what a call returned. An exact model may give infinity for a policy that is ruled out."""
        names = self._metric_names
        try:
            if hasattr(answer, "keys"):
                keys = answer.keys()
                values = [float(answer[name if name in keys else spelling.as_in(name, keys)]) for name in names]
            else:
                values = [float(answer)]
        except (KeyError, TypeError, ValueError):
            values = []
        if len(values) != len(names):
            wanted = f"a dictionary with a number for each of the metrics {', '.join(names)}"
            raise EvaluationError(f"returned {answer!r:.200}, not {'a number or ' * (len(names) == 1)}{wanted}")
        if not math.isfinite(sum(values)):
            for name, value in zip(names, values, strict=True):
                if math.isnan(value) or (math.isinf(value) and self.can_be_noisy):
                    raise EvaluationError(f"returned {'NaN' if math.isnan(value) else value} for {name}")
        return values

    def _by_element(self, decisions: Decisions) -> Decisions:
        """A policy in which a user may have given whole vectors, as a search would give it."""
        has_whole_vectors = any(name in decisions for name in self.vectors.elements)
        return self.vectors.by_element(decisions) if has_whole_vectors else decisions

    def metrics(self, decisions: Decisions) -> Metrics:
        decisions = self._by_element(decisions)
        for name, points in decisions.items():
            if isinstance(points, np.ndarray) and isinstance(variable := self.variables[name], Range):
                rows = [self.metrics({**decisions, name: variable.value(each)}) for each in points]
                return {metric: np.array([row[metric] for row in rows]) for metric in self._metric_names}
        try:
            return dict(zip(self._metric_names, self.call(decisions, None), strict=True))
        except EvaluationError as error:
            raise InputError(str(error), "function") from None

    def simulate(self, decisions: Decisions, run: Run) -> Estimate:
        return self.estimates([(decisions, run)])[0]

    def estimates(self, requests: Sequence[tuple[Decisions, Run | None]], *, wary: bool = False) -> list[Estimate]:
        """If `wary`, there is one request, and it is given up if its first call fails."""
        names, caller = self._metric_names, CALLER.get()
        if self.vectors:
            requests = [(self._by_element(decisions), run) for decisions, run in requests]
        if not self.can_be_noisy:
            return [
                Estimate.failed(names, [each.cause])
                if type(each) is Failure
                else Estimate(dict(zip(names, each, strict=True)), dict.fromkeys(names, 0.0))
                for each in caller(self, "call", [(decisions, None) for decisions, _ in requests])
            ]
        runs = [(decisions, run or Run()) for decisions, run in requests]
        calls = [(each, (run.seed, *run.stream, at)) for each, run in runs for at in range(calls_in(run.effort))]
        results = caller(self, "call", calls[:wary])
        if wary and isinstance(results[0], Failure):
            return [Estimate.failed(names, [results[0].cause])]
        results += caller(self, "call", calls[wary:])
        ends = np.cumsum([calls_in(run.effort) for _, run in runs]).tolist()
        return [self._averaged(results[start:end]) for start, end in zip([0, *ends], ends, strict=False)]

    def _averaged(self, results: Sequence[Any]) -> Estimate:
        """A policy fails if half its replications do. A few that fail are left out."""
        causes, names = [each.cause for each in results if type(each) is Failure], self._metric_names
        if 2 * len(causes) >= len(results):
            return Estimate.failed(names, causes)
        if len(results) == 1:
            return Estimate(dict(zip(names, results[0], strict=True)), dict.fromkeys(names, math.nan))
        worked = [type(each) is not Failure for each in results]
        values = np.array([each for each in results if type(each) is not Failure])
        means, residuals = values.mean(axis=0), np.zeros((len(results), len(names)))
        residuals[worked] = values - means
        errors = np.sqrt((residuals**2).sum(axis=0) / (len(values) * (len(values) - 1)))
        tables: list[Any] = [
            dict(zip(names, each, strict=True)) for each in (means.tolist(), errors.tolist(), residuals.T)
        ]
        return Estimate(*tables, failures=causes)
