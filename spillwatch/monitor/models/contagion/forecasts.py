"""Tomorrow's distribution under the config's specification, for markets alone and together."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spillwatch.estimators import plain
from spillwatch.estimators.contagion import forecast, joint
from spillwatch.estimators.contagion.data import daily_means
from spillwatch.estimators.contagion.model import State
from spillwatch.estimators.contagion.moments import moments
from spillwatch.estimators.contagion.posterior import Estimate, Posterior, Settings
from spillwatch.estimators.risk import scenarios, weighing
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.estimators.risk.panel.estimation import RENEWAL, Coefficients, estimate
from spillwatch.estimators.risk.panel.features import Features, build
from spillwatch.estimators.risk.panel.forward import Dynamics
from spillwatch.estimators.risk.panel.prediction import DAYS, Prediction, predict
from spillwatch.estimators.risk.panel.priors import PRIORS, RELEASED
from spillwatch.estimators.risk.pool import Exposure, Pool
from spillwatch.monitor.models.contagion import last_check
from spillwatch.records import LARGEST_MOVE, LONGEST_SPAN, JointForecast, Panel, identifier

Array = NDArray[Any]
_FORMAT = 2  # of the regression's coefficients
_LOSSES = "pool.losses"


class Later(NamedTuple):
    """What the days after tomorrow are drawn from."""

    dynamics: Dynamics
    ordinary: Prediction | None  # as if no market had a holiday; None if none has

    @classmethod
    def of(cls, panel: Panel, features: Features, found: Coefficients) -> Self:
        """At the panel's last day."""
        ones = np.ones_like(panel.ahead)
        ordinary = predict(features, ones, ones, found) if (panel.spans[-1] > 1).any() else None
        return cls(Dynamics.of(features, found), ordinary)

    def arrays(self, widening: Array, pool: Callable[[Prediction], Pool] | int) -> dict[str, Array]:
        """For `JointForecast.later`. ``pool`` is the forecast's, or else the regression's seed.

        ``widening`` is that of the forecast's own scenarios. It is for tomorrow alone.
        """
        found, every = self.dynamics._asdict(), np.arange(len(self.dynamics.levels))
        if not (own := self.ordinary):
            return found | {"widening": widening}
        if isinstance(pool, int):
            drawn, widening = own.scenarios(every, pool), own.widening
        else:
            drawn, widening = (pooled := pool(own)).scenarios(every)[0], pooled.widening
        return found | {"widening": widening, "ordinary": drawn.astype(np.float32)}


Regression = tuple[Prediction, dict[str, Array], Later]


def regression(panel: Panel, earlier: Mapping[str, Array], pooled: bool) -> Regression:
    """``earlier`` may have the arrays that are returned, which saves estimating the same again."""
    days, ranges = len(panel.dates) // RENEWAL * RENEWAL, panel.ranges if pooled else None
    of_ranges = [panel.digest_of_ranges(days), ranges is None] if pooled else []
    curbed = _curbed(panel)
    key = np.array([_FORMAT, panel.digest(days), *of_ranges], str)
    if np.array_equal(earlier.get("panel.key", ()), key):
        names = [name for name in Coefficients._fields if f"panel.{name}" in earlier]
        found = Coefficients(**{name: earlier[f"panel.{name}"] for name in names})
    else:
        # In single precision, so that the last bit of another machine's logarithm changes nothing.
        returns, *known = (
            one[:days].astype(np.float32).astype(float)
            for one in (curbed, ranges)
            if one is not None
        )
        found = estimate(build(returns, panel.spans[:days], *known), PRIORS if pooled else RELEASED)
    features = build(curbed, panel.spans[:-1], ranges, last=DAYS)
    arrays = {f"panel.{name}": one for name, one in {**found._asdict(), "key": key}.items()}
    prediction = predict(features, panel.spans[-1], panel.ahead, found)
    return prediction, arrays, Later.of(panel, features, found)


def _curbed(panel: Panel) -> Array:
    return panel.returns.clip(-LARGEST_MOVE, LARGEST_MOVE)


def prepared(spec: str, panel: Panel, earlier: Mapping[str, Array], seed: int) -> Regression | None:
    """All of the forecast that needs no posterior, and so can be done while the sampler runs."""
    if spec not in ("scatter", "panel"):
        return None
    own, *_ = found = regression(panel, earlier, spec == "scatter")
    common = own.common.standardised() if spec == "scatter" else own.common
    scenarios.prepare(len(panel.markets), common, own.shock, seed)
    return found


class PooledForecast:
    """The default: every figure comes from one set of scenarios."""

    def __init__(
        self,
        panel: Panel,
        found: Estimate,
        regressed: Regression,
        earlier: Mapping[str, Array],
        settings: Settings,
    ) -> None:
        """``earlier`` is another day's `arrays`, for the record that the weight rests on."""

        def about(back: int) -> Array:
            return np.array(identifier(panel.dates[-1 - back], len(panel.markets)))

        losses = earlier.get(_LOSSES, weighing.NO_LOSSES)
        if np.array_equal(earlier.get("pool.about", ()), about(1)):
            returns = np.where(panel.spans[-2] == 1, panel.returns[-1], np.nan)
            losses = weighing.after(losses, earlier["pool.risk"], returns)
        prediction, self.arrays, self._later = regressed
        today = moments(found.posterior.particles, found.posterior.structure, found.signals[0, -1])
        self.weight = weighing.weight(losses)
        self._rest = today, self.weight, settings.seed, settings.threads
        self.regimes = pool = Pool(prediction, *self._rest)
        self.risk, self.quantiles = pool.risk, pool.quantiles
        self.arrays |= {
            _LOSSES: losses,
            "pool.about": about(0),
            "pool.risk": pool.risk_at(weighing.WEIGHTS),
            "pool.exposure": np.array(pool.exposure),
        }

    def scenarios(self, markets: Array) -> Array:
        """Equally likely joint log returns in percent, (markets, scenarios)."""
        return self.regimes.scenarios(markets)[0]

    def later(self) -> dict[str, Array]:
        """See `JointForecast`."""
        return self._later.arrays(self.regimes.widening, lambda own: Pool(own, *self._rest))


