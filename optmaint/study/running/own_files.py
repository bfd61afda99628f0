"""The files that optmaint wrote into a results folder, which are the only ones that it may replace or remove."""

import hashlib
import itertools
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from optmaint.errors import warn

RUN_FILE, LOG_FILE, STUDY_FILE, LIST_FILE = "run.json", "tasks.jsonl", "study.toml", ".written"
FOLDERS = ("inputs", "figures", "optuna")
# These belong to every results folder, whatever its list says.
FIXED_NAMES = ("result.json", LOG_FILE, "details.json", "report.html", STUDY_FILE, RUN_FILE)
TABLES = {"solutions.csv": b"solver,status", "trials.csv": b"evaluations,", "forecast.csv": b"from,to,failures,"}
_FIGURES_OF_0_1 = re.compile(
    r"(case-\d+-)?(curve|fit|allocation|designs|forecast|front|heat-map|largest|map|regret|schedule|spread|sweep)(-\d+)?"
)


class OwnFiles:
    """Writes into a locked folder, and lists each name first, so that not even a crash leaves a file unlisted."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / LIST_FILE).exists():
            _write_whole(folder / LIST_FILE, (f"{json.dumps(name)}\n" for name in _recognised(folder)))
        self._names = set(FIXED_NAMES)
        for line in (folder / LIST_FILE).read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a torn line, whose file was never written
                if Path(name := json.loads(line)).parent.as_posix() in (".", *FOLDERS):
                    self._names.add(name)

    def give_up(self, name: str) -> None:
        """A file that the user has changed is theirs."""
        self._names.discard(name)

    def write(self, name: str, content: str | bytes | Iterable[str]) -> None:
        path = self.folder / name
        if name not in self._names:
            if os.path.lexists(path):
                _set_aside(path)
            with (self.folder / LIST_FILE).open("a", encoding="ascii") as listed:
                listed.write(f"\n{json.dumps(name)}")
            self._names.add(name)
        _write_whole(path, content)

    def claim(self, name: str) -> Path:
        """A file to append to, which is made if it is not ours yet."""
        if name not in self._names or not (self.folder / name).exists():
            self.write(name, "")
        return self.folder / name

    def remove_all(self) -> None:
        """Except the record of the run, which marks the folder as ours until another replaces it."""
        for name in sorted(self._names, key=lambda name: name != FIXED_NAMES[0]):  # the result first
            if name != RUN_FILE and not (self.folder / name).is_dir():
                (self.folder / name).unlink(missing_ok=True)
        for name in FOLDERS:
            with suppress(OSError):  # it holds the user's files
                (self.folder / name).rmdir()
        _write_whole(self.folder / LIST_FILE, "")
        self._names = {name for name in FIXED_NAMES if name in self._names}


def _set_aside(path: Path) -> None:
    names = (path.with_stem(f"{path.stem}-yours" + f"-{number}" * (number > 1)) for number in itertools.count(1))
    path.rename(free := next(name for name in names if not os.path.lexists(name)))
    warn(f"your own {path} is now {free.name}, since the results need its name")


def _write_whole(path: Path, content: str | bytes | Iterable[str]) -> None:
    """Replace a file all at once, so that a reader or a crash finds either the old one or the new one."""
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            for piece in [content] if isinstance(content, str | bytes) else content:
                file.write(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def is_intact_copy(path: Path) -> bool:
    """The name of a copied input starts with the hash of its content."""
    return path.is_file() and path.name.startswith(f"{hashlib.sha256(path.read_bytes()).hexdigest()[:12]}-")


def _recognised(folder: Path) -> Iterator[str]:
    """Version 0.1 kept no list. Its files are known by both their names and their contents."""

    def content(path: Path, size: int = -1) -> bytes:
        with suppress(OSError), path.open("rb") as file:
            return file.read(size)
        return b""

    yield from (name for name, columns in TABLES.items() if columns in content(folder / name, 1 << 16).split(b"\n")[0])
    study = content(folder / STUDY_FILE).decode(errors="replace")
    for path in folder.glob("inputs/*-*"):
        if json.dumps(name := f"inputs/{path.name}", ensure_ascii=False) in study and is_intact_copy(path):
            yield name
    tasks = set(re.findall(rb'^\{"task": "([^"]*)"', content(folder / LOG_FILE), re.MULTILINE))
    yield from (f"optuna/{path.name}" for path in folder.glob("optuna/*.log") if path.stem.encode() in tasks)
    for path in folder.glob("figures/*.svg"):
        # Matplotlib signs and dates every figure, unless it is told not to.
        drawing, picture = content(path), content(path.with_suffix(".png"), 200)
        if _FIGURES_OF_0_1.fullmatch(path.stem) and b'id="figure_1"' in drawing and b"<dc:date>" not in drawing:
            yield f"figures/{path.name}"
            yield from [f"figures/{path.stem}.png"] * (b"pHYs" in picture and b"Software" not in picture)
