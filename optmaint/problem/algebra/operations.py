"""The elementary operations of a nonlinear expression, on points and on intervals.

Variables and the results of operations are both called terms, and are numbered together. An operation reads its
arguments from an array that is indexed by term. The interval rules are those of Moore, Kearfott and Cloud,
"Introduction to Interval Analysis" (2009). Callers silence NumPy's warnings, since infinities and NaN are expected.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray

EPSILON = float(np.finfo(float).eps)
# A root takes a rounded reciprocal as its exponent, and the logarithm of a float, up to 745, multiplies that error.
_ROOT_ERROR = 1e3 * EPSILON

Interval = tuple[float, float]
EVERYTHING, EMPTY = (-math.inf, math.inf), (math.inf, -math.inf)


def _outward(low: float, high: float, error: float = 4 * EPSILON) -> Interval:
    """The interval, widened by a relative `error`."""
    return low * (1 - math.copysign(error, low)), high * (1 + math.copysign(error, high))


def _hull(intervals: list[Interval]) -> Interval:
    lows, highs = zip(EMPTY, *((low, high) for low, high in intervals if low <= high), strict=True)
    return min(lows), max(highs)


def _times(first: Interval, second: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return _outward(min(corners), max(corners))


def _factor(product: Interval, other: Interval) -> Interval:
    """The values that give the `product` when multiplied by the `other` factor."""
    low, high = other
    if low < 0 < high or (low <= 0 <= high and product[0] <= 0 <= product[1]):
        return EVERYTHING
    return _times(product, (1 / high if high else -math.inf, 1 / low if low else math.inf))


class Operation(ABC):
    @property
    @abstractmethod
    def arguments(self) -> tuple[int, ...]: ...

    @abstractmethod
    def value(self, values: FloatArray) -> Any:
        """The result at a point, or at each of the points along a second axis."""

    @abstractmethod
    def error(self, values: FloatArray, errors: FloatArray) -> Any:
        """How far rounding may have moved the result, given the `errors` of the arguments."""

    @abstractmethod
    def interval(self, low: FloatArray, high: FloatArray) -> Interval:
        """Bounds on the result, from those on the arguments."""

    def narrowed(self, result: Interval, low: FloatArray, high: FloatArray) -> dict[int, Interval]:
        """Bounds on the arguments, from those on the `result`."""
        return {}


@dataclass(frozen=True)
class Sum(Operation):
    """A linear combination. Its arguments are narrowed along with the rows of a program."""

    constant: float
    terms: tuple[int, ...]
    coefficients: tuple[float, ...]

    @property
    def arguments(self) -> tuple[int, ...]:
        return self.terms

    @property
    def _rounding(self) -> float:
        return EPSILON * math.sqrt(len(self.terms) + 1)

    def value(self, values: FloatArray) -> Any:
        return self.constant + np.dot(self.coefficients, values[list(self.terms)])

    def error(self, values: FloatArray, errors: FloatArray) -> Any:
        terms = list(self.terms)
        of_terms = errors[terms] + self._rounding * np.abs(values[terms])
        return self._rounding * abs(self.constant) + np.dot(np.abs(self.coefficients), of_terms)

    def interval(self, low: FloatArray, high: FloatArray) -> Interval:
        least, most = [self.constant], [self.constant]
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            least.append(coefficient * (low if coefficient > 0 else high)[term])
            most.append(coefficient * (high if coefficient > 0 else low)[term])
        error = self._rounding
        return sum(least) - error * sum(map(abs, least)), sum(most) + error * sum(map(abs, most))


@dataclass(frozen=True)
class Product(Operation):
    first: int
    second: int

    @property
    def arguments(self) -> tuple[int, ...]:
        return self.first, self.second

    def value(self, values: FloatArray) -> Any:
        return values[self.first] * values[self.second]

    def error(self, values: FloatArray, errors: FloatArray) -> Any:
        first, second = np.abs(values[self.first]), np.abs(values[self.second])
        return first * errors[self.second] + second * errors[self.first] + EPSILON * first * second

    def interval(self, low: FloatArray, high: FloatArray) -> Interval:
        return _times((low[self.first], high[self.first]), (low[self.second], high[self.second]))

    def narrowed(self, result: Interval, low: FloatArray, high: FloatArray) -> dict[int, Interval]:
        return {
            self.first: _factor(result, (low[self.second], high[self.second])),
            self.second: _factor(result, (low[self.first], high[self.first])),
        }


@dataclass(frozen=True)
class Function(Operation):
    """A function of one term."""

    argument: int

    @property
    def arguments(self) -> tuple[int, ...]:
        return (self.argument,)

    @property
    def has_pole(self) -> bool:
        """Whether it is infinite at zero."""
        return False

    @abstractmethod
    def of(self, argument: Any) -> Any: ...

    @abstractmethod
    def derivative(self, order: int, at: float) -> float:
        """The derivative of an `order` of 1 or more."""

    def value(self, values: FloatArray) -> Any:
        return self.of(values[self.argument])

    def error(self, values: FloatArray, errors: FloatArray) -> Any:
        argument, error = values[self.argument], errors[self.argument]
        result = self.of(argument)
        return np.nan_to_num(np.abs(self.of(argument + error) - result), posinf=0) + EPSILON * np.abs(result)


@dataclass(frozen=True)
class Power(Function):
    exponent: float

    @property
    def has_pole(self) -> bool:
        return self.exponent < 0

    @property
    def _sign_below_zero(self) -> int:
        """The sign of the result for a negative argument; 0 where that has no result."""
        return 0 if self.exponent % 1 else -1 if self.exponent % 2 else 1

    def of(self, argument: Any) -> Any:
        return np.power(argument, self.exponent)

    def derivative(self, order: int, at: float) -> float:
        return math.prod(self.exponent - each for each in range(order)) * np.power(at, self.exponent - order)

    def _branches(self, low: FloatArray, high: FloatArray) -> list[tuple[int, int, Interval]]:
        """For each side of zero that the argument reaches: its sign, the result's sign, and its magnitudes."""
        least, most = low[self.argument], high[self.argument]
        sides = [(1, 1, (max(least, 0.0), most)), (-1, self._sign_below_zero, (max(-most, 0.0), -least))]
        return [(side, sign, ends) for side, sign, ends in sides if sign and (ends[1] > 0 or ends[1] == 0 < side)]

    def interval(self, low: FloatArray, high: FloatArray) -> Interval:
        images = []
        for _, sign, magnitudes in self._branches(low, high):
            ends = sign * np.power(np.abs(magnitudes), self.exponent)
            images.append(_outward(min(ends), max(ends)))
        return _hull(images)

    def narrowed(self, result: Interval, low: FloatArray, high: FloatArray) -> dict[int, Interval]:
        origins = []
        for side, sign, magnitudes in self._branches(low, high):
            least, most = sorted(sign * end for end in result)
            if most >= 0:
                roots = np.power(np.abs([max(least, 0.0), most]), 1 / self.exponent)
                least, most = _outward(min(roots), max(roots), _ROOT_ERROR)
                least, most = max(least, magnitudes[0]), min(most, magnitudes[1])
                origins.append((least, most) if side > 0 else (-most, -least))
        return {self.argument: _hull(origins)}


