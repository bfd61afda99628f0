"""Where, between two cases of a sweep, the best design changes.

The switch is the root, in the swept key, of the difference between the two designs' optima. It is found by false
position. If a third design is best at that root, each side of it is searched in turn.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from optmaint import checks
from optmaint.errors import InputError
from optmaint.problem import Decisions
from optmaint.problem.output.solution import design_of
from optmaint.progress import Progress
from optmaint.serialization import Json
from optmaint.simulation.reuse import reusing_simulations
from optmaint.solvers.claims import listed_numbers
from optmaint.study.entries import Entry
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.single.variants import Variant
from optmaint.study.running.tasks import Runner, Task

_DEEPEST, _DEEPEST_IF_EXACT, _MOST_STEPS = 3, 10, 12
_STREAM = 4
_CROSSING_WIDTH = 1e-4  # of the gap between two cases: finer than a report shows a switch
_BISECTION_WIDTH = 1e-5  # of the key's value, likewise
_LEAST_WIDTH = 1e-12  # of the gap. It ends the bisection of a switch at zero, which has no relative width
_Side = tuple[float, Decisions]  # a value of the key, and the best policy there


@dataclass(kw_only=True)
class Switch:
    """The best design changes `at` this value of the `key`, in the `case` of the other keys."""

    key: str = ""
    case: dict[str, Json] = field(default_factory=dict)
    at: float
    stderr: float
    below: Decisions
    above: Decisions


@dataclass
class _Located:
    switches: list[Switch]


class _Locator:
    """Follows one key of one case. All measurements share their random numbers, so differences are smooth in it."""

    def __init__(self, plan: Plan, key: str, threads: int | None) -> None:
        self.plan, self.key, self.settings = plan, key, replace(plan.settings, threads=threads)
        self._listed = listed_numbers(plan.problem)
        self._found: dict[str, Decisions] = {}

    def _at(self, value: float, design: Decisions | None = None) -> Variant:
        return Variant.of(self.plan, self.settings, {self.key: value}, fixed=design)

    def _best(self, value: float, design: Decisions | None = None) -> Decisions:
        if (key := repr((value, design))) not in self._found:
            self._found[key] = self._at(value, design).best()
        return self._found[key]

    def _lead(self, value: float, first: Decisions, second: Decisions) -> tuple[float, float]:
        """By how much the first policy is better than the second, and the standard error of that."""
        problem = self._at(value).problem
        one, other = (self.settings.measure(problem, each, _STREAM) for each in (first, second))
        if problem.meets_limits(one) != problem.meets_limits(other):
            return math.inf if problem.meets_limits(one) else -math.inf, 0.0
        metric = problem.objective.metric
        lead = problem.objective.sign * (other.metrics[metric] - one.metrics[metric])
        return lead, math.hypot(one.stderr[metric], other.stderr[metric])

    def _crossing(self, low: _Side, high: _Side) -> tuple[float, float]:
        """Where the two designs are equally good, by false position, and its standard error. A price takes one step."""
        (left, first), (right, second) = low, high
        at_left, at_right = self._lead(left, first, second)[0], self._lead(right, first, second)[0]
        slope, middle, error = (at_left - at_right) / (right - left), (left + right) / 2, 0.0
        for step in range(_MOST_STEPS):
            straight = math.isfinite(at_left - at_right) and at_left > at_right and step % 3 < 2
            share = min(max(at_left / (at_left - at_right), 0), 1) if straight and at_left * at_right else 0.5
            middle = left + (right - left) * share
            first, second = (self._best(middle, design_of(each, self._listed)) for each in (first, second))
            lead, error = self._lead(middle, first, second)
            if abs(lead) <= error or right - left <= _CROSSING_WIDTH * abs(high[0] - low[0]):
                break
            if lead > 0:
                left, at_left = middle, lead
            else:
                right, at_right = middle, lead
        return middle, error / slope if 0 < slope < math.inf else 0.0

    def _bisected(self, low: _Side, high: _Side) -> float:
        """Where the lower design stops being the best. A search for a finite time may itself end at "never", so the
        two designs cannot be set against each other."""
        (left, right), design = (low[0], high[0]), design_of(low[1], self._listed)
        gap = right - left
        while right - left > _BISECTION_WIDTH * min(max(abs(left), abs(right)), gap) > _LEAST_WIDTH * gap:
            middle = (left + right) / 2
            left, right = (middle, right) if design_of(self._best(middle), self._listed) == design else (left, middle)
        return right

    def between(self, low: _Side, high: _Side, depth: int = 0) -> list[Switch]:
        """A third design may be best at the crossing, which makes two switches (Eisner and Severance, 1976)."""
        is_exact = not self.plan.problem.is_noisy
        low, high = ((value, self.plan.problem.as_listed(policy)) for value, policy in (low, high))
        nevers = [list(side[1].values()).count(math.inf) for side in (low, high)]
        bisects = is_exact and nevers[0] != nevers[1]
        value, error = (self._bisected(low, high), 0.0) if bisects else self._crossing(low, high)
        designs, winner = [design_of(side[1], self._listed) for side in (low, high)], self._best(value)
        third = design_of(winner, self._listed)
        if bisects and third not in designs:
            first = Switch(at=value, stderr=0.0, below=designs[0], above=third)
            return [first, *self.between((value, winner), high, depth)]
        if depth < (_DEEPEST_IF_EXACT if is_exact else _DEEPEST) and third not in designs:
            lead, stderr = self._lead(value, winner, self._best(value, designs[0]))
            if lead > 3 * stderr:
                return self.between(low, (value, winner), depth + 1) + self.between((value, winner), high, depth + 1)
        return [Switch(at=value, stderr=error, below=designs[0], above=designs[1])]


@reusing_simulations()
def _locate(plan: Plan, key: str, low: _Side, high: _Side, threads: int | None, *, progress: Progress) -> _Located:
    return _Located(_Locator(plan, key, threads).between(low, high))


def _takes_any_number(plan: Plan, key: str, values: Sequence[Any]) -> bool:
    if not key.startswith(("model.", "constraints.")) or len(set(map(repr, values))) < 2:
        return False
    try:
        low, high = sorted({checks.number(key, value) for value in values})[:2]
        return bool(plan.with_values({key: low + (high - low) / math.pi}).problem)
    except InputError:
        return False


def can_switch(sweep: Plan) -> bool:
    """Whether the sweep has a key along which a switch can be located."""
    return any(_takes_any_number(sweep.cases[0].plan, key, values) for key, values in sweep.axes.items())


def find_switches(sweep: Plan, entries: Sequence[Entry], runner: Runner) -> list[Switch]:
    """Along each numeric key of the sweep, with the other keys at each of their values."""
    tasks: list[Task[_Located]] = []
    places, listed = [], listed_numbers(sweep.cases[0].plan.problem)
    for key, values in sweep.axes.items():
        lines = defaultdict(list)
        for case, entry in zip(sweep.cases, entries, strict=True):
            if entry.status != "infeasible":
                lines[repr(case.values | {key: None})].append((case, entry))
        for line in lines.values() if _takes_any_number(sweep.cases[0].plan, key, values) else []:
            sides = sorted(((case.values[key], entry.decisions) for case, entry in line), key=lambda side: side[0])
            for low, high in itertools.pairwise(sides):
                if design_of(low[1], listed) != design_of(high[1], listed) and low[0] < high[0]:
                    name, first = f"switch-{sweep.order_key}-{len(tasks) + 1}", line[0][0]
                    tasks.append(Task(name, _locate, (first.plan, key, low, high, runner.threads)))
                    places.append((key, {other: value for other, value in first.values.items() if other != key}))
    found = zip(places, runner.run("locating switches", _Located, tasks), strict=True)
    return [replace(switch, key=key, case=case) for (key, case), each in found for switch in each.switches]
