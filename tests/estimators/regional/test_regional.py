from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import het_arch

from spillwatch.estimators.kernels.lanes import from_blocks, to_blocks
from spillwatch.estimators.kernels.markov import smooth_windows
from spillwatch.estimators.kernels.random import new_streams
from spillwatch.estimators.regional import factors, measures, switching
from spillwatch.estimators.regional import sampler as blocks
from spillwatch.estimators.regional.expected import expected_variances
from spillwatch.estimators.regional.garch import residuals
from spillwatch.estimators.regional.model import Form, Priors, State
from tests import geweke
from tests.estimators.regional.simulate import returns_given, with_paths
from tests.statistics import LIMIT, assert_gaussian, assert_mean, batch_error

PERIODS = 12
PRIORS = Priors(slope=0.3, ar=0.1, garch=0.3, variance=(5.0, 2.0), powers=(2.0, 1.5))
SMALL = Form([0, 1, 1], [0, 1], [3, 2], [(1, 1), (2, 1), (2, 2)], intercepts=True)
WIDE = Form([1, 1, 0, 0, 0, 0, 0, 2, 2], [0, 1, 8], [2, 2, 2], [(1, 1)] * 9, order=1)


class Problem:
    """A tiny panel with a late start and a hole."""

    def __init__(self, form, periods=PERIODS):
        self.form, self.markets = form, len(form.regions)
        self.seen = np.ones((periods, self.markets), bool)
        self.seen[0, 0] = self.seen[periods // 2, 1] = False
        self.drivers = np.cos(np.arange(periods))[:, None] + 0.5
        self.sampler = self.sampler_on(np.where(self.seen, 0.0, np.nan))
        self.free = from_blocks(self.sampler.data.free, self.markets)

    def sampler_on(self, returns):
        return blocks.Sampler(returns, self.form, PRIORS, self.drivers)

    def prior_draw(self, generator):
        form, count, most = self.form, len(self.form.anchors), max(self.form.regimes)

        def cut(variance, size, allowed):
            while not allowed(values := generator.normal(0, np.sqrt(variance), size)):
                pass
            return values

        slopes = generator.normal(0, np.sqrt(PRIORS.slope), self.free.shape) * self.free
        slopes[-1] = cut(PRIORS.ar, self.markets, lambda values: max(abs(values)) < 1)
        slopes[1, form.anchors[0]] = slopes[3, form.anchors[1:]] = 1
        lags = np.array([[1, 1, p > 1, 1, q > 1] for p, q in form.garch])
        tries = abs(generator.normal(0, np.sqrt(PRIORS.garch), (200, *lags.shape))) * lags
        tries[..., 0] = np.sqrt(2 * PRIORS.garch * generator.gamma(1.0, size=tries.shape[:2]))
        kept = generator.random(tries.shape[:2]) ** 2 < 1 - tries[..., 1:].sum(axis=2)
        garch = tries[kept.argmax(axis=0), range(self.markets)].T
        transitions = np.zeros((count, most, most))
        for own, size in zip(transitions, form.regimes, strict=True):
            own[:size, :size] = generator.dirichlet(np.ones(size), size)
        state = State(
            to_blocks(slopes),
            to_blocks(garch, 0.1),
            None,
            None,
            generator.normal(0, np.sqrt(PRIORS.slope), (count, most, 1)),
            PRIORS.variance[1] / generator.gamma(PRIORS.variance[0], size=(count, most)),
            np.array([cut(PRIORS.ar, form.order, switching_is_stationary) for _ in range(count)]),
            transitions,
        )
        state = with_paths(state, form, self.drivers, generator)
        switching.relabel(state, np.array(form.regimes))
        return state

    def observe(self, state, generator):
        returns = returns_given(state, self.form, self.seen, generator)
        self.sampler.data.returns[:] = to_blocks(np.nan_to_num(returns))
        return returns

    def features(self, state):
        shocks, variances = from_blocks(np.array(residuals(self.sampler.data, state)), self.markets)
        errors = np.tanh(shocks / np.sqrt(variances))
        own = (
            self.sampler.parameters(state),
            state.factors[:, [0, 5, -1]],
            state.regimes.mean(axis=1),
        )
        return geweke.bounded(*own, np.mean(errors**2, axis=0), np.mean(errors[1:] * errors[:-1]))

    def errors(self, returns, state, variances=None):
        """The shocks and their variances, by the book."""
        intercept, *loadings, ar = from_blocks(state.slopes, self.markets)
        omega, a1, a2, b1, b2 = from_blocks(state.garch, self.markets)
        path, regions = (
            np.vstack([np.zeros(len(state.factors)), state.factors.T]),
            self.form.regions,
        )
        terms = path[1:, :1], path[:-1, :1], path[1:, regions], path[:-1, regions]
        own = returns - intercept - sum(c * f for c, f in zip(loadings, terms, strict=True))
        shocks = own - ar * np.nan_to_num(np.vstack([np.zeros(self.markets), own[:-1]]))
        squares = [omega / (1 - a1 - a2 - b1 - b2)] * 2
        levels = squares.copy()
        for shock in shocks:
            levels.append(
                omega + a1 * squares[-1] + a2 * squares[-2] + b1 * levels[-1] + b2 * levels[-2]
            )
            squares.append(np.where(np.isnan(shock), levels[-1], shock**2))
        return shocks, np.array(levels[2:]) if variances is None else variances

    def log_density(self, returns, state, variances=None):
        """Of the returns and the factors, given the regimes."""
        shocks, variances = self.errors(returns, state, variances)
        result = -0.5 * np.nansum(shocks**2 / variances + np.log(2 * np.pi * variances))
        for k, (path, regimes) in enumerate(zip(state.factors, state.regimes, strict=True)):
            news = np.convolve(path, [1, *-state.dynamics[k]])[: len(path)]
            news = news - state.means[k, regimes, 0] * self.drivers[: len(path), 0]
            spread = state.variances[k, regimes]
            result -= 0.5 * np.sum(news**2 / spread + np.log(2 * np.pi * spread))
        return result


def switching_is_stationary(dynamics):
    return max(abs(np.roots([1, *-dynamics]))) < 1


@cache
def prior_moments(wide, count):
    problem, generator, values = Problem(WIDE if wide else SMALL), np.random.default_rng(1), []
    for _ in range(count):
        problem.observe(state := problem.prior_draw(generator), generator)
        values.append(problem.features(state))
    return geweke.moments(values)


def worst_score(wide, rounds, prior_draws=3000):
    problem, generator, chain = Problem(WIDE if wide else SMALL), np.random.default_rng(2), []
    state, stream = problem.prior_draw(generator), new_streams(generator, 1)[0]
    for _ in range(rounds):
        problem.observe(state, generator)
        problem.sampler.sweep(state, stream)
        chain.append(problem.features(state))
    return geweke.worst_score(chain, prior_moments(wide, prior_draws))


def test_the_sampler_keeps_the_joint_distribution():
    assert worst_score(False, 12_000) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("wide", [False, True])
def test_the_sampler_keeps_the_joint_distribution_closely(wide):
    assert worst_score(wide, 80_000, 20_000) < LIMIT


def with_priors(**changes):
    return lambda block: lambda d, s, priors, r: block(d, s, priors._replace(**changes), r)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        (
            "draw_exactly",
            lambda _: lambda d, s, e, v, r: factors.draw_given_variances(d, s, e, v / 3, r),
        ),
        (
            "draw_regimes",
            lambda b: lambda d, s, r: b(d, s._replace(transitions=s.transitions**4), r),
        ),
        ("draw_dynamics", with_priors(variance=(4.0, 2.0))),
        ("draw_slopes", with_priors(slope=0.1)),
        (
            "draw_garch",
            lambda b: lambda d, s, prior, r: b(d, s, prior._replace(powers=(1.0, 1.0)), r),
        ),
        ("move_along_ridges", with_priors(variance=(30.0, 2.0))),
    ],
)
def test_a_broken_block_fails_the_test(monkeypatch, name, damage):
    monkeypatch.setattr(blocks, name, damage(getattr(blocks, name)))
    assert worst_score(False, 3000) > LIMIT


