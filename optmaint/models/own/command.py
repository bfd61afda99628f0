"""A simulator in any language as a model."""

import errno
import json
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from optmaint import checks, interruptions
from optmaint.errors import EvaluationError, InputError, under_key
from optmaint.models.own import process
from optmaint.models.own.declarations import metric_names_of, variables_of
from optmaint.problem import Decisions
from optmaint.problem.evaluation.called import Called, Seed, seed_sequence
from optmaint.serialization import plain

_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")  # with which a progress bar colours and clears its line
_LINES_OF_AN_ERROR = 30  # Java and Fortran print a stack trace after the cause
_LONGEST_TIMEOUT = 30 * 86_400


class CommandModel(Called):
    """A simulator in any language as a model. One run of the command is one evaluation.

    The command reads `{"decisions": {...}, "seed": 123}` as one line of JSON on standard input. The last line that it
    prints is a JSON object of the `metrics`.

    Parameters
    ----------
    command : sequence of str
        The program and its arguments, such as `["python3", "plant.py"]`. No shell is used.
    variables : dict
        For each decision's name, the values that it may take: a `Continuous`, an `Integer`, a `Choice` or a list.
        A range with a `size` is a vector, which the command gets as a list.
    metrics : sequence of str, default ("value",)
        The names of the command's results. The first is minimised by default.
    noisy : bool, default False
        Whether the result is random. If so, the seed is between 1 and 2³¹ − 2; otherwise it is always 1.
    timeout : float, optional
        The seconds that one evaluation may take, after which the command and its child processes are killed, and the
        evaluation has failed. By default there is no limit.
    parameters : dict, optional
        Fixed inputs, which the command gets under the key "parameters".
    folder : str or Path, default "."
        The folder in which the command runs.

    Examples
    --------
    >>> import sys
    >>> import optmaint as om
    >>> code = "import json; n = json.loads(input())['decisions']['n']; print(json.dumps({'cost': n + 9 / n}))"
    >>> workshop = om.CommandModel([sys.executable, "-c", code], {"n": [2, 3, 4]}, metrics=["cost"])
    >>> om.solve(workshop).decisions
    {'n': 3}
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
            self.variables, self.vectors = variables_of(variables)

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
        parameters = {"parameters": self.parameters} if self.parameters else {}
        decisions = self.vectors.whole(decisions) if self.vectors else decisions
        message = {"decisions": decisions, "seed": number} | parameters
        request = json.dumps(plain(message), default=str).encode() + b"\n"
        try:
            ended = process.run([self._program(), *self.command[1:]], self.folder, request, self.timeout)
        except OSError as error:
            if error.errno == errno.ENOEXEC:
                remedy = "start it with a line such as #!/bin/sh, or name its interpreter first"
                raise EvaluationError(f"{self.command[0]} is no program; if it is a script, {remedy}") from None
            raise
        try:
            return self._metrics_in(ended)
        except EvaluationError:
            if not (cause := self._interruption(ended)):
                raise
        raise InterruptedError(f"{self.command[0]} {cause}")

    def _metrics_in(self, ended: process.Ended) -> list[float]:
        if (status := ended.status) is None:
            raise EvaluationError(f"timed out after {self.timeout:g} s")
        answer = _last_line(ended.output)
        if status:
            ending = f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
            raise EvaluationError(f"{ending}: {_last_line(ended.errors) or answer}".removesuffix(": "))
        try:
            return self.numbers_in(json.loads(answer))
        except (ValueError, RecursionError):
            printed = f"its last line was {answer[:200]!r}" if answer else "it printed nothing"
            raise EvaluationError(f"{printed}, where a JSON object of the metrics was expected") from None

    def _interruption(self, ended: process.Ended) -> str | None:
        """Why a run without a result was no fault of the program's, if it was not."""
        if name := interruptions.outside_signal(ended.status):
            return f"was ended by {name}" + ", perhaps for want of memory" * (name == "SIGKILL")
        last_words = [*ended.errors.splitlines()[-_LINES_OF_AN_ERROR:], _last_line(ended.output)]
        if lack := interruptions.lacking_resource("\n".join(last_words)):
            return f"reported {lack!r}"
        if folder := interruptions.folder_on_full_disk(self.folder):
            return f"failed while the disk of {folder} was full"
        return None


def _is_word(word: Any) -> bool:
    return isinstance(word, str | os.PathLike | int | float) and not isinstance(word, bool) and "\0" not in str(word)


def _last_line(output: str) -> str:
    """As a terminal would show it. A progress bar starts its line again with a carriage return, and may not end it."""
    line = _TERMINAL_CODE.sub("", output).rstrip().rpartition("\n")[2]
    _, is_redrawn, shown = line.replace("\b", "\r").rpartition("\r")
    if is_redrawn and shown.endswith("}") and "{" in shown:
        shown = shown[shown.index("{") :]
    return shown.strip()
