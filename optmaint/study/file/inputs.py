"""The data files and the code that a study names."""

import atexit
import hashlib
import os
import posixpath
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from optmaint import checks, tables
from optmaint.errors import InputError, in_place
from optmaint.lifetimes import Lifetime
from optmaint.models import keys_naming_files
from optmaint.problem import Labels
from optmaint.records.fit import Fit
from optmaint.sources import Source
from optmaint.tables.layout import Expected
from optmaint.tables.reading import ABOVE
from optmaint.tables.table import MOST_MEGABYTES
from optmaint.tables.unused import warn_of_options

T = TypeVar("T")


@dataclass
class Inputs:
    """Reads each file once, relative to `folder`, and keeps it, so that the results folder can hold what was used."""

    folder: Path
    files: dict[str, bytes] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)  # by the keys that asked for them
    draw: Callable[[str], Lifetime] | None = None  # gives a fit's stand-in, while its uncertainty is followed
    moved: dict[str, str] = field(default_factory=dict)  # where to read a file that a table names
    labels: Labels = field(default_factory=Labels)  # the study's units, which tables are brought into
    has_costs: bool = False  # whether the study itself gives amounts of money
    amended: set[str] = field(default_factory=set)  # the tables that had rows to leave out, or units to apply
    sources: list[Source] = field(default_factory=list)  # with those of the studies that this one names
    _cited: set[str] = field(default_factory=set)  # the names of files in tables
    _code: set[str] = field(default_factory=set)  # the files whose names stay as they are in the stored study
    _derived: dict[str, Any] = field(default_factory=dict)

    def table(self, key: str, name: Any, expected: Expected, options: dict[str, Any]) -> tables.Table:
        return warn_of_options(self.read(key, name, expected, options))

    def read(self, key: str, name: Any, expected: Expected, options: dict[str, Any]) -> tables.Table:
        """A table, with no warning of unused options: a fit shares its options between two tables."""
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"must be the path of a table, not {name!r}", key)
        name = os.fspath(name)
        if name not in self.files:
            path = self.place_of(name)
            with in_place(name):
                # A study written on Windows should run elsewhere too.
                path = path if path.exists() else self.folder / name.replace("\\", "/")
                self.files[name] = tables.read_bytes(path, MOST_MEGABYTES)
        table = tables.read_table(self.files[name], name, expected, checks.construct(tables.ReadOptions, options))
        has_margins = any(reason != ABOVE for reason in table.left_out.values())
        if has_margins or any(unit.factor != 1 or unit.time for unit in map(table.unit, table.columns)):
            self.amended.add(name)
        for column in table.columns:
            self._cited.update(table.texts(column) if column.endswith(("data", *keys_naming_files())) else ())
        return table

    def is_moved(self, name: str) -> bool:
        return name in self.moved or posixpath.normpath(name) in self.moved

    def place_of(self, name: str) -> Path:
        moved = self.moved.get(name) or self.moved.get(posixpath.normpath(name), name)
        return (
            (self.folder / Path(moved).expanduser()).absolute()
            if self.is_moved(name)
            else self.folder / Path(name).expanduser()
        )

    def read_code(self, name: str) -> bytes | None:
        """A file that the study runs or depends on; None if there is no such file."""
        if name not in self.files and (path := self.place_of(name)).is_file():
            with in_place(name):
                self.keep(name, tables.read_bytes(path, MOST_MEGABYTES) if path.stat().st_size else b"")
        return self.files.get(name)

    def keep(self, name: str, content: bytes) -> None:
        self.files[name] = content
        self._code.add(name)

    @cached_property
    def working_folder(self) -> Path:
        """Where the user's code runs. A stored study's files are laid out again, under the names that it knows."""
        names = [name for name in self.moved if not Path(name).is_absolute() and self.place_of(name).is_file()]
        if not names:
            return self.folder.absolute()
        atexit.register(shutil.rmtree, top := tempfile.mkdtemp(prefix="optmaint-"), ignore_errors=True)
        folder = Path(top, *["study"] * max(Path(name).parts.count("..") for name in names))
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self.place_of(name), folder / name)
            (folder / name).chmod(0o700)
        return folder

    def source(self, reference: Any) -> Source:
        def find() -> Source:
            source = Source.find(reference, self.working_folder, self.read_code)
            if not source.files and (text := source.installed_text()) is not None:
                self.keep(reference.rpartition(":")[0], text)
            source.read_further(self.read_code)
            self.sources.append(source)
            return source

        return self.once(("source", reference), find)

    def beside(self, name: str) -> "Inputs":
        """For another study, which this one names."""
        home = posixpath.dirname(name) or "."
        moved = {posixpath.relpath(each, home): os.fspath(self.place_of(each)) for each in self.moved}
        return Inputs(
            folder if (folder := self.folder / home).is_dir() else self.folder, moved=moved, sources=self.sources
        )

    def once(self, request: Any, derive: Callable[[], T]) -> T:
        """What `derive` makes from files, such as a fit, made once for all the cases that ask alike."""
        if repr(request) not in self._derived:
            self._derived[repr(request)] = derive()
        return self._derived[repr(request)]

    def drawing(self, draw: Callable[[str], Lifetime]) -> "Inputs":
        return Inputs(self.folder, self.files, self.fits, draw, self.moved, self.labels, self.has_costs)

    def copy_name(self, name: str) -> str:
        """Where a results folder keeps the file. The name holds a hash, so other data makes another study."""
        digest = self.once(("hash", name), lambda: hashlib.sha256(self.files[name]).hexdigest()[:12])
        base = name.replace("\\", "/").rpartition("/")[2].removeprefix(f"{digest}-")
        return f"inputs/{digest}-{base}"

    def copies(self) -> dict[str, bytes]:
        return {self.copy_name(name): content for name, content in self.files.items()}

    def copies_of_cited(self) -> dict[str, str]:
        """A table is copied as it is, so the copies of the files that it names are listed beside it."""
        return {name: self.copy_name(name) for name in self.files if name in self._cited or name in self._code}

    def pointing_to_copies(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: each if key == "name" else self.pointing_to_copies(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [self.pointing_to_copies(each) for each in value]
        is_file = isinstance(value, str | os.PathLike) and os.fspath(value) in self.files.keys() - self._code
        return self.copy_name(os.fspath(value)) if is_file else value
