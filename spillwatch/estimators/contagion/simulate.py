"""Draw returns from the paper's model, in plain NumPy."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.contagion.model import PAPER_PARAMETERS, PARAMETERS
from spillwatch.estimators.kernels.lanes import Array

# Roughly the ranges that the paper estimates for European stock markets, with clearer regimes.
_MARKET_RANGES = {
    "mu": (-1.5, 0.0),
    "phi": (0.97, 0.99),
    "sigma2": (0.01, 0.025),
    "ar": (-0.05, 0.07),
    "nu": (7.0, 14.0),
    "gamma": (0.6, 1.2),
    "q": (0.9, 0.97),
    "p": (0.4, 0.6),
    "sigma2_loading": (0.0002, 0.0006),
}
_FACTOR = {"mu": -0.3, "phi": 0.985, "sigma2": 0.022, "ar": 0.01, "nu": 15.0}


class Simulation(NamedTuple):
    """Returns, and the truth behind them. In the parameters, the factor is the last series."""

    returns: Array  # (days, markets), in percent
    parameters: dict[str, Array]  # each (markets + 1,)
    factor: Array  # (days,)
    loading: Array  # (days, markets)
    regime: Array  # (days, markets)


def simulate(markets: int, days: int, generator: np.random.Generator) -> Simulation:
    """A panel with typical parameters, drawn anew for each market."""
    value = {
        name: np.append(generator.uniform(*_MARKET_RANGES[name], markets), _FACTOR.get(name, 0.0))
        for name in PARAMETERS[:PAPER_PARAMETERS]
    }
    series = markets + 1
    deviation = generator.normal(size=series) * np.sqrt(value["sigma2"] / (1 - value["phi"] ** 2))
    high = generator.random(series) < (1 - value["q"]) / (2 - value["q"] - value["p"])
    own = np.zeros(series)
    residual, regime = np.empty((days, series)), np.empty((days, series), bool)
    for day in range(days):
        shock = np.exp((value["mu"] + deviation) / 2) * generator.standard_t(value["nu"])
        residual[day] = own = value["ar"] * own + shock
        regime[day] = high
        deviation = value["phi"] * deviation + generator.normal(0, np.sqrt(value["sigma2"]))
        high = generator.random(series) < np.where(high, value["p"], 1 - value["q"])
    walk = generator.normal(0, np.sqrt(value["sigma2_loading"][:-1]), (days, markets)).cumsum(0)
    loading = walk - walk.mean(axis=0) + generator.uniform(0.7, 1.3, markets)
    loading += 1 - loading.mean()
    factor, regime = residual[:, -1], regime[:, :-1]
    returns = (loading + value["gamma"][:-1] * regime) * factor[:, None] + residual[:, :-1]
    return Simulation(returns, value, factor, loading, regime)
