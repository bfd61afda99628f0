"""Reading a measured front: the points that stay on it, their ties, their exchange rates, and the knee."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.problem import Problem
from optmaint.problem.abilities import Formulated
from optmaint.problem.modular import Modular
from optmaint.serialization import plain
from optmaint.solvers.fronts.measured import LEAST_GAIN, has_a_continuum
from optmaint.study.entries import Entry

# Two simulated values are told apart when they differ by this many standard errors.
DISTINCT = 2.5
_ROUNDING_ERROR = 1e-15  # of an objective's largest value: a user's function may give cos(π/2) for zero


@dataclass
class ExchangeRate:
    """An item of the finding `exchange_rates`: the place of the next point, and its price for each unit gained."""

    to: int
    rate: float


def _values(problem: Problem, entries: Sequence[Entry], key: str = "metrics") -> FloatArray:
    return np.array([problem.goal_values(getattr(entry, key)) for entry in entries])


def _rank_among_ties(problem: Problem, entry: Entry) -> tuple[float, float]:
    """The cost, where the model breaks ties by it; and then how many numbers the policy needs."""
    cost = problem.model.usual_cost if isinstance(problem.model, Modular) else None
    is_objective = any(goal.metric == cost for goal in problem.objectives)
    numbers = len(entry.decisions) - list(entry.decisions.values()).count(math.inf) / 2
    return 0.0 if cost is None or is_objective else entry.metrics[cost], numbers


def efficient_entries(problem: Problem, entries: list[Entry]) -> list[Entry]:
    """The points that none matches, up to noise, in every objective. One that only ties is listed by its match."""
    entries = sorted(entries, key=lambda entry: _rank_among_ties(problem, entry))
    values, errors = dominance.rounded(_values(problem, entries)), np.abs(_values(problem, entries, "stderr"))
    if isinstance(problem.model, Formulated):
        # Its solver has judged the ties, and a large constant may leave the differences in the last digits.
        values = np.transpose([np.unique(each, return_inverse=True)[1] for each in _values(problem, entries).T]) * 1.0
    kept = np.isin(np.arange(len(entries)), dominance.efficient(values)) | errors.any()
    rounding = _ROUNDING_ERROR * np.abs(values).max(axis=0) * problem.evaluator.counts_calls
    # A black box's points get few calls each. Within errors so wide, a few points would match all the others.
    widest: Any = math.inf
    if problem.is_black_box and problem.is_noisy:
        widest = 0.0 if has_a_continuum(problem) else np.ptp(values, axis=0) / (2 * len(entries))

    def noise(place: Any) -> FloatArray:
        return DISTINCT * np.hypot(errors, errors[place]) + rounding

    # The last in rank go first, so that of two that tie, the cheaper or simpler stays.
    for place in np.flatnonzero(kept)[::-1]:
        kept[place] = False
        kept[place] = not (kept & (values <= values[place] + np.minimum(noise(place), widest)).all(axis=1)).any()
    for place in np.flatnonzero(~kept):
        for match in np.flatnonzero(kept & (np.abs(values - values[place]) <= noise(place)).all(axis=1))[:1]:
            ties = [*entries[match].findings.get("ties", []), {"decisions": plain(entries[place].decisions)}]
            entries[match].findings = entries[match].findings | {"ties": ties}
    return [entries[place] for place in np.lexsort(values.T[::-1]) if kept[place]]


def read_trade_offs(problem: Problem, entries: Sequence[Entry]) -> int:
    """Mark the knee, and what each point's neighbours pay in the first objective for a unit of each other one.

    With each objective scaled from 0 at its best to 1 at its worst, the knee is the point of least sum: the one that
    bulges furthest toward the ideal.
    """
    values = _values(problem, entries)
    scaled = dominance.normalised(values)
    knee = int(np.lexsort([scaled.max(axis=1), scaled.sum(axis=1).round(12)])[0])
    least_gains = np.maximum(FORMULA_ERROR * np.abs(values), _least_gain(problem) * np.ptp(values, axis=0))
    for place, entry in enumerate(entries):
        rates, distances = {}, np.linalg.norm(scaled - scaled[place], axis=1)
        paid, gained = values[:, 0] - values[place, 0], values[place] - values
        for column, objective in enumerate(problem.objectives[1:], 1):
            if len(neighbours := np.flatnonzero((paid > 0) & (gained[:, column] > least_gains[:, column]))):
                other = int(neighbours[distances[neighbours].argmin()])
                rates[objective.metric] = plain(ExchangeRate(other, paid[other] / gained[other, column]))
        entry.findings = entry.findings | {"knee": place == knee, "exchange_rates": rates}
    return knee


def _least_gain(problem: Problem) -> float:
    """The share of an objective's span below which a gain of a user's function is chance, and has no exchange rate."""
    if not problem.evaluator.counts_calls:
        return 0.0
    return LEAST_GAIN if has_a_continuum(problem) else 10 * _ROUNDING_ERROR
