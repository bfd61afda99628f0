"""The sets that a decision can be drawn from."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem.space.scales import Scale
from optmaint.serialization import UNSTORED

# Up to this many whole numbers are all tried; a longer range is scanned and then narrowed.
_FEW = 2048
NEVER_SHARE = 0.03
# Draws from a range without a bound are logistic on its scale, of this width, and leave out so much of each tail.
_SPREAD, _TAIL = 0.7, 1e-4
SCALES = ("linear", "log")
_LONGEST_VECTOR = 100_000  # the default budget would not pay for one gradient of more


@dataclass(frozen=True)
class Choice:
    """The values of a decision that is one of a list. A plain list means the same.

    Parameters
    ----------
    values : sequence
        The alternatives. For your own function they may be any objects but arrays, and it gets them as listed.

    Examples
    --------
    >>> import optmaint as om
    >>> heating = om.FunctionModel(lambda fuel: {"gas": 7, "oil": 9}[fuel], {"fuel": om.Choice(["gas", "oil"])})
    >>> om.solve(heating).decisions
    {'fuel': 'gas'}
    """

    values: Sequence[Any]

    def __post_init__(self) -> None:
        if hasattr(self.values, "tolist") or any(isinstance(each, np.generic) for each in self.values):
            object.__setattr__(
                self, "values", [each.item() if isinstance(each, np.generic) else each for each in self.values]
            )

    @property
    def count(self) -> float:
        return len(self.values)

    @property
    def first(self) -> Any:
        return self.values[0]

    def from_unit(self, position: float) -> Any:
        return self.values[min(int(position * self.count), len(self.values) - 1)]

    def position_of(self, value: Any) -> float:
        return (list(self.values).index(value) + 0.5) / self.count

    def each(self) -> Iterable[Any]:
        return self.values

    def __contains__(self, value: Any) -> bool:
        return value in self.values


@dataclass(frozen=True, repr=False)
class Range:
    """The numbers from `low` to `high`, and with `never`, infinity too.

    `landmarks` are points that resolve the objective, dense where it can change fast. They make a search global
    and free of the unit of measurement. Where `low` and `high` are only the ends of the landmarks, `beyond` has those
    of what is allowed. An end may be infinite, and the search then spreads out from `start`.

    `given_scale` is the `scale` that the user named, or None. The attribute `scale` is the same, except that for an
    unbounded range with a start it is the `unbounded_scale`, as in version 0.2.
    """

    low: float
    high: float
    never: bool = False
    landmarks: FloatArray | None = field(default=None, repr=False, compare=False)
    beyond: tuple[float, float] = field(default=(math.inf, -math.inf), repr=False, compare=False)
    start: float | None = field(default=None, repr=False, compare=False)
    scale: str | Scale | None = field(default=None, kw_only=True, compare=False)
    size: int | None = field(default=None, kw_only=True)
    given_scale: str | None = field(default=None, init=False, metadata=UNSTORED)

    def __post_init__(self) -> None:
        checks.native_fields(self, "low", "high", "never")
        if not self.low <= self.high:
            raise InputError(f"the range is empty: its minimum {self.low:g} is above its maximum {self.high:g}")
        if self.size is not None:
            object.__setattr__(self, "size", checks.whole("size", self.size, at_least=1, at_most=_LONGEST_VECTOR))
        if self.scale is None or isinstance(self.scale, Scale):  # `dataclasses.replace` passes on the old range's
            is_started = self.start is not None and not self.is_bounded
            object.__setattr__(self, "scale", self.unbounded_scale if is_started else None)
        else:
            object.__setattr__(self, "given_scale", checks.one_of("scale", self.scale, SCALES))
            self._check_scale()

    def _check_scale(self) -> None:
        if self.given_scale == "log" and self.low <= 0:
            raise InputError(f'can be "log" only if the minimum is above zero, and it is {self.low:g}', "scale")
        if not self.is_bounded:
            raise InputError("needs both a minimum and a maximum; without one, the start sets the scale", "scale")

    def __repr__(self) -> str:
        shown = {"low": self.low, "high": self.high, "never": self.never, "scale": self.given_scale, "size": self.size}
        arguments = ", ".join(f"{name}={each!r}" for name, each in shown.items() if each is not None)
        return f"{type(self).__qualname__}({arguments})"

    @property
    def count(self) -> float:
        return math.inf

    @property
    def first(self) -> Any:
        return self.value(self.low if self.low > -math.inf else min(self.high, 0))

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    def __contains__(self, value: Any) -> bool:
        return self.never if value == math.inf else self.low <= value <= self.high

    @cached_property
    def unbounded_scale(self) -> Scale:
        """The scale on which a range that lacks a bound is searched."""
        assert self.start is not None, "a search checks that such a range has a start"
        return Scale.around(self.start, self.low, self.high, least=2.0 * isinstance(self, Integer))

    @property
    def tails(self) -> list[tuple[float, float]]:
        """Each stretch beyond the range that is allowed too, from the range's end to its own."""
        below = [(self.low, self.beyond[0])] if self.beyond[0] < self.low else []
        return [*below, (self.high, math.inf)] if self.never and self.beyond[1] > self.high else below

    def value(self, number: float) -> Any:
        """A number from a solver, as the decision's own type."""
        return float(number)

    @cached_property
    def grid(self) -> FloatArray:
        """The finite points that a global search scans, both ends included."""
        marks = self.landmarks
        if not self.is_bounded:
            return np.asarray(self.at(np.linspace(0, 1, 65)))
        spaced: Any = np.geomspace if self.given_scale == "log" else np.linspace
        if marks is None:
            return spaced(self.low, self.high, 65)
        if marks[0] == self.low and marks[-1] == self.high and not self.given_scale:
            return marks
        points = np.union1d(marks[(marks > self.low) & (marks < self.high)], spaced(self.low, self.high, 17))
        return points[np.append(np.diff(points) > 1e-10 * np.abs(points[1:]), True)]

    def at(self, fraction: Numbers) -> Numbers:
        """The point a `fraction` of the way along the given scale, or else the grid. Samplers draw evenly on it."""
        if not self.is_bounded:
            scale = self.unbounded_scale
            centre, low, high = scale.place(np.array([self.start, self.low, self.high], dtype=float))
            ends = np.clip(1 / (1 + np.exp((centre - np.array([low, high])) / _SPREAD)), _TAIL, 1 - _TAIL)
            share = np.interp(fraction, [0, 1], ends)
            return np.clip(scale.value(centre + _SPREAD * np.log(share / (1 - share))), self.low, self.high)
        if self.given_scale == "log":
            share = np.clip(fraction, 0, 1)
            return np.clip(self.low ** (1.0 - share) * self.high**share, self.low, self.high)  # exact at both ends
        if self.given_scale == "linear":
            return np.interp(fraction, [0, 1], [self.low, self.high])
        return np.interp(fraction, self._fractions, self.grid)

    def fraction_of(self, number: Numbers) -> Numbers:
        """How far along the range a number lies, from 0 to 1: the inverse of `at`."""
        if self.given_scale == "log":
            return np.interp(np.log(np.maximum(number, self.low)), [math.log(self.low), math.log(self.high)], [0, 1])
        if self.given_scale == "linear":
            return np.interp(number, [self.low, self.high], [0, 1])
        return np.interp(number, self.grid, self._fractions)

    @cached_property
    def _fractions(self) -> FloatArray:
        return np.linspace(0, 1, len(self.grid))

    def from_unit(self, position: float) -> Any:
        """The value at a position from 0 to 1, of which the very top stands for "never"."""
        if position > (finite := 1 - NEVER_SHARE * self.never):
            return math.inf
        if isinstance(self, Integer) and self.is_short and self.given_scale != "log":
            return self.value(self.grid[min(int(position / finite * len(self.grid)), len(self.grid) - 1)])
        return self.value(self.at(position / finite))

    def position_of(self, value: float) -> float:
        positions = np.linspace(0, 1, 1025)
        position = float(
            self.fraction_of(value) if self.given_scale else np.interp(value, self.at(positions), positions)
        )
        return 1.0 if value == math.inf else position * (1 - NEVER_SHARE * self.never)


