"""The multiple-choice knapsack problem, as a program for HiGHS or SCIP.

Row r stands for n_r equal rows, and x_j of them take its option j.

    minimise   Σ_j cost_j · x_j + constant
    one_a_row  Σ_{j in row r} x_j = n_r          for each row r
    limits     Σ_j use_ij · x_j ≤ rhs_i          for each limit i
               x_j ≥ 0, and integer

It has two relaxations. The linear one drops "integer". The one by curves lets a row mix the options of one curve, which
relaxes each curve to its convex hull. There x is continuous, and an integer y_k counts the rows that are on curve k:

    on_curve   Σ_{j on curve k} x_j = y_k        for each curve k
    one_a_row  Σ_{k in row r} y_k = n_r          for each row r

A *blend* is a row that stands between two neighbouring options, with amounts on the straight line between theirs. It
is not in the program: `curves.py` finds blends by branching on the linear relaxation.

See Kellerer, Pferschy and Pisinger, Knapsack Problems (2004), chapter 11.
"""

import functools
import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray, Numbers
from optmaint.problem import Limit
from optmaint.problem.algebra.program import Box, Program, Rows
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic import engines
from optmaint.solvers.algebraic.answer import Effort, Ending, Solved, UnboundedError

# Totals of about 1 are multiplied by this, so that the solvers' absolute tolerances are relative ones of 1e-12.
SIZE = 1e3
# The tightest tolerances that HiGHS accepts.
FINEST = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
NO_SOLUTION = Solved(Ending(math.inf, math.inf, False), None)


@dataclass(frozen=True)
class Knapsack:
    """The program above. Its variables are x, and then y if there are `curves`."""

    rows: IntArray  # of each option, in rising order
    counts: IntArray  # n, by the row's number. A row without options is left out
    costs: FloatArray
    uses: FloatArray  # a row for each limit
    rhs: FloatArray
    joined: Numbers = False  # whether a row may blend each option with the next; see `curves.py`
    constant: float = 0.0
    curves: IntArray | None = None  # of each option, in rising order; for the relaxation by curves
    is_linear: bool = False  # for the linear relaxation
    size: float = SIZE  # by which costs and limits are multiplied for the engine

    @staticmethod
    def of(selection: Selection, weights: Mapping[str, float], limits: Sequence[Limit]) -> "Knapsack":
        """Minimise the weighted sum of a selection's amounts. The limits are on the sums of the amounts."""
        rows, amounts = selection.rows, selection.amounts
        costs = sum((weight * amounts[name] for name, weight in weights.items()), np.zeros(len(rows)))
        uses = np.reshape([each.sign * amounts[each.metric] for each in limits], (-1, len(rows)))
        joined = False if selection.joined is None else selection.joined
        return Knapsack(rows, selection.row_counts, costs, uses, right_hand_sides(limits), joined)

    def taking(self, options: IntArray) -> "Knapsack":
        """With only these options, and no blends."""
        return Knapsack(self.rows[options], self.counts, self.costs[options], self.uses[:, options], self.rhs)

    @property
    def _curve_rows(self) -> IntArray:
        """The row of each y."""
        return self.rows[:0] if self.curves is None else self.rows[np.unique(self.curves, return_index=True)[1]]

    def constraints(self) -> dict[str, Rows]:
        """Each family of constraints, by its name."""
        x, counts = np.arange(len(self.rows)), self.counts[np.unique(self.rows)]
        limits = dense_rows(self.size * self.uses, high=self.size * self.rhs)
        if self.curves is None:
            return {"one_a_row": _equations(self.rows, x, 1.0, counts), "limits": limits}
        curves = np.unique(self.curves)
        y, signs = len(x) + np.arange(len(curves)), np.repeat([1.0, -1.0], [len(x), len(curves)])
        return {
            "on_curve": _equations(np.append(self.curves, curves), np.append(x, y), signs, np.zeros(len(curves))),
            "one_a_row": _equations(self._curve_rows, y, 1.0, counts),
            "limits": limits,
        }

    def program(self) -> Program:
        most = self.counts[np.append(self.rows, self._curve_rows)].astype(float)
        first_integer = math.inf if self.is_linear else 0 if self.curves is None else len(self.rows)
        return Program(
            Box(np.zeros(len(most)), most),
            np.arange(len(most)) >= first_integer,
            {},
            functools.reduce(operator.add, self.constraints().values()),
            dense_rows(self.size * self.costs[None], constant=self.size * self.constant),
        )

    def solve(self, engine: str, effort: Effort, attempts: Sequence[Mapping[str, Any]] = ()) -> Solved:
        """The best x that is found. `attempts` are the engine's options, if not the usual ones."""
        effort = effort._replace(absolute_gap=self.size * effort.absolute_gap)
        try:
            ending, point = engines.solve(self.program(), engine, effort, attempts or engines.linear_attempts(engine))
        except UnboundedError:  # every variable is bounded, so the engine means "infeasible"
            return NO_SOLUTION
        ending = Ending(ending.value / self.size, ending.bound / self.size, ending.timed_out)
        return Solved(ending, None if point is None else point[: len(self.rows)])


def right_hand_sides(limits: Sequence[Limit]) -> FloatArray:
    """The right-hand side of each limit, once a lower one is negated into an upper one."""
    return np.array([each.sign * each.bound for each in limits], dtype=float)


def dense_rows(matrix: FloatArray, high: Numbers = math.inf, constant: float = 0.0) -> Rows:
    """constant + matrix · variables ≤ high."""
    row, term = np.nonzero(matrix)
    constants, lows, highs = (np.full(len(matrix), each, dtype=float) for each in (constant, -math.inf, high))
    return Rows(row, term, matrix[row, term], constants, lows, highs)


def _equations(groups: IntArray, terms: IntArray, coefficients: Numbers, totals: Numbers) -> Rows:
    """For each group in rising order: the sum of its terms, times their coefficients, is its total."""
    order, totals = np.argsort(groups, kind="stable"), totals.astype(float)
    row = np.unique(groups[order], return_inverse=True)[1]
    return Rows(row, terms[order], np.full(len(terms), coefficients)[order], np.zeros(len(totals)), totals, totals)
