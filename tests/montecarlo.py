"""Tolerances for random tests, from their statistics."""

import numpy as np
from scipy.stats import norm

FALSE_ALARM = 1e-4


def threshold(comparisons):
    """The number of σ that any of so many normal deviates passes once in 10,000 seeds."""
    return norm.isf(FALSE_ALARM / (2 * comparisons))


def assert_scatter(samples, mean, sigma, *, bias=0.0, width=0.0):
    """Samples (count, ...) have this mean and standard deviation.

    `bias` (in σ) and `width` (a fraction) allow for a known approximation.
    """
    count, limit = len(samples), threshold(2 * np.size(mean))
    pulls = (samples - mean) / sigma
    assert np.abs(pulls.mean(axis=0)).max() < bias + limit / np.sqrt(count)
    squares = (pulls - pulls.mean(axis=0)) ** 2
    allowed = 2 * width + limit * squares.std(axis=0) / np.sqrt(count)
    assert (np.abs(squares.mean(axis=0) - 1) < allowed).all()
