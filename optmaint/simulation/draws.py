"""Random numbers for compiled kernels. Each is a hash of a counter, so a stream is just a counter."""

from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.simulation.compiling import helper, inlined
from optmaint.simulation.sampling import CELLS

Table = tuple[FloatArray, FloatArray, FloatArray, IntArray]  # a Sampler's fields
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # a counter's step
_IN_A_CELL = np.uint64(2**53 // CELLS)


@inlined
def mix(bits: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(counter: Any) -> Any:
    return np.int64(mix(counter) >> np.uint64(11)) * 2.0**-53


@inlined
def quantile(probability: float, starts: FloatArray, ages: FloatArray, slopes: FloatArray, guide: IntArray) -> float:
    cell = np.uint64(np.int64(probability * CELLS))
    piece, last = np.uint64(guide[cell]), np.uint64(guide[cell + np.uint64(1)])
    if starts[piece + np.uint64(1)] <= probability:
        while piece < last:
            middle = (piece + last + np.uint64(1)) >> np.uint64(1)
            if starts[middle] <= probability:
                piece = middle
            else:
                last = middle - np.uint64(1)
    return ages[piece] + slopes[piece] * (probability - starts[piece])


@inlined
def draw(counter: Any, starts: FloatArray, ages: FloatArray, slopes: FloatArray, guide: IntArray) -> float:
    return quantile(uniform(counter), starts, ages, slopes, guide)


@helper
def draw_by_cell(counter: Any, cells: FloatArray, table: Table) -> float:
    """As `draw`, but in a straight cell it reads one place in memory, not four."""
    random = mix(counter) >> np.uint64(11)
    cell = np.uint64(2) * (random // _IN_A_CELL)
    slope = cells[cell + np.uint64(1)]
    if slope < 0:
        return draw(counter, table[0], table[1], table[2], table[3])
    return cells[cell] + slope * np.int64(random % _IN_A_CELL)
