"""Solving a study again with some of its keys changed.

A case of a sweep, a step towards a switch and a draw of the fitted lifetimes are each a `Variant` of the study.
"""

from collections.abc import Callable
from typing import NamedTuple

from optmaint.lifetimes import Lifetime
from optmaint.problem import Decisions, Problem
from optmaint.solvers.solve import Settings, run_search
from optmaint.study.file.plan import Plan
from optmaint.study.file.spec import Keys


class Variant(NamedTuple):
    """The problem that a changed study poses, and how to solve it.

    It can be sent to a worker. A task that solves several takes their list first: see `Task.has_one_model`.
    """

    problem: Problem
    settings: Settings

    @classmethod
    def of(
        cls,
        plan: Plan,
        settings: Settings,
        values: Keys | None = None,
        *,
        fixed: Decisions | None = None,
        draw: Callable[[str], Lifetime] | None = None,
    ) -> "Variant":
        """The study with its dotted keys in `values` changed, as `--set` would. The model may refuse them.

        `fixed` holds decisions that are not to be searched. `draw` gives a stand-in for each fitted lifetime, from
        that fit's key in `plan.inputs.fits`.
        """
        plan = (Plan(plan.keys, plan.inputs.drawing(draw)) if draw else plan).with_values(values or {})
        study = plan.study
        problem = plan.pose(plan.model, study.decisions | fixed, study.constraints) if fixed else plan.problem
        return cls(problem, settings)

    def best(self) -> Decisions:
        """The policy that the search ends at, without the final measurement and the findings of a full solve."""
        return run_search(self.problem, self.settings)[1].decisions
