"""The degree of efficiency, the spectral norm of (I - ΣA)⁻¹ - I, for the bands' many samples."""

import numpy as np

from spillwatch.estimators.kernels.jit import roomy, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    double,
    load,
    sqrt,
    store,
    where,
)

LARGEST = 20.0  # it is held there, as it has no bound near a unit root
_SQUARINGS = 9


@routine
def _invert(matrix: Array, size: int) -> None:
    """Gauss and Jordan, in place. The matrix is near the identity, so it is not pivoted."""
    for k in range(size):
        pivot = 1 / load(matrix, k * size + k)
        store(matrix, k * size + k, 1.0)
        for j in range(size):
            store(matrix, k * size + j, load(matrix, k * size + j) * pivot)
        for i in range(size):
            if i != k:
                factor = load(matrix, i * size + k)
                store(matrix, i * size + k, 0.0)
                for j in range(size):
                    value = load(matrix, i * size + j) - factor * load(matrix, k * size + j)
                    store(matrix, i * size + j, value)


@routine
def _times_transpose(matrix: Array, size: int, scale: Lanes, out: Array) -> Lanes:
    """Write ``scale``·MM' to ``out``, and return its trace."""
    trace = double(0.0)
    for i in range(size):
        for j in range(i + 1):
            value = double(0.0)
            for k in range(size):
                value += load(matrix, i * size + k) * load(matrix, j * size + k)
            store(out, i * size + j, value * scale)
            store(out, j * size + i, value * scale)
        trace += load(out, i * size + i)
    return trace


@roomy
def degrees(coefficients: Array, markets: int) -> Array:
    """For each period of `smooth`'s coefficients, to a relative 4e-4 at worst.

    Squaring MM' over and over leaves its largest eigenvalue's direction.
    """
    cells = markets * markets
    lags, result = coefficients.shape[1] // cells, np.empty((len(coefficients), LANES), np.float32)
    gram, power, spare = (
        np.empty((cells, LANES)),
        np.empty((cells, LANES)),
        np.empty((cells, LANES)),
    )
    for t in range(len(coefficients)):
        row = coefficients[t]
        for i in range(markets):
            for j in range(markets):
                value = double(1.0 * (i == j))
                for lag in range(lags):
                    value -= load(row, (i * lags + lag) * markets + j)
                store(spare, i * markets + j, value)
        _invert(spare, markets)
        for i in range(markets):
            store(spare, i * markets + i, load(spare, i * markets + i) - 1)
        largest = trace = _times_transpose(spare, markets, double(1.0), gram) + 1e-100
        if markets > 1:
            trace = _times_transpose(gram, markets, 1 / (trace * trace), power) + 1e-100
            for _ in range(_SQUARINGS // 2):
                trace = _times_transpose(power, markets, 1 / (trace * trace), spare) + 1e-100
                trace = _times_transpose(spare, markets, 1 / (trace * trace), power) + 1e-100
            largest = double(0.0)
            for cell in range(cells):
                largest += load(power, cell) * load(gram, cell)
            largest = largest / trace
        store(result, t, where(largest < LARGEST * LARGEST, sqrt(largest), LARGEST))
    return result
