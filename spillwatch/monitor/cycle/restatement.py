"""Published days again, as a new version: the ordinary cycle, run in a copy of the database."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import pandas as pd

from spillwatch.alerts import routing
from spillwatch.alerts.restated import Restated
from spillwatch.errors import InputError
from spillwatch.monitor.config.schema import DAILY_RULES
from spillwatch.monitor.cycle import evaluation, limits
from spillwatch.monitor.cycle.evaluation import Outcome, Reason
from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.models.enabled import enabled
from spillwatch.monitor.progress import Progress, silent
from spillwatch.monitor.workspace import DATABASE, Workspace
from spillwatch.monitor.workspace.messages import stream
from spillwatch.records import DAILY_MODEL, Alert, Message, identifier, storable
from spillwatch.storage import copies, observations, outbox, restatements, results
from spillwatch.storage.database import Database
from spillwatch.storage.loads import Correction
from spillwatch.storage.restatements import Restatement
from spillwatch.storage.versions import Span

_FOLDER = ".restating"


class Summary(NamedTuple):
    """What a restatement changes."""

    days: Mapping[str, Sequence[date]]  # that are published anew, by model
    dropped: Sequence[date]  # of the daily model, as they have no closes any more
    alerts: Restated
    risks: pd.DataFrame  # as `restatements.risks`, with ``var_before``


def restate(
    workspace: Workspace, first: date, reason: Reason, dry_run: bool, progress: Progress = silent
) -> Summary | None:
    """Every model's dates from ``first`` on. None if just that is done already."""
    with workspace.all_model_locks():
        workspace, database = workspace.named(), workspace.database
        published = restatements.published_dates(database)
        _check_date(workspace, first, published)
        if not dry_run:
            limits.note_changes(workspace, first if reason.new_limits else None)
        models = [m for m in enabled(workspace) if max(published.get(m, [date.min])) >= first]
        spans = [span_of(workspace, model, first) for model in models]
        days: dict[str, list[date]] = {model: [] for model in models}
        with _copy(workspace, spans) as copy:
            messages = []
            for model in models:
                for outcome in _publish(copy, model, first, published[model], reason, progress):
                    days[model].append(outcome.results.checkpoint.date)
                    messages += evaluation.streams(workspace, outcome.results)
            done = Correction("restate", day=first, reason=reason.text)
            if restatements.is_last_change(database, done) and (
                restatements.basis(database, spans) == restatements.basis(copy.database, spans)
            ):
                return None
            after = [one for span in spans for one in restatements.alerts(copy.database, span)[1]]
            alerts, news = _alerts(workspace, spans, after, reason.text)
            risks = restatements.risks(copy.database, first).merge(
                restatements.risks(database, first),
                on=["kind", "name", "date"],
                suffixes=("", "_before"),
            )
            if not dry_run:
                copy.database.let_go()
                counts = _counts(sum(map(len, days.values())), alerts)
                done = done._replace(detail=counts + "; by today's limits" * reason.new_limits)
                restated = Restatement(
                    spans, copy.database.path, alerts.rows, messages + news, done
                )
                restatements.commit(database, restated, workspace.author())
    stood = [day for day, stands in published.get(DAILY_MODEL, {}).items() if stands]
    dropped = [day for day in stood if day >= first and day not in days.get(DAILY_MODEL, stood)]
    return Summary(days, dropped, alerts, risks)


def take_back(workspace: Workspace, spans: Sequence[Span], reason: str) -> Restated:
    """Put them aside, with nothing in their place. The caller holds the models' locks."""
    alerts, news = _alerts(workspace, spans, [], reason)
    first = min(span.first for span in spans)
    done = Correction("take back", day=first, detail=_counts(0, alerts), reason=reason)
    restatements.commit(
        workspace.database, Restatement(spans, None, [], news, done), workspace.author()
    )
    return alerts


