"""Racing solvers, by the method of the SimOpt testbed (Eckman, Henderson and Shashaani, 2023).

Every solver gets the same budget, estimator and random streams in each of some independent repeats. What it recommends
along the way is then scored afresh.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Model, Problem
from optmaint.problem.output import columns
from optmaint.problem.space.given import Start
from optmaint.problem.unused import Unused, no_effect, warn_of
from optmaint.progress import announce
from optmaint.serialization import UNSTORED
from optmaint.solvers.catalogue import Solver, solver_for
from optmaint.solvers.solve import MOST_BUDGET, Settings, as_problem
from optmaint.study.entries import Entry, StudyResult
from optmaint.study.file.plan import Plan
from optmaint.study.kinds import unused
from optmaint.study.kinds.job import Job
from optmaint.study.kinds.race import paired
from optmaint.study.kinds.race.entrants import Repeat, entrants_of, file_name, run_repeat
from optmaint.study.kinds.race.hypervolume import DEFAULT_SCORING, HypervolumeScoring
from optmaint.study.kinds.race.post_replication import Final, PostReplication, Reference
from optmaint.study.kinds.race.significance import Difference, differences
from optmaint.study.kinds.race.standings import NEGLIGIBLE, Checkpoint, Standing, progress_curve
from optmaint.study.kinds.truncation import truncated
from optmaint.study.result import Result
from optmaint.study.running.tasks import Runner, Task

MOST_REPEATS = 10_000
DEFAULT_BUDGET = 100
Scorer = PostReplication | HypervolumeScoring


@dataclass(kw_only=True)
class RaceResult(StudyResult):
    kind = "comparison"
    budget: float
    tolerance: float
    relative_to: str = "optimum"
    reference: Reference | None
    standings: list[Standing]
    differences: list[Difference] | None = None
    regret_by_budget: dict[str, list[Checkpoint]]
    scoring_evaluations: float | None = None  # at most
    # For each solver, whether each repeat (rows) was solved at each checkpoint.
    solved: dict[str, np.ndarray] = field(default_factory=dict, metadata=UNSTORED)


@dataclass
class Race(Job):
    problem: Problem
    seed: int
    solvers: Sequence[Solver]
    budget: float
    repeats: int
    tolerance: float  # a repeat is solved if its regret is at most this share of the optimum, or of the start's regret
    scoring: float | None  # the most effort for scoring one recommendation
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    optimum: Any = None  # a known one: its value, or its policy
    relative_to: str = "optimum"
    checkpoints: tuple[float, ...] = (0.1, 0.25, 0.5, 0.75)  # shares of the budget, before the final answer

    def __post_init__(self) -> None:
        checks.native_fields(self, *checks.keys_of(Race))
        checks.number("budget", self.budget, at_least=1, at_most=MOST_BUDGET)
        self.repeats = checks.whole("repeats", self.repeats, at_least=1, at_most=MOST_REPEATS)
        checks.number("tolerance", self.tolerance, at_least=0)
        if self.scoring is not None:
            checks.number("scoring", self.scoring, at_least=1, at_most=MOST_BUDGET / 100)
        with under_key("options"):
            checks.known_keys(self.options, solvers := {each.name: each for each in self.solvers})
            for name, options in self.options.items():
                with under_key(name):
                    checks.known_keys(options, solvers[name].option_names)
        solver_for("auto", self.problem, {})
        self._check_reference()

    def _check_reference(self) -> None:
        from_start = checks.one_of("relative_to", self.relative_to, ("optimum", "start")) == "start"
        if from_start and not self.problem.space.start:
            raise InputError("needs a start", "relative_to")
        if len(self.problem.objectives) > 1 and (from_start or self.optimum is not None):
            raise InputError(
                "is for one objective, and a front has several", "relative_to" if from_start else "optimum"
            )
        with under_key("optimum"):
            if isinstance(self.optimum, Mapping):
                self.optimum = self.problem.space.checked(self.optimum)
            elif self.optimum is not None:
                self.optimum = checks.number("", self.optimum)

    @classmethod
    def of(cls, plan: Plan) -> "Race | None":
        if not plan.study.compare:
            return None
        with under_key("compare"):
            solvers = entrants_of(plan.study.compare.solvers, plan.inputs.source)
        return cls.between(solvers, plan)

    @classmethod
    def between(cls, solvers: Sequence[Solver], plan: Plan) -> "Race":
        assert plan.study.compare
        keys, problem = plan.study.compare.model_dump(exclude={"solvers", "problems", "start"}), plan.problem
        budgets = (keys["budget"], plan.study.solver.budget, DEFAULT_BUDGET)
        keys["budget"], seed = next(each for each in budgets if each is not None), plan.settings.seed
        with under_key("compare"):
            return cls(problem, seed, solvers, **keys)

    def unused_settings(self) -> Unused:
        """What the race's problem, options and scoring leave unused."""
        found = self.problem.unused_inputs()
        for solver in self.solvers:
            options = solver.unused_options(self.options.get(solver.name, {}), self.problem)
            found |= {f"compare.options.{solver}.{key}": text for key, text in options.items()}
        if self.scoring is not None and not self.problem.is_noisy:
            found["compare.scoring"] = no_effect("the answers are scored exactly")
        return found

    def unused_inputs(self, plan: Plan) -> Unused:
        assert plan.study.compare
        found, compare = self.unused_settings() | unused.outside_a_plain_study(plan), plan.study.compare
        # A race takes these two from [solver], unless it has its own.
        inherited = [key for key in ("budget", "start") if getattr(compare, key) is None]
        for key in plan.keys.get("solver", {}).keys() - inherited:
            found[f"solver.{key}"] = no_effect("a race takes its solvers and their settings from [compare]")
        if plan.study.baseline is not None:
            found["baseline"] = no_effect("a race measures each answer against the optimum")
        if plan.study.simulation.precision is not None:
            found["simulation.precision"] = no_effect("a race scores its answers with the effort compare.scoring")
        return found

    def _scorer(self, problem: Problem, settings: Settings, runner: Runner) -> Scorer:
        if len(problem.objectives) > 1:
            return HypervolumeScoring(problem, settings, self.scoring or DEFAULT_SCORING, runner)
        if problem.is_black_box:
            scoring = self.scoring or paired.default_scoring(problem, self.budget)
            return paired.PairedScoring(problem, settings, scoring, runner, self.optimum)
        return PostReplication(problem, settings, self.scoring or max(100, 4 * self.budget), runner, self.optimum)

    def evaluations(self, runner: Runner) -> tuple[float, float | None]:
        """The most that the searches take, and that scoring does, unless that is cheap."""
        runs = self.repeats * len(self.solvers)
        scorer = self._scorer(self.problem, Settings(budget=self.budget), runner)
        scoring = scorer.most_evaluations(runs, runs * len(self.checkpoints) + (self.relative_to == "start"))
        return runs * self.budget, scoring and math.ceil(scoring)

    def run(self, runner: Runner) -> RaceResult:
        announce_cost(*self.evaluations(runner))
        return self.race(runner)

    def race(self, runner: Runner) -> RaceResult:
        base = Settings(budget=self.budget, seed=self.seed, threads=runner.threads)
        problem, numbers = truncated(self.problem, base)[0], range(1, self.repeats + 1)
        entrants = [replace(base, solver=each, options=self.options.get(each.name, {})) for each in self.solvers]
        tasks = []
        for number, (solver, settings) in itertools.product(numbers, zip(self.solvers, entrants, strict=True)):
            label = f"{runner.label}{file_name(solver)}-{number}"
            tasks.append(
                Task(f"{file_name(solver)}-{number}", run_repeat, (problem, settings, number, label, self.checkpoints))
            )
        repeats, scorer = runner.run("racing", Repeat, tasks), self._scorer(problem, base, runner)
        start = [problem.space.start] * (self.relative_to == "start")
        answered = [
            (each.answers, its, each.proved) for each, its in zip(repeats, itertools.cycle(entrants)) if each.answers
        ]
        if answered:
            interim = [each for path, *_ in answered for each in path[:-1] if each is not None and each != path[-1]]
            scorer.score([Final(path[-1], its, proved) for path, its, proved in answered], [*interim, *start])
        size = (scorer.regret(start[0]) if start else scorer.size) if answered else 0
        if math.isnan(size):
            raise InputError("needs a start that meets the constraints", "compare.relative_to")
        result = self._result(scorer, repeats, size)
        return replace(result, scoring_evaluations=self.evaluations(runner)[1])

    def _result(self, scorer: Scorer, repeats: Sequence[Repeat], size: float) -> RaceResult:
        metrics = self.problem.model.metric_names
        shares, close_enough = (*self.checkpoints, 1), self.tolerance * size
        entries, standings, trials, regrets = [], [], [], dict[str, FloatArray]()
        for place, solver in enumerate(each.name for each in self.solvers):
            its = dict(enumerate(repeats[place :: len(self.solvers)], 1))
            entries += (own := [_entry(scorer, solver, *each) for each in its.items()])
            standings.append(Standing.of(own, [each.seconds for each in its.values()], close_enough, self.seed))
            paths = (each.answers or [None] * len(shares) for each in its.values())
            regrets[solver] = np.array([[scorer.regret(each) if each else math.nan for each in path] for path in paths])
            for number, each in its.items():
                trials += [columns.after({"solver": solver, "repeat": number}, row, metrics) for row in each.trials]
        standings.sort(key=lambda each: each.rank(NEGLIGIBLE * size))
        # In the tests, a repeat without a feasible answer is twice as bad as the worst with one.
        finals = np.array([regrets[each.solver][:, -1] for each in standings])
        floor = NEGLIGIBLE * (size or 1)
        finals = np.nan_to_num(np.maximum(finals, floor), nan=2 * max(np.nan_to_num(finals).max(), floor))
        return RaceResult(
            solutions=entries,
            trials=trials,
            budget=self.budget,
            tolerance=self.tolerance,
            relative_to=self.relative_to,
            reference=scorer.reference,
            standings=standings,
            differences=differences({each.solver: row for each, row in zip(standings, finals, strict=True)}, self.seed),
            regret_by_budget={
                name: progress_curve([share * self.budget for share in shares], each.tolist())
                for name, each in regrets.items()
            },
            solved={name: each <= close_enough for name, each in regrets.items()},
        )


