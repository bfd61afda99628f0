"""The plain study, and the sweep: one solver on one problem for each case."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from optmaint.problem import Decisions, Problem
from optmaint.problem.output import columns
from optmaint.problem.unused import Unused, in_all, no_effect
from optmaint.progress import Progress
from optmaint.serialization import flat, plain
from optmaint.simulation.reuse import reusing_simulations
from optmaint.solvers.solve import Settings, solve_with
from optmaint.study.entries import Entry, StudyResult
from optmaint.study.file.plan import Plan
from optmaint.study.kinds import unused
from optmaint.study.kinds.baseline import add_baseline
from optmaint.study.kinds.job import Job, Series
from optmaint.study.kinds.single.profiles import Profiles, profiles
from optmaint.study.kinds.single.switches import Switch, can_switch, find_switches
from optmaint.study.kinds.single.uncertainty import add_uncertainty, uncertain_fits
from optmaint.study.kinds.single.variants import Variant
from optmaint.study.running.tasks import Runner, Task, Traced


@dataclass(kw_only=True)
class SweepResult(StudyResult):
    kind = "sweep"
    switches: list[Switch] | None = None
    details: Profiles = field(default_factory=Profiles)  # empty, unless there is one case


@dataclass(kw_only=True)
class SingleResult(SweepResult):
    kind = "single"
    advice: str | None = None


@dataclass(kw_only=True)
class _Solved(Traced):
    entry: Entry
    details: Profiles


@reusing_simulations()
def _solve(
    problem: Problem, settings: Settings, practice: Decisions | None, label: str, alone: bool, *, progress: Progress
) -> _Solved:
    solution, search = solve_with(problem, settings, progress)
    entry = add_baseline(Entry.of(solution), problem, practice, settings)
    details = profiles(search, solution, settings) if alone else Profiles()
    return _Solved(entry=entry, details=details).of(search, label)


class Single(Job):
    """The cases of a sweep are tasks side by side, so one job serves for one case or many."""

    @classmethod
    def of(cls, plan: Plan) -> Self:
        plan.settings.start(plan.problem)
        plan.baseline_of(plan.problem)
        return cls(plan)

    def __init__(self, plan: Plan) -> None:
        self.plan, self.problem = plan, plan.cases[0].plan.problem

    def swept(self, plan: Plan, jobs: Sequence[Job]) -> Job:
        return Single(plan) if all(isinstance(job, Single) for job in jobs) else Series(plan, jobs)

    @property
    def problems(self) -> list[Problem]:
        return [case.plan.problem for case in self.plan.cases]

    def unused_inputs(self, plan: Plan) -> Unused:
        found = in_all(unused.in_one_search(case.plan, case.plan.problem) for case in plan.cases)
        if plan.study.uncertainty.draws != 0 and "uncertainty" in plan.keys and not uncertain_fits(plan):
            found["uncertainty"] = no_effect("no lifetime is fitted to failure records")
        if plan.study.switches and not can_switch(plan):
            found["switches"] = no_effect("no [sweep] has several values of a continuous key or limit")
        return found

    def run(self, runner: Runner) -> SweepResult:
        cases, alone, tasks = self.plan.cases, len(self.plan.cases) == 1, []
        for case in cases:
            variant = Variant.of(case.plan, replace(case.plan.settings, threads=None if alone else runner.threads))
            arguments = (*variant, case.plan.baseline_of(variant.problem), runner.label + case.label, alone)
            tasks.append(Task(f"case-{case.key}", _solve, arguments, case.name))
        outcomes = runner.run("solving", _Solved, tasks)
        entries = [replace(each.entry, case=plain(case.values)) for case, each in zip(cases, outcomes, strict=True)]
        add_uncertainty(self.plan, entries, runner)
        result = SweepResult() if self.plan.axes else SingleResult(advice=entries[0].advice)
        result.solutions, result.details = entries, outcomes[0].details
        result.trials = [
            columns.after(flat(entry.case), row, entry.metrics)
            for entry, each in zip(entries, outcomes, strict=True)
            for row in each.trials
        ]
        result.switches = find_switches(self.plan, entries, runner) if self.plan.study.switches else None
        return result
