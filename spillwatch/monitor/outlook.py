"""Tomorrow's distribution under the config's specification, for markets alone and together."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spillwatch.estimators.contagion import forecast, joint
from spillwatch.estimators.contagion.data import daily_means
from spillwatch.estimators.contagion.posterior import Estimate, Posterior
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.estimators.risk.panel.estimation import Coefficients, estimate
from spillwatch.estimators.risk.panel.prediction import predict
from spillwatch.records import LONGEST_SPAN, Panel

Array = NDArray[Any]
_RENEWAL = 20  # the panel forecaster is estimated on a whole multiple of so many days
_FORMAT = 1  # of its coefficients


class PanelOutlook:
    """The default. It is a function of the returns alone, with no Monte Carlo noise."""

    def __init__(self, panel: Panel, earlier: Mapping[str, Array], seed: int) -> None:
        """``earlier`` is an earlier day's `arrays`, which only saves estimating the same again."""
        days = len(panel.dates) // _RENEWAL * _RENEWAL
        # In single precision, so that the last bit of another machine's logarithm changes nothing.
        returns = panel.returns[:days].astype(np.float32).astype(float)
        key = np.array([_FORMAT, panel.digest(days)], str)
        if np.array_equal(earlier.get("panel.key", ()), key):
            found = Coefficients(*(earlier[f"panel.{name}"] for name in Coefficients._fields))
        else:
            found = estimate(returns, panel.spans[:days])
        self.arrays = {
            f"panel.{name}": one for name, one in {**found._asdict(), "key": key}.items()
        }
        self._prediction, self._seed = predict(panel.returns, panel.spans, panel.ahead, found), seed
        self.risk, self.quantiles = self._prediction.risk(), self._prediction.quantiles()
        if not np.isfinite(self.risk).all():
            raise FloatingPointError("a forecast is not finite")

    def scenarios(self, markets: Array) -> Array:
        """Equally likely joint log returns in percent, (markets, scenarios)."""
        return self._prediction.scenarios(markets, self._seed)


class Regimes:
    """What only the factor model can say of tomorrow."""

    def __init__(self, panel: Panel, posterior: Posterior, seed: int) -> None:
        self._panel, self._posterior, self._seed = panel, posterior, seed

    def scenarios(self, markets: Array) -> tuple[Array, Array]:
        """Joint log returns, and the same with every market kept out of the high regime."""
        span = np.minimum(self._panel.spans[-1, markets], LONGEST_SPAN)
        ahead = np.minimum(self._panel.ahead[markets], span)
        generator = np.random.default_rng([self._seed, len(self._panel.dates)])
        full, calm = joint.scenarios(self._today(markets), span - ahead, ahead, generator)
        drift = (span * self._means[markets])[:, None]
        return full + drift, calm + drift

    def stressed(self, markets: Array, factor: float, forced: Array) -> Array:
        """See `joint.stressed`."""
        return joint.stressed(self._today(markets), factor, forced)

    @cached_property
    def _means(self) -> Array:
        return daily_means(self._panel.returns, self._panel.spans[:-1])

    def _today(self, markets: Array) -> joint.Today:
        panel = self._panel
        centred = np.where(panel.spans[-2] == 1, panel.returns[-1] - self._means, np.nan)
        particles, structure = self._posterior.particles, self._posterior.structure
        return joint.Today.of(particles, markets, structure, centred[markets])


class PosteriorOutlook:
    """The paper's: the factor model's posterior predictive."""

    def __init__(self, estimate: Estimate, regimes: Regimes) -> None:
        self.arrays: dict[str, Array] = {}
        self.risk, self._regimes = estimate.risk, regimes
        self.quantiles = forecast.quantiles(estimate.scenarios, estimate.drift)

    def scenarios(self, markets: Array) -> Array:
        """Rid of their Monte Carlo error at each market's published VaRs and its last ES."""
        returns, _ = self._regimes.scenarios(markets)
        drawn = np.quantile(returns, TAILS[::-1], axis=1, method="hazen").T
        for row, own, exact in zip(returns, drawn, -self.risk[0, ::-1].T[markets], strict=True):
            row += np.interp(row, [*own, np.median(row)], [*(exact - own), 0])
        edge, mean = -self.risk[:, -1, markets, None]
        excess = np.minimum(returns - edge, 0)
        stretch = (mean - edge) * TAILS[-1] / excess.mean(axis=1, keepdims=True)
        return np.asarray(returns + (stretch - 1) * excess)


Outlook = PanelOutlook | PosteriorOutlook
