"""What a cycle owes to the days before: late closes are tested, and empty last days taken back."""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import pandas as pd

from spillwatch.errors import SpillwatchError
from spillwatch.monitor.cycle import restatement
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.monitor.workspace.messages import to_channels
from spillwatch.records import DAILY_MODEL, Alert
from spillwatch.storage import observations, outbox, outcomes, restatements


class Amendment(NamedTuple):
    """What was done, for the user."""

    news: str
    alerts: Sequence[Alert]


def amend(workspace: Workspace, each: Callable[[Amendment], object]) -> None:
    """A look at the database shows whether there is anything to do, and mostly there is not."""
    with workspace.database.reading():
        if not (_empty_last_days(workspace) or len(outcomes.late(workspace.database))):
            return
    if _empty_last_days(workspace):
        with workspace.all_model_locks():
            if first := _empty_last_days(workspace):
                each(_take_back(workspace.named(), first))
    if len(outcomes.late(workspace.database)):
        with workspace.model_lock(DAILY_MODEL):
            if done := _test_late_closes(workspace.named()):
                each(done)


def _empty_last_days(workspace: Workspace) -> date | None:
    """The first of the last published days that have no close left, if they are in the way."""
    days = restatements.published_dates(workspace.database).get(DAILY_MODEL, {})
    if not (published := [day for day, stands in days.items() if stands]):
        return None
    stored = observations.dates(workspace.database, published[0])
    ahead = published[-1] > workspace.clock().date() + timedelta(days=1)
    if published[-1] in stored:
        if ahead:
            raise SpillwatchError(
                f"{published[-1]} is published but has not come yet, so no day before it can be; "
                f"run `spillwatch withdraw --market NAME --date {published[-1]} --reason TEXT` for "
                "each of its closes"
            )
        return None
    last = max(stored.intersection(published), default=date.min)
    waiting = any(day > last for day in stored)
    return next(day for day in published if day > last) if ahead or waiting else None


def _take_back(workspace: Workspace, first: date) -> Amendment:
    published = restatements.published_dates(workspace.database)
    models = [m for m in workspace.config.models if max(published.get(m, [date.min])) >= first]
    reason = f"the closes of {first} were withdrawn"
    spans = [restatement.span_of(workspace, model, first) for model in models]
    retractions = restatement.take_back(workspace, spans, reason).retractions(reason)
    news = f"Took back what was published from {first} on, as its closes were withdrawn."
    return Amendment(news, [end for _, end in retractions])


def _test_late_closes(workspace: Workspace) -> Amendment | None:
    from spillwatch.monitor.models.contagion import late

    database = workspace.database
    rows, alerts = late.test(workspace, stored_data.load(workspace), outcomes.late(database))
    if rows.empty:
        return None
    day, standing = max(pd.DatetimeIndex(rows["date"]).date), outbox.standing(database)
    messages = to_channels(workspace, day, alerts, standing) if alerts else []
    outcomes.add_late(database, rows, alerts, messages, workspace.clock())
    news = f"Set {len(rows):,} late close{'s' * (len(rows) > 1)} against the published VaR."
    return Amendment(news, alerts)
