"""The weekly and monthly models on a workspace: load, advance, evaluate the rules, commit."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from spillwatch.alerts.measures import Figure
from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor import market_data
from spillwatch.monitor.cycle import checked
from spillwatch.monitor.dispatch import to_channels
from spillwatch.monitor.failures import noted
from spillwatch.monitor.models.advance import Course
from spillwatch.monitor.models.switches import switched_on
from spillwatch.monitor.progress import Progress, silent
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import SMOOTHED, Alert, Findings, Message
from spillwatch.storage import checkpoints, findings, outbox, results

_log = logging.getLogger(__name__)


class Period(NamedTuple):
    """A committed period."""

    findings: Findings
    published: bool  # False if it had been published before, and its rows were left alone
    alerts: Sequence[Alert]


def fit(
    workspace: Workspace, model: str, until: date | None = None, progress: Progress = silent
) -> Period:
    """Fit cold up to the last finished period, and publish that unless it is published already."""
    with workspace.model_lock(model):
        run = _Run(workspace, model, until, progress)
        return run.commit(run.course.fit(run.ends))


def refit(workspace: Workspace, model: str, progress: Progress = silent) -> Period:
    """`fit` up to the last published period, which renews the smoothed measures."""
    with workspace.model_lock(model):
        if not (published := results.last_published(workspace.database, model)):
            raise InputError(
                f"{model} has published nothing yet; run `spillwatch fit --model {model}`"
            )
        run = _Run(workspace, model, published, progress)
        return run.commit(run.course.run(published))


def update(
    workspace: Workspace, model: str, until: date | None = None, progress: Progress = silent
) -> Iterator[Period]:
    """Run and commit each finished period that the model has not seen."""
    with workspace.model_lock(model):
        run = _Run(workspace, model, until, progress)
        course, published = run.course, results.last_published(workspace.database, model)
        if not (new := [day for day in run.ends if course.is_later(day, published)]):
            return
        try:
            checkpoint = checkpoints.load(workspace.database, model)
        except checkpoints.DamagedCheckpoint as error:
            _log.warning("Refitting %s, because %s", model, error)
            checkpoint = None
        if checkpoint:
            new = [day for day in run.ends if course.is_later(day, checkpoint.date)]
        for day in new if published else new[-1:]:
            period = run.commit(course.run(day, checkpoint))
            checkpoint = period.findings.checkpoint
            yield period


def each_model(workspace: Workspace, work: Callable[[str], object]) -> list[SpillwatchError]:
    """Do ``work`` for each model that is on. Returns the failures, none of which stops another."""
    failures: list[SpillwatchError] = []
    for model in switched_on(workspace):
        with noted(failures, model):
            work(model)
    return failures


class _Run:
    def __init__(
        self, workspace: Workspace, model: str, until: date | None, progress: Progress
    ) -> None:
        self._workspace, self._began, today = workspace, time.monotonic(), workspace.clock().date()
        everything = market_data.load(workspace)
        checked(workspace, everything, until)
        self.course = Course(model, workspace.config, everything, progress)
        self.ends = self.course.ends(until, today)
        self._dates = everything.values.index
        self._newest = min(self._dates[-1].date(), today)

    def commit(self, found: Findings) -> Period:
        workspace, day = self._workspace, found.checkpoint.date
        new = self.course.is_later(day, results.last_published(workspace.database, found.model))
        news, seconds = self._news(found) if new else None, time.monotonic() - self._began
        findings.commit(workspace.database, found, news, workspace.clock(), seconds)
        self._began = time.monotonic()
        problem = workspace.config.models[found.model].problem(found.parameters)
        if found.cold and problem:
            _log.warning(
                "%s: %s Treat the figures as rough, or fit for longer.", found.model, problem
            )
        return Period(found, new, news[0] if news else [])

    def _news(self, found: Findings) -> tuple[list[Alert], list[Message]]:
        workspace, day, rows = self._workspace, found.checkpoint.date, found.measures
        subjects: dict[str, dict[str, Figure]] = {}
        for row in rows[~rows["measure"].str.startswith(SMOOTHED)].to_dict("records"):
            figure = Figure(row["value"], row["low"], row["high"])
            subjects.setdefault(row["subject"], {})[row["measure"]] = figure
        rules = workspace.config.alerts.on_measures(found.model)
        standing = outbox.standing(workspace.database)
        own = [alert for alert in standing.firing if alert.rule in {rule.name for rule in rules}]
        alerts = [alert for rule in rules for alert in rule.evaluate(day, subjects, own)]
        # After a holiday, only the next date shows that a period has ended.
        known = min((one.date() for one in self._dates[self._dates > str(day)][:1]), default=day)
        replayed = (self._newest - known).days > workspace.config.alerts.replay_after
        return alerts, to_channels(workspace, day, alerts, replace(standing, firing=own), replayed)
