"""Whole fits and updates, on simulated data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.advance import advance
from spillwatch.estimators.contagion.chains import MOST_DRAWS, Chains
from spillwatch.estimators.contagion.cold import ColdFit
from spillwatch.estimators.contagion.data import new_scratch, prepare
from spillwatch.estimators.contagion.model import GAMMA, PAPER_PARAMETERS, PARAMETERS, select
from spillwatch.estimators.contagion.particles import WINDOW, resample
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.estimators.contagion.simulate import simulate
from spillwatch.estimators.contagion.start import dispersed_start
from spillwatch.estimators.kernels.random import new_streams
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.models.contagion.model import settings_of
from tests.statistics import assert_mean

FULL = posterior.Settings(
    chains=2, burn=600, draws=2400, particles=1024, daily_sweeps=0, seed=0, threads=0
)
QUICK = replace(FULL, burn=100, draws=100, particles=256, daily_sweeps=20)


def spans_of(returns):
    return np.ones((len(returns) + 1, returns.shape[1]), int)


def fit(returns, settings, spans=None, tick=lambda _: None):
    cold = ColdFit(returns, spans_of(returns) if spans is None else spans, settings)
    cold.burn_in(tick)
    while sweeps := cold.planned:
        cold.run(sweeps, tick)
    return cold.conclude()


def carry(estimate, returns, settings):
    for days in range(estimate.posterior.chains.factor.shape[1] + 1, len(returns) + 1):
        seen = returns[:days]
        estimate = posterior.update(estimate.posterior, seen, spans_of(seen), settings)
    return estimate


def test_known_parameters_and_regimes_are_recovered(generator):
    truth = simulate(7, 4000, generator)
    returns = np.where(generator.random(truth.returns.shape) < 0.03, np.nan, truth.returns)
    returns[:1000, 0] = np.nan
    estimate = fit(returns, FULL)

    draws = estimate.posterior.draws.reshape(-1, PAPER_PARAMETERS, 8)
    for row, name in enumerate(
        PARAMETERS[: PAPER_PARAMETERS - 1]
    ):  # the prior on σ²_ω outweighs the data
        series = slice(None) if row < GAMMA else slice(-1)
        ours, true = draws[:, row, series], truth.parameters[name][series]
        assert np.all(np.abs(ours.mean(axis=0) - true) < 4 * ours.std(axis=0)), name
    assert np.all(draws[:, GAMMA, :-1].std(axis=0) < 0.25)

    seen = np.isfinite(returns)
    p_high, regime = estimate.signals[0][seen], truth.regime[seen]
    for low, high in (0, 0.05), (0.05, 0.3), (0.3, 0.8), (0.8, 1.01):
        group = (p_high >= low) & (p_high < high)
        assert group.sum() > 100
        assert regime[group].mean() == pytest.approx(p_high[group].mean(), abs=0.06)
    assert (
        np.corrcoef(estimate.signals[SIGNALS.index("loading")][seen], truth.loading[seen])[0, 1]
        > 0.9
    )


@pytest.mark.slow
def test_updates_agree_with_a_cold_fit_even_on_a_crash(generator):
    returns = simulate(7, 530, generator).returns
    returns[-1] = -9 * np.array([1, 1, 1, 2.2, 1, 1, 1])
    default = settings_of(Config(contagion={"spec": "paper"}))  # as promised
    warm = fit(returns[:510], default)
    for days in 529, 530:
        warm = carry(warm, returns[:days], default)
        cold = fit(returns[:days], replace(default, seed=1))
        assert np.abs(warm.signals[0, -1] - cold.signals[0, -1]).mean() < 0.05
        np.testing.assert_allclose(warm.risk[0], cold.risk[0], rtol=0.05)
    assert warm.weights.ess < 0.1 * FULL.particles


def test_a_chain_leaves_a_regime_that_is_lasting_but_never_entered(generator):
    returns = generator.normal(size=(3000, 1)) + generator.normal(0, 0.3, (3000, 7))
    data = prepare(returns, spans_of(returns[1:]), np.zeros(7))
    start = dispersed_start(data, 1, generator, FULL.priors)
    start.parameters[0, 0, GAMMA : GAMMA + 3, 0] = 1.5, 0.998, 0.995
    run = Chains(data, start, None, FULL.priors, generator, 1, lambda _: None).run(30)
    assert run.draws[0, -1, PARAMETERS.index("p"), 0] < 0.8


@pytest.mark.slow
def test_parameters_keep_learning(generator):
    """Nothing in the first 60 days shows the strong AR term that the next 120 have."""
    returns = simulate(5, 180, generator).returns
    own = generator.normal(0, 2, 180)
    for day in range(61, 180):
        own[day] += 0.8 * own[day - 1]
    returns[:, 0] += own
    settings = replace(QUICK, daily_sweeps=40)
    first = fit(returns[:60], settings)
    last = carry(first, returns, settings)
    ar = PARAMETERS.index("ar")
    cold = fit(returns, FULL).posterior.draws[:, :, ar, 0]
    before, after = (e.posterior.particles.parameters[:, 0, ar, 0].mean() for e in (first, last))
    assert before < cold.mean() - 4 * cold.std()
    assert abs(after - cold.mean()) < cold.std()


def test_a_catch_up_after_a_holiday_is_not_contagion(generator):
    truth = simulate(7, 400, generator)
    returns, spans = truth.returns.copy(), spans_of(truth.returns)
    returns[-2:] = np.outer([-4, -4], truth.loading[-1])
    returns[-1, 0], returns[-2, 0] = returns[-2:, 0].sum(), np.nan
    mistaken = fit(returns, FULL).signals[0, -1, 0]
    spans[-2, 0] = 2
    assert fit(returns, FULL, spans).signals[0, -1, 0] < 0.2 < 0.6 < mistaken


@pytest.mark.slow
def test_signals_stay_calibrated_with_days_knocked_out(generator):
    truth = simulate(7, 3000, generator)
    levels = np.exp(truth.returns.cumsum(axis=0) / 100)
    levels[1:][generator.random(levels[1:].shape) < 0.2] = np.nan
    closes = pd.DataFrame(levels, pd.bdate_range("2000-01-03", periods=3000), list("ABCDEFG"))
    panel = to_panel(MarketData(closes, dict.fromkeys(closes, "prices")))
    estimate = fit(panel.returns, FULL, panel.spans)

    rows = closes.index.get_indexer(panel.dates)
    catch_up = np.isfinite(panel.returns) & (panel.spans[:-1] > 1)
    p_high, regime = estimate.signals[0][catch_up], truth.regime[rows][catch_up]
    for low, high in (0, 0.05), (0.05, 0.3), (0.3, 1.01):
        group = (p_high >= low) & (p_high < high)
        assert group.sum() > 100
        assert regime[group].mean() == pytest.approx(p_high[group].mean(), abs=0.07)
    for name in "mu", "gamma":
        draws = estimate.posterior.draws[:, :, PARAMETERS.index(name), :-1].reshape(-1, 7)
        assert np.all(np.abs(draws.mean(0) - truth.parameters[name][:7]) < 4 * draws.std(0)), name


@pytest.mark.parametrize(("markets", "days", "chains"), [(9, 80, 3), (32, 700, 1)])
def test_the_numbers_do_not_depend_on_the_threads(generator, markets, days, chains):
    """They go to the chains in the first case, and to one chain's markets in the second."""
    returns = simulate(markets, days + 2, generator).returns
    spans = spans_of(returns)
    returns[10::17, ::3], spans[11::17, ::3] = np.nan, 2

    def run(threads):
        settings = replace(QUICK, chains=chains, threads=threads)
        first = fit(returns[:-1], settings, spans[:-1]).posterior
        return posterior.update(first, returns, spans, settings)

    one, three = run(1), run(3)
    np.testing.assert_equal(one.posterior.to_arrays(), three.posterior.to_arrays())
    np.testing.assert_equal(one[1:], three[1:])


