import numba
import numpy as np
import pytest

from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.lanes import (
    day_before,
    fold,
    load,
    load_shared,
    pack,
    store,
    totals,
    wide,
)


@numba.njit
def changes(values, shared, start, stop, out, sums):
    last = summed = wide(0.0)
    for day in strides(start, stop):
        now = load(values, day) * load_shared(shared, day)
        store(out, day + 1, now - day_before(last, now))
        last, summed = now, summed + now
    store(sums, 0, fold(summed))


@pytest.mark.parametrize("stop", [1, 2, 5, 6])
@pytest.mark.parametrize("kind", [np.float32, np.uint8])
def test_a_loop_in_strides_takes_its_own_days_and_no_others(generator, stop, kind):
    values, shared = generator.integers(1, 9, (8, 8)).astype(kind), np.arange(1.0, 9)
    out, sums = np.full((9, 8), 99, np.float32), np.empty((1, 8))
    changes(values, shared, 1, stop, out, sums)
    own, expected = (values * shared[:, None])[1:stop], np.full((9, 8), 99.0)
    expected[2 : stop + 1] = np.diff(own, axis=0, prepend=0)
    np.testing.assert_array_equal(out, expected)
    np.testing.assert_array_equal(sums[0], own.sum(axis=0))


def test_four_totals_at_once(generator):
    rows = generator.integers(99, size=(4, 8)).astype(np.float32)
    found = numba.njit(lambda a: totals(pack(load(a, 0), load(a, 1), load(a, 2), load(a, 3))))(rows)
    assert found == tuple(rows.sum(axis=1))
