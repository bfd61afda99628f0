"""From a directed network to a decision diagram, by frontier search.

The vertices are taken one by one. All that matters of those already taken is which of the ones that still have open
links reach which others. So a state is a row of bits for each such vertex, and equal states merge.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.models.system.names import Spellings
from optmaint.models.system.structure.diagram import DOWN, UP, Diagram, Layer
from optmaint.numerics.arrays import IntArray

MOST_LINKS = 20_000
MOST_NODES = 5_000_000
START, END = "start", "end"
_MOST_OPEN = 60  # vertices with open links, each a bit
_WORTH_COMPILING = 300  # states in a step
_TOO_WIDE = f"need a decision diagram of more than {MOST_NODES:,} nodes, which is the limit; merge or drop some blocks"
Links = Sequence[tuple[str, str]]
_Neighbours = Mapping[str, Mapping[str, None]]  # ordered sets


def checked_links(given: Any, blocks: Sequence[str], junctions: Sequence[str]) -> Links:
    if not isinstance(given, list | tuple) or not given:
        raise InputError(f'must be a list of pairs such as ["start", "pump"], not {given!r:.80}')
    if len(given) > MOST_LINKS:
        raise InputError(f"are {len(given):,}, and the limit is {MOST_LINKS:,}")
    known, links = dict.fromkeys([START, END, *blocks, *junctions]), []
    spelt = Spellings(known)
    for place, pair in enumerate(given, 1):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f'link {place} must be a pair such as ["a", "b"], not {pair!r:.80}')
        links.append(link := (spelt(str(pair[0])), spelt(str(pair[1]))))
        for name in link:
            if name not in known:
                hint = checks.suggestion(name, known)[:200]
                raise InputError(f"link {place} names {name!r}, which is no block or junction; {hint}")
    # No shortest path leads back to the start, or on from the end.
    links = [(tail, head) for tail, head in dict.fromkeys(links) if tail not in (head, END) and head != START]
    onward, back = _neighbours(links), _neighbours([(head, tail) for tail, head in links])
    if END not in (reached := _breadth_first(onward, START)):
        raise InputError(f"have no path from start to end; from start they reach only {', '.join(list(reached)[:12])}")
    if END in _breadth_first(_neighbours([link for link in links if link[1] not in blocks]), START):
        raise InputError("lead from start to end through no block, so the system could never fail")
    leading = _breadth_first(back, END)
    for name in (*blocks, *junctions):
        if name not in reached or name not in leading:
            cause = "no link leads on from it to end" if name in reached else "no link leads to it from start"
            raise InputError(f"do not use {name!r}: {cause}")
    return tuple(links)


def _neighbours(links: Links) -> _Neighbours:
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for tail, head in links:
        found[tail][head] = None
    return found


def _breadth_first(neighbours: _Neighbours, first: str) -> dict[str, int]:
    """The vertices that can be reached, each with its place in the search."""
    found, queue = {first: 0}, [first]
    for vertex in queue:
        for other in neighbours[vertex]:
            if other not in found:
                found[other] = len(found)
                queue.append(other)
    return found


def _order(links: Links) -> list[str]:
    """The narrower of a wave from the start, and of always taking the vertex that leaves the fewest open."""
    around = _neighbours([*links, *((head, tail) for tail, head in links)])
    ranks = _breadth_first(around, START)

    def greedy(eagerness: int) -> tuple[float, list[str]]:
        left, order, candidates = {vertex: len(around[vertex]) for vertex in ranks}, dict[str, None](), {START}
        work, width = 0.0, 0

        def growth(vertex: str) -> int:
            return (left[vertex] > 0) - sum(other in order and left[other] == 1 for other in around[vertex])

        while candidates:
            vertex = min(candidates, key=lambda each: (min(growth(each), eagerness), ranks[each]))
            width += growth(vertex)
            if width > _MOST_OPEN:
                return np.inf, []
            order[vertex], work = None, work + 3.0**width
            candidates = (candidates | around[vertex].keys()) - order.keys()
            for other in around[vertex]:
                left[other] -= 1
        return work, list(order)

    if not (order := min(greedy(0), greedy(1), greedy(-_MOST_OPEN))[1]):
        raise InputError(_TOO_WIDE)
    return order


def _step(states: IntArray, masks: IntArray, ways: int, kept: IntArray, places: np.ndarray, table: np.ndarray) -> int:
    """Take a vertex into each state, as up and (with two `ways`) as down. Returns the number of new states.

    They go into `kept`, and `places` says where each way leads: to a state, or to −1 − an end of the diagram. The
    start's row is the first. What the start reaches, or what reaches the end, needs no other bits.
    """
    slot, sources, targets, rows, columns, end = masks[0], masks[1], masks[2], masks[3], masks[4], masks[5]
    width, count, wrap = states.shape[1], 0, len(table) - 1
    for state in range(len(states)):
        for way in range(ways):
            row, onward = kept[count], 0
            if way == 0:
                onward = 1 << slot
                for other in range(width):
                    onward |= states[state, other] * (targets >> other & 1)
            for other in range(width):
                row[other] = states[state, other] | (onward if states[state, other] & sources else 0)
            row[slot] = onward
            if row[0] & end:
                places[way, state] = -1 - UP
                continue
            reached, anything, digest = row[0], 0, 0
            for other in range(1, width):
                bits = end if row[other] & end else row[other] & columns & ~reached
                row[other] = bits * (rows >> other & 1) * (1 - (reached >> other & 1))
                anything |= row[other]
            row[0] &= columns
            if row[0] == 0 or end & ~anything:
                places[way, state] = -1 - DOWN
                continue
            for other in range(width):
                digest = ((digest ^ digest >> 19) * 1_000_003 + (row[other] ^ row[other] >> 31)) & 0xFF_FFFF_FFFF
            cell = (digest * 1_000_003 >> 20) & wrap
            while table[cell] >= 0:
                other = 0
                while other < width and kept[table[cell], other] == row[other]:
                    other += 1
                if other == width:
                    break
                cell = (cell + 1) & wrap
            if table[cell] < 0:
                table[cell], count = count, count + 1
            places[way, state] = table[cell]
    return count


@functools.cache
def _compiled_step() -> Callable[..., int]:
    from optmaint.simulation.compiling import compiled

    return compiled(_step)


def _masks(links: Links, order: Sequence[str]) -> Iterator[list[int]]:
    """For each vertex after the start: its slot; the slots with links to it and from it; the rows and columns that
    still matter after it; and the end's bit."""
    onward, back = _neighbours(links), _neighbours([(head, tail) for tail, head in links])
    places, slots = {vertex: place for place, vertex in enumerate(order)}, {START: 0}
    last_in, last_out = (
        {vertex: max((places[other] for other in its[vertex]), default=0) for vertex in order} for its in (back, onward)
    )

    def bits(vertices: Any) -> int:
        return sum(1 << slots[each] for each in vertices if each in slots)

    for place, vertex in enumerate(order[1:], 1):
        sources, targets = bits(back[vertex]), bits(onward[vertex])
        slots[vertex] = min(set(range(len(slots) + 1)) - set(slots.values()))
        rows, columns = (bits(each for each in slots if last[each] > place) for last in (last_in, last_out))
        yield [slots[vertex], sources, targets, rows, columns, bits([END])]
        slots = {each: at for each, at in slots.items() if each in (START, END) or (rows | columns) >> at & 1}


