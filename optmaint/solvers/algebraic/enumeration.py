"""Every point of a small discrete program, evaluated as arrays. No solver's tolerance enters."""

import math
from collections.abc import Iterator

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem.algebra.program import Box, Program

VERY_FEW = 2**12  # so many points are enumerated under any solver, where its own answer is not proved
_NUMBERS_AT_ONCE = 500_000
_USUAL_WORK = 100  # terms and entries for each point; a larger program is enumerated only if it has fewer points


def _free(program: Program, box: Box) -> IntArray:
    return np.flatnonzero(program.is_variable & program.is_used & (box.low < box.high))


def _values(program: Program, box: Box, term: int) -> FloatArray:
    if (values := program.choices.get(term)) is None:
        return np.arange(box.low[term], box.high[term] + 1)
    return values[(values >= box.low[term]) & (values <= box.high[term])]


def is_small(program: Program, box: Box, most: float) -> bool:
    """Whether the box has no continuous variable, and at `most` so many points."""
    free = _free(program, box)
    if len(free) > math.log2(most) or not program.is_discrete[free].all():
        return False
    counts = (
        len(_values(program, box, term)) if term in program.choices else float(box.high[term] - box.low[term] + 1)
        for term in free
    )
    work = (len(program.integer) + len(program.rows.term)) / _USUAL_WORK
    return not len(free) or math.prod(counts) * max(work, 1) <= most


def points_of(program: Program, box: Box) -> Iterator[FloatArray]:
    """The points of a small box, in batches along a second axis. An unused variable is as near zero as it can be."""
    free = _free(program, box)
    values = [_values(program, box, term) for term in free]
    first, shape = program.nearest(np.zeros(len(box.low)), box), [len(each) for each in values]
    count, batch = math.prod(shape), max(_NUMBERS_AT_ONCE // (len(first) + len(program.rows)), 1)
    for start in range(0, count, batch):
        numbers = np.arange(start, min(start + batch, count))
        points = np.repeat(first[:, None], len(numbers), axis=1)
        for term, its_values, places in zip(free, values, np.unravel_index(numbers, shape or [1]), strict=False):
            points[term] = its_values[places]
        yield points
