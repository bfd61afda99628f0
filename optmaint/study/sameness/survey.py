"""All of the user's code and values that a study rests on, and whether a folder's work was done with the same.

A study's text covers its keys and the files that are copied with it. The survey covers the rest: objects from Python,
modules in other folders, and the scripts, programs and data that a command names.

A function may change values as it runs, to count its calls or to keep a cache. So a value counts as unchanged if it is
as this study once found it, or as this study once left it.
"""

import dataclasses
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from optmaint.errors import warn
from optmaint.models import CommandModel
from optmaint.problem import Problem
from optmaint.serialization import read
from optmaint.study.file.objects import as_text, held_in
from optmaint.study.file.plan import Plan
from optmaint.study.running import store
from optmaint.study.sameness import digests_0_2
from optmaint.study.sameness.files import Files, Place, digest_of_bytes
from optmaint.study.sameness.libraries import release_of
from optmaint.study.sameness.record import Parts, Record, Watcher, merged
from optmaint.study.sameness.values import Values

_RECORD_KEY = "code"  # in run.json
_MOST_STATES_REMEMBERED = 100
_EMPTY_FILE = digest_of_bytes(b"")
# For each state in which a study has left its objects in this process: the states that they had before. So a model
# that counts its calls is still known after it has been run into another folder.
_EARLIER_STATES: dict[str, Parts] = {}
# Each module's spec, which a reload replaces, with the digest of its file when a study first found it imported.
_IMPORTED_AS: dict[str, tuple[object, str]] = {}


