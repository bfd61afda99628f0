"""The study of a Pareto front, and `pareto_front`, which runs one in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from optmaint.errors import InputError
from optmaint.problem import Decisions, Model, Problem
from optmaint.problem.evaluation.calls import counted_calls
from optmaint.problem.space.given import Start
from optmaint.problem.unused import Unused, warn_of
from optmaint.solvers.solve import Settings, as_problem
from optmaint.study.entries import StudyResult
from optmaint.study.file.plan import Plan
from optmaint.study.kinds import unused
from optmaint.study.kinds.baseline import add_baseline
from optmaint.study.kinds.front.measurement import Measured, Searched, affordable_points, measure_points, search_front
from optmaint.study.kinds.front.trade_offs import efficient_entries, read_trade_offs
from optmaint.study.kinds.job import Job
from optmaint.study.kinds.truncation import truncated
from optmaint.study.result import Result
from optmaint.study.running.tasks import Runner, Task, batches


@dataclass(kw_only=True)
class FrontResult(StudyResult):
    kind = "front"
    evaluations: float
    final_evaluations: int | None = None  # the calls of a user's model outside the budget
    ends_at: dict[str, float] | None = None
    knee: int | None = None  # None if no policy meets the limits
    advice: str | None = None
    warning: str | None = None


@dataclass
class Front(Job):
    problem: Problem
    settings: Settings
    practice: Decisions | None = None

    @classmethod
    def of(cls, plan: Plan) -> "Front | None":
        if len(plan.problem.objectives) < 2:
            return None
        plan.settings.start(plan.problem)
        return cls(plan.problem, plan.settings, plan.baseline_of(plan.problem))

    def unused_inputs(self, plan: Plan) -> Unused:
        return unused.in_one_search(plan, self.problem) | unused.outside_a_plain_study(plan)

    def run(self, runner: Runner) -> FrontResult:
        problem, ends = truncated(self.problem, self.settings)
        task = Task("front", search_front, (problem, self.settings, runner.label + "front"))
        (found,), settings = runner.run("searching", Searched, [task]), replace(self.settings, threads=runner.threads)
        points, effort = affordable_points(problem, found, settings, extra=self.practice is not None)
        tasks = [
            Task(f"point-{start}", measure_points, (problem, settings, replace(found, trials=[]).at(places), effort))
            for start, places in batches(points, 4 if problem.is_noisy else 200)
        ]
        measured = runner.run("measuring the front", Measured, tasks)
        entries = [replace(entry, evaluations=None) for each in measured for entry in each.entries]
        result = FrontResult(
            solutions=entries[:1], trials=found.trials, evaluations=found.evaluations, ends_at=ends or None
        )
        with counted_calls() as calls:
            if feasible := [entry for entry in entries if entry.status != "infeasible"]:
                result.solutions = efficient_entries(problem, feasible)
                result.knee = read_trade_offs(problem, result.solutions)
                add_baseline(result.solutions[result.knee], problem, self.practice, settings, effort)
        if problem.evaluator.counts_calls:
            result.final_evaluations = found.calls + sum(each.calls for each in measured) + sum(calls)
        return replace(result, advice=result.solutions[result.knee or 0].advice, warning=found.warning)


def pareto_front(
    problem: Problem | Model,
    decisions: Mapping[str, Any] | None = None,
    *,
    minimize: str | Sequence[str] | None = None,
    maximize: str | Sequence[str] | None = None,
    constraints: Mapping[str, Mapping[str, float]] | None = None,
    solver: Any = "auto",
    budget: float | None = None,
    start: Start | None = None,
    seed: int = 0,
    precision: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Find the policies that cannot be improved in one objective without losing in another.

    Parameters
    ----------
    problem : Problem or Model
        A built-in model, one of your own, or a Pyomo `ConcreteModel`. Or a `Problem`, which already holds the next
        four arguments.
    decisions : dict, optional
        The values to search, by the decision's name. A single value fixes the decision. A list, a `range`, a
        `Choice`, an `Integer`, a `Continuous` or `{"min": ..., "max": ..., "step": ...}` is searched. "Never" is
        `math.inf`. A decision that is left out takes the model's default, or else its natural range is searched.
    minimize, maximize : str or sequence of str, optional
        The metrics that are objectives: two or more in all.
    constraints : dict, optional
        For any metric, `{"min": ...}`, `{"max": ...}` or both, in the metric's unit.
    solver : str, callable or Optuna sampler, default "auto"
        A solver's name, such as "pyomo-highs" or "optuna-nsga2"; a function of your own that takes
        a search; or an Optuna sampler. "auto" chooses the method that suits the problem.
    budget : float, optional
        The most evaluations to search with. One is an exact policy, a call of your own model, or a `horizon` of a
        built-in simulator. The default depends on the solver and the problem, and is unlimited for an enumeration.
    start : dict or list of dict, optional
        A policy to begin from, or several: a value for each of some decisions. An unbounded range needs one.
    seed : int, default 0
        The seed of all random numbers, in the search and in simulations.
    precision : float, optional
        The relative standard error, from 1e-6 to 1, to which a simulated answer is evaluated afresh, outside the
        budget. By default a built-in simulator aims at 0.0002 but stops at 2,000 horizons, and all points of your own
        model together get no more calls than the search made.
    options : dict, optional
        The solver's own options, such as `{"points": 100}` for the number of points on a continuous front.

    Returns
    -------
    Result
        Its `solutions` are the front, from the best in the first objective. `result["knee"]` is the index of the one
        at which the front bends most, which is no recommendation.

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    >>> front = om.pareto_front(pump, {"age": [60, 90, 120, 150]}, minimize=["cost_rate", "failure_frequency"])
    >>> front.to_frame()["age"].tolist()
    [120.0, 90.0, 60.0]
    """
    problem = as_problem(problem, decisions, {"minimize": minimize, "maximize": maximize, "constraints": constraints})
    if len(problem.objectives) < 2:
        raise InputError("a front needs two or more objectives", "minimize")
    problem, settings = problem.starting_from(start), Settings(solver, budget, seed, precision, options or {})
    warn_of(problem.unused_inputs() | settings.unused_on(problem))
    return Front(problem, settings).in_memory("Pareto front")
