"""Each schedule as the calendars that it keeps and the interval at which it replaces each component."""

import math
from collections.abc import Sequence

import numpy as np

from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Decisions, Labels


def unpacked(decisions: Decisions, names: Sequence[str]) -> tuple[list[Numbers], list[Numbers]]:
    """The intervals of the calendars, and the planned age or interval of each component."""
    schedule = decisions["schedule"]
    if schedule == "individual":
        return [], [decisions["ages"][name] for name in names]
    if schedule == "groups":
        intervals = {name: group["interval"] for group in decisions["groups"] for name in group["components"]}
        return [group["interval"] for group in decisions["groups"]], [intervals[name] for name in names]
    interval = decisions["interval"]
    return [interval], [interval * (decisions["multiples"][name] if schedule == "multiples" else 1) for name in names]


def packed(
    schedule: str, names: Sequence[str], integer: bool, intervals: FloatArray, multiples: FloatArray
) -> Decisions:
    """The decisions of a plan, from each component's calendar and its multiple of that."""

    def number(value: float, integer: bool = integer) -> float:
        return round(value) if integer and math.isfinite(value) else float(value)

    if schedule == "individual":
        return {"schedule": schedule, "ages": dict(zip(names, map(number, intervals), strict=True))}
    if schedule == "groups":
        groups = []
        for interval in np.unique(intervals):
            members = [names[place] for place in np.flatnonzero(intervals == interval).tolist()]
            groups.append({"interval": number(interval), "components": members})
        return {"schedule": schedule, "groups": groups}
    stops = np.where(np.isinf(intervals), math.inf, multiples)
    by_name = {name: number(each, True) for name, each in zip(names, stops, strict=True)}
    return {"schedule": schedule, "interval": number(intervals.min()), "multiples": by_name}


def advice(decisions: Decisions, renews_all: bool, labels: Labels) -> str:
    schedule, interval = decisions["schedule"], decisions.get("interval")
    if schedule == "individual":
        return "Replace each component at its own age, or at failure if that comes first."
    failure = "renew them all at any failure" if renews_all else "replace one that fails alone"
    if schedule == "groups":
        planned = [group for group in decisions["groups"] if group["interval"] < math.inf]
        left = sum(len(group["components"]) for group in decisions["groups"] if group not in planned)
        if planned:
            calendars = "one calendar" if len(planned) == 1 else f"{len(planned)} calendars"
            rest = f" Leave {left} of them to fail." * (left > 0)
            return f"Replace the components in groups, on {calendars} as listed, and {failure}.{rest}"
    elif interval is not None and interval < math.inf:
        every = f"at intervals of {labels.duration(interval)}"
        if schedule == "multiples":
            return f"Stop {every}, replace each component at its multiple of that as listed, and {failure}."
        return f"Replace all components together {every}, and {failure}."
    return f"Plan no stops: {failure}."
