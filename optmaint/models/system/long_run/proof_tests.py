"""Hidden failures, found by tests at a fixed interval.

A block's units are tested together. So they are independent only at a given time since the last test, and the block's
unavailability is the average over that time.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from optmaint.models.system.block import mean_of
from optmaint.models.system.design import BlockDesign, LongRun
from optmaint.models.system.long_run.chains import Chain, Move
from optmaint.models.system.long_run.hidden_unit import between_tests
from optmaint.models.system.voting import fewer_than
from optmaint.numerics import markov

MOST_STATES = 300
# A block's chance to be down is a power of its units', so more units need finer panels: one piece for every so many.
_UNITS_TO_A_PIECE, _MOST_PIECES = 4, 16


def outlasts_its_age(design: BlockDesign) -> bool:
    """Whether a repair may still go on when the unit is due again, which the formula leaves out."""
    repair = design.unit.repair
    return bool(repair and design.is_planned and repair.sf(design.tests_to_age * design.test_interval) > 1e-9)


def _case_by_case(
    method: Callable[[BlockDesign, Sequence[int]], LongRun],
) -> Callable[[BlockDesign, Sequence[int]], LongRun]:
    def one(design: BlockDesign, needs: Sequence[int]) -> LongRun:
        if design.test_interval == math.inf or (design.unit.test_coverage < 1 and not design.is_planned):
            return LongRun([1.0] * len(needs), [0.0] * len(needs), 0.0, 0.0)  # in the end, every unit stays failed
        found = method(design, needs)
        return found._replace(failures=math.nan) if outlasts_its_age(design) else found

    @functools.wraps(method)
    def each(design: BlockDesign, needs: Sequence[int]) -> LongRun:
        ages, intervals = np.broadcast_arrays(design.age, design.test_interval)
        pairs = zip(ages.ravel().tolist(), intervals.ravel().tolist(), strict=True)
        found = [one(design._replace(age=age, test_interval=interval), needs) for age, interval in pairs]
        return LongRun(*(np.array(column).T for column in zip(*found, strict=True))) if ages.ndim else found[0]  # type: ignore[arg-type]

    return each


@_case_by_case
def by_renewal(design: BlockDesign, needs: Sequence[int]) -> LongRun:
    """Any lifetime and time to repair, with a crew for each unit and no common cause."""
    pieces = min(math.ceil(design.units / _UNITS_TO_A_PIECE), _MOST_PIECES)
    tests = float(design.tests_to_age)
    weights, down, failing, failures, planned = between_tests(design.unit, design.test_interval, tests, pieces)
    by_need = [fewer_than(needed, design.units, down, failing) for needed in needs]
    below, falls = np.transpose(by_need, (1, 0, 2)) @ weights
    return LongRun(np.minimum(below, 1), falls, design.units * failures, design.units * planned)


def states_of(design: BlockDesign) -> float:
    return (design.units + 1) * (design.units / 2 + 1 if design.unit.repair else 1)


@_case_by_case
def by_chain(design: BlockDesign, needs: Sequence[int]) -> LongRun:
    """Exponential times. A state is the units that have failed unseen, and those that are known to be down."""
    unit, units = design.unit, design.units
    rate, common = unit.rate or 0.0, unit.common_cause

    def moves(state: tuple[int, int]) -> Iterator[Move]:
        unseen, known = state
        if working := units - unseen - known:
            yield (unseen + 1, known), working * rate * (1 - common), 0, 1
            yield (unseen + working, known), rate * common, 0, working
        if known:
            yield (unseen, known - 1), min(known, design.crews) / mean_of(unit.repair), 0, 0
        yield tested(state), 1e-300, 0, 0  # only so that the state is listed

    def tested(state: tuple[int, int]) -> tuple[int, int]:
        return 0, sum(state) * bool(unit.repair)

    chain = Chain.explored((0, 0), moves)
    chances, shares = markov.transient(chain.matrix, design.test_interval)
    test = np.array([[tested(state) == other for other in chain.states] for state in chain.states])
    after = markov.stationary(chances @ test)
    return chain.long_run(after @ shares, units - np.sum(chain.states, axis=1), needs)