def announce_cost(searching: float, scoring: float | None) -> None:
    if scoring:
        announce(
            f"The solvers take up to {searching:,.0f} evaluations, and scoring their answers up to {scoring:,.0f} more."
            " The keys scoring and optimum of [compare] can lower that."
        )


def _entry(scorer: Scorer, solver: str, number: int, repeat: Repeat) -> Entry:
    entry = Entry(solver=solver, status="infeasible", decisions={}, metrics={}, stderr={}, regret=math.nan)
    if repeat.answers:
        entry = scorer.scored(replace(entry, regret=scorer.regret(repeat.answers[-1])), repeat.answers[-1])
        if not math.isnan(entry.regret or 0):
            entry.status = "estimated" if scorer.problem.is_noisy else "optimal" if repeat.proved else "feasible"
    return replace(entry, case={"repeat": number}, findings=repeat.findings, evaluations=repeat.evaluations)


def compare(
    problem: Problem | Model,
    solvers: Sequence[Any] | Mapping[str, Any],
    *,
    budget: float = DEFAULT_BUDGET,
    repeats: int = 30,
    start: Start | None = None,
    optimum: float | Mapping[str, Any] | None = None,
    seed: int = 0,
    tolerance: float = 1e-3,
    relative_to: str = "optimum",
    scoring: float | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
) -> Result:
    """Race solvers on one problem, with the same budget and random streams for each.

    A solver's regret is how much worse its answer is than the best known one, in the unit of the objective. With
    several objectives, it is the fraction of the best known hypervolume that its front misses.

    Parameters
    ----------
    problem : Problem or Model
        What to solve. To choose the decisions, objectives or constraints, give a `Problem`.
    solvers : sequence or dict
        Each is a solver's name, a function of your own, or an Optuna sampler. A dictionary's keys name them.
    budget : float, default 100
        The evaluations that each solver may use in each repeat, as in `solve`.
    repeats : int, default 30
        The number of independent runs (macroreplications) of each solver.
    start : dict or list of dict, optional
        A policy from which all solvers begin, or several.
    optimum : float or dict, optional
        A known optimum of a single objective: its value, or its policy. It is ignored, with a warning, if it is
        clearly beaten.
    seed : int, default 0
        The seed of all random numbers.
    tolerance : float, default 0.001
        A repeat counts as solved if its regret is at most this fraction of what `relative_to` names.
    relative_to : {"optimum", "start"}, default "optimum"
        Whether the tolerance is a fraction of the optimum, or of the regret of the first `start`.
    scoring : float, optional
        The most horizons or replications for scoring one answer to a noisy problem. For one objective, the default
        follows the budget; for several, it is 4.
    options : dict of str to dict, optional
        Each solver's own options, under its name.
    workers : int, default 1
        The number of local processes that share the work. The answer does not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler whose workers share the work, in place of local processes.

    Returns
    -------
    Result
        `result["standings"]` has a row for each solver, with its regret and its share of repeats solved.
        `result["differences"]` says which solvers differ significantly, and `result["reference"]` is the best known
        answer. Its `solutions` are those of every solver and repeat.

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    >>> race = om.compare(pump, ["golden-section", "secant"], budget=20, repeats=2)
    >>> sorted(row["solver"] for row in race["standings"]), len(race.solutions)
    (['golden-section', 'secant'], 4)
    """
    posed, entrants = as_problem(problem, None, {}).starting_from(start), entrants_of(solvers)
    race = Race(posed, seed, entrants, budget, repeats, tolerance, scoring, options or {}, optimum, relative_to)
    warn_of(race.unused_settings())
    return race.in_memory("Solver comparison", workers, scheduler)
