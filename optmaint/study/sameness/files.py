"""The files that a user's code runs: the modules that it imports, and the scripts and programs that it names.

They are found by reading the code, and none of it is run. Where a name could mean several files, all of them count.
"""

import ast
import hashlib
import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.machinery import all_suffixes
from pathlib import Path
from typing import Any

from optmaint import sources
from optmaint.study.file.own_models import is_interpreter, is_script
from optmaint.study.sameness.libraries import installed_package, is_library

_CODE_SUFFIXES = {".awk", ".bash", ".bat", ".cmd", ".dll", ".dylib", ".exe", ".gms", ".jar", ".jl", ".js", ".lua", ".m"}
_CODE_SUFFIXES |= {".mjs", ".mod", ".pl", ".ps1", ".py", ".r", ".rb", ".sh", ".so", ".tcl"}
_OUTPUT_SUFFIXES = {".err", ".html", ".lock", ".log", ".out", ".pdf", ".pid", ".png", ".svg", ".tmp"}
_SYSTEM_FOLDERS = {Path(each).resolve() for each in os.defpath.split(os.pathsep) if os.path.isabs(each)}  # noqa: PTH117
_LONGEST_SCRIPT = 5_000_000  # in bytes. A longer file is hashed, but not searched for names
_LONGEST_NAME = 1_000
_WORD = re.compile(r"[\w.~/\\+-]+")
_DATA_NAME = re.compile(r"[^\n]*\.[A-Za-z]\w{0,9}")  # it ends in a suffix
_READING_ENVIRONMENT = {"environ", "getenv"}
_COMMENT = re.compile(r"(?m)(^|\s)#.*")
_MODULE_OPTION = re.compile(r"\s-m\s+([\w.]+)")
# Code that uses one of these names may start a program, add a folder to the path, or import a module by a string.
_STARTING = {"subprocess", "os.system", "os.popen", "shutil.which"}
_CHANGING_PATH = {"sys.path", "site.addsitedir"}
_IMPORTING = {"import_module", "__import__", "run_module"}
_FIND_MODULES = """
import importlib.util, json, sys
specs = [importlib.util.find_spec(name) for name in sys.argv[1:]]
print(json.dumps([spec and list(spec.submodule_search_locations or [spec.origin]) for spec in specs]))
"""
_SECONDS_TO_FIND_MODULES = 60
_DIGEST_LENGTH = 16


@dataclass(frozen=True)
class Place:
    """Where some code runs."""

    folder: Path
    python: str | None = None  # the interpreter, unless it is this process
    roots: tuple[Path, ...] = ()  # the folders of modules that only this code has on its path


