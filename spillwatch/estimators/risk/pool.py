"""The default forecast: the factor model's posterior predictive, pooled with the regression's.

A market's next return is its mean, plus its loading times the factor, plus its own shock; in the
high regime the loading is larger. The posterior gives the factor, the regimes and their chances.
The regression gives the mean and the shocks' shapes, and lends the posterior its leverage and what
it reads from ranges. Scales and correlations are a pool of both.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk import books, scenarios
from spillwatch.estimators.risk.moments import Moments
from spillwatch.estimators.risk.panel.prediction import Prediction
from spillwatch.estimators.risk.scenarios import SCENARIOS

_LEVERAGE = 0.8  # of the regression's, for the posterior, whose volatility has felt the rest
_WIDEST_GAP = 0.7  # in log scale. Beyond it one of the two is out of its depth, as with a peg.
_MOST_PULL = 1.25  # the posterior's correlations change no book's variance by more than this factor
_BLOCK = 32  # markets that are drawn at a time
_LEAST_VARIANCE = 1e-5  # of any mix of markets, over the posterior's


class Exposure(NamedTuple):
    """To a move of the factor, by market, once one that closes early has caught up with it."""

    loading: Array  # outside the high regime
    jump: Array
    chance: Array

    def stressed(self, markets: Array, factor: float, forced: Array) -> Array:
        """Each one's expected simple return, if the factor's log return is ``factor`` percent.

        The ``forced`` are in the high regime, and the others by their chance. Own shocks are out.
        """
        loading, jump, chance = (one[markets] for one in self)
        calm, high = np.expm1(np.array([loading, loading + jump]) * factor / 100)
        return np.asarray(calm + np.where(forced, 1.0, chance) * (high - calm))


@dataclass(frozen=True)
class _Factor:
    """One day's returns over their deviations outside the high regime."""

    deviation: float  # of the factor, in percent
    calm: Array  # those deviations, in percent
    loadings: Array  # the correlations with the factor
    jumps: Array  # what the high regime adds to them
    residual: Array  # the covariance of the rest


class Pool:
    """``weight`` is the posterior's share, from 0 to 1."""

    def __init__(
        self, regression: Prediction, posterior: Moments, weight: float, seed: int
    ) -> None:
        self._regression, self._seed, self._weight = regression, seed, weight
        shock, horizon = regression.shock, regression.horizon
        theirs = regression.scale * shock.deviation * horizon.fresh / np.sqrt(horizon.ahead)
        offset = _LEVERAGE * regression.leverage + regression.by_ranges
        gaps = np.log(np.diag(posterior.covariance())) / 2 + offset - np.log(theirs)
        self._gaps = np.clip(gaps, -_WIDEST_GAP, _WIDEST_GAP)
        deviations = theirs * np.exp(weight * self._gaps)
        self._factor = factor = _split(
            _correlation(regression, posterior, weight), deviations, posterior
        )

        # The regime is drawn for the first of a return's days.
        self._mean = regression.centre + regression.scale * shock.mean
        usual = regression.scale * np.exp(weight * self._gaps)
        calm = usual * np.sqrt(1 + horizon.shared**2 * ((factor.calm / deviations) ** 2 - 1))
        more = factor.jumps * (2 * factor.loadings + factor.jumps)
        self._scales = np.array([calm, calm * np.sqrt(1 + horizon.shared**2 * more)])
        self._counts = np.rint(posterior.chance * SCENARIOS).astype(int)
        later = posterior.lag * posterior.loading
        self.exposure = Exposure(
            factor.loadings * factor.calm / factor.deviation + later,
            posterior.jump,
            posterior.chance,
        )
        ranked = (
            mean + np.sort(np.concatenate(self._slices(market)), kind="stable")
            for market, mean in enumerate(self._mean)
        )
        var, es, quantiles = map(np.transpose, zip(*map(books.points, ranked), strict=True))
        self.risk, self.quantiles = np.array([var, es]), quantiles

    def risk_at(self, weights: Array) -> Array:
        """About what `risk` would be under each of other ``weights``."""
        change = np.exp((weights - self._weight)[:, None, None, None] * self._gaps)
        return np.asarray((self.risk + self._mean) * change - self._mean)

    def scenarios(self, markets: Array) -> tuple[Array, Array]:
        """Equally likely log returns, (markets, `SCENARIOS`), and the same with no regime high.

        They are rows of one set for the whole panel, whichever markets are asked for.
        """
        full, calm = self._drawn
        is_all = np.array_equal(markets, np.arange(len(full)))
        return (full, calm) if is_all else (full[markets], calm[markets])

    @cached_property
    def _drawn(self) -> tuple[Array, Array]:
        shock, common = self._regression.shock, self._regression.common.standardised()
        full, calm = np.empty((2, len(self._mean), SCENARIOS))
        for first in range(0, len(full), _BLOCK):
            root = self._root[first : first + _BLOCK]
            factor, own = scenarios.draw(root, common, shock.degrees, self._seed)
            for market, rest in enumerate(own, first):
                full[market], calm[market] = self._row(market, factor, rest)
        full.flags.writeable = calm.flags.writeable = False
        return full, calm

    def stressed(self, markets: Array, factor: float, forced: Array) -> Array:
        """See `Exposure.stressed`."""
        return self.exposure.stressed(markets, factor, forced)

    def _row(self, market: int, factor: Array, own: Array) -> tuple[Array, Array]:
        shared, high = self._regression.horizon.shared[market], np.zeros(SCENARIOS, bool)
        chosen = scenarios.turns(market, len(self._mean), self._seed)[: self._counts[market]]
        high[chosen], excess = True, self._factor.jumps[market] * shared * factor[chosen]
        latent = own + self._factor.loadings[market] * shared * factor
        latent[chosen] += excess
        returns = self._mean[market] + scenarios.in_order(latent, *self._slices(market), high)
        calm = returns.copy()
        calm[chosen] -= self._scales[0, market] * self._regression.shock.deviation * excess
        return returns, calm

    def _slices(self, market: int) -> tuple[Array, Array]:
        """A market's scenarios less their mean, outside the high regime and in it."""
        return scenarios.mixture(
            self._regression.shock, self._scales[:, market], self._counts[market]
        )

    @cached_property
    def _root(self) -> Array:
        factor, horizon = self._factor, self._regression.horizon
        return np.linalg.cholesky(horizon.residual_covariance(factor.loadings, factor.residual))


