"""Age replacement for many assets of one lifetime family at once. Every parameter is a column, one row an asset."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from optmaint.checks import unchecked
from optmaint.lifetimes import FAMILIES, Lifetime, Weibull
from optmaint.lifetimes.base import LAST_HAZARD
from optmaint.models.age.model import MENDED_LIVES, AgeReplacement
from optmaint.models.columns import as_columns
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.numerics.minimize import rising_roots

ARRAY_FAMILIES = [name for name in FAMILIES if name not in ("piecewise-linear", "discrete", "fixed")]
# The cumulative hazards that cut each life into cells, in each of which a Gauss rule is exact to rounding.
_CELLS = np.concatenate(
    [[0], np.geomspace(1e-18, 1e-6, 9)[:-1], np.geomspace(1e-6, 1, 16), [2, 3.5, 6, 9, 13, 18, 24, 30, LAST_HAZARD]]
)


class AgeArrays(AgeReplacement):
    """Ages are arrays with one row an asset. Either all rows are discounted or none, and repaired ones are not."""

    @classmethod
    def of(
        cls,
        distribution: str,
        parameters: Mapping[str, FloatArray],
        keys: Mapping[str, FloatArray],
        on_failure: str = "replace",
    ) -> "AgeArrays":
        return unchecked(cls, as_columns(distribution, parameters, keys) | {"on_failure": on_failure})

    @cached_property
    def cells(self) -> FloatArray:
        cells = np.maximum.accumulate(self.lifetime.age_at(_CELLS), axis=1)
        return np.hstack([cells, cells[:, -1:] * MENDED_LIVES]) if self.repairs else cells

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
        beyond = (
            np.maximum(np.exp(-self.discount_rate * last) - np.exp(-self.discount_rate * age), 0) / self.discount_rate
        )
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
    def dip(self) -> tuple[FloatArray, int]:
        """A column with the age at which each cost rate stops falling (eq. 3), and the evaluations that it took a row.

        These families have at most one such age.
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
        low, high = (np.take_along_axis(cells, each, axis=1) for each in (np.maximum(place - 1, 0), place))
        return np.where(rising.any(axis=1, keepdims=True), rising_roots(slope, low, high), math.inf), spent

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
