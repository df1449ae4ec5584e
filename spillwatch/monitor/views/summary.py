"""The top of the page, which ``status`` prints too."""

from collections.abc import Iterable, Iterator
from datetime import date

from spillwatch.ingest import calendars
from spillwatch.ingest.quality import ROUTINE
from spillwatch.monitor.models.enabled import enabled
from spillwatch.monitor.models.periodic.settings import Periodic
from spillwatch.monitor.models.periodic.view import PeriodicView
from spillwatch.monitor.models.view import Verdict, View
from spillwatch.monitor.workspace import Workspace
from spillwatch.monitor.workspace.timetable import Backlog, Timetable
from spillwatch.records import BORROWED, DAILY_MODEL, Alert, listed
from spillwatch.storage.provenance import Version
from spillwatch.storage.results import Published, Snapshot

_PATIENCE = {
    "daily": 10,
    "weekly": 14,
    "monthly": 65,
}  # days; a month may bear its first day's date
_NAMED = 5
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
    last = max(snapshot.day, snapshot.last_stored or date.min)
    if (last - workspace.clock().date()).days > 1:
        way_out = "Run `spillwatch withdraw` for its closes, and then `spillwatch update`."
        return Verdict("bad", f"The date {last} has not come yet", way_out)
    if snapshot.waiting:
        return Verdict("bad", f"{stored} are waiting", "Run `spillwatch update`.")
    timetable = Timetable(workspace.config.schedule)
    due = Backlog.of(workspace).first_due(timetable)
    if not due or timetable.cutoff(due) < workspace.clock():
        age = (timetable.today(workspace.clock()) - snapshot.day).days
        return Verdict("bad", f"The figures are stale, {age:,} days old", _WAY_OUT)
    return Verdict("good", "The data are up to date", f"The next close is due on {due}.")


def cautions(snapshot: Snapshot, first_version: bool = False) -> Iterator[Verdict]:
    """Whether the figures are outdated, marked or restated, and which closes are held."""
    trust = snapshot.trust
    if trust.changed:
        cells = listed([f"{market} from {day}" for day, market in trust.changed], _NAMED)
        way_out = f"spillwatch restate --from {trust.changed[0][0]} --reason TEXT"
        detail = f"{cells}. Run `{way_out}`."
        yield Verdict("bad", "The figures are stale: closes have changed since", detail)
    if trust.doubts:
        moves = listed(
            [f"{one.market} {one.move:+.1f}% on {one.day}" for one in trust.doubts], _NAMED
        )
        way_out = "Correct the close, or run `spillwatch confirm --market NAME --date DATE`."
        title = (
            f"Figures are unconfirmed for {listed(sorted({*trust.markets, *trust.books}), _NAMED)}"
        )
        yield Verdict("doubtful", title, f"No other market shared the move of {moves}. {way_out}")
    if len(replaced := snapshot.more["replacements"]):
        names = listed(sorted({*replaced["market"], *replaced["book"]} - {""}), _NAMED)
        detail = "Their forecasts failed the last check; `spillwatch export replacements` says how."
        yield Verdict("doubtful", f"The plain estimate stands in for {names}", detail)
    if young := sorted(set(snapshot.forecasts.query(f"mark == '{BORROWED}'")["market"])):
        title = f"The forecasts of {listed(young, _NAMED)} borrow from the panel"
        yield Verdict("unknown", title, "They rest on under a year of their own returns.")
    if len(trust.versions) > 1:
        title = "These figures are restated"
        title = "This is the first version of a day since restated" if first_version else title
        yield Verdict(
            "doubtful" if first_version else "unknown", title, describe(trust.versions[-1])
        )
    if trust.held:
        cells = listed([f"{market} on {day}" for day, market in trust.held], _NAMED)
        detail = f"{cells}: alone on a day without trading. Run `spillwatch confirm` or `withdraw`."
        yield Verdict(
            "doubtful", "A close is held" if len(trust.held) == 1 else "Closes are held", detail
        )


def calendar_notices(workspace: Workspace) -> list[Verdict]:
    """The exchanges whose calendars have ended, or will within a month."""
    if not any(market.exchange for market in workspace.config.markets.values()):
        return []
    notices = calendars.notices(Backlog.of(workspace).calendars, workspace.clock().date())
    return [Verdict("doubtful", *notice) for notice in notices]


def describe(version: Version) -> str:
    """Who published it, when and why."""
    when = f" on {version.time:%Y-%m-%d at %H:%M} UTC" if version.time else ""
    who = f" by {version.user}" if version.user else ""
    why = f": {version.reason}" if version.reason else "."
    return f"Version {version.number} was published{when}{who}{why}"


def data_doubts(snapshot: Snapshot) -> list[str]:
    """A line for each of the day's flags that is not routine."""
    rows = snapshot.flags[~snapshot.flags["flag"].isin([*ROUTINE, "held"])].to_dict("records")
    return [f"Check the data of {r['market']} ({r['flag']}): {r['detail']}." for r in rows]
