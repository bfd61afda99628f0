"""A mathematical program: bounded terms, and rows that are linear in them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem.algebra.graph import Form, Graph
from optmaint.problem.algebra.operations import EPSILON, Operation, Sum

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# HiGHS and SCIP take this for infinity, and modellers write it as a variable's bound in that sense.
INFINITE = 1e20


class Row(NamedTuple):
    form: Form
    low: float = -math.inf
    high: float = math.inf


class Box(NamedTuple):
    """Bounds on every term."""

    low: FloatArray
    high: FloatArray

    def copy(self) -> "Box":
        return Box(self.low.copy(), self.high.copy())

    @property
    def magnitude(self) -> FloatArray:
        return np.maximum(np.abs(self.low), np.abs(self.high))


@dataclass(frozen=True)
class Rows:
    """low ≤ constant + Σ coefficient·term ≤ high, with the entries of all rows in three flat arrays, row by row."""

    row: IntArray
    term: IntArray
    coefficient: FloatArray
    constant: FloatArray
    low: FloatArray
    high: FloatArray

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        return cls(
            np.repeat(np.arange(len(rows)), [len(each.form.terms) for each in rows]),
            np.array([term for each in rows for term in each.form.terms], dtype=int),
            np.array([coefficient for each in rows for coefficient in each.form.terms.values()], dtype=float),
            np.array([each.form.constant for each in rows], dtype=float),
            np.array([each.low for each in rows], dtype=float),
            np.array([each.high for each in rows], dtype=float),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Rows") -> "Rows":
        names = ("term", "coefficient", "constant", "low", "high")
        joined = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in names)
        return Rows(np.concatenate([self.row, other.row + len(self)]), *joined)

    def matrix(self, terms: int) -> "csr_array":
        from scipy.sparse import csr_array

        return csr_array((self.coefficient, (self.row, self.term)), shape=(len(self), terms))

    def sums(self, entries: FloatArray) -> FloatArray:
        """Each row's sum of a number for each entry."""
        return np.bincount(self.row, entries, len(self)).astype(float)

    def largest(self, entries: FloatArray) -> FloatArray:
        np.maximum.at(found := np.zeros(len(self)), self.row, entries)
        return found

    def smallest(self, entries: FloatArray) -> FloatArray:
        """Each row's least positive entry, or infinity."""
        np.minimum.at(found := np.full(len(self), math.inf), self.row, np.where(entries > 0, entries, math.inf))
        return found

    def extremes(self, box: Box) -> tuple[FloatArray, FloatArray]:
        """The least and the most that each entry adds to its row."""
        at_low, at_high = self.coefficient * box.low[self.term], self.coefficient * box.high[self.term]
        return np.minimum(at_low, at_high), np.maximum(at_low, at_high)

    @cached_property
    def rounding(self) -> FloatArray:
        """The error of each row's sum, relative to the magnitudes in it. Rounding errors add up like a random walk."""
        return EPSILON * np.sqrt(np.bincount(self.row, minlength=len(self)) + 1)

    @cached_property
    def bound(self) -> FloatArray:
        """The larger magnitude of each row's finite bounds."""
        return np.nan_to_num(np.abs([self.low, self.high]), posinf=0).max(axis=0)

    @cached_property
    def right_hand_side(self) -> FloatArray:
        """As `bound`, once the constant is moved to that side."""
        return np.nan_to_num(np.abs(np.array([self.low, self.high]) - self.constant), posinf=0).max(axis=0)

    def values(self, points: FloatArray) -> FloatArray:
        """Each row's value at a point, or at each of the points along a second axis."""
        return (self.times(self.coefficient, points).T + self.constant).T

    def errors(self, points: FloatArray, errors: FloatArray) -> FloatArray:
        """How far rounding may have moved the `values`, given the `errors` of the terms."""
        sizes = np.abs(self.coefficient)
        magnitudes = self.times(sizes, np.abs(points)).T + np.abs(self.constant)
        return self.times(sizes, errors) + (self.rounding * magnitudes).T

    def times(self, entries: FloatArray, points: FloatArray) -> FloatArray:
        """Each row's sum of its terms at the points, with `entries` in place of the coefficients."""
        if points.ndim == 1:
            return self.sums(entries * points[self.term])
        from scipy.sparse import csr_array

        return csr_array((entries, (self.row, self.term)), shape=(len(self), len(points))) @ points


@dataclass(frozen=True)
class Program:
    """Minimise the `objective`, which is one row, over the variables in the `box` that meet the `rows`.

    The variables are the terms that are no `operations`. One with `choices` takes only those values, which are sorted.
    """

    box: Box
    integer: np.ndarray
    operations: Mapping[int, Operation]
    rows: Rows
    objective: Rows
    choices: Mapping[int, FloatArray] = field(default_factory=dict)

    @classmethod
    def of(
        cls, graph: Graph, rows: Rows, objective: Rows, choices: Mapping[int, FloatArray] | None = None
    ) -> "Program":
        """An operation that nothing uses becomes the constant 0, since its domain must not restrict the variables."""
        box = Box(np.array(graph.low, dtype=float), np.array(graph.high, dtype=float))
        used = np.zeros(len(box.low), dtype=bool)
        used[rows.term] = used[objective.term] = True
        for term in reversed(graph.operations):
            if used[term]:
                used[list(graph.operations[term].arguments)] = True
            else:
                box.low[term] = box.high[term] = 0.0
        operations = {term: each for term, each in graph.operations.items() if used[term]}
        return cls(box, np.array(graph.integer, dtype=bool), operations, rows, objective, choices or {})

    @cached_property
    def is_variable(self) -> np.ndarray:
        found = np.ones(len(self.integer), dtype=bool)
        found[list(self.operations)] = False
        return found

    @cached_property
    def is_used(self) -> np.ndarray:
        """Whether each term occurs in a row, the objective or an operation."""
        found = np.zeros(len(self.integer), dtype=bool)
        found[self.rows.term] = found[self.objective.term] = True
        found[[term for each in self.operations.values() for term in each.arguments]] = True
        return found

    @cached_property
    def is_discrete(self) -> np.ndarray:
        """Whether each term moves in steps, or not at all."""
        found = self.integer | (self.box.low == self.box.high)
        found[list(self.choices)] = True
        for term, operation in self.operations.items():
            found[term] = all(found[each] for each in operation.arguments)
        return found

    @cached_property
    def definitions(self) -> Rows:
        """The sums among the operations, as equations."""
        sums = {term: each for term, each in self.operations.items() if isinstance(each, Sum)}
        rows = []
        for term, each in sums.items():
            coefficients = dict(zip(each.terms, each.coefficients, strict=True)) | {term: -1.0}
            rows.append(Row(Form(each.constant, coefficients), 0, 0))
        return Rows.of(rows)

    def nearest(self, point: FloatArray, box: Box) -> FloatArray:
        """The point moved into the box, and to the nearest values that the discrete variables can take."""
        point, integer = np.clip(point, box.low, box.high), self.integer
        point[integer] = np.clip(np.round(point[integer]), np.ceil(box.low[integer]), np.floor(box.high[integer]))
        for term, values in self.choices.items():
            inside = values[(values >= box.low[term]) & (values <= box.high[term])]
            point[term] = inside[np.abs(inside - point[term]).argmin()]
        return point + 0.0

    def evaluated(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """All terms and their rounding errors, from the variables' values. An undefined result is NaN or infinite."""
        points, errors = points.copy(), np.zeros(points.shape)
        with np.errstate(all="ignore"):
            for term, operation in self.operations.items():
                points[term], errors[term] = operation.value(points), operation.error(points, errors)
        return points, errors
