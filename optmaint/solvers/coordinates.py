"""A space as a box of numbers, for the solvers that move through it. A step of 1 is a fair move along any axis.

A *value* is what a decision takes. Its *number* is the value itself, or its index in a list of choices. Its *place* is
its coordinate on the axis, and a *point* is a row of places. A *position* is a share of the way along, from 0 to 1.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray, Numbers, latin_cells
from optmaint.problem import Choice, Continuous, Decisions, Estimate, Integer, Problem, Range, Variable
from optmaint.problem.space.box import Box
from optmaint.problem.space.variables import NEVER_SHARE

_WIDTH = 4.0  # of an axis with two bounds
_WIDE = 50  # a range above zero whose ends are this many times apart may be meant on a log scale
_OVERSHOOT = 1e-9  # a place at the top is read this far beyond it, so that rounding cannot keep the bound out of reach


class Axis:
    """The map between a decision's values and their places. This one is linear, for numbers between two bounds."""

    is_ordered = True

    def __init__(self, variable: Any) -> None:
        self.variable, self.is_discrete = variable, isinstance(variable, Integer | Choice)
        self.low, self.high = self._ends()

    def _ends(self) -> tuple[float, float]:
        # The two end values of an integer get as wide a cell as the others.
        margin = 0.499 * self.is_discrete
        return float(self.place(self.variable.low - margin)), float(self.place(self.variable.high + margin))

    def place(self, number: Numbers) -> Numbers:
        return _WIDTH * (number - self.variable.low) / (self.variable.high - self.variable.low or 1)

    def _number(self, place: Numbers) -> Numbers:
        return self.variable.low + place / _WIDTH * (self.variable.high - self.variable.low)

    def numbers(self, places: FloatArray) -> FloatArray:
        numbers = self._number(places + _OVERSHOOT * (places >= self.high))
        numbers = np.minimum(np.maximum(numbers, self.variable.low), self.variable.high)
        return numbers.round() if self.is_discrete else numbers

    def values(self, places: FloatArray) -> list[Any]:
        numbers = self.numbers(places).tolist()
        return list(map(int, numbers)) if self.is_discrete else numbers

    def place_of(self, value: Any) -> float:
        return float(self.place(value))

    def snapped(self, places: FloatArray) -> FloatArray:
        return np.asarray(self.place(self.numbers(places))) if self.is_discrete else places

    def stepped(self, place: float, steps: FloatArray) -> FloatArray:
        """The places so many values away, as far as there are any."""
        numbers = self.numbers(np.array([place])) + steps
        return np.asarray(self.place(np.clip(numbers, self.variable.low, self.variable.high)))

    def from_unit(self, positions: FloatArray) -> FloatArray:
        return self.low + positions * (self.high - self.low)


class _Logarithmic(Axis):
    """An axis for a range whose given scale is "log"."""

    def place(self, number: Numbers) -> Numbers:
        return np.log(number / self.variable.low) / self._unit

    def _number(self, place: Numbers) -> Numbers:
        return self.variable.low * np.exp(place * self._unit)

    @property
    def _unit(self) -> float:
        return math.log(self.variable.high / self.variable.low) / _WIDTH


class _Blended(Axis):
    """An axis for a positive range that spans orders of magnitude, and has no given scale.

    Either scale may be the right one, so a place is the mean of the linear and the logarithmic place. No part of the
    range then gets less than half of the length that either scale would give it.

    With the range's logarithmic mean m = (high − low) / ln(high / low), the place of x is proportional to
    g(x / m) − g(low / m), where g(u) = u + ln u. The inverse of g is Wright's omega function.
    """

    def __init__(self, variable: Range) -> None:
        self._log_width = math.log(variable.high) - math.log(variable.low)
        self._mean = (variable.high - variable.low) / self._log_width
        super().__init__(variable)

    def place(self, number: Numbers) -> Numbers:
        logarithmic = _WIDTH * (np.log(number) - np.log(self.variable.low)) / self._log_width
        return (super().place(number) + logarithmic) / 2

    def _number(self, place: Numbers) -> Numbers:
        low = self.variable.low
        at_low = low / self._mean + math.log(low) - math.log(self._mean)
        number = self._mean * scipy.special.wrightomega(at_low + 2 * self._log_width * place / _WIDTH)
        return np.where(place > 0, number, low)  # rounding must not keep the bound out of reach

    def on_each_scale_in_turn(self, positions: FloatArray) -> FloatArray:
        """The places of positions that are read on the linear and on the log scale alternately, the linear first."""
        is_linear = np.arange(len(positions)) % 2 == 0
        linear = self.variable.low + positions * (self.variable.high - self.variable.low)
        logarithmic = np.exp(math.log(self.variable.low) + positions * self._log_width)
        return np.asarray(self.place(np.where(is_linear, linear, logarithmic)))


