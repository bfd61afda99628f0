"""A block's decisions: what each may be, which combinations are refused, and the families that they make."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from optmaint.checks import LARGEST_NUMBER
from optmaint.errors import InputError, in_place
from optmaint.lifetimes import Lifetime
from optmaint.lifetimes.base import distinct
from optmaint.models.system.block import MOST_UNITS, Block, mean_of
from optmaint.models.system.design import BlockDesign
from optmaint.models.system.long_run.methods import method_for, refuse_a_large_chain
from optmaint.models.system.part import STANDBY, BlockModel, Setting
from optmaint.models.system.planned_work import could_pay_to_replace
from optmaint.models.system.voting import mixes
from optmaint.models.timing import waiting_time
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Choice, Continuous, Decision, Decisions, Integer
from optmaint.problem.modular import Allowed, Family, Part, designs_of

MOST_SPARES = 1_000
MOST_DESIGNS = 20_000
MOST_MIXES = 1_000_000
COUNTED = Decision(Integer(1, 10_000), None, optional=True)
_NEVER = Choice([math.inf])
_STANDBY = Decision.among(STANDBY, "hot")
_SPARES = Decision(Integer(0, MOST_SPARES), None, optional=True)
_ALL_TESTS_TO_AGE = 150
# The numbers of tests within an age are sampled, and then narrowed around the best, or continued beyond the last.
_FIRST_COUNTS = np.unique(np.round(np.geomspace(1, 500, 14)))
_COUNTS_AROUND, _MORE_TESTS = 9, 30
_CLOSE_COUNTS = 1.03  # a ratio within which a cost near its optimum differs by less than the gap of a proof
_TWO_TIMES = "a tested block's costs jump where its age passes a test, and not every such pair was tried"
_UNMIXED = ("lead_time", "hidden", "common_cause", "dormancy", "start_failure", "switch_reliability")


@dataclass(frozen=True, kw_only=True)
class _Overhauled(Family):
    """Tested every so often, and replaced after so many tests."""

    age: tuple[str, Continuous]

    def decisions(self, variants: Numbers, points: Numbers) -> Decisions:
        (name, ages), found = self.age, super().decisions(variants, points)
        age = found[name] * points
        return found | {name: np.where(np.isinf(age) & ages.never, math.inf, np.clip(age, ages.low, ages.high))}

    def around(self, variant: int) -> Family | None:
        tests = self.variants[name := self.age[0]]
        goes_on = self.is_open_ended and variant == len(tests) - 1 and tests[-1] < LARGEST_NUMBER
        fewest = tests[max(variant - 1, 0)]
        most = tests[-1] * _MORE_TESTS if goes_on else tests[min(variant + 1, len(tests) - 1)]
        counts = np.unique(np.round(np.geomspace(fewest, most, _COUNTS_AROUND)))
        if most < _CLOSE_COUNTS * fewest or np.isin(counts, tests).all():
            return None
        return replace(self, variants={name: counts}, is_open_ended=goes_on)


class BlockPart(BlockModel, Part):
    def __init__(
        self, name: str, block: Block, kinds: dict[Any, Block], setting: Setting, count_keys: dict[str, str]
    ) -> None:
        super().__init__(name, block, kinds, setting, count_keys)
        if block.mixing:
            self._check_the_mix()
        choice, units, *rest = self.keys.values()
        picks_one_kind = None not in kinds and not block.mixing
        self.decision_names = [*[choice] * picks_one_kind, units, *self.count_keys.values(), *rest]
        self._roles = {key: role for role, key in self.keys.items()}
        self._decisions: dict[tuple[str, Block], Decision] = {}

    def _check_the_mix(self) -> None:
        for unit in self.kinds.values():
            if key := next((key for key in _UNMIXED if key in unit.given), None):
                raise InputError("cannot go with mixing, whose units are hot and independent", key)
            if unit.required != self.kind({}).required:
                raise InputError("must be the same for all the choices that are mixed", "required")
            if unit.required > 1 and unit.capacity:
                cause = "cannot go with both mixing and a capacity; let the demand say what is needed"
                raise InputError(cause, "required")

    def decision(self, name: str, earlier: Decisions) -> Decision:
        if (role := self._roles.get(name)) is None:
            return self._count(name, earlier)
        if role == "choice":
            return Decision.among(list(self.kinds))
        if (key := (role, self.kind(earlier))) not in self._decisions:
            self._decisions[key] = self._decision(*key)
        return self._decisions[key]

    def _count(self, name: str, earlier: Decisions) -> Decision:
        """Of one kind in a mix. The last takes what the others leave."""
        others = [earlier.get(key) for key in self.count_keys.values() if key != name]
        left = earlier[self.keys["units"]] - sum(filter(None, others))
        fits: Any = Integer(0, left) if None in others else Choice([left])
        because = f"must make up {self.keys['units']} ({earlier[self.keys['units']]}) with the other kinds"
        return Decision(Integer(0, MOST_UNITS), fits, fits=fits, because=because)

    def _decision(self, role: str, unit: Block) -> Decision:
        if role == "units":
            fits, because = Integer(unit.required, MOST_UNITS), f"must be at least required ({unit.required})"
            return Decision(Integer(1, MOST_UNITS), Choice([unit.required]), fits=fits, because=because)
        if role == "standby":
            return replace(_STANDBY, optional=unit.lifetime is None or self.block.mixing)
        if role in ("crews", "spares"):
            return COUNTED if role == "crews" else _SPARES
        units = list(self.kinds.values()) if self.block.mixing else [unit]
        lives = [each.lifetime for each in units if each.lifetime]
        if role == "test_interval":
            return waiting_time(_test_intervals(lives[0]) if unit.hidden else np.ones(1), active=unit.hidden)
        if not lives:
            return waiting_time(np.ones(1), active=False)
        kinks = np.concatenate([each.kinks for each in lives])
        marks = distinct(np.concatenate([each.landmarks for each in lives]), kinks)
        integer = all(each.in_periods for each in lives)
        # Before any unit can fail, a shorter age still changes how much of the time it is stopped.
        lowest = 1e-4 * min(mean_of(each.preventive) or math.inf for each in units)
        if not integer and (lowest := min(lowest, 1e-4 * lives[0].median_life)) < marks[0] / 2:
            marks = np.append(np.geomspace(lowest, marks[0], math.ceil(math.log2(marks[0] / lowest)) + 1)[:-1], marks)
        decision = waiting_time(marks, integer=integer)
        return decision if any(map(could_pay_to_replace, units)) else replace(decision, unasked=_NEVER)

    def unused(self, name: str) -> str | None:
        """Why a decision that the user gives would mean nothing under any of the choices."""
        role, units = self._roles.get(name), self.kinds.values()
        if role == "test_interval" and not any(unit.hidden for unit in units):
            return f"needs hidden = true in the block {self.name}"
        if role in ("age", "crews") and not any(unit.lifetime for unit in units):
            return f"needs a lifetime in the block {self.name}"
        if role in ("crews", "spares") and self.block.mixing:
            return "cannot go with mixing, whose units are hot and independent"
        if role == "spares" and all(unit.lead_time is None for unit in units):
            return f"needs a lead_time in the block {self.name}, or no spare is ever missed"
        if role in ("age", "crews", "spares", "test_interval") and not self.setting.has_long_run:
            return "has no effect, since some block has only a reliability, and nothing is replaced in a mission"
        return None

    def _check(self, decisions: Decisions) -> BlockDesign:
        design, standby = self.design(decisions), decisions.get(key := self.keys["standby"], "hot")
        if standby != "hot":
            for refused, cause in (
                (self.block.mixing, "cannot go with mixing, whose units are hot"),
                (design.unit.lifetime is None, "needs a lifetime"),
                (design.unit.hidden, "cannot go with hidden, since a failure that is not seen calls no other unit"),
            ):
                if refused:
                    raise InputError(f'"{standby}" {cause} (block {self.name})', key)
        if design.unit.lifetime is None and design.queues:
            raise InputError(f"needs a lifetime in every choice of the block {self.name}", self.keys["crews"])
        if self.setting.has_long_run and not self.block.mixing:
            with in_place(f"{self.name}, with {design.units} units"):
                refuse_a_large_chain(design)
        return design

    def families(self, allowed: Allowed) -> list[Family]:
        names = [name for name in self.decision_names if name not in self.count_keys.values()]
        if len(designs := list(islice(designs_of(names, allowed), MOST_DESIGNS + 1))) > MOST_DESIGNS:
            raise InputError(f"has more than {MOST_DESIGNS:,} designs, which is the limit; narrow a range", self.name)
        if self.block.mixing and (count := self._count_of_mixes(designs)) > MOST_MIXES:
            cause = f"allows {count:,} mixes, and the limit is {MOST_MIXES:,}; allow fewer units, or list fewer choices"
            raise InputError(cause, self.keys["units"])
        distinct_designs: dict[BlockDesign, Decisions] = {}
        for fixed in designs:  # with no unit to rest, all kinds of standby are one, and the plainest stands for them
            design = self._check(fixed)
            design = design._replace(dormancy=design.dormancy * (design.running < design.units))
            if design not in distinct_designs or fixed.get(self.keys["standby"]) == "hot":
                distinct_designs[design] = fixed
        return [family for fixed in distinct_designs.values() for family in self._families(fixed, allowed)]

    def _count_of_mixes(self, designs: list[Decisions]) -> int:
        return sum(math.comb(each[self.keys["units"]] + len(self.kinds) - 1, len(self.kinds) - 1) for each in designs)

    def _families(self, fixed: Decisions, allowed: Allowed) -> Iterator[Family]:
        age, interval = (
            (name, variable) if name not in fixed and isinstance(variable := allowed(name, fixed), Continuous) else None
            for name in (self.keys["age"], self.keys["test_interval"])
        )
        if self.block.mixing:
            counts = mixes(len(self.kinds), fixed[self.keys["units"]])
            for place, name in enumerate(self.count_keys.values()):
                variable = allowed(name, fixed) or Choice([])
                counts = counts[np.isin(counts[:, place], [each for each in range(MOST_UNITS + 1) if each in variable])]
            if len(counts):
                yield Family(fixed, dict(zip(self.count_keys.values(), counts.T, strict=True)), age)
        elif self.kind(fixed).hidden and (age or fixed[self.keys["age"]] < math.inf):
            yield from self._tested_and_replaced(fixed, age, interval)
        else:
            yield self._judged(Family(fixed, line=age or interval))

    def _tested_and_replaced(self, fixed: Decisions, age: Any, interval: Any) -> Iterator[Family]:
        """Only the whole number of tests within the age matters."""
        name, life = self.keys["age"], self.kind(fixed).lifetime
        assert life
        if age is None:
            if interval:
                marks = fixed[name] / np.arange(1, _ALL_TESTS_TO_AGE)
                interval = interval[0], replace(interval[1], landmarks=np.union1d(interval[1].grid, marks))
            yield self._judged(Family(fixed, line=interval, caveat=interval and _TWO_TIMES))
            return
        ages = age[1]
        if ages.never:
            yield self._judged(Family(fixed | {name: math.inf}, line=interval))
        if interval:
            marks = _likely(line := interval[1], life.mean_life * np.geomspace(1e-5, 2, 25))
            # The solver goes below the coarse range where that pays.
            beyond = min(line.low, line.beyond[0]), line.beyond[1]
            coarse = interval[0], replace(line, low=marks[0], landmarks=marks, beyond=beyond)
            counts = {name: _FIRST_COUNTS}
            yield self._judged(_Overhauled(fixed, counts, coarse, caveat=_TWO_TIMES, is_open_ended=True, age=age))
            return
        step = min(fixed[self.keys["test_interval"]], ages.high)
        first, last = (max(math.floor(end / step * (1 + 1e-9)), 1) for end in (ages.low, ages.high))
        tests = first + np.arange(min(last - first, _ALL_TESTS_TO_AGE) + 1.0)
        tests = np.union1d(tests, np.round(np.geomspace(tests[-1], float(last), _ALL_TESTS_TO_AGE)))
        caveat = _TWO_TIMES if len(tests) <= last - first else None
        family = self._judged(Family(fixed, {name: np.clip(step * tests, ages.low, ages.high)}, caveat=caveat))
        few = np.unique(np.round(np.geomspace(1, len(tests), 20)).astype(int)) - 1
        yield family if family.is_exact else replace(family, variants={name: family.variants[name][few]})

    def _judged(self, family: Family) -> Family:
        """With whether it has a formula. A simulated line keeps only the stretch in which an optimum is likely."""
        design = self.design(family.policy(0, LARGEST_NUMBER**0.5))
        if self.is_exact(design):
            return family
        is_tested_by_formula = family.count > 1 and design.unit.hidden and method_for(design)
        if is_tested_by_formula and self.is_exact(design._replace(age=math.inf)):
            return family
        if family.line and design.unit.lifetime:
            (name, line), life = family.line, design.unit.lifetime
            if name == self.keys["age"]:
                likely = life.age_at(np.geomspace(1e-3, 6, 25))
            else:
                likely = life.mean_life * np.geomspace(1e-4, 2, 25)
            family = replace(family, line=(name, replace(line, landmarks=_likely(line, likely))))
        return replace(family, is_exact=False)


def _likely(line: Continuous, points: FloatArray) -> FloatArray:
    """As many points, over their own stretch and within the user's range."""
    low, high = np.clip([points[0], points[-1]], line.low, line.high)
    if low == points[0] and high == points[-1]:
        return np.unique(points)
    return np.geomspace(max(min(low, high / 10), line.low), min(max(high, 10 * low), line.high), len(points))


@functools.lru_cache(maxsize=256)
def _test_intervals(life: Lifetime) -> FloatArray:
    """A life that ends at about one age is best tested just after that, at the first test or a later one."""
    marks = mean_of(life) * np.geomspace(1e-8, 1e3, 78)
    ends = life.quantile(np.linspace(0.02, 0.98, 13))
    return distinct(np.append(marks, ends / np.arange(1, 7)[:, None] if ends[-1] < 4 * ends[0] else ends), marks[:1])
