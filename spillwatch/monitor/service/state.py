"""What the service shows of itself. Reading it never waits for the database."""

from collections.abc import Sequence

from spillwatch.monitor.service.worker import Worker
from spillwatch.monitor.views import metrics
from spillwatch.monitor.workspace import Workspace


class ServiceState:
    """The last state that was read, and the workers' health."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.latest: metrics.State | None = None  # until the database has been read once
        self._text = b""  # its metrics
        self.workers: Sequence[Worker] = ()

    def refresh(self) -> None:
        """Read the state again."""
        state = metrics.State.of(self.workspace.named())
        self._text, self.latest = metrics.as_text(metrics.stored(state)), state

    def alive(self) -> bool:
        """Whether no worker has died."""
        return all(worker.is_alive() or worker.ident is None for worker in self.workers)

    def problems(self) -> dict[str, str | None]:
        """Each part, with what is wrong with it."""
        hide = self.workspace.secrets.hide
        return {one.name: one.problem and hide(one.problem) for one in self.workers}

    def metrics(self) -> bytes | None:
        """Prometheus's text, or None while it would be incomplete."""
        if not (state := self.latest):
            return None
        parts = {
            worker.name: (not worker.problem, round(worker.busy, 1)) for worker in self.workers
        }
        return self._text + metrics.as_text(metrics.current(state, self.workspace.clock(), parts))
