"""Python objects in a study's keys, such as a model or a solver, and the fingerprints that tell them apart."""

import dataclasses
import dis
import functools
import hashlib
import inspect
import io
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from os import PathLike
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from optmaint.problem.pyomo_model import PyomoModel, is_model

_DEEPEST = 40
_ADDS = ("append", "add", "extend", "write", "setdefault", "put")
_WHOLE = object()


@dataclasses.dataclass(frozen=True)
class Held:
    """The keys are copied for each case, and the object is not."""

    item: Any

    def __deepcopy__(self, memo: Any) -> "Held":
        return self

    @functools.cached_property
    def text(self) -> str:
        """What stands for it in the stored study."""
        digest, seen = hashlib.sha256(), dict[int, Any]()
        for part in _parts(self.item, seen, 0):
            digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
        name = getattr(self.item, "__name__", type(self.item).__name__)
        return f"<{name}, from Python, {digest.hexdigest()[:16]}>"

    def __repr__(self) -> str:
        return self.text


def unheld(value: Any) -> Any:
    return value.item if isinstance(value, Held) else value


def as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: as_text(each) for key, each in value.items()}
    return list(map(as_text, value)) if isinstance(value, list) else value.text if isinstance(value, Held) else value


def _is_installed(item: Any) -> bool:
    """A library's code is known by its name."""
    module = (item.__name__ if isinstance(item, ModuleType) else item.__module__) or ""
    home = module.partition(".")[0]
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return home == "optmaint" or home in sys.stdlib_module_names or "-packages" in file


def _parts(item: Any, seen: dict[int, Any], depth: int) -> Iterator[str | bytes]:
    """All that an object's behaviour rests on, the same in every process."""
    if isinstance(item, str | bytes | int | float | complex | range | np.generic | None):
        yield repr(item)
    elif id(item) not in seen and depth < _DEEPEST:
        seen[id(item)] = item
        yield type(item).__name__
        for each in _contents(item):
            yield from _parts(each, seen, depth + 1)


def _contents(item: Any) -> Iterator[Any]:
    if isinstance(item, np.ndarray):
        yield from item.tolist() if item.dtype == object else (item.shape, hashlib.sha256(item.tobytes()).digest())
    elif isinstance(item, Mapping):
        yield from (each for pair in item.items() for each in pair)
    elif isinstance(item, list | tuple | set | frozenset):
        yield from item if isinstance(item, list | tuple) else sorted(item, key=repr)
    elif isinstance(item, CodeType):
        yield from (item.co_code, item.co_names, item.co_consts)
    elif isinstance(item, ModuleType) or (isinstance(item, type | FunctionType) and _is_installed(item)):
        yield getattr(item, "__qualname__", item.__name__)
    elif isinstance(item, FunctionType):
        yield from (item.__code__, item.__defaults__, item.__kwdefaults__, _read_by(item))
    elif isinstance(item, type):
        yield from (
            {name: each for name, each in vars(item).items() if not name.startswith(("__", "_abc"))},
            item.__bases__,
        )
        yield from (vars(item).get(name) for name in ("__call__", "__post_init__"))
    elif isinstance(item, MethodType | functools.partial | property | staticmethod | classmethod):
        yield from (getattr(item, name, None) for name in ("__func__", "__self__", "func", "args", "keywords", "fget"))
    elif isinstance(item, PyomoModel) or (is_model(item) and hasattr(item, "pprint")):
        getattr(item, "formulation", item).pprint(ostream=(text := io.StringIO()))
        yield text.getvalue()
    elif hasattr(item, "to_csv"):
        yield item.to_csv()
    elif dataclasses.is_dataclass(item):  # without what it has cached
        yield from (type(item), *(getattr(item, each.name, None) for each in dataclasses.fields(item)))
    elif isinstance(item, PathLike):
        yield str(item)
    else:
        yield from (type(item), inspect.getattr_static(item, "__wrapped__", None) or getattr(item, "__dict__", None))


def _read_by(function: FunctionType) -> dict[str, Any]:
    """The variables from outside that a function uses, less its counters and logs: what it writes to."""
    codes, written = [function.__code__], defaultdict[str, set[Any]](set)
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
        steps = list(dis.get_instructions(code))
        for place, step in enumerate(steps):
            if step.opname.endswith(("_GLOBAL", "_DEREF")):
                written[step.argval] |= _written(step, *[*steps[place + 1 : place + 3], step, step][:2])
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    words, found = {name for code in codes for name in code.co_names}, {}
    for name, parts in sorted(written.items()):
        value = cells[name].cell_contents if name in cells else function.__globals__.get(name)
        if isinstance(value, ModuleType) and not _is_installed(value):
            value = {word: vars(value)[word] for word in sorted(words & vars(value).keys())}
        if _WHOLE not in parts:
            found[name] = _without(value, parts) if parts else value
    return found


def _written(step: dis.Instruction, second: dis.Instruction, third: dis.Instruction) -> set[Any]:
    """The key or attribute of a variable that these instructions set or add to; or the whole of it."""
    if step.opname.startswith("STORE") or (second.argval in _ADDS and second.opname.startswith("LOAD")):
        return {_WHOLE}
    if second.opname in ("STORE_ATTR", "COPY"):
        return {third.argval if second.opname == "COPY" else second.argval}
    if second.opname.startswith("LOAD") and third.opname in ("STORE_SUBSCR", "COPY"):
        return {second.argval if second.opname in ("LOAD_CONST", "LOAD_SMALL_INT") else _WHOLE}
    return set()


def _without(value: Any, keys: set[Any]) -> dict[Any, Any]:
    table = dict(enumerate(value)) if isinstance(value, list | np.ndarray) else getattr(value, "__dict__", {})
    return {key: each for key, each in (value if isinstance(value, Mapping) else table).items() if key not in keys}
