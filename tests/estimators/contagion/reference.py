"""The model written a second time, plainly, on tiny problems. Nothing here is shared with it."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from spillwatch.estimators.contagion.data import new_scratch, prepare
from spillwatch.estimators.contagion.model import PAPER_PARAMETERS, PARAMETERS, Priors, State
from spillwatch.estimators.contagion.structure import Structure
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


PAPERS = PARAMETERS[:PAPER_PARAMETERS]


@dataclass
class Draw:
    """All unknowns. The series of ``value`` and ``log_variance``: markets, factor, groups."""

    value: dict
    log_variance: np.ndarray
    loading: np.ndarray
    regime: np.ndarray
    factor: np.ndarray
    low: np.ndarray | float = 0.0
    common: np.ndarray = field(default_factory=lambda: np.zeros((2, 1)))  # slow, fast, groups

    def own(self, name):
        """A parameter's values for the markets."""
        return self.value[name][: self.loading.shape[1]]

    @property
    def slope(self):
        drop = self.own("drop") if "drop" in self.value else 0
        return self.loading + self.own("gamma") * self.regime - drop * self.low

    def to_state(self):
        (days, markets), series = self.loading.shape, len(self.value["mu"])

        def padded(path, factors=0):
            rest = np.zeros((days, series - markets))
            rest[:, 0] = factors
            return to_blocks(np.hstack([np.broadcast_to(path, (days, markets)), rest]))

        rows = np.stack([self.value.get(name, np.zeros(series)) for name in PARAMETERS])
        usable = {"phi": 0.5, "sigma2": 0.1, "nu": 10, "q": 0.5, "p": 0.5, "sigma2_loading": 0.1}
        idle = np.array([[(usable | {"q_low": 0.5}).get(name, 0)] for name in PARAMETERS])
        parameters = to_blocks(rows, fill=np.nan)
        return State(
            np.where(np.isnan(parameters), idle, parameters),
            to_blocks(self.log_variance.astype(np.float32)),
            padded(self.loading, -1).astype(np.float32),
            padded(self.regime).astype(np.uint8),
            padded(self.low).astype(np.uint8),
            self.factor.copy(),
            np.ascontiguousarray(self.common * np.ones(days)),
        )

    @classmethod
    def of(cls, state, markets, names=PAPERS):
        series = markets - 1 + len(state.common)
        return cls(
            dict(zip(names, from_blocks(state.parameters, series).copy(), strict=False)),
            from_blocks(state.log_variance, series).astype(float),
            from_blocks(state.loading, markets).astype(float),
            from_blocks(state.regime, markets).astype(float),
            state.factor.copy(),
            from_blocks(state.low, markets).astype(float),
            state.common.copy(),
        )


def cut_normal(generator, prior, count, low=-np.inf, high=np.inf):
    draws = generator.normal(prior[0], prior[1] ** 0.5, 50 + 5 * count)
    return draws[(draws > low) & (draws < high)][:count]


def markov_chain(generator, q, p, days):
    states, chance = np.empty((days, len(q))), (1 - q) / (2 - q - p)
    for day in range(days):
        states[day] = generator.random(len(q)) < chance
        chance = np.where(states[day], p, 1 - q)
    return states


def autoregression(generator, phi, sigma2, days):
    path = generator.normal(size=(days, len(phi))) * sigma2**0.5
    path[0] /= (1 - phi**2) ** 0.5
    for day in range(1, days):
        path[day] += phi * path[day - 1]
    return path


