"""A block as a part of a system: from its decisions to its features."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.models.system import mission
from optmaint.models.system.block import Block
from optmaint.models.system.design import BlockDesign, LongRun
from optmaint.models.system.long_run import proof_tests, renewal
from optmaint.models.system.long_run.methods import method_for
from optmaint.models.system.names import Spellings
from optmaint.models.system.structure import capacity
from optmaint.models.system.voting import mixed
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Decisions, Run
from optmaint.problem.modular import Features

# The first features, which add up over the blocks. The resources follow.
SUMS = ("cost_rate", "maintenance_cost_rate", "failure_frequency", "replacement_frequency")
DECISIONS = ("choice", "units", "standby", "crews", "spares", "age", "test_interval")
STANDBY = ("hot", "warm", "cold")
_PLAIN_STANDBY = (None, "hot", "cold")


class Setting(NamedTuple):
    """What a block must know of its system."""

    resources: Sequence[str]
    peak: float | None  # of the demand
    mission_time: float | None
    has_long_run: bool
    has_mission: bool
    cost_crew: float


class Rows(NamedTuple):
    """The features that follow the sums, with one for each of the block's levels."""

    below: slice
    falls: slice
    lost: slice  # at the end of the mission


class BlockModel:
    def __init__(
        self, name: str, block: Block, kinds: dict[Any, Block], setting: Setting, count_keys: dict[str, str]
    ) -> None:
        self.name, self.block, self.kinds, self.setting = name, block, kinds, setting
        self.keys = {each: f"{name}.{each}" for each in DECISIONS}
        self._key_list = tuple(self.keys.values())
        self.count_keys = count_keys  # in a mix, the decision that counts each choice's units
        self._all_keys = (*self._key_list, *self.count_keys.values())
        self._last: tuple[list[Any], Features] = [], ()
        self.levels = self._levels()
        self._needs = {unit: self._needs_of(unit) for unit in kinds.values()}
        self._resources = {
            unit: [unit.resources.get(each, 0.0) for each in setting.resources] for unit in kinds.values()
        }
        first, count = len(SUMS) + len(setting.resources), len(self.levels)
        ends = np.cumsum([first, *[count * setting.has_long_run] * 2, count * setting.has_mission]).tolist()
        self.rows = Rows(*map(slice, ends, ends[1:]))

    def share_of(self, unit: Block) -> float:
        """Of the peak demand, that one unit meets."""
        return min(unit.capacity / self.setting.peak, 1.0) if unit.capacity and self.setting.peak else 1.0

    def _levels(self) -> FloatArray:
        if self.setting.peak is None:
            return capacity.WHOLE
        own = [capacity.multiples(self.share_of(unit)) for unit in self.kinds.values()]
        levels = own[0]
        for each in own[1:]:
            levels = capacity.sums(levels, each) if self.block.mixing else capacity.distinct([levels, each])
        return levels

    def _needs_of(self, unit: Block) -> tuple[int, ...]:
        """The working units that reach each level."""
        counts = ((level - capacity.ROUNDING) / self.share_of(unit) for level in self.levels.tolist())
        return tuple(max(math.ceil(each), unit.required) for each in counts)

    def needs(self, unit: Block) -> tuple[int, ...]:
        return self._needs[unit]

    def installed(self, decisions: Decisions) -> float:
        """The share of the peak demand that all the units meet together."""
        if not self.block.mixing:
            return self.share_of(self.kind(decisions)) * self.design(decisions).units
        return sum(self.share_of(self.kinds[choice]) * decisions[key] for choice, key in self.count_keys.items())

    def as_choice(self, request: Any) -> Any:
        """A choice's name, or a list of them, as the block spells it."""
        if isinstance(request, list):
            return list(map(self.as_choice, request))
        return Spellings(filter(None, self.kinds))(request) if isinstance(request, str) else request

    def kind(self, decisions: Decisions) -> Block:
        """Of a mixed block, the first."""
        if self.block.mixing or len(self.kinds) == 1:
            return next(iter(self.kinds.values()))
        if (choice := decisions.get(self.keys["choice"])) not in self.kinds:
            choice = self.as_choice(choice)
        if choice not in self.kinds:
            raise InputError(f"must be one of {', '.join(self.kinds)}, not {choice!r}", self.keys["choice"])
        return self.kinds[choice]

    def design(self, decisions: Decisions) -> BlockDesign:
        _, units, standby, crews, spares, age, interval = map(decisions.get, self._key_list)
        unit, inf = self.kind(decisions), math.inf
        units = unit.required if units is None else units
        if units < unit.required or standby not in _PLAIN_STANDBY or type(age) is str or type(interval) is str:
            age, interval = self._checked(unit, units, standby, age, interval)
        # In standby, as many run as meet the peak demand.
        running = units if standby in (None, "hot") else min(self._needs[unit][-1], units)
        dormancy = unit.dormancy or 0.0 if standby == "warm" else 0.0
        return BlockDesign(
            unit,
            units,
            running,
            dormancy,
            inf if crews is None else crews,
            inf if spares is None else spares,
            inf if age is None else age,
            inf if interval is None else interval,
        )

    def _checked(self, unit: Block, units: int, standby: Any, *times: Any) -> list[Any]:
        """What a search would have refused, for a policy that a user hands to the model itself."""
        checks.whole(self.keys["units"], units, at_least=unit.required)
        if checks.one_of(self.keys["standby"], standby or "hot", STANDBY) == "warm" and unit.dormancy is None:
            raise InputError(f'"warm" needs a dormancy (block {self.name})', self.keys["standby"])
        if word := next((each for each in times if type(each) is str and each != "never"), None):
            raise InputError(f'must be a number or "never", not {word!r}', self.keys["age"])
        return [math.inf if type(each) is str else each for each in times]

    def is_exact(self, design: BlockDesign) -> bool:
        if self.block.mixing:
            return True
        if self.setting.has_mission and not mission.has_formula(design):
            return False
        if not self.setting.has_long_run or (design.unit.hidden and design.test_interval == math.inf):
            return True
        return method_for(design) is not None and not (design.unit.hidden and proof_tests.outlasts_its_age(design))

    def features(self, decisions: Decisions, run: Run | None = None) -> Features:
        if self.block.mixing:
            return self._mixed(decisions)
        design = self.design(decisions)
        return self.features_of(design, self.long_run(design, run), run)

    def trends(self, decisions: Decisions) -> Sequence[Numbers]:
        """The sums if stops took no time. Where every life runs its course, stops only slow all events alike."""
        design = self.design(decisions)
        if self.block.mixing or not (self.setting.has_long_run and design.lives_run_their_course):
            return ()
        return self._sums(design, *renewal.never_down(design, ())[2:])

    def remembered(self, decisions: Decisions) -> Features:
        """As `features`, with the last answer kept, since a search changes few blocks at a time."""
        own, (last, features) = list(map(decisions.get, self._all_keys)), self._last
        if np.ndarray in map(type, own):
            return self.features(decisions)
        if own != last:
            self._last = own, (features := self.features(decisions))
        return features

    def long_run(self, design: BlockDesign, run: Run | None) -> LongRun:
        if not self.setting.has_long_run:
            return LongRun((), (), 0.0, 0.0)
        method = method_for(design)
        if design.unit.hidden and not np.ndim(design.age * design.test_interval):
            method = proof_tests.by_renewal if design.test_interval == math.inf else method
            method = None if proof_tests.outlasts_its_age(design) else method
        if method:
            return method(design, self._needs[design.unit])
        from optmaint.models.system.long_run.simulator import simulated_alone

        return simulated_alone(design, self._needs[design.unit], self._needing(run))

    def _needing(self, run: Run | None) -> Run:
        if run is None:
            raise InputError(f"{self.name} has no formula under these decisions; optmaint.solve simulates it")
        return run

    def features_of(self, design: BlockDesign, long_run: LongRun, run: Run | None) -> list[Numbers]:
        unit, units, setting = design.unit, design.units, self.setting
        below, falls, failures, planned = long_run
        features = self._sums(design, failures, planned)
        if setting.resources:
            features += [units * each for each in self._resources[unit]]
        features += (*below, *falls)
        return [*features, *self._lost(design, run)] if setting.has_mission else features

    def _sums(self, design: BlockDesign, failures: Numbers, planned: Numbers) -> list[Numbers]:
        unit, units = design.unit, design.units
        maintenance = unit.cost_failure * failures + (unit.cost_preventive or 0.0) * planned
        if unit.cost_test:
            maintenance = maintenance + unit.cost_test * units / design.test_interval
        cost = maintenance + unit.cost_ownership * units + self.standing_cost(design)
        return [cost, maintenance, failures, failures + planned]

    def standing_cost(self, design: BlockDesign) -> float:
        """Of the spares and crews, if they are counted."""
        holding = design.unit.cost_holding * design.spares if design.spares < math.inf else 0.0
        return holding + self.setting.cost_crew * design.crews if design.crews < math.inf else holding

    def _lost(self, design: BlockDesign, run: Run | None) -> Features:
        needs, time = self._needs[design.unit], self.setting.mission_time or 0.0
        if mission.has_formula(design):
            return mission.lost(design, needs, time)
        run = self._needing(run)
        return mission.simulated(design, needs, time, replace(run, stream=(*run.stream, 1)))

    def _mixed(self, decisions: Decisions) -> Features:
        """Each kind adds its own sums, and the units of all kinds make up the output together."""
        kinds, setting, age = list(self.kinds.values()), self.setting, decisions.get(self.keys["age"], math.inf)
        counts = [decisions.get(key, 0) for key in self.count_keys.values()]
        shares = [self.share_of(unit) / unit.required for unit in kinds]
        each = [renewal.alone(unit, age if unit.lifetime else math.inf) for unit in kinds]
        sums: Any = [0.0] * self.rows.below.start
        for unit, count, (_, _, failures, planned) in zip(kinds, counts, each, strict=True):
            maintenance = unit.cost_failure * failures + (unit.cost_preventive or 0.0) * planned
            own = (maintenance + unit.cost_ownership, maintenance, failures, failures + planned, *self._resources[unit])
            sums = [total + count * amount for total, amount in zip(sums, own, strict=True)]
        rows: list[FloatArray] = []
        if setting.has_long_run:
            rows += mixed(shares, counts, [its.down for its in each], [its.stops for its in each]).at(self.levels)
        if setting.has_mission:
            failed = [mission.chance_to_fail(unit, setting.mission_time or 0.0) for unit in kinds]
            rows += mixed(shares, counts, failed, [0.0] * len(kinds)).at(self.levels)[:1]
        return [*sums, *(row if len(row) > 1 else float(row[0]) for table in rows for row in table)]
