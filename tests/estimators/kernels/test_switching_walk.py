"""The joint proposal for a switch and a random walk, against sums over every path of both."""

import itertools

import numba
import numpy as np
from scipy import stats

from spillwatch.estimators.kernels.lanes import pair, single, store, unpack
from spillwatch.estimators.kernels.switching_walk import Walk, filter_walk, trace_walk
from tests.statistics import assert_mean

JUMP, LEAVE_LOW, LEAVE_HIGH, VARIANCE, NU = -0.8, 0.2, 0.3, 0.05, 6.0
FIRST = 1.0, 0.3  # the first slope's mean and variance


@numba.njit
def both(value):
    return pair(single(value), single(value))


@numba.njit
def propose(inputs, stream, slopes, states, weights):
    """Each round draws new paths, and weighs those of the round before as the current ones."""
    walk = Walk(both(JUMP), both(LEAVE_LOW), both(LEAVE_HIGH), both(VARIANCE), both(NU))
    filtered = np.empty((10 * inputs.shape[1], 8), np.float32)
    filter_walk(inputs, walk, FIRST, filtered)
    for turn in range(1, len(slopes)):
        old, new = (slopes[turn - 1], states[turn - 1]), (slopes[turn], states[turn])
        found = unpack(trace_walk(inputs, walk, filtered, old, stream, new))
        store(weights[0], turn - 1, found[0])
        store(weights[1], turn, found[1])


def proposed(rows, stream, rounds):
    inputs = np.repeat(np.float32(rows)[..., None], 8, axis=2)
    slopes = np.ones((rounds, *inputs.shape[1:]), np.float32)
    states, weights = np.zeros(slopes.shape, np.uint8), np.zeros((2, rounds, 8))
    propose(inputs, stream, slopes, states, weights)
    slopes, states = (np.concatenate(one[1:-1].swapaxes(1, 2)) for one in (slopes, states))
    weights = weights[:, 1:-1].reshape(2, -1)
    return slopes, states, weights + stats.norm.logpdf(slopes[:, 0], FIRST[0], FIRST[1] ** 0.5)


def test_its_weights_turn_its_paths_into_the_posterior(generator, stream):
    rows = np.array([[0.9, -0.1, 0, 1.2], [0.8, -0.9, 0, 0.7], [0, 0.25, 0, 0]])  # a day is missing
    slopes, states, (as_current, as_new) = proposed(rows, stream, 6000)
    np.testing.assert_allclose(as_current, as_new, atol=1e-3)

    steps = generator.normal(size=(400_000, 4)) * np.sqrt([FIRST[1], *[VARIANCE] * 3])
    walks, sums = FIRST[0] + steps.cumsum(axis=1), 0
    moves = np.array([[1 - LEAVE_LOW, LEAVE_LOW], [LEAVE_HIGH, 1 - LEAVE_HIGH]])
    for path in map(np.array, itertools.product((0, 1), repeat=4)):
        whole = walks + JUMP * path
        shocks = rows[0] - whole * rows[1] + np.roll(whole, 1, axis=1) * rows[2]
        chance = moves[1 - path[0], path[0]] * moves[path[:-1], path[1:]].prod()
        density = chance * np.prod((1 + shocks**2) ** (-(NU + 1) / 2), axis=1)
        sums += np.concatenate([[1], 0 * path, path]) * density.sum()
        sums[1:5] += density @ walks
    weights = np.exp(as_new - as_new.mean())[:, None]
    assert_mean(weights * (np.hstack([slopes, states]) - sums[1:] / sums[0]), 0)


def test_over_ten_years_its_weights_vary_little(generator, stream):
    """Or else the move would be exact, and never accepted."""
    x = 0.2 * generator.standard_t(5, 2500)
    slope = 1 + JUMP * (generator.random(2500) < 0.4)
    rows = slope * x + generator.standard_t(NU, 2500) / NU**0.5, x, 0 * x
    assert proposed(np.array(rows), stream, 20)[2][1].std() < 3
