"""Geweke's (2004) test: alternating a sweep with fresh data must leave the prior unchanged."""

import numpy as np

from tests.statistics import batch_error


def bounded(*parts):
    """Features whose means are well behaved, and their squares."""
    values = np.arcsinh(np.concatenate(parts, axis=None))
    return np.concatenate([values, values**2])


def moments(values):
    """The means of independent draws, and their standard errors."""
    values = np.array(values)
    return values.mean(axis=0), values.std(axis=0) / np.sqrt(len(values))


def worst_score(chain, prior):
    """The largest gap, in standard errors, between a chain's features and the prior's `moments`."""
    values, (mean, error) = np.array(chain), prior
    gaps = np.abs(values.mean(axis=0) - mean) / (np.hypot(error, batch_error(values)) + 1e-9)
    return np.max(np.nan_to_num(gaps, nan=np.inf))
