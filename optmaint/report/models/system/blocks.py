"""A system's blocks: their decisions, their part of the downtime and of the money, and one unit more or fewer."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from optmaint.models.system.breakdown import BlockShare, Breakdown, Change
from optmaint.problem.output.labels import figure, measured
from optmaint.report import canvas, wording
from optmaint.report.blocks import Grid
from optmaint.report.canvas import BLUE, CHOSEN, COLOURS, Picture
from optmaint.report.models.section import Section
from optmaint.report.models.system.diagram import diagram
from optmaint.report.tips import on_bars
from optmaint.report.wording import MOST_ROWS, shown, words
from optmaint.serialization import read
from optmaint.study.entries import Entry, StudyResult

_BLAMED_FOR = {"shortfall": "lost production", "unavailability": "downtime", "unreliability": "risk to the mission"}
_COMPLEMENTS = {"shortfall": "production", "unavailability": "availability", "unreliability": "reliability"}
_LISTED = ("spares", "crews", "test_interval", "age")  # the decisions that have a column, if some block has one
_MOST_BARS = 20
_KINDS = ("failures", "planned replacements", "tests", "ownership", "spares and crews")


class SystemSection(Section):
    lists_decisions = True

    def applies(self) -> bool:
        return bool(getattr(self.result.details, "system", None))

    @cached_property
    def _system(self) -> Breakdown:
        return read(Breakdown, vars(self.result.details)["system"])

    def sentences(self) -> Iterator[str]:
        system = self._system
        if (metric := _COMPLEMENTS[system.risk]) != self.result.objective and self.entry.metrics[system.risk]:
            yield f"Its {metric} is {wording.value_of(self.entry, metric)}."
        if len(system.blocks) > 1 and (worst := max(system.blocks, key=lambda each: each.blame or 0)).blame:
            yield f"The largest part of the {_BLAMED_FOR[system.risk]}, {worst.blame:.0%}, is due to {worst.name}."

    def grids(self, usual: list[Grid]) -> list[Grid]:
        grids = [_blocks(self.result, self.entry, self._system), *usual]
        if changes := [(block, change) for block in self._system.blocks for change in block.changes]:
            grids.append(_changes(self.result, self.entry, self._system, changes))
        return grids

    def pictures(self, usual: Iterator[Picture]) -> Iterator[Picture]:
        system, blamed_for = self._system, _BLAMED_FOR[self._system.risk]
        yield from diagram(system, blamed_for)
        if len(system.blocks) > 1 and any(each.blame for each in system.blocks):
            yield _blame(system, blamed_for)
        if any(each.costs for each in system.blocks) or any(system.costs.values()):
            yield _money(self.result, system)
        yield from usual


def _blocks(result: StudyResult, entry: Entry, system: Breakdown) -> Grid:
    blocks, labels = system.blocks[:MOST_ROWS], result.labels

    def decided(block: BlockShare, name: str) -> Any:
        return entry.decisions.get(f"{block.name}.{name}")

    names = [name for name in _LISTED if any(decided(each, name) not in (None, np.inf) for each in blocks)]
    columns = {"block": [each.name for each in blocks], "fitted": [each.fitting for each in blocks]}
    columns |= {labels.title(name): [shown(decided(each, name), 4) for each in blocks] for name in names}
    if any(each.blame for each in blocks):
        columns[f"part of the {_BLAMED_FOR[system.risk]}"] = [wording.share(each.blame or 0.0) for each in blocks]
    if any(each.costs for each in blocks):
        columns[labels.title("own_cost_rate")] = [figure(sum(each.costs.values(), 0.0), 4) for each in blocks]
    rows = list(zip(*columns.values(), strict=True))
    return Grid("The blocks", list(columns), rows, left_out=len(system.blocks) - len(blocks))


def _changes(result: StudyResult, entry: Entry, system: Breakdown, changes: list[tuple[BlockShare, Change]]) -> Grid:
    objective, sign = result.objective, 1 if result.minimizes(result.objective) else -1
    resources = list(entry.metrics)[
        max(at for at, name in enumerate(entry.metrics) if name.endswith(("ability", "_frequency", "shortfall"))) + 1 :
    ]
    metrics = list(dict.fromkeys([objective, system.risk, *resources]))

    def difference(change: Change) -> str:
        size = change.metrics[objective] - entry.metrics[objective]
        error = float(np.hypot(change.stderr[objective], entry.stderr[objective]))
        return "−+"[size >= 0] + (measured(abs(size), error) if error else figure(abs(size), 3))

    rows = [
        [
            block.name,
            f"{block.units + change.by} in place of {block.units}",
            difference(change),
            *(measured(change.metrics[name], change.stderr[name]) for name in metrics),
        ]
        for block, change in sorted(changes, key=lambda pair: sign * pair[1].metrics[objective])[:MOST_ROWS]
    ]
    headers = ["block", "units", f"change in {words(objective)}", *map(result.labels.title, metrics)]
    note = (
        "All other decisions stay as they are. A change that looks better breaks a limit, or leaves the range searched."
    )
    is_better = any(sign * (each.metrics[objective] - entry.metrics[objective]) < 0 for _, each in changes)
    note = note if is_better else note.partition(" A ")[0]
    return Grid("One unit more or fewer", headers, rows, 5, note, len(changes) - len(rows))


def _bars(names: list[str]) -> tuple[Any, Any]:
    drawing, (axes,) = canvas.canvas(height=1.3 + 0.28 * len(names))
    canvas.name_ticks(axes.yaxis, names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    return drawing, axes


def _blame(system: Breakdown, blamed_for: str) -> Picture:
    blocks = sorted(system.blocks, key=lambda each: -(each.blame or 0))[:_MOST_BARS]
    drawing, axes = _bars([each.name for each in blocks])
    bars = axes.barh(range(len(blocks)), [100 * (each.blame or 0) for each in blocks], height=0.65, color=BLUE)
    on_bars(axes, bars, (f"{each.name}: {wording.share(each.blame or 0.0)}" for each in blocks))
    canvas.label(axes, f"part of the {blamed_for} (%)")
    caption = "Each block's part is in proportion to what the system would gain if that block never failed."
    return Picture("downtime", f"Which blocks cause the {blamed_for}", caption, drawing)


def _money(result: StudyResult, system: Breakdown) -> Picture:
    blocks = sorted((each for each in system.blocks if each.costs), key=lambda each: -sum(each.costs.values()))
    rows = [(each.name, each.costs) for each in blocks[:_MOST_BARS]]
    if rest := blocks[_MOST_BARS:]:
        summed = {kind: sum(each.costs.get(kind, 0) for each in rest) for kind in _KINDS}
        rows.append((f"{len(rest):,} other blocks", summed))
    rows += [("the whole system", system.costs)] * any(system.costs.values())
    (drawing, axes), left = _bars([name for name, _ in rows]), np.zeros(len(rows))
    for kind, colour in zip((*_KINDS, "downtime", "outages"), (*COLOURS[:5], CHOSEN, COLOURS[5]), strict=True):
        if (amounts := np.array([costs.get(kind, 0.0) for _, costs in rows])).any():
            bars = axes.barh(range(len(rows)), amounts, left=left, height=0.65, color=colour, label=kind)
            spent = (wording.amount(result.labels, "cost_rate", figure(each, 4)) for each in amounts)
            on_bars(axes, bars, (f"{name}, {kind}: {each}" for (name, _), each in zip(rows, spent, strict=True)))
            left += amounts
    axes.set_xlim(0, 1.04 * left.max())
    canvas.label(axes, result.labels.title("cost_rate"))
    canvas.legend(drawing)
    return Picture("money", "Where the money goes", "", drawing)
