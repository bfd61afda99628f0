"""Lifetimes that are made of others: competing failure modes, and mixed populations."""

import functools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes.base import LEAST_AGE, Lifetime, distinct
from optmaint.lifetimes.from_scipy import as_lifetime
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits

MOST_MEMBERS = 50


def _checked(key: str, given: Any) -> tuple[Lifetime, ...]:
    if not isinstance(given, list | tuple) or not 1 <= len(given) <= MOST_MEMBERS:
        raise InputError(f"must be a list of 1 to {MOST_MEMBERS} lifetimes, not {given!r}", key)
    members = tuple(as_lifetime(each, key) for each in given)
    if any(each.step for each in members):
        raise InputError("must be continuous lifetimes, not discrete or fixed ones", key)
    return members


class _Combined(Lifetime):
    @property
    @abstractmethod
    def _members(self) -> Sequence[Lifetime]: ...

    @abstractmethod
    def _bracket(self, cumulative_hazard: FloatArray) -> tuple[Numbers, Numbers]:
        """Ages between which the cumulative hazard is reached."""

    @with_limits
    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        """Newton's method on Weibull paper, where it is nearly linear, with bisection where it leaves its bracket."""
        wanted = np.asarray(cumulative_hazard, dtype=float)
        first, last = self._bracket(wanted)
        low, high = (np.log(np.clip(end, 1e-300, 1e300)) for end in (first, last))
        guess = (low + high) / 2
        for round_ in range(80):
            age = np.exp(guess)
            reached = self.cumulative_hazard(age)
            low, high = np.where(reached < wanted, guess, low), np.where(reached < wanted, high, guess)
            step = np.log(wanted / reached) * reached / (age * self.hazard(age))
            settled = (np.abs(step) < 1e-14) | (high - low < 1e-14 * (1 + np.abs(guess)))
            if (settled | (wanted == 0) | np.isinf(wanted)).all():
                break
            inside = (guess + step >= low) & (guess + step <= high) & (round_ < 10 or round_ % 4 == 0)
            guess = np.where(settled, guess, np.where(inside, guess + step, (low + high) / 2))
        return np.where(wanted == 0, first, np.where(np.isinf(wanted), last, np.exp(guess)))[()]

    def _within_life(self, ages: Sequence[FloatArray]) -> FloatArray:
        joined = np.concatenate(ages)
        return joined[joined <= self.age_at(math.inf)]

    @cached_property
    def kinks(self) -> FloatArray:
        return np.unique(self._within_life([each.kinks for each in self._members]))

    @cached_property
    def landmarks(self) -> FloatArray:
        """A rare member may strike within a narrow span, which the quantiles of the combination would pass over."""
        own = super().landmarks
        theirs = self._within_life([each.landmarks[::2] for each in self._members])
        return distinct(np.concatenate([own, theirs[(theirs > own[0]) & (theirs < own[-1])]]), keep=self.kinks)

    @cached_property
    def mesh(self) -> FloatArray:
        own, theirs = super().mesh, np.concatenate([each.quantile([0.001, 0.5, 0.999]) for each in self._members])
        return distinct(np.concatenate([own, theirs[(theirs > LEAST_AGE) & (theirs < own[-1])]]), keep=self.kinks)


@dataclass(frozen=True)
class Competing(_Combined):
    """Competing risks: independent failure modes, of which the first to occur ends the life.

    Parameters
    ----------
    modes : sequence of Lifetime
        The time to failure of each mode on its own: 1 to 50 continuous lifetimes, in one unit of time.

    Examples
    --------
    >>> import optmaint as om
    >>> round(om.Competing([om.Exponential(300), om.Exponential(600)]).mean_life, 3)
    200.0
    """

    modes: Sequence[Lifetime]

    distribution = "competing"

    def __post_init__(self) -> None:
        object.__setattr__(self, "modes", _checked("modes", self.modes))

    @property
    def _members(self) -> Sequence[Lifetime]:
        return self.modes

    def cumulative_hazard(self, age: Numbers) -> Numbers:
        return sum(mode.cumulative_hazard(age) for mode in self.modes)

    def hazard(self, age: Numbers) -> Numbers:
        return sum(mode.hazard(age) for mode in self.modes)

    def _bracket(self, cumulative_hazard: FloatArray) -> tuple[Numbers, Numbers]:
        def earliest(each: FloatArray) -> Numbers:
            return np.min([mode.age_at(each) for mode in self.modes], axis=0)

        return earliest(cumulative_hazard / len(self.modes)), earliest(cumulative_hazard)

    @property
    def limiting_hazard(self) -> float:
        return sum(mode.limiting_hazard for mode in self.modes)


@dataclass(frozen=True)
class Mixture(_Combined):
    """A mixed population, in which each unit has one of several lifetimes.

    Parameters
    ----------
    parts : sequence of Lifetime
        The lifetime of each subpopulation: 1 to 50 continuous lifetimes, in one unit of time.
    weights : sequence of float
        The share of each in the population. They must be positive, and add up to 1.

    Examples
    --------
    >>> import optmaint as om
    >>> round(om.Mixture([om.Exponential(10), om.Exponential(1000)], weights=[0.1, 0.9]).mean_life, 3)
    901.0
    """

    parts: Sequence[Lifetime]
    weights: Sequence[float]

    distribution = "mixture"

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", _checked("parts", self.parts))
        weights = checks.numbers("weights", self.weights, longest=MOST_MEMBERS, above=0)
        if len(weights) != len(self.parts) or abs(sum(weights) - 1) > 1e-3:
            raise InputError(f"must be one share for each part, and add up to 1, not {list(weights)}", "weights")
        object.__setattr__(self, "weights", tuple(each / sum(weights) for each in weights))

    @property
    def _members(self) -> Sequence[Lifetime]:
        return self.parts

    def _log_survivors(self, age: Numbers) -> list[Numbers]:
        pairs = zip(self.weights, self.parts, strict=True)
        return [np.log(weight) - part.cumulative_hazard(age) for weight, part in pairs]

    @with_limits
    def cumulative_hazard(self, age: Numbers) -> Numbers:
        failed = sum(weight * part.cdf(age) for weight, part in zip(self.weights, self.parts, strict=True))
        return np.where(failed < 0.5, -np.log1p(-failed), -functools.reduce(np.logaddexp, self._log_survivors(age)))

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        logs = self._log_survivors(age)
        log_survival = functools.reduce(np.logaddexp, logs)
        shares = [np.exp(each - log_survival) for each in logs]
        rates = [part.hazard(age) for part in self.parts]
        mean = sum(np.where(share > 0, share * rate, 0.0) for share, rate in zip(shares, rates, strict=True))
        return np.where(np.isfinite(log_survival), mean, functools.reduce(np.minimum, rates))

    def _bracket(self, cumulative_hazard: FloatArray) -> tuple[Numbers, Numbers]:
        ages = [part.age_at(cumulative_hazard) for part in self.parts]
        return np.min(ages, axis=0), np.max(ages, axis=0)

    @property
    def limiting_hazard(self) -> float:
        return min(part.limiting_hazard for part in self.parts)

    def restricted_mean(self, age: Numbers) -> Numbers:
        return sum(weight * part.restricted_mean(age) for weight, part in zip(self.weights, self.parts, strict=True))