@dataclass
class Files:
    digests: dict[Path, str] = field(default_factory=dict)  # each file's, as it was when it was first read
    modules: dict[str, set[Path]] = field(default_factory=lambda: defaultdict(set))  # the user's own, by their names
    named: dict[str, set[Path]] = field(default_factory=lambda: defaultdict(set))  # by the words that name them
    data: set[str] = field(default_factory=set)  # those of the words that name no code. They need not exist
    commanded: set[str] = field(default_factory=set)  # those of the words that a command itself runs
    folders: set[str] = field(default_factory=set)  # the words of commands that name folders
    mentioned: dict[str, set[Path]] = field(default_factory=lambda: defaultdict(set))  # data that only code names
    variables: set[str] = field(default_factory=set)  # the environment variables that code may read
    libraries: set[Path] = field(default_factory=set)
    in_this_process: set[str] = field(default_factory=set)  # the modules that no other interpreter imports
    unfound: set[str] = field(default_factory=set)  # modules that may lie in a folder that the code adds to its path
    _followed: set[tuple[Path, Path, str | None]] = field(default_factory=set)

    def digest(self, path: Path) -> str:
        if path not in self.digests:
            self.digests[path] = digest_of(path)
        return self.digests[path]

    def add_library(self, file: str) -> None:
        self.libraries.update(filter(None, [installed_package(file)]))

    def follow_command(self, words: Sequence[str], folder: Path) -> None:
        pythons = [each for each in words if Path(each).name.startswith("python") and is_interpreter(each)]
        python = next((str(folder / each) if os.sep in each else each for each in pythons), "python3")
        place = Place(folder, python)
        for before, word in zip(["", *words], words, strict=False):
            if before == "-m":
                self.follow_imports([f"{word}.__main__"], place)
            elif before == "-c" and pythons:
                self._follow_python(word.encode(), None, "", place)
            for name in {word, word.partition("=")[2], *_WORD.findall(word)} - {""}:
                is_run = name == word and is_interpreter(before)
                if self._follow_name(name, [folder], place, on_path=True, is_run=is_run):
                    self.commanded.add(name)
                elif (path := _path_in(folder, name)) and not os.path.isdir(path):  # noqa: PTH112
                    self.named[name].add(path)
                    self.data.add(name)
                elif path and name in (word, word.partition("=")[2]) and before != "-m":
                    self.folders.add(name)
            self.follow_imports([f"{each}.__main__" for each in _MODULE_OPTION.findall(word)], place)

    def follow_code(
        self, imports: Iterable[str], names: set[str], texts: list[str], file: Path | None, place: Place
    ) -> None:
        """Python code, by the modules that it imports, the names that it uses and its strings."""
        texts = [each for each in texts if 0 < len(each) < _LONGEST_NAME]
        bases = [place.folder, *(file.parents[:3] if file else ())]
        if changes_path := bool(names & _CHANGING_PATH):
            place = Place(place.folder, place.python, (*place.roots, *_folders_named(texts, bases)))
        unfound = self.follow_imports(imports, place)
        self.unfound |= unfound if changes_path else set()
        if names & _IMPORTING:
            self.follow_imports([each for each in texts if all(map(str.isidentifier, each.split(".")))], place)
        other = Place(place.folder, place.python or "python3")
        for name in sorted({word for text in texts for word in (text, *_WORD.findall(text))}):
            self._follow_name(name, bases[:2], other, on_path=bool(names & _STARTING))
        self.variables |= os.environ.keys() & texts if names & _READING_ENVIRONMENT else set()

    def note_data(self, texts: list[str], bases: list[Path]) -> None:
        """The files that strings could name, in these folders or in those that other strings name."""
        names = {each for each in texts if len(each) < _LONGEST_NAME and _DATA_NAME.fullmatch(each)}
        names = {each for each in names if Path(each).suffix.lower() not in _CODE_SUFFIXES | _OUTPUT_SUFFIXES}
        for folder in _folders_named(texts, bases) if names else ():
            for name in names:
                if (path := _path_in(folder, name)) and os.path.isfile(path):  # noqa: PTH113
                    self.mentioned[name].add(path.resolve())

    def follow_imports(self, imports: Iterable[str], place: Place) -> set[str]:
        """Gives the top-level names that were not found."""
        imports = sorted(each for each in imports if each.partition(".")[0] not in ("", "optmaint", "__main__"))
        tops = sorted({each.partition(".")[0] for each in imports})
        found = {top: {each for root in place.roots for each in _module_in(root, top)} for top in tops}
        # The standard library's names are the user's only where the user's own folder has them.
        asked = tuple(top for top in tops if top not in sys.stdlib_module_names)
        for top, locations in zip(asked, _locations(asked, place), strict=True):
            found[top].update(map(Path, locations))
        for module in imports:
            top, *inner = module.split(".")
            for location in sorted(found[top]):
                self._follow_module(top, location, inner, place)
        return {top for top in asked if not found[top]}

    def _follow_module(self, name: str, location: Path, inner: Sequence[str], place: Place) -> None:
        """`location` is a module's file or a package's folder, and `inner` the rest of the dotted name."""
        if is_library(str(location)):
            self.add_library(str(location))
            return
        is_package = location.is_dir()
        if (file := location / "__init__.py" if is_package else location).is_file():
            self.modules[name].add(file := file.resolve())
            self.in_this_process |= {name} if place.python is None else set()
            self.follow_file(file, name if is_package else name.rpartition(".")[0], place)
        if is_package and inner:
            members = [each.stem for each in sorted(location.glob("*.py"))] if inner[0] == "*" else inner[:1]
            for member in members:
                for each in _module_in(location, member):
                    self._follow_module(f"{name}.{member}", each, inner[1:], place)

    def follow_file(self, file: Path, package: str, place: Place) -> None:
        """A script in any language."""
        if (key := (file, place.folder, place.python)) in self._followed:
            return
        self._followed.add(key)
        with suppress(OSError):
            if file.stat().st_size > _LONGEST_SCRIPT or b"\0" in (text := file.read_bytes()):
                return
            first_line = text.partition(b"\n")[0]
            may_be_python = b"python" in first_line if text.startswith(b"#!") else file.suffix in ("", ".py")
            if not (may_be_python and self._follow_python(text, file, package, place)):
                self._follow_script(_COMMENT.sub("", text.decode(errors="replace")), file, place)

    def _follow_python(self, text: bytes, file: Path | None, package: str, place: Place) -> bool:
        """False if it is no Python."""
        try:
            nodes = list(ast.walk(ast.parse(text)))
        except (SyntaxError, ValueError, RecursionError):
            return False
        docstrings = {id(each.value) for each in nodes if isinstance(each, ast.Expr)}
        constants = [each for each in nodes if isinstance(each, ast.Constant) and id(each) not in docstrings]
        constants.sort(key=lambda each: (each.lineno, each.col_offset))
        texts = [each.value for each in constants if isinstance(each.value, str)]
        imports = list(sources.imports_in(text, package))
        names = {getattr(each, "attr", None) or getattr(each, "id", "") for each in nodes}
        attributes = (each for each in nodes if isinstance(each, ast.Attribute))
        names |= {ast.unparse(each) for each in attributes if type(each.value) is ast.Name}
        names |= {part for each in imports for part in (each, each.partition(".")[0])}
        self.follow_code(imports, names, texts, file, place)
        not_run = _in_main_block(nodes[0]) if place.python is None else set()
        run = [each.value for each in constants if isinstance(each.value, str) and id(each) not in not_run]
        self.note_data(run, [place.folder, *(file.parents[:2] if file else ())])
        return bool(imports) or file is None or file.suffix == ".py"

    def _follow_script(self, text: str, file: Path, place: Place) -> None:
        words = set(_WORD.findall(text))
        # A name such as $HERE/model.py, or "$(dirname "$0")/model.py", is sought without its start.
        words |= {each.partition("/")[2] for each in words} - {""}
        for name in sorted(words):
            self._follow_name(name, [place.folder, file.parent], place, on_path=file.suffix in ("", ".sh", ".bash"))
        modules = [f"{each}.__main__" for each in _MODULE_OPTION.findall(text)]
        self.follow_imports(modules, place)
        self.note_data(sorted(words), [place.folder, file.parent])

    def _follow_name(self, name: str, bases: list[Path], place: Place, *, on_path: bool, is_run: bool = False) -> bool:
        """Whether the word names a script or a program."""
        paths = [_path_in(base, name) for base in bases]
        if on_path and os.sep not in name and "\0" not in name and (program := shutil.which(name)):
            paths.append(Path(program))
        found = False
        for path in {each.resolve() for each in paths if each and os.path.isfile(each)}:  # noqa: PTH113, which never raises
            if path.parent in _SYSTEM_FOLDERS or is_interpreter(name):
                found = True
            elif is_run or path.suffix.lower() in _CODE_SUFFIXES or is_script(path):
                found = True
                self.named[name].add(path)
                self.follow_file(path, "", Place(place.folder, place.python, (path.parent, *place.roots)))
        return found


