"""A user's tables of decisions, in which one key may stand for several: a vector, or a decision of every block."""

from collections.abc import Mapping
from typing import Any

from optmaint.problem.evaluation.called import Called
from optmaint.problem.model import Model
from optmaint.problem.modular import Modular


def by_decision(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """The table with one entry for each decision that it covers, under that decision's own name."""
    if isinstance(model, Modular):
        return model.by_decision(given)
    return model.vectors.by_element(given) if isinstance(model, Called) and model.vectors else dict(given)
