"""A user's own function as a model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from optmaint import spelling
from optmaint.errors import under_key, warn
from optmaint.models.own.declarations import metric_names_of, variables_of
from optmaint.problem import Decisions, Variable
from optmaint.problem.evaluation.called import Called, Seed, seed_sequence

_NUMBERS = (float, int, np.float64)


class FunctionModel(Called):
    """Your own Python function as a model. One call is one evaluation.

    Parameters
    ----------
    function : callable
        Takes the decisions as keyword arguments, and returns a number, or a dictionary of the `metrics`. A call that
        raises an exception or returns NaN counts as infeasible, and the search goes on.
    decisions : dict
        For each decision's name, the values that it may take: a `Continuous`, an `Integer`, a `Choice` or a list.
        A range with a `size` is a vector, which the function gets as a NumPy array.
    noisy : bool, default False
        Whether the result is random. If so, the function is also passed `rng`, a NumPy generator from which it must
        draw all its random numbers.
    metrics : sequence of str, default ("value",)
        The names of the function's results. The first is minimised by default.

    Examples
    --------
    >>> import optmaint as om
    >>> bowl = om.FunctionModel(lambda x, n: (x - 0.3) ** 2 + abs(n - 2), {"x": om.Continuous(0, 1), "n": [1, 2, 3]})
    >>> {name: round(value, 6) for name, value in om.solve(bowl).decisions.items()}
    {'n': 2, 'x': 0.3}
    """

    _arguments: Mapping[str, str] = {}  # the function's own spelling of a decision, where that differs

    def __init__(
        self,
        function: Callable[..., Any],
        decisions: Mapping[str, Variable | Sequence[Any] | Mapping[str, Any]],
        *,
        noisy: bool = False,
        metrics: Sequence[str] = ("value",),
    ) -> None:
        self.function, self.can_be_noisy, self._metric_names = function, bool(noisy), metric_names_of(metrics)
        with under_key("decisions"):
            self.variables, self.vectors = variables_of(decisions)
        self._arguments = spelling.argument_names(function, decisions)
        if not noisy and "rng" not in decisions and _takes_a_generator(function):
            warn("the function has an argument rng, but is taken to be exact; if it is random, give noisy=True")

    def __repr__(self) -> str:
        return f"FunctionModel({getattr(self.function, '__name__', self.function)}, {self.variables})"

    def call(self, decisions: Decisions, seed: Seed | None) -> list[float]:
        if self.vectors:
            decisions = self.vectors.whole(decisions)
        if self._arguments:
            decisions = {self._arguments.get(name, name): each for name, each in decisions.items()}
        if seed is None:
            answer = self.function(**decisions)
            # The usual answer needs none of the checks, which take longer than a cheap function does.
            if type(answer) in _NUMBERS and answer == answer and len(self._metric_names) == 1:
                return [float(answer)]
            return self.numbers_in(answer)
        return self.numbers_in(self.function(**decisions, rng=np.random.default_rng(seed_sequence(seed))))


def _takes_a_generator(function: Callable[..., Any]) -> bool:
    try:
        return "rng" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # some compiled functions have no signature
        return False