@pytest.mark.slow
def test_particles_do_not_collapse_on_a_wide_panel_and_still_agree_with_a_cold_fit(generator):
    returns = simulate(150, 126, generator).returns
    settings = replace(QUICK, burn=300, draws=600, daily_sweeps=60)
    warm, sizes = fit(returns[:120], settings), []
    for days in range(121, 127):
        warm = carry(warm, returns[:days], settings)
        sizes.append(warm.weights.ess)
    cold = fit(returns, replace(settings, seed=1))
    assert np.median(sizes) > 0.1 * settings.particles
    assert np.abs(warm.signals[0, -1] - cold.signals[0, -1]).mean() < 0.03
    assert np.abs(warm.risk[0] / cold.risk[0] - 1).mean() < 0.05


def test_the_groups_weights_add_up_to_the_whole(generator):
    returns = simulate(30, 60, generator).returns
    particles = fit(returns, QUICK).posterior.particles
    data = prepare(returns[-WINDOW:], spans_of(returns[1 - WINDOW :]), np.zeros(30))
    whole, parts, streams = np.empty((256, 1)), np.empty((256, 2)), new_streams(generator, 256)
    for weights in whole, parts:
        advance(data, select(particles, slice(None)), new_scratch(data), streams.copy(), weights)
    np.testing.assert_allclose(parts.sum(axis=1), whole[:, 0], rtol=1e-9)

    # The first group's part is what its returns add to the others'.
    returns[-1, :16] = np.nan
    data = prepare(returns[-WINDOW:], spans_of(returns[1 - WINDOW :]), np.zeros(30))
    advance(data, select(particles, slice(None)), new_scratch(data), streams.copy(), whole)
    assert np.median(np.abs(parts[:, 1] - whole[:, 0])) < 0.02 < whole.std() / 10