@dataclass(frozen=True)
class Abs(Power):
    exponent: float = 1.0

    @property
    def _sign_below_zero(self) -> int:
        return 1

    def of(self, argument: Any) -> Any:
        return np.abs(argument)

    def derivative(self, order: int, at: float) -> float:
        return math.copysign(1.0, at) if order == 1 else 0.0


def _exp_of(low: float, high: float) -> Interval:
    return _outward(np.exp(low), np.exp(high))


def _log_of(low: float, high: float) -> Interval:
    # An exponential that underflows is zero, though its argument is finite.
    return _outward(np.log(max(low, 0.0)), np.log(max(high, np.finfo(float).tiny))) if high >= 0 else EMPTY


@dataclass(frozen=True)
class Exp(Function):
    def of(self, argument: Any) -> Any:
        return np.exp(argument)

    def derivative(self, order: int, at: float) -> float:
        return np.exp(at)

    def interval(self, low: FloatArray, high: FloatArray) -> Interval:
        return _exp_of(low[self.argument], high[self.argument])

    def narrowed(self, result: Interval, low: FloatArray, high: FloatArray) -> dict[int, Interval]:
        return {self.argument: _log_of(*result)}


@dataclass(frozen=True)
class Log(Function):
    @property
    def has_pole(self) -> bool:
        return True

    def of(self, argument: Any) -> Any:
        return np.log(argument)

    def derivative(self, order: int, at: float) -> float:
        return -math.factorial(order - 1) / np.power(-at, order)

    def interval(self, low: FloatArray, high: FloatArray) -> Interval:
        return _log_of(low[self.argument], high[self.argument])

    def narrowed(self, result: Interval, low: FloatArray, high: FloatArray) -> dict[int, Interval]:
        return {self.argument: _exp_of(*result)}


@dataclass(frozen=True)
class Sine(Function):
    """The sine, or after one quarter turn the cosine."""

    quarter_turns: int = 0

    def of(self, argument: Any) -> Any:
        return self.derivative(0, argument)

    def derivative(self, order: int, at: float) -> float:
        half_turns, is_cosine = divmod(self.quarter_turns + order, 2)
        return (-1) ** half_turns * (np.cos(at) if is_cosine else np.sin(at))

    def interval(self, low: FloatArray, high: FloatArray) -> Interval:
        least, most = low[self.argument], high[self.argument]
        if not most - least < math.pi:
            return -1.0, 1.0
        ends = [self.of(least), self.of(most)]
        slopes = self.derivative(1, least), self.derivative(1, most)
        if slopes[0] * slopes[1] < 0:  # it turns between the ends
            ends.append(math.copysign(1.0, slopes[0]))
        return _outward(min(ends), max(ends))
