"""The plain study, and the sweep: one solver on one problem for each case."""

from dataclasses import replace

from optmaint.problem import Decisions, Problem
from optmaint.problem.labels import figure
from optmaint.problem.solution import flat, plain
from optmaint.solvers.solve import Progress, Settings, solve_with
from optmaint.study.file.plan import Plan
from optmaint.study.file.spec import Keys
from optmaint.study.kinds.single import profiles as landscape
from optmaint.study.result import Part
from optmaint.study.running.tasks import Outcome, Runner, Task


def case_name(case: Keys) -> str:
    return ", ".join(f"{key} = {figure(value)}" for key, value in case.items())


def check(plan: Plan) -> None:
    plan.settings.start(plan.problem)
    plan.baseline_of(plan.problem)


def solve_case(
    problem: Problem, settings: Settings, practice: Decisions | None, name: str, alone: bool, *, progress: Progress
) -> Outcome:
    solution, search = solve_with(problem, settings, progress)
    entry = solution.to_dict()
    if practice is not None:
        entry["baseline"] = plain(landscape.baseline(problem, practice, solution.decisions, solution.metrics, settings))
    details = landscape.surroundings(search, solution, settings) if alone else {}
    return {
        "entry": entry,
        "details": plain(details),
        "trials": plain([flat(row) for row in search.trials]),
        "files": search.files_of(name),
    }


def run(whole: Plan, runner: Runner) -> Part:
    cases, alone = whole.cases, len(whole.cases) == 1
    tasks = []
    for number, (case, plan) in enumerate(cases, 1):
        settings, name = replace(plan.settings, threads=None if alone else runner.threads), f"case-{number}"
        arguments = (plan.problem, settings, plan.baseline_of(plan.problem), name, alone)
        tasks.append(Task(f"case-{whole.case_keys[number - 1]}", solve_case, arguments, case_name(case)))
    outcomes = runner.run("solving", tasks)
    entries = [outcome["entry"] | {"case": plain(case)} for (case, _), outcome in zip(cases, outcomes, strict=True)]
    trials = [
        flat(entry["case"]) | row for entry, outcome in zip(entries, outcomes, strict=True) for row in outcome["trials"]
    ]
    extras = {"kind": "sweep"} if cases[0][0] else {"kind": "single", "advice": entries[0]["advice"]}
    return Part(entries, extras, outcomes[0]["details"], trials)
