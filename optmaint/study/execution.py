"""Running a study of any kind, from its file to its results folder."""

import copy
import tomllib
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from optmaint import checks
from optmaint.errors import InputError, InputWarning, in_place
from optmaint.problem import Problem
from optmaint.problem.solution import flat, plain
from optmaint.solvers.solve import Progress, quiet
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.plan import Plan
from optmaint.study.kinds import fleet, front
from optmaint.study.kinds.race import job as compare
from optmaint.study.kinds.single import job as single
from optmaint.study.kinds.single import uncertainty
from optmaint.study.kinds.single.switches import find_switches
from optmaint.study.result import Part, Result, result_of, run_record
from optmaint.study.running import store
from optmaint.study.running.tasks import Runner
from optmaint.study.running.workers import open_runner
from optmaint.study.upgrade import adopt_earlier_work

_MOST_FITS_DRAWN = 6


def _kind_of(plan: Plan) -> ModuleType:
    """The module that checks and runs this kind of study."""
    study = plan.study
    if study.forecast and not (study.fleet and study.model.get("kind") == "age"):
        raise InputError('needs a [fleet] of the model "age", with a column current_age', "forecast")
    if study.fleet and study.compare:
        raise InputError("races solvers on one problem, so it cannot go with [fleet]", "compare")
    return fleet if study.fleet else compare if study.compare else front if len(plan.problem.objectives) > 1 else single


def _run(plan: Plan, runner: Runner) -> Part:
    kind = _kind_of(plan.cases[0][1])
    if kind is single:
        part = single.run(plan, runner)
        uncertainty.follow(plan, part, runner)
        if plan.study.switches:
            part.extras["switches"] = find_switches(plan, part.entries, runner)
        return part
    if not plan.axes:
        return kind.run(plan, runner)
    entries, parts, details, trials = [], [], [], []
    for number, (case, each) in enumerate(plan.cases, 1):
        with in_place(single.case_name(case)):
            part = kind.run(
                each, replace(runner, prefix=f"case-{plan.case_keys[number - 1]}-", label=f"case-{number}-")
            )
        entries += [entry | {"case": plain(case) | entry["case"]} for entry in part.entries]
        parts.append({"case": case, "count": len(part.entries), **part.extras})
        details.append(part.details)
        trials += [flat(plain(case)) | row for row in part.trials]
    return Part(entries, {"kind": "series", "parts": parts}, {"parts": details}, trials)


def _problem_of(plan: Plan) -> Problem:
    return fleet.check(plan).problem if plan.study.fleet else plan.problem


def _warn_of_overridden(plan: Plan) -> None:
    first = plan.cases[0][1]
    for key in plan.axes if first.study.fleet else ():
        if key.removeprefix("model.") in fleet.check(first).sites.reader.columns:
            warnings.warn(
                f"sweep: {key} changes only the rows that have no value of their own", InputWarning, stacklevel=1
            )


def _load(study: str | Path | Mapping[str, Any], values: Mapping[str, Any]) -> Plan:
    if isinstance(study, Mapping):
        plan = Plan({"name": "study"} | copy.deepcopy(checks.native(study)), Inputs(Path()))
    else:
        plan = Plan.read(Path(study))
    solver = plan.keys.get("solver", {})
    if isinstance(solver, dict) and values.get("solver.name", solver.get("name")) != solver.get("name"):
        # The options belong to the solver that is being replaced.
        plan = plan.with_values({"solver": {key: value for key, value in solver.items() if key == "budget"}})
    return plan.with_values(checks.native(values))


def execute(
    study: str | Path | Mapping[str, Any],
    out: Path | None,
    values: Mapping[str, Any],
    workers: int,
    scheduler: str | None,
    overwrite: bool,
    *,
    finish: Callable[[Result], object],
    always_store: bool = False,
    progress: Progress = quiet,
) -> Result:
    """`finish` adds to the folder while it is still locked. `always_store` picks a folder if none is given."""
    with nullcontext() if isinstance(study, Mapping) else in_place(study):
        plan = _load(study, values)
        for case, each in plan.cases:
            with in_place(single.case_name(case)):
                _kind_of(each).check(each)
        _warn_of_overridden(plan)
        text = plan.as_run(stored=always_store or out is not None)
        run = {"name": plan.study.name, "seed": plan.study.seed}
        if always_store and out is None:
            out = store.free_folder(Path(str(study)).stem, text)
        with (
            store.open_folder(out, text, run, plan.inputs.copies(), overwrite)
            if out
            else nullcontext(store.Store()) as kept,
            open_runner(kept, workers, scheduler, progress) as runner,
        ):
            if out and kept.earlier:
                stored = tomllib.loads(run_record(out)["study"]).get("sweep", {})
                adopt_earlier_work(kept, plan, [_problem_of(each) for _, each in plan.cases], stored)
            part = _run(plan, runner)
            if fits := list(plan.inputs.fits.values()):
                part.extras["fits"] = [fit.summary for fit in fits]
                part.details["fits"] = [fit.plot_data() for fit in fits[:_MOST_FITS_DRAWN]]
            result = result_of(plan.study.name, _problem_of(plan.cases[0][1]), part)
            result.run, result.folder = run_record(out) if out else run | {"study": text}, out
            if out:
                result.write(out, part.trials)
                finish(result)
    return result
