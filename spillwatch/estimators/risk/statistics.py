"""Tests of one series of forecasts. Returns are signed; VaR and ES are positive losses.

``tail`` is the chance of a breach, such as 0.01. A test that cannot be made says why.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, ndtr, xlogy

from spillwatch.estimators.kernels.lanes import Array

FEWEST_DAYS = 30
_LAGS = 4  # of the breaches, in the dynamic quantile test
_REPLICATIONS = 1999
_FEWEST_IN_A_BIN = 5


class Test(NamedTuple):
    """A small p-value speaks against the forecasts. Both numbers are NaN if there is a note."""

    statistic: float
    p_value: float
    note: str = ""


def _impossible(why: str) -> Test:
    return Test(np.nan, np.nan, why)


def _too_short(days: int, needed: int = FEWEST_DAYS) -> Test | None:
    return _impossible(f"needs {needed} days, and has {days}") if days < needed else None


def tick_loss(returns: Array, var: Array, tail: float) -> Array:
    """Each day's; the true quantile minimises its mean."""
    return np.asarray((tail - (returns <= -var)) * (returns + var))


def fz0_loss(returns: Array, var: Array, es: Array, tail: float | Array) -> Array:
    """Each day's joint loss of Patton, Ziegel and Chen (2019); NaN where the ES is no loss."""
    es = np.where(es > 0, es, np.nan)
    return np.asarray(np.maximum(-returns - var, 0) / (tail * es) + var / es + np.log(es) - 1)


def _bernoulli(ones: float, zeros: float, chance: float | None = None) -> float:
    """The log likelihood, by default at its maximum."""
    chance = ones / max(ones + zeros, 1) if chance is None else chance
    return float(xlogy(ones, chance) + xlogy(zeros, 1 - chance))


def _chi_square(statistic: float, degrees: int) -> Test:
    return Test(max(statistic, 0.0), float(chdtrc(degrees, max(statistic, 0.0))))


def kupiec(breaches: Array, tail: float) -> Test:
    """Is the share of breaches right? Kupiec's (1995) likelihood ratio."""
    counts = int(breaches.sum()), int((~breaches).sum())
    ratio = 2 * (_bernoulli(*counts) - _bernoulli(*counts, tail))
    return _too_short(len(breaches)) or _chi_square(ratio, 1)


def christoffersen(breaches: Array, tail: float) -> Test:
    """Is the share right, and a breach no likelier after another? Christoffersen's (1998) ratio."""
    if short := _too_short(len(breaches)):
        return short
    if not breaches[:-1].any():
        return _impossible("no breach to follow")
    rows = (breaches[1:][breaches[:-1] == before] for before in (False, True))
    markov = sum(_bernoulli(row.sum(), (~row).sum()) for row in rows)
    return _chi_square(
        2 * (markov - _bernoulli(breaches[1:].sum(), (~breaches[1:]).sum(), tail)), 2
    )


def dynamic_quantile(breaches: Array, var: Array, tail: float) -> Test:
    """Do the last four days' breaches, or the VaR, predict one? Engle and Manganelli (2004).

    The chi-square law rejects far too often when breaches are rare, so the p-value is simulated.
    """
    if short := _too_short(len(breaches)):
        return short
    if not breaches.any():
        return _impossible("no breaches")
    spread = var[_LAGS:].std()
    level = (var[_LAGS:] - var[_LAGS:].mean()) / (spread if spread > 1e-9 else np.inf)

    def statistic(series: Array) -> Array:
        hits = series - np.float32(tail)
        days = hits.shape[1] - _LAGS
        regressors = np.empty((len(hits), _LAGS + 2, days), np.float32)
        regressors[:, 0], regressors[:, 1] = 1, level
        for lag in range(1, _LAGS + 1):
            regressors[:, 1 + lag] = series[:, _LAGS - lag : -lag]
        gram = (regressors @ regressors.swapaxes(1, 2)).astype(float) + 1e-6 * np.eye(_LAGS + 2)
        pull = (regressors @ hits[:, _LAGS:, None]).astype(float)
        explained = pull.swapaxes(1, 2) @ np.linalg.solve(gram, pull)
        return np.asarray(explained[:, 0, 0] / (tail * (1 - tail)))

    generator, seen = np.random.default_rng(0), float(statistic(breaches[None])[0])
    batches = (generator.random((100, len(breaches)), np.float32) < tail for _ in range(10))
    return Test(seen, _share_beyond(np.concatenate([statistic(one) for one in batches]), seen))


