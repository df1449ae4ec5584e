"""What a model's new results mean for the desk: its books, its alerts, and its messages."""

import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import pandas as pd

from spillwatch.alerts.measures import MeasureRule
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import short_histories
from spillwatch.monitor.books.assessment import Assessment
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.config.limits import as_text
from spillwatch.monitor.cycle import limits
from spillwatch.monitor.cycle.marks import marked
from spillwatch.monitor.models import protocol
from spillwatch.monitor.overlap import meanwhile
from spillwatch.monitor.workspace import Workspace
from spillwatch.monitor.workspace.messages import stream, to_channels
from spillwatch.records import (
    DAILY_MODEL,
    Alert,
    Message,
    Results,
    identifier,
    storable,
)
from spillwatch.storage import provenance, restatements
from spillwatch.storage.outbox import Standing
from spillwatch.storage.results import last_published

_Tables = dict[str, pd.DataFrame]
_log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """One model on one date."""

    results: Results
    published: bool  # False if the date had been published before, and its rows were left alone
    alerts: Sequence[Alert]


class Reason(NamedTuple):
    """Why days are published again."""

    text: str
    new_positions: bool = False  # the books' undated positions replace those on record
    new_limits: bool = False  # and today's limits too


def evaluate(
    workspace: Workspace,
    data: MarketData,
    results: Results,
    standing: Standing,
    reason: Reason | None,
) -> Outcome:
    """An alert is a change of state, so only a date after the last published one can raise any."""
    day, firing = results.checkpoint.date, standing.firing
    in_force = limits.InForce(workspace.config, are_new=True)
    if results.model == DAILY_MODEL and not (reason and reason.new_limits):
        in_force = limits.in_force(workspace, day, bool(reason))
    workspace = replace(workspace, config=(config := in_force.config))
    model = protocol.load(results.model, config)
    with meanwhile(partial(_assessed, workspace, data, results), config.threads) as assessed:
        with workspace.database.reading():
            is_new = model.is_later(day, last_published(workspace.database, results.model))
            if not (is_new or model.fills_gaps):
                return Outcome(replace(results, published={}), False, [])
            number = restatements.next_version(workspace.database, results.model, day)
            tables, alerts = model.evaluate(workspace, data, results, firing)
            superseded = limits.superseded_breaches(workspace, day, number)
        earlier, (results, assessment) = results.earlier, assessed()
    rows = {**results.published, **tables}
    if assessment and results.forecast:
        yesterday = Outlook.stored(earlier, data) if earlier and config.books else None
        doubted = set(rows["doubts"]["market"]) if "doubts" in rows else set()
        books = assessment.books(yesterday, bool(reason and reason.new_positions), doubted)
        replaced, young = assessment.replacements, short_histories(results.forecast.panel)
        measures = limits.Measures(
            day, set(rows["forecasts"]["market"]), books, replaced, assessment.resting
        )
        alerts = limits.judge(in_force, data, measures, alerts, firing, superseded)
        rows, alerts = marked(rows | assessment.tables, alerts, replaced, assessment.resting, young)
        rows["limits"] = pd.DataFrame({"text": [as_text(config)]})
    # A model that is switched off has no date of its own on which to resolve its alerts.
    for settings in config.models.values() if results.model == DAILY_MODEL else ():
        for rule in (config.alerts[kind] for kind in settings.rules if settings.enabled is False):
            alerts += rule.evaluate(day, {}, firing) if isinstance(rule, MeasureRule) else []
    rows |= _provenance(workspace, data, results, rows.get("holdings"), reason)
    alerts = [alert.of_version(number) for alert in alerts if is_new]
    return Outcome(replace(results, published=rows, version=number), is_new, alerts)


def _assessed(
    workspace: Workspace, data: MarketData, results: Results
) -> tuple[Results, Assessment | None]:
    """The part that needs no database."""
    results, outlook = with_outlook(results, workspace.config.seed)
    if not (results.forecast and outlook):
        return results, None
    return results, Assessment(workspace, data, results.forecast, outlook)


def with_outlook(results: Results, seed: int) -> tuple[Results, Outlook | None]:
    """The scenarios go into the checkpoint, for what-ifs and for tomorrow's change in VaR."""
    outlook = results.forecast and Outlook.of(results.forecast, seed)
    arrays = results.checkpoint.arrays | (outlook.arrays() if outlook else {})
    checkpoint = replace(results.checkpoint, arrays=arrays)
    return replace(results, checkpoint=checkpoint, earlier=None), outlook


def _provenance(
    workspace: Workspace,
    data: MarketData,
    results: Results,
    holdings: pd.DataFrame | None,
    reason: Reason | None,
) -> _Tables:
    """The rows of ``provenance`` and ``holdings``, and the ``documents`` that they name."""
    config, (time, user) = json.dumps(workspace.config.on_record()), workspace.author()
    row = {
        "date": results.checkpoint.date,
        "model": results.model,
        "time": time.astimezone(UTC).replace(tzinfo=None),
        "user": user,
        "reason": storable(reason.text) if reason else "",
        "software": version("spillwatch"),
        "config": provenance.digest(config),
        "change": data.change,
        "carried": results.carried,
    }
    texts = provenance.documents([config])
    if holdings is None:
        return {"provenance": pd.DataFrame([row]), "documents": texts}
    return {
        "provenance": pd.DataFrame([row]),
        "documents": pd.concat([texts, holdings[["sha256", "text"]]]),
        "holdings": holdings.drop(columns="text").rename(columns={"sha256": "positions"}),
    }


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
    return found + streams(workspace, lead)


def streams(workspace: Workspace, results: Results) -> list[Message]:
    """The published rows, for those of Kafka's streams that are switched on."""
    day, number, found = results.checkpoint.date, results.version, []
    for table, rows in results.published.items():
        if f"kafka.{table}" in workspace.config.kafka.streams:
            own = rows.assign(date=day.isoformat(), version=number)
            items = [
                {
                    "id": identifier(
                        table, day, row["market"], row.get("level", ""), *range(1, number)
                    )
                }
                | {str(name): value for name, value in row.items()}
                for row in own.to_dict("records")
            ]
            found += stream(workspace, table, day, items)
    return found
