"""Sending work to other processes. What a user's file built is built again there, since it may not be picklable."""

import functools
import io
import pickle
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

_RECIPES: dict[int, tuple[Callable[..., Any], tuple[Any, ...]]] = {}


def built(build: Callable[..., T], *arguments: Any) -> T:
    """What `build` makes of the arguments. It will travel as that call."""
    made = build(*arguments)
    with suppress(TypeError):  # it cannot be watched, and travels whole
        weakref.finalize(made, _RECIPES.pop, id(made), None)
        _RECIPES[id(made)] = build, arguments
    return made


@functools.lru_cache(maxsize=8)
def _built_again(recipe: bytes) -> Any:
    build, arguments = pickle.loads(recipe)
    return built(build, *arguments)


def dumps(work: Any) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if recipe := _RECIPES.get(id(item)):
                return _built_again, (cloudpickle.dumps(recipe),)
            return super().reducer_override(item)

    Pickler(stream := io.BytesIO()).dump(work)
    return stream.getvalue()
