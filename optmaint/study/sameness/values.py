"""Digests of Python objects, and of all that they can reach. They are the same in every process.

Nothing is assumed about what a function does with a value: every variable that it names counts in full. Objects are
read through the pickle protocol. One that hides its state gets a digest that no later run can match.

Each variable and attribute has a digest of its own, so that a refusal can name the one that has changed.
"""

import copyreg
import csv
import ctypes
import dataclasses
import dis
import enum
import functools
import io
import itertools
import logging
import os
import random
import re
import sys
import threading
import uuid
import weakref
from collections.abc import Iterator, MappingView
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from optmaint.models import CommandModel
from optmaint.study.sameness import plain_data, pyomo_state
from optmaint.study.sameness.files import digest_of_bytes
from optmaint.study.sameness.libraries import is_library

_ATOMS = {type(None), bool, int, float, complex, str, bytes, range, type(...), itertools.count}
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_STATELESS = (*_LOCKS, logging.Logger, logging.Handler, type(csv.writer(io.StringIO())), ThreadPoolExecutor)
_VARIABLE_INSTRUCTIONS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
_REACHING_ANY_GLOBAL = {"globals", "eval", "exec"}
_VARIABLE_IN_A_QUERY = re.compile(r"@(\w+)")  # as pandas' `query` and `eval` take them
_IMMUTABLE_TYPE = 1 << 8  # the flag of a class that is compiled, and so holds no Python code
_MOST_SETTINGS = 200  # a longer list or dictionary is a table, and its texts are not taken for the names of files
_MOST_PARTS = 2_000  # further values count within the part that holds them


@dataclass(frozen=True)
class Named:
    """A value with a digest of its own. A name that starts with a dot continues that of the value's owner."""

    name: str
    value: Any


@dataclass
class _Open:
    """An object whose contents are being read."""

    item: Any
    contents: Iterator[Any]
    label: str
    names_parts: bool
    digests: list[str] = field(default_factory=list)


