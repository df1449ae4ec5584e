"""Cold fits on a workspace: a new one, one that goes on, and the refit that a service repeats."""

import logging
from dataclasses import replace
from datetime import date, datetime

from spillwatch.alerts.unhealthy_model import CollapsedParticles, Unconverged
from spillwatch.errors import InputError
from spillwatch.monitor.cycle.evaluation import Outcome
from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.models import fitting
from spillwatch.monitor.progress import Progress, silent
from spillwatch.monitor.workspace import Workspace
from spillwatch.monitor.workspace.timetable import Timetable
from spillwatch.records import DAILY_MODEL, Checkpoint, Results
from spillwatch.storage import operations, outbox, results

_log = logging.getLogger(__name__)


def fit(
    workspace: Workspace, model: str, until: date | None = None, progress: Progress = silent
) -> Outcome:
    """Fit on the stored data, and publish the last date unless it is published already."""
    with workspace.model_lock(model):
        cycle = Cycle(workspace, until, progress)
        if not (dates := cycle.dates(model)):
            raise InputError(f"{model}: too few periods to fit: none is finished")
        return cycle.commit(_fitted(cycle, model, dates[-1]))[0]


def resume(workspace: Workspace, model: str, progress: Progress = silent) -> Outcome:
    """Go on with the fit that was interrupted or ran out of time, as `fit` or as `refit`."""
    if not (saved := fitting.unfinished(workspace.folder, model)):
        raise InputError(f"{workspace.folder} has no unfinished fit of {model} that can be read")
    _log.info("Resuming the fit of the data up to %s", saved.date)
    if saved.date <= (results.last_published(workspace.database, model) or date.min):
        return refit(workspace, model, progress, saved)
    with workspace.model_lock(model):
        cycle = Cycle(workspace, saved.date, progress)
        return _commit_and_catch_up(cycle, _fitted(cycle, model, saved.date, saved), progress)


def refit(
    workspace: Workspace, model: str, progress: Progress = silent, saved: Checkpoint | None = None
) -> Outcome:
    """Fit up to the last published date while the cycle goes on, and then catch up with it."""
    if not (day := saved.date if saved else results.last_published(workspace.database, model)):
        raise InputError(f"{model} has published nothing yet; run `spillwatch fit --model {model}`")
    found = _fitted(cycle := Cycle(workspace, day, progress), model, day, saved, warm=True)
    with workspace.model_lock(model):
        published = results.last_published(workspace.database, model)
        if published and published >= found.checkpoint.date:  # or else a backup was restored
            _commit_and_catch_up(cycle, found, progress)
    return Outcome(found, False, [])


def _fitted(
    cycle: Cycle, model: str, day: date, saved: Checkpoint | None = None, warm: bool = False
) -> Results:
    stored = cycle.checkpoint(model)
    own = replace(cycle.model(model, saved), warm=stored if warm and not saved else None)
    earlier = stored.arrays if stored else None
    return own.fit(cycle.data, day, earlier, resume=bool(saved))


def _commit_and_catch_up(cycle: Cycle, found: Results, progress: Progress) -> Outcome:
    outcome, workspace = cycle.commit(found)[0], cycle.workspace
    published = results.last_published(workspace.database, found.model)
    if published and published > found.checkpoint.date:
        for _ in Cycle(workspace, published, progress).advance(found.model, found.checkpoint):
            pass
    return outcome


def refit_reason(workspace: Workspace, now: datetime, model: str = DAILY_MODEL) -> str | None:
    """Why a refit is due, if one is. None is while the last cold fit has seen the last day."""
    schedule, database = workspace.config.schedule, workspace.database
    published, last = results.last_published(database, model), operations.last_fit(database, model)
    if not published or (last and last.date >= published):
        return None
    scheduled = Timetable(schedule).last_refit(now)
    if scheduled and (not last or last.finished < scheduled.timestamp()):
        return "it is scheduled"
    own = workspace.config.models[model].rules if schedule.refit_when_unhealthy else ()
    watched = [rule.name for rule in (Unconverged, CollapsedParticles) if rule in own]
    for alert in outbox.standing(database).firing if watched else ():
        if alert.rule in watched and (not last or last.date < alert.date):
            return f"the alert {alert.rule} is firing"
    return None
