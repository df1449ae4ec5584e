"""Each of the model's own blocks against a slow, exact answer."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats
from scipy.interpolate import CubicSpline

from spillwatch.estimators.contagion.advance import advance
from spillwatch.estimators.contagion.big_day import move_big_day
from spillwatch.estimators.contagion.data import prepare
from spillwatch.estimators.contagion.factor import draw_factor, set_exposure, set_residual
from spillwatch.estimators.contagion.loading_variance import draw_loading_variance
from spillwatch.estimators.contagion.loadings import draw_loadings
from spillwatch.estimators.contagion.model import AR, SIGMA2_LOADING, P, Q, State, select
from spillwatch.estimators.contagion.persistence import draw_persistence
from spillwatch.estimators.contagion.proposals import first_steps
from spillwatch.estimators.contagion.regimes import draw_regimes
from spillwatch.estimators.contagion.shocks import draw_autoregression, draw_volatility
from spillwatch.estimators.contagion.signals import add_signals, new_totals
from spillwatch.estimators.contagion.sweep import sweep
from spillwatch.estimators.kernels.lanes import from_blocks, to_blocks
from spillwatch.estimators.kernels.random import new_streams
from tests.estimators.contagion.reference import PRIORS, Draw, Problem
from tests.statistics import LIMIT, assert_chain_mean, assert_gaussian, assert_mean, batch_error

DAYS, MARKETS = 8, 3


@pytest.fixture
def case(generator):
    problem = Problem(MARKETS, DAYS)
    draw = problem.prior_draw(generator)
    returns = problem.returns_given(draw, generator)
    data, scratch = problem.layout(returns)
    state = draw.to_state()
    precision = generator.uniform(0.5, 3, (DAYS, MARKETS + 1))
    precision[:, :-1] *= problem.seen / problem.spans
    scratch.precision[:] = to_blocks(precision)
    set_exposure(data, state, scratch)
    set_residual(data, state, scratch)
    return SimpleNamespace(
        problem=problem,
        draw=draw,
        returns=returns,
        precision=precision,
        state=state,
        kernel=(data, state, scratch),
    )


def gaussian_terms(case, name):
    """The likelihood's precision and linear term in a path that the shocks are affine in."""
    shape = getattr(case.draw, name).shape

    def shocks(path):
        return case.problem.shocks(
            case.returns, replace(case.draw, **{name: path.reshape(shape)})
        ).ravel()

    size = np.prod(shape)
    at_zero = shocks(np.zeros(size))
    design = np.column_stack([shocks(unit) - at_zero for unit in np.eye(size)])
    weighted = design.T * case.precision.ravel()
    return weighted @ design, -weighted @ at_zero


def conditioned(precision, linear, constraints, targets):
    covariance = np.linalg.inv(precision)
    mean = covariance @ linear
    gain = covariance @ constraints.T @ np.linalg.inv(constraints @ covariance @ constraints.T)
    return mean + gain @ (
        targets - constraints @ mean
    ), covariance - gain @ constraints @ covariance


def repeat(block, read, count=20_000):
    draws = []
    for _ in range(count):
        block()
        draws.append(np.array(read(), float))
    return np.array(draws)


@pytest.mark.parametrize("anchored", [False, True])
def test_factor(case, stream, anchored):
    held = np.eye(DAYS)[: int(anchored)]
    exact = conditioned(*gaussian_terms(case, "factor"), held, held @ case.draw.factor)
    draws = repeat(lambda: draw_factor(*case.kernel, stream, anchored), lambda: case.state.factor)
    assert_gaussian(draws, *exact)


