"""Lifetimes given by a table of probabilities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes.families import BoundedLifetime
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers, with_limits

MOST_TABLE_AGES = 1_000
MOST_PERIODS = 100_000
# Probabilities that were typed with six decimals may miss a total of 1 by this much.
_TYPED_ERROR = 1e-6
# An age that is computed may fall short of a step or a kink by a few roundings. Times this factor, it reaches it.
PAST_ROUNDING = 1 + 1e-14


def checked_table(ages: Sequence[float], cdf: Sequence[float]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """A table of the share failed by each age, starting from age zero."""
    ages = checks.numbers("ages", ages, longest=MOST_TABLE_AGES, at_least=0)
    cdf = checks.numbers("cdf", cdf, longest=MOST_TABLE_AGES, at_least=0, at_most=1)
    if len(cdf) != len(ages):
        raise InputError(f"has {len(cdf)} entries, but ages has {len(ages)}", "cdf")
    for entry in range(1, len(ages)):
        if ages[entry] <= ages[entry - 1]:
            raise InputError(f"must rise, but entry {entry + 1} is {ages[entry]:g} after {ages[entry - 1]:g}", "ages")
        if cdf[entry] < cdf[entry - 1]:
            raise InputError(
                f"falls from {cdf[entry - 1]:g} to {cdf[entry]:g} at age {ages[entry]:g}; "
                "it is the share that has failed by each age, so it can only rise",
                "cdf",
            )
    if ages[0] == 0 and cdf[0] > 0:
        raise InputError(f"must be 0 at age 0, not {cdf[0]:g}", "cdf")
    return (ages, cdf) if ages[0] == 0 else ((0.0, *ages), (0.0, *cdf))


class PiecewiseLinear(BoundedLifetime):
    """A table of the fraction failed by each age, joined by straight lines: Dekker's F_e.

    Parameters
    ----------
    ages : sequence of float
        Up to 1,000 rising ages. The table starts from no failures at age zero, which need not be listed.
    cdf : sequence of float
        The fraction that has failed by each age. It must never fall, and must end at 1.

    Examples
    --------
    >>> import optmaint as om
    >>> round(float(om.PiecewiseLinear(ages=[2, 4, 5], cdf=[0.1, 0.5, 1]).cdf(3)), 6)
    0.3
    """

    distribution = "piecewise-linear"

    def __init__(self, ages: Sequence[float], cdf: Sequence[float]) -> None:
        ages, shares = checked_table(ages, cdf)
        if shares[-1] < 1 - _TYPED_ERROR:
            raise InputError(f"must end at 1, not {shares[-1]:g}; add the age by which every unit has failed", "cdf")
        self.ages = np.array(ages)
        self.shares = np.array(shares) / shares[-1]

    def __repr__(self) -> str:
        return f"PiecewiseLinear(ages={self.ages.tolist()}, cdf={self.shares.tolist()})"

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self.ages.tobytes() + self.shares.tobytes())

    def cdf(self, age: Numbers) -> Numbers:
        return np.interp(age, self.ages, self.shares)

    def sf(self, age: Numbers) -> Numbers:
        return np.interp(age, self.ages, 1 - self.shares)

    def pdf(self, age: Numbers) -> Numbers:
        densities = np.concatenate([[0], np.diff(self.shares) / np.diff(self.ages), [0]])
        return densities[np.searchsorted(self.ages, age, side="right")]

    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        failed = -np.expm1(np.negative(cumulative_hazard))
        first = np.searchsorted(self.shares, 0, side="right")
        right = np.maximum(np.searchsorted(self.shares, failed), first)
        share = (failed - self.shares[right - 1]) / (self.shares[right] - self.shares[right - 1])
        return self.ages[right - 1] + share * (self.ages[right] - self.ages[right - 1])

    @cached_property
    def kinks(self) -> FloatArray:
        return self.ages[(self.ages >= self.age_at(0.0)) & (self.ages <= self.age_at(math.inf) * PAST_ROUNDING)]


class Lattice(BoundedLifetime):
    """A lifetime that ends only at multiples of `step`. Its `pdf` and `hazard` are those of the step just ended."""

    @property
    def step(self) -> float:
        return 1.0

    @cached_property
    def masses(self) -> FloatArray:
        """The probability of ending at 0, 1, 2, ... steps."""
        return np.array([0.0, 1.0])

    @cached_property
    def _failed(self) -> FloatArray:
        return np.append(np.minimum(np.cumsum(self.masses)[:-1], 1.0), 1.0)

    @cached_property
    def _surviving(self) -> FloatArray:
        return np.append(np.minimum(np.cumsum(self.masses[::-1])[-2::-1], 1.0), 0.0)

    def steps_in(self, time: Numbers) -> Numbers:
        """The whole steps that have ended by `time`, which may itself be a rounded multiple of the step."""
        return np.floor(np.maximum(time, 0.0) / self.step * PAST_ROUNDING)

    def _place(self, age: Numbers) -> Numbers:
        return np.minimum(self.steps_in(age), len(self.masses) - 1).astype(int)

    def cdf(self, age: Numbers) -> Numbers:
        return self._failed[self._place(age)]

    def sf(self, age: Numbers) -> Numbers:
        return self._surviving[self._place(age)]

    def pdf(self, age: Numbers) -> Numbers:
        return np.where(self.steps_in(age) < len(self.masses), self.masses[self._place(age)], 0.0)

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        return np.nan_to_num(self.pdf(age) / self.sf(np.subtract(age, self.step)), nan=1.0)

    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        failed = np.maximum(-np.expm1(np.negative(cumulative_hazard)), 1e-300)
        return self.step * np.searchsorted(self._failed, failed)

    def restricted_mean(self, age: Numbers) -> Numbers:
        age = np.minimum(age, self.mesh[-1])
        place = self._place(age)
        whole_steps = np.append(0.0, np.cumsum(self._surviving))[place]
        return self.step * whole_steps + (age - self.step * place) * self._surviving[place]

    @cached_property
    def kinks(self) -> FloatArray:
        return self.step * np.flatnonzero(self.masses).astype(float)

    @cached_property
    def mesh(self) -> FloatArray:
        return np.append(0.0, self.kinks)

    def rule(self, upper: FloatArray, cuts: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
        rows, atoms = np.nonzero(self.kinks <= self.step * self.steps_in(upper)[:, None])
        return rows, self.kinks[atoms, None], self.pdf(self.kinks)[atoms, None]


@dataclass(frozen=True)
class Discrete(Lattice):
    """A lifetime in whole periods. Ages and intervals that are chosen for it are integers.

    Parameters
    ----------
    pmf : sequence of float
        The probabilities of failing in periods 1, 2, ..., for up to 100,000 periods. They must add up to 1.

    Examples
    --------
    >>> import optmaint as om
    >>> om.Discrete([0.25, 0.25, 0.5]).mean_life
    2.25
    """

    pmf: Sequence[float]

    distribution = "discrete"
    in_periods = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "pmf", checks.numbers("pmf", self.pmf, longest=MOST_PERIODS, at_least=0, at_most=1))
        if abs((total := math.fsum(self.pmf)) - 1) > _TYPED_ERROR:
            raise InputError(f"must add up to 1, not {total:.8g}", "pmf")

    @cached_property
    def masses(self) -> FloatArray:
        return np.trim_zeros(np.array([0.0, *self.pmf]), "b") / math.fsum(self.pmf)


@dataclass(frozen=True)
class Fixed(Lattice):
    """A duration without any spread, such as that of a use or a repair.

    Parameters
    ----------
    value : float
        The duration, in the same unit of time as the model's lifetime.

    Examples
    --------
    >>> import optmaint as om
    >>> om.Fixed(8).cdf([7.9, 8]).tolist()
    [0.0, 1.0]
    """

    value: float

    distribution = "fixed"

    def __post_init__(self) -> None:
        checks.positive(self, "value")

    @property
    def step(self) -> float:
        return float(self.value)

    @cached_property
    def landmarks(self) -> FloatArray:
        # The best moment to replace is the last one before the certain failure.
        return self.value * np.array([0.25, 0.5, 0.75, 1 - 1e-9, 1])
