"""A suite: the same race on each of several study files, and one standing over them all."""

import fnmatch
import glob
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from optmaint.errors import InputError, in_place, under_key
from optmaint.problem import Problem
from optmaint.problem.unused import Unused, in_all
from optmaint.solvers.catalogue import Solver
from optmaint.study.entries import StudyResult
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.job import Job
from optmaint.study.kinds.race.entrants import entrants_of
from optmaint.study.kinds.race.post_replication import Reference
from optmaint.study.kinds.race.race import Race, RaceResult, announce_cost
from optmaint.study.kinds.race.significance import Difference
from optmaint.study.kinds.race.standings import Standing
from optmaint.study.kinds.suite.solvability import SHARES, ProfilePoint, Solvability, area_differences
from optmaint.study.running.tasks import Runner

MOST_PROBLEMS = 1_000
_ITS_KEYS = {"name", "seed", "compare", "sweep", "files", "depends_on"}
# These of the suite replace the problems' own, if it gives them.
_REPLACING = ("budget", "tolerance", "relative_to", "scoring")


@dataclass(kw_only=True)
class SuiteStanding:
    solver: str
    runs: int
    solved: float
    area: float
    area_interval: list[float]
    failed: int
    infeasible: int
    budget_used: float  # as a share
    seconds: float  # of a typical repeat of each problem, added up
    error: str | None


@dataclass(kw_only=True)
class ProblemResult:
    name: str
    budget: float
    tolerance: float
    relative_to: str
    reference: Reference | None
    standings: list[Standing]


@dataclass(kw_only=True)
class SuiteResult(StudyResult):
    kind = "suite"
    repeats: int
    standings: list[SuiteStanding]
    profiles: dict[str, list[ProfilePoint]]
    differences: list[Difference]
    problems: list[ProblemResult]
    scoring_evaluations: float | None = None


def _files(patterns: Sequence[str], inputs: Inputs) -> Iterator[str]:
    for pattern in (posixpath.normpath(each.replace("\\", "/")) for each in patterns):
        # In a results folder, a pattern is met by the former names of the copies.
        if not (
            names := [name for name in inputs.moved if _matches(name, pattern)] or _on_disk(pattern, inputs.folder)
        ):
            raise InputError(f"no file matches {pattern!r}")
        yield from sorted(names)


def _matches(name: str, pattern: str) -> bool:
    if "**" in pattern:
        return fnmatch.fnmatchcase(name, pattern.replace("**/", "*"))
    return name == pattern or (fnmatch.fnmatchcase(name, pattern) and name.count("/") == pattern.count("/"))


def _on_disk(pattern: str, folder: Path) -> list[str]:
    if (folder / pattern).is_file():
        return [pattern]
    found = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207, as Path.glob takes no absolute pattern
    return [Path(each).as_posix() for each in found if (folder / each).is_file() and not _is_stored(folder / each)]


def _is_stored(path: Path) -> bool:
    """A results folder holds copies of studies."""
    return (path.parent / "run.json").exists() or (path.parent.name == "inputs" and _is_stored(path.parent))


