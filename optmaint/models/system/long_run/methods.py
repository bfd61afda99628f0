"""Which formula holds for a block."""

from collections.abc import Callable, Sequence

from optmaint.models.system.block import rate_of
from optmaint.models.system.design import BlockDesign, LongRun
from optmaint.models.system.long_run import chains, proof_tests, renewal

Method = Callable[[BlockDesign, Sequence[int]], LongRun]


def method_for(design: BlockDesign) -> Method | None:
    """None if the block must be simulated."""
    unit, rests = design.unit, design.running < design.units
    if unit.hidden:
        return _for_hidden_failures(design)
    if not (rests or unit.common_cause or design.queues or (design.spares and design.waits)):
        return renewal.independent
    if not (design.needs_crews or design.waits):
        return None if unit.common_cause and rests and design.is_planned else renewal.never_down
    # With a crew for each and no other tie between the units, only the mean of the time to repair matters.
    is_insensitive = not (design.queues or design.waits or unit.common_cause or unit.start_failure)
    return chains.by_chain if is_markovian(design) or (is_insensitive and unit.rate and not design.is_planned) else None


def is_markovian(design: BlockDesign) -> bool:
    unit = design.unit
    if not unit.rate or unit.hidden or design.is_planned or (design.waits and not rate_of(unit.lead)):
        return False
    return bool(rate_of(unit.repair)) if unit.repair else not (unit.start_failure and design.running < design.units)


def _for_hidden_failures(design: BlockDesign) -> Method | None:
    unit, is_planned = design.unit, design.is_planned
    if unit.test_coverage < 1 and not is_planned:
        return proof_tests.by_renewal
    if design.waits or (is_planned and unit.preventive):
        return None
    if not (design.queues or unit.common_cause):
        return proof_tests.by_renewal
    return proof_tests.by_chain if unit.rate and not is_planned and (not unit.repair or rate_of(unit.repair)) else None


def refuse_a_large_chain(design: BlockDesign) -> None:
    if (method := method_for(design)) is chains.by_chain:
        chains.refuse_beyond(chains.most_states([design]), chains.MOST_STATES)
    elif method is proof_tests.by_chain:
        chains.refuse_beyond(proof_tests.states_of(design), proof_tests.MOST_STATES)