class Values:
    """Reads objects, and notes what they refer to outside the process's memory."""

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}  # the digest of each variable and attribute, by its label
        self.unreadable: dict[str, str] = {}  # the type that hides its state, by the label of the part that holds it
        self.imports: set[str] = set()  # the modules that functions import when they are called
        self.library_files: set[str] = set()
        self.names: set[str] = set()  # all that the user's functions use, as `path`, `sys` and `sys.path`
        self.texts: list[str] = []  # their string constants and variables, which may name scripts and folders
        self.settings: list[str] = []  # the texts and paths in short lists and dictionaries, which may name data files
        self.commands: list[CommandModel] = []
        self._read: dict[int, tuple[Any, str]] = {}  # with the object, which keeps its id in use

    def add(self, label: str, item: Any) -> None:
        self._digest_of(Named(label, item), names_parts=True)

    def digest_of(self, item: Any) -> str:
        """One digest for all of it."""
        return self._digest_of(item, names_parts=False)

    def _digest_of(self, root: Any, *, names_parts: bool) -> str:
        """Depth first, with a stack of our own, since a linked list may be deeper than Python's."""
        stack, depths = [_Open(None, iter([root]), "", names_parts)], dict[int, int]()
        while True:
            top = stack[-1]
            try:
                item = next(top.contents, top)
            except Exception:
                self.unreadable[top.label] = type(top.item).__name__
                item = uuid.uuid4().hex
            if item is top:
                if len(stack) == 1:
                    return top.digests[0]
                del depths[id(stack.pop().item)]
                stack[-1].digests.append(self._closed(top))
            elif type(item) in _ATOMS:
                top.digests.append(hex(item) if type(item) is int else ascii(item))
            elif id(item) in depths:
                top.digests.append(f"cycle of {len(stack) - depths[id(item)]}")
            elif id(item) in self._read:
                top.digests.append(self._read[id(item)][1])
            else:
                depths[id(item)] = len(stack)
                stack.append(self._opened(item, top))

    def _opened(self, item: Any, owner: _Open) -> _Open:
        if not isinstance(item, Named):
            is_container = type(item) in (list, tuple, dict, set, frozenset)
            return _Open(item, self._contents(item), owner.label, owner.names_parts and not is_container)
        if type(item.value) is str or issubclass(type(item.value), Path):
            self.texts.append(str(item.value))
        if not owner.names_parts or len(self.parts) >= _MOST_PARTS:
            return _Open(item, iter([item.name, item.value]), owner.label, False)
        name = owner.label + item.name if item.name.startswith(".") else item.name
        labels = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
        self.parts[label := next(each for each in labels if each not in self.parts)] = ""
        return _Open(item, iter([item.value]), label, True)

    def _closed(self, done: _Open) -> str:
        digests = sorted(done.digests) if type(done.item) in (set, frozenset) else done.digests
        digest = digest_of_bytes("\n".join(digests).encode(errors="backslashreplace"))
        if type(done.item) is not Named:
            self._read[id(done.item)] = done.item, digest
        elif done.names_parts:
            self.parts[done.label] = digest
            return done.label
        return digest

    def _contents(self, item: Any) -> Iterator[Any]:
        """All that an object's behaviour rests on."""
        kind = type(item)
        yield kind.__name__
        if kind in (list, tuple) and len(item) <= _MOST_SETTINGS:
            if len(self.settings) < _MOST_PARTS:
                self.settings += [str(each) for each in item if type(each) is str or issubclass(type(each), Path)]
            yield from list(item)
        elif kind in (list, tuple) and (digest := plain_data.digest_of(item)):
            yield digest
        elif kind in (list, tuple, set, frozenset):
            yield from list(item)
        elif kind in (dict, MappingProxyType):
            yield from (list(item), list(item.values()))
        elif kind is np.ndarray or isinstance(item, np.generic):
            yield from (item.dtype, item.shape)
            if item.dtype.hasobject:
                yield item.tolist()
            else:
                yield digest_of_bytes(np.ascontiguousarray(item).ravel().view(np.uint8))
        elif kind is CodeType:
            yield from (item.co_code, item.co_consts, item.co_names, item.co_varnames, item.co_freevars)
            yield from (item.co_argcount, item.co_kwonlyargcount, item.co_exceptiontable)
        elif kind is FunctionType:
            yield from self._function(item)
        elif isinstance(item, ModuleType):
            yield from self._module(item)
        elif isinstance(item, type):
            yield from self._class(item)
        elif kind in (MethodType, BuiltinFunctionType):
            yield from (item.__self__, item.__func__ if kind is MethodType else item.__name__)
        elif not _is_part_of_the_process(item):
            yield kind
            yield from _wrapped(item) or _table(item) or pyomo_state.contents(item) or self._object(item)

    def _is_library(self, names: dict[str, Any]) -> bool:
        """Whether the module with these variables is a library's."""
        if not isinstance(file := names.get("__file__"), str):
            spec = names.get("__spec__")
            file = next(iter(getattr(spec, "submodule_search_locations", None) or ()), None)
            if file is None:
                return str(names.get("__name__")).partition(".")[0] in sys.stdlib_module_names
        if is_library(file):
            self.library_files.add(file)
        return is_library(file)

    def _module(self, module: ModuleType) -> Iterator[Any]:
        if self._is_library(names := vars(module)):
            self.names.add(module.__name__)
            yield module.__name__
            return
        if (file := names.get("__file__")) and Path(file).suffix in (".so", ".pyd"):
            yield Named(Path(file).name, digest_of_bytes(Path(file).read_bytes()))
        yield from (Named(f"{module.__name__}.{name}", each) for name, each in _members(names))

    def _is_library_class(self, kind: type) -> bool:
        """A class that is made at run time may claim a library's module, but is not found there."""
        module = found = sys.modules.get(kind.__module__)
        for name in kind.__qualname__.split("."):
            found = getattr(found, "__dict__", {}).get(name)
        is_installed = module is not None and self._is_library(vars(module))
        return (is_installed and found is kind) or bool(kind.__flags__ & _IMMUTABLE_TYPE)

    def _class(self, kind: type) -> Iterator[Any]:
        if self._is_library_class(kind):
            yield kind.__qualname__
            return
        yield from (type(kind), *kind.__bases__)
        yield from (Named(f"{kind.__name__}.{name}", each) for name, each in _members(vars(kind)))

    def _function(self, function: FunctionType) -> Iterator[Any]:
        code = function.__code__
        if self._is_library(function.__globals__):
            self.names.add(module := function.__globals__.get("__name__", ""))
            yield from (module, code.co_qualname)
            if "<locals>" not in code.co_qualname:  # else it may wrap a function or values of the user's
                return
        else:
            yield Named(f"the code of {code.co_name}", code)
            yield from (Named(name, function.__globals__[name]) for name in self._globals_named(function))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the variable has no value yet
                yield Named(name, cell.cell_contents)
        if function.__defaults__ or function.__kwdefaults__:
            yield Named(f"the defaults of {code.co_name}", (function.__defaults__, function.__kwdefaults__))
        yield from (Named(f"{code.co_name}.{name}", each) for name, each in _members(vars(function)))

    def _globals_named(self, function: FunctionType) -> list[str]:
        """The global variables that its code names. What it imports is noted on the way."""
        codes, named = [function.__code__], set[str]()
        for code in codes:
            codes += [each for each in code.co_consts if isinstance(each, CodeType)]
            self.names.update(code.co_names)
            steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
            for place, step in enumerate(steps):
                if step.opname in _VARIABLE_INSTRUCTIONS:
                    named.add(step.argval)
                elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                    self.names.add(f"{steps[place - 1].argval}.{step.argval}")
                elif step.opname == "IMPORT_NAME":
                    named |= _REACHING_ANY_GLOBAL if step.argval == function.__module__ == "__main__" else set()
                    level, members = (each.argval for each in steps[place - 2 : place])
                    package = function.__globals__.get("__package__") or ""
                    start = package.rsplit(".", level - 1)[0] if level else ""
                    self.imports.update(".".join(filter(None, (start, step.argval, each))) for each in members or [""])
                elif step.opname == "LOAD_CONST":
                    constants = step.argval if isinstance(step.argval, tuple) else [step.argval]
                    self.texts += (texts := [each for each in constants if isinstance(each, str)])
                    named.update(_VARIABLE_IN_A_QUERY.findall(" ".join(texts)))
        if named & _REACHING_ANY_GLOBAL - function.__globals__.keys():
            return [name for name, _ in _members(function.__globals__)]
        return sorted(named & function.__globals__.keys() - {"__file__", "__name__"})

    def _object(self, item: Any) -> Iterator[Any]:
        kind = type(item)
        if isinstance(item, CommandModel):
            self.commands.append(item)
        if _is_ours(kind) and dataclasses.is_dataclass(item):
            names = (each.name for each in dataclasses.fields(item) if each.init)
            yield from (Named(f".{name}", getattr(item, name)) for name in names)
            return
        reducer = copyreg.dispatch_table.get(kind)
        reduced = reducer(item) if reducer else item.__reduce_ex__(4)
        if isinstance(reduced, str):  # the name of a global, which only a library's is sure to keep its meaning
            if "vectorized" in reduced:
                raise TypeError("it hides a function")
            reduced = (reduced, (), getattr(item, "__wrapped__", None))
        maker, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        yield from (maker, arguments, list(items or ()), list(pairs or ()))
        attributes = dict(state) if type(state) is dict else {}
        if type(state) is not dict:
            yield state
        if not self._is_library_class(kind):  # the user's `__getstate__` may leave things out
            attributes = getattr(item, "__dict__", {}) | attributes
        for name in sorted(attributes, key=str):
            if not _is_our_cache(kind, name):
                yield Named(f".{name}", attributes[name])


