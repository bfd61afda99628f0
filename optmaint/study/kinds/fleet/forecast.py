"""The coming periods' workload of an `age` fleet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from optmaint.models import AgeReplacement
from optmaint.models.age.workload import workload
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.progress import Progress
from optmaint.study.file.spec import ForecastSection
from optmaint.study.kinds.fleet.arrays.register import Register
from optmaint.study.kinds.fleet.groups import Group
from optmaint.study.kinds.fleet.one_by_one import OneByOne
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


def _batches(groups: Sequence[Group]) -> Iterator[tuple[IntArray, AgeReplacement]]:
    for group in groups:
        if isinstance(group, Register):
            yield from ((group.places[part], model) for part, model in group.models(group.kinds, _CHUNK))
        elif isinstance(group, OneByOne):
            order = np.argsort(group.kinds, kind="stable")
            for problem, rows in zip(
                group.problems, np.split(order, np.flatnonzero(np.diff(group.kinds[order])) + 1), strict=True
            ):
                assert isinstance(problem.model, AgeReplacement)
                yield from (
                    (group.places[rows[start : start + _CHUNK]], problem.model) for start in range(0, len(rows), _CHUNK)
                )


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
        failures, planned = workload(model, now[places, None], ages[places, None], section.period, section.periods)
        totals += np.sum([failures, planned, model.cost_failure * failures + model.cost_preventive * planned], axis=1)
        progress("forecasting", (done := done + len(places)) / len(sites))
    periods = [Period(at * section.period, (at + 1) * section.period, *its) for at, its in enumerate(totals.T.tolist())]
    overdue = np.flatnonzero(now >= ages)
    overdue = overdue[np.argsort(ages[overdue] / now[overdue], kind="stable")]
    return Forecast(periods, [Overdue(sites.name(row), now.item(row), ages.item(row)) for row in overdue.tolist()])
