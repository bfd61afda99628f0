"""The members that `Problem` had in version 0.1, for programs that use them. mypy hides them from our own code."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.problem.space.branch import TOO_MANY, Branch
from optmaint.problem.space.variables import Continuous


class ReleasedProblem:
    if not TYPE_CHECKING:
        requests = property(lambda self: self.space.requests)
        searched_names = property(lambda self: self.space.searched)
        only_policy = property(lambda self: self.space.only_policy)
        first_branch = property(lambda self: self.branch_at(self.space.first_design))
        some_branches = property(lambda self: [self.branch_at(each) for each in self.space.some_designs])

        @property
        def branches(self):
            if not self.space.has_few_designs:
                raise InputError(TOO_MANY, "decisions")
            return self.some_branches

        @property
        def continuous_count(self):
            return sum(isinstance(each, Continuous) for each in self.first_branch.free.values())

        def variable(self, name, earlier):
            return self.space.variable(name, earlier)

        def next_variable(self, earlier):
            return self.space.next_variable(earlier)

        def branch_at(self, earlier):
            return Branch.at(self, earlier)

        def branch_of(self, policy):
            return Branch.of(self, policy)

        def iterate_branches(self, earlier):
            return map(self.branch_at, self.space.designs(earlier))

        def aiming_at(self, objectives, limits):
            return self.with_goals(objectives, limits)

        def ends_at_the_shortest(self, policy):
            """The decision, if any, that lies at the start of its natural range, and would do better below it."""
            for name, variable in self.branch_of(policy).free.items():
                request, allowed = self.requests.get(name, {}), self.model.decision(name, policy).allowed
                is_natural = isinstance(request, Mapping) and not request.get("min")
                is_at_start = isinstance(variable, Continuous) and 0 < policy[name] <= variable.low
                if is_natural and is_at_start and 0 < allowed.low < variable.low / 2:
                    here, below = self.score(self.along(policy, name, variable, variable.low / np.array([1, 2])))
                    return name if below < here - FORMULA_ERROR * abs(here) else None
            return None