def lasting(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """What a cold fit takes over from a checkpoint, since only daily forecasts can build it up."""
    return {name: arrays[name] for name in (_LOSSES,) if name in arrays}


class RegressionForecast:
    """The regression alone. It is a function of the returns, with no Monte Carlo noise."""

    weight = None

    def __init__(self, regressed: Regression, regimes: "Regimes", seed: int) -> None:
        prediction, self.arrays, later = regressed
        self.later = partial(later.arrays, prediction.widening, seed)
        self.regimes, self.scenarios = regimes, partial(prediction.scenarios, seed=seed)
        self.risk, self.quantiles = prediction.risk(), prediction.quantiles()


class Regimes:
    """What the paper's model says of tomorrow's regimes."""

    def __init__(self, panel: Panel, particles: State, seed: int) -> None:
        self._panel, self._particles, self._seed = panel, particles, seed

    def later(self) -> dict[str, Array]:
        """See `JointForecast`. This model has no regression, so it is the one of the priors."""
        features = build(_curbed(self._panel), self._panel.spans[:-1], last=DAYS)
        none, shapes = np.zeros((1, len(self._means))), np.array([PRIORS.shock, PRIORS.common])
        rest = none[0], none, *shapes, none.T
        later = Later.of(self._panel, features, Coefficients(PRIORS.centres(features), *rest))
        return later.arrays(np.ones(len(self._means)), self._seed)

    def exact(self, risk: Array, markets: Array) -> Array:
        """Scenarios rid of their Monte Carlo error at each market's VaRs and its last ES."""
        returns, _ = self.scenarios(markets)
        drawn = np.quantile(returns, TAILS[::-1], axis=1, method="hazen").T
        for row, own, exact in zip(returns, drawn, -risk[0, ::-1].T[markets], strict=True):
            row += np.interp(row, [*own, np.median(row)], [*(exact - own), 0])
        edge, mean = -risk[:, -1, markets, None]
        excess = np.minimum(returns - edge, 0)
        stretch = (mean - edge) * TAILS[-1] / excess.mean(axis=1, keepdims=True)
        return np.asarray(returns + (stretch - 1) * excess)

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
        return joint.Today.of(self._particles, markets, len(panel.markets), centred[markets])


class PosteriorForecast:
    """The paper's: the factor model's posterior predictive."""

    weight = None

    def __init__(self, estimate: Estimate, regimes: Regimes) -> None:
        self.arrays: dict[str, Array] = {}
        self.risk, self.regimes = estimate.risk, regimes
        self.quantiles = forecast.quantiles(estimate.scenarios, estimate.drift)
        self.scenarios, self.later = partial(regimes.exact, self.risk), regimes.later


Forecast = PooledForecast | RegressionForecast | PosteriorForecast


def of(
    spec: str,
    panel: Panel,
    found: Estimate,
    regressed: Regression | None,
    earlier: Mapping[str, Array],
    settings: Settings,
) -> Forecast:
    """``regressed`` is what was `prepared`, and ``earlier`` has yesterday's checkpoint's arrays."""
    if regressed and spec == "scatter":
        return PooledForecast(panel, found, regressed, earlier, settings)
    regimes = Regimes(panel, found.posterior.particles, settings.seed)
    if regressed:
        return RegressionForecast(regressed, regimes, settings.seed)
    return PosteriorForecast(found, regimes)


def joint_forecast(panel: Panel, own: Forecast, checked: last_check.Checked) -> JointForecast:
    """With the plain estimate for each market that failed the last check."""
    sizes = checked.sizes

    def both(markets: Array) -> tuple[Array, Array]:
        full, calm = own.regimes.scenarios(markets)
        return last_check.mended(full, sizes[markets]), last_check.mended(calm, sizes[markets])

    def later() -> dict[str, Array]:
        found = own.later()
        found["widening"] = np.where(sizes > 0, 1, found["widening"])
        if "ordinary" in found:
            day = plain.Markets.of(*panel.arrays).day
            found["ordinary"] = last_check.mended(found["ordinary"], day * (sizes > 0))
        return found

    draw, is_one_set = last_check.mending(own.scenarios, sizes), isinstance(own, PooledForecast)
    rest = own.regimes.stressed, is_one_set, later, checked.replacements
    return JointForecast(panel, checked.figures, draw, both, *rest)


def stored_scenarios(
    panel: Panel, arrays: Mapping[str, Array], figures: Array, seed: int
) -> Callable[[Array], Array]:
    """`JointForecast.scenarios` again, from a checkpoint of any specification but the default."""
    if "panel.key" in arrays:
        draw = partial(regression(panel, arrays, False)[0].scenarios, seed=seed)
    else:
        risk = figures.T[: 2 * len(TAILS)].reshape(2, len(TAILS), -1)
        draw = partial(Regimes(panel, Posterior.from_arrays(arrays).particles, seed).exact, risk)
    return last_check.mending(draw, arrays.get(last_check.KEY, np.zeros(len(panel.markets))))


def stored_exposure(panel: Panel, arrays: Mapping[str, Array], seed: int) -> Exposure | Regimes:
    """What a stress needs, from the checkpoint of the panel's last day."""
    if "pool.exposure" in arrays:
        return Exposure(*arrays["pool.exposure"])
    return Regimes(panel, Posterior.from_arrays(arrays).particles, seed)
