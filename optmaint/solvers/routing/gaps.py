"""What a routed search left out, which the user must be told: choices that it never tried, and an idle option."""

from dataclasses import replace

from optmaint.problem import Choice
from optmaint.solvers.search import Outcome, Search
from optmaint.solvers.search.outcome import with_warning

_IN_BATCHES = ("bayesian", "evolution")
_AMPLE = 100  # evaluations for each choice of a decision, with which a random sample cannot have missed one


def with_gaps_told(search: Search, outcome: Outcome) -> Outcome:
    findings = outcome.findings
    if search.batch and search.method not in _IN_BATCHES:
        findings = with_warning(findings, f"solver.batch has no effect on the method {search.method}")
    if search.problem.evaluator.counts_calls and not outcome.proved and search.method != "metamodel":
        for name, variable in search.problem.space.items():
            if isinstance(variable, Choice) and (untried := _untried(search, name, variable)):
                warning = f"{untried:,} of the {variable.count:,} choices of {name} were never tried; raise the budget"
                findings = with_warning(findings, warning)
    return replace(outcome, findings=findings)


def _untried(search: Search, name: str, variable: Choice) -> int:
    """A search reads a number from its neighbours, so those count only as the one list of a noisy problem."""
    are_numbers = all(isinstance(each, int | float) for each in variable.values)
    are_alternatives = search.problem.is_noisy and len(search.problem.space.searched) == 1
    if search.spent > _AMPLE * variable.count or (are_numbers and not are_alternatives):
        return 0
    return len({repr(each) for each in variable.values} - {repr(policy[name]) for policy, _ in search.measured()})
