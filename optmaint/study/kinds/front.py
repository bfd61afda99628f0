"""A Pareto front: found by a solver, measured afresh, cleared of what noise let in, and read for its trade-offs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions, Model, Problem, Status
from optmaint.problem.abilities import BlackBox, Formulated
from optmaint.problem.modular import Modular
from optmaint.problem.space.given import Start
from optmaint.problem.unused import Unused, warn_of
from optmaint.progress import Progress
from optmaint.serialization import plain
from optmaint.solvers.claims import describe, unproved
from optmaint.solvers.repeatability import with_repeat_checked
from optmaint.solvers.solve import Settings, as_problem, search_until_settled
from optmaint.study.entries import Entry, StudyResult
from optmaint.study.file.plan import Plan
from optmaint.study.kinds import unused
from optmaint.study.kinds.baseline import add_baseline
from optmaint.study.kinds.job import Job
from optmaint.study.kinds.truncation import truncated
from optmaint.study.result import Result
from optmaint.study.running.tasks import Runner, Task, Traced, batches

# Two simulated values are told apart when they differ by this many standard errors.
DISTINCT = 2.5


@dataclass(kw_only=True)
class FrontResult(StudyResult):
    kind = "front"
    evaluations: float
    ends_at: dict[str, float] | None = None
    knee: int | None = None  # None if no policy meets the limits
    advice: str | None = None
    warning: str | None = None


@dataclass
class ExchangeRate:
    """An item of the finding `exchange_rates`: the place of the next point, and its price for each unit gained."""

    to: int
    rate: float


@dataclass(kw_only=True)
class _Searched(Traced):
    front: list[Decisions]
    proved: bool
    evaluations: float
    method: str | None = None  # None in work that an earlier version stored
    reason: str | None = None
    warning: str | None = None


@dataclass
class _Measured:
    entries: list[Entry]


def _search(problem: Problem, settings: Settings, label: str, *, progress: Progress) -> _Searched:
    search, outcome = search_until_settled(problem, settings, progress)
    # A built-in model cannot fail, but its solver may warn of a range's end.
    may_warn = problem.is_modular or (problem.is_noisy and not problem.is_own)
    told = {"warning": outcome.findings.get("warning")} if may_warn else search.failures.added_to({})
    outcome = replace(outcome, findings=told | {"reason": outcome.findings.get("reason")})
    outcome = with_repeat_checked(search, outcome)[0]
    found = _Searched(front=outcome.front, proved=outcome.proved, evaluations=search.evaluations, method=search.method)
    return replace(found, reason=outcome.findings["reason"], warning=outcome.findings.get("warning")).of(search, label)


def _measure(problem: Problem, settings: Settings, found: _Searched, *, progress: Progress) -> _Measured:
    status: Status = "estimated" if problem.is_noisy else "optimal" if found.proved else "feasible"
    entries = []
    for policy in found.front:
        if (estimate := settings.measure(problem, policy)).has_failed and len(found.front) > 1:
            continue
        its_status, findings = status, {"reason": found.reason} if found.reason else {}
        if not problem.meets_limits(estimate):
            its_status, findings = "infeasible", {} if found.proved else unproved(found.reason)
        findings = ({"method": found.method} if found.method else {}) | findings
        entries.append(Entry.of(describe(problem, policy, estimate, str(settings.solver), its_status, findings)))
    return _Measured(entries)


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
        task = Task("front", _search, (problem, self.settings, runner.label + "front"))
        (found,), settings = runner.run("searching", _Searched, [task]), replace(self.settings, threads=runner.threads)
        if problem.is_black_box and problem.is_noisy and settings.precision is None:
            found.front, settings = _affordable(problem, found, settings)
        tasks = [
            Task(f"point-{start}", _measure, (problem, settings, replace(found, front=batch, trials=[])))
            for start, batch in batches(found.front, 4 if problem.is_noisy else 200)
        ]
        measured = runner.run("measuring the front", _Measured, tasks)
        entries = [replace(entry, evaluations=None) for each in measured for entry in each.entries]
        result = FrontResult(
            solutions=entries[:1], trials=found.trials, evaluations=found.evaluations, ends_at=ends or None
        )
        if feasible := [entry for entry in entries if entry.status != "infeasible"]:
            result.solutions = _efficient(problem, feasible)
            result.knee = _read_trade_offs(problem, result.solutions)
            add_baseline(result.solutions[result.knee], problem, self.practice, settings)
        return replace(result, advice=result.solutions[result.knee or 0].advice, warning=found.warning)


def _affordable(problem: Problem, found: _Searched, settings: Settings) -> tuple[list[Decisions], Settings]:
    """The points to measure again, and a budget for each that keeps them all in proportion to the search."""
    share, least = cast(BlackBox, problem.model).confirming_share, 4 * problem.least_effort
    total, count = max(20 * share**2 * found.evaluations, 5 * least), len(found.front)
    places = np.unique(np.linspace(0, count - 1, min(count, int(total / least))).round().astype(int))
    each = min(total / len(places), share * found.evaluations)
    return [found.front[place] for place in places], replace(settings, budget=max(each / share, 1))


def _values(problem: Problem, entries: Sequence[Entry], key: str = "metrics") -> FloatArray:
    return np.array([problem.goal_values(getattr(entry, key)) for entry in entries])


def _rank_among_ties(problem: Problem, entry: Entry) -> tuple[float, float]:
    """The cost, where the model breaks ties by it; and then how many numbers the policy needs."""
    cost = problem.model.usual_cost if isinstance(problem.model, Modular) else None
    is_objective = any(goal.metric == cost for goal in problem.objectives)
    numbers = len(entry.decisions) - list(entry.decisions.values()).count(math.inf) / 2
    return 0.0 if cost is None or is_objective else entry.metrics[cost], numbers


def _efficient(problem: Problem, entries: list[Entry]) -> list[Entry]:
    """The points that none matches, up to noise, in every objective. One that only ties is listed by its match."""
    entries = sorted(entries, key=lambda entry: _rank_among_ties(problem, entry))
    values, errors = dominance.rounded(_values(problem, entries)), np.abs(_values(problem, entries, "stderr"))
    if isinstance(problem.model, Formulated):
        # Its solver has judged the ties, and a large constant may leave the differences in the last digits.
        values = np.transpose([np.unique(each, return_inverse=True)[1] for each in _values(problem, entries).T]) * 1.0
    kept = np.isin(np.arange(len(entries)), dominance.efficient(values)) | errors.any()

    def noise(place: Any) -> FloatArray:
        return DISTINCT * np.hypot(errors, errors[place])

    # The last in rank go first, so that of two that tie, the cheaper or simpler stays.
    for place in np.flatnonzero(kept)[::-1]:
        kept[place] = False
        kept[place] = not (kept & (values <= values[place] + noise(place)).all(axis=1)).any()
    for place in np.flatnonzero(~kept):
        for match in np.flatnonzero(kept & (np.abs(values - values[place]) <= noise(place)).all(axis=1))[:1]:
            ties = [*entries[match].findings.get("ties", []), {"decisions": plain(entries[place].decisions)}]
            entries[match].findings = entries[match].findings | {"ties": ties}
    return [entries[place] for place in np.lexsort(values.T[::-1]) if kept[place]]


def _read_trade_offs(problem: Problem, entries: Sequence[Entry]) -> int:
    """Mark the knee, and what each point's neighbours pay in the first objective for a unit of each other one.

    With each objective scaled from 0 at its best to 1 at its worst, the knee is the point of least sum: the one that
    bulges furthest toward the ideal.
    """
    values = _values(problem, entries)
    scaled = dominance.normalised(values)
    knee = int(np.lexsort([scaled.max(axis=1), scaled.sum(axis=1).round(12)])[0])
    for place, entry in enumerate(entries):
        rates, distances = {}, np.linalg.norm(scaled - scaled[place], axis=1)
        paid, gained = values[:, 0] - values[place, 0], values[place] - values
        for column, objective in enumerate(problem.objectives[1:], 1):
            if len(neighbours := np.flatnonzero((paid > 0) & (gained[:, column] > 1e-9 * np.abs(values[:, column])))):
                other = int(neighbours[distances[neighbours].argmin()])
                rates[objective.metric] = plain(ExchangeRate(other, paid[other] / gained[other, column]))
        entry.findings = entry.findings | {"knee": place == knee, "exchange_rates": rates}
    return knee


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
        budget. By default a built-in simulator aims at 0.0002 but stops at 2,000 horizons, and your own model gets a
        number of calls that follows the budget.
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