def span_of(workspace: Workspace, model: str, first: date) -> Span:
    """The books' alerts go with the daily model."""
    rules = *workspace.config.models[model].rules, *DAILY_RULES * (model == DAILY_MODEL)
    return Span(model, first, [rule.name for rule in rules])


def _check_date(
    workspace: Workspace, first: date, published: Mapping[str, Mapping[date, bool]]
) -> None:
    if not (days := [day for model in enabled(workspace) for day in published.get(model, ())]):
        raise InputError(f"{workspace.folder} has published nothing yet; run `spillwatch fit`")
    if first > max(days):
        raise InputError(f"--from {first}: nothing is published after {max(days)}")
    if first < (oldest := observations.first_date(workspace.database)):
        raise InputError(f"--from {first}: the data begin on {oldest}")


@contextmanager
def _copy(workspace: Workspace, spans: Sequence[Span]) -> Iterator[Workspace]:
    """The workspace without those spans and without channels. A killed run's copy is replaced."""
    shutil.rmtree(folder := workspace.folder / _FOLDER, ignore_errors=True)
    folder.mkdir(0o700)
    database = Database(folder / DATABASE, 0)
    try:
        copies.copy(workspace.database, database.path)
        restatements.clear(database, spans)
        config = workspace.config.model_copy(update={"channels": {}})
        yield replace(workspace, config=config, database=database)
    finally:
        database.let_go()
        with suppress(OSError):
            shutil.rmtree(folder)


def _publish(
    copy: Workspace,
    model: str,
    first: date,
    published: Mapping[date, bool],
    reason: Reason,
    progress: Progress,
) -> Iterator[Outcome]:
    """No day before the model's first is published, and none after its last."""
    stored = observations.dates(copy.database, first)
    ends = [day for day, stands in published.items() if stands or day in stored]
    last = max(ends, default=first)
    # A period's last date may have moved, so a weekly or monthly model sees the later ones too.
    cycle = Cycle(copy, last if model == DAILY_MODEL else None, progress, reason)
    own, kept = cycle.model(model), results.last_published(copy.database, model)
    days = [day for day in cycle.dates(model, kept) if not own.is_later(day, last)]
    if days := [day for day in days if kept or not own.is_later(min(published), day)]:
        yield from cycle.publish_again(model, days)


def _alerts(
    workspace: Workspace, spans: Sequence[Span], after: Sequence[Alert], reason: str
) -> tuple[Restated, list[Message]]:
    """What becomes of the alerts, and one message for each channel that has to know."""
    database, earlier, before = workspace.database, list[Alert](), list[Alert]()
    for span in spans:
        stood, own = restatements.alerts(database, span)
        earlier, before = earlier + stood, before + own
    restated, standing = Restated.of(earlier, before, after), outbox.standing(database)
    receivers = outbox.receivers(database, [alert.id for alert in (*earlier, *before)])
    reason, salt, messages = storable(reason), restatements.count(database), []
    day = max((alert.date for alert in (*before, *after)), default=date.min)
    for channel, route in workspace.config.channels.items():
        got = {key: certain for (name, key), certain in receivers.items() if name == channel}
        told = {(rule, market) for name, rule, market in standing.told if name == channel}
        if news := restated.news(route, reason, got, told, standing.silences):
            key = identifier(workspace.name, channel, salt, *(alert.id for alert in news))
            messages.append(Message(key, channel, day, [*map(routing.as_item, news)]))
    rows = [*(end for _, end in restated.retractions(reason)), *restated.new]
    items = [routing.as_item(row) | {"replayed": False, "silenced": False} for row in rows]
    return restated, messages + stream(workspace, "alerts", day, items)


def _counts(days: int, alerts: Restated) -> str:
    new, dropped = (sum(a.state == "firing" for a in own) for own in (alerts.new, alerts.dropped))
    return f"dates published anew: {days}; alerts retracted: {dropped}; new alerts: {new}"
