"""The model written a second time, plainly, on tiny problems. Nothing here is shared with it."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from spillwatch.estimators.contagion.data import new_scratch, prepare
from spillwatch.estimators.contagion.model import PARAMETERS, Priors, State
from spillwatch.estimators.kernels.lanes import from_blocks, to_blocks

# Tight enough for a short chain to cover, and with AR terms large enough to matter.
PRIORS = Priors(
    mu=(-0.5, 0.3),
    phi=(0.5, 0.1),
    sigma2=(6.0, 1.0),
    ar=(0.5, 0.06),
    nu=(3.0, 15.0),
    gamma=(0.8, 0.25),
    q=(4.0, 2.0),
    p=(3.0, 3.0),
    sigma2_loading=(6.0, 0.15),
    first_loading=(1.0, 0.25),
)


@dataclass
class Draw:
    """All unknowns. The factor is the last series of ``value`` and of ``log_variance``."""

    value: dict
    log_variance: np.ndarray
    loading: np.ndarray
    regime: np.ndarray
    factor: np.ndarray

    @property
    def slope(self):
        return self.loading + self.value["gamma"][:-1] * self.regime

    def to_state(self):
        def with_factor(path, value):
            return np.column_stack([path, np.full(len(path), value)])

        parameters = to_blocks(np.stack([self.value[name] for name in PARAMETERS]), fill=np.nan)
        idle = np.array([0, 0.5, 0.1, 0, 10, 0, 0.5, 0.5, 0.1])[:, None]
        return State(
            np.where(np.isnan(parameters), idle, parameters),
            to_blocks(self.log_variance.astype(np.float32)),
            to_blocks(with_factor(self.loading, -1).astype(np.float32), fill=-1),
            to_blocks(with_factor(self.regime, 0).astype(np.uint8)),
            self.factor.copy(),
        )

    @classmethod
    def of(cls, state, markets):
        return cls(
            dict(zip(PARAMETERS, from_blocks(state.parameters, markets + 1).copy(), strict=True)),
            from_blocks(state.log_variance, markets + 1).astype(float),
            from_blocks(state.loading, markets).astype(float),
            from_blocks(state.regime, markets).astype(float),
            state.factor.copy(),
        )


class Problem:
    """A pattern of observations: a late starter, a hole, and holidays that are caught up on."""

    def __init__(self, markets=3, days=10):
        self.markets, self.days = markets, days
        self.seen, self.spans = np.ones((days, markets), bool), np.ones((days, markets), int)
        self.seen[:2, 0] = self.seen[5, 0] = False
        self.seen[3:5, 1], self.spans[5, 1] = False, 3
        self.seen[-2, -1], self.spans[-1, -1] = False, 2
        one_day = self.seen & (self.spans == 1)
        self.link = one_day & np.vstack([np.zeros(markets, bool), one_day[:-1]])
        # covers[t, i, s] is 1 if market i's return on day t includes day s.
        lags = np.subtract.outer(np.arange(days), np.arange(days))[:, None, :]
        self.covers = (lags >= 0) & (lags < self.spans[..., None])

    def prior_draw(self, generator):
        days, markets, series = self.days, self.markets, self.markets + 1

        def normal(prior, low=-np.inf, high=np.inf):
            draws = generator.normal(prior[0], prior[1] ** 0.5, 50 + 5 * series)
            return draws[(draws > low) & (draws < high)][:series]

        # The prior is conditioned on the mean loading, which tilts it toward smaller variances.
        share = self.seen / self.seen.sum()
        onward = share[::-1].cumsum(axis=0)[::-1]  # the weight of each shock in the mean loading
        while True:
            gamma = np.append(normal(PRIORS.gamma, low=0)[:-1], 0)
            q, p = generator.beta(*PRIORS.q, series), generator.beta(*PRIORS.p, series)
            high = (1 - q) / (2 - q - p)
            unit = 1 + onward[0] @ (gamma * high)[:-1]
            shape, scale = PRIORS.sigma2_loading
            walk = scale * unit**2 / generator.gamma(shape, size=series)
            variances = np.vstack(
                [np.full(markets, PRIORS.first_loading[1]), np.tile(walk[:-1], (days - 1, 1))]
            )
            spread = variances * onward**2
            if generator.random() ** 2 < spread[0].sum() / spread.sum():
                break
        shocks = generator.normal(size=(days, markets)) * variances**0.5
        shocks -= variances * onward * (onward * shocks).sum() / spread.sum()

        value = {
            "mu": normal(PRIORS.mu),
            "phi": normal(PRIORS.phi, -1, 1),
            "sigma2": PRIORS.sigma2[1] / generator.gamma(PRIORS.sigma2[0], size=series),
            "ar": normal(PRIORS.ar, -1, 1),
            "nu": generator.uniform(*PRIORS.nu, series),
            "gamma": gamma,
            "q": q,
            "p": p,
            "sigma2_loading": walk,
        }
        h = generator.normal(size=(days, series)) * value["sigma2"] ** 0.5
        h[0] /= (1 - value["phi"] ** 2) ** 0.5
        regime, factor = np.empty((days, series)), generator.standard_t(value["nu"][-1], days)
        for day in range(days):
            h[day] += value["phi"] * h[day - 1] if day else 0
            factor[day] *= np.exp((h[day, -1] + value["mu"][-1]) / 2)
            factor[day] += value["ar"][-1] * factor[day - 1] if day else 0
            regime[day] = generator.random(series) < high
            high = np.where(regime[day], p, 1 - q)
        return Draw(value, h + value["mu"], 1 + shocks.cumsum(axis=0), regime[:, :-1], factor)

    def scale(self, draw):
        return np.sqrt(self.spans * np.exp(draw.log_variance[:, :-1]))

    def returns_given(self, draw, generator):
        residual = self.scale(draw) * generator.standard_t(draw.value["nu"][:-1], self.seen.shape)
        for day in range(1, self.days):
            residual[day] += self.link[day] * draw.value["ar"][:-1] * residual[day - 1]
        return np.where(self.seen, draw.slope * (self.covers @ draw.factor) + residual, np.nan)

    def shocks(self, returns, draw):
        """(days, series): the residuals' shocks, 0 where missing, and the factor's."""
        residual = np.nan_to_num(returns - draw.slope * (self.covers @ draw.factor))
        residual = np.column_stack([residual, draw.factor])
        link = np.column_stack([self.link, np.arange(self.days) > 0])
        return residual - link * draw.value["ar"] * np.roll(residual, 1, axis=0)

    def log_density(self, returns, draw):
        """(days, series): of each shock, and 0 where missing."""
        scale = np.column_stack([self.scale(draw), np.exp(draw.log_variance[:, -1] / 2)])
        density = stats.t.logpdf(self.shocks(returns, draw), draw.value["nu"], scale=scale)
        return density * np.column_stack([self.seen, np.ones(self.days)])

    def layout(self, returns):
        data = prepare(returns, self.spans, np.zeros(self.markets))
        return data, new_scratch(data)
