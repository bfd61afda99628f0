"""The Pyomo solvers. Pyomo is imported only when one of them runs."""

from typing import Any

from optmaint.numerics import minimize
from optmaint.problem import Continuous, Decisions, Problem
from optmaint.solvers import fronts
from optmaint.solvers.enumeration import too_large
from optmaint.solvers.search import Candidate, Outcome, Search
from optmaint.solvers.structured import Engine, solve_structured

MOST_OPTIONS = 200_000


def too_large_to_tabulate(problem: Problem) -> str | None:
    if reason := too_large(problem):
        return reason
    options = sum(sum(len(each.grid) for each in branch.free.values()) or 1 for branch in problem.branches)
    if options > MOST_OPTIONS:
        return f"its table would have {options:,} rows, and the limit is {MOST_OPTIONS:,}; narrow a range"
    return None


def highs(search: Search, time_limit: float = Engine.time_limit, points: int = fronts.DEFAULT_POINTS) -> Outcome:
    """A MILP over tabulated values, solved by HiGHS."""
    return _solve(search, Engine("highs", time_limit), points)


def scip(search: Search, time_limit: float = Engine.time_limit, points: int = fronts.DEFAULT_POINTS) -> Outcome:
    """A MINLP where the metrics are algebra and else the MILP, solved by SCIP."""
    return _solve(search, Engine("scip_direct", time_limit), points)


def _solve(search: Search, engine: Engine, points: int) -> Outcome:
    from optmaint.solvers.algebraic import engines
    from optmaint.solvers.algebraic.policies import PolicyModel

    if len(search.problem.objectives) > 1:
        return fronts.by_epsilon(search, fronts.checked_points(points), engine)
    if search.problem.is_structured:
        return solve_structured(search, engine)
    model = PolicyModel(search, algebra=engine.name == engines.SCIP)
    linear = model.form == "MILP"
    ending = engines.minimise(
        model.pyomo, engine.name, gap=0 if linear else 1e-6, linear=linear, time_limit=engine.time_limit
    )
    findings: dict[str, Any] = {"form": model.form}
    if ending.timed_out:
        findings["warning"] = "the time limit ended the search"
    if not ending.found:
        return Outcome(search.best_seen(), findings=findings)
    policy = model.policy()
    if search.problem.model.is_exact(policy):
        with search.allowing(search.remaining):
            policy = _polished(search, policy) if model.form == "MINLP" else policy
            found = Candidate(search.score(policy), policy)
            # The solvers' tolerances cannot tell "never" from a very late age, nor a limit met from one barely missed.
            if search.best and not search.problem.is_noisy and search.best.improves_on(found):
                close = abs(search.best.score - found.score) <= 1e-5 * abs(found.score)
                policy = search.best.decisions if close or found.score >= minimize.INFEASIBLE else policy
    return Outcome(policy, proved=search.complete and not ending.timed_out, findings=findings)


def _polished(search: Search, policy: Decisions) -> Decisions:
    """SCIP proves the objective to its tolerance, which leaves a continuous decision only half the digits."""
    branch = search.problem.branch_of(policy)
    name = next(reversed(policy))
    if not isinstance(variable := branch.free.get(name), Continuous) or policy[name] > variable.high:
        return policy
    reach = 0.01 * max(abs(policy[name]), float(variable.at(0.2)))
    bracket = max(policy[name] - reach, variable.low), min(policy[name] + reach, variable.high)
    return {**policy, name: minimize.zoom(search.curve(branch), *bracket)[0]}
