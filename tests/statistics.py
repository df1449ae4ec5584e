"""Comparisons in Monte Carlo standard errors."""

import numpy as np

LIMIT = 4.5  # standard errors; a correct figure lies further out about once in 150,000 times


def batch_error(draws, batches=40):
    """The standard error of the mean of dependent draws, along the first axis."""
    usable = len(draws) // batches * batches
    means = draws[:usable].reshape(batches, -1, *draws.shape[1:]).mean(axis=1)
    return means.std(axis=0, ddof=1) / np.sqrt(batches)


def assert_mean(draws, expected):
    """Independent ``draws`` have this mean."""
    draws = np.asarray(draws, float)
    error = draws.std(axis=0) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - expected), LIMIT * error + 1e-5)


def assert_gaussian(draws, mean, covariance):
    """Independent ``draws`` (count, size) have this mean and covariance."""
    assert_mean(draws, mean)
    centred = draws - mean
    assert_mean(centred[:, :, None] * centred[:, None, :], covariance)


def assert_chain_mean(draws, expected):
    """A Markov chain's ``draws`` have this mean."""
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - expected), LIMIT * batch_error(draws))
