"""Further sweeps for slow markets, the aim of a fit, and a warm start."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.replays import settings
from spillwatch.estimators.contagion import cold
from spillwatch.estimators.contagion.cold import ColdFit
from spillwatch.estimators.contagion.focus import Focus
from spillwatch.estimators.contagion.model import MU
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.kernels.lanes import from_blocks

MARKETS, DAYS = 18, 200
SIZES = np.geomspace(0.2, 3, MARKETS)
AUTO = settings(chains=2, burn=200, draws="auto", particles=64)


def silent(_sweeps):
    pass


@pytest.fixture(scope="module")
def panel():
    """Each market can be told by the size of its own shocks, and by its loading."""
    generator = np.random.default_rng(0)
    factor = 2 * generator.normal(size=(DAYS, 1)) * np.linspace(0.4, 1.6, MARKETS)
    return factor + SIZES * generator.normal(size=factor.shape), np.ones((DAYS + 1, MARKETS), int)


def test_the_slowest_series_get_the_most_sweeps_within_a_budget():
    inefficiency, plain = np.full(33, 10.0), Structure.plain(32)
    inefficiency[[30, 3]], inefficiency[10:20], inefficiency[32] = (60, 50), 45, 30
    focus = Focus.of(inefficiency, plain, 15)
    assert {30, 3} <= {*focus.order[:8]} and focus.repeats.tolist() == [3, 2, 0, 0, 1]
    assert focus.sweeps(33)[[30, 3, 19, 31, 32]].tolist() == [4, 4, 3, 1, 2]
    assert 5 <= Focus.of(1000 * inefficiency, plain, 15).repeats.sum() <= 7
    assert not Focus.of(np.full(33, 10.0), plain, 15).repeats.any()
    assert not Focus.of(np.full(8, 1e4), Structure.plain(7), 15).repeats.any()


def test_each_block_of_a_wide_panel_has_its_own_sweep_and_groups_stay_together():
    group = np.where(np.arange(80) % 10, -1, 0)
    inefficiency = np.linspace(3, 9, 82)
    focus = Focus.of(inefficiency, Structure(group, np.ones(80), np.zeros(80)), 15)
    assert focus.repeats.tolist() == [1] * 11 and not group[focus.order[-8:]].any()


@pytest.mark.parametrize("repeats", [[2, 1, 0], [2, 1, 1]])
def test_a_focused_round_gives_each_market_its_own_figures_for_any_threads(
    panel, generator, repeats
):
    focus, found = Focus(generator.permutation(MARKETS), np.array(repeats)), []
    for threads in 1, 4:
        fit = ColdFit(*panel, replace(AUTO, threads=threads))
        fit.burn_in(silent)
        fit._focus = focus
        fit.run(60, silent)
        found.append(fit.to_arrays())
    np.testing.assert_equal(*found)
    arrays = found[0]
    np.testing.assert_array_equal(
        arrays["own_sweeps"], 60 * focus.sweeps(len(arrays["own_sweeps"]))
    )
    paths = (
        from_blocks(arrays[f"{name}.log_variance"], MARKETS) for name in ("chains", "particles")
    )
    for levels in *paths, arrays["draws"][:, :, MU, :MARKETS]:
        np.testing.assert_allclose(np.median(levels, axis=(0, 1)), np.log(SIZES**2), atol=1.0)
    loadings = arrays["signals"][SIGNALS.index("loading")].mean(axis=0)
    np.testing.assert_allclose(loadings, np.linspace(0.4, 1.6, MARKETS), atol=0.3)


def test_a_focused_fit_resumes_to_the_same_numbers(panel, monkeypatch):
    monkeypatch.setattr("spillwatch.estimators.contagion.focus._QUICK", 5.0)
    whole, resumed = ColdFit(*panel, AUTO), ColdFit(*panel, AUTO)
    whole.burn_in(silent)
    whole.run(100, silent)
    resumed.restore({name: one.copy() for name, one in whole.to_arrays().items()})
    for fit in whole, resumed:
        fit.run(30, silent)
    assert whole.to_arrays()["own_sweeps"].max() > 130
    np.testing.assert_equal(whole.to_arrays(), resumed.to_arrays())


def test_a_fit_goes_past_convergence_only_while_that_is_cheap(panel):
    fit = ColdFit(*panel, AUTO)
    dear = cold._AFFORDABLE // (2 * 3 * DAYS) + 1
    for state, goes_on in {
        (2000, 1.009, 401): False,
        (2000, 1.011, 900): True,
        (2000, 1.001, 399): True,
        (dear, 1.049, 201): False,
        (dear, 1.051, 900): True,
    }.items():
        fit.sweeps, fit.rhat, fit.ess = state
        assert bool(fit.planned) == goes_on
    fit = ColdFit(*panel, replace(AUTO, precise=False))
    fit.sweeps, fit.rhat, fit.ess = 2000, 1.049, 201
    assert not fit.planned


def test_a_fit_that_goes_on_until_it_converges_has_a_shorter_burn_in_unless_one_is_set(
    panel, monkeypatch
):
    auto = replace(AUTO, suits_burn=True)
    assert ColdFit(*panel, auto).burn(1500) == 500
    monkeypatch.setattr(cold, "_BURN_WORK", 1000)
    assert ColdFit(*panel, auto).burn(1500) == 300
    assert ColdFit(*panel, replace(auto, draws=100)).burn(1500) == 1500
    assert ColdFit(*panel, settings(burn=1500, draws="auto")).burn(1500) == 1500


def test_only_converged_chains_of_the_same_structure_are_a_warm_start(panel, generator):
    first = ColdFit(*panel, AUTO)
    first.burn_in(silent)
    first.run(20, silent)
    short = first.conclude().posterior
    good = replace(short, draws=generator.random((2, 1000, *short.draws.shape[2:]), np.float32))
    lagging = good.structure._replace(lag=np.eye(MARKETS)[0] - (good.structure.lag != 0))

    def started(last, chosen=AUTO):
        (fit := ColdFit(*panel, chosen)).start_from(last)
        return fit

    assert not started(short).is_warm and not started(replace(good, structure=lagging)).is_warm
    assert not started(good, replace(AUTO, chains=3)).is_warm
    warm, sweeps = started(good), []
    np.testing.assert_equal(warm.to_arrays()["chains.loading"], short.chains.loading)
    warm.burn_in(sweeps.append)
    assert sum(sweeps) == 2 * 20 and warm.planned
