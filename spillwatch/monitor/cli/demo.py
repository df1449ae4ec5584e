"""The Brexit vote as a currency desk would have seen it, through the ordinary commands' code."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.frames import from_frame
from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.intake import store
from spillwatch.monitor.intake.samples import CURRENCIES, dollar_rates
from spillwatch.monitor.progress import bars
from spillwatch.monitor.views.export import write_text
from spillwatch.monitor.views.page import FILE, render
from spillwatch.monitor.views.status import show_markets
from spillwatch.monitor.views.summary import ranked_alerts
from spillwatch.monitor.views.terminal import say, show_alerts
from spillwatch.monitor.workspace import CONFIG, Workspace
from spillwatch.records import DAILY_MODEL
from spillwatch.storage import observations, results

FIRST, FITTED, LAST = date(2010, 1, 1), date(2016, 6, 15), date(2016, 6, 30)
_CONVERGED = "contagion.precise=false"  # its fit stops once it has converged
_GRADES = "high_exposure", "unusual_move"
_COUNTED = (*_GRADES, "var_breach")


def run(folder: Path, overrides: Sequence[str]) -> None:
    """Fit, then append and update one evening at a time. Run again, it carries on or reprints."""
    rates = dollar_rates().loc[pd.Timestamp(FIRST) : pd.Timestamp(LAST)]
    exists = (folder / CONFIG).exists()
    workspace = (Workspace.open if exists else Workspace.create)(folder, [_CONVERGED, *overrides])
    database = workspace.database
    held = observations.load(database).values
    if not held.empty and not held.equals(rates.reindex(held.index)):
        raise InputError(f"{folder} is a workspace with other data; give the demo another folder")

    say(f"{len(CURRENCIES)} currencies in US dollars, from the ECB's reference rates.")
    say(f"Fitting {FIRST.year} to {FITTED}, then replaying each evening to {LAST}.")
    alerts = []
    for day in pd.DatetimeIndex(rates.loc[pd.Timestamp(FITTED) :].index).date:
        store.store_table(workspace, from_frame(rates.loc[: pd.Timestamp(day)], "prices"))
        list(Cycle(workspace, day, bars).update(DAILY_MODEL))
        snapshot = results.snapshot(database, day)
        top = snapshot.markets.iloc[0]
        today = [one for one in ranked_alerts(snapshot.firing) if one.date == day]
        raised = [one for one in today if one.rule in _GRADES]
        counts = ", ".join(f"{sum(a.rule == rule for a in today)} {rule}" for rule in _COUNTED)
        say(f"{day}  highest p_high: {top['market']} {top['p_high']:.2f}.  Alerts: {counts}")
        alerts.append((raised, snapshot))

    # The table shown is that of the day with the largest excess exposure, whichever that is.
    worst = max((snapshot for _, snapshot in alerts), key=lambda s: s.markets["effect"].abs().max())
    say()
    show_markets(worst)
    say()
    show_alerts(alert for raised, _ in alerts for alert in raised)
    say()
    write_text(render(workspace, worst.day), folder / FILE)
    say(f"The workspace is {folder}. Open {folder / FILE} for that morning's page.")