@pytest.mark.parametrize("anchored", [False, True])
def test_loadings(case, stream, anchored):
    precision, linear = gaussian_terms(case, "loading")
    difference = np.diff(np.eye(DAYS), axis=0)
    precision += np.kron(
        difference.T @ difference, np.diag(1 / case.draw.value["sigma2_loading"][:-1])
    )
    precision[:MARKETS, :MARKETS] += np.eye(MARKETS) / PRIORS.first_loading[1]
    linear[:MARKETS] += PRIORS.first_loading[0] / PRIORS.first_loading[1]
    average = case.problem.seen.ravel()[None] / case.problem.seen.sum()
    constraints = np.eye(DAYS * MARKETS)[:MARKETS] if anchored else average
    targets = case.draw.loading[0] if anchored else np.ones(1)

    draws = repeat(
        lambda: draw_loadings(*case.kernel, PRIORS, stream, anchored),
        lambda: from_blocks(case.state.loading, MARKETS).ravel(),
    )
    assert_gaussian(draws, *conditioned(precision, linear, constraints, targets))
    np.testing.assert_allclose(draws @ constraints.T - targets, 0, atol=1e-6)


def test_loading_variance_with_the_paths_summed_out(case, stream):
    """On a grid of all three markets' variances, which the mean loading of 1 ties together."""
    draw, seen, grid = case.draw, case.problem.seen, np.geomspace(0.003, 0.6, 60)
    q, p = draw.value["q"][:-1], draw.value["p"][:-1]
    unit = 1 + seen.sum(axis=0) @ (draw.value["gamma"][:-1] * (1 - q) / (2 - q - p)) / seen.sum()
    shape, scale = PRIORS.sigma2_loading[0], PRIORS.sigma2_loading[1] * unit**2
    precision, linear = gaussian_terms(case, "loading")
    density = excess = spread = 0
    for market, counted in enumerate(seen.T):
        own, terms = slice(market, None, MARKETS), []
        for variance in grid:
            prior = PRIORS.first_loading[1] + variance * np.minimum.outer(*[np.arange(DAYS)] * 2)
            inverse = np.linalg.inv(prior)
            covariance = np.linalg.inv(inverse + precision[own, own])
            mean = covariance @ (pull := inverse.sum(axis=1) + linear[own])
            ratio = np.linalg.det(covariance) / np.linalg.det(prior)
            evidence = 0.5 * (np.log(ratio) + mean @ pull - inverse.sum())
            evidence += stats.invgamma.logpdf(variance, shape, scale=scale) + np.log(variance)
            terms.append([evidence, counted @ (mean - 1), counted @ covariance @ counted])
        along = np.transpose(terms).reshape(3, *np.roll([-1, 1, 1], market))
        density, excess, spread = density + along[0], excess + along[1], spread + along[2]
    weights = special.softmax(density + stats.norm.logpdf(0, excess, np.sqrt(spread)))
    exact = [np.sum(weights * np.log(axis)) for axis in np.meshgrid(*[grid] * 3, indexing="ij")]
    steps = 3 * first_steps(MARKETS + 1)
    draws = repeat(
        lambda: draw_loading_variance(*case.kernel, PRIORS, steps, stream, False),
        lambda: case.state.parameters[0, SIGMA2_LOADING, :MARKETS],
        40_000,
    )
    assert_chain_mean(np.log(draws), exact)

    # The filter's sums, at the last proposal, against the last market's dense ones.
    value, _, ours, our_spread = case.kernel[2].candidates[0, 1, :4, MARKETS - 1]
    dense = CubicSpline(np.log(grid), np.array(terms)[:, 1:])(np.log(value))
    np.testing.assert_allclose([ours, our_spread], dense, rtol=1e-4)


