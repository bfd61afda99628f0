"""Where to split a box in which an engine's tolerances leave the answer open."""

import math
from collections.abc import Callable

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem.algebra.operations import Sum
from optmaint.problem.algebra.program import Box, Program, Rows
from optmaint.solvers.algebraic.scaling import Scaled

_NOISE = 1e-14  # a smaller distance from an integer is rounding
_WIDE = 2.0**10  # a range whose ends differ by this factor is split by magnitude


def parts(
    program: Program,
    box: Box,
    implied: Box,
    scaled: Scaled,
    solution: FloatArray | None,
    excess: Callable[[FloatArray], FloatArray],
) -> list[Box]:
    """Boxes that cover `box`, or none if nothing is left to split. `excess` tells how far a point breaks each row."""
    point = program.nearest(np.zeros(len(box.low)) if solution is None else solution, implied)
    is_free = program.is_variable & program.is_used & (implied.low < implied.high)
    if not is_free.any():
        return []
    suspects: list[int | None] = [_variable_in(program, implied, each) for each in scaled.near_a_pole]
    if solution is not None:
        rounded_by = np.where(is_free & program.integer, np.abs(point - solution), 0.0)
        suspects.append(int(rounded_by.argmax()) if rounded_by.max() > _NOISE else None)
        if (broken := np.nan_to_num(excess(point), nan=math.inf)).max(initial=0) > 0:
            suspects.append(_variable_of_row(program, implied, program.rows, int(broken.argmax())))
        suspects.append(_variable_of_row(program, implied, program.objective, 0))
    # Failing those, the variable that spans the most units.
    spans = (implied.high - implied.low)[is_free] / scaled.units[is_free]
    suspects.append(int(np.flatnonzero(is_free)[spans.argmax()]))
    term = next(each for each in suspects if each is not None and is_free[each])
    low, high, value = implied.low[term], implied.high[term], point[term]
    if program.is_discrete[term]:
        ranges = _around(low, _middle_value(program, term, implied) if solution is None else value, high)
    else:
        cut = _cut(low, high, value, scaled.units[term])
        ranges = [(box.low[term], cut), (cut, box.high[term])]
    found = []
    for ends in ranges:
        found.append(part := box.copy())
        part.low[term], part.high[term] = ends
    return found


def _variable_of_row(program: Program, box: Box, rows: Rows, row: int) -> int | None:
    """The variable behind the entry that varies most. A discrete one goes first, as splitting fixes it."""
    terms, coefficients = rows.term[rows.row == row], rows.coefficient[rows.row == row]
    variation = np.abs(coefficients) * (box.high - box.low)[terms]
    ranked = terms[np.lexsort([-variation, ~program.is_discrete[terms]])]
    return next((found for each in ranked if (found := _variable_in(program, box, int(each))) is not None), None)


def _variable_in(program: Program, box: Box, term: int) -> int | None:
    """The free variable that a term depends on most, found by following its arguments that vary most."""
    width, magnitude = box.high - box.low, box.magnitude
    while term in program.operations:
        operation = program.operations[term]
        arguments = list(operation.arguments)
        with np.errstate(all="ignore"):
            weights = np.abs(operation.coefficients) if isinstance(operation, Sum) else 1 / magnitude[arguments]
            shares = np.where(np.isinf(width[arguments]), math.inf, np.nan_to_num(weights * width[arguments]))
        term = arguments[int(shares.argmax())]
    return term if width[term] > 0 else None


def _middle_value(program: Program, term: int, box: Box) -> float:
    point = np.zeros(len(box.low))
    point[term] = _cut(box.low[term], box.high[term], 0.0, 1.0)
    return program.nearest(point, box)[term]


def _around(low: float, value: float, high: float) -> list[tuple[float, float]]:
    """The ranges below a discrete value and above it, and the value itself."""
    ranges = [(low, np.nextafter(value, -math.inf)), (np.nextafter(value, math.inf), high), (value, value)]
    return [(start, end) for start, end in ranges if start <= end]


def _cut(low: float, high: float, value: float, unit: float) -> float:
    """The middle of a range, or of its magnitudes if those differ widely. `value` is a point of interest in it."""
    if low < 0 < high:
        return 0.0
    least, most = sorted((abs(low), abs(high)))
    if most == math.inf:
        cut = _WIDE * max(least, abs(value), unit)
    elif most > _WIDE * least > 0:
        cut = math.sqrt(least) * math.sqrt(most)
    else:
        cut = most / _WIDE if abs(value) * _WIDE < most and not least else (least + most) / 2
    return math.copysign(cut, low + high)
