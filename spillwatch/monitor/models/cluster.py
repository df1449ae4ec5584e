"""Work on a Dask cluster. A task is a function of its arguments alone, and writes nothing.

So a task whose worker dies is simply run again, and gives the same result.
"""

import hashlib
import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.config.service import Cluster
from spillwatch.monitor.models import transfer
from spillwatch.monitor.models.memory import LIBRARIES, in_words
from spillwatch.records import Remote

_LOOK = 2.0  # seconds between looks at whether any worker is left
_WAY_OUT = 'Start it, or work locally with --set cluster.address=""'
_log = logging.getLogger(__name__)


@contextmanager
def connected(cluster: Cluster, tasks: int, task_bytes: int) -> Iterator[Remote | None]:
    """The config's cluster, found fit for ``tasks`` of that size; None if there is none."""
    if not (cluster.address and tasks):
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("cluster.address needs Dask: pip install 'spillwatch[cluster]'") from None
    try:
        client: Any = Client(cluster.address, timeout=cluster.timeout, set_as_default=False)
    except (OSError, TypeError, RuntimeError) as error:
        raise SpillwatchError(
            f"the Dask cluster at {cluster.address} cannot be reached ({error}). {_WAY_OUT}"
        ) from None
    try:
        with _explained(cluster):
            _check(client, cluster, tasks, task_bytes)
        yield partial(_map, client, cluster)
    finally:
        client.close()


def _workers(client: Any) -> dict[str, Any]:
    return dict(client.sync(client.scheduler.identity, n_workers=-1)["workers"])


def _wait_for_a_worker(client: Any, cluster: Cluster) -> None:
    began = time.monotonic()
    while not _workers(client):
        if time.monotonic() - began > cluster.timeout:
            raise SpillwatchError(
                f"the Dask cluster at {cluster.address} has had no worker for "
                f'{cluster.timeout:g} s. Start one, or work locally with --set cluster.address=""'
            )
        time.sleep(0.2)


def _check(client: Any, cluster: Cluster, tasks: int, task_bytes: int) -> None:
    _wait_for_a_worker(client, cluster)
    for address, worker in _workers(client).items():
        at_once, limit = min(worker["nthreads"], tasks), worker["memory_limit"]
        if limit and (needed := LIBRARIES + at_once * task_bytes) > limit:
            raise InputError(
                f"the Dask worker {address} may use {in_words(limit)} of memory, and this job "
                f"needs about {in_words(needed)} there, at {at_once} tasks at a time; give it "
                "more memory or fewer threads"
            )
    try:
        editions = client.run(_edition, on_error="return")
        editions[cluster.address] = client.run_on_scheduler(_edition)
    except ImportError as error:
        editions = {cluster.address: error}
    for address, edition in editions.items():
        if edition != _edition() and not isinstance(edition, OSError):  # or else it has just died
            raise SpillwatchError(
                f"Dask at {address} does not have this version of Spillwatch; install the same one "
                "on the scheduler and on every worker, and restart them"
            )


def _edition() -> str:
    return _source_digest()


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _map(
    client: Any, cluster: Cluster, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
) -> Iterator[Any]:
    with _explained(cluster), warnings.catch_warnings():
        # Arguments travel with the task: scattered ones would be lost with their worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        jobs = [transfer.dumps((function, arguments)) for arguments in calls]
        futures = [client.submit(_work, _edition(), job, pure=False) for job in jobs]
    while futures:
        with _explained(cluster):
            result, notes = pickle.loads(_result(client, cluster, futures.pop(0)))
        for level, message in notes:
            _log.log(level, "%s", message)
        yield result


def _result(client: Any, cluster: Cluster, future: Any) -> bytes:
    while True:
        try:
            return bytes(future.result(timeout=_LOOK))
        except TimeoutError:
            if future.status == "error":
                raise
            _wait_for_a_worker(client, cluster)


@contextmanager
def _explained(cluster: Cluster) -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise SpillwatchError(
            f"a task ended several workers of the Dask cluster at {cluster.address} in turn; "
            "their logs say why, and too little memory is the usual cause"
        ) from None
    except (OSError, CancelledError) as error:
        raise SpillwatchError(
            f"the Dask cluster at {cluster.address} was lost ({error}). {_WAY_OUT}"
        ) from None
    except (ImportError, MemoryError, RuntimeError) as error:
        raise SpillwatchError(
            f"a task failed on the Dask cluster at {cluster.address}: {error!r}"
        ) from None


class _Notes(logging.Handler):
    """The warnings of one task, which belong in the caller's log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.notes: list[tuple[int, str]] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.notes.append((record.levelno, record.getMessage()))


def _work(edition: str, job: bytes) -> bytes:
    """On a worker. Pickled by hand, as Dask would hand over read-only arrays."""
    if edition != _edition():
        raise SpillwatchError("a Dask worker with another version of Spillwatch has joined")
    function, arguments = pickle.loads(job)
    logger, handler = logging.getLogger("spillwatch"), _Notes()
    logger.addHandler(handler)
    try:
        return transfer.dumps((function(*arguments), handler.notes))
    finally:
        logger.removeHandler(handler)