class Survey:
    """Enter it before any of the user's code runs."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._modules_before = plan, sys.modules.copy()
        self._began = time.time_ns()
        self._commands: list[CommandModel] = []
        self._outdated_modules: set[str] = set()
        self._digests: dict[Path, str] = {}
        self._values = self._read_values()
        self._earlier = _EARLIER_STATES.get(self._state_key(self._values)) or _parts_of(self._values)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._values.parts:
            left = self._values_left
            _EARLIER_STATES[self._state_key(left)] = merged(self._earlier, _parts_of(left))
            for key in list(_EARLIER_STATES)[:-_MOST_STATES_REMEMBERED]:
                _EARLIER_STATES.pop(key, None)

    def include(self, problems: Sequence[Problem]) -> None:
        self._commands = [each.model for each in problems if isinstance(each.model, CommandModel)]

    def _read_values(self) -> Values:
        values = Values()
        for key, held in held_in(self._plan.keys):
            values.add(key.removesuffix(".source"), held.item)
        return values

    @cached_property
    def _values_left(self) -> Values:
        return self._read_values()

    def _state_key(self, values: Values) -> str:
        """With other arguments, a model's builder might change the values in another way."""
        keys = [as_text(self._plan.keys.get(key)) for key in ("model", "sweep", "fleet")]
        return _digest([values.parts, keys])

    @cached_property
    def _files(self) -> Files:
        return self._find_files(self._values)

    def _find_files(self, values: Values) -> Files:
        files = Files(self._digests)
        for file in values.library_files:
            files.add_library(file)
        if values.parts:
            files.follow_code(values.imports, values.names, values.texts, None, Place(Path.cwd()))
            files.note_data(values.texts + values.settings, [Path.cwd()])
        for source in self._plan.inputs.sources:
            place = Place(source.folder, roots=(source.folder / source.root,))
            with chdir(source.folder):  # it may have put relative paths on sys.path
                if source.place.endswith(".py"):
                    files.follow_file(source.folder / Path(source.place).expanduser(), "", place)
                else:
                    files.follow_imports([source.place], place)
        commands = {(tuple(each.command), each.folder) for each in (*self._commands, *values.commands)}
        for words, folder in sorted(commands):
            files.follow_command(words, folder)
        return files

    @cached_property
    def _parts(self) -> Parts:
        return _parts_of(self._values) | self._parts_on_disk(self._files)

    @property
    def _parts_so_far(self) -> Parts:
        """With the states from which studies in this process have brought the objects to this one."""
        return merged(self._parts, self._parts | self._earlier)

    def _parts_on_disk(self, files: Files) -> Parts:
        """A module that the program had imported before the study may no longer be what its file says."""
        parts, memory = Parts(), Values()
        for name, paths in sorted(files.modules.items()):
            on_disk = _digest(sorted(set(map(files.digest, paths))))
            module = sys.modules.get(name) if name in files.in_this_process else None
            is_as_on_disk = module is None or module is not self._modules_before.get(name)
            if module and _IMPORTED_AS.get(name, (None,))[0] is not (spec := getattr(module, "__spec__", module)):
                _IMPORTED_AS[name] = spec, on_disk
            elif module and _IMPORTED_AS[name][1] != on_disk:
                self._outdated_modules.add(name)
            in_memory = [_digest([on_disk, memory.digest_of(module)])] if module else []
            parts[_module_label(name)] = [on_disk] * is_as_on_disk + in_memory
        for name, paths in sorted(files.named.items()):
            if digests := sorted(set(map(files.digest, paths)) - {""}):
                parts[_file_label(name)] = [_digest(digests)]
        return parts | {f"the release of {each.stem}": [release_of(each)] for each in sorted(files.libraries)}

    @cached_property
    def _mentioned(self) -> dict[str, str]:
        """The digests of the data files that only code names, less those that building the model has written."""
        mentioned = {}
        for name, paths in sorted(self._files.mentioned.items()):
            inputs = [each for each in paths if not _is_written_since(self._began, each)]
            if digests := set(map(self._files.digest, inputs)) - {"", _EMPTY_FILE}:
                mentioned[_file_label(name)] = _digest(sorted(digests))
        return mentioned

    @cached_property
    def _environment(self) -> dict[str, str]:
        return {name: _digest(os.environ.get(name)) for name in sorted(self._files.variables)}

    def objection(self, folder: Path, run: dict[str, Any], study: str) -> str | None:
        """Why the work in a results folder may not be this study's."""
        record = _record_in(run)
        if record and record.study == store.fingerprint(study):
            changed = record.differences(self._parts_so_far, self._mentioned) if store.holds_work(folder) else []
            return self._describe(changed) if changed else None
        if self._values.parts and not record and store.holds_work(folder):
            try:
                study = Plan(as_text(self._plan.keys, digests_0_2.text_of), self._plan.inputs).as_run(stored=True)
            except digests_0_2.UncoveredError as error:
                return _unsure(run, [str(error)])
        if objection := store.other_study(folder, run, study):
            return objection
        if not store.holds_work(folder):
            return None
        unrecorded = self._unrecorded(self._files.named.keys() - self._files.data) + self._unrecorded_modules()
        return _unsure(run, unrecorded) if unrecorded else None

    def _describe(self, changed: list[str]) -> str:
        hidden = self._values.unreadable
        if sure := [each for each in changed if each not in hidden]:
            return f"holds the results of another study, or of this one before a change to {store.listed(sure)}"
        held = f"{changed[0]} holds a {hidden[changed[0]]}"
        return f"may hold the results of another study: {held}, and optmaint cannot tell whether that has changed"

    def _is_copied(self, paths: set[Path]) -> bool:
        """Whether the files are among the study's copies, which every version has fingerprinted."""
        return set(map(self._files.digest, paths)) <= self._copies

    @cached_property
    def _copies(self) -> set[str]:
        return {"", *map(digest_of_bytes, self._plan.inputs.files.values())}

    def _unrecorded(self, names: set[str]) -> list[str]:
        return [_file_label(name) for name in sorted(names) if not self._is_copied(self._files.named[name])]

    def _unrecorded_modules(self) -> list[str]:
        modules = sorted(self._files.modules.items())
        return [_module_label(name) for name, paths in modules if not self._is_copied(paths)]

    @contextmanager
    def recording(self, kept: store.Folder, study: str) -> Iterator[None]:
        """Keep a results folder's record up to date while its study runs."""
        if not (self._values.parts or self._plan.inputs.sources or self._commands):
            yield
            return
        record, files = self._first_record(kept, study), self._files
        self._warn_of_blind_spots()

        def save() -> None:
            kept.add_to_run({_RECORD_KEY: dataclasses.asdict(record)})

        watched = files.mentioned | files.named
        named = {_file_label(name): paths for name, paths in watched.items() if name not in files.commanded}
        known = {path for paths in files.modules.values() for path in paths}
        known |= {(each.folder / name).resolve() for each in self._plan.inputs.sources for name, _ in each.files}
        watcher = Watcher(record, named, known, set(self._modules_before))
        save()
        try:
            with watcher.watching(save):
                yield
        finally:
            with suppress(OSError):  # the study itself will report a full disk
                left = self._values_left
                record.parts = merged(record.parts, _parts_of(left) | self._parts_on_disk(self._find_files(left)))
                save()
        for label in (each for each in record.outputs if each in self._parts):
            warn(f"{label} changed during a run, so it passes for an output; if it is an input, list it in depends_on")

    def _warn_of_blind_spots(self) -> None:
        for name in sorted(self._outdated_modules):
            warn(f"the module {name} has changed since this program imported it, and runs as it was; reload it")
        for label, kind in list(self._values.unreadable.items())[:1]:
            remedy = "make it inside the function, or name the model's file in a study file"
            warn(f"this study cannot be resumed, since a change to the {kind} in {label} could not be seen; {remedy}")
        for name in sorted(self._files.unfound - sys.modules.keys()):
            warn(f"a change to the module {name} may go unnoticed, since it was not found; list its file in depends_on")
        for name in sorted(self._files.folders):
            if not any(Path(each).is_relative_to(name) for each in self._plan.study.depends_on):
                warn(f"a change in the folder {name} would go unnoticed; list the files that are read in depends_on")

    def _first_record(self, folder: store.Folder, study: str) -> Record:
        record, holds_work = _record_in(store.read_run(folder.path) or {}), store.holds_work(folder.path)
        if record and holds_work:
            self._warn_of_environment(record)
            return dataclasses.replace(record, parts=merged(record.parts, self._parts))
        if holds_work and (data := self._unrecorded(self._files.data)):
            names = store.listed(data)
            warn(f"the folder's work is reused, though optmaint 0.2 did not record whether {names} changed")
        fingerprint = store.fingerprint(study)
        return Record(fingerprint, self._parts_so_far, mentioned=self._mentioned, environment=self._environment)

    def _warn_of_environment(self, record: Record) -> None:
        """No cause for a refusal, since a job that is submitted again has another number and scratch folder."""
        if changed := sorted({name for name, _ in record.environment.items() ^ self._environment.items()}):
            names = store.listed([f"${name}" for name in changed])
            warn(f"the folder's work is reused, though {names} changed; if that changes the answer, use --overwrite")


def _parts_of(values: Values) -> Parts:
    return {label: [digest] for label, digest in values.parts.items()}


def _digest(value: Any) -> str:
    return digest_of_bytes(ascii(value).encode())


def _is_written_since(nanoseconds: int, path: Path) -> bool:
    with suppress(OSError):
        return nanoseconds < path.stat().st_mtime_ns <= time.time_ns()
    return False


def _module_label(name: str) -> str:
    return f"the module {name}"


def _file_label(name: str) -> str:
    return f"the file {name}"


def _record_in(run: dict[str, Any]) -> Record | None:
    with suppress(KeyError, TypeError, AttributeError):
        return read(Record, run[_RECORD_KEY])
    return None


def _unsure(run: dict[str, Any], unrecorded: list[str]) -> str:
    version = run.get("versions", {}).get("optmaint", "")
    return f"may hold the results of another study, since optmaint {version} did not record {store.listed(unrecorded)}"