def test_a_resumed_fit_equals_one_that_ran_through(generator):
    returns, settings = simulate(3, 60, generator).returns, replace(QUICK, draws=2500)
    first, second = (ColdFit(returns, spans_of(returns), settings) for _ in range(2))
    first.burn_in(lambda _: None)
    first.run(first.planned, lambda _: None)
    second.restore(first.to_arrays())
    second.run(second.planned, lambda _: None)
    assert not second.planned
    np.testing.assert_equal(second.conclude()[1:], fit(returns, settings)[1:])


def test_an_update_leaves_yesterdays_posterior_alone(generator):
    returns = simulate(3, 61, generator).returns
    first = fit(returns[:60], QUICK)
    saved = {name: array.copy() for name, array in first.posterior.to_arrays().items()}
    carry(first, returns, QUICK)
    np.testing.assert_equal(first.posterior.to_arrays(), saved)


@pytest.mark.parametrize(("burn", "draws"), [(0, 1), (7, 13), (130, 1234), (20, 4321)])
def test_exactly_the_sweeps_asked_for_and_a_bounded_number_kept(generator, burn, draws):
    returns, ticks = simulate(3, 60, generator).returns, []
    settings = replace(QUICK, burn=burn, draws=draws)
    estimate = fit(returns, settings, tick=ticks.append)
    assert sum(ticks) == 2 * (burn + draws)
    assert estimate.posterior.draws.shape[:2] == (2, min(draws, MOST_DRAWS))
    assert len(estimate.posterior.particles.factor) == settings.particles


def test_exact_zeros_and_a_wild_tick_leave_everything_finite(generator):
    returns = simulate(4, 300, generator).returns
    returns[100:160, 0], returns[200:210] = 0, 0
    returns[-2:, 1] = 460, -460
    estimate = carry(fit(returns[:-3], replace(QUICK, draws=1000)), returns, QUICK)
    assert np.isfinite(estimate.risk).all()
    assert np.all(estimate.risk[0, :, [0, 2, 3]] < 30)


def test_a_market_with_no_return_in_the_window_leaves_the_others_whole(generator):
    returns = simulate(4, 150, generator).returns
    returns[60:, 1] = np.nan
    estimate = carry(fit(returns[:-2], QUICK), returns, QUICK)
    assert np.isfinite(estimate.risk).all()
    assert not estimate.signals[1, :, 1].any()


def test_resampling_is_unbiased_and_stays_in_the_family(generator):
    weights = np.array([0.5, 0.2, 0.15, 0.1, 0.05, 1e-300, 1e-300, 1e-300])
    chosen = resample(np.tile(np.log(weights) - 5000, (5000, 1)), generator).reshape(-1, 8)
    assert np.all(chosen // 8 == np.arange(5000)[:, None])
    assert_mean(np.mean(chosen[..., None] % 8 == np.arange(8), axis=1), weights)
