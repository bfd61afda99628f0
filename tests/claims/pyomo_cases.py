"""Random Pyomo models in random units, each with its answer from enumeration or a closed form.

A model is drawn in plain numbers, in which its answer is found. Its variables, constraints and objectives are then
written in units from 1e-9 to 1e9, some with offsets. Each function takes a seed and a solver, and asserts.
"""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import optmaint as om


@dataclass
class Unit:
    factor: float
    offset: float  # in plain numbers

    @classmethod
    def drawn(cls, random, most_offset=9):
        factor = 10.0 ** random.integers(-9, 10) * random.choice([1, 1, random.uniform(0.3, 3)])
        has_offset = most_offset and random.random() < 0.3
        return cls(float(factor), float(random.choice([-1, 1]) * 10.0 ** random.integers(most_offset + 1) * has_offset))

    def written(self, plain):
        return None if plain is None else self.factor * (plain + self.offset)

    def plain(self, written):
        return written / self.factor - self.offset


class Drawn:
    """A model under construction, and the arguments with which to solve it."""

    def __init__(self, seed):
        self.random, self.model = np.random.default_rng(seed), pyo.ConcreteModel()
        self.model.rows = pyo.ConstraintList()
        self.goals = {"minimize": [], "maximize": [], "constraints": {}}
        self.objectives = {}

    def _added(self, component):
        self.model.add_component(f"c{len(list(self.model.component_objects()))}", component)
        return component

    def integer(self, low, high, most_offset=0):
        offset = round(Unit.drawn(self.random, most_offset).offset)
        return self._added(pyo.Var(domain=pyo.Integers, bounds=(low + offset, high + offset))) - offset

    def continuous(self, low, high, most_offset=4):
        unit = Unit.drawn(self.random, most_offset)
        return unit.plain(self._added(pyo.Var(bounds=(unit.written(low), unit.written(high)))))

    def at_most(self, expression, bound, most_offset=9, *, equal=False):
        """As a constraint of the model, or as a limit on one of its metrics."""
        unit = Unit.drawn(self.random, most_offset)
        body, end = unit.written(expression), unit.written(float(bound))
        if equal:
            self.model.rows.add(body == end)
        elif (way := self.random.integers(3)) == 0:
            self.goals["constraints"][self._added(pyo.Expression(expr=body)).name] = {"max": end}
        else:
            self.model.rows.add(body <= end if way == 1 else -body >= -end)

    def minimise(self, expression, most_offset=9):
        unit, sign = Unit.drawn(self.random, most_offset), int(self.random.choice([1, -1]))
        name = self._added(pyo.Expression(expr=sign * unit.written(expression))).name
        self.goals["minimize" if sign > 0 else "maximize"].append(name)
        self.objectives[name] = expression

    def solved(self, solver, **options):
        """The statuses, and the objectives in plain numbers, of the optimum or of each point of the front."""
        if len(self.objectives) > 1:
            solutions = om.pareto_front(self.model, **self.goals, solver=solver, options=options).solutions
        else:
            solutions = [om.solve(self.model, **{key: each or None for key, each in self.goals.items()}, solver=solver)]
        values = []
        for solution in solutions:
            for name, value in solution.decisions.items():
                self.model.find_component(name).set_value(value, skip_validation=True)
            values.append([pyo.value(each) for each in self.objectives.values()])
        return {(each.status, each.findings.get("reason")) for each in solutions}, np.array(values, dtype=float)


OPTIMAL, INFEASIBLE = {("optimal", None)}, {("infeasible", None)}


def dot(numbers, terms):
    return sum(float(number) * term for number, term in zip(numbers, terms, strict=True))


def efficient(values):
    """The rows that no other dominates, sorted. It takes exact numbers."""
    kept = []
    for row in sorted(set(map(tuple, values))):
        if not any(all(a <= b for a, b in zip(other, row, strict=True)) for other in kept):
            kept.append(row)
    return np.array(kept, dtype=float)


def assert_front(found, expected, **tolerance):
    statuses, values = found
    if not len(expected):
        assert statuses == INFEASIBLE
        return
    assert (statuses, len(values)) == (OPTIMAL, len(expected))
    for row in expected:
        assert any(each == pytest.approx(row, **tolerance) for each in values), f"{row} is not in {values}"


