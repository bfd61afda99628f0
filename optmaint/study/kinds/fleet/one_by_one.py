"""The rows of a fleet that are solved singly, as tasks. Equal rows are computed once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.errors import InputError, in_place
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions, Integer, Problem
from optmaint.problem.goals import Objective
from optmaint.problem.solution import plain, restored
from optmaint.problem.structures import Calendars
from optmaint.solvers.fronts.discretization import survey
from optmaint.solvers.noisy.final_measurement import measure_precisely
from optmaint.solvers.solve import Progress, Settings, describe, run_search, solve_with
from optmaint.study.kinds.fleet.batches import Columns, Group, Menu, Plans
from optmaint.study.kinds.fleet.sites import Sites
from optmaint.study.kinds.single import profiles as landscape
from optmaint.study.running.tasks import Outcome, Runner, Task, digest

MOST_KINDS = 50_000
_QUICK_ROWS_IN_A_TASK = 50


def _batch(work: Callable[..., Any], jobs: list[tuple[str, tuple[Any, ...]]], *, progress: Progress) -> Outcome:
    results = []
    for place, arguments in jobs:
        with in_place(place):
            results.append(plain(work(*arguments)))
    return {"results": results}


def _solved(
    problem: Problem, settings: Settings, practice: Decisions | None, policy: Decisions | None
) -> dict[str, Any]:
    """The row's own optimum; or, given a `policy`, that one measured afresh."""
    if policy is None:
        solution = solve_with(problem, settings)[0]
    else:
        estimate = measure_precisely(problem, policy, settings.precision, settings.fresh_run())
        solution = describe(
            problem, policy, estimate, settings.solver, "estimated" if problem.is_noisy else "feasible", {}
        )
    usual = (
        {}
        if practice is None
        else {"baseline": landscape.baseline(problem, practice, solution.decisions, solution.metrics, settings)}
    )
    return solution.to_dict() | usual


def _options(problem: Problem, settings: Settings) -> dict[str, Any]:
    """A row's policies that a plan could use, as designs, and options that name a design and its last decision."""
    search = settings.start(problem)[0]
    known = survey(search, ends=not problem.is_noisy)
    places, refinable = known.efficient(), known.on_a_curve & ~np.isin(known.table_of, list(known.doubts))
    if not problem.is_noisy:
        # A bound needs the whole of each curve.
        open_cells = known.open_cells
        curves = np.isin(known.table_of, known.table_of[open_cells])
        places = np.union1d(places, np.flatnonzero(curves))
        refinable = curves & (np.isfinite(known.points) | np.roll(open_cells, 1))
    used, design = np.unique(known.table_of[places], return_inverse=True)
    designs = [
        {"fixed": known.tables[table].branch.fixed, "last": next(iter(known.tables[table].branch.free), None)}
        for table in used
    ]
    options = {
        "design": design.tolist(),
        "point": known.points[places].tolist(),
        "refinable": refinable[places].tolist(),
        "metrics": {name: values[places].tolist() for name, values in known.metrics.items()},
        "sd": {name: values[places].tolist() for name, values in known.sd.items()},
    }
    doubt = search.doubt if search.complete else "the budget ended the search before it had covered every policy"
    if problem.is_structured:
        outcome = run_search(problem, settings)[1]
        doubt = doubt or outcome.findings.get("reason")
        structures = (
            problem.model.structure(each.fixed) for each in problem.branches if problem.model.has_structure(each.fixed)
        )
        if len(problem.objectives) > 1 and any(isinstance(each, Calendars) for each in structures):
            doubt = "a row's plans are taken from a stepped front, so one between its steps may be better"
        for policy in outcome.front or [outcome.decisions]:
            for key, value in (("design", len(designs)), ("point", 0.0), ("refinable", False)):
                options[key].append(value)
            designs.append({"fixed": policy, "last": None})
            for name, value in problem.evaluate(policy).metrics.items():
                options["metrics"][name].append(value)
                options["sd"][name].append(0.0)
    return {"designs": designs, **options, "doubt": None if problem.is_noisy else doubt}


