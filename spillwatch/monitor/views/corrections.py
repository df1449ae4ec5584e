"""Loads and restatements, as a desk reads them in a terminal."""

from collections.abc import Mapping, Sequence
from datetime import date

import pandas as pd

from spillwatch.alerts.restated import Restated
from spillwatch.monitor.views.terminal import say, show_alerts, show_table
from spillwatch.records import listed

_MOST_RISKS = 5  # of markets, and of books


def show_loads(loads: pd.DataFrame) -> None:
    """A line each."""
    if loads.empty:
        say("No load is on record.")
        return
    rows = (
        [
            *(str(row["id"]), f"{row['time']:%Y-%m-%d %H:%M}", row["user"], f"{row['rows']:,}"),
            *(row["state"], row["sha256"][:12], row["source"]),
        ]
        for row in loads.to_dict("records")
    )
    headings = ["id", "time (UTC)", "user", "rows", "state", "sha256", "source"]
    show_table(headings, rows, left=("user", "state", "source"))


def show_restatement(
    days: Mapping[str, Sequence[date]],
    dropped: Sequence[date],
    alerts: Restated,
    risks: pd.DataFrame,
    reason: str,
    dry_run: bool,
) -> None:
    """The dates, the VaRs that move most, and the alerts that come and go."""
    for model, own in days.items():
        if own:
            count = f"{len(own):,} date{'s' * (len(own) > 1)}"
            verb = "Would restate" if dry_run else "Restated"
            say(f"{verb} {model}: {count}, {own[0]} to {own[-1]}.")
    if dropped:
        say(f"{'Would take' if dry_run else 'Took'} back {listed(dropped)}, with no closes left.")
    risks = risks.assign(size=(risks["var"] / risks["var_before"] - 1).abs())
    largest = risks.sort_values("size", ascending=False).drop_duplicates(["kind", "name"])
    rows = [
        [f"{row['date']:%Y-%m-%d}", *map(form.format, (row["var_before"], row["var"])), row["name"]]
        for kind, form in (("market", "{:.2f}"), ("book", "{:,.0f}"))
        for row in largest[largest["kind"] == kind].head(_MOST_RISKS).to_dict("records")
    ]
    if rows:
        show_table(["date", "99% VaR before", "after", "the largest changes"], rows)
    show_alerts(end for _, end in alerts.retractions(reason))
    show_alerts(alert for alert in alerts.new if alert.state == "firing")
