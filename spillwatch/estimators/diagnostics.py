"""Summaries of MCMC draws, with the convergence checks of Vehtari and others (2021).

ArviZ has the same checks and the tests hold these to it. It is not used here because loading it,
and its loop over quantities, would take longer than the rest of a daily update's statistics.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from spillwatch.estimators.kernels.jit import in_threads, kernel
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.ranking import ranking

_FEWEST_DRAWS = 8
_BATCH = 16  # quantities at a time, which then stay in the cache


def summarise(
    draws: Array, threads: int = 1, discrete: bool = False, chosen: Array | None = None
) -> dict[str, Array]:
    """Mean, sd, 5% and 95% points, R-hat and bulk ESS of ``draws``, (chains, draws, quantities).

    R-hat is rank-normalised and split, so a single chain is compared with itself. It and the
    ESS are NaN where they cannot be computed: under eight draws, or a quantity that never moved.
    Where some may be ``discrete``, one that all chains hold at the same value has converged.
    ``chosen`` has the places of the quantities, if not all are wanted.
    """
    places = np.arange(draws.shape[-1]) if chosen is None else chosen
    order = places.argsort()  # neighbours share their lines of the cache
    size = draws.shape[0] * (draws.shape[1] // 2 * 2)
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))  # of each half rank

    def work(start: int) -> Array:
        part = np.moveaxis(draws[..., places[order[start : start + _BATCH]]], -1, 0)
        return _summarise(np.ascontiguousarray(part), scores)

    columns = np.hstack(in_threads(work, range(0, len(places), _BATCH), threads))
    columns = columns[:, order.argsort()]
    if discrete and draws.shape[1] >= _FEWEST_DRAWS:
        columns[4:, np.ptp(draws, axis=(0, 1))[places] == 0] = [[1], [size]]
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
    (count, chains, draws), flat = values.shape, values.reshape(len(values), -1)
    order, found = ranking(flat), np.full((6, count), np.nan)
    flat = flat.astype(np.float64)
    places = np.array([0, 0.05, 0.95, 1]) * (flat.shape[1] - 1)
    below, above = (
        np.take_along_axis(flat, order[:, one(places).astype(int)], 1)
        for one in (np.floor, np.ceil)
    )
    least, found[2], found[3], most = (below + places % 1 * (above - below)).T
    found[:2] = flat.mean(axis=1), flat.std(axis=1)
    if draws < _FEWEST_DRAWS or not (moving := most > least).any():
        return found
    # Where each draw stands once the chains are split in two; an odd one's middle is left out.
    split = np.full((chains, draws), -1)
    used = np.r_[: draws // 2, -(draws // 2) : 0]
    split[:, used] = np.arange(chains * len(used)).reshape(chains, -1)
    normal, size = np.empty((2, count, chains * len(used))), chains * len(used)
    room = np.empty((2, size)), np.empty((2, size), np.int64)
    _normal_scores(flat, order, split.ravel(), scores, normal, *room)
    bulk, tails = (_Spread.of(one) for one in normal.reshape(2, count, 2 * chains, -1))
    with np.errstate(divide="ignore", invalid="ignore"):
        found[4:] = np.where(moving, [np.fmax(bulk.rhat, tails.rhat), _ess(bulk)], np.nan)
    return found


@kernel
def _normal_scores(
    values: Array,
    order: Array,
    split: Array,
    scores: Array,
    out: Array,
    ranked: Array,
    places: Array,
) -> None:
    """Normal quantiles of the ranks: of the values, and of their distances from the median."""
    size = out.shape[2]
    for row in range(len(values)):
        count = 0
        for draw in order[row]:
            if split[draw] >= 0:
                ranked[0, count], places[0, count] = values[row, draw], split[draw]
                count += 1
        low, high = size // 2 - 1, size // 2
        median = (ranked[0, low] + ranked[0, high]) / 2
        for rank in range(size):  # outwards, so the distances need no sorting
            under, over = median - ranked[0, max(low, 0)], ranked[0, min(high, size - 1)] - median
            down = (low >= 0) & ((high == size) | (under <= over))
            ranked[1, rank] = under if down else over
            places[1, rank] = places[0, max(low, 0) if down else min(high, size - 1)]
            low, high = low - down, high + 1 - down
        for kind in range(2):
            first = 0
            for last in range(size):  # ties share their mean rank
                if last + 1 == size or ranked[kind, last + 1] != ranked[kind, last]:
                    for tied in range(first, last + 1):
                        out[kind, row, places[kind, tied]] = scores[first + last]
                    first = last + 1


class _Spread(NamedTuple):
    """Of split chains, by quantity."""

    centred: Array  # (quantities, chains, draws), each chain on its own mean
    within: Array  # the variance within chains
    overall: Array  # the estimate of the whole posterior's

    @classmethod
    def of(cls, split: Array) -> Self:
        """``split`` is overwritten."""
        (_, chains, draws), means = split.shape, split.mean(axis=2)
        split -= means[..., None]
        within = np.einsum("qcd,qcd->q", split, split) / (chains * (draws - 1))
        return cls(split, within, within * (draws - 1) / draws + means.var(axis=1, ddof=1))

    @property
    def rhat(self) -> Array:
        return np.asarray(np.sqrt(self.overall / self.within))


def _ess(spread: _Spread) -> Array:
    """Autocorrelations are summed in pairs while those stay positive and falling (Geyer 1992)."""
    (_, chains, draws), (centred, within, overall) = spread.centred.shape, spread
    parts = np.fft.rfft(centred, 2 * draws).view(float)
    power = np.einsum("qcf,qcf->qf", parts, parts)
    covariance = np.fft.irfft(power[:, ::2] + power[:, 1::2]) / (chains * draws)
    correlation = 1 - (within[:, None] - covariance[:, : draws // 2 * 2]) / overall[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    inefficiency = 2 * np.maximum(pairs, 0).sum(axis=1) - 1
    return np.asarray(chains * draws / np.maximum(inefficiency, 1 / np.log10(chains * draws)))
