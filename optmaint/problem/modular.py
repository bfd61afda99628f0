"""A model made of parts, each with decisions of its own.

A part turns its decisions into a few numbers, its features. The model's metrics follow from those, and are linear in
each part's. So a solver can tabulate the parts one by one, and need never list their combinations.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray, Numbers
from optmaint.problem.evaluation.estimate import Run
from optmaint.problem.goals import Objective
from optmaint.problem.model import Metrics, Model
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.variables import Choice, Continuous, Integer, Variable

Features = Sequence[Numbers] | FloatArray  # a row for each
# The values that a user allows for a decision after some earlier ones; None where it is inactive.
Allowed = Callable[[str, Decisions], Variable | None]


@dataclass(frozen=True)
class Family:
    """Policies of a part that are evaluated together: some `variants` of a design, each a curve along a `line`."""

    fixed: Decisions  # what all its policies share
    variants: Mapping[str, np.ndarray] = field(default_factory=dict)  # by decision, its value in each variant
    line: tuple[str, Continuous] | None = None  # the one continuous decision, and its range
    is_exact: bool = True  # False if its features are simulated
    caveat: str | None = None  # why a search of this family proves nothing: the user allows more than it covers
    is_open_ended: bool = False  # whether the user allows variants beyond the last

    def around(self, variant: int) -> "Family | None":
        """A family of more variants around this one. None unless the variants are a sample of those allowed."""
        return None

    @property
    def count(self) -> int:
        """The number of variants."""
        return max(map(len, self.variants.values()), default=1)

    def decisions(self, variants: Numbers, points: Numbers) -> Decisions:
        """The decisions of some variants, given by their places, at some points of the line; as arrays."""
        chosen = {name: values[variants] for name, values in self.variants.items()}
        return self.fixed | chosen | ({self.line[0]: points} if self.line else {})

    def policy(self, variant: int, point: float) -> Decisions:
        """The decisions of one variant at one point, as plain Python values."""
        found = self.decisions(variant, point).items()
        return {name: each.item() if isinstance(each, np.generic | np.ndarray) else each for name, each in found}


def designs_of(names: Sequence[str], allowed: Allowed, fixed: Decisions | None = None) -> Iterator[Decisions]:
    """Every combination of the decisions that are not continuous ranges, wherever those stand among them."""
    fixed = fixed or {}
    for place, name in enumerate(names):
        if (variable := allowed(name, fixed)) is None or not isinstance(variable, Choice | Integer):
            continue
        if variable.count == 1:
            fixed = fixed | {name: variable.first}
            continue
        for value in variable.each():
            yield from designs_of(names[place + 1 :], allowed, fixed | {name: value})
        return
    yield fixed


class Part(ABC):
    """One part of a modular model, which can be evaluated without the others."""

    name: str
    decision_names: Sequence[str]

    @abstractmethod
    def families(self, allowed: Allowed) -> list[Family]:
        """All the policies that the user allows. Any that cannot be evaluated is refused here."""

    @abstractmethod
    def features(self, decisions: Decisions, run: Run | None = None) -> Features:
        """The part's features, which broadcast over a family's variants and line.

        With a `run`, those that are simulated come as their replicates.
        """

    def trends(self, decisions: Decisions) -> Sequence[Numbers]:
        """Formulas near the first few simulated features, with the same kinks. The ratios to them are smooth."""
        return ()


class Term(NamedTuple):
    """In a series, `weight` times the chance that some part fails; with `rates`, times how often that begins."""

    weight: float
    chances: IntArray  # the row of each part's features
    rates: IntArray | None = None


class SeriesForm(NamedTuple):
    """A metric as the sum of one `row` of all the parts' features, if any, and of some terms."""

    row: int | None
    terms: Sequence[Term]


class Modular(Model):
    """The base class of a model made of `parts`. Its decisions are the `shared` ones, and then each part's."""

    parts: Sequence[Part]
    shared: Sequence[str] = ()  # decisions that tie the parts together, once the user gives them
    # Metrics that are shares or chances near 1, each with the one that is its distance from 1 and keeps its digits.
    complements: Mapping[str, str] = {}
    usual_cost: str | None = None  # the metric that settles what the objective leaves open

    @property
    def decision_names(self) -> Sequence[str]:
        return [*self.shared, *(name for part in self.parts for name in part.decision_names)]

    @abstractmethod
    def by_decision(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A user's table, however it is nested, by the decisions' own names."""

    @abstractmethod
    def combined(self, features: Sequence[Features], *, symbolic: bool = False) -> Metrics:
        """The metrics and their complements, for independent parts. Arrays are of one length."""

    @abstractmethod
    def series_form(self, metric: str) -> SeriesForm | None:
        """A metric in terms of sums over the parts. None unless they are in series, or the metric is a plain sum."""

    def depends_on_times(self, metric: str) -> bool:
        """False if the discrete decisions alone set the metric."""
        return True

    @abstractmethod
    def is_monotone(self, metric: str) -> bool:
        """Whether the metric never falls as a feature rises."""

    @abstractmethod
    def planes(
        self, goals: Sequence[Objective], least: Sequence[FloatArray], most: Sequence[FloatArray]
    ) -> tuple[FloatArray, list[FloatArray]]:
        """For each goal, a linear function of the features that is nowhere above it, between the `least` and `most`.

        Its constants, and for each part its slopes: a row for each goal.
        """

    @abstractmethod
    def breakdown(self, decisions: Decisions, run: Run) -> Any:
        """What each part contributes, for a report."""


def combinations(families: Sequence[Sequence[Family]]) -> float:
    """The number of ways to take one variant for each part, from the families of each."""
    return math.prod(float(sum(family.count for family in its)) for its in families)


def run_of(run: Run | None, place: int) -> Run | None:
    """The run of the part at this place, which has random numbers of its own."""
    return run and replace(run, stream=(*run.stream, place))
