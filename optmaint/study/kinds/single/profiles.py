"""What lies around the chosen policy: the runners-up, and the profiles of the objective through it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions, Estimate, Integer, Limit, Objective, Problem, Range, Solution, Status
from optmaint.problem.abilities import Planar
from optmaint.problem.modular import Modular
from optmaint.problem.output.columns import decision_in, metric_in
from optmaint.serialization import Json, plain
from optmaint.solvers.branches import Branch
from optmaint.solvers.noisy.surrogate import near_optimal_range
from optmaint.solvers.search import Candidate, Search, thinned
from optmaint.solvers.solve import Settings
from optmaint.study.entries import Details, Entry, Measured, Row

# Streams of fresh random numbers, apart from the one that confirms the winner.
_DESIGNS, _CURVE = 2, 3
_MOST_DESIGNS = 60
_MOST_DRAWN = 12  # decisions, each with a curve
_MOST_TRIALS_DRAWN = 1_500
_HEADROOM = 0.8  # a curve is drawn up to this share above its best
_HEAT_CELLS = 50
_DESIGN_EFFORT = 16  # in least efforts
_MOST_OF_PARTS = 6  # curves of a system
_BREAKDOWN_EFFORT = 200


@dataclass(kw_only=True)
class RankedPolicy(Measured):
    """The best policy of one combination of the discrete decisions: the winner, or a runner-up."""

    feasible: bool

    def as_entry(self) -> Entry:
        status: Status = "feasible" if self.feasible else "infeasible"
        return Entry(solver="", status=status, decisions=self.decisions, metrics=self.metrics, stderr=self.stderr)


@dataclass
class Profile:
    """The objective along one `decision`, with the others as chosen."""

    points: FloatArray
    values: FloatArray
    errors: FloatArray
    feasible: list[bool]
    decision: str
    logarithmic: bool = False
    whole: bool = False  # whether the decision is an integer. Stored results have it under this name
    never: float | None = None
    near_optimal: list[float] | None = None


@dataclass
class HeatMap:
    across: str
    up: str
    columns: FloatArray
    rows: FloatArray
    values: FloatArray


@dataclass
class Trials:
    """The objective at the policies that a search tried, by the budget spent."""

    spent: FloatArray
    values: FloatArray
    feasible: list[bool]


@dataclass(kw_only=True)
class Profiles(Details):
    designs: list[RankedPolicy] | None = None
    curves: list[Profile] | None = None
    heat_map: HeatMap | None = None
    progress: Trials | None = None
    system: Json = None  # the `breakdown` of a `Modular` model, which its part of the report reads


def _short_run(problem: Problem, decisions: Decisions, settings: Settings, stream: int) -> Estimate:
    effort = _DESIGN_EFFORT * problem.least_effort * (8 if problem.is_modular else 1)
    return problem.evaluate(decisions, replace(settings.fresh_run(stream), effort=effort))


def _ranked(search: Search, solution: Solution) -> list[Candidate]:
    """The search's designs: the chosen one, and then the others from the best on."""
    return sorted(search.designs, key=lambda each: (each.decisions != solution.decisions, each.score))


def designs(search: Search, solution: Solution, settings: Settings) -> list[RankedPolicy]:
    """The best policy of each combination of the discrete decisions, best first, measured afresh."""
    problem, rows = search.problem, []
    best_of_design: dict[str, Candidate] = {}
    for candidate in _ranked(search, solution):
        best_of_design.setdefault(repr(Branch.of(problem, candidate.decisions).fixed), candidate)
        if len(best_of_design) == _MOST_DESIGNS:
            break
    for each in best_of_design.values():
        chosen = each.decisions == solution.decisions
        estimate = solution if chosen else _short_run(problem, each.decisions, settings, _DESIGNS)
        score = float(problem.score(estimate.metrics))
        feasible = solution.status != "infeasible" if chosen else score < INFEASIBLE
        metrics, stderr = estimate.metrics, estimate.stderr
        row = RankedPolicy(decisions=each.decisions, metrics=metrics, stderr=stderr, feasible=feasible)
        rows.append((not chosen, score, row))
    return [row for *_, row in sorted(rows, key=lambda each: each[:2])]


