"""The integration sampler against dense Gaussians, and Geweke's test of the whole."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from spillwatch.estimators.integration import exposure, volatility
from spillwatch.estimators.integration import sampler as blocks
from spillwatch.estimators.integration.bursts import next_burst
from spillwatch.estimators.integration.model import Priors, State, inverse_gamma
from spillwatch.estimators.kernels.jit import kernel
from spillwatch.estimators.kernels.lanes import double, from_blocks, store, to_blocks
from spillwatch.estimators.kernels.random import new_streams
from tests import geweke
from tests.statistics import LIMIT, assert_gaussian

PERIODS = 8
PRIORS = Priors(
    ar=(0.3, 0.1),
    persistence=(0.5, 0.6),
    sigma=(1.0, 2.0),
    sigma_factor=(0.7, 2.0),
    sigma_trend=(0.1, 1.5),
    sigma_transitory=(0.2, 1.5),
    sigma_loading=(0.2, 1.5),
    first_loading=(0.8, 0.3),
    burst=(0.1, 3),
)


def gaps(markets):
    """A late start, a hole and a delisting."""
    seen = np.ones((PERIODS, markets), bool)
    seen[:2, 0] = seen[4, 1] = seen[-1, 2] = False
    return seen


def prior_draw(seen, generator):
    markets = seen.shape[1]

    def variances(prior, count=markets + 1):
        shape, scale = inverse_gamma(prior, PERIODS)
        return scale / generator.gamma(shape, size=count)

    def cut(prior):
        values = generator.normal(prior[0], np.sqrt(prior[1]), 4 * markets + 20)
        return values[np.abs(values) < 1][: markets + 1]

    # The prior is conditioned on the mean loading, which tilts the steps' variances a little.
    share, (centre, spread) = seen / seen.sum(axis=0) / markets, PRIORS.first_loading
    steps = np.minimum.outer(np.arange(PERIODS), np.arange(PERIODS))
    while True:
        wander = variances(PRIORS.sigma_loading)
        pull = spread / markets + wander[:-1] * (steps @ share)
        give, least = np.sum(share * pull), spread / markets
        tilt = np.sqrt(least / give) * np.exp(-0.5 * (1 - centre) ** 2 / give)
        if generator.random() < tilt:
            break
    moves = generator.normal(size=seen.shape) * np.sqrt(wander[:-1])
    moves[0] = generator.normal(centre, np.sqrt(spread), markets)
    loading = moves.cumsum(axis=0)
    loading += pull * (1 - np.sum(share * loading)) / give

    level = np.append(variances(PRIORS.sigma, markets), variances(PRIORS.sigma_factor, 1))
    ar, slow = cut(PRIORS.ar), variances(PRIORS.sigma_trend)
    quick = variances(PRIORS.sigma_transitory, 2 * markets + 10)
    persistence = generator.normal(PRIORS.persistence[0], np.sqrt(PRIORS.persistence[1] * quick))
    quick, persistence = (one[abs(persistence) < 1][: markets + 1] for one in (quick, persistence))
    walk, passing = generator.normal(size=(2, PERIODS, markets + 1)) * np.sqrt([[slow], [quick]])
    walk, counted = walk.cumsum(axis=0), np.column_stack([seen, np.ones(PERIODS)])
    walk -= np.log(np.average(np.exp(walk), axis=0, weights=counted))
    passing[0] /= np.sqrt(1 - persistence**2)
    for t in range(1, PERIODS):
        passing[t] += persistence * passing[t - 1]
    burst = np.zeros((1, 1, markets + 1))
    for _ in range(PERIODS):
        burst = np.concatenate([burst, next_burst(burst, *PRIORS.burst, generator)[:, None]], 1)
    burst = burst[0, 1:]
    sizes = np.sqrt(level[-1]) * np.exp(walk + passing + burst / 2)[:, -1]
    factor = generator.normal(size=PERIODS) * sizes
    for t in range(1, PERIODS):
        factor[t] += ar[-1] * factor[t - 1]
    paths = np.log(level) + 2 * walk, 2 * passing, np.column_stack([loading, -np.ones(PERIODS)])
    parameters = to_blocks(np.array([ar, level, slow, persistence, quick, wander]), 0.1)
    paths = [to_blocks(np.float32(path)) for path in paths]
    return State(parameters, *paths, factor, to_blocks(np.float32(burst)))


def unpacked(state, seen):
    """The transitory part has the bursts in it."""
    parts = state.parameters, state.trend, state.transitory + state.burst, state.loading
    return (from_blocks(one, seen.shape[1] + 1) for one in parts)


def returns_given(state, seen, generator):
    parameters, trend, transitory, loading = unpacked(state, seen)
    own = (generator.normal(size=trend.shape) * np.exp((trend + transitory) / 2))[:, :-1] * seen
    for t in range(1, PERIODS):
        own[t] += seen[t] * parameters[0, :-1] * own[t - 1]
    return np.where(seen, loading[:, :-1] * state.factor[:, None] + own, np.nan)


def sampler_on(returns):
    """The returns are taken as centred."""
    sampler = blocks.Sampler(returns, PRIORS)
    give(sampler, returns)
    return sampler


def give(sampler, returns):
    sampler.data.returns[:] = to_blocks(
        np.column_stack([np.nan_to_num(returns), np.zeros(PERIODS)])
    )


def features(state, seen, returns):
    parameters, trend, transitory, loading = unpacked(state, seen)
    errors = np.nan_to_num(returns - loading[:, :-1] * state.factor[:, None])
    errors = np.tanh(errors / np.exp((trend + transitory)[:, :-1] / 2))
    parameters = parameters * np.array([1, 1, 50, 1, 20, 20])[:, None]
    ends = np.ix_([0, -1], [0, -2, -1])
    return geweke.bounded(
        parameters[:, [0, -2]],
        parameters[:-1, -1],
        parameters[:, :-1].mean(axis=1),
        *(trend[ends], transitory[ends], loading[ends][:, :2], state.factor[[0, 4, -1]]),
        *(np.mean(np.diff(path, axis=0) ** 2) for path in (trend, transitory, loading)),
        *(np.mean(errors**2), np.mean(errors[1:] * errors[:-1])),
    )


@cache
def prior_moments(markets, count):
    seen, generator = gaps(markets), np.random.default_rng(1)
    states = (prior_draw(seen, generator) for _ in range(count))
    return geweke.moments([features(s, seen, returns_given(s, seen, generator)) for s in states])


def worst_score(markets, rounds, prior_draws=5000):
    seen, generator = gaps(markets), np.random.default_rng(2)
    state, stream, chain = prior_draw(seen, generator), new_streams(generator, 1)[0], []
    sampler = sampler_on(returns_given(state, seen, generator))
    for _ in range(rounds):
        give(sampler, returns := returns_given(state, seen, generator))
        sampler.sweep(state, stream)
        chain.append(features(state, seen, returns))
    return geweke.worst_score(chain, prior_moments(markets, prior_draws))


@pytest.mark.parametrize("markets", [3, 9])
def test_the_sampler_keeps_the_joint_distribution(markets):
    assert worst_score(markets, 24_000, 10_000) < LIMIT


@pytest.mark.slow
def test_the_sampler_keeps_the_joint_distribution_closely():
    assert worst_score(3, 150_000, 80_000) < LIMIT


def without_ar(block):
    return lambda data, *rest: block(data._replace(link=0 * data.link), *rest)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("draw_factor", without_ar),
        ("draw_loadings", lambda b: lambda d, s, p, *rest: b(d, s, 3 * p, *rest)),
        ("draw_bursts", lambda b: lambda d, s, q, chance, *rest: b(d, s, q, 2 * chance, *rest)),
        ("draw_loading_variance", lambda b: lambda s, p, stream: b(s, (p[0] + 1, p[1]), stream)),
        ("draw_autoregression", lambda b: lambda d, s, p, _, r: b(d, s, p, (0.0, 0.1), r)),
        ("draw_volatility", lambda b: lambda d, s, q, *rest: b(d, s, q * np.float32(2), *rest)),
        ("draw_volatility", lambda b: lambda d, s, q, p, level, r: b(d, s, q, p, level / 4, r)),
    ],
)
def test_a_broken_block_fails_the_test(monkeypatch, name, damage):
    monkeypatch.setattr(blocks, name, damage(getattr(blocks, name)))
    assert worst_score(3, 4000) > LIMIT


@pytest.fixture
def problem(generator):
    """A draw, its returns, its sampler, and the log density of the returns and the factor."""
    seen = gaps(3)
    state = prior_draw(seen, generator)
    returns = returns_given(state, seen, generator)
    parameters, trend, transitory, _ = unpacked(state, seen)

    def log_density(factor, loading):
        own = np.column_stack([returns - loading * factor[:, None], factor])
        shocks = own - parameters[0] * np.nan_to_num(np.vstack([np.zeros(4), own[:-1]]))
        return -0.5 * np.nansum(shocks**2 / np.exp(np.float64(trend + transitory)))

    return state, sampler_on(returns), log_density


def gaussian_of(log_density, size):
    """The mean and covariance of a quadratic log density."""
    unit, origin = np.eye(size), log_density(np.zeros(size))
    along = np.array([log_density(one) for one in unit]) - origin
    both = np.array([[log_density(a + b) for a in unit] for b in unit]) - origin
    precision = along + along[:, None] - both
    covariance = np.linalg.inv(precision)
    return covariance @ (along + np.diag(precision) / 2), covariance


def test_the_factor_is_the_dense_gaussian(problem, stream):
    state, sampler, log_density = problem
    precision, draws = exposure.precisions(sampler.data, state), []
    for _ in range(10_000):
        exposure.draw_factor(sampler.data, state, precision, stream)
        draws.append(state.factor.copy())
    loading = from_blocks(state.loading, 3)
    assert_gaussian(np.array(draws), *gaussian_of(lambda f: log_density(f, loading), PERIODS))


def test_the_loadings_are_the_dense_gaussian_given_their_mean(problem, stream):
    state, sampler, log_density = problem
    (centre, spread), wander = PRIORS.first_loading, state.parameters[0, -1, :3]

    def with_prior(flat):
        path = flat.reshape(PERIODS, 3)
        prior = np.sum((path[0] - centre) ** 2) / spread + np.sum(
            np.diff(path, axis=0) ** 2 / wander
        )
        return log_density(state.factor, path) - 0.5 * prior

    precision, draws = exposure.precisions(sampler.data, state), []
    for _ in range(10_000):
        exposure.draw_loadings(sampler.data, state, precision, PRIORS.first_loading, stream)
        draws.append(from_blocks(state.loading, 3).flatten())
    mean, covariance = gaussian_of(with_prior, 3 * PERIODS)
    share = (gaps(3) / gaps(3).sum(axis=0) / 3).ravel()
    gain = covariance @ share / (share @ covariance @ share)
    mean, covariance = (
        mean + gain * (1 - share @ mean),
        covariance - np.outer(gain, share @ covariance),
    )
    np.testing.assert_allclose(np.array(draws) @ share, 1, atol=1e-5)
    assert_gaussian(np.array(draws, float), mean, covariance)


@kernel
def evidence_and_paths(observed, precision, dynamics, stream, work, out, evidence):
    own = double(dynamics[0]), double(dynamics[1]), double(dynamics[2])
    store(evidence, 0, volatility.log_evidence(observed, precision, own))
    volatility.draw_paths(observed, precision, own, stream, work, out)


def test_both_volatility_paths_and_their_evidence_are_the_dense_gaussians(generator, stream):
    observed, precision = generator.normal(1, 2, PERIODS), generator.uniform(0.2, 4, PERIODS)
    precision[[0, 5]] = 0
    seen, times, (centre, spread) = precision > 0, np.arange(PERIODS), volatility.FIRST_TREND
    lanes = [np.float32(np.tile(one[:, None], 8)) for one in (observed, precision)]
    work, found, offsets = np.empty((3, PERIODS, 8)), np.empty((1, 8)), []
    for dynamics in (0.05, 0.9, 0.2), (0.5, -0.4, 1.0):
        step, persistence, shock = dynamics
        trend = spread + step * np.minimum.outer(times, times)
        passing = shock * persistence ** abs(times - times[:, None]) / (1 - persistence**2)
        both = (trend + passing)[np.ix_(seen, seen)] + np.diag(1 / precision[seen])
        draws = np.empty((1500, 3, PERIODS, 8), np.float32)
        for out in draws:
            evidence_and_paths(*lanes, dynamics, stream, work, out, found)
        offsets.append(
            found[0, 0] - stats.multivariate_normal(cov=both).logpdf(observed[seen] - centre)
        )
        cross = np.vstack([trend, passing])[:, seen]
        gain, zero = cross @ np.linalg.inv(both), 0 * trend
        mean = np.repeat([centre, 0], PERIODS) + gain @ (observed[seen] - centre)
        covariance = np.block([[trend, zero], [zero, passing]]) - gain @ cross.T
        assert_gaussian(
            np.moveaxis(draws[:, :2], 3, 1).reshape(-1, 2 * PERIODS).astype(float), mean, covariance
        )
    assert offsets[0] == pytest.approx(offsets[1], abs=1e-4)


def test_a_new_periods_weight_is_its_normal_density(generator):
    seen = gaps(4)
    state = prior_draw(seen, generator)
    returns = returns_given(state, seen, generator)
    shorter = State(
        state.parameters,
        *(path[:, :-1] for path in state[1:4]),
        state.factor[:-1],
        state.burst[:, :-1],
    )
    longer, weight = blocks.Sampler(returns, PRIORS).extend(shorter, generator)
    parameters, trend, transitory, loading = unpacked(longer, seen)
    ar, variance, now = (
        parameters[0],
        np.exp(trend[-1] + transitory[-1]),
        np.float64(loading[-1, :4]),
    )
    before, today = returns[-2:] - np.nanmean(returns[:-1], axis=0)
    mean = now * ar[4] * state.factor[-2] + ar[:4] * (before - loading[-2, :4] * state.factor[-2])
    covariance = (np.outer(now, now) * variance[4] + np.diag(variance[:4]))[
        np.ix_(seen[-1], seen[-1])
    ]
    exact = stats.multivariate_normal(mean[seen[-1]], covariance).logpdf(today[seen[-1]])
    assert weight == pytest.approx(exact, abs=1e-4)
