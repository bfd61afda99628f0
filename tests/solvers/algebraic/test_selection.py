import itertools

import numpy as np
import pytest

from optmaint.problem.goals import Limit
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.selection.milp import select


def instance(seed, rows, options):
    random = np.random.default_rng(seed)
    first, second = random.random((2, rows * options))
    amounts = {"cost": 2 - first - second + 0.3 * random.random(rows * options), "first": first, "second": second}
    return Selection(np.repeat(np.arange(rows), options), amounts)


@pytest.mark.parametrize("seed", range(6))
def test_it_equals_brute_force_though_most_options_are_left_out(seed):
    selection, share = instance(seed, 3, 90), 0.12 * seed + 0.05
    totals = {name: sum(np.ix_(*amounts.reshape(3, 90))) for name, amounts in selection.amounts.items()}
    allowed = (totals["first"] <= 3 * share) & (totals["second"] >= 2.2)
    picked = select(selection, {"cost": 1}, [Limit("first", 3 * share, 1), Limit("second", 2.2, -1)])
    assert picked.value == pytest.approx(totals["cost"][allowed].min(initial=np.inf))
    assert picked.bound <= picked.value


def test_equal_rows_may_take_different_options():
    amounts = {"cost": np.array([5.0, 3, 1]), "use": np.array([0.0, 1, 3])}
    picked = select(Selection(np.zeros(3, dtype=int), amounts, np.array([4])), {"cost": 1}, [Limit("use", 6, 1)])
    plans = (list(plan) for plan in itertools.product(range(3), repeat=4))
    assert picked.value == min(amounts["cost"][plan].sum() for plan in plans if amounts["use"][plan].sum() <= 6)
    assert picked.copies.tolist() == [0, 3, 1]


def test_a_time_limit_gives_the_best_plan_so_far_with_its_gap():
    selection = instance(0, 400, 30)
    picked = select(selection, {"cost": 1}, [Limit("first", 160, 1), Limit("second", 150, 1)], gap=0, time_limit=0.2)
    assert picked.timed_out
    assert 0 < picked.gap < 1e-2
    assert selection.amounts["first"] @ picked.copies <= 160 + 1e-9
