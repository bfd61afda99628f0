"""Building expressions as linear forms over variables and the results of elementary operations."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem.algebra.operations import EVERYTHING, Function, Interval, Operation, Power, Product, Sum

_RATIOS_TRIED = 4  # a quotient of two coefficients can miss their common factor by a rounding


@dataclass(frozen=True, slots=True)
class Form:
    """A constant, plus a nonzero coefficient times each of some terms."""

    constant: float = 0.0
    terms: dict[int, float] = field(default_factory=dict)

    def times(self, factor: float) -> "Form":
        return combination([(factor, self)])

    def plus(self, constant: float) -> "Form":
        return Form(self.constant + constant, self.terms)

    def at(self, values: FloatArray) -> float:
        return self.constant + sum(coefficient * values[term] for term, coefficient in self.terms.items())


def combination(parts: Iterable[tuple[float, Form]]) -> Form:
    """The sum of the forms, each times its factor."""
    constant, terms = 0.0, dict[int, float]()
    for factor, form in parts:
        constant += factor * form.constant
        for term, coefficient in form.terms.items():
            terms[term] = terms.get(term, 0.0) + factor * coefficient
    return Form(constant, {term: coefficient for term, coefficient in terms.items() if coefficient})


def _ratio(multiple: Form, form: Form) -> float | None:
    """The factor that turns a sum into its `multiple` to the last digit, if there is one. None for a single term."""
    if multiple.terms.keys() != form.terms.keys() or (len(form.terms) == 1 and not form.constant):
        return None
    pairs = [(multiple.constant, form.constant), *((multiple.terms[term], each) for term, each in form.terms.items())]
    factors = [product / each for product, each in pairs[:_RATIOS_TRIED] if each]
    return next((factor for factor in factors if form.times(factor) == multiple), None)


class Graph:
    """The terms of a model. An operation comes after its arguments, and one that occurs twice is stored once."""

    def __init__(self) -> None:
        self.low: list[float] = []
        self.high: list[float] = []
        self.integer: list[bool] = []
        self.operations: dict[int, Operation] = {}
        self._terms: dict[Operation, int] = {}

    def variable(self, low: float = -math.inf, high: float = math.inf, *, integer: bool = False) -> int:
        self.low.append(low)
        self.high.append(high)
        self.integer.append(integer)
        return len(self.low) - 1

    def product(self, first: Form, second: Form) -> Form:
        if not first.terms:
            return second.times(first.constant)
        if not second.terms:
            return first.times(second.constant)
        # A square that is written as a product, as in 100 * (y - x) * (y - x), has a sign that bounds can build on.
        if factor := _ratio(first, second):
            return self.power(second, 2.0).times(factor)
        if factor := _ratio(second, first):
            return self.power(first, 2.0).times(factor)
        (first_factor, one), (second_factor, other) = self._factored(first), self._factored(second)
        operation = Power(one, 2.0) if one == other else Product(min(one, other), max(one, other))
        return Form(0.0, {self._term_for(operation): first_factor * second_factor})

    def power(self, base: Form, exponent: float) -> Form:
        if exponent in (0, 1):
            return base if exponent else Form(1.0)
        return self.function(lambda term: Power(term, exponent), base)

    def function(self, of_term: Callable[[int], Function], argument: Form) -> Form:
        """The function that `of_term` makes, such as `Exp`, of a form."""
        if not argument.terms:
            with np.errstate(all="ignore"):
                return Form(float(of_term(0).of(argument.constant)))
        return Form(0.0, {self._term_for(of_term(self._single_term(argument))): 1.0})

    def interval(self, form: Form) -> Interval:
        """Bounds on a form, from those of the variables."""
        return self._interval_of(Sum(form.constant, tuple(form.terms), tuple(form.terms.values())))

    def _interval_of(self, operation: Operation) -> Interval:
        low, high = ({term: np.float64(ends[term]) for term in operation.arguments} for ends in (self.low, self.high))
        with np.errstate(all="ignore"):
            return operation.interval(cast(FloatArray, low), cast(FloatArray, high))

    def _factored(self, form: Form) -> tuple[float, int]:
        if len(form.terms) == 1 and not form.constant:
            ((term, coefficient),) = form.terms.items()
            return coefficient, term
        return 1.0, self._single_term(form)

    def _single_term(self, form: Form) -> int:
        if not form.constant and list(form.terms.values()) == [1]:
            return next(iter(form.terms))
        return self._term_for(Sum(form.constant, tuple(form.terms), tuple(form.terms.values())))

    def _term_for(self, operation: Operation) -> int:
        if operation not in self._terms:
            low, high = self._interval_of(operation)
            self._terms[operation] = term = self.variable(*((low, high) if low <= high else EVERYTHING))
            self.operations[term] = operation
        return self._terms[operation]
