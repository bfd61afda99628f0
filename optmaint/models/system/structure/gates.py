"""From nested gates to a decision diagram. A block may feed several gates."""

from collections.abc import Sequence

import numpy as np

from optmaint.errors import InputError
from optmaint.models.system.structure.diagram import DOWN, UP, Diagram, Layer
from optmaint.models.system.structure.expression import Gate, blocks_in

MOST_NODES = 200_000


def diagram_of(structure: Gate | str, names: Sequence[str]) -> Diagram:
    builder, places = _Builder(list(dict.fromkeys(blocks_in(structure)))), {name: at for at, name in enumerate(names)}
    root, nodes = builder.build(structure), builder.nodes
    used = {root}
    for node in range(root, DOWN, -1):
        if node in used:
            used.update(nodes[node][1:])
    numbers, layers = {UP: UP, DOWN: DOWN}, dict[int, list[tuple[int, int]]]()
    for node in sorted(used - numbers.keys(), key=lambda node: -nodes[node][0]):
        level, if_down, if_up = nodes[node]
        numbers[node] = len(numbers)
        layers.setdefault(level, []).append((numbers[if_down], numbers[if_up]))
    return Diagram([Layer(places[builder.order[level]], *np.transpose(ways)) for level, ways in layers.items()])


class _Builder:
    """A node is (the level of its block in the `order`, the node if that is down, the node if it is up)."""

    def __init__(self, order: Sequence[str]) -> None:
        self.order, self._levels = order, {name: level for level, name in enumerate(order)}
        self.nodes = [(len(order), UP, UP), (len(order), DOWN, DOWN)]
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._chosen: dict[tuple[int, int, int], int] = {}

    def build(self, member: Gate | str) -> int:
        if isinstance(member, str):
            return self._node(self._levels[member], DOWN, UP)
        # By how many of the later members are still needed. Only the counts that can arise are kept.
        later = {0: UP}
        for place in range(len(member.members) - 1, -1, -1):
            own = self.build(member.members[place])
            counts = range(max(member.needed - place, 1), min(member.needed, len(member.members) - place) + 1)
            later = {0: UP} | {each: self._either(own, later.get(each, DOWN), later[each - 1]) for each in counts}
        return later[member.needed]

    def _node(self, level: int, if_down: int, if_up: int) -> int:
        if if_down == if_up:
            return if_up
        if (node := (level, if_down, if_up)) not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]

    def _known(self, request: tuple[int, int, int]) -> int | None:
        test, if_down, if_up = request
        return if_up if test == UP or if_down == if_up else if_down if test == DOWN else self._chosen.get(request)

    def _either(self, test: int, if_down: int, if_up: int) -> int:
        """Bryant's if-then-else, on a stack of its own, since a diagram may be deeper than Python's."""
        waiting = [(test, if_down, if_up)]
        while (found := self._known(request := waiting[-1])) is None or len(waiting) > 1:
            if found is not None:
                waiting.pop()
                continue
            level = min(self.nodes[each][0] for each in request)
            ways = [self.nodes[each][1:] if self.nodes[each][0] == level else (each, each) for each in request]
            halves = list(zip(*ways, strict=True))
            down, up = map(self._known, halves)
            if down is None or up is None:
                waiting.append(halves[down is not None])
            else:
                self._chosen[request] = self._node(level, down, up)
            if len(self._chosen) > MOST_NODES:
                raise InputError(
                    f"needs a decision diagram of more than {MOST_NODES:,} nodes, which is the limit; "
                    "repeat fewer blocks, or name those that belong together next to each other"
                )
        return found
