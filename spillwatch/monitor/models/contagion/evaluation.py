"""A new day set against the past: what became of the forecasts, and what the rules make of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import takewhile

import numpy as np
import pandas as pd

from spillwatch.alerts.facts import Absence, Facts, Reading, Revision, Risk
from spillwatch.alerts.unhealthy_model import BACKTEST_DAYS
from spillwatch.estimators.contagion.posterior import COLLAPSED
from spillwatch.ingest.doubts import doubtful
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.convergence import convergence_problem
from spillwatch.monitor.models.contagion import rules
from spillwatch.monitor.models.contagion.rules import hindsight
from spillwatch.monitor.models.contagion.rules.high_exposure import HighExposure
from spillwatch.monitor.models.contagion.settings import Contagion
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import SCATTER, UNCONFIRMED, Alert, Panel, Results
from spillwatch.storage import outcomes

_Risks = dict[tuple[str, float], Risk]  # by market and level
_RECENT = 5  # days in which a late close is looked at for a doubt
# The low regime's parameters. It is there to keep spells of low exposure out of the published
# figures, and none of those is a figure of it.
_UNPUBLISHED = "drop", "q_low", "p_low"


def evaluate(
    workspace: Workspace, data: MarketData, results: Results, firing: Sequence[Alert]
) -> tuple[dict[str, pd.DataFrame], list[Alert]]:
    """As `Model.evaluate`. The further tables are ``outcomes``, ``doubts`` and ``hindsight``."""
    assert results.forecast
    config, day, panel = workspace.config, results.checkpoint.date, results.forecast.panel
    past = outcomes.past(workspace.database, BACKTEST_DAYS - 1)
    tables = {"outcomes": _outcomes(panel, past)}
    if doubts := _doubts(data, panel, past):
        tables["doubts"] = pd.DataFrame(doubts, columns=["market", "day", "return"]).assign(
            date=day, mark=UNCONFIRMED
        )
    if past.day and day <= past.day:  # a day that fills a gap in the past changes no alert's state
        return tables, []
    absences, particles = stored_data.absences(data, panel), config[Contagion].particles
    facts = _facts(results, panel, past, tables["outcomes"], absences, particles)
    if revisions := _revisions(workspace, results, panel):
        tables["hindsight"] = pd.DataFrame(revisions).assign(date=day)
    dormant = set(data.monitored) - facts.absences.keys()
    off = {name for name, own in config.markets.items() if not own.enabled} | data.unmonitored
    facts = replace(facts, revisions=revisions, dormant=dormant, switched_off=off)
    return tables, rules.evaluate(config.alerts, facts, firing)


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


def _doubts(data: MarketData, panel: Panel, past: outcomes.Past) -> list[tuple[str, date, float]]:
    """The doubtful closes since the first published day that are still so, and not confirmed."""
    days, found = pd.DatetimeIndex(panel.dates).date, []
    first = min(past.first or date.max, days[-1])
    recent = [day for day in days[-_RECENT:] if day >= first]
    watched = {*recent, *(day for day, _ in past.doubts)}
    for row in (row for row, day in enumerate(days) if day in watched):
        for column in np.flatnonzero(doubtful(panel, row)).tolist():
            cell = days[row], panel.markets[column]
            if cell not in data.confirmed and (cell[0] in recent or cell in past.doubts):
                found.append((cell[1], cell[0], float(panel.returns[row, column])))
    return found


def _revisions(workspace: Workspace, results: Results, panel: Panel) -> list[Revision]:
    """The recent days that cross the thresholds of ``high_exposure`` today, for the first time."""
    settings = workspace.config.alerts
    if not settings[hindsight.Hindsight].enabled:
        return []
    recent = slice(-1 - settings[hindsight.Hindsight].days, -1)
    row, column = np.nonzero(np.isfinite(panel.returns[recent]))
    closes = {"date": panel.dates[recent][row], "market": np.array(panel.markets, object)[column]}
    rows = outcomes.untold(workspace.database, panel.dates[recent][0].date())
    rows = rows.merge(pd.DataFrame(closes)).merge(results.smoothed["history"])
    columns = rows.assign(day=rows["date"].dt.date)[list(Revision._fields)]
    revisions = [Revision(*one) for one in columns.itertuples(index=False)]
    return hindsight.crossed(settings[HighExposure], revisions)


def _facts(
    results: Results,
    panel: Panel,
    past: outcomes.Past,
    realised: pd.DataFrame,
    absences: dict[str, Absence],
    particles: int,
) -> Facts:
    forecasts, tested = _risks(results.published["forecasts"]), realised.dropna()
    expected = _risks(past.forecasts[past.forecasts["market"].isin(tested["market"])])
    breaches = dict(past.breaches)
    for market, change in zip(tested["market"], tested["return"], strict=True):
        breaches[market] = breaches.get(market, 0) + (-change > expected[market, 0.99].var)
    if panel.dates[-2].date() == past.day:
        # After a late close, a loss beyond both of the last two VaRs is a breach by any reading.
        before = _risks(past.before)
        for key, risk in _risks(past.forecasts).items():
            expected.setdefault(key, max(risk, before.get(key, risk)))
    readings = _readings(results.published["signals"], panel, forecasts)
    recent = [results.particle_ess, *past.particle_ess]
    parameters = results.parameters[~results.parameters["parameter"].isin(_UNPUBLISHED)]
    rhat = parameters["rhat"].max()
    measures = results.published.get("measures")
    return Facts(
        day=results.checkpoint.date,
        readings=readings,
        forecasts=forecasts,
        expected=expected,
        absences={reading.market: absences[reading.market] for reading in readings},
        breaches=breaches,
        convergence_problem=convergence_problem(parameters),
        largest_rhat=rhat if math.isfinite(rhat) else 0.0,
        smallest_ess=parameters["ess"].fillna(0).min(),
        collapsed_days=len([*takewhile(lambda ess: ess and ess < COLLAPSED * particles, recent)]),
        scatter=None if measures is None else measures.set_index("measure")["value"][SCATTER],
    )


def _risks(forecasts: pd.DataFrame) -> _Risks:
    rows = forecasts.to_dict("records")
    return {(row["market"], row["level"]): Risk(row["var"], row["es"]) for row in rows}


def _readings(signals: pd.DataFrame, panel: Panel, forecasts: _Risks) -> Sequence[Reading]:
    columns, readings = {market: column for column, market in enumerate(panel.markets)}, []
    for row in signals.to_dict("records"):
        market = row["market"]
        change, span = panel.returns[-1, columns[market]], int(panel.spans[-2, columns[market]])
        day_return, var = None if np.isnan(change) else float(change), forecasts[market, 0.99].var
        usual = row["normal_exposure"], row["own_risk"]
        readings.append(
            Reading(market, row["p_high"], row["effect"], day_return, span, var, *usual)
        )
    return readings
