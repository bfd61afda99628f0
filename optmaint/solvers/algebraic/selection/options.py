"""The tabulated policies that the rows of an allocation choose from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.problem import Limit

Columns = dict[str, FloatArray]


@dataclass(frozen=True)
class Options:
    """The policies that rows can choose from, one entry an option.

    Equal rows share one `kind`. An option is the value `point` of the last decision, under the kind's `design`.
    """

    kind: IntArray
    design: IntArray
    point: FloatArray
    refinable: np.ndarray  # whether there are exact policies between this option and its refinable neighbours
    whole: np.ndarray  # whether those are at whole numbers only
    metrics: Columns
    sd: Columns

    @cached_property
    @with_limits
    def open_cells(self) -> np.ndarray:
        """Whether there are policies between each option and the next."""
        inside = np.diff(self.point) > np.where(self.whole[1:], 1, 1e-12 * self.point[:-1])
        return np.append(self._alike & self.refinable[:-1] & self.refinable[1:] & inside, False)

    @property
    def _alike(self) -> np.ndarray:
        return (np.diff(self.kind) == 0) & (np.diff(self.design) == 0)

    def usable(self) -> "Options":
        """Each option once, if its metrics are finite."""
        first = np.append(True, ~(self._alike & (self.point[1:] == self.point[:-1])))
        return self.taking(first & np.all([np.isfinite(values) for values in self.metrics.values()], axis=0))

    def taking(self, places: Any) -> "Options":
        return self._mapped(lambda column: column[0][places], [self])

    @classmethod
    def joined(cls, tabulated: Sequence["Options"], in_order: bool = True) -> "Options":
        """All the options; in order of kind, design and point, unless told otherwise."""
        table = cls._mapped(np.concatenate, tabulated)
        return table.taking(np.lexsort((table.point, table.design, table.kind))) if in_order else table

    @classmethod
    def _mapped(cls, function: Callable[[list[Any]], Any], tabulated: Sequence["Options"]) -> "Options":
        def mapped(parts: list[Any]) -> Any:
            if isinstance(parts[0], dict):
                return {key: function([part[key] for part in parts]) for key in parts[0]}
            return function(parts)

        return cls(*(mapped([getattr(table, field.name) for table in tabulated]) for field in fields(cls)))


@dataclass(kw_only=True)
class LimitReport:
    """What a limit costs the plan; or if there is no plan, the nearest total that can be met."""

    metric: str
    max: float | None = None
    min: float | None = None
    binding: bool
    price: float | None = None
    saving_if_eased: float | None = None
    saving_if_dropped: float | None = None
    nearest: float | None = None
    with_the_others: bool | None = None

    @classmethod
    def of(cls, limit: Limit, **fields: Any) -> "LimitReport":
        fields["max" if limit.sign > 0 else "min"] = limit.bound
        return cls(metric=limit.metric, **fields)
