"""The names that a user gives to blocks and choices, which keep their spelling and never stand for two things.

Unicode can write "é" as one character or as two. Both forms are one name, which is spelt as where it was defined.
"""

from collections.abc import Iterable, Mapping

from optmaint.errors import InputError, warn
from optmaint.spelling import composed


class Spellings:
    """Turns any Unicode form of a known name into its first spelling, and leaves other names as they are."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._first: dict[str, str] = {}
        for name in names:
            self.learnt(name)

    def learnt(self, name: str) -> str:
        """The first spelling of a name, which is this one if it is new."""
        return self._first.setdefault(composed(name), name)

    def __call__(self, name: str) -> str:
        return self._first.get(composed(name), name)


def refuse_two_forms(names: Iterable[str], key: str) -> None:
    spellings = Spellings()
    for name in names:
        if (first := spellings.learnt(name)) != name:
            raise InputError(f"has {name} in two Unicode forms, {first!a} and {name!a}; keep one", key)


def count_keys(mixes: Mapping[str, Iterable[str]], blocks: Iterable[str]) -> dict[str, dict[str, str]]:
    """For each block that mixes its choices, the name of the decision that counts each choice's units.

    That is "p.a.units" for the choice a of the block p, unless a block "p.a" has it: then "p.choices.a.units".
    """
    taken, found = {composed(f"{block}.units") for block in blocks}, dict[str, dict[str, str]]()
    for block, choices in mixes.items():
        found[block] = {}
        for choice in choices:
            prefix = block
            while composed(key := f"{prefix}.{choice}.units") in taken:
                prefix += ".choices"
            if prefix != block:
                usual = f"{block}.{choice}.units"
                warn(f'"{usual}" belongs to another block, so the choice {choice} of {block} is counted by "{key}"')
            taken.add(composed(key))
            found[block][choice] = key
    return found
