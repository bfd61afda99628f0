import math

import numpy as np
import pytest
from scipy import stats

import optmaint as om
from optmaint.solvers.noisy.mixed_model import ExperimentalDesign, MixedModel
from optmaint.solvers.noisy.spikes import SpikyModel, has_spikes
from optmaint.solvers.sampling.repeats import Repeats, has_jumps

MEANS = np.random.default_rng(0).permutation(np.append(np.linspace(1, 3, 99), 0))


def own(rng, *policy):
    """A generator that no other policy shares."""
    return np.random.default_rng([rng.integers(2**32), *np.frombuffer(np.array(policy, float).tobytes(), np.uint32)])


def answers(function, decisions, seeds, **keys):
    model = om.FunctionModel(function, decisions, noisy=True, metrics=keys.pop("metrics", ["value"]))
    return [om.solve(model, seed=seed, **keys) for seed in range(seeds)]


@pytest.mark.parametrize("solver", ["optuna-cmaes", "optuna-nsga2"])
def test_skewed_noise_gives_no_wild_answer(solver):
    found = answers(
        lambda x, rng: 4 * x - 9 * min(x, rng.exponential(10)),
        {"x": om.Continuous(0, 40)},
        2,
        solver=solver,
        budget=300,
    )
    assert [each.decisions["x"] for each in found] == pytest.approx([10 * math.log(9 / 4)] * 2, abs=3.5)


def test_a_rare_failure_is_not_overlooked():
    # Without the failure, the longest interval would be best. With it, the mean is 2 / x + 0.8 x², least at 1.08.
    def service(x, rng):
        return 2 / x + 40 * (rng.random() < 0.02 * x * x)

    found = answers(service, {"x": om.Continuous(0.2, 3)}, 2, solver="random", budget=400)
    assert max(each.decisions["x"] for each in found) < 2


def test_noise_that_cancels_costs_few_trials():
    (solution,) = answers(
        lambda x, y, rng: (x - 0.3) ** 2 + y * y + rng.normal(0, 5),
        dict.fromkeys("xy", om.Continuous(-1, 1)),
        1,
        solver="optuna-cmaes",
        budget=200,
    )
    assert len({(row["x"], row["y"]) for row in solution.trials}) > 160
    assert solution.decisions == pytest.approx({"x": 0.3, "y": 0}, abs=0.01)


def test_a_sampler_meets_a_noisy_limit():
    def plan(x, rng):
        return {"value": x, "need": 10 - x + rng.normal()}

    keys = {"metrics": ["value", "need"], "constraints": {"need": {"max": 4}}, "solver": "random", "budget": 200}
    assert 5.9 < answers(plan, {"x": om.Continuous(0, 10)}, 1, **keys)[0].decisions["x"] < 6.7


def test_one_failed_check_settles_that_differences_do_not_repeat():
    repeats, earlier = Repeats(), np.array([0.0, 1.0, 10.0])
    for level in (3, -2, 1):
        repeats.check(earlier, earlier + level, spread=1)
    assert repeats.hold
    for now in ([0, 1, 2], earlier - 1, earlier + 2, earlier - 3, earlier + 1):
        repeats.check(earlier, np.array(now), spread=1)
        assert not repeats.hold


def test_only_a_jump_of_a_whole_block_is_a_rare_event():
    blocks = np.sort(np.random.default_rng(0).normal(size=(20, 2)))
    assert [has_jumps(np.vstack([blocks, last])) for last in ([50, 51], [-51, -50], [0, 50])] == [True, True, False]


@pytest.mark.parametrize("names", [[f"plan {each}" for each in range(100)], list(range(100))], ids=["words", "numbers"])
def test_every_alternative_is_tried_and_the_best_found(names):
    def plan(pick, rng):
        return MEANS[place := names.index(pick)] + own(rng, place).normal(0, 0.5)

    for solution in answers(plan, {"pick": names}, 3, budget=350):
        assert {row["pick"] for row in solution.trials} == set(names)
        assert (solution.decisions["pick"], solution.findings.get("warning")) == (names[MEANS.argmin()], None)


