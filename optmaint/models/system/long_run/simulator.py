"""Simulating some blocks: one by itself, or all that share crews."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from optmaint.errors import InputError
from optmaint.lifetimes import Lifetime
from optmaint.models.system.block import mean_of
from optmaint.models.system.design import BlockDesign, LongRun
from optmaint.models.system.long_run import control_variate, kernel
from optmaint.models.system.long_run.renewal import one_life
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Run
from optmaint.simulation.jackknife import BATCHES, replicates
from optmaint.simulation.sampling import stacked

STOPS_IN_A_HORIZON = 10_000
MOST_STOPS = 2e10
_MOST_LOGGED = 2**14
_LIVES_TO_FORGET = 20
_WORTH_A_CONTROL = 300_000  # stops of each block, beside which its table takes no time

# From the working units before and after some changes (a row each, a column for each block): what holds after each,
# and what each counts for. Both have a row for each quantity.
Measure = Callable[[IntArray, IntArray], tuple[FloatArray, FloatArray]]


class Simulated(NamedTuple):
    """Long-run means and rates, each as its replicates."""

    held: FloatArray
    counted: FloatArray
    failures: list[FloatArray]  # of each block
    planned: list[FloatArray]


def simulate(designs: Sequence[BlockDesign], crews: float, measure: Measure, run: Run) -> Simulated:
    rate = sum(design.wear(design.units) / _cycle(design) for design in designs)
    length = run.effort * (run.horizon or STOPS_IN_A_HORIZON / rate) / BATCHES
    if (stops := length * BATCHES * rate) > MOST_STOPS:
        cause = f"would take {stops:.1e} simulated stops, and the limit is {MOST_STOPS:.0e}"
        raise InputError(f"{cause}; shorten the horizon or ask for less precision", "simulation")
    # A share of a long chain goes to its warm-up too, so that any bias shrinks faster than the standard error.
    slowest = max(mean_of(design.unit.lifetime) + _stop_time(design) for design in designs)
    affordable = max(length / 2, 100 * sum(design.units for design in designs) / rate)
    warm_up = max(min(_LIVES_TO_FORGET * slowest, affordable), length / 50)

    plant = _Plant(designs, crews, measure, is_controlled=stops >= _WORTH_A_CONTROL * len(designs))
    counts = np.zeros((BATCHES, 3, len(designs)))
    keys = np.random.SeedSequence(run.seed, spawn_key=run.stream).generate_state(BATCHES, np.uint64)
    for chain, key in enumerate(keys):
        counts[chain] = plant.chain(chain, key, warm_up, length)
        run.advance((chain + 1) / BATCHES)
    (held, counted), control = plant.totals(), counts[:, 2].sum(axis=1)

    # The rarest event is that every unit is down, for as long as a stop takes.
    all_up = np.array([[design.units for design in designs]])
    (rare, once), usual = plant.measure(all_up, 0 * all_up), plant.measure(all_up, all_up)[0]
    while_down = min(max(map(_stop_time, designs)), length) * (rare - usual)[:, 0]
    # A slope that is fitted to the few batches that met a rare event would add more error than it removes.
    is_seen = np.count_nonzero(control) >= BATCHES / 2
    held = replicates(held / length, while_down / length, control if is_seen else None)
    failures, planned = (replicates(counts[:, each] / length, np.full(len(designs), 1 / length)) for each in range(2))
    for place, design in enumerate(designs):
        if not design.lives_run_their_course:
            planned[place] *= design.is_planned
        else:  # the time that the units ran tells more than the counts do
            fails, survives, life = one_life(design.unit, design.age)
            failures[place], planned[place] = np.outer([fails / life, survives / life], held[place])
    counted = replicates(counted / length, once[:, 0] / length)
    return Simulated(held[len(designs) :], counted, list(failures), list(planned))


def _stop_time(design: BlockDesign) -> float:
    unit = design.unit
    unseen = (design.test_interval if unit.test_coverage == 1 else design.age) / 2 if unit.hidden else 0.0
    return max(mean_of(unit.repair), mean_of(unit.preventive)) + mean_of(unit.lead) * design.waits + unseen


def _cycle(design: BlockDesign) -> float:
    """About the time from one of a unit's stops to the next."""
    unit = design.unit
    age = float(design.tests_to_age * design.test_interval) if unit.hidden else design.age
    fails, survives, life = one_life(unit, age)
    cycle = life + fails * mean_of(unit.repair) + survives * mean_of(unit.preventive)
    return float(max(cycle, design.test_interval) if unit.hidden else cycle)


