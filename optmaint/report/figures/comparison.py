"""A race: regret against the budget spent, and the spread of the final regret."""

from collections.abc import Iterator

import numpy as np

from optmaint.report import canvas
from optmaint.report.canvas import COLOURS, MARKERS, Picture
from optmaint.report.kinds.comparison import regret_title
from optmaint.study.result import Result

# A logarithmic scale has no zero, so regrets below this share of the largest are drawn there.
_FLOOR = 1e-5


def pictures(result: Result) -> Iterator[Picture]:
    solvers = [row["solver"] for row in result["standings"] if row["mean_regret"] is not None]
    regrets = {
        name: [each["regret"] for each in result.entries if each["solver"] == name and each["regret"] is not None]
        for name in solvers
    }
    if not solvers:
        return
    floor = _FLOOR * (max(map(max, regrets.values())) or 1)
    if any(len(result["regret_by_budget"][name]) > 1 for name in solvers):
        yield _by_budget(result, solvers, floor)
    yield _spread(result, regrets, floor)


def _by_budget(result: Result, solvers: list[str], floor: float) -> Picture:
    drawing, (axes,) = canvas.canvas()
    for place, name in enumerate(solvers):
        if curve := result["regret_by_budget"][name]:
            spent, style = [point["spent"] for point in curve], place % len(COLOURS)
            mean, low, high = np.maximum([[point["mean"], *point["quartiles"]] for point in curve], floor).T
            axes.plot(
                spent, mean, "-" if style == place else "--", color=COLOURS[style], marker=MARKERS[style], label=name
            )
            axes.fill_between(spent, low, high, color=COLOURS[style], alpha=0.12, linewidth=0)
    canvas.logarithmic(axes, "y")
    canvas.label(axes, "budget spent", regret_title(result))
    canvas.legend(drawing)
    caption = "A line is the mean over the repeats, and its band holds their middle half. Lower is better."
    return Picture("regret", "Regret against the budget spent", caption, drawing)


def _spread(result: Result, regrets: dict[str, list[float]], floor: float) -> Picture:
    drawing, (axes,) = canvas.canvas(height=1.4 + 0.5 * len(regrets))
    for place, values in enumerate(regrets.values()):
        shown = np.maximum(values, floor)[:: len(values) // 300 + 1]
        axes.plot(
            shown,
            place + np.linspace(-0.22, 0.22, len(shown)),
            "o",
            color=COLOURS[place % len(COLOURS)],
            alpha=0.6,
            markersize=5,
        )
        axes.plot(
            max(float(np.mean(values)), floor),
            place,
            "|",
            color="black",
            markersize=24,
            markeredgewidth=2,
            label="mean",
        )
    canvas.logarithmic(axes, "x")
    canvas.name_ticks(axes.yaxis, list(regrets))
    axes.set_ylim(len(regrets) - 0.5, -0.5)
    canvas.label(axes, regret_title(result))
    canvas.legend(drawing)
    floored = min(map(min, regrets.values())) < floor
    caption = "A dot is one repeat." + f" Regrets below {floor:.1g} are drawn there." * floored
    return Picture("spread", "The final regret of each repeat", caption, drawing)
