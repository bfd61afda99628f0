"""Users' code, named as "file.py:name" or "package.module:name".

A `Source` holds the text of its file and of the neighbours that it imports. So what runs is what was fingerprinted, and
a worker needs none of the files.
"""

import ast
import builtins
import contextlib
import functools
import importlib
import importlib.abc
import importlib.util
import posixpath
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from optmaint import checks
from optmaint.errors import InputError, cause_of

Reader = Callable[[str], bytes | None]  # gives a file by its name within the folder, or None if there is none

_MOST_LOADED = 1_000


def is_reference(text: Any) -> bool:
    return isinstance(text, str) and ":" in text


def reader_of(folder: Path) -> Reader:
    return lambda name: path.read_bytes() if (path := folder / Path(name).expanduser()).is_file() else None


@dataclass(frozen=True)
class Source:
    reference: str
    folder: Path
    files: tuple[tuple[str, bytes], ...]  # its own first; none for an installed module
    # Of its module. Each study runs the file anew, since it may read data that have changed.
    name: str = field(default_factory=lambda: f"optmaint_source_{uuid.uuid4().hex}")

    @classmethod
    def find(cls, reference: Any, folder: Path, read: Reader | None = None) -> "Source":
        """Read the files, and run nothing."""
        place, _, name = reference.rpartition(":") if isinstance(reference, str) else ("", "", "")
        if not place or not all(map(str.isidentifier, name.split("."))):
            raise InputError(f'must be like "plant.py:build" or "package.module:name", not {reference!r}')
        read, place = read or reader_of(folder), place.replace("\\", "/")
        if not place.endswith(".py"):
            return cls(reference, folder.absolute(), tuple(package_files(place, read).items()))
        if (text := read(place)) is None:
            raise InputError(f"there is no file {place} in {folder.absolute()}")
        return cls(reference, folder.absolute(), tuple(with_neighbours(place, text, read).items()))

    def read_further(self, read: Reader) -> None:
        """The files in the folder that it imports by a path that it has added itself. This runs it."""
        self.load()
        home, installed = self.folder.resolve(), Path(sys.prefix).resolve()
        paths = (Path(home, each).resolve() for each in sys.path if isinstance(each, str) and each)
        own = (path for path in paths if path.is_relative_to(home) and not path.is_relative_to(installed))
        roots = ["/".join(path.relative_to(home).parts) for path in own]
        waiting, seen = [text for _, text in self.files], set[str]()
        while waiting:
            for module in sorted(set(imports_in(waiting.pop(), "")) - seen):
                seen.add(module)
                for root in roots:
                    waiting += _with_neighbours(_modules(module, root, read), root, read).values()

    def installed_text(self) -> bytes | None:
        """Of a module that is not among the study's files. This imports it."""
        self.load()
        file = getattr(sys.modules.get(self.reference.rpartition(":")[0]), "__file__", None) or ""
        return Path(file).read_bytes() if file.endswith(".py") and Path(file).is_file() else None

    def load(self) -> Any:
        """Run the file, once in each process, and give the thing that is named."""
        place, _, name = self.reference.rpartition(":")
        found = _module(replace(self, reference=f"{place}:"))
        _FINDER.serve(self)
        for part in name.split("."):
            if not hasattr(found, part):
                own = [key for key, each in vars(found).items() if key[0] != "_" and not isinstance(each, ModuleType)]
                raise InputError(f"{place} has no {part!r}; {checks.suggestion(part, own)}")
            found = getattr(found, part)
        return found

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Run the user's code in its folder, so that its paths mean what the study's do, and name what it raises."""
        try:
            with contextlib.chdir(self.folder if self.folder.is_dir() else "."):
                yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.reference.removesuffix(':')} raised {cause_of(error)}") from error

    @property
    def place(self) -> str:
        """The name of the file or the module."""
        return self.reference.rpartition(":")[0].replace("\\", "/")

    @property
    def root(self) -> str:
        """The folder in which the neighbours lie."""
        return posixpath.dirname(self.place) if self.place.endswith(".py") else ""


def package_files(module: str, read: Reader) -> dict[str, bytes]:
    """A module in the folder, by its dotted name, and all that it imports from there."""
    return _with_neighbours(_modules(f"{module}.__main__", "", read), "", read)


def with_neighbours(name: str, text: bytes, read: Reader) -> dict[str, bytes]:
    """A Python file, and all that it imports from its own folder."""
    return _with_neighbours({name: text}, posixpath.dirname(name), read)


def _with_neighbours(files: dict[str, bytes], root: str, read: Reader) -> dict[str, bytes]:
    waiting = list(files)
    while waiting:
        package = posixpath.dirname(name := waiting.pop()).removeprefix(root).strip("/").replace("/", ".")
        for module in imports_in(files[name], package):
            found = {key: text for key, text in _modules(module, root, read).items() if key not in files}
            files, waiting = files | found, [*waiting, *found]
    return files


def imports_in(text: bytes, package: str) -> Iterator[str]:
    """The dotted names that Python code imports. The last part may be a member of a module, or a star."""
    with contextlib.suppress(SyntaxError, ValueError, ImportError):  # running the file will name these
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{each.name}" for each in node.names)


def _modules(module: str, root: str, read: Reader) -> dict[str, bytes]:
    """The files under `root` that importing a module would run."""
    parts = module.split(".")
    stems = (posixpath.join(root, *parts[: count + 1]) for count in range(len(parts)) if parts[0] != "optmaint")
    names = (name for stem in stems for name in (f"{stem}/__init__.py", f"{stem}.py"))
    return {name: text for name in names if (text := read(name)) is not None}


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports one source's neighbours from memory. Another's helpers.py must never stand in for its own."""

    def __init__(self) -> None:
        self._source: Source | None = None
        self._texts: Mapping[str, bytes] = {}
        self._modules: dict[str, ModuleType] = {}

    def serve(self, source: Source) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(2, self)  # after the built-in modules, as for a script
        if self._source and source.name == self._source.name:
            return
        for name, module in self._modules.items():
            if sys.modules.get(name) is module:
                del sys.modules[name]
        self._source, self._texts, self._modules = source, dict(source.files), _neighbours(source.name)
        sys.modules.update(self._modules)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        stem = posixpath.join(self._source.root if self._source else "", *name.split("."))
        for file in (f"{stem}/__init__.py", f"{stem}.py"):
            if file in self._texts:
                return self.spec_of(name, file, is_package=file != f"{stem}.py")
        holds_some = any(file.startswith(f"{stem}/") for file in self._texts)
        return self.spec_of(name, f"{stem}/__init__.py", is_package=True) if holds_some else None

    def spec_of(self, name: str, file: str, *, is_package: bool = False) -> ModuleSpec:
        assert self._source
        path, text = self._source.folder / file, self._texts.get(file, b"")
        spec = ModuleSpec(name, self, origin=str(path), loader_state=text, is_package=is_package)
        spec.has_location, spec.submodule_search_locations = True, [str(path.parent)] if is_package else None
        return spec

    def exec_module(self, module: ModuleType) -> None:
        import cloudpickle

        source = self._source
        assert source and module.__spec__ and module.__file__

        def importing(*arguments: Any, **options: Any) -> Any:
            self.serve(source)
            return __import__(*arguments, **options)

        sys.modules[module.__name__], vars(module)["__builtins__"] = module, vars(builtins) | {"__import__": importing}
        cloudpickle.register_pickle_by_value(module)  # a worker cannot import it by name
        exec(compile(module.__spec__.loader_state, module.__file__, "exec", dont_inherit=True), vars(module))
        if module.__name__ != source.name:
            _neighbours(source.name)[module.__name__] = module


@functools.lru_cache(maxsize=_MOST_LOADED)
def _neighbours(name: str) -> dict[str, ModuleType]:
    return {}


_FINDER = _Finder()


@functools.lru_cache(maxsize=_MOST_LOADED)
def _module(source: Source) -> ModuleType:
    _FINDER.serve(source)
    with source.running():
        if not source.reference.endswith(".py:"):
            return importlib.import_module(source.reference.removesuffix(":"))
        module = importlib.util.module_from_spec(_FINDER.spec_of(source.name, source.files[0][0]))
        _FINDER.exec_module(module)
        return module
