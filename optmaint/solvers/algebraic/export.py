"""The door through which users take a problem's Pyomo model, change it, and read their solution back."""

from collections.abc import Mapping
from typing import Any

from optmaint.errors import InputError
from optmaint.problem import Model, Problem, Solution
from optmaint.solvers.algebraic.policies import PolicyModel
from optmaint.solvers.confirm import measure_precisely
from optmaint.solvers.search import Outcome
from optmaint.solvers.solving import Settings, as_problem, solution_of


def to_pyomo(
    problem: Problem | Model,
    decisions: Mapping[str, Any] | None = None,
    *,
    linear: bool = False,
    budget: float | None = None,
    seed: int = 0,
) -> Any:
    """The problem as a `ConcreteModel`, with a variable for each decision and an expression for each metric.

    It is a MINLP where the metrics are algebra, unless `linear`, and else a MILP over tabulated values. `budget` and
    `seed` serve the simulations that fill the table.
    """
    settings = Settings("pyomo-highs", budget, seed)
    search = settings.start(as_problem(problem, decisions, {}))[0]
    built = PolicyModel(search, algebra=not linear)
    built.pyomo.form = built.form
    built.pyomo.read_back = lambda: (search, built.policy(), settings)
    return built.pyomo


def from_pyomo(model: Any) -> Solution:
    """The policy in a solved model from `to_pyomo`, evaluated afresh.

    Its status makes no claim of optimality, since only the solver that you ran can tell.
    """
    if not hasattr(model, "read_back"):
        raise InputError("must be one that to_pyomo made", "model")
    search, policy, settings = model.read_back()
    estimate = measure_precisely(search.problem, policy, settings.precision, settings.fresh_run())
    return solution_of(search, Outcome(policy, findings={"form": model.form}), Settings("pyomo"), estimate)
