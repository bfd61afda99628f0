"""The error that bad input raises, and the means to say where the input came from."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. It reads as "file: row: key: cause"."""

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


class InputWarning(UserWarning):
    """Input that can be used, but perhaps not as its author meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
