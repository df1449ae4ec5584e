"""Summaries of MCMC draws, with the convergence checks of Vehtari and others (2021).

ArviZ has the same checks and the tests hold these to it. It is not used here because loading it,
and its loop over quantities, would take longer than the rest of a daily update's statistics.
"""

import numpy as np
from scipy.special import ndtri

from spillwatch.estimators.kernels.lanes import Array

_FEWEST_DRAWS = 8


def summarise(draws: Array) -> dict[str, Array]:
    """Mean, sd, 5% and 95% points, R-hat and bulk ESS of ``draws``, (chains, draws, quantities).

    R-hat is rank-normalised and split, so a single chain is compared with itself. It and the
    ESS are NaN where they cannot be computed: under eight draws, or a quantity that never moved.
    """
    values = np.moveaxis(draws, -1, 0).astype(np.float64, order="C")
    pooled = values.reshape(len(values), -1)
    rhat, ess = np.full((2, len(values)), np.nan)
    moving = np.ptp(pooled, axis=1) > 0
    if values.shape[2] >= _FEWEST_DRAWS and moving.any():
        half = values.shape[2] // 2
        split = np.concatenate([values[moving, :, :half], values[moving, :, -half:]], axis=1)
        bulk = _normal_scores(split)
        tails = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat[moving], ess[moving] = np.fmax(_rhat(bulk), _rhat(tails)), _ess(bulk)
    low, high = np.quantile(pooled, [0.05, 0.95], axis=1)
    mean, sd = pooled.mean(axis=1), pooled.std(axis=1)
    return {"mean": mean, "sd": sd, "q05": low, "q95": high, "rhat": rhat, "ess": ess}


def _normal_scores(split: Array) -> Array:
    """The normal quantiles of each quantity's ranks; (quantities, chains, draws) in and out."""
    scores = np.empty_like(split)
    for values, out in zip(split, scores, strict=True):
        _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks = counts.cumsum() - (counts - 1) / 2  # ties share their mean rank
        out[:] = ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[position]
    return scores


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
