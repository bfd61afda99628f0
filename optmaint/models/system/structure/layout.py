"""A system's structure, checked, as a function from its blocks' outputs to its own."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, in_place, under_key, warn
from optmaint.models.system.names import Spellings
from optmaint.models.system.structure import capacity, gates, network
from optmaint.models.system.structure.capacity import Output
from optmaint.models.system.structure.expression import Gate, blocks_in, gates_in, parse, respelt
from optmaint.numerics.arrays import FloatArray, Numbers

MOST_DEMANDS = 1_000
Rows = Sequence[Numbers]  # for each block, a value at each of its levels


class Demand(NamedTuple):
    peak: float
    levels: FloatArray  # as shares of the peak
    shares: FloatArray  # of the time

    @classmethod
    def of(cls, given: Any) -> "Demand":
        if not isinstance(given, list | tuple):
            return cls(checks.number("", given, above=0), np.ones(1), np.ones(1))
        if not 0 < len(given) <= MOST_DEMANDS:
            raise InputError(f"must list 1 to {MOST_DEMANDS:,} levels, not {len(given):,}")
        pairs = []
        for place, each in enumerate(given, 1):
            with in_place(f"level {place}"):
                pairs.append(checks.construct(_level, checks.table("", each)))
        levels, shares = np.array(pairs).T
        if not levels @ shares:
            raise InputError("must be above zero for some of the time")
        if not math.isclose(total := shares.sum(), 1, rel_tol=1e-3) and not math.isclose(total, 100, rel_tol=1e-3):
            warn(f"the shares of the demand add up to {total:g}, so they are taken as parts of that")
        return cls(peak := float(levels[shares > 0].max()), np.minimum(levels / peak, 1), shares / total)


def _level(level: float, share: float) -> tuple[float, float]:
    return checks.number("level", level, at_least=0), checks.number("share", share, at_least=0)


class Risks(NamedTuple):
    unavailability: Numbers
    shortfall: Numbers  # the share of the demand that is not delivered
    outages: Numbers


class Layout:
    """Without a demand, a block has one level, which is to work."""

    def __init__(self, names: Sequence[str], structure: str | None, links: Any, junctions: Sequence[str]) -> None:
        self.names, self._places = names, {name: place for place, name in enumerate(names)}
        self.links: network.Links = ()
        self.tree: Gate | str = ""
        self.structure, spelt = structure, Spellings([*names, *junctions])
        if links is None:
            if isinstance(structure, str):
                self.structure = structure = respelt(structure, spelt)
            with under_key("structure"):
                self.tree = Gate(len(names), tuple(names)) if structure is None else self._checked(parse(structure))
                self.diagram = gates.diagram_of(self.tree, names)
            return
        if structure is not None:
            raise InputError("cannot go with structure; give one of the two", "links")
        for name, count in Counter([network.START, network.END, *names, *map(spelt, junctions)]).items():
            if count > 1:
                raise InputError(f"{name!r} names two of the blocks, the junctions, start and end", "links")
        with under_key("links"):
            self.links = network.checked_links(links, names, junctions)
            self.diagram = network.diagram_of(self.links, names)

    def _checked(self, tree: Gate | str) -> Gate | str:
        for name in (used := dict.fromkeys(blocks_in(tree))):
            if name not in self._places:
                raise InputError(f"names {name[:80]!r}, which is no block; {checks.suggestion(name, self.names)[:200]}")
        if unused := [name for name in self.names if name not in used]:
            raise InputError(f"does not use the block {unused[0]!r}; add it there, or take it out of the blocks")
        return tree

    def risks(self, below: Rows, falls: Rows, *, symbolic: bool = False) -> Risks:
        outages = self.diagram.node_by_node if symbolic else self.diagram.outages
        chance, frequency = outages([each[0] for each in below], [each[0] for each in falls])
        return Risks(chance, chance, frequency)

    @cached_property
    def _stops_alone(self) -> np.ndarray:
        """Whether the system is down whenever each block is."""
        count = len(self.names)
        return np.broadcast_to(self.diagram.outages(list(np.eye(count)), [0.0] * count)[0] > 0.5, count)

    @cached_property
    def is_series(self) -> bool:
        if not self.links and all(gate.is_series for gate in gates_in(self.tree)):
            return True
        return self.diagram.size <= 2 * len(self.names) and bool(self._stops_alone.all())

    @cached_property
    def weights(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The system's levels, and what being below each adds to the unavailability and to the shortfall."""
        return capacity.WHOLE, capacity.WHOLE, capacity.WHOLE

    def backing_each_other(self, among: Sequence[str]) -> tuple[str, str] | None:
        """Two of the blocks of which one can stand in for the other, if there are such."""
        if self.links and len(among) > 1:
            return next(combinations((name for name in among if not self._stops_alone[self._places[name]]), 2), None)
        for gate in (each for each in gates_in(self.tree) if not each.is_series):
            found = [[name for name in blocks_in(member) if name in among] for member in gate.members]
            if len(firsts := list(dict.fromkeys(names[0] for names in found if names))) > 1:
                return firsts[0], firsts[1]
        return None


class CapacityLayout(Layout):
    """Under a demand. `levels` has those of each block."""

    def __init__(
        self, names: Sequence[str], structure: str | None, demand: Demand, levels: Sequence[FloatArray]
    ) -> None:
        super().__init__(names, structure, None, ())
        self._demand, self._levels = demand, levels
        if any(gate.needed > 1 and not gate.is_series for gate in gates_in(self.tree)):
            raise InputError("cannot go with at_least, since capacities add only in series and parallel", "demand")
        if twice := [name for name, count in Counter(blocks_in(self.tree)).items() if count > 1]:
            raise InputError(f"cannot go with a block that appears twice, as {twice[0]!r} does", "demand")
        with under_key("demand"):
            self._top = self._output(self.tree, [0 * each for each in levels], [0 * each for each in levels]).levels

    def _output(self, member: Gate | str, below: Rows, falls: Rows) -> Output:
        if isinstance(member, str):
            place = self._places[member]
            return Output.of(self._levels[place], below[place], falls[place])
        join = capacity.in_series if member.is_series else capacity.in_parallel
        return join([self._output(each, below, falls) for each in member.members])

    @cached_property
    def weights(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        (_, wanted, shares), levels = self._demand, self._top
        unmet = np.bincount(capacity.rows_at(levels, wanted), shares * (wanted > capacity.ROUNDING), len(levels))
        steps = np.diff(levels, prepend=0)
        lacking = np.clip(wanted[:, None] - (levels - steps), 0, steps)
        return levels, unmet.astype(float), shares @ lacking / (shares @ wanted)

    def risks(self, below: Rows, falls: Rows, *, symbolic: bool = False) -> Risks:
        output, (_, unmet, short) = self._output(self.tree, below, falls), self.weights
        found = unmet @ output.below, short @ output.below, unmet @ output.falls
        return Risks(*(each[0] if len(each) == 1 else each for each in found))


def checked_junctions(given: Any, has_links: bool) -> Sequence[str]:
    if isinstance(given, str | Mapping) or not isinstance(given, Sequence):
        raise InputError(f"must be a list of names, not {given!r:.80}", "junctions")
    if given and not has_links:
        raise InputError("are nodes of a network, so they need links", "junctions")
    return tuple(map(str, given))
