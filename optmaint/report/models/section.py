"""What a model may add to the report of a policy."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from optmaint.report.blocks import Grid
from optmaint.report.canvas import Picture
from optmaint.study.entries import Entry, StudyResult

MOST_NAMED = 40  # bars of a figure that each have their name beside them


@dataclass
class Section:
    """One model's part of a report. This base adds nothing, and serves the models that have no part of their own."""

    result: StudyResult
    entry: Entry  # the policy that is shown

    lists_decisions: ClassVar[bool] = False  # whether it has a table of them, so that the rest need not name them all

    def applies(self) -> bool:
        """Whether the result is of this model. A stored result does not name its model, so its contents must tell."""
        return True

    def sentences(self) -> Iterable[str]:
        """They follow the advice and its outcome."""
        return ()

    def grids(self, usual: list[Grid]) -> list[Grid]:
        """The `usual` tables, with the model's own in their places."""
        return usual

    def pictures(self, usual: Iterator[Picture]) -> Iterator[Picture]:
        """The `usual` figures, with the model's own in their places."""
        return usual