def integer_program(seed, solver, objectives=1):
    """Limits are often met exactly, and many plans tie."""
    drawn = Drawn(seed)
    random = drawn.random
    tops = random.choice([1, 1, 2, 3], random.integers(3, 8 if objectives < 3 else 5))
    x = [drawn.integer(0, int(top), most_offset=3) for top in tops]
    plans = np.array(list(itertools.product(*(range(top + 1) for top in tops))))
    for _ in range(random.integers(3)):
        row, equal = random.integers(1, 30, len(x)) * random.choice([1, 1, -1], len(x)), random.random() < 0.2
        bound = random.choice(plans @ row if len(plans) else [0]) - random.integers(2)
        drawn.at_most(dot(row, x), bound, equal=equal)
        plans = plans[plans @ row == bound if equal else plans @ row <= bound]
    costs = random.integers(1, random.choice([4, 40, 10_000]), (objectives, len(x)))
    costs *= random.choice([1, -1], len(x)) * (-1) ** np.arange(objectives)[:, None]
    for row in costs:
        drawn.minimise(dot(row, x))
    assert_front(drawn.solved(solver), efficient(plans @ costs.T), abs=0.01)


def wide_coefficients(seed, solver, objectives=1):
    """Within one row or objective, the coefficients differ by up to twelve orders of magnitude."""
    drawn = Drawn(seed)
    random = drawn.random
    x = [drawn.integer(0, 1) for _ in range(7 if objectives == 1 else 5)]
    plans = np.array(list(itertools.product([0, 1], repeat=len(x))))
    row, *costs = random.integers(1, 10, (objectives + 1, len(x))) * 10 ** random.integers(
        0, 12, (objectives + 1, len(x))
    )
    costs = np.array(costs) * -((-1) ** np.arange(objectives))[:, None]
    drawn.at_most(dot(row, x), bound := random.choice(plans[1:] @ row) - random.integers(2), most_offset=0)
    for each in costs:
        drawn.minimise(dot(each, x), most_offset=0)
    expected = efficient(plans[plans @ row <= bound] @ costs.T)
    assert_front(drawn.solved(solver), expected, rel=1e-8 if objectives == 1 else 1e-13)