@pytest.fixture
def tiny(generator):
    problem = Problem(SMALL, periods=5)
    state = problem.prior_draw(generator)
    return problem, state, problem.observe(state, generator)


def test_the_regimes_likelihood_and_chances_equal_the_enumeration_of_every_path(tiny):
    problem, state, returns = tiny
    paths, logs = np.array([*product(range(3), repeat=6)]), []
    for path in paths:
        given = state._replace(regimes=np.array([path[1:], state.regimes[1]]))
        prior = np.log(state.transitions[0, path[:-1], path[1:]].prod() / 3)
        logs.append(prior + problem.log_density(returns, given))
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    chances = switching.regime_chances(problem.sampler.data, state, 0)
    np.testing.assert_allclose(
        chances, np.tensordot(weights, np.eye(3)[paths[:, 1:]], 1), atol=1e-10
    )
    density, cases, transition = switching._tables(problem.sampler.data, state, 0)
    rest = problem.log_density(returns, state) - np.log(density[range(5), state.regimes[0]]).sum()
    likelihood = smooth_windows(density, cases, transition)[0]
    assert likelihood + rest == pytest.approx(np.logaddexp.reduce(logs), abs=1e-9)


def gaussian(problem, returns, state, variances):
    size = state.factors.size

    def at(flat):
        return problem.log_density(returns, state._replace(factors=flat.reshape(2, -1)), variances)

    unit, origin = np.eye(size), at(np.zeros(size))
    along = np.array([at(one) for one in unit]) - origin
    precision = (
        along + along[:, None] - np.array([[at(a + b) - origin for a in unit] for b in unit])
    )
    covariance = np.linalg.inv(precision)
    return covariance @ (along + np.diag(precision) / 2), covariance


