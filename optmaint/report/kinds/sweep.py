"""A sweep, in words, tables and figures: the map of the best design, and the objective along one key."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from optmaint.problem.output.labels import figure, measured
from optmaint.problem.output.solution import design_of
from optmaint.report import canvas, wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.canvas import COLOURS, MARKERS, Picture, numbers, text
from optmaint.report.plans import plan_grids
from optmaint.report.tips import tip
from optmaint.report.wording import outcome_sentence, shown, warnings_of, words
from optmaint.study.entries import Entry
from optmaint.study.kinds.single.single import SweepResult

_MOST_PANELS = 6
_PALE = [colour for name in ("Pastel1", "Set3") for colour in colormaps[name](np.arange(colormaps[name].N))]


def summary(result: SweepResult) -> Summary:
    entries, metric = result.solutions, result.objective
    grid = wording.entries_grid(result, "The best policy in each case", entries, len(entries))
    grids = [grid, *_switch_grids(result)]
    feasible = [entry for entry in entries if entry.status != "infeasible"]
    warnings = [f"with {wording.case_name(each.case)}: {text}" for each in entries for text in warnings_of(each)][:5]
    if not feasible:
        return Summary(["No case has a policy that meets the constraints."], [grid], warnings)
    missing = [f"In {len(entries) - len(feasible):,} of the cases no policy meets the constraints."] * (
        len(feasible) < len(entries)
    )
    if unproved := [each for each in feasible if "reason" in each.findings]:
        reason = unproved[0].findings["reason"]
        missing.append(f"In {len(unproved):,} of the cases the policy is not proved to be the best, since {reason}.")
    if result.switches is not None and (result.switches or not any(map(wording.has_plan, feasible))):
        return Summary(_switch_verdict(result, feasible) + missing, grids, warnings)
    if not all(key.startswith("decisions") for key in entries[0].case):
        return Summary(_range_verdict(result, feasible) + missing, grids, warnings)
    pick = min if result.minimizes(metric) else max
    best = pick(feasible, key=lambda entry: entry.metrics[metric])
    case = wording.case_name(best.case)
    winner = f"Of the {len(entries):,} cases, the best is the one with {case}. {best.advice}"
    verdict = [winner, outcome_sentence(result, best)]
    return Summary(verdict + missing, [*grids, *plan_grids(best)], warnings)


def _range_verdict(result: SweepResult, feasible: list[Entry]) -> list[str]:
    """Cases that differ in their inputs are no choice, so none is the best; the ends show the range."""
    ends = sorted(feasible, key=lambda entry: entry.metrics[result.objective])
    sentences = [f"Each of the {len(feasible):,} cases has its own best policy, as listed."] * (len(feasible) > 1)
    for each in ends[:: max(len(ends) - 1, 1)]:
        sentences.append(f"With {wording.case_name(each.case)}: {each.advice} {outcome_sentence(result, each)}")
    return sentences


def _switch_grids(result: SweepResult) -> list[Grid]:
    if not (switches := result.switches):
        return []
    keys = wording.chosen_keys(result, [side for each in switches for side in (each.below, each.above)])
    rows = [
        [
            words(each.key),
            measured(each.at, each.stderr) if each.stderr else figure(each.at, 4),
            *(wording.policy_name(side, keys) or "a planned time" for side in (each.below, each.above)),
            wording.case_name(each.case),
        ]
        for each in switches[: wording.MOST_ROWS]
    ]
    headers = ["key", "at", "best below", "best above", "with"]
    return [Grid("Where the best design switches", headers, rows, 4, left_out=len(switches) - len(rows))]


def _switch_verdict(result: SweepResult, entries: list[Entry]) -> list[str]:
    designs = [design_of(entry.decisions, entry.findings.get("listed", ())) for entry in entries]
    keys = wording.chosen_keys(result, designs)
    names = Counter(wording.policy_name(each, keys or each) for each in designs)
    (name, cases), switches = names.most_common(1)[0], len(result.switches or ())
    if not keys:
        return [f"One design is best in every case{f': {name}' if name and len(names) == 1 else ''}."]
    return [
        f"The best design depends on the case. In {cases:,} of {len(entries):,} it is {name or 'a planned time'}.",
        *[f"It switches at {wording.counted(switches, 'place')} between the cases."] * (switches > 0),
    ]


def pictures(result: SweepResult) -> Iterator[Picture]:
    cases = [entry.case for entry in result.solutions]
    axes = {key: list(dict.fromkeys(shown(case[key]) for case in cases)) for key in cases[0]}
    numeric = {key for key in axes if all(isinstance(entry.case[key], int | float) for entry in result.solutions)}
    keys = sorted(axes, key=lambda key: (key not in numeric, -len(axes[key])))
    names = _design_names(result)
    cells = {_cell_text(entry, names[id(entry)], 100) for entry in result.solutions} - {""}
    if len(keys) > 1 and len(cells) > 1 and not all(key.startswith("decisions") for key in keys):
        yield _map(result, axes, keys)
    yield _lines(result, axes, keys, keys[0] in numeric)


def _by_the_rest(result: SweepResult, used: list[str]) -> dict[str, list[Entry]]:
    groups = defaultdict(list)
    for entry in result.solutions:
        groups[wording.case_name({key: value for key, value in entry.case.items() if key not in used})].append(entry)
    return groups


def _design_names(result: SweepResult) -> dict[int, str]:
    """Each entry's design, by the discrete decisions that the sweep does not itself set."""
    designs = [design_of(entry.decisions, entry.findings.get("listed", ())) for entry in result.solutions]
    keys = wording.chosen_keys(result, designs)
    return {
        id(entry): "infeasible" if entry.status == "infeasible" else wording.policy_name(design, keys)
        for entry, design in zip(result.solutions, designs, strict=True)
    }


