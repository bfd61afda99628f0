"""What only some models can do for a study. Those that serve the solvers are in `problem/abilities.py`.

A model has one of these abilities only by inheriting from it.
"""

from abc import abstractmethod
from collections.abc import Iterator

from optmaint.lifetimes import Lifetime
from optmaint.models.batches import FleetKeys, Suited
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions, Model


class Vectorised(Model):
    """The rows of a fleet of this model can be solved together, as arrays."""

    @classmethod
    @abstractmethod
    def batches(cls, fleet: FleetKeys) -> Iterator[Suited]:
        """Disjoint sets of the fleet's rows, each with the `Batch` that solves it. The rest are solved one by one."""


class Forecastable(Model):
    """An asset has a current age, and the last decision is the age at which it is replaced."""

    @abstractmethod
    def workload(self, now: FloatArray, age: FloatArray, period: float, periods: int) -> list[FloatArray]:
        """The expected failures, planned replacements and spending, each with a row an asset and a column a period.

        `now` and `age` are columns, with each asset's current age and its replacement age.
        """


class MultiUnit(Model):
    """Several kinds of unit are each replaced at an age of their own."""

    @abstractmethod
    def lifetimes_by_decision(self, decisions: Decisions) -> dict[str, Lifetime | None]:
        """For each decision that is a replacement age, the lifetime of the unit that the policy fits there."""
