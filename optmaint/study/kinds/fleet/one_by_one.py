"""The rows of a fleet that are solved singly, as tasks. Equal rows are computed once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optmaint.errors import InputError, in_place
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions, Estimate, Integer, Metrics, Objective, Problem, Status
from optmaint.problem.abilities import Simulated
from optmaint.problem.structures import Calendars
from optmaint.progress import Progress
from optmaint.serialization import Json, read
from optmaint.simulation.reuse import reusing_simulations
from optmaint.solvers.algebraic.plans import Engine, milps_of
from optmaint.solvers.branches import continuous_count
from optmaint.solvers.claims import OUT_OF_BUDGET, describe
from optmaint.solvers.exact.counts import doubt_of_skipped_counts
from optmaint.solvers.exact.steps import doubt_at_the_last_step
from optmaint.solvers.fronts.discretization import discretize
from optmaint.solvers.options import CONTINUOUS, INTEGER, ISOLATED, Columns, OptionTable, matrix_of
from optmaint.solvers.routing.traits import can_enumerate
from optmaint.solvers.solve import Settings, run_search, solve_with
from optmaint.study.entries import Entry
from optmaint.study.kinds.baseline import add_baseline
from optmaint.study.kinds.fleet.groups import Group, Plans
from optmaint.study.kinds.fleet.sites import Sites
from optmaint.study.running.tasks import Runner, Task, batches, digest

MOST_KINDS = 50_000
_QUICK_ROWS_IN_A_TASK = 50
_OPTIONS_STREAM = 6
_SIMULATED_STEPS = 50  # finer ones differ by less than the noise, and only slow the MILP
_STEPPED = "a row's plans are taken from a stepped front, so one between its steps may be better"
_Job = tuple[int, Problem, Sequence[Any]]  # a kind of row, its problem, and the arguments that follow the settings


@dataclass
class _Design:
    """What a curve of options stands for."""

    fixed: Decisions
    last: str | None  # the decision that an option's point is a value of


@dataclass
class _StoredOptions:
    """One row's `OptionTable`, as tasks.jsonl holds it. Earlier versions wrote the same fields, so they must stay."""

    designs: list[_Design]
    design: list[int]  # each option's curve
    point: FloatArray
    refinable: list[bool]  # whether exact policies lie beside each option
    metrics: Columns
    sd: Columns
    doubt: str | None = None  # why a better policy may be missing

    def add(self, policy: Decisions, estimate: Estimate) -> None:
        """A policy that lies on no curve."""
        self.design.append(len(self.designs))
        self.designs.append(_Design(policy, None))
        self.point = np.append(self.point, 0.0)
        self.refinable.append(False)
        for columns, values in ((self.metrics, estimate.metrics), (self.sd, estimate.stderr)):
            columns.update({name: np.append(column, values[name]) for name, column in columns.items()})

    def table(self, names: Sequence[str], is_integer: Sequence[bool]) -> OptionTable:
        """With these metrics. `is_integer` says of each design whether its last decision is."""
        spacing = np.where(self.refinable, np.where(is_integer, INTEGER, CONTINUOUS)[self.design], ISOLATED)
        values, sd = matrix_of(self.metrics, names, self.point.shape), {name: self.sd[name] for name in names}
        return OptionTable.of(self.point, values, spacing, curve=self.design, names=tuple(names), sd=sd)


@dataclass
class _Batch:
    results: list[Json]


@reusing_simulations()
def _batch(work: Callable[..., Any], jobs: list[tuple[str, tuple[Any, ...]]], *, progress: Progress) -> _Batch:
    results = []
    for place, arguments in jobs:
        with in_place(place):
            results.append(work(*arguments))
    return _Batch(results)


def _solved(problem: Problem, settings: Settings, practice: Decisions | None, policy: Decisions | None = None) -> Entry:
    """The row's own optimum; or, given a `policy`, that one measured afresh."""
    if policy is None:
        solution = solve_with(problem, settings)[0]
    else:
        estimate = settings.measure(problem, policy)
        status: Status = "estimated" if problem.is_noisy else "feasible"
        solution = describe(problem, policy, estimate, str(settings.solver), status, {"method": "allocation"})
    return add_baseline(Entry.of(solution), problem, practice, settings)


def offers_a_front(problem: Problem) -> bool:
    """Whether a built-in model has too many decisions for its policies to be tabulated along one."""
    return not problem.is_own and (problem.is_modular or continuous_count(problem) > 1)


