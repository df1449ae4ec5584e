"""What the service shows of itself. Reading it never waits for the database."""

from collections.abc import Sequence
from typing import NamedTuple

from spillwatch.monitor import metrics
from spillwatch.monitor.serve.worker import Worker
from spillwatch.monitor.workspace import Workspace


class _Page(NamedTuple):
    state: metrics.State
    metrics: bytes


class Board:
    """The last state that was read, and the workers' health."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._page: _Page | None = None
        self.workers: Sequence[Worker] = ()

    def refresh(self) -> None:
        """Read the state again."""
        state = metrics.State.of(self._workspace)
        self._page = _Page(state, metrics.stored(state))

    @property
    def state(self) -> metrics.State | None:
        """None until the database has been read once."""
        return self._page.state if self._page else None

    def alive(self) -> bool:
        """Whether no worker has died."""
        return all(worker.is_alive() or worker.ident is None for worker in self.workers)

    def problems(self) -> dict[str, str | None]:
        """Each part, with what is wrong with it."""
        hide = self._workspace.secrets.hide
        return {one.name: one.problem and hide(one.problem) for one in self.workers}

    def metrics(self) -> bytes | None:
        """Prometheus's text, or None while it would be incomplete."""
        if not (page := self._page):
            return None
        parts = {worker.name: not worker.problem for worker in self.workers}
        return page.metrics + metrics.current(page.state, self._workspace.clock(), parts)
