"""The one door to users' code, which may fail, and may be expensive.

Whoever runs a study can put its own `Caller` here, to store the results or to make the calls side by side.
"""

import contextlib
import os
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optmaint.errors import cause_of
from optmaint.interruptions import interruption_in
from optmaint.numerics.threads import users_blas_threads
from optmaint.problem.model import Model

Arguments = tuple[Any, ...]
# Takes a model, the name of its method, and the arguments of independent calls. Gives each one's result or `Failure`.
Caller = Callable[[Any, str, Sequence[Arguments]], list[Any]]


@dataclass(frozen=True)
class Failure:
    cause: str


_HOMES: dict[int, str] = {}


def at_home(model: Model, folder: Path) -> Model:
    """Let the model's calls run in a folder, if this machine has it, so that their paths mean what the study's do."""
    with contextlib.suppress(TypeError):
        weakref.finalize(model, _HOMES.pop, id(model), None)
        _HOMES.update({id(model): str(folder.resolve())} if folder.is_dir() else {})
    return model


def working_directory() -> str | None:
    """None if it has been removed."""
    try:
        return os.getcwd()  # noqa: PTH109, which is ten times quicker
    except OSError:
        return None


def _return_to(directory: str | None) -> None:
    if directory and working_directory() != directory:
        os.chdir(directory)


@contextlib.contextmanager
def keeping_directory() -> Iterator[None]:
    """Undo any `os.chdir` of the user's code that runs inside."""
    directory = working_directory()
    try:
        yield
    finally:
        _return_to(directory)


def in_turn(model: Any, method: str, calls: Sequence[Arguments]) -> list[Any]:
    """The usual `Caller`, which makes the calls here and now."""
    with users_blas_threads():
        return _results(model, method, calls)


def _results(model: Any, method: str, calls: Sequence[Arguments]) -> list[Any]:
    """Every call starts in the same directory, whichever calls came before it in this process."""
    function, results, directory = getattr(model, method), [], working_directory()
    home = _HOMES.get(id(model), directory)
    try:
        for place, arguments in enumerate(calls):
            if place or home != directory:
                _return_to(home)
            try:
                results.append(function(*arguments))
            except (Exception, SystemExit) as error:
                if interruption := interruption_in(error):
                    policy = ", ".join(f"{name} = {value}" for name, value in arguments[0].items())
                    interruption.add_note(f"while evaluating {policy:.300}")
                    raise interruption from interruption.__cause__
                results.append(Failure(cause_of(error)))
    finally:
        _return_to(directory)
    return results


@contextlib.contextmanager
def counted_calls() -> Iterator[list[int]]:
    """Give a list that gets the number of calls in each batch that the code inside asks for."""
    caller, counts = CALLER.get(), list[int]()

    def counting(model: Any, method: str, calls: Sequence[Arguments]) -> list[Any]:
        counts.append(len(calls))
        return caller(model, method, calls)

    usual = CALLER.set(counting)
    try:
        yield counts
    finally:
        CALLER.reset(usual)


def stop_if_abandoned() -> None:
    """Raise on a worker whose study has been stopped or killed, so that it calls the user's model no more."""
    if (is_abandoned := IS_ABANDONED.get()) and is_abandoned():
        raise InterruptedError("nobody waits for this task any more")


IS_ABANDONED: ContextVar[Callable[[], bool] | None] = ContextVar("is_abandoned", default=None)
IS_RESUMED: ContextVar[bool] = ContextVar("is_resumed", default=False)  # whether stored calls are read back
CALLER: ContextVar[Caller] = ContextVar("caller", default=in_turn)
