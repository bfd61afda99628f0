"""A redundancy allocation: what each subsystem is fitted with."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from optmaint.report import canvas
from optmaint.report.canvas import COLOURS, Picture, text
from optmaint.report.models.section import MOST_NAMED, Section


class RedundancySection(Section):
    def applies(self) -> bool:
        return isinstance(self.entry.decisions.get("allocation"), list)

    def pictures(self, usual: Iterator[Picture]) -> Iterator[Picture]:
        yield from usual
        yield _allocation(self.entry.decisions["allocation"])


def _allocation(allocation: list[dict[str, Any]]) -> Picture:
    subsystems, choices = (list(dict.fromkeys(each[key] for each in allocation)) for key in ("subsystem", "choice"))
    drawing, (axes,) = canvas.canvas(height=1.5 + 0.22 * min(len(subsystems), MOST_NAMED))
    fitted = np.zeros(len(subsystems))
    for place, choice in enumerate(sorted(choices)):
        units = {each["subsystem"]: each["units"] for each in allocation if each["choice"] == choice}
        counts = np.array([units.get(each, 0) for each in subsystems])
        name = text(f"choice {choice}") if len(choices) <= len(COLOURS) else None
        rows = np.flatnonzero(counts)
        axes.barh(rows, counts[rows], left=fitted[rows], height=0.7, color=COLOURS[place % len(COLOURS)], label=name)
        fitted += counts
    canvas.name_ticks(axes.yaxis, subsystems, most=MOST_NAMED)
    canvas.integer_ticks(axes.xaxis)
    axes.invert_yaxis()
    canvas.label(axes, "units in parallel", "subsystem")
    canvas.legend(drawing)
    return Picture("allocation", "The units in each subsystem", "", drawing)
