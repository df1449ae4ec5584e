"""The tables and figures of Everaert and Iseringhausen (2026). The bands are 95% ones."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.estimators.contagion import paths
from spillwatch.estimators.contagion.chains import Chains
from spillwatch.estimators.contagion.model import P, Q, estimated
from spillwatch.estimators.contagion.posterior import Day, Posterior, Settings
from spillwatch.estimators.diagnostics import geweke
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.monitor.models import protocol
from spillwatch.monitor.models.contagion import jumps
from spillwatch.monitor.models.contagion.model import settings_of
from spillwatch.monitor.models.contagion.tables import monitored, parameters_table
from spillwatch.monitor.models.exhibits import LINES, WHOLE, Exhibit
from spillwatch.monitor.progress import bars
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import DAILY_MODEL, Panel
from spillwatch.storage import checkpoints
from spillwatch.storage.tables import read_table

_Z95, _BAND = 1.96, (0.025, 0.975)
_THRESHOLDS = 0.5, 0.6, 0.7, 0.8, 0.9
_WINDOW_WORK = 500_000  # pairs of markets times windows, in a draw's rolling correlations


def _stored(workspace: Workspace) -> tuple[Posterior, Panel, Settings]:
    if not (checkpoint := checkpoints.load(workspace.database, DAILY_MODEL)):
        raise InputError(f"{workspace.folder} has published nothing yet; run `spillwatch fit`")
    model = protocol.load(DAILY_MODEL, workspace.config).as_fitted(checkpoint.description)
    sample = model.select(stored_data.load(workspace), checkpoint.date)
    if sample.description != checkpoint.description:
        raise InputError("the data or the config have changed; run `spillwatch fit --refit` first")
    return Posterior.from_arrays(checkpoint.arrays), sample.prepared, settings_of(model.config)


def _draws(posterior: Posterior, panel: Panel, settings: Settings) -> Iterator[paths.Draw]:
    day = Day(panel.returns, panel.spans, panel.ahead, settings, posterior.structure)
    sweeps = len(posterior.draws) * paths.ROUNDS * paths.SPACING
    with bars("Drawing the paths", sweeps) as tick:
        own = posterior.chains, posterior.steps, settings.priors, day.generator, settings.threads
        yield from paths.draws(Chains(day.data, *own, tick), posterior.structure)


def _line(panel: str, series: str, dates: Any, *values: Array) -> pd.DataFrame:
    columns = dict(zip(LINES, (panel, series, dates, *values), strict=False))
    return pd.DataFrame(columns).reindex(columns=LINES).dropna(subset="value")


def _volatilities(of_factor: bool, workspace: Workspace) -> pd.DataFrame:
    """The bands take the factor, and the volatilities' logs, as normal."""
    stored, sums, count = _stored(workspace), np.zeros(()), 0
    for draw in _draws(*stored):
        own = np.column_stack([draw.factor, np.log(draw.volatility), draw.volatility])
        sums, count = sums + np.array([own, own**2]), count + 1
    panel, mean = stored[1], sums[0] / count
    reach = _Z95 * np.sqrt(np.maximum(sums[1] / count - mean**2, 0))
    low, high, sizes = mean - reach, mean + reach, np.split(mean[:, 1:], 2, axis=1)[1]
    bands = sizes, *(np.exp(one[:, 1 : 1 + sizes.shape[1]]) for one in (low, high))
    if of_factor:
        factor = _line("The factor", "factor", panel.dates, mean[:, 0], low[:, 0], high[:, 0])
        size = _line("Its volatility", "volatility", panel.dates, *(one[:, -1] for one in bands))
        return pd.concat([factor, size])
    present = monitored(panel, len(panel.dates)).T
    return pd.concat(
        _line(market, "volatility", panel.dates[kept], *(one[kept, column] for one in bands))
        for column, (market, kept) in enumerate(zip(panel.markets, present, strict=True))
    )


