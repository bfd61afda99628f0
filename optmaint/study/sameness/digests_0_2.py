"""The digest by which version 0.2 knew a Python object, so that its folders can resume.

That version left out values that it could not read, or took for a function's log. An object with any such value has no
digest here, since a match would prove nothing. The rest must stay as it is, to the byte.
"""

import dataclasses
import dis
import functools
import hashlib
import io
import sys
from collections.abc import Iterator, Mapping
from os import PathLike
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from optmaint.models import CommandModel, FunctionModel
from optmaint.problem import Range
from optmaint.problem.algebra.pyomo_model import is_model

_DEEPEST = 40
_TAKEN_FOR_LOGGING = ("append", "add", "extend", "write", "setdefault", "put")
_ATTRIBUTES: dict[type, tuple[str, ...]] = {
    FunctionModel: ("function", "can_be_noisy", "_metric_names", "variables"),
    CommandModel: ("command", "folder", "_metric_names", "can_be_noisy", "timeout", "parameters", "variables"),
}
_LATER_FIELDS_OF_A_RANGE = ("scale", "size", "given_scale")
_METHODS_COVERED = ("__init__", "__call__", "__post_init__")
_METHODS_OF_A_DATACLASS = ("__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__replace__")


class UncoveredError(Exception):
    """Version 0.2 did not record this value, so it may have changed since."""


@dataclasses.dataclass
class _UnderItsName:
    """A library's compiled function, which only the name of its variable told from another, as in `exp = math.exp`."""

    function: Any


def text_of(item: Any) -> str:
    """What stood for the object in the stored study."""
    digest = hashlib.sha256()
    for part in _parts(item, {}, 0):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
    return f"<{getattr(item, '__name__', type(item).__name__)}, from Python, {digest.hexdigest()[:16]}>"


def _is_installed(item: Any) -> bool:
    module = (item.__name__ if isinstance(item, ModuleType) else item.__module__) or ""
    home = module.partition(".")[0]
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return home == "optmaint" or home in sys.stdlib_module_names or "-packages" in file


def _parts(item: Any, seen: dict[int, Any], depth: int) -> Iterator[str | bytes]:
    if isinstance(item, str | bytes | int | float | complex | range | np.generic | None):
        yield repr(item)
    elif id(held := item.function if isinstance(item, _UnderItsName) else item) not in seen:
        if depth >= _DEEPEST:
            raise UncoveredError("values that are deeply nested")
        seen[id(held)] = held
        yield type(held).__name__
        for each in _contents(item):
            yield from _parts(each, seen, depth + 1)


def _contents(item: Any) -> Iterator[Any]:
    if isinstance(item, _UnderItsName):
        yield from (type(item.function), getattr(item.function, "__dict__", None))
    elif type(item) is np.ndarray:
        yield from item.tolist() if item.dtype == object else (item.shape, hashlib.sha256(item.tobytes()).digest())
    elif type(item) is dict:
        yield from (each for pair in item.items() for each in pair)
    elif isinstance(item, tuple) or type(item) in (list, set, frozenset):
        yield from item if isinstance(item, list | tuple) else sorted(item, key=repr)
    elif isinstance(item, CodeType):
        yield from (item.co_code, item.co_names, item.co_consts)
    elif isinstance(item, ModuleType | type | FunctionType) and _is_installed(item):
        if getattr(item, "__closure__", None) and "<locals>" in item.__qualname__:
            raise UncoveredError(f"what {item.__name__} wraps")
        yield getattr(item, "__qualname__", item.__name__)
    elif isinstance(item, FunctionType) and vars(item).keys() <= {"__wrapped__"}:
        yield from (item.__code__, item.__defaults__, item.__kwdefaults__, _variables(item))
    elif isinstance(item, type):
        yield from _class(item)
    elif isinstance(item, MethodType | functools.partial | property | staticmethod | classmethod):
        yield from (getattr(item, name, None) for name in ("__func__", "__self__", "func", "args", "keywords", "fget"))
    elif is_model(item) and hasattr(item, "pprint"):
        item.pprint(ostream=(text := io.StringIO()))
        yield text.getvalue()
    elif hasattr(item, "to_csv") and _is_installed(type(item)):
        yield item.to_csv()
    elif dataclasses.is_dataclass(item):
        names = [each.name for each in dataclasses.fields(item)]
        if not _is_installed(type(item)) and (others := getattr(item, "__dict__", {}).keys() - names):
            raise UncoveredError(f"{type(item).__name__}.{min(others)}")
        if isinstance(item, Range) and not (item.given_scale or item.size):
            names = [name for name in names if name not in _LATER_FIELDS_OF_A_RANGE]
        yield from (type(item), *(getattr(item, name, None) for name in names))
    elif isinstance(item, PathLike):
        yield str(item)
    else:
        yield from (type(item), _attributes(item))