@dataclass(frozen=True, repr=False)
class Continuous(Range):
    """The values of a decision that may be any number in a range.

    Parameters
    ----------
    low, high : float
        The ends of the range, both included, in the decision's own unit. An end may be infinite if the search is
        given a `start`.
    never : bool, default False
        Whether infinity, which stands for "never", is a value too.
    landmarks : array, optional
        For a subclass of `Model`: rising points that resolve the objective, such as a lifetime's quantiles. A global
        search scans them. By default it scans an even grid.
    beyond : pair of float, default (inf, -inf)
        For a subclass of `Model`: the ends of what is allowed, if `low` and `high` are only those of the landmarks.
        By default nothing else is allowed.
    start : float, optional
        The point from which a search of an unbounded range spreads out. It is set from the `start` of the problem.
    scale : {"linear", "log"}, optional
        The scale on which solvers sample and move. It needs both ends, and "log" needs `low` above zero. By default
        it is linear, but `auto` blends the two for a positive range that spans orders of magnitude.
    size : int, optional
        For a `FunctionModel` or a `CommandModel`: the decision is a vector of so many numbers, each in this range. A
        function gets a NumPy array, and a command a list. The elements of `x` are the decisions `x[0]`, `x[1]`, ...

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(4, 300), cost_failure=500, cost_preventive=30)
    >>> om.solve(pump, {"age": om.Continuous(50, 100)}).decisions
    {'age': 100.0}
    """


