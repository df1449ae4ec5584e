"""``status`` and ``episodes``: what is published, as a desk reads it in a terminal."""

from datetime import date

import pandas as pd

from spillwatch.monitor.convergence import convergence_summary
from spillwatch.monitor.models.contagion import specification
from spillwatch.monitor.models.contagion.view import COLUMNS, ranked_markets, the_day
from spillwatch.monitor.models.periodic.view import headline
from spillwatch.monitor.models.view import views
from spillwatch.monitor.views import summary
from spillwatch.monitor.views.terminal import say, show_alerts, show_table
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import DAILY_MODEL
from spillwatch.storage import checkpoints, operations, results
from spillwatch.storage.operations import Operations


def show_status(workspace: Workspace) -> None:
    """The latest day, its alerts, the other models, and anything that needs doing."""
    config, database = workspace.config, workspace.database
    found = views(workspace, snapshot := results.snapshot(database))
    if snapshot.day:
        show_markets(snapshot)
        for line in *the_day(snapshot), "":
            say(line)
    show_alerts(summary.ranked_alerts(snapshot.firing))
    if snapshot.day:
        if not snapshot.firing:
            say("No alert is firing.")
        for line in *summary.data_doubts(snapshot), convergence_summary(snapshot.parameters):
            say(line)
    for _, title, detail in (
        summary.freshness(workspace, snapshot, found),
        *summary.cautions(snapshot),
        *summary.calendar_notices(workspace),
    ):
        say(f"{title}. {detail}")
    if specification.in_force(config, checkpoints.description(database, DAILY_MODEL)) is not config:
        say(specification.KEPT)
    for name, settings, published in summary.periodic(found):
        say()
        say(f"{name}, {published.date}. {settings.question}")
        rows = headline(settings, published.measures)
        show_table(["subject", *settings.headline], rows, left=["subject"])
        if problem := settings.problem(published.parameters):
            say(problem)
    _show_operations(operations.read(database, 0), snapshot.day)


def show_markets(snapshot: results.Snapshot) -> None:
    """The day's table, by concern."""
    say(f"Close of {snapshot.day}. Return, effect and the next day's VaR and ES are in percent.")
    rows = (
        [row.market, *row.cells, f"{row.alert} {'(unconfirmed)' * row.unconfirmed}".strip()]
        for row in ranked_markets(snapshot)
    )
    show_table(["market", *COLUMNS, "alert"], rows, left=("market", "alert"))


def _show_operations(operations: Operations, published: date | None) -> None:
    """The silences that still hold, and the messages that wait."""
    for one in operations.silences:
        if one.until >= (published or date.min):
            scope = f"{one.rule or 'all rules'} for {one.market or 'all markets'}"
            say(f"Silence {one.id}: {scope}, up to {one.until}. {one.reason}".strip())
    for channel, queue in operations.queues.items():
        if queue.pending:
            cause = f" The last try failed: {queue.error}" if queue.error else ""
            say(f"Undelivered to {channel}: {queue.pending}.{cause}")


def show_episodes(episodes: pd.DataFrame) -> None:
    """A line a day."""
    if episodes.empty:
        say("No day reaches the thresholds.")
        return
    rows = []
    for day, own in episodes.groupby("date"):
        markets = (
            f"{r['market']} {r['effect']:+.1f} ({r['return']:+.1f})" for r in own.to_dict("records")
        )
        rows.append([str(own["episode"].iloc[0]), f"{day:%Y-%m-%d}", ", ".join(markets)])
    show_table(["episode", "date", "market, excess exposure (and return) in percent"], rows)
    say(f"{len(rows)} days in {episodes['episode'].max()} episodes.")
