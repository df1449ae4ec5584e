"""What a model's new results mean for the desk: its books, its alerts, and its messages."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import pandas as pd

from spillwatch.alerts import books as book_rules
from spillwatch.alerts.measures import MeasureRule
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.books.assessment import assess
from spillwatch.monitor.models import protocol
from spillwatch.monitor.workspace import Workspace
from spillwatch.monitor.workspace.messages import stream, to_channels
from spillwatch.records import DAILY_MODEL, Alert, Message, Results, identifier
from spillwatch.storage.outbox import Standing
from spillwatch.storage.results import last_published

_log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """One model on one date."""

    results: Results
    published: bool  # False if the date had been published before, and its rows were left alone
    alerts: Sequence[Alert]


def evaluate(
    workspace: Workspace, data: MarketData, results: Results, standing: Standing
) -> Outcome:
    """An alert is a change of state, so only a date after the last published one can raise any."""
    config, day, firing = workspace.config, results.checkpoint.date, standing.firing
    model = protocol.load(results.model, config)
    is_new = model.is_later(day, last_published(workspace.database, results.model))
    if not (is_new or model.fills_gaps):
        return Outcome(replace(results, published={}), False, [])
    tables, alerts = model.evaluate(workspace, data, results, firing)
    if results.forecast:
        of_books, readings = assess(workspace, data, results.forecast)
        tables |= of_books
        alerts += book_rules.evaluate(config.alerts, day, readings, firing)
    # A model that is switched off has no date of its own on which to resolve its alerts.
    for settings in config.models.values() if results.model == DAILY_MODEL else ():
        for rule in (config.alerts[kind] for kind in settings.rules if settings.enabled is False):
            alerts += rule.evaluate(day, {}, firing) if isinstance(rule, MeasureRule) else []
    rows = {**results.published, **tables}
    return Outcome(replace(results, published=rows), is_new, alerts if is_new else [])


def messages(
    workspace: Workspace, stored: MarketData, outcomes: Sequence[Outcome], standing: Standing
) -> list[Message]:
    """At most one for each channel and stream. The first outcome dates them."""
    config, (lead, is_new, _), dates = workspace.config, outcomes[0], stored.values.index
    day = known = lead.checkpoint.date
    if lead.model != DAILY_MODEL:
        # After a holiday, only the next date shows that a period has ended.
        known = min((one.date() for one in dates[dates > str(day)][:1]), default=day)
        own = {rule.name for one in outcomes for rule in config.models[one.results.model].rules}
        standing = replace(standing, firing=[one for one in standing.firing if one.rule in own])
    # A mistyped date ahead must not make the real days look like history.
    newest = min(dates[-1].date(), workspace.clock().date())
    replayed = (newest - known).days > config.alerts.replay_after
    alerts = [alert for one in outcomes for alert in one.alerts]
    if replayed and config.channels and any(alert.state == "firing" for alert in alerts):
        _log.info("%s is replayed history, so its alerts page nobody", day)
    found = to_channels(workspace, day, alerts, standing, replayed) if is_new else []
    for table, rows in lead.published.items():
        if f"kafka.{table}" in config.kafka.streams:
            found += stream(workspace, table, day, _items(table, rows, day))
    return found


def _items(table: str, rows: pd.DataFrame, day: date) -> list[dict[str, Any]]:
    return [
        {"id": identifier(table, day, row["market"], row.get("level", ""))}
        | {str(name): value for name, value in row.items()}
        for row in rows.assign(date=day.isoformat()).to_dict("records")
    ]