def _correlations(workspace: Workspace) -> pd.DataFrame:
    stored = _stored(workspace)
    (days, markets), panel = stored[1].returns.shape, stored[1]
    if days < paths.WINDOW:
        raise InputError(f"rolling correlations need {paths.WINDOW} days, and there are {days}")
    step = max(days * markets**2 // _WINDOW_WORK, 20)
    centres = np.arange(paths.WINDOW // 2, days - paths.WINDOW // 2 + 1, step)
    implied, left = zip(
        *(
            (one.correlation, paths.rolling_correlations(one.residuals, centres))
            for one in _draws(*stored)
        ),
        strict=True,
    )

    def banded(draws: Any) -> list[Array]:
        return [np.mean(draws, axis=0), *np.quantile(draws, _BAND, axis=0)]

    returns, dates = np.where(panel.spans[:-1] == 1, panel.returns, np.nan), panel.dates[centres]
    parts = [
        _line("Returns", "implied by the model", panel.dates, *banded(implied)),
        _line("Returns", "rolling", dates, paths.rolling_correlations(returns, centres)[0]),
        _line("Residuals", "mean", dates, *banded(np.array(left)[:, 0])),
        _line("Residuals", "mean size", dates, *banded(np.array(left)[:, 1])),
    ]
    return pd.concat(parts)


def _parameters(of_markets: bool, workspace: Workspace) -> pd.DataFrame:
    posterior, panel, settings = _stored(workspace)
    rows = parameters_table(panel.markets, posterior.draws, settings, posterior.structure)
    draws = posterior.draws[:, :, *estimated(posterior.structure, settings.priors)]
    (low, high), (p, inefficiency) = np.quantile(draws, _BAND, axis=(0, 1)), geweke(draws)
    rows = rows[["market", "parameter", "mean", "sd"]].assign(
        low=low, high=high, geweke_p=p, inefficiency=inefficiency
    )
    return rows[rows["market"].isin(panel.markets) == of_markets].replace(
        {"market": {"": "factor"}}
    )


def _long_run_chances(workspace: Workspace) -> pd.DataFrame:
    posterior, panel, settings = _stored(workspace)
    if not settings.priors.regimes:
        raise InputError('spec = "rw" has no regimes')
    q, p = (np.concatenate(posterior.draws[:, :, one, : len(panel.markets)]) for one in (Q, P))
    chances = 100 * (1 - q) / (2 - q - p)
    low, high = np.quantile(chances, _BAND, axis=0)
    return pd.DataFrame(
        {"market": panel.markets, "mean": chances.mean(0), "low": low, "high": high}
    )


def _history(workspace: Workspace) -> pd.DataFrame:
    if (rows := read_table(workspace.database, "history")).empty:
        raise InputError(f"{workspace.folder} has no history yet; run `spillwatch fit`")
    return rows


def _days(with_jumps: bool, workspace: Workspace) -> pd.DataFrame:
    rows = jumps.smoothed(workspace) if with_jumps else _history(workspace)
    found = pd.DataFrame(index=pd.Index([*sorted(rows["market"].unique()), WHOLE], name="market"))
    for least in _THRESHOLDS:
        own = rows[rows["p_high"] > least]
        effects = pd.concat([own, own.assign(market=WHOLE)]).groupby("market")["effect"]
        found[f"days over {least:.0%}"] = effects.size().reindex(found.index, fill_value=0)
        found[f"effect over {least:.0%}"] = effects.mean()
    return found.reset_index()


def _smoothed(column: str, workspace: Workspace) -> pd.DataFrame:
    rows = _history(workspace).sort_values(["market", "date"])
    value, reach = rows[column], _Z95 * rows.get(f"{column}_sd", np.nan)
    own = rows.assign(panel=rows["market"], series=column, value=value)
    return own.assign(low=value - reach, high=value + reach)[LINES]


def _returns(workspace: Workspace) -> pd.DataFrame:
    stored_data.refresh(workspace)
    return read_table(workspace.database, "returns").sort_values(["market", "date"])


def _series(as_index: bool, workspace: Workspace) -> pd.DataFrame:
    rows = _returns(workspace)
    index = 100 * np.exp(rows.groupby("market")["return"].cumsum() / 100)
    series, value = ("index", index) if as_index else ("return", rows["return"])
    return rows.assign(panel=rows["market"], series=series, value=value).reindex(columns=LINES)


def _statistics(workspace: Workspace) -> pd.DataFrame:
    returns = _returns(workspace).groupby("market")["return"]
    found = returns.agg(["count", "mean", "std", "min", "max", "skew"])
    return found.assign(kurtosis=returns.apply(pd.Series.kurt) + 3).reset_index()


EXHIBITS = {
    "figure-1": Exhibit("The common factor and its volatility", partial(_volatilities, True)),
    "figure-2": Exhibit("Normal-times loadings", partial(_smoothed, "loading")),
    "figure-3": Exhibit("The volatility of each market's own shock", partial(_volatilities, False)),
    "figure-4": Exhibit("Mean correlations of the returns and the residuals", _correlations),
    "figure-5": Exhibit("Integration", partial(_smoothed, "integration")),
    "figure-b-1": Exhibit("The indices, from 100", partial(_series, True)),
    "figure-b-2": Exhibit("The returns", partial(_series, False)),
    "figure-c-1": Exhibit("The probability of high exposure", partial(_smoothed, "p_high")),
    "table-2": Exhibit("The common parameters", partial(_parameters, False)),
    "table-3": Exhibit("The high regime's long-run probability, in percent", _long_run_chances),
    "table-4": Exhibit("Days of high exposure, and their mean effect", partial(_days, False)),
    "table-b-1": Exhibit("The returns' statistics", _statistics),
    "table-c-1": Exhibit("Each market's parameters", partial(_parameters, True)),
    "table-c-3": Exhibit("Table 4, from a new fit with jumps in the mean", partial(_days, True)),
}
