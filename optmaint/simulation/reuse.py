"""Reusing simulations among the cases of a sweep, or the rows of a fleet.

These share their random numbers, and often differ in costs alone, which the simulated rates do not depend on. A race
must not reuse anything, since it times its solvers. So reuse is off unless it is asked for.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_REUSING = ContextVar("reusing", default=False)
_MOST_KEPT = 10_000  # of about 3 kB each


@contextmanager
def reusing_simulations() -> Iterator[None]:
    before = _REUSING.set(True)
    try:
        yield
    finally:
        _REUSING.reset(before)


@functools.lru_cache(maxsize=_MOST_KEPT)
def _kept(*key: Any) -> list[Any]:
    return []


def reusable(simulate: Callable[..., T], *arguments: Any) -> T:
    """Call `simulate`, whose outcome must depend on nothing but its arguments, as they compare."""
    if not _REUSING.get():
        return simulate(*arguments)
    if not (kept := _kept(simulate, *arguments)):
        kept.append(simulate(*arguments))
    return kept[0]
