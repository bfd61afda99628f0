"""The rows of a `block` fleet."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from optmaint.checks import unchecked
from optmaint.lifetimes.renewal_by_shape import SHAPED_FAMILIES, Span, spans
from optmaint.models import BlockReplacement
from optmaint.models.block.arrays import BlockArrays
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions
from optmaint.study.kinds.fleet.arrays.register import CHUNK, Register


class BlockRegister(Register):
    decision = "interval"
    earlier: ClassVar = {"policy": "time"}
    defaults: ClassVar = {"cost_failure": None, "cost_preventive": None, "units": 1}
    _spans: list[Span] | None = None

    def _each_span(self) -> Iterator[Span]:
        """The first time, each is solved only when it is reached, so that progress can be shown."""
        if self._spans is not None:
            yield from self._spans
            return
        found, shapes = [], self.parameters[SHAPED_FAMILIES[self.family].shape]
        for span in spans(self.family, shapes, self.kinds):
            found.append(span)
            yield span
        self._spans = found

    def models(self, rows: IntArray, chunk: int = CHUNK) -> Iterator[tuple[IntArray, BlockArrays]]:
        for span in self._each_span():
            places = np.flatnonzero(np.isin(rows, span.rows))
            for start in range(0, len(places), chunk):
                parameters, keys = self._columns(its := rows[part := places[start : start + chunk]])
                yield (
                    part,
                    BlockArrays.of(self.family, parameters, keys, span, span.weights[np.searchsorted(span.rows, its)]),
                )

    def _dip(self, model: BlockArrays, low: float, high: float) -> tuple[FloatArray, Any]:
        return model.dip(low, high)

    def _grid(self, model: BlockArrays) -> FloatArray:
        return model.grid

    def _advice(self, row: int, decisions: Decisions) -> str:
        return unchecked(BlockReplacement, {"units": self.keys["units"].item(row)}).advice(
            decisions, self.problem.labels
        )
