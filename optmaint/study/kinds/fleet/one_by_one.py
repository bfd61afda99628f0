"""The rows of a fleet that are solved singly, as tasks. Equal rows are computed once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optmaint.errors import InputError, in_place
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions, Integer, Metrics, Objective, Problem, Status
from optmaint.problem.abilities import Simulated
from optmaint.problem.structures import Calendars
from optmaint.progress import Progress
from optmaint.serialization import Json, read
from optmaint.simulation.reuse import reusing_simulations
from optmaint.solvers.algebraic.plans import Engine, milps_of
from optmaint.solvers.algebraic.selection.options import Columns, Options
from optmaint.solvers.branches import continuous_count
from optmaint.solvers.claims import OUT_OF_BUDGET, describe
from optmaint.solvers.exact.counts import doubt_of_skipped_counts
from optmaint.solvers.exact.steps import doubt_at_the_last_step
from optmaint.solvers.fronts.discretization import discretize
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
    fixed: Decisions
    last: str | None  # the decision that an option's point is a value of


@dataclass
class _Tabulated:
    """A row's policies that a plan could use."""

    designs: list[_Design]
    design: list[int]
    point: FloatArray
    refinable: list[bool]
    metrics: Columns
    sd: Columns
    doubt: str | None = None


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


def _tabulated(problem: Problem, settings: Settings) -> _Tabulated:
    if offers_a_front(problem) or (problem.is_own and not can_enumerate(problem, settings.start(problem)[0].budget)):
        return _from_its_front(problem, settings)
    search = settings.start(problem)[0]
    known = discretize(search, ends=not problem.is_noisy, steps=_SIMULATED_STEPS)
    places, refinable = known.efficient(), known.on_a_curve & ~np.isin(known.table_of, list(known.doubts))
    if not problem.is_noisy:  # a bound needs the whole of each curve
        curves = np.isin(known.table_of, known.table_of[open_cells := known.open_cells])
        curves &= known.feasible | (not problem.is_own)
        places = np.union1d(places, np.flatnonzero(curves))
        refinable = curves & (np.isfinite(known.points) | np.roll(open_cells, 1))
    used, design = np.unique(known.table_of[places], return_inverse=True)
    designs = [_Design(each.fixed, next(iter(each.free), None)) for each in (known.tables[at].branch for at in used)]
    doubt, plans = search.doubt if search.complete else OUT_OF_BUDGET, []
    if problem.is_structured:
        outcome = run_search(problem, settings)[1]
        doubt, plans = doubt or outcome.findings.get("reason"), outcome.front or [outcome.decisions]
        if outcome.front and any(isinstance(milp.structure, Calendars) for milp in milps_of(problem, Engine())):
            doubt = _STEPPED
    measured, zeros = [problem.evaluate(policy).metrics for policy in plans], np.zeros(len(plans))
    return _Tabulated(
        designs + [_Design(policy, None) for policy in plans],
        [*design.tolist(), *range(len(designs), len(designs) + len(plans))],
        np.append(known.points[places], zeros),
        refinable[places].tolist() + [False] * len(plans),
        {name: np.append(values[places], [each[name] for each in measured]) for name, values in known.metrics.items()},
        {name: np.append(values[places], zeros) for name, values in known.sd.items()},
        None if problem.is_noisy else doubt,
    )


def _from_its_front(problem: Problem, settings: Settings) -> _Tabulated:
    """A row that cannot be tabulated offers the policies on its own front."""
    outcome = run_search(problem, settings)[1]
    pairs = [
        (policy, settings.measure(problem, policy, _OPTIONS_STREAM)) for policy in outcome.front or [outcome.decisions]
    ]
    if not (pairs := [pair for pair in pairs if problem.meets_limits(pair[1])]):
        raise InputError("has no policy that meets the constraints that hold for each row")
    names, is_whole = problem.model.metric_names, len(problem.objectives) == 1 or outcome.findings.get("whole")
    doubt = outcome.findings.get("reason") or (None if is_whole else _STEPPED)
    return _Tabulated(
        [_Design(policy, None) for policy, _ in pairs],
        list(range(len(pairs))),
        np.zeros(len(pairs)),
        [False] * len(pairs),
        {name: np.array([each.metrics[name] for _, each in pairs]) for name in names},
        {name: np.array([each.stderr[name] for _, each in pairs]) for name in names},
        doubt,
    )


class OneByOne(Group):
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

    def options(self, goals: Sequence[Objective], runner: Runner) -> Options:
        jobs = [
            (kind, problem.with_goals(goals, problem.limits if offers_a_front(problem) else []), ())
            for kind, problem in enumerate(self.problems)
        ]
        parts, tables = [], self._run(runner, "tabulating", _tabulated, jobs, solver="auto", options={})
        is_noisy = any(problem.is_noisy for problem in self.problems)
        for kind, found in enumerate(read(list[_Tabulated], tables)):
            if not found.design:
                raise self.sites.table.error(
                    int(self._firsts[kind]), None, "solver.budget is too small to evaluate any policy"
                )
            self._designs.append(found.designs)
            self.doubt, design = self.doubt or found.doubt, np.array(found.design)
            whole = np.array([isinstance(self._range(kind, each), Integer) for each in found.designs])[design]
            kinds, refinable = np.full(len(design), kind), np.array(found.refinable)
            # Simulated rows have only the goals' metrics, so exact ones among them must match.
            names = [each.metric for each in goals] if is_noisy else found.metrics
            metrics, sd = ({name: each[name] for name in names} for each in (found.metrics, found.sd))
            parts.append(Options(kinds, design, found.point, refinable, whole, metrics, sd))
        return Options.joined(parts)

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

    def evaluate(self, options: Options, points: FloatArray) -> Columns:
        rows = [self._metrics(*each) for each in zip(options.kind, options.design, points, strict=True)]
        return {
            name: np.array([np.broadcast_to(row[name], points.shape[1]) for row in rows]) for name in options.metrics
        }

    def adopt(self, designs: IntArray, points: FloatArray, runner: Runner) -> Plans:
        picks = np.column_stack([self.kinds, designs, points])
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
