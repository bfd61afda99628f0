import itertools

import numpy as np
import pytest

from optmaint.problem.goals import Limit
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.engines import HIGHS, SCIP, minimise
from optmaint.solvers.algebraic.selection.core import select
from optmaint.solvers.algebraic.selection.export import selection_model
from optmaint.solvers.algebraic.selection.knapsack import Knapsack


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
    picked = select(Knapsack.of(selection, {"cost": 1}, [Limit("first", 3 * share, 1), Limit("second", 2.2, -1)]))
    assert picked.value == pytest.approx(totals["cost"][allowed].min(initial=np.inf))
    assert picked.bound <= picked.value


def test_equal_rows_may_take_different_options():
    amounts = {"cost": np.array([5.0, 3, 1]), "use": np.array([0.0, 1, 3])}
    picked = select(
        Knapsack.of(Selection(np.zeros(3, dtype=int), amounts, np.array([4])), {"cost": 1}, [Limit("use", 6, 1)])
    )
    plans = (list(plan) for plan in itertools.product(range(3), repeat=4))
    assert picked.value == min(amounts["cost"][plan].sum() for plan in plans if amounts["use"][plan].sum() <= 6)
    assert picked.copies.tolist() == [0, 3, 1]


@pytest.mark.parametrize("gap", [1e-4, 1e-2])
@pytest.mark.parametrize("seed", range(8))
def test_steps_along_designs_keep_a_true_bound_and_gap(seed, gap):
    """Two equal rows and another, each with three designs of 25 steps. The curves wave, so mixtures beat any step."""
    random, steps = np.random.default_rng(seed), np.linspace(0, 1, 25)
    first, second, level, phase = random.random((4, 2, 3, 1))
    amounts = {
        "cost": 5 + level + (steps - 0.7) ** 2 + 0.03 * (seed % 2) * np.sin(15 * steps + 6 * phase),
        "first": 1 - level + first * steps,
        "second": second + 0.5 * steps,
    }
    totals = {name: sum(np.ix_(*each.reshape(2, -1)[[0, 0, 1]])) for name, each in amounts.items()}
    limits = [Limit(name, np.quantile(totals[name], 0.3), 1) for name in ("first", "second")]
    best = totals["cost"][np.all([totals[each.metric] <= each.bound for each in limits], axis=0)].min(initial=np.inf)

    selection = Selection(
        np.repeat([0, 1], 75), {name: each.ravel() for name, each in amounts.items()}, np.array([2, 1])
    )
    picked = select(Knapsack.of(selection, {"cost": 1}, limits), gap=gap, curves=np.arange(150) // 25 % 3)
    assert picked.bound - 1e-9 <= best <= picked.value + 1e-9
    if best < np.inf:
        assert picked.gap <= gap
        assert np.bincount(selection.rows, picked.copies).tolist() == [2, 1]
        assert all(selection.amounts[each.metric] @ picked.copies <= each.bound + 1e-9 for each in limits)


def test_the_gap_is_a_share_of_the_plans_value_when_that_is_negative():
    selection = Selection(
        np.array([0, 0, 1, 1]), {"cost": np.array([-5.0, -8, -6, -4]), "use": np.array([0.0, 4, 2, 0])}
    )
    picked = select(Knapsack.of(selection, {"cost": 1}, [Limit("use", 5, 1)]), gap=0.1, curves=np.zeros(4, int))
    assert picked.gap <= 0.1


def test_a_time_limit_gives_the_best_plan_so_far_with_its_gap():
    selection = instance(0, 400, 30)
    picked = select(
        Knapsack.of(selection, {"cost": 1}, [Limit("first", 160, 1), Limit("second", 150, 1)]), gap=0, seconds=0.2
    )
    assert picked.timed_out
    assert 0 < picked.gap < 1e-2
    assert selection.amounts["first"] @ picked.copies <= 160 + 1e-9


@pytest.mark.parametrize("engine", [HIGHS, SCIP])
@pytest.mark.parametrize("seed", range(3))
def test_a_schedule_with_shared_setups_is_a_selection(seed, engine):
    """Each job takes a period. A period with any job pays for one set-up, and has only so many hours."""
    jobs, periods, setup, most_hours = 6, 4, 0.6, 4.5
    random = np.random.default_rng(seed)
    costs, hours = random.random((jobs, periods)), 1 + random.random(jobs)
    best = min(
        costs[range(jobs), plan].sum() + setup * len(set(plan))
        for plan in itertools.product(range(periods), repeat=jobs)
        if np.bincount(plan, hours).max() <= most_hours
    )

    rows = np.repeat(np.arange(jobs + periods), [periods] * jobs + [2] * periods)
    amounts, limits = {"cost": np.append(costs, [0, setup] * periods)}, []
    for period, within in enumerate(np.eye(periods)):
        amounts[f"hours_{period}"] = np.append(np.outer(hours, within), np.zeros(2 * periods))
        amounts[f"setup_{period}"] = np.append(np.tile(within, jobs), np.outer(within, [0, -jobs]))
        limits += [Limit(f"hours_{period}", most_hours, 1), Limit(f"setup_{period}", 0, 1)]
    selection = Selection(rows, amounts, policy=lambda picks: {"cost": amounts["cost"][picks].sum()})

    picked = select(Knapsack.of(selection, {"cost": 1}, limits), engine=engine)
    assert (picked.value, picked.bound) == pytest.approx((best, best))
    model, policy = selection_model(selection, {"cost": 1}, limits)
    minimise(model, engine)
    assert policy()["cost"] == pytest.approx(best)
    assert (len(model.one_a_row), len(model.limits)) == (jobs + periods, 2 * periods)
