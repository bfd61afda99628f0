"""A fleet of any size in a few numbers, for its tables and figures."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions
from optmaint.problem.output.solution import design_of
from optmaint.study.entries import Details, Entry

_LARGEST = 300
_SAMPLE = 50_000


@dataclass
class Histogram:
    decision: str
    edges: FloatArray
    rows: list[int]
    logarithmic: bool


@dataclass
class DesignCount:
    decisions: Decisions
    rows: int


@dataclass(kw_only=True)
class Overview(Details):
    largest: list[Entry] = field(default_factory=list)
    never: int = 0
    spread: Histogram | None = None
    designs: list[DesignCount] = field(default_factory=list)


def overview(entries: Sequence[Entry], objective: FloatArray, last: FloatArray, samples: dict[int, int]) -> Overview:
    """`last` is each row's last decision, such as its age, where that is a number.

    `samples` has the places of some rows, and how many rows have the design of each.
    """
    largest = np.argsort(-objective, kind="stable")[:_LARGEST].tolist()
    found = Overview(largest=[entries[place] for place in largest], never=int(np.isinf(last).sum()))
    if len(finite := last[np.isfinite(last) & (last > 0)]) > 1 and finite.min() < finite.max():
        logarithmic = bool(finite.max() > 30 * finite.min())
        edges = (np.geomspace if logarithmic else np.linspace)(finite.min(), finite.max(), 25)
        name = next(reversed(entries[int(np.argmax(last == finite[0]))].decisions))
        found.spread = Histogram(name, edges, np.histogram(finite, edges)[0].tolist(), logarithmic)
    if len(entries) <= _SAMPLE:
        designs = Counter[tuple[Any, ...]]()
        for place, rows in samples.items():
            designs[tuple(design_of(entries[place].decisions, never=False).items())] += rows
        found.designs = [DesignCount(dict(design), rows) for design, rows in designs.most_common(12) if design]
    return found
