"""The renewal functions of many lifetimes of one family, from a few solutions of the renewal equation.

Measured in mean lives, a renewal function depends on the family's shape parameter alone, and smoothly. So it is solved
at the Chebyshev points of a span of shapes, and interpolated between them as precisely as it was solved. A span that
is too wide for that is halved, and one that holds few shapes has each of them solved.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from optmaint.lifetimes import FAMILIES
from optmaint.lifetimes.base import Lifetime, distinct
from optmaint.lifetimes.renewal import first_and_later, renewals_of
from optmaint.lifetimes.uses import swing_time
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers, with_limits
from optmaint.numerics.panels import LOBATTO_NODES, LOBATTO_TO_SERIES, ORDER

_TOLERANCE = 1e-10
_SETTLED_BY = 100  # mean lives
_WIDEST = 0.7  # of a span, in the logarithm of the shape


class Family(NamedTuple):
    """The keys of a family's scale and shape, and the shapes for which its renewal function is quickly solved."""

    scale: str
    shape: str
    least: float
    most: float


SHAPED_FAMILIES = {
    "weibull": Family("scale", "shape", 0.4, 15),
    "gamma": Family("scale", "shape", 0.3, 150),
    "lognormal": Family("median", "sigma", 0.08, 1.5),
    "loglogistic": Family("scale", "shape", 2, 20),
    "gompertz": Family("scale", "shape", 1e-5, 100),
}


def _unit_lifetime(distribution: str, shape: float) -> Lifetime:
    family = SHAPED_FAMILIES[distribution]
    return FAMILIES[distribution](**{family.scale: 1.0, family.shape: shape})


@dataclass(frozen=True)
class Span:
    """The `rows` whose renewal functions are weighted sums of those of some `lifetimes`. Times are in mean lives."""

    lifetimes: list[Lifetime]
    rows: IntArray
    weights: FloatArray

    @cached_property
    def grid(self) -> FloatArray:
        """Times that resolve every renewal function of the span."""
        ends = self.lifetimes[0], self.lifetimes[-1]
        last = max(swing_time(each) / each.mean_life for each in ends)
        marks = np.concatenate([each.landmarks / each.mean_life for each in ends])
        return distinct(np.append(marks[marks < last], np.linspace(0, last, 161)[1:]), keep=marks[:0])

    @cached_property
    def on_the_grid(self) -> FloatArray:
        return self.later_failures(self.grid)

    @cached_property
    def mean_lives(self) -> FloatArray:
        return np.array([each.mean_life for each in self.lifetimes])

    def later_failures(self, times: FloatArray) -> FloatArray:
        """M − F, along a new first axis for the lifetimes. Unlike F, it is negligible where precision is relative."""
        own = ((each, times * each.mean_life) for each in self.lifetimes)
        return np.array([renewals_of(each)(time) - each.cdf(time) for each, time in own])

    @property
    def is_resolved(self) -> bool:
        errors = np.abs(LOBATTO_TO_SERIES[-2:] @ np.column_stack([self.on_the_grid, np.log(self.mean_lives)]))
        return bool((errors <= _TOLERANCE * np.append(1 + self.on_the_grid[0], 0.01)).all())


def spans(distribution: str, shapes: FloatArray, rows: IntArray) -> Iterator[Span]:
    """Spans that hold the `rows` of the `shapes` between them."""
    different, which = np.unique(shapes[rows], return_inverse=True)
    if len(different) <= ORDER + 1:
        for place, shape in enumerate(different.tolist()):
            yield Span(
                [_unit_lifetime(distribution, shape)], rows[which == place], np.ones(((which == place).sum(), 1))
            )
        return
    low, width = math.log(different[0]), math.log(different[-1] / different[0])
    places = (np.log(shapes[rows]) - low) / width
    if width <= _WIDEST:
        lifetimes = [_unit_lifetime(distribution, shape) for shape in np.exp(low + width * LOBATTO_NODES).tolist()]
        if (span := Span(lifetimes, rows, chebyshev.chebvander(2 * places - 1, ORDER) @ LOBATTO_TO_SERIES)).is_resolved:
            yield span
            return
    lower = shapes[rows] <= min(math.sqrt(different[0] * different[-1]), different[-2])
    for half in (lower, ~lower):
        yield from spans(distribution, shapes, rows[half])


@dataclass(frozen=True)
class _Interpolated:
    lifetime: Lifetime
    later: panels.Piecewise  # M − F, up to a time by which M has settled on its asymptote

    @with_limits
    def __call__(self, time: Numbers) -> Numbers:
        failed, beyond = self.lifetime.cdf(time), np.maximum(time - self.later.edges[-1], 0)
        return first_and_later(failed, self.later(time)) + beyond / self.lifetime.mean_life


def renewals_together(lifetimes: Sequence[Lifetime]) -> dict[Lifetime, Callable[[Numbers], Numbers]]:
    """The renewal functions of those of the lifetimes that are more quickly interpolated than solved."""
    found: dict[Lifetime, Callable[[Numbers], Numbers]] = {}
    for distribution, family in SHAPED_FAMILIES.items():
        its = [
            each
            for each in dict.fromkeys(lifetimes)
            if type(each) is FAMILIES[distribution]
            and family.least <= getattr(each, family.shape) <= family.most
            and not each.kinks[0]
        ]
        shapes = np.array([getattr(each, family.shape) for each in its], dtype=float)
        for span in spans(distribution, shapes, np.arange(len(its))) if len(its) > ORDER + 1 else ():
            if len(span.rows) > len(span.lifetimes) and (table := _tabulated(span)):
                for row, weights in zip(span.rows, span.weights, strict=True):
                    later = panels.interpolate(table[0] * its[row].mean_life, np.tensordot(weights, table[1], 1))
                    found[its[row]] = _Interpolated(its[row], later)
    return found


def _tabulated(span: Span) -> tuple[FloatArray, FloatArray] | None:
    """Panels that the span's lifetimes share, and their values there; if those all settle, and can be interpolated."""
    late = np.linspace(_SETTLED_BY / 2, _SETTLED_BY, 77)
    offsets = span.later_failures(late) - late
    if np.ptp(offsets, axis=1).max() > _TOLERANCE * _SETTLED_BY / 2:
        return None
    start = np.append(0, 2.0 ** np.arange(-12, 7))
    edges, values = panels.refine(
        span.later_failures, np.append(start, _SETTLED_BY), lambda _, values: _TOLERANCE * (1 + values[..., -1])
    )
    rough = (
        len(values) > 1
        and (np.abs(np.tensordot(LOBATTO_TO_SERIES[-2:], values, 1)) > _TOLERANCE * (1 + values[0])).any()
    )
    return None if rough else (edges, values)