def test_alternatives_that_the_budget_leaves_out_are_told():
    (solution,) = answers(
        lambda pick, rng: rng.random(), {"pick": [f"plan {each}" for each in range(100)]}, 1, budget=50
    )
    untried = 100 - len({row["pick"] for row in solution.trials})
    assert f"{untried} of the 100 choices of pick were never tried" in solution.findings["warning"]


def test_a_twin_of_the_best_alternative_is_a_tie():
    means = dict.fromkeys("abcdefghijklmn", 5.0) | {"c": 0.0, "k": 0.0}
    (solution,) = answers(lambda pick, rng: means[pick] + rng.normal(), {"pick": list(means)}, 1, budget=200)
    assert {solution.decisions["pick"], *(each["decisions"]["pick"] for each in solution.findings["ties"])} == {
        "c",
        "k",
    }


def test_a_list_of_numbers_whose_neighbours_do_alike_is_searched_as_a_range():
    (solution,) = answers(lambda n, rng: (n - 17) ** 2 + rng.normal(), {"n": list(range(40))}, 1, budget=100)
    assert (solution.findings["method"], solution.decisions) == ("trust-region", {"n": 17})


@pytest.mark.parametrize("side", ["max", "min"])
def test_a_chance_constraint_is_met_near_its_edge(side):
    def capacity(x, y, rng):
        is_short = rng.normal(5, 1) > x + y
        return {"value": x * x + 2 * y * y, "event": float(is_short if side == "max" else not is_short)}

    keys = {"metrics": ["value", "event"], "constraints": {"event": {side: 0.05 if side == "max" else 0.95}}}
    found = answers(capacity, dict.fromkeys("xy", om.Continuous(0, 10)), 3, budget=2000, **keys)
    assert np.mean([each.metrics["value"] for each in found]) < 1.07 * 2 / 3 * stats.norm.isf(0.05, 5) ** 2
    assert max(stats.norm.sf(sum(each.decisions.values()), 5) for each in found) < 0.065


def test_a_vast_penalty_does_not_drown_the_differences():
    def cliff(x, y, rng):
        return 1e12 if x > 1.5 else (x - 1) ** 2 + (y - 0.5) ** 2 + own(rng, x, y).normal(0, 0.2)

    for solution in answers(cliff, dict.fromkeys("xy", om.Continuous(-3, 3)), 3, solver="optuna-cmaes", budget=150):
        assert solution.decisions == pytest.approx({"x": 1, "y": 0.5}, abs=0.55)


def test_equal_counts_are_no_sign_of_an_order():
    found = answers(lambda n, rng: float(rng.random() < 0.02 + 0.05 * MEANS[n]), {"n": list(range(40))}, 4, budget=200)
    assert {each.findings["method"] for each in found} == {"successive-halving"}


def spiky_runs(seed):
    """Runs of a narrow well in a plateau, times a Pareto factor of mean 1."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (150, 2))
    means = 3 - 2 * np.exp(-4 * ((points - 0.3) ** 2).sum(axis=1))
    return ExperimentalDesign(points, np.arange(150) // 5, np.ones(150)), means, 0.6 * (1 + rng.pareto(2.5, 150))


def test_a_heavy_tail_is_told_from_normal_noise_and_from_a_rare_event():
    design, means, factors = spiky_runs(0)
    normal, events = np.random.default_rng(0).normal(size=150), 60 * (np.arange(150) % 31 == 0)
    assert [has_spikes(each, design) for each in (means * factors, means + normal, means + events)] == [1, 0, 0]


def test_a_split_surface_finds_a_well_under_spikes_better_than_a_plain_one():
    found = []
    for design, means, factors in map(spiky_runs, range(12)):
        models = SpikyModel(design, means * factors, None), MixedModel(design, means * factors, np.nan * means, None)
        found.append([means[each.shape(design.points).argmin()] - means.min() for each in models])
    split, plain = np.mean(found, axis=0)
    assert split < 0.7 * plain
