"""``update`` in many workspaces. Each runs in its own process, with its own secrets and locks.

Loading the libraries takes as long as a day's work. So on Linux that is done once, and each process
is a fork of this one, which opens no workspace itself.
"""

import gc
import os
import sys
import tempfile
import time
import traceback
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor import registry
from spillwatch.monitor.views.terminal import say

_LOOK = 0.01  # seconds between looks at whether a process has ended


def update_each(
    folders: Sequence[Path], overrides: Sequence[str], flags: Sequence[str], jobs: int
) -> None:
    """``jobs`` at a time. Their output follows in the order given, each line under its folder."""
    settings, failed = [f"--set={one}" for one in overrides], {}
    commands = [[*settings, "-C", str(folder), "update", *flags] for folder in folders]
    for folder, run in zip(folders, _finished(commands, jobs), strict=True):
        for line in run.errors:  # JSON stays JSON
            print(line if line.startswith("{") else f"{folder}: {line}", file=sys.stderr)
        for line in run.output:
            say(f"{folder}: {line}")
        if run.status:
            failed[str(folder)] = run.status
    if failed:
        error = InputError if set(failed.values()) == {2} else SpillwatchError
        raise error(f"{len(failed)} of {len(folders)} workspaces failed: {', '.join(failed)}")


class _Run:
    """One command's process. Once it has a ``status``, it has its lines too."""

    def __init__(self, arguments: Sequence[str], preloaded: bool) -> None:
        self.status: int | None = None
        self._files = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        sys.stdout.flush()
        sys.stderr.flush()
        self._process = os.fork()
        if not self._process:
            self._become(arguments, preloaded)

    def _become(self, arguments: Sequence[str], preloaded: bool) -> NoReturn:
        """In the new process, which must never return into the loop that started it."""
        status = 1
        try:
            for number, file in enumerate(self._files, 1):
                os.dup2(file.fileno(), number)
            if not preloaded:
                os.execv(sys.executable, [sys.executable, "-P", "-m", "spillwatch", *arguments])
            sys.argv[1:] = arguments
            import_module(str(__package__)).main()
        except SystemExit as end:
            status = end.code if isinstance(end.code, int) else 1
        except BaseException:
            traceback.print_exc()
        finally:
            with suppress(Exception):
                sys.stdout.flush()
                sys.stderr.flush()
            os._exit(status)

    def has_ended(self, wait: bool = False) -> bool:
        if self.status is not None:
            return True
        process, status = os.waitpid(self._process, 0 if wait else os.WNOHANG)
        if not process:
            return False
        self.status = os.waitstatus_to_exitcode(status)
        self.output, self.errors = map(self._lines, range(2))
        if self.status < 0:
            self.errors.append(f"Error: it was ended by signal {-self.status}")
        return True

    def _lines(self, stream: int) -> list[str]:
        with self._files[stream] as file:
            file.seek(0)
            return file.read().decode(sys.stdout.encoding, "backslashreplace").splitlines()


def _finished(commands: Sequence[Sequence[str]], jobs: int) -> Iterator[_Run]:
    """In order. It uses no thread, as a fork would take over that thread's locks."""
    waiting, started, preloaded = deque(commands), deque[_Run](), _preload()
    try:
        while waiting or started:
            if sum(not run.has_ended() for run in started) < jobs and waiting:
                started.append(_Run(waiting.popleft(), preloaded))
            elif started[0].has_ended():
                yield started.popleft()
            else:
                time.sleep(_LOOK)
    finally:
        for run in started:
            run.has_ended(wait=True)


def _preload() -> bool:
    """Unless a fork is unsafe: on another system, or in a program that has used the database."""
    if sys.platform != "linux" or "duckdb" in sys.modules:
        return False
    import_module("spillwatch.monitor.cycle.update")
    registry.part(registry.MODELS[0], "model")
    with suppress(ImportError):
        import_module("distributed")
    gc.freeze()  # or a search for garbage would have each process copy them all
    return True