def _along(
    problem: Problem, policy: Decisions, name: str, variable: Range, points: FloatArray, settings: Settings
) -> Profile:
    metric = problem.objective.metric
    if problem.is_exact(policy) and (isinstance(problem.model, Modular | Planar) or name == next(reversed(policy))):
        metrics = problem.along(policy, name, variable, points)
        value, feasible = np.broadcast_arrays(metrics[metric], problem.excess(metrics) <= 0, points)[:2]
        return Profile(points, value, np.zeros(len(points)), feasible.tolist(), name)
    runs = [_short_run(problem, {**policy, name: variable.value(point)}, settings, _CURVE) for point in points]
    values, errors = np.array([(run.metrics[metric], run.stderr[metric]) for run in runs]).T
    return Profile(points, values, errors, [problem.meets_limits(run, 0) for run in runs], name)


def _window(points: FloatArray, scores: FloatArray, chosen: float) -> tuple[float, float]:
    """The stretch worth drawing: from where the curve has come down, to where it has levelled off or left the page."""
    if not (finite := np.isfinite(scores)).any():
        return points[0], points[-1]
    points, scores = points[finite], scores[finite]
    best, limit = scores.min(), scores[-1]
    above_the_limit = max(3 * (limit - best), 0.25 * abs(best))
    top = best + min(np.ptp(scores), _HEADROOM * abs(best) or math.inf, above_the_limit or math.inf)
    shown, moving = np.flatnonzero(scores <= top), np.flatnonzero(np.abs(scores - limit) > 0.03 * (top - best))
    last = min(shown[-1], moving[-1] + 1 if len(moving) else len(points)) + 1
    low, high = points[max(shown[0] - 1, 0)], points[min(last, len(points) - 1)]
    return (low, high) if math.isinf(chosen) else (min(low, chosen), min(max(high, 1.4 * chosen), points[-1]))


def curves(problem: Problem, policy: Decisions, settings: Settings) -> list[Profile]:
    """The objective along each range of the chosen branch, with the other decisions as chosen."""
    exact, sign, found = problem.is_exact(policy), problem.objective.sign, []
    for name, variable in Branch.of(problem, policy).free.items():
        if variable.high == variable.low:
            continue
        scan = thinned(variable.grid, 200 if exact else 13)
        scanned = _along(problem, policy, name, variable, scan, settings)
        low, high = _window(scan, sign * scanned.values, policy[name])
        if 0 < policy[name] < math.inf and not scanned.feasible[np.argmin(np.fmin(sign * scanned.values, math.inf))]:
            # A limit sets the choice, so what lies on both sides of it matters more than the dip.
            low, high = max(min(low, policy[name] / 2), scan[0]), min(high, 5 * policy[name])
        logarithmic = bool(low > 0 and high > 100 * low)
        points = (np.geomspace if logarithmic else np.linspace)(low, high, 240 if exact else 25)
        points = np.union1d(points, [policy[name]] * (exact and math.isfinite(policy[name])))
        points = np.unique(np.round(points)) if isinstance(variable, Integer) else points
        curve = _along(problem, policy, name, variable, points, settings)
        curve.logarithmic, curve.whole = logarithmic, isinstance(variable, Integer)
        if variable.never:
            curve.never = _along(problem, policy, name, variable, np.array([math.inf]), settings).values[0]
        if exact and any(curve.feasible):
            scores = np.where(curve.feasible, sign * curve.values, math.inf)
            is_never = variable.never and math.isinf(policy[name])
            curve.near_optimal = near_optimal_range(points, scores, policy[name], is_never)
        found.append(curve)
    return found


