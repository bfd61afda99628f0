"""The one door to users' code, which may fail, and may be dear.

Whoever runs a study can put its own `Caller` here, to store the results or to make the calls side by side.
"""

import contextlib
import os
import weakref
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optmaint.errors import cause_of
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


def in_turn(model: Any, method: str, calls: Sequence[Arguments]) -> list[Any]:
    if (home := _HOMES.get(id(model))) and home != os.getcwd():  # noqa: PTH109, which is ten times quicker
        with contextlib.chdir(home):
            return _calls(getattr(model, method), calls)
    return _calls(getattr(model, method), calls)


def _calls(function: Callable[..., Any], calls: Sequence[Arguments]) -> list[Any]:
    results = []
    for arguments in calls:
        try:
            results.append(function(*arguments))
        except (Exception, SystemExit) as error:
            results.append(Failure(cause_of(error)))
    return results


CALLER: ContextVar[Caller] = ContextVar("caller", default=in_turn)
