"""A space whose decisions do not depend on each other. Nothing in it takes longer for its number of designs."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any

from optmaint.problem.abilities import Independent
from optmaint.problem.model import Model
from optmaint.problem.modular import Modular
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.given import Start
from optmaint.problem.space.product import Product
from optmaint.problem.space.space import MOST_DESIGNS, Space
from optmaint.problem.space.variables import Continuous, Integer, Range, Variable


def in_search_order(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Discrete decisions first, and the longest integer range last among them, where it can be scanned."""

    def rank(name: str) -> tuple[bool, bool, float]:
        return isinstance(variables[name], Range), isinstance(variables[name], Continuous), variables[name].count

    return {name: variables[name] for name in sorted(variables, key=rank)}


class Box(Space):
    _lists_variables_directly = True

    def _first_design(self) -> Decisions:
        self._box = in_search_order({name: Space.variable(self, name, {}) for name in self.names})  # type: ignore[misc]
        self.names, variables = list(self._box), list(self._box.values())
        # A design sets all but the continuous decisions or, if there are none, a last integer range.
        self._set = len(variables) - (
            sum(isinstance(each, Continuous) for each in variables) or isinstance(variables[-1], Integer)
        )
        self._ranges: dict[str, Any] = dict(islice(self._box.items(), self._set, None))
        return {name: each.first for name, each in islice(self._box.items(), self._set)}

    def variable(self, name: str, earlier: Decisions) -> Variable:
        return self._box[name]

    def next_variable(self, earlier: Decisions) -> tuple[str, Variable] | None:
        return next(self.remaining(earlier), None)

    def remaining(self, earlier: Decisions) -> Iterator[tuple[str, Variable]]:
        return islice(self._box.items(), len(earlier), None)

    def policy(self, pick: Callable[[str, Variable], Any]) -> Decisions:
        return {name: pick(name, variable) for name, variable in self._box.items()}

    def open_ranges(self, earlier: Decisions) -> dict[str, Range] | None:
        return None if len(earlier) < self._set else dict(islice(self._ranges.items(), len(earlier) - self._set, None))

    def designs(self, earlier: Decisions | None = None) -> Iterator[Decisions]:
        design = dict(earlier or {})
        varying = [(name, each) for name, each in islice(self._box.items(), len(design), self._set) if each.count > 1]
        yield from _combinations(self.first_design | design, varying[-64:])  # no one asks for 2⁶⁴ of them

    @cached_property
    def has_few_designs(self) -> bool:
        return math.prod(float(each.count) for each in islice(self._box.values(), self._set)) <= MOST_DESIGNS

    @cached_property
    def _variables(self) -> dict[str, list[Variable]]:
        return {name: [each] for name, each in self._box.items()}

    @cached_property
    def searched(self) -> list[str]:
        return [name for name, each in self._box.items() if each.count > 1]


def _combinations(design: Decisions, varying: list[tuple[str, Any]]) -> Iterator[Decisions]:
    if not varying:
        yield design
        return
    (name, variable), *later = varying
    for value in variable.each():
        yield from _combinations(design | {name: value}, later)


def space_of(model: Model, requests: Mapping[str, Any], start: Start | None = None) -> Space:
    if isinstance(model, Modular):
        return Product(model, requests, start)
    return (Box if isinstance(model, Independent) else Space)(model, requests, start)