def test_persistence_matches_importance_sampling_from_its_prior(case, generator, stream):
    draw, seen, count = case.draw, case.problem.seen, 400_000
    priors = PRIORS._replace(q=(4.0, 0.6))
    q, p = (generator.beta(*prior, (count, MARKETS)) for prior in (priors.q, priors.p))
    share = (1 - q) / (2 - q - p)
    unit = 1 + (draw.value["gamma"][:-1] * share) @ seen.sum(axis=0) / seen.sum()
    high = [share, *(np.where(state, p, 1 - q) for state in draw.regime[:-1])]
    weights = np.prod(np.where(draw.regime[:, None], high, 1 - np.array(high)), axis=(0, 2))
    shape, scale = PRIORS.sigma2_loading
    walks = draw.value["sigma2_loading"][:-1]
    weights *= stats.invgamma.pdf(walks, shape, scale=scale * unit[:, None] ** 2).prod(axis=1)
    values, weights = np.hstack([q, p]), weights / weights.sum()
    error = np.sqrt(weights**2 @ (values - weights @ values) ** 2)
    draws = repeat(
        lambda: draw_persistence(*case.kernel, priors, stream, False),
        lambda: case.state.parameters[0, [Q, P], :MARKETS].ravel(),
    )
    allowed = LIMIT * np.hypot(error, batch_error(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - weights @ values), allowed)


def test_autoregression(case, stream):
    grid = np.linspace(-0.9995, 0.9995, 2000)
    densities = []
    for ar in grid:
        shocks = case.problem.shocks(
            case.returns, replace(case.draw, value=case.draw.value | {"ar": ar})
        )
        prior = stats.norm.logpdf(ar, PRIORS.ar[0], PRIORS.ar[1] ** 0.5)
        densities.append(prior - 0.5 * np.sum(case.precision * shocks**2, axis=0))
    draws = repeat(
        lambda: draw_autoregression(*case.kernel, PRIORS, stream),
        lambda: case.state.parameters[0, AR, : MARKETS + 1],
    )
    exact = special.softmax(densities, axis=0)
    assert_chain_mean(np.hstack([draws, draws**2]), np.append(grid @ exact, grid**2 @ exact))


def test_regimes_given_the_first_day(case, stream):
    draw = case.draw
    later = np.array(list(itertools.product((0, 1), repeat=DAYS - 1)))
    densities = []
    for path in later:
        regime = np.vstack([draw.regime[0], np.tile(path[:, None], MARKETS)])
        high = np.where(regime[:-1], draw.value["p"][:-1], 1 - draw.value["q"][:-1])
        likelihood = case.problem.log_density(case.returns, replace(draw, regime=regime))
        densities.append(
            likelihood[:, :-1].sum(0) + np.log(np.where(regime[1:], high, 1 - high)).sum(0)
        )
    steps = first_steps(MARKETS + 1)
    draws = repeat(
        lambda: draw_regimes(*case.kernel, PRIORS, steps, stream, True, False),
        lambda: from_blocks(case.state.regime, MARKETS),
    )
    assert_mean(draws, np.vstack([draw.regime[0], later.T @ special.softmax(densities, axis=0)]))


def test_volatility_matches_importance_sampling_under_the_true_t_density(case, generator, stream):
    draw, value = case.draw, case.draw.value
    paths = np.tile(draw.log_variance, (100_000, 1, 1))
    for day in range(1, DAYS):
        mean = value["mu"] + value["phi"] * (paths[:, day - 1] - value["mu"])
        paths[:, day] = generator.normal(mean, value["sigma2"] ** 0.5)
    seen = np.column_stack([case.problem.seen, np.ones(DAYS)])
    spans = np.column_stack([case.problem.spans, np.ones(DAYS)])
    shocks = case.problem.shocks(case.returns, draw)
    density = seen * stats.t.logpdf(shocks, value["nu"], scale=np.sqrt(spans * np.exp(paths)))
    weights = special.softmax(density.sum(axis=1), axis=0)[:, None]
    exact = np.sum(weights * paths, axis=0)
    exact_error = np.sqrt(np.sum(weights**2 * (paths - exact) ** 2, axis=0))

    steps = first_steps(MARKETS + 1)
    draws = repeat(
        lambda: draw_volatility(*case.kernel, PRIORS, steps, stream, True),
        lambda: from_blocks(case.state.log_variance, MARKETS + 1),
    )
    allowed = LIMIT * np.hypot(exact_error, batch_error(draws)) + 1e-5
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - exact), allowed)