def diagram_of(links: Links, blocks: Sequence[str]) -> Diagram:
    order, numbers = _order(links), {name: place for place, name in enumerate(blocks)}
    steps = np.array(list(_masks(links, order)), dtype=np.int64)
    states, ways, size = np.eye(1, steps[:, 0].max() + 1, dtype=np.int64), [], 0
    for vertex, masks in zip(order[1:], steps, strict=True):
        count = 1 + (vertex in numbers)
        if (size := size + len(states) * (count - 1)) > MOST_NODES or states.size > 4 * MOST_NODES:
            raise InputError(_TOO_WIDE)
        kept = np.empty((count * len(states), states.shape[1]), dtype=np.int64)
        places = np.empty((count, len(states)), dtype=np.int32)
        table = np.full(2 << len(kept).bit_length(), -1, np.int32)
        step = _compiled_step() if size + len(states) > _WORTH_COMPILING else _step
        states = kept[: step(states, masks, count, kept, places, table)]
        ways.append(places)
    # From the last vertex back. A junction's step only renames the states.
    layers, nodes, first = [], np.zeros(0, dtype=np.int32), 2
    for vertex, places in zip(order[:0:-1], ways[::-1], strict=True):
        nodes, *if_down = np.append(nodes, np.array([DOWN, UP], dtype=np.int32))[places]
        if if_down and len(nodes):
            layers.append(Layer(numbers[vertex], if_down[0], nodes))
            nodes, first = np.arange(first, first + len(nodes), dtype=np.int32), first + len(nodes)
    return Diagram(layers)
