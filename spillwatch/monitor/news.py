"""What a new day means: its outcomes, its books, its alerts, and the messages for each channel."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from spillwatch.alerts import hindsight, rules
from spillwatch.alerts.facts import Absence, Facts, Reading, Revision, Risk
from spillwatch.alerts.unhealthy_model import BACKTEST_DAYS
from spillwatch.estimators.contagion.posterior import COLLAPSED
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.books import assessment
from spillwatch.monitor.contagion import Closing
from spillwatch.monitor.dispatch import stream, to_channels
from spillwatch.monitor.health import convergence_problem
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import SCATTER, Panel, identifier
from spillwatch.storage import outbox, outcomes
from spillwatch.storage.hindsight import untold
from spillwatch.storage.results import News

_log = logging.getLogger(__name__)


def of_day(workspace: Workspace, data: MarketData, results: Closing, newest: date) -> News:
    """``newest`` is the last stored date, from which a day's age is counted."""
    config, day = workspace.config, results.checkpoint.date
    past = outcomes.past(workspace.database, BACKTEST_DAYS - 1)
    panel = results.panel
    realised, absences = _outcomes(panel, past), _absences(data.only(panel.markets), panel)
    books = assessment.assess(workspace, data, results, absences)
    replayed = (newest - day).days > config.alerts.replay_after
    alerts, messages, tables = [], [], {"outcomes": realised} | books.tables(day)
    # An alert is a change of state, so a day that fills a gap in the past can raise none.
    if past.day is None or day > past.day:
        standing = outbox.standing(workspace.database)
        facts = _facts(results, past, realised, absences, config.contagion.particles)
        facts = replace(facts, books=books.readings, revisions=_revisions(workspace, results))
        if facts.revisions:
            tables["hindsight"] = pd.DataFrame(facts.revisions).assign(date=day)
        alerts = rules.evaluate(config.alerts, facts, standing.firing)
        for model in (name for name, own in config.models.items() if own.enabled is False):
            for rule in config.alerts.on_measures(model):
                alerts += rule.evaluate(day, {}, standing.firing)
        messages = to_channels(workspace, day, alerts, standing, replayed)
        if replayed and config.channels and any(alert.state == "firing" for alert in alerts):
            _log.info("%s is replayed history, so its alerts page nobody", day)
    for table in ("signals", "forecasts") if config.kafka.streams else ():
        messages += stream(workspace, table, day, _items(table, getattr(results, table), day))
    return News(tables, alerts, messages)


def _items(table: str, rows: pd.DataFrame, day: date) -> list[dict[str, Any]]:
    return [
        {"id": identifier(table, day, row["market"], row.get("level", ""))}
        | {str(name): value for name, value in row.items()}
        for row in rows.assign(date=day.isoformat()).to_dict("records")
    ]


def _outcomes(panel: Panel, past: outcomes.Past) -> pd.DataFrame:
    """A forecast is tested only on the return that it was made for.

    It was made for another if days were passed over, or if yesterday's close came late.
    """
    markets, closed = np.array(panel.markets, object), np.isfinite(panel.returns)
    tested = np.isin(markets, past.forecasts["market"]) & (panel.dates[-2].date() == past.day)
    if past.closed:
        tested &= closed[-2] == np.isin(markets, list(past.closed))
    made = np.where(tested, panel.dates[-2].to_datetime64(), np.datetime64("NaT", "us"))
    columns = {"market": markets, "return": panel.returns[-1], "forecast_date": made}
    return pd.DataFrame({"date": panel.dates[-1]} | columns).dropna(subset="return")


def _revisions(workspace: Workspace, results: Closing) -> list[Revision]:
    """The recent days that cross the thresholds of ``high_exposure`` today, for the first time."""
    settings, panel = workspace.config.alerts, results.panel
    if not settings.hindsight.enabled:
        return []
    recent = slice(-1 - settings.hindsight.days, -1)
    row, column = np.nonzero(np.isfinite(panel.returns[recent]))
    closes = {"date": panel.dates[recent][row], "market": np.array(panel.markets, object)[column]}
    rows = untold(workspace.database, panel.dates[recent][0].date())
    rows = rows.merge(pd.DataFrame(closes)).merge(results.history)
    columns = rows.assign(day=rows["date"].dt.date)[list(Revision._fields)]
    revisions = [Revision(*one) for one in columns.itertuples(index=False)]
    return hindsight.crossed(settings.high_exposure, revisions)


def _facts(
    results: Closing,
    past: outcomes.Past,
    realised: pd.DataFrame,
    absences: dict[str, Absence],
    particles: int,
) -> Facts:
    forecasts, tested = _risks(results.forecasts), realised.dropna()
    expected = _risks(past.forecasts[past.forecasts["market"].isin(tested["market"])])
    breaches = dict(past.breaches)
    for market, change in zip(tested["market"], tested["return"], strict=True):
        breaches[market] = breaches.get(market, 0) + (-change > expected[market, 0.99].var)
    readings = _readings(results, forecasts)
    recent = [results.particle_ess, *past.particle_ess]
    rhat = results.parameters["rhat"].max()
    scatter = results.measures.loc[results.measures["measure"] == SCATTER, "value"]
    return Facts(
        day=results.checkpoint.date,
        readings=readings,
        forecasts=forecasts,
        expected=expected,
        absences={reading.market: absences[reading.market] for reading in readings},
        breaches=breaches,
        convergence_problem=convergence_problem(results.parameters),
        largest_rhat=rhat if math.isfinite(rhat) else 0.0,
        smallest_ess=results.parameters["ess"].fillna(0).min(),
        collapsed_days=len([*takewhile(lambda ess: ess and ess < COLLAPSED * particles, recent)]),
        scatter=float(scatter.item()) if len(scatter) else None,
    )


def _risks(forecasts: pd.DataFrame) -> dict[tuple[str, float], Risk]:
    rows = forecasts.to_dict("records")
    return {(row["market"], row["level"]): Risk(row["var"], row["es"]) for row in rows}


def _readings(results: Closing, forecasts: dict[tuple[str, float], Risk]) -> Sequence[Reading]:
    panel = results.panel
    columns, readings = {market: column for column, market in enumerate(panel.markets)}, []
    for row in results.signals.to_dict("records"):
        market = row["market"]
        change, span = panel.returns[-1, columns[market]], int(panel.spans[-2, columns[market]])
        day_return, var = None if np.isnan(change) else float(change), forecasts[market, 0.99].var
        usual = row["normal_exposure"], row["own_risk"]
        readings.append(
            Reading(market, row["p_high"], row["effect"], day_return, span, var, *usual)
        )
    return readings


def _absences(data: MarketData, panel: Panel) -> dict[str, Absence]:
    _, shut = data.trading(panel.dates.to_numpy().astype("datetime64[D]"))
    since_close = ~np.logical_or.accumulate(np.isfinite(panel.returns)[::-1], axis=0)
    missed = (since_close & ~shut[::-1]).sum(axis=0).tolist()
    return {
        market: Absence(days, market in data.calendars)
        for market, days in zip(panel.markets, missed, strict=True)
    }
