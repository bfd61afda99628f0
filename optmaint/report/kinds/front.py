"""A Pareto front, in words, tables and figures."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optmaint.problem.labels import figure
from optmaint.problem.solution import design_of
from optmaint.report import canvas, plans, wording
from optmaint.report.blocks import Summary
from optmaint.report.canvas import COLOURS, MARKERS, Picture, text
from optmaint.report.plans import plan_grids
from optmaint.report.wording import outcome_sentence, words
from optmaint.serialization import read
from optmaint.study.kinds.front import ExchangeRate, FrontResult

_ROWS = 24


def summary(result: FrontResult) -> Summary:
    if result.knee is None:
        warnings = [each.findings["warning"] for each in result.solutions if "warning" in each.findings]
        return Summary(
            [result.advice or ""], [wording.entries_grid(result, "The nearest miss", result.solutions)], warnings
        )
    entries, labels, (first, *others) = result.solutions, result.labels, result.objectives
    knee = entries[result.knee]
    places = sorted({result.knee, *np.linspace(0, len(entries) - 1, _ROWS).round().astype(int).tolist()})
    listed = [entries[place] for place in places]
    note = f"These are {len(listed)} of its {len(entries):,} points, evenly spread. " * (len(listed) < len(entries))
    note += f"A price is the {words(first)} that the next point pays for each unit of that objective."
    grid = wording.entries_grid(result, "The front", listed, note=note)
    prices = [
        [figure(entry.findings["exchange_rates"].get(name, {}).get("rate"), 3) for name in others] for entry in listed
    ]
    grid = replace(
        grid,
        essential=grid.essential + len(others),
        headers=[*grid.headers[: grid.essential], *(f"price of {words(name)}" for name in others)],
        rows=[[*row[: grid.essential], *its] for row, its in zip(grid.rows, prices, strict=True)],
    )

    def amount(name: str, text: str) -> str:
        return wording.amount(labels, name, text)

    names = [words(name) for name in result.objectives]
    values = ", ".join(f"{words(name)} {amount(name, wording.value_of(knee, name))}" for name in result.objectives)
    verdict = [
        f"{knee.advice} That is the best compromise between {', '.join(names[:-1])} and {names[-1]}.",
        f"It is the knee of the front, with {values}.",
    ]
    if len(entries) == 1:
        verdict[0] = f"One policy is best in every objective, so there is nothing to trade. {knee.advice}"
    if knee.baseline:
        verdict.append(outcome_sentence(result, knee))
    for name, step in read(dict[str, ExchangeRate], knee.findings["exchange_rates"]).items():
        change = abs(entries[step.to].metrics[name] - knee.metrics[name])
        way = "Cutting" if result.minimizes(name) else "Raising"
        gain, price = amount(name, figure(change, 3)), amount(first, figure(change * step.rate, 3))
        harm = "raise" if result.minimizes(first) else "lower"
        verdict.append(f"{way} {words(name)} by a further {gain} would {harm} {words(first)} by {price}.")
    for name, end in (result.ends_at or {}).items():
        verdict.append(
            f"The front would go on for ever, and is cut off at a {words(name)} of {amount(name, figure(end, 4))}. "
            f"A constraint on {name} moves that end, and the knee with it."
        )
    if reason := knee.findings.get("reason"):
        verdict.append(f"These points are not proved to be unbeaten, since {reason}.")
    return Summary(verdict, [grid, *plan_grids(knee)], [result.warning] if result.warning else [])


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
    yield Picture("front", "The Pareto front", caption, drawing)
    yield from (each._replace(title=f"{each.title}, at the knee") for each in plans.pictures(result, knee))
