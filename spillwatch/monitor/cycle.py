"""The daily cycle on a workspace: load, update, evaluate the rules, commit."""

import logging
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillwatch.alerts import high_exposure
from spillwatch.errors import InputError
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor import contagion, market_data
from spillwatch.monitor.health import convergence_problem
from spillwatch.monitor.progress import Progress, silent
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Alert, Results
from spillwatch.storage import checkpoints
from spillwatch.storage import results as tables

_log = logging.getLogger(__name__)


class Day(NamedTuple):
    """A committed day."""

    results: Results
    published: bool  # False if the date had been published before, and its rows were left alone
    alerts: list[Alert]


def fit(workspace: Workspace, until: date | None = None, progress: Progress = silent) -> Day:
    """Fit cold on the stored data, and publish the last date unless it is published already."""
    with workspace.cycle_lock():
        data = _load(workspace, until)
        results = contagion.fit(data, data.values.index[-1], workspace.config, progress)
        return _commit(workspace, data, results)


def update(
    workspace: Workspace, until: date | None = None, progress: Progress = silent
) -> Iterator[Day]:
    """Run and commit each stored date that the posterior has not seen, yielding it when done."""
    config = workspace.config
    with workspace.cycle_lock():
        data = _load(workspace, until)
        dates, published = data.values.index, tables.last_published(workspace.database)
        if published and dates[-1].date() <= published:
            return
        try:
            checkpoint = checkpoints.load(workspace.database, contagion.MODEL)
        except checkpoints.DamagedCheckpoint as error:
            _log.warning("Refitting, because %s", error)
            checkpoint = None
        if checkpoint is None:
            start = dates[dates > pd.Timestamp(published)][0] if published else dates[-1]
            results = contagion.fit(data, start, config, progress)
            checkpoint = results.checkpoint
            yield _commit(workspace, data, results)
        waiting = dates[dates > pd.Timestamp(checkpoint.date)]
        with (progress if len(waiting) > 1 else silent)("Updating", len(waiting)) as tick:
            for day in waiting:
                if stepped := contagion.step(checkpoint, data, day, config, progress):
                    checkpoint = stepped.checkpoint
                    yield _commit(workspace, data, stepped)
                tick(1)


def _load(workspace: Workspace, until: date | None) -> MarketData:
    data = market_data.load(workspace)
    if data.values.empty:
        raise InputError(f"{workspace.folder} holds no data yet; run `spillwatch ingest FILE`")
    if until and until < (first := data.values.index[0].date()):
        raise InputError(f"--until {until}: the data begin on {first}")
    data = data.until(pd.Timestamp(until)) if until else data
    for market in workspace.config.alerts.high_exposure.markets.keys() - data.kinds.keys():
        _log.warning("alerts.high_exposure.markets names %r, which has no data", market)
    if data.offsets is not None:
        unconverted = (
            data.offsets.loc[day := data.values.index[-1]].isna() & data.values.loc[day].notna()
        )
        for market in unconverted.index[unconverted].difference(list(data.unmonitored))[:1]:
            raise InputError(
                f"market {market!r}, {day.date()}: the stored rates are too old to convert it "
                f"({data.basis}); ingest newer ones, or stop earlier with --until"
            )
    return data


def _commit(workspace: Workspace, data: MarketData, results: Results) -> Day:
    day, database = results.checkpoint.date, workspace.database
    alerts, (latest, firing) = [], tables.standing_alerts(database)
    # An alert is a change of state, so a day that fills a gap in the past can raise none.
    if latest is None or day > latest:
        rule = workspace.config.alerts.high_exposure
        alerts = high_exposure.evaluate(rule, day, _readings(data, results), firing)
    published = tables.commit(database, results, alerts)
    if results.cold and (problem := convergence_problem(results.parameters)):
        _log.warning("%s Treat the figures as rough, or fit again with more --draws.", problem)
    return Day(results, published, alerts)


def _readings(data: MarketData, results: Results) -> Iterator[high_exposure.Reading]:
    checkpoint, forecasts = results.checkpoint, results.forecasts
    panel = to_panel(
        data.until(pd.Timestamp(checkpoint.date)).only(checkpoint.description["markets"])
    )
    columns = {market: column for column, market in enumerate(panel.markets)}
    var = forecasts[forecasts["level"] == 0.99].set_index("market")["var"]
    for row in results.signals.to_dict("records"):
        market = row["market"]
        change, span = panel.returns[-1, columns[market]], int(panel.spans[-2, columns[market]])
        day_return = None if np.isnan(change) else float(change)
        yield high_exposure.Reading(
            market, row["p_high"], row["effect"], day_return, span, var[market]
        )