def _tabulated(problem: Problem, settings: Settings) -> _StoredOptions:
    """The policies of one row that a plan could use."""
    if offers_a_front(problem) or (problem.is_own and not can_enumerate(problem, settings.start(problem)[0].budget)):
        return _from_its_front(problem, settings)
    search = settings.start(problem)[0]
    known = discretize(search, ends=not problem.is_noisy, steps=_SIMULATED_STEPS)
    options, places, refinable = known.options, known.efficient(), known.on_a_curve & ~known.is_simulated
    if not problem.is_noisy:  # a bound needs all of each curve
        on_curves = np.isin(options.row, options.row[options.is_open]) & (known.feasible | (not problem.is_own))
        places = np.union1d(places, np.flatnonzero(on_curves))
        refinable = on_curves & (np.isfinite(options.point) | np.roll(options.is_open, 1))
    options = options.listing(places)
    used, design = np.unique(options.row, return_inverse=True)
    designs = [_Design(each.fixed, next(iter(each.free), None)) for each in (known.tables[at].branch for at in used)]
    sd = {name: options.sd.get(name, np.zeros(len(places))) for name in options.names}
    stored = _StoredOptions(designs, design.tolist(), options.point, refinable[places].tolist(), options.metrics, sd)
    doubt = search.doubt if search.complete else OUT_OF_BUDGET
    if problem.is_structured:
        outcome = run_search(problem, settings)[1]
        doubt = doubt or outcome.findings.get("reason")
        if outcome.front and any(isinstance(milp.structure, Calendars) for milp in milps_of(problem, Engine())):
            doubt = _STEPPED
        for policy in outcome.front or [outcome.decisions]:
            stored.add(policy, problem.evaluate(policy))
    return replace(stored, doubt=None if problem.is_noisy else doubt)


def _from_its_front(problem: Problem, settings: Settings) -> _StoredOptions:
    """A row that cannot be tabulated offers the policies on its own front."""
    outcome, columns = run_search(problem, settings)[1], dict.fromkeys(problem.model.metric_names, np.zeros(0))
    is_complete = len(problem.objectives) == 1 or outcome.findings.get("whole")
    doubt = outcome.findings.get("reason") or (None if is_complete else _STEPPED)
    stored = _StoredOptions([], [], np.zeros(0), [], dict(columns), dict(columns), doubt)
    for policy in outcome.front or [outcome.decisions]:
        if problem.meets_limits(estimate := settings.measure(problem, policy, _OPTIONS_STREAM)):
            stored.add(policy, estimate)
    if not stored.designs:
        raise InputError("has no policy that meets the constraints that hold for each row")
    return stored