def _class(kind: type) -> Iterator[Any]:
    covered = _METHODS_COVERED + _METHODS_OF_A_DATACLASS * dataclasses.is_dataclass(kind)
    for name, each in vars(kind).items():
        if name.startswith("__") and isinstance(each, FunctionType) and name not in covered:
            raise UncoveredError(f"{kind.__name__}.{name}")
    yield {name: each for name, each in vars(kind).items() if not name.startswith(("__", "_abc"))}
    yield from (kind.__bases__, vars(kind).get("__call__"), vars(kind).get("__post_init__"))


def _attributes(item: Any) -> Any:
    if type(item) in _ATTRIBUTES:
        return {name: getattr(item, name) for name in _ATTRIBUTES[type(item)]}
    bases = [each for each in type(item).__mro__[:-1] if each.__module__.partition(".")[0] not in ("optmaint", "abc")]
    is_plain = not any(_is_installed(each) or vars(each).get("__slots__") for each in bases)
    if not is_plain or isinstance(item, BuiltinFunctionType | Mapping) or not hasattr(item, "__dict__"):
        raise UncoveredError(f"what a {type(item).__name__} holds")
    return vars(item)


def _variables(function: FunctionType) -> dict[str, Any]:
    codes, named, written = [function.__code__], set[str](), set[str]()
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
        steps = list(dis.get_instructions(code))
        for place, step in enumerate(steps):
            if step.opname.endswith(("_GLOBAL", "_DEREF")):
                named.add(step.argval)
                second, third = [*steps[place + 1 : place + 3], step, step][:2]
                written |= {step.argval} if _was_left_out(step, second, third) else set()
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    doubtful = (written & (cells.keys() | function.__globals__.keys())) | (named & {"globals", "eval", "exec"})
    if doubtful := doubtful - set(function.__code__.co_cellvars):
        raise UncoveredError(min(doubtful))
    words, found = {name for code in codes for name in code.co_names}, {}
    for name in sorted(named - written):
        found[name] = cells[name].cell_contents if name in cells else function.__globals__.get(name)
        if _is_compiled(found[name]) and getattr(found[name], "__name__", "") == name:
            found[name] = _UnderItsName(found[name])
        elif isinstance(module := found[name], ModuleType) and not _is_installed(module):
            if named & {"getattr", "vars"}:
                raise UncoveredError(f"what {name} holds")
            found[name] = {word: vars(module)[word] for word in sorted(words & vars(module).keys())}
    return found


def _is_compiled(item: Any) -> bool:
    is_built_in = isinstance(item, BuiltinFunctionType) and isinstance(item.__self__, ModuleType)
    return is_built_in or isinstance(item, np.ufunc)


def _was_left_out(step: dis.Instruction, second: dis.Instruction, third: dis.Instruction) -> bool:
    """Whether these instructions passed for writing to a variable."""
    if step.opname.startswith("STORE") or second.opname in ("STORE_ATTR", "COPY"):
        return True
    is_load = second.opname.startswith("LOAD")
    return is_load and (second.argval in _TAKEN_FOR_LOGGING or third.opname in ("STORE_SUBSCR", "COPY"))
