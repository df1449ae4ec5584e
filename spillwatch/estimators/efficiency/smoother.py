"""The VAR with random-walk coefficients and a constant intercept (A.7, A.8), eight samples at once.

It minimises Σ|y_t - ν - A_t·z_t|² + penalty·Σ|A_t - A_{t-1}|², from A_0 = 0. ``penalty`` is in
the returns' unit squared; the paper's plain stacking is 1 for decimals, and so 10,000 for percent.
The recursions solve those normal equations in linear time. All equations share one gain, and the
intercept is found by treating a column of ones as one more of them (de Jong 1991).
"""

import numpy as np

from spillwatch.estimators.kernels.jit import inline, roomy, routine
from spillwatch.estimators.kernels.lanes import LANES, Array, Lanes, double, load, store


@inline
def _regressor(returns: Array, period: int, index: int, markets: int) -> Lanes:
    """Entry ``index`` of z: the latest lag's markets come first."""
    return load(returns, (period - 1 - index // markets) * markets + index % markets)


@routine
def _filter(
    returns: Array, used: Array, step: float, work: Array, gains: Array, errors: Array
) -> None:
    """Leave each period's gain, and its errors over their variance, the ones' error last."""
    markets, size = errors.shape[1] - 1, gains.shape[1]
    lags, means, spread, z, reach = size // markets, work[0], work[1], work[2], work[3]
    sums = work[4]
    for t in range(len(used)):
        for i in range(size):
            store(spread, i * size + i, load(spread, i * size + i) + step)
        if not used[t]:
            continue
        for i in range(size):
            store(z, i, _regressor(returns, t + lags, i, markets))
        variance = double(1.0)
        for i in range(size):
            value = double(0.0)
            for j in range(size):
                value += load(spread, i * size + j) * load(z, j)
            store(reach, i, value)
            variance += value * load(z, i)
        precision, gain, error_row = 1 / variance, gains[t], errors[t]
        for i in range(size):
            store(gain, i, load(reach, i) * precision)
            for j in range(size):
                shrunk = load(spread, i * size + j) - load(reach, i) * load(reach, j) * precision
                store(spread, i * size + j, shrunk)
        for market in range(markets, -1, -1):
            error = (
                load(returns, (t + lags) * markets + market) if market < markets else double(1.0)
            )
            for i in range(size):
                error -= load(means, market * size + i) * load(z, i)
            for i in range(size):
                store(
                    means, market * size + i, load(means, market * size + i) + load(gain, i) * error
                )
            store(error_row, market, error * precision)
            store(sums, market, load(sums, market) + error * load(error_row, markets))


@roomy
def smooth(returns: Array, used: Array, lags: int, penalty: float) -> tuple[Array, Array]:
    """The intercepts (markets, 8), and the coefficients (periods - lags, markets × regressors, 8).

    ``returns`` is (periods, markets, 8); ``used`` says which periods after the ``lags`` count.
    """
    periods, markets = len(used), returns.shape[1]
    size, flat = markets * lags, returns.reshape(-1, LANES)
    gains, errors = np.zeros((periods, size, LANES)), np.zeros((periods, markets + 1, LANES))
    work = np.zeros((5, (size + 1) * size, LANES))
    _filter(flat, used, 1 / penalty, work, gains, errors)
    intercepts, sums = np.empty((markets, LANES)), work[4]
    for market in range(markets):
        store(intercepts, market, load(sums, market) / load(sums, markets))

    # Backwards, each period's step in the coefficients; forwards, their running sum.
    result, pull = np.empty((periods, markets * size, LANES)), np.zeros((markets * size, LANES))
    z = work[2]
    for t in range(periods - 1, -1, -1):
        gain, error_row, row = gains[t], errors[t], result[t]
        if used[t]:
            for i in range(size):
                store(z, i, _regressor(flat, t + lags, i, markets))
            for market in range(markets):
                news = load(error_row, market) - load(intercepts, market) * load(error_row, markets)
                for i in range(size):
                    news -= load(gain, i) * load(pull, market * size + i)
                for i in range(size):
                    store(
                        pull, market * size + i, load(pull, market * size + i) + load(z, i) * news
                    )
        for i in range(markets * size):
            store(row, i, load(pull, i) * (1 / penalty))
    for t in range(1, periods):
        row, before = result[t], result[t - 1]
        for i in range(markets * size):
            store(row, i, load(row, i) + load(before, i))
    return intercepts, result
