"""Compiling with a cache that is never stale.

Numba builds helpers and constants into a kernel, but watches only the kernel's own file for changes.
"""

import functools
import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"nnan", "nsz"}}

inlined = numba.njit(forceinline=True, **_OPTIONS)
# Code that allocates nothing need not count its references to arrays, which costs more than a short helper's work.
_UNCOUNTED: dict[str, Any] = {"_nrt": False}
helper = numba.njit(forceinline=True, **_OPTIONS, **_UNCOUNTED)
# A hot loop that is not inlined has the registers to itself.
apart = numba.njit(**_OPTIONS, **_UNCOUNTED)


def compiled(kernel: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """A kernel to call from Python. It is compiled at its first call, and kept on disk until its ingredients change."""
    ingredients = b"".join(_ingredients(inspect.getmodule(kernel), set()))
    # Numba names the cache's files after the function.
    kernel.__qualname__ += "_" + hashlib.sha256(ingredients).hexdigest()[:12]
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(kernel)
    except RuntimeError:  # no folder can be written
        return numba.njit(**_OPTIONS, **options)(kernel)

    @functools.wraps(dispatcher, updated=())
    def call(*arguments: Any) -> Any:
        try:
            return dispatcher(*arguments)
        except (EOFError, pickle.UnpicklingError):  # a file of the cache was cut short
            dispatcher.recompile()
            return dispatcher(*arguments)

    return call


def uncounted(kernel: Callable[..., Any]) -> Callable[..., Any]:
    return compiled(kernel, **_UNCOUNTED)


def _ingredients(module: Any, seen: set[Any]) -> Iterator[bytes]:
    """A module's file and constants, and those of each module of its package that it takes a function from."""
    seen.add(module)
    yield Path(module.__file__).read_bytes()
    for _, value in sorted(vars(module).items()):
        if isinstance(value, int | float | tuple | np.generic | np.ndarray):
            yield pickle.dumps(value)
        elif inspect.ismodule(value) or inspect.isfunction(value := getattr(value, "py_func", value)):
            home = inspect.getmodule(value)
            if home and home not in seen and home.__name__.split(".")[0] == module.__package__.split(".")[0]:
                yield from _ingredients(home, seen)
