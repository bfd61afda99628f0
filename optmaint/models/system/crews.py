"""Blocks that share crews. They wait for each other, so the structure is asked about each state that they are in."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optmaint.models.system.design import BlockDesign, LongRun
from optmaint.models.system.long_run import chains
from optmaint.models.system.long_run.methods import is_markovian, method_for
from optmaint.models.system.part import BlockModel
from optmaint.models.system.structure.layout import Layout, Risks
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers
from optmaint.problem import Decisions, Run
from optmaint.problem.modular import Features

_workshop = functools.lru_cache(maxsize=256)(chains.Workshop)


class Shared(NamedTuple):
    """The blocks that are followed together, by their places."""

    crews: int
    designs: dict[int, BlockDesign]

    @classmethod
    def among(cls, parts: Sequence[BlockModel], decisions: Decisions) -> "Shared | None":
        """None if no job ever waits for a shared crew."""
        if (crews := decisions.get("crews", math.inf)) == math.inf or not parts[0].setting.has_long_run:
            return None
        designs = {place: part.design(decisions) for place, part in enumerate(parts) if not part.block.mixing}
        designs = {place: each for place, each in designs.items() if not (each.unit.hidden and _is_given_up(each))}
        if sum(min(each.units, each.crews) for each in designs.values() if each.needs_crews) <= crews:
            return None
        return cls(crews, {at: each for at, each in designs.items() if each.needs_crews or not method_for(each)})

    @property
    def is_exact(self) -> bool:
        designs = list(self.designs.values())
        return all(map(is_markovian, designs)) and chains.most_states(designs) <= chains.MOST_STATES

    def follow(
        self, parts: Sequence[BlockModel], layout: Layout, others: Sequence[Features], run: Run | None, spared: int = -1
    ) -> tuple[Risks, dict[int, LongRun]]:
        """The system's risks, as if a `spared` block were never down; and what each of these blocks does."""
        needs = {place: np.array(parts[place].needs(each.unit))[:, None] for place, each in self.designs.items()}

        def risks(working: IntArray) -> FloatArray:
            below = [features[part.rows.below] for part, features in zip(parts, others, strict=True)]
            falls = [features[part.rows.falls] for part, features in zip(parts, others, strict=True)]
            for (place, wanted), its in zip(needs.items(), working.T, strict=True):
                below[place], falls[place] = (its < wanted) * 1.0, [0.0] * len(wanted)
            if spared >= 0:
                below[spared] = falls[spared] = [0.0] * len(parts[spared].levels)
            return np.array(np.broadcast_arrays(*layout.risks(below, falls), working[:, 0])[:3])

        def measure(before: IntArray, after: IntArray) -> tuple[FloatArray, FloatArray]:
            held, short = risks(after), [its < wanted[-1] for wanted, its in zip(needs.values(), after.T, strict=True)]
            return np.vstack([held, short]), np.maximum(held[:1] - risks(before)[:1], 0)

        held: FloatArray
        failures: Sequence[Numbers]
        planned: Sequence[Numbers]
        if self.is_exact:
            workshop = _workshop(tuple(self.designs.values()), self.crews)
            chain, working = workshop.chain, workshop.working
            flows, states = workshop.shares[chain.sources] * chain.rates, measure(working, working)[0]
            held = states @ workshop.shares
            outages = np.maximum(states[0, chain.targets] - states[0, chain.sources], 0) @ flows
            failures, planned = list(np.bincount(chain.blocks, chain.failures * flows)), [0.0] * len(needs)
        else:
            from optmaint.models.system.long_run.simulator import simulate

            assert run
            held, (outages,), failures, planned = simulate(list(self.designs.values()), self.crews, measure, run)
        own = {
            place: LongRun([short] * len(wanted), [0.0] * len(wanted), *rates)
            for (place, wanted), short, *rates in zip(needs.items(), held[3:], failures, planned, strict=True)
        }
        return Risks(np.minimum(held[0], 1), np.minimum(held[1], 1), held[2] + outages), own


def _is_given_up(design: BlockDesign) -> bool:
    return design.test_interval == math.inf or (design.unit.test_coverage < 1 and not design.is_planned)