class _Unbounded(Axis):
    """An axis for a range with an open end, on the variable's own scale."""

    def place(self, number: Numbers) -> Numbers:
        return self.variable.unbounded_scale.place(number)

    def _number(self, place: Numbers) -> Numbers:
        return self.variable.unbounded_scale.value(place)

    def from_unit(self, positions: FloatArray) -> FloatArray:
        return np.asarray(self.place(self.variable.at(positions)))


class _Landmarked(Axis):
    """An axis that follows the range's given scale or else its landmarks, and whose very top stands for "never"."""

    def _ends(self) -> tuple[float, float]:
        self._top = _WIDTH * (1 - NEVER_SHARE * self.variable.never)
        return 0.0, _WIDTH

    def place(self, number: Numbers) -> Numbers:
        places = self._top * self.variable.fraction_of(number)
        return np.where(np.isinf(number), _WIDTH, places)

    def numbers(self, places: FloatArray) -> FloatArray:
        numbers = np.where(places > self._top + _OVERSHOOT, math.inf, self.variable.at(places / self._top))
        return np.round(numbers) if self.is_discrete else numbers

    def values(self, places: FloatArray) -> list[Any]:
        return list(map(self.variable.value, self.numbers(places).tolist()))


class _Listed(Axis):
    """An axis for a list of choices. Its numbers are indices into the list, which is sorted if it holds numbers."""

    def __init__(self, choice: Choice) -> None:
        self.is_ordered = all(isinstance(each, int | float) for each in choice.values)
        self._values = sorted(choice.values) if self.is_ordered else list(choice.values)
        super().__init__(Integer(0, len(self._values) - 1))

    def values(self, places: FloatArray) -> list[Any]:
        return [self._values[each] for each in super().values(places)]

    def place_of(self, value: Any) -> float:
        return float(self.place(self._values.index(value) if value in self._values else 0))


def _axis(variable: Variable) -> Axis:
    if isinstance(variable, Choice):
        return _Listed(variable)
    if not variable.is_bounded:
        return _Unbounded(variable)
    if variable.never or (variable.landmarks is not None and not variable.given_scale):
        return _Landmarked(variable)
    if variable.given_scale:
        return (_Logarithmic if variable.given_scale == "log" else Axis)(variable)
    is_wide = variable.low > 0 and variable.high >= _WIDE * variable.low * (20 if isinstance(variable, Integer) else 1)
    return (_Blended if is_wide else Axis)(variable)


