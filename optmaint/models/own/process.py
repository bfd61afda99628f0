"""Running a user's program once: its input and output, its time limit, and its end."""

import math
import os
import signal
import subprocess
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from optmaint.models.own.watchdog import watching
from optmaint.problem.evaluation.calls import stop_if_abandoned

_MOST_BYTES_KEPT = 1 << 20  # of each output; only its end is of use
_SECONDS_BETWEEN_CHECKS = 0.2


@dataclass(frozen=True)
class Ended:
    status: int | None  # as `subprocess` gives it, or None if the time ran out
    output: str
    errors: str


class _Output:
    """A pipe whose last bytes are kept. Unlike a file, it loses nothing when the disk is full.

    A child of the program may linger and keep the pipe open, so the output ends at a mark that we write ourselves.
    """

    def __init__(self) -> None:
        reading_end, self.writing_end = os.pipe()
        self._mark, self._kept, self._has_ended = uuid.uuid4().bytes, b"", threading.Event()
        threading.Thread(target=self._read, args=(reading_end,), daemon=True).start()

    def _read(self, reading_end: int) -> None:
        latest = bytearray()
        with open(reading_end, "rb", buffering=0) as pipe:
            while piece := pipe.read(_MOST_BYTES_KEPT):
                latest += piece
                if (end := latest.find(self._mark, -len(piece) - len(self._mark))) >= 0:
                    self._kept = bytes(latest[:end])
                    self._has_ended.set()
                del latest[:-_MOST_BYTES_KEPT]

    def __enter__(self) -> "_Output":
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self.writing_end)

    def text(self) -> str:
        """What the program wrote, once it has ended."""
        if os.name == "posix":
            os.set_blocking(self.writing_end, True)  # Node.js, for one, changes that
        os.write(self.writing_end, self._mark)
        self._has_ended.wait()
        return self._kept.decode("utf-8-sig", errors="replace")


def run(words: Sequence[str], folder: Path, request: bytes, timeout: float | None) -> Ended:
    """The program has a session of its own, and so no terminal: a prompt for a password fails and does not wait."""
    with _Output() as output, _Output() as errors:
        process = subprocess.Popen(
            words,
            stdin=subprocess.PIPE,
            stdout=output.writing_end,
            stderr=errors.writing_end,
            cwd=folder,
            start_new_session=True,
        )
        try:
            with watching(process.pid):
                threading.Thread(target=_feed, args=(process.stdin, request), daemon=True).start()
                status = _wait(process, timeout)
        finally:
            if process.returncode is None:
                _kill_with_children(process)
                process.wait()
        return Ended(status, output.text(), errors.text())


def _feed(pipe: IO[bytes], request: bytes) -> None:
    with suppress(OSError), pipe:  # the program need not read it
        pipe.write(request)


def _wait(process: subprocess.Popen, timeout: float | None) -> int | None:
    """A thread waits, since `Popen.wait` with a time limit polls, and would add up to 50 ms to each evaluation."""
    deadline = time.monotonic() + (timeout or math.inf)
    waiting = threading.Thread(target=process.wait, daemon=True)
    waiting.start()
    while waiting.is_alive() and (left := deadline - time.monotonic()) > 0:
        stop_if_abandoned()
        waiting.join(min(left, _SECONDS_BETWEEN_CHECKS))
    return process.returncode


def _kill_with_children(process: subprocess.Popen) -> None:
    """Its group has the orphans too, and its tree those that made a group of their own."""
    import psutil

    family = []
    with suppress(psutil.Error):
        family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
    with suppress(OSError, AttributeError):
        os.killpg(process.pid, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()
