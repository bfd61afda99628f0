"""Racing solvers, by the method of the SimOpt testbed (Eckman, Henderson and Shashaani, 2023).

Every solver gets the same budget, estimator and random streams in each of some independent repeats. What it recommends
along the way is then scored afresh.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.problem import Model, Problem
from optmaint.problem.solution import flat, plain
from optmaint.solvers.catalogue import SOLVERS
from optmaint.solvers.solve import MOST_BUDGET, Progress, Settings, as_problem, run_search
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.race import standings
from optmaint.study.kinds.race.hypervolume import DEFAULT_SCORING, FrontJudge
from optmaint.study.kinds.race.post_replication import PolicyJudge
from optmaint.study.kinds.truncation import with_an_end
from optmaint.study.result import Entry, Part, Result, result_of
from optmaint.study.running.store import Store
from optmaint.study.running.tasks import Outcome, Runner, Task
from optmaint.study.running.workers import open_runner

MOST_REPEATS = 10_000
DEFAULT_BUDGET = 100
_FINDINGS = ("warning", "form", "reason")
_CHECKPOINTS = (0.1, 0.25, 0.5, 0.75)


@dataclass(frozen=True)
class Race:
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
    def of(cls, plan: Plan) -> "Race":
        assert plan.study.compare
        keys = plan.study.compare.model_dump()
        budget = next(each for each in (keys["budget"], plan.study.solver.budget, DEFAULT_BUDGET) if each is not None)
        with under_key("compare"):
            keys["budget"] = budget
            return cls(**keys)


def check(plan: Plan) -> None:
    Race.of(plan)
    Settings(seed=plan.settings.seed).start(plan.problem)


def _race(problem: Problem, settings: Settings, repeat: int, name: str, *, progress: Progress) -> Outcome:
    start = time.perf_counter()
    try:
        search, outcome = run_search(problem, settings, repeat)
    except (MemoryError, OSError):
        raise  # the machine's fault, not the solver's: the task must be run again
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return {"findings": {"error": message}, "evaluations": 0, "seconds": time.perf_counter() - start, "trials": []}
    final: Any = outcome.decisions
    interim = [final if search.spent <= share * search.budget else search.answer_at(share) for share in _CHECKPOINTS]
    if len(problem.objectives) > 1:
        final, interim = outcome.front, [None] * len(_CHECKPOINTS)
    return {
        "answers": plain([*interim, final]),
        "proved": outcome.proved,
        "findings": plain({key: value for key, value in outcome.findings.items() if key in _FINDINGS}),
        "evaluations": search.evaluations,
        "seconds": time.perf_counter() - start,
        "trials": plain([flat(row) for row in search.trials]),
        "files": search.files_of(name),
    }


def run_race(problem: Problem, race: Race, seed: int, runner: Runner) -> Part:
    base = Settings(budget=race.budget, seed=seed, threads=runner.threads)
    problem, seed = with_an_end(problem, base)[0], int(base.seed)
    heats = [(solver, repeat) for repeat in range(1, int(race.repeats) + 1) for solver in race.solvers]
    tasks = []
    for solver, repeat in heats:
        settings, name = replace(base, solver=solver, options=race.options.get(solver, {})), f"{solver}-{repeat}"
        tasks.append(Task(name, _race, (problem, settings, repeat, runner.label + name)))
    outcomes = dict(zip(heats, runner.run("racing", tasks), strict=True))

    answers = [outcome["answers"] for outcome in outcomes.values() if "answers" in outcome]
    judge: PolicyJudge | FrontJudge
    if len(problem.objectives) > 1:
        judge = FrontJudge(problem, base, race.scoring or DEFAULT_SCORING, runner)
    else:
        judge = PolicyJudge(problem, base, race.scoring or max(100, 4 * race.budget), runner)
    interim = [answer for each in answers for answer in each[:-1] if answer is not None and answer != each[-1]]
    if answers:
        judge.judge([each[-1] for each in answers], interim)

    size = judge.size if answers else 0
    entries, rows, trials, curves = [], [], [], {}
    for solver in race.solvers:
        its = {repeat: outcome for (name, repeat), outcome in outcomes.items() if name == solver}
        entries += (own := [_entry(judge, solver, repeat, outcome) for repeat, outcome in its.items()])
        seconds = [outcome["seconds"] for outcome in its.values()]
        rows.append(standings.standing(solver, own, seconds, race.tolerance * size, seed))
        regrets = [
            [answer and judge.regret(answer) for answer in outcome.get("answers", [None] * (len(_CHECKPOINTS) + 1))]
            for outcome in its.values()
        ]
        curves[solver] = standings.progress_curve([share * race.budget for share in (*_CHECKPOINTS, 1)], regrets)
        trials += [{"solver": solver, "repeat": repeat} | row for repeat, each in its.items() for row in each["trials"]]
    summary = {"budget": race.budget, "tolerance": race.tolerance, "reference": judge.reference}
    rows = standings.ranked(rows, standings.NEGLIGIBLE * size)
    extras = {"kind": "comparison", **summary, "standings": rows, "regret_by_budget": curves}
    return Part(entries, extras, trials=trials)


def _entry(judge: PolicyJudge | FrontJudge, solver: str, repeat: int, outcome: Outcome) -> Entry:
    final = outcome["answers"][-1] if "answers" in outcome else None
    regret = None if final is None else judge.regret(final)
    claim = "estimated" if judge.problem.is_noisy else "optimal" if outcome.get("proved") else "feasible"
    return plain(
        {
            "case": {"repeat": repeat},
            "solver": solver,
            "status": "infeasible" if regret is None else claim,
            **({"decisions": {}, "metrics": {}, "stderr": {}} if final is None else judge.entry(final)),
            "findings": outcome["findings"],
            "regret": regret,
            "evaluations": outcome["evaluations"],
        }
    )


def run(plan: Plan, runner: Runner) -> Part:
    return run_race(plan.problem, Race.of(plan), plan.settings.seed, runner)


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
    problem, race = as_problem(problem, None, {}), Race(solvers, budget, repeats, tolerance, scoring, options or {})
    with open_runner(Store(), workers, scheduler) as runner:
        return result_of("Solver comparison", problem, run_race(problem, race, seed, runner))