def _members(names: Any) -> list[tuple[str, Any]]:
    """Those of a module, class or function, less the interpreter's records, such as the file's name."""
    code = FunctionType | property | staticmethod | classmethod
    members = [(name, each) for name, each in sorted(dict(names).items()) if name != "_abc_impl"]
    return [(name, each) for name, each in members if not name[:2] == name[-2:] == "__" or isinstance(each, code)]


def _is_ours(kind: Any) -> bool:
    return str(kind.__module__).startswith("optmaint.")


def _is_our_cache(kind: type, name: Any) -> bool:
    cache = getattr(kind, str(name), None)
    return isinstance(cache, functools.cached_property) and _is_ours(cache.func)


def _is_part_of_the_process(item: Any) -> bool:
    """Locks, logs, output, the environment and the global random generators. SciPy's distributions hold the last."""
    if isinstance(item, io.IOBase) and not isinstance(item, io.StringIO | io.BytesIO):
        return item.closed or not item.readable() or item is sys.stdout or item is sys.stderr
    shared = (os.environ, sys.modules, *(getattr(each.random, "__self__", None) for each in (random, np.random)))
    return isinstance(item, _STATELESS) or any(item is each for each in shared)


def _wrapped(item: Any) -> list[Any]:
    """What a wrapper stands for, without what it has cached or compiled; or nothing, if it is no wrapper."""
    if isinstance(item, property):
        return [item.fget, item.fset]
    if isinstance(item, functools.cached_property):
        return [item.func]
    if isinstance(item, staticmethod | classmethod):
        return [item.__func__]
    if isinstance(item, functools.partial):
        keywords = (Named(f".{name}", each) for name, each in item.keywords.items())
        return [item.func, *(Named(f".args[{place}]", each) for place, each in enumerate(item.args)), *keywords]
    if isinstance(item, np.vectorize):
        return [item.pyfunc, item.otypes, item.excluded, item.signature]
    if isinstance(item, enum.Enum):
        return [item.name, item.value]
    if isinstance(item, MappingView) and hasattr(item, "mapping"):
        return [item.mapping]
    if type(item).__module__ == "multiprocessing.sharedctypes":
        return [bytes(item.get_obj())]
    if isinstance(item, weakref.ref):
        return [item()]
    if isinstance(item, ctypes.CDLL):  # `_name` is documented; a system's library has a name without a folder
        return [digest_of_bytes(Path(item._name).read_bytes()) if Path(item._name or "").is_file() else item._name]
    if type(item).__module__.partition(".")[0] in ("functools", "numba") and hasattr(item, "__wrapped__"):
        return [item.__wrapped__]
    return []