def _unit_diagonal(covariance: Array) -> Array:
    return np.asarray(covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance))))


def _correlation(regression: Prediction, posterior: Moments, weight: float) -> Array:
    """The recent correlations, drawn towards the posterior's.

    The pull is limited, because a factor model cannot know that two markets make a tight hedge.
    """
    recent = np.outer(regression.loadings, regression.loadings)
    recent += regression.residuals.T @ regression.residuals
    np.fill_diagonal(recent, np.maximum(np.diag(recent), 1))
    root = np.linalg.cholesky(_unit_diagonal(posterior.covariance()))
    inverse = np.linalg.inv(root)
    ratios, directions = np.linalg.eigh(inverse @ recent @ inverse.T)
    ratios, directions = np.maximum(ratios, _LEAST_VARIANCE), root @ directions
    pooled = np.clip(ratios + weight * (1 - ratios), ratios / _MOST_PULL, ratios * _MOST_PULL)
    return _unit_diagonal(directions * pooled @ directions.T)


def _split(correlation: Array, deviations: Array, posterior: Moments) -> _Factor:
    """Take the factor out of the pooled covariance, which is for the regime's usual chance.

    The factor is the mix of the markets that the posterior would read it from, and what that mix
    misses of it. So with the posterior's own covariance, these are the posterior's own loadings.
    """
    covariance, ties = correlation * np.outer(deviations, deviations), posterior.exposure()
    mix = np.linalg.solve(posterior.covariance(), ties) * posterior.factor**2
    deviation = float(np.sqrt(mix @ covariance @ mix / (mix @ ties)))
    common, usual = covariance @ mix / deviation, posterior.usual_chance
    residual, jumps = (
        covariance - np.outer(common, common),
        posterior.jump * (1 - posterior.lag) * deviation,
    )
    base, switching = common - usual * jumps, usual * (1 - usual) * jumps**2
    shrink = deviations / np.sqrt(deviations**2 + switching)  # so that the whole is as pooled
    calm = np.sqrt(np.diag(residual) + base**2)
    return _Factor(
        deviation, calm * shrink, base / calm, jumps / calm, residual / np.outer(calm, calm)
    )
