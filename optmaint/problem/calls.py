"""The one door to users' code, which may fail, and may be dear.

Whoever runs a study can put its own `Caller` here, to store the results or to make the calls side by side.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from optmaint.errors import cause_of

Arguments = tuple[Any, ...]
# Takes a model, the name of its method, and the arguments of independent calls. Gives each one's result or `Failure`.
Caller = Callable[[Any, str, Sequence[Arguments]], list[Any]]


@dataclass(frozen=True)
class Failure:
    cause: str


def in_turn(model: Any, method: str, calls: Sequence[Arguments]) -> list[Any]:
    function, results = getattr(model, method), []
    for arguments in calls:
        try:
            results.append(function(*arguments))
        except (Exception, SystemExit) as error:
            results.append(Failure(cause_of(error)))
    return results


CALLER: ContextVar[Caller] = ContextVar("caller", default=in_turn)
