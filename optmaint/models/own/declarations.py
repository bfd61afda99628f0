"""The variables and metrics that a user declares for a function or a command."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optmaint import checks, spelling
from optmaint.errors import InputError, under_key
from optmaint.problem import Choice, Continuous, Integer, Variable
from optmaint.problem.space.box import in_search_order
from optmaint.problem.space.vectors import Vectors


def variables_of(given: Any) -> tuple[dict[str, Variable], Vectors]:
    """The variable of each decision, with a vector's elements in its place; and the vectors."""
    if not (table := checks.table("", given)):
        raise InputError("must name at least one")
    if twice := spelling.repeated(table):
        raise InputError("is named twice, in two Unicode forms", twice)
    variables = {}
    for name, each in table.items():
        with under_key(name):
            variables[name] = _variable(each)
    vectors = Vectors(variables)
    return in_search_order(vectors.by_element(variables)), vectors


def _variable(given: Any) -> Variable:
    if isinstance(given, range) and given.step == 1 and given:
        return Integer(given[0], given[-1])
    if (isinstance(given, list | range) or (np.ndim(given) == 1 and hasattr(given, "tolist"))) and len(given):
        given = Choice(list(given))
    if isinstance(given, Choice) and any(hasattr(each, "tolist") for each in given.values):
        raise InputError("cannot have arrays as its choices, since they cannot be compared; make each a tuple")
    if isinstance(given, Choice | Continuous | Integer):
        return given
    if not isinstance(given, Mapping):
        wanted = "Continuous(low, high), Integer(low, high), { min = ..., max = ... } or a list"
        raise InputError(f"must be {wanted}, not {given!r}")
    checks.known_keys(given, ("min", "max", "integer", "scale", "size"))
    low, high = (
        none if given.get(key, none) == none else checks.number(key, given[key])
        for key, none in (("min", -math.inf), ("max", math.inf))
    )
    kind = Integer if checks.flag("integer", given.get("integer", False)) else Continuous
    return kind(low, high, scale=given.get("scale"), size=given.get("size"))


def metric_names_of(given: Sequence[str]) -> tuple[str, ...]:
    names = tuple(map(str, given))
    if not names or spelling.repeated(names) is not None:
        raise InputError(f"must list one or more names, each once, not {given!r}", "metrics")
    return names
