"""When a point meets a row. Every allowance is relative, so the verdict is the same in any units.

A row of discrete terms is exact but for rounding. A row with continuous terms may also be missed by a share of their
size, since no solver places them exactly.
"""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem.algebra.program import Box, Program

CONTINUOUS = 1e-6
ROUNDINGS = 2  # times the estimated rounding error: once for the user's own arithmetic, and once for ours
WRITTEN = 1e-14  # a bound that was copied from a result has lost its last digits
PLACEMENT = 1e-13  # the least error of a continuous variable that is solved for from rounded rows
# Where all the terms of a row vanish, this share of its natural size stands in for them.
_VANISHED = 1e-2
# Without a point, the terms of a row are taken to be at most this many times the size of the row.
_MOST_CANCELLATION = 1e3


class Tolerances:
    """Those of a program's rows, given a box that holds its solutions and the natural sizes of its terms."""

    def __init__(self, program: Program, box: Box, sizes: FloatArray) -> None:
        self._rows = rows = program.rows
        self._continuous = np.where(program.is_discrete[rows.term], 0.0, np.abs(rows.coefficient))
        self._placed = PLACEMENT * self._continuous * program.is_variable[rows.term]
        # A term that stays near a large offset is judged by how far it can move.
        with np.errstate(invalid="ignore"):
            self.range = rows.sums(np.nan_to_num(self._continuous * (box.high - box.low)[rows.term], posinf=math.inf))
        self._natural = np.abs(rows.coefficient) * sizes[rows.term]
        side = np.where(rows.right_hand_side > 0, rows.right_hand_side, math.inf)
        smallest = np.minimum(side, rows.smallest(self._natural))
        self._floor = np.where(rows.largest(self._continuous) > 0, _VANISHED * smallest, 0.0)
        # What a breach of each row is measured against.
        self.size = np.nan_to_num(np.where(side < math.inf, side, smallest), posinf=1.0)

    def at(self, points: FloatArray, errors: FloatArray, share: float = CONTINUOUS) -> FloatArray:
        """By how much each row may be missed at an evaluated point, or at each of the points along a second axis."""
        rows = self._rows
        terms = rows.times(self._continuous, np.abs(points)).T
        continuous = share * np.minimum(np.maximum(terms, self._floor), self.range)
        rounding = ROUNDINGS * rows.errors(points, errors) + rows.times(self._placed, np.abs(points))
        return (continuous + WRITTEN * rows.right_hand_side).T + rounding

    def anywhere(self) -> FloatArray:
        """By how much each row may be missed, where only its value is known."""
        rows = self._rows
        side = np.where(rows.right_hand_side > 0, rows.right_hand_side, self._floor)
        terms = np.minimum(rows.sums(self._natural), _MOST_CANCELLATION * self.size)
        rounding = rows.rounding * (terms + np.abs(rows.constant) + rows.right_hand_side)
        least = np.where(rows.largest(self._placed) > 0, PLACEMENT, WRITTEN) * rows.right_hand_side
        return CONTINUOUS * np.minimum(side, self.range) + least + ROUNDINGS * rounding

    def excess(self, points: FloatArray, errors: FloatArray, most: FloatArray | float = math.inf) -> FloatArray:
        """How far each row is past its allowance, of at `most` so much, relative to its size. NaN if undefined."""
        rows = self._rows
        with np.errstate(all="ignore"):
            values = rows.values(points).T
            past = np.maximum(rows.low - values, values - rows.high) - np.minimum(self.at(points, errors).T, most)
            return np.where(np.isfinite(values), np.maximum(past / self.size, -np.finfo(float).max), math.nan).T
