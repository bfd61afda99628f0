"""A fleet of any size: what is allocated to how many rows, where the objective goes, and the forecast."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from optmaint.report import canvas, wording
from optmaint.report.canvas import BLUE, COLOURS, Picture
from optmaint.report.wording import words
from optmaint.study.result import Result

_LARGEST = 15


def pictures(result: Result) -> Iterator[Picture]:
    labels, metric, details = wording.labels_of(result), wording.objective_of(result), result.details
    if len(designs := details.get("designs", [])) > 1:
        keys = wording.telling_keys([each["decisions"] for each in designs])
        names = [wording.policy_name(each["decisions"], keys) for each in designs]
        yield Picture(
            "allocation",
            "How many rows get each design",
            "",
            _bars(names, [each["rows"] for each in designs], "rows", whole=True),
        )
    if spread := details.get("spread"):
        yield _spread(result, spread)
    if len(largest := details.get("largest", [])[:_LARGEST]) > 1:
        bars = _bars(
            [each["case"]["name"] for each in largest],
            [each["metrics"][metric] for each in largest],
            labels.title(metric),
        )
        yield Picture("largest", f"The rows with the highest {words(metric)}", "", bars)
    if forecast := result.fields.get("forecast"):
        yield _forecast(result, forecast["periods"])


def _bars(names: list[str], values: list[float], title: str, whole: bool = False) -> Any:
    drawing, (axes,) = canvas.canvas(height=1.0 + 0.24 * len(names))
    axes.barh(range(len(names)), values, height=0.65, color=BLUE)
    canvas.name_ticks(axes.yaxis, names)
    axes.invert_yaxis()
    if whole:
        canvas.whole_ticks(axes.xaxis)
    canvas.label(axes, title)
    return drawing


def _spread(result: Result, spread: dict[str, Any]) -> Picture:
    drawing, (axes,) = canvas.canvas(height=3.0)
    axes.bar(
        spread["edges"][:-1], spread["rows"], np.diff(spread["edges"]), align="edge", color=BLUE, edgecolor="white"
    )
    if spread["logarithmic"]:
        canvas.logarithmic(axes, "x")
    canvas.whole_ticks(axes.yaxis)
    canvas.label(axes, wording.labels_of(result).title(spread["decision"]), "rows")
    never = result.details["never"]
    caption = f'Not shown: {wording.counted(never, "row")} whose answer is "never".' * (never > 0)
    return Picture("spread", f"The best {words(spread['decision'])} across the fleet", caption, drawing)


def _forecast(result: Result, periods: list[dict[str, float]]) -> Picture:
    labels = wording.labels_of(result)
    starts, ends, failures, planned, spending = np.array([list(period.values()) for period in periods]).T
    drawing, (work, money) = canvas.canvas(2, height=3.6)
    middles, width = (starts + ends) / 2, (ends - starts) * (0.8 if len(periods) < 60 else 1)
    work.bar(middles, failures, width, color=COLOURS[1], label="failures")
    work.bar(middles, planned, width, bottom=failures, color=BLUE, label="planned replacements")
    money.bar(middles, spending, width, color=COLOURS[6])
    time = f"time from now ({labels.time})" if labels.time else "time from now"
    canvas.label(work, time, "expected in the period")
    canvas.label(money, time, f"spending ({labels.money})" if labels.money else "spending")
    canvas.legend(drawing)
    return Picture(
        "forecast",
        "The coming workload and spending",
        "Overdue assets are replaced at once, in the first period.",
        drawing,
    )
