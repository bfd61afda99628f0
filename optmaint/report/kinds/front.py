"""A Pareto front, in words and tables."""

from dataclasses import replace

import numpy as np

from optmaint.problem.labels import figure
from optmaint.report import wording
from optmaint.report.blocks import Summary
from optmaint.report.kinds import single
from optmaint.report.wording import words
from optmaint.study.result import Result

_ROWS = 24


def summary(result: Result) -> Summary:
    if "knee" not in result.fields:
        warnings = [each["findings"]["warning"] for each in result.entries if "warning" in each["findings"]]
        return Summary([result["advice"]], [wording.entries_grid(result, "The nearest miss", result.entries)], warnings)
    entries, labels, (first, *others) = result.entries, wording.labels_of(result), result["objectives"]
    knee = entries[result["knee"]]
    places = sorted({result["knee"], *np.linspace(0, len(entries) - 1, _ROWS).round().astype(int).tolist()})
    listed = [entries[place] for place in places]
    note = f"These are {len(listed)} of its {len(entries):,} points, evenly spread. " * (len(listed) < len(entries))
    note += f"A price is the {words(first)} that the next point pays for each unit of that objective."
    grid = wording.entries_grid(result, "The front", listed, note=note)
    prices = [
        [figure(entry["findings"]["exchange_rates"].get(name, {}).get("rate"), 3) for name in others]
        for entry in listed
    ]
    grid = replace(
        grid,
        essential=grid.essential + len(others),
        headers=[*grid.headers[: grid.essential], *(f"price of {words(name)}" for name in others)],
        rows=[[*row[: grid.essential], *its] for row, its in zip(grid.rows, prices, strict=True)],
    )

    def amount(name: str, text: str) -> str:
        return wording.amount(labels, name, text)

    names = [words(name) for name in result["objectives"]]
    values = ", ".join(f"{words(name)} {amount(name, wording.value_of(knee, name))}" for name in result["objectives"])
    verdict = [
        f"{knee['advice']} That is the best compromise between {', '.join(names[:-1])} and {names[-1]}.",
        f"It is the knee of the front, with {values}.",
    ]
    if len(entries) == 1:
        verdict[0] = f"One policy is best in every objective, so there is nothing to trade. {knee['advice']}"
    if "baseline" in knee:
        verdict.append(single.outcome_sentence(result, knee))
    for name, step in knee["findings"]["exchange_rates"].items():
        change = abs(entries[step["to"]]["metrics"][name] - knee["metrics"][name])
        way = "Cutting" if result["objectives"][name] == "minimize" else "Raising"
        gain, price = amount(name, figure(change, 3)), amount(first, figure(change * step["rate"], 3))
        harm = "raise" if result["objectives"][first] == "minimize" else "lower"
        verdict.append(f"{way} {words(name)} by a further {gain} would {harm} {words(first)} by {price}.")
    for name, end in result.fields.get("ends_at", {}).items():
        verdict.append(
            f"The front would go on for ever, and is cut off at a {words(name)} of {amount(name, figure(end, 4))}. "
            f"A constraint on {name} moves that end, and the knee with it."
        )
    if reason := knee["findings"].get("reason"):
        verdict.append(f"These points are not proved to be unbeaten, since {reason}.")
    return Summary(verdict, [grid, *single.plan_grids(knee)])
