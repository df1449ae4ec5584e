import numpy as np
import pytest
from arviz_stats.base import array_stats

from spillwatch.estimators.diagnostics import geweke, summarise


def test_independent_draws_pass_and_a_stray_chain_does_not(generator):
    draws = generator.normal(3, 2, (4, 1000, 2))
    draws[0, :, 1] += 3
    summary = summarise(draws)
    first = [summary[name][0] for name in ("mean", "sd", "q05", "q95")]
    assert first == pytest.approx([3, 2, -0.29, 6.29], abs=0.2)
    assert summary["rhat"][0] < 1.01 < 1.1 < summary["rhat"][1]
    assert summary["ess"][0] > 3000 > 100 > summary["ess"][1]


def test_one_drifting_chain_is_caught(generator):
    drifting = generator.normal(size=(1, 400, 1)) + np.linspace(0, 4, 400)[:, None]
    assert summarise(drifting)["rhat"][0] > 1.1


def test_too_few_or_constant_draws_have_no_rhat(generator):
    assert np.isnan(summarise(generator.normal(size=(2, 3, 1)))["rhat"][0])
    assert np.isnan(summarise(np.ones((2, 50, 1)))["rhat"][0])


def test_rhat_and_ess_match_arviz(generator):
    draws = generator.standard_t(3, (4, 1001, 6))
    for step in range(1, 1001):
        draws[:, step] += [0, 0.5, 0.9, 0.99, 0.5, 0.5] * draws[:, step - 1]
    draws[0, :, 4] *= 4  # one chain is wider
    draws[..., 5] = draws[..., 5].round()  # ties
    summary, axes = summarise(draws), {"chain_axis": 0, "draw_axis": 1}
    np.testing.assert_allclose(summary["rhat"], array_stats.rhat(draws, **axes), rtol=1e-4)
    np.testing.assert_allclose(summary["ess"], array_stats.ess(draws, **axes), rtol=0.02)


def test_gewekes_test_keeps_its_size_and_finds_a_drift(generator):
    draws = generator.normal(size=(4, 1000, 400))
    for step in range(1, 1000):
        draws[:, step] += 0.5 * draws[:, step - 1]
    p, inefficiency = geweke(draws)
    assert 0.02 < np.mean(p < 0.05) < 0.1
    assert np.mean(inefficiency) == pytest.approx((1 + 0.5) / (1 - 0.5), rel=0.1)
    assert np.mean(geweke(draws + np.linspace(0, 0.6, 1000)[:, None])[0] < 0.05) > 0.9


def test_single_precision_and_a_choice_of_quantities_change_nothing(generator):
    draws = (4 * generator.normal(size=(3, 201, 40))).round(1).astype(np.float32)
    chosen = generator.permutation(40)[:30]
    expected = summarise(draws[..., chosen].astype(float))
    np.testing.assert_equal(summarise(draws, 2, chosen=chosen), expected)
    np.testing.assert_allclose(expected["q05"], np.quantile(draws[..., chosen], 0.05, (0, 1)), 1e-6)