class OneByOne(Group):
    """Rows of any model. Each kind of row is a problem of its own."""

    def __init__(self, sites: Sites, places: IntArray, label: str = "") -> None:
        self.sites, self.places, self._label = sites, places, label  # the label goes into its tasks' keys
        first: dict[str, int] = {}
        firsts = [first.setdefault(repr(sites.own_keys(place)), place) for place in places.tolist()]
        if len(first) > MOST_KINDS:
            raise InputError(
                f"has {len(first):,} different rows to solve one by one, and the limit is {MOST_KINDS:,}; "
                "round its values so that more rows are equal, or split it",
                "fleet.table",
            )
        self._firsts, self.kinds = np.unique(firsts, return_inverse=True)
        self.problems = [sites.problem(int(place)) for place in self._firsts]
        self.problem = self.problems[0]
        self._practices = []
        for place, problem in zip(self._firsts, self.problems, strict=True):
            with sites.reader.at(int(place)):
                sites.plan.settings.start(problem)
                self._practices.append(sites.plan.baseline_of(problem))
        self._designs: list[list[_Design]] = []

    def _run(
        self, runner: Runner, stage: str, work: Callable[..., Any], jobs: Sequence[_Job], key: str = "", **changes: Any
    ) -> list[Json]:
        slow = self.problem.is_structured or (isinstance(model := self.problem.model, Simulated) and model.can_be_noisy)
        slow |= self.problem.is_black_box
        settings, table = replace(self.sites.plan.settings, threads=runner.threads, **changes), self.sites.table
        named = [
            (f"{table.name}: row {table.rows[self._firsts[kind]]}", (problem, settings, *more))
            for kind, problem, more in jobs
        ]
        tasks = [
            Task(f"{stage}{self._label}{key}-{start}", _batch, (work, each))
            for start, each in batches(named, 1 if slow else _QUICK_ROWS_IN_A_TASK)
        ]
        return [each for batch in runner.run(stage, _Batch, tasks) for each in batch.results]

    def solve_alone(self, runner: Runner) -> Plans:
        jobs = [(kind, problem, [self._practices[kind]]) for kind, problem in enumerate(self.problems)]
        entries = read(list[Entry], self._run(runner, "solving", _solved, jobs))
        doubts = (each.findings.get("reason", "a row is not proved") for each in entries if each.status == "feasible")
        self.doubt, self.gap = next(doubts, None), max(each.findings.get("gap", 0.0) for each in entries)
        self.infeasible = sum(entries[kind].status == "infeasible" for kind in self.kinds)
        return self._plans(entries, self.kinds)

    def options(self, goals: Sequence[Objective], runner: Runner) -> OptionTable:
        jobs = [
            (kind, problem.with_goals(goals, problem.limits if offers_a_front(problem) else []), ())
            for kind, problem in enumerate(self.problems)
        ]
        stored = read(
            list[_StoredOptions], self._run(runner, "tabulating", _tabulated, jobs, solver="auto", options={})
        )
        # Simulated rows have only the goals' metrics, so exact ones among them must match.
        is_noisy, tables = any(problem.is_noisy for problem in self.problems), []
        names = list(dict.fromkeys(each.metric for each in goals) if is_noisy else stored[0].metrics)
        for kind, found in enumerate(stored):
            if not found.design:
                row = int(self._firsts[kind])
                raise self.sites.table.error(row, None, "solver.budget is too small to evaluate any policy")
            self._designs.append(found.designs)
            self.doubt = self.doubt or found.doubt
            tables.append(found.table(names, [isinstance(self._range(kind, each), Integer) for each in found.designs]))
        return OptionTable.stacked(tables, names)

    def _range(self, kind: int, design: _Design) -> Any:
        return design.last and self.problems[kind].space.variable(design.last, design.fixed)

    def _policy(self, kind: int, place: int, point: Any) -> Decisions:
        if (design := self._designs[kind][place]).last is None:
            return design.fixed
        return design.fixed | {design.last: self._range(kind, design).value(point)}

    def _metrics(self, kind: int, place: int, points: FloatArray) -> Metrics:
        problem, design = self.problems[kind], self._designs[kind][place]
        if design.last is None:
            return dict(problem.evaluate(design.fixed).metrics)
        return problem.along(design.fixed, design.last, self._range(kind, design), points)

    def evaluate(self, options: OptionTable, points: FloatArray) -> FloatArray:
        found = (self._metrics(*each) for each in zip(options.row, options.curve, points, strict=True))
        return np.hstack([matrix_of(metrics, options.names, points.shape[1:]) for metrics in found])

    def adopt(self, curves: IntArray, points: FloatArray, runner: Runner) -> Plans:
        picks = np.column_stack([self.kinds, curves, points])
        chosen, which = np.unique(picks, axis=0, return_inverse=True)
        jobs = [
            (kind, self.problems[kind], [self._practices[kind], self._policy(kind, design, point)])
            for (kind, design), point in zip(chosen[:, :2].astype(int), chosen[:, 2], strict=True)
        ]
        doubts = (
            doubt_of_skipped_counts(problem, policy) or doubt_at_the_last_step(problem, [policy])
            for _, problem, (_, policy) in jobs
        )
        self.doubt = self.doubt or next(filter(None, doubts), None)
        return self._plans(read(list[Entry], self._run(runner, "measuring", _solved, jobs, digest(chosen))), which)

    def _plans(self, entries: list[Entry], which: IntArray) -> Plans:
        def columns(tables: list[dict[str, float]]) -> Columns:
            names = [name for name in tables[0] if all(name in table for table in tables)]
            return {name: np.array([table[name] for table in tables], dtype=float)[which] for name in names}

        usual = [each.baseline.metrics for each in entries if each.baseline]
        lasts = ([None, *each.decisions.values()][-1] for each in entries)
        lasts = (None if self.problem.is_modular else each for each in lasts)
        return Plans(
            columns([each.metrics for each in entries]),
            columns([each.stderr for each in entries]),
            lambda row: replace(entries[which[row]]),
            columns(usual) if len(usual) == len(entries) else None,
            np.array([each if isinstance(each, int | float) else math.nan for each in lasts])[which],
        )
