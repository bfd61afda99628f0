"""What a search over a system may rely on: its metrics in a series, and planes below them in any structure."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from optmaint.models.system.part import BlockModel
from optmaint.models.system.structure import capacity
from optmaint.models.system.structure.layout import Layout
from optmaint.numerics.arrays import FloatArray
from optmaint.problem.modular import SeriesForm, Term


class Recipe(NamedTuple):
    """A metric is the sum of a `row` of the blocks' features, and of some of the system's risks, each at a price."""

    row: int | None
    prices: Mapping[str, float]  # of "unavailability", "shortfall", "outages" and "unreliability"


def series_form(recipe: Recipe, parts: Sequence[BlockModel], layout: Layout) -> SeriesForm:
    (levels, unmet, short), price, terms = layout.weights, recipe.prices, []
    downtime = price.get("unavailability", 0) * unmet + price.get("shortfall", 0) * short
    for level, its_downtime, its_unmet in zip(levels, downtime, unmet, strict=True):
        rows = np.array([[each.start + capacity.rows_at(part.levels, level) for each in part.rows] for part in parts])
        below, falls, lost = rows.T
        terms += [Term(its_downtime, below), Term(price.get("unreliability", 0) * its_unmet, lost)]
        terms += [Term(price.get("outages", 0) * its_unmet, below, falls)]
    return SeriesForm(recipe.row, [term for term in terms if term.weight])


class Importance:
    """Bounds on how much each block's chance to be below each of its levels adds to the system's risks.

    That is the risk with the block held just below the level, less the risk with it held at the level. Both rise as
    the other blocks get worse, so they lie between their values with all at their best and with all at their worst.
    """

    def __init__(self, layout: Layout, least: Sequence[FloatArray], most: Sequence[FloatArray]) -> None:
        self._least, self._most = ([np.clip(each, 0, 1) for each in ends] for ends in (least, most))
        self._starts = np.cumsum([1, *(len(each) + 1 for each in least)])
        below = []
        for start, *ends in zip(self._starts, self._least, self._most, strict=False):
            cases = np.repeat(np.array(ends).T[:, :, None], self._starts[-1], axis=2)
            cases[:, :, start : start + len(cases) + 1] = np.tri(len(cases), len(cases) + 1)[:, None]
            below.append(cases.reshape(len(cases), -1))
        risks = layout.risks(below, [np.zeros(len(each)) for each in below])
        self._risks = {name: getattr(risks, name).reshape(2, -1) for name in ("unavailability", "shortfall")}

    def plane(self, risk: str, sign: int) -> tuple[float, list[FloatArray]]:
        """With a `sign` of 1, nowhere above the risk; with −1, nowhere below it."""
        best, worst = self._risks[risk]
        steps = np.clip((best[:-1] - worst[1:]) if sign > 0 else (worst[:-1] - best[1:]), 0, 1)
        slopes = [steps[start : start + len(each)] for start, each in zip(self._starts, self._least, strict=False)]
        return best[0] - sum(slope @ each for slope, each in zip(slopes, self._least, strict=True)), slopes


def planes(
    recipes: Sequence[tuple[Recipe, int]],
    parts: Sequence[BlockModel],
    layout: Layout,
    least: Sequence[FloatArray],
    most: Sequence[FloatArray],
) -> tuple[FloatArray, list[FloatArray]]:
    constants = np.zeros(len(recipes))
    slopes: list[FloatArray] = [np.zeros((len(recipes), len(each))) for each in least]
    known: dict[str, Importance] = {}
    for goal, (recipe, sign) in enumerate(recipes):
        for its in slopes if recipe.row is not None else ():
            its[goal, recipe.row] = sign
        for risk, price in recipe.prices.items():
            if (source := "lost" if risk == "unreliability" else "below") not in known:
                rows = [getattr(part.rows, source) for part in parts]
                ends = ([each[own] for own, each in zip(rows, end, strict=True)] for end in (least, most))
                known[source] = Importance(layout, *ends)
            constant, own = known[source].plane(risk if risk == "shortfall" else "unavailability", sign)
            # A block's fall is an outage just as often as its being down is the system's.
            constants[goal] += sign * price * constant * (risk != "outages")
            for part, its, slope in zip(parts, slopes, own, strict=True):
                its[goal, getattr(part.rows, "falls" if risk == "outages" else source)] += sign * price * slope
    return constants, slopes