@pytest.mark.parametrize("anchored", [False, True])
@pytest.mark.parametrize("day", [1, DAYS - 1])
def test_the_big_day_move(case, stream, day, anchored):
    """It moves one day's f and S, and each β̃ along a line: few enough to put on a grid."""
    (data, state, scratch), draw = case.kernel, case.draw
    data.attention[:] = np.arange(DAYS) >= day

    def move():
        scratch.precision[:] = to_blocks(case.precision)
        move_big_day(*case.kernel, PRIORS, stream, anchored)

    def read():
        return [
            state.factor[day],
            *state.regime[0, day, :MARKETS],
            *state.loading[0, day, :MARKETS],
        ]

    draws = repeat(move, read, 10_000)
    bend = from_blocks(scratch.direction, MARKETS).astype(float)
    held = bend[0] if anchored else np.sum(bend * case.problem.seen, axis=0)
    np.testing.assert_allclose(held, 0, atol=1e-6)

    value = {name: values[:-1] for name, values in draw.value.items()}
    near = np.isin(np.arange(DAYS), [day, day + 1])[:, None]  # their t weights are summed out
    factors = np.sign(draw.factor[day]) * np.linspace(0.01, 7.99, 200) ** 2 / 4
    shifts = np.linspace(-2, 2, 41)[:, None] / np.abs(bend).max(axis=0)
    density = np.empty((len(factors), 2, len(shifts), MARKETS + 1))
    for (i, f), high, (j, shift) in itertools.product(
        enumerate(factors), (0, 1), enumerate(shifts)
    ):
        moved = replace(draw, factor=draw.factor.copy(), regime=draw.regime.copy())
        moved.factor[day], moved.regime[day], moved.loading = f, high, draw.loading + shift * bend
        gaussian = -0.5 * case.precision * case.problem.shocks(case.returns, moved) ** 2
        terms = np.where(near, case.problem.log_density(case.returns, moved), gaussian).sum(axis=0)
        chance = np.where(moved.regime[:-1], value["p"], 1 - value["q"])
        terms[:-1] += np.log(np.where(moved.regime[1:], chance, 1 - chance)).sum(axis=0)
        terms[:-1] -= 0.5 * np.sum(np.diff(moved.loading, axis=0) ** 2, 0) / value["sigma2_loading"]
        terms[:-1] -= 0.5 * (moved.loading[0] - 1) ** 2 / PRIORS.first_loading[1]
        density[i, high, j] = terms
    weight = special.softmax(
        special.logsumexp(density, axis=(1, 2)).sum(1) + np.log(np.abs(factors)) / 2
    )
    joint = weight[:, None, None, None] * special.softmax(density[..., :-1], axis=(1, 2))
    loading = draw.loading[day] + bend[day] * np.sum(joint * shifts, axis=(0, 1, 2))
    exact = np.array([weight @ factors, *joint[:, 1].sum(axis=(0, 1)), *loading])
    np.testing.assert_array_less(np.abs(draws.mean(0) - exact), LIMIT * batch_error(draws) + 2e-3)


