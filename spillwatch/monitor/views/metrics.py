"""The workspace's state in Prometheus's text format. It all comes from the database."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from types import SimpleNamespace
from typing import Any, Self

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from spillwatch.alerts.unhealthy_model import BACKTEST_DAYS
from spillwatch.ingest import calendars
from spillwatch.monitor.models.contagion.rules.high_exposure import HighExposure
from spillwatch.monitor.models.view import Family, View, by_column, midnight, single, views
from spillwatch.monitor.views.book_summary import book_days
from spillwatch.monitor.workspace import Workspace
from spillwatch.monitor.workspace.timetable import Backlog, Timetable
from spillwatch.records import is_silenced
from spillwatch.storage import operations, results
from spillwatch.storage.operations import Operations, Queue
from spillwatch.storage.provenance import Trust
from spillwatch.storage.results import Snapshot

_BACKTEST = {
    "breaches": ("var_breaches", "Losses beyond the VaR, in the last 250 tested forecasts."),
    "tested": ("var_tested_forecasts", "How many forecasts that is, while there are fewer."),
}
_BOOKS = {
    "var": ("book_var_percent", "Value at risk, as a log loss on the book's gross value."),
    "es": ("book_es_percent", "Expected shortfall, in the same unit."),
    "var_money": ("book_var", "Value at risk, in the unit of the positions."),
    "es_money": ("book_es", "Expected shortfall, in the unit of the positions."),
    "contagion_share": ("book_contagion_ratio", "Share of the ES due to the high regime."),
}
_CONTRIBUTIONS = {"es_money": ("book_es_contribution", "A position's part of its book's ES.")}
_STRESS = {"loss": ("book_stress_loss", "Expected loss in a stress scenario.")}
_HORIZONS = {
    "var": ("horizon_var_percent", "A market's value at risk over so many days."),
    "es": ("horizon_es_percent", "Its expected shortfall."),
}
_BOOK_HORIZONS = {
    "var_money": ("book_horizon_var", "A book's value at risk over so many days, in money."),
    "es_money": ("book_horizon_es", "Its expected shortfall."),
}
_CHANGES = {"var_money": ("book_var_change", "One cause's part of the day's change in VaR.")}
_GROUPS = {
    "var_money": ("book_group_var", "A group's own value at risk, at its book's level."),
    "es_money": ("book_group_es", "Its own expected shortfall."),
}
_DETAILS = {
    "currency_share": ("book_currency_ratio", "Share of the ES due to exchange rates."),
    "stressed_es": ("book_stressed_es", "The 97.5% ES of the book's worst stored year."),
    "dated": ("book_positions_timestamp_seconds", "The date of its positions."),
}
_SYSTEMIC = {
    "mes": ("mes_percent", "A market's mean loss on the system's worst days."),
    "long_run_mes": ("long_run_mes_percent", "The share of its value that a crisis would take."),
    "delta_covar": ("delta_covar_percent", "What its distress adds to the system's VaR."),
    "srisk": ("srisk", "The capital that a firm would lack in a crisis, in money."),
}


@dataclass(frozen=True)
class State:
    """What the metrics and the status are made of."""

    snapshot: Snapshot
    operations: Operations
    channels: list[str]
    next_due: date | None
    deadline: datetime | None  # that date's cut-off
    models: list[View]
    calendar_ends: dict[str, date]  # of the exchanges whose calendars run out

    @classmethod
    def of(cls, workspace: Workspace) -> Self:
        """Read it."""
        config, database = workspace.config, workspace.database
        timetable, snapshot = Timetable(config.schedule), results.snapshot(database)
        backlog = Backlog.of(workspace) if snapshot.day else None
        due, in_use = (backlog.first_due(timetable), backlog.calendars) if backlog else (None, [])
        return cls(
            snapshot,
            operations.read(database, BACKTEST_DAYS),
            [*config.channels, *config.kafka.streams],
            due,
            timetable.cutoff(due) if due else None,
            views(workspace, snapshot),
            {one.exchange: calendars.end(one) for one in in_use if calendars.runs_out(one)},
        )


def stored(state: State) -> list[Metric]:
    """What changes only with the database. A figure that does not exist has no sample."""
    breaches = state.operations.breaches
    breaches = breaches[breaches["market"].isin(state.snapshot.markets["market"])]
    return _merged(
        *(family for model in state.models for family in model.metrics()),
        *by_column(breaches, ["market", "level"], _BACKTEST),
        *by_column(state.snapshot.books, ["book", "level"], _BOOKS),
        *by_column(state.snapshot.contributions, ["book", "market", "level"], _CONTRIBUTIONS),
        *by_column(state.snapshot.stress, ["book", "scenario"], _STRESS),
        *_books(state.snapshot),
        *by_column(state.snapshot.more["systemic"], ["market"], _SYSTEMIC),
        *_alerts(state),
        *_cycle(state),
        *_trust(state.snapshot.trust),
        *_delivery(state),
    )


def current(state: State, now: datetime, parts: Mapping[str, tuple[bool, float]]) -> list[Metric]:
    """What changes with the clock. ``parts`` has, of a running service's, the last two below."""
    last = midnight(state.snapshot.last_stored)
    age = last and round(now.timestamp() - last)
    working, busy = ([([name], own[at]) for name, own in parts.items()] for at in (0, 1))
    return _merged(
        single("data_age_seconds", "Since the start of the last stored date, in UTC.", age),
        Family("part_up", "1 if this part of the service works.", ["part"], working),
        Family("part_busy_seconds", "Since its last heartbeat; 0 while it rests.", ["part"], busy),
    )


