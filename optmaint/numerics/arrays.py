"""Array types, and the floating-point convention of the formulas."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.int64]
# A number or an array of them. Formulas broadcast, so one type serves both.
Numbers = Any

Function = TypeVar("Function", bound=Callable[..., Any])


def with_limits(formula: Function) -> Function:
    """Let a formula reach 0 and infinity without warnings: ages of zero and "never" are ordinary input."""
    return np.errstate(all="ignore")(formula)


def latin_cells(count: int, dimensions: int, rng: np.random.Generator) -> IntArray:
    """The cells of a Latin hypercube: each column holds 0 to `count` − 1, in an order of its own."""
    return rng.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
