"""A user's own function as a model."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from optmaint.errors import InputError, under_key
from optmaint.problem import Decision, Decisions
from optmaint.problem.abilities import BlackBox, Simulated
from optmaint.problem.estimate import Estimate, Run
from optmaint.problem.model import Metrics
from optmaint.problem.space.variables import Choice, Continuous, Integer, Range, Variable


class FunctionModel(Simulated, BlackBox):
    """`function(**decisions)` gives a number, or a dictionary with the `metrics` named.

    Each decision is a `Continuous`, an `Integer`, or a list to choose from. A `noisy` function is also passed `rng`,
    a NumPy generator from which it must draw all its random numbers, and one call is one evaluation.

    >>> import optmaint
    >>> bowl = optmaint.FunctionModel(lambda x, n: (x - 0.3) ** 2 + abs(n - 2), {"x": Continuous(0, 1), "n": [1, 2, 3]})
    >>> {name: round(value, 6) for name, value in optmaint.solve(bowl).decisions.items()}
    {'n': 2, 'x': 0.3}
    """

    least_effort = 2
    most_effort = 1000

    def __init__(
        self,
        function: Callable[..., Any],
        decisions: Mapping[str, Variable | Sequence[Any]],
        *,
        noisy: bool = False,
        metrics: Sequence[str] = ("value",),
    ) -> None:
        self.function, self.can_be_noisy, self._metric_names = function, bool(noisy), tuple(map(str, metrics))
        with under_key("decisions"):
            variables = {name: _variable(name, given) for name, given in decisions.items()}
            if not variables:
                raise InputError("must name at least one")
        # Discrete decisions come first, and the longest integer range last among them, where it can be scanned.
        self._variables = dict(sorted(variables.items(), key=lambda item: (isinstance(item[1], Range), item[1].count)))

    def __repr__(self) -> str:
        return f"FunctionModel({getattr(self.function, '__name__', self.function)}, {self._variables})"

    @property
    def decision_names(self) -> Sequence[str]:
        return tuple(self._variables)

    @property
    def metric_names(self) -> Sequence[str]:
        return self._metric_names

    def decision(self, name: str, earlier: Decisions) -> Decision:
        return Decision(self._variables[name], self._variables[name])

    def is_exact(self, decisions: Decisions) -> bool:
        return not self.can_be_noisy

    def _call(self, arguments: Decisions) -> list[float]:
        value = self.function(**arguments)
        try:
            return [float(value[name]) for name in self._metric_names] if isinstance(value, Mapping) else [float(value)]
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"returned {value!r}, not a number or a dictionary of the metrics {', '.join(self._metric_names)}",
                "function",
            ) from None

    def metrics(self, decisions: Decisions) -> Metrics:
        name, variable = next(reversed(self._variables.items()))
        if isinstance(variable, Range) and isinstance(decisions[name], np.ndarray):
            values = np.transpose([self._call({**decisions, name: variable.value(each)}) for each in decisions[name]])
            return dict(zip(self._metric_names, values, strict=True))
        return dict(zip(self._metric_names, self._call(decisions), strict=True))

    def simulate(self, decisions: Decisions, run: Run) -> Estimate:
        seeds = np.random.SeedSequence(run.seed, spawn_key=run.stream).spawn(max(round(run.effort), 1))
        calls = np.array([self._call({**decisions, "rng": np.random.default_rng(seed)}) for seed in seeds])
        if not np.isfinite(calls).all():
            raise InputError(f"returned a value that is not finite at {decisions}", "function")
        errors = (
            calls.std(axis=0, ddof=1) / math.sqrt(len(calls)) if len(calls) > 1 else np.full(calls.shape[1], math.nan)
        )
        means = calls.mean(axis=0)
        columns = (means.tolist(), errors.tolist(), (calls - means).T)
        return Estimate(*(dict(zip(self._metric_names, each, strict=True)) for each in columns))


def _variable(name: str, given: Any) -> Variable:
    if isinstance(given, range) and given.step == 1 and given:
        return Integer(given[0], given[-1])
    if (isinstance(given, list | range) or (np.ndim(given) == 1 and hasattr(given, "tolist"))) and len(given):
        return Choice(list(given))
    if isinstance(given, Choice) or (isinstance(given, Continuous | Integer) and math.isfinite(given.high - given.low)):
        return given
    raise InputError(f"must be a finite Continuous(low, high) or Integer(low, high), or a list, not {given!r}", name)
