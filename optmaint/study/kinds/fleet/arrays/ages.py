"""The rows of an `age` fleet."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from optmaint.models.age.arrays import AgeArrays
from optmaint.models.age.model import MENDED_LIVES
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.study.kinds.fleet.arrays.register import CHUNK, Register

_TABLE_HAZARDS = np.append([0, 1e-18], np.geomspace(1e-6, 12, 28))


class AgeRegister(Register):
    decision, on_failure = "age", "replace"
    defaults: ClassVar = {"cost_failure": None, "cost_preventive": None, "discount_rate": 0.0}
    is_detailed = False  # since there may be a million rows

    def models(self, rows: IntArray, chunk: int = CHUNK) -> Iterator[tuple[slice, AgeArrays]]:
        for start in range(0, len(rows), chunk):
            parameters, keys = self._columns(rows[part := slice(start, start + chunk)])
            yield part, AgeArrays.of(self.family, parameters, keys, self.on_failure)

    def _dip(self, model: AgeArrays, low: float, high: float) -> tuple[FloatArray, Any]:
        return model.dip()

    def _grid(self, model: AgeArrays) -> FloatArray:
        return np.asarray(model.lifetime.age_at(_TABLE_HAZARDS))


class RepairRegister(AgeRegister):
    on_failure, is_detailed = "minimal-repair", True

    def _grid(self, model: AgeArrays) -> FloatArray:
        return np.hstack([super()._grid(model), model.cells[:, -len(MENDED_LIVES) - 1 :]])
