"""Solving a user's own Pyomo model, under the problem's decisions and goals."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from optmaint.errors import InputError, SolverError
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import OPTIMALITY_GAP
from optmaint.problem import Choice, Decisions, Limit, Problem, Variable
from optmaint.problem.algebra.graph import Form, combination
from optmaint.problem.algebra.program import Box, Program, Row, Rows
from optmaint.problem.algebra.propagation import tightened
from optmaint.problem.algebra.pyomo_model import PyomoModel, tolerances_of
from optmaint.problem.goals import HIDDEN
from optmaint.solvers.algebraic import engines, enumeration
from optmaint.solvers.algebraic.answer import Answer, UnboundedError
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.algebraic.refinement import Refinement

_TOO_COARSE = "the solver's tolerances are too coarse for the model's numbers"


class UntakenError(InputError):
    """The engine cannot read the model."""


class Formulation:
    """The model, solved for any weighted sum of its metrics, under any limits on them.

    One of at most `enumerated` points is solved without the engine.
    """

    def __init__(self, problem: Problem, engine: Engine, enumerated: float = 1) -> None:
        assert isinstance(problem.model, PyomoModel)
        self.problem, self.model, self.engine, self.enumerated = problem, problem.model, engine, enumerated
        self.limits = [limit for limit in problem.limits if not limit.metric.startswith(HIDDEN)]
        self._requested = {name: problem.space[name] for name in problem.space.requests}
        # Its last rows are the objectives as values to minimise, without bounds.
        self.whole = self.model.program(Form(), self.limits, self._requested, self._objectives())
        if expression := self.model.unsupported_in(self.whole):
            raise UntakenError(f"{engines.NAMES[engine.name]} cannot take the Pyomo model's {expression}")

    def _objectives(self) -> list[Row]:
        return [Row(self.model.form(each.metric).times(each.sign)) for each in self.problem.objectives]

    @cached_property
    def is_enumerated(self) -> bool:
        """Whether bound propagation leaves so few points that no engine is needed."""
        box = tightened(self.whole, self.whole.box)
        return box is None or enumeration.is_small(self.whole, box, self.enumerated)

    def additive(self, metric: str, value: float) -> float:
        return value

    def is_discrete(self, metric: str) -> bool:
        """Whether an objective moves in steps."""
        return bool(self.whole.is_discrete[list(self.model.form(metric).terms)].all())

    def most_missed(self, limits: Sequence[Limit]) -> FloatArray:
        """For each row, the most by which it may be missed. Only a limit with a tolerance has such a figure."""
        allowed = [each.tolerance * (abs(each.bound) or 1.0) or math.inf for each in limits]
        return np.append(np.full(self.model.constraint_count, math.inf), allowed)

    def solve(self, weights: Mapping[str, float], limits: Sequence[Limit], *, hasty: bool = False) -> Answer:
        """Minimise the weighted sum of metrics under the limits. A `hasty` solve spends little on a proof."""
        largest = max(map(abs, weights.values()))
        goal = combination((weight / largest, self.model.form(name)) for name, weight in weights.items() if weight)
        try:
            found = self._refinement(goal, limits).run(hasty=hasty)
        except UnboundedError:
            # The engines may not tell a model without solutions from one without an optimum.
            if (found := self._refinement(Form(), limits).run(hasty=hasty)).point is not None:
                name = max(weights, key=lambda name: abs(weights[name]))
                raise InputError(f"{name} improves without end, or a variable passes 1e20; bound it") from None
        policy = None if found.point is None else self.policy(found.point)
        if found.gap <= OPTIMALITY_GAP or (found.timed_out and found.gap < math.inf):
            return Answer(policy, found.gap, found.timed_out)
        return Answer(policy, None, found.timed_out, _TOO_COARSE)

    def _refinement(self, goal: Form, limits: Sequence[Limit]) -> Refinement:
        program = self.model.program(goal, limits, self._requested)
        return Refinement(program, self.engine, self.most_missed(limits), self.enumerated)

    def policy(self, point: FloatArray) -> Decisions:
        values, terms = point.tolist(), self.model.terms
        return self.problem.space.policy(lambda name, variable: _nearest(variable, values[terms[name]])) or {}

    def nearest_miss(self) -> Decisions:
        """What breaks the limits least; or if the model's own constraints cannot be met, what breaks any least."""
        program = self.model.program(Form(), self.limits, self._requested)
        for first in dict.fromkeys([self.model.constraint_count, 0]):
            if first < len(program.rows):
                with suppress(SolverError):
                    # It is only shown, so nothing needs proving.
                    point = Refinement(_elastic(program, first), self.engine).run(hasty=True).point
                    if point is not None:
                        return self.policy(point)
        return self.policy(np.zeros(len(program.integer)))


def _elastic(program: Program, first: int) -> Program:
    """The elastic program, whose optimum breaks the rows from `first` on least.

        minimise Σ s   subject to   low ≤ row + size · (s⁻ − s⁺) ≤ high,   s ≥ 0

    There is a slack for each finite side of a row, and `size` makes it a share of that row's usual magnitude.
    """
    rows, terms = program.rows, len(program.integer)
    after_first, sides = np.isfinite([rows.low, rows.high]).T[first:].nonzero()
    its_rows, signs = first + after_first, np.where(sides == 0, 1, -1)
    slacks = terms + np.arange(len(sides))
    row = np.append(rows.row, its_rows)
    order = np.argsort(row, kind="stable")
    coefficient = np.append(rows.coefficient, signs * tolerances_of(program).size[its_rows])
    return replace(
        program,
        box=Box(np.append(program.box.low, 0.0 * slacks), np.append(program.box.high, np.full(len(sides), math.inf))),
        integer=np.append(program.integer, np.zeros(len(sides), dtype=bool)),
        rows=replace(rows, row=row[order], term=np.append(rows.term, slacks)[order], coefficient=coefficient[order]),
        objective=Rows.of([Row(Form(0.0, dict.fromkeys(slacks.tolist(), 1.0)))]),
    )


def _nearest(variable: Variable, value: float) -> object:
    if isinstance(variable, Choice):
        return min(variable.values, key=lambda each: abs(each - value))
    return variable.value(min(max(value, variable.low), variable.high) + 0.0)