class _Plant:
    """The kernel's arrays."""

    def __init__(self, designs: Sequence[BlockDesign], crews: float, measure: Measure, *, is_controlled: bool) -> None:
        self._designs, self._measure = designs, measure
        times: dict[Lifetime, int] = {}

        def row(time: Lifetime | None) -> int:
            return kernel.NO_TIME if time is None else times.setdefault(time, len(times))

        sizes, blocks = [design.units for design in designs], np.zeros(len(designs), kernel.BLOCK)
        orders = [design.units + int(design.spares) if design.waits else 0 for design in designs]
        for place, design in enumerate(designs):
            unit = design.unit
            fields = {
                "first": sum(sizes[:place]),
                "first_order": sum(sizes) + len(designs) + sum(orders[:place]),
                "units": design.units,
                "running": design.running,
                "crews": min(design.crews, design.units),
                "spares": design.spares if design.waits else 0,
                "life": row(unit.lifetime),
                "repair": row(unit.repair),
                "preventive": row(unit.preventive),
                "lead": row(unit.lead if design.waits else None),
                "dormancy": design.dormancy,
                "start_failure": unit.start_failure,
                "stretch": 1 / max(1 - unit.common_cause, 1e-30),
                "common_rate": unit.common_cause * (unit.rate or 0.0),
                "age": design.tests_to_age * design.test_interval if unit.hidden else design.age,
                "interval": design.test_interval if unit.hidden else 0.0,
                "coverage": unit.test_coverage,
                "needed": design.running if design.running < design.units else unit.required,
                "step": control_variate.grid_step(design) * is_controlled,
            }
            for name, value in fields.items():
                blocks[name][place] = value
        self._overlaps = np.zeros((len(designs), 2, control_variate.AGES))
        for design, its in zip(designs, self._overlaps, strict=True) if is_controlled else ():
            works = design.unit.repair, design.unit.preventive if design.is_planned else None
            its[:] = [control_variate.expected_overlaps(design, work) for work in works]
        blocks["salt"] = np.random.SeedSequence(0).generate_state(len(designs), np.uint64)
        self._plants, self._blocks, self._table = np.zeros(1, kernel.PLANT), blocks, stacked(tuple(times))
        self._plants["crews"] = min(crews, sum(sizes))
        self._owners = np.concatenate([np.repeat(np.arange(len(designs)), each) for each in (sizes, 1, orders)])
        self._state = (self._plants, blocks, np.zeros(sum(sizes), kernel.UNIT), np.zeros(len(self._owners)))
        size = min(1 << (8 * len(designs) * math.prod(each + 1 for each in sizes)).bit_length(), _MOST_LOGGED)
        entries = np.zeros(size, np.uint64), np.zeros((size, len(designs)), np.int64), np.zeros((size, 2), np.int64)
        # The last row takes the warm-ups.
        self._log = (np.full(2 * size, -1), *entries, *np.zeros((2, BATCHES + 1, size)))
        self._held: FloatArray | float = 0.0
        self._counted: FloatArray | float = 0.0

    def chain(self, row: int, key: np.uint64, warm_up: float, length: float) -> list[np.ndarray]:
        """Each block's failures, planned replacements and control variate."""
        kernel.begin(key, *self._state, self._table)
        for its_row, until in ((BATCHES, warm_up), (row, warm_up + length)):
            self._blocks["failures"] = self._blocks["planned"] = self._blocks["control"] = 0
            while not kernel.advance(
                until, its_row, *self._state, self._owners, self._table, self._overlaps, self._log
            ):
                self.totals()
        return [self._blocks[name] for name in ("failures", "planned", "control")]

    def totals(self) -> tuple[FloatArray, FloatArray]:
        """Of each chain so far, with each block's wear first. This empties the log."""
        (cells, _, working, changed, times, counts), size = self._log, self._plants["changes"][0]
        before, after = working[:size].copy(), working[:size]
        before[np.arange(size), changed[:size, 0]] = changed[:size, 1]
        held, counted = self.measure(before, after)
        self._held = self._held + times[:BATCHES, :size] @ held.T
        self._counted = self._counted + counts[:BATCHES, :size] @ counted.T
        cells[:], times[:, :size], counts[:, :size], self._plants["changes"] = -1, 0, 0, 0
        return self._held, self._counted

    def measure(self, before: IntArray, after: IntArray) -> tuple[FloatArray, FloatArray]:
        held, counted = self._measure(before, after)
        wear = [design.wear(its) for design, its in zip(self._designs, after.T, strict=True)]
        return np.vstack([*wear, held]), counted


def simulated_alone(design: BlockDesign, needs: Sequence[int], run: Run) -> LongRun:
    wanted = np.array(needs)[:, None]

    def measure(before: IntArray, after: IntArray) -> tuple[FloatArray, FloatArray]:
        return (wanted > after.T) * 1.0, ((wanted > after.T) & (wanted <= before.T)) * 1.0

    below, falls, (failures,), (planned,) = simulate([design], math.inf, measure, run)
    return LongRun(list(np.minimum(below, 1)), list(falls), failures, planned)
