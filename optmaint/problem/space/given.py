"""A user's tables of decisions, in which one key may stand for several: a vector, or a decision of every block."""

from collections.abc import Mapping, Sequence
from typing import Any

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.problem.evaluation.called import Called
from optmaint.problem.model import Model
from optmaint.problem.modular import Modular

Start = Mapping[str, Any] | Sequence[Mapping[str, Any]]  # one policy to begin from, or several


def by_decision(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """The table with one entry for each decision that it covers, under that decision's own name."""
    if isinstance(model, Modular):
        return model.by_decision(given)
    return model.vectors.by_element(given) if isinstance(model, Called) and model.vectors else dict(given)


def listed_starts(model: Model, start: Start | None) -> list[dict[str, Any]]:
    """A user's `start`, which is one table or a list of them, as a list of tables by decision."""
    if start is None:
        return []
    if not isinstance(start, Mapping) and not (isinstance(start, list | tuple) and start):
        wanted = "a table of decisions, such as { age = 80 }, or a list of one or more such tables"
        raise InputError(f"must be {wanted}, not {start!r:.80}", "start")
    tables: Sequence[Any] = [start] if isinstance(start, Mapping) else start
    found = []
    for place, table in enumerate(tables):
        with under_key(start_key(place, len(tables))):
            found.append(checks.native(by_decision(model, checks.table("", table))))
    return found if any(found) else []


def start_key(place: int, count: int) -> str:
    """The key of one of `count` starts. As in any list of a study, they are numbered from 1."""
    return f"start.{place + 1}" if count > 1 else "start"
