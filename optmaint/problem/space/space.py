"""The policies that a user allows. They can be sampled, mapped from a unit cube, or enumerated."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from optmaint import checks, spelling
from optmaint.errors import InputError, under_key
from optmaint.problem.abilities import Planar, Structured
from optmaint.problem.model import Model
from optmaint.problem.space.decision import Decisions, checked_value, fitting, requested
from optmaint.problem.space.given import Start, by_decision, listed_starts, start_key
from optmaint.problem.space.stored_choices import StoredChoices
from optmaint.problem.space.variables import Choice, Integer, Range, Variable

MOST_DESIGNS = 20_000


def lacks_a_start(variable: Variable) -> bool:
    return isinstance(variable, Range) and not variable.is_bounded and variable.start is None


def _is_listed(request: Any) -> bool:
    if isinstance(request, Mapping):
        return "step" in request or request.get("min", 0) == request.get("max")
    return not isinstance(request, Range)


class Space(Mapping[str, Variable]):
    """Named variables of any mix and number, decided in order. Earlier ones may narrow a later one, or switch it off.

    As a mapping it gives each decision's variable in the first design that uses it.

    `starts` are the policies to begin from, each made whole, and `start` is the first of them, or None.
    `given_starts` are the same as the user gave them. `given_start` has each decision's first value among those.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__
    _lists_variables_directly = False  # and not by going through the designs

    def __init__(self, model: Model, requests: Mapping[str, Any], start: Start | None = None) -> None:
        self._model, self.names = model, list(model.decision_names)
        with under_key("decisions"):
            requests = by_decision(model, requests)
        requests = spelling.keys_as_in(requests, self.names)
        self.given_starts = [spelling.keys_as_in(each, self.names) for each in listed_starts(model, start)]
        self.given_start = dict(ChainMap(*self.given_starts))
        self.requests = {
            name: each if isinstance(each, range) else checks.native(each) for name, each in requests.items()
        }
        if isinstance(model, Planar) and _is_listed(self.requests.get(model.plane[1], {})):
            self.names[-2:] = model.plane[::-1]  # so that what is searched along a range comes last
        self._open: dict[str, dict[str, Range]] = {}
        with under_key("decisions"):
            checks.known_keys(self.requests, dict.fromkeys(self.names))
            self.first_design = self._first_design()
        self.starts: list[Decisions] = []
        for place, given in enumerate(self.given_starts):
            with under_key(start_key(place, len(self.given_starts))):
                self.starts.append(self.checked(given, whole=False))
        self.start = self.starts[0] if self.starts else None

    def _first_design(self) -> Decisions:
        if (first := next(self.designs(), None)) is None:
            raise self._why_empty()
        return first

    def checked(self, given: Mapping[str, Any], *, whole: bool = True) -> Decisions:
        """A user's policy, in order and in the decisions' own types. Unless `whole`, a missing one takes its middle."""

        def pick(name: str, variable: Variable) -> Any:
            if name not in given and whole and variable.count > 1:
                raise InputError("is missing", name)
            if name not in given:
                return variable.first if lacks_a_start(variable) else variable.from_unit(0.5)
            try:
                return checked_value(given[name], variable)
            except InputError:
                with under_key(name):
                    raise

        given = spelling.keys_as_in(by_decision(self._model, given), self.names)
        checks.known_keys(given, dict.fromkeys(self.names))
        if (policy := self.policy(pick)) is None:
            raise InputError(f"is no policy that the model can take: {dict(given)}")
        return policy

    def _why_empty(self) -> InputError:
        earlier: Decisions = {}
        while (following := self.next_variable(earlier)) and following[1].count:
            earlier[following[0]] = following[1].first
        assert following, "a space without designs has an empty variable"
        name = following[0]
        return InputError(f"{self._model.decision(name, earlier).because}, not {self.requests.get(name)!r}", name)

    def variable(self, name: str, earlier: Decisions) -> Variable | None:
        """The values of `name` after the `earlier` decisions, or None if it is inactive there."""
        decision = self._model.decision(name, earlier)
        try:
            variable = (
                requested(self.requests[name], decision)
                if name in self.requests
                else decision.unasked or decision.default
            )
        except InputError:
            with under_key(name):
                raise
        if not decision.active or (decision.optional and name not in self.requests):
            return None
        if variable is None:
            raise InputError("must be given, as a value or a range to search", name)
        variable = fitting(variable, decision.fits)
        if self.given_start and isinstance(variable, Range) and not variable.is_bounded:
            start = self.given_start.get(name)
            return replace(variable, start=start) if isinstance(start, int | float) and start in variable else variable
        return variable

    def leaves_a_plan(self, earlier: Decisions) -> bool:
        """Whether all that remains to decide is a structure."""
        return isinstance(self._model, Structured) and self._model.has_structure(earlier)

    def _undecided(self, earlier: Decisions) -> Iterator[str]:
        return islice(self.names, self.names.index(next(reversed(earlier))) + 1 if earlier else 0, None)

    def _onward(self, made: Decisions) -> Iterator[tuple[str, Variable]]:
        """The decisions after those that are `made`. The caller adds each to them before asking for the next."""
        for name in self._undecided(made):
            if self.leaves_a_plan(made):
                return
            if (variable := self.variable(name, made)) is not None:
                yield name, variable

    def next_variable(self, earlier: Decisions) -> tuple[str, Variable] | None:
        """The next decision to make, or None when `earlier` is a whole policy or only a structure remains."""
        return next(self._onward(earlier), None)

    def remaining(self, earlier: Decisions) -> Iterator[tuple[str, Variable]]:
        """The decisions after `earlier`, if each takes its first value. It ends at one that has none."""
        for name, variable in self._onward(made := dict(earlier)):
            yield name, variable
            if not variable.count:
                return
            made[name] = variable.first

    def policy(self, pick: Callable[[str, Variable], Any]) -> Decisions | None:
        """The policy in which `pick` makes each decision; None if that leads to one that the model cannot take."""
        policy: Decisions = {}
        for name, variable in self._onward(policy):
            if not variable.count:
                return None
            policy[name] = pick(name, variable)
        return policy

    def from_cube(self, position: Sequence[float] | np.ndarray) -> Decisions | None:
        """The policy at a point of the unit cube, which has a side for each of the `searched` decisions."""
        sides = dict(zip(self.searched, position, strict=True))
        return self.policy(lambda name, variable: variable.from_unit(sides.get(name, 0.0)))

    def sample(self, rng: np.random.Generator) -> Decisions:
        while (policy := self.from_cube(rng.random(len(self.searched)))) is None:
            pass
        return policy

    def open_ranges(self, earlier: Decisions) -> dict[str, Range] | None:
        """What remains after a design: numbers that no discrete decision depends on. None if `earlier` is no design."""
        if (key := repr(earlier)) not in self._open:
            ranges: dict[str, Range] = {}
            for name, variable in self.remaining(earlier):
                if isinstance(variable, Choice) or any(isinstance(each, Integer) for each in ranges.values()):
                    return None
                ranges[name] = variable
            if len(self._open) > MOST_DESIGNS:
                return ranges
            self._open[key] = ranges
        return self._open[key]

    def design_in(self, policy: Decisions) -> Decisions:
        starts = (dict(islice(policy.items(), count)) for count in range(len(policy)))
        return next((each for each in starts if self.open_ranges(each) is not None), policy)

    def designs(self, earlier: Decisions | None = None) -> Iterator[Decisions]:
        """Every combination of the discrete decisions. A range of integers that comes last is left open."""
        if self.open_ranges(earlier := earlier or {}) is not None:
            yield earlier
        elif following := self.next_variable(earlier):
            name, variable = following
            if not isinstance(variable, Choice | Integer):
                raise InputError("is a range, so the decisions after it must be ranges too", name)
            for value in variable.each():
                yield from self.designs({**earlier, name: value})

    @cached_property
    def some_designs(self) -> list[Decisions]:
        """All of them, or one more than `MOST_DESIGNS`."""
        return list(islice(self.designs(), MOST_DESIGNS + 1))

    @cached_property
    def has_few_designs(self) -> bool:
        return len(self.some_designs) <= MOST_DESIGNS

    @cached_property
    def unbounded(self) -> dict[str, Range]:
        """The decisions that lack a bound on some side, in the first design."""
        ranges = ((name, each) for name, each in self.remaining({}) if isinstance(each, Range))
        return {name: each for name, each in ranges if not each.is_bounded}

    @cached_property
    def _variables(self) -> dict[str, list[Variable]]:
        found: dict[str, list[Any]] = {name: [] for name in self.names}
        known: dict[str, Variable | None] = {}  # by the decisions before, since a long list is slow to build again
        for design in self.some_designs:
            for place, name in enumerate(design):
                if (key := repr(earlier := dict(islice(design.items(), place)))) not in known:
                    known[key] = self.variable(name, earlier)
                found[name].append(known[key])
            for name, variable in (self.open_ranges(design) or {}).items():
                found[name].append(variable)
        return {name: variables for name, variables in found.items() if variables}

    @property
    def knows_all_variables(self) -> bool:
        """Whether `all_variables` is complete. It may not be where the designs are too many to go through."""
        return self._lists_variables_directly or self.has_few_designs

    @property
    def all_variables(self) -> Mapping[str, Sequence[Variable]]:
        """Each active decision's variables, under any of the decisions before it."""
        return self._variables

    def inactive_requests(self) -> list[str]:
        """The decisions that the user gave, and that no policy has. A structure may use one that is not searched."""
        absent = [name for name, request in self.requests.items() if name not in self._variables and request != "never"]
        may_plan = absent and isinstance(self._model, Structured)
        plans = list(filter(self.leaves_a_plan, self.some_designs)) if may_plan else []
        return [name for name in absent if not any(self._model.decision(name, each).active for each in plans)]

    @cached_property
    def stored_choices(self) -> StoredChoices:
        return StoredChoices(self._variables)

    @cached_property
    def searched(self) -> list[str]:
        """The decisions that leave a choice somewhere."""
        if not self.has_few_designs:
            return self.names
        return [name for name, variables in self._variables.items() if any(each.count > 1 for each in variables)]

    @cached_property
    def only_policy(self) -> Decisions | None:
        """The whole space, if it is one policy."""
        rest = self.open_ranges(self.first_design) or {}
        if any(each.count > 1 for each in rest.values()) or self.leaves_a_plan(self.first_design):
            return None
        others = next(islice(self.designs(), 1, None), None)
        return self.first_design | {name: each.first for name, each in rest.items()} if others is None else None

    def __getitem__(self, name: str) -> Variable:
        return self._variables[name][0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)