def _table(item: Any) -> list[Any]:
    """The values of pandas' objects, whose inner layout changes as they are used; or nothing for another object."""
    if (pandas := sys.modules.get("pandas")) is None:
        return []
    if isinstance(item, pandas.DataFrame):
        return [item.index, item.columns, item.attrs, *((each.dtype, _cells(each)) for _, each in item.items())]
    if isinstance(item, pandas.Series):
        return [item.index, item.name, item.attrs, item.dtype, _cells(item)]
    if isinstance(item, pandas.MultiIndex):
        return [item.get_level_values(level) for level in range(item.nlevels)]
    return [list(item.names), item.dtype, _cells(item)] if isinstance(item, pandas.Index) else []


def _cells(column: Any) -> Any:
    """What a Series or an Index holds besides its dtype, without making an object of each cell where that is slow."""
    pandas, cells = sys.modules["pandas"], column.array
    if isinstance(column.dtype, pandas.DatetimeTZDtype):
        return cells.tz_convert(None).to_numpy()
    if isinstance(column.dtype, pandas.PeriodDtype):
        return cells.astype("int64")
    if isinstance(column.dtype, pandas.CategoricalDtype):
        return cells.codes
    if isinstance(column.dtype, pandas.IntervalDtype):
        return cells.left, cells.right
    if isinstance(column.dtype, pandas.api.extensions.ExtensionDtype) and cells.isna().any():
        return np.asarray(cells.isna()), cells.dropna().to_numpy()
    return column.to_numpy()
