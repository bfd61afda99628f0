"""A component group's schedule: when each component is replaced."""

import math
from collections.abc import Iterator
from typing import Any

from optmaint.report import canvas, wording
from optmaint.report.canvas import BLUE, Picture
from optmaint.report.models.section import MOST_NAMED, Section
from optmaint.study.entries import StudyResult


class GroupSection(Section):
    def _times(self) -> dict[str, float]:
        """Each component's time between planned replacements. A common interval is no plan, and gives none."""
        decisions = self.entry.decisions
        plans: dict[str, Any] = {name: each for name, each in decisions.items() if isinstance(each, list | dict)}
        times = dict(plans.get("ages", {}))
        times |= {name: group["interval"] for group in plans.get("groups", []) for name in group["components"]}
        return times | {name: each * decisions["interval"] for name, each in plans.get("multiples", {}).items()}

    def applies(self) -> bool:
        return any(time != math.inf for time in self._times().values())

    def pictures(self, usual: Iterator[Picture]) -> Iterator[Picture]:
        yield from usual
        yield _schedule(self.result, self._times())


def _schedule(result: StudyResult, all_times: dict[str, float]) -> Picture:
    times = {name: time for name, time in all_times.items() if time != math.inf}
    names, left = sorted(times, key=times.__getitem__), len(all_times) - len(times)
    drawing, (axes,) = canvas.canvas(height=1.2 + 0.22 * min(len(names), MOST_NAMED))
    axes.barh(range(len(names)), sorted(times.values()), height=0.6 if len(names) <= MOST_NAMED else 1, color=BLUE)
    canvas.name_ticks(axes.yaxis, names, most=MOST_NAMED)
    axes.invert_yaxis()
    canvas.label(axes, result.labels.title("interval").replace("interval", "planned time between replacements"))
    caption = f"{wording.counted(left, 'component')} left to fail: not shown." * (left > 0)
    return Picture("schedule", "When each component is replaced", caption, drawing)
