"""Independent units of which so many must work: of one kind, or mixed."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import special

from optmaint.models.system.structure import capacity
from optmaint.models.system.structure.capacity import Output
from optmaint.numerics.arrays import IntArray, Numbers


def fewer_than(needed: int, units: Numbers, down: Numbers, stops: Numbers) -> tuple[Numbers, Numbers]:
    """The chance that fewer than `needed` work, and how often that comes about. Each unit `stops` so often."""
    if needed == 1 and type(units) is int and units > 0:
        others = down ** (units - 1)
        return down * others, units * stops * others
    spare, enough = np.maximum(units - needed, 0), units >= needed
    critical = special.comb(needed - 1 + spare, spare) * (1 - down) ** (needed - 1) * down**spare
    return np.where(enough, special.betainc(spare + 1, needed, down), 1.0), enough * units * stops * critical


def mixed(shares: Sequence[float], counts: Numbers, down: Sequence[Numbers], stops: Sequence[Numbers]) -> Output:
    """The output of `counts` units of each kind, each of which gives its share of what is needed."""
    outputs = []
    for share, count, its_down, its_stops in zip(shares, counts, down, stops, strict=True):
        levels = capacity.multiples(share)
        # A table of mixes repeats a few counts very often.
        few = np.ndim(count) and not np.ndim(its_down)
        units = np.arange(np.max(count) + 1) if few else count
        pairs = [fewer_than(needed, units, its_down, its_stops) for needed in range(1, len(levels) + 1)]
        below, falls = (capacity.as_rows(each) for each in zip(*pairs, strict=True))
        outputs.append(Output(levels, below[:, count], falls[:, count]) if few else Output(levels, below, falls))
    return capacity.in_parallel(outputs)


def mixes(kinds: int, units: int) -> IntArray:
    """Every way to make up so many units from the kinds, one a row, by stars and bars."""
    bars = np.array(list(itertools.combinations(range(units + kinds - 1), kinds - 1)), dtype=int)
    return np.diff(bars, axis=1, prepend=-1, append=units + kinds - 1)[::-1] - 1
