import itertools
import math

import moocore
import numpy as np
import pytest

import optmaint as om
from optmaint.solvers.regression.archive import Archive
from optmaint.solvers.search import Search

BEST = np.array([0.3, 0.8, 0.15])


def zdt1(x):
    """With its best values away from the middle and the bounds. The front is b = 1 − √a."""
    distance = 1 + 9 * np.sum((x[1:] - BEST) ** 2)
    return {"a": x[0], "b": distance * (1 - math.sqrt(x[0] / distance))}


def front_of(function, decisions, metrics="ab", objectives=None, noisy=False, **keys):
    """The result, and all that the function returned."""
    seen = []

    def logged(**point):
        seen.append(function(**point))
        return seen[-1]

    model = om.FunctionModel(logged, decisions, metrics=list(metrics), noisy=noisy)
    return om.pareto_front(model, minimize=list(objectives or metrics), **keys), seen


def values(rows, names="ab"):
    return np.array([[getattr(row, "metrics", row)[name] for name in names] for row in rows])


def vector(result):
    return np.array([list(each.decisions.values()) for each in result.solutions])


@pytest.fixture(scope="module")
def smooth():
    return front_of(zdt1, {"x": om.Continuous(0, 1, size=4)}, budget=160, options={"points": 30, "batch": 8})


def test_a_front_is_nearly_the_true_one(smooth):
    true = 1.1**2 - 1 / 3  # the square, less the area under 1 − √a
    assert moocore.hypervolume(values(smooth[0].solutions), ref=[1.1, 1.1]) > 0.97 * true


def test_it_spends_the_budget_and_tells_every_call(smooth):
    result, seen = smooth
    assert (len(seen), result["evaluations"], result["final_evaluations"], len(result.solutions)) == (160, 160, 0, 30)


def test_no_evaluation_beats_a_point_and_little_volume_is_lost(smooth):
    kept, seen = values(smooth[0].solutions), values(smooth[1])
    assert not ((seen[:, None] < kept - 1e-6).all(axis=2)).any()
    assert moocore.hypervolume(kept, ref=[1.1, 1.1]) > 0.98 * moocore.hypervolume(seen, ref=[1.1, 1.1])


def test_twins_are_one_point_and_no_exchange_rate_is_absurd():
    # Every y gives the same point but for a hair, and at x = 1 the cosine leaves a trace of 6e-17 that y scales.
    def arc(x, y):
        return {"a": (1 + y) * math.cos(round(x * 4) * math.pi / 8) + 1e-8 * y, "b": round(x * 4) / 4 - 1e-8 * y}

    result, _ = front_of(arc, dict.fromkeys("xy", om.Continuous(0, 1)), budget=60, options={"batch": 10})
    assert values(result.solutions)[:, 1] == pytest.approx([1, 0.75, 0.5, 0.25, 0], abs=1e-7)
    rates = [rate["rate"] for each in result.solutions for rate in each.findings["exchange_rates"].values()]
    assert len(rates) == 4
    assert max(rates) < 10


def test_integers_choices_and_a_limit_against_brute_force():
    makes = {"plain": (0.2, 1, 4), "good": (0.1, 2.5, 3), "light": (0.15, 3, 1)}

    def design(n, m, first, second):
        rows = np.array([makes[first], makes[second]])
        cost, weight = np.array([n, m]) @ rows[:, 1:]
        return {"a": cost, "b": 1 - np.prod(1 - rows[:, 0] ** [n, m]), "w": weight}

    decisions = dict.fromkeys("nm", range(1, 9)) | {"first": list(makes), "second": list(makes)}
    allowed = [each for point in itertools.product(*decisions.values()) if (each := design(*point))["w"] <= 20]
    keys = {"budget": 150, "constraints": {"w": {"max": 20}}, "options": {"batch": 10}}
    result, _ = front_of(design, decisions, "abw", "ab", **keys)
    assert max(each.metrics["w"] for each in result.solutions) <= 20
    volumes = [moocore.hypervolume(values(rows), ref=[40, 0.4]) for rows in (result.solutions, allowed)]
    assert volumes[0] > 0.995 * volumes[1]


def test_five_objectives():
    corners = np.eye(5)[:, :4]

    def distances(x):
        return dict(zip("abcde", ((x - corners) ** 2).sum(axis=1), strict=True))

    result, _ = front_of(distances, {"x": om.Continuous(-2, 3, size=4)}, "abcde", budget=90, options={"batch": 15})
    # The efficient policies are the corners' simplex, a fifteen-thousandth of the space.
    outside = np.maximum(-vector(result), 0).sum(axis=1) + np.maximum(vector(result).sum(axis=1) - 1, 0)
    assert np.sum(outside < 0.1) > 30


