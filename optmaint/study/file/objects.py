"""Python objects in a study's keys, such as a model or a solver. `study/sameness/` tells them apart."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any


def _text_of(item: Any) -> str:
    return f"<{getattr(item, '__name__', type(item).__name__)}, from Python>"


@dataclass(frozen=True)
class Held:
    """The keys are copied for each case, and the object is not."""

    item: Any

    def __deepcopy__(self, memo: Any) -> "Held":
        return self

    def __repr__(self) -> str:
        """Unlike objects never print alike, since what is derived from keys is looked up by how they print."""
        return f"{_text_of(self.item)[:-1]} at {id(self.item):#x}>"


def unheld(value: Any) -> Any:
    """A value as the user gave it, also where its lists and tables hold objects."""
    if type(value) is dict:
        return {key: unheld(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(unheld, value))
    return value.item if isinstance(value, Held) else value


def held_in(value: Any, key: str = "") -> Iterator[tuple[str, Held]]:
    """Each object, with its dotted key."""
    if isinstance(value, Held):
        yield key, value
    elif isinstance(value, dict | list | tuple):
        for name, each in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from held_in(each, f"{key}.{name}" if key else str(name))


def as_text(value: Any, text_of: Callable[[Any], str] = _text_of) -> Any:
    """The keys with a text in place of each object, as the stored study has them."""
    if isinstance(value, dict):
        return {key: as_text(each, text_of) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_text(each, text_of) for each in value]
    return text_of(value.item) if isinstance(value, Held) else value
