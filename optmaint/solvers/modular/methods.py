"""The entry points for a model made of independent parts: its best policy, and its Pareto front.

Where parts are simulated, rounds of simulation come first. Each round solves the problem with every estimate shifted by
some standard errors, and simulates further around that answer. Optimistic rounds find the designs that could win,
unshifted ones measure the winner, and under limits the last are pessimistic, so that the answer is safely feasible.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR, TINY
from optmaint.problem import Continuous, Decisions, Limit, Objective
from optmaint.solvers.algebraic.answer import Answer
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.fronts.epsilon_constraint import EpsilonConstraint
from optmaint.solvers.fronts.measured import MOST_POINTS
from optmaint.solvers.fronts.methods import steps_for
from optmaint.solvers.modular.goals import Goals, Plan, as_loss
from optmaint.solvers.modular.planner import QUICK, Planner
from optmaint.solvers.search import NO_OPTIMUM, Candidate, Outcome, Search

_OPTIMISTIC, _UNSHIFTED, _PESSIMISTIC = -2.0, 0.0, 2.0  # standard errors
_MOST_FOR_COMPLETE_FRONT = 5_000  # combinations, up to which every point of a front in three objectives is found
# A larger discrete system gets so many solves for each of the `points` to list its whole front, if it has few parts.
_SOLVES_PER_POINT, _MOST_PARTS_FOR_COMPLETE_FRONT = 5, 30
_INCOMPLETE = "the front is too large to list in full, so these are some of its points; raise solver.points for more"
_LEVEL_SLACK = 1e-7  # relative: a level that only one point of a curve meets would be lost to rounding


class _TooManySolvesError(Exception):
    """Listing a whole front takes more solves than it was allowed."""


class Planned(Outcome):
    """The outcome of a search part by part, which has broken its own ties and gone beyond the default ranges."""


def best_policy(search: Search, engine: Engine) -> Outcome:
    """The best policy for one objective, found part by part."""
    problem, planner = search.problem, Planner(search, engine)
    last = _PESSIMISTIC if problem.limits else _UNSHIFTED
    shifts = [_OPTIMISTIC] * 7 + [_UNSHIFTED] * 3 + [last] * 2
    planner.simulate_in_rounds(lambda: [planner.solve(problem.objective, problem.limits)[0]], shifts)
    plan, answer = planner.solve(problem.objective, problem.limits)
    policy, findings = planner.policy(plan), dict[str, Any](form=planner.form)
    if problem.is_noisy:
        search.recommend(policy)
        has_no_optimum = answer.reason.endswith(NO_OPTIMUM)
        warning = f"{answer.reason}; the search ends here" if has_no_optimum else planner.at_an_end(plan)
        return Planned(policy, findings=findings | ({"warning": warning} if warning else {}))
    search.spent, search.doubt = _rounded_up(search.spent), answer.doubt
    search.designs.append(Candidate(search.score(policy), policy))
    return Planned(policy, True, findings | answer.findings)


def _rounded_up(evaluations: float) -> float:
    """The parts pay in shares of an evaluation, whose sum may be a hair above an integer."""
    return float(math.ceil(evaluations - FORMULA_ERROR))


def best_apart(search: Search, engine: Engine) -> Decisions:
    """The best policy if no shared decision tied the parts together, as a start for a search of the whole model."""
    planner = Planner(search, engine, QUICK)
    policy = planner.policy(planner.solve(search.problem.objective, search.problem.limits)[0])
    # That search stays within the default ranges.
    ranges = {name: search.problem.space.variable(name, policy) for name in policy}
    return policy | {
        name: min(max(policy[name], each.low), each.high)
        for name, each in ranges.items()
        if isinstance(each, Continuous) and policy[name] < math.inf
    }


class _FrontTracer:
    """The planner as the ε-constraint method needs it. A chance is stepped through by its logarithm."""

    def __init__(self, planner: Planner) -> None:
        self._planner, model, problem = planner, planner.model, planner.search.problem
        self.problem = problem.with_goals([as_loss(model, goal) for goal in problem.objectives], [])
        self.limits: list[Limit] = []
        self._solves_left = math.inf
        self.plans: dict[str, Plan] = {}  # by the repr of their policies
        self._user_limits, self._chances, self._slack = problem.limits, set(model.complements.values()), 0.0

    def additive(self, metric: str, value: float) -> float:
        """A value on the scale on which the levels are evenly spaced."""
        return math.log(max(value, TINY)) if metric in self._chances else value

    def solve(self, weights: Mapping[str, float], limits: Sequence[Limit]) -> Answer:
        """Optimise the one metric that has a weight, under `limits` that are on the additive scale."""
        self._solves_left -= 1
        if self._solves_left < 0:
            raise _TooManySolvesError
        metric, weight = next(pair for pair in weights.items() if pair[1])
        levels = [
            Limit(each.metric, math.exp(each.bound + each.sign * self._slack), each.sign)
            if each.metric in self._chances
            else each
            for each in limits
        ]
        plan, answer = self._planner.solve(Objective(metric, int(np.sign(weight))), [*self._user_limits, *levels])
        self.plans[repr(self._planner.policy(plan))] = plan
        return answer

    def metrics(self, policy: Decisions) -> dict[str, Any]:
        return self._planner.model.combined([pick.features for pick in self.plans[repr(policy)].picks])

    def front(self, points: int) -> tuple[list[Decisions], str | None]:
        """The efficient policies, and why some may not be. A discrete front is complete, or that is said."""
        tables, objectives = self._planner.tables, self.problem.objectives
        # A resource comes in steps, so it is held at levels while a cost or a chance is minimised.
        ranks = {self._planner.model.usual_cost: 0} | dict.fromkeys(self._chances, 1)
        objectives.sort(key=lambda goal: ranks.get(goal.metric, 2))
        is_discrete = not any(family.line for table in tables for family in table.curves.families)
        is_small = math.prod(float(len(table.point)) for table in tables) <= _MOST_FOR_COMPLETE_FRONT
        holds_one_resource = len(objectives) == 2 and objectives[1].metric not in ranks
        self._slack = 0.0 if is_discrete else _LEVEL_SLACK
        if is_discrete and (is_small or holds_one_resource):
            return self._traced(None)
        is_finite = is_discrete and not self._planner.search.problem.is_noisy
        if is_finite and len(tables) <= _MOST_PARTS_FOR_COMPLETE_FRONT:
            with suppress(_TooManySolvesError):
                return self._traced(None, most_solves=_SOLVES_PER_POINT * points)
        policies, doubt = self._traced(steps_for(self.problem, points // 3 + 2))
        caveats = self._fill_in(policies, points) if policies else []
        return policies, next(filter(None, [doubt, *caveats, _INCOMPLETE if is_finite and policies else None]), None)

    def _traced(self, steps: int | None, most_solves: float = math.inf) -> tuple[list[Decisions], str | None]:
        """The front by the ε-constraint method, in so many `steps` for each objective, or else in all that it has."""
        self._solves_left = most_solves
        method = EpsilonConstraint(self, self.metrics, steps, lambda metric: False)
        return method.front(), method.doubt

    def _fill_in(self, policies: list[Decisions], most: int) -> list[str | None]:
        """Add the designs that the steps jumped over, by Pareto local search (Paquete, Chiarandini and Stützle, 2004).

        An undominated neighbour is only a hint: its values are the levels of one more solve. Returns the caveat of each
        such solve, of which there are `most` at most.
        """
        first, *others = self.problem.objectives
        # The other objectives are limits here only so that their values are computed.
        limits = [*(Limit(goal.metric, 0, goal.sign) for goal in others), *self._user_limits]
        goals, caveats = Goals(self._planner.model, first, limits), list[str | None]()
        plans = [goals.plan(self.plans[repr(policy)].picks) for policy in policies]
        for values in itertools.islice(self._undominated_neighbours(goals, plans), most):
            levels = values[1:] + _LEVEL_SLACK * np.abs(values[1:])
            held = [Limit(goal.metric, goal.sign * at, goal.sign) for goal, at in zip(others, levels, strict=True)]
            found, answer = self._planner.solve(first, [*self._user_limits, *held])
            caveats.append(answer.doubt)
            if answer.policy and answer.policy not in policies:
                self.plans[repr(answer.policy)] = found
                policies.append(answer.policy)
                plans.append(goals.plan(found.picks))
        return caveats

    def _undominated_neighbours(self, goals: Goals, plans: list[Plan]) -> Iterator[FloatArray]:
        """The objectives of each new, feasible design that is one part away from the `plans`, which may grow."""
        count = len(self.problem.objectives)
        tried = {tuple(pick.curve for pick in plan.picks) for plan in plans}
        for plan in plans:
            for part, table in enumerate(self._planner.tables):
                values, limited = np.split(goals.values_with(plan, {part: table.values}), [count])
                options = np.flatnonzero((limited <= goals.rhs[count - 1 :, None]).all(axis=0))
                known = np.array([each.values[:count] for each in plans])
                options = options[~dominance.dominated(values[:, options].T, known)]
                for option in options[np.argsort(values[0, options], kind="stable")].tolist():
                    curves = [pick.curve for pick in plan.picks]
                    design = (*curves[:part], table.curve[option], *curves[part + 1 :])
                    if design in tried or any((each.values[:count] <= values[:, option]).all() for each in plans):
                        continue
                    tried.add(design)
                    yield values[:, option]


def front(search: Search, points: int, engine: Engine) -> Outcome:
    """About so many `points` of the Pareto front, found part by part."""
    checks.whole("points", points, at_least=2, at_most=MOST_POINTS)
    planner = Planner(search, engine, QUICK)
    tracer = _FrontTracer(planner)
    shifts = [_OPTIMISTIC / 2, _UNSHIFTED, _PESSIMISTIC if search.problem.limits else _UNSHIFTED]
    planner.simulate_in_rounds(lambda: [tracer.plans[repr(each)] for each in tracer.front(points // 4)[0]], shifts)
    policies, search.doubt = tracer.front(points)
    policies = policies or [planner.policy(next(iter(tracer.plans.values())))]
    if not search.problem.is_noisy:
        search.spent = _rounded_up(search.spent)
        search.score(policies[0])
    warning = next(filter(None, (planner.at_an_end(tracer.plans[repr(each)]) for each in policies)), None)
    return Planned(policies[0], True, {"warning": warning} if warning else {}, policies)
