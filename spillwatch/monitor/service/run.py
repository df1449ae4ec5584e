"""Starting the service, and stopping it cleanly."""

import errno
import gc
import ipaddress
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import uvicorn
from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.service import heap, web
from spillwatch.monitor.service.scheduler import add_jobs
from spillwatch.monitor.service.service import Service
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage.database import Damaged, StorageError

_CYCLE_GRACE, _GRACE = 20.0, 3.0  # seconds to finish a day, and anything else
_log = logging.getLogger(__name__)


def serve(workspace: Workspace, overrides: Sequence[str] = ()) -> None:
    """Run until SIGTERM or SIGINT. Bad settings are refused before anything starts."""
    heap.share()
    token = checked_token(workspace)
    service, asked = Service(workspace, overrides), list[int]()
    with workspace.serve_lock(), _listen(workspace, token) as listener:
        for number in signal.SIGTERM, signal.SIGINT:
            signal.signal(number, lambda number, _: asked.append(number))
        host, port = listener.getsockname()[:2]
        local = ipaddress.ip_address(host).is_loopback
        app = web.application(workspace, service.state, token, only_local=local and not token)
        settings = uvicorn.Config(app, log_config=None, access_log=False, server_header=False)
        server = uvicorn.Server(settings)
        http = threading.Thread(target=server.run, args=[[listener]], name="http", daemon=True)
        # The "debug" executor runs a job on the scheduler's own thread, which is all they need.
        scheduler = BackgroundScheduler(timezone="UTC", executors={"default": DebugExecutor()})
        add_jobs(scheduler, service.timetable, service.on_moment, service.on_poll)

        _read_once(service)
        gc.freeze()  # searching the libraries for garbage would stall a scrape
        for part in http, scheduler, *service.workers:
            part.start()
        url = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        fields = {"event": "started", "url": url}
        _log.info("Serving %s on %s", workspace.name, url, extra={"fields": fields})
        while not asked and http.is_alive() and service.state.alive():
            time.sleep(0.2)
            for worker in service.workers:
                worker.watch()

        server.should_exit = True
        scheduler.shutdown(wait=False)
        busy = _stop(service, http)
        _log.log(
            logging.INFO if asked else logging.ERROR,
            "Stopped" if asked else "Stopped, because a thread has died",
            extra={"fields": {"event": "stopped", "interrupted": busy}},
        )
        # Every write is a transaction, so what still waits for a server can be cut off. Python's
        # own shutdown would wait for it, or tear the interpreter down under it.
        with suppress(OSError):
            sys.stderr.flush()
        os._exit(0 if asked else 1)


def _read_once(service: Service) -> None:
    """A database that is busy or on a full disk is left to a worker, which reports it."""
    try:
        service.state.refresh()
    except Damaged:
        raise
    except StorageError:
        pass


def _stop(service: Service, http: threading.Thread) -> list[str]:
    """Returns the names of the threads that did not finish in time."""
    service.stopping.set()
    for worker in service.workers:
        worker.wake()
    began, threads = time.monotonic(), [service.cycle, *service.workers, http]
    for thread in threads:
        grace = _CYCLE_GRACE if thread is service.cycle else _GRACE
        thread.join(max(began + grace - time.monotonic(), 0))
    return sorted({thread.name for thread in threads if thread.is_alive()})


def checked_token(workspace: Workspace) -> str:
    """The config's, or "" if it has none."""
    given = workspace.config.http.token
    token = workspace.secrets.fill(given, "http.token")
    if given and not (token and token.isascii() and token.isprintable() and " " not in token):
        raise InputError("http.token: should be printable ASCII without spaces, and not empty")
    return token


def checked_address(workspace: Workspace, token: str) -> tuple[socket.AddressFamily, Any]:
    """Where to listen."""
    config = workspace.config.http
    try:
        family, *_, address = socket.getaddrinfo(config.host, config.port, type=socket.SOCK_STREAM)[
            0
        ]
    except (OSError, UnicodeError):
        raise InputError(f"http.host: {config.host!r} is no address") from None
    if not (ipaddress.ip_address(address[0]).is_loopback or token or config.allow_unauthenticated):
        raise InputError(
            f"http.host: other machines can reach {config.host}; set http.token, or else "
            "http.allow_unauthenticated = true"
        )
    return family, address


def _listen(workspace: Workspace, token: str) -> socket.socket:
    config, (family, address) = workspace.config.http, checked_address(workspace, token)
    try:
        listener = socket.create_server(address, family=family)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        # The port may be free, and the address up, when a supervisor tries again.
        passing = error.errno in (errno.EADDRINUSE, errno.EADDRNOTAVAIL)
        raise (SpillwatchError if passing else InputError)(
            f"http.port: cannot listen on {config.host}:{config.port}: {cause}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
