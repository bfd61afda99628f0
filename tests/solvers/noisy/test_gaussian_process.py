"""The Gaussian process, against the textbook's formulas written out slowly, and against its limiting cases."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

from optmaint.solvers.noisy.common_random_numbers import CommonRandomNumbers
from optmaint.solvers.noisy.gaussian_process import GaussianProcess


def matern(first, second, length, order=3.5):
    """The general form, with a Bessel function."""
    r = np.maximum(math.sqrt(2 * order) * cdist(first, second) / length, 1e-12)
    return 2 ** (1 - order) / special.gamma(order) * r**order * special.kv(order, r)


def textbook_posterior(points, values, noise, asked):
    """The mean and covariance at the points `asked`, under the grid's hyperparameters of highest posterior density."""
    centred = values - values.mean()
    variance = np.mean(centred**2) + np.diag(noise).mean()

    def prior(first, second, amplitude, length):
        return variance * (amplitude**2 * matern(first, second, length) + 100)

    def log_density(pair):
        likelihood = stats.multivariate_normal(cov=prior(points, points, *pair) + noise).logpdf(centred)
        return likelihood + stats.norm(math.log(0.35), 0.7).logpdf(math.log(pair[1]))

    best = max(itertools.product(np.geomspace(0.4, 12, 7), np.geomspace(0.04, 1.6, 11)), key=log_density)
    across = prior(asked, points, *best)
    gain = across @ np.linalg.inv(prior(points, points, *best) + noise)
    return values.mean() + gain @ centred, prior(asked, asked, *best) - gain @ across.T


@pytest.mark.parametrize(("dimensions", "frequency"), [(1, 3), (1, 20), (2, 4)])
def test_the_posterior_is_the_textbook_one(dimensions, frequency):
    rng = np.random.default_rng(frequency)
    points, asked = rng.random((25, dimensions)), rng.random((6, dimensions))
    efforts = rng.choice([1.0, 4.0, 9.0], 25)
    errors = 0.3 / np.sqrt(efforts)
    values = 50 + np.sin(frequency * points.sum(axis=1)) + rng.normal(0, errors)
    mean, covariance = textbook_posterior(points, values, np.diag(errors**2), asked)

    process = GaussianProcess(points, values, errors, efforts)

    assert process.mean(asked) == pytest.approx(mean, abs=1e-5)
    assert process.sd(asked) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert process.covariance(asked[:2], asked) == pytest.approx(covariance[:2], abs=1e-6)
    assert process.unit_variance(asked) == pytest.approx(0.3**2)


def test_runs_at_one_point_give_their_weighted_mean():
    efforts, values, point = np.array([1.0, 2, 4, 9]), np.array([10.4, 9.1, 10.2, 9.9]), np.array([[0.5]])
    process = GaussianProcess(point.repeat(4, axis=0), values, 0.8 / np.sqrt(efforts), efforts)
    mean, sd = process.mean_and_sd(point)
    assert mean == pytest.approx(np.average(values, weights=efforts), abs=1e-3)
    assert sd == pytest.approx(0.8 / math.sqrt(efforts.sum()), rel=1e-3)


def test_runs_without_noise_are_interpolated():
    points = np.linspace(0, 1, 15)[:, None]
    between = (points[1:] + points[:-1]) / 2
    process = GaussianProcess(points, np.cos(5 * points[:, 0]), np.zeros(15), np.ones(15))
    assert process.mean(points) == pytest.approx(np.cos(5 * points[:, 0]), abs=1e-5)
    assert process.mean(between) == pytest.approx(np.cos(5 * between[:, 0]), abs=2e-3)


def test_common_random_numbers_give_the_posterior_of_correlated_errors():
    """Each run's residuals are those of the run before, turned by one angle. So its cosine is their correlation."""
    points, asked, angle = np.linspace(0, 1, 8)[:, None], np.array([[0.2], [0.55]]), 0.4
    turns = angle * np.arange(8)
    residuals = np.column_stack([np.cos(turns), np.sin(turns), -np.cos(turns), -np.sin(turns)])
    shared = CommonRandomNumbers([(run, run - 1) for run in range(1, 8)], list(residuals))
    noise = 0.2**2 * math.cos(angle) ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    values = 4 * (points[:, 0] - 0.4) ** 2 + np.random.default_rng(1).multivariate_normal(np.zeros(8), noise)
    mean, covariance = textbook_posterior(points, values, noise, asked)

    process = GaussianProcess(points, values, np.full(8, 0.2), np.ones(8), shared)

    assert process.mean(asked) == pytest.approx(mean, abs=1e-5)
    assert process.covariance(asked, asked) == pytest.approx(covariance, abs=1e-6)
