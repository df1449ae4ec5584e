"""A day's rows of the table ``systemic``, from its scenarios and what was known of each firm."""

import logging

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.estimators.books import systemic
from spillwatch.ingest import series
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.names import Names
from spillwatch.monitor.books.factors import Factors
from spillwatch.monitor.config.schema import Config
from spillwatch.records import FIRM_KINDS, listed

_OLDEST = 500  # days, after which a value or a balance sheet no longer counts
_log = logging.getLogger(__name__)


def measure(factors: Factors, data: MarketData, config: Config) -> pd.DataFrame:
    """A row for each market that has a forecast, but for the index. Losses are positive."""
    outlook, own, names = factors.outlook, config.systemic, Names(data.kinds, config.aliases)
    markets = pd.Index(outlook.markets)
    firms = _firms(factors, data, names, own.reporting_lag).reindex(markets)
    is_index = markets == (names.of_heading(own.index) if own.index else None)
    if own.index and not (is_index & outlook.live).any():
        raise InputError(f"systemic.index: {own.index!r} has no forecast on {outlook.day}")
    kept, scenarios = outlook.live & ~is_index, outlook.ordinary
    if own.index:
        system = scenarios[is_index][0]
    else:
        weights = firms["market_value"].fillna(0).to_numpy() * kept
        system = systemic.system_of(scenarios, weights if weights.any() else 1.0 * kept)
    mes, whole = systemic.mes(scenarios, system, 1 - own.level)
    loss = systemic.long_run_mes(mes / whole, own.fall)
    value, debt = firms[["market_value", "debt"]].to_numpy().T
    rows = {"market": markets, "level": own.level, "mes": mes, "long_run_mes": 100 * loss}
    rows["delta_covar"] = systemic.delta_covar(scenarios, system, 1 - own.level)
    rows["srisk"] = systemic.srisk(value, debt, loss, own.capital_ratio)
    found = pd.DataFrame(rows | {"market_value": value, "debt": debt})[kept]
    if firms.notna().any(axis=None) and (lacking := [*found["market"][found["srisk"].isna()]]):
        cause = "no market value and debt are known, or they are over 500 days old"
        _log.warning("There is no SRISK on %s for %s: %s", outlook.day, listed(lacking), cause)
    return found.reset_index(drop=True)


def _firms(factors: Factors, data: MarketData, names: Names, lag: int) -> pd.DataFrame:
    """Market value and debt. An older value is moved with the returns since."""
    day, found = pd.DatetimeIndex([factors.outlook.day]), {}
    for kind in FIRM_KINDS:
        stored = series.of_kind(data.rates, kind).rename(columns=names.of_heading)
        if stored.empty:
            continue
        stored = stored.T.groupby(level=0).last().T  # under a former name too
        values, ages = (
            one.iloc[0] for one in series.known_on(stored, day, lag * (kind != "market_value"))
        )
        found[kind] = values.where(ages <= _OLDEST)
        if kind == "market_value" and (ages > 0).any():
            returns = factors.panel.frame.iloc[-_OLDEST:].reindex(columns=ages.index)
            since = (pd.DatetimeIndex(returns.index) - day[0]).days.to_numpy()
            is_later = np.less.outer(-since, ages.to_numpy())
            found[kind] *= np.exp(returns.where(is_later).sum() / 100)
    firms = pd.DataFrame(found, columns=FIRM_KINDS, dtype=float)
    debt = firms["debt"].fillna(firms["assets"] - firms["equity"])
    return pd.DataFrame({"market_value": firms["market_value"], "debt": debt}).where(
        lambda one: one > 0
    )
