import numba
import numpy as np
import pytest
from scipy import special, stats

from spillwatch.estimators.kernels import functions, lanes
from spillwatch.estimators.kernels.lanes import load, store


def apply(function, values, dtype=np.float32):
    @numba.njit
    def each_row(source, target):
        for row in range(len(source)):
            store(target, row, function(load(source, row)))

    source = np.asarray(values, dtype).reshape(-1, 8)
    target = np.empty(source.shape)
    each_row(source, target)
    return source.ravel().astype(float), target.ravel()


@pytest.mark.parametrize(
    ("fast", "exact", "points", "tolerance"),
    [
        (functions.exp, np.exp, np.linspace(-80, 80, 80_000), 4e-7),
        (functions.log, np.log, np.geomspace(1e-37, 1e38, 80_000), 4e-7),
        (functions.log, np.log, np.linspace(0.5, 2, 80_000), 4e-7),
        (functions.relative_weight, np.exp2, np.linspace(-60, 99, 80_000), 4e-6),
    ],
)
def test_fast_functions_match_exact_ones_out_to_the_tails(fast, exact, points, tolerance):
    x, result = apply(fast, points)
    np.testing.assert_allclose(result, exact(x), rtol=tolerance)


def test_exp_saturates_and_passes_nan_on():
    _, result = apply(functions.exp, [-np.inf, -1e30, -81, 0, 81, 1e30, np.inf, np.nan])
    np.testing.assert_allclose(result, np.exp([-80, -80, -80, 0, 80, 80, 80, np.nan]), rtol=1e-6)


def test_normal_tail():
    tail = numba.njit(lambda x: functions.normal_tail(x)[0], no_cpython_wrapper=True)
    x, result = apply(tail, np.linspace(-40, 40, 80_000))
    np.testing.assert_allclose(result, stats.norm.sf(x), atol=4e-7, rtol=0)


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (lanes.exact_exp, np.exp),
        (lanes.exact_log, np.log),
        (lanes.log_gamma, special.gammaln),
        (lanes.sqrt, np.sqrt),
    ],
)
def test_double_precision_functions(ours, exact):
    x, result = apply(ours, np.linspace(0.1, 50, 64), np.float64)
    np.testing.assert_allclose(result, exact(x), rtol=1e-13)


def test_a_strided_array_is_refused_when_compiling():
    first = numba.njit(lambda array: lanes.total(load(array, 0)))
    assert first(np.arange(16.0).reshape(2, 8)) == 28
    with pytest.raises(numba.TypingError):
        first(np.zeros((2, 16))[:, ::2])
