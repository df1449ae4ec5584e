"""A published day as a desk reads it in a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from spillwatch.monitor.health import convergence_summary
from spillwatch.monitor.models.base import Model
from spillwatch.monitor.page import brief
from spillwatch.monitor.terminal import say
from spillwatch.records import Alert, printable
from spillwatch.storage.findings import Published
from spillwatch.storage.operations import Operations
from spillwatch.storage.results import Snapshot

_WIDTH = 100


def show_alerts(alerts: Iterable[Alert]) -> None:
    """One line an alert."""
    for alert in alerts:
        label = alert.severity if alert.state == "firing" else alert.state
        say(f"[{label.upper()}] {alert.message}")


def show_markets(snapshot: Snapshot) -> None:
    """The day's table, by concern."""
    table = _table(["market", *brief.COLUMNS, "alert"], left=("market", "alert"))
    for row in brief.ranked_markets(snapshot):
        table.add_row(Text(printable(row.market)), *row.cells, Text(row.alert, style="bold red"))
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
    console.width = max(console.width, _WIDTH) if console.is_terminal else 500  # no figure is cut
    console.print(table)


def show_status(snapshot: Snapshot, freshness: brief.Verdict) -> None:
    """The latest day, its alerts, and anything that needs doing."""
    if snapshot.day:
        show_markets(snapshot)
        for line in brief.the_day(snapshot):
            say(line)
        say()
    show_alerts(brief.ranked_alerts(snapshot.firing))
    if snapshot.day:
        if not snapshot.firing:
            say("No alert is firing.")
        for line in *brief.data_doubts(snapshot), convergence_summary(snapshot.parameters):
            say(line)
    say(f"{freshness.title}. {freshness.detail}")


def show_models(settings: Mapping[str, Model], models: Mapping[str, Published]) -> None:
    """Each weekly or monthly model's latest headline measures, with their bands."""
    for name, published in models.items():
        say()
        say(f"{name}, {published.date}. {settings[name].question}")
        table = _table(["subject", *settings[name].headline], left=["subject"])
        for row in brief.headline(settings[name], published.measures):
            table.add_row(*(Text(printable(cell)) for cell in row))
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
