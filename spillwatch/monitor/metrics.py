"""The workspace's state in Prometheus's text format. It all comes from the database."""

import calendar
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Self

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from spillwatch.alerts.high_exposure import RULE
from spillwatch.alerts.unhealthy_model import BACKTEST_DAYS
from spillwatch.monitor.health import convergence_problem
from spillwatch.monitor.readiness import Backlog
from spillwatch.monitor.timetable import Timetable
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import findings, operations, results
from spillwatch.storage.operations import Operations, Queue
from spillwatch.storage.results import Snapshot

_SIGNALS = {
    "p_high": ("p_high", "Probability that the market was in the high-exposure regime."),
    "effect": ("effect_percent", "Expected extra log return from that regime."),
    "loading": ("loading", "Normal-times loading on the common factor."),
    "integration": ("integration_ratio", "Share of the market's variance that is common."),
}
_RISKS = {
    "var": ("var_percent", "Value at risk of the next log return, as a positive loss."),
    "es": ("es_percent", "Expected shortfall of the next log return, as a positive loss."),
}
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
_MEASURES = {
    "value": ("measure", "A weekly or monthly model's latest published figure."),
    "low": ("measure_low", "The lower end of its band."),
    "high": ("measure_high", "The upper end of its band."),
}
_Samples = Iterable[tuple[Sequence[str], Any]]


@dataclass(frozen=True)
class State:
    """What the metrics and the status are made of."""

    snapshot: Snapshot
    operations: Operations
    channels: list[str]
    next_due: date | None
    deadline: datetime | None  # that date's cut-off
    models: dict[str, findings.Published]

    @classmethod
    def of(cls, workspace: Workspace) -> Self:
        """Read it."""
        config, database = workspace.config, workspace.database
        timetable, snapshot = Timetable(config.schedule), results.snapshot(database)
        due = Backlog.of(workspace).first_due(timetable) if snapshot.day else None
        return cls(
            snapshot,
            operations.read(database, BACKTEST_DAYS),
            [*config.channels, *config.kafka.streams],
            due,
            timetable.cutoff(due) if due else None,
            findings.latest(database),
        )


def stored(state: State) -> bytes:
    """What changes only with the database. A figure that does not exist is left out."""
    return _text(stored_families(state))


def current(state: State, now: datetime, parts: Mapping[str, bool] | None = None) -> bytes:
    """What changes with the clock. ``parts`` says which of a running service's are working."""
    return _text(current_families(state, now, parts or {}))


def stored_families(state: State) -> list[Metric]:
    """Those of `stored`, the empty ones too."""
    return [
        *_markets(state),
        *_books(state.snapshot),
        *_alerts(state),
        *_model(state),
        *_periodic(state.models),
        *_delivery(state),
    ]


def current_families(state: State, now: datetime, parts: Mapping[str, bool]) -> list[Metric]:
    """The same for `current`."""
    last = _midnight(state.snapshot.last_stored)
    age = last and round(now.timestamp() - last)
    working = [([name], up) for name, up in parts.items()]
    return [
        _single("data_age_seconds", "Since the start of the last stored date, in UTC.", age),
        _family("part_up", "1 if this part of the service works.", ["part"], working),
    ]


def _markets(state: State) -> Iterator[Metric]:
    rows = state.snapshot.markets.to_dict("records")
    for column, about in _SIGNALS.items():
        yield _family(*about, ["market"], (([row["market"]], row[column]) for row in rows))
    about = "scatter_ratio", "The size of the markets' own moves on the day, over the usual."
    yield _single(*about, state.snapshot.scatter)
    about = "posterior_weight_ratio", "The posterior's share in the pool that gives the VaR."
    yield _single(*about, state.snapshot.posterior_weight)
    for table, columns in (
        (state.snapshot.forecasts, _RISKS),
        (state.operations.breaches, _BACKTEST),
    ):
        table = table[table["market"].isin(state.snapshot.markets["market"])]
        labels = [[row["market"], f"{row['level']:g}"] for row in table.to_dict("records")]
        for column, about in columns.items():
            yield _family(*about, ["market", "level"], zip(labels, table[column], strict=True))


def _books(snapshot: Snapshot) -> Iterator[Metric]:
    for table, labels, columns in (
        (snapshot.books, ["book", "level"], _BOOKS),
        (snapshot.contributions, ["book", "market", "level"], _CONTRIBUTIONS),
        (snapshot.stress, ["book", "scenario"], _STRESS),
    ):
        values = table[labels].astype(str).to_numpy().tolist()
        for column, about in columns.items():
            yield _family(*about, labels, zip(values, table[column], strict=True))


