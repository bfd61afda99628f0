"""Racing solvers, by the method of the SimOpt testbed (Eckman, Henderson and Shashaani, 2023).

Every solver gets the same budget, estimator and random streams in each of some independent repeats. What it recommends
along the way is then scored afresh.
"""

import itertools
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.problem import Model, Problem
from optmaint.serialization import Json, restored
from optmaint.solvers.catalogue import SOLVERS
from optmaint.solvers.solve import MOST_BUDGET, Progress, Settings, as_problem, run_search
from optmaint.study.entries import Entry, StudyResult
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.job import Job
from optmaint.study.kinds.race.hypervolume import DEFAULT_SCORING, HypervolumeScoring
from optmaint.study.kinds.race.post_replication import PostReplication, Reference
from optmaint.study.kinds.race.standings import NEGLIGIBLE, Checkpoint, Standing, progress_curve
from optmaint.study.kinds.truncation import truncated
from optmaint.study.result import Result
from optmaint.study.running.tasks import Runner, Task, Traced

MOST_REPEATS = 10_000
DEFAULT_BUDGET = 100
_FINDINGS = ("warning", "form", "reason")
_CHECKPOINTS = (0.1, 0.25, 0.5, 0.75)


@dataclass(kw_only=True)
class RaceResult(StudyResult):
    kind = "comparison"
    budget: float
    tolerance: float
    reference: Reference | None
    standings: list[Standing]
    regret_by_budget: dict[str, list[Checkpoint]]


@dataclass(kw_only=True)
class _Repeat(Traced):
    """`answers` has a policy or None for each checkpoint and then the final one, which may be a front."""

    answers: list[Annotated[Any, restored]] | None = None  # None if the solver failed
    proved: bool = False
    findings: dict[str, Json]
    evaluations: float = 0
    seconds: float


def _repeat(problem: Problem, settings: Settings, repeat: int, label: str, *, progress: Progress) -> _Repeat:
    start = time.perf_counter()
    try:
        search, outcome = run_search(problem, settings, repeat)
    except (MemoryError, OSError):
        raise  # the machine's fault, not the solver's: the task must be run again
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return _Repeat(findings={"error": message}, seconds=time.perf_counter() - start)
    final: Any = outcome.decisions
    interim = [final if search.spent <= share * search.budget else search.answer_at(share) for share in _CHECKPOINTS]
    if len(problem.objectives) > 1:
        final, interim = outcome.front, [None] * len(_CHECKPOINTS)
    return _Repeat(
        answers=[*interim, final],
        proved=outcome.proved,
        findings={key: value for key, value in outcome.findings.items() if key in _FINDINGS},
        evaluations=search.evaluations,
        seconds=time.perf_counter() - start,
    ).of(search, label)


