"""The results folder. Finished work is appended to a log as it ends, and every other file is replaced whole."""

import errno
import hashlib
import itertools
import json
import os
import platform
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import tomli_w

import optmaint
from optmaint.errors import InputError
from optmaint.serialization import flat
from optmaint.study.running.log import EVALUATIONS_FILE, Log, read_evaluations
from optmaint.study.running.own_files import (
    FIXED_NAMES,
    FOLDERS,
    LOG_FILE,
    RUN_FILE,
    STUDY_FILE,
    TABLES,
    OwnFiles,
    is_intact_copy,
)

FORMAT = 1
LOCK_FILE = ".lock"
STEPS_FILE = ".steps"  # of the unfinished tasks; it goes when the study ends
_LIBRARIES = ("numpy", "scipy", "numba", "pyomo", "highspy", "pyscipopt", "optuna", "cmaes")
_MOST_LISTED = 5

# Takes a results folder, its record of the run, and a study's text. Says why the folder's work may be another study's.
Objection = Callable[[Path, dict[str, Any], str], str | None]


class Store:
    """Finished tasks by key, held in memory only."""

    def __init__(self) -> None:
        self.finished: dict[str, Any] = {}

    def keep(self, key: str, outcome: dict[str, Any]) -> None:
        outcome.pop("files", None)
        self.finished[key] = outcome

    def evaluations(self, key: str) -> Log:
        """For the evaluations of a task on a user's model."""
        return Log(key)

    def steps(self, key: str) -> Log | None:
        """For the long steps of any task."""
        return None


class Folder(Store):
    """A locked results folder."""

    def __init__(self, files: OwnFiles) -> None:
        super().__init__()
        self.path, self._files = files.folder, files
        self.earlier: dict[str, Any] = {}  # the tasks of version 0.1, which are not used as they are
        self.logged: list[dict[str, Any]] = []  # the log's records, with those that later ones replace
        self._is_outdated: Callable[[dict[str, Any]], bool] = lambda record: False
        self._read_log()

    @cached_property
    def _evaluations(self) -> dict[str, dict[int, Any]]:
        return read_evaluations(self._files.claim(EVALUATIONS_FILE), self.finished, self._is_outdated)

    def evaluations(self, key: str) -> Log:
        return Log(key, (self.path / EVALUATIONS_FILE).absolute(), self._evaluations.pop(key, {}))

    @cached_property
    def _steps(self) -> dict[str, dict[int, Any]]:
        path = self.path / STEPS_FILE
        return read_evaluations(path, self.finished, self._is_outdated) if path.exists() else {}

    def steps(self, key: str) -> Log | None:
        return Log(key, (self.path / STEPS_FILE).absolute(), self._steps.pop(key, {}))

    def pass_over(self, is_outdated: Callable[[dict[str, Any]], bool]) -> None:
        """Read back no evaluation or step whose record is of this kind."""
        self._is_outdated = is_outdated

    def add_to_run(self, fields: dict[str, Any]) -> None:
        if (run := read_run(self.path) or {}) != run | fields:
            self._files.write(RUN_FILE, json.dumps(run | fields, indent=2))

    def _read_log(self) -> None:
        """Load every whole line, and cut off what a crash or a full disk left of the last."""
        with (self.path / LOG_FILE).open("a+b") as log:
            log.seek(0)
            whole = 0
            for line in log:
                if line.endswith(b"\n"):
                    whole += len(line)
                    with suppress(ValueError, KeyError, TypeError):  # a damaged task is simply done again
                        record = json.loads(line)
                        (self.finished if "version" in record else self.earlier)[record["task"]] = record["outcome"]
                        self.logged.append(record)
            log.truncate(whole)

    def keep(self, key: str, outcome: dict[str, Any]) -> None:
        for name, text in outcome.get("files", {}).items():
            self._files.write(name, text)
        super().keep(key, outcome)
        line = json.dumps({"task": key, "outcome": outcome, "version": optmaint.__version__})
        with (self.path / LOG_FILE).open("ab") as log:
            log.write(line.encode() + b"\n")
            log.flush()
            os.fsync(log.fileno())