def redundancy(seed, solver, objectives=1):
    """The risk of a series of parallel groups spans many orders of magnitude."""
    drawn = Drawn(seed)
    random = drawn.random
    failing = [Fraction(int(each), 1000) for each in random.integers(8, 120, 3)]
    prices, most, way = random.integers(1, 9, 3), int(random.integers(3, 6)), random.integers(3)
    counts = [drawn.integer(1, most) for _ in prices]

    def risk(chances, counts):
        groups = [chance**count for chance, count in zip(chances, counts, strict=True)]
        return 1 - math.prod(1 - each for each in groups) if way else sum(groups)

    plans = list(itertools.product(range(1, most + 1), repeat=3))
    exact = [(risk(failing, plan), int(np.dot(prices, plan))) for plan in plans]
    its_risk, cost = risk(map(float, failing), counts), dot(prices, counts)
    its_risk_limit, budget = exact[len(exact) - 1 - random.integers(len(exact) // 2)]
    if objectives == 2:
        drawn.minimise(its_risk, most_offset=0)
        drawn.minimise(cost)
    elif random.random() < 0.5:
        drawn.minimise(its_risk, most_offset=0)
        drawn.at_most(cost, budget)
        exact = [(each,) for each, price in exact if price <= budget]
    else:
        drawn.minimise(cost)
        drawn.at_most(its_risk, 1.0001 * its_risk_limit, most_offset=0)
        exact = [(price,) for each, price in exact if each <= 1.0001 * its_risk_limit]
    assert_front(drawn.solved(solver), efficient(exact), rel=1e-6, abs=2e-15)


def fixed_charges(seed, solver, objectives=1):
    """Supplies that cost something to open, under a big-M, with bounds that are tight, loose or missing."""
    drawn = Drawn(seed)
    random = drawn.random
    count = int(random.integers(2, 5))
    yields, needs = random.uniform(0.2, 3, (2, count)), random.uniform(2, 12, 2)
    prices, charges, hours = random.uniform(1, 5, count), random.uniform(1, 20, count), random.integers(1, 9, count)
    top = [None, 1e9, 1e4, 6.0][random.integers(4)]
    big_m = 10.0 ** random.choice([2, 6, 9])
    amounts, opened = [drawn.continuous(0, top) for _ in prices], [drawn.integer(0, 1) for _ in prices]
    for amount, is_open in zip(amounts, opened, strict=True):
        drawn.at_most(amount - big_m * is_open, 0, most_offset=0)
    for row, need in zip(yields, needs, strict=True):
        drawn.at_most(-dot(row, amounts), -need, most_offset=4)
    drawn.minimise(dot(prices, amounts) + dot(charges, opened), most_offset=6)
    if objectives == 2:
        drawn.minimise(dot(hours, opened))
    plans = []
    for plan in itertools.product([0, 1], repeat=count):
        best = linprog(prices, -yields, -needs, bounds=[(0, min(top or big_m, big_m) * each) for each in plan])
        if best.success:
            plans.append((best.fun + charges @ plan, hours @ plan)[:objectives])
    assert_front(drawn.solved(solver), efficient(plans), rel=1e-6)


def linear_front(seed, solver, objectives=2):
    """Every point of a continuous front is efficient, and each objective's best value is reached."""
    drawn = Drawn(seed)
    random = drawn.random
    rows, costs = random.uniform(0.1, 2, (3, 4)), random.integers(0, 4, (objectives, 4)) + np.eye(objectives, 4)
    costs[1] *= -1
    x = [drawn.continuous(0, [None, 1e6, 50][random.integers(3)]) for _ in range(4)]
    for row in rows:
        drawn.at_most(dot(row, x), 4, most_offset=4)
    for row in costs:
        drawn.minimise(dot(row, x), most_offset=5)
    statuses, values = drawn.solved(solver, points=6)
    assert statuses == OPTIMAL
    assert values.min(axis=0) == pytest.approx([linprog(row, rows, [4] * 3).fun for row in costs], abs=1e-6)
    for point in values:
        best = linprog(costs.sum(axis=0), np.vstack([rows, costs]), np.append([4] * 3, point + 1e-8))
        assert best.fun == pytest.approx(point.sum(), abs=1e-4)


def curved_front(seed, solver, objectives=2):
    """The squared distances from two points. The front is the line between them."""
    drawn = Drawn(seed)
    ends = drawn.random.uniform(-2, 2, (2, 2))
    top = [None, 1e5, 3][drawn.random.integers(3)]
    x, y = (drawn.continuous(top and -top, top, most_offset=3) for _ in range(2))
    for a, b in ends.tolist():
        drawn.minimise((x - a) ** 2 + (y - b) ** 2, most_offset=3)
    statuses, values = drawn.solved(solver, points=4)
    assert (statuses, len(values) >= 4) == (OPTIMAL, True)
    assert np.sqrt(values).sum(axis=1) == pytest.approx(math.dist(*ends), rel=1e-4)
    assert values.min(axis=0) == pytest.approx([0, 0], abs=1e-6)


def nonlinear(seed, solver, objectives=1):
    """Textbook problems with closed forms."""
    drawn = Drawn(seed)
    random = drawn.random
    a, b = random.uniform(0.5, 4, 2).tolist()
    top = [None, 1e6, 100, 100][random.integers(4)]
    kind, most_offset = seed % 9, 4
    low = {0: 1e-6, 4: 1e-6, 6: 1e-3}.get(kind, 0 if kind in (2, 5, 7) else top and -top)
    x, y = (drawn.continuous(low, top, most_offset=0 if low and low > 0 else 3) for _ in range(2))
    if kind == 0:  # two inspection intervals
        cost, least = a / x + b * x + 1 / y + y, 2 * math.sqrt(a * b) + 2
    elif kind == 1:  # a double well
        roots = np.roots([4, 0, -6, a / 4]).real
        cost, least = x**4 - 3 * x**2 + a / 4 * x + (y - b) ** 2, min(roots**4 - 3 * roots**2 + a / 4 * roots)
    elif kind == 2:  # the least perimeter of an area
        drawn.at_most(-x * y, -a, most_offset=2, equal=random.random() < 0.5)
        cost, least = x + b * y, 2 * math.sqrt(a * b)
    elif kind == 3:  # the far side of a disc
        drawn.at_most(x**2 + y**2, a**2, most_offset=2)
        cost, least = x + b * y, -a * math.hypot(1, b)
    elif kind == 4:  # shares of a budget
        drawn.at_most(x + y, a, most_offset=2)
        cost, least = -pyo.log(x) - b * pyo.log(y), -math.log(a / (1 + b)) - b * math.log(a * b / (1 + b))
    elif kind == 5:  # effort against two small risks
        drawn.at_most(x + y, 12 * a, most_offset=2)
        cost, least, most_offset = pyo.exp(-x) + pyo.exp(-y), 2 * math.exp(-6 * a), 0
    elif kind == 6:  # a whole number of crews, and an interval
        crews = drawn.integer(1, 9)
        cost = 20 * a / (crews * x) + x + b * crews + y
        least = min(2 * math.sqrt(20 * a / each) + b * each for each in range(1, 10)) + 1e-3
    elif kind == 7:  # the least effort for a reliability near 1
        risk = 10 ** (-2 * a)
        drawn.at_most(1 - (1 - pyo.exp(-x)) * (1 - pyo.exp(-y)), risk, most_offset=0)
        cost, least = x + y, -2 * math.log(-math.expm1(math.log1p(-risk) / 2))
    else:  # an optimum of zero
        cost, least = (x - a) ** 2 + 10 * (y - b * x) ** 2, 0
    drawn.minimise(cost, most_offset)
    assert_front(drawn.solved(solver), [[least]], rel=1e-5, abs=0 if kind == 5 else 1e-6)
