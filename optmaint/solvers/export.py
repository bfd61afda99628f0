"""The door through which users take a problem's Pyomo model, change it, and read their solution back."""

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo

from optmaint.errors import InputError, warn
from optmaint.problem import Decisions, Model, Problem, Solution
from optmaint.problem.structures import Calendars
from optmaint.solvers.algebraic.calendars import milp as calendars
from optmaint.solvers.algebraic.plans import Engine, Milp
from optmaint.solvers.algebraic.policies import PolicyModel
from optmaint.solvers.algebraic.selection.export import selection_model
from optmaint.solvers.branches import branches_of, has_independent_parts
from optmaint.solvers.claims import solution_of
from optmaint.solvers.modular import formulation
from optmaint.solvers.search import Outcome
from optmaint.solvers.solve import Settings, as_problem


def to_pyomo(
    problem: Problem | Model,
    decisions: Mapping[str, Any] | None = None,
    *,
    linear: bool = False,
    budget: float | None = None,
    seed: int = 0,
) -> pyo.ConcreteModel:
    """Export a problem as a Pyomo model, to which you can add constraints and apply any Pyomo solver.

    Parameters
    ----------
    problem : Problem or Model
        What to export. To choose the objective or the constraints, give a `Problem`.
    decisions : dict, optional
        The values that each decision of a model may take, as in `solve`.
    linear : bool, default False
        Whether to give a MILP over tabulated values even where the metrics have closed forms, which otherwise make a
        MINLP.
    budget : float, optional
        The horizons of simulation that fill the table, if any policy is simulated. The default is that of `solve`.
    seed : int, default 0
        The seed of those simulations.

    Returns
    -------
    ConcreteModel
        It has a variable for each decision and an expression for each metric, under their names. `objective` is scaled,
        and to be minimised. `form` is "MILP" or "MINLP". `from_pyomo` reads the policy back.

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    >>> model = om.to_pyomo(pump, {"age": [60, 90, 120]})
    >>> model.form, model.cost_rate.name
    ('MILP', 'cost_rate')
    """
    settings = Settings("pyomo-highs", budget, seed)
    if (problem := as_problem(problem, decisions, {})).evaluator.is_pyomo:
        raise InputError("is a Pyomo model already", "model")
    search = settings.start(problem)[0]
    if has_independent_parts(search.problem):
        model, policy, form = formulation.whole_model(search, linear=linear)
    elif search.problem.is_structured:
        (model, policy), form = _structure_model(search.problem), "MILP"
    else:
        built = PolicyModel(search, algebra=not linear)
        model, policy, form = built.pyomo, built.policy, built.form
    model.form, model.read_back = form, lambda: (search, policy(), settings)
    return model


def _structure_model(problem: Problem) -> tuple[Any, Callable[[], Decisions]]:
    if len(branches_of(problem)) > 1:
        raise InputError(
            "must be one value here, since each of these has a MILP of its own",
            f"decisions.{problem.space.searched[0]}",
        )
    milp = Milp(problem, problem.space.first_design, Engine())
    weights = {problem.objective.metric: problem.objective.sign}
    if isinstance(milp.structure, Calendars):
        return calendars.whole_model(milp.structure, milp.intervals, weights, milp.limits, problem.model.metric_names)
    return selection_model(milp.structure, weights, milp.limits)


def from_pyomo(model: pyo.ConcreteModel) -> Solution:
    """Read the policy from a solved Pyomo model, and evaluate it afresh.

    Parameters
    ----------
    model : ConcreteModel
        A model that `to_pyomo` made, and that you have solved.

    Returns
    -------
    Solution
        The policy and its metrics. Its status makes no claim of optimality, since only the solver that you ran can
        tell what it proved.

    Warns
    -----
    InputWarning
        If one of your constraints holds only within the solver's tolerance.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    >>> model = om.to_pyomo(pump, {"age": [60, 90, 120]})
    >>> model.early = pyo.Constraint(expr=model.age <= 100)
    >>> _ = pyo.SolverFactory("highs").solve(model)
    >>> om.from_pyomo(model).decisions
    {'age': 90.0}
    """
    if not hasattr(model, "read_back"):
        raise InputError("must be one that to_pyomo made", "model")
    if all(variable.value is None for variable in model.component_data_objects(pyo.Var)):
        raise InputError("holds no solution; solve it first, and check that the solver found it feasible", "model")
    search, policy, settings = model.read_back()
    estimate = settings.measure(search.problem, policy)
    findings = {
        "method": "to_pyomo",
        "form": model.form,
        "reason": "only the solver that you ran can tell what it proved",
    }
    if name := _met_only_by_tolerance(model):
        findings["warning"] = f"{name} holds only within the solver's tolerance; divide both its sides by its bound"
        warn(findings["warning"])
    return solution_of(search, Outcome(policy, findings=findings), "pyomo", estimate)


def _met_only_by_tolerance(model: Any) -> str | None:
    """A solver's tolerance is absolute, so it can break a constraint on a small rate by a large share."""
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        value = pyo.value(constraint.body, exception=False)
        for bound, sign in ((constraint.lb, -1), (constraint.ub, 1)):
            if value is not None and bound and sign * (value - bound) > 1e-4 * abs(bound):
                return constraint.name
    return None
