"""Decisions that are plans: when each component is replaced, and what each subsystem is fitted with."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from optmaint.report import canvas, wording
from optmaint.report.blocks import Grid
from optmaint.report.canvas import BLUE, COLOURS, Picture, text
from optmaint.report.wording import shown, words
from optmaint.serialization import Json
from optmaint.study.entries import Entry, StudyResult
from optmaint.study.result import Result

_MOST_NAMED = 40


def with_choices_as_text(result: Result) -> Result:
    """A user's own decision may be a list or a table and still be no plan. It is shown as its JSON."""
    if result.details.get("has_plans", True):
        return result
    fields, entries, details = map(_choices_as_text, (result.fields, list(result.entries), result.details))
    return Result(fields, entries, details, result.run, result.folder)


def _choices_as_text(value: Json, are_decisions: bool = False) -> Json:
    if isinstance(value, list):
        return [_choices_as_text(each) for each in value]
    if not isinstance(value, dict):
        return value
    if are_decisions:
        nested = (name for name, each in value.items() if isinstance(each, list | dict))
        return value | {name: json.dumps(value[name], ensure_ascii=False) for name in nested}
    # The finding `uncertainty` has an interval for each decision, and no policy.
    return {
        key: each if key == "uncertainty" else _choices_as_text(each, key == "decisions") for key, each in value.items()
    }


def plan_grids(entry: Entry) -> list[Grid]:
    """The decisions that are tables themselves."""
    grids = []
    for name, value in entry.decisions.items():
        if isinstance(value, dict):
            grids.append(
                records_grid(name, [{"name": key, name.removesuffix("s"): each} for key, each in value.items()])
            )
        elif isinstance(value, list) and value:
            grids.append(records_grid(name, [each if isinstance(each, dict) else {name: each} for each in value]))
    return grids


def records_grid(name: str, records: list[dict[str, Any]]) -> Grid:
    rows = [[shown(value) for value in record.values()] for record in records[: wording.MOST_ROWS]]
    return Grid(words(name).capitalize(), [words(key) for key in records[0]], rows, left_out=len(records) - len(rows))


def pictures(result: StudyResult, entry: Entry) -> Iterator[Picture]:
    decisions: dict[str, Any] = {name: each for name, each in entry.decisions.items() if isinstance(each, list | dict)}
    if "allocation" in decisions:
        yield _allocation(decisions["allocation"])
    times = dict(decisions.get("ages", {}))
    times |= {name: group["interval"] for group in decisions.get("groups", []) for name in group["components"]}
    times |= {name: each * entry.decisions["interval"] for name, each in decisions.get("multiples", {}).items()}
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
