"""When the service fits cold again."""

from datetime import datetime

from spillwatch.alerts.unhealthy_model import MENDED_BY_A_FIT
from spillwatch.monitor.timetable import Timetable
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import DAILY_MODEL
from spillwatch.storage import operations, outbox, results


def reason(workspace: Workspace, now: datetime, model: str = DAILY_MODEL) -> str | None:
    """Why a refit is due, if one is. None is while the last cold fit has seen the last day."""
    schedule, database = workspace.config.schedule, workspace.database
    published, last = results.last_published(database, model), operations.last_fit(database, model)
    if not published or (last and last.date >= published):
        return None
    scheduled = Timetable(schedule).last_refit(now)
    if scheduled and (not last or last.finished < scheduled.timestamp()):
        return "it is scheduled"
    watched = schedule.refit_when_unhealthy and model == DAILY_MODEL
    for alert in outbox.standing(database).firing if watched else ():
        if alert.rule in MENDED_BY_A_FIT and (not last or last.date < alert.date):
            return f"the alert {alert.rule} is firing"
    return None
