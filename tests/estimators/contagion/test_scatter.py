"""Whole fits and updates of the default specification, on simulated data."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import worlds
from benchmarks.alerts import grades
from benchmarks.replays import fit, settings
from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.model import PARAMETERS, State
from spillwatch.estimators.contagion.moments import moments
from spillwatch.estimators.contagion.signals import SIGNALS
from tests.estimators.contagion.reference_scatter import ScatterProblem

SHORT = settings(chains=1, burn=250, draws=250, particles=64, daily_sweeps=8)


def spans_of(returns):
    spans = np.ones((len(returns) + 1, returns.shape[1]), int)
    for day, missing in enumerate(np.isnan(returns)):
        spans[day + 1] = 1 + spans[day] * missing
    return spans


def fitted(returns, chosen=SHORT):
    return fit(returns, spans_of(returns), len(returns), chosen)


def mean_of(estimate, name):
    return estimate.posterior.draws[:, :, PARAMETERS.index(name)].mean(axis=(0, 1))


@pytest.mark.parametrize("world", ["growth", "decoupling"])
def test_what_fools_the_papers_model_raises_no_alert(world):
    returns = worlds.simulate(world, False, 0).returns
    papers = replace(SHORT, priors=settings("paper").priors)
    ours, theirs = (
        grades(fitted(returns, one).signals, returns)[0].sum() for one in (SHORT, papers)
    )
    assert ours <= 10 and theirs > 100


def test_contagion_is_caught_among_early_closers_and_unneeded_extensions_shrink():
    world = worlds.simulate("early", True, 0)
    estimate = fitted(world.returns)
    alerts = grades(estimate.signals, world.returns)[0]
    assert world.high[alerts].mean() > 0.8
    assert alerts[(np.abs(world.excess) > 1.5) & worlds.ODD].mean() > 0.2
    np.testing.assert_allclose(mean_of(estimate, "lag")[:12], 0.4 * worlds.ODD, atol=0.04)
    assert mean_of(estimate, "growth").max() < 0.2 and mean_of(estimate, "sd_fast")[12] < 0.15


def test_a_day_of_wide_scatter_is_measured_and_is_no_contagion(generator):
    returns = worlds.simulate("fat_tails", False, 0).returns[:1200]
    returns[-1] = -3 + 3 * generator.standard_normal(12)
    returns[-1, 0] = -12
    signals = fitted(returns).signals
    scatter = signals[SIGNALS.index("scatter")].mean(axis=1)
    assert scatter[-1] > 2.5 and 0.8 < np.median(scatter) < 1.2
    exposed, unusual = (one[-1] for one in grades(signals, returns))
    assert not exposed.any() and unusual[0]


def test_a_catch_up_on_a_regions_crash_raises_neither_grade():
    returns = worlds.simulate("region", True, 0).returns[:1200]
    returns[-2], returns[-1] = -5 - 6 * worlds.ODD, 0.1
    returns[-2:, 0] = np.nan, returns[-2:, 0].sum()
    assert not np.any([one[-1] for one in grades(fitted(returns).signals, returns)])
    unaware = fit(returns, np.ones((1201, 12), int), 1200, SHORT)
    assert np.any([one[-1, 0] for one in grades(unaware.signals, returns)])


def test_updates_agree_with_a_cold_fit_and_a_doubtful_crash_gets_more_sweeps(monkeypatch):
    returns = worlds.simulate("holidays", True, 0).returns[:720]
    returns[-1] = -7 * np.array([1, 2.2, 1, 1, 1.5, *[1] * 7])
    chosen, spans = (
        settings(chains=2, burn=400, draws=800, particles=256, daily_sweeps=12),
        spans_of(returns),
    )
    warm, efforts, sweep_on = fit(returns, spans, 705, chosen), [], posterior._sweep_on
    monkeypatch.setattr(posterior, "_sweep_on", lambda *a: efforts.append(a[2]) or sweep_on(*a))
    for days in range(706, 720):
        warm = posterior.update(warm.posterior, returns[:days], spans[: days + 1], chosen)
    eve = warm.posterior  # only resampling makes twins of its old particles
    assert len(np.unique(eve.particles.parameters[:64], axis=0)) < 32
    graded = returns.copy()  # so that some market's regime is in doubt, whatever the draws
    graded[-1, 4:7] = -7 * np.array([1.6, 1.7, 1.8])
    struck = posterior.update(eve, graded, spans, chosen).posterior.draws
    assert efforts[-2:] == [9 * 12, 50 * 12] and np.median(efforts) == 12
    gamma, before = (one[:, :, PARAMETERS.index("gamma"), 1] for one in (struck, eve.draws))
    assert np.isin(gamma[:, :300], before).mean() < 0.05
    warm = posterior.update(eve, returns, spans, chosen)
    cold = fit(returns, spans, 720, replace(chosen, seed=1, draws=4000, particles=1024))
    np.testing.assert_allclose(warm.signals[0, -1], cold.signals[0, -1], atol=0.12)
    np.testing.assert_allclose(warm.signals[2:4, -1], cold.signals[2:4, -1], rtol=0.1)


def test_the_numbers_of_a_wide_panel_do_not_depend_on_the_threads():
    parts = (
        worlds.simulate(name, True, 0).returns[:600] for name in ("holidays", "early", "growth")
    )
    returns = (
        np.hstack([*parts]) + worlds.simulate("early", False, 1).returns[:600].repeat(3, 1) * 2
    )

    def run(threads):
        chosen = replace(SHORT, burn=20, draws=20, threads=threads)
        first = fitted(returns[:-1], chosen).posterior
        assert first.structure.groups and first.structure.lag.any()
        return posterior.update(first, returns, spans_of(returns), chosen)

    one, three = run(1), run(3)
    np.testing.assert_equal(one.posterior.to_arrays(), three.posterior.to_arrays())
    np.testing.assert_equal(one[1:], three[1:])


def test_exact_zeros_twins_and_a_wild_tick_leave_everything_finite():
    returns = worlds.simulate("independent", False, 0).returns[:300, :6]
    returns[100:160, 0], returns[200:210], returns[:, 5] = 0, 0, returns[:, 4]
    returns[-2:, 1] = 460, -460
    estimate = fitted(returns[:-2], replace(SHORT, draws=1000))
    for days in 299, 300:
        estimate = posterior.update(
            estimate.posterior, returns[:days], spans_of(returns[:days]), SHORT
        )
    assert np.isfinite(estimate.posterior.draws).all()
    assert estimate.signals[SIGNALS.index("own_risk"), -1, 2:4].max() < 5


def test_the_moments_follow_the_model_one_day_on(generator):
    """The reference's last day, drawn afresh many times from the same day before."""
    problem = ScatterProblem([0, 0, -1], lagging=[0])
    problem.seen[-2:], problem.spans[-2:], problem.link[-2:] = True, 1, True
    problem.covers[-2:] = np.eye(problem.days, dtype=bool)[-2:, None]
    draw, count = problem.prior_draw(generator), 200_000
    draw.value["sd_fast"][3], draw.value["growth"][[0, 4]] = 0.3, 0.7
    v = draw.value
    v["ar"][:], v["sigma2_loading"][:], v["sigma2"][:] = 0, 1e-4, 0.02  # too small to be counted
    ours = moments(State(*(a[None] for a in draw.to_state())), problem.structure, draw.regime[-1])

    keep, sd = (np.array([v[f"{name}_slow"][3], v[f"{name}_fast"][3]]) for name in ("phi", "sd"))
    ties, before = np.array([v["tie_slow"], v["tie_fast"]]), draw.common[:2, -1]
    scatter = generator.normal(keep * before, sd * np.sqrt(1 - keep**2), (count, 2))
    own = v["mu"] + v["phi"] * (draw.log_variance[-1] - before @ ties - v["mu"])
    level = generator.normal(own, np.sqrt(v["sigma2"]), (count, 5)) + scatter @ ties
    shocks = np.exp(level / 2) * generator.standard_t(v["nu"], level.shape)
    factor = v["ar"][3] * draw.factor[-1] + shocks[:, [3]]
    group = v["ar"][4] * draw.common[2, -1] + shocks[:, [4]] * np.hypot(1, v["growth"][4] * factor)
    x = (1 - draw.own("lag")) * factor + draw.own("lag") * draw.factor[-1]
    high, low = (
        generator.random((count, 3)) < np.where(state[-1], draw.own(p), 1 - draw.own(q))
        for state, q, p in ((draw.regime, "q", "p"), (draw.low, "q_low", "p_low"))
    )
    slope = generator.normal(draw.loading[-1], np.sqrt(draw.own("sigma2_loading")), (count, 3))
    slope += draw.own("gamma") * high - draw.own("drop") * low
    theirs = (
        slope * x
        + draw.own("group_loading") * group
        + shocks[:, :3] * np.hypot(1, draw.own("growth") * x)
    )

    np.testing.assert_allclose(ours.chance, high.mean(axis=0), atol=0.005)
    np.testing.assert_allclose(
        ours.loading + ours.chance * ours.jump, slope.mean(axis=0), atol=0.01
    )
    books = np.vstack([np.eye(3), [1, -1, 0], [1, 1, 1]])
    covariance = ours._replace(usual_chance=ours.chance).covariance()
    np.testing.assert_allclose(
        np.diag(books @ covariance @ books.T), np.var(theirs @ books.T, axis=0), rtol=0.05
    )


def test_a_loading_does_not_follow_long_spells_of_low_exposure_down():
    """Free from the first sweep, the seventh market's does, and its usual days then look high."""
    returns = worlds.simulate("decoupled_spells", False, 2).returns[:2268]
    estimate = fitted(returns, settings(chains=1, burn=500, draws=100, particles=64))
    assert estimate.signals[SIGNALS.index("loading"), :, 6].min() > 0.8
