"""The error that bad input raises, and the means to say where the input came from."""

import os
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_LONGEST_CAUSE = 500


class InputError(ValueError):
    """Input that cannot be used. It is a `ValueError`, and reads as "file: row: key: cause".

    Parameters
    ----------
    cause : str
        What is wrong with the input.
    key : str, default ""
        The argument, study key or column that holds it.

    Attributes
    ----------
    places : list of str
        The file, row or case in which it was found, the outermost first.
    remedies : list of str
        What the user can do about it, such as a command for each reading of an ambiguous table.

    Examples
    --------
    >>> import optmaint as om
    >>> try:
    ...     om.Weibull(shape=2, scale=-1)
    ... except om.InputError as error:
    ...     print(error.key)
    scale
    """

    def __init__(self, cause: str, key: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.key = key
        self.places: list[str] = []
        self.remedies: list[str] = []  # each on a line of its own

    @property
    def headline(self) -> str:
        return ": ".join(part for part in (*self.places, self.key, self.cause) if part)

    def __str__(self) -> str:
        return "\n  ".join([self.headline, *self.remedies])


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Make the key of an error raised inside a part of `key`."""
    try:
        yield
    except InputError as error:
        if error.places:
            error.places.insert(0, key)
        else:
            error.key = f"{key}.{error.key}" if error.key else key
        raise


@contextmanager
def in_place(place: object) -> Iterator[None]:
    """Name the file, row or case in an error raised inside."""
    try:
        yield
    except InputError as error:
        if str(place) not in error.places:
            error.places.insert(0, str(place))
        raise


class SolverError(RuntimeError):
    """A MILP solver ended without an answer, and without a proof that there is none."""


class EvaluationError(Exception):
    """A call of a user's model that ended without a result, for a cause that is already in words."""


def cause_of(error: BaseException) -> str:
    """An error in one line, with the last place in the user's own code that it passed."""
    if isinstance(error, EvaluationError | InputError):
        return str(error)[:_LONGEST_CAUSE]
    ours = str(Path(__file__).parent) + os.sep
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith((ours, "<f"))]
    frames = [each for each in frames if "-packages" not in each.filename] or frames
    # A function that was sent to a worker has lost the name of its file.
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    place = place.replace("<dynamic-code>, ", "")
    return f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_CAUSE] + place


class InputWarning(UserWarning):
    """Input that can be used, but perhaps not as its author meant, such as an argument that has no effect.

    Examples
    --------
    >>> import warnings
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(4, 300), cost_failure=500, cost_preventive=30)
    >>> with warnings.catch_warnings(action="error", category=om.InputWarning):
    ...     om.solve(pump, precision=0.01)
    Traceback (most recent call last):
    optmaint.errors.InputWarning: simulation.precision: has no effect, since nothing is simulated
    """


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