def _map(result: SweepResult, values: dict[str, list[str]], keys: list[str]) -> Picture:
    across, up = keys[:2]
    groups, names, labels = _by_the_rest(result, keys[:2]), _design_names(result), result.labels
    designs, count = sorted(set(names.values())), min(len(groups), _MOST_PANELS)
    columns, rows = min(count, 2), math.ceil(count / 2)
    drawing, panels = canvas.canvas(
        columns, rows, height=0.8 + rows * min(1.2 + 0.45 * len(values[up]), 5) + 0.12 * min(len(designs), len(_PALE))
    )
    for axes, (title, entries) in zip(panels, groups.items(), strict=False):
        cells = np.full((len(values[up]), len(values[across])), np.nan)
        for entry in entries:
            row, column = (values[key].index(shown(entry.case[key])) for key in (up, across))
            cells[row, column] = designs.index(names[id(entry)]) % len(_PALE)
            tip(axes, column, row, *_told(result, entry), width=1, height=1)
            if len(values[across]) * columns <= 8 and len(values[up]) <= 10:
                words_in_it = _cell_text(entry, names[id(entry)], 100 // (len(values[across]) * columns))
                axes.text(column, row, words_in_it, ha="center", va="center", fontsize=8.5)
        scale: dict[str, Any] = {"cmap": ListedColormap(_PALE), "vmin": -0.5, "vmax": len(_PALE) - 0.5}
        axes.imshow(cells, origin="lower", aspect="auto", interpolation="nearest", **scale)
        axes.grid(False)
        axes.set_title(text(title, 90, wrap=50), fontsize=10)
        canvas.name_ticks(axes.xaxis, values[across], wrap=14, most=12 // columns)
        canvas.name_ticks(axes.yaxis, values[up], wrap=20, most=12)
        canvas.label(axes, labels.title(across), labels.title(up))
    for axes in panels[count:]:
        axes.remove()
    if 1 < len(designs) <= len(_PALE):
        shades = zip(_PALE, designs, strict=False)
        canvas.legend(drawing, [Patch(color=colour, label=text(name or "a planned time")) for colour, name in shades])
    caption = f"These are the first {count} of {len(groups):,} maps." * (count < len(groups))
    return Picture("map", f"The best policy by {words(across)} and {words(up)}", caption, drawing)


def _told(result: SweepResult, entry: Entry) -> list[str]:
    if entry.status == "infeasible":
        return [f"With {wording.case_name(entry.case)}:", "No policy meets the constraints."]
    return [f"With {wording.case_name(entry.case)}:", entry.advice or "", outcome_sentence(result, entry)]


def _cell_text(entry: Entry, design: str, width: int) -> str:
    continuous = [key for key, value in entry.decisions.items() if isinstance(value, float) and value < math.inf]
    lines = design, wording.policy_name(entry.decisions, continuous)
    return "\n".join(text(line, wrap=width) for line in lines if line)


def _lines(result: SweepResult, values: dict[str, list[str]], keys: list[str], numeric: bool) -> Picture:
    """The objective, and beside it the last decision if that is a number that moves."""
    labels, metric, across = result.labels, result.objective, keys[0]
    groups = _by_the_rest(result, [across])
    decisions = [wording.simple_decisions(entry) for entry in result.solutions]
    moving = [key for key in wording.varying(decisions) if numeric and f"decisions.{key}" not in values]
    moving = [key for key in moving if np.isfinite(numbers(each.get(key) for each in decisions)).any()]
    for_the_legend = 0.15 * min(len(groups), len(COLOURS)) * (len(keys) > 2)
    drawing, panels = canvas.canvas(1 + bool(moving), height=3.9 + for_the_legend)
    for style, (name, entries) in enumerate(list(groups.items())[: len(COLOURS)]):
        feasible = [entry for entry in entries if entry.status != "infeasible"]
        feasible = sorted(feasible, key=lambda entry: entry.case[across]) if numeric else feasible
        swept = [entry.case[across] for entry in feasible]
        places = swept if numeric else [values[across].index(shown(each)) for each in swept]
        heights = numbers([entry.metrics[metric] for entry in feasible])
        marker = MARKERS[style] if len(places) < 40 else None
        look: dict[str, Any] = {"color": COLOURS[style], "marker": marker, "label": text(name) or None}
        for place, height, entry in zip(places, heights, feasible, strict=True):
            tip(panels[0], *((place, height) if numeric else (height, place)), *_told(result, entry))
            if moving:
                tip(panels[1], place, numbers([entry.decisions.get(moving[-1])])[0], *_told(result, entry))
        if not numeric:
            panels[0].plot(heights, places, linestyle="none", markersize=8, **look)
            continue
        panels[0].plot(places, heights, **look)
        if moving:
            panels[1].plot(places, numbers([entry.decisions.get(moving[-1]) for entry in feasible]), **look)
    if numeric:
        for axes, name in zip(panels, [metric, *moving[-1:]], strict=False):
            canvas.label(axes, labels.title(across), labels.title(name))
        if moving and not any(
            moving[-1] in each.decisions.keys() - design_of(each.decisions) for each in result.solutions
        ):
            canvas.integer_ticks(panels[1].yaxis)
    else:
        ticks = [each.removeprefix(words(across)) for each in values[across]]
        canvas.name_ticks(panels[0].yaxis, ticks, wrap=46, most=14)
        panels[0].invert_yaxis()
        canvas.label(panels[0], labels.title(metric))
    canvas.legend(drawing)
    caption = f"These are the first {len(COLOURS)} of {len(groups):,} lines." * (len(groups) > len(COLOURS))
    return Picture("sweep", f"The best {words(metric)} by {words(across)}", caption, drawing)
