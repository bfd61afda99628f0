"""A problem without a plan, solved as one choice among its tabulated and algebraic policies."""

from typing import Any

from optmaint.numerics import minimize
from optmaint.numerics.tolerances import SOLVER_TOLERANCE
from optmaint.problem import Continuous, Decisions, Problem
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.branches import Branch, branches_of
from optmaint.solvers.exact.enumeration import over_branches, scan_and_refine, too_large
from optmaint.solvers.search import Candidate, Outcome, Search

MOST_OPTIONS = 200_000


def too_large_to_tabulate(problem: Problem) -> str | None:
    """Why the problem's policies cannot all go into one table, if they cannot."""
    if reason := too_large(problem):
        return reason
    options = sum(sum(len(each.grid) for each in branch.free.values()) or 1 for branch in branches_of(problem))
    if options > MOST_OPTIONS:
        return f"its table would have {options:,} rows, and the limit is {MOST_OPTIONS:,}; narrow a range"
    return None


def solve_by_pyomo(search: Search, engine: Engine) -> Outcome:
    """Let the engine pick a policy, and then check its pick against the exact metrics."""
    from optmaint.solvers.algebraic import engines
    from optmaint.solvers.algebraic.policies import PolicyModel

    model = PolicyModel(search, algebra=engine.name == engines.SCIP)
    linear = model.form == "MILP"
    gap = 0 if linear else SOLVER_TOLERANCE
    ending = engines.minimise(model.pyomo, engine.name, gap=gap, time_limit=engine.time_limit)
    findings: dict[str, Any] = {"form": model.form}
    if ending.timed_out:
        findings["warning"] = search.doubt = "the time limit ended the search"
    found = [model.policy()] if ending.found else []
    if search.problem.is_noisy:
        return Outcome(found[0] if found else search.best_seen(), findings=findings)
    with search.allowing(search.remaining):
        found = [policy if linear else _polished(search, policy) for policy in found]
        if search.problem.limits or not ending.found:
            # SCIP was given the stretch within the landmarks, and its tolerance is absolute.
            over_branches(search, scan_and_refine, model.algebraic)
        # The solvers' tolerances cannot tell "never" from a very late age, nor a limit met from one barely missed.
        chosen = [Candidate(search.score(policy), policy) for policy in found]
        found = [each.decisions for each in chosen if search.best and not search.best.improves_on(each)]
    return Outcome(found[0] if found else search.best_seen(), proved=True, findings=findings)


def _polished(search: Search, policy: Decisions) -> Decisions:
    """The policy with its last decision refined: SCIP's tolerance on the objective fixes only half its digits."""
    branch = Branch.of(search.problem, policy)
    name = next(reversed(policy))
    if not isinstance(variable := branch.free.get(name), Continuous) or policy[name] > variable.high:
        return policy
    reach = 0.01 * max(abs(policy[name]), float(variable.at(0.2)))
    bracket = max(policy[name] - reach, variable.low), min(policy[name] + reach, variable.high)
    return {**policy, name: minimize.zoom(search.curve(branch), *bracket)[0]}