def heat_map(problem: Problem, policy: Decisions, drawn: Sequence[Profile]) -> HeatMap | None:
    """The objective over the last two decisions, if both are ranges. A continuous one spans what its curve does."""
    if len(policy) < 2 or not problem.is_exact(policy):
        return None
    *names, outer, inner = policy
    earlier = {name: policy[name] for name in names}
    across = problem.space.variable(outer, earlier)
    up = problem.space.variable(inner, {**earlier, outer: across.first}) if isinstance(across, Range) else None
    if not isinstance(across, Range) or not isinstance(up, Range):
        return None
    counts = {name: each for name, each in ((outer, across), (inner, up)) if isinstance(each, Integer)}
    finite = [policy[name] for name in counts if math.isfinite(policy[name])]
    reach = max(2.2 * max(finite, default=float(up.at(0.4)) if inner in counts else 0), up.low * (inner in counts) + 8)
    stride = math.ceil((reach - min((each.low for each in counts.values()), default=0)) / _HEAT_CELLS)
    sides: dict[str, FloatArray] = {}
    for curve in drawn:
        end = min(curve.points[-1], 3 * policy[curve.decision] or math.inf)
        sides[curve.decision] = np.linspace(curve.points[0], end, _HEAT_CELLS)
    for name, count in counts.items():
        sides[name] = np.arange(count.low, min(count.high, reach) + 1, stride, dtype=float)
    if not sides.keys() >= {outer, inner}:
        return None
    columns, rows = sides[outer], sides[inner]
    values = np.full((len(rows), len(columns)), math.nan)
    for place, value in enumerate(columns):
        fixed = {**earlier, outer: across.value(value)}
        allowed = problem.space.variable(inner, fixed)
        if isinstance(allowed, Range) and (fits := (rows >= allowed.low) & (rows <= allowed.high)).any():
            metrics = problem.along(fixed, inner, allowed, rows[fits])
            values[fits, place] = np.where(problem.excess(metrics) > 0, math.nan, metrics[problem.objective.metric])
    return HeatMap(outer, inner, columns, rows, np.where(np.isinf(values), math.nan, values))


def _designs_seen(search: Search, solution: Solution) -> list[RankedPolicy]:
    """Of a black box, without another evaluation. A noisy one's own runs would flatter the lucky designs."""
    rows = search.trials if search.designs else ()
    seen = {repr([decision_in(row, name) for name in search.problem.space.names]): row for row in rows}
    found = []
    for each in _ranked(search, solution)[:_MOST_DESIGNS]:
        estimate = search.latest(each.decisions)
        row = estimate.metrics if estimate else seen.get(repr(list(each.decisions.values())))
        if row and each.score < 1e300 and not search.problem.is_noisy:
            metrics = {name: metric_in(row, name) for name in solution.metrics}
            stderr, feasible = dict.fromkeys(metrics, 0.0), each.score < INFEASIBLE
            found.append(RankedPolicy(decisions=each.decisions, metrics=metrics, stderr=stderr, feasible=feasible))
    return found


def progress(objective: Objective, limits: Sequence[Limit], rows: Sequence[Row]) -> Trials | None:
    """A sample of the trials, with every one that was the best so far."""
    if len(rows) < 2:
        return None
    values = np.array([metric_in(row, objective.metric) for row in rows])
    feasible = np.isfinite(values)
    for limit in limits:
        feasible &= limit.excess(np.array([metric_in(row, limit.metric, limit.bound) for row in rows])) <= 0
    scores = np.where(feasible, objective.sign * values, math.inf)
    leads = feasible & (np.diff(np.minimum.accumulate(np.minimum(scores, 1e300)), prepend=1e301) < 0)
    kept = np.flatnonzero(leads | (np.arange(len(rows)) % (len(rows) // _MOST_TRIALS_DRAWN + 1) == 0))
    spent = np.array([rows[place]["evaluations"] for place in kept.tolist()])
    return Trials(spent, np.where(np.isfinite(values), values, math.nan)[kept], feasible[kept].tolist())


def profiles(search: Search, solution: Solution, settings: Settings) -> Profiles:
    if search.problem.is_black_box:
        trials = progress(search.problem.objective, search.problem.limits, search.trials)
        return Profiles(designs=_designs_seen(search, solution), progress=trials)
    problem, policy, found = search.problem, solution.decisions, Profiles(designs=designs(search, solution, settings))
    if isinstance(problem.model, Modular):
        run = replace(settings.fresh_run(_DESIGNS), effort=_BREAKDOWN_EFFORT, horizon=problem.horizon)
        found.system = plain(problem.model.breakdown(policy, run))
        if len(Branch.of(problem, policy).free) <= _MOST_OF_PARTS:
            found.curves = curves(problem, policy, settings)
    elif not problem.space.leaves_a_plan(policy) and len(policy) <= _MOST_DRAWN:
        found.curves = curves(problem, policy, settings)
        found.heat_map = heat_map(problem, policy, found.curves)
    return found
