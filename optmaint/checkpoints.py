"""Long steps within a search, such as a simulation or a MILP, which a study stores so that it can resume after them."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Step(Generic[T]):
    compute: Callable[[], T]
    name: Callable[[], Any]  # what was asked, as JSON. It is needed only for a step that is stored
    stored: Callable[[T], Any]
    restored: Callable[[Any], T]
    worth_storing: float  # in seconds

    def __call__(self) -> T:
        keeper = KEEPER.get()
        return keeper(self) if keeper else self.compute()


KEEPER: ContextVar[Callable[[Step[Any]], Any] | None] = ContextVar("keeper", default=None)