class Problem:
    """A pattern of observations: a late starter, a hole, and holidays that are caught up on."""

    priors, names = PRIORS, PAPERS

    def __init__(self, markets=3, days=10, structure=None):
        self.markets, self.days = markets, days
        self.structure = structure or Structure.plain(markets)
        self.is_market = np.arange(self.structure.series) < markets
        self.seen, self.spans = np.ones((days, markets), bool), np.ones((days, markets), int)
        self.seen[:2, 0] = self.seen[5, 0] = False
        self.seen[3:5, 1], self.spans[5, 1] = False, 3
        self.seen[-2, -1], self.spans[-1, -1] = False, 2
        one_day = self.seen & (self.spans == 1)
        self.link = one_day & np.vstack([np.zeros(markets, bool), one_day[:-1]])
        # covers[t, i, s] is 1 if market i's return on day t includes day s.
        lags = np.subtract.outer(np.arange(days), np.arange(days))[:, None, :]
        self.covers = (lags >= 0) & (lags < self.spans[..., None])

    def regimes(self, generator):
        """Their parameters, and each series' mean addition to the loading."""
        series = self.structure.series
        gamma = cut_normal(generator, PRIORS.gamma, series, low=0) * self.is_market
        q, p = generator.beta(*PRIORS.q, series), generator.beta(*PRIORS.p, series)
        return {"gamma": gamma, "q": q, "p": p}, gamma * (1 - q) / (2 - q - p)

    def parameters_and_loadings(self, generator):
        days, markets, series = self.days, self.markets, self.structure.series
        # The prior is conditioned on the mean loading, which tilts it toward smaller variances.
        share = self.seen / self.seen.sum()
        onward = share[::-1].cumsum(axis=0)[::-1]  # the weight of each shock in the mean loading
        while True:
            value, excess = self.regimes(generator)
            unit = 1 + onward[0] @ excess[:markets]
            shape, scale = PRIORS.sigma2_loading
            walk = scale * unit**2 / generator.gamma(shape, size=series)
            first = np.full(markets, PRIORS.first_loading[1])
            variances = np.vstack([first, np.tile(walk[:markets], (days - 1, 1))])
            spread = variances * onward**2
            if generator.random() ** 2 < spread[0].sum() / spread.sum():
                break
        shocks = generator.normal(size=(days, markets)) * variances**0.5
        shocks -= variances * onward * (onward * shocks).sum() / spread.sum()
        value = {
            "mu": cut_normal(generator, PRIORS.mu, series),
            "phi": cut_normal(generator, PRIORS.phi, series, -1, 1),
            "sigma2": PRIORS.sigma2[1] / generator.gamma(PRIORS.sigma2[0], size=series),
            "ar": cut_normal(generator, PRIORS.ar, series, -1, 1),
            "nu": generator.uniform(*PRIORS.nu, series),
            "sigma2_loading": walk,
        } | value
        return {name: value[name] for name in PARAMETERS if name in value}, 1 + shocks.cumsum(
            axis=0
        )

    def prior_draw(self, generator):
        value, loading = self.parameters_and_loadings(generator)
        h = value["mu"] + autoregression(generator, value["phi"], value["sigma2"], self.days)
        factor = np.exp(h[:, -1] / 2) * generator.standard_t(value["nu"][-1], self.days)
        for day in range(1, self.days):
            factor[day] += value["ar"][-1] * factor[day - 1]
        regime = markov_chain(generator, value["q"][:-1], value["p"][:-1], self.days)
        return Draw(value, h, loading, regime, factor)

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

    def standardised(self, returns, draw):
        return self.shocks(returns, draw) / np.exp(draw.log_variance / 2)

    def own_features(self, draw, shocks):
        """For Geweke's test, beside those of every problem."""
        return []

    def log_density(self, returns, draw):
        """(days, series): of each shock, and 0 where missing."""
        scale = np.column_stack([self.scale(draw), np.exp(draw.log_variance[:, -1] / 2)])
        density = stats.t.logpdf(self.shocks(returns, draw), draw.value["nu"], scale=scale)
        return density * np.column_stack([self.seen, np.ones(self.days)])

    def layout(self, returns):
        data = prepare(returns, self.spans, np.zeros(self.markets), self.structure)
        return data, new_scratch(data)