def test_given_the_variances_the_factors_are_the_dense_gaussian(tiny, stream):
    problem, state, returns = tiny
    data, draws = problem.sampler.data, []
    variances = residuals(data, state)[1]
    np.testing.assert_allclose(
        from_blocks(variances, 3), problem.errors(returns, state)[1], rtol=1e-4
    )
    for _ in range(8000):
        factors.draw_given_variances(data, state, residuals(data, state)[0], variances, stream)
        draws.append(state.factors.flatten())
    assert_gaussian(np.array(draws), *gaussian(problem, returns, state, from_blocks(variances, 3)))


def test_the_exact_draw_equals_importance_sampling_and_h1_does_not(tiny, generator, stream):
    problem, state, _ = tiny
    state.garch[0, :, :3] = [[0.1], [0.7], [0.0], [0.2], [0.0]]
    returns, data = problem.observe(state, generator), problem.sampler.data
    mean, covariance = gaussian(problem, returns, state, problem.errors(returns, state)[1])
    proposal = stats.multivariate_t(mean, 1.3 * covariance, 10, seed=generator)
    points = proposal.rvs(20_000)
    logs = [problem.log_density(returns, state._replace(factors=p.reshape(2, -1))) for p in points]
    weights = np.exp((logs := logs - proposal.logpdf(points)) - np.logaddexp.reduce(logs))
    values = np.column_stack([points, (points - mean) ** 2])
    exact = weights @ values
    error = np.sqrt(weights**2 @ (values - exact) ** 2)

    def score(draw):
        chain = []
        for _ in range(20_000):
            draw(data, state, *residuals(data, state), stream)
            chain.append(np.append(state.factors, (state.factors.ravel() - mean) ** 2))
        return np.max(
            abs(np.mean(chain, axis=0) - exact) / np.hypot(error, batch_error(np.array(chain)))
        )

    assert score(factors.draw_exactly) < LIMIT < score(factors.draw_given_variances)


