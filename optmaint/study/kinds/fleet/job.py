"""A fleet from its table to its result."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.models import AgeReplacement
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem.goals import Limit, Objective, read_limits
from optmaint.problem.solution import plain, row_of
from optmaint.solvers.algebraic.plans import Answer
from optmaint.solvers.search import no_optimum
from optmaint.solvers.solve import unproved
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.fleet.batches import Columns, Group, Menu, Plans
from optmaint.study.kinds.fleet.forecast import forecast
from optmaint.study.kinds.fleet.one_by_one import OneByOne
from optmaint.study.kinds.fleet.overview import overview
from optmaint.study.kinds.fleet.register import Register, registers
from optmaint.study.kinds.fleet.sites import CURRENT_AGE, Sites
from optmaint.study.result import Entry, Part
from optmaint.study.running.tasks import Runner
from optmaint.tables.writing import merged_keys

MOST_ROWS_UNDER_LIMITS = 100_000


class Fleet:
    """A checked fleet. Its rows are in groups, each of which has its own way to solve them."""

    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        self.groups: list[Group] = [*registers(sites)]
        rest = np.ones(len(sites), dtype=bool)
        for group in self.groups:
            rest[group.places] = False
        self.groups += [OneByOne(sites, np.flatnonzero(rest))] if rest.any() else []
        self.problem = self.groups[0].problem
        self.limits = read_limits(sites.plan.study.constraints, self.problem.model.metric_names)
        self.current_ages = self._current_ages()
        if len(self.problem.objectives) > 1:
            raise InputError("a fleet takes one objective; put the others under [constraints]", "minimize")
        if self.limits and len(sites) > MOST_ROWS_UNDER_LIMITS:
            raise InputError(
                f"has {len(sites):,} rows, and the limit under [constraints] is {MOST_ROWS_UNDER_LIMITS:,}; split it",
                "fleet.table",
            )

    def _current_ages(self) -> FloatArray | None:
        """Of an `age` fleet. A forecast needs every one."""
        reader, needed = self.sites.reader, self.sites.plan.study.forecast is not None
        if CURRENT_AGE not in reader.columns or not isinstance(self.problem.model, AgeReplacement):
            if needed:
                self.sites.table.require(CURRENT_AGE)
            return None
        ages = np.asarray(reader.values[CURRENT_AGE])
        bad = (ages < 0) | np.isinf(ages) | (np.isnan(ages) & needed)
        self.sites.table.refuse(bad, reader.columns[CURRENT_AGE], "must be a number, zero or more")
        return ages

    @property
    def doubt(self) -> str | None:
        return next((group.doubt for group in self.groups if group.doubt), None)

    def column(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """One column for all rows, from each group's."""
        whole = np.empty(len(self.sites), dtype=np.result_type(*parts))
        for group, part in zip(self.groups, parts, strict=True):
            whole[group.places] = part
        return whole

    def columns(self, parts: Sequence[Columns]) -> Columns:
        return {name: self.column([part[name] for part in parts]) for name in parts[0]}


class Entries(Sequence[Entry]):
    """The rows' entries, each made when it is asked for."""

    def __init__(self, fleet: Fleet, plans: Sequence[Plans], status: str | None) -> None:
        self._sites, self._plans, self._status = fleet.sites, plans, {"status": status} if status else {}
        self._group = fleet.column([np.full(len(group.places), place) for place, group in enumerate(fleet.groups)])
        self._row = fleet.column([np.arange(len(group.places)) for group in fleet.groups])
        self.notes: dict[str, np.ndarray] = {}  # columns that go into the findings
        self._samples = np.concatenate(
            [group.places[: 1 if isinstance(group, Register) else None] for group in fleet.groups]
        )

    @property
    def columns(self) -> list[str]:
        return merged_keys(row_of(self[place]) for place in self._samples.tolist())

    def __len__(self) -> int:
        return len(self._row)

    @overload
    def __getitem__(self, place: int) -> Entry: ...
    @overload
    def __getitem__(self, place: slice) -> list[Entry]: ...
    def __getitem__(self, place: int | slice) -> Any:
        if isinstance(place, slice):
            return [self[each] for each in range(len(self))[place]]
        entry = {"case": {}} | self._plans[self._group[place]].entry(self._row[place]) | self._status
        entry["case"] = {"name": self._sites.name(place)}
        return entry | {key: plain(column[place]) for key, column in self.notes.items()}

    def __iter__(self) -> Iterator[Entry]:
        return map(self.__getitem__, range(len(self)))


def check(plan: Plan) -> Fleet:
    section = plan.study.fleet
    assert section
    checks.number("fleet.time_limit", section.time_limit, above=0)
    checks.number("fleet.gap", section.gap or 0, at_least=0, at_most=1)
    return plan.inputs.once(("fleet", plan.keys), lambda: Fleet(Sites.read(plan)))


def solve(fleet: Fleet, runner: Runner) -> tuple[list[Plans], dict[str, Any]]:
    for group in fleet.groups:
        if isinstance(group, OneByOne):
            group.runner = runner
    if fleet.limits:
        return _share(fleet, runner)
    plans = [group.solve_alone() for group in fleet.groups]
    return plans, {"gap": None, "reason": fleet.doubt} if fleet.doubt else {"gap": 0.0}


