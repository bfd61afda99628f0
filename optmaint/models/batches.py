"""Many assets of one model and one lifetime family at once, for models whose formulas broadcast.

A `Vectorised` model sorts a fleet's rows into batches. `study/kinds/fleet/arrays/` then finds each row's best time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from optmaint.checks import unchecked
from optmaint.lifetimes import FAMILIES
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions

ARRAY_FAMILIES = [name for name in FAMILIES if name not in ("piecewise-linear", "discrete", "fixed")]
_LARGEST_COST_RATIO = 1e6  # beyond it, an optimum may lie past the times that arrays scan


class FleetKeys(NamedTuple):
    """What a model may ask of a fleet, to tell which rows of one lifetime `family` suit arrays."""

    family: str
    shared: Mapping[str, Any]  # the study's [model]
    decisions: Mapping[str, Any]  # the study's [decisions]
    # A dotted key's value in every row, given the default for where neither the row nor the study sets it.
    numbers: Callable[[str, float | None], FloatArray]
    texts: Callable[[str, str], np.ndarray]

    @property
    def has_ordinary_costs(self) -> np.ndarray:
        ratio = self.numbers("cost_failure", None) / self.numbers("cost_preventive", None)
        return np.abs(np.log(ratio)) <= np.log(_LARGEST_COST_RATIO)


@dataclass
class Batch(ABC):
    """Assets whose one free decision is a time, and whose keys include `cost_failure` and `cost_preventive`.

    The lifetime's `parameters` and the model's `keys` have one entry an asset.
    """

    family: str
    parameters: dict[str, FloatArray]
    keys: dict[str, FloatArray]

    decision: ClassVar[str]  # the time's name
    earlier: ClassVar[Decisions] = {}  # the decisions before it
    defaults: ClassVar[dict[str, float | None]]  # of the model's numeric keys; None where one must be given
    is_detailed: ClassVar[bool] = True  # whether a row's result has advice and a baseline of its own

    @abstractmethod
    def models(self, rows: IntArray, chunk: int) -> Iterator[tuple[Any, Any]]:
        """The rows as models of at most `chunk` assets, each after its places among `rows`.

        Besides `metrics`, such a model has a `grid` of times that resolves each asset's metrics, and `dip(low, high)`.
        That gives a column with the one local minimum that could be each asset's best, and the evaluations it took.
        """

    def columns(self, rows: IntArray) -> dict[str, Any]:
        """The fields of a model that stands for these rows. Each number is a column, with one row an asset."""
        lifetime = unchecked(FAMILIES[self.family], {key: each[rows, None] for key, each in self.parameters.items()})
        return {"lifetime": lifetime} | {key: each[rows, None] for key, each in self.keys.items()}


Suited = tuple[type[Batch], Any]  # a kind of batch, and a mask of the rows that suit it
