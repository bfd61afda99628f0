"""`auto` against NSGA-II, SMS-EMOA and Optuna's TPE on users' functions, at equal calls, as Markdown tables.

A cell is the mean hypervolume of at most 100 points. `auto`'s are those that `pareto_front` returns. A rival's are
picked from all that it evaluated, for the very hypervolume that is scored. Noisy points are scored by their true means.
"""

import contextlib
import functools
import heapq

import moocore
import numpy as np
from front_problems import HELD_OUT, HELD_OUT_LONG, TUNED, TUNED_LONG, front_problem
from stored_runs import parser_for, print_table, stored_runs

import optmaint as om

POINTS = 100
RIVALS = ["NSGA-II", "SMS-EMOA", "TPE"]
HALVES = {"tuned": TUNED | TUNED_LONG, "held-out": HELD_OUT | HELD_OUT_LONG}
FRAME_CALLS = 15_000  # of the run that shows where the front lies


class BudgetSpentError(Exception):
    pass


def by_pymoo(solver, problem, evaluate, budget, seed):
    """The population leaves about 25 generations. pymoo's operators for mixed decisions serve where there are such."""
    from pymoo.algorithms.moo import nsga2, sms
    from pymoo.core import mixed, variable
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Posed(ElementwiseProblem):
        def _evaluate(self, x, out):
            values = evaluate(np.array([x[name] for name in self.vars], dtype=float) if problem.kinds else x)
            out["F"], out["G"] = np.split(values, [problem.objectives])

    def declared(kind, low, high):
        if kind == "choice":
            return variable.Choice(options=list(range(int(high) + 1)))
        return variable.Integer(bounds=(int(low), int(high))) if kind else variable.Real(bounds=(low, high))

    space, operators = {"n_var": len(problem.low), "xl": problem.low, "xu": problem.high}, {}
    if problem.kinds:
        ranges = enumerate(zip(problem.low, problem.high, strict=True))
        space = {"vars": {f"x{at}": declared(problem.kinds.get(at), *ends) for at, ends in ranges}}
        twins = {"eliminate_duplicates": mixed.MixedVariableDuplicateElimination()}
        operators = twins | {"sampling": mixed.MixedVariableSampling(), "mating": mixed.MixedVariableMating(**twins)}
    algorithm = (nsga2.NSGA2 if solver == "NSGA-II" else sms.SMSEMOA)(int(np.clip(budget / 25, 20, 100)), **operators)
    posed = Posed(n_obj=problem.objectives, n_ieq_constr=problem.constraints, **space)
    minimize(posed, algorithm, ("n_eval", budget), seed=seed, copy_algorithm=False)


def by_tpe(solver, problem, evaluate, budget, seed):
    import optuna

    def suggested(trial, at):
        low, high, kind = problem.low[at], problem.high[at], problem.kinds.get(at)
        if kind == "choice":
            return trial.suggest_categorical(f"x{at}", range(int(high) + 1))
        return trial.suggest_int(f"x{at}", int(low), int(high)) if kind else trial.suggest_float(f"x{at}", low, high)

    def objective(trial):
        values = evaluate(np.array([suggested(trial, at) for at in range(len(problem.low))], dtype=float)).tolist()
        for place, excess in enumerate(values[problem.objectives :]):
            trial.set_constraint(f"g{place}", excess)
        return values[: problem.objectives]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed)
    optuna.create_study(sampler=sampler, directions=["minimize"] * problem.objectives).optimize(objective, budget)


def by_auto(problem, seed):
    def declared(kind, low, high):
        return [f"{each}" for each in range(int(high) + 1)] if kind == "choice" else ranges[bool(kind)](low, high)

    def function(rng=None, **decisions):
        x = point(decisions)
        return dict(zip(metrics, problem.noisy(x, rng) if problem.noisy else problem.function(x), strict=True))

    def point(decisions):
        return np.array([decisions[name] for name in variables], dtype=float)

    ranges, ends = (om.Continuous, om.Integer), enumerate(zip(problem.low, problem.high, strict=True))
    variables = {f"x{at}": declared(problem.kinds.get(at), *each) for at, each in ends}
    objectives, limits = [f"f{at}" for at in range(problem.objectives)], [f"g{at}" for at in range(problem.constraints)]
    metrics = objectives + limits
    front = om.pareto_front(
        om.FunctionModel(function, variables, metrics=metrics, noisy=bool(problem.noisy)),
        minimize=objectives,
        constraints={name: {"max": 0} for name in limits},
        budget=problem.budget,
        seed=seed,
    )
    return np.array([point(each["decisions"]) for each in front["solutions"]])


