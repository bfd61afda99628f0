"""The coming periods' workload of a fleet whose model is `Forecastable`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.progress import Progress
from optmaint.study.file.spec import ForecastSection
from optmaint.study.kinds.fleet.arrays.register import Register
from optmaint.study.kinds.fleet.groups import Group
from optmaint.study.kinds.fleet.sites import Sites

_CHUNK = 250


@dataclass
class Period:
    from_: float
    to: float
    failures: float
    preventive_replacements: float
    spending: float  # in the money of its own period, without discounting


@dataclass
class Overdue:
    name: str
    current_age: float
    age: float


@dataclass
class Forecast:
    periods: list[Period]
    overdue: list[Overdue]


def _batches(groups: Sequence[Group]) -> Iterator[tuple[IntArray, Any]]:
    """Each `Forecastable` model with the places of its rows, at most `_CHUNK` at a time."""
    for group in groups:
        if isinstance(group, Register):
            yield from ((group.places[part], model) for part, model in group.batch.models(group.kinds, _CHUNK))
            continue
        order = np.argsort(group.kinds, kind="stable")
        rows_by_kind = np.split(group.places[order], np.flatnonzero(np.diff(group.kinds[order])) + 1)
        for problem, places in zip(group.problems, rows_by_kind, strict=True):
            yield from ((places[start : start + _CHUNK], problem.model) for start in range(0, len(places), _CHUNK))


def forecast(
    sites: Sites,
    groups: Sequence[Group],
    now: FloatArray,
    ages: FloatArray,
    section: ForecastSection,
    progress: Progress,
) -> Forecast:
    totals, done = np.zeros((3, section.periods)), 0
    for places, model in _batches(groups):
        totals += np.sum(model.workload(now[places, None], ages[places, None], section.period, section.periods), axis=1)
        progress("forecasting", (done := done + len(places)) / len(sites))
    periods = [Period(at * section.period, (at + 1) * section.period, *its) for at, its in enumerate(totals.T.tolist())]
    overdue = np.flatnonzero(now >= ages)
    overdue = overdue[np.argsort(ages[overdue] / now[overdue], kind="stable")]
    return Forecast(periods, [Overdue(sites.name(row), now.item(row), ages.item(row)) for row in overdue.tolist()])