def digest_of(path: Path) -> str:
    """Empty if there is no such file."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_LENGTH]
    return ""


def digest_of_bytes(content: Any) -> str:
    """The digest of a file with this content, which may be any buffer."""
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]


def _in_main_block(module: ast.AST) -> set[int]:
    """The ids of the nodes under `if __name__ == "__main__"`, which an import does not run."""
    conditions = [each for each in ast.iter_child_nodes(module) if isinstance(each, ast.If)]
    blocks = [each.body for each in conditions if ast.unparse(each.test) == "__name__ == '__main__'"]
    return {id(node) for block in blocks for statement in block for node in ast.walk(statement)}


def _path_in(folder: Path, name: str) -> Path | None:
    with suppress(RuntimeError, ValueError):  # as for ~nobody
        return None if "\0" in name or len(name) > _LONGEST_NAME else folder / Path(name).expanduser()
    return None


def _module_in(folder: Path, name: str) -> list[Path]:
    files = (folder / f"{name}{suffix}" for suffix in all_suffixes())
    return [*filter(os.path.isdir, [folder / name]), *filter(os.path.isfile, files)]


def _folders_named(texts: list[str], bases: list[Path]) -> list[Path]:
    """The folders that strings could name: alone, as in `here / "lib" / "python"`, or as environment variables."""
    names = {"/".join(texts[start : start + count]) for count in (1, 2, 3) for start in range(len(texts))}
    names |= {os.environ[each] for each in texts if each.isidentifier() and each in os.environ}
    paths = {_path_in(base, name) for base in bases for name in names}
    return sorted({*bases, *(each.resolve() for each in paths if each and os.path.isdir(each))})  # noqa: PTH112


def _locations(names: tuple[str, ...], place: Place) -> list[list[str]]:
    """The file or the folders of each top-level module, as the interpreter that runs the code would find them."""
    if place.python is None:
        return [_locations_here(name) for name in names]
    with suppress(OSError, ValueError, IndexError, subprocess.SubprocessError):
        if names and place.folder.is_dir():
            words = [place.python, "-c", _FIND_MODULES, *names]
            options = {"cwd": place.folder, "stdin": subprocess.DEVNULL, "timeout": _SECONDS_TO_FIND_MODULES}
            printed = subprocess.run(words, capture_output=True, check=True, **options).stdout  # type: ignore[call-overload]
            found = json.loads(printed.splitlines()[-1])
            return [[str(place.folder / path) for path in each or () if path] for each in found]
    return [_locations_here(name) for name in names]


def _locations_here(name: str) -> list[str]:
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(name):
            paths = spec.submodule_search_locations or [spec.origin or ""]
            return [os.path.abspath(each) for each in paths if each]  # noqa: PTH100
    return []
