"""The variant with jumps in the mean: Geweke's test, and recovery."""

import numpy as np
import pytest

from spillwatch.estimators.contagion import jumps
from spillwatch.estimators.contagion.posterior import Settings
from spillwatch.estimators.contagion.simulate import simulate
from tests.estimators.contagion.reference import Problem
from tests.statistics import LIMIT, batch_error

JUMP_PRIORS = jumps.JumpPriors(0.6, (1.0, 0.5), (0.5, 0.3))


def prior_jumps(problem, generator):
    normals = (generator.normal(mean, variance**0.5, 3) for mean, variance in JUMP_PRIORS[1:])
    chance, mean, log_variance = parameters = np.array([generator.uniform(0, 0.6, 3), *normals])
    happens = (generator.random(problem.seen.shape) < chance) & problem.seen
    return jumps.Jumps(
        happens * generator.normal(mean, np.exp(log_variance / 2), happens.shape), parameters
    )


def worst_score(damage, rounds):
    """The model's other unknowns stay fixed: the ordinary sweep has its own test."""
    problem, generator = Problem(), np.random.default_rng(3)
    draw = problem.prior_draw(generator)
    draw.value["ar"][:] = 0.8
    state, current, chain, prior = draw.to_state(), prior_jumps(problem, generator), [], []

    def features(own, calm):
        shocks, sizes = np.tanh(problem.shocks(calm, draw)[:, :-1]), np.tanh(own.sizes)
        means = (sizes != 0, sizes, sizes**2, shocks**2, sizes * shocks, sizes[:-1] * shocks[1:])
        return [*own.parameters.ravel(), *own.parameters.ravel() ** 2, *map(np.mean, means)]

    for _ in range(rounds):
        calm = problem.returns_given(draw, generator)
        prior.append(features(prior_jumps(problem, generator), calm))
        (data, scratch), returns = problem.layout(calm), calm + current.sizes
        jumps.draw_sizes(damage(data), state, scratch, current, generator)
        jumps.draw_parameters(current, problem.seen.sum(axis=0), JUMP_PRIORS, generator)
        chain.append(features(current, returns - current.sizes))
    chain, prior = np.array(chain), np.array(prior)
    error = np.hypot(batch_error(chain), prior.std(axis=0) / np.sqrt(rounds))
    return np.max(np.abs(chain.mean(axis=0) - prior.mean(axis=0)) / error)


def test_the_blocks_keep_the_joint_distribution():
    assert worst_score(lambda data: data, 8000) < LIMIT


@pytest.mark.parametrize("field", ["link", "weight"])
def test_a_broken_block_fails_the_test(field):
    assert (
        worst_score(lambda data: data._replace(**{field: getattr(data, field) * 0.2}), 2000) > LIMIT
    )


def test_jumps_are_found_where_they_were_put(generator):
    returns = simulate(5, 1000, generator).returns
    returns[::40, 2] += generator.normal(-9, 1.5, 25)
    settings = Settings(2, 500, 500, 64, 0, 0, 0)
    signals, _, own = jumps.fit(returns, np.ones(returns.shape, int), settings, lambda _: None)
    chance, mean, _ = own.mean(axis=(0, 1))
    assert chance[2] == pytest.approx(0.025, abs=0.008) and mean[2] == pytest.approx(-9, abs=1.5)
    # Small jumps cannot be told from fat tails, so the others' chances say little by themselves.
    moved = np.abs(np.mean(own[:, :, 0] * own[:, :, 1], axis=(0, 1)))
    assert np.delete(moved, 2).max() < moved[2] / 4 and signals[0, ::40, 2].mean() < 0.3
