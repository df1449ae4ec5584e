"""The bursts' block, against every path."""

import numpy as np

from spillwatch.estimators.integration.bursts import SIZES, draw_bursts, next_burst
from spillwatch.estimators.integration.model import State, prepare
from tests.statistics import assert_mean

CHANCE, LONGEST, PERIODS = 0.2, 4, 7


def paths(left):
    """Each with its prior chance."""
    if left <= 0:
        yield (), 1.0
        return
    yield from (((0.0, *rest), (1 - CHANCE) * chance) for rest, chance in paths(left - 1))
    for size in SIZES:
        for length in range(1, LONGEST + 1):
            start = (size,) * length + (0.0,) * (LONGEST // 2)
            for rest, chance in paths(left - len(start)):
                yield (start + rest)[:left], chance * CHANCE / len(SIZES) / LONGEST


def features(paths):
    return np.hstack([paths, paths > 0, paths[:, 1:] * paths[:, :-1]])


def test_a_draw_is_from_the_exact_posterior(stream):
    squares = np.array([0.3, 9.0, 4.0, 0.1, 0.0, 14.0, 2.0])
    returns = np.ones((PERIODS, 7))
    returns[4] = np.nan
    data, levels = prepare(returns), np.full((1, PERIODS, 8), 0.25, np.float32)
    state = State(np.zeros((1, 6, 8)), levels, levels, levels, np.zeros(PERIODS), 0 * levels)
    drawn = []
    for _ in range(3000):
        own = np.float32(squares[None, :, None] * np.exp(2 * levels))
        draw_bursts(data, state, own, CHANCE, LONGEST, stream)
        drawn.append(state.burst[0, :, :7].T.copy())
    np.testing.assert_allclose(own, squares[:, None] * np.exp(0.5 - state.burst), rtol=1e-4)
    every, prior = map(np.array, zip(*paths(PERIODS), strict=True))
    weights = prior * np.exp(-0.5 * (every + squares * np.exp(-every)) @ np.isfinite(returns[:, 0]))
    assert_mean(features(np.concatenate(drawn)), weights @ features(every) / weights.sum())


def test_period_by_period_it_is_the_same_prior(generator):
    drawn = np.zeros((3000, LONGEST, 8))
    for _ in range(PERIODS):
        drawn = np.concatenate([drawn, next_burst(drawn, CHANCE, LONGEST, generator)[:, None]], 1)
    every, prior = map(np.array, zip(*paths(PERIODS), strict=True))
    found = drawn[:, LONGEST:].swapaxes(1, 2).reshape(-1, PERIODS)
    assert_mean(features(found), prior @ features(every))