def test_a_local_front_is_left():
    def rippled(x):
        distance = 1 + np.sum((shifted := x[1:] - [1.7, -2.2]) ** 2 + 10 - 10 * np.cos(4 * np.pi * shifted))
        return {"a": (x[0] + 5) / 10, "b": distance * (1 - math.sqrt((x[0] + 5) / 10 / distance))}

    result, _ = front_of(rippled, {"x": om.Continuous(-5, 5, size=3)}, budget=1500, options={"batch": 60})
    assert np.median(vector(result)[:, 1:], axis=0) == pytest.approx([1.7, -2.2], abs=0.01)


def test_a_noisy_front_costs_no_more_to_measure_than_to_find():
    def noisy(x, rng):
        own = np.random.default_rng([rng.integers(2**32), *np.frombuffer(x.tobytes(), np.uint32)])
        return {name: each + own.normal(0, 0.05) for name, each in zdt1(x).items()}

    result, seen = front_of(noisy, {"x": om.Continuous(0, 1, size=4)}, noisy=True, budget=200, options={"batch": 20})
    assert result["evaluations"] == 200 >= result["final_evaluations"] == len(seen) - 200
    true = values(map(zdt1, vector(result)))
    assert moocore.hypervolume(true, ref=[1.1, 1.1]) > 0.87 * (1.1**2 - 1 / 3)


@pytest.mark.parametrize("solver", ["auto", "optuna-nsga2"])
@pytest.mark.parametrize("noisy", [False, True])
def test_every_route_tells_its_calls(solver, noisy):
    def line(x, **noise):
        return {"a": x + sum(each.normal(0, 0.01) for each in noise.values()), "b": (1 - x) ** 2}

    result, seen = front_of(line, {"x": om.Continuous(0, 1)}, noisy=noisy, solver=solver, budget=200)
    assert result["evaluations"] + result["final_evaluations"] == len(seen)
    assert result["final_evaluations"] <= (result["evaluations"] if noisy else 1)


def two_bowls(x, y):
    return {"a": x * x + y * y, "b": (x - 1) ** 2 + (y - 2) ** 2, "sum": x + y}


PLANE = dict.fromkeys("xy", om.Continuous(-3, 3))


def test_a_front_on_an_equation():
    keys = {"constraints": {"sum": {"min": 1, "max": 1}}, "budget": 120, "options": {"batch": 8}}
    result, _ = front_of(two_bowls, PLANE, ["a", "b", "sum"], "ab", **keys)
    assert vector(result).sum(axis=1) == pytest.approx(1, abs=1e-8)
    assert (len(result.solutions) > 5, *vector(result)[[0, -1], 0]) == pytest.approx((True, 0.5, 0), abs=1e-3)


@pytest.mark.parametrize(("offset", "unit", "penalty"), [(1e10, 1, 2e10), (0, 1e180, 1e183), (0, 1, 1.7e308)])
def test_vast_values_spoil_no_front(offset, unit, penalty):
    def vast(x, y):
        return {name: penalty if x > 1.5 else offset + unit * each for name, each in two_bowls(x, y).items()}

    result, _ = front_of(vast, PLANE, budget=50, options={"batch": 8})
    # The front is a = 5t², b = 5(1 − t)², which leaves a sixth of its square undominated.
    plain = values(two_bowls(*each) for each in vector(result))
    assert moocore.hypervolume(plain, ref=[5, 5]) > 0.93 * 25 * 5 / 6


def test_a_noisy_front_repeats_policies_once_none_is_new():
    def letters(u, v, rng):
        return {"a": ord(u) + ord(v) + rng.normal(0, 0.2), "b": -ord(u) + rng.normal(0, 0.2)}

    result, _ = front_of(letters, {name: list("abc") for name in "uv"}, noisy=True, budget=60, options={"batch": 10})
    assert (result["evaluations"], vector(result).tolist()) == (60, [["a", "a"], ["b", "a"], ["c", "a"]])


def test_without_a_budget_the_search_ends_by_itself_and_its_points_are_exact():
    result, _ = front_of(two_bowls, PLANE, options={"points": 10})
    assert (len(result.solutions), result["evaluations"] < 10_000) == (10, True)
    assert vector(result) @ [2, -1] == pytest.approx(0, abs=1e-4)  # the efficient policies have y = 2x


def test_a_cluster_at_an_objectives_best_is_no_cliff():
    model = om.FunctionModel(two_bowls, PLANE, metrics=["a", "b"])
    archive = Archive(Search(om.Problem(model, minimize=["a", "b"])))
    cluster = [[1e-17 * each, 1 - 0.01 * each] for each in range(5)]
    archive.goals = np.array([*cluster, [0.5, 0.5], [1, 0]])
    assert archive.ordinary.all()
    archive.goals = np.vstack([archive.goals, [1e6, 1e6]])
    assert archive.ordinary.tolist() == [True] * 7 + [False]