@pytest.mark.parametrize("day", [100, 700, 1399])
def test_a_big_day_bends_only_the_loadings_near_it_and_keeps_their_law(generator, stream, day):
    """Far from the sample's ends the bend is cut off. The block test above is too short for it."""
    problem = Problem(MARKETS, 1400)
    returns = generator.normal(size=(1400, MARKETS)) + (factor := generator.normal(size=(1400, 1)))
    data, scratch = problem.layout(np.where(problem.seen, returns, np.nan))
    data.attention[:] = np.arange(1400) >= day
    value = Problem(MARKETS).prior_draw(generator).value | {"sigma2_loading": np.full(4, 1e-3)}
    ones = np.ones((1400, MARKETS))
    draw = Draw(value, np.zeros((1400, MARKETS + 1)), ones, 0 * ones, factor[:, 0])
    state, precision = draw.to_state(), from_blocks(data.weight, MARKETS + 1).astype(float)
    scratch.precision[:] = data.weight
    move_big_day(data, state, scratch, PRIORS, stream, False)

    bend = from_blocks(scratch.direction, MARKETS).astype(float)
    assert not bend[np.abs(np.arange(1400) - day) > 384].any() and (bend[day] > 0).all()
    np.testing.assert_allclose(np.sum(bend * problem.seen, axis=0), 0, atol=1e-5)
    precision[day : day + 2] = 0

    def log_density(c):
        moved = replace(draw, loading=draw.loading + c * bend)
        shocks = problem.shocks(np.where(problem.seen, returns, np.nan), moved)
        walk = np.sum(np.diff(moved.loading, axis=0) ** 2, axis=0) / 1e-3
        first = (moved.loading[0] - 1) ** 2 / PRIORS.first_loading[1]
        return -0.5 * (np.sum(precision * shocks**2, axis=0)[:-1] + walk + first)

    low, middle, high = map(log_density, (-1, 0, 1))
    variance = 1 / (2 * middle - low - high)
    _, mean, deviation = scratch.by_series[:, 0, :MARKETS]
    np.testing.assert_allclose(deviation**2, variance, rtol=1e-4)
    np.testing.assert_allclose(mean, variance * (high - low) / 2, atol=1e-3 * deviation.min())


def test_an_anchored_sweep_holds_the_parameters_and_the_first_day(case, stream):
    for _ in range(50):
        sweep(*case.kernel, PRIORS, first_steps(MARKETS + 1), stream, True)
    after = Draw.of(case.state, MARKETS)
    np.testing.assert_equal(after.value, case.draw.value)
    for name in "log_variance", "loading", "regime", "factor":
        np.testing.assert_allclose(getattr(after, name)[0], getattr(case.draw, name)[0], atol=1e-5)
    assert not np.allclose(after.factor, case.draw.factor)


def day_by_day(case, day, market):
    """The mean S of a catch-up's last day, and its mean effect, over every path of regimes."""
    draw, span = case.draw, case.problem.spans[day, market]
    gamma, q, p, nu = (draw.value[name][market] for name in ("gamma", "q", "p", "nu"))
    days, steps = slice(day - span + 1, day + 1), np.array([[q, 1 - q], [1 - p, p]])
    patterns = np.array(list(itertools.product([0, 1], repeat=span)))
    paths = np.tile(draw.regime[:, market].astype(int), (len(patterns), 1))
    paths[:, days] = patterns
    effects = gamma * patterns @ draw.factor[days]
    errors = case.returns[day, market] - draw.loading[day, market] * draw.factor[days].sum()
    weights = steps[paths[:, :-1], paths[:, 1:]].prod(axis=1) * stats.t.pdf(
        errors - effects, nu, scale=case.problem.scale(draw)[day, market]
    )
    return np.average([patterns[:, -1], effects], axis=1, weights=weights)


