"""The distribution of each market's next return, and of all of them together."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtri

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk.levels import CUTS, TAILS
from spillwatch.estimators.risk.panel.estimation import Coefficients
from spillwatch.estimators.risk.panel.features import across, build
from spillwatch.estimators.risk.skew_t import SkewT
from spillwatch.records import LONGEST_SPAN

SCENARIOS = 32_000  # each tail holds a whole number of them
_WINDOW, _LIVES = 400, (12, 100)  # days of shocks that give the correlations, and their half-lives
_SHOCK_CLIP = 5.0  # deviations; one bad tick must not set a correlation
_FEWEST_RETURNS = 20  # before a market's shocks count
_INDEPENDENT = 0.005  # for each position up to twenty: the residuals' correlations are shrunk by it


@dataclass(frozen=True)
class Prediction:
    """A market's next log return, in percent, is ``centre + scale * shock``."""

    centre: Array
    scale: Array
    shock: SkewT
    common: SkewT
    loadings: Array  # (markets,): each shock's correlation with the common one
    residuals: Array  # (days, markets): weighted so that their cross products are covariances
    fresh: Array  # (markets,): the part of the scale that is for days to come, not for missed ones

    def risk(self) -> Array:
        """VaR and ES, (2, levels, markets), as positive losses."""
        points = np.array([self.shock.quantile(TAILS), self.shock.mean_below(TAILS)])
        return np.asarray(-(self.centre + self.scale * points[..., None]))

    def quantiles(self) -> Array:
        """Of the return, (cuts, markets)."""
        return np.asarray(self.centre + self.scale * self.shock.quantile(CUTS)[:, None])

    def scenarios(self, markets: Array, seed: int) -> Array:
        """Equally likely joint returns of these markets, (markets, `SCENARIOS`).

        A skewed common shock and multivariate t residuals decide only the ranks. Each market then
        takes the slices of its own distribution in that order, so its own VaR and ES are exact.
        """
        order, mixing, normals = _points(len(markets), seed)
        residuals, loadings, fresh = (
            self.residuals[:, markets],
            self.loadings[markets],
            self.fresh[markets],
        )
        # The common shock of a missed day is known, so what is left of that day is all residual.
        missed = np.sqrt(np.maximum(1 - fresh**2, 0) / np.maximum(1 - loadings**2, 1e-6))
        covariance = (1 - _INDEPENDENT * min(len(markets), 20)) * residuals.T @ residuals
        covariance *= np.outer(fresh, fresh) + np.outer(missed, missed)
        np.fill_diagonal(covariance, np.maximum(1 - (fresh * loadings) ** 2, 1e-6))
        root = np.linalg.cholesky(covariance).astype(np.float32)
        common = _slices(self.common)[order]
        spread = _spreads(self.shock.degrees)[mixing]
        latent = (fresh * loadings)[:, None] * common + spread * (root @ normals)
        shocks = np.empty(latent.shape)
        np.put_along_axis(shocks, np.argsort(latent, axis=1), _slices(self.shock)[None], axis=1)
        return np.asarray(self.centre[markets, None] + self.scale[markets, None] * shocks)


def predict(returns: Array, spans: Array, ahead: Array, coefficients: Coefficients) -> Prediction:
    """``spans`` has one more row, for the next return, of whose days ``ahead`` are still to come.

    The days that a market has missed are filled in from the others' shocks on those days.
    """
    features = build(returns, spans[:-1]).tail(_WINDOW + 1)
    shock, common = SkewT(*coefficients.shock.tolist()), SkewT(*coefficients.common.tolist())
    scales, leads = coefficients.scales(features), features.moves @ coefficients.leads
    shocks = (features.daily[1:] / scales[:-1] - leads[:-1] - shock.mean) / shock.deviation
    young = np.isfinite(returns[:-1]).cumsum(axis=0)[-len(shocks) :] < _FEWEST_RETURNS
    shocks[young | (spans[-1 - len(shocks) : -1] > 1)] = np.nan
    mean_shock = np.nan_to_num(across(np.where(features.typical[:-1], shocks, np.nan)))
    loadings, residuals, mean_size = _dependence(shocks)

    ahead = np.minimum(ahead, np.minimum(spans[-1], LONGEST_SPAN))
    missed = np.minimum(spans[-1], LONGEST_SPAN) - ahead
    days = min(LONGEST_SPAN, len(shocks))
    shut = np.arange(days, 0, -1)[:, None] <= missed
    past = scales[-days - 1 : -1] * shut
    implied = shock.deviation * loadings * mean_shock[-days:, None] / mean_size
    caught_up = (past * (leads[-days - 1 : -1] + shock.mean + implied)).sum(axis=0)
    # On a day that surprised the others, the part that is the market's own was larger too.
    unseen = (np.maximum(past, scales[-1] * shut) ** 2).sum(axis=0) * (1 - loadings**2)
    scale = np.sqrt(ahead * scales[-1] ** 2 + unseen)
    mean = caught_up + scales[-1] * (leads[-1] + ahead * shock.mean)
    fresh = np.sqrt(ahead) * scales[-1] / scale
    return Prediction(mean - scale * shock.mean, scale, shock, common, loadings, residuals, fresh)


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


@lru_cache(maxsize=4)
def _slices(distribution: SkewT) -> Array:
    return distribution.slices(SCENARIOS)


@lru_cache(maxsize=2)
def _spreads(degrees: float) -> Array:
    """What turns a normal into a t of variance 1, at evenly spaced probabilities."""
    halved = gammaincinv(degrees / 2, (np.arange(SCENARIOS) + 0.5) / SCENARIOS)
    return np.asarray(np.sqrt((degrees / 2 - 1) / halved))


@lru_cache(maxsize=4)
def _points(markets: int, seed: int) -> tuple[Array, Array, Array]:
    """Two rankings and the normals, from Sobol points. They are the same each day."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(markets + 2, rng=np.random.default_rng(seed))
    points = sequence.random_base2(SCENARIOS.bit_length())[:SCENARIOS].T
    order, mixing = points[:2].argsort(axis=1).argsort(axis=1)
    return order, mixing, ndtri(np.clip(points[2:], 1e-9, 1 - 1e-9)).astype(np.float32)