def run(plan: Plan, runner: Runner) -> Part:
    fleet = check(plan)
    plans, extras = solve(fleet, runner)
    entries = Entries(fleet, plans, extras.pop("status", None))
    metrics, last = fleet.columns([each.metrics for each in plans]), fleet.column([each.last for each in plans])
    # All rows are measured on common random numbers, so that each gets what it would alone. Their errors then add.
    errors = {name: float(sum(each.stderr[name].sum() for each in plans)) for name in metrics}
    extras = {
        "kind": "fleet",
        "totals": {name: float(column.sum()) for name, column in metrics.items()},
        "totals_stderr": errors,
    } | extras
    if all(each.practice for each in plans):
        usual = {name: float(sum(each.practice[name].sum() for each in plans if each.practice)) for name in metrics}
        extras["baseline"] = {"totals": usual, "runs_to_failure": plan.study.baseline is None}
    if fleet.current_ages is not None:
        entries.notes = {CURRENT_AGE: fleet.current_ages, "overdue": fleet.current_ages >= last}
        if plan.study.forecast:
            extras["forecast"] = forecast(
                fleet.sites, fleet.groups, fleet.current_ages, last, plan.study.forecast, runner.progress
            )
    return Part(entries, extras, overview(entries, metrics[fleet.problem.objective.metric], last))


def _goals(objective: Objective, limits: Sequence[Limit]) -> list[Objective]:
    return list(dict.fromkeys([objective, *(Objective(limit.metric, limit.sign) for limit in limits)]))


def _share(fleet: Fleet, runner: Runner) -> tuple[list[Plans], dict[str, Any]]:
    from optmaint.solvers.algebraic.selection.allocation import Allocation

    study, objective, limits = fleet.sites.plan.study, fleet.problem.objective, fleet.limits
    assert study.fleet
    # Each group numbers its kinds from zero; in the fleet's menu they follow one another.
    starts = np.cumsum([0, *(group.kinds.max() + 1 for group in fleet.groups)])
    kinds = [group.kinds + start for group, start in zip(fleet.groups, starts, strict=False)]
    menus = [group.menu(_goals(objective, limits)) for group in fleet.groups]
    menu = Menu.joined([replace(each, kind=each.kind + start) for each, start in zip(menus, starts, strict=False)])
    del menus
    if any(limit.bound == 0 for limit in limits):  # which the shortest times would meet by underflow alone
        menu = menu.taking(~_as_good_as_zero(menu))

    def evaluate(options: Menu, points: FloatArray) -> Columns:
        parts = []
        for group, start, end in zip(fleet.groups, starts, starts[1:], strict=False):
            if (its := (options.kind >= start) & (options.kind < end)).any():
                parts.append(group.evaluate(replace(options.taking(its), kind=options.kind[its] - start), points[its]))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    runner.progress("allocating", 0)
    engine = "scip_direct" if study.solver.name == "pyomo-scip" else "highs"
    counts = np.bincount(np.concatenate(kinds))
    allocation = Allocation(
        menu, counts, evaluate, engine=engine, gap=study.fleet.gap, time_limit=study.fleet.time_limit
    )
    del menu
    found = allocation.best(objective, limits)
    reason = fleet.doubt or ("the search rests on simulation" if allocation.simulated else None)
    extras: dict[str, Any]
    if found.options is not None:
        extras = {"gap": found.gap, "bound": objective.sign * found.bound, "timed_out": found.timed_out}
        extras["limits"] = allocation.price_limits(objective, limits, found)
        if _as_good_as_zero(found.options).any():
            reason = no_optimum("time")
        if not allocation.simulated:
            extras |= {"gap": None, "bound": None} if reason else {}
            reason = reason or Answer(None, found.gap, found.timed_out).doubt
            extras |= {"status": "feasible", "reason": reason} if reason else {"status": "optimal"}
    elif found.timed_out:
        raise TimeoutError("the time limit ended the search before it found any plan; raise fleet.time_limit")
    else:
        reason = reason or (None if found.bound == math.inf else "the limits can be met or missed by rounding alone")
        found, rows, advice = allocation.diagnose(limits)
        extras = {"gap": None, "limits": rows, "advice": advice, "status": "infeasible"}
        extras |= unproved(reason) if reason else {}
    assert found.options
    assert found.copies is not None
    order = np.argsort(found.options.kind, kind="stable")
    menu, chosen = found.options.taking(order), _for_each_row(found.copies[order], np.concatenate(kinds))
    splits = np.split(chosen, np.cumsum([len(each) for each in kinds])[:-1])
    picks = (replace(menu.taking(each), kind=group.kinds) for group, each in zip(fleet.groups, splits, strict=True))
    return [group.adopt(each) for group, each in zip(fleet.groups, picks, strict=True)], extras


def _as_good_as_zero(menu: Menu) -> np.ndarray:
    return menu.refinable & (menu.point > 0) & (menu.point < 1e-50)


def _for_each_row(copies: IntArray, kinds: IntArray) -> IntArray:
    """Deal each kind's picked options to its rows, in their order."""
    chosen = np.empty(len(kinds), dtype=int)
    chosen[np.argsort(kinds, kind="stable")] = np.repeat(np.arange(len(copies)), copies)
    return chosen
