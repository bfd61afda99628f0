"""Decisions that are plans: when each component is replaced, and what each subsystem is fitted with."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from optmaint.report import canvas, wording
from optmaint.report.blocks import Grid
from optmaint.report.canvas import BLUE, COLOURS, Picture, text
from optmaint.report.wording import shown, words
from optmaint.study.entries import Entry, StudyResult

_MOST_NAMED = 40


def plan_grids(entry: Entry) -> list[Grid]:
    """The decisions that are tables themselves."""
    grids = []
    for name, value in entry.decisions.items():
        if isinstance(value, dict):
            grids.append(
                records_grid(name, [{"name": key, name.removesuffix("s"): each} for key, each in value.items()])
            )
        elif isinstance(value, list):
            grids.append(records_grid(name, value))
    return grids


def records_grid(name: str, records: list[dict[str, Any]]) -> Grid:
    rows = [[shown(value) for value in record.values()] for record in records[: wording.MOST_ROWS]]
    return Grid(words(name).capitalize(), [words(key) for key in records[0]], rows, left_out=len(records) - len(rows))


def pictures(result: StudyResult, entry: Entry) -> Iterator[Picture]:
    decisions = entry.decisions
    if "allocation" in decisions:
        yield _allocation(decisions["allocation"])
    times = dict(decisions.get("ages", {}))
    times |= {name: group["interval"] for group in decisions.get("groups", []) for name in group["components"]}
    times |= {name: each * decisions["interval"] for name, each in decisions.get("multiples", {}).items()}
    if planned := {name: time for name, time in times.items() if time != math.inf}:
        yield _schedule(result, planned, len(times) - len(planned))


def _schedule(result: StudyResult, times: dict[str, float], left: int) -> Picture:
    names = sorted(times, key=times.__getitem__)
    drawing, (axes,) = canvas.canvas(height=1.2 + 0.22 * min(len(names), _MOST_NAMED))
    axes.barh(range(len(names)), sorted(times.values()), height=0.6 if len(names) <= _MOST_NAMED else 1, color=BLUE)
    canvas.name_ticks(axes.yaxis, names, most=_MOST_NAMED)
    axes.invert_yaxis()
    canvas.label(axes, result.labels.title("interval").replace("interval", "planned time between replacements"))
    caption = f"{wording.counted(left, 'component')} left to fail: not shown." * (left > 0)
    return Picture("schedule", "When each component is replaced", caption, drawing)


def _allocation(allocation: list[dict[str, Any]]) -> Picture:
    subsystems, choices = (list(dict.fromkeys(each[key] for each in allocation)) for key in ("subsystem", "choice"))
    drawing, (axes,) = canvas.canvas(height=1.5 + 0.22 * min(len(subsystems), _MOST_NAMED))
    fitted = np.zeros(len(subsystems))
    for place, choice in enumerate(sorted(choices)):
        units = {each["subsystem"]: each["units"] for each in allocation if each["choice"] == choice}
        counts, name = (
            np.array([units.get(each, 0) for each in subsystems]),
            text(f"choice {choice}") if len(choices) <= len(COLOURS) else None,
        )
        rows = np.flatnonzero(counts)
        axes.barh(rows, counts[rows], left=fitted[rows], height=0.7, color=COLOURS[place % len(COLOURS)], label=name)
        fitted += counts
    canvas.name_ticks(axes.yaxis, subsystems, most=_MOST_NAMED)
    canvas.whole_ticks(axes.xaxis)
    axes.invert_yaxis()
    canvas.label(axes, "units in parallel", "subsystem")
    canvas.legend(drawing)
    return Picture("allocation", "The units in each subsystem", "", drawing)
