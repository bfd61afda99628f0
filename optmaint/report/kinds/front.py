"""A Pareto front, in words, tables and figures."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optmaint.problem.output.labels import figure
from optmaint.problem.output.solution import design_of
from optmaint.report import canvas, wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.canvas import COLOURS, MARKERS, Picture, text
from optmaint.report.front.explorer import explorer
from optmaint.report.front.steps import Step, step_grids, stops
from optmaint.report.models import section_of
from optmaint.report.plans import plan_grids
from optmaint.report.significance import listed
from optmaint.report.wording import outcome_sentence, words
from optmaint.study.entries import Baseline, Entry
from optmaint.study.kinds.front.job import FrontResult

_ROWS = 24


def summary(result: FrontResult) -> Summary:
    if result.knee is None:
        warnings = [each.findings["warning"] for each in result.solutions if "warning" in each.findings]
        nearest = wording.entries_grid(result, "The nearest miss", result.solutions)
        return Summary([result.advice or ""], [nearest], warnings)
    entries, labels = result.solutions, result.labels
    knee, verdict = entries[result.knee], _choice(result)
    if len(entries) == 1:
        verdict = [f"One policy is best in every objective, so there is nothing to trade. {knee.advice}"]
        verdict.append(f"It has {_values(result, knee)}.")
    if knee.baseline:
        whose = "Policy 1's" if len(entries) > 1 else "Its"
        verdict.append(outcome_sentence(result, _against(result, entries[0], knee.baseline), whose))
    for name, end in (result.ends_at or {}).items():
        where = f"{words(name)} of {wording.amount(labels, name, figure(end, 4))}"
        verdict.append(
            f"The front would go on for ever, and is cut off at a {where}. "
            f"A constraint on {name} moves that end, and the knee with it."
        )
    if reason := knee.findings.get("reason"):
        verdict.append(f"These points are not proved to be unbeaten, since {reason}.")
    at_the_knee = [replace(grid, title=f"{grid.title}, at the knee") for grid in plan_grids(knee)]
    warnings = [*filter(None, [result.warning]), *wording.distinct_findings(result.solutions)]
    return Summary(verdict, [*step_grids(result), _listing(result), *at_the_knee], warnings)


def _values(result: FrontResult, entry: Entry) -> str:
    amounts = {name: wording.amount(result.labels, name, wording.value_of(entry, name)) for name in result.objectives}
    return listed([f"{words(name)} {amount}" for name, amount in amounts.items()], "and")


def _against(result: FrontResult, entry: Entry, practice: Baseline) -> Entry:
    usual = practice.metrics[result.objective]
    saving = Step(result, practice, entry).gain(result.objective)
    baseline = replace(practice, saving=saving, saving_share=saving / abs(usual) if usual else None)
    return replace(entry, baseline=baseline)


def _choice(result: FrontResult) -> list[str]:
    """Which policy is best depends on the reader's own prices, so none is recommended."""
    entries, (first, *others) = result.solutions, result.objectives
    sentences = [
        f"Choose among {len(entries):,} policies, by what {listed([words(name) for name in others], 'and')} "
        f"{'is' if len(others) == 1 else 'are'} worth to you.",
        f"Policy 1 has the {'lowest' if result.minimizes(first) else 'highest'} {words(first)}. {entries[0].advice} "
        f"It has {_values(result, entries[0])}.",
    ]
    for name in others:
        if len(way := stops(result, name)) > 1:
            step, number = Step(result, way[0], way[1]), list(entries).index(way[1]) + 1
            sentences.append(f"From there, policy {number} {step.told(first)} and {step.priced(name)}.")
    if result.knee:
        step = Step(result, entries[0], knee := entries[result.knee])
        changes = "; ".join([step.told(first), *map(step.priced, others)])
        shared = sum(bool(step.price(name)) for name in others) > 1
        sentences.append(
            f"Policy {result.knee + 1} is the knee, where the front bends most; that does not make it the best. "
            f"{knee.advice} Against policy 1, it {changes}.{' Each price bears the whole change.' * shared}"
        )
    return sentences


def _listing(result: FrontResult) -> Grid:
    grid = wording.entries_grid(result, "The front", result.solutions, len(result.solutions))
    spread = np.linspace(0, len(grid.rows) - 1, _ROWS).round().astype(int).tolist()
    rows = [[str(number), *row] for number, row in enumerate(grid.rows, 1)]
    listed = sorted({min(result.knee or 0, spread[-1]), *spread})
    return replace(grid, headers=["policy", *grid.headers], rows=rows, essential=grid.essential + 1, listed=listed)


def pictures(result: FrontResult) -> Iterator[Picture]:
    if result.knee is None:
        return
    labels, entries, (first, *others) = result.labels, result.solutions, list(result.objectives)[:4]
    designs = [design_of(entry.decisions, never=False) for entry in entries]
    # Colour by as many of the discrete decisions as the colours can tell apart.
    keys = wording.telling_keys(designs)
    while len(Counter(names := [wording.policy_name(design, keys) for design in designs])) > len(COLOURS):
        keys.pop()
    knee = entries[result.knee]
    drawing, panels = canvas.canvas(len(others), height=4.4, sharex=True)
    for axes, other in zip(panels, others, strict=True):
        for style, name in enumerate(sorted(set(names))):
            own = [entry.metrics for entry, its in zip(entries, names, strict=True) if its == name]
            across, up = ([metrics[each] for metrics in own] for each in (first, other))
            axes.plot(across, up, MARKERS[style], color=COLOURS[style], markersize=4.5, label=text(name) or None)
        canvas.mark(axes, knee.metrics[first], knee.metrics[other], "knee")
        axes.locator_params(axis="x", nbins=9 // len(others) + 1)
        canvas.label(axes, labels.title(first), labels.title(other))
    canvas.legend(drawing)
    caption = "No policy is better than one of these in every objective."
    caption += " A point that looks beaten in one panel wins in another." * (len(others) > 1)
    yield Picture("front", "The Pareto front", caption, drawing, explorer(result, names))
    for picture in section_of(result, knee).pictures(iter(())):
        yield picture._replace(title=f"{picture.title}, at the knee")
