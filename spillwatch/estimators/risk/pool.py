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

from spillwatch.estimators import roots
from spillwatch.estimators.kernels.jit import in_threads
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk import books, scenarios
from spillwatch.estimators.risk.moments import Moments
from spillwatch.estimators.risk.panel.prediction import Prediction, mostly_risk
from spillwatch.estimators.risk.scenarios import SCENARIOS

_LEVERAGE = 0.8  # of the regression's, for the posterior, whose volatility has felt the rest
_WIDEST_GAP = 0.7  # in log scale. Beyond it one of the two is out of its depth, as with a peg.
_MOST_PULL = 1.25  # the posterior's correlations change no book's variance by more than this factor
_BLOCK = 32  # the most markets that are drawn at a time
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
    residual: Array  # the root of the covariance of the rest


class Pool:
    """``weight`` is the posterior's share, from 0 to 1."""

    def __init__(
        self, regression: Prediction, posterior: Moments, weight: float, seed: int, threads: int = 1
    ) -> None:
        self._regression, self._seed, self._weight = regression, seed, weight
        self._threads, (shared, own) = threads, posterior.parts()
        shock, horizon = regression.shock, regression.horizon
        theirs = regression.scale * shock.deviation * horizon.fresh / np.sqrt(horizon.ahead)
        offset = _LEVERAGE * regression.leverage + regression.by_ranges
        gaps = np.log(roots.variances(shared) + own) / 2 + offset - np.log(theirs)
        lowest = np.log(np.maximum(regression.least, 1e-9)) / max(weight, 1e-9)
        self._gaps = np.clip(gaps, np.maximum(lowest, -_WIDEST_GAP), _WIDEST_GAP)
        deviations = theirs * np.exp(weight * self._gaps)
        self._factor = factor = _split(
            _correlation(regression, posterior, weight), deviations, posterior
        )

        # The regime is drawn for the first of a return's days.
        usual = regression.scale * np.exp(weight * self._gaps)
        calm = usual * np.sqrt(1 + horizon.shared**2 * ((factor.calm / deviations) ** 2 - 1))
        self._mean, self.widening = mostly_risk(regression.mean, calm, shock)
        calm *= self.widening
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
        root = self._regression.horizon.residual_root(self._factor.loadings, self._factor.residual)
        full, calm = np.empty((2, len(root), SCENARIOS))

        def fill(first: int) -> None:
            rows = slice(first, first + block)
            factor, own = scenarios.draw(root, common, shock.degrees, self._seed, rows)
            for market, rest in enumerate(own, first):
                full[market], calm[market] = self._row(market, factor, rest)

        scenarios.prepare(len(root), common, shock, self._seed)
        block = min(-(-len(root) // 4), _BLOCK)
        in_threads(fill, range(0, len(root), block), self._threads)
        full.flags.writeable = calm.flags.writeable = False
        return full, calm

    def stressed(self, markets: Array, factor: float, forced: Array) -> Array:
        """See `Exposure.stressed`."""
        return self.exposure.stressed(markets, factor, forced)

    def _row(self, market: int, factor: Array, own: Array) -> tuple[Array, Array]:
        shared, high = self._regression.horizon.shared[market], np.zeros(SCENARIOS, bool)
        chosen = scenarios.turns(market, len(self._mean), self._seed, self._counts[market])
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


def _correlation(regression: Prediction, posterior: Moments, weight: float) -> Array:
    """The root of the recent correlations, drawn towards the posterior's.

    The pull is limited, because a factor model cannot know that two markets make a tight hedge.
    """
    recent = roots.raised(np.column_stack([regression.loadings, regression.residuals.T]), 1)
    shared, own = posterior.parts()
    sizes = np.sqrt(own / (own + roots.variances(shared)))[:, None]
    whitened = _power(posterior, -0.5, recent / sizes)
    directions, ratios, _ = np.linalg.svd(whitened, full_matrices=False)
    ratios = np.maximum(ratios**2, _LEAST_VARIANCE)
    pooled = np.clip(ratios + weight * (1 - ratios), ratios / _MOST_PULL, ratios * _MOST_PULL)
    root = sizes * _power(posterior, 0.5, directions * np.sqrt(pooled))
    return np.asarray(root / np.sqrt(roots.variances(root))[:, None])


def _power(posterior: Moments, power: float, columns: Array) -> Array:
    """A power of the posterior's covariance, in units of the own deviations, times ``columns``."""
    shared, own = posterior.parts()
    directions, sizes, _ = np.linalg.svd(shared / np.sqrt(own)[:, None], full_matrices=False)
    changes = directions * ((1 + sizes**2) ** power - 1)
    return np.asarray(columns + changes @ (directions.T @ columns))


def _split(correlation: Array, deviations: Array, posterior: Moments) -> _Factor:
    """Take the factor out of the pooled covariance, which is for the regime's usual chance.

    The factor is the mix of the markets that the posterior would read it from, and what that mix
    misses of it. So with the posterior's own covariance, these are the posterior's own loadings.
    """
    root, ties = correlation * deviations[:, None], posterior.exposure()
    sizes = np.sqrt(posterior.parts()[1])
    mix = _power(posterior, -1, ties / sizes) / sizes * posterior.factor**2
    mixed, caught = mix @ root, mix @ ties  # the mix's root, and its share of the factor's variance
    deviation = float(np.sqrt(mixed @ mixed / caught))
    common, usual = root @ mixed / deviation, posterior.usual_chance
    residual = root - np.outer(common, mixed / deviation / (1 + np.sqrt(max(1 - caught, 0))))
    jumps = posterior.jump * (1 - posterior.lag) * deviation
    base, switching = common - usual * jumps, usual * (1 - usual) * jumps**2
    shrink = deviations / np.sqrt(deviations**2 + switching)  # so that the whole is as pooled
    calm = np.sqrt(roots.variances(residual) + base**2)
    return _Factor(deviation, calm * shrink, base / calm, jumps / calm, residual / calm[:, None])
