"""The pieces that a report is made of, whatever shows them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass


def printable(text: object, longest: int = 2000) -> str:
    """Users' text without the control characters that could steer a terminal or turn a line around."""
    if isinstance(text, str) and len(text) <= longest and text.isprintable():
        return text
    shown = "".join(
        " " if each.isspace() else "�" if unicodedata.category(each) in ("Cc", "Cs") or each in _BIDI else each
        for each in str(text)[: longest + 1]
    )
    return shown if len(shown) <= longest else shown[: longest - 1] + "…"


_NUMBER = re.compile(r"(?:[-−+\d.,e%± ]|never|to|about)*")
_BIDI = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


@dataclass(frozen=True)
class Grid:
    """A table of text. Its columns from `essential` on are dropped where space is short."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    essential: int = 99
    note: str = ""
    left_out: int = 0  # rows that were never put in
    listed: Sequence[int] | None = None  # the rows to show where the reader cannot ask for more; else the first
    sortable: bool = True  # not where a row is read against the one above
    filtered: bool = False  # it has a filter however short it is
    specialist: bool = False  # theory and the solver's own figures, which are no part of the decision

    @property
    def listed_rows(self) -> Sequence[Sequence[str]]:
        return self.rows if self.listed is None else [self.rows[place] for place in self.listed]

    def is_numeric(self, column: int) -> bool:
        if column > 0 and not self.headers[0]:  # a list of named values
            return True
        return all(len(cell := row[column]) < 40 and _NUMBER.fullmatch(cell) for row in self.rows)


@dataclass(frozen=True)
class Summary:
    """A result in words and tables. The first of the `verdict` is the decision."""

    verdict: Sequence[str]
    grids: Sequence[Grid]
    warnings: Sequence[str] = ()
