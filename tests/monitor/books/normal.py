"""A forecast whose returns are normal, with no contagion and no change of volatility."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm, qmc

from spillwatch.estimators.risk.panel.forward import Dynamics
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.books.factors import Factors
from spillwatch.monitor.books.forecast import Forecast
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.books.positions import Books
from spillwatch.monitor.config.schema import Config
from spillwatch.records import Observations

NAMES = ["A", "B", "US", "USD"]  # the last is the dollar's price in euros
SIZES = np.array([0.10, 0.15, 0.12, 0.08])  # percent; small, so that profits are nearly linear
CORRELATION = np.array([[1, 0.8, 0.5, 0], [0.8, 1, 0.4, 0], [0.5, 0.4, 1, -0.5], [0, 0, -0.5, 1]])
DATES = pd.bdate_range(end="2025-12-31", periods=1500)


def history():
    normals = np.random.default_rng(7).standard_normal((len(DATES), 4))
    returns = normals @ np.linalg.cholesky(CORRELATION).T * SIZES
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0) / 100), DATES, NAMES)


def forecast(
    closes=None, day=date(2025, 12, 31), scale=1.0, correlation=CORRELATION, jump=0.0, **keys
):
    """With ``jump``, B takes so much more of A's move in every tenth scenario."""
    closes = history() if closes is None else closes
    normals = norm.ppf(qmc.Sobol(3, rng=1).random_base2(15)[:32_000].T)
    calm = scale * SIZES[:3, None] * (np.linalg.cholesky(correlation[:3, :3]) @ normals)
    full = calm.copy()
    full[1] += jump * calm[0] * (np.random.default_rng(1).random(32_000) < 0.1)
    still = Dynamics(
        means=np.ones((9, 4)),
        spreads=np.ones(2),
        usual=np.append(scale * SIZES[:3], 1),
        usual_spread=np.ones(()),
        typical=np.ones(3, bool),
        levels=np.zeros(3),
        own=np.zeros(9),
        shared=np.zeros(12),
        leads=np.zeros((3, 3)),
        shock=np.array([0.0, 1.0]),
    )
    rest = {"spans": np.ones(3, int), "ahead": np.ones(3, int), "figures": np.zeros((3, 6))}
    outlook = Outlook(day, NAMES[:3], 0, full, calm, rest | still._asdict())
    rates = Observations(100 / closes[["USD"]], {"USD": "fx"})
    data = MarketData(closes[NAMES[:3]], dict.fromkeys(NAMES[:3], "prices"), rates=rates)
    config = Config(markets={"US": {"currency": "USD"}}, **keys)
    return Forecast(Factors(outlook, data), Books(config, data, Path()))
