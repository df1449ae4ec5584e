"""Summaries of MCMC draws, with the convergence checks of Vehtari and others (2021).

ArviZ has the same checks and the tests hold these to it. It is not used here because loading it,
and its loop over quantities, would take longer than the rest of a daily update's statistics.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from spillwatch.estimators.kernels.jit import in_threads, kernel
from spillwatch.estimators.kernels.lanes import Array

_FEWEST_DRAWS = 8
_BATCH = 16  # quantities at a time, which then stay in the cache


def summarise(draws: Array, threads: int = 1, discrete: bool = False) -> dict[str, Array]:
    """Mean, sd, 5% and 95% points, R-hat and bulk ESS of ``draws``, (chains, draws, quantities).

    R-hat is rank-normalised and split, so a single chain is compared with itself. It and the
    ESS are NaN where they cannot be computed: under eight draws, or a quantity that never moved.
    Where some may be ``discrete``, one that all chains hold at the same value has converged.
    """
    size = draws.shape[0] * (draws.shape[1] // 2 * 2)
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))  # of each half rank

    def work(start: int) -> Array:
        part = np.moveaxis(draws[..., start : start + _BATCH], -1, 0)
        return _summarise(part.astype(np.float64, order="C"), scores)

    columns = np.hstack(in_threads(work, range(0, draws.shape[-1], _BATCH), threads))
    if discrete and draws.shape[1] >= _FEWEST_DRAWS:
        columns[4:, np.ptp(draws, axis=(0, 1)) == 0] = [[1], [size]]
    return dict(zip(("mean", "sd", "q05", "q95", "rhat", "ess"), columns, strict=True))


def moments(draws: Array) -> dict[str, Array]:
    """The first four of `summarise`."""
    pooled = np.concatenate(draws).astype(float)
    low, high = np.quantile(pooled, [0.05, 0.95], axis=0)
    return {"mean": pooled.mean(axis=0), "sd": pooled.std(axis=0), "q05": low, "q95": high}


def geweke(draws: Array) -> tuple[Array, Array]:
    """The p-value of Geweke's (1992) test, and the inefficiency factor of a kept draw.

    The test sets each chain's first fifth against its last half. As in LeSage (1999), the
    autocovariances are tapered over 4% of the draws, here of the whole chain's.
    """
    count, centred = draws.shape[1], draws - draws.mean(axis=1, keepdims=True, dtype=float)
    lags = max(round(0.04 * count), 1)

    def long_run(values: Array) -> Array:
        sums = np.pad(values, ((0, 0), (lags, lags - 1), (0, 0))).cumsum(axis=1)
        return np.asarray(
            np.sum((sums[:, lags:] - sums[:, :-lags]) ** 2, 1) / lags / len(values[0])
        )

    parts = centred[:, : max(count // 5, 1)], centred[:, count // 2 :]
    # Over so many lags, a part's own mean takes up much of its variance; this puts that back.
    noise = sum(
        long_run(one - one.mean(axis=1, keepdims=True)) / max(one.shape[1] - lags, 1)
        for one in parts
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        score = np.sum(parts[0].mean(axis=1) - parts[1].mean(axis=1), 0) / np.sqrt(np.sum(noise, 0))
        return 2 * ndtr(-np.abs(score)), long_run(centred).sum(0) / centred.var(axis=1).sum(0)


def _summarise(values: Array, scores: Array) -> Array:
    pooled = np.sort(values.reshape(len(values), -1))
    rhat, ess = np.full((2, len(values)), np.nan)
    moving = pooled[:, -1] > pooled[:, 0]
    if values.shape[2] >= _FEWEST_DRAWS and moving.any():
        half = values.shape[2] // 2
        split = np.concatenate([values[moving, :, :half], values[moving, :, -half:]], axis=1)
        bulk, median = _normal_scores(split, scores)
        tails, _ = _normal_scores(np.abs(split - median[:, None, None]), scores)
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat[moving], ess[moving] = np.fmax(_rhat(bulk), _rhat(tails)), _ess(bulk)
    low, high = np.quantile(pooled, [0.05, 0.95], axis=1)
    return np.array([pooled.mean(axis=1), pooled.std(axis=1), low, high, rhat, ess])


def _normal_scores(split: Array, scores: Array) -> tuple[Array, Array]:
    """Normal quantiles of the ranks in ``split`` (quantities, chains, draws), and its medians."""
    values = split.reshape(len(split), -1)
    order, result, rows = values.argsort(), np.empty_like(values), np.arange(len(values))[:, None]
    _score_ranks(values, order, scores, result)
    middle = order[:, values.shape[1] // 2 - 1 :][:, :2]
    return result.reshape(split.shape), values[rows, middle].mean(axis=1)


@kernel
def _score_ranks(values: Array, order: Array, scores: Array, out: Array) -> None:
    """Ties share their mean rank."""
    for row in range(len(values)):
        first, size = 0, values.shape[1]
        for last in range(size):
            value = values[row, order[row, last]]
            if last + 1 == size or values[row, order[row, last + 1]] != value:
                for tied in range(first, last + 1):
                    out[row, order[row, tied]] = scores[first + last]
                first = last + 1


def _variances(split: Array) -> tuple[Array, Array]:
    """The variance within chains, and the estimate of the whole posterior's."""
    within, draws = split.var(axis=2, ddof=1).mean(axis=1), split.shape[2]
    return within, within * (draws - 1) / draws + split.mean(axis=2).var(axis=1, ddof=1)


def _rhat(split: Array) -> Array:
    within, overall = _variances(split)
    return np.asarray(np.sqrt(overall / within))


def _ess(split: Array) -> Array:
    """Autocorrelations are summed in pairs while those stay positive and falling (Geyer 1992)."""
    _, chains, draws = split.shape
    within, overall = _variances(split)
    spectrum = np.fft.rfft(split - split.mean(axis=2, keepdims=True), 2 * draws)
    covariance = np.fft.irfft(np.mean(spectrum.real**2 + spectrum.imag**2, axis=1)) / draws
    correlation = 1 - (within[:, None] - covariance[:, : draws // 2 * 2]) / overall[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    inefficiency = 2 * np.maximum(pairs, 0).sum(axis=1) - 1
    return np.asarray(chains * draws / np.maximum(inefficiency, 1 / np.log10(chains * draws)))
