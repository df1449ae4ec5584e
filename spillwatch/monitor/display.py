"""A published day as a desk reads it in a terminal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from spillwatch.alerts.high_exposure import RULE
from spillwatch.ingest.quality import ROUTINE
from spillwatch.monitor.health import convergence_summary
from spillwatch.monitor.models.base import Model
from spillwatch.monitor.terminal import say
from spillwatch.records import Alert, printable
from spillwatch.storage.findings import Published
from spillwatch.storage.operations import Operations
from spillwatch.storage.results import Snapshot

_OTHER_ALERTS = {
    "var_breach": "breach",
    "risk_limit": "limit",
    "stale_data": "stale",
    "red_backtest": "backtest",
}
_COLUMNS = ("return", "p_high", "effect", "loading", "integration", "VaR 99%", "ES 99%")


def show_alerts(alerts: Iterable[Alert]) -> None:
    """One line an alert."""
    for alert in alerts:
        label = alert.severity if alert.state == "firing" else alert.state
        say(f"[{label.upper()}] {alert.message}")


def show_markets(snapshot: Snapshot) -> None:
    """The day's table, the most exposed market first."""
    table = _table(["market", *_COLUMNS, "alert"], left=("market", "alert"))
    risk = snapshot.forecasts[snapshot.forecasts["level"] == 0.99].drop(columns="date")
    labels = {a.market: _OTHER_ALERTS[a.rule] for a in snapshot.firing if a.rule in _OTHER_ALERTS}
    labels |= {a.market: a.severity for a in snapshot.firing if a.rule == RULE}
    reasons = snapshot.flags.set_index("market")["flag"].replace("repeated", "holiday")
    absences = reasons[reasons.isin(["holiday", "late"])].to_dict()
    for row in snapshot.markets.merge(risk, on="market").to_dict("records"):
        table.add_row(
            Text(printable(row["market"])),
            absences.get(row["market"], "no close")
            if math.isnan(row["return"])
            else f"{row['return']:+.2f}",
            f"{row['p_high']:.2f}",
            f"{row['effect']:+.2f}",
            *(f"{row[name]:.2f}" for name in ("loading", "integration", "var", "es")),
            Text(labels.get(row["market"], ""), style="bold red"),
        )
    say(f"Close of {snapshot.day}. Return, effect and the next day's VaR and ES are in percent.")
    _print(table)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Numbers, and a last column of text."""
    table = _table(headings, left=headings[-1:])
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    _print(table)


def _table(headings: Sequence[str], left: Sequence[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for name in headings:
        table.add_column(name, justify="left" if name in left else "right")
    return table


def _print(table: Table) -> None:
    console = Console()
    console.width = console.width if console.is_terminal else 500  # a pipe gets whole names
    console.print(table)


def show_status(snapshot: Snapshot, has_others: bool) -> None:
    """The latest day, its alerts, and anything that needs doing. ``has_others`` is of models."""
    if snapshot.last_stored is None:
        say("No data yet. Run `spillwatch ingest FILE`.")
    elif snapshot.day is None and has_others:
        say(f"Data up to {snapshot.last_stored}.")
        show_alerts(snapshot.firing)
    elif snapshot.day is None:
        say(f"Data up to {snapshot.last_stored}, and no fit yet. Run `spillwatch fit`.")
    else:
        show_markets(snapshot)
        say()
        show_alerts(snapshot.firing)
        if not snapshot.firing:
            say("No alert is firing.")
        for row in snapshot.flags[~snapshot.flags["flag"].isin(ROUTINE)].to_dict("records"):
            say(f"Check the data of {row['market']} ({row['flag']}): {row['detail']}.")
        say(convergence_summary(snapshot.parameters))
        if snapshot.waiting:
            say(f"Data up to {snapshot.last_stored} are waiting. Run `spillwatch update`.")


def show_models(settings: Mapping[str, Model], models: Mapping[str, Published]) -> None:
    """Each weekly or monthly model's latest headline measures, with their bands."""
    for name, published in models.items():
        headline, rows = settings[name].headline, published.measures
        cells: dict[str, dict[str, str]] = {}
        for row in rows[rows["measure"].isin(headline)].to_dict("records"):
            band = "" if math.isnan(row["low"]) else f" ({row['low']:.2f} to {row['high']:.2f})"
            cells.setdefault(row["subject"], {})[row["measure"]] = f"{row['value']:.2f}{band}"
        say()
        say(f"{name}, {published.date}. {settings[name].question}")
        table = _table(["subject", *headline], left=["subject"])
        for subject, own in cells.items():
            label = Text(printable(subject or "(panel)"))
            table.add_row(label, *(own.get(measure, "") for measure in headline))
        _print(table)
        if problem := settings[name].problem(published.parameters):
            say(problem)


def show_operations(operations: Operations, published: date | None) -> None:
    """The silences that still hold, and the messages that wait."""
    for one in operations.silences:
        if one.until >= (published or date.min):
            scope = f"{one.rule or 'all rules'} for {one.market or 'all markets'}"
            say(f"Silence {one.id}: {scope}, up to {one.until}. {one.reason}".strip())
    for channel, queue in operations.queues.items():
        if queue.pending:
            cause = f" The last try failed: {queue.error}" if queue.error else ""
            say(f"Undelivered to {channel}: {queue.pending}.{cause}")
