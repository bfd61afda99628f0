import itertools

import moocore
import numpy as np
import pytest

from optmaint.numerics.hypervolume import Coverage, Frame, properly_efficient, thinned


def on_a_sphere(count, size, seed=0):
    points = np.abs(np.random.default_rng(seed).standard_normal((count, size)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_the_rays_estimate_a_gain_as_a_share_of_the_exact_volume(size):
    front, corner = on_a_sphere(20, size) / 1.1, np.ones(size)
    others, coverage = 0.75 * front[:5], Coverage(front, 200)
    volume = moocore.hypervolume(front, ref=corner)
    exact = [moocore.hypervolume(np.vstack([front, each]), ref=corner) / volume - 1 for each in others]
    assert coverage.gains(others) / coverage.volume == pytest.approx(exact, rel=0.02 * size)
    assert not coverage.gains(1.01 * front).any()


def test_in_a_full_set_a_point_must_make_up_for_the_one_that_leaves():
    front, middle = np.array([[0.0, 0.8], [0.8, 0.0]]), np.array([[0.5, 0.5]])
    # The middle point adds 0.09 to the 0.36. Then either end holds 0.10 alone, which is more.
    roomy, full = Coverage(front, 3), Coverage(front, 2)
    assert roomy.gains(middle) / roomy.volume == pytest.approx(0.09 / 0.36, rel=0.01)
    assert full.gains(middle) == 0


def test_thinning_keeps_the_ends_and_nearly_the_best_volume():
    front = on_a_sphere(14, 2)
    scaled, ends = Frame.around(front).scaled(front), set(front.argmin(axis=0))
    subsets = (list(each) for each in itertools.combinations(range(14), 5) if ends <= set(each))
    best = max(moocore.hypervolume(scaled[each], ref=[1, 1]) for each in subsets)
    kept = thinned(front, 5)
    assert (len(kept), ends <= set(kept)) == (5, True)
    assert moocore.hypervolume(scaled[kept], ref=[1, 1]) > 0.99 * best


@pytest.mark.parametrize("size", [3, 4])
def test_a_large_front_is_thinned_better_than_by_chance(size):
    front, corner = on_a_sphere(1500, size), np.full(size, 1.1)
    kept = thinned(front, 30)
    by_chance = max(moocore.hypervolume(each, ref=corner) for each in front.reshape(50, 30, size))
    assert len(kept) == 30
    assert moocore.hypervolume(front[kept], ref=corner) > 1.05 * by_chance


def test_a_point_that_gains_next_to_nothing_does_not_stretch_the_frame():
    assert properly_efficient(np.array([[0, 900], [1e-7, 1], [0.5, 0.4], [1, 0]])).tolist() == [1, 2, 3]
