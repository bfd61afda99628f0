"""Age replacement for many assets of one lifetime family at once. Every parameter is a column, one row an asset."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from optmaint.checks import unchecked
from optmaint.lifetimes import Lifetime, Weibull
from optmaint.lifetimes.base import LAST_HAZARD
from optmaint.models.age.model import REPAIRED_LIVES, AgeReplacement
from optmaint.models.batches import Batch, FleetKeys, Suited
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.numerics.minimize import rising_roots

# The cumulative hazards that cut each life into cells, in each of which a Gauss rule is exact to rounding.
_CELLS = np.concatenate(
    [[0], np.geomspace(1e-18, 1e-6, 9)[:-1], np.geomspace(1e-6, 1, 16), [2, 3.5, 6, 9, 13, 18, 24, 30, LAST_HAZARD]]
)
# The cumulative hazards at which a life is tabulated, when the rows share a constraint.
_GRID_HAZARDS = np.append([0, 1e-18], np.geomspace(1e-6, 12, 28))


def batches(fleet: FleetKeys) -> Iterator[Suited]:
    on_failure, discounted = fleet.texts("on_failure", "replace"), fleet.numbers("discount_rate", 0) > 0
    # An infinite mean has no closed form.
    has_a_mean = fleet.numbers("lifetime.shape", None) > 1 if fleet.family == "loglogistic" else True
    replaced = (on_failure == "replace") & has_a_mean
    yield _Replaced, replaced & discounted
    yield _Replaced, replaced & ~discounted
    yield _Repaired, (on_failure == "minimal-repair") & ~discounted & fleet.has_ordinary_costs


class _Replaced(Batch):
    decision, on_failure = "age", "replace"
    defaults: ClassVar = {"cost_failure": None, "cost_preventive": None, "discount_rate": 0.0}
    is_detailed = False  # since there may be a million rows

    def models(self, rows: IntArray, chunk: int) -> Iterator[tuple[slice, "AgeArrays"]]:
        for start in range(0, len(rows), chunk):
            part = slice(start, start + chunk)
            yield part, unchecked(AgeArrays, self.columns(rows[part]) | {"on_failure": self.on_failure})


class _Repaired(_Replaced):
    on_failure, is_detailed = "minimal-repair", True


class AgeArrays(AgeReplacement):
    """Ages are arrays with one row an asset. Either all rows are discounted or none, and repaired ones are not."""

    @cached_property
    def cells(self) -> FloatArray:
        cells = np.maximum.accumulate(self.lifetime.age_at(_CELLS), axis=1)
        return np.hstack([cells, cells[:, -1:] * REPAIRED_LIVES]) if self.repairs else cells

    @property
    def grid(self) -> FloatArray:
        ages = np.asarray(self.lifetime.age_at(_GRID_HAZARDS))
        return np.hstack([ages, self.cells[:, -len(REPAIRED_LIVES) - 1 :]]) if self.repairs else ages

    @property
    def limiting_hazard(self) -> Any:
        return self.lifetime.hazard(np.full(np.shape(self.cost_failure), math.inf))

    def time_lived(self, age: FloatArray) -> FloatArray:
        if type(self.lifetime).restricted_mean is not Lifetime.restricted_mean:
            return self.lifetime.restricted_mean(age)
        return self._integral(self._surviving, self._lived_by_cell, age)[0]

    def _discounted_to(self, age: FloatArray) -> FloatArray:
        failed, running = self._integral(self._discounted, self._discounted_by_cell, age)
        # Past the last cell every unit has failed.
        last = self.cells[:, -1:]
        discounted = np.exp(-self.discount_rate * last) - np.exp(-self.discount_rate * age)
        beyond = np.maximum(discounted, 0) / self.discount_rate
        return np.array([failed + beyond, running])

    def _surviving(self, age: FloatArray) -> FloatArray:
        return self.lifetime.sf(age)[None]

    @cached_property
    def _edges(self) -> FloatArray:
        """The cells, cut again where the discount falls fast."""
        scale = 1 / self.discount_rate if np.any(self.discount_rate) else self.cells[:, -1:]
        cuts = np.minimum(scale * np.array([0, 2, 6, 12, 20, 30, 45, 60, 80, 100, 130]), self.cells[:, -1:])
        return np.sort(np.hstack([self.cells, cuts]), axis=1)

    @cached_property
    def _lived_by_cell(self) -> FloatArray:
        return np.cumsum(self._between(self._surviving, self._edges[:, :-1], self._edges[:, 1:]), axis=-1)

    @cached_property
    def _discounted_by_cell(self) -> FloatArray:
        return np.cumsum(self._between(self._discounted, self._edges[:, :-1], self._edges[:, 1:]), axis=-1)

    def _between(self, integrands: Any, left: FloatArray, right: FloatArray) -> FloatArray:
        nodes = left[..., None] + (right - left)[..., None] * panels.NODES
        return integrands(nodes.reshape(len(left), -1)).reshape(-1, *nodes.shape) @ panels.WEIGHTS * (right - left)

    def _integral(self, integrands: Any, by_cell: FloatArray, age: FloatArray) -> FloatArray:
        age = np.minimum(age, self._edges[:, -1:])
        cell = (self._edges[:, None, 1:-1] < age[..., None]).sum(axis=-1)
        before = np.where(cell > 0, np.take_along_axis(by_cell, cell[None] - 1, axis=-1), 0.0)
        return before + self._between(integrands, np.take_along_axis(self._edges, cell, axis=1), age)

    @with_limits
    def dip(self, low: float, high: float) -> tuple[FloatArray, int]:
        """A column with the age at which each cost rate stops falling (eq. 3), and the evaluations that it took a row.

        These families have at most one such age, so it is sought without regard to the range from `low` to `high`.
        """
        if isinstance(self.lifetime, Weibull) and not np.any(self.discount_rate) and not np.any(self.lifetime.location):
            if not self.repairs:
                return self._weibull_dip(self.lifetime), 0
            wear = np.maximum(self.lifetime.shape - 1, 0.0)
            return np.asarray(self.lifetime.age_at(self.cost_preventive / self.cost_failure / wear)), 0
        spent = 0

        def slope(age: FloatArray) -> Any:
            nonlocal spent
            spent += age.shape[1]
            return self.slope({"age": age})

        cells = np.maximum(self.cells, 1e-200)
        rising = slope(cells) > 0
        place = rising.argmax(axis=1)[:, None]
        bracket = (np.take_along_axis(cells, each, axis=1) for each in (np.maximum(place - 1, 0), place))
        return np.where(rising.any(axis=1, keepdims=True), rising_roots(slope, *bracket), math.inf), spent

    def _weibull_dip(self, lifetime: Weibull) -> FloatArray:
        """Newton's method on eq. 3, in the logarithms of its left side and of H, in which it is nearly straight."""
        power = 1 / lifetime.shape
        target = np.maximum(self.cost_preventive / (self.cost_failure - self.cost_preventive), 1e-18)
        wears = np.greater(lifetime.shape, 1) & np.greater(self.cost_failure, self.cost_preventive)
        hazard = np.where(wears, np.minimum(target / (lifetime.shape - 1), 2 * LAST_HAZARD), math.inf)
        left, factor = np.flatnonzero(hazard < 2 * LAST_HAZARD), special.gamma(power)
        while len(left):
            now, its_power = hazard[left], np.take(power, left)[:, None]
            marginal = factor[left] * now ** (1 - its_power) * special.gammainc(its_power, now)
            side = marginal + np.expm1(-now)
            step = np.log(target[left] / side) * side / ((1 - its_power) * marginal)
            hazard[left] = now * np.exp(step)
            # The curve is concave, so the steps only rise, and each squares the error.
            left = left[((step > 1e-7) & (hazard[left] < 2 * LAST_HAZARD))[:, 0]]
        return lifetime.age_at(np.where(hazard < 2 * LAST_HAZARD, hazard, math.inf))
