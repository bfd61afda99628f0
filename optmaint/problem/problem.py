"""A model with a search space, objectives and constraints: all that a solver sees."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem.estimate import Estimate, Run
from optmaint.problem.goals import Limit, Objective, read_limits, read_objectives
from optmaint.problem.labels import Labels
from optmaint.problem.model import Decisions, Metrics, Model
from optmaint.problem.requests import fitting, requested
from optmaint.problem.variables import Choice, Continuous, Integer, Range, Variable

MOST_BRANCHES = 20_000
# A search ends on the very edge of a limit, and the same formula may round otherwise when it is given one number.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Branch:
    """One combination of the discrete decisions, and the ranges that it leaves to search."""

    fixed: Decisions
    free: dict[str, Range]


class Problem:
    """A model, the decisions to search, and what to aim for.

    In `decisions`, a value fixes a decision, and a list or `{"min": ..., "max": ...}` is searched. A decision left out
    takes its default, else its natural range is searched. `constraints` maps a metric to `{"min": ..., "max": ...}`.
    `horizon` is the time that one evaluation simulates.
    """

    def __init__(
        self,
        model: Model,
        decisions: Mapping[str, Any] | None = None,
        *,
        minimize: str | Sequence[str] | None = None,
        maximize: str | Sequence[str] | None = None,
        constraints: Mapping[str, Mapping[str, float]] | None = None,
        horizon: float | None = None,
        labels: Labels | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"must be a model, such as AgeReplacement(...), not {model!r}", "model")
        self.requests = {
            name: each if isinstance(each, range) else checks.native(each)
            for name, each in dict(decisions or {}).items()
        }
        self.objectives = read_objectives(checks.native(minimize), checks.native(maximize), model.metric_names) or [
            Objective(*model.default_objective)
        ]
        self.limits = read_limits(constraints or {}, model.metric_names)
        self.model = model.for_goals(self._has_usual_goals(model))
        self.horizon = None if horizon is None else checks.number("simulation.horizon", horizon, above=0)
        self.labels = labels or Labels()
        with under_key("decisions"):
            checks.known_keys(self.requests, model.decision_names)
            self.first_branch = self._check_space()

    def _has_usual_goals(self, model: Model) -> bool:
        return not self.limits and self.objectives == [Objective(*model.default_objective)]

    def __repr__(self) -> str:
        return f"Problem({self.model!r}, {self.requests!r})"

    @property
    def objective(self) -> Objective:
        return self.objectives[0]

    def variable(self, name: str, earlier: Decisions) -> Variable | None:
        """The values of `name` to search after the `earlier` decisions, or None if it is inactive there."""
        decision = self.model.decision(name, earlier)
        try:
            variable = requested(self.requests[name], decision) if name in self.requests else decision.default
        except InputError:
            with under_key(name):
                raise
        if not decision.active:
            return None
        if variable is None:
            raise InputError("must be given, as a value or a range to search", name)
        return fitting(variable, decision.fits)

    def next_variable(self, earlier: Decisions) -> tuple[str, Variable] | None:
        """The next decision to make, or None when `earlier` is a whole policy or only a structure remains."""
        if self.model.has_structure(earlier):
            return None
        names = list(self.model.decision_names)
        for name in names[names.index(next(reversed(earlier))) + 1 if earlier else 0 :]:
            if (variable := self.variable(name, earlier)) is not None:
                return name, variable
        return None

    def branch_at(self, earlier: Decisions) -> Branch | None:
        """The branch that `earlier` fixes, if all that remains is one range or continuous ranges."""
        free: dict[str, Range] = {}
        point = dict(earlier)
        while following := self.next_variable(point):
            name, variable = following
            if isinstance(variable, Choice) or any(isinstance(each, Integer) for each in free.values()):
                return None
            free[name], point[name] = variable, variable.first
        return Branch(earlier, free)

    def branch_of(self, policy: Decisions) -> Branch:
        fixed: Decisions = {}
        for name, value in policy.items():
            if branch := self.branch_at(fixed):
                return branch
            fixed = {**fixed, name: value}
        return Branch(fixed, {})

    def iterate_branches(self, earlier: Decisions) -> Iterator[Branch]:
        if branch := self.branch_at(earlier):
            yield branch
        elif following := self.next_variable(earlier):
            name, variable = following
            assert isinstance(variable, Choice | Integer), "models put their discrete decisions first"
            for value in variable.values:
                yield from self.iterate_branches({**earlier, name: value})

    @cached_property
    def some_branches(self) -> list[Branch]:
        """All the branches, or one more than the limit if there are too many to enumerate."""
        return list(islice(self.iterate_branches({}), MOST_BRANCHES + 1))

    @property
    def branches(self) -> list[Branch]:
        if len(self.some_branches) > MOST_BRANCHES:
            raise InputError(
                f"make more than {MOST_BRANCHES:,} combinations; fix a decision, or narrow a range", "decisions"
            )
        return self.some_branches

    def _check_space(self) -> Branch:
        if branch := next(self.iterate_branches({}), None):
            return branch
        earlier: Decisions = {}
        while (following := self.next_variable(earlier)) and following[1].count:
            earlier[following[0]] = following[1].first
        assert following, "a space without branches has an empty variable"
        name = following[0]
        raise InputError(f"{self.model.decision(name, earlier).because}, not {self.requests.get(name)!r}", name)

    @cached_property
    def is_noisy(self) -> bool:
        """Whether any policy in the search space must be simulated."""
        return self.model.can_be_noisy and not all(self.model.is_exact(each.fixed) for each in self.some_branches)

    @cached_property
    def is_structured(self) -> bool:
        """Whether some branch leaves a structure to solve. A model declares that by its first decision."""
        name, variable = self.next_variable({}) or ("", None)
        starts = [{name: value} for value in variable.values] if isinstance(variable, Choice) else [{}]
        return any(map(self.model.has_structure, starts))

    def aiming_at(self, objectives: Sequence[Objective], limits: Sequence[Limit]) -> "Problem":
        """The same search space with other goals."""
        other = copy.copy(self)
        other.objectives, other.limits = list(objectives), list(limits)
        other.model = self.model.for_goals(other._has_usual_goals(self.model))
        if other.model is not self.model:
            for name, member in vars(Problem).items():
                if isinstance(member, cached_property):
                    vars(other).pop(name, None)
            other.first_branch = other._check_space()
        return other

    def goal_values(self, metrics: Metrics) -> FloatArray:
        """The objectives as values to minimise, along a last axis."""
        return np.stack(
            [each.sign * np.asarray(metrics[each.metric], dtype=float) for each in self.objectives], axis=-1
        )

    @cached_property
    def searched_names(self) -> list[str]:
        """The decisions that leave a choice somewhere."""
        names: set[str] = set()
        for branch in self.some_branches:
            names |= branch.free.keys()
            for place, name in enumerate(branch.fixed):
                if name not in names and (each := self.variable(name, dict(islice(branch.fixed.items(), place)))):
                    names |= {name} if each.count > 1 else set()
        if len(self.some_branches) > MOST_BRANCHES:
            return list(self.model.decision_names)
        return [name for name in self.model.decision_names if name in names]

    @cached_property
    def only_policy(self) -> Decisions | None:
        """The whole search space, if it is one policy."""
        first, *others = islice(self.iterate_branches({}), 2) if not self.first_branch.free else [self.first_branch]
        if (
            others
            or self.model.has_structure(first.fixed)
            or any(variable.count > 1 for variable in first.free.values())
        ):
            return None
        return first.fixed | {name: variable.first for name, variable in first.free.items()}

    @property
    def continuous_count(self) -> int:
        """How many continuous decisions a branch leaves to search at once."""
        return sum(isinstance(variable, Continuous) for variable in self.first_branch.free.values())

    def ends_at_the_shortest(self, policy: Decisions) -> str | None:
        """The decision, if any, that lies at the start of its natural range, and would do better still below it."""
        for name, variable in self.branch_of(policy).free.items():
            request = self.requests.get(name, {})
            unbounded = isinstance(request, Mapping) and not request.get("min")
            if unbounded and isinstance(variable, Continuous) and 0 < policy[name] <= variable.low:
                allowed = self.model.decision(name, policy).allowed
                if isinstance(allowed, Continuous) and 0 < allowed.low < variable.low / 2:
                    here, below = self.score(self.model.metrics({**policy, name: policy[name] / np.array([1, 2])}))
                    return name if below < here - 1e-9 * abs(here) else None
        return None

    def evaluate(self, decisions: Decisions, run: Run | None = None) -> Estimate:
        """The metrics of a whole policy: exact where the model can, else from one simulation `run`."""
        if self.model.is_exact(decisions):
            return self.model.evaluate_exactly(decisions)
        return self.model.simulate(decisions, replace(run or Run(), horizon=self.horizon))

    def excess(self, metrics: Metrics) -> Numbers:
        """The summed relative breach of the constraints; zero where they are met."""
        return sum((np.maximum(limit.excess(metrics[limit.metric]), 0.0) for limit in self.limits), 0.0)

    def meets_limits(self, estimate: Estimate, sigmas: float = 3) -> bool:
        """A simulated metric breaks a limit only if it is past it by more than so many standard errors."""
        allowances = ((limit, sigmas * np.nan_to_num(estimate.stderr[limit.metric])) for limit in self.limits)
        return all(
            limit.excess(estimate.metrics[limit.metric] - limit.sign * noise) <= _ROUNDING * bool(limit.bound)
            for limit, noise in allowances
        )

    def score(self, metrics: Metrics) -> Numbers:
        """One number to minimise. Any feasible policy beats any other, and a small breach beats a large one."""
        score = np.fmin(self.objective.sign * np.asarray(metrics[self.objective.metric], dtype=float), 1e300)
        if not self.limits:
            return score
        excess = np.fmin(self.excess(metrics), 1e90)
        return np.where(excess > 0, INFEASIBLE * (1 + excess), score)

    def value_of(self, score: float) -> float:
        """The objective that a score stands for; NaN if the policy is infeasible."""
        return self.objective.sign * score if score < INFEASIBLE else math.nan
