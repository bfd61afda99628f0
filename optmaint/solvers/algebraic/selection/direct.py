"""Small programs, handed straight to HiGHS. Importing Pyomo, or SciPy's checks, would take longer than solving them."""

import math
from typing import Any

import highspy
import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.solvers.algebraic import native
from optmaint.solvers.algebraic.highs import instance

MOST_COLUMNS = 2_000
# A MILP that needs more nodes is left to Pyomo, where it can be interrupted.
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "mip_max_nodes": 2_000}
Bounds = tuple[FloatArray, FloatArray]


def minimum(
    costs: FloatArray, columns: Bounds, matrix: FloatArray, rows: Bounds, *, whole: Any = False, **options: Any
) -> tuple[FloatArray | None, float]:
    """The best point and a bound on its cost; or None, if HiGHS proves no optimum. `whole` may be one a column."""
    highs = instance(_OPTIONS | options)
    everyone, (row, column) = np.arange(len(costs), dtype=np.int32), np.nonzero(matrix)
    highs.addVars(len(costs), *columns)
    highs.changeColsCost(len(costs), everyone, costs)
    highs.changeColsIntegrality(len(costs), everyone, np.full(len(costs), whole, dtype=np.uint8))
    starts = np.searchsorted(row, np.arange(len(matrix))).astype(np.int32)
    highs.addRows(len(matrix), *rows, len(row), starts, column.astype(np.int32), matrix[row, column])
    native.run(highs.run)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None, -math.inf
    info = highs.getInfo()
    return np.array(highs.getSolution().col_value), info.mip_dual_bound if np.any(
        whole
    ) else info.objective_function_value
