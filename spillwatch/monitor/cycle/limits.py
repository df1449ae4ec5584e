"""The limits that a day is judged by, the record of their changes, and what cannot be checked."""

import logging
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from spillwatch.alerts import assurance, books, risk
from spillwatch.alerts.assurance import LIMIT_RULES, ReplacedFigure, UncheckedLimit
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.config import limits as config_limits
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.workspace import CONFIG, Workspace
from spillwatch.records import OF_BOOK, Alert, Replacement, identifier, listed
from spillwatch.storage import limits, names, results
from spillwatch.storage.loads import Correction

_KEPT = " This stands from an earlier version of the day, as it could not be checked again."
_log = logging.getLogger(__name__)


class InForce(NamedTuple):
    """A day's limits."""

    config: Config
    are_known: bool = True  # or else the day was first published before any were recorded
    are_new: bool = False  # they replace those on record


def in_force(workspace: Workspace, day: date, restating: bool) -> InForce:
    """Those on record for the day, or else today's. A restated gap has the day before's."""
    config, record = workspace.config, limits.until(workspace.database, day)
    if not (record and (restating or record.date == day)):
        return InForce(config, not restating)
    then = _under(workspace, record.text, not record.reserved)
    if changes := config_limits.changes(then, config):
        _log.warning("%s keeps the limits then in force. Since then, %s", day, listed(changes, 3))
    return InForce(then)


def note_changes(workspace: Workspace, first: date | None = None) -> None:
    """Record how the config's limits differ from those last seen, and from which day they hold."""
    database, config = workspace.database, workspace.config
    with database.reading():
        last, published = limits.until(database), results.last_published(database)
        if not (last and published) or last.text == (text := config_limits.as_text(config)):
            return
        before = _under(workspace, last.text, True)
    if changes := config_limits.changes(before, config):
        first = first or published + timedelta(days=1)
        done = Correction(
            limits.ACTION, day=first, detail="; ".join(changes), reason=_edit(workspace)
        )
        limits.note(database, text, done, workspace.author())
        _log.info("The limits change from %s on: %s", first, listed(changes))


def _under(workspace: Workspace, text: str, whole: bool) -> Config:
    found = config_limits.under(workspace.config, text, whole)
    return found.after_renames(names.former(workspace.database))


def _edit(workspace: Workspace) -> str:
    """Whoever runs the day need not be who changed the file."""
    path, owner = workspace.folder / CONFIG, "an unknown user"
    with suppress(KeyError, NotImplementedError, OSError):
        owner = path.owner()
    with suppress(OSError):
        saved = datetime.fromtimestamp(path.stat().st_mtime, UTC)
        return f"{CONFIG}, which {owner} owns, was last saved on {saved:%Y-%m-%d at %H:%M} UTC"
    return ""


class Measures(NamedTuple):
    """What a day gives the limits to be checked by."""

    day: date
    markets: Collection[str]  # those with a forecast
    books: Sequence[books.BookReading]
    replacements: Sequence[Replacement]
    resting: Collection[str]  # the books and groups that hold a market which is replaced


def judge(
    own: InForce,
    data: MarketData,
    measures: Measures,
    rows: Sequence[Alert],
    firing: Sequence[Alert],
    superseded: Sequence[Alert],
) -> list[Alert]:
    """The markets' ``rows``, with those of the books and of all that could not be measured.

    A breach in the ``superseded`` version of the day holds, unless it can be checked again.
    """
    rules, day = own.config.alerts, measures.day
    rows = [*rows, *books.evaluate(rules, day, measures.books, firing)]
    lacking = _without_forecast(own.config, data, measures.markets, [*firing, *superseded])
    causes = lacking | books.unchecked(rules, measures.books)
    unsure = {one.subject for one in measures.replacements if one.days == 1}
    unsure.update(causes, measures.resting)
    unsure |= {subject for one in measures.books if one.split for subject, *_ in one.limited()}
    off = set() if own.are_new else data.unmonitored
    kept = [
        one
        for one in superseded
        if one.market in off
        or (one.rule in LIMIT_RULES and (one.market in unsure or not own.are_known))
    ]
    rows = _with_breaches(rows, kept)
    faulty = {one.name for one in measures.books if one.problem and rules[books.BookData].enabled}
    told = {subject for subject in causes if subject.partition(OF_BOOK)[0] in faulty}
    rows += assurance.unchecked(rules[UncheckedLimit], day, causes, told, firing)
    rows += assurance.replaced(rules[ReplacedFigure], day, measures.replacements, firing)
    return assurance.without_false_clears(rows, firing, unsure)


def _without_forecast(
    config: Config, data: MarketData, measured: Collection[str], alerts: Sequence[Alert]
) -> dict[str, str]:
    """The markets that have a limit of their own or were over the common one, and no forecast."""
    rule = config.alerts[risk.RiskLimit]
    watched = {*rule.markets, *(one.market for one in alerts if one.rule == rule.name)}
    return {
        market: "the market has no forecast" if market in data.kinds else "no such market has data"
        for market in sorted(watched.difference(measured))
        if any(rule.on(market)) and config.market(market).enabled
    }


def _with_breaches(rows: list[Alert], kept: Sequence[Alert]) -> list[Alert]:
    subjects = {(one.rule, one.market) for one in kept}
    rows = [one for one in rows if one.state == "firing" or (one.rule, one.market) not in subjects]
    subjects -= {(one.rule, one.market) for one in rows}
    return rows + [
        replace(
            one,
            id=identifier(one.rule, one.date, one.market, one.state),
            message=one.message.removesuffix(_KEPT) + _KEPT,
        )
        for one in kept
        if (one.rule, one.market) in subjects
    ]


def superseded_breaches(workspace: Workspace, day: date, version: int) -> list[Alert]:
    """For `judge`, when that ``version`` of the day is being published."""
    rules = *LIMIT_RULES, risk.VarBreach.name
    return limits.breaches(workspace.database, day, version - 1, rules) if version > 1 else []
