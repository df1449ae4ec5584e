"""The returns' part in the scale move. It is small, so Geweke's test would miss an error in it."""

import numba
import numpy as np
import pytest

from spillwatch.estimators.contagion import scale_path
from spillwatch.estimators.contagion.groups import set_net
from spillwatch.estimators.kernels.lanes import from_blocks
from tests.estimators.contagion.reference_scatter import ScatterProblem


@numba.njit
def measure(data, state, scratch, segments):
    scale_path._measure(data, state, scratch, segments)


@pytest.mark.parametrize("segments", [1, 4, 7])
def test_each_shock_counts_once_with_its_precision_and_its_noise(segments, generator):
    problem = ScatterProblem([0, 0, -1], lagging=[0, 1], days=61)
    draw = problem.prior_draw(generator)
    returns, state = problem.returns_given(draw, generator), draw.to_state()
    data, scratch = problem.layout(returns)
    set_net(data, state, scratch)
    scratch.noise[:] = generator.normal(size=scratch.noise.shape) * data.is_market[:, None]
    precision = generator.random(scratch.noise.shape) * data.weight * data.is_market[:, None]

    def density(times):
        scratch.precision[:] = times * precision
        measure(data, state, scratch, segments)
        return scratch.segments[:, :segments, scale_path._DENSITY].sum()

    shocks = problem.standardised(returns, draw)[:, :3] * problem.scale(draw)
    errors = shocks - from_blocks(scratch.noise, 3) * problem.exposure(draw)
    expected = -0.5 * np.sum(from_blocks(precision, 3) * errors**2)
    assert density(1) - density(0) == pytest.approx(expected, rel=1e-4)