@dataclass
class Race(Job):
    problem: Problem
    seed: int
    solvers: Sequence[str]
    budget: float
    repeats: int
    tolerance: float  # a repeat is solved if its regret is at most this share of the optimum
    scoring: float | None  # the most effort for scoring one recommendation
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.native_fields(self, *checks.keys_of(Race))
        if isinstance(self.solvers, str) or not self.solvers or len(set(self.solvers)) < len(self.solvers):
            raise InputError(f"must list one or more solvers, each once, not {self.solvers!r}", "solvers")
        for name in self.solvers:
            checks.one_of("solvers", name, SOLVERS)
        checks.number("budget", self.budget, at_least=1, at_most=MOST_BUDGET)
        checks.whole("repeats", self.repeats, at_least=1, at_most=MOST_REPEATS)
        checks.number("tolerance", self.tolerance, at_least=0)
        if self.scoring is not None:
            checks.number("scoring", self.scoring, at_least=1, at_most=MOST_BUDGET / 100)
        with under_key("options"):
            checks.known_keys(self.options, self.solvers)
            for name, options in self.options.items():
                with under_key(name):
                    checks.known_keys(options, SOLVERS[name].option_names)

    @classmethod
    def of(cls, plan: Plan) -> "Race | None":
        if not plan.study.compare:
            return None
        keys, problem, seed = plan.study.compare.model_dump(), plan.problem, plan.settings.seed
        keys["budget"] = next(
            each for each in (keys["budget"], plan.study.solver.budget, DEFAULT_BUDGET) if each is not None
        )
        with under_key("compare"):
            return cls(problem, seed, **keys)

    def run(self, runner: Runner) -> RaceResult:
        base = Settings(budget=self.budget, seed=self.seed, threads=runner.threads)
        problem, numbers = truncated(self.problem, base)[0], range(1, int(self.repeats) + 1)
        tasks = []
        for number, solver in itertools.product(numbers, self.solvers):
            settings, name = replace(base, solver=solver, options=self.options.get(solver, {})), f"{solver}-{number}"
            tasks.append(Task(name, _repeat, (problem, settings, number, runner.label + name)))
        repeats = runner.run("racing", _Repeat, tasks)

        scorer: PostReplication | HypervolumeScoring
        if len(problem.objectives) > 1:
            scorer = HypervolumeScoring(problem, base, self.scoring or DEFAULT_SCORING, runner)
        else:
            scorer = PostReplication(problem, base, self.scoring or max(100, 4 * self.budget), runner)
        if answers := [each.answers for each in repeats if each.answers]:
            interim = [answer for each in answers for answer in each[:-1] if answer is not None and answer != each[-1]]
            scorer.score([each[-1] for each in answers], interim)

        size, shares = scorer.size if answers else 0, (*_CHECKPOINTS, 1)
        entries, standings, trials, curves = [], [], [], {}
        for place, solver in enumerate(self.solvers):
            its = dict(zip(numbers, repeats[place :: len(self.solvers)], strict=True))
            entries += (own := [_entry(scorer, solver, *each) for each in its.items()])
            standings.append(
                Standing.of(own, [each.seconds for each in its.values()], self.tolerance * size, base.seed)
            )
            paths = (each.answers or [None] * len(shares) for each in its.values())
            regrets = [[scorer.regret(answer) if answer else math.nan for answer in path] for path in paths]
            curves[solver] = progress_curve([share * self.budget for share in shares], regrets)
            trials += [
                {"solver": solver, "repeat": number} | row for number, each in its.items() for row in each.trials
            ]
        return RaceResult(
            solutions=entries,
            trials=trials,
            budget=self.budget,
            tolerance=self.tolerance,
            reference=scorer.reference,
            standings=sorted(standings, key=lambda each: each.rank(NEGLIGIBLE * size)),
            regret_by_budget=curves,
        )


def _entry(scorer: PostReplication | HypervolumeScoring, solver: str, number: int, repeat: _Repeat) -> Entry:
    entry = Entry(solver=solver, status="infeasible", decisions={}, metrics={}, stderr={}, regret=math.nan)
    if repeat.answers:
        entry = scorer.scored(replace(entry, regret=scorer.regret(repeat.answers[-1])), repeat.answers[-1])
        if not math.isnan(entry.regret or 0):
            entry.status = "estimated" if scorer.problem.is_noisy else "optimal" if repeat.proved else "feasible"
    return replace(entry, case={"repeat": number}, findings=repeat.findings, evaluations=repeat.evaluations)


def compare(
    problem: Problem | Model,
    solvers: Sequence[str],
    *,
    budget: float = DEFAULT_BUDGET,
    repeats: int = 30,
    seed: int = 0,
    tolerance: float = 1e-3,
    scoring: float | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
) -> Result:
    """Race solvers on a problem. `result["standings"]` has a row for each solver."""
    race = Race(as_problem(problem, None, {}), seed, solvers, budget, repeats, tolerance, scoring, options or {})
    return race.in_memory("Solver comparison", workers, scheduler)
