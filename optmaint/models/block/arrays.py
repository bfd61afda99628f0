"""Block replacement for many assets of one lifetime family at once. Every parameter is a column, one row an asset."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from optmaint.checks import unchecked
from optmaint.lifetimes.renewal import first_and_later
from optmaint.lifetimes.renewal_by_shape import SHAPED_FAMILIES, Span, spans
from optmaint.models.batches import Batch, FleetKeys, Suited
from optmaint.models.block.model import BlockReplacement
from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.numerics.minimize import smooth_minima
from optmaint.numerics.panels import ORDER
from optmaint.problem import Decisions, Metrics

_NOISE = 1e-10  # of a cost rate


def batches(fleet: FleetKeys) -> Iterator[Suited]:
    interval = fleet.decisions.get("interval")
    shortest = interval.get("min", 0) if isinstance(interval, dict) else 0
    family = SHAPED_FAMILIES.get(fleet.family)
    if not family or "use_duration" in fleet.shared or not isinstance(shortest, int | float):
        return
    shape, scale = (fleet.numbers(f"lifetime.{key}", None) for key in (family.shape, family.scale))
    has_span = (shape >= family.least) & (shape <= family.most) & (fleet.numbers("lifetime.location", 0) == 0)
    is_scanned = (shortest <= scale) & fleet.has_ordinary_costs  # the scan ends some lives out
    yield _Blocks, has_span & is_scanned & (fleet.numbers("units", 1) % 1 == 0)


class _Blocks(Batch):
    decision = "interval"
    earlier: ClassVar = {"policy": "time"}
    defaults: ClassVar = {"cost_failure": None, "cost_preventive": None, "units": 1}
    _spans: list[Span] | None = None

    def _each_span(self) -> Iterator[Span]:
        """The first time, each is solved only when it is reached, so that progress can be shown."""
        found, shapes = [], self.parameters[SHAPED_FAMILIES[self.family].shape]
        for span in self._spans or spans(self.family, shapes, np.arange(len(shapes))):
            found.append(span)
            yield span
        self._spans = found

    def models(self, rows: IntArray, chunk: int) -> Iterator[tuple[IntArray, "BlockArrays"]]:
        scales = self.parameters[SHAPED_FAMILIES[self.family].scale]
        for span in self._each_span():
            places = np.flatnonzero(np.isin(rows, span.rows))
            for start in range(0, len(places), chunk):
                part = places[start : start + chunk]
                weights = span.weights[np.searchsorted(span.rows, rows[part])]
                means = scales[rows[part]] * np.exp(weights @ np.log(span.mean_lives))
                renewals = {"span": span, "weights": weights, "mean_lives": means[:, None]}
                yield part, unchecked(BlockArrays, self.columns(rows[part]) | renewals)


class BlockArrays(BlockReplacement):
    """Intervals are arrays with one row an asset. All the assets are in one `span`, and have no use duration."""

    span: Span
    weights: FloatArray
    mean_lives: FloatArray

    def _taking(self, rows: np.ndarray) -> "BlockArrays":
        def taken(item: Any) -> Any:
            fields = {key: each[rows] if isinstance(each, np.ndarray) else each for key, each in vars(item).items()}
            return unchecked(type(item), fields)

        fewer: BlockArrays = taken(self)
        vars(fewer)["lifetime"] = taken(self.lifetime)
        return fewer

    @with_limits
    def metrics(self, decisions: Decisions) -> Metrics:
        interval = decisions["interval"]
        lives = np.where(np.isinf(interval), 1, interval / self.mean_lives)
        return self._given(interval, np.einsum("ik,kij->ij", self.weights, self.span.later_failures(lives)))

    def _given(self, interval: FloatArray, later: FloatArray) -> Metrics:
        """From the failures after the first."""
        renewals = first_and_later(self.lifetime.cdf(interval), later)
        failures = np.where(np.isinf(interval), 1 / self.mean_lives, renewals / interval)
        return self._metrics(lambda failure, block: failure * failures + block / interval)

    @property
    def grid(self) -> FloatArray:
        return self.mean_lives * self.span.grid

    @with_limits
    def dip(self, low: float, high: float) -> tuple[FloatArray, FloatArray]:
        """A column with the lowest local minimum from `low` to `high`, and the evaluations that each row took."""
        grid, everyone = self.grid, np.arange(len(self.weights))
        costs = np.asarray(self._given(grid, self.weights @ self.span.on_the_grid)["cost_rate"])
        scanned = np.where((grid >= low) & (grid <= high), costs, math.inf)
        best, least = grid[everyone, scanned.argmin(axis=1)], scanned.min(axis=1)
        # Between its neighbours a resolved dip falls by less than it rises to them.
        before, middle, after = costs[:, :-2], costs[:, 1:-1], costs[:, 2:]
        is_dip = (middle <= before) & (middle <= after) & (grid[:, 2:] > low) & (grid[:, :-2] < high)
        bounds = np.where(is_dip, 2 * middle - np.maximum(before, after), math.inf)
        spent, margin = np.full(len(grid), grid.shape[1]), 0.0
        while len(rows := np.flatnonzero(bounds.min(axis=1) < least * (1 - margin))):
            places, some = bounds[rows].argmin(axis=1), self._taking(rows)
            ends = (np.clip(grid[rows, places + step], low, high) for step in (0, 2))
            found, cost = smooth_minima(
                lambda interval, some=some: some.metrics({"interval": interval})["cost_rate"], *ends
            )
            best[rows], least[rows] = np.where(cost <= least[rows], found, best[rows]), np.minimum(cost, least[rows])
            bounds[rows, places], margin = math.inf, _NOISE
            spent[rows] += 2 * ORDER + 3
        return best[:, None], spent