def front_run(solver, name, seed, budget=None):
    """The objectives of the solver's feasible, non-dominated points: as it saw them, and their true values."""
    problem, rng, calls = front_problem(name), np.random.default_rng(seed), []
    budget, count = budget or problem.budget, problem.objectives

    def evaluate(x):
        if len(calls) >= budget:
            raise BudgetSpentError
        true = problem.function(x)
        calls.append((problem.noisy(x, rng) if problem.noisy and budget == problem.budget else true, true))
        return calls[-1][0]

    if solver == "auto":
        calls = [(problem.function(x),) * 2 for x in by_auto(problem, seed)]
    else:
        with contextlib.suppress(BudgetSpentError):
            (by_tpe if solver == "TPE" else by_pymoo)(solver, problem, evaluate, budget, seed)
    pairs = np.array(calls)
    pairs = pairs[(pairs[:, 1, count:] <= 1e-9).all(axis=1), :, :count]
    return pairs[moocore.is_nondominated(pairs[:, 0])] if len(pairs) else pairs


def greedy_subset(points, corner):
    """The point that adds most is taken, in turn. What one adds only falls, so an old figure bounds it."""
    queue, chosen = sorted((-np.prod(corner - each), place) for place, each in enumerate(points)), []
    while len(chosen) < POINTS:
        point = points[place := heapq.heappop(queue)[1]]
        shared = moocore.hypervolume(np.maximum(points[chosen], point), ref=corner) if chosen else 0.0
        if (entry := (shared - np.prod(corner - point), place)) <= queue[0]:
            chosen.append(place)
        else:
            heapq.heappush(queue, entry)
    return chosen


def hypervolume(pairs, ideal, reference):
    """Of the true values. The points that seem to add least are dropped, one at a time, where that is quick."""
    pairs = (pairs - ideal) / (reference - ideal)
    pairs, corner = pairs[(pairs[:, 0] < 1).all(axis=1) | (len(pairs) <= POINTS)], np.ones(len(ideal))
    if len(pairs) > POINTS and len(ideal) > 3:
        pairs = pairs[greedy_subset(pairs[:, 0], corner)]
    while len(pairs) > POINTS:
        pairs = np.delete(pairs, moocore.hv_contributions(pairs[:, 0], ref=corner).argmin(), axis=0)
    return moocore.hypervolume(pairs[:, 1], ref=corner) if len(pairs) else 0.0


def scorer(name, workers):
    """The reference point is 10% beyond a long run's front, or a usual run's best compromise if that is worse."""
    jobs = [("NSGA-II", name, 0, FRAME_CALLS), *(("NSGA-II", name, seed) for seed in range(5))]
    long, *usual = (pairs[:, 1] for pairs, _ in stored_runs(front_run, jobs, workers, ours=False).values())
    ideal, nadir = long.min(axis=0), np.quantile(long, 0.995, axis=0)
    compromises = [each[((each - ideal) / (nadir - ideal)).max(axis=1).argmin()] for each in usual if len(each)]
    worst = np.maximum(nadir, np.median(compromises or [nadir], axis=0))
    return functools.partial(hypervolume, ideal=ideal, reference=worst + 0.1 * (worst - ideal))


def runs_of(solver, name, seeds, workers):
    jobs = [(solver, name, seed) for seed in range(seeds)]
    return list(stored_runs(front_run, jobs, workers, ours=solver == "auto").values())


def rivals_on(name):
    return RIVALS[:2] if name in TUNED_LONG | HELD_OUT_LONG else RIVALS


def row(name, seeds, workers):
    problem, score = front_problem(name), scorer(name, workers)
    runs = {solver: runs_of(solver, name, seeds, workers) for solver in ["auto", *rivals_on(name)]}
    means = {solver: np.mean([score(pairs) for pairs, _ in its]) for solver, its in runs.items()}
    ratio = means["auto"] / max(means[each] for each in rivals_on(name))
    cells = [f"{means[each]:.3f}" if each in means else "" for each in ["auto", *RIVALS]]
    seconds = np.mean([each for _, each in runs["auto"]])
    sizes = f"{problem.objectives}, {len(problem.low)}, {problem.budget:,}"
    return [name.removesuffix(", long"), sizes, *cells, f"{ratio:.3f}", f"{seconds:.1f}"]


def main():
    given = parser_for(__doc__).parse_args()
    for half in [given.half] if given.half else HALVES:
        headers = [half, "Objectives, decisions, calls", "auto", *RIVALS, "auto / best rival", "auto's CPU seconds"]
        print_table(headers, [row(name, given.seeds, given.workers) for name in HALVES[half]])


if __name__ == "__main__":
    main()
