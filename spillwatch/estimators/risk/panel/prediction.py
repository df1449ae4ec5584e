"""The distribution of each market's next return, and of all of them together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk.levels import CUTS, TAILS
from spillwatch.estimators.risk.panel.estimation import Coefficients
from spillwatch.estimators.risk.panel.features import Features, across
from spillwatch.estimators.risk.scenarios import Horizon, draw, slices
from spillwatch.estimators.risk.skew_t import SkewT
from spillwatch.records import LONGEST_SPAN

DAYS = 401  # that it looks at; the shocks of all but the first give the correlations
_LIVES = (12, 100)  # their half-lives
_SHOCK_CLIP = 5.0  # deviations; one bad tick must not set a correlation
_FEWEST_RETURNS = 20  # before a market's shocks count
MOST_EXPECTED = 1.0  # the size of an expected return, over the scale
_INDEPENDENT = 0.005  # for each position up to twenty: the residuals' correlations are shrunk by it


@dataclass(frozen=True)
class Prediction:
    """A market's next log return, in percent, is ``centre + scale * shock``.

    Its figures and scenarios are those after `mostly_risk`.
    """

    centre: Array
    scale: Array
    shock: SkewT
    common: SkewT
    loadings: Array  # (markets,): each shock's correlation with the common one
    residuals: Array  # (days, markets): weighted so that their cross products are covariances
    horizon: Horizon
    leverage: Array  # (markets,): the part of the log scale that is due to the trends
    by_ranges: Array  # and to the ranges
    least: Array  # (markets,): the share of the scale that no pool may go below

    @property
    def mean(self) -> Array:
        """Of the return."""
        return np.asarray(self.centre + self.scale * self.shock.mean)

    @property
    def widening(self) -> Array:
        """See `mostly_risk`."""
        return mostly_risk(self.mean, self.scale, self.shock)[1]

    def risk(self) -> Array:
        """VaR and ES, (2, levels, markets), as positive losses."""
        points = np.array([self.shock.quantile(TAILS), self.shock.mean_below(TAILS)])
        return np.asarray(-self._returns(points[..., None]))

    def quantiles(self) -> Array:
        """Of the return, (cuts, markets)."""
        return self._returns(self.shock.quantile(CUTS)[:, None])

    def scenarios(self, markets: Array, seed: int) -> Array:
        """Equally likely joint returns of these markets, (markets, scenarios)."""
        residuals, loadings = self.residuals[:, markets], self.loadings[markets]
        horizon, kept = self.horizon.of(markets), 1 - _INDEPENDENT * min(len(markets), 20)
        root = horizon.residual_root(loadings, np.sqrt(kept) * residuals.T)
        common, own = draw(root, self.common, self.shock.degrees, seed)
        latent = (horizon.shared * loadings)[:, None] * common + own
        placed = np.empty(latent.shape)
        np.put_along_axis(placed, np.argsort(latent, axis=1), slices(self.shock)[None], axis=1)
        return self._returns(placed, (markets, None))

    def _returns(self, shocks: Array, places: Any = ...) -> Array:
        mean, widening = mostly_risk(self.mean, self.scale, self.shock)
        return np.asarray(
            mean[places] + (self.scale * widening)[places] * (shocks - self.shock.mean)
        )


def predict(
    features: Features, span: Array, ahead: Array, coefficients: Coefficients
) -> Prediction:
    """The next return covers ``span`` days, of which ``ahead`` are still to come.

    The days that a market has missed are filled in from the others' shocks on those days.
    """
    features = features.on(slice(-DAYS, None))
    shock, common = SkewT(*coefficients.shock.tolist()), SkewT(*coefficients.common.tolist())
    scales, leads = coefficients.scales(features), coefficients.led(features.moves)
    leads *= features.typical  # they were learnt on such days, and say nothing of a collapse
    shocks = (features.daily[1:] / scales[:-1] - leads[:-1] - shock.mean) / shock.deviation
    shocks[(features.seen[:-1] < _FEWEST_RETURNS) | ~features.single[1:]] = np.nan
    mean_shock = np.nan_to_num(across(np.where(features.typical[:-1], shocks, np.nan)))
    loadings, residuals, mean_size = _dependence(shocks)

    ahead = np.minimum(ahead, np.minimum(span, LONGEST_SPAN))
    missed = np.minimum(span, LONGEST_SPAN) - ahead
    days = min(LONGEST_SPAN, len(shocks))
    shut = np.arange(days, 0, -1)[:, None] <= missed
    past = scales[-days - 1 : -1] * shut
    implied = shock.deviation * loadings * mean_shock[-days:, None] / mean_size
    caught_up = (past * (leads[-days - 1 : -1] + shock.mean + implied)).sum(axis=0)
    # On a day that surprised the others, the part that is the market's own was larger too.
    unseen = (np.maximum(past, scales[-1] * shut) ** 2).sum(axis=0) * (1 - loadings**2)
    scale = np.sqrt(ahead * scales[-1] ** 2 + unseen)
    mean = caught_up + scales[-1] * (leads[-1] + ahead * shock.mean)
    effects = features.effects(coefficients.scale)
    horizon = Horizon(ahead, missed, np.sqrt(ahead) * scales[-1] / scale)
    parts = shock, common, loadings, residuals, horizon, *effects, features.sudden[-1] / scales[-1]
    return Prediction(mean - scale * shock.mean, scale, *parts)


def mostly_risk(mean: Array, scale: Array, shock: SkewT) -> tuple[Array, Array]:
    """The mean within `MOST_EXPECTED`, and the factor by which the rest widens the scale.

    On the side of the expected move the 95% point stays, and those beyond it move out. So no VaR
    is the lower for it, and neither a long nor a short position is ever sure to gain.
    """
    reach = shock.mean - shock.quantile(TAILS[:1])
    widening = np.maximum((np.abs(mean) / scale + reach) / (MOST_EXPECTED + reach), 1)
    return np.clip(mean, *np.outer([-1, 1], MOST_EXPECTED * scale * widening)), widening


def _dependence(shocks: Array) -> tuple[Array, Array, float]:
    """Loadings and residuals as in `Prediction`, and the recent size of the mean shock."""
    age = np.arange(len(shocks))[::-1]
    weights = sum(0.5 ** (age / life) / life for life in _LIVES)
    root = np.sqrt(weights / np.sum(weights))
    clipped = np.clip(shocks, -_SHOCK_CLIP, _SHOCK_CLIP)
    mean = np.nan_to_num(across(clipped)) * root
    seen, columns = np.isfinite(clipped), np.nan_to_num(clipped) * root[:, None]
    # Each market's correlation is taken over its own days, so that holidays do not lower it.
    own_size = np.sqrt((columns**2).sum(axis=0)) + 1e-12
    mean_size = np.sqrt(mean**2 @ seen) + 1e-12
    loadings = mean @ columns / (own_size * mean_size)
    residuals = columns / own_size - loadings * seen * mean[:, None] / mean_size
    level = np.sqrt(np.nansum(across(clipped**2) * root**2)) + 1e-12
    return loadings, residuals, max(float(np.sqrt(mean @ mean) / level), 1e-3)
