"""The mixed model, against least squares with a fixed effect for each block, and against the truth behind its data."""

import math

import numpy as np
import pytest

from optmaint.solvers.noisy.mixed_model import ExperimentalDesign, MixedModel

BLOCKS, SIZE = 8, 10
ASKED = np.array([[0.0, 0.0], [0.5, -0.3], [-0.6, 0.6], [0.2, 0.7]])


def bowl(points):
    x, y = points.T
    return 2 * x - y + 3 * x**2 + x * y + y**2


def experiment(response, noise, efforts=(1.0, 4.0)):
    """A design, its values, and each block's level. The levels differ by far more than the noise."""
    rng = np.random.default_rng(3)
    points, blocks = rng.uniform(-0.8, 0.8, (BLOCKS * SIZE, 2)), np.arange(BLOCKS).repeat(SIZE)
    efforts, levels = np.tile(efforts, BLOCKS // 2)[blocks], rng.normal(40, 5, BLOCKS)
    values = response(points) + levels[blocks] + rng.normal(0, noise / np.sqrt(efforts))
    return ExperimentalDesign(points, blocks, efforts), values, levels


def fitted(design, values):
    return MixedModel(design, values, np.full(len(values), math.nan), None)


def differences(model):
    return (model.shape(ASKED) - model.shape(ASKED[:1]))[1:]


def signal_terms(a, b):
    """The seven covariances of the signal between two points in a plane."""
    distance = math.dist(a, b) / math.sqrt(2)
    rough = [(1 + r + r**2 / 3) * math.exp(-r) for r in (1.2 * distance, 3.5 * distance)]
    return [a @ b / 2, a**2 @ b**2 / 2, (a @ b / 2) ** 2, a.sum() * b.sum() / 2, (a @ a) * (b @ b) / 4, *rough]


def test_predictions_are_those_of_generalised_least_squares():
    """With the variances that the model estimated, its surface is the best linear unbiased predictor."""
    design, values, _ = experiment(lambda points: bowl(points) + 0.5 * np.sin(4 * points[:, 0]), 0.3)
    model, points = fitted(design, values), design.points
    slope, shape, own, lack_of_fit = model.variances[7:]

    def signal(first, second):
        return np.array([[model.variances[:7] @ signal_terms(a, b) for b in second] for a in first])

    covariance = signal(points, points) + np.diag(own / design.efforts + lack_of_fit * np.mean(points**2, axis=1) ** 3)
    for i, j in np.argwhere(np.equal.outer(design.blocks, design.blocks)):
        nearness = math.exp(-math.dist(points[i], points[j]) / math.sqrt(2))
        covariance[i, j] += (slope * points[i] @ points[j] / 2 + shape * nearness) / design.efforts[i]
    inverse, dummies = np.linalg.inv(covariance), np.eye(BLOCKS)[design.blocks]
    projection = inverse - inverse @ dummies @ np.linalg.solve(dummies.T @ inverse @ dummies, dummies.T @ inverse)
    contrasts = np.eye(len(ASKED))[1:] - np.eye(len(ASKED))[0]
    across = contrasts @ signal(ASKED, points)
    posterior = contrasts @ signal(ASKED, ASKED) @ contrasts.T - across @ projection @ across.T

    # The model's levels are not quite free, but have a thousand times the values' variance.
    assert differences(model) == pytest.approx(across @ projection @ values, abs=2e-3)
    assert model.difference_sd(ASKED) == pytest.approx(np.sqrt(np.diag(posterior)), rel=2e-3)


def test_a_quadratic_with_little_noise_gives_its_weighted_least_squares_fit():
    design, values, levels = experiment(bowl, 0.01)

    def terms(points):
        x, y = points.T
        return np.column_stack([x, y, x**2, x * y, y**2])

    columns, weights = np.hstack([terms(design.points), np.eye(BLOCKS)[design.blocks]]), np.sqrt(design.efforts)
    coefficients = np.linalg.lstsq(columns * weights[:, None], values * weights, rcond=None)[0]
    model = fitted(design, values)

    assert differences(model) == pytest.approx(terms(ASKED[1:]) @ coefficients[:5], abs=0.01)
    mean_level = np.average(levels, weights=design.efforts[::SIZE])
    assert model.level + model.shape(ASKED) == pytest.approx(mean_level + bowl(ASKED), abs=0.02)


def test_the_level_of_a_block_says_nothing_of_the_shape():
    design, values, levels = experiment(bowl, 0.3)
    model, level = fitted(design, values), fitted(design, values - levels[design.blocks])
    assert differences(model) == pytest.approx(differences(level), rel=1e-6)


def test_the_error_of_the_level_is_that_of_the_mean_of_the_blocks():
    design, values, levels = experiment(bowl, 0, efforts=(1.0, 1.0))
    model = fitted(design, values)
    assert model.level_error == pytest.approx(levels.std(ddof=1) / math.sqrt(BLOCKS), rel=1e-3)


@pytest.mark.parametrize("noise", [0.1, 1.0])
def test_the_noise_is_estimated_from_the_values_alone(noise):
    design, values, _ = experiment(bowl, noise, efforts=(4.0, 4.0))
    assert fitted(design, values).run_error == pytest.approx(noise * math.sqrt(1 - 1 / SIZE), rel=0.25)


def test_the_noise_is_held_to_what_replications_show():
    design, values, _ = experiment(bowl, 0.1, efforts=(4.0, 4.0))
    model = MixedModel(design, values, 0.5**2 / design.efforts, None)
    assert model.run_error == pytest.approx(0.5, rel=1e-3)