class Suite(Job):
    @classmethod
    def of(cls, plan: Plan) -> "Suite | None":
        if not plan.study.compare or plan.study.compare.problems is None:
            return None
        own = [key for key in plan.keys if key not in _ITS_KEYS]
        own += [f"compare.{key}" for key in ("start", "optimum") if key in plan.keys["compare"]]
        if own:
            raise InputError("belongs in a problem's own file, and not in a suite", own[0])
        return cls(plan)

    def __init__(self, plan: Plan) -> None:
        assert plan.study.compare
        self._seed, self.races = plan.study.seed, dict[str, Race]()
        with under_key("compare"):
            self._solvers = entrants_of(plan.study.compare.solvers, plan.inputs.source)
            with under_key("problems"):
                files = list(dict.fromkeys(_files(plan.study.compare.problems or [], plan.inputs)))
        for file in files:
            with in_place(file):
                for name, race in _races(plan, file, self._solvers):
                    self.races[f"{name} ({file})" if name in self.races else name] = race
            if len(self.races) > MOST_PROBLEMS:
                raise InputError(f"has more than {MOST_PROBLEMS:,} problems, which is the limit", "compare.problems")
        if not self.races:
            raise InputError("names no study with a [model]", "compare.problems")
        self.problem = self.problems[0]

    @property
    def problems(self) -> list[Problem]:
        return [race.problem for race in self.races.values()]

    def unused_inputs(self, plan: Plan) -> Unused:
        """A problem's file may have sections for being run alone. A key of the suite is used if any race uses it."""
        by_problem = {name: race.unused_settings() for name, race in self.races.items()}
        found = {key: text for key, text in in_all(by_problem.values()).items() if key.startswith("compare.")}
        for name, its in by_problem.items():
            found |= {f"{name}: {key}": text for key, text in its.items() if not key.startswith("compare.")}
        return found

    def run(self, runner: Runner) -> SuiteResult:
        costs = [race.evaluations(runner) for race in self.races.values()]
        announce_cost(sum(each for each, _ in costs), scoring := sum(each or 0 for _, each in costs))
        parts: dict[str, RaceResult] = {}
        for place, (name, race) in enumerate(self.races.items(), 1):

            def progress(stage: str, fraction: float, place: int = place) -> None:
                runner.progress(f"problem {place} of {len(self.races)}: {stage}", fraction)

            prefix, label = (f"{each}problem-{place}-" for each in (runner.prefix, runner.label))
            with in_place(name):
                parts[name] = race.race(replace(runner, prefix=prefix, label=label, progress=progress))
        return replace(self._result(parts), scoring_evaluations=scoring or None)

    def _result(self, parts: dict[str, RaceResult]) -> SuiteResult:
        names = [each.name for each in self._solvers]
        solved = {name: np.array([part.solved[name] for part in parts.values()]) for name in names}
        found = {name: Solvability.of(solved[name], self._seed) for name in names}
        standings = sorted(
            (_standing(name, found[name], list(parts.values())) for name in names),
            key=lambda each: (-each.area, -each.solved),
        )
        keys = ("budget", "tolerance", "relative_to", "reference", "standings")
        return SuiteResult(
            solutions=[
                replace(each, case={"problem": name} | each.case)
                for name, part in parts.items()
                for each in part.solutions
            ],
            repeats=solved[names[0]].shape[1],
            standings=standings,
            profiles={name: each.profile for name, each in found.items()},
            differences=area_differences(solved, [each.solver for each in standings], self._seed),
            problems=[
                ProblemResult(name=name, **{key: getattr(part, key) for key in keys}) for name, part in parts.items()
            ],
        )


def _standing(solver: str, found: Solvability, parts: Sequence[RaceResult]) -> SuiteStanding:
    rows = [row for part in parts for row in part.standings if row.solver == solver]
    return SuiteStanding(
        solver=solver,
        runs=sum(row.repeats for row in rows),
        solved=found.profile[-1].solved,
        area=found.area,
        area_interval=found.area_interval,
        failed=sum(row.failed for row in rows),
        infeasible=sum(row.infeasible for row in rows),
        budget_used=float(np.mean([row.evaluations / part.budget for row, part in zip(rows, parts, strict=True)])),
        seconds=sum(row.seconds for row in rows),
        error=next((row.error for row in rows if row.error), None),
    )


def _races(suite: Plan, file: str, solvers: Sequence[Solver]) -> Iterator[tuple[str, Race]]:
    """A file with a sweep has a problem for each case. Another suite, or this one, has none."""
    assert suite.study.compare
    plan = Plan.read(suite.inputs.place_of(file).read_bytes(), Path(file), suite.inputs.beside(file))
    if "model" not in plan.keys and "problems" in plan.keys.get("compare", {}):
        return
    if plan.study.fleet:
        raise InputError("is a fleet, which cannot be raced")
    given, names = suite.keys["compare"], [each.name for each in solvers]
    own = plan.study.compare.options if plan.study.compare else {}
    options = {name: own[name] for name in names if name in own} | suite.study.compare.options
    values = {f"compare.{key}": given[key] for key in _REPLACING if key in given}
    values |= {"compare.solvers": names, "compare.repeats": suite.study.compare.repeats, "compare.options": options}
    for case in plan.with_values(values | ({"seed": suite.study.seed} if "seed" in suite.keys else {})).cases:
        with in_place(case.name):
            race = replace(Race.between(solvers, case.plan), checkpoints=SHARES[:-1])
        yield plan.study.name + f", {case.name}" * bool(case.name), race
    suite.inputs.read_code(file)
    for name, content in plan.inputs.files.items():
        suite.inputs.keep(posixpath.normpath(posixpath.join(posixpath.dirname(file), name)), content)
