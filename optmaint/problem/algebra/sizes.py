"""The natural size of each term of a program, whatever the units in which the program is written.

The sizes make the entries of each row as alike as possible, in the least-squares sense on a logarithmic scale. That is
the method of Curtis and Reid, "On the automatic scaling of matrices for Gaussian elimination" (1972), here with the
right-hand sides as a column of size 1, and with an equation for each nonlinear operation. A change of a variable's
unit changes its size by the same factor, so the scaled program stays the same.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem.algebra.operations import Exp, Log, Power, Product, Sine
from optmaint.problem.algebra.program import Box, Program

# The weight of weak evidence. A bound may be only a formality, a binary variable's coefficient may be a big-M, and the
# terms of an objective need not be alike.
_WEAK = 0.05
_LOG_PRECISION, _MOST_ITERATIONS = 1e-7, 500  # only the order of magnitude matters
_LARGEST_LOG = 200.0  # keeps a product of three sizes within the floats


def natural_sizes(program: Program, box: Box) -> FloatArray:
    """A positive size for each term, of at most its magnitude in the box."""
    magnitude = box.magnitude
    if not program.operations and program.is_discrete[program.is_used].all():
        return np.where(np.isfinite(magnitude) & (magnitude > 0), magnitude, 1.0)
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsmr

    # Each equation is: first + factor·second + other_factor·third = target, in the logarithms of sizes.
    blocks = [np.array(np.broadcast_arrays(*each), dtype=float).reshape(7, -1) for each in _equations(program, box)]
    weight, target, first, factor, second, other_factor, third = np.hstack(blocks)
    places = np.tile(np.arange(len(weight)), 3), np.concatenate([first, second, third]).astype(int)
    entries = np.concatenate([weight, weight * factor, weight * other_factor])
    unknowns = len(magnitude) + len(program.rows) + len(program.definitions) + 1
    matrix = csr_array((entries, places), shape=(len(weight), unknowns))
    logs = lsmr(matrix, weight * target, atol=_LOG_PRECISION, btol=_LOG_PRECISION, maxiter=_MOST_ITERATIONS)[0]
    sizes = np.exp(np.clip(logs[: len(magnitude)], -_LARGEST_LOG, _LARGEST_LOG))
    return np.where(magnitude > 0, np.minimum(sizes, magnitude), sizes)


def _equations(program: Program, box: Box) -> Iterator[tuple[Any, ...]]:
    """The unknowns are the sizes of the terms, and after them those of the rows."""
    terms, magnitude = len(program.integer), box.magnitude
    is_binary = program.integer & (program.box.magnitude <= 1)
    rows = program.rows + program.definitions + program.objective
    is_weak = is_binary[rows.term] | (rows.row == len(rows) - 1)
    yield np.where(is_weak, _WEAK, 1), -np.log(np.abs(rows.coefficient)), rows.term, -1, terms + rows.row, 0, 0
    with_side = np.flatnonzero(rows.right_hand_side)
    yield 1, np.log(rows.right_hand_side[with_side]), terms + with_side, 0, 0, 0, 0
    bounded = np.flatnonzero(program.is_variable & np.isfinite(magnitude) & (magnitude > 0))
    yield np.where(is_binary[bounded], 1 / _WEAK, _WEAK), np.log(magnitude[bounded]), bounded, 0, 0, 0, 0
    for term, operation in program.operations.items():
        if isinstance(operation, Product):
            yield 1, 0, term, -1, operation.first, -1, operation.second
        elif isinstance(operation, Power):
            yield 1, 0, term, -operation.exponent, operation.argument, 0, 0
        elif isinstance(operation, Exp | Sine):
            yield 1, 0, operation.argument, 0, 0, 0, 0
        if isinstance(operation, Log | Sine):
            yield 1, 0, term, 0, 0, 0, 0
