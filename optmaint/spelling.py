"""One name in two Unicode forms is one name.

"ä" is one character as most keyboards type it, and an "a" with a combining mark as some programs save it. Names stay as
their owner spelt them, and another spelling of one is matched to it.
"""

import inspect
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from optmaint.errors import InputError


def composed(name: Any) -> Any:
    """The form (NFC) in which all spellings of a name are equal. What is no text is left as it is."""
    return unicodedata.normalize("NFC", name) if isinstance(name, str) else name


def as_in(name: Any, known: Iterable[Any]) -> Any:
    """A name as it is spelt among the `known` ones, or unchanged if it is not among them."""
    if not isinstance(name, str) or name.isascii():
        return name
    wanted = composed(name)
    return next((each for each in known if isinstance(each, str) and composed(each) == wanted), name)


def keys_as_in(table: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """A table with its keys spelt as the `known` ones are."""
    if all(isinstance(key, str) and key.isascii() for key in table):
        return dict(table)
    if (twice := repeated(table)) is not None:
        raise InputError("is given twice, in two Unicode forms", twice)
    spellings = {composed(each): each for each in known}
    return {spellings.get(composed(key), key): each for key, each in table.items()}


def repeated(names: Iterable[str]) -> str | None:
    """The first name that has come before, in whichever form."""
    seen = set()
    for name in names:
        if composed(name) in seen:
            return name
        seen.add(composed(name))
    return None


def argument_names(function: Callable[..., Any], names: Iterable[str]) -> dict[str, str]:
    """The names that a function spells otherwise, with its spelling. Python compiles identifiers in the form NFKC."""
    compiled = {name: unicodedata.normalize("NFKC", name) for name in names if not str(name).isascii()}
    try:
        parameters = inspect.signature(function).parameters if compiled else ()
    except (TypeError, ValueError):  # some compiled functions have no signature
        return {}
    return {name: spelt for name, spelt in compiled.items() if spelt != name and spelt in parameters}
