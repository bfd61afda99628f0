"""Reading a structure such as `series(strainer, parallel(a, b), at_least(2, x, y, z))`."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from optmaint import checks
from optmaint.errors import InputError

MOST_NESTING = 50
MOST_CHARACTERS = 200_000
GATES = ("series", "parallel", "at_least")
_TOKEN = re.compile(r"""(?P<mark>[(),])|"(?P<double>[^"]*)"|'(?P<single>[^']*)'|(?P<word>[^(),"'\s][^(),]*)|\S""")


class Gate(NamedTuple):
    """It works while `needed` of its `members` do."""

    needed: int
    members: tuple["Gate | str", ...]

    @property
    def is_series(self) -> bool:
        return self.needed == len(self.members)


class _Token(NamedTuple):
    kind: str  # a mark itself, "name", or "end"
    text: str
    place: int

    def unexpected(self, wanted: str) -> InputError:
        found = "the end" if self.kind == "end" else repr(self.text[:40])
        return InputError(f"expected {wanted} at character {self.place}, but found {found}")


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        if (kind := match.lastgroup) is None:
            raise InputError(f"the quote at character {match.start() + 1} is never closed")
        word = match[kind].strip() if kind == "word" else match[kind]
        yield _Token(word if kind == "mark" else "name", word, match.start() + 1)
    yield _Token("end", "", len(text) + 1)


def respelt(text: str, spelt: Callable[[str], str]) -> str:
    """A structure's text, with each name as `spelt` gives it."""

    def token(match: re.Match[str]) -> str:
        name = match[match.lastgroup].strip() if match.lastgroup else ""
        return match[0].replace(name, spelt(name), 1)

    return _TOKEN.sub(token, text)


def parse(text: str) -> Gate | str:
    """
    >>> parse("series(a, parallel(b, 'c (old)'))")
    Gate(needed=2, members=('a', Gate(needed=1, members=('b', 'c (old)'))))
    """
    if not isinstance(text, str):
        raise InputError(f'must be text such as "series(a, parallel(b, c))", not {text!r:.80}')
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}")
    tokens = list(_tokens(text))[::-1]
    whole = _member(tokens, 0)
    if tokens[-1].kind != "end":
        raise tokens[-1].unexpected("the end")
    return whole


def _member(tokens: list[_Token], depth: int) -> Gate | str:
    if (first := tokens.pop()).kind != "name":
        raise first.unexpected("a block, or series, parallel or at_least")
    if tokens[-1].kind != "(":
        return first.text
    if (gate := first.text.lower()) not in GATES:
        hint = checks.suggestion(gate, GATES)
        raise InputError(f"unknown gate {first.text[:40]!r} at character {first.place}; {hint}")
    if depth == MOST_NESTING:
        raise InputError(f"is nested deeper than the limit of {MOST_NESTING} at character {first.place}")
    tokens.pop()
    needed = _count(tokens) if gate == "at_least" else 1
    members = [_member(tokens, depth + 1)]
    while (mark := tokens.pop()).kind == "," and tokens[-1].kind != ")":
        members.append(_member(tokens, depth + 1))
    if (mark := tokens.pop() if mark.kind == "," else mark).kind != ")":
        raise mark.unexpected(f"a comma, or the ')' of the {gate} at character {first.place},")
    if not 1 <= needed <= len(members):
        raise InputError(f"at_least at character {first.place} must need 1 to its {len(members)} members, not {needed}")
    return members[0] if len(members) == 1 else Gate(len(members) if gate == "series" else needed, tuple(members))


def _count(tokens: list[_Token]) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", (count := tokens.pop()).text):
        raise count.unexpected("the whole number that at_least begins with")
    if (comma := tokens.pop()).kind != ",":
        raise comma.unexpected("a comma")
    return int(count.text)


def blocks_in(member: Gate | str) -> Iterator[str]:
    """From left to right, each as often as it appears."""
    if isinstance(member, str):
        yield member
    else:
        for each in member.members:
            yield from blocks_in(each)


def gates_in(member: Gate | str) -> Iterator[Gate]:
    if isinstance(member, Gate):
        yield member
        for each in member.members:
            yield from gates_in(each)