@dataclass(frozen=True, repr=False)
class Integer(Range):
    """The values of a decision that may be any integer in a range.

    Parameters
    ----------
    low, high : int
        The ends of the range, both included. An end may be infinite if the search is given a `start`.
    never : bool, default False
        Whether infinity, which stands for "never", is a value too.
    landmarks : array, optional
        For a subclass of `Model`: rising points that resolve the objective, such as a lifetime's quantiles. A global
        search scans them. By default it scans an even grid.
    beyond : pair of float, default (inf, -inf)
        For a subclass of `Model`: the ends of what is allowed, if `low` and `high` are only those of the landmarks.
        By default nothing else is allowed.
    start : float, optional
        The point from which a search of an unbounded range spreads out. It is set from the `start` of the problem.
    scale : {"linear", "log"}, optional
        The scale on which solvers sample and move. It needs both ends, and "log" needs `low` above zero. By default
        it is linear, but `auto` blends the two for a positive range that spans orders of magnitude.
    size : int, optional
        For a `FunctionModel` or a `CommandModel`: the decision is a vector of so many numbers, each in this range. A
        function gets a NumPy array, and a command a list. The elements of `x` are the decisions `x[0]`, `x[1]`, ...

    Examples
    --------
    >>> import optmaint as om
    >>> crews = om.FunctionModel(lambda n: n + 9 / n, {"n": om.Integer(1, 10)})
    >>> om.solve(crews).decisions
    {'n': 3}
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(math.isfinite(end) and end != int(end) for end in (self.low, self.high)):
            raise InputError(f"the ends of an integer range must be whole, not {self.low:g} and {self.high:g}")
        if self.size and self.never:
            raise InputError("cannot go with a size, since an array of integers cannot hold infinity", "never")

    @property
    def count(self) -> float:
        return self.high - self.low + 1 + self.never

    @property
    def values(self) -> list[Any]:
        return [*range(int(self.low), int(self.high) + 1), *[math.inf] * self.never]

    def each(self) -> Iterable[Any]:
        """As `values`, but one at a time, since they may be too many to hold."""
        low = int(self.first)
        yield from range(low, int(min(self.high, low + 2**62)) + 1)
        yield from [math.inf] * self.never

    @property
    def is_short(self) -> bool:
        """Whether the grid holds every value."""
        return self.high - self.low < _FEW

    def value(self, number: float) -> Any:
        return math.inf if math.isinf(number) else round(float(number))

    @cached_property
    def grid(self) -> FloatArray:
        if self.is_short:
            return np.arange(self.low, self.high + 1, dtype=float)
        if not self.is_bounded:
            return np.unique(np.round(self.at(np.linspace(0, 1, 65))))
        near_low = self.low - 1 + np.geomspace(1, self.high - self.low + 1, 96)
        wide = Continuous(self.low, self.high, landmarks=self.landmarks, scale=self.given_scale).grid
        return np.unique(np.round(np.concatenate([near_low, wide])))


Variable = Choice | Range
