import numpy as np
import pytest

from spillwatch.estimators.diagnostics import summarise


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
