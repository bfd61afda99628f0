"""A simulator in any language as a model."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from optmaint import checks
from optmaint.errors import EvaluationError, InputError, under_key
from optmaint.models.own.declarations import metric_names_of, variables_of
from optmaint.models.own.watchdog import watching
from optmaint.problem import Decisions
from optmaint.problem.called import Called, Seed, seed_sequence
from optmaint.serialization import plain

_LONGEST_LINE = 1 << 20
_LONGEST_TIMEOUT = 30 * 86_400


class CommandModel(Called):
    """Runs `command` in a `folder`, without a shell, once for each evaluation.

    It reads {"decisions": {...}, "seed": 123} on standard input, with any `parameters`. The last line that it prints
    is a JSON object of the `metrics`. After `timeout` seconds it is ended, with its children.
    """

    usual_evaluations = 30
    confirming_share = 0.25

    def __init__(
        self,
        command: Sequence[str],
        variables: Mapping[str, Any],
        metrics: Sequence[str] = ("value",),
        noisy: bool = False,
        timeout: float | None = None,
        parameters: Mapping[str, Any] | None = None,
        folder: str | Path = ".",
    ) -> None:
        if not isinstance(command, list | tuple) or not command or not all(map(_is_word, command)):
            wanted = 'a list of words, such as ["python3", "plant.py"], since no shell splits it'
            raise InputError(f"must be {wanted}, not {command!r}", "command")
        if not isinstance(metrics, list | tuple):
            raise InputError(f'must be a list of names, such as ["cost"], not {metrics!r}', "metrics")
        self.command, self.folder = [str(word) for word in command], Path(folder).absolute()
        self._metric_names, self.can_be_noisy = metric_names_of(metrics), checks.flag("noisy", noisy)
        self.timeout = None if timeout is None else checks.number("timeout", timeout, above=0, at_most=_LONGEST_TIMEOUT)
        self.parameters = {} if parameters is None else checks.table("parameters", checks.native(parameters))
        with under_key("variables"):
            self.variables = variables_of(variables)

    def __repr__(self) -> str:
        return f"CommandModel({self.command}, {self.variables})"

    def _program(self) -> str:
        name = self.command[0]
        if not self.folder.is_dir():
            raise EvaluationError(f"this machine has no folder {self.folder} to run {name} in")
        if found := shutil.which(self.folder / name if os.path.dirname(name) else name):  # noqa: PTH120
            return found
        if not (self.folder / name).is_file():
            raise EvaluationError(f"there is no program {name}")
        executable = os.access(self.folder / name, os.X_OK)
        raise EvaluationError(f"write {name} as ./{name}" if executable else f"{name} is not marked as executable")

    def call(self, decisions: Decisions, seed: Seed | None) -> list[float]:
        # 31 bits suit the generators of every language, and some take no zero.
        number = int(seed_sequence(seed).generate_state(1)[0]) % (2**31 - 2) + 1 if seed else 1
        message = {"decisions": decisions, "seed": number} | (
            {"parameters": self.parameters} if self.parameters else {}
        )
        # Files, unlike pipes, neither fill up nor stay open for a child that lingers.
        with tempfile.TemporaryFile() as request, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
            request.write(json.dumps(plain(message), default=str).encode() + b"\n")
            request.seek(0)
            status, answer, complaint = self._run(request, out, errors), _last_line(out), _last_line(errors)
        if status:
            ending = f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
            raise EvaluationError(f"{ending}: {complaint or answer}".removesuffix(": "))
        try:
            return self.numbers_in(json.loads(answer))
        except (ValueError, RecursionError):
            printed = f"its last line was {answer[:200]!r}" if answer else "it printed nothing"
            raise EvaluationError(f"{printed}, where a JSON object of the metrics was expected") from None

    def _run(self, request: IO[bytes], out: IO[bytes], errors: IO[bytes]) -> int:
        words, late = [self._program(), *self.command[1:]], threading.Event()
        process = subprocess.Popen(words, stdin=request, stdout=out, stderr=errors, cwd=self.folder, process_group=0)

        def time_out() -> None:
            late.set()
            _end(process)

        timer = threading.Timer(self.timeout or _LONGEST_TIMEOUT, time_out)
        try:
            timer.start()
            with watching(process.pid):
                status = process.wait()
        except BaseException:
            _end(process)
            process.wait()
            raise
        finally:
            timer.cancel()
        if late.is_set():
            timer.join()
            raise EvaluationError(f"timed out after {self.timeout:g} s")
        return status


def _is_word(word: Any) -> bool:
    return isinstance(word, str | os.PathLike | int | float) and not isinstance(word, bool) and "\0" not in str(word)


def _end(process: subprocess.Popen) -> None:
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


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_LINE, 0))
    return file.read().decode("utf-8-sig", errors="replace").strip().rpartition("\n")[2].strip()
