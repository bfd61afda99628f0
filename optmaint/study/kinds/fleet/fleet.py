"""A fleet from its table to its result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, warn
from optmaint.models import kinds_with
from optmaint.models.abilities import Forecastable
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Status
from optmaint.problem.abilities import shares_of
from optmaint.problem.goals import read_limits
from optmaint.problem.unused import Unused, in_all, no_effect
from optmaint.solvers.algebraic.selection.limits import LimitReport
from optmaint.solvers.options import Columns
from optmaint.study.entries import Entry, Lazy, StudyResult
from optmaint.study.file.plan import Plan
from optmaint.study.kinds import unused
from optmaint.study.kinds.fleet.arrays.register import Register
from optmaint.study.kinds.fleet.arrays.selection import registers
from optmaint.study.kinds.fleet.forecast import Forecast, forecast
from optmaint.study.kinds.fleet.groups import Group, Plans, doubt_of
from optmaint.study.kinds.fleet.one_by_one import OneByOne, offers_a_front
from optmaint.study.kinds.fleet.overview import Overview, overview
from optmaint.study.kinds.fleet.sharing import Claim, share
from optmaint.study.kinds.fleet.sites import CURRENT_AGE, Sites
from optmaint.study.kinds.job import Job
from optmaint.study.running.tasks import Runner

MOST_ROWS_UNDER_LIMITS = 100_000


@dataclass
class FleetBaseline:
    totals: dict[str, float]
    runs_to_failure: bool


@dataclass(kw_only=True)
class FleetResult(Claim, StudyResult):
    kind = "fleet"
    totals: dict[str, float]
    totals_stderr: dict[str, float]
    averaged: list[str] | None = None  # the totals that are means over the rows
    baseline: FleetBaseline | None = None
    forecast: Forecast | None = None
    details: Overview


def _forecastable() -> str:
    """The models whose assets have a current age, for a message."""
    return "the model " + " or ".join(f'"{kind}"' for kind in kinds_with(Forecastable))


class Fleet(Job):
    """A checked fleet. Its rows are in groups, each of which has its own way to solve them."""

    @classmethod
    def of(cls, plan: Plan) -> "Fleet | None":
        study = plan.study
        if study.forecast and not (study.fleet and str(study.model.get("kind")) in kinds_with(Forecastable)):
            raise InputError(f"needs a [fleet] of {_forecastable()}, with a column current_age", "forecast")
        if not study.fleet:
            return None
        if study.compare:
            raise InputError("races solvers on one problem, so it cannot go with [fleet]", "compare")
        checks.number("fleet.time_limit", study.fleet.time_limit, above=0)
        checks.number("fleet.gap", study.fleet.gap or 0, at_least=0, at_most=1)
        return cls(Sites.read(plan))

    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        arrays = registers(sites)
        self.groups: list[Group] = [*arrays]
        rest = np.ones(len(sites), dtype=bool)
        for group in self.groups:
            rest[group.places] = False
        # Folders from before the detailed rows were solved as arrays hold tasks that count them among the rest.
        label = "-rest" * any(each.batch.is_detailed for each in arrays)
        self.groups += [OneByOne(sites, np.flatnonzero(rest), label)] if rest.any() else []
        self.problem = self.groups[0].problem
        self.shares = shares_of(self.problem.model)
        limits = read_limits(sites.plan.study.constraints, self.problem.model.metric_names)
        self.limits = [each for each in limits if each.metric not in self.shares]
        self.current_ages = self._current_ages()
        if len(self.problem.objectives) > 1:
            raise InputError("a fleet takes one objective; put the others under [constraints]", "minimize")
        if self.limits and len(sites) > MOST_ROWS_UNDER_LIMITS:
            raise InputError(
                f"has {len(sites):,} rows, and the limit under [constraints] is {MOST_ROWS_UNDER_LIMITS:,}; split it",
                "fleet.table",
            )

    def _current_ages(self) -> FloatArray | None:
        """The rows' current ages, if the model has such. A forecast needs every one."""
        reader, needed = self.sites.reader, self.sites.plan.study.forecast is not None
        if CURRENT_AGE not in reader.columns or not isinstance(self.problem.model, Forecastable):
            if needed:
                self.sites.table.require(CURRENT_AGE)
            return None
        ages = np.asarray(reader.values[CURRENT_AGE])
        bad = (ages < 0) | np.isinf(ages) | (np.isnan(ages) & needed)
        self.sites.table.refuse(bad, reader.columns[CURRENT_AGE], "must be a number, zero or more")
        return ages

    def swept(self, plan: Plan, jobs: Sequence[Job]) -> Job:
        for key in plan.axes:
            if key.removeprefix("model.") in self.sites.reader.columns:
                message = f"sweep: {key} changes only the rows that have no value of their own"
                warn(message)
        return super().swept(plan, jobs)

    def unused_inputs(self, plan: Plan) -> Unused:
        """A key is used if any row uses it."""
        problems = (problem for group in self.groups for problem in group.problems)
        found = in_all(unused.in_one_search(plan, problem) for problem in problems)
        for key in self.sites.overridden_keys():
            found[key] = no_effect(f"every row of {self.sites.table.name} has its own")
        for key in plan.keys.get("fleet", {}).keys() & {"gap", "time_limit"} if not self.limits else ():
            found[f"fleet.{key}"] = no_effect("the rows share no constraint")
        if CURRENT_AGE in self.sites.reader.columns and self.current_ages is None and not self.problem.is_own:
            column = self.sites.table.headers[self.sites.reader.columns[CURRENT_AGE]]
            reason = f"only {_forecastable()} has a current age"
            found[f"{self.sites.table.name}: column {column!r}"] = no_effect(reason)
        return found | unused.outside_a_plain_study(plan)

    def column(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """One column for all rows, from each group's."""
        whole = np.empty(len(self.sites), dtype=np.result_type(*parts))
        for group, part in zip(self.groups, parts, strict=True):
            whole[group.places] = part
        return whole

    def columns(self, parts: Sequence[Columns]) -> Columns:
        return {name: self.column([part[name] for part in parts]) for name in parts[0]}

    def solve(self, runner: Runner) -> tuple[list[Plans], Claim, Status | None]:
        study = self.sites.plan.study
        # Rows that can only offer a stepped front are first solved alone, in case the limits do not bind.
        tries_alone = not self.limits or offers_a_front(self.problem)
        plans = [each.solve_alone(runner) for each in self.groups] if tries_alone else []
        if study.fleet and self.limits and not (plans and self._meets_the_limits(plans)):
            return share(self.groups, self.problem.objective, self.limits, study.fleet, study.solver.name, runner)
        doubt = doubt_of(self.groups)
        claim = Claim(gap=None if doubt else max(group.gap for group in self.groups), reason=doubt)
        claim.limits = [LimitReport.of(each, binding=False) for each in self.limits] or None
        if missed := sum(group.infeasible for group in self.groups):
            claim.warning = (
                f"for {missed:,} of the rows no policy was found within the limits, and the nearest is shown"
            )
        return plans, claim, None

    def _meets_the_limits(self, plans: Sequence[Plans]) -> bool:
        totals = ((limit, sum(each.metrics[limit.metric].sum() for each in plans)) for limit in self.limits)
        return all(limit.excess(total) <= 0 for limit, total in totals)

    def run(self, runner: Runner) -> FleetResult:
        (plans, claim, status), study, now = self.solve(runner), self.sites.plan.study, self.current_ages
        metrics, last = self.columns([each.metrics for each in plans]), self.column([each.last for each in plans])
        group_of = self.column([np.full(len(group.places), place) for place, group in enumerate(self.groups)])
        row_in_group = self.column([np.arange(len(group.places)) for group in self.groups])

        def entry(place: int) -> Entry:
            found = plans[group_of.item(place)].entry(row_in_group.item(place))
            found.case, found.status = {"name": self.sites.name(place)}, status or found.status
            if now is not None:
                found.current_age, found.overdue = now.item(place), now.item(place) >= last.item(place)
            return found

        def total(parts: Sequence[Columns]) -> dict[str, float]:
            sums = {name: float(sum(part[name].sum() for part in parts)) for name in metrics}
            return {name: each / len(last) if name in self.shares else each for name, each in sums.items()}

        entries, usual = Lazy(entry, len(last)), [each.practice for each in plans if each.practice]
        alike = dict[int, int]()  # rows that stand for so many, of the same columns and design
        for group in self.groups:
            places = group.places
            alike |= {places.item(0): len(places)} if isinstance(group, Register) else dict.fromkeys(places.tolist(), 1)
        samples = list(alike)
        result = FleetResult(
            **vars(claim),
            solutions=entries,
            samples=Lazy(lambda place: entry(samples[place]), len(samples)),
            totals=total([metrics]),
            averaged=[name for name in metrics if name in self.shares] or None,
            # All rows are measured on common random numbers, so each gets what it would alone. Their errors then add.
            totals_stderr=total([each.stderr for each in plans]),
            baseline=FleetBaseline(total(usual), study.baseline is None) if len(usual) == len(plans) else None,
            details=overview(entries, metrics[self.problem.objective.metric], last, alike),
        )
        if now is not None and study.forecast:
            result.forecast = forecast(self.sites, self.groups, now, last, study.forecast, runner.progress)
        return result