def fingerprint(study: str) -> str:
    """The same for studies that differ only in layout. The order of a sweep counts as far as tomli-w keeps it."""
    keys = tomllib.loads(tomli_w.dumps(tomllib.loads(study)))
    text = json.dumps([keys, list(keys.get("sweep", {}))], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def read_run(path: Path) -> dict[str, Any] | None:
    """A folder's record of its study, or None if it has none that can be read."""
    try:
        run = json.loads((path / RUN_FILE).read_bytes())
    except (OSError, ValueError):
        return None
    return run if isinstance(run, dict) and "fingerprint" in run else None


def holds_work(path: Path) -> bool:
    files = (path / name for name in (LOG_FILE, EVALUATIONS_FILE, STEPS_FILE, "result.json"))
    return any(each.is_file() and each.stat().st_size for each in files)


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)


def other_study(path: Path, run: dict[str, Any], study: str) -> str | None:
    """The `Objection` that a folder's study has other keys, or other copies of files."""
    if run["fingerprint"] == fingerprint(study):
        return None
    changed = []
    with suppress(OSError, ValueError):
        then, now = (flat(tomllib.loads(each)) for each in ((path / STUDY_FILE).read_text(encoding="utf-8"), study))
        changed = [key for key in now | then if str(now.get(key)) != str(then.get(key))]
    names = [f"the file {key.removeprefix('files.')}" if key.startswith("files.") else key for key in changed]
    change = listed(names) or "its keys or data"
    return f"holds the results of another study ({run.get('name')!r}), or of this one before a change to {change}"


def _obstacle(path: Path, study: str, objection: Objection) -> str | None:
    """Why the study cannot use the folder as it is."""
    if path.exists() and not path.is_dir():
        return "is a file, not a folder"
    if (run := read_run(path)) is not None:
        return objection(path, run, study) if run.get("format", 0) <= FORMAT else "was written by a newer optmaint"
    taken = [name for name in (*FIXED_NAMES, *TABLES, *FOLDERS) if (path / name).exists()]
    return f"is no results folder, but has its own {taken[0]}" if taken else None


def free_folder(stem: str, study: str, objection: Objection = other_study) -> Path:
    """STEM-results in the working directory; numbered if another study has that."""
    names = (f"{stem}-results" + f"-{number}" * (number > 1) for number in itertools.count(1))
    return next(Path(name) for name in names if _obstacle(Path(name), study, objection) is None)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The operating system frees the lock when its process ends, however that ends."""
    lock = filelock.FileLock(path.absolute() / LOCK_FILE)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{path} is in use by another run; wait for it, or choose another folder", "--out") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def open_folder(
    path: Path,
    study: str,
    run: dict[str, Any],
    copies: dict[str, bytes],
    overwrite: bool,
    objection: Objection = other_study,
) -> Iterator[Folder]:
    """Start or resume `study` in a folder. `copies` are its data files, by their names there."""

    def check() -> None:
        if not (overwrite and read_run(path)) and (obstacle := _obstacle(path, study, objection)):
            remedy = ", or add --overwrite to replace them" if read_run(path) else ""
            raise InputError(f"{path} {obstacle}; choose another folder{remedy}", "--out")

    check()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise
        raise InputError(f"cannot make {path}: {error.strerror}", "--out") from None
    with locked(path):
        check()  # another run may have been first
        files = OwnFiles(path := path.absolute())  # a user's code may change the working directory
        for name in _edited(path):
            files.give_up(name)
        if overwrite:
            files.remove_all()
        if overwrite or read_run(path) is None:
            (path / STEPS_FILE).unlink(missing_ok=True)
            record = {"format": FORMAT, **run, "fingerprint": fingerprint(study), "versions": _versions()}
            files.write(RUN_FILE, json.dumps(record, indent=2))
        for name, content in {STUDY_FILE: study.encode(), **copies}.items():
            if not (path / name).exists() or overwrite or (name != STUDY_FILE and not is_intact_copy(path / name)):
                files.write(name, content)
        yield Folder(files)
        (path / STEPS_FILE).unlink(missing_ok=True)


def _edited(path: Path) -> Iterator[str]:
    """The stored study and inputs that the user has changed, be it only by a comment."""
    yield from (f"inputs/{each.name}" for each in path.glob("inputs/*") if not is_intact_copy(each))
    try:
        text = (path / STUDY_FILE).read_text(encoding="utf-8")
        commented = text.count("#") != tomli_w.dumps(tomllib.loads(text)).count("#")
        yield from [STUDY_FILE] * (commented or fingerprint(text) != (read_run(path) or {}).get("fingerprint"))
    except (OSError, ValueError):
        yield STUDY_FILE


def _versions() -> dict[str, str]:
    versions = {"optmaint": optmaint.__version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
