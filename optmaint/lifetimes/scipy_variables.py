"""SciPy's random variables, such as `stats.Normal` and `stats.Mixture`, as frozen distributions."""

import copy
import copyreg
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, Numbers, with_limits

Tail = Callable[[Numbers], Numbers]


def is_variable(given: Any) -> bool:
    return hasattr(given, "logccdf") and not isinstance(given, type)


def as_frozen(variable: Any) -> Any:
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__):
        return _DiscreteVariable(variable)
    return _classic(variable) or Variable(variable)


def _reduce_normal(normal: Any) -> Any:
    """SciPy turns a copied or pickled `Normal` into the standard one. This prevents that, and repairs such a copy."""
    from scipy import stats

    return object.__new__, (stats.Normal if "mu=" in repr(normal) else type(normal),), vars(normal)


def _inside(variable: Any, kind: str) -> Any:
    """The variable from which one of this kind was derived, or None.

    SciPy has no public way to ask. Should its names change, a variable is only left to answer for itself.
    """
    return getattr(variable, "_dist", None) if type(variable).__name__ == f"{kind}Distribution" else None


def _classic(variable: Any) -> Any:
    """The frozen distribution that `make_distribution` wrapped, if it has at most been shifted and stretched since."""
    base, location, scale = variable, 0.0, 1.0
    if moved := _inside(variable, "ShiftedScaled"):
        base, location, scale = moved, variable.loc, variable.scale
    family: Any = getattr(getattr(base, "_pdf_formula", None), "__self__", None)
    if not hasattr(family, "freeze") or np.any(scale < 0):
        return None
    shapes = [getattr(base, name) for name in (family.shapes or "").replace(",", " ").split()]
    return family(*shapes, loc=location, scale=scale)


def _log_tails(variable: Any) -> tuple[Tail, Tail]:
    """ln F and ln S. For a variable made of others, SciPy's own can take a slow quadrature, or raise an IndexError."""
    if frozen := _classic(variable):
        return frozen.logcdf, frozen.logsf
    if hasattr(variable, "components"):
        below, above = zip(*map(_log_tails, variable.components), strict=True)
        return partial(_mixed, below, variable.weights), partial(_mixed, above, variable.weights)
    if base := _inside(variable, "ShiftedScaled"):
        left, right = _log_tails(base)[:: 1 if variable.scale > 0 else -1]
        return partial(_moved, left, variable), partial(_moved, right, variable)
    if base := _inside(variable, "Truncated"):
        between, (low, high) = partial(_log_between, *_log_tails(base)), variable.support()
        kept = between(low, high)
        return (
            lambda points: between(low, np.clip(points, low, high)) - kept,
            lambda points: between(np.clip(points, low, high), high) - kept,
        )
    return variable.logcdf, variable.logccdf


def _mixed(tails: Sequence[Tail], weights: FloatArray, points: Numbers) -> Numbers:
    return np.logaddexp.reduce([tail(points) + np.log(weight) for tail, weight in zip(tails, weights, strict=True)])


def _moved(tail: Tail, variable: Any, points: Numbers) -> Numbers:
    return tail((points - variable.loc) / variable.scale)


def _log_between(below: Tail, above: Tail, low: Numbers, high: Numbers) -> Numbers:
    """ln P(low < X ≤ high), as a difference of whichever tails are smaller."""
    up_to, beyond = below(high), above(low)
    tail, excluded = np.minimum(up_to, beyond), np.where(up_to < beyond, below(low), above(high))
    return np.where(excluded < tail, tail + np.log(-np.expm1(excluded - tail)), -np.inf)


@dataclass(frozen=True)
class Variable:
    """A random variable, with the methods of a frozen distribution."""

    given: Any

    @cached_property
    def _repaired(self) -> Any:
        from scipy import stats

        for kind in (stats.Normal, type(stats.Normal())):
            copyreg.pickle(kind, _reduce_normal)
        return copy.deepcopy(self.given)

    @cached_property
    def _tails(self) -> tuple[Tail, Tail]:
        return _log_tails(self._repaired)

    def __reduce__(self) -> Any:
        return type(self), (self._repaired,)

    def support(self) -> tuple[Numbers, Numbers]:
        return self._repaired.support()

    @with_limits
    def cdf(self, age: Numbers) -> Numbers:
        return np.exp(self._tails[0](age))

    @with_limits
    def logsf(self, age: Numbers) -> Numbers:
        return self._tails[1](age)

    def pdf(self, age: Numbers) -> Numbers:
        return self._repaired.pdf(age)

    def logpdf(self, age: Numbers) -> Numbers:
        return self._repaired.logpdf(age)

    @with_limits
    def ppf(self, probability: Numbers) -> Numbers:
        return self._repaired.icdf(probability)


class _DiscreteVariable(Variable):
    def pmf(self, period: Numbers) -> Numbers:
        return self.given.pmf(period)

    def sf(self, period: Numbers) -> Numbers:
        return self.given.ccdf(period)
