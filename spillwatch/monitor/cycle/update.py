"""One whole cycle, as ``update`` runs it: collect, advance the models, and deliver."""

from collections.abc import Callable, Iterator
from datetime import date
from typing import TYPE_CHECKING

from spillwatch.errors import SpillwatchError, noted, raise_any
from spillwatch.monitor.cycle import amendments, delivery
from spillwatch.monitor.cycle.amendments import Amendment
from spillwatch.monitor.cycle.evaluation import Outcome
from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.cycle.scheduled import ScheduledCycle
from spillwatch.monitor.models.enabled import enabled
from spillwatch.monitor.progress import Progress
from spillwatch.monitor.workspace import Workspace
from spillwatch.monitor.workspace.timetable import Timetable
from spillwatch.storage.database import StorageError

if TYPE_CHECKING:  # the readers are slow to load, and only a workspace with sources needs them
    from spillwatch.monitor.intake.store import Intake


def update(
    workspace: Workspace,
    until: date | None,
    scheduled: bool,
    progress: Progress,
    show: Callable[["Outcome | Amendment | Intake"], object],
) -> None:
    """If ``scheduled``, decide as ``serve`` does. The outbox is delivered whatever else fails."""
    senders, failures = delivery.senders(workspace), list[SpillwatchError]()
    try:
        if scheduled:
            looked, cycle = workspace.clock(), ScheduledCycle(workspace, senders, settle=0)
            failures += map(SpillwatchError, _collect_what_there_is(workspace))
            with noted(failures):
                cycle.run(looked, progress, show)
            if not any(isinstance(failure, StorageError) for failure in failures):
                failures += cycle.run_periodic(progress, show)
        else:
            _collect(workspace, show)
            with noted(failures):
                amendments.amend(workspace, show)
            failures += Cycle(workspace, until, progress).update_all(enabled(workspace), show)
    finally:
        failures += map(SpillwatchError, delivery.deliver_all(senders))
    raise_any(failures)


def _collect(workspace: Workspace, show: Callable[["Intake"], object]) -> None:
    """Any failure stops the run, as a day would otherwise go out without those closes."""
    if workspace.config.sources:
        from spillwatch.monitor.intake.store import collect

        if taken := collect(workspace):
            show(taken)
    _drain(workspace)


def _collect_what_there_is(workspace: Workspace) -> Iterator[str]:
    """Yields the problems. No day may go out without closes that arrived and cannot be stored."""
    from spillwatch.monitor.intake.store import check_sources, collect_leniently

    check_sources(workspace)
    final = Timetable(workspace.config.schedule).last_opened(workspace.clock())
    for name in [*workspace.config.sources, None]:  # and last, Kafka
        try:
            if name is None:
                _drain(workspace)
            else:
                yield from collect_leniently(workspace, name, final)
        except StorageError:
            raise
        except SpillwatchError as error:
            yield str(error)


def _drain(workspace: Workspace) -> None:
    if workspace.config.kafka.reads:
        from spillwatch.monitor.intake.kafka import Feed

        Feed(workspace).drain()
