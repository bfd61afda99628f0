"""What lies around the chosen policy: the runners-up, and current practice."""

from dataclasses import replace
from typing import Any

from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions, Estimate, Metrics, Problem, Solution
from optmaint.solvers.confirm import measure_precisely
from optmaint.solvers.search import Candidate, Search
from optmaint.solvers.solving import Settings

# Streams of fresh random numbers, apart from the one that confirms the winner.
_BASELINE, _DESIGNS, _CURVE = range(1, 4)
_MOST_DESIGNS = 60
_DESIGN_EFFORT = 16  # in least efforts


def baseline(
    problem: Problem, practice: Decisions, chosen: Decisions, metrics: Metrics, settings: Settings
) -> dict[str, Any]:
    """Current practice, and what the chosen policy saves against it in the first objective."""
    estimate = measure_precisely(problem, practice, settings.precision, settings.fresh_run(_BASELINE))
    metric, sign = problem.objective.metric, problem.objective.sign
    saving = sign * (estimate.metrics[metric] - metrics[metric]) if practice != chosen else 0.0
    return {
        "decisions": practice,
        "metrics": estimate.metrics,
        "stderr": estimate.stderr,
        "runs_to_failure": practice == problem.model.run_to_failure(),
        "saving": saving,
        "saving_share": saving / abs(estimate.metrics[metric]) if estimate.metrics[metric] else None,
    }


def _glance(problem: Problem, decisions: Decisions, settings: Settings, stream: int) -> Estimate:
    run = replace(settings.fresh_run(stream), effort=_DESIGN_EFFORT * problem.model.least_effort)
    return problem.evaluate(decisions, run)


def designs(search: Search, solution: Solution, settings: Settings) -> list[dict[str, Any]]:
    """The best policy of each combination of the discrete decisions, best first, measured afresh."""
    problem, rows = search.problem, []
    best_of_design: dict[str, Candidate] = {}
    for candidate in sorted(search.designs, key=lambda each: (each.decisions != solution.decisions, each.score)):
        best_of_design.setdefault(repr(problem.branch_of(candidate.decisions).fixed), candidate)
        if len(best_of_design) == _MOST_DESIGNS:
            break
    for candidate in best_of_design.values():
        chosen = candidate.decisions == solution.decisions
        estimate = solution if chosen else _glance(problem, candidate.decisions, settings, _DESIGNS)
        score = float(problem.score(estimate.metrics))
        feasible = solution.status != "infeasible" if chosen else score < INFEASIBLE
        row = {"decisions": candidate.decisions, "metrics": estimate.metrics, "stderr": estimate.stderr}
        rows.append((not chosen, score, row | {"feasible": feasible}))
    return [row for *_, row in sorted(rows, key=lambda each: each[:2])]