class Coordinates:
    """An axis for each decision that is searched. Points are rows."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._space, self.names = problem, problem.space, problem.space.searched
        self._variables = {name: self._space.get(name) or Continuous(0, 1) for name in self.names}
        for name, variable in self._variables.items():
            if variable.count < 2:  # it leaves a choice only after other designs than the first
                self._variables[name] = Continuous(0, 1)
        self.axes = [_axis(each) for each in self._variables.values()]
        self.low, self.high = np.array([(axis.low, axis.high) for axis in self.axes]).T
        self.discrete, self.ordered = np.array([(axis.is_discrete, axis.is_ordered) for axis in self.axes]).T
        # The linear axes are converted all at once, since a call for each would cost more than a cheap function does.
        self._linear = np.array([type(axis) is Axis for axis in self.axes])
        ends = [(axis.variable.low, axis.variable.high) if type(axis) is Axis else (0, 1) for axis in self.axes]
        self._least, self._most = np.array(ends, dtype=float).T
        self._nonlinear, self._integer = np.flatnonzero(~self._linear).tolist(), self.discrete & self._linear
        self._template = self._space.policy(lambda _, each: each.first) if isinstance(self._space, Box) else None

    def __len__(self) -> int:
        return len(self.axes)

    @property
    def start(self) -> FloatArray:
        """The user's first start, or else the middle."""
        return self.point(self._space.start, self._middle) if self._space.start else self._middle

    @property
    def starts(self) -> FloatArray:
        """A row for each of the user's starts. Without a start there is no row."""
        middle = self._middle
        return np.array([self.point(each, middle) for each in self._space.starts]).reshape(-1, len(self))

    @property
    def reach(self) -> FloatArray:
        """For each ordered axis, the longest step worth a try: all its length, or without a bound half of the usual."""
        return np.array([_WIDTH / (1 + isinstance(axis, _Unbounded)) for axis in self.axes if axis.is_ordered])

    @property
    def _middle(self) -> FloatArray:
        return self.from_unit(np.full((1, len(self)), 0.5))[0]

    def point(self, policy: Decisions, otherwise: FloatArray | None = None) -> FloatArray:
        """The point of a policy. A decision that it lacks is placed as in `otherwise`, or else in the middle."""
        point = (self.low + self.high) / 2 if otherwise is None else otherwise.copy()
        for place, (name, axis) in enumerate(zip(self.names, self.axes, strict=True)):
            if name in policy and policy[name] in self._variables[name]:
                point[place] = axis.place_of(policy[name])
        return self.snapped(point[None])[0]

    def snapped(self, points: FloatArray) -> FloatArray:
        """The nearest points within the bounds, and on the values of the discrete decisions."""
        points = np.clip(points, self.low, self.high)
        if self._integer.any():
            places = _WIDTH * (self._linear_numbers(points) - self._least) / (self._most - self._least)
            points = np.where(self._integer, places, points)
        for place in self._nonlinear:
            points[:, place] = self.axes[place].snapped(points[:, place])
        return points

    def _linear_numbers(self, points: FloatArray) -> FloatArray:
        numbers = self._least + (points + _OVERSHOOT * (points >= _WIDTH)) / _WIDTH * (self._most - self._least)
        numbers = np.minimum(np.maximum(numbers, self._least), self._most)
        return np.where(self._integer, numbers.round(), numbers)

    def with_choices_of(self, centre: FloatArray, points: FloatArray) -> FloatArray:
        """The points, with their unordered choices as at the `centre`: there is no halfway between those."""
        return np.where(self.ordered, points, centre)

    def from_unit(self, positions: FloatArray) -> FloatArray:
        columns = [axis.from_unit(column) for axis, column in zip(self.axes, positions.T, strict=True)]
        return self.snapped(np.column_stack(columns))

    def spread_out(self, count: int, rng: np.random.Generator) -> FloatArray:
        """A Latin hypercube. Along the blended axes, its points are by turns wholly linear and wholly logarithmic.

        Drawn axis by axis, nearly every point of many decisions would have some that are tiny. This way a region is
        hit at least half as often as on the better of the two scales, whatever the number of decisions.
        """
        cells = latin_cells(count, len(self), rng)
        positions = (cells + rng.random(cells.shape)) / max(count, 1)
        columns = [
            axis.on_each_scale_in_turn(column) if isinstance(axis, _Blended) else axis.from_unit(column)
            for axis, column in zip(self.axes, positions.T, strict=True)
        ]
        return self.snapped(np.column_stack(columns))

    def policy(self, point: FloatArray) -> Decisions:
        return self.policies(point[None])[0]

    def policies(self, points: FloatArray) -> list[Decisions]:
        """The policy at each point. Where a point leads to none that the model can take, the first one stands in."""
        columns = self._linear_numbers(points).T.tolist()
        for place in self._integer.nonzero()[0].tolist():
            columns[place] = list(map(int, columns[place]))
        for place in self._nonlinear:
            columns[place] = self.axes[place].values(points[:, place])
        chosen = [dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True)]
        if self._template is not None:
            return chosen if len(self._template) == len(self) else [self._template | each for each in chosen]
        shares = (points - self.low) / (self.high - self.low)
        return [self._conditional(*each) for each in zip(chosen, shares.tolist(), strict=True)]

    def _conditional(self, chosen: Decisions, shares: Sequence[float]) -> Decisions:
        """A policy in a space whose ranges depend on earlier decisions. A changed range is read at the same share."""

        def pick(name: str, variable: Variable) -> Any:
            if name not in chosen or variable == self._variables[name]:
                return chosen.get(name, variable.first)
            return variable.from_unit(shares[self.names.index(name)])

        rest: dict[str, Range] = self._space.open_ranges(self._space.first_design) or {}
        return self._space.policy(pick) or self._space.first_design | {name: each.first for name, each in rest.items()}

    def neighbours(self, point: FloatArray) -> FloatArray:
        """The points that differ in one discrete decision: by one value if it is ordered, and else by any."""
        found = [np.empty((0, len(self)))]
        for index in np.flatnonzero(self.discrete):
            axis = self.axes[index]
            steps = np.array([-1, 1]) if axis.is_ordered else np.arange(-axis.variable.count, axis.variable.count)
            places = np.unique(axis.stepped(point[index], steps))
            found.append(np.where(np.arange(len(self)) == index, places[:, None], point))
        return np.vstack(found)

    def goals(self, estimates: Sequence[Estimate]) -> FloatArray:
        """A row for each estimate: the objectives to minimise, then each limit's excess. NaN where it failed."""
        objectives, limits = self.problem.objectives, self.problem.limits
        names = self.problem.goal_metrics
        values = np.array([[each.metrics.get(name, math.nan) for name in names] for each in estimates])
        values[~np.isfinite(values).all(axis=1)] = math.nan
        values[:, : len(objectives)] *= [each.sign for each in objectives]
        for column, limit in enumerate(limits, len(objectives)):
            values[:, column] = limit.excess(values[:, column])
        return values
