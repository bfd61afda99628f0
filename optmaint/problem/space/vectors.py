"""Decisions that are vectors. A search sees only their elements, which are named `x[0]`, `x[1]` and so on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint import checks, spelling
from optmaint.errors import InputError
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.variables import Integer, Range, Variable


class Vectors:
    """Converts between whole vectors and their elements, for those of the `declared` variables that have a size."""

    def __init__(self, declared: Mapping[str, Variable]) -> None:
        sized = {name: each for name, each in declared.items() if isinstance(each, Range) and each.size}
        self.elements = {name: [f"{name}[{at}]" for at in range(each.size or 0)] for name, each in sized.items()}
        self._of_integers = {name for name, each in sized.items() if isinstance(each, Integer)}
        self._scalars = [name for name in declared if name not in sized]
        for name, elements in self.elements.items():
            if taken := declared.keys() & elements:
                raise InputError(f"is also an element of the vector {name}; give it another name", min(taken))

    def __bool__(self) -> bool:
        return bool(self.elements)

    def by_element(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A table with each vector's entry spread over its elements. An element's own entry overrides its vector's.

        A list or an array has an item for each element. Anything else, such as a number or a range, holds for all.
        """
        given, spread = spelling.keys_as_in(given, self.elements), dict[str, Any]()
        for name, entry in given.items():
            if name not in self.elements:
                spread[name] = entry
                continue
            for element, item in zip(self.elements[name], self._items(name, entry), strict=True):
                spread.setdefault(element, item)
        return spread

    def _items(self, name: str, entry: Any) -> list[Any]:
        size = len(self.elements[name])
        if isinstance(entry, Range):
            items = [replace(entry, size=None)] * (entry.size or size)
        elif isinstance(listed := checks.native(entry), list | tuple):
            items = list(listed)
        else:
            items = [listed] * size
        if len(items) != size:
            raise InputError(f"is a vector of size {size:,}, not {len(items):,}", name)
        return items

    def whole(self, policy: Decisions) -> dict[str, Any]:
        """A policy with a new array in place of each vector's elements."""
        arguments = {name: policy[name] for name in self._scalars}
        for name, elements in self.elements.items():
            values = [policy[element] for element in elements]
            arguments[name] = np.array(values, dtype=None if name in self._of_integers else float)
        return arguments
