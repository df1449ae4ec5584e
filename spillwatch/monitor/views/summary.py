"""The top of the page, which ``status`` prints too."""

from collections.abc import Iterable, Iterator
from typing import Any

from spillwatch.ingest.quality import ROUTINE
from spillwatch.monitor.models.enabled import enabled
from spillwatch.monitor.models.periodic.settings import Periodic
from spillwatch.monitor.models.periodic.view import PeriodicView
from spillwatch.monitor.models.view import Verdict, View
from spillwatch.monitor.workspace import Workspace
from spillwatch.monitor.workspace.timetable import Backlog, Timetable
from spillwatch.records import DAILY_MODEL, Alert
from spillwatch.storage.results import Published, Snapshot

_PATIENCE = {"weekly": 14, "monthly": 65}  # days; a month may bear its first day's date
_WAY_OUT = "Run `spillwatch ingest FILE` with the later closes, and then `spillwatch update`."


def ranked_alerts(firing: Iterable[Alert]) -> list[Alert]:
    """The gravest first, and among those the panel's and then contagion, then unusual moves."""
    order = "widespread", "high_exposure", "unusual_move"
    return sorted(firing, key=lambda a: (a.severity, *(a.rule != rule for rule in order)))


def periodic(found: Iterable[View]) -> list[tuple[str, Periodic, Published]]:
    """The last period of each weekly or monthly model that has one, and is not switched off."""
    own = (one for one in found if isinstance(one, PeriodicView) and one.settings.enabled)
    return [(one.name, one.settings, one.period) for one in own if one.period]


def freshness(workspace: Workspace, snapshot: Snapshot, found: Iterable[View]) -> Verdict:
    """Of all the models' latest figures."""
    if snapshot.last_stored is None:
        return Verdict("bad", "No data yet", "Run `spillwatch ingest FILE`.")
    daily = _daily(workspace, snapshot) if DAILY_MODEL in enabled(workspace) else None
    if daily and daily.grade != "good":
        return daily
    for name, settings, published in (others := periodic(found)):
        if (workspace.clock().date() - published.date).days > _PATIENCE[settings.frequency]:
            title = f"The {name} model's figures are stale, from {published.date}"
            return Verdict("doubtful" if daily else "bad", title, _WAY_OUT)
    if not daily and not others:
        return Verdict("bad", "No model is fitted", "Run `spillwatch fit --model NAME`.")
    return daily or Verdict("good", "The data are up to date", "The daily model is off.")


def _daily(workspace: Workspace, snapshot: Snapshot) -> Verdict:
    stored = f"Data up to {snapshot.last_stored}"
    if snapshot.day is None:
        return Verdict("bad", f"{stored}, and no fit yet", "Run `spillwatch fit`.")
    if snapshot.waiting:
        return Verdict("bad", f"{stored} are waiting", "Run `spillwatch update`.")
    timetable = Timetable(workspace.config.schedule)
    due = Backlog.of(workspace).first_due(timetable)
    if not due or timetable.cutoff(due) < workspace.clock():
        age = (timetable.today(workspace.clock()) - snapshot.day).days
        return Verdict("bad", f"The figures are stale, {age:,} days old", _WAY_OUT)
    return Verdict("good", "The data are up to date", f"The next close is due on {due}.")


def data_doubts(snapshot: Snapshot) -> list[str]:
    """A line for each of the day's flags that is not routine."""
    rows = snapshot.flags[~snapshot.flags["flag"].isin(ROUTINE)].to_dict("records")
    return [f"Check the data of {r['market']} ({r['flag']}): {r['detail']}." for r in rows]


def of_book(snapshot: Snapshot, book: str, level: float) -> Iterator[list[dict[Any, Any]]]:
    """Its rows of ``books``, of ``contributions`` at that level, and of ``stress``."""
    parts = snapshot.contributions[snapshot.contributions["level"] == level]
    for table in snapshot.books, parts, snapshot.stress:
        yield table[table["book"] == book].to_dict("records")
