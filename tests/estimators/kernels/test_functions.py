import numba
import numpy as np
import pytest
from scipy import special, stats

from spillwatch.estimators.kernels import functions, lanes
from spillwatch.estimators.kernels.functions import OCTAVE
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


def in_octaves(x):
    return np.exp2(x / OCTAVE)


def doubled(x):
    return 2 * in_octaves(x)


@numba.njit(no_cpython_wrapper=True)
def quick_inverse_exp(x):
    return functions.quick_exp(x, -1.0)


@pytest.mark.parametrize(
    ("fast", "exact", "points", "tolerance"),
    [
        (functions.exp, np.exp, np.linspace(-80, 80, 80_000), 4e-7),
        (functions.log, np.log, np.geomspace(1e-37, 1e38, 80_000), 4e-7),
        (functions.log, np.log, np.linspace(0.5, 2, 80_000), 4e-7),
        (functions.relative_weight, in_octaves, OCTAVE * np.linspace(-60, 99, 80_000), 5e-6),
        (functions.small_weight, doubled, np.linspace(-60 * OCTAVE, -1, 80_000), 5e-6),
        (functions.small_weight, doubled, np.arange(-OCTAVE, 0), 5e-6),  # each mantissa
        (functions.rough_weight, doubled, np.linspace(-60 * OCTAVE, -1, 80_000), 1e-4),
        (functions.rough_weight, doubled, np.arange(-OCTAVE, 0), 1e-4),
        (quick_inverse_exp, lambda x: np.exp(-x), np.linspace(-41, 41, 80_000), 7e-6),
        (functions.quick_log2, np.log2, np.geomspace(1e-37, 1e38, 80_000), 1e-5),
        (functions.quick_log2, np.log2, np.linspace(0.5, 2, 80_000), 1e-5),
    ],
)
def test_fast_functions_match_exact_ones_out_to_the_tails(fast, exact, points, tolerance):
    x, result = apply(fast, points)
    np.testing.assert_allclose(result, exact(x), rtol=tolerance)


def test_a_log_with_an_origin_is_as_exact_but_for_rounding_near_one():
    @numba.njit(no_cpython_wrapper=True)
    def plus_three(x):
        return functions.log_plus(x, functions.log_origin(lanes.single(3 * OCTAVE)))

    x, result = apply(plus_three, np.append(np.linspace(1, 2, 80_000), np.geomspace(1, 1e30, 8000)))
    np.testing.assert_allclose(result / OCTAVE - 3, np.log2(x), rtol=1e-5, atol=2e-6)


def test_exp_saturates_and_passes_nan_on():
    _, result = apply(functions.exp, [-np.inf, -1e30, -81, 0, 81, 1e30, np.inf, np.nan])
    np.testing.assert_allclose(result, np.exp([-80, -80, -80, 0, 80, 80, 80, np.nan]), rtol=1e-6)


def test_weights_saturate():
    _, result = apply(quick_inverse_exp, [-np.inf, -1e30, -42, 0, 42, 1e30, np.inf, 0])
    np.testing.assert_allclose(result, np.exp2([60, 60, 60, 0, -60, -60, -60, 0]), rtol=1e-5)


def test_a_long_product_neither_overflows_nor_drifts(generator):
    @numba.njit
    def sum_of_logs(factors, out):
        product = functions.new_product(load(factors, 0))
        for row in range(len(factors)):
            product = functions.multiply(product, load(factors, row))
        store(out, 0, functions.log_product(product, len(factors)))

    factors = np.exp(generator.uniform(-80, 80, (100_000, 8)) * np.geomspace(1e-3, 1, 8))
    sum_of_logs(factors := factors.astype(np.float32), out := np.empty((1, 8)))
    np.testing.assert_allclose(out[0], np.log(factors, dtype=float).sum(axis=0), atol=1e-4, rtol=0)


def test_packed_vectors_compute_as_their_parts_do():
    @numba.njit
    def compute(rows):
        packed = lanes.pack(load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3))
        parts = lanes.unpack(lanes.where(load(rows, 4) > 35, packed * load(rows, 4) + 1, 0.5))
        for row in range(4):
            store(rows, row, parts[row])

    rows = np.arange(40.0).reshape(5, 8)
    expected = np.where(rows[4] > 35, rows[:4] * rows[4] + 1, 0.5)
    compute(rows)
    np.testing.assert_equal(rows[:4], expected)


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


def test_the_optimiser_is_left_no_choice_of_what_to_fuse():
    @numba.njit
    def each_way(rows):
        a, b, c = load(rows, 0), load(rows, 1), load(rows, 2)
        store(rows, 3, a * b + c)
        store(rows, 4, a * b - c)
        store(rows, 5, c - a * b)

    rows = np.repeat(np.float32([[2], [3], [5], [0], [0], [0]]), 8, axis=1)
    each_way(rows)
    assert rows[3:, 0].tolist() == [11, 1, -1]
    (code,) = each_way.inspect_llvm().values()
    assert "llvm.fmuladd" in code and " contract " not in code
