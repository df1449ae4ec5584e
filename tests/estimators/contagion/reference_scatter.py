"""The default specification written a second time, as `reference` has the paper's."""

import numpy as np

from spillwatch.estimators.contagion.model import FAST_RANGE, PARAMETERS, SLOW_RANGE
from spillwatch.estimators.contagion.structure import Structure
from tests.estimators.contagion import reference
from tests.estimators.contagion.reference import Draw, autoregression, cut_normal, markov_chain

# Each extension is large enough to matter on ten days, and both limits on a regime's share bind.
PRIORS = reference.PRIORS._replace(
    scatter=True,
    most_high=0.45,
    most_low=0.5,
    drop=(0.6, 0.04),
    q_low=(4.0, 2.0),
    p_low=(3.0, 3.0),
    growth=0.5,
    lag=(0.3, 0.06),
    tie_slow=(1.0, 0.2),
    tie_fast=(0.5, 0.1),
    scatter_sd=0.4,
)


def limited(generator, q_prior, p_prior, most, count):
    q, p = generator.beta(*q_prior, 40 + 5 * count), generator.beta(*p_prior, 40 + 5 * count)
    allowed = (1 - q) / (2 - q - p) < most
    return q[allowed][:count], p[allowed][:count]


class ScatterProblem(reference.Problem):
    priors, names = PRIORS, PARAMETERS

    def __init__(self, group, lagging, days=10):
        group = np.array(group)
        loading = np.linspace(0.7, 1.3, len(group)) * (group >= 0)
        lag = 0.3 * np.isin(np.arange(len(group)), lagging)
        super().__init__(len(group), days, Structure(group, loading, lag))
        self.is_factor = np.arange(self.structure.series) == self.markets

    def regimes(self, generator):
        series, value, excess = self.structure.series, {}, 0
        for sign, names, most in (
            (1, ("gamma", "q", "p"), PRIORS.most_high),
            (-1, ("drop", "q_low", "p_low"), PRIORS.most_low),
        ):
            size, *stays = (getattr(PRIORS, name) for name in names)
            size = cut_normal(generator, size, series, low=0) * self.is_market
            q, p = limited(generator, *stays, most, series)
            value |= dict(zip(names, (size, q, p), strict=True))
            excess = excess + sign * size * (1 - q) / (2 - q - p)
        return value, excess

    def prior_draw(self, generator):
        (value, loading), days, markets = (
            self.parameters_and_loadings(generator),
            self.days,
            self.markets,
        )
        series, groups, factors = self.structure.series, self.structure.groups, self.is_factor
        keep = np.array([generator.uniform(*SLOW_RANGE), generator.uniform(*FAST_RANGE)])
        sd = generator.exponential(PRIORS.scatter_sd, 2)
        lag = cut_normal(generator, PRIORS.lag, markets) * (self.structure.lag != 0)
        value |= {
            "growth": generator.exponential(PRIORS.growth, series) * ~factors,
            "lag": np.append(lag, np.zeros(1 + groups)),
            "group_loading": np.concatenate([self.structure.loading, [0], -np.ones(groups)]),
            "tie_slow": np.where(factors, cut_normal(generator, PRIORS.tie_slow, 1), 1),
            "tie_fast": np.where(factors, cut_normal(generator, PRIORS.tie_fast, 1), 1),
            "phi_slow": keep[0] * factors,
            "sd_slow": sd[0] * factors,
            "phi_fast": keep[1] * factors,
            "sd_fast": sd[1] * factors,
        }
        scatter = autoregression(generator, keep, sd**2 * (1 - keep**2), days)
        h = value["mu"] + autoregression(generator, value["phi"], value["sigma2"], days)
        h += scatter @ [value["tie_slow"], value["tie_fast"]]
        paths = (np.exp(h / 2) * generator.standard_t(value["nu"], h.shape))[:, markets:]
        for day in range(days):
            carried = value["ar"][markets:] * paths[day - 1] * (day > 0)
            factor = carried[0] + paths[day, 0]
            paths[day] = carried + paths[day] * np.hypot(1, value["growth"][markets:] * factor)
        high, low = (
            markov_chain(generator, value[q][:markets], value[p][:markets], days)
            for q, p in (("q", "p"), ("q_low", "p_low"))
        )
        return Draw(value, h, loading, high, paths[:, 0], low, np.vstack([scatter.T, paths.T[1:]]))

    def exposure(self, draw):
        lag, before = draw.own("lag"), np.append(0, draw.factor[:-1])
        return (1 - lag) * (self.covers @ draw.factor) + lag * (self.covers @ before)

    def explained(self, draw):
        regional = np.einsum("tis,is->ti", self.covers, draw.common[2 + self.structure.group])
        return draw.slope * self.exposure(draw) + self.structure.loading * regional

    def scale(self, draw):
        widened = self.spans + (draw.own("growth") * self.exposure(draw)) ** 2
        return np.sqrt(widened * np.exp(draw.log_variance[:, : self.markets]))

    def returns_given(self, draw, generator):
        residual = self.scale(draw) * generator.standard_t(draw.own("nu"), self.seen.shape)
        for day in range(1, self.days):
            residual[day] += self.link[day] * draw.own("ar") * residual[day - 1]
        return np.where(self.seen, self.explained(draw) + residual, np.nan)

    def standardised(self, returns, draw):
        rest = slice(self.markets, None)
        residual = np.nan_to_num(returns - self.explained(draw))
        residual = np.column_stack([residual, draw.factor, *draw.common[2:]])
        link = np.column_stack([self.link, *[np.arange(self.days) > 0] * (len(draw.common) - 1)])
        shocks = residual - link * draw.value["ar"] * np.roll(residual, 1, axis=0)
        widening = np.hypot(1, draw.value["growth"][rest] * draw.factor[:, None])
        return shocks / np.hstack(
            [self.scale(draw), widening * np.exp(draw.log_variance[:, rest] / 2)]
        )

    def own_features(self, draw, shocks):
        """Each ties a new state to its own parameters or to the shocks."""
        value, markets, scatter = draw.value, self.markets, draw.common[:2].T
        keep, sd = (
            np.array([value[f"{name}_{part}"][markets] for part in ("slow", "fast")])
            for name in ("phi", "sd")
        )
        steps = np.tanh((scatter[1:] - keep * scatter[:-1]) / (sd * np.sqrt(1 - keep**2)))
        own = draw.log_variance - value["mu"] - scatter @ [value["tie_slow"], value["tie_fast"]]
        own_steps = np.tanh((own[1:] - value["phi"] * own[:-1]) / np.sqrt(value["sigma2"]))
        squares, size = shocks[:, :markets] ** 2, np.tanh(np.abs(draw.factor))[:, None]
        scores, change = np.tanh(scatter / sd), np.tanh(np.diff(draw.factor, prepend=0))[:, None]
        return np.concatenate(
            [
                scores[0],
                scores[0] ** 2,
                np.mean(steps**2, axis=0),
                steps.T @ own_steps.mean(axis=1),
                scores.T @ squares.mean(axis=1),
                np.mean(np.tanh(draw.common[2:]) ** 2, axis=1),
                np.mean(own_steps**2),
                np.mean(squares * size),
                np.mean(squares * np.roll(squares, 1, axis=1)),
                np.mean(shocks * np.roll(shocks, 1, axis=1), axis=0),
                np.mean(shocks[:, :markets] * change),
                np.mean(shocks[:, :markets] * np.tanh(draw.factor)[:, None] * draw.low),
                draw.low[[0, -1]].mean(axis=1),
                np.mean(draw.low[1:] * draw.low[:-1]),
                np.mean(draw.low * draw.regime),
                np.mean(np.diff(draw.loading, axis=0)[1:] ** 2 * size[1:-1] * size[2:]),
            ],
            axis=None,
        )
