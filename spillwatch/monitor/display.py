"""A published day as a desk reads it in a terminal."""

import math
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from spillwatch.ingest.quality import ROUTINE
from spillwatch.monitor.health import convergence_summary
from spillwatch.monitor.terminal import printable, say
from spillwatch.records import Alert
from spillwatch.storage.results import Snapshot

_COLUMNS = ("return", "p_high", "effect", "loading", "integration", "VaR 99%", "ES 99%")


def show_alerts(alerts: Iterable[Alert]) -> None:
    """One line an alert."""
    for alert in alerts:
        label = alert.severity if alert.state == "firing" else alert.state
        say(f"[{label.upper()}] {alert.message}")


def show_markets(snapshot: Snapshot) -> None:
    """The day's table, the most exposed market first."""
    table = Table(
        "market", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
    )
    for name in _COLUMNS:
        table.add_column(name, justify="right")
    table.add_column("alert")
    risk = snapshot.forecasts[snapshot.forecasts["level"] == 0.99].drop(columns="date")
    severities = {alert.market: alert.severity for alert in snapshot.firing}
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
            Text(severities.get(row["market"], ""), style="bold red"),
        )
    say(f"Close of {snapshot.day}. Return, effect and the next day's VaR and ES are in percent.")
    console = Console()
    console.width = console.width if console.is_terminal else 500  # a pipe gets whole names
    console.print(table)


def show_status(snapshot: Snapshot) -> None:
    """The latest day, its alerts, and anything that needs doing."""
    if snapshot.last_stored is None:
        say("No data yet. Run `spillwatch ingest FILE`.")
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