def test_h2_takes_each_squared_shock_as_its_filtered_mean(tiny):
    problem, state, returns = tiny
    ours = from_blocks(expected_variances(problem.sampler.data, state), 3).astype(float)
    omega, a1, a2, b1, b2 = from_blocks(state.garch, 3)
    squares, levels = [ours[0]] * 2, [ours[0]] * 2
    for t in range(1, 5):
        known = state._replace(factors=state.factors[:, :t], regimes=state.regimes[:, :t])
        mean, covariance = gaussian(problem, returns[:t], known, ours[:t])
        points = mean + np.vstack([np.zeros(2 * t), np.linalg.cholesky(covariance).T])
        shocks = np.array(
            [
                problem.errors(returns[:t], known._replace(factors=p.reshape(2, t)))[0][-1]
                for p in points
            ]
        )
        square = shocks[0] ** 2 + np.sum((shocks[1:] - shocks[0]) ** 2, axis=0)
        squares.append(np.where(np.isnan(square), ours[t - 1], square))
        levels.append(ours[t - 1])
        expected = omega + a1 * squares[-1] + a2 * squares[-2] + b1 * levels[-1] + b2 * levels[-2]
        np.testing.assert_allclose(ours[t], expected, rtol=1e-4)


def test_a_new_periods_weight_is_its_density_with_regimes_and_factors_summed_out(tiny, generator):
    problem, state, returns = tiny
    shorter = state._replace(factors=state.factors[:, :-1], regimes=state.regimes[:, :-1])
    _, weight = problem.sampler_on(returns).extend(shorter, generator)
    before, ratios = problem.log_density(returns[:-1], shorter), []
    for _ in range(5000):
        state.factors[:, -1], state.regimes[:, -1] = (
            generator.normal(0, 2, 2),
            generator.integers([3, 2]),
        )
        prior = 6 * state.transitions[[0, 1], state.regimes[:, -2], state.regimes[:, -1]].prod()
        proposal = np.prod(np.exp(-(state.factors[:, -1] ** 2) / 8) / np.sqrt(8 * np.pi))
        ratios.append(
            prior * np.exp(problem.log_density(returns, state) - before - weight) / proposal
        )
    assert_mean(ratios, 1)


def test_the_shares_are_those_of_simulated_variances(tiny, generator):
    problem, state, returns = tiny
    _, *loadings, ar = from_blocks(state.slopes, 3)
    spread = np.take_along_axis(state.variances, state.regimes, 1).T
    paths = (
        generator.normal(size=(8, 200_000, 2))
        * np.sqrt(np.vstack([np.zeros((3, 2)), spread]))[:, None]
    )
    own = (
        generator.normal(size=(5, 200_000, 3)) * np.sqrt(problem.errors(returns, state)[1])[:, None]
    )
    for t in range(1, 5):
        paths[t + 3] += sum(state.dynamics[:, lag] * paths[t + 2 - lag] for lag in range(3))
        own[t] += ar * own[t - 1]
    world = loadings[0] * paths[3:, :, :1] + loadings[1] * paths[2:-1, :, :1]
    region = loadings[2] * paths[3:, :, 1:] + loadings[3] * paths[2:-1, :, 1:]
    parts = np.array([part.var(axis=1) for part in (world, region, own)])
    np.testing.assert_allclose(
        measures.shares(problem.sampler, state), parts / parts.sum(axis=0), atol=0.005
    )


def test_the_arch_test_is_engles(generator):
    shocks = generator.normal(size=400) * np.repeat(generator.lognormal(0, 0.2, 40), 10)
    for lags in 1, 6:
        assert measures.arch_lm(shocks, lags) == pytest.approx(het_arch(shocks, nlags=lags)[1])
