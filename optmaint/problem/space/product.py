"""The space of a modular model: the product of its parts'. Nothing in it takes longer for its number of designs."""

import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from optmaint.errors import InputError
from optmaint.problem.modular import Family, Modular, Part, combinations, designs_of
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.given import Start
from optmaint.problem.space.space import MOST_DESIGNS, Space
from optmaint.problem.space.variables import Continuous, Range, Variable

MOST_OPTIONS = 3_000_000


class Product(Space):
    """A design sets all but the continuous decisions, which may stand anywhere among the others."""

    _lists_variables_directly = True

    def __init__(self, model: Modular, requests: Mapping[str, Any], start: Start | None = None) -> None:
        self._groups = [model.shared, *(part.decision_names for part in model.parts)]
        self._met: dict[str, list[Variable]] = {}
        self.families: list[list[Family]] = []
        self._modular = model
        super().__init__(model, requests, start)

    def _noted(self, name: str, earlier: Decisions) -> Variable | None:
        if (variable := self.variable(name, earlier)) is not None:
            self._met.setdefault(name, []).append(variable)
        return variable

    def _first_design(self) -> Decisions:
        shared = next(designs_of(self._modular.shared, self._noted))
        options = 0
        for part in self._modular.parts:
            self.families.append(self._families(part))
            options += sum(each.count * (len(each.line[1].grid) if each.line else 1) for each in self.families[-1])
            if options > MOST_OPTIONS:
                raise InputError(
                    f"would fill tables of more than {MOST_OPTIONS:,} rows, which is the limit; narrow a range"
                )
        firsts = ((its[0].policy(0, 1.0), its[0]) for its in self.families)
        return shared | {
            name: value
            for policy, family in firsts
            for name, value in policy.items()
            if name in family.fixed or not isinstance(self.variable(name, policy), Continuous)
        }

    def _families(self, part: Part) -> list[Family]:
        if families := part.families(self._noted):
            return families
        earlier: Decisions = {}
        for name in part.decision_names:
            if (variable := self.variable(name, earlier)) is not None and not variable.count:
                break
            earlier |= {} if variable is None else {name: variable.first}
        raise InputError(f"{self._model.decision(name, earlier).because}, not {self.requests.get(name)!r}", name)

    @property
    def is_coupled(self) -> bool:
        """Whether some shared decision keeps the parts from being tabulated one by one."""
        return any(name in self._met for name in self._modular.shared)

    @property
    def continuous_count(self) -> int:
        """The decisions that are continuous in some design."""
        return sum(any(isinstance(each, Continuous) for each in variables) for variables in self._met.values())

    def _undecided(self, earlier: Decisions) -> Iterator[str]:
        return (name for name in self.names if name not in earlier)

    def open_ranges(self, earlier: Decisions) -> dict[str, Range] | None:
        ranges: dict[str, Range] = {}
        for name, variable in self.remaining(earlier):
            if not isinstance(variable, Continuous):
                return None
            ranges[name] = variable
        return ranges

    def design_in(self, policy: Decisions) -> Decisions:
        return {name: each for name, each in policy.items() if not isinstance(self.variable(name, policy), Continuous)}

    def designs(self, earlier: Decisions | None = None) -> Iterator[Decisions]:
        assert not earlier
        own = (itertools.islice(designs_of(names, self.variable), MOST_DESIGNS + 1) for names in self._groups)
        for parts in itertools.product(*own):
            yield {name: value for part in parts for name, value in part.items()}

    @cached_property
    def has_few_designs(self) -> bool:
        return combinations(self.families) <= 500 * MOST_DESIGNS / len(self._groups) ** 2 and super().has_few_designs

    @cached_property
    def _variables(self) -> dict[str, list[Variable]]:
        return {name: self._met[name] for name in self.names if name in self._met}

    @cached_property
    def searched(self) -> list[str]:
        return [name for name, variables in self._variables.items() if any(each.count > 1 for each in variables)]

    @cached_property
    def only_policy(self) -> Decisions | None:
        return None if self.searched else self.policy(lambda _, variable: variable.first)