class OneByOne(Group):
    def __init__(self, sites: Sites, places: IntArray) -> None:
        self.sites, self.places = sites, places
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
        self._designs: list[list[dict[str, Any]]] = []
        self.runner: Runner  # given when the fleet runs

    def _run(
        self, stage: str, work: Callable[..., Any], jobs: Sequence[tuple[int, tuple[Any, ...]]], key: str = ""
    ) -> list[Any]:
        quick = not (self.problem.model.can_be_noisy or self.problem.is_structured)
        size = _QUICK_ROWS_IN_A_TASK if quick else 1
        named = [
            (f"{self.sites.table.name}: row {self.sites.table.rows[self._firsts[kind]]}", arguments)
            for kind, arguments in jobs
        ]
        tasks = [
            Task(f"{stage}{key}-{start}", _batch, (work, named[start : start + size]))
            for start in range(0, len(jobs), size)
        ]
        return [result for outcome in self.runner.run(stage, tasks) for result in outcome["results"]]

    @property
    def _settings(self) -> Settings:
        return replace(self.sites.plan.settings, threads=self.runner.threads)

    def solve_alone(self) -> Plans:
        jobs = [
            (kind, (problem, self._settings, self._practices[kind], None)) for kind, problem in enumerate(self.problems)
        ]
        entries = self._run("solving", _solved, jobs)
        unproved = (
            entry["findings"].get("reason", "a row is not proved") for entry in entries if entry["status"] == "feasible"
        )
        self.doubt = next(unproved, None)
        return self._plans(entries, self.kinds)

    def menu(self, goals: Sequence[Objective]) -> Menu:
        settings = replace(self._settings, solver="auto", options={})
        jobs = [(kind, (problem.aiming_at(goals, []), settings)) for kind, problem in enumerate(self.problems)]
        menus = []
        for kind, found in enumerate(self._run("tabulating", _options, jobs)):
            self._designs.append(designs := restored(found["designs"]))
            self.doubt = self.doubt or found.get("doubt")
            lasts = (each["last"] and self.problems[kind].variable(each["last"], each["fixed"]) for each in designs)
            whole = np.array([isinstance(each, Integer) for each in lasts], dtype=bool)
            design, columns = (
                np.array(found["design"], dtype=int),
                [
                    {name: np.array(restored(each), dtype=float) for name, each in found[key].items()}
                    for key in ("metrics", "sd")
                ],
            )
            if len(design) == 0:
                raise self.sites.table.error(
                    int(self._firsts[kind]), None, "solver.budget is too small to evaluate any policy"
                )
            menus.append(
                Menu(
                    np.full(len(design), kind),
                    design,
                    np.array(restored(found["point"]), dtype=float),
                    np.array(found["refinable"]),
                    whole[design],
                    *columns,
                )
            )
        return Menu.joined(menus)

    def _policy(self, kind: int, design: int, point: Any) -> Decisions:
        fixed, last = self._designs[kind][design].values()
        if last is None:
            return fixed
        return fixed | {last: point if np.ndim(point) else self.problems[kind].variable(last, fixed).value(point)}  # type: ignore[union-attr]

    def evaluate(self, options: Menu, points: FloatArray) -> Columns:
        rows = [
            self.problems[kind].model.metrics(self._policy(kind, design, row))
            for kind, design, row in zip(options.kind, options.design, points, strict=True)
        ]
        return {
            name: np.array([np.broadcast_to(row[name], points.shape[1]) for row in rows]) for name in options.metrics
        }

    def adopt(self, options: Menu) -> Plans:
        chosen, which = np.unique(
            np.column_stack([options.kind, options.design, options.point]), axis=0, return_inverse=True
        )
        jobs = []
        for kind, design, point in zip(chosen[:, 0].astype(int), chosen[:, 1].astype(int), chosen[:, 2], strict=True):
            jobs.append(
                (kind, (self.problems[kind], self._settings, self._practices[kind], self._policy(kind, design, point)))
            )
        return self._plans(self._run("measuring", _solved, jobs, digest(plain(chosen))), which)

    def _plans(self, entries: list[dict[str, Any]], which: IntArray) -> Plans:
        def columns(tables: list[dict[str, float]]) -> Columns:
            return {name: np.array([table[name] for table in tables], dtype=float)[which] for name in tables[0]}

        usual = (
            columns([entry["baseline"]["metrics"] for entry in entries])
            if all("baseline" in entry for entry in entries)
            else None
        )
        stderr = columns([entry["stderr"] for entry in entries])
        lasts = [restored([None, *entry["decisions"].values()][-1]) for entry in entries]
        last = np.array([each if isinstance(each, int | float) else math.nan for each in lasts])[which]
        return Plans(
            columns([entry["metrics"] for entry in entries]), stderr, lambda row: entries[which[row]], usual, last
        )