def _books(snapshot: Snapshot) -> Iterator[Family]:
    more, horizons = snapshot.more, snapshot.more["horizons"]
    yield from by_column(horizons[horizons["book"] == ""], ["market", "days", "level"], _HORIZONS)
    yield from by_column(
        horizons[horizons["book"] != ""], ["book", "days", "level"], _BOOK_HORIZONS
    )
    yield from by_column(more["book_changes"], ["book", "cause", "level"], _CHANGES)
    yield from by_column(more["book_groups"], ["book", "grouped_by", "name"], _GROUPS)
    details = more["book_details"]
    yield from by_column(
        details.assign(dated=details["positions_date"].map(midnight)), ["book"], _DETAILS
    )
    uses = [
        ([book.name, use.of, use.kind], use.share)
        for book in book_days(snapshot, {})
        for use in book.uses
    ]
    about = "VaR or ES over its limit; the group is empty for the whole book."
    yield Family("book_limit_use_ratio", about, ["book", "group", "measure"], uses)


def _alerts(state: State) -> Iterator[Family]:
    snapshot, silences = state.snapshot, state.operations.silences
    firing = {
        (HighExposure.name, market, severity): 0
        for market in snapshot.markets["market"]
        for severity in ("warning", "critical")
    } | {(alert.rule, alert.market, alert.severity): 1 for alert in snapshot.firing}
    labels = ["rule", "market", "severity"]
    yield Family("alert_firing", "1 while the alert stands.", labels, firing.items())
    silenced = [
        ([alert.rule, alert.market], 1)
        for alert in snapshot.firing
        if is_silenced(alert, silences, snapshot.day)
    ]
    yield Family("alert_silenced", "1 while a silence covers the alert.", labels[:2], silenced)


def _cycle(state: State) -> Iterator[Family]:
    snapshot, cycle, fit = state.snapshot, state.operations.last_cycle, state.operations.last_fit
    deadline = state.deadline and state.deadline.timestamp()
    for figure in (
        ("published_timestamp_seconds", "Last published date.", midnight(snapshot.day)),
        ("data_timestamp_seconds", "Last stored date.", midnight(snapshot.last_stored)),
        ("deadline_timestamp_seconds", "Cut-off of the next date to publish.", deadline),
        ("waiting_dates", "Stored dates after the last published one.", snapshot.waiting),
        ("last_success_timestamp_seconds", "When a day was published.", cycle and cycle.finished),
        ("cycle_duration_seconds", "How long that day took.", cycle and cycle.seconds),
        ("last_fit_timestamp_seconds", "When a cold fit ended.", fit and fit.finished),
    ):
        yield single(*figure)
    ends = [([exchange], midnight(day)) for exchange, day in state.calendar_ends.items()]
    about = "The last day that an exchange's calendar knows, if it runs out."
    yield Family("calendar_end_timestamp_seconds", about, ["exchange"], ends)


def _trust(trust: Trust) -> Iterator[Family]:
    doubts = Counter(doubt.market for doubt in trust.doubts)
    samples = [([market], count) for market, count in doubts.items()]
    yield Family(
        "doubtful_closes", "Large lone moves that nobody has vouched for.", ["market"], samples
    )
    yield single("held_closes", "Lone closes on days without trading.", len(trust.held))
    yield single(
        "outdated_markets", "Those whose closes changed after publication.", len(trust.changed)
    )
    version = trust.versions[-1].number if trust.versions else None
    yield single("published_version", "Of the last published date; 1 is the first.", version)


def _delivery(state: State) -> Iterator[Family]:
    done = state.operations
    queues = dict.fromkeys(state.channels, Queue()) | done.queues
    for field, name, description in (
        ("pending", "outbox_messages", "Messages that wait to be delivered."),
        ("oldest", "outbox_oldest_timestamp_seconds", "When the first of them was queued."),
        ("delivered", "deliveries_total", "Messages delivered."),
        ("failures", "delivery_failures_total", "Tries that failed."),
    ):
        samples = [([channel], getattr(queue, field)) for channel, queue in queues.items()]
        yield Family(name, description, ["channel"], samples)
    yield single("kafka_messages_total", "Messages read from the topic of closes.", done.read)
    yield single("kafka_dead_letters_total", "Those that were refused.", done.refused)


def _merged(*families: Family) -> list[Metric]:
    found: dict[str, Any] = {}
    for name, description, labels, samples in families:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        metric = found.setdefault(name, kind(f"spillwatch_{name}", description, labels=labels))
        for values, number in samples:
            if number is not None and not math.isnan(number):
                metric.add_metric(values, float(number))
    return list(found.values())


def as_text(metrics: Iterable[Metric]) -> bytes:
    """Those that have a sample."""
    collector: Any = SimpleNamespace(collect=lambda: (one for one in metrics if one.samples))
    return generate_latest(collector)