def acerbi_szekely(returns: Array, var: Array, es: Array, tail: float) -> Test:
    """Are the losses beyond the VaR as the ES said? Z2 of Acerbi and Székely (2014).

    It is 0 on average for right forecasts, and negative for too low ones. Its one-sided p-value is
    simulated with exponential losses beyond the VaR, as those need only the VaR and the ES.
    """
    returns, var, es = returns[es > 0], var[es > 0], es[es > 0]
    if short := _too_short(days := len(returns)):
        return short
    if not (breaches := returns <= -var).any():
        return _impossible("no breaches")
    seen = float(1 + np.sum(returns * breaches / es) / (days * tail))
    generator = np.random.default_rng(0)
    owner = np.repeat(np.arange(_REPLICATIONS), generator.binomial(days, tail, _REPLICATIONS))
    share = (var / es)[generator.integers(days, size=len(owner))]
    losses = share + (1 - share) * generator.exponential(size=len(owner))
    simulated = 1 - np.bincount(owner, losses, _REPLICATIONS) / (days * tail)
    return Test(seen, _share_beyond(-simulated, -seen))


def _share_beyond(simulated: Array, seen: float) -> float:
    return float((1 + np.sum(simulated >= seen - 1e-6)) / (1 + len(simulated)))


def traffic_light(breaches: int, days: int, tail: float) -> str:
    """Basel's zone: yellow from a cumulative chance of 95%, and red from 99.99%."""
    chance = bdtr(breaches, days, tail) if breaches > days * tail else 0.0
    return "red" if chance >= 0.9999 else "yellow" if chance >= 0.95 else "green"


def calibration(returns: Array, quantiles: Array) -> Test:
    """Do returns fall evenly between the forecast's ``quantiles``, (days, cuts)? Pearson's test."""
    bins = quantiles.shape[1] + 1
    if short := _too_short(len(returns), _FEWEST_IN_A_BIN * bins):
        return short
    counts, expected = bin_counts(returns, quantiles), len(returns) / bins
    return _chi_square(float(np.sum((counts - expected) ** 2) / expected), bins - 1)


def bin_counts(returns: Array, quantiles: Array) -> Array:
    """How many returns fell between each two successive quantiles, and beyond them."""
    return np.bincount((returns[:, None] > quantiles).sum(axis=1), minlength=quantiles.shape[1] + 1)


def diebold_mariano(losses: Array, rival: Array) -> Test:
    """Are these losses lower than the rival's? One-sided, with Newey and West's variance."""
    difference = (losses - rival)[np.isfinite(losses - rival)]
    if short := _too_short(days := len(difference)):
        return short
    centred, lags = difference - difference.mean(), int(4 * (days / 100) ** (2 / 9))
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    if not variance > 0:
        return _impossible("the losses do not differ")
    statistic = float(difference.sum() / np.sqrt(variance))
    return Test(statistic, float(ndtr(statistic)))


def confidence_set(losses: Array) -> list[Test]:
    """Hansen, Lunde and Nason's (2011) p-value for each column of ``losses``, (days, models)."""
    from arch.bootstrap import MCS

    losses, models = losses[np.isfinite(losses).all(axis=1)], losses.shape[1]
    if short := _too_short(len(losses)):
        return [short] * models
    found = MCS(losses, size=0.1, reps=1000, block_size=10, seed=0)
    found.compute()
    p_values = found.pvalues["Pvalue"].sort_index()
    return [Test(float(mean), p) for mean, p in zip(losses.mean(axis=0), p_values, strict=True)]