def _alerts(state: State) -> Iterator[Metric]:
    snapshot, silences = state.snapshot, state.operations.silences
    firing = {
        (RULE, market, severity): 0
        for market in snapshot.markets["market"]
        for severity in ("warning", "critical")
    } | {(alert.rule, alert.market, alert.severity): 1 for alert in snapshot.firing}
    labels = ["rule", "market", "severity"]
    yield _family("alert_firing", "1 while the alert stands.", labels, firing.items())
    silenced = [
        ([alert.rule, alert.market], 1)
        for alert in snapshot.firing
        if any(one.covers(alert, snapshot.day or date.min) for one in silences)
    ]
    yield _family("alert_silenced", "1 while a silence covers the alert.", labels[:2], silenced)


def _model(state: State) -> Iterator[Metric]:
    snapshot, parameters = state.snapshot, state.snapshot.parameters
    cycle, fit = state.operations.last_cycle, state.operations.last_fit
    deadline = state.deadline and state.deadline.timestamp()
    converged = None if parameters.empty else not convergence_problem(parameters)
    for figure in (
        ("published_timestamp_seconds", "Last published date.", _midnight(snapshot.day)),
        ("data_timestamp_seconds", "Last stored date.", _midnight(snapshot.last_stored)),
        ("deadline_timestamp_seconds", "Cut-off of the next date to publish.", deadline),
        ("waiting_dates", "Stored dates after the last published one.", snapshot.waiting),
        ("last_success_timestamp_seconds", "When a day was published.", cycle and cycle.finished),
        ("cycle_duration_seconds", "How long that day took.", cycle and cycle.seconds),
        ("last_fit_timestamp_seconds", "When a cold fit ended.", fit and fit.finished),
        ("particle_ess", "Effective particles after the day's reweighting.", snapshot.particle_ess),
        ("rhat_max", "Largest R-hat of any parameter.", parameters["rhat"].max()),
        ("ess_min", "Smallest effective sample size of any parameter.", parameters["ess"].min()),
        ("converged", "1 if the chains pass both checks.", converged),
    ):
        yield _single(*figure)


def _periodic(models: Mapping[str, findings.Published]) -> Iterator[Metric]:
    """A measure with a colon in its name is a detail, and there can be thousands of those."""
    rows = [row for one in models.values() for row in one.measures.to_dict("records")]
    labels = ["model", "subject", "measure"]
    for column, about in _MEASURES.items():
        samples = (
            ([r[label] for label in labels], r[column]) for r in rows if ":" not in r["measure"]
        )
        yield _family(*about, labels, samples)
    dates = (([name], _midnight(one.date)) for name, one in models.items())
    yield _family("model_published_timestamp_seconds", "Its last period.", ["model"], dates)
    rhats = (([name], one.parameters["rhat"].max()) for name, one in models.items())
    yield _family("model_rhat_max", "Its largest R-hat.", ["model"], rhats)


def _delivery(state: State) -> Iterator[Metric]:
    done = state.operations
    queues = dict.fromkeys(state.channels, Queue()) | done.queues
    for field, name, description in (
        ("pending", "outbox_messages", "Messages that wait to be delivered."),
        ("oldest", "outbox_oldest_timestamp_seconds", "When the first of them was queued."),
        ("delivered", "deliveries_total", "Messages delivered."),
        ("failures", "delivery_failures_total", "Tries that failed."),
    ):
        samples = (([channel], getattr(queue, field)) for channel, queue in queues.items())
        yield _family(name, description, ["channel"], samples)
    yield _single("kafka_messages_total", "Messages read from the topic of closes.", done.read)
    yield _single("kafka_dead_letters_total", "Those that were refused.", done.refused)


def _single(name: str, description: str, value: Any) -> Metric:
    return _family(name, description, [], [([], value)])


def _family(name: str, description: str, labels: Sequence[str], samples: _Samples) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"spillwatch_{name}", description, labels=labels)
    for values, number in samples:
        if number is not None and not math.isnan(number):
            family.add_metric(values, float(number))
    return family


@dataclass(frozen=True)
class _Families:
    families: Sequence[Metric]

    def collect(self) -> Iterator[Metric]:
        return (family for family in self.families if family.samples)


def _text(families: Sequence[Metric]) -> bytes:
    return generate_latest(_Families(families))


def _midnight(day: date | None) -> int | None:
    return calendar.timegm(day.timetuple()) if day else None
