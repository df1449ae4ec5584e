"""The proposals for (γ, q, p)."""

import numba
import numpy as np
from scipy import special, stats

from spillwatch.estimators.contagion import modes
from spillwatch.estimators.contagion.model import GAMMA, PAPER_PARAMETERS, P, Q
from spillwatch.estimators.contagion.proposals import (
    FIRST_MODE,
    HIGH_STEPS,
    MODE_FREEDOM,
    MODES,
    tuned_steps,
)
from spillwatch.estimators.kernels.lanes import double, store
from tests.statistics import assert_mean


@numba.njit
def sample(steps, stream, out):
    mixture = steps[FIRST_MODE:]
    for row in range(len(out)):
        point = modes.propose(
            steps, mixture, (double(9.0), double(9.0), double(9.0)), double(0.0), stream
        )
        for index in range(3):
            store(out[row], index, point[index])
        store(out[row], 3, modes.mixture_at(mixture, mixture, point)[0])


def test_draws_follow_the_mixture_whose_density_is_given_and_visit_both_modes(generator, stream):
    draws = np.full((1, 1000, PAPER_PARAMETERS, 2), 0.5)
    rare = np.arange(1000) < 300
    draws[0, :, GAMMA, 0] = np.exp(generator.normal(np.where(rare, 0, -1.2), 0.15))
    draws[0, :, Q, 0] = special.expit(generator.normal(np.where(rare, 5, 0.5), 0.5))
    draws[0, :, P, 0] = special.expit(generator.normal(draws[0, :, GAMMA, 0], 0.3))
    steps = tuned_steps(draws, 1)[0, HIGH_STEPS:]
    sample(steps, stream, out := np.empty((40_000, 4, 8)))
    points, density = out[:, :3, 0], out[:, 3, 0]

    weights, parts = [], []
    for row in steps[FIRST_MODE:, 0].reshape(MODES, -1):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = row[4:]
        weights.append(row[0])
        parts.append(stats.multivariate_t(row[1:4], root @ root.T, MODE_FREEDOM))
    exact = np.log(weights @ np.array([part.pdf(points) for part in parts]))
    assert np.ptp(density - exact) < 1e-9
    for direction in generator.normal(size=(12, 3)):
        edge = np.quantile(points[:100] @ direction, generator.random())
        scores = [
            (edge - t.loc @ direction) / (direction @ t.shape @ direction) ** 0.5 for t in parts
        ]
        assert_mean(points @ direction < edge, weights @ stats.t.cdf(scores, MODE_FREEDOM))
    assert (
        0.25 < np.mean(points[:, 1] > 3.5) < 0.35 and np.mean(abs(points[:, 1] - 2.7) < 0.7) < 0.06
    )
