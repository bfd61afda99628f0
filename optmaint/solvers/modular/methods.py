"""A modular model's best policy, and its Pareto front."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.numerics import dominance
from optmaint.problem import Continuous, Decisions, Limit, Objective
from optmaint.solvers.algebraic.answer import Answer
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.fronts.epsilon_constraint import EpsilonConstraint
from optmaint.solvers.fronts.measured import MOST_POINTS
from optmaint.solvers.fronts.methods import steps_for
from optmaint.solvers.modular.aims import Aims, Plan, as_loss
from optmaint.solvers.modular.planner import Planner
from optmaint.solvers.search import NO_OPTIMUM, Candidate, Outcome, Search

# Hopeful rounds find the designs that could win, and the last ones measure the winner.
_HOPEFUL, _SOBER = [-2.0] * 7, [0.0] * 3
_CAUTION = 2.0
_WHOLE_FRONT = 5_000  # combinations, up to which a front in three objectives is found whole


class Planned(Outcome):
    """The outcome of a search part by part, which has broken its own ties and gone beyond the default ranges."""


def best_policy(search: Search, engine: Engine) -> Outcome:
    problem, planner = search.problem, Planner(search, engine)

    def best() -> tuple[Plan, Answer]:
        return planner.solve(problem.objective, problem.limits)

    last = _CAUTION * bool(problem.limits)
    planner.with_simulation(lambda: [best()[0]], [*_HOPEFUL, *_SOBER, last, last])
    plan, answer = best()
    policy, findings = planner.policy(plan), dict[str, Any](form=planner.form)
    if problem.is_noisy:
        search.recommend(policy)
        has_no_optimum = answer.reason.endswith(NO_OPTIMUM)
        warning = f"{answer.reason}; the search ends here" if has_no_optimum else planner.at_an_end(plan)
        return Planned(policy, findings=findings | ({"warning": warning} if warning else {}))
    search.spent, search.doubt = float(math.ceil(search.spent - 1e-9)), answer.doubt
    search.designs.append(Candidate(search.score(policy), policy))
    return Planned(policy, True, findings | answer.findings)


def best_apart(search: Search, engine: Engine) -> Decisions:
    """As if no shared decision tied the parts together."""
    planner = Planner(search, engine, thoroughness=0.05)
    policy = planner.policy(planner.solve(search.problem.objective, search.problem.limits)[0])
    # It is a start for a search that stays within the default ranges.
    ranges = {name: search.problem.space.variable(name, policy) for name in policy}
    return policy | {
        name: min(max(policy[name], each.low), each.high)
        for name, each in ranges.items()
        if isinstance(each, Continuous) and policy[name] < math.inf
    }


class _Steps:
    """The planner as the ε-constraint method needs it. A chance is stepped through by its logarithm."""

    def __init__(self, planner: Planner) -> None:
        self._planner, model, problem = planner, planner.model, planner.search.problem
        self.problem = problem.with_goals([as_loss(model, goal) for goal in problem.objectives], [])
        self.limits: list[Limit] = []
        self._leeway = 0.0  # so that the last level of a curved front is not met at one point alone
        self.plans: dict[str, Plan] = {}
        self._own_limits, self._chances = problem.limits, set(model.complements.values())

    def additive(self, metric: str, value: float) -> float:
        return math.log(max(value, 1e-300)) if metric in self._chances else value

    def solve(self, weights: Mapping[str, float], limits: Sequence[Limit]) -> Answer:
        metric, weight = next(pair for pair in weights.items() if pair[1])
        held = [
            Limit(each.metric, math.exp(each.bound + each.sign * self._leeway), each.sign)
            if each.metric in self._chances
            else each
            for each in limits
        ]
        plan, answer = self._planner.solve(Objective(metric, int(np.sign(weight))), [*self._own_limits, *held])
        self.plans[repr(self._planner.policy(plan))] = plan
        return answer

    def metrics(self, policy: Decisions) -> dict[str, Any]:
        return self._planner.model.combined([pick.features for pick in self.plans[repr(policy)].picks])

    def front(self, points: int) -> tuple[list[Decisions], str | None]:
        tables, model = self._planner.tables, self._planner.model
        is_discrete = not any(table.curves.family(curve).line for table in tables for curve in table.curves.starts[:-1])
        is_small = math.prod(float(len(table.point)) for table in tables) <= _WHOLE_FRONT
        # A resource comes in steps, so it is held at levels while a cost or a chance is minimised.
        ranks = {model.usual_cost: 0} | dict.fromkeys(self._chances, 1)
        self.problem.objectives.sort(key=lambda goal: ranks.get(goal.metric, 2))
        is_whole = is_discrete and (
            is_small or (len(self.problem.objectives) == 2 and self.problem.objectives[1].metric not in ranks)
        )
        steps = None if is_whole else steps_for(self.problem, points // 3 + 2)
        self._leeway = 1e-7 * (not is_discrete)
        method = EpsilonConstraint(self, self.metrics, steps, lambda metric: False)
        policies = method.front()
        doubts = [] if is_whole or not policies else self._fill_in(policies, points)
        return policies, method.doubt or next(filter(None, doubts), None)

    def _fill_in(self, policies: list[Decisions], most: int) -> list[str | None]:
        """Add the designs that the steps jumped over, by Pareto local search (Paquete, Chiarandini and Stützle, 2004).

        A policy of a new design that nothing known beats is only a hint: its values are the levels of one more solve.
        """
        (first, *others), tables, doubts = self.problem.objectives, self._planner.tables, list[str | None]()
        aims = Aims(
            self._planner.model, first, [*(Limit(each.metric, 0, each.sign) for each in others), *self._own_limits]
        )
        plans, count = [aims.plan(self.plans[repr(each)].picks) for each in policies], 1 + len(others)
        tried = {tuple(pick.curve for pick in plan.picks) for plan in plans}
        for plan in plans:
            for place, table in enumerate(tables):
                values = aims.varied(plan, {place: table.features})
                options = np.flatnonzero((values[count:] <= aims.room[count - 1 :, None]).all(axis=0))
                options = options[
                    ~dominance.dominated(values[:count, options].T, np.array([each.values[:count] for each in plans]))
                ]
                for option in options[np.argsort(values[0, options], kind="stable")].tolist():
                    design = tuple(
                        table.curve[option] if at == place else pick.curve for at, pick in enumerate(plan.picks)
                    )
                    if design in tried or any((each.values[:count] <= values[:count, option]).all() for each in plans):
                        continue
                    if len(doubts) >= most:
                        return doubts
                    tried.add(design)
                    levels = values[1:count, option] + 1e-7 * np.abs(values[1:count, option])
                    held = [
                        Limit(goal.metric, goal.sign * level, goal.sign)
                        for goal, level in zip(others, levels, strict=True)
                    ]
                    found, answer = self._planner.solve(first, [*self._own_limits, *held])
                    doubts.append(answer.doubt)
                    if answer.policy and answer.policy not in policies:
                        self.plans[repr(answer.policy)] = found
                        policies.append(answer.policy)
                        plans.append(aims.plan(found.picks))
        return doubts


def front(search: Search, points: int, engine: Engine) -> Outcome:
    checks.whole("points", points, at_least=2, at_most=MOST_POINTS)
    planner = Planner(search, engine, thoroughness=0.05)
    steps = _Steps(planner)
    last = _CAUTION * bool(search.problem.limits)
    planner.with_simulation(
        lambda: [steps.plans[repr(each)] for each in steps.front(points // 4)[0]], [-1.0, 0.0, last]
    )
    policies, search.doubt = steps.front(points)
    search.spent = search.spent if search.problem.is_noisy else float(math.ceil(search.spent - 1e-9))
    policies = policies or [planner.policy(next(iter(steps.plans.values())))]
    if not search.problem.is_noisy:
        search.score(policies[0])
    warning = next(filter(None, (planner.at_an_end(steps.plans[repr(each)]) for each in policies)), None)
    return Planned(policies[0], True, {"warning": warning} if warning else {}, policies)
