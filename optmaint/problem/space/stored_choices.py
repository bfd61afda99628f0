"""Knowing a user's choices again after they have been stored.

A policy passes through JSON between the tasks of a study. That turns a tuple into a list, a date or an object into
text, and the word "never" into infinity. The model must still get the very values that it listed.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from optmaint.errors import InputError
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.variables import Choice, Variable
from optmaint.serialization import plain


class StoredChoices:
    """The choices that JSON changes, by their decision and their stored form."""

    def __init__(self, variables: Mapping[str, Iterable[Variable]]) -> None:
        self._choices: dict[str, dict[str, Any]] = {}
        self._clash: InputError | None = None
        for name, its in variables.items():
            for variable in its:
                if isinstance(variable, Choice) and not all(map(_survives, variable.values)):
                    self._add(name, variable)

    def _add(self, name: str, variable: Choice) -> None:
        places: dict[str, int] = {}
        for place, value in enumerate(variable.values):
            first = places.setdefault(text := _stored(value), place)
            if variable.values[first] != value:
                cause = f"its choices {first + 1} and {place + 1} are both written {text:.80} in a result"
                self._clash = InputError(f"{cause}; list names, and look the objects up in your function", name)
                return
        self._choices.setdefault(name, {}).update({text: variable.values[place] for text, place in places.items()})

    def check(self) -> None:
        """Refuse choices that could not be told apart once they are stored."""
        if self._clash:
            raise self._clash

    def original(self, policy: Decisions) -> Decisions:
        """The policy with each choice as the user listed it."""
        if not self._choices:
            return policy
        names = self._choices.keys() & policy.keys()
        return policy | {name: self._choices[name].get(_stored(policy[name]), policy[name]) for name in names}


def _survives(value: Any) -> bool:
    return type(value) in (int, float, bool, type(None)) or (type(value) is str and value != "never")


def _stored(value: Any) -> str:
    return json.dumps(plain(value), ensure_ascii=False)
