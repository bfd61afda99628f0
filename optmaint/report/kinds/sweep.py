"""A sweep: the map of the best design, and the objective along one key."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from optmaint.problem.solution import design_of
from optmaint.report import canvas, wording
from optmaint.report.canvas import COLOURS, MARKERS, Picture, numbers, text
from optmaint.report.wording import shown, words
from optmaint.study.result import Entry, Result

_MOST_PANELS = 6
_PALE = [colour for name in ("Pastel1", "Set3") for colour in colormaps[name](np.arange(colormaps[name].N))]


def pictures(result: Result) -> Iterator[Picture]:
    axes = {
        key: list(dict.fromkeys(shown(entry["case"][key]) for entry in result.entries))
        for key in result.entries[0]["case"]
    }
    numeric = {key for key in axes if all(isinstance(entry["case"][key], int | float) for entry in result.entries)}
    keys = sorted(axes, key=lambda key: (key not in numeric, -len(axes[key])))
    if len(keys) > 1 and not all(key.startswith("decisions") for key in keys):
        yield _map(result, axes, keys)
    yield _lines(result, axes, keys, keys[0] in numeric)


def _by_the_rest(result: Result, used: list[str]) -> dict[str, list[Entry]]:
    groups = defaultdict(list)
    for entry in result.entries:
        groups[wording.case_name({key: value for key, value in entry["case"].items() if key not in used})].append(entry)
    return groups


def _design_names(result: Result) -> dict[int, str]:
    """Each entry's design, by the discrete decisions that the sweep does not itself set."""
    designs = [design_of(entry["decisions"]) for entry in result.entries]
    keys = wording.chosen_keys(result, designs)
    return {
        id(entry): "infeasible" if entry["status"] == "infeasible" else wording.policy_name(design, keys)
        for entry, design in zip(result.entries, designs, strict=True)
    }


def _map(result: Result, values: dict[str, list[str]], keys: list[str]) -> Picture:
    across, up = keys[:2]
    groups, names, labels = _by_the_rest(result, keys[:2]), _design_names(result), wording.labels_of(result)
    designs, count = sorted(set(names.values())), min(len(groups), _MOST_PANELS)
    columns, rows = min(count, 2), math.ceil(count / 2)
    drawing, panels = canvas.canvas(
        columns, rows, height=0.8 + rows * min(1.2 + 0.45 * len(values[up]), 5) + 0.12 * min(len(designs), len(_PALE))
    )
    for axes, (title, entries) in zip(panels, groups.items(), strict=False):
        cells = np.full((len(values[up]), len(values[across])), np.nan)
        for entry in entries:
            row, column = (values[key].index(shown(entry["case"][key])) for key in (up, across))
            cells[row, column] = designs.index(names[id(entry)]) % len(_PALE)
            if len(values[across]) * columns <= 8 and len(values[up]) <= 10:
                axes.text(
                    column,
                    row,
                    _cell_text(entry, names[id(entry)], 100 // (len(values[across]) * columns)),
                    ha="center",
                    va="center",
                    fontsize=8.5,
                )
        axes.imshow(
            cells,
            cmap=ListedColormap(_PALE),
            vmin=-0.5,
            vmax=len(_PALE) - 0.5,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        axes.grid(False)
        axes.set_title(text(title, 90, wrap=50), fontsize=10)
        canvas.name_ticks(axes.xaxis, values[across], wrap=14, most=12 // columns)
        canvas.name_ticks(axes.yaxis, values[up], wrap=20, most=12)
        canvas.label(axes, labels.title(across), labels.title(up))
    for axes in panels[count:]:
        axes.remove()
    if 1 < len(designs) <= len(_PALE):
        canvas.legend(
            drawing,
            [
                Patch(color=colour, label=text(name or "a planned time"))
                for colour, name in zip(_PALE, designs, strict=False)
            ],
        )
    caption = f"These are the first {count} of {len(groups):,} maps." * (count < len(groups))
    return Picture("map", f"The best policy by {words(across)} and {words(up)}", caption, drawing)


def _cell_text(entry: Entry, design: str, width: int) -> str:
    continuous = [key for key, value in entry["decisions"].items() if isinstance(value, float)]
    return "\n".join(
        text(line, wrap=width) for line in (design, wording.policy_name(entry["decisions"], continuous)) if line
    )


def _lines(result: Result, values: dict[str, list[str]], keys: list[str], numeric: bool) -> Picture:
    """The objective, and beside it the last decision if that is a number that moves."""
    labels, metric, across = wording.labels_of(result), wording.objective_of(result), keys[0]
    groups = _by_the_rest(result, [across])
    moving = [
        key
        for key in wording.varying([wording.simple_decisions(entry) for entry in result.entries])
        if f"decisions.{key}" not in values
    ]
    moving = [
        key
        for key in moving
        if numeric and any(isinstance(entry["decisions"].get(key), int | float) for entry in result.entries)
    ]
    drawing, panels = canvas.canvas(
        1 + bool(moving), height=3.9 + 0.15 * min(len(groups), len(COLOURS)) * (len(keys) > 2)
    )
    for style, (name, entries) in enumerate(list(groups.items())[: len(COLOURS)]):
        feasible = [entry for entry in entries if entry["status"] != "infeasible"]
        feasible = sorted(feasible, key=lambda entry: entry["case"][across]) if numeric else feasible
        places = [
            entry["case"][across] if numeric else values[across].index(shown(entry["case"][across]))
            for entry in feasible
        ]
        heights = numbers([entry["metrics"][metric] for entry in feasible])
        look: dict[str, Any] = {
            "color": COLOURS[style],
            "marker": MARKERS[style] if len(places) < 40 else None,
            "label": text(name) or None,
        }
        if not numeric:
            panels[0].plot(heights, places, linestyle="none", markersize=8, **look)
            continue
        panels[0].plot(places, heights, **look)
        if moving:
            panels[1].plot(places, numbers([entry["decisions"].get(moving[-1]) for entry in feasible]), **look)
    if numeric:
        for axes, name in zip(panels, [metric, *moving[-1:]], strict=False):
            canvas.label(axes, labels.title(across), labels.title(name))
        if moving and not any(isinstance(entry["decisions"].get(moving[-1]), float) for entry in result.entries):
            canvas.whole_ticks(panels[1].yaxis)
    else:
        canvas.name_ticks(
            panels[0].yaxis, [each.removeprefix(words(across)) for each in values[across]], wrap=46, most=14
        )
        panels[0].invert_yaxis()
        canvas.label(panels[0], labels.title(metric))
    canvas.legend(drawing)
    caption = f"These are the first {len(COLOURS)} of {len(groups):,} lines." * (len(groups) > len(COLOURS))
    return Picture("sweep", f"The best {words(metric)} by {words(across)}", caption, drawing)
