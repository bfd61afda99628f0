"""The JSON edge: typed values as strict JSON, and back.

Infinity is "never", and NaN is null. A dataclass is an object, without the fields that are at a default of None.
"""

import dataclasses
import functools
import math
import re
import types
import typing
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

import numpy as np

T = TypeVar("T")
Json = Any
UNSTORED = {"stored": False}  # the metadata of a field that is left out
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def plain(value: Any) -> Json:
    """Any value as JSON. What JSON has no form for, such as a date or a function, becomes text that names it."""
    kind: Any = type(value)
    if kind is float:
        return value if math.isfinite(value) else "never" if value > 0 else None
    if kind in (str, int, bool) or value is None:
        return value
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        found = ((key, getattr(value, name), optional) for name, key, optional in _fields(kind))
        return {key: plain(each) for key, each, optional in found if each is not None or not optional}
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=repr)
    return value if isinstance(value, str | int | float) else _in_words(value)


def _in_words(value: Any) -> str:
    """Text that is the same in every process, so without the address that Python's own has."""
    if isinstance(value, types.FunctionType) and value.__name__ == "<lambda>":
        return f"<lambda in line {value.__code__.co_firstlineno}>"
    if callable(value) and hasattr(value, "__name__"):
        return str(value.__name__)
    if type(value).__repr__ is object.__repr__ and type(value).__str__ is object.__str__:
        fields = ", ".join(f"{name}={each!r}" for name, each in getattr(value, "__dict__", {}).items())
        return _ADDRESS.sub("", f"{type(value).__name__}({fields})")
    return _ADDRESS.sub("", str(value))


@functools.cache
def _fields(kind: Any) -> list[tuple[str, str, bool]]:
    """Each field's name, its key in JSON, and whether it may be left out. `from_` stands for the key "from"."""
    stored = (each for each in dataclasses.fields(kind) if each.metadata.get("stored", True))
    return [(each.name, each.name.removesuffix("_"), each.default is None) for each in stored]


def read(kind: type[T], value: Json) -> T:
    """The value of a type, from what `plain` made of it. Keys that the type does not know are passed over."""
    return _reader(kind)(value)  # type: ignore[arg-type]


@functools.cache
def _reader(kind: Any) -> Callable[[Json], Any]:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        return arguments[1]
    if origin in (typing.Union, types.UnionType):
        first = _reader(arguments[0])
        return lambda value: None if value is None else first(value)
    if origin in (list, Sequence):
        return lambda values: list(map(_reader(arguments[0]), values))
    if origin is dict:
        return lambda table: {key: _reader(arguments[1])(each) for key, each in table.items()}
    if origin is np.ndarray or "NDArray" in repr(origin):
        return lambda values: np.array(restored(values), dtype=float)
    if dataclasses.is_dataclass(kind):
        return _object_reader(kind)
    if kind is float:
        return lambda value: math.inf if value == "never" else math.nan if value is None else value
    return lambda value: value


def _object_reader(kind: Any) -> Callable[[Json], Any]:
    hints = typing.get_type_hints(kind, include_extras=True)
    readers = [(name, key, _reader(hints[name])) for name, key, _ in _fields(kind)]
    return lambda table: kind(**{name: each(table[key]) for name, key, each in readers if key in table})


def restored(value: Json) -> Any:
    """Decisions from JSON, with "never" as infinity again. A component may be named so."""
    if isinstance(value, dict):
        return {key: each if key in ("components", "allocation") else restored(each) for key, each in value.items()}
    if isinstance(value, list):
        return [restored(each) for each in value]
    return math.inf if value == "never" else value


def flat(nested: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A nested table with dotted keys."""
    row: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, dict):
            row |= flat(value, f"{prefix}{key}.")
        else:
            row[f"{prefix}{key}"] = value
    return row
