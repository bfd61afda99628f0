"""A folder's record of the user's code and values, and keeping it up to date while the study runs."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from optmaint.study.sameness.files import digest_of
from optmaint.study.sameness.libraries import is_library

# Each part of the code and values by its label, with digests any of which shows that the part is unchanged.
Parts = dict[str, list[str]]

_ABSENT = [""]
# The files are watched closely at first, when a command's outputs show themselves, and then ever less often.
_LEAST_PAUSE, _PAUSE_PER_SECOND, _LONGEST_PAUSE = 0.005, 0.02, 1.0


def merged(first: Parts, second: Parts) -> Parts:
    return {label: sorted({*first.get(label, _ABSENT), *second.get(label, _ABSENT)}) for label in first | second}


@dataclass
class Record:
    study: str  # the fingerprint of the keys
    parts: Parts  # as the study found them, and as it left them
    outputs: list[str] = field(default_factory=list)  # the labels of the files that changed while it ran
    imported: dict[str, str] = field(default_factory=dict)  # the digests of other modules that it ran, by their paths
    # Data files that only code names, with their digests when the study began. One that is missing or empty at either
    # time is no data, but a lock, a marker or an output.
    mentioned: dict[str, str] = field(default_factory=dict)
    environment: dict[str, str] = field(default_factory=dict)  # the digests of the variables that code names

    def differences(self, parts: Parts, mentioned: Mapping[str, str]) -> list[str]:
        labels = [label for label in parts | self.parts if label not in self.outputs]
        changed = [each for each in labels if not {*parts.get(each, _ABSENT)} & {*self.parts.get(each, _ABSENT)}]
        compared = sorted((mentioned.keys() & self.mentioned.keys()) - {*self.outputs, *changed})
        changed += [label for label in compared if mentioned[label] != self.mentioned[label]]
        modules = [f"the file {path}" for path, digest in self.imported.items() if digest_of(Path(path)) != digest]
        return changed + modules


class Watcher:
    """Notes what only running the code shows: which of the files that it names it writes, and what else it imports.

    That is saved at once, since a study may be killed at any time.
    """

    def __init__(self, record: Record, named: Mapping[str, set[Path]], known: set[Path], modules: set[str]) -> None:
        self._record, self._named, self._known, self._modules = record, named, known, modules
        self._stamps = {label: _stamps(paths) for label, paths in named.items()}

    @contextmanager
    def watching(self, save: Callable[[], None]) -> Iterator[None]:
        ended, began = threading.Event(), time.monotonic()

        def watch() -> None:
            while not ended.wait(min(_LEAST_PAUSE + _PAUSE_PER_SECOND * (time.monotonic() - began), _LONGEST_PAUSE)):
                if self._has_news():
                    with suppress(OSError):  # the study itself will report a full disk
                        save()

        (thread := threading.Thread(target=watch, daemon=True)).start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            self._has_news()

    def _has_news(self) -> bool:
        record = self._record
        inputs = (label for label in self._named if label not in record.outputs)
        outputs = [label for label in inputs if _stamps(self._named[label]) != self._stamps[label]]
        imported = {str(path): digest_of(path) for path in self._newly_imported() if str(path) not in record.imported}
        record.outputs += outputs
        record.imported |= imported
        return bool(outputs or imported)

    def _newly_imported(self) -> Iterator[Path]:
        if len(sys.modules) == len(self._modules):
            return
        modules = sys.modules.copy()
        new, self._modules = modules.keys() - self._modules, set(modules)
        for name in sorted(new):
            file = getattr(modules[name], "__dict__", {}).get("__file__")
            if isinstance(file, str) and not is_library(file) and (path := Path(file).resolve()) not in self._known:
                yield path


def _stamps(paths: set[Path]) -> list[tuple[int, int] | None]:
    def stamp(path: Path) -> tuple[int, int] | None:
        with suppress(OSError):
            return (status := path.stat()).st_mtime_ns, status.st_size
        return None

    return [stamp(path) for path in sorted(paths)]