def test_signals_are_the_papers_quantities(case):
    totals, draw = new_totals(case.kernel[0]), case.draw
    add_signals(*case.kernel, totals)
    nu, ar = draw.value["nu"], draw.value["ar"]
    variance = np.exp(draw.log_variance) * nu / ((nu - 2) * (1 - ar**2))
    common = draw.loading**2 * variance[:, -1:]
    effect = draw.regime * draw.value["gamma"][:-1] * (case.problem.covers @ draw.factor)
    expected = [
        draw.regime.copy(),
        effect * case.problem.seen,
        np.sqrt(case.problem.spans * variance[np.maximum(np.arange(DAYS) - 1, 0), :-1]),
        np.ones((DAYS, MARKETS)),
        draw.loading,
        common / (common + variance[:, :-1]),
        1 - variance[:, :-1] / (draw.slope**2 * variance[:, -1:] + variance[:, :-1]),
        draw.loading * (case.problem.covers @ draw.factor) * case.problem.seen,
        draw.loading**2,
        (common / (common + variance[:, :-1])) ** 2,
    ]
    for day, market in np.argwhere(case.problem.spans > 1):
        expected[0][day, market], expected[1][day, market] = day_by_day(case, day, market)
        missed = draw.factor[day - case.problem.spans[day, market] + 1 : day]
        unseen = len(missed) * variance[day, market] * (1 - ar[market] ** 2)
        unseen += np.max((draw.value["gamma"][market] * missed) ** 2)
        expected[2][day, market] = max(
            expected[2][day, market], (variance[day - 1, market] + unseen) ** 0.5
        )
    np.testing.assert_allclose(from_blocks(totals, MARKETS), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("surprise", [0.0, -4.0])
def test_a_new_days_density_and_states_match_brute_force(case, generator, surprise):
    problem, draw, value, count = case.problem, case.draw, case.draw.value, 1_000_000
    returns = case.returns.copy()
    returns[-1] += surprise
    mean = value["mu"] + value["phi"] * (draw.log_variance[-2] - value["mu"])
    scale = np.exp(generator.normal(mean, value["sigma2"] ** 0.5, (count, MARKETS + 1)) / 2)
    factor = value["ar"][-1] * draw.factor[-2] + scale[:, -1] * generator.standard_t(
        value["nu"][-1], count
    )
    loading = generator.normal(
        draw.loading[-2], value["sigma2_loading"][:-1] ** 0.5, (count, MARKETS)
    )
    high = np.where(draw.regime[-2], value["p"][:-1], 1 - value["q"][:-1])
    regime = generator.random((count, MARKETS)) < high
    exposure = problem.covers[-1, :, :-1] @ draw.factor[:-1] + factor[:, None]
    residual = np.nan_to_num(returns - draw.slope * (problem.covers @ draw.factor))[-2]
    centre = (loading + value["gamma"][:-1] * regime) * exposure + problem.link[-1] * value["ar"][
        :-1
    ] * residual
    brute = stats.t.pdf(
        returns[-1], value["nu"][:-1], centre, scale[:, :-1] * problem.spans[-1] ** 0.5
    ).prod(axis=1)

    copies = select(State(*(array[None] for array in case.state)), np.zeros(30_000, int))
    data, scratch = problem.layout(returns)
    log_weights = np.empty((30_000, 1))
    advance(data, copies, scratch, new_streams(generator, 30_000), log_weights)

    ours = np.exp(log_weights) * np.column_stack(
        [
            np.ones(30_000),
            copies.factor[:, -1],
            copies.regime[:, 0, -1, :MARKETS],
            copies.loading[:, 0, -1, :MARKETS],
        ]
    )
    theirs = brute[:, None] * np.column_stack([np.ones(count), factor, regime, loading])
    error = np.hypot(stats.sem(ours), stats.sem(theirs))
    assert error[0] < 0.03 * theirs[:, 0].mean()
    np.testing.assert_array_less(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)), LIMIT * error)


def test_a_crash_gets_the_big_days_move_and_a_calm_window_seldom_does(generator):
    calm = 0.5 * generator.normal(size=(50, 41, 1)) + generator.normal(size=(50, 41, 12))

    def chances(last_day):
        windows, spans = calm + np.eye(41)[-1, :, None] * last_day, np.ones((41, 12), int)
        return np.diff([prepare(one, spans, np.zeros(12)).attention for one in windows]).mean(0)

    assert chances(0).sum() < 0.3
    assert chances(-6)[-1] > 0.9 and chances(-15 * np.eye(12)[0])[-1] > 0.9
